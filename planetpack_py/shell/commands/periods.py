"""Period searches."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.activity_peaks import with_activity_marks
from planetpack_py.analysis.periods.gls import KEPLERIAN_NORMS, NORMS, Classical, gls, keplerian_gls
from planetpack_py.analysis.periods.hidden_aliases import with_alias_check
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram, with_fine_long_end
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.periods.power_map import map_over_passage, map_over_period
from planetpack_py.analysis.periods.window import window
from planetpack_py.analysis.starting.absorbed_planet import with_absorbed_planet
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.periodogram import periodogram_figure
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.observables.indicator import indicator_alone
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import OUT, POSITIVE, Option, choice, command, named, whole
from planetpack_py.shell.options import (
    DENSITY,
    HARMONICS,
    HIGHEST_E,
    LIMITS,
    ONE_PERIOD,
    PEAKS,
    band_of,
)
from planetpack_py.shell.reports.periods import (
    classical_outcome,
    passage_map_outcome,
    period_map_outcome,
    periodogram_outcome,
    window_outcome,
)
from planetpack_py.shell.result import Outcome

_CELLS = (
    Option("step", POSITIVE, "the width in frequency of each row's cell; 1/T by default"),
    replace(DENSITY, help="cells in each 1/T, in place of step", default=None),
)


_OF = Option("of", named("column"), "search this column, such as an activity indicator, instead")


def _subject(call: Call) -> Fit:
    """The model's fit, or that of an indicator with an offset and a jitter in each dataset."""
    if not call["of"]:
        return call.fitted()
    data = indicator_alone(call.data, call["of"])
    return local_fit(data, structure.for_data(data, Model()), call.workers)


def _checked(found: Periodogram, fit: Fit) -> Periodogram:
    return with_activity_marks(with_alias_check(found, fit), fit)


def _classical(call: Call, found: Classical, fit: Fit, name: str) -> Outcome:
    marked = replace(found, periodogram=with_activity_marks(found.periodogram, fit))
    return classical_outcome(marked, name, call["norm"], call["of"])


def _cell_step(call: Call) -> float | None:
    return call["step"] or (call["oversample"] and 1 / (call["oversample"] * call.data.span))


@command(
    "periodogram",
    "periodogram pmin=2 out=periodogram.dat",
    HARMONICS,
    *LIMITS,
    ONE_PERIOD,
    DENSITY,
    PEAKS,
    _OF,
    OUT,
)
def likelihood_periodogram(call: Call) -> Outcome:
    """The likelihood-ratio periodogram, with the whole model refitted at each frequency."""
    band = band_of(call)
    band.grid(call["oversample"] * call["harmonics"])
    fit = _subject(call)
    found = periodogram(fit, band, call.workers, **call.pick("harmonics", "oversample", "peaks"))
    if call["harmonics"] == 1:
        found = with_absorbed_planet(found, fit, call.workers)
    title = (
        f"periodogram with {call['harmonics']} harmonics"
        if call["harmonics"] > 1
        else "periodogram"
    )
    return periodogram_outcome(_checked(found, fit), title, of=call["of"])


@command(
    "periodogram kepler",
    "periodogram kepler emax=0.8 pmin=10",
    HIGHEST_E,
    *LIMITS,
    ONE_PERIOD,
    *_CELLS,
    PEAKS,
    _OF,
    OUT,
)
def kepler_periodogram(call: Call) -> Outcome:
    """The same with a Keplerian signal, which finds eccentric planets that sinusoids miss.

    Each row is the maximum over a cell, and stands at the frequency of that maximum. The work grows
    as (1 - emax^2)^-3.
    """
    band, fit = band_of(call), _subject(call)
    found = keplerian_periodogram(fit, band, call.workers, _cell_step(call), call["peaks"])
    title, workers = f"Keplerian periodogram to e = {band.emax:g}", call.workers.quiet()
    figures = {
        "periodogram": lambda: periodogram_figure(
            with_fine_long_end(found, fit, workers), RATIO_LABEL
        )
    }
    return replace(periodogram_outcome(_checked(found, fit), title, of=call["of"]), figures=figures)


@command(
    "gls",
    "gls norm=hb",
    Option(
        "norm",
        choice(*NORMS),
        "standard is p, from 0 to 1; docs/methods.md has the others; ls is the plain Lomb-Scargle",
        "standard",
    ),
    *LIMITS,
    ONE_PERIOD,
    DENSITY,
    PEAKS,
    _OF,
    OUT,
)
def sinusoid_gls(call: Call) -> Outcome:
    """The generalised Lomb-Scargle periodogram of the residuals, weighted by the quoted errors."""
    band, fit = band_of(call), _subject(call)
    found = gls(fit, band, call.workers, **call.pick("norm", "oversample", "peaks"))
    return _classical(call, found, fit, "gls")


@command(
    "gls kepler",
    "gls kepler emax=0.6 pmin=10",
    Option(
        "norm",
        choice(*KEPLERIAN_NORMS),
        "p, or its ratio to what the best fit leaves, "
        "overall (cumming) or at each frequency (local)",
        "standard",
    ),
    HIGHEST_E,
    *LIMITS,
    ONE_PERIOD,
    *_CELLS,
    PEAKS,
    _OF,
    OUT,
)
def gls_kepler(call: Call) -> Outcome:
    """The share of the residuals' chi-squared that a Keplerian orbit removes."""
    band, step, fit = band_of(call), _cell_step(call), _subject(call)
    found = keplerian_gls(fit, band, call.workers, call["norm"], step, call["peaks"])
    return _classical(call, found, fit, "gls kepler")


@command(
    "window",
    "window pmin=0.5",
    replace(LIMITS[0], help="the shortest period in days; 0.9 by default, to show the day"),
    *LIMITS[1:],
    ONE_PERIOD,
    DENSITY,
    PEAKS,
    OUT,
)
def spectral_window(call: Call) -> Outcome:
    """The spectral window, whose peaks are the spacings that make aliases."""
    if not (call["pmin"] or call["fmax"] or call["period"]):
        call.values["pmin"] = 0.9
    band = band_of(call)
    return window_outcome(
        band, *window(call.data, band, call.workers, call["oversample"], call["peaks"])
    )


@command(
    "powermap",
    "powermap period=71.3 out=map.dat",
    HIGHEST_E,
    *LIMITS,
    replace(ONE_PERIOD, help="map eccentricity and time of periastron at this period"),
    Option("layers", whole(2, 200), "eccentricities", 19),
    Option(
        "cells", whole(2, 20_000), "cells in the period's logarithm, or times of periastron", 400
    ),
    OUT,
)
def powermap(call: Call) -> Outcome:
    """Keplerian power p of the residuals over period and eccentricity.

    Over a band, each value is the highest grid node in its cell, unpolished, so it can fall a
    little short of `gls kepler`.
    """
    band, fit, e = band_of(call), call.fitted(), np.linspace(0, call["emax"], call["layers"])
    if call["period"]:
        return passage_map_outcome(
            fit.data, e, *map_over_passage(fit, call["period"], e, call["cells"])
        )
    return period_map_outcome(e, *map_over_period(fit, band, e, call["cells"], call.workers))
