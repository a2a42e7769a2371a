"""The hot loops must stay on vectors, with no call into a mathematics library."""

import re

import numba
import numpy as np
import pytest

from planetpack_py.analysis.periods.screening import LinearBase, phase_counts
from planetpack_py.kernels.nbody import runs as nbody
from planetpack_py.kernels.orbits import kepler
from planetpack_py.kernels.periods import screen
from planetpack_py.model.dynamics import new_system
from tests.making import dataset, fitted


def code_of(kernel, *arguments):
    """Code that came from the cache cannot be inspected, so this compiles it again."""
    fresh = numba.njit(fastmath={"contract"}, error_model="numpy")(kernel.py_func)
    fresh.compile(tuple(map(numba.typeof, arguments)))
    return fresh.inspect_llvm(fresh.signatures[0])


def test_keplers_equation():
    row = np.zeros(16)
    code = code_of(kepler.true_anomalies, row, 1.0, 1.0, 1.0, row, row)
    assert code.count("fmul contract <16 x double>") > 50
    assert not re.search(r"call .*@(llvm\.)?(sin|cos|pow|cbrt)\b", code)


@pytest.mark.parametrize("name", ["screen", "integrator"])
def test_inner_loops(name):
    if name == "screen":
        fit, e = fitted(dataset(0)), np.array([0.5])
        table = LinearBase(fit.data, fit.noise, fit.jacobian, fit.residuals).screen(
            e, phase_counts(e)
        )
        code = code_of(
            screen.screen_row, table, 0, 1.0, np.zeros(1, np.int32), np.zeros(1, np.float32)
        )
        assert code.count("fmul contract <16 x float>") > 30
        assert "gather" not in code
    else:
        system = new_system(np.ones((1, 2)), np.ones((1, 2, 6)))
        code = code_of(nbody.visit, system, np.zeros(1), 1.0, 1.0, 1, np.zeros((1, 1)))
        assert code.count("fmul contract <8 x double>") > 30
