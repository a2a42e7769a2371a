"""Starting values for a Gaussian process: above all the rotation period, among its harmonics and
aliases.

The likelihood is scanned over the kernel's shapes, with each quantity alone, since it is not yet
known how they go together. Fits then climb from the best shapes, and from their harmonics.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import CRUDE, Maximum, maximise
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import driver
from planetpack_py.kernels.noise.covariance import SLOPE, VARIANCE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.constraining import adopting
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process, Slot
from planetpack_py.model.packing.layout import Layout

_SHORTEST, _LONGEST = 0.4, 300.0  # days of rotation
_TURNS = (1.0, 3.0, 9.0)  # that spots may last
_STEP = 0.15  # in ln P, over the turns: about a peak's half-width
_SHARES = (0.95, 0.6)  # of the unexplained variance, that the process may have
_LEAST_EXCESS = 0.3  # of a variance: a process starts with this much, if the errors leave it none
_HILLS, _FINALISTS = 6, 4
_SAME_PERIOD = 0.07  # in ln P
_HARMONICS = (2.0, 0.5, 3.0)
# A daily alias is as wide in frequency as the true peak, so under a prior that is even in ln P it
# has some twenty times less of it. A period under two days must win by that much in ln L~.
_DAILY, _ALIAS_PENALTY = 2.0, 3.0
_RIVAL = 3.0  # in ln L~: the data do not choose between periods that are closer
_HOPELESS = 12.0  # in ln L~: what another kernel of the same parameters does not make up


class _Starts:
    """Trial values of theta for one process, and climbs from them."""

    def __init__(self, layout: Layout, process: Process, workers: Workers) -> None:
        self.layout, self._process, self._workers = layout, process, workers
        model, self._amplitudes = layout.model, process.amplitudes(layout.data)
        self._open = {
            x.name: layout.parameters[x.name].slots[0]
            for x in process.slots(layout.data)
            if x.name not in {*model.fixed, *model.given_starts}
        }
        self._quantities = list(dict.fromkeys(x.indicator for x in layout.data))
        theta = layout.theta.copy()
        theta[[self._open[x.name] for x in self._amplitudes if x.name in self._open]] = 0
        easy = layout.free_in(layout.slots.linear, layout.slots.white)
        white = maximise(
            layout, workers, layout.problem._replace(free=easy), theta, 20, 100 * CRUDE
        )
        self._white = white.theta
        squares = layout.points.unpack(white.work.noise.residual) ** 2
        self._excess = {}
        for one in layout.data:
            total, quoted = (
                float(squares[layout.data.part(one.name)].mean()),
                float(np.median(one.error)) ** 2,
            )
            self._excess[one.name] = max(total - quoted, _LEAST_EXCESS * max(total, quoted))

    def _heights(self, thetas: np.ndarray) -> np.ndarray:
        out = np.empty(len(thetas))
        for part in self._workers.slices("rotation", out.size):
            self._workers.launch(
                driver.likelihoods_share, self.layout.problem, thetas[part], out[part]
            )
        return np.nan_to_num(out, nan=-np.inf)

    def _own(self, quantity: str) -> Iterator[tuple[Slot, int, float]]:
        """A quantity's open amplitudes, with their places and the variance there is to explain."""
        data = self.layout.data
        for x in self._amplitudes:
            if x.name in self._open and data[x.datasets[0]].indicator == quantity:
                sizes = [len(data[name]) for name in x.datasets]
                yield (
                    x,
                    self._open[x.name],
                    float(np.average([self._excess[name] for name in x.datasets], weights=sizes)),
                )

    def _loaded(
        self, thetas: np.ndarray, quantity: str, share: float, phase: complex = 1
    ) -> np.ndarray:
        """With this share of a quantity's variance in G, or at other phases partly in G'."""
        layout, thetas = self.layout, thetas.copy()
        for one, slot, excess in self._own(quantity):
            size = math.sqrt(share * excess)
            if one.use == SLOPE:
                thetas[:, slot] = (
                    [size * phase.imag * self._time_scale(x) / (3 * math.pi / 2) for x in thetas]
                    if phase.imag
                    else 0
                )
            else:
                thetas[:, slot] = size**2 if one.use == VARIANCE else size * phase.real
            for name in one.datasets:
                white, quoted = (
                    layout.slots.white_of(name),
                    float(layout.model.noise[name] == "multiplicative"),
                )
                if white in layout.free and self._white[white] > quoted:
                    thetas[:, white] = quoted + (1 - share) * (self._white[white] - quoted)
        return thetas

    def _values(self, theta: np.ndarray) -> dict[str, float]:
        names = [x.name for x in self._process.shape()]
        return dict(
            zip(
                names, self.layout.quantities(names, theta[None], {})[0, :, 0].tolist(), strict=True
            )
        )

    def _time_scale(self, theta: np.ndarray) -> float:
        return self._process.time_scale(self._values(theta))

    def period(self, theta: np.ndarray) -> float:
        assert self._process.period
        return math.exp(theta[self.layout.parameters[self._process.period].slots[0]])

    def _shaped(self, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        thetas = np.tile(self._white, (count, 1))
        for x in self._process.shape():
            if x.hyperparameter and x.name in self._open.keys() & columns.keys():
                values = columns[x.name]
                thetas[:, self._open[x.name]] = (
                    np.log(values) if x.hyperparameter.logarithmic else values
                )
        return thetas.clip(
            *self.layout.limits[:2],
            where=np.isin(np.arange(self._white.size), self.layout.free),
            out=thetas,
        )

    def spotted(self, periods: np.ndarray, turns: float) -> np.ndarray:
        columns = {
            x.name: np.array(
                [x.hyperparameter.for_spots(period, turns) for period in periods.tolist()]
            )
            for x in self._process.shape()
            if x.hyperparameter and x.hyperparameter.for_spots
        }
        return self._shaped(columns, periods.size)

    def _scanned(self, shapes: np.ndarray) -> np.ndarray:
        return sum(
            (
                np.max([self._heights(self._loaded(shapes, x, share)) for share in _SHARES], axis=0)
                for x in self._quantities
            ),
            np.zeros(len(shapes)),
        )

    @property
    def searches_period(self) -> bool:
        return self._process.period in self._open

    def shapes(self) -> list[np.ndarray]:
        """Those that are worth a climb."""
        span = self.layout.data.span
        if not self._process.period:
            guesses = {
                x.name: x.hyperparameter.guesses(span)
                for x in self._process.shape()
                if x.hyperparameter and x.name in self._open
            }
            rows = np.array(list(product(*guesses.values())))
            shapes = self._shaped(dict(zip(guesses, rows.T, strict=True)), len(rows))
            return list(shapes[np.argsort(-self._scanned(shapes))[:_FINALISTS]])
        if not self.searches_period:
            given = np.array([self.period(self._white)])
            return list(np.unique([self.spotted(given, turns)[0] for turns in _TURNS], axis=0))
        hills, longest = [], float(np.clip(span / 2, 4 * _SHORTEST, _LONGEST))
        for turns in _TURNS:
            periods = np.exp(np.arange(math.log(_SHORTEST), math.log(longest), _STEP / turns))
            shapes = self.spotted(periods, turns)
            height = self._scanned(shapes) - _ALIAS_PENALTY * (periods < _DAILY)
            hills += [(height[k], shapes[k]) for k in local_maxima(height)[:_HILLS]]
        return self.distinct([shape for _, shape in sorted(hills, key=lambda x: -x[0])])[:_HILLS]

    def distinct(self, thetas: list[np.ndarray]) -> list[np.ndarray]:
        kept: list[np.ndarray] = []
        for theta in thetas:
            if all(abs(math.log(self.period(theta) / self.period(x))) > _SAME_PERIOD for x in kept):
                kept.append(theta)
        return kept

    def completed(self, shape: np.ndarray) -> np.ndarray:
        """With each quantity in turn at the share and the phase that suit those before it."""
        theta = shape
        for count, quantity in enumerate(reversed(self._quantities)):
            phases = np.exp(0.25j * np.pi * np.arange(8 if count else 1)).tolist()
            trials = np.concatenate(
                [self._loaded(theta[None], quantity, *x) for x in product(_SHARES, phases)]
            )
            theta = trials[self._heights(trials).argmax()]
        return theta

    def climbed(self, theta: np.ndarray) -> Maximum:
        self._workers.pulse()
        return maximise(self.layout, self._workers, theta=theta, budget=50, slack=100 * CRUDE)


def _handicap(period: float) -> float:
    return _ALIAS_PENALTY if period < _DAILY else 0.0


def _finalists(starts: _Starts) -> list[np.ndarray]:
    """The values that the model has are a start too, since they may be those of its last fit."""
    tops = [
        starts.climbed(x) for x in (*map(starts.completed, starts.shapes()), starts.layout.theta)
    ]
    if not starts.searches_period:
        return [max(tops, key=lambda x: x.loglik).theta]

    def merit(top: Maximum) -> float:
        return top.loglik - _handicap(starts.period(top.theta))

    best, tried = max(tops, key=merit), starts.distinct([x.theta for x in tops])
    harmonics = starts.spotted(starts.period(best.theta) * np.array(_HARMONICS), _TURNS[1])
    tops += (
        starts.climbed(starts.completed(x))
        for x in starts.distinct([*tried, *harmonics])[len(tried) :]
    )
    tops.sort(key=merit, reverse=True)
    return starts.distinct([x.theta for x in tops if merit(x) >= merit(tops[0]) - _HOPELESS])[
        :_FINALISTS
    ]


def _rivalry(fits: list[Fit], name: str) -> list[str]:
    """Of fits in the order of their merit."""
    best, seen = fits[0], [fits[0].model.values[name]]
    for fit in fits[1:]:
        period = fit.model.values[name]
        if fit.loglik > best.loglik - _RIVAL and all(
            abs(math.log(period / x)) > _SAME_PERIOD for x in seen
        ):
            seen.append(period)
    if len(seen) == 1:
        return []
    return [
        f"the data do not choose between {name} = {', '.join(f'{x:.4g}' for x in seen)} d; "
        f"if you know which is the rotation, use: set {name}={seen[1]:.4g}; fit"
    ]


def _searched(
    data: Data, model: Model, process: Process, workers: Workers
) -> tuple[list[Fit], str | None]:
    """Fits at the best maxima, the best first; and the period's name, if that was searched for."""
    quick = replace(process, kernel_name=process.kernel.stand_in or process.kernel_name)
    standing = replace(
        model, processes=tuple(quick if x == process else x for x in model.processes)
    )
    linear = linearised(Fit(data, standing, workers), workers)
    starts = _Starts(Layout(linear.data, linear.model), process, workers)
    exact = replace(linear.model, processes=model.processes)
    fits = [
        local_fit(linear.data, adopting(linear.data, exact, starts.layout.unpack(theta)), workers)
        for theta in _finalists(starts)
    ]
    if not (starts.searches_period and (name := process.period)):
        return fits, None
    return sorted(fits, key=lambda fit: _handicap(fit.model.values[name]) - fit.loglik), name


def activity_fits(data: Data, model: Model, process: Process, workers: Workers) -> list[Fit]:
    return _searched(data, model, process, workers)[0]


def start_activity(
    data: Data, model: Model, process: Process, notes: list[str], workers: Workers
) -> Model:
    fits, period = _searched(data, model, process, workers)
    notes += _rivalry(fits, period) if period else []
    return adopting(data, model, fits[0].model)
