"""The reader of a list of times at which to simulate observations."""

import math
import re

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.text import read_text

MOST_TIMES = 100_000  # in one file
_TIME_NAME = re.compile(r"time|jd|date|epoch|^t$")
_ERROR_NAME = re.compile(r"err|sig|unc|^e_")
_TWO_INTEGERS = re.compile(r"\d+,\d+")


def _cells(line: str) -> list[str]:
    """Cut a line into cells. Between semicolons or tabs, a comma is a decimal mark."""
    line = line.partition("#")[0].strip(" \t\r;,")
    if ";" in line or "\t" in line:
        return [x.strip('" ').replace(",", ".") for x in re.split("[;\t]+", line)]
    if '"' in line:
        return [x.strip('" ') for x in re.findall(r'"[^"]*"|[^,\s]+', line)]
    return re.split(r"\s*,\s*|\s+", line) if line else []


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _named(pattern: re.Pattern[str], names: list[str]) -> int | None:
    """Return the index of the first name that matches, if any."""
    return next((k for k, name in enumerate(names) if pattern.search(name.lower())), None)


def _time_and_error(row: list[float], names: list[str]) -> tuple[float, float | None]:
    """Return a row's time, and its error if there is a column for one. A missing cell is NaN."""
    time_index = _named(_TIME_NAME, names) or 0
    error_index = _named(_ERROR_NAME, names)
    if error_index is None and len(row) > 1:
        error_index = min(len(row) - 1, 2)
    padded = row + [math.nan] * len(names)
    return padded[time_index], None if error_index is None else padded[error_index]


def read_planned_times(path: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a file's times in days, and their errors in m/s if it has any.

    Each line is a time; a time and an error; or a time, a velocity, an error and anything. A header
    may put them in another order.
    """
    times: list[float] = []
    errors: list[float] = []
    names: list[str] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = _cells(line)
        if not cells:
            continue
        row = [*map(_number, cells)]
        if not (times or names) and all(map(math.isnan, row)):
            names = cells
            continue
        if len(names) != 2 and _TWO_INTEGERS.fullmatch(line.strip()):
            raise PlanetPackError(
                f"{path}: line {number}: {line.strip()[:40]} may be one number or two; use a "
                "decimal point, or a space"
            )
        time, error = _time_and_error(row, names)
        if not math.isfinite(time) or not (error is None or 0 < error < math.inf):
            raise PlanetPackError(
                f"{path}: line {number} is not a time, with perhaps an error above 0; correct or "
                "remove it"
            )
        times.append(time)
        if error is not None:
            errors.append(error)
        if len(errors) not in (0, len(times)):
            raise PlanetPackError(
                f"{path}: line {number}: only some times have errors; give all or none"
            )
        if len(times) > MOST_TIMES:
            raise PlanetPackError(f"{path} has over {MOST_TIMES:,} times; give fewer")
    if not times:
        raise PlanetPackError(f"{path} has no times; give one on each line")
    return np.array(times), np.array(errors) if errors else None
