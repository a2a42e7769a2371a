"""Checks that the datasets' times can be used together."""

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data, Dataset


def _likely_zero(one: Dataset, other: Dataset) -> float:
    """The round number, or the mission's zero, that brings one's times nearest the other's."""
    gap = float(np.median(other.time) - np.median(one.time))
    return (
        round(gap, -4)
        if abs(gap - round(gap, -4)) < 4000 or not other.julian
        else min((2454833, 2457000), key=lambda x: abs(x - gap))
    )


def check_zero_points(data: Data) -> list[str]:
    """Refuse times on different scales. Returns a warning where that cannot be told."""
    unknown_zero = [dataset for dataset in data if not dataset.julian]
    for one in unknown_zero:
        for other in data:
            gap = max(one.time[0] - other.time[-1], other.time[0] - one.time[-1])
            if gap > 10_000:
                raise PlanetPackError(
                    f"{one.name} has times near {one.time[0]:.0f} with an unknown zero point, and "
                    f"{other.name} near {other.time[0]:.0f}; "
                    f"load {one.name} with its zero point, "
                    f"perhaps time_offset={_likely_zero(one, other):.0f}"
                )
    if len({dataset.source for dataset in unknown_zero}) > 1:
        return [
            "several files have an unknown time zero point, taken to be the same; "
            "time_offset= sets it"
        ]
    return []
