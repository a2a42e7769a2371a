import numpy as np
import pytest
from scipy.special import logsumexp

from planetpack_py import PlanetPackError
from planetpack_py.analysis.odds.bayes import bayes
from planetpack_py.analysis.odds.bayes_settings import BayesSettings
from planetpack_py.analysis.periods.band import Band
from planetpack_py.execution.workers import ALONE
from tests import twins
from tests.making import dataset, fitted, saved, within_chance


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize(("emax", "scale"), [(0, None), (0, 1.3), (0.6, None), (0.6, 1.3)])
def test_odds_equal_brute_force_quadrature(run, emax, scale):
    one, other = (
        dataset(1, 9, span=50, planets=[(20, 4, 0.3, 0, 0)]),
        dataset(2, 6, "b", 50, [(20, 4, 0.3, 0, 0)]),
    )
    command = f"bayes {f'emax={emax}' if emax else 'circular'} {f'scale={scale}' * bool(scale)}"
    found = run(
        f"load {saved(one)} {saved(other)}; {command} pmin=12 pmax=40 kmax=15 slope=0.5 "
        "weights=quoted tolerance=0.005 posterior=planet"
    )
    time, velocity, error = (
        np.concatenate([getattr(x, name) for x in (one, other)])
        for name in ("time", "values", "error")
    )
    offsets = np.repeat(np.eye(2), [9, 6], axis=0) / error[:, None]
    project = (np.eye(15) - offsets @ np.linalg.pinv(offsets)) / error

    def log_likelihood(curves):
        chi2 = (((velocity - curves) @ project.T) ** 2).sum(-1)
        return -chi2 / (2 * scale**2) if scale else -13 / 2 * np.log(chi2)

    amplitudes, omega = (
        np.exp(midpoints(0, np.log(15), 30)),
        midpoints(0, 2 * np.pi, 24)[:, None, None],
    )
    logs = []
    for period in np.exp(midpoints(np.log(12), np.log(40), 70)):
        for e in midpoints(0, emax, 5 if emax else 1):
            true = twins.true_anomaly(
                2 * np.pi * time / period + midpoints(0, 2 * np.pi, 20 if emax else 1)[:, None], e
            )
            logs.append(log_likelihood(amplitudes[:, None, None, None] * np.cos(true + omega)))
    logs = np.array(logs) - log_likelihood(0)
    assert found.log10_odds["planet"] * np.log(10) == pytest.approx(
        logsumexp(logs) - np.log(logs.size), abs=0.02
    )
    by_amplitude = np.cumsum(np.exp(logs - logsumexp(logs)).sum((0, 2, 3)))
    assert found.posterior["K"]["median"] == pytest.approx(
        np.interp(0.5, by_amplitude, amplitudes * 15 ** (1 / 60)), rel=0.02
    )
    slopes = log_likelihood(midpoints(-0.5, 0.5, 500)[:, None] * time) - log_likelihood(0)
    assert found.log10_odds["trend"] * np.log(10) == pytest.approx(
        logsumexp(slopes) - np.log(500), abs=1e-3
    )
    trend, planet, both = (10**x for x in found.log10_odds.values())
    assert found.fap == pytest.approx(1 / (1 + (planet + both) / (1 + trend)))


@pytest.mark.long
def test_credible_intervals_cover_signals_drawn_from_the_prior():
    random, trials, ranks = np.random.default_rng(0), 200, []
    for seed in range(trials):
        period, amplitude = np.exp(random.uniform(np.log([20, 1]), np.log([100, 30])))
        orbit = (period, amplitude, random.uniform(0, 0.6), *random.uniform(0, 360, 2))
        fit = fitted(dataset(seed, 20, span=150, planets=[orbit], jitter=0))
        band = Band.of(fit.data, 20, 100, emax=0.6)
        draws = bayes(
            fit,
            BayesSettings(band, band, kmax=30, scale=1.0, tolerance=0.1, posterior="planet"),
            ALONE,
        ).draws
        ranks.append(
            [
                draws.weight[x < truth].sum()
                for x, truth in zip(
                    (1 / draws.frequency, draws.amplitude, draws.eccentricity), orbit, strict=False
                )
            ]
        )
    for level in (0.5, 0.9):
        assert all(
            within_chance(count, trials, level)
            for count in (np.abs(np.array(ranks) - 0.5) < level / 2).sum(0)
        )


def test_the_reported_error_matches_the_scatter_between_seeds(run):
    run(f"load {saved(dataset(3, 25, planets=[(40, 6, 0.5, 0, 0)]))}")
    found = [run(f"seed {seed}; bayes pmin=5 tolerance=0.05") for seed in range(25)]
    scatter = np.std([x.log10_odds["planet"] for x in found]) * np.log(10)
    assert 0.4 < scatter / np.mean([x.odds_error["planet"] for x in found]) < 1.5


