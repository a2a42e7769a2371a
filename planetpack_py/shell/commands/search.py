"""Automatic search."""

from planetpack_py.analysis.search.search import Search
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.fitting import adopted
from planetpack_py.shell.declaration import OUT, SHARE, Option, command, whole
from planetpack_py.shell.options import DENSITY, HIGHEST_E, LIMITS, band_of
from planetpack_py.shell.reports.search import search_outcome
from planetpack_py.shell.result import Outcome

_OPTIONS = (
    Option("fap", SHARE, "a peak must have a false-alarm probability below this", 0.01),
    Option("max", whole(1, 25), "the most planets to add", 10),
    *LIMITS,
    OUT,
)


def _search(call: Call) -> Outcome:
    band = band_of(call)
    found = Search(call.fitted(), band, call.workers, call["fap"], **call.pick("oversample"))
    call.warnings.clear()
    found.run(call["max"])
    return search_outcome(found, adopted(call, found.fit))


@command("search", "search fap=0.001 pmin=5", *_OPTIONS, DENSITY)
def search(call: Call) -> Outcome:
    """Add the best peak, refit, and repeat while a significant peak is left.

    It tries a trend, noise correlated within a night, and each peak's aliases and rivals. An
    eccentricity or a long period that the data do not determine is fixed, with a warning.
    One `undo` takes the whole search back.
    """
    return _search(call)


@command("search kepler", "search kepler emax=0.8 pmin=10", *_OPTIONS, HIGHEST_E)
def search_kepler(call: Call) -> Outcome:
    """The same with the Keplerian periodogram."""
    return _search(call)
