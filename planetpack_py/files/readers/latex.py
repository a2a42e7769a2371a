"""LaTeX tables, as journals print them."""

import contextlib
import re

from planetpack_py.files.readers.delimited import read_cells
from planetpack_py.files.readers.sheet import NoRowsError, Sheet
from planetpack_py.model.data.datasets import MOST_DATASETS

_BEGIN = re.compile(r"\\begin\{(?:split)?(?:deluxetable|tabular|longtable|supertabular)\w*\*?\}")
_END = re.compile(
    r"\\end\{(?:split)?(?:deluxetable|tabular|longtable|supertabular)\w*\*?\}|\\enddata"
)
# A group in braces, nested up to three deep.
_BRACED = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_ROW_END = re.compile(r"\\\\\*?(?:\[[^\]]*\])?|\\tabularnewline|\\cr\b|\\nl\b")
# What is no part of any cell, with its arguments.
_LAYOUT_COMMANDS = re.compile(
    rf"\\(?:tablenotemark|tablefootmark|footnotemark|tnote|footnote|textsuperscript|label|cline|"
    rf"cmidrule(?:\([a-z]*\))?|noalign|tablewidth|tablecolumns|tablenum|tabletypesize|phantom|"
    rf"hspace|vspace|tablecomments|tablecaption|caption|cutinhead|sidehead)"
    rf"(?![a-zA-Z])\*?(?:\[[^\]]*\])?(?:\s*{_BRACED})?"
    r"|\\(?:hline|toprule|midrule|bottomrule|tableline|startdata|tablehead|end(?:first)?head|"
    r"end(?:last)?foot|colnumbers|decimals|rotate|ph[nds])(?![a-zA-Z])"
)
_SPANNING = re.compile(r"\\multicolumn\s*\{(\d{1,2})\}\s*" + _BRACED)
# A footnote's mark at the end of a cell: a superscript, an asterisk, a colon or a dagger.
_NOTE_MARK = re.compile(
    r"\^\s*(?:\{[^{}]*(?:\{[^{}]*\})?\}|\\?[a-zA-Z*]+)\s*$|(?<=\d)[*:\u2020\u2021]+$"
)
# A value with upper and lower errors, in either order.
_ASYMMETRIC = re.compile(
    r"([-+]?[\d.]+)\s*(?:\^\{\+?([\d.]+)\}\s*_\{-([\d.]+)\}|_\{-([\d.]+)\}\s*\^\{\+?([\d.]+)\})"
)
_PLAIN_SPELLINGS = {
    r"\\(?:nodata|[lc]?dots)\b": "...",
    r"\\(?:kms|kmps)\b": "km/s",
    r"\\(?:ms|mps)\b": "m/s",
    r"\\(?:sigma|Delta)(?![a-zA-Z])": lambda match: match[0][1:],
    r"\\(?:textminus|textendash)\b|(?<!-)--(?=\s*[\d.])": "-",
    r"(?<=\d)\\[,;:! ](?=\d{3})": "",
    r"\s*\\times\s*10\^\{?([-+]?\d+)\}?": r"e\1",
    r"\\[,;:! ]|~": " ",
    r"\\([_%#&])": r"\1",
}


def _plain(cell: str) -> str:
    """Return a cell as plain text, without markup or footnote marks.

    Upper and lower errors are replaced by their mean.
    """
    cell = cell[:2000].replace("$", "").replace(r"\pm", "\u00b1").strip()
    if match := _ASYMMETRIC.fullmatch(cell):
        with contextlib.suppress(ValueError):
            return f"{match[1]}\u00b1{sum(float(x) for x in match.groups()[1:] if x) / 2!r}"
    for pattern, spelling in _PLAIN_SPELLINGS.items():
        cell = re.sub(pattern, spelling, cell)  # type: ignore[call-overload]
    if not re.search(r"s\s*\}?\^\s*\{?-1", cell):  # the superscript of a unit is no footnote
        cell = _NOTE_MARK.sub("", cell)
    cell = " ".join(re.sub(r"\\[a-zA-Z]+\s*|[{}]", "", cell).split())
    return re.sub(r"^([-+]) (?=[\d.])", r"\1", cell)


def _cells(row: str) -> list[str]:
    """Cut a row into plain cells. One that spans several columns is followed by empty ones."""
    cells = []
    for cell in re.split(r"(?<!\\)&", row):
        spanning = _SPANNING.search(cell[:2000])
        cells.append(_plain(_SPANNING.sub("", cell[:2000])))
        if spanning:
            cells += [""] * (int(spanning[1]) - 1)
    return cells


def _blanked(match: re.Match[str]) -> str:
    """Return only the line ends of the matched text, so that the lines keep their numbers.

    The start of a deluxetable's data also ends the row of its header.
    """
    ends = re.sub(r"[^\n]", "", match[0])
    return rf"\\{ends}" if match[0].startswith(r"\startdata") else ends


def _table(text: str, start: int, stop: int) -> Sheet:
    """Read the table in text[start:stop], which may begin with its environment's arguments."""
    body = re.sub(rf"\A(?:\s*(?:\[[^\]]*\]|{_BRACED}))*", _blanked, text[start:stop], count=1)
    number = text.count("\n", 0, start)
    rows = []
    lines = []
    for row in _ROW_END.split(_LAYOUT_COMMANDS.sub(_blanked, body)):
        lines.append(number + row.count("\n", 0, len(row) - len(row.lstrip())) + 1)
        rows.append(_cells(row))
        number += row.count("\n")
    sheet = read_cells(rows)
    sheet.lines = [lines[k - 1] for k in sheet.lines]
    sheet.left_out = {why: [lines[k - 1] for k in where] for why, where in sheet.left_out.items()}
    captions = re.findall(rf"\\(?:table)?(?:caption|comments)\s*({_BRACED})", text)
    sheet.preamble += map(_plain, captions[:20])
    return sheet


def read_latex(lines: list[str]) -> list[Sheet] | None:
    """Return the LaTeX tables in these lines, or None if they are not LaTeX.

    Bare rows without an environment count as one table.
    """
    head = lines[:5000]
    if not any(
        "\\" in line and (_BEGIN.search(line) or ("&" in line and r"\\" in line)) for line in head
    ):
        return None
    text = "\n".join(re.sub(r"(?<!\\)%.*|^#.*", "", line) for line in lines)
    sheets = []
    starts = [match.end() for match in _BEGIN.finditer(text)][:MOST_DATASETS]
    for start in starts or [0]:
        end = _END.search(text, start)
        with contextlib.suppress(NoRowsError):
            sheets.append(_table(text, start, end.start() if end else len(text)))
            sheets[-1].title = f"table{len(sheets)}"
    return sheets
