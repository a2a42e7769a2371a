"""Results that would look plausible if they were wrong."""

import re
from dataclasses import replace

import numpy as np
import pytest

from planetpack_py import PlanetPackError
from planetpack_py.analysis.dynamics.evolution import Evolution, Run
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.local_maximum import Likelihood
from planetpack_py.analysis.fitting.statistics import chi2_tail
from planetpack_py.analysis.inference.interval import interval
from planetpack_py.analysis.inference.profile import bartlett_factor
from planetpack_py.analysis.inference.randomisation import (
    FlipTest,
    Grid,
    hypotheses,
    needed_overlap,
    sign_flips,
)
from planetpack_py.analysis.odds.orbit_integral import OrbitDraws
from planetpack_py.analysis.odds.summaries import OrbitPosterior, joint_density
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.execution.workers import ALONE
from planetpack_py.files.tables import rounded
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Orbit
from planetpack_py.model.packing.layout import Layout
from tests import twins
from tests.making import bare, dataset, error, fitted, saved, value, within_chance

JD = 2458000.0


def star(run, *datasets, then="echo"):
    return run(
        "load " + " ".join(saved(replace(x, time=x.time + JD)) for x in datasets) + f"; {then}"
    )


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("passage", "how"),
    [
        ("tc", "planet add P=6.25 {}"),
        ("tp", "planet add P=6.25 e=0.3 {}"),
        ("tc", "planet add P=6.25; set b.{}"),
    ],
)
def test_fix_holds_the_passage_that_was_given(run, passage, how):
    star(run, dataset(0, 30, planets=[(6.2431, 50, 0.25, 40, 0)]))
    time = JD + 11.5
    run(how.format(f"{passage}={time}"))
    assert value(run(f"save s.yaml; open s.yaml; fix b.{passage}; fit"), f"b.{passage}") == time
    moved = run(f"free b.{passage}; fit")
    assert value(run(f"fix b.{passage}; show"), f"b.{passage}") == value(moved, f"b.{passage}")


def test_a_kink_is_no_maximum(run):
    one = dataset(1, planets=[(21.4, 10, 0, 0, 0)], jitter=0)
    scaled = star(
        run, replace(one, error=4 * one.error), then="planet add P=21.4; noise multiplicative; fit"
    )
    assert not run("noise regularized; show").converged
    assert run("fit").loglik == pytest.approx(scaled.loglik, abs=1e-6)


def test_masses_and_axes_count_the_inner_companion(run):
    planets = [(40, 13000, 0, 0, 0), (230, 25, 0, 0, 50)]
    fit = star(
        run,
        dataset(2, 70, span=900, planets=planets),
        then="star mass=0.65; planet add P=40; planet add P=230; fit",
    )
    central = 0.65
    for planet in "bc":
        n, mass = value(fit, f"{planet}.n"), value(fit, f"{planet}.mmin") / 1047.5655
        central += mass
        assert value(fit, f"{planet}.a") ** 3 * n**2 == pytest.approx(twins.GRAVITY * central)
        assert mass / central * n * value(fit, f"{planet}.a") * twins.AU_PER_DAY == pytest.approx(
            value(fit, f"{planet}.Kt")
        )
    held = run(f"fix c.a={value(fit, 'c.a')} c.mmin={value(fit, 'c.mmin')} b.tc; fit")
    assert held.converged and value(held, "c.K") == pytest.approx(value(fit, "c.K"), rel=1e-4)


def test_parameters_that_the_data_do_not_determine_are_named(run):
    fit = star(
        run,
        dataset(3, 40),
        then="planet add P=33 K=0.1 lambda=0; fix b.P b.lambda=170 b.omega=0; fit",
    )
    assert warned(fit, "do not determine b.") or fit.at_bound
    assert rounded(2730.4, 1.2e6) == ("2730", "1200000") and rounded(10.26, 610) == ("10.3", "610")
    run("reset")
    one = dataset(10, 30, planets=[(2500, 30, 0, 0, 30)])
    arc = run(f"load {saved(one)}; epoch 0; planet add P=2500 K=30 lambda=30; fix b.e=0; fit")
    assert value(arc, "b.P") < error(arc, "b.P") < np.inf and warned(arc, "do not determine b.P")


