"""Small simulated datasets for the tests."""

import numpy as np

from planetpack_py.analysis.fitting.fit import local_fit
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from tests import twins


def dataset(seed, count=50, name="a", span=400.0, planets=(), jitter=1.0):
    """Each planet is P, K, e, omega and lambda at time zero."""
    random = np.random.default_rng(seed)
    time, error = np.sort(random.uniform(0, span, count)), random.uniform(1, 2, count)
    velocity = random.normal(0, np.hypot(error, jitter)) + sum(
        twins.keplerian(time, *x) for x in planets
    )
    return Dataset(name, time, velocity, error, {"index": random.normal(size=count)})


def bare(*datasets):
    data = Data(datasets)
    return data, structure.for_data(data, Model())


def fitted(*datasets):
    return local_fit(*bare(*datasets))


def saved(one, path=None):
    path = path or f"{one.name}.dat"
    np.savetxt(path, np.column_stack((one.time, one.values, one.error)))
    return path


def value(result, name):
    return result.parameters[name]["value"]


def error(result, name):
    return result.parameters[name]["error"]


def within_chance(count, trials, rate):
    """Whether a count is within 3.3 binomial errors of its rate."""
    return abs(count - trials * rate) <= 3.3 * np.sqrt(trials * rate * (1 - rate))


def spotted(
    seed, count=120, period=21.7, planets=(), name="star", sigma=4.0, span=500.0, turns=2.5
):
    """A star with quasi-periodic activity in its velocities and in a column fwhm."""
    random = np.random.default_rng(seed)
    nights = np.arange(int(span))
    time = np.sort(
        random.choice(nights[nights % 365 < 240], count, False) + random.uniform(0, 0.25, count)
    )
    step, lag = 0.01, np.append(time - 0.005, time + 0.005)
    matrix = twins.KERNELS["quasiperiodic"](lag - lag[:, None], period, turns * period, 0.6)
    values, vectors = np.linalg.eigh(matrix)
    # A symmetric root, since the eigenvectors' signs differ between machines.
    draw = vectors @ (
        np.sqrt(np.where(values > 1e-10, values, 0)) * (vectors.T @ random.normal(size=lag.size))
    )
    level, slope = draw.reshape(2, -1).mean(0), np.diff(draw.reshape(2, -1), axis=0)[0] / step
    error = random.uniform(0.7, 1.3, count)
    velocity = sigma * (0.8 * level + 0.6 * slope * period / 5.5) + random.normal(
        0, np.hypot(error, 0.7)
    )
    velocity += sum(twins.keplerian(time, *x) for x in planets)
    columns = {
        "fwhm": 7000 + 12 * level + random.normal(0, 2.2, count),
        "fwhm_err": np.full(count, 2.0),
    }
    return Dataset(name, time, velocity, error, columns)


def written(one):
    """With its other columns, under a header."""
    table = np.column_stack((one.time, one.values, one.error, *one.columns.values()))
    np.savetxt(f"{one.name}.dat", table, header=" ".join(("time rv err", *one.columns)))
    return f"{one.name}.dat"
