"""Student's t for the white noise: its likelihood, fits, samples and simulations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from planetpack_py import PlanetPackError
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.local_maximum import Likelihood
from planetpack_py.analysis.fitting.reweighting import gaussian_stand_in
from planetpack_py.analysis.simulation.synthetic import synthetic_errors, synthetic_velocities
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting import driver
from planetpack_py.kernels.fitting.problem import CORRECTED, new_workspace, with_gamma
from planetpack_py.kernels.noise.covariance import FISHER
from planetpack_py.model.data.datasets import Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import with_activity
from planetpack_py.model.model import Orbit
from planetpack_py.model.noise.process import Process
from planetpack_py.model.packing.layout import Layout
from tests import twins
from tests.conftest import ROOT
from tests.making import bare, dataset, error, saved, spotted, value, within_chance, written

PLANET = 17.0, 8.0, 0.3, 50.0, 100.0
ADD_PLANET = "epoch 0; planet add P=17 K=8 e=0.3 omega=50 lambda=100"


def heavy(seed, count=80, name="a", planets=(), nu=3.0):
    """A dataset whose noise is Student's t, with a jitter of 1.5."""
    one = dataset(seed, count, name)
    noise = np.random.default_rng([seed, 1]).standard_t(nu, count) * np.hypot(one.error, 1.5)
    return replace(one, values=noise + sum(twins.keplerian(one.time, *x) for x in planets))


def student(*datasets, **values):
    data, model = bare(*datasets)
    return data, structure.with_likelihood(data, model, True).with_values(values)


def with_red_noise(data, model, sigma, tau):
    model = structure.with_red_noise(data, model, ["shared"]).as_started()
    return model.with_values({"red.sigma": sigma, "red.tau": tau})


def evaluated(layout, wanted):
    """The plain log-likelihood, and the workspace that has its derivatives."""
    problem = with_gamma(layout.problem, 1.0)
    work = new_workspace(problem)
    work.trial[:] = layout.theta
    return driver.likelihood(problem, work, wanted), work


@pytest.mark.parametrize("nu", [1.0, 2.5, 30.0, 1000.0])
def test_the_likelihood_is_scipys(nu):
    fit = Fit(*student(heavy(1), heavy(2, 37, "b"), nu=nu, **{"a.jitter2": 2.0, "b.jitter2": 0.5}))
    scale = np.sqrt(fit.data.error**2 + np.array([2.0, 0.5])[fit.data.index])
    assert fit.white_scale == pytest.approx(scale)
    plain = stats.t.logpdf(fit.residuals, nu, scale=scale)
    modified = stats.t.logpdf(fit.residuals / np.sqrt(fit.layout.gamma), nu, scale=scale)
    assert fit.plain_loglik == pytest.approx(plain.sum(), abs=1e-9)
    assert fit.loglik == pytest.approx(modified.sum(), abs=1e-9)
    assert fit.point_logliks == pytest.approx(modified, abs=1e-10)


