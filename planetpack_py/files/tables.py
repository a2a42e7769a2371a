"""Tables as text for gnuplot, as CSV, and as LaTeX."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.output import whole_file
from planetpack_py.files.text import read_text

_ROWS_AT_ONCE = 5000  # converted to Python's numbers together, which is fast and bounds the memory
_LATEX_LETTERS = "àáâäãåçèéêëìíîïñòóôöõøùúûüýÿßÀÁÂÄÅÇÈÉÊËÑÓÖØÜ"  # pdflatex reads these as they are
_LATEX_UNITS = {"m^2/s^2": "m$^2$/s$^2$", "M_J": r"$M_\mathrm{J}$", "M_E": r"$M_\oplus$"}
_PLAIN_WORD = re.compile(r"[A-Za-z_][\w.+\-/^]*", re.ASCII)
_LATEX_ESCAPES = {
    **{x: "\\" + x for x in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "`": "{`}",
}


@dataclass(frozen=True)
class Table:
    """Named columns, as a command returns them and out= writes them."""

    columns: Mapping[str, Any]  # arrays or lists, all of one length
    scan: int = 0  # rows in each scan of a 2-D grid, after which gnuplot needs a blank line

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Yield each row as a tuple of Python's own numbers and strings."""
        for start in range(0, len(self), _ROWS_AT_ONCE):
            parts = (
                np.asarray(x[start : start + _ROWS_AT_ONCE]).tolist() for x in self.columns.values()
            )
            yield from zip(*parts, strict=True)

    def array(self) -> np.ndarray:
        """Return the table as a NumPy structured array."""
        columns = {name: np.asarray(values) for name, values in self.columns.items()}
        out = np.empty(len(self), [(name, values.dtype) for name, values in columns.items()])
        for name, values in columns.items():
            out[name] = values
        return out


def one_line(text: str) -> str:
    """Return the text with a space for each line end or other unprintable character."""
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)


def _gnuplot_word(text: str, heading: bool = False) -> str:
    """Return text as one field for gnuplot, in double quotes unless it is a plain word.

    Gnuplot has no escape for a quote inside a field, so that becomes an apostrophe.
    """
    plain = _PLAIN_WORD.fullmatch(text) and text.lower() not in ("nan", "inf")
    if plain or (heading and re.fullmatch(r"[\w.+\-]+", text)):
        return text
    return '"' + one_line(text).replace('"', "'") + '"'


def _formula_safe(text: str) -> str:
    """Return a CSV cell, with an apostrophe first if a spreadsheet would run it as a formula."""
    return "'" + one_line(text) if text.lstrip()[:1] in tuple("=+-@") else one_line(text)


def is_csv(path: str) -> bool:
    """Return whether the file's name ends in .csv, in any case."""
    return path.lower().endswith(".csv")


def format_rows(rows: Iterable[Sequence[Any]], as_csv: bool) -> Iterator[str]:
    """Yield each row's line. A float has every digit that it needs to be read back."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        if as_csv:
            writer.writerow([_formula_safe(x) if isinstance(x, str) else x for x in row])
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
        else:
            yield (
                " ".join([_gnuplot_word(x) if isinstance(x, str) else repr(x) for x in row]) + "\n"
            )


def format_heading(names: Iterable[str], notes: Iterable[str], as_csv: bool) -> str:
    """Return the notes and then the names as comment lines; for CSV, the row of names alone."""
    if as_csv:
        return next(format_rows([list(names)], True))
    words = " ".join(_gnuplot_word(name, heading=True) for name in names)
    return "".join(f"# {one_line(line)}\n" for line in (*notes, words))


def format_table(table: Table, notes: Iterable[str], as_csv: bool = False) -> Iterator[str]:
    """Yield the heading and then each row's line, as text for gnuplot or as CSV."""
    yield format_heading(table.columns, notes, as_csv)
    for count, line in enumerate(format_rows(table.rows(), as_csv), 1):
        ends_a_scan = table.scan and count % table.scan == 0
        yield line + "\n" if ends_a_scan and not as_csv else line


def write_table(path: str, table: Table, notes: Iterable[str]) -> None:
    """Write a table as LaTeX or CSV if the name ends in .tex or .csv, and else for gnuplot."""
    if path.lower().endswith(".tex"):
        lines = format_latex(table, notes)
    else:
        lines = format_table(table, notes, is_csv(path))
    with whole_file(path) as stream:
        stream.writelines(line.encode(errors="replace") for line in lines)


