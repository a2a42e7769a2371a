"""Numba's own compiler, which PLANETPACK_PLAIN_COMPILER selects, gives the same kernels."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

# Kepler's equation, an integration in the prange loop, and a sum of the classical periodogram.
PROGRAM = """
import json
import numpy as np
from numba.core.compiler import Compiler
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit.cache import cache_folder
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods.fourier import sums_at
from planetpack_py.model.nbody.integration import Branch, follow_each, new_system

time = np.linspace(1, 900, 32)
anomalies = np.empty((2, 32))
true_anomalies(time, 0.013, 0.2, 0.9, *anomalies)
sums = np.empty((6, 2))
sums_at(np.vstack((time, anomalies)), np.array([0.01, 0.3]), sums)
state = np.array([[[0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 0.002, 0.015]]])
branches = [Branch(np.array([0]), time), Branch(np.array([0]), -time)]
velocities = follow_each(new_system(np.array([[3e-4, 1e-7]]), state), branches, 365.0, Workers(2))
print(json.dumps({
    "numbas own": true_anomalies._compiler.pipeline_class is Compiler,
    "folder": str(cache_folder()),
    "anomalies": anomalies.tolist(),
    "sums": sums.tolist(),
    "velocities": np.array(velocities).tolist(),
}))
"""


def results(switch):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        env={**os.environ, "PLANETPACK_PLAIN_COMPILER": switch},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def both():
    return results("0"), results("1")


def test_the_switch_selects_numbas_compiler_and_another_cache(both):
    usual, plain = both
    assert plain["numbas own"] and not usual["numbas own"]
    assert plain["folder"] != usual["folder"]


@pytest.mark.parametrize("name", ["anomalies", "sums", "velocities"])
def test_both_compilers_give_the_same_numbers(both, name):
    usual, plain = (np.array(x[name]) for x in both)
    assert np.abs(plain - usual).max() < 1e-12 * np.abs(usual).max()
