"""A list of times at which to simulate."""

import math
import re

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.text import read_text

MOST_TIMES = 100_000


def _numbers(cells: list[str]) -> list[float]:
    found = []
    for cell in cells:
        try:
            found.append(float(cell))
        except ValueError:
            found.append(math.nan)
    return found


def read_planned_times(path: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Each line is a time; a time and an error; or a time, a velocity, an error and anything."""
    times, errors, headed = list[float](), list[float](), False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        row = _numbers(re.split(r"[\s,;]+", line.partition("#")[0].strip(), maxsplit=3)[:3])
        if not line.partition("#")[0].strip():
            continue
        if not (times or headed) and math.isnan(row[0]):
            headed = True
            continue
        error = row[-1] if len(row) > 1 else None
        if not math.isfinite(row[0]) or not (error is None or 0 < error < math.inf):
            raise PlanetPackError(
                f"{path}: line {number} is not a time, with perhaps an error above 0; correct or "
                "remove it"
            )
        times.append(row[0])
        errors += [] if error is None else [error]
        if len(errors) not in (0, len(times)):
            raise PlanetPackError(
                f"{path}: line {number}: only some times have errors; give all or none"
            )
        if len(times) > MOST_TIMES:
            raise PlanetPackError(f"{path} has over {MOST_TIMES:,} times; give fewer")
    if not times:
        raise PlanetPackError(f"{path} has no times; give one on each line")
    return np.array(times), np.array(errors) if errors else None