@pytest.mark.parametrize("slope", [1e-7, 0.002, 0.01, 0.5])
@pytest.mark.parametrize("scale", ["", "scale=1.2"])
def test_the_slope_stays_within_its_prior(run, slope, scale):
    one = dataset(5, 25, planets=[(700, 3, 0, 0, 60)])
    found = star(
        run,
        one,
        then=f"bayes circular pmin=200 pmax=1000 kmax=10 slope={slope} {scale} tolerance=0.01",
    )
    middle = lambda low, high, n: low + (high - low) * (np.arange(n) + 0.5) / n  # noqa: E731
    weight, slopes = one.error**-2, middle(-1, 1, 101) * min(slope, 0.1)

    def likelihood(curves):
        left = one.values - curves
        chi2 = ((left - (left @ weight)[..., None] / weight.sum()) ** 2) @ weight
        return np.exp(-chi2 / 2.88) if scale else chi2**-12

    trends, angles = slopes[:, None] * one.time, middle(0, 2 * np.pi, 30)[:, None, None]
    waves = [np.cos(2 * np.pi * one.time / x + angles) for x in 200 * 5 ** middle(0, 1, 30)]
    both = np.mean(
        [likelihood(k * x + trends).mean() for x in waves for k in 10 ** middle(0, 1, 20)]
    )
    expected = np.array([likelihood(trends).mean(), both]) / likelihood(0) * min(1, 0.1 / slope)
    assert [10 ** found.log10_odds[x] for x in ("trend", "planet_trend")] == pytest.approx(
        expected, rel=0.05
    )


def test_quoted_errors_that_do_not_describe_the_scatter(run):
    one = dataset(6, 60, jitter=4)
    uneven = replace(one, error=np.random.default_rng(0).lognormal(0, 0.7, 60))
    for command in ("gls", "gls kepler pmin=50", "bayes circular", "noise fixed; gls"):
        assert warned(star(run, uneven, then=command), "quoted errors do not describe"), command
        run("reset")
    assert not star(run, dataset(6, 60, jitter=0), then="gls").warnings


def red_star(run, session):
    star(
        run,
        dataset(7, 80, span=1200),
        then="rednoise shared; fix red.sigma=2 red.tau=10 a.jitter2=1; show",
    )
    fit = Fit(session.state.data, session.state.model)
    one = fit.data.with_values(
        fit.noise.colour(np.random.default_rng(0).normal(size=80))
        + 5 * np.sin(fit.data.time / 37.2 * 2 * np.pi)
    )
    return run(f"reset; load {saved(one['a'])}; rednoise shared; bayes circular")


def test_bayes_refits_the_noise_with_the_planet(run, session):
    found = red_star(run, session)
    held = run("fit; fix red.sigma red.tau a.jitter2; bayes circular")
    assert found.log10_odds["planet"] > held.log10_odds["planet"] + 0.5
    # Each model at its own best noise: the odds under the planet's noise, less what that costs.
    base = LinearBase.of(session.fit)
    run(
        "free red.sigma red.tau a.jitter2; planet add P=37.2; fix b.e=0; fit; "
        "fix red.sigma red.tau a.jitter2; planet remove b; fit"
    )
    expected = run("bayes circular").log10_odds["planet"] + (
        LinearBase.of(session.fit).log_evidence() - base.log_evidence()
    ) / np.log(10)
    assert found.log10_odds["planet"] == pytest.approx(expected, abs=0.1)


def test_posterior_contours_enclose_what_they_say():
    from scipy.interpolate import RegularGridInterpolator

    random = np.random.default_rng(0)
    period = np.where(random.random(40_000) < 0.98, random.normal(37, 0.05, 40_000), 1.03)
    size, zeros = random.normal(5, 0.5, period.size), np.zeros(period.size)
    posterior = OrbitPosterior(OrbitDraws(1 / period, zeros, zeros, size, zeros, zeros), False)
    found = joint_density(posterior, "P", "K", (0.68, 0.95))
    density = RegularGridInterpolator(
        (found.x, found.y), found.values, bounds_error=False, fill_value=0
    )
    for share, level in found.levels.items():
        assert np.mean(density((period, size)) > level) == pytest.approx(share, abs=0.02)
    assert (
        np.abs(
            np.linspace(30, 44, 999)[density((np.linspace(30, 44, 999), 5)) > found.levels[0.68]]
            - 37
        ).max()
        < 0.1
    )


