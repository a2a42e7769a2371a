"""Labels and scales that several figures share."""

import numpy as np

from planetpack_py.model.data import Data

VELOCITY_LABEL, RESIDUAL_LABEL = "Radial velocity (m/s)", "Residual (m/s)"
PERIOD_LABEL, RATIO_LABEL = "Period (d)", "Likelihood ratio Z"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def time_axis(data: Data, time: np.ndarray | None = None) -> tuple[float, str]:
    """What to take off the times, and the axis's label."""
    first = float((data.time if time is None else time).min())
    origin = first // 10_000 * 10_000 if first > 1e6 else 0.0
    return origin, f"JD - {origin:.0f} (d)" if origin else "Time (d)"
