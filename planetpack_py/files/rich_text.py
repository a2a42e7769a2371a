"""Text with mathematics in it, for LaTeX, matplotlib, HTML, Markdown and the terminal.

Only the program writes mathematics. Whatever a user has named is text, and stays text.
"""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.files.tables import latex_number, latex_text, one_line, rounded

# The LaTeX commands that the program's mathematics may use, and how each is shown without LaTeX.
_IN_UNICODE = {
    "omega": "ω", "Omega": "Ω", "lambda": "λ", "gamma": "γ", "sigma": "σ", "tau": "τ",
    "kappa": "κ", "beta": "β", "oplus": "⊕", "odot": "⊙", "pm": "±", "times": "×", "ldots": "…",
    "sin": " sin ", "cos": " cos ", "ln": "ln ", "log": "log", "tilde": "", "hat": "", "mathrm": "",
    "nu": "ν", "Delta": "Δ", "alpha": "α", "delta": "δ", "mu": "μ", "varpi": "ϖ", "epsilon": "ε",
    ",": " ", "%": "%",
}  # fmt: skip
_IN_ASCII = {"oplus": "E", "odot": "Sun", "pm": "+-", "times": "x", "ldots": "...", "Delta": "d"}
# A subscript or a superscript: its mark, and its content.
_SCRIPT = re.compile(r"([_^])(?:\\mathrm)?(\{[^{}]*\}|\\[a-zA-Z]+|.)")
_COMMAND = re.compile(r"\\([a-zA-Z]+|[,%])")
_ASYMMETRIC_ERRORS = re.compile(r"\^\{(\+[^{}]*)\}_\{(-[^{}]*)\}")
_MARKDOWN_SPECIAL = re.compile(r"([\\`*_{}\[\]#!|~$@]|:(?=//))")


@dataclass(frozen=True)
class Math:
    """A piece of mathematics, in the part of LaTeX that matplotlib knows too."""

    tex: str  # without dollar signs

    def _as_text(
        self, tex: str, script: Callable[[str, str], str], ascii_only: bool = False
    ) -> str:
        """Return LaTeX as text. `script` writes a sub- or superscript from its mark and content."""

        def sign(match: re.Match[str]) -> str:
            command = match[1]
            if ascii_only and not _IN_UNICODE[command].isascii():
                return _IN_ASCII.get(command, command)
            return _IN_UNICODE[command]

        text = _SCRIPT.sub(lambda x: script(x[1], x[2].strip("{}")), tex)
        text = re.sub(r"\\tilde ?\{?(\w)\}?", r"\1~", text)
        text = re.sub(r"\\hat\{(\w)\}", r"\1-hat", text)
        text = " ".join(re.sub("[{}]", "", _COMMAND.sub(sign, text)).split())
        return text if ascii_only else text.replace("-", "−")

    def plain(self, ascii_only: bool = False) -> str:
        """Return the mathematics as plain text, in Unicode or else in ASCII."""
        return self._as_text(_ASYMMETRIC_ERRORS.sub(r" \1 \2", self.tex), str.__add__, ascii_only)

    def html(self) -> str:
        """Return the mathematics as HTML, with tags for subscripts and superscripts."""

        def script(mark: str, text: str) -> str:
            tag = "sub" if mark == "_" else "sup"
            return f"<{tag}>{text}</{tag}>"

        return self._as_text(html.escape(self.tex), script)


class Rich:
    """A label of text and mathematics. Each format escapes the first and renders the second."""

    def __init__(self, *pieces: "str | Math | Rich") -> None:
        self.pieces: list[str | Math] = []
        for piece in pieces:
            if isinstance(piece, Rich):
                self.pieces += piece.pieces
            elif piece:
                self.pieces.append(piece)

    def __bool__(self) -> bool:
        return bool(self.pieces)

    def _render(self, text: Callable[[str], str], math: Callable[[Math], str]) -> str:
        return "".join(text(one_line(x)) if isinstance(x, str) else math(x) for x in self.pieces)

    def __str__(self) -> str:
        return self._render(str, Math.plain)

    def ascii(self) -> str:
        """Return the label with its mathematics in ASCII. The text is left as it is."""
        return self._render(str, lambda x: x.plain(ascii_only=True)).replace("m s^-1", "m/s")

    def latex(self) -> str:
        """Return the label for pdflatex."""
        return self._render(latex_text, lambda x: f"${x.tex}$")

    def mathtext(self) -> str:
        """Return the label for matplotlib's mathtext."""
        # A backslash before the dollar that opens mathematics would escape it.
        return self._render(
            lambda x: re.sub(r"\\$", r"\\ ", x).replace("$", r"\$"),
            lambda x: "$" + x.tex.replace(r"\sin", r"\,\sin") + "$",
        )

    def html(self) -> str:
        """Return the label as HTML."""
        return self._render(html.escape, Math.html)

    def markdown(self) -> str:
        """Return the label as Markdown, with its mathematics in HTML."""
        return self._render(
            lambda x: html.escape(_MARKDOWN_SPECIAL.sub(r"\\\1", x), False), Math.html
        )


Label = str | Rich
_RICH_UNITS = {
    "m/s": Rich("m s", Math("^{-1}")),
    "m^2/s^2": Rich("m", Math("^2"), " s", Math("^{-2}")),
    "m/s d": Rich("m s", Math("^{-1}"), " d"),
    "M_J": Rich(Math(r"M_\mathrm{J}")),
    "M_E": Rich(Math(r"M_\oplus")),
    "M_Sun": Rich(Math(r"M_\odot")),
}


def rich_unit(unit: str) -> Rich:
    """Return a unit as journals set it, with negative exponents in place of slashes."""
    if per_day := re.fullmatch(r"m/s/d(?:\^(\d+))?", unit):
        return Rich(_RICH_UNITS["m/s"], " d", Math(f"^{{-{per_day[1] or 1}}}"))
    return _RICH_UNITS.get(unit) or Rich(unit)


def with_unit(name: Label | Math, unit: str) -> Rich:
    """Return a name followed by its unit in brackets, if it has one."""
    return Rich(name, " (", rich_unit(unit), ")") if unit else Rich(name)


def _rounded_tex(value: float, error: float) -> str:
    return latex_number(rounded(value, error, keep_leading=False)[0])


def measured(value: float, minus: float, plus: float) -> Math:
    """Return a value with its lower and upper errors, to the second digit of the smaller.

    Errors within a tenth of each other are given as their mean, after a plus-or-minus sign.
    """
    scale = min(minus, plus) or max(minus, plus)
    if abs(plus - minus) <= 0.1 * scale:
        pair = rounded(value, (minus + plus) / 2, keep_leading=False)
        return Math(r" \pm ".join(map(latex_number, pair)))
    middle, below, above = (_rounded_tex(x, scale) for x in (value, minus, plus))
    if "times" in middle + below + above:
        return Math(rf"{middle}\,(+{above},\,-{below})")
    return Math(f"{middle}^{{+{above}}}_{{-{below}}}")


def significant(value: float, digits: int) -> str:
    """Return a value to so many digits, as LaTeX, with no exponent if it is of ordinary size."""
    if value and not 1e-5 < abs(value) < 1e9:
        return latex_number(f"{value:.{digits - 1}e}")
    return np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-")
