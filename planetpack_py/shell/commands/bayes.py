"""Bayesian odds.

`bayes` and `bayes circular` give the odds for one more planet, with posteriors and upper limits,
following Cumming & Dragomir 2010.
"""

from dataclasses import replace

from planetpack_py.analysis.odds.bayes import bayes
from planetpack_py.analysis.odds.bayes_settings import BayesSettings
from planetpack_py.analysis.periods.band import Band
from planetpack_py.errors import PlanetPackError
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    FRACTION,
    NOT_NEGATIVE,
    OUT,
    POSITIVE,
    TEXT,
    YES_NO,
    Option,
    choice,
    command,
    number,
)
from planetpack_py.shell.options import BAND_LIMITS, EMAX_OPTION, PEAKS
from planetpack_py.shell.reports.bayes import bayes_outcome
from planetpack_py.shell.result import Outcome

_OPTIONS = (
    BAND_LIMITS[0],
    replace(BAND_LIMITS[1], help="the longest period; the time span by default"),
    *BAND_LIMITS[2:],
    Option("kmin", POSITIVE, "the least K in m/s", 1.0),
    Option("kmax", POSITIVE, "the greatest K; twice the range of the velocities by default"),
    Option(
        "slope",
        POSITIVE,
        "the greatest trend in m/s a day; that range over the time span by default",
    ),
    Option(
        "zoom",
        TEXT,
        "LO:HI integrates only these periods, but keeps the whole prior's normalisation",
    ),
    Option(
        "method",
        choice("grid", "analytic"),
        "integrate K and omega under the stated prior, or in closed form under an approximate one",
        "grid",
    ),
    Option("scale", POSITIVE, "hold the factor on the errors at this, rather than marginalise it"),
    Option(
        "weights",
        choice("auto", "quoted", "fitted"),
        "auto is the quoted errors for one dataset with no planet and no red noise, "
        "else the noise fitted with each model",
        "auto",
    ),
    Option(
        "tolerance",
        number("from 0.003 to 0.5", lambda x: 0.003 <= x <= 0.5),
        "the relative error wanted in the odds",
        0.02,
    ),
    Option(
        "posterior",
        choice("auto", "planet", "planet_trend"),
        "the model whose posteriors and limits are given; auto is the one with the better odds",
        "auto",
    ),
    Option("level", FRACTION, "of the credible intervals", 0.6827),
    Option("limits", YES_NO, "also find the upper limits against period, for `plot limits`", False),
    Option(
        "table",
        choice("P", "e", "K", "P,e", "P,K", "e,K", "modes", "limits"),
        "which table out= writes",
        "P",
    ),
    replace(PEAKS, help="period modes to list"),
    OUT,
)


def _prior_band(call: Call) -> Band:
    """Return the band that the prior covers. By default its longest period is the time span."""
    limits = call.pick("pmin", "pmax", "fmin", "fmax", "emax")
    if not (call["fmin"] or call["pmax"]):
        limits["pmax"] = call.data.span
    return Band.of(call.data, **limits)


def _zoomed_band(call: Call, prior: Band) -> Band:
    """Return the part of the prior's band that lies between the periods of zoom=LO:HI."""
    shortest, _, longest = call["zoom"].partition(":")
    period = Option("zoom's LO or HI", POSITIVE, "")
    zoom = Band.of(call.data, period.read(shortest), period.read(longest))
    band = prior.between(max(zoom.low, prior.low), min(zoom.high, prior.high))
    if band.width <= 0:
        raise PlanetPackError("zoom= lies outside the prior's periods; widen pmin= and pmax=")
    return band


def _settings(call: Call) -> BayesSettings:
    prior = _prior_band(call)
    band = _zoomed_band(call, prior) if call["zoom"] else prior
    return BayesSettings(
        band,
        prior,
        analytic=call["method"] == "analytic",
        limits=call["limits"] or call["table"] == "limits",
        seed=call.state.seed,
        **call.pick("kmin", "kmax", "slope", "scale", "weights", "tolerance", "posterior"),
        **call.pick("emin", "ecut", "level"),
    )


def _bayes(call: Call) -> Outcome:
    """Run either command. The orbits are circular if it has no emax= option."""
    settings = _settings(call)
    odds = bayes(call.fitted(), settings, call.workers, call["peaks"])
    return bayes_outcome(odds, call["table"])


@command(
    "bayes",
    "bayes emax=0.6 pmin=10",
    EMAX_OPTION,
    Option("emin", NOT_NEGATIVE, "the lowest eccentricity", 0.0),
    Option("ecut", FRACTION, "also give the limit on K for eccentricities up to this", 0.5),
    *_OPTIONS,
    gaussian=True,
)
def keplerian_bayes(call: Call) -> Outcome:
    """Odds for one more planet and for a trend, with posteriors and upper limits.

    The offsets, the other linear terms and the known planets are marginalised.
    `planet add peak=` can start from a mode.
    """
    return _bayes(call)


@command("bayes circular", "bayes circular limits=yes", *_OPTIONS, gaussian=True)
def circular_bayes(call: Call) -> Outcome:
    """The same for circular orbits."""
    return _bayes(call)
