"""What the correlated noise is expected to be between and beyond the points.

Each time that is asked about joins the data as a probe: a point so poor that it tells nothing.
What all the others then predict for it is the conditional mean and variance, so any solver serves.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.spread import Spread
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import FACTOR_COLUMNS, SCRATCH, SPARE_ROWS
from planetpack_py.kernels.jit.arrays import aligned_zeros
from planetpack_py.kernels.noise.covariance import POINT, VALUE
from planetpack_py.model.data.points import PointMap
from planetpack_py.model.noise.packing import pack_noise
from planetpack_py.model.noise.solver import DENSE
from planetpack_py.model.packing.table import process_parameters
from planetpack_py.model.parameters import kinds

# A probe's variance over the Gaussian process's. Rounding then leaves 1e-7 of the latter in a
# conditional variance, and 10,000 probes within one time scale shrink a mean by at most 1e-5.
_PROBE_VARIANCE = 1e9
_PROBES = 10_000  # the probes that join the data at once
_DENSE_PROBES = 400  # the same for the dense solver, whose cost is cubic


def process_variance(fit: Fit, dataset: str) -> float:
    """The variance that the processes add to a dataset, leaving out their time derivatives."""
    slots = (x for x in process_parameters(fit.model, fit.data) if x.kind is not kinds.SLOPE)
    return sum(fit.model.values[x.name] ** 2 for x in slots if dataset in x.datasets)


def viewpoints(fit: Fit) -> list[str]:
    """The name of one dataset of velocities for each distinct set of loadings on the processes."""
    by_loadings: dict[bytes, str] = {}
    for index, name in enumerate(fit.data.velocities.names):
        loadings = fit.layout.problem.loadings[:, index]
        if (loadings >= 0).any():
            by_loadings.setdefault(loadings.tobytes(), name)
    return list(by_loadings.values())


def _with_probes(fit: Fit, time: np.ndarray, dataset: str) -> tuple[Noise, np.ndarray]:
    """The noise of the points and the probes together, and which are the probes."""
    layout = fit.layout
    original = fit.data[dataset]
    part = fit.data.part(dataset)
    assert layout.solver
    longer = np.append(original.time, time)
    data = fit.data.replacing(dataset, [replace(original, time=longer)])
    probe_variance = _PROBE_VARIANCE * max(
        process_variance(fit, dataset), 1 / fit.noise.weight[part].min()
    )
    white = np.insert(fit.noise.white_variance, part.stop, np.full(time.size, probe_variance))
    points = PointMap(data)
    packed = pack_noise(
        data, points, fit.model.processes, layout.slots.processes.start, 0, layout.solver
    )
    size = fit.theta.size
    covariance = fit.covariance._replace(
        time=points.pack(data.time - fit.model.epoch),
        variance=points.pack(white, 1.0),
        ranges=points.ranges,
        chain=packed.chain,
        processes=packed.processes,
        varied=fit.covariance.varied[:0],
        white=np.tile([1.0, 0.0, 0.0, 0.0], (len(data.names), 1)),
        residual=np.zeros(points.size),
        weight=np.zeros(points.size),
        factor=aligned_zeros(data.count, int(packed.solver[FACTOR_COLUMNS])),
        scratch=aligned_zeros(1, int(packed.solver[SCRATCH]))[0],
        table=fit.covariance.table.copy(),
        gradient=np.zeros(size),
        fisher=np.zeros((size, size)),
    )
    layout.solver.kernels.factorise(covariance, VALUE)
    noise = Noise(
        weight=points.unpack(covariance.weight),
        white_variance=white,
        order=points.points_at(packed.chain[:, POINT]),
        factor=covariance.factor,
        solver=layout.solver,
        spare_rows=int(packed.solver[SPARE_ROWS]),
    )
    is_probe = np.insert(np.zeros(fit.data.count, bool), part.stop, np.ones(time.size, bool))
    return noise, is_probe


def conditional(
    fit: Fit, rows: np.ndarray, time: np.ndarray, dataset: str, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The conditional mean and variance of a dataset's correlated noise at these times.

    Each of `rows` (k, N) is taken in turn as the residuals, so the mean is (k, times). The variance
    (times,) does not depend on them.
    """
    mean = np.zeros((len(rows), time.size))
    variance = np.zeros(time.size)
    if not fit.noise.correlated:
        return mean, variance
    step = _DENSE_PROBES if fit.layout.solver is DENSE else max(_PROBES, fit.data.count)
    for start in range(0, time.size, step):
        workers.progress("process", start / time.size)
        part = slice(start, start + step)
        noise, probes = _with_probes(fit, time[part], dataset)
        given = np.zeros((len(rows), probes.size))
        given[:, ~probes] = rows
        total_variance = 1 / noise.inverse_diagonal()[probes]
        mean[:, part] = -noise.solve(given)[:, probes] * total_variance
        variance[part] = np.maximum(total_variance - noise.white_variance[probes], 0)
    return mean, variance


def process_curve(
    fit: Fit, time: np.ndarray, dataset: str, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and error of a dataset's correlated noise at these times, at the fitted values."""
    mean, variance = conditional(fit, fit.residuals[None], time, dataset, workers)
    return mean[0], np.sqrt(variance)


def process_errors(fit: Fit) -> np.ndarray:
    """(N,) the standard deviation of the correlated noise about `fit.correlated_part`."""
    white = fit.noise.white_variance
    return np.sqrt(np.maximum(white * (1 - white * fit.noise.inverse_diagonal()), 0))


def forecast(
    spread: Spread, time: np.ndarray, dataset: str, workers: Workers
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predict what a dataset would measure at these times, leaving out its white noise.

    Returns the mean, a root (times, k) of the covariance that the parameters' errors give it, and
    the variance that the correlated noise adds.
    """
    fit = spread.fit
    velocity, root = spread.curve(time, dataset, workers)
    if not fit.noise.correlated:
        return velocity, root, np.zeros(time.size)
    mean, variance = conditional(fit, spread.residual_rows(workers), time, dataset, workers)
    return velocity + mean[0], root - mean[1:].T, variance


class ProcessCurve(NamedTuple):
    """The correlated noise that one dataset is expected to have at a curve's times."""

    dataset: str
    mean: np.ndarray  # (times,) in m/s
    error: np.ndarray  # (times,) at fixed parameters
    total_error: np.ndarray  # of its sum with the curve, whose errors it partly makes up for


@dataclass(frozen=True)
class Curve:
    """The model's velocity at a set of times."""

    time: np.ndarray  # (times,) in days
    velocity: np.ndarray  # (times,) in m/s, without the correlated noise
    error: np.ndarray  # (times,) its standard deviation
    process: ProcessCurve | None  # None under white noise


def curve_at(spread: Spread, time: np.ndarray, dataset: str, workers: Workers) -> Curve:
    """The star's velocity, or a dataset's, and separately the correlated noise."""
    fit = spread.fit
    velocity, root = spread.curve(time, dataset, workers)
    process = None
    if fit.noise.correlated:
        viewpoint = dataset or viewpoints(fit)[0]
        mean, variance = conditional(fit, spread.residual_rows(workers), time, viewpoint, workers)
        total = np.sqrt(variance + ((root - mean[1:].T) ** 2).sum(1))
        process = ProcessCurve(viewpoint, mean[0], np.sqrt(variance), total)
    return Curve(time, velocity, np.linalg.norm(root, axis=1), process)
