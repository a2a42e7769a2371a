import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import Likelihood, maximise
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.orbits.charts import CARTESIAN, LINEAR, POLAR
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.constraining import with_fixed
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from tests import twins
from tests.making import bare, dataset

RED = [[], ["shared"], ["a", "c"]]


def rich_model(red, seed=0, e=0.4):
    """Every kind of term and noise, on datasets that interleave and share some times."""
    a, b, c = (dataset(seed + k, 20 + k, name) for k, name in enumerate("abc"))
    a.time[5] = a.time[4]
    b = replace(b, time=np.append(a.time[:3], b.time[3:])).in_order()
    data, model = bare(a, b, c)
    model = structure.with_planet(
        data, replace(model, star_mass=0.8, own_jitter=data.names), Orbit(37, 5, e, 70, 200, 0), "p"
    )
    model = structure.with_trend(data, structure.with_trend(data, model, 2), 1, "b")
    model = structure.with_regression(
        data, structure.with_harmonic(data, model, "a", 90, True), "index", "c", True
    )
    model = structure.with_noise(
        data, structure.with_noise(data, model, "regularized", "b"), "multiplicative", "c"
    )
    if red:
        model = structure.with_red_noise(data, model, red)
    values = {
        "trend1": 0.01,
        "trend2": 1e-5,
        "b.trend1": -0.02,
        "a.harmonic1.cos": 1,
        "a.harmonic1.sin": -2,
    }
    return data, model.with_values(
        {**values, "c.index": 0.5, "a.jitter2": 0.7, "b.jitter2": -0.4, "c.scale": 1.3}
    )


def evaluate(layout, theta):
    return maximise(layout, ALONE, theta=theta, budget=1)


def numerical(function, theta, slot):
    step = (
        np.eye(theta.size)[slot]
        * 1e-5
        * max(abs(theta[slot]), 1e-3)
        / (100 if 0.1 < theta[slot] < 0.2 else 1)
    )
    return (function(theta + step) - function(theta - step)) / (2 * step[slot])


@given(st.sampled_from(RED), st.integers(0, 1000), st.floats(0, 0.97))
def test_equals_the_dense_likelihood(red, seed, e):
    fit = Fit(*rich_model(red, seed, e))
    assert fit.loglik == pytest.approx(twins.loglik(fit.data, fit.model, fit.dof), rel=1e-10)
    assert fit.point_logliks.sum() == pytest.approx(fit.loglik)


@pytest.mark.parametrize("red", RED)
@pytest.mark.parametrize(
    ("chart", "e", "fixed"),
    [
        (CARTESIAN, 0.4, ""),
        (CARTESIAN, 0.0, ""),
        (POLAR, 0.4, ""),
        (LINEAR, 0.9, ""),
        (CARTESIAN, 0.4, "p.tc p.msini a.harmonic1.A"),
        (POLAR, 0.4, "p.tp p.K p.Kt a.harmonic1.tau"),
    ],
)
def test_gradient_equals_finite_differences(red, chart, e, fixed):
    data, model = rich_model(red, e=e)
    layout = Layout(data, with_fixed(data, model, dict.fromkeys(fixed.split())), {"p": chart})
    gradient = evaluate(layout, layout.theta).work.gradient
    for slot in layout.free:
        slope = numerical(lambda theta: evaluate(layout, theta).loglik, layout.theta, slot)
        assert gradient[slot] == pytest.approx(slope, rel=1e-4, abs=1e-4), slot


@pytest.mark.parametrize("red", RED)
def test_fisher_matrix_equals_the_dense_one(red):
    fit = Fit(*rich_model(red))
    layout, inverse = fit.layout, np.linalg.inv(twins.covariance(fit.data, fit.model))
    fisher = evaluate(layout, fit.theta).work.fisher
    curve, noise = layout.free[: fit.dof], layout.free[fit.dof :]
    expected = fit.jacobian @ inverse @ fit.jacobian.T / layout.gamma
    assert np.allclose(fisher[np.ix_(curve, curve)], expected, rtol=1e-8)
    changes = [
        inverse @ numerical(lambda x: twins.covariance(fit.data, layout.unpack(x)), fit.theta, slot)
        for slot in noise
    ]
    expected = [[np.trace(a @ b) / 2 for a in changes] for b in changes]
    assert np.allclose(fisher[np.ix_(noise, noise)], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("red", RED)
def test_noise_whitens_and_colours(red):
    fit = Fit(*rich_model(red))
    covariance, identity = twins.covariance(fit.data, fit.model), np.eye(fit.data.count)
    coloured = fit.noise.colour(identity)
    assert np.allclose(coloured.T @ coloured, covariance)
    assert np.allclose(fit.noise.whiten_transposed(fit.noise.whiten(covariance)), identity)
    white = twins.covariance(fit.data, replace(fit.model, processes=()))
    assert np.allclose(fit.noise.white_variance, np.diag(white))
    assert np.allclose(
        fit.correlated_part, (covariance - white) @ np.linalg.solve(covariance, fit.residuals)
    )


@pytest.mark.parametrize("chart", [CARTESIAN, POLAR, LINEAR])
@pytest.mark.parametrize("coplanar", [True, False])
def test_every_parameters_gradient_equals_finite_differences(chart, coplanar):
    data, model = rich_model(["shared"])
    model = structure.with_planet(data, model, Orbit(90, 40, 0.2, 10, 20, 0), "q")
    model = replace(structure.with_dynamics(data, model, "pq", coplanar), fixed={})
    model = structure.completed(
        data, model.with_values({"inc": 50, "p.inc": 50, "q.inc": 60, "q.node": 20})
    )
    layout = Layout(data, model, {"p": chart})
    names = list(layout.parameters)
    slopes = layout.quantities(names, layout.theta[None], model.values, True)[0]
    for slot in range(layout.theta.size):
        expected = numerical(
            lambda x: layout.quantities(names, x[None], model.values)[0, :, 0], layout.theta, slot
        )
        assert np.allclose(slopes[:, slot], expected, rtol=1e-4, atol=1e-5), slot


@pytest.mark.parametrize("red", RED)
@pytest.mark.parametrize("dynamics", [False, True])
def test_the_value_alone_and_the_gradient_alone_equal_the_whole(red, dynamics):
    data, model = rich_model(red)
    model = with_fixed(data, model, {"p.msini": None})
    layout = Layout(data, structure.with_dynamics(data, model, "p" if dynamics else "", True))
    likelihood = Likelihood(layout)
    for shift in (0, 0.01, 0.01):
        theta = layout.theta * (1 + shift * np.isin(np.arange(layout.theta.size), layout.free))
        whole, (value, gradient) = evaluate(layout, theta), likelihood.with_gradient(theta)
        assert (value, likelihood.value(theta)) == pytest.approx(
            (whole.loglik, whole.loglik), rel=1e-10
        )
        assert gradient == pytest.approx(whole.work.gradient[layout.free], rel=1e-8)
    theta[layout.slots.orbit("p").eccentricity] = 2.0
    assert math.isnan(likelihood.value(theta))
