"""The parts of the noise model, and the linear terms of those that are sums of known functions."""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.series import Series
from planetpack_py.model.data.smoothing import smoothed

YEAR = 365.25  # days
SIDEREAL_DAY = 0.99726957


class Source(Enum):
    """Where a part of the noise comes from. The values are the words that reports use."""

    LEVEL = "the level of activity"
    JITTER = "the jitter of {}"
    ERROR_SCALE = "wrong error bars of {}"
    NIGHTLY = "noise that a night's points share"
    RED = "red noise"
    RED_TIME = "the red noise's time scale"
    CYCLE = "a magnetic cycle"
    CYCLE_TIME = "the cycle's time scale"
    ROTATION = "the star's rotation"
    ROTATION_PERIOD = "the rotation period"
    SPOT_LIFETIME = "the spots' lifetime"
    SPOT_WIDTH = "the spots' width"
    INDICATOR = "activity that {} traces"
    SLOW_INDICATOR = "a magnetic cycle that {} traces"
    YEARLY = "a yearly error of {}"
    HALF_YEARLY = "a half-yearly error of {}"
    SEASONAL = "a changing yearly error of {}"
    SHARED_SEASONAL = "a changing yearly error of all the instruments"
    SHARED_HALF_YEARLY = "a changing half-yearly error of all the instruments"
    DAILY = "a daily error of {}"
    DRIFT = "a drift of {}"
    SLOPE = "a linear trend"
    CURVATURE = "a curved trend"


class Part(NamedTuple):
    """One amplitude or time scale of the noise model."""

    source: Source
    owner: str = ""  # its instrument, or its indicator's column

    def __str__(self) -> str:
        return self.source.value.format(self.owner)


def _sinusoid(time: np.ndarray, period: float) -> np.ndarray:
    angle = 2 * np.pi * time / period
    return np.array([np.cos(angle), np.sin(angle)])


def _bumps(time: np.ndarray, spacing: float) -> np.ndarray:
    """Overlapping Gaussians, whose sum with normal weights is a smooth process of variance 1."""
    centres = np.linspace(time[0], time[-1], round((time[-1] - time[0]) / spacing) + 2)
    rows = np.exp(-(((time - centres[:, None]) / spacing) ** 2))
    return rows / np.linalg.norm(rows, axis=0)


def _seasonal(time: np.ndarray, period: float = YEAR) -> np.ndarray:
    """A sinusoid whose two amplitudes change slowly."""
    seasons = _bumps(time, priors.SEASONAL_DAYS * period / YEAR)
    return np.vstack([seasons * wave for wave in _sinusoid(time, period)])


def _instrumental(series: Series) -> Iterator[tuple[Part, np.ndarray]]:
    if len(series.names) > 1:
        yield Part(Source.SHARED_SEASONAL), _seasonal(series.time)
    yield Part(Source.SHARED_HALF_YEARLY), _seasonal(series.time, YEAR / 2)
    for name, own in zip(series.names, series.members, strict=True):
        time = series.time[own]
        terms = {
            Source.YEARLY: _sinusoid(time, YEAR),
            Source.HALF_YEARLY: _sinusoid(time, YEAR / 2),
            Source.SEASONAL: _seasonal(time),
            Source.DAILY: np.vstack((_sinusoid(time, 1.0), _sinusoid(time, SIDEREAL_DAY))),
            Source.DRIFT: _bumps(time, priors.DRIFT_DAYS),
        }
        for source, rows in terms.items():
            whole = np.zeros((len(rows), series.count))
            whole[:, own] = rows
            yield Part(source, name), whole


def _of_indicators(series: Series) -> Iterator[tuple[Part, np.ndarray]]:
    """Each instrument has its own slopes, since each measures an indicator in its own way."""
    for column, values in series.indicators.items():
        having = [own for own in series.members if np.isfinite(values[own]).any()]
        plain, slow = np.zeros((2, len(having), series.count))
        for k, own in enumerate(having):
            slow[k, own] = smoothed(series.time[own], values[own], priors.SMOOTHING_DAYS)
            plain[k, own] = np.where(np.isfinite(values[own]), values[own], slow[k, own])
        yield Part(Source.INDICATOR, column), plain
        yield Part(Source.SLOW_INDICATOR, column), slow


def linear_parts(series: Series, of_instruments: bool = True) -> dict[Part, np.ndarray]:
    """Rows (k, N) for each linear part. Each row's coefficient is normal, of the part's size."""
    across = 2 * (series.time - series.time[0]) / series.span - 1
    parts = {Part(Source.SLOPE): across[None], Part(Source.CURVATURE): across[None] ** 2}
    parts |= _of_indicators(series)
    if of_instruments:
        parts |= _instrumental(series)
    return parts
