"""Automatic search.

The commands that find a star's planets unaided, and give each one a probability.
"""

from dataclasses import replace

from planetpack_py.analysis.periods.band import SHORTEST_PERIOD
from planetpack_py.analysis.search.search import SEARCH_OVERSAMPLE, Settings, search_planets
from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, VELOCITY
from planetpack_py.model.observables.registry import plurals
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.fitting import adopt_fit
from planetpack_py.shell.declaration import (
    EVERY_KIND,
    FRACTION,
    OUT,
    POSITIVE,
    Option,
    command,
    whole,
)
from planetpack_py.shell.options import BAND_LIMITS, EMAX_OPTION, OVERSAMPLE_OPTION
from planetpack_py.shell.reports.search import search_outcome
from planetpack_py.shell.result import Outcome

_OPTIONS = (
    Option("probability", FRACTION, "a planet needs this probability to be secure", 0.9),
    Option(
        "fap",
        FRACTION,
        "add the peaks whose false-alarm probability is below this; by default, those that are "
        "more probably a planet than not",
    ),
    Option("max", whole(1, 25), "the most planets to add", 10),
    Option("pmin", POSITIVE, f"the shortest period in days; {SHORTEST_PERIOD} by default"),
    *(option for option in BAND_LIMITS if option.name != "pmin"),
    OUT,
)


def _search(call: Call) -> Outcome:
    unsearchable = [x for x in call.data.kinds if x not in (VELOCITY, ASTROMETRY, ACCELERATION)]
    if unsearchable:
        names = " ".join(map(quoted, call.data.of_kinds(*unsearchable).names))
        raise PlanetPackError(
            f"'search' cannot use {plurals(unsearchable)}; first use: unload {names}"
        )
    fit = call.fitted()
    call.warnings.clear()  # those of the starting fit; the last fit gives its own
    settings = Settings(
        limits=call.pick("pmin", "pmax", "fmin", "fmax", "emax"),
        probability=call["probability"],
        fap=call["fap"],
        most=call["max"],
        oversample=call.values.get("oversample", SEARCH_OVERSAMPLE),
    )
    if fit.layout.measures_planes:
        from planetpack_py.analysis.search.on_the_sky import search_on_the_sky

        found, warnings = search_on_the_sky(fit, settings, call.workers, call.note)
        call.warnings += warnings
    else:
        found = search_planets(fit, settings, call.workers, call.note)
    for name in call.data.of_kinds(ACCELERATION).names:
        call.warnings.append(f"the search left out {name} in finding planets, but its fit has it")
    return search_outcome(found, adopt_fit(call, found.fit))


@command(
    "search",
    "search probability=0.99 pmin=5",
    *_OPTIONS,
    replace(OVERSAMPLE_OPTION, default=SEARCH_OVERSAMPLE),
    takes=EVERY_KIND,
)
def search(call: Call) -> Outcome:
    """Find the planets, and give each one a probability and a verdict.

    Every orbit is weighed against one model of all that is not a planet: jitter, red noise, the
    star's rotation and cycle, each instrument's errors, and outliers. The planets, and the parts
    of that noise which the data need, stay in the model. Ctrl-C keeps the planets found so far,
    and one `undo` takes the whole search back. Along-scan positions are searched too, from a period
    of 1 d: see docs/astrometry.md.
    """
    return _search(call)


@command(
    "search kepler", "search kepler emax=0.8 pmin=10", *_OPTIONS, EMAX_OPTION, takes=EVERY_KIND
)
def search_kepler(call: Call) -> Outcome:
    """Search with eccentric orbits tried at every period, even where tides would round them."""
    return _search(call)
