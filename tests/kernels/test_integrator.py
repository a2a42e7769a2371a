from dataclasses import replace

import numpy as np
import pytest

from planetpack_py.analysis.dynamics.evolution import Evolution, Run
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.nbody import collocation
from planetpack_py.kernels.nbody import runs as nbody
from planetpack_py.kernels.nbody.everhart import STEPS
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Orbit
from planetpack_py.model.nbody.integration import follow, initial_state, new_system
from planetpack_py.model.packing.layout import Layout
from tests import twins
from tests.making import bare, dataset

PAIR = ((30.3, 87, 0.22, 199, 146), (60.9, 212, 0.03, 179, 351))


def interacting(*orbits, coplanar=True, **values):
    data, model = bare(dataset(1, 40, span=600))
    model = replace(model, star_mass=0.32)
    for orbit in orbits:
        model = structure.with_planet(data, model, Orbit(*orbit, model.epoch))
    model = structure.with_dynamics(data, model, model.planets, coplanar)
    values = {name.replace("_", "."): value for name, value in values.items()}
    return data, replace(model, fixed={}, pending=()).with_values(values)


def system_of(data, model):
    layout = Layout(data, model)
    return new_system(*initial_state(layout.orbits, layout.theta, []))


def step(system, h, count):
    return nbody.run(system, h, count, np.zeros(len(system.pairs)), 1e9, np.zeros(2, np.int64))


def test_coefficients_are_gauss_legendre_and_symplectic():
    nodes, weights = np.polynomial.legendre.leggauss(8)
    c, b, a = collocation.NODES, collocation.VELOCITY_WEIGHTS, collocation.STAGE_WEIGHTS.T
    assert np.allclose(
        (c, b), ((nodes + 1) / 2, weights / 2), rtol=0, atol=2e-15
    )  # NumPy's own error
    for k in range(8):
        assert np.allclose(a @ c**k, c ** (k + 2) / ((k + 1) * (k + 2)), rtol=0, atol=1e-16)
    # Suris's conditions for a Runge-Kutta-Nystrom method.
    assert np.allclose(collocation.POSITION_WEIGHTS, b * (1 - c), rtol=0, atol=3e-17)
    symmetric = b[:, None] * (collocation.POSITION_WEIGHTS - a)
    assert np.allclose(symmetric, symmetric.T, rtol=0, atol=1e-17)


def test_order_is_sixteen():
    errors = []
    for count in (2, 2.5):
        system = system_of(*interacting((10, 50, 0, 0, 0)))
        start = system.state[0, 0].copy()
        assert step(system, 10 / count, int(100 * count)) == nbody.FINISHED
        errors.append(np.abs(system.state[0, 0] - start).max())
    assert 15 < np.log(errors[0] / errors[1]) / np.log(1.25) < 17


def test_time_reversal():
    system = system_of(*interacting(*PAIR))
    start = system.state[0, :2].copy()
    assert step(system, 3.0, 2000) == nbody.FINISHED
    assert np.abs(system.state[0, :2] - start).max() > 0.01
    assert step(system, -3.0, 2000) == nbody.FINISHED
    assert np.abs(system.state[0, :2] - start).max() < 1e-11


@pytest.mark.parametrize("e", [0.0, 0.5, 0.95])
def test_one_planet_follows_the_keplerian_curve(e):
    fit = Fit(*interacting((41, 300, e, 120, 10), inc=40))
    assert (
        np.abs(
            fit.data.values
            - fit.residuals
            - twins.curve(fit.data, replace(fit.model, interacting=()))
        ).max()
        < 1e-7
    )


def test_error_follows_the_tolerance():
    data, model = interacting((10, 100, 0.6, 30, 0))
    time, errors, steps = np.array([203.0]), [], []
    for tolerance in (1e-8, 1e-11, 1e-14):
        system = system_of(data, model)
        found = follow(system, time, 10, tolerance=tolerance)[0] * twins.AU_PER_DAY
        errors.append(abs(found - twins.keplerian(time, 10, 100, 0.6, 30, 0))[0] / 100 / tolerance)
        steps.append(system.clock[STEPS])
    # Each of a few hundred steps may err by the tolerance, and the phase gathers those errors.
    assert max(errors) < 1e4
    assert 1.3 < steps[1] / steps[0] < 1.7 and 1.3 < steps[2] / steps[1] < 1.7


@pytest.mark.long
def test_energy_is_bounded_over_a_million_orbits():
    evolution = Evolution(
        *interacting((1.0, 20, 0.1, 0, 0), (7.3, 20, 0.1, 100, 200)), Run(1e6 / 365.25)
    )
    error = np.abs(np.concatenate(list(evolution.rows(ALONE)))[:, 2])
    assert evolution.fate.outcome == "survived"
    assert error.max() < 2e-12


@pytest.mark.parametrize(
    "geometry", [{"inc": 50}, {"coplanar": False, "b_inc": 50, "c_inc": 110, "c_node": 25}]
)
def test_velocities_equal_ias15_and_the_jacobian_equals_differences(geometry):
    fit = Fit(*interacting(*PAIR, **geometry))
    assert (fit.data.time < fit.model.epoch).any() and (fit.data.time > fit.model.epoch).any()
    assert np.abs(fit.data.values - fit.residuals - twins.curve(fit.data, fit.model)).max() < 1e-7
    for row, slot in zip(fit.jacobian, fit.layout.free, strict=False):
        shift = np.eye(fit.theta.size)[slot] * 1e-6 * max(abs(fit.theta[slot]), 0.1)
        below, above = (
            Fit(fit.data, fit.layout.unpack(fit.theta + x)).residuals for x in (-shift, shift)
        )
        assert np.abs(row - (below - above) / (2 * shift[slot])).max() < 1e-5 * np.abs(row).max(), (
            slot
        )


@pytest.mark.parametrize(("outer", "chaotic"), [(47.0, False), (14.2, True)])
def test_megno_agrees_with_rebound(outer, chaotic):
    data, model = interacting((10, 30, 0.1, 0, 0), (outer, 30, 0.1, 100, 200))
    evolution = Evolution(data, model, Run(60, megno=True, encounter=0))
    list(evolution.rows(ALONE))
    theirs = twins.simulation(model)
    theirs.init_megno(seed=1)
    theirs.integrate(evolution.fate.years * 365.25)
    if chaotic:
        assert min(evolution.fate.megno, theirs.megno()) > 4
    else:
        assert evolution.fate.megno == pytest.approx(2, abs=0.05)
        assert evolution.fate.megno == pytest.approx(theirs.megno(), abs=0.05)
