"""The evidences of each count as a result, and the chance that each period holds a planet."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.statistics import quantile
from planetpack_py.analysis.periods.band import Band
from planetpack_py.model.model import Orbit
from planetpack_py.model.parameters.distributions import Prior

_STEPS_IN_A_WIDTH, _MOST_ROWS = 5, 2_000_000
_SIGNAL, _MOST_SIGNALS = 0.9, 20  # the highest false inclusion probability that is listed


@dataclass(frozen=True)
class EvidenceSettings:
    most: int = 3
    tolerance: float = 0.1  # in log10 Z
    pmin: float | None = None
    pmax: float | None = None
    minutes: float = 10.0  # of one core, by the estimate of the cost
    seed: int = 0


@dataclass(frozen=True)
class Count:
    """The model with this many more planets."""

    log10_evidence: float
    log10_error: float
    orbits: np.ndarray  # (draws, planets, 5) theirs: n, K, lambda, e and omega
    heights: np.ndarray  # (draws,) of the posterior


@dataclass(frozen=True)
class Signal:
    period: float
    fip: float
    amplitude: float
    orbit: Orbit  # the likeliest that was drawn


@dataclass(frozen=True)
class Evidence:
    settings: EvidenceSettings
    counts: list[Count]
    priors: Mapping[str, Prior]  # of the largest model
    added: list[str]  # its further planets
    band: Band
    epoch: float
    wandering: list[str]  # of the model's own planets, those whose labellings may count twice

    @cached_property
    def probability(self) -> np.ndarray:
        """Every count is as likely as any other beforehand."""
        logs = np.nan_to_num([x.log10_evidence for x in self.counts], nan=-np.inf)
        odds = 10 ** (logs - logs.max())
        return odds / odds.sum()

    @cached_property
    def frequency(self) -> np.ndarray:
        count = min(_STEPS_IN_A_WIDTH * self.band.width * self.band.span, _MOST_ROWS)
        return np.linspace(self.band.low, self.band.high, int(count) + 2)

    @cached_property
    def fip(self) -> np.ndarray:
        """The chance of no planet in the interval 1/T wide about each frequency: Hara et al. 2022.

        A count's share is never taken as less than one draw in its number.
        """
        fip, half = np.zeros(self.frequency.size), 0.5 / self.band.span
        for count, chance in zip(self.counts, self.probability, strict=True):
            found = np.sort(count.orbits[..., 0], axis=1) / (2 * np.pi)
            first, last = (np.searchsorted(self.frequency, found + x) for x in (-half, half))
            # Two planets in one interval count once.
            first[:, 1:] = np.maximum(first[:, 1:], last[:, :-1])
            edges = (np.bincount(x.ravel(), minlength=fip.size + 1) for x in (first, last))
            held = np.subtract(*edges).cumsum()[:-1]
            fip += chance * np.maximum(len(found) - held, 1) / len(found)
        return fip.clip(0, 1)

    def _signal(self, row: int) -> Signal:
        orbits, weights, heights = [], [], []
        for count, chance in zip(self.counts, self.probability, strict=True):
            inside = (
                np.abs(count.orbits[..., 0] / (2 * np.pi) - self.frequency[row]) * self.band.span
                <= 0.5
            )
            orbits.append(count.orbits[inside])
            weights.append(np.full(len(orbits[-1]), chance / len(inside)))
            heights.append(count.heights[np.nonzero(inside)[0]])
        likeliest = int(np.argmax([x.sum() for x in weights]))
        n, amplitude, longitude, e, omega = orbits[likeliest][heights[likeliest].argmax()].tolist()
        drawn, weight = np.concatenate(orbits), np.concatenate(weights)
        motion, size = (float(quantile(drawn[:, k], weight, 0.5)) for k in (0, 1))
        orbit = Orbit(
            2 * math.pi / n,
            amplitude,
            e,
            math.degrees(omega) % 360,
            math.degrees(longitude) % 360,
            self.epoch,
        )
        return Signal(2 * math.pi / motion, float(self.fip[row]), size, orbit)

    @cached_property
    def signals(self) -> list[Signal]:
        """Intervals that do not overlap, the surest first."""
        rows: list[int] = []
        for row in np.argsort(self.fip, kind="stable")[
            : np.count_nonzero(self.fip < _SIGNAL)
        ].tolist():
            apart = (np.abs(self.frequency[rows] - self.frequency[row]) * self.band.span > 1).all()
            if (
                apart
                and len(rows) < _MOST_SIGNALS
                and self.fip[row] == self.fip[max(row - 1, 0) : row + 2].min()
            ):
                rows.append(row)
        return list(map(self._signal, rows))

    @property
    def warnings(self) -> list[str]:
        found, most = [], self.settings.most
        rough = [
            f"{k} ({x.log10_error:.2g})"
            for k, x in enumerate(self.counts)
            if not x.log10_error <= self.settings.tolerance
        ]
        if rough:
            found.append(
                f"the error did not reach tolerance={self.settings.tolerance:g} for the counts "
                f"{', '.join(rough)}; raise minutes="
            )
        if most and self.probability.argmax() == most:
            found.append(
                "the highest count is the likeliest, so there may be more planets; "
                f"use max={most + 1}"
            )
        if self.wandering:
            found.append(
                f"{', '.join(self.wandering)} is not held to one peak and has priors of its own, "
                "so the evidence may be too high by 0.3 or so; remove it, and raise max="
            )
        return found
