"""Labels and scales that several figures share."""

import re

import numpy as np

from planetpack_py.files.rich_text import Math, Rich, with_unit
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import Parameter

VELOCITY_LABEL, RESIDUAL_LABEL = with_unit("RV", "m/s"), Rich(Math(r"\mathrm{O} - \mathrm{C}"))
PERIOD_LABEL, RATIO_LABEL = "Period (d)", "Likelihood ratio Z"


def symbol_of(parameter: Parameter) -> Rich:
    """With its owner, if it has one. A regression's symbol does not say on what."""
    kind = parameter.kind
    named = kind.role is Role.LINEAR and kind.symbol == "c"
    owner = parameter.name if named else parameter.owner
    if not (re.fullmatch("[a-z]", owner) and re.fullmatch(r"\\?[A-Za-z]+", kind.symbol)):
        return Rich(Math(kind.symbol), f" {owner}" if owner else "")
    return Rich(Math(rf"{kind.symbol}_\mathrm{{{owner}}}"))


def parameter_label(parameter: Parameter, origin: float = 0.0) -> Rich:
    """Of an axis that is counted from `origin`."""
    return with_unit(
        Rich(symbol_of(parameter), f" - {origin:.0f}" if origin else ""), parameter.unit
    )


def time_axis(data: Data, time: np.ndarray | None = None) -> tuple[float, str]:
    """What to take off the times, and the axis's label."""
    first = float((data.time if time is None else time).min())
    origin = first // 10_000 * 10_000 if first > 1e6 else 0.0
    return origin, f"JD - {origin:.0f} (d)" if origin else "Time (d)"


def calendar_origin(data: Data, origin: float) -> float | None:
    return origin if origin and all(one.julian for one in data) else None
