"""A parameter's value with its errors or limit, as a paper prints it."""

from planetpack_py.analysis.sampling.quoting import Quote
from planetpack_py.files.rich_text import Math, Rich, measured, significant
from planetpack_py.model.parameters.kinds import Kind, Role

_MOST_TYPED_DIGITS = 11  # a value with more was computed; a date may have two more
_NEGLIGIBLE_ERROR = 1e-3  # relative: under any that a star's mass leaves, so not worth printing


def _digits_without_error(value: float, kind: Kind) -> int:
    """Return the significant digits for a value without an error: all, if the user typed it."""
    typed_digits = _MOST_TYPED_DIGITS + 2 if kind.is_time else _MOST_TYPED_DIGITS
    if float(f"{value:.{typed_digits}g}") == value:
        return _MOST_TYPED_DIGITS + 2
    if kind.is_time:
        return 11
    return 6 if kind.role is Role.PERIOD else 3


def quote_text(quote: Quote, kind: Kind) -> Rich:
    """Return an upper limit, a value with its errors, a fixed value, or dots if undetermined."""
    if quote.limit is not None:
        return Rich(Math(f"< {significant(quote.limit, 2)}"))
    if not quote.determined:
        return Rich(Math(r"\ldots"))
    if kind.needs_star_mass and 0 < quote.plus < _NEGLIGIBLE_ERROR * quote.value:
        return Rich(Math(significant(quote.value, 4)))
    if not (quote.fixed or quote.bounded):
        return Rich(measured(quote.value, quote.minus, quote.plus))
    text = significant(quote.value, _digits_without_error(quote.value, kind))
    return Rich(Math(text), " (fixed)" if quote.fixed else " (at its bound)")