def test_only_what_is_free_is_searched(run):
    star(run, dataset(8, planets=[(4.1, 1.2, 0, 0, 90)]), then="fit; keep none; planet add P=4.1")
    timed = run(f"fix b.P=4.1 b.tc={JD}; fit; keep one; compare none one")
    assert (
        timed.p_value == pytest.approx(float(chi2_tail(timed.statistic, 3)))
        and timed.p_value < 0.05
    )
    simulated = run("montecarlo compare none one trials=60")
    assert np.nanmedian(simulated.table["statistic"]) < 3 and simulated.failed < 6
    mild = run("free b.tc; fix b.e=0.2; fit; keep mild; compare none mild")
    assert warned(mild, "e up to 0.2;")


def test_the_step_is_shortened_unasked(run, session):
    data, model = bare(dataset(1))
    for orbit in ((10, 1, 0.02, 0, 0), (60, 9000, 0.1, 0, 0)):
        model = structure.with_planet(data, replace(model, star_mass=1.0), Orbit(*orbit, 0))
    # A steeply inclined companion drives the inner orbit to a high eccentricity.
    model = structure.with_dynamics(data, model, "bc", False).with_values({"c.node": 65.0})
    free = Evolution(data, model, Run(30, encounter=0))
    held = Evolution(data, model, Run(30, step=free.step, encounter=0))
    rows = np.concatenate(list(free.rows(ALONE)))
    list(held.rows(ALONE))
    assert (free.fate.outcome, held.fate.outcome) == ("survived", "unresolved")
    assert free.shortest_step < free.step and free.fate.energy_error < 1e-8
    assert rows[-1, 0] == pytest.approx(30) and (np.diff(rows[:, 0]) > 0).all()


def test_a_small_dataset_borrows_its_jitter(run, session):
    few = dataset(10, 3, "few")
    fit = star(run, dataset(9, jitter=5), replace(few, values=0.01 * few.values), then="fit")
    assert (
        value(fit, "few.jitter2") == value(fit, "a.jitter2") > 15
        and "at least that of a" in fit.report
    )
    assert fit.converged and not fit.warnings
    assert fit.loglik == pytest.approx(twins.loglik(session.fit.data, session.fit.model, 2))
    with pytest.raises(PlanetPackError, match="borrowed"):
        run("interval few.jitter")
    freed = run("free few.jitter2; fit; save s.yaml; open s.yaml; fit")
    assert value(freed, "few.jitter2") < 0 and warned(freed, "rests on 3 points")
    assert run(
        re.search("; '(.*)' borrows", "".join(freed.warnings))[1] + "; fit"
    ).loglik == pytest.approx(fit.loglik)
    noisy = star(run, dataset(11, 8, "noisy", jitter=40), then="fit")
    assert value(noisy, "noisy.jitter") > 20 > value(noisy, "a.jitter")


@pytest.mark.parametrize("kind", ["additive", "regularized", "multiplicative"])
@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize("jitter2", [-0.1, 0.05, 3.0])
def test_a_borrowed_jitters_gradient(kind, count, jitter2):
    data, model = bare(dataset(0, count), dataset(1, 4, "b"))
    model = structure.with_red_noise(data, structure.with_noise(data, model, kind), ["b"])
    layout = Layout(
        data,
        structure.completed(
            data, model.with_values({"a.jitter2": jitter2, "b.jitter2": 5.0, "b.scale": 2.0})
        ),
    )
    likelihood = Likelihood(layout)
    steps = 1e-6 * np.eye(layout.theta.size)[layout.free]
    slopes = [
        (likelihood.value(layout.theta + x) - likelihood.value(layout.theta - x)) / 2e-6
        for x in steps
    ]
    assert likelihood.with_gradient(layout.theta)[1] == pytest.approx(slopes, abs=1e-6)


def test_a_few_points_do_not_make_planets():
    faps = [
        periodogram(fit, Band.of(fit.data, pmin=4), ALONE, peaks=1).peaks[0].fap
        for fit in (
            fitted(dataset(k, jitter=5), dataset(k + 999, 2 + k % 5, "few", jitter=5))
            for k in range(200)
        )
    ]
    assert np.count_nonzero(np.array(faps) < 0.01) <= 6 and np.median(faps) < 0.9


def test_a_periodogram_of_thirty_points_says_that_its_fap_is_too_low(run):
    assert warned(star(run, dataset(0, 30), then="periodogram"), "too low by a factor of 3")