@pytest.mark.parametrize("nu", [1.5, 4.0, 50.0])
def test_the_information_is_the_variance_of_the_score(nu):
    one = dataset(1, 30)
    layout = Layout(*student(replace(one, error=np.ones(30)), nu=nu))

    def log_density(x, jitter2, log_nu):
        return stats.t.logpdf(x, np.exp(log_nu), scale=np.sqrt(1 + jitter2))

    def products(x):
        steps = 1e-5 * np.eye(2)
        centre = np.array([0, np.log(nu)])
        score = [(log_density(x, *centre + h) - log_density(x, *centre - h)) / 2e-5 for h in steps]
        return np.outer(score, score) * stats.t.pdf(x, nu)

    expected = 60 * integrate.quad_vec(products, 0, np.inf, epsrel=1e-6)[0]
    assert evaluated(layout, FISHER)[1].fisher[1:3, 1:3] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "noise", ["additive", "multiplicative", "red", "red in one", "sho", "quasiperiodic"]
)
def test_the_gradient_is_that_of_the_value(noise):
    star = spotted(1, 50)
    star.values[[7, 30]] += 25, -40
    data, model = student(star, heavy(2, 12, "b"), nu=3.0)  # b shares the star's jitter
    model = structure.with_planet(data, model, Orbit(*PLANET, 0.0))
    model = model.with_values({"star.jitter2": 2.0, "b.jitter2": 3.0})
    if noise == "multiplicative":
        model = structure.with_noise(data, model, noise).with_values({"b.scale": 1.5})
    elif noise == "red":
        model = with_red_noise(data, model, 3.0, 9.0)
    elif noise == "red in one":
        model = structure.with_red_noise(data, model, ["star"])
        model = model.with_values({"star.red.sigma": 3.0, "star.red.tau": 9.0})
    elif noise != "additive":
        model = with_activity(data, model, Process("gp", noise, indicators=("fwhm",)), 21.0)
        model = model.with_values({"gp.sigma": 3.0, "gp.slope": 4.0, "fwhm.sigma": 10.0})
    layout = Layout(data, model)
    likelihood = Likelihood(layout)
    loglik, gradient = likelihood.with_gradient(layout.theta)
    for slot, slope in zip(layout.free, gradient, strict=True):
        step = 1e-6 * np.eye(layout.theta.size)[slot]
        rise = likelihood.value(layout.theta + step) - likelihood.value(layout.theta - step)
        assert slope == pytest.approx(rise / 2e-6, rel=1e-4, abs=1e-5)
    assert likelihood.value(layout.theta) == loglik  # whatever was evaluated before
    fisher = evaluated(layout, FISHER)[1].fisher[np.ix_(layout.free, layout.free)]
    assert np.allclose(fisher, fisher.T) and np.linalg.eigvalsh(fisher).min() > 0


@pytest.mark.parametrize(("sigma", "nu"), [(0.01, 3.0), (1.0, 3.0), (3.0, 2.0), (3.0, 20.0)])
@pytest.mark.parametrize("outlier", [0.0, 15.0])
def test_under_a_process_it_is_near_the_integral_over_the_process(sigma, nu, outlier):
    time = np.array([0.0, 1.0, 1.5, 4.0, 5.0, 9.0])
    residual = np.array([0.5, 1.5, 0.2 + outlier, -1.0, 0.3, 2.0])
    data, model = student(Dataset("a", time, residual, np.ones(6)), nu=nu, **{"a.offset": 0.0})
    layout = Layout(data, with_red_noise(data, model, sigma, 3.0))
    # The process is Markov, so the integral over it is a product of matrices on a grid.
    grid, step = np.linspace(-8 * sigma, 8 * sigma, 801, retstep=True)
    density = stats.norm.pdf(grid, 0, sigma) * stats.t.pdf(residual[0] - grid, nu)
    for decay, point in zip(np.exp(-np.diff(time) / 3), residual[1:], strict=True):
        moves = stats.norm.pdf(grid[:, None], decay * grid, sigma * np.sqrt(1 - decay**2))
        density = moves @ density * step * stats.t.pdf(point - grid, nu)
    exact = np.log(density.sum() * step)
    assert exact - 1.5 < evaluated(layout, 0)[0] <= exact
    assert evaluated(layout, CORRECTED)[0] == pytest.approx(exact, abs=0.1 if sigma > 0.1 else 1e-3)


def test_sample_and_evidence_agree_with_a_grid(run):
    one = heavy(3, 14)
    one.values[4] += 20
    run(f"load {saved(one)}; likelihood student; fix a.jitter=1; prior a.offset=uniform(-10,10)")
    offset, step = np.linspace(-10, 10, 801, retstep=True)
    nu = np.exp((np.arange(200) + 0.5) / 200 * np.log(100))  # the default prior
    residuals = one.values - offset[:, None, None]
    loglik = stats.t.logpdf(residuals, nu[:, None], scale=np.hypot(one.error, 1)).sum(-1)
    posterior = special.softmax(loglik)
    draws = run("sample ess=3000").table
    for drawn, values in ((draws["a.offset"], offset[:, None]), (np.log(draws["nu"]), np.log(nu))):
        mean = (posterior * values).sum()
        spread = np.sqrt((posterior * (values - mean) ** 2).sum())
        assert np.mean(drawn) == pytest.approx(mean, abs=0.08 * spread)
        assert np.std(drawn) == pytest.approx(spread, rel=0.08)
    log_evidence = special.logsumexp(loglik) + np.log(step / 20 / 200)
    found = run("evidence max=0 tolerance=0.01").log10_evidence[0]
    assert found == pytest.approx(log_evidence / np.log(10), abs=0.03)


