"""The hot loops must be vector machine code, with no call into a mathematics library."""

import math
import platform
import re
import types

import numba
import numpy as np
import pytest

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.screening import new_screen, phase_counts
from planetpack_py.kernels.nbody import runs
from planetpack_py.kernels.orbits import kepler
from planetpack_py.kernels.periods import screen
from planetpack_py.model.nbody.integration import new_system
from tests.making import dataset, fitted

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86-64 assembly")


def machine_code(function, *arguments):
    """Code that came from the cache cannot be inspected, so this compiles it again."""
    fresh = numba.njit(fastmath={"contract"}, error_model="numpy")(function)
    fresh.compile(tuple(map(numba.typeof, arguments)))
    return fresh.inspect_asm(fresh.signatures[0])


def multiplications(code, precision):
    """How many instructions multiply whole vectors, and how many single numbers."""
    return [
        len(re.findall(rf"\b(?:v?mul|vfn?m(?:add|sub)\d+){x}{precision}\b", code)) for x in "ps"
    ]


def library_calls(code):
    return set(re.findall(r"\b_?(sincos|sin|cos|pow|cbrt|exp)f?\b(?!\w|\.)", code))


def test_the_checks_fail_on_scalar_code():
    def plain(row):
        for i in range(1, row.size):
            row[i] = math.sin(row[i - 1] * 1.1) * row[i]

    code = machine_code(plain, np.zeros(16))
    assert multiplications(code, "d")[0] == 0 and library_calls(code) == {"sin"}


def test_keplers_equation():
    row = np.zeros(16)
    code = machine_code(kepler.true_anomalies.py_func, row, 1.0, 1.0, 1.0, row, row)
    vector, scalar = multiplications(code, "d")
    assert vector > 100 and scalar < 20 and not library_calls(code)


def test_the_screen():
    e = np.array([0.5])
    table = new_screen(LinearBase.of(fitted(dataset(0))), e, phase_counts(e))
    code = machine_code(screen.screen_row.py_func, table, 0, 1.0, screen.new_scratch(table))
    vector, scalar = multiplications(code, "s")
    assert vector > 60 and scalar < 10 and "gather" not in code and not library_calls(code)


def test_the_integrator():
    system = new_system(np.ones((1, 2)), np.ones((1, 2, 6)))
    code = machine_code(runs.visit.py_func, system, np.zeros(1), 1.0, 1.0, 1, np.zeros((1, 1)))
    vector, scalar = multiplications(code, "d")
    assert vector > 2 * scalar and vector > 60


def test_the_screen_is_the_same_for_wide_and_narrow_registers():
    e = np.array([0.7])
    base = LinearBase.of(fitted(dataset(0), dataset(1, 20, "b")))
    table, gains = new_screen(base, e, phase_counts(e)), []
    for wide in (True, False):
        code, scratch = screen.screen_row.py_func, screen.new_scratch(table)
        own = types.FunctionType(code.__code__, {**code.__globals__, "WIDE_REGISTERS": wide})
        numba.njit(own)(table, 0, 0.03, scratch)
        gains.append(scratch.gains)
    assert gains[0] == pytest.approx(gains[1], rel=1e-4, abs=1e-7) and gains[0].max() > 0.01
