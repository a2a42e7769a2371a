"""Starting values for a Gaussian process, and above all for the star's rotation period.

The period must be told from its harmonics and aliases. The likelihood is scanned over the kernel's
shapes, with each quantity (the velocities, or an indicator) alone, since it is not yet known how
they go together. Fits then start from the best shapes, and from their harmonics.

ln L~ is the modified log-likelihood: see analysis.fitting.fit.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import CRUDE, maximise, maximise_each
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.driver import likelihood_each
from planetpack_py.kernels.noise.covariance import SLOPE, VARIANCE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process, ProcessParameter
from planetpack_py.model.packing.layout import Layout

_SHORTEST_ROTATION = 0.4  # days
_LONGEST_ROTATION = 300.0  # days
_SPOT_LIFETIMES = (1.0, 3.0, 9.0)  # in rotations
_LOG_PERIOD_STEP = 0.15  # in ln P, over the lifetime: about a peak's half-width
_SHARES = (0.95, 0.6)  # of the unexplained variance, that the process may have
_MINOR_SHARES = (0.2, 0.04)  # those that it may have too, if another process has the rest
_LEAST_EXCESS = 0.3  # of a variance: a process starts with this much, if the errors leave it none
_SCANNED_PEAKS = 6  # of the scan over periods, from which fits start
_FINALISTS = 4  # the starts that get a full fit
_SAME_ROTATION = 0.07  # in ln P: closer periods count as one
_HARMONICS = (2.0, 0.5, 3.0)  # multiples of the best period that are tried too
_LONGEST_DAILY_ALIAS = 2.0  # days: a shorter period may be a daily alias
# A daily alias is as wide in frequency as the true peak, so under a prior that is even in ln P it
# has some twenty times less of it. Such a period must win by that much in ln L~.
_ALIAS_PENALTY = 3.0
_UNDECIDED = 3.0  # in ln L~: the data do not choose between periods that are closer
_HOPELESS = 12.0  # in ln L~: what another kernel of the same parameters does not make up


class _RoughFit(NamedTuple):
    theta: np.ndarray
    loglik: float


class _Starts:
    """Trial values of theta for one process, and rough fits from them.

    A shape is a theta that has the kernel's own parameters set, and the process's amplitudes zero.
    """

    def __init__(self, layout: Layout, process: Process, workers: Workers) -> None:
        self.layout = layout
        self._process = process
        self._workers = workers
        self._amplitudes = process.amplitudes(layout.data)
        settled = {*layout.model.fixed, *layout.model.given_starts}
        # The slots of the parameters that need a start.
        self._searched = {
            x.name: layout.parameters[x.name].slots[0]
            for x in process.parameters(layout.data)
            if x.name not in settled
        }
        driven = {name for amplitude in self._amplitudes for name in amplitude.datasets}
        self._quantities = list(dict.fromkeys(x.indicator for x in layout.data if x.name in driven))
        is_alone = len(activity_of(layout.model)) == 1
        self._shares = _SHARES if is_alone else _SHARES + _MINOR_SHARES

        theta = layout.theta.copy()
        theta[[self._searched[x.name] for x in self._amplitudes if x.name in self._searched]] = 0
        easy = layout.problem._replace(free=layout.free_in(layout.slots.linear, layout.slots.white))
        white_fit = maximise(layout, workers, easy, theta, budget=20, slack=100 * CRUDE)
        self._white_theta = white_fit.theta
        squares = layout.points.unpack(white_fit.work.noise.residual) ** 2
        self._excess = {}  # each dataset's variance beyond its quoted errors
        for dataset in layout.data:
            total = float(squares[layout.data.part(dataset.name)].mean())
            quoted = float(np.median(dataset.error)) ** 2
            self._excess[dataset.name] = max(total - quoted, _LEAST_EXCESS * max(total, quoted))

    @property
    def searches_period(self) -> bool:
        """Whether the kernel has a period, and that needs a start."""
        return self._process.period in self._searched

    def period(self, theta: np.ndarray) -> float:
        """The kernel's period at theta, in days."""
        assert self._process.period
        return math.exp(theta[self.layout.parameters[self._process.period].slots[0]])

    def _logliks(self, thetas: np.ndarray) -> np.ndarray:
        """ln L~ at each row, and minus infinity where it is undefined."""
        logliks = np.empty(len(thetas))
        for part in self._workers.slices("rotation", logliks.size):
            out = logliks[part]
            self._workers.launch(likelihood_each, out.size, self.layout.problem, thetas[part], out)
        return np.nan_to_num(logliks, nan=-np.inf)

    def _amplitudes_of(self, quantity: str) -> Iterator[tuple[ProcessParameter, int, float]]:
        """A quantity's searched amplitudes, each with its slot and the variance to explain."""
        data = self.layout.data
        for amplitude in self._amplitudes:
            names = amplitude.datasets
            if amplitude.name in self._searched and data[names[0]].indicator == quantity:
                sizes = [len(data[name]) for name in names]
                excess = float(np.average([self._excess[name] for name in names], weights=sizes))
                yield amplitude, self._searched[amplitude.name], excess

    def _with_amplitudes(
        self, thetas: np.ndarray, quantity: str, share: float, phase: complex = 1
    ) -> np.ndarray:
        """A copy in which the process takes this share of a quantity's variance from its jitter.

        The phase, of modulus one, divides it between the process G (real) and its derivative G'.
        """
        layout = self.layout
        thetas = thetas.copy()
        for amplitude, slot, excess in self._amplitudes_of(quantity):
            size = math.sqrt(share * excess)
            if amplitude.use == VARIANCE:
                thetas[:, slot] = size**2
            elif amplitude.use != SLOPE:
                thetas[:, slot] = size * phase.real
            elif phase.imag:
                scales = np.array([self._time_scale(theta) for theta in thetas])
                thetas[:, slot] = size * phase.imag * scales / (3 * math.pi / 2)
            else:
                thetas[:, slot] = 0
            for name in amplitude.datasets:
                white = layout.slots.white_of(name)
                no_jitter = float(layout.model.noise[name] == "multiplicative")
                jitter = self._white_theta[white] - no_jitter
                if white in layout.free and jitter > 0:
                    thetas[:, white] = no_jitter + (1 - share) * jitter
        return thetas

    def _time_scale(self, theta: np.ndarray) -> float:
        names = [x.name for x in self._process.kernel_parameters()]
        values = self.layout.quantities(names, theta[None], {})[0, :, 0].tolist()
        return self._process.time_scale(dict(zip(names, values, strict=True)))

    def _shapes_from(self, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """Shapes (count, slots) with these values of the kernel's parameters, within limits."""
        thetas = np.tile(self._white_theta, (count, 1))
        for parameter in self._process.kernel_parameters():
            name = parameter.name
            if parameter.hyperparameter and name in self._searched and name in columns:
                logarithmic = parameter.hyperparameter.logarithmic
                values = np.log(columns[name]) if logarithmic else columns[name]
                thetas[:, self._searched[name]] = values
        is_free = np.isin(np.arange(thetas.shape[1]), self.layout.free)
        return thetas.clip(*self.layout.limits[:2], where=is_free, out=thetas)

    def spot_shapes(self, periods: np.ndarray, lifetime: float) -> np.ndarray:
        """The shape at each rotation period, for spots that last this many rotations."""
        columns = {
            x.name: np.array([x.hyperparameter.for_spots(p, lifetime) for p in periods.tolist()])
            for x in self._process.kernel_parameters()
            if x.hyperparameter and x.hyperparameter.for_spots
        }
        return self._shapes_from(columns, periods.size)

    def _scores(self, shapes: np.ndarray) -> np.ndarray:
        """For each shape, the sum over the quantities of ln L~ at the share that suits each."""
        scores = np.zeros(len(shapes))
        for quantity in self._quantities:
            trials = [self._with_amplitudes(shapes, quantity, share) for share in self._shares]
            scores += np.max([self._logliks(thetas) for thetas in trials], axis=0)
        return scores

    def promising_shapes(self) -> list[np.ndarray]:
        """The shapes from which a fit is worth starting."""
        span = self.layout.data.span
        if not self._process.period:
            guesses = {
                x.name: x.hyperparameter.guesses(span)
                for x in self._process.kernel_parameters()
                if x.hyperparameter and x.name in self._searched
            }
            rows = np.array(list(product(*guesses.values())))
            shapes = self._shapes_from(dict(zip(guesses, rows.T, strict=True)), len(rows))
            return list(shapes[np.argsort(-self._scores(shapes))[:_FINALISTS]])
        if not self.searches_period:
            given = np.array([self.period(self._white_theta)])
            return list(np.unique([self.spot_shapes(given, x)[0] for x in _SPOT_LIFETIMES], axis=0))
        # A named process may be a yearly error or a magnetic cycle, and longer than any rotation.
        limit = span if self._process.is_named else min(span / 2, _LONGEST_ROTATION)
        longest = max(limit, 4 * _SHORTEST_ROTATION)
        peaks = []
        for lifetime in _SPOT_LIFETIMES:
            step = _LOG_PERIOD_STEP / lifetime
            periods = np.exp(np.arange(math.log(_SHORTEST_ROTATION), math.log(longest), step))
            shapes = self.spot_shapes(periods, lifetime)
            scores = self._scores(shapes) - _ALIAS_PENALTY * (periods < _LONGEST_DAILY_ALIAS)
            peaks += [(scores[k], shapes[k]) for k in local_maxima(scores)[:_SCANNED_PEAKS]]
        peaks.sort(key=lambda peak: -peak[0])
        return self.distinct([shape for _, shape in peaks])[:_SCANNED_PEAKS]

    def distinct(self, thetas: list[np.ndarray]) -> list[np.ndarray]:
        """The first theta of each rotation period, in order."""
        kept: list[np.ndarray] = []
        for theta in thetas:
            if _is_new_period(self.period(theta), [self.period(x) for x in kept]):
                kept.append(theta)
        return kept

    def completed(self, shape: np.ndarray) -> np.ndarray:
        """The shape with amplitudes: each quantity in turn gets its best share and phase."""
        theta = shape
        for earlier, quantity in enumerate(reversed(self._quantities)):
            # The first quantity defines the phase of zero.
            phases = np.exp(0.25j * np.pi * np.arange(8 if earlier else 1)).tolist()
            trials = np.concatenate(
                [
                    self._with_amplitudes(theta[None], quantity, *x)
                    for x in product(self._shares, phases)
                ]
            )
            theta = trials[self._logliks(trials).argmax()]
        return theta

    def rough_fits(self, thetas: Sequence[np.ndarray]) -> list[_RoughFit]:
        """Fit from each theta, as one batch, just far enough to rank them."""
        if not thetas:
            return []
        starts = np.array(thetas)
        maxima = maximise_each(self.layout, self._workers, starts, budget=50, slack=100 * CRUDE)
        return list(map(_RoughFit, maxima.thetas, maxima.logliks.tolist()))


def _is_new_period(period: float, known: Sequence[float]) -> bool:
    return all(abs(math.log(period / x)) > _SAME_ROTATION for x in known)


def _alias_penalty(period: float) -> float:
    return _ALIAS_PENALTY if period < _LONGEST_DAILY_ALIAS else 0.0


def _finalists(starts: _Starts) -> list[np.ndarray]:
    """The values of theta that deserve a full fit, the best first.

    The values that the model has are a start too, since they may be those of its last fit.
    """
    thetas = [starts.completed(shape) for shape in starts.promising_shapes()]
    fits = starts.rough_fits([*thetas, starts.layout.theta])
    if not starts.searches_period:
        return [max(fits, key=lambda fit: fit.loglik).theta]

    def merit(fit: _RoughFit) -> float:
        return fit.loglik - _alias_penalty(starts.period(fit.theta))

    best_period = starts.period(max(fits, key=merit).theta)
    harmonics = starts.spot_shapes(best_period * np.array(_HARMONICS), _SPOT_LIFETIMES[1])
    tried = starts.distinct([fit.theta for fit in fits])
    untried = starts.distinct([*tried, *harmonics])[len(tried) :]
    fits += starts.rough_fits([starts.completed(shape) for shape in untried])
    fits.sort(key=merit, reverse=True)
    hopeful = [fit.theta for fit in fits if merit(fit) >= merit(fits[0]) - _HOPELESS]
    return starts.distinct(hopeful)[:_FINALISTS]


def _competing_period_warnings(fits: list[Fit], name: str, meaning: str) -> list[str]:
    """A warning, if other values of the named period fit nearly as well as the first fit's."""
    periods = [fits[0].model.values[name]]
    for fit in fits[1:]:
        period = fit.model.values[name]
        if fit.loglik > fits[0].loglik - _UNDECIDED and _is_new_period(period, periods):
            periods.append(period)
    if len(periods) == 1:
        return []
    return [
        f"the data do not choose between {name} = {', '.join(f'{x:.4g}' for x in periods)} d; "
        f"if you know which is {meaning}, use: set {name}={periods[1]:.4g}; fit"
    ]


def _search(
    data: Data, model: Model, process: Process, workers: Workers
) -> tuple[list[Fit], str | None]:
    """Fits at the best maxima, the best first; and the period's name, if that was searched for.

    A slow kernel is searched with its quick stand-in, and only the last fits use the kernel itself.
    """
    processes = tuple(
        replace(x, kernel_name=x.kernel.stand_in or x.kernel_name) for x in model.processes
    )
    linear = linearised(Fit(data, replace(model, processes=processes), workers), workers)
    starts = _Starts(Layout(linear.data, linear.model), process, workers)
    exact = replace(linear.model, processes=model.processes)
    fits = [
        local_fit(
            linear.data, with_values_of(linear.data, exact, starts.layout.unpack(theta)), workers
        )
        for theta in _finalists(starts)
    ]
    name = process.period
    if not (name and starts.searches_period):
        return fits, None
    return sorted(fits, key=lambda fit: _alias_penalty(fit.model.values[name]) - fit.loglik), name


def activity_fits(data: Data, model: Model, process: Process, workers: Workers) -> list[Fit]:
    """Fits at the best few maxima of the likelihood in one process's parameters, the best first."""
    return _search(data, model, process, workers)[0]


def start_activity(
    data: Data, model: Model, process: Process, notes: list[str], workers: Workers
) -> Model:
    """The model with the values of the best of `activity_fits`.

    A warning is added to `notes` if other rotation periods fit nearly as well.
    """
    fits, period_name = _search(data, model, process, workers)
    if period_name:
        meaning = "right" if process.is_named else "the rotation"
        notes += _competing_period_warnings(fits, period_name, meaning)
    return with_values_of(data, model, fits[0].model)
