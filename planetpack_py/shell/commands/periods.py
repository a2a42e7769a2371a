"""Period searches.

The likelihood-ratio periodograms (`periodogram`), the generalised Lomb-Scargle ones (`gls`), the
spectral `window`, and `powermap`.
"""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.periods.activity_peaks import with_activity_marks
from planetpack_py.analysis.periods.gls import (
    KEPLERIAN_NORMS,
    NORMS,
    LombScarglePeriodogram,
    gls,
    keplerian_gls,
)
from planetpack_py.analysis.periods.hidden_aliases import with_alias_check
from planetpack_py.analysis.periods.keplerian import keplerian_periodogram, with_fine_long_end
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.periods.power_map import map_over_passage, map_over_period
from planetpack_py.analysis.periods.window import window
from planetpack_py.analysis.starting.absorbed_planet import with_absorbed_planet
from planetpack_py.analysis.starting.fuller_activity import with_checked_faps
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.periodogram import periodogram_figure
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.observables.indicator import indicator_alone
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import OUT, POSITIVE, Option, choice, command, named, whole
from planetpack_py.shell.options import (
    BAND_LIMITS,
    EMAX_OPTION,
    HARMONICS,
    ONE_PERIOD,
    OVERSAMPLE_OPTION,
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

_WINDOW_SHORTEST_PERIOD = 0.9  # days, so that the window shows its peak at one day
# A Keplerian periodogram has a row for each cell of frequency. Either option sets their width.
_CELL_OPTIONS = (
    Option("step", POSITIVE, "the width in frequency of each row's cell; 1/T by default"),
    replace(OVERSAMPLE_OPTION, help="cells in each 1/T, in place of step", default=None),
)


_OF = Option("of", named("column"), "search this column, such as an activity indicator, instead")


def _base_fit(call: Call) -> Fit:
    """Return the fit that a periodogram adds its signal to.

    It is the model's, or with of= that of the indicator alone, with an offset and a jitter in each
    dataset.
    """
    if not call["of"]:
        return call.fitted()
    call.require_velocities()
    data = indicator_alone(call.data, call["of"])
    return local_fit(data, structure.for_data(data, Model()), call.workers)


def _with_peak_checks(call: Call, result: Periodogram, fit: Fit, harmonics: int = 1) -> Periodogram:
    """Check a periodogram's peaks against a fuller model of the activity, and for hidden aliases.

    Those that may be activity are marked. The checks are of velocities alone.
    """
    if ASTROMETRY in fit.data.kinds:
        return with_activity_marks(result, fit) if VELOCITY in fit.data.kinds else result
    result = with_checked_faps(result, fit, harmonics, call.workers)
    return with_activity_marks(with_alias_check(result, fit), fit)


def _gls_outcome(call: Call, result: LombScarglePeriodogram, fit: Fit, name: str) -> Outcome:
    """Report a `gls` periodogram, with marks on the peaks that may be activity."""
    marked = replace(result, periodogram=with_activity_marks(result.periodogram, fit))
    return classical_outcome(marked, name, call["norm"], call["of"])


def _cell_step(call: Call) -> float | None:
    """Return a cell's width in cycles a day, from step= or oversample=; None for the default."""
    if call["step"]:
        return call["step"]
    if call["oversample"]:
        return 1 / (call["oversample"] * call.data.span)
    return None


@command(
    "periodogram",
    "periodogram pmin=2 out=periodogram.dat",
    HARMONICS,
    *BAND_LIMITS,
    ONE_PERIOD,
    OVERSAMPLE_OPTION,
    PEAKS,
    _OF,
    OUT,
    takes=(VELOCITY, ASTROMETRY),
    gaussian=True,
)
def likelihood_periodogram(call: Call) -> Outcome:
    """The likelihood-ratio periodogram, with the whole model refitted at each frequency.

    With along-scan positions the signal is a circular orbit in them and in any velocities. The
    model is then linearised, and each kind's noise is refitted by one factor.
    """
    band = band_of(call)
    band.grid(call["oversample"] * call["harmonics"])  # refuses too large a grid before the fit
    fit = _base_fit(call)
    result = periodogram(fit, band, call.workers, **call.pick("harmonics", "oversample", "peaks"))
    if call["harmonics"] == 1 and ASTROMETRY not in fit.data.kinds:
        result = with_absorbed_planet(result, fit, call.workers)
    title = (
        f"periodogram with {call['harmonics']} harmonics"
        if call["harmonics"] > 1
        else "periodogram"
    )
    checked = _with_peak_checks(call, result, fit, call["harmonics"])
    return periodogram_outcome(checked, title, of=call["of"])


@command(
    "periodogram kepler",
    "periodogram kepler emax=0.8 pmin=10",
    EMAX_OPTION,
    *BAND_LIMITS,
    ONE_PERIOD,
    *_CELL_OPTIONS,
    PEAKS,
    _OF,
    OUT,
    takes=(VELOCITY, ASTROMETRY),
    gaussian=True,
)
def kepler_periodogram(call: Call) -> Outcome:
    """The same with a Keplerian signal, which finds eccentric planets that sinusoids miss.

    Each row is the maximum over a cell, and stands at the frequency of that maximum. The work grows
    as (1 - emax^2)^-3.
    """
    band = band_of(call)
    fit = _base_fit(call)
    result = keplerian_periodogram(fit, band, call.workers, _cell_step(call), call["peaks"])
    title = f"Keplerian periodogram to e = {band.emax:g}"
    workers = call.workers.quiet()
    figures = {
        "periodogram": lambda: periodogram_figure(
            with_fine_long_end(result, fit, workers), RATIO_LABEL
        )
    }
    checked = _with_peak_checks(call, result, fit)
    return replace(periodogram_outcome(checked, title, of=call["of"]), figures=figures)


@command(
    "gls",
    "gls norm=hb",
    Option(
        "norm",
        choice(*NORMS),
        "standard is p, from 0 to 1; docs/methods.md has the others; ls is the plain Lomb-Scargle",
        "standard",
    ),
    *BAND_LIMITS,
    ONE_PERIOD,
    OVERSAMPLE_OPTION,
    PEAKS,
    _OF,
    OUT,
    gaussian=True,
)
def sinusoid_gls(call: Call) -> Outcome:
    """The generalised Lomb-Scargle periodogram of the residuals, weighted by the quoted errors."""
    band = band_of(call)
    fit = _base_fit(call)
    result = gls(fit, band, call.workers, **call.pick("norm", "oversample", "peaks"))
    return _gls_outcome(call, result, fit, "gls")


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
    EMAX_OPTION,
    *BAND_LIMITS,
    ONE_PERIOD,
    *_CELL_OPTIONS,
    PEAKS,
    _OF,
    OUT,
    gaussian=True,
)
def gls_kepler(call: Call) -> Outcome:
    """The share of the residuals' chi-squared that a Keplerian orbit removes."""
    band = band_of(call)
    step = _cell_step(call)
    fit = _base_fit(call)
    result = keplerian_gls(fit, band, call.workers, call["norm"], step, call["peaks"])
    return _gls_outcome(call, result, fit, "gls kepler")


