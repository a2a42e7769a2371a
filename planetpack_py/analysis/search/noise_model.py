"""The one model of all that is not a planet: its parts, their priors, and its covariance."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.hypothesis import Hypothesis, Rotation
from planetpack_py.analysis.search.parts import Part, Source, linear_parts
from planetpack_py.analysis.search.priors import LogPrior
from planetpack_py.analysis.search.processes import PROCESSES, Processes
from planetpack_py.analysis.search.series import Series

LEVEL = Part(Source.LEVEL)
ROTATION_PERIOD = Part(Source.ROTATION_PERIOD)
_LARGEST_SIZE = 14.0  # its logarithm: over a thousand km/s, or thousands of years
_SAME_NIGHT = 0.5  # days
_INSTRUMENTAL = {
    Source.YEARLY: priors.YEARLY,
    Source.HALF_YEARLY: priors.HALF_YEARLY,
    Source.SEASONAL: priors.SEASONAL,
    Source.DAILY: priors.DAILY,
    Source.DRIFT: priors.DRIFT,
}
_SHARED = {Source.SHARED_SEASONAL: priors.SEASONAL, Source.SHARED_HALF_YEARLY: priors.HALF_YEARLY}


class _Term(NamedTuple):
    """A prior on a part's value, divided by powers of other parts' values."""

    prior: LogPrior
    relative_to: dict[Part, float] = {}  # noqa: RUF012


class NoiseModel:
    """The parts of one star's noise. A vector of `sizes` has the logarithm of each one's value.

    One object serves one thread.
    """

    def __init__(self, series: Series, of_instruments: bool = True) -> None:
        self.series = series
        linear = linear_parts(series, of_instruments)
        terms = self._terms(linear)
        self.parts = list(terms)
        self.place = {part: k for k, part in enumerate(terms)}
        # Each row of `relations` times the sizes is Student's t, with these three parameters.
        self.medians = np.log([term.prior.median for term in terms.values()])
        self.scales = np.log([term.prior.factor for term in terms.values()])
        self.freedoms = np.array([term.prior.freedom for term in terms.values()])
        self.relations = np.eye(len(terms))
        for row, term in zip(self.relations, terms.values(), strict=True):
            for other, power in term.relative_to.items():
                row[self.place[other]] = -power
        self.rows = np.vstack(list(linear.values()))  # (k, N) of all the linear parts
        self.row_parts = np.repeat(
            [self.place[x] for x in linear], [len(x) for x in linear.values()]
        )
        self.jitters = self.places_of(Source.JITTER)
        self.error_scales = self.places_of(Source.ERROR_SCALE)
        self._processes: dict[tuple[tuple[Source, ...], str], tuple[Processes, np.ndarray]] = {}

    def _terms(self, linear: Collection[Part]) -> dict[Part, _Term]:
        series = self.series
        # A median that follows an instrument's error bars follows their rescaling too.
        unit = series.metre_per_second
        errors = dict(zip(series.names, (series.median_errors / unit).tolist(), strict=True))
        levels = {
            x: math.hypot(priors.LEVEL.median, priors.LEVEL_PER_ERROR * errors[x]) for x in errors
        }
        following = {x: 1 - (priors.LEVEL.median / levels[x]) ** 2 for x in errors}
        best = min(errors, key=errors.__getitem__)
        of_best = {Part(Source.ERROR_SCALE, best): following[best]}
        of_level = {LEVEL: 1.0}
        terms = {LEVEL: _Term(priors.LEVEL._replace(median=levels[best] * unit), of_best)}
        for name in series.names:
            scale = Part(Source.ERROR_SCALE, name)
            poorer = {} if name == best else {scale: following[name]}
            jitter = _times(priors.JITTER, levels[name] / levels[best])
            terms[Part(Source.JITTER, name)] = _Term(jitter, of_level | poorer)
            terms[scale] = _Term(priors.ERROR_SCALE)
        # With one bin a night, the jitter is all the nightly noise that can be seen.
        if (np.diff(series.time) < _SAME_NIGHT).any():
            terms[Part(Source.NIGHTLY)] = _Term(priors.NIGHTLY, of_level)
        rotation = _times(priors.ROTATION, math.sqrt(priors.ROTATION_DAYS.median))
        terms |= {
            Part(Source.RED): _Term(priors.RED, of_level),
            Part(Source.RED_TIME): _Term(priors.RED_DAYS),
            Part(Source.CYCLE): _Term(
                _times(priors.CYCLE, math.sqrt(unit / priors.LEVEL.median)), {LEVEL: 0.5}
            ),
            Part(Source.CYCLE_TIME): _Term(priors.CYCLE_DAYS),
            ROTATION_PERIOD: _Term(priors.ROTATION_DAYS),
            Part(Source.ROTATION): _Term(rotation, {LEVEL: 1.0, ROTATION_PERIOD: -0.5}),
            Part(Source.SPOT_LIFETIME): _Term(priors.SPOT_TURNS, {ROTATION_PERIOD: 1.0}),
            Part(Source.SPOT_WIDTH): _Term(priors.SPOT_WIDTH),
        }
        for part in linear:
            if part.source is Source.SLOPE:
                terms[part] = _Term(_times(priors.SLOPE, unit))
            elif part.source is Source.CURVATURE:
                terms[part] = _Term(priors.CURVATURE, {Part(Source.SLOPE): 1.0})
            elif part.source in _INSTRUMENTAL:
                poorness = math.sqrt(max(1.0, errors[part.owner] / priors.GOOD_ERROR))
                rescaled = {Part(Source.ERROR_SCALE, part.owner): (1 - poorness**-2) / 2}
                terms[part] = _Term(_times(_INSTRUMENTAL[part.source], poorness * unit), rescaled)
            elif part.source in _SHARED:
                terms[part] = _Term(_times(_SHARED[part.source], unit))
            else:
                terms[part] = _Term(priors.INDICATOR, of_level)
        return terms

    def places_of(self, *sources: Source) -> np.ndarray:
        """Where the parts from these sources are in a vector of sizes."""
        return np.array([k for k, x in enumerate(self.parts) if x.source in sources], np.int64)

    def switchable(self, hypothesis: Hypothesis) -> list[Part]:
        """The correlated and the linear parts that are on in a hypothesis."""
        processes = [Part(x) for x in self._process_sources(bool(hypothesis.rotation.period))]
        linear = [self.parts[k] for k in np.unique(self.row_parts)]
        return [part for part in (*processes, *linear) if part not in hypothesis.absent]

    def typical(self, scatter: float) -> np.ndarray:
        """The sizes at their priors' medians, for a star whose values have this scatter in m/s.

        Error bars far above the scatter are scaled down, since believing them would hide all else.
        """
        errors = self.series.median_errors
        medians = self.medians.copy()
        medians[self.error_scales] = np.log(np.minimum(1, 2 * scatter / errors))
        relations = self.relations.copy()
        relations[self.place[LEVEL]] = np.eye(len(medians))[self.place[LEVEL]]
        medians[self.place[LEVEL]] = math.log(0.6 * scatter)
        return np.linalg.solve(relations, medians)

    def bounded(self, sizes: np.ndarray) -> np.ndarray:
        """The nearest sizes that the priors allow."""
        sizes = sizes.clip(-_LARGEST_SIZE, _LARGEST_SIZE)
        lifetime = self.place[Part(Source.SPOT_LIFETIME)]
        longest = sizes[self.place[ROTATION_PERIOD]] + math.log(priors.MOST_SPOT_TURNS)
        sizes[lifetime] = min(sizes[lifetime], longest)
        return sizes

    def log_prior(
        self, sizes: np.ndarray, rotation: Rotation
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log of the prior but for a constant, its gradient, and a positive curvature."""
        medians, scales = self.medians, self.scales
        if rotation.period:
            medians, scales = medians.copy(), scales.copy()
            medians[self.place[ROTATION_PERIOD]] = math.log(rotation.period.median)
            scales[self.place[ROTATION_PERIOD]] = math.log(rotation.period.factor)
        away = self.relations @ sizes - medians
        spread = self.freedoms * scales**2
        value = -((self.freedoms + 1) / 2 * np.log1p(away**2 / spread) + np.log(scales)).sum()
        precision = (self.freedoms + 1) / (spread + away**2)
        gradient = -(precision * away) @ self.relations
        curvature = self.relations.T * precision @ self.relations
        return float(value) + math.log(rotation.chance), gradient, curvature

    def white_parts(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's variance (N,) from its jitter, and from its rescaled error bar."""
        instrument = self.series.instrument
        jitter = np.exp(2 * sizes[self.jitters])[instrument]
        return jitter, np.exp(2 * sizes[self.error_scales])[instrument] * self.series.variance

    def _process_sources(self, rotating: bool) -> tuple[Source, ...]:
        return tuple(
            source
            for source in PROCESSES
            if Part(source) in self.place and (rotating or source is not Source.ROTATION)
        )

    def processes(self, rotation: Rotation) -> tuple[Processes, np.ndarray]:
        """The solver for a hypothesis on the rotation, and the places of its sizes."""
        key = self._process_sources(bool(rotation.period)), rotation.kernel
        if key not in self._processes:
            processes = Processes(self.series, *key)
            places = np.array([self.place[Part(source)] for source in processes.sources])
            self._processes[key] = processes, places
        return self._processes[key]


def _times(prior: LogPrior, factor: float) -> LogPrior:
    return prior._replace(median=prior.median * factor)
