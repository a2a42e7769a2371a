"""A list of times at which to simulate."""

import math
import re

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.text import read_text

MOST_TIMES = 100_000
_TIME, _ERROR = re.compile(r"time|jd|date|epoch|^t$"), re.compile(r"err|sig|unc|^e_")
_TWO_INTEGERS = re.compile(r"\d+,\d+")


def _cells(line: str) -> list[str]:
    """Between semicolons or tabs, a comma is a decimal mark."""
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
    return next((k for k, name in enumerate(names) if pattern.search(name.lower())), None)


def read_planned_times(path: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Each line is a time; a time and an error; or a time, a velocity, an error and anything.

    A header may put them in another order.
    """
    times, errors, names = list[float](), list[float](), list[str]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (cells := _cells(line)):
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
        columns = _named(_TIME, names) or 0, _named(_ERROR, names)
        if columns[1] is None and len(row) > 1:
            columns = columns[0], min(len(row) - 1, 2)
        time, error = (None if k is None else row[k] if k < len(row) else math.nan for k in columns)
        if time is None or not math.isfinite(time) or not (error is None or 0 < error < math.inf):
            raise PlanetPackError(
                f"{path}: line {number} is not a time, with perhaps an error above 0; correct or "
                "remove it"
            )
        times.append(time)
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
