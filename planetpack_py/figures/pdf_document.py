"""A report as a PDF file, laid out down A4 pages by matplotlib, which drawing needs anyway."""

import io
import textwrap
from typing import Any

from planetpack_py.execution.workers import Workers
from planetpack_py.figures.document import (
    BulletList,
    Document,
    Heading,
    Listing,
    Paragraph,
    Picture,
)
from planetpack_py.figures.matplotlib_backend import drawing, image_bytes
from planetpack_py.files.paper_table import PaperTable
from planetpack_py.files.rich_text import Rich
from planetpack_py.files.tables import one_line

_PAGE_WIDTH = 8.27  # inches, of A4
_PAGE_HEIGHT = 11.69  # inches
_PAGE_MARGIN = 0.6  # inches, on every side
_TEXT_WIDTH = _PAGE_WIDTH - 2 * _PAGE_MARGIN
_PRINT_DPI = 250  # at which figures are drawn
_POINTS_PER_INCH = 72
_LINE_SPACING = 1.35  # times the font's size
_TEXT_LETTER = 0.56  # a typical letter's width over the font's size
_BOLD_LETTER = 0.66  # the same in bold
_MONOSPACED_LETTER = 0.602  # the same in a listing
_SMALLEST_FONT = 4.5  # points, to which a wide listing shrinks before its lines are wrapped


class _Pages:
    """A writer that fills pages from the top down. Lengths are in inches, and fonts in points."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._page: Any = None
        self._page_number = 0
        self._cursor = 0.0  # the height above the page's foot at which the next thing starts

    def finish_page(self) -> None:
        """Number the current page, if there is one, and save it."""
        if self._page:
            self._page.text(0.5, 0.025, str(self._page_number), ha="center", size=8)
            self._file.savefig(self._page)

    def _make_room(self, height: float) -> None:
        """Start a new page, unless this height is left on the current one."""
        from matplotlib.figure import Figure as Canvas

        if not self._page or self._cursor - height < _PAGE_MARGIN:
            self.finish_page()
            self._page = Canvas((_PAGE_WIDTH, _PAGE_HEIGHT))
            self._page_number += 1
            self._cursor = _PAGE_HEIGHT - _PAGE_MARGIN

    def _put(self, indent: float, text: str, size: float, **style: Any) -> None:
        """Write text just under the cursor, without moving it."""
        x = (_PAGE_MARGIN + indent) / _PAGE_WIDTH
        y = (self._cursor - size / _POINTS_PER_INCH) / _PAGE_HEIGHT
        self._page.text(x, y, text, size=size, **style)

    def _rule(self) -> None:
        from matplotlib.lines import Line2D

        ends = [_PAGE_MARGIN / _PAGE_WIDTH, 1 - _PAGE_MARGIN / _PAGE_WIDTH]
        y = self._cursor / _PAGE_HEIGHT
        self._page.add_artist(Line2D(ends, [y, y], lw=0.5, color="black"))
        self._cursor -= 0.03

    def _lines(self, lines: list[str], size: float, gap_after: float = 0.08, **style: Any) -> None:
        line_height = _LINE_SPACING * size / _POINTS_PER_INCH
        for line in lines:
            self._make_room(line_height)
            self._put(0, line, size, parse_math=False, **style)
            self._cursor -= line_height
        self._cursor -= gap_after

    def text(self, text: str, size: float = 9, bullet: str = "", **style: Any) -> None:
        """Write a wrapped paragraph, or with `bullet` an item of a list."""
        letter = _BOLD_LETTER if style.get("weight") else _TEXT_LETTER
        lines = textwrap.wrap(
            bullet + one_line(text),
            int(_TEXT_WIDTH * _POINTS_PER_INCH / (size * letter)),
            subsequent_indent="   " if bullet else "",
            break_on_hyphens=False,
        )
        self._lines(lines, size, 0.03 if bullet else 0.08, **style)

    def heading(self, text: str, size: float, room_after: float) -> None:
        """Write a heading, on a new page unless `room_after` is left for what follows it."""
        self._make_room(room_after + 0.4)
        self._cursor -= 0.1
        self.text(text, size, weight="bold")

    def listing(self, lines: list[str]) -> None:
        """Write monospaced lines, in a font small enough for the longest if that is legible."""
        letters_at_one_point = _TEXT_WIDTH * _POINTS_PER_INCH / _MONOSPACED_LETTER
        longest = max([1, *map(len, lines)])
        size = min(7.0, max(_SMALLEST_FONT, letters_at_one_point / longest))
        letters = int(letters_at_one_point / size) + 1
        wrapped = []
        for line in map(one_line, lines):
            wrapped += [line[k : k + letters] for k in range(0, len(line), letters)] or [""]
        self._lines(wrapped, size, family="monospace")

    def image(self, pixels: Any) -> None:
        """Place an image (rows, columns, 3), shrunk if it would not fit on a page."""
        height, width = (count / _PRINT_DPI for count in pixels.shape[:2])
        scale = min(1.0, _TEXT_WIDTH / width, (_PAGE_HEIGHT - 2 * _PAGE_MARGIN - 1) / height)
        self._make_room(scale * height + 0.4)
        self._cursor -= scale * height
        left, bottom = _PAGE_MARGIN / _PAGE_WIDTH, self._cursor / _PAGE_HEIGHT
        box = left, bottom, scale * width / _PAGE_WIDTH, scale * height / _PAGE_HEIGHT
        axes = self._page.add_axes(box)
        axes.imshow(pixels, interpolation="none", aspect="auto")
        axes.set_axis_off()

    def table(self, table: PaperTable) -> None:
        """Write a journal's table of parameters, with a column for each planet."""
        all_rows = [row for rows in table.blocks.values() for row in rows]
        columns = max(len(table.planets), 1)
        full_rows = [row for row in all_rows if len(row.cells) == columns]
        letters = [max(len(str(row.label)) for row in all_rows) + 2]
        letters += [max(len(str(row.cells[k])) for row in full_rows) + 2 for k in range(columns)]
        size = min(8.0, _TEXT_WIDTH * _POINTS_PER_INCH / _TEXT_LETTER / sum(letters))
        indents = [
            size * _TEXT_LETTER * sum(letters[:k]) / _POINTS_PER_INCH for k in range(len(letters))
        ]

        def write_row(cells: list[Rich], **style: Any) -> None:
            self._make_room(2 * size / _POINTS_PER_INCH)
            for indent, cell in zip(indents, cells, strict=False):
                self._put(indent, cell.mathtext(), size, **style)
            self._cursor -= 1.7 * size / _POINTS_PER_INCH

        write_row([Rich(x) for x in ("Parameter", *table.planets)], weight="bold")
        for title, rows in table.blocks.items():
            self._make_room(0.5)
            self._rule()
            write_row([Rich(title)], style="italic")
            for row in rows:
                write_row([row.label, *row.cells])
        self._rule()
        self.text(" ".join(table.notes), 7.5)


