import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planetpack_py.kernels.orbits.kepler import true_anomalies
from tests import twins


def solve(turns, e):
    cosine, sine = np.empty((2, turns.size))
    true_anomalies(turns, 1.0, 0.0, e, cosine, sine)
    return cosine, sine


@pytest.mark.parametrize("e", [0.0, 1e-9, 0.3, 0.9, 0.99, 0.9999])
def test_inverts_keplers_equation_to_rounding(e):
    anomaly = np.concatenate((np.linspace(-np.pi, np.pi, 4000), np.geomspace(1e-9, 1, 800))).astype(
        np.longdouble
    )
    turns = ((anomaly - e * np.sin(anomaly)) / (2 * np.longdouble(np.pi))).astype(float)
    radius = 1 - e * np.cos(anomaly)
    cosine, sine = solve(turns, e)
    # Near periastron one rounding of E - e sin E is magnified by 1 / (1 - e).
    tolerance = 4e-15 / (1 - e)
    assert np.abs(cosine - (np.cos(anomaly) - e) / radius).max() < tolerance
    assert (
        np.abs(sine - np.sqrt(1 - np.longdouble(e) ** 2) * np.sin(anomaly) / radius).max()
        < tolerance
    )


@given(st.floats(-0.98, 0.98), st.floats(-1e3, 1e3))
def test_agrees_with_newtons_method_for_either_sign_of_e(e, first):
    turns = first + np.arange(16) / 15.3
    true = twins.true_anomaly(2 * np.pi * (turns % 1) + np.pi * (e < 0), abs(e)) + np.pi * (e < 0)
    assert np.allclose(solve(turns, e), (np.cos(true), np.sin(true)), rtol=0, atol=1e-9)
