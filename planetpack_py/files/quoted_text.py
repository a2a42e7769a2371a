"""A quoted value as a paper prints it."""

from planetpack_py.analysis.sampling.quoting import Quote
from planetpack_py.files.rich_text import Math, Rich, measured, significant
from planetpack_py.model.parameters.kinds import Kind, Role

_TYPED = 11  # digits: a value with more was not given by anyone
_STAR = 1e-3  # a relative error under any that a star's mass leaves, and so not worth printing
_DIGITS = {Role.PERIOD: 6}


def quote_text(quote: Quote, kind: Kind) -> Rich:
    if quote.limit is not None:
        return Rich(Math(f"< {significant(quote.limit, 2)}"))
    if not quote.determined:
        return Rich(Math(r"\ldots"))
    if kind.weighed and 0 < quote.plus < _STAR * quote.value:
        return Rich(Math(significant(quote.value, 4)))
    if not (quote.fixed or quote.bounded):
        return Rich(measured(quote.value, quote.minus, quote.plus))
    typed = float(f"{quote.value:.{_TYPED + 2 * kind.is_time}g}") == quote.value
    digits = 11 if kind.is_time else _DIGITS.get(kind.role, 3)
    text = significant(quote.value, _TYPED + 2 if typed else digits)
    return Rich(Math(text), " (fixed)" if quote.fixed else " (at its bound)")
