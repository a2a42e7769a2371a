from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Orbit
from tests import twins
from tests.making import bare, dataset, error, fitted, saved, value


@pytest.mark.parametrize(
    ("e", "omega"), [(0.0, 0), (0.3, 359.9), (0.6, 0.1), (0.9, 120), (0.97, 200)]
)
@pytest.mark.parametrize("seed", range(3))
def test_converges_from_a_rough_period_to_the_maximum_nearest_the_truth(run, e, omega, seed):
    one = dataset(seed, 300, planets=[(53, 80, e, omega, 40)])
    data, model = bare(one)
    truth = local_fit(data, structure.with_planet(data, model, Orbit(53, 80, e, omega, 40, 0)))
    found = run(f"load {saved(one)}; planet add P=51.5; fit")
    assert found.converged
    assert found.loglik > truth.loglik - 1e-4
    assert abs(value(found, "b.e") - e) < 4 * error(found, "b.e")


@pytest.mark.parametrize("kind", ["additive", "regularized", "multiplicative"])
@pytest.mark.parametrize("overstated", [0.7, 1.15, 1.4])
def test_noise_models_reach_the_plain_maximum(kind, overstated):
    one = dataset(3, 80, jitter=0)
    data, model = bare(replace(one, error=overstated * one.error))
    fit = local_fit(data, structure.with_noise(data, model, kind))
    names = list(fit.model.values)
    loss = lambda x: -twins.loglik(data, fit.model.with_values(dict(zip(names, x, strict=True))), 1)  # noqa: E731
    best = minimize(
        loss, np.array([*fit.model.values.values()]) + 0.05, method="Nelder-Mead", tol=1e-9
    )
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    # The noise goes below the quoted errors exactly when they overstate the scatter.
    scatter = np.sum((fit.residuals / data.error) ** 2) / (data.count - 1)
    assert (fit.model.values[names[1]] < (kind == "multiplicative")) == (scatter < 1)


def test_fixed_noise_is_weighted_least_squares(run):
    one = dataset(4)
    found = run(f"load {saved(one)}; noise fixed; fit")
    assert value(found, "a.offset") == pytest.approx(np.average(one.values, weights=one.error**-2))
    assert error(found, "a.offset") == pytest.approx((one.error**-2).sum() ** -0.5)


def test_a_bound_is_reported(run):
    one = dataset(5)
    found = run(f"load {saved(replace(one, error=10 * one.error))}; fit")
    assert value(found, "a.jitter2") == pytest.approx(-90 * one.error.min() ** 2)
    assert found.at_bound == ["a.jitter2"] and "bound" in found.warnings[0]


def test_a_lone_tiny_dataset_has_its_jitter_held(run):
    found = run(f"load {saved(dataset(7, 2))}; fit")
    assert found.parameters["a.jitter2"] == {"value": 0, "error": 0, "fixed": True}
    assert any("too few points for a jitter" in warning for warning in found.warnings)


def test_a_degeneracy_is_reported_rather_than_given_an_error(run):
    found = run(f"load {saved(dataset(8))}; trend 1; trend 1 dataset=a; fit")
    assert error(found, "trend1") is None and error(found, "a.offset") < 1
    assert "do not determine trend1, a.trend1" in found.warnings[0]


def test_an_unfitted_model_says_so(two_planets, run):
    shown = run("set b.K=20; show")
    assert not shown.converged and "not fitted" in shown.warnings[0]


def test_errors_match_the_scatter_of_refits(two_planets, run):
    for name, found in run("montecarlo fit trials=3000").parameters.items():
        if name.startswith("b.") or name.endswith("offset"):
            assert found["spread"] == pytest.approx(found["error"], rel=0.1), name


def test_red_noise_finds_its_own_start():
    from planetpack_py.analysis.starting.best_fit import best_fit

    data, model = bare(dataset(9, 600, jitter=0))
    red = structure.with_red_noise(data, model, ["shared"])
    truth = Fit(data, red.with_values({"red.sigma": 4.0, "red.tau": 2.0}))
    fit = best_fit(
        data.with_values(truth.noise.colour(np.random.default_rng(0).normal(size=600))), red
    )
    for name, expected in (("red.sigma", 4), ("red.tau", 2)):
        assert abs(fit.estimates[name].value - expected) < 3 * fit.estimates[name].error < expected


def test_information_that_is_not_finite_leaves_its_parameter_undetermined():
    fit = fitted(dataset(1))
    fit._evaluation.work.fisher[fit.layout.free[-1]] = np.nan
    fit._evaluation.work.fisher[:, fit.layout.free[-1]] = np.nan
    assert fit.estimates["a.jitter2"].error == np.inf
    assert 0 < fit.estimates["a.offset"].error < 1