def test_a_period_set_states_its_assumption_and_takes_harmonics(run):
    star(run, dataset(1, 120, planets=[(31, 60, 0.75, 300, 0)]))
    plain = run("periodset pmin=5 trials=250 period=31")
    assert "sinusoid" in plain.verdict and warned(plain, "e = 0.7")
    found = run("periodset pmin=12 trials=250 harmonics=8 threshold=0.5")
    assert [x["period"] for x in found.candidates if x["accepted"]] == pytest.approx([31], rel=0.01)


def test_harmonic_p_values_equal_plain_matrix_products():
    fit = fitted(dataset(2, 40, planets=[(9, 1, 0.5, 0, 0)]))
    grid = Grid(LinearBase.of(fit), np.linspace(0.05, 0.2, 400), 3)
    chosen, flips = grid.frequency[grid.peaks(0.4)], sign_flips(grid, 0, 0, 125)
    trials = (
        (x, np.float32(x.shrinkage) * x.signal + flips * (grid.values - x.signal))
        for x in hypotheses(grid, chosen)
    )
    plain = [
        np.count_nonzero(grid.highest(rows) >= needed_overlap(grid, x, rows)) for x, rows in trials
    ]
    assert (
        FlipTest(grid, chosen, None, 125, 0).exceedances(slice(None), range(1), ALONE).tolist()
        == plain
    )
    assert len(set(plain)) > 3


def test_an_interval_holds_its_level_at_zero_eccentricity():
    excluded = 0
    for seed in range(400):
        data, model = bare(dataset(seed, 60, planets=[(31, 15, 0, 0, 0)]))
        fit = local_fit(data, structure.with_planet(data, model, Orbit(31, 15, 0, 0, 0, 0)))
        excluded += interval(fit, "b.e", 0.95, ALONE).low > 0
    assert within_chance(excluded, 400, 0.05)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ("kmin=5", "kmin"),
        ("kmax=3.5", "kmax"),
        ("pmax=39.9", "pmax"),
        ("pmin=40.3", "pmin"),
        ("", ""),
    ],
)
def test_bayes_says_which_limit_the_posterior_presses_on(run, options, limit):
    found = star(
        run, dataset(8, 60, planets=[(40, 4, 0, 0, 0)], jitter=0), then=f"bayes circular {options}"
    )
    assert re.findall(r"presses on (\w+)=", "".join(found.warnings)) == ([limit] if limit else [])


@pytest.mark.parametrize(
    "command",
    ["periodogram", "periodogram kepler emax=0.3", "gls", "bayes circular", "periodset trials=125"],
)
def test_every_search_looks_for_aliases_below_its_band(run, command):
    one, random = dataset(0, 120), np.random.default_rng(0)
    time = np.floor(one.time) + random.uniform(0, 0.3, 120)
    star(run, replace(one, time=time, values=one.values + 4 * np.sin(2 * np.pi * time / 0.7365)))
    assert warned(run(command), "higher one at 0.736") and not warned(
        run(f"{command} pmin=0.6"), "alias"
    )


def test_a_contour_of_three_parameters(two_planets, run, session):
    found = run("contour b.e=0.79:0.82:3 b.K=41:44:4 c.K=3:4:2")
    row = found.table[13]
    z = row["Z"] / bartlett_factor(session.fit, ["b.e", "b.K", "c.K"])
    assert found.nodes == 24 and row["probability"] == pytest.approx(1 - chi2_tail(z, 3))
    assert run("plot contour").report
    assert run(
        f"fix b.e={row['b.e']} b.K={row['b.K']} c.K={row['c.K']}; fit"
    ).loglik == pytest.approx(row["loglik"], abs=1e-5)


def test_a_regressors_stand_in_for_no_value_is_missing(run):
    one = dataset(0, 40)
    index = 0.17 + 0.02 * one.columns["index"]
    rows = np.column_stack(
        (one.time, one.values + 200 * index, one.error, np.where(np.arange(40) % 8, index, -1))
    )
    np.savetxt("s.dat", rows, header="time rv err svalue")
    loaded, added, fit = (run(x) for x in ("load s.dat", "regress svalue", "fit"))
    assert "-1 is taken as missing" in loaded.report and warned(added, "missing at 5 points")
    assert value(fit, "s.svalue") == pytest.approx(200, abs=3 * error(fit, "s.svalue"))
