"""Confidence regions and model tests.

`interval` and `contour` profile the likelihood over parameters, and `compare` tests one kept model
against another.
"""

from functools import partial

import numpy as np

from planetpack_py.analysis.inference.comparison import compare
from planetpack_py.analysis.inference.contour import MOST_GRID_NODES, contour
from planetpack_py.analysis.inference.interval import interval
from planetpack_py.analysis.inference.profile import (
    rough_level_warning,
    student_approximation_warning,
)
from planetpack_py.errors import PlanetPackError
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    EVERY_KIND,
    FRACTION,
    NUMBER,
    OUT,
    PARAMETER,
    Argument,
    Option,
    command,
    number,
    whole,
)
from planetpack_py.shell.options import BAND_LIMITS, EMAX_OPTION, TWO_MODELS, band_of
from planetpack_py.shell.reports.inference import (
    comparison_outcome,
    contour_outcome,
    interval_outcome,
)
from planetpack_py.shell.result import Outcome


@command(
    "interval",
    "interval b.e b.K level=0.95",
    Argument("NAME", PARAMETER, "any parameter", many=True),
    Option(
        "level",
        number("from 0.01 to 0.9999999", lambda x: 0.01 <= x <= 0.9999999),
        "the confidence level",
        0.6827,
    ),
    OUT,
    takes=EVERY_KIND,
)
def profile_intervals(call: Call) -> Outcome:
    """Profile-likelihood intervals, which unlike errors need not be symmetric.

    An open end is null in JSON. An angle's interval that crosses 0/360 has an end outside that
    range.
    """
    fit = call.fitted()
    level = call["level"]
    names = fit.estimate(call["NAME"])
    call.warnings += rough_level_warning(fit, names) + student_approximation_warning(fit)
    intervals = call.workers.together([partial(interval, fit, x, level) for x in names], "interval")
    return interval_outcome(fit, dict(zip(names, intervals, strict=True)), level)


def _axis(word: str) -> tuple[str, np.ndarray]:
    """Read NAME=LO:HI:N as a parameter's name and its N evenly spaced values."""
    name, _, text = word.rpartition("=")
    if not name or text.count(":") != 2:
        raise PlanetPackError(
            f"cannot read '{word[:60]}'; write NAME=LO:HI:N, such as b.e=0:0.5:30"
        )
    low_text, high_text, count_text = text.split(":")
    low = Option("LO", NUMBER, "").read(low_text)
    high = Option("HI", NUMBER, "").read(high_text)
    count = Option("N", whole(2, MOST_GRID_NODES), "").read(count_text)
    if low >= high:
        raise PlanetPackError(f"the range of {name} is empty; make LO less than HI")
    return name, np.linspace(low, high, count)


@command(
    "contour",
    "contour b.e=0.75:0.85:15 b.K=35:50:15 out=contour.dat",
    Argument(
        "NAME=LO:HI:N",
        PARAMETER,
        "any number of parameters of any kind, each with N values",
        many=True,
    ),
    OUT,
    assignments=True,
    takes=EVERY_KIND,
)
def profile_contour(call: Call) -> Outcome:
    """A confidence region: at each node of a grid, the rest of the model is refitted.

    `probability` is the confidence level of the contour through the node. A node whose fit failed
    is nan. With over two parameters, `plot contour` shows each pair at the best node of the rest.
    """
    axes = dict(map(_axis, call["NAME=LO:HI:N"]))
    if len(axes) != len(call["NAME=LO:HI:N"]):
        raise PlanetPackError("a parameter is given twice; give each axis once")
    fit = call.fitted()
    call.warnings += student_approximation_warning(fit)
    return contour_outcome(fit, contour(fit, axes, call.workers))


@command(
    "compare",
    "compare one two",
    *TWO_MODELS,
    Option("alpha", FRACTION, "the p-value below which a model is preferred", 0.05),
    EMAX_OPTION,
    *BAND_LIMITS,
    takes=EVERY_KIND,
)
def compare_models(call: Call) -> Outcome:
    """Test two kept models: by likelihood ratio if one contains the other, else by Vuong's test.

    Where the larger one adds a planet, the p-value is the periodogram's FAP for the band and emax
    given. In JSON, `preferred` is the simpler model if the larger is not significantly better; for
    Vuong's test it is the better fit, and `significant` says whether that means anything.
    """
    names = call["A"], call["B"]
    fits = [call.kept_fit(name) for name in names]
    band = band_of(call) if fits[0].data.span > 0.5 else None
    return comparison_outcome(compare(fits[0], fits[1], band), names, fits, call["alpha"])