def test_simulated_noise_has_the_tails_and_the_process():
    data, model = student(heavy(1, 40), nu=3.0, **{"a.jitter2": 2.0})

    def noise(fit):
        errors = synthetic_errors(fit, "gaussian", 1, range(1500))
        return synthetic_velocities(fit, errors) - (data.values - fit.residuals)

    scale = np.sqrt(data.error**2 + 2)
    assert stats.kstest((noise(Fit(data, model)) / scale).ravel(), stats.t(3).cdf).pvalue > 0.01
    red = noise(Fit(data, with_red_noise(data, model.with_values({"nu": 8.0}), 3.0, 20.0)))
    expected = 9 * np.exp(-np.abs(data.time - data.time[:, None]) / 20) + np.diag(scale**2 * 8 / 6)
    assert np.abs(np.cov(red.T) - expected).max() < 2.5
    assert np.trace(np.cov(red.T)) == pytest.approx(np.trace(expected), rel=0.03)


def test_errors_cover_the_truth_under_heavy_tails():
    inside = 0
    for seed in range(300):
        data, model = student(heavy(seed, 120, planets=[PLANET]))
        fit = local_fit(data, structure.with_planet(data, model, Orbit(*PLANET, 0.0)))
        assert fit.converged
        estimates = fit.estimate(["b.P", "b.K", "a.offset"]).values()
        inside += sum(
            abs(x.value - y) < x.error for x, y in zip(estimates, (17, 8, 0), strict=True)
        )
    assert within_chance(inside, 900, 0.6827)


@pytest.mark.parametrize("noise", ["", "rednoise shared"])
def test_a_flipped_point_does_not_spoil_a_fit(run, noise):
    one = dataset(1, 60, planets=[PLANET], jitter=2)
    one.values[:] += 3000
    clean = run(f"load {saved(one)}; {ADD_PLANET}; fit")
    one.values[20] *= -1
    fit = run(f"reset; load {saved(one)}; {ADD_PLANET}; likelihood student; {noise}; fit")
    assert fit.converged
    for name in ("b.P", "b.K", "b.e", "a.offset"):
        assert value(fit, name) == pytest.approx(value(clean, name), abs=1.5 * error(clean, name))
        assert error(fit, name) < 1.5 * error(clean, name) or noise
    assert run("residuals").table["weight"][20] < 1e-5
    assert run("outliers remove=yes").warnings[-1].startswith("Student's t expects")
    assert "nu" not in run("fit").parameters and run("fit").n == 59


def test_gaussian_tails_are_no_cause_for_alarm(run, two_planets):
    gaussian = run("keep g; fit")
    fit = run("likelihood student; fit; keep t; fit")
    assert fit.converged and not fit.at_bound and fit.warnings == gaussian.warnings
    assert "the tails are Gaussian" in fit.report
    assert value(fit, "b.K") == pytest.approx(value(gaussian, "b.K"), abs=0.01)
    assert not any("Student" in x for x in run("periodogram").warnings)
    assert run("compare g t").p_value == 1


def test_compare_knows_which_likelihoods_are_nested(run):
    run(f"load {saved(heavy(1))}; fit; keep g; likelihood student; fit; keep t")
    run("likelihood student nu=4; trend 1; fit; keep four")
    nested = run("compare t g")
    assert nested.test == "ratio" and nested.preferred == "t"
    assert nested.p_value == pytest.approx(stats.chi2.sf(2 * nested.statistic, 1) / 2)
    assert run("compare g four").test == "vuong"
    assert run("likelihood gaussian; trend 2; fit; keep wide; compare t wide").test == "vuong"


