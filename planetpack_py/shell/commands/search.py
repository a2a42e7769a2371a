"""Automatic search."""

from dataclasses import replace

from planetpack_py.analysis.search.candidates import SEARCH_OVERSAMPLE
from planetpack_py.analysis.search.verdicts import search_planets
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.fitting import adopt_fit
from planetpack_py.shell.declaration import FRACTION, OUT, Option, command, whole
from planetpack_py.shell.options import BAND_LIMITS, EMAX_OPTION, OVERSAMPLE_OPTION
from planetpack_py.shell.reports.search import search_outcome
from planetpack_py.shell.result import Outcome

_OPTIONS = (
    Option("fap", FRACTION, "a peak must have a false-alarm probability below this", 0.01),
    Option("max", whole(1, 25), "the most planets to add", 10),
    *BAND_LIMITS,
    OUT,
)


def _search(call: Call) -> Outcome:
    fit, limits = call.fitted(), call.pick("pmin", "pmax", "fmin", "fmax", "emax")
    call.warnings.clear()
    oversample = call.values.get("oversample", SEARCH_OVERSAMPLE)
    found = search_planets(
        fit, limits, call["fap"], call["max"], oversample, call.workers, call.note
    )
    return search_outcome(found, adopt_fit(call, found.fit))


@command(
    "search",
    "search fap=0.001 pmin=5",
    *_OPTIONS,
    replace(OVERSAMPLE_OPTION, default=SEARCH_OVERSAMPLE),
)
def search(call: Call) -> Outcome:
    """Find the planets, and say of each whether it is secure or doubtful.

    It adds the most probable orbit, circular or eccentric, while that is significant and does
    better than nightly noise, red noise and the star's rotation. Outliers and repeated spectra are
    left out of the search, but not out of the last fit. With no pmin=, an alias is followed down to
    0.3 d. Ctrl-C keeps the planets found so far, and one `undo` takes the whole search back.
    """
    return _search(call)


@command("search kepler", "search kepler emax=0.8 pmin=10", *_OPTIONS, EMAX_OPTION)
def search_kepler(call: Call) -> Outcome:
    """The same, with eccentric orbits looked for at every period, and not only from 10 d up."""
    return _search(call)
