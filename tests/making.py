"""Small simulated datasets for the tests."""

import numpy as np

from planetpack_py.analysis.fitting.fit import local_fit
from planetpack_py.model import editing
from planetpack_py.model.data import Data, Dataset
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
    return data, editing.for_data(data, Model())


def fitted(*datasets):
    return local_fit(*bare(*datasets))


def saved(one, path=None):
    path = path or f"{one.name}.dat"
    np.savetxt(path, np.column_stack((one.time, one.velocity, one.error)))
    return path


def value(result, name):
    return result.parameters[name]["value"]


def error(result, name):
    return result.parameters[name]["error"]


def within_chance(count, trials, rate):
    """Whether a count is within 3.3 binomial errors of its rate."""
    return abs(count - trials * rate) <= 3.3 * np.sqrt(trials * rate * (1 - rate))
