"""Text with mathematics in it, for LaTeX, matplotlib, HTML, Markdown and the terminal.

Only the program writes mathematics. Whatever a user has named is text, and stays text.
"""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.files.tables import latex_number, latex_text, one_line, rounded

_SIGNS = {
    "omega": "ω", "Omega": "Ω", "lambda": "λ", "gamma": "γ", "sigma": "σ", "tau": "τ",
    "kappa": "κ", "beta": "β", "oplus": "⊕", "odot": "⊙", "pm": "±", "times": "×", "ldots": "…",
    "sin": " sin ", "cos": " cos ", "ln": "ln ", "log": "log", "tilde": "", "hat": "", "mathrm": "",
    ",": " ", "%": "%",
}  # fmt: skip
_IN_ASCII = {"oplus": "E", "odot": "Sun", "pm": "+-", "times": "x", "ldots": "..."}
_SCRIPT = re.compile(r"([_^])(?:\\mathrm)?(\{[^{}]*\}|\\[a-zA-Z]+|.)")
_COMMAND = re.compile(r"\\([a-zA-Z]+|[,%])")
_ERRORS = re.compile(r"\^\{(\+[^{}]*)\}_\{(-[^{}]*)\}")
_MARKDOWN = re.compile(r"([\\`*_{}\[\]#!|~$@]|:(?=//))")


@dataclass(frozen=True)
class Math:
    """In the part of LaTeX that matplotlib knows too."""

    tex: str

    def _written(
        self, tex: str, script: Callable[[str, str], str], ascii_only: bool = False
    ) -> str:
        def sign(found: re.Match[str]) -> str:
            shown = _SIGNS[found[1]]
            return (
                _IN_ASCII.get(found[1], found[1]) if ascii_only and not shown.isascii() else shown
            )

        text = _SCRIPT.sub(lambda x: script(x[1], x[2].strip("{}")), tex)
        text = re.sub(r"\\tilde ?\{?(\w)\}?", r"\1~", text)
        text = re.sub(r"\\hat\{(\w)\}", r"\1-hat", text)
        text = " ".join(re.sub("[{}]", "", _COMMAND.sub(sign, text)).split())
        return text if ascii_only else text.replace("-", "−")

    def plain(self, ascii_only: bool = False) -> str:
        return self._written(_ERRORS.sub(r" \1 \2", self.tex), str.__add__, ascii_only)

    def html(self) -> str:
        def script(mark: str, text: str) -> str:
            tag = "sub" if mark == "_" else "sup"
            return f"<{tag}>{text}</{tag}>"

        return self._written(html.escape(self.tex), script)


class Rich:
    def __init__(self, *pieces: "str | Math | Rich") -> None:
        self.pieces: list[str | Math] = [
            part for x in pieces for part in (x.pieces if isinstance(x, Rich) else [x]) if part
        ]

    def __bool__(self) -> bool:
        return bool(self.pieces)

    def _joined(self, text: Callable[[str], str], math: Callable[[Math], str]) -> str:
        return "".join(text(one_line(x)) if isinstance(x, str) else math(x) for x in self.pieces)

    def __str__(self) -> str:
        return self._joined(str, Math.plain)

    def ascii(self) -> str:
        """As far as the mathematics goes."""
        return self._joined(str, lambda x: x.plain(True)).replace("m s^-1", "m/s")

    def latex(self) -> str:
        return self._joined(latex_text, lambda x: f"${x.tex}$")

    def mathtext(self) -> str:
        # A backslash before the dollar that opens mathematics would escape it.
        return self._joined(
            lambda x: re.sub(r"\\$", r"\\ ", x).replace("$", r"\$"),
            lambda x: "$" + x.tex.replace(r"\sin", r"\,\sin") + "$",
        )

    def html(self) -> str:
        return self._joined(html.escape, Math.html)

    def markdown(self) -> str:
        return self._joined(lambda x: html.escape(_MARKDOWN.sub(r"\\\1", x), False), Math.html)


Label = str | Rich
_UNITS = {
    "m/s": Rich("m s", Math("^{-1}")),
    "m^2/s^2": Rich("m", Math("^2"), " s", Math("^{-2}")),
    "m/s d": Rich("m s", Math("^{-1}"), " d"),
    "M_J": Rich(Math(r"M_\mathrm{J}")),
    "M_E": Rich(Math(r"M_\oplus")),
}


def rich_unit(unit: str) -> Rich:
    if per_day := re.fullmatch(r"m/s/d(?:\^(\d+))?", unit):
        return Rich(_UNITS["m/s"], " d", Math(f"^{{-{per_day[1] or 1}}}"))
    return _UNITS.get(unit) or Rich(unit)


def with_unit(name: Label | Math, unit: str) -> Rich:
    return Rich(name, " (", rich_unit(unit), ")") if unit else Rich(name)


def _rounded_tex(value: float, error: float) -> str:
    return latex_number(rounded(value, error, keep_leading=False)[0])


def measured(value: float, minus: float, plus: float) -> Math:
    """To the second digit of the smaller error. Errors within a tenth of each other are one."""
    scale = min(minus, plus) or max(minus, plus)
    if abs(plus - minus) <= 0.1 * scale:
        pair = rounded(value, (minus + plus) / 2, keep_leading=False)
        return Math(r" \pm ".join(map(latex_number, pair)))
    middle, below, above = (_rounded_tex(x, scale) for x in (value, minus, plus))
    if "times" in middle + below + above:
        return Math(rf"{middle}\,(+{above},\,-{below})")
    return Math(f"{middle}^{{+{above}}}_{{-{below}}}")


def significant(value: float, digits: int) -> str:
    """As mathematics, with no exponent for a number of ordinary size."""
    if value and not 1e-5 < abs(value) < 1e9:
        return latex_number(f"{value:.{digits - 1}e}")
    return np.format_float_positional(value + 0.0, digits, False, False, "-")
