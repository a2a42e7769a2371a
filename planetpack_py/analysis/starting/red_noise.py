"""Starting values for red noise, whose likelihood can have several maxima."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit, nearest_maximum
from planetpack_py.analysis.fitting.local_maximum import CRUDE
from planetpack_py.analysis.periods.trial_signal import linearised
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import adopting
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds


def _shared_out(process: Process, plain: Fit) -> dict[str, float]:
    """Half of the variance that was all white goes to the process."""
    data, values = plain.data, {}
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
        for x in process.shape()
        if x.hyperparameter and x.name not in {*model.fixed, *model.given_starts}
    }
    return [dict(zip(free, values, strict=True)) for values in product(*free.values())]


def start_red_noise(data: Data, model: Model, new: list[Process], workers: Workers) -> Model:
    linear = linearised(Fit(data, model, workers), workers)
    others = tuple(x for x in model.processes if x not in new)
    plain = local_fit(
        linear.data,
        structure.completed(linear.data, replace(linear.model, processes=others)),
        workers,
    )
    best = adopting(linear.data, linear.model, plain.model)
    for process in new:
        before, height, shared = best, -math.inf, _shared_out(process, plain)
        shared = {name: x for name, x in shared.items() if name not in model.given_starts}
        for shape in _shapes(process, model, data.span):
            trial = adopting(linear.data, before, before.with_values(shared | shape))
            found, maximum = nearest_maximum(
                Layout(linear.data, trial), workers, budget=40, slack=CRUDE
            )
            if maximum.loglik > height:
                best, height = found, maximum.loglik
    return adopting(data, model, best)