def test_nu_is_a_parameter_like_any_other(run):
    run(f"load {saved(heavy(1, planets=[PLANET]))}; {ADD_PLANET}")
    with pytest.raises(PlanetPackError, match="likelihood student"):
        run("fix nu=3")
    with pytest.raises(PlanetPackError, match="from 1 to 1000"):
        run("likelihood student nu=0.5")
    assert run("likelihood student nu=5; fit").parameters["nu"]["fixed"]
    free = run("free nu; set nu=9; fit")
    ends = run("interval nu").intervals["nu"]
    assert ends["low"] < value(free, "nu") < ends["high"] < 10
    assert value(run("prior nu=uniform(20,30); fit"), "nu") == pytest.approx(20)
    again = run(
        "undo; undo; keep a; likelihood gaussian; save s.yaml; open s.yaml; restore a; show"
    )
    assert again.parameters == free.parameters
    assert "Degrees of freedom" in run("show paper").report
    run("report out=star.html")
    assert "Degrees of freedom" in Path("star.html").read_text()


def test_the_gaussian_stand_in_has_the_same_curve():
    data, model = student(heavy(1, planets=[PLANET]), heavy(2, 9, "b", [PLANET]))
    fit = local_fit(data, structure.with_planet(data, model, Orbit(*PLANET, 0.0)))
    stand_in = gaussian_stand_in(fit, ALONE)
    assert not stand_in.model.student and stand_in.converged
    assert stand_in.residuals == pytest.approx(fit.residuals, abs=0.05)


@pytest.mark.parametrize(
    ("command", "needs_gaussian"),
    [
        ("periodogram", True),
        ("periodogram kepler emax=0.5 pmin=30", True),
        ("gls", True),
        ("powermap period=17", True),
        ("inject trials=20 pmin=10", True),
        ("bayes circular pmin=10", True),
        ("periodset pmin=30 trials=100", True),
        ("montecarlo periodogram pmin=30 trials=5 fit=no", True),
        ("curve", False),
        ("phase b", False),
        ("schedule from=400 to=430", False),
        ("contour b.K=7:9:3 nu=2:6:3", False),
        ("simulate method=bootstrap", False),
        ("montecarlo fit trials=20 method=worstcase points=2", False),
        ("planet add P=40; fit", False),
    ],
)
def test_every_analysis_runs(run, session, command, needs_gaussian):
    run(f"load {saved(heavy(1, planets=[PLANET]))}; {ADD_PLANET}; likelihood student; fit")
    assert sum("needs Gaussian noise" in x for x in run(command).warnings) == needs_gaussian
    assert session.state.model.student


def test_monte_carlo_fits_follow_chi_squared(run):
    run(f"load {saved(heavy(1, 200, planets=[PLANET]))}; {ADD_PLANET}; likelihood student")
    statistic = run("montecarlo fit trials=400").table["statistic"]
    assert stats.kstest(2 * statistic, stats.chi2(8).cdf).pvalue > 0.01


def test_a_process_with_indicators_is_found_beside_outliers(run):
    star = spotted(2, 90)
    star.values[[10, 50]] += 40, -60
    fit = run(f"load {written(star)}; likelihood student; gp mep indicators=fwhm; fit")
    assert fit.converged and value(fit, "gp.P") == pytest.approx(21.7, rel=0.05)
    assert "approximation" in fit.report
    assert run("residuals").table["weight"][[10, 50]].max() < 0.02
    run("periodogram pmin=5; curve; simulate")


def test_interacting_planets_are_fitted(run):
    run(f"load '{ROOT}/data/resonant.dat'; star mass=0.5; search max=2 pmin=10; dynamics nbody")
    gaussian = run("fit")
    fit = run("likelihood student nu=5; fit")
    assert fit.converged
    assert value(fit, "b.K") == pytest.approx(value(gaussian, "b.K"), abs=error(gaussian, "b.K"))