def split_row(line: str, as_csv: bool) -> list[str]:
    """Return the cells of a line that `format_rows` wrote."""
    if as_csv:
        cells = next(csv.reader([line]), [])
        return [x[1:] if x[:1] == "'" and _formula_safe(x[1:]) == x else x for x in cells]
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]


def read_numeric_table(path: str) -> dict[str, np.ndarray]:
    """Return the columns, by name, of a table of numbers as `format_table` writes it."""
    lines = [(k, line) for k, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    first = next((k for k, (_, line) in enumerate(lines) if not line.startswith("#")), len(lines))
    if is_csv(path) or first == 0:
        first += 1  # the names are on the first uncommented line, not in the last comment
    if first >= len(lines):
        raise PlanetPackError(
            f"{path}: no rows were found; give a line of names, then rows of numbers"
        )
    _, heading = lines[first - 1]
    names = split_row(heading.lstrip("# "), is_csv(path))
    rows = []
    for number, line in lines[first:]:
        try:
            if not line.startswith("#"):
                rows.append(np.array(split_row(line, is_csv(path)), float).reshape(len(names)))
        except (ValueError, csv.Error):
            raise PlanetPackError(
                f"{path}: line {number} is not {len(names)} numbers; correct or remove it"
            ) from None
    return dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))


def _latex_character(character: str) -> str:
    if character.isascii() or character in _LATEX_LETTERS:
        return _LATEX_ESCAPES.get(character, character)
    if "α" <= character <= "ω" and character not in "ος":
        letter = unicodedata.name(character).lower().split()[-1]
        return f"$\\{letter.replace('lamda', 'lambda')}$"  # as Unicode spells it
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return "".join(_LATEX_ESCAPES.get(x, x) for x in unaccented) or f"U+{ord(character):04X}"


def latex_text(text: str) -> str:
    """Return any text in a form that pdflatex typesets without packages, and never as markup."""
    return "".join(map(_latex_character, one_line(text)))


def rounded(value: float, error: float, keep_leading: bool = True) -> tuple[str, str]:
    """Return a value and its error as text, both rounded to the error's second digit.

    An error of zero is returned as '', and one that is not finite as '?'. With `keep_leading`, a
    value that would lose all its digits to a much larger error keeps three.
    """
    if error == 0:
        return f"{value:.12g}", ""
    if not (0 < error < math.inf and math.isfinite(value)):
        digits = 9 if abs(value) > 1e5 else 6
        return f"{value:.{digits}g}", "?"
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if keep_leading and abs(value) >= 0.01 and error > 3 * abs(value) and decimals < 1:
        leading = np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")
        return leading, rounded(error, error)[1]
    if not -6 <= decimals <= 10:
        digits = min(15, max(1, decimals + math.floor(math.log10(max(abs(value), error)))))
        return f"{value:.{digits}e}", f"{error:.1e}"

    def positional(number: float) -> str:
        return f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}"  # adding 0.0 turns -0 to 0

    return positional(value), positional(error)


def latex_number(text: str) -> str:
    """Return a formatted number for LaTeX's mathematics, with any exponent as a power of ten."""
    return (
        re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
        .replace("inf", r"\infty")
        .replace("nan", "?")
    )


def _latex_cell(name: str, value: Any) -> str:
    if not isinstance(value, str):
        return f"${latex_number(f'{value:.12g}')}$"
    if name == "unit" and value in _LATEX_UNITS:
        return _LATEX_UNITS[value]
    return latex_text(value)


def _latex_estimate(value: float, error: float) -> str:
    value_text, error_text = map(latex_number, rounded(value, error))
    return f"${value_text} \\pm {error_text}$" if error_text else f"${value_text}$ (fixed)"


def format_latex(table: Table, notes: Iterable[str]) -> Iterator[str]:
    """Yield a tabular that needs no package. Columns `value` and `error` become value ± error."""
    joined = {"value", "error"} <= table.columns.keys()
    names = [name for name in table.columns if not (joined and name in ("error", "fixed"))]
    yield from (f"% {one_line(note).encode('ascii', 'replace').decode()}\n" for note in notes)
    yield f"\\begin{{tabular}}{{{'l' * len(names)}}}\n\\hline\n"
    yield " & ".join(map(latex_text, names)) + " \\\\\n\\hline\n"
    for values in table.rows():
        row = dict(zip(table.columns, values, strict=True))
        cells = []
        for name in names:
            if joined and name == "value":
                cells.append(_latex_estimate(row["value"], row["error"]))
            else:
                cells.append(_latex_cell(name, row[name]))
        yield " & ".join(cells) + " \\\\\n"
    yield "\\hline\n\\end{tabular}\n"
