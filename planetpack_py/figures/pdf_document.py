"""A report as a PDF file, laid out down A4 pages by matplotlib, which drawing needs anyway."""

import io
import textwrap
from typing import Any

from planetpack_py.execution.workers import Workers
from planetpack_py.figures.document import Document, Heading, Items, Listing, Paragraph, Picture
from planetpack_py.figures.matplotlib_backend import drawing, picture
from planetpack_py.files.paper_table import PaperTable
from planetpack_py.files.rich_text import Rich
from planetpack_py.files.tables import one_line

_PAGE, _MARGIN = (8.27, 11.69), 0.6  # inches
_WIDTH = _PAGE[0] - 2 * _MARGIN
_DPI = 250
_POINTS = 72  # in an inch
_LEADING = 1.35
_LETTER, _TYPED_LETTER = 0.56, 0.602  # a letter's width over its size, in text and in a listing
_SMALLEST = 4.5  # points, to which a wide listing shrinks before its lines are folded


class _Pages:
    def __init__(self, file: Any) -> None:
        self._file, self._count = file, 0
        self._page: Any = None
        self._top = 0.0

    def close(self) -> None:
        if self._page:
            self._page.text(0.5, 0.025, str(self._count), ha="center", size=8)
            self._file.savefig(self._page)

    def _room(self, inches: float) -> None:
        from matplotlib.figure import Figure as Canvas

        if not self._page or self._top - inches < _MARGIN:
            self.close()
            self._page, self._top = Canvas(_PAGE), _PAGE[1] - _MARGIN
            self._count += 1

    def _put(self, x: float, text: str, size: float, **style: Any) -> Any:
        place = (_MARGIN + x) / _PAGE[0], (self._top - size / _POINTS) / _PAGE[1]
        return self._page.text(*place, text, size=size, **style)

    def _rule(self) -> None:
        from matplotlib.lines import Line2D

        ends, height = [_MARGIN / _PAGE[0], 1 - _MARGIN / _PAGE[0]], self._top / _PAGE[1]
        self._page.add_artist(Line2D(ends, [height, height], lw=0.5, color="black"))
        self._top -= 0.03

    def lines(self, lines: list[str], size: float, after: float = 0.08, **style: Any) -> None:
        for line in lines:
            self._room(_LEADING * size / _POINTS)
            self._put(0, line, size, parse_math=False, **style)
            self._top -= _LEADING * size / _POINTS
        self._top -= after

    def text(self, text: str, size: float = 9, bullet: str = "", **style: Any) -> None:
        width = int(_WIDTH * _POINTS / (size * (0.66 if style.get("weight") else _LETTER)))
        folded = textwrap.wrap(
            bullet + one_line(text),
            width,
            subsequent_indent="   " if bullet else "",
            break_on_hyphens=False,
        )
        self.lines(folded, size, 0.03 if bullet else 0.08, **style)

    def heading(self, text: str, size: float, keep: float) -> None:
        """`keep` is the room that what follows needs on the same page."""
        self._room(keep + 0.4)
        self._top -= 0.1
        self.text(text, size, weight="bold")

    def listing(self, lines: list[str]) -> None:
        letters = _WIDTH * _POINTS / _TYPED_LETTER
        size = min(7.0, max(_SMALLEST, letters / max(1, *map(len, lines), 1)))
        width, plain = int(letters / size) + 1, map(one_line, lines)
        folded = [x[k : k + width] for x in plain for k in range(0, len(x) or 1, width)]
        self.lines(folded, size, family="monospace")

    def image(self, pixels: Any) -> None:
        height, width = (x / _DPI for x in pixels.shape[:2])
        scale = min(1.0, _WIDTH / width, (_PAGE[1] - 2 * _MARGIN - 1) / height)
        self._room(scale * height + 0.4)
        self._top -= scale * height
        box = (
            _MARGIN / _PAGE[0],
            self._top / _PAGE[1],
            scale * width / _PAGE[0],
            scale * height / _PAGE[1],
        )
        axes = self._page.add_axes(box)
        axes.imshow(pixels, interpolation="none", aspect="auto")
        axes.set_axis_off()

    def table(self, table: PaperTable) -> None:
        rows = [x for own in table.blocks.values() for x in own]
        columns = max(len(table.planets), 1)
        letters = [max(len(str(x.label)) for x in rows) + 2]
        letters += [
            max(len(str(x.cells[k])) + 2 for x in rows if len(x.cells) == columns)
            for k in range(columns)
        ]
        size = min(8.0, _WIDTH * _POINTS / _LETTER / sum(letters))
        places = [size * _LETTER * sum(letters[:k]) / _POINTS for k in range(len(letters))]

        def line(cells: list[Rich], **style: Any) -> None:
            self._room(2 * size / _POINTS)
            for x, cell in zip(places, cells, strict=False):
                self._put(x, cell.mathtext(), size, **style)
            self._top -= 1.7 * size / _POINTS

        line([Rich(x) for x in ("Parameter", *table.planets)], weight="bold")
        for title, own in table.blocks.items():
            self._room(0.5)
            self._rule()
            line([Rich(title)], style="italic")
            for row in own:
                line([row.label, *row.cells])
        self._rule()
        self.text(" ".join(table.notes), 7.5)


def pdf_document(document: Document, workers: Workers) -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.image import imread

    blocks, images, stream = document.blocks, dict[int, Any](), io.BytesIO()
    for index, block in enumerate(blocks):
        workers.progress("report", index / len(blocks))
        if isinstance(block, Picture):
            images[index] = (
                (255 * imread(io.BytesIO(picture(block.figure, "png", _DPI)))[..., :3])
                .round()
                .astype("uint8")
            )
    with drawing(), PdfPages(stream, metadata={"Title": one_line(document.title)}) as file:
        pages = _Pages(file)
        pages.heading(document.title, 15, 0)
        for index, block in enumerate(blocks):
            match block:
                case Heading(text, minor):
                    following = images.get(index + 1)
                    keep = 0.6 if following is None else min(len(following) / _DPI + 0.4, 9.5)
                    pages.heading(text, 9 if minor else 12, keep)
                case Paragraph(text):
                    pages.text(text)
                case Items(texts, urgent):
                    for text in texts:
                        pages.text(text, 8.5, "• ", color="#8a3b00" if urgent else "black")
                case Listing(lines):
                    pages.listing(lines)
                case Picture(_, caption):
                    pages.image(images[index])
                    pages.text(caption, 7.5)
                case _:
                    pages.table(block)
        pages.close()
    return stream.getvalue()
