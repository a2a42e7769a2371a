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

_CHUNK = 5000
_PLAIN_WORD = re.compile(r"[A-Za-z_][\w.+\-/^]*", re.ASCII)
_LATEX = {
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
    columns: Mapping[str, Any]  # arrays or lists, all of one length
    scan: int = 0  # rows in each scan of a 2-D grid

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def rows(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, len(self), _CHUNK):
            parts = (np.asarray(x[start : start + _CHUNK]).tolist() for x in self.columns.values())
            yield from zip(*parts, strict=True)

    def array(self) -> np.ndarray:
        columns = {name: np.asarray(values) for name, values in self.columns.items()}
        out = np.empty(len(self), [(name, values.dtype) for name, values in columns.items()])
        for name, values in columns.items():
            out[name] = values
        return out


def one_line(text: str) -> str:
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)


def _word(text: str, heading: bool = False) -> str:
    """Gnuplot keeps a quoted field together, but has no escape for a quote inside it."""
    plain = _PLAIN_WORD.fullmatch(text) and text.lower() not in ("nan", "inf")
    if plain or (heading and re.fullmatch(r"[\w.+\-]+", text)):
        return text
    return '"' + one_line(text).replace('"', "'") + '"'


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + one_line(text) if text.lstrip()[:1] in tuple("=+-@") else one_line(text)


def is_csv(path: str) -> bool:
    return path.lower().endswith(".csv")


def format_rows(rows: Iterable[Sequence[Any]], as_csv: bool) -> Iterator[str]:
    """Each row's line. A float is written with every digit that it needs to be read back."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        if as_csv:
            writer.writerow([_inert(x) if isinstance(x, str) else x for x in row])
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
        else:
            yield " ".join([_word(x) if isinstance(x, str) else repr(x) for x in row]) + "\n"


def format_heading(names: Iterable[str], notes: Iterable[str], as_csv: bool) -> str:
    if as_csv:
        return next(format_rows([list(names)], True))
    words = " ".join(_word(name, heading=True) for name in names)
    return "".join(f"# {one_line(line)}\n" for line in (*notes, words))


def format_table(table: Table, notes: Iterable[str], as_csv: bool = False) -> Iterator[str]:
    yield format_heading(table.columns, notes, as_csv)
    for count, line in enumerate(format_rows(table.rows(), as_csv), 1):
        yield line + "\n" if table.scan and not as_csv and count % table.scan == 0 else line


def write_table(path: str, table: Table, notes: Iterable[str]) -> None:
    lines = (
        format_latex(table, notes)
        if path.lower().endswith(".tex")
        else format_table(table, notes, is_csv(path))
    )
    with whole_file(path) as stream:
        stream.writelines(line.encode(errors="replace") for line in lines)


def split_row(line: str, as_csv: bool) -> list[str]:
    """The cells of a line that `format_rows` wrote."""
    if as_csv:
        cells = next(csv.reader([line]), [])
        return [x[1:] if x[:1] == "'" and _inert(x[1:]) == x else x for x in cells]
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]


def read_numeric_table(path: str) -> dict[str, np.ndarray]:
    """A table of numbers in either of our text forms, by column name."""
    lines = [(k, line) for k, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    first = next((k for k, (_, line) in enumerate(lines) if not line.startswith("#")), len(lines))
    first += is_csv(path) or first == 0
    if first >= len(lines):
        raise PlanetPackError(
            f"{path}: no rows were found; give a line of names, then rows of numbers"
        )
    names, rows = split_row(lines[first - 1][1].lstrip("# "), is_csv(path)), []
    for number, line in lines[first:]:
        try:
            if not line.startswith("#"):
                rows.append(np.array(split_row(line, is_csv(path)), float).reshape(len(names)))
        except (ValueError, csv.Error):
            raise PlanetPackError(
                f"{path}: line {number} is not {len(names)} numbers; correct or remove it"
            ) from None
    return dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))


def latex_text(text: str) -> str:
    """Anything, as text that plain pdflatex typesets."""
    out = []
    for x in one_line(text):
        name = unicodedata.name(x, "").lower()
        if x.isascii() or (x in "àáâäãåçèéêëìíîïñòóôöõøùúûüýÿßÀÁÂÄÅÇÈÉÊËÑÓÖØÜ"):
            out.append(_LATEX.get(x, x))
        elif "α" <= x <= "ω" and x not in "ος":
            out.append(f"$\\{name.split()[-1].replace('lamda', 'lambda')}$")
        else:
            plain = unicodedata.normalize("NFKD", x).encode("ascii", "ignore").decode()
            out.append("".join(_LATEX.get(y, y) for y in plain) or f"U+{ord(x):04X}")
    return "".join(out)


def rounded(value: float, error: float, keep_leading: bool = True) -> tuple[str, str]:
    """A value and its error, to the error's second digit or the value's leading ones."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return (
            f"{value:.12g}" if error == 0 else f"{value:.{9 if abs(value) > 1e5 else 6}g}",
            "" if error == 0 else "?",
        )
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if keep_leading and abs(value) >= 0.01 and error > 3 * abs(value) and decimals < 1:
        # Rounded to such an error, the value would lose all its digits.
        return np.format_float_positional(value, 3, False, False, "-"), rounded(error, error)[1]
    if not -6 <= decimals <= 10:
        digits = min(15, max(1, decimals + math.floor(math.log10(max(abs(value), error)))))
        return f"{value:.{digits}e}", f"{error:.1e}"
    return tuple(f"{round(x, decimals) + 0.0:.{max(decimals, 0)}f}" for x in (value, error))  # type: ignore[return-value]


def latex_number(text: str) -> str:
    return (
        re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
        .replace("inf", r"\infty")
        .replace("nan", "?")
    )


def format_latex(table: Table, notes: Iterable[str]) -> Iterator[str]:
    """A tabular that needs no package. Columns `value` and `error` are joined as value ± error."""
    joined = {"value", "error"} <= table.columns.keys()
    names = [name for name in table.columns if not (joined and name in ("error", "fixed"))]
    units = {"m^2/s^2": "m$^2$/s$^2$", "M_J": r"$M_\mathrm{J}$", "M_E": r"$M_\oplus$"}
    yield from (f"% {one_line(note).encode('ascii', 'replace').decode()}\n" for note in notes)
    yield f"\\begin{{tabular}}{{{'l' * len(names)}}}\n\\hline\n"
    yield " & ".join(map(latex_text, names)) + " \\\\\n\\hline\n"
    for values in table.rows():
        row, cells = dict(zip(table.columns, values, strict=True)), []
        for name in names:
            if joined and name == "value":
                value, error = map(latex_number, rounded(row["value"], row["error"]))
                cells.append(f"${value} \\pm {error}$" if error else f"${value}$ (fixed)")
            elif isinstance(row[name], str):
                cells.append(name == "unit" and units.get(row[name]) or latex_text(row[name]))
            else:
                cells.append(f"${latex_number(f'{row[name]:.12g}')}$")
        yield " & ".join(cells) + " \\\\\n"
    yield "\\hline\n\\end{tabular}\n"
