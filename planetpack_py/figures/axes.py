"""Labels and scales that several figures share."""

import re

import numpy as np

from planetpack_py.files.rich_text import Math, Rich, with_unit
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter

VELOCITY_LABEL = with_unit("RV", "m/s")
RESIDUAL_LABEL = Rich(Math(r"\mathrm{O} - \mathrm{C}"))
PERIOD_LABEL = "Period (d)"
RATIO_LABEL = "Likelihood ratio Z"


def _symbol(parameter: Parameter) -> Rich:
    """Return a parameter's symbol, with a planet's letter as a subscript or another owner after it.

    A regression coefficient is followed by its whole name, since its symbol does not say on what.
    """
    symbol = parameter.kind.symbol
    is_regression = parameter.kind.role is Role.LINEAR and symbol == "c"
    owner = parameter.name if is_regression else parameter.owner
    if re.fullmatch("[a-z]", owner) and re.fullmatch(r"\\?[A-Za-z]+", symbol):
        return Rich(Math(rf"{symbol}_\mathrm{{{owner}}}"))
    return Rich(Math(symbol), f" {owner}" if owner else "")


def parameter_label(parameter: Parameter, origin: float = 0.0) -> Rich:
    """Return the label, with its unit, of an axis that shows a parameter less `origin`."""
    offset = f" - {origin:.0f}" if origin else ""
    return with_unit(Rich(_symbol(parameter), offset), parameter.unit)


def time_axis(data: Data, time: np.ndarray | None = None) -> tuple[float, str]:
    """Return the days to subtract from the times on an axis, and that axis's label.

    Julian dates are counted from a multiple of 10,000 days. `time` is the data's by default.
    """
    first = float((data.time if time is None else time).min())
    if first <= 1e6:
        return 0.0, "Time (d)"
    origin = first // 10_000 * 10_000
    return origin, f"JD - {origin:.0f} (d)"


def calendar_origin(data: Data, origin: float) -> float | None:
    """Return a time axis's origin if it is a Julian date, so that years can be shown; else None."""
    return origin if origin and all(dataset.julian for dataset in data) else None
