"""Confidence sets for the period.

`periodset` finds the periods that the data cannot rule out, and `design` finds the observations
that would leave only one. Both follow Toulis & Bean 2021.
"""

from dataclasses import replace

from planetpack_py.analysis.inference.design import DesignPlan, design_observations
from planetpack_py.analysis.inference.period_set import PeriodSetSettings, PeriodTest, period_set
from planetpack_py.analysis.periods.band import Band
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    FRACTION,
    NOT_NEGATIVE,
    NUMBER,
    OUT,
    POSITIVE,
    YES_NO,
    Option,
    choice,
    command,
    number,
    whole,
)
from planetpack_py.shell.options import BAND_LIMITS, HARMONICS, ONE_PERIOD, OVERSAMPLE_OPTION, PEAKS
from planetpack_py.shell.reports.period_set import design_outcome, period_set_outcome
from planetpack_py.shell.result import Outcome

_UP_TO_ONE = number("from 0 to 1", lambda x: 0 <= x <= 1)
_SET_OPTIONS = (
    Option("level", FRACTION, "the confidence level", 0.99),
    Option("trials", whole(1, 10**8), "randomisations for each period", 1000),
    Option(
        "grid",
        whole(2, 10**7),
        "this many periods, evenly spaced in their logarithm, "
        "in place of a grid that resolves the peaks",
    ),
    Option("threshold", _UP_TO_ONE, "test the peaks above this share of the highest", 0.2),
    Option(
        "weights",
        choice("quoted", "fitted"),
        "the quoted errors, or those with the fitted jitter; red noise is always the fitted one",
        "quoted",
    ),
    *BAND_LIMITS,
    replace(OVERSAMPLE_OPTION, default=5.0),
    OUT,
)


def _settings(call: Call) -> PeriodSetSettings:
    """Return the settings of the confidence set, which `periodset` and `design` share."""
    band = Band.of(call.data, **call.pick("pmin", "pmax", "fmin", "fmax"))
    chosen = call.pick(
        "level", "trials", "grid", "oversample", "threshold", "weights", "period", "harmonics"
    )
    return PeriodSetSettings(band, seed=call.state.seed, **chosen)


@command(
    "periodset",
    "periodset pmin=5 trials=500",
    *_SET_OPTIONS,
    replace(ONE_PERIOD, help="test only this period"),
    HARMONICS,
    Option("all", YES_NO, "test every period of the grid", False),
    Option(
        "test",
        choice("flip", "exact", "permutation"),
        "flip the best fit's residuals; flip those of stated signals; "
        "or exchange points of equal phase",
        "flip",
    ),
    Option("K", NOT_NEGATIVE, "with period= and lambda=, the stated signal of the exact test"),
    Option("lambda", NUMBER, "its phase at the epoch in degrees"),
    Option(
        "signals",
        whole(3, 101),
        "without K=, the exact test takes its highest p-value over this many amplitudes by as "
        "many phases",
        9,
    ),
    Option(
        "coincidence", FRACTION, "phases this close count as equal in the permutation test", 0.02
    ),
    replace(PEAKS, help="candidates to list in the report", default=12),
    gaussian=True,
)
def confidence_set(call: Call) -> Outcome:
    """Which periods do the data fail to rule out?

    It assumes that the errors are symmetric, and that the signal is a sinusoid, or with harmonics=
    a sum of them; it warns if the orbit is plainly more eccentric than that. The model's linear
    terms and known planets are refitted linearly in each trial.
    """
    test = PeriodTest(
        name=call["test"],
        every_period=call["all"],
        amplitude=call["K"],
        longitude=call["lambda"],
        signals=call["signals"],
        coincidence=call["coincidence"],
    )
    result = period_set(call.fitted(), _settings(call), test, call.workers)
    return period_set_outcome(result, call["peaks"])


def _design(call: Call, extend: bool) -> Outcome:
    """Run a design that adds observations if `extend`, and otherwise scatters their times."""
    plan = DesignPlan(
        extend, call["max"], **call.pick("steps", "simulations", "share", "tolerance", "nights")
    )
    return design_outcome(design_observations(call.fitted(), _settings(call), plan, call.workers))


_DESIGN_OPTIONS = (
    replace(ONE_PERIOD, help="the suspected period; the highest peak's by default"),
    Option("simulations", whole(1, 10**6), "synthetic datasets at each step", 100),
    Option("steps", whole(1, 1000), "designs tried between no change and max=", 10),
    Option("share", _UP_TO_ONE, "of the simulations that must be identified", 1.0),
    Option(
        "tolerance", POSITIVE, "periods within this many days of the suspected one count as it", 0.1
    ),
    *_SET_OPTIONS,
)


@command(
    "design randomize",
    "design randomize pmin=5 simulations=5 steps=2",
    Option("max", POSITIVE, "the greatest scatter to try, in days", 0.3),
    *_DESIGN_OPTIONS,
    gaussian=True,
)
def randomize(call: Call) -> Outcome:
    """The least random scatter of the observing times that would leave one period in the set."""
    return _design(call, extend=False)


@command(
    "design extend",
    "design extend pmin=5 simulations=5 steps=2",
    Option("max", whole(1, 100_000), "the most observations to add", 200),
    Option("nights", whole(1, 100_000), "they fall on this many nights after the last one", 90),
    *_DESIGN_OPTIONS,
    gaussian=True,
)
def extend(call: Call) -> Outcome:
    """The fewest extra observations that would leave one period in the set."""
    return _design(call, extend=True)
