"""Each kernel of correlated noise against its dense twin, and against celerite2 and spleaf."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planetpack_py.analysis.fitting import smoothing
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import Likelihood, maximise
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.model.data.datasets import Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import with_activity
from planetpack_py.model.model import Orbit
from planetpack_py.model.noise.process import Process
from planetpack_py.model.packing.layout import Layout
from tests import twins
from tests.making import bare

SHAPES = {
    "quasiperiodic": {"P": 9.3, "tau": 21.0, "w": 0.45},
    "esp": {"P": 9.3, "tau": 21.0, "w": 0.45},
    "mep": {"P": 9.3, "tau": 21.0, "w": 0.45},
    "spots": {"P": 9.3, "tau": 21.0, "w": 0.3},
    "smoothspots": {"P": 9.3, "tau": 21.0, "w": 0.3},
    "rotation": {"P": 9.3, "Q0": 2.0, "dQ": 1.5, "f": 0.4},
    "sho": {"P": 9.3, "Q": 3.0},
    "matern32": {"tau": 7.0},
    "matern52": {"tau": 7.0},
    "exponential": {"tau": 7.0},
}
EXTREMES = [
    *((name, {"tau": tau}) for name in SHAPES if "tau" in SHAPES[name] for tau in (1e-3, 3e4)),
    *((name, {"P": period}) for name in SHAPES if "P" in SHAPES[name] for period in (0.01, 3e4)),
    *((name, {"w": w}) for name in SHAPES if "w" in SHAPES[name] for w in (0.05, 5.0)),
    *(("sho", {"Q": q}) for q in (0.01, 0.3, 0.5 - 1e-7, 0.5, 0.5 + 1e-7, 1e5)),
    ("rotation", {"Q0": 0.01, "dQ": 0.0, "f": 0.0}),
    ("rotation", {"Q0": 1e5}),
]
FORMS = {
    "shared": {},
    "separate": {"separate": True},
    "one dataset": {"datasets": ("b",)},
    "indicators": {"indicators": ("fwhm", "bis")},
    "separate indicators": {"indicators": ("fwhm",), "separate": True},
}
CASES = [
    (name, form)
    for name in SHAPES
    for form in FORMS
    if name != "exponential" or "indicators" not in form
]


def messy(seed, name, count, span):
    """With equal times, and gaps in the indicators. Two overlap, so the whole is unsorted."""
    random = np.random.default_rng(seed)
    time = np.sort(random.uniform(0, span, count).round(0 if seed % 2 else 3))
    time[1] = time[0]
    columns = {
        x: np.where(random.random(count) < 0.2, np.nan, random.normal(0, 3, count))
        for x in ("fwhm", "bis")
    }
    columns |= {f"{x}_err": random.uniform(1, 2, count) for x in ("fwhm", "bis")}
    return Dataset(name, time, random.normal(0, 3, count), random.uniform(1, 2, count), columns)


def modelled(name, form="shared", shape=(), red=(), counts=(37, 30), seed=0, span=400.0):
    data, model = bare(
        *(messy(seed + k, x, n, span) for k, (x, n) in enumerate(zip("ab", counts, strict=False)))
    )
    model = structure.with_trend(
        data, structure.with_planet(data, model, Orbit(33, 2, 0.3, 40, 80, 0)), 1
    )
    model = with_activity(data, model, Process("gp", name, **FORMS[form]))
    model = structure.with_red_noise(data, model, red) if red else model
    random, values = np.random.default_rng(seed), {}
    for key in model.values:
        if key.endswith(("sigma", "slope", "jitter2")):
            values[key] = random.uniform(1, 3) * (-1 if key in ("bis.sigma", "gp.slope") else 1)
    values |= {f"gp.{key}": x for key, x in (SHAPES[name] | dict(shape)).items()}
    names = Layout(data, model).data.names
    return data, replace(model.with_values(values), pending=(), own_jitter=names)


def assert_twin(data, model):
    fit = Fit(data, model)
    assert fit.loglik == pytest.approx(twins.loglik(fit.data, model, fit.dof), abs=1e-8, rel=0)
    assert Likelihood(fit.layout).value(fit.theta) == pytest.approx(fit.loglik, abs=1e-9, rel=0)


def assert_gradient(data, model, step=1e-5):
    layout = Layout(data, model)
    likelihood = Likelihood(layout)
    gradient = likelihood.with_gradient(layout.theta)[1]
    for slot, slope in zip(layout.free[layout.dof :], gradient[layout.dof :], strict=True):
        nudge = step * np.eye(layout.theta.size)[slot]
        heights = [likelihood.value(layout.theta + k * nudge) for k in (-2, -1, 1, 2)]
        assert slope == pytest.approx(
            np.dot(heights, [1, -8, 8, -1]) / (12 * step), rel=2e-6, abs=2e-6
        ), slot


@pytest.mark.parametrize(("name", "form"), CASES)
def test_the_likelihood_and_its_gradient(name, form):
    for red in ((), ["shared"], ["a", "b"]):
        assert_twin(*modelled(name, form, red=red))
        assert_gradient(*modelled(name, form, red=red))


@pytest.mark.parametrize("form", FORMS)
def test_other_noise_values_give_the_theta_of_their_own_layout(form):
    data, model = modelled("mep", form, red=["a", "b"])
    noise = (x for x in model.values if x.endswith(("sigma", "slope", "jitter2", "tau")))
    other = model.with_values({name: 1.7 * model.values[name] for name in noise})
    assert (Layout(data, model).theta_with_noise_of(other) == Layout(data, other).theta).all()


@pytest.mark.parametrize(("name", "shape"), EXTREMES, ids=str)
def test_extreme_shapes(name, shape):
    assert_twin(*modelled(name, shape=shape))
    if shape.get("P", 1) > 0.1 and shape.get("dQ", 1):
        assert_gradient(*modelled(name, shape=shape))


@pytest.mark.parametrize("name", ["mep", "spots", "smoothspots", "esp", "rotation", "matern52"])
@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_of_a_long_series_whose_process_is_far_above_its_white_noise(name, seed):
    """Rounding that grows from point to point shows only there."""
    shape = {"sigma": 30.0} | ({"P": 31.0, "tau": 8.7, "w": 0.136} if "w" in SHAPES[name] else {})
    assert_gradient(*modelled(name, shape=shape, counts=(400,), seed=2 * seed), 1e-4)


@settings(max_examples=40)
@given(st.sampled_from(list(SHAPES)), st.integers(9, 70), st.floats(-1, 4), st.integers(0, 99))
def test_any_size_and_any_band(name, count, log_span, seed):
    data, model = modelled(name, counts=(count,), seed=2 * seed, span=10**log_span)
    assert_twin(data, model.with_fixed({"b.P": 33.0}))
    assert_gradient(data, model.with_fixed({"b.P": 33.0}), 1e-6)


@pytest.mark.parametrize(("name", "form"), [*CASES, (None, None)])
def test_whitening_and_the_inverse(name, form):
    data, model = modelled(name or "mep", form or "shared", red=["shared"])
    fit = Fit(data, model if name else structure.with_processes(data, model, model.processes[1:]))
    matrix, noise, unit = twins.covariance(fit.data, fit.model), fit.noise, np.eye(fit.data.count)
    assert noise.solve(matrix) == pytest.approx(unit, abs=1e-7)
    assert noise.colour(unit).T @ noise.colour(unit) == pytest.approx(matrix, abs=1e-7)
    assert noise.inverse_diagonal() == pytest.approx(np.diag(np.linalg.inv(matrix)), rel=1e-7)


@pytest.mark.parametrize(("name", "form"), CASES)
def test_the_conditional_mean_and_error(name, form):
    fit, time = Fit(*modelled(name, form, red=["b"])), np.linspace(-50, 450, 41)
    own, end = fit.data["b"], fit.data.part("b").stop
    longer = replace(own, time=np.append(own.time, time))
    whole = twins.correlated(fit.data.replacing("b", [longer]), fit.model)
    probes = np.arange(end, end + time.size)
    cross = np.delete(whole[probes], probes, axis=1)
    gain = np.linalg.solve(twins.covariance(fit.data, fit.model), cross.T).T
    mean, error = smoothing.process_curve(fit, time, "b", ALONE)
    assert mean == pytest.approx(gain @ fit.residuals, abs=1e-5)
    assert error**2 == pytest.approx(np.diag(whole)[probes] - (gain * cross).sum(1), abs=3e-5)
    mean, error = smoothing.process_curve(fit, own.time, "b", ALONE)
    assert mean == pytest.approx(fit.correlated_part[fit.data.part("b")], abs=1e-5)
    assert error == pytest.approx(smoothing.process_errors(fit)[fit.data.part("b")], abs=1e-4)


@pytest.mark.parametrize("name", ["quasiperiodic", "mep"])
def test_the_information_is_fishers_on_average(name):
    fit = Fit(*modelled(name, "separate indicators"))
    layout, random, found = fit.layout, np.random.default_rng(0), []
    slots, inverse = layout.free[fit.dof :], np.linalg.inv(twins.covariance(fit.data, fit.model))
    for _ in range(400):
        noise = fit.noise.colour(random.normal(size=fit.data.count))
        velocity = layout.points.pack(fit.data.values - fit.residuals + noise)
        work = maximise(layout, ALONE, layout.problem._replace(values=velocity), budget=1).work
        found.append(work.fisher[np.ix_(slots, slots)])
    changes = []
    for nudge in 1e-4 * np.eye(fit.theta.size)[slots]:
        sides = [twins.covariance(fit.data, layout.unpack(fit.theta + k * nudge)) for k in (1, -1)]
        changes.append(inverse @ (sides[0] - sides[1]) / 2e-4)
    fisher = 0.5 * np.einsum("aij,bji->ab", changes, changes)
    scale = np.outer(*2 * [np.sqrt(np.diag(fisher))])
    assert np.mean(found, axis=0) / scale == pytest.approx(fisher / scale, abs=0.1)


def plain_loglik(fit):
    return Likelihood(fit.layout, problem=with_gamma(fit.layout.problem, 1.0)).value(fit.theta)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("rotation", {}), ("sho", {}), ("sho", {"Q": 0.2}), ("rotation", {"Q0": 0.05})],
)
def test_against_celerite2(name, shape):
    from celerite2 import GaussianProcess, terms

    fit = Fit(*modelled(name, shape=shape))
    order, x = (
        np.argsort(fit.data.time),
        {k[3:]: v for k, v in fit.model.values.items() if k[:3] == "gp."},
    )
    period = x.pop("P")
    term = (
        terms.SHOTerm(rho=period, **x) if name == "sho" else terms.RotationTerm(period=period, **x)
    )
    peer = GaussianProcess(term, fit.data.time[order], diag=fit.noise.white_variance[order])
    assert plain_loglik(fit) == pytest.approx(
        peer.log_likelihood(fit.residuals[order]), abs=1e-8, rel=0
    )


@pytest.mark.parametrize("form", ["shared", "indicators"])
@pytest.mark.parametrize("name", ["esp", "mep", "sho", "matern32", "matern52"])
def test_against_spleaf(name, form):
    from spleaf import cov, term

    # spleaf's Matern terms are powers of the time from mid-span, which cancel. Over 400 d its own
    # rounding reaches 1e-8, while ours stays at 1e-12 of the dense twin.
    fit = Fit(*modelled(name, form, span=100.0 if name.startswith("matern") else 400.0))
    order, values, shape = np.argsort(fit.data.time), fit.model.values, SHAPES[name].values()
    kernel = {
        "esp": lambda: term.ESPKernel(1.0, *shape, nharm=2),
        "mep": lambda: term.MEPKernel(1.0, *shape),
        "sho": lambda: term.SHOKernel(1.0, *shape),
        "matern32": lambda: term.Matern32Kernel(1.0, *shape),
        "matern52": lambda: term.Matern52Kernel(1.0, *shape),
    }[name]()
    owners = np.array([one.indicator or "gp" for one in fit.data])[fit.data.index][order]
    kinds = np.unique(owners)
    alpha, beta = (
        np.array([values.get(f"{x}.{key}", 0.0) for x in kinds]) for key in ("sigma", "slope")
    )
    series = term.MultiSeriesKernel(
        kernel, [np.flatnonzero(owners == x) for x in kinds], alpha, beta
    )
    peer = cov.Cov(
        fit.data.time[order], err=term.Error(np.sqrt(fit.noise.white_variance[order])), gp=series
    )
    assert plain_loglik(fit) == pytest.approx(peer.loglike(fit.residuals[order]), abs=1e-8, rel=0)
