"""The search's noise model and its evidence, against plain dense calculations."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.candidates import (
    circular_candidates,
    eccentric_candidates,
    sinusoid_gains,
)
from planetpack_py.analysis.search.evidence import Limits, Maximiser, fit_orbits, size_derivatives
from planetpack_py.analysis.search.hypothesis import Planet, log_chance_to_last
from planetpack_py.analysis.search.noise_model import NoiseModel
from planetpack_py.analysis.search.parts import Part, Source
from planetpack_py.analysis.search.rotation import (
    KnownRotation,
    first_hypothesis,
    rotation_hypotheses,
)
from planetpack_py.analysis.search.series import BIN_DAYS, binned_series
from planetpack_py.analysis.search.tails import weigh_tails
from planetpack_py.execution.workers import ALONE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Orbit
from tests import twins
from tests.making import dataset, spotted

UNSEEN, SPOTTED = rotation_hypotheses(None)
SMOOTH = SPOTTED.with_other_kernel()


def maximiser(*datasets):
    data = Data(datasets)
    offsets = (data.index == np.arange(len(datasets))[:, None]).astype(float)
    series = binned_series(data, data.values, offsets)
    return Maximiser(NoiseModel(series), Limits(1e-5, 3.0, 0.98), ALONE)


def messy(seed, rotation=SPOTTED):
    """Two instruments, an indicator, and every size away from its median."""
    random = np.random.default_rng(seed)
    found = maximiser(spotted(seed, 30), dataset(seed, 12, "other"))
    start = first_hypothesis(found.model, rotation)
    return found, replace(
        start,
        sizes=start.sizes + random.normal(0, 0.5, start.sizes.size),
        inflation=random.uniform(0.7, 3, start.inflation.size),
    )


def dense_covariance(model, hypothesis):
    series = model.series
    size = dict(zip(model.parts, np.exp(hypothesis.sizes), strict=True))
    lag = np.abs(series.time - series.time[:, None])

    def own(source):
        return np.array([size[Part(source, name)] for name in series.names])[series.instrument]

    def star(*sources):
        return [size.get(Part(source), 0.0) for source in sources]

    white = own(Source.JITTER) ** 2 + own(Source.ERROR_SCALE) ** 2 * series.variance
    nightly, red, red_time, cycle, cycle_time = star(
        Source.NIGHTLY, Source.RED, Source.RED_TIME, Source.CYCLE, Source.CYCLE_TIME
    )
    matrix = np.diag(white * hypothesis.inflation) + red**2 * np.exp(-lag / red_time)
    matrix += nightly**2 * np.exp(-lag / priors.NIGHTLY_DAYS)
    matrix += cycle**2 * twins.KERNELS["matern32"](lag, cycle_time)
    if hypothesis.rotation.period:
        sigma, *shape = star(
            Source.ROTATION, Source.ROTATION_PERIOD, Source.SPOT_LIFETIME, Source.SPOT_WIDTH
        )
        matrix += sigma**2 * twins.KERNELS[hypothesis.rotation.kernel](lag, *shape)
    rows = model.rows * np.exp(hypothesis.sizes[model.row_parts])[:, None]
    return matrix + rows.T @ rows


def dense_log_likelihood(model, hypothesis, curves):
    """Of the contrasts that the offsets cannot change, less each of the curves (k, N)."""
    series = model.series
    contrasts = np.linalg.svd(series.given)[2][len(series.given) :]
    covariance = contrasts @ dense_covariance(model, hypothesis) @ contrasts.T
    offsets = -len(series.given) * math.log(1e6 * math.sqrt(2 * math.pi))
    left = (series.values - curves) @ contrasts.T
    return stats.multivariate_normal(cov=covariance).logpdf(left) + offsets


@given(st.integers(0, 1000), st.sampled_from([UNSEEN, SPOTTED, SMOOTH]), st.floats(0, 0.9))
def test_the_likelihood_equals_the_dense_one(seed, rotation, e):
    found, start = messy(seed, rotation)
    planet = Planet(0.3, 4.0, 1.0, e * math.cos(2.0), e * math.sin(2.0), eccentric=True)
    curve = twins.keplerian(found.model.series.time, planet.period, 4.0, e, *np.degrees([2, 1]))
    expected = dense_log_likelihood(found.model, start, curve)
    assert found.marginal(start.with_planet(planet)).log_likelihood == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_by_the_sizes_equals_finite_differences(seed):
    found, start = messy(seed, SMOOTH if seed % 2 else SPOTTED)
    start = start.with_planet(Planet(0.3, 6.0, 1.0, 0.1, 0.1, eccentric=True))
    marginal = fit_orbits(found.marginal(start), found.limits)
    start = marginal.hypothesis
    gradient = size_derivatives(marginal)[0]
    pull = found.model.log_prior(start.sizes, SPOTTED)[1]
    for k, step in enumerate(1e-5 * np.eye(start.sizes.size)):
        sides = [replace(start, sizes=start.sizes + sign * step) for sign in (1, -1)]
        rise = np.subtract(*(found.marginal(x).log_evidence for x in sides)) / 2e-5
        # The orbits are at their maximum only to a tolerance.
        assert gradient[k] == pytest.approx(rise, rel=1e-3, abs=2e-3), found.model.parts[k]
        rise = np.subtract(*(found.model.log_prior(x.sizes, SPOTTED)[0] for x in sides)) / 2e-5
        assert pull[k] == pytest.approx(rise, abs=1e-6)


def test_each_point_is_predicted_as_by_a_dense_model_without_it():
    found, start = messy(1)
    series = found.model.series
    covariance = dense_covariance(found.model, start) + 1e8 * series.given.T @ series.given
    inverse = np.linalg.inv(covariance)
    pull, diagonal = found.marginal(start).pulls
    assert diagonal == pytest.approx(inverse.diagonal(), rel=1e-5)
    assert pull == pytest.approx(inverse @ series.values, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("worst", [0.0, 6.0, 300.0])
def test_the_tails_give_students_likelihood_where_the_model_is_known(worst):
    residual = np.append(np.random.default_rng(0).normal(0, 2, 30), 2 * worst)
    white, known = np.full(31, 4.0), np.zeros(31)
    inflation = weigh_tails(residual, known, white, np.ones(31)).inflation
    gaussian = stats.norm.logpdf(residual, 0, np.sqrt(white * inflation)).sum()
    each = [stats.t.logpdf(residual, nu, 0, 2).sum() for nu in priors.TAIL_FREEDOMS]
    expected = special.logsumexp(each, b=priors.TAIL_CHANCES)
    found = gaussian + weigh_tails(residual, known, white, inflation).correction
    assert found == pytest.approx(expected, abs=0.5)


def test_tails_that_do_not_match_earn_no_more_than_those_that_do():
    residual, white, known = np.full(20, 50.0), np.ones(20), np.zeros(20)
    assert weigh_tails(residual, known, white, np.ones(20)).correction < 0


@pytest.mark.parametrize("amplitude", [2.0, 5.0])
def test_the_odds_of_an_orbit_equal_a_plain_integral(amplitude):
    found = maximiser(dataset(3, 60, planets=[(17, amplitude, 0, 0, 40)]))
    model, time = found.model, found.model.series.time
    none = replace(first_hypothesis(model, UNSEEN), sizes=model.typical(1.5))
    (best,) = circular_candidates(found.marginal(none), Band(0.05, 0.07, 400), 5, 1, ALONE)
    top = fit_orbits(found.marginal(none.with_planet(best.planet)), found.limits)
    planet, random = top.hypothesis.planets[0], np.random.default_rng(0)
    proposal = stats.multivariate_t(planet.elements, top.root.T @ top.root, 5, allow_singular=True)
    draws = proposal.rvs(4000, random_state=random)
    draws = draws[(draws[:, 1] > 0) & (np.hypot(*draws[:, 3:].T) < 1)]
    curves, log_prior = [], []
    for n, size, longitude, k, h in draws:
        period, e = 2 * np.pi / n, math.hypot(k, h)
        curves.append(
            twins.keplerian(time, period, size, e, *np.degrees([math.atan2(h, k), longitude]))
        )
        rate = priors.FIRST_PLANET * math.exp(priors.log_planet_rate(period, size))
        rate += priors.follow_up_rate(period, size)
        shape = priors.log_shape_density(period, e, False)
        log_prior.append(shape + math.log(rate / (2 * np.pi * n * size)))
    ratio = dense_log_likelihood(model, none, np.array(curves)) - dense_log_likelihood(
        model, none, 0
    )
    expected = special.logsumexp(ratio + log_prior - proposal.logpdf(draws)) - math.log(4000)
    assert top.log_evidence - found.marginal(none).log_evidence == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("known", [None, KnownRotation(20.0, 0.05)])
def test_the_chances_of_the_rotation_sum_to_one(known):
    unseen, *seen = rotation_hypotheses(known)
    every = {unseen, *seen, *(x.with_other_kernel() for x in seen)}
    assert sum(x.chance for x in every) == pytest.approx(1)


@pytest.mark.parametrize(
    ("outer_period", "amplitude", "chance"),
    [(10.2, 100, priors.HILL_UNSTABLE), (30, 30_000, priors.HILL_UNSTABLE), (20_000, 10_000, 1)],
)
def test_a_second_star_forbids_only_the_orbits_near_it(outer_period, amplitude, chance):
    inner, outer = Orbit(10, 100, 0, 0, 0, 0), Orbit(outer_period, amplitude, 0, 0, 0, 0)
    assert math.exp(log_chance_to_last(inner, outer)) == pytest.approx(chance)


def test_the_rate_of_follow_up_sums_to_its_odds():
    logs = np.arange(-8, 16, 0.05)
    rate = priors.follow_up_rate(np.exp(logs)[:, None], np.exp(logs))
    assert rate.sum() * 0.05**2 == pytest.approx(priors.FOLLOW_UP_ODDS, rel=0.01)


@pytest.mark.parametrize("period", [1.0, 7.0, 500.0])
def test_the_prior_of_the_shape_integrates_to_one(period):
    def ring(e):
        return 2 * np.pi * e * sum(math.exp(priors.log_shape_density(period, e, x)) for x in (0, 1))

    assert integrate.quad(ring, 0, 1, points=[0.1])[0] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_the_quick_periodogram_finds_the_exact_ones_highest_peak(seed):
    one = spotted(seed, 80, planets=[(3.1 + 9 * seed, 3, 0, 0, 0)], sigma=2.0)
    found = maximiser(one)
    marginal = found.solve(first_hypothesis(found.model, UNSEEN)).marginal
    band = Band(0.001, 0.9, found.model.series.span)
    exact = sinusoid_gains(marginal, band.grid(20)).max()
    quick = max(x.gain for x in circular_candidates(marginal, band, 5, 5, ALONE))
    assert quick == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_finds_an_eccentric_orbit(seed):
    period = 37 + 30 * seed
    found = maximiser(dataset(seed, 70, span=900, planets=[(period, 20, 0.8, 70 * seed, 0)]))
    marginal = found.marginal(first_hypothesis(found.model, UNSEEN))
    band = Band(1 / 1800, 1, 900, 0.9)
    periods = [x.planet.period for x in eccentric_candidates(marginal, band, False, 3, ALONE)]
    assert any(x == pytest.approx(period, rel=0.02) for x in periods)


@given(st.integers(0, 1000))
def test_bins_keep_the_weighted_sums_and_are_short(seed):
    data = Data((dataset(seed, 40, span=0.5), dataset(seed + 1, 9, "other", span=0.5)))
    series, weight = binned_series(data, data.values, np.ones((1, 49))), data.error**-2.0
    assert series.values @ (1 / series.variance) == pytest.approx(data.values @ weight)
    assert (series.instrument[series.bins] == data.index).all() and (
        np.diff(series.time) >= 0
    ).all()
    assert np.abs(series.epoch + series.time[series.bins] - data.time).max() < BIN_DAYS


def test_memory_is_linear_in_the_points():
    peaks = []
    for count in (1000, 4000):
        found = maximiser(dataset(0, count, span=3000))
        tracemalloc.start()
        solution = found.solve(first_hypothesis(found.model, SPOTTED), rounds=1)
        circular_candidates(solution.marginal, Band(1e-3, 0.1, 3000), 5, 1, ALONE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0] and peaks[1] < 8 * 4000**2 / 2