@command(
    "window",
    "window pmin=0.5",
    replace(BAND_LIMITS[0], help="the shortest period in days; 0.9 by default, to show the day"),
    *BAND_LIMITS[1:],
    ONE_PERIOD,
    OVERSAMPLE_OPTION,
    PEAKS,
    OUT,
)
def spectral_window(call: Call) -> Outcome:
    """The spectral window, whose peaks are the spacings that make aliases."""
    if not (call["pmin"] or call["fmax"] or call["period"]):
        call.values["pmin"] = _WINDOW_SHORTEST_PERIOD
    band = band_of(call)
    frequency, power, highest = window(
        call.data, band, call.workers, call["oversample"], call["peaks"]
    )
    return window_outcome(band, frequency, power, highest)


@command(
    "powermap",
    "powermap period=71.3 out=map.dat",
    EMAX_OPTION,
    *BAND_LIMITS,
    replace(ONE_PERIOD, help="map eccentricity and time of periastron at this period"),
    Option("layers", whole(2, 200), "eccentricities", 19),
    Option(
        "cells", whole(2, 20_000), "cells in the period's logarithm, or times of periastron", 400
    ),
    OUT,
    gaussian=True,
)
def powermap(call: Call) -> Outcome:
    """Keplerian power p of the residuals over period and eccentricity.

    Over a band, each value is the highest grid node in its cell, unpolished, so it can fall a
    little short of `gls kepler`.
    """
    band = band_of(call)
    fit = call.fitted()
    e = np.linspace(0, call["emax"], call["layers"])
    if call["period"]:
        time, power = map_over_passage(fit, call["period"], e, call["cells"])
        return passage_map_outcome(fit.data, e, time, power)
    frequency, power = map_over_period(fit, band, e, call["cells"], call.workers)
    return period_map_outcome(e, frequency, power)
