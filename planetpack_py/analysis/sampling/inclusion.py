"""The result of `evidence`: each number of planets' evidence, and false inclusion probabilities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planetpack_py.analysis.draws import WeightedDraws
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.sampling.beyond_prior import OutsidePeak
from planetpack_py.model.model import Orbit
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.parameters.slots import OrbitSlots

_STEPS_IN_A_WIDTH = 5  # frequencies of the grid in each 1/T, where T is the data's span
_MOST_ROWS = 2_000_000  # the most frequencies in that grid
_HIGHEST_LISTED_FIP = 0.9  # a signal with a higher false inclusion probability is not listed
_MOST_SIGNALS = 20  # the most that are listed
_ELEMENT = OrbitSlots.starting_at(0)  # the last axis of `Count.orbits`


@dataclass(frozen=True)
class EvidenceSettings:
    """The options of `evidence`."""

    most: int = 3  # the most planets to add to the model's own
    tolerance: float = 0.1  # the error that is wanted in log10 Z
    pmin: float | None = None  # the shortest period of an added planet, in days
    pmax: float | None = None  # the longest
    minutes: float = 10.0  # of one core: see execution.budget
    seed: int = 0


@dataclass(frozen=True)
class Count:
    """The evidence and the posterior of the model with one number of added planets."""

    log10_evidence: float
    log10_error: float
    orbits: np.ndarray  # (draws, added planets, 5) n, K, lambda, e and omega, as in theta
    log_posteriors: np.ndarray  # (draws,) in the chains' coordinates, but for a constant


@dataclass(frozen=True)
class Signal:
    """An interval of frequency, 1/T wide, that may hold a planet."""

    period: float  # the posterior median within the interval, in days
    fip: float  # the false inclusion probability: the chance that it holds none
    amplitude: float  # the posterior median of K, in m/s
    orbit: Orbit  # the likeliest that was drawn


@dataclass(frozen=True)
class Evidence:
    """The evidence for each number of added planets, and what follows from them together."""

    settings: EvidenceSettings
    counts: list[Count]  # for 0, 1, 2... added planets
    priors: Mapping[str, Prior]  # of the largest model
    added: list[str]  # the names of its added planets
    band: Band  # the frequencies that they may have
    epoch: float  # of the orbits' longitudes, in days
    wandering: list[str]  # of the model's own planets, those whose labellings may count twice
    outside: OutsidePeak | None = None  # a signal at a period that the added planets may not have
    interrupted: bool = False  # whether Ctrl-C ended it before the last count

    @cached_property
    def probability(self) -> np.ndarray:
        """The posterior probability of each count, if all are equally likely beforehand."""
        logs = np.nan_to_num([x.log10_evidence for x in self.counts], nan=-np.inf)
        odds = 10 ** (logs - logs.max())
        return odds / odds.sum()

    @cached_property
    def frequency(self) -> np.ndarray:
        """The grid of frequencies at which `fip` is given, in cycles a day."""
        count = min(_STEPS_IN_A_WIDTH * self.band.width * self.band.span, _MOST_ROWS)
        return np.linspace(self.band.low, self.band.high, int(count) + 2)

    @cached_property
    def fip(self) -> np.ndarray:
        """The false inclusion probability at each frequency: Hara et al. 2022.

        It is the chance of no added planet in the interval 1/T wide about that frequency. A count's
        share is never taken as less than one draw in its number.
        """
        fip = np.zeros(self.frequency.size)
        half_width = 0.5 / self.band.span
        for count, chance in zip(self.counts, self.probability, strict=True):
            drawn = np.sort(count.orbits[..., _ELEMENT.mean_motion], axis=1) / (2 * np.pi)
            first, last = (
                np.searchsorted(self.frequency, drawn + x) for x in (-half_width, half_width)
            )
            # Two planets in one interval count once.
            first[:, 1:] = np.maximum(first[:, 1:], last[:, :-1])
            edges = (np.bincount(x.ravel(), minlength=fip.size + 1) for x in (first, last))
            occupied = np.subtract(*edges).cumsum()[:-1]
            fip += chance * np.maximum(len(drawn) - occupied, 1) / len(drawn)
        return fip.clip(0, 1)

    def _signal(self, row: int) -> Signal:
        """Summarise the draws that lie in the interval about the frequency of this index."""
        orbits = []
        weights = []
        log_posteriors = []
        for count, chance in zip(self.counts, self.probability, strict=True):
            drawn_frequency = count.orbits[..., _ELEMENT.mean_motion] / (2 * np.pi)
            inside = np.abs(drawn_frequency - self.frequency[row]) * self.band.span <= 0.5
            orbits.append(count.orbits[inside])
            weights.append(np.full(len(orbits[-1]), chance / len(inside)))
            log_posteriors.append(count.log_posteriors[np.nonzero(inside)[0]])
        likeliest = int(np.argmax([x.sum() for x in weights]))
        n, amplitude, longitude, e, omega = orbits[likeliest][
            log_posteriors[likeliest].argmax()
        ].tolist()
        drawn = np.concatenate(orbits)
        weight = np.concatenate(weights)
        median_motion = float(WeightedDraws(drawn[:, _ELEMENT.mean_motion], weight).quantile(0.5))
        median_amplitude = float(WeightedDraws(drawn[:, _ELEMENT.amplitude], weight).quantile(0.5))
        orbit = Orbit(
            period=2 * math.pi / n,
            amplitude=amplitude,
            eccentricity=e,
            omega=math.degrees(omega) % 360,
            longitude=math.degrees(longitude) % 360,
            epoch=self.epoch,
        )
        return Signal(2 * math.pi / median_motion, float(self.fip[row]), median_amplitude, orbit)

    @cached_property
    def signals(self) -> list[Signal]:
        """The local minima of `fip` whose intervals do not overlap, the lowest first."""
        rows: list[int] = []
        listed = np.count_nonzero(self.fip < _HIGHEST_LISTED_FIP)
        for row in np.argsort(self.fip, kind="stable")[:listed].tolist():
            apart = (np.abs(self.frequency[rows] - self.frequency[row]) * self.band.span > 1).all()
            is_minimum = self.fip[row] == self.fip[max(row - 1, 0) : row + 2].min()
            if apart and is_minimum and len(rows) < _MOST_SIGNALS:
                rows.append(row)
        return list(map(self._signal, rows))

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, each with its remedy."""
        warnings = []
        most = len(self.counts) - 1
        if self.outside:
            advice = f"prior *.P={self.outside.wider_prior}; evidence max={self.settings.most}"
            warnings.append(f"{self.outside}; use: {advice}")
        if self.interrupted and most < self.settings.most:
            warnings.append(
                f"it was interrupted, so the probabilities allow for no count above {most}"
            )
        rough = [
            f"{k} ({x.log10_error:.2g})"
            for k, x in enumerate(self.counts)
            if not x.log10_error <= self.settings.tolerance
        ]
        if rough:
            warnings.append(
                f"the error did not reach tolerance={self.settings.tolerance:g} for the counts "
                f"{', '.join(rough)}; raise minutes="
            )
        if most and self.probability.argmax() == most and not self.interrupted:
            warnings.append(
                "the highest count is the likeliest, so there may be more planets; "
                f"use max={most + 1}"
            )
        if self.wandering:
            warnings.append(
                f"{', '.join(self.wandering)} is not held to one peak and has priors of its own, "
                "so the evidence may be too high by 0.3 or so; remove it, and raise max="
            )
        return warnings
