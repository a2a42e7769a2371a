"""Starting values for red noise, whose likelihood can have several maxima."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import CRUDE, maximise_each
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_values_of
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds


def _half_of_the_variance(process: Process, plain: Fit) -> dict[str, float]:
    """Amplitudes and jitters that give the Gaussian process half the plain fit's white variance."""
    data = plain.data
    values = {}
    for amplitude in process.amplitudes(data):
        inside = np.isin(data.index, [data.names.index(name) for name in amplitude.datasets])
        values[amplitude.name] = math.sqrt(0.5 * np.median(plain.noise.white_variance[inside]))
    for name in map(kinds.JITTER_SQUARED.of, process.members(data.velocities.names)):
        if plain.model.values.get(name, 0) > 0:
            values[name] = plain.model.values[name] / 2
    return values


def _shapes(process: Process, model: Model, span: float) -> list[dict[str, float]]:
    """Every combination of the guesses at the kernel's free parameters."""
    free = {
        x.name: x.hyperparameter.guesses(span)
        for x in process.kernel_parameters()
        if x.hyperparameter and x.name not in {*model.fixed, *model.given_starts}
    }
    return [dict(zip(free, values, strict=True)) for values in product(*free.values())]


def _best_start(data: Data, trials: list[Model], workers: Workers) -> Model | None:
    """The best of rough fits from models that differ only in their noise, if any is possible."""
    layout = Layout(data, trials[0])
    starts = np.array([layout.theta_with_noise_of(trial) for trial in trials])
    maxima = maximise_each(layout, workers, starts, budget=40, slack=CRUDE)
    best = int(maxima.logliks.argmax())
    if not math.isfinite(maxima.logliks[best]):
        return None
    return layout.unpack(maxima.thetas[best])


def start_red_noise(data: Data, model: Model, new: list[Process], workers: Workers) -> Model:
    """The model with starting values for its new red-noise processes.

    It is first fitted without them. Each in turn is then fitted roughly from every guess at its
    shape, and keeps the best.
    """
    linear = linearised(Fit(data, model, workers), workers)
    older = tuple(x for x in model.processes if x not in new)
    without_new = structure.completed(linear.data, replace(linear.model, processes=older))
    plain = local_fit(linear.data, without_new, workers)
    best = with_values_of(linear.data, linear.model, plain.model)
    for process in new:
        sizes = _half_of_the_variance(process, plain)
        sizes = {name: x for name, x in sizes.items() if name not in model.given_starts}
        trials = [
            with_values_of(linear.data, best, best.with_values(sizes | shape))
            for shape in _shapes(process, model, data.span)
        ]
        best = _best_start(linear.data, trials, workers) or best
    return with_values_of(data, model, best)