def _pixels(picture: Picture) -> Any:
    """Return a picture's figure as an array (rows, columns, 3) of bytes."""
    from matplotlib.image import imread

    rgba = imread(io.BytesIO(image_bytes(picture.figure, "png", _PRINT_DPI)))
    return (255 * rgba[..., :3]).round().astype("uint8")


def pdf_document(document: Document, workers: Workers) -> bytes:
    """Return the report as the bytes of a PDF file."""
    from matplotlib.backends.backend_pdf import PdfPages

    # The figures are drawn first, since each takes the lock that `drawing` holds below.
    images = {}
    for index, block in enumerate(document.blocks):
        workers.progress("report", index / len(document.blocks))
        if isinstance(block, Picture):
            images[index] = _pixels(block)
    stream = io.BytesIO()
    with drawing(), PdfPages(stream, metadata={"Title": one_line(document.title)}) as file:
        pages = _Pages(file)
        pages.heading(document.title, 15, room_after=0)
        for index, block in enumerate(document.blocks):
            match block:
                case Heading(text, minor):
                    room_after = 0.6
                    if index + 1 in images:
                        room_after = min(len(images[index + 1]) / _PRINT_DPI + 0.4, 9.5)
                    pages.heading(text, 9 if minor else 12, room_after)
                case Paragraph(text):
                    pages.text(text)
                case BulletList(texts, urgent):
                    for text in texts:
                        pages.text(text, 8.5, "• ", color="#8a3b00" if urgent else "black")
                case Listing(lines):
                    pages.listing(lines)
                case Picture(_, caption):
                    pages.image(images[index])
                    pages.text(caption, 7.5)
                case _:
                    pages.table(block)
        pages.finish_page()
    return stream.getvalue()