def test_odds_beyond_the_largest_float(run):
    found = run(
        f"load {saved(dataset(4, 400, planets=[(23, 300, 0.2, 0, 0)]))}; bayes pmin=10 emax=0.5"
    )
    assert found.log10_odds["planet"] > 700 and found.odds_error["planet"] < 0.02
    assert found.fap == 0 and f"e+{int(found.log10_odds['planet'])}" in found.report
    fit = run("planet add peak=1; fit").parameters["b.K"]
    assert found.posterior["K"]["high"] - found.posterior["K"]["low"] == pytest.approx(
        2 * fit["error"], rel=0.15
    )


def test_one_more_planet_beside_a_known_one(run):
    found = run(
        "load example; star mass=0.9; planet add P=71.3; rednoise shared; "
        "fix red.sigma=0.5 red.tau=3; fit; bayes emax=0.5 pmin=2"
    )
    assert found.modes[0]["period"] == pytest.approx(19.3, abs=0.05) and found.fap < 1e-6
    assert "linearised" in found.report and "correlated noise" in found.report
    limits = run("planet add peak=1; fit; bayes circular table=limits").table
    assert limits.size == 30 and 1 < np.median(limits["K99"]) < 2.5
    assert limits["msini99"] == pytest.approx(
        9.0792e-3 * limits["K99"] * np.cbrt(0.81 * limits["period"] / (2 * np.pi)), rel=0.1
    )
    assert run("bayes circular table=P,K").table["probability"].sum() == pytest.approx(1, abs=0.01)


def test_the_f_test_is_that_of_the_best_orbit(run):
    one = dataset(5, 30, planets=[(40, 4, 0, 0, 0)])
    peak = run(f"load {saved(one)}; gls kepler pmin=10 pmax=300 emax=0.5").peaks[0]
    assert run("bayes pmin=10 pmax=300 emax=0.5 posterior=planet").f_test_fap == pytest.approx(
        peak["fap_independent"], rel=0.05
    )


@pytest.mark.parametrize(
    ("count", "options", "cause"),
    [(6, "", "points"), (30, "kmin=5 kmax=2", "empty"), (30, "emin=0.5 emax=0.2", "empty")],
)
def test_refusals(run, count, options, cause):
    with pytest.raises(PlanetPackError, match=cause):
        run(f"load {saved(dataset(0, count))}; bayes {options}")


def test_the_analytic_method_respects_the_least_amplitude(run):
    run(f"load {saved(dataset(6, 80, planets=[(40, 3, 0, 0, 0)]))}")
    assert run("bayes circular kmin=10 kmax=100 method=analytic").log10_odds["planet"] < -5


def test_each_limit_is_that_of_its_own_bin(run):
    limits = run(
        f"load {saved(dataset(7, 60))}; bayes emax=0.4 pmin=10 pmax=400 table=limits "
        "posterior=planet"
    ).table
    half = 40 ** (1 / 60)
    for period, limit in limits[[0, 24, 29]].tolist():
        zoomed = run(
            f"bayes emax=0.4 pmin=10 pmax=400 zoom={period / half}:{period * half} posterior=planet"
        )
        assert limit == pytest.approx(zoomed.k99, rel=0.06)


def test_the_analytic_method_and_zoom_agree_with_the_whole_integral(run):
    odds = lambda options: run(f"bayes circular {options}").log10_odds["planet"]  # noqa: E731
    run(f"load {saved(dataset(8, 40, planets=[(40, 5, 0, 0, 0)]))}")
    assert (odds("method=analytic"), odds("zoom=35:45")) == pytest.approx(
        (odds(""), odds("")), abs=0.05
    )


def test_the_analytic_odds_are_those_of_eq_27(run):
    one = dataset(9, 23, planets=[(40, 2.5, 0, 0, 0)])
    found = run(
        f"load {saved(one)}; "
        "bayes circular method=analytic pmin=20 kmin=0.01 kmax=1000 tolerance=0.005"
    )
    terms = []
    chi2 = ((one.values - np.average(one.values, weights=one.error**-2)) ** 2) @ one.error**-2
    for period in np.exp(midpoints(np.log(20), np.log(np.ptp(one.time)), 3000)):
        angle = 2 * np.pi * one.time / period
        design = np.column_stack((np.ones(23), np.cos(angle), np.sin(angle))) / one.error[:, None]
        best, (left,), *_ = np.linalg.lstsq(design, one.values / one.error)
        area = left / 20 * np.sqrt(np.linalg.det(np.linalg.inv(design.T @ design)[1:, 1:]))
        terms.append((left / chi2) ** -11 * area / (best[1:] @ best[1:]) / np.log(1e5))
    assert 10 ** found.log10_odds["planet"] == pytest.approx(np.mean(terms), rel=0.02)
