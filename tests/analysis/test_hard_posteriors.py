"""Combs, ridges and priors on an orbit's shape, against quadrature; and the limits on the work."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.sampling import sinusoid_scan
from planetpack_py.analysis.sampling.laplace import Laplace
from planetpack_py.analysis.sampling.modes import find_modes
from planetpack_py.analysis.sampling.sampler import Sampler, SampleSettings
from planetpack_py.analysis.sampling.space import theta_of
from planetpack_py.analysis.sampling.walker import Walker
from planetpack_py.execution.budget import Budget
from planetpack_py.execution.workers import ALONE
from planetpack_py.shell.console import Console
from tests import twins
from tests.making import dataset, saved, value, written

TRANSIT = -3000.0


def marginal_log_likelihood(one, curves):
    """Of each curve (..., N), with fixed noise and a flat prior on the offset."""
    weight = one.error**-2
    left = one.values - curves
    return -0.5 * (left**2 @ weight - (left @ weight) ** 2 / weight.sum())


def transiting(one, period):
    return -np.sin(2 * np.pi * (one.time - TRANSIT) / period)


@pytest.mark.parametrize(
    "known", ["fix b.tc", f"prior b.tc=normal({TRANSIT},0.001)"], ids=["fixed", "prior"]
)
def test_each_count_of_orbits_since_a_far_transit_has_its_share(run, known):
    one = dataset(1, 25, span=70, jitter=0)
    one = replace(one, values=one.values + 8 * transiting(one, 9.2))
    start = f"planet add P=9.23 K=8 tc={TRANSIT}; fix b.e=0; {known}"
    fitted = run(f"load {saved(one)}; noise fixed; {start}; fit")
    assert any("number of orbits of b" in x for x in fitted.warnings)
    found = run("prior b.P=uniform(9,9.4) b.K=uniform(0,20); sample ess=2000")
    period = np.linspace(9, 9.4, 8001)
    waves = transiting(one, period[:, None])
    logs = logsumexp([marginal_log_likelihood(one, k * waves) for k in np.arange(4, 12, 0.1)], 0)
    counts = [
        np.round((35 - TRANSIT) / x - (35 - TRANSIT) / 9.2) for x in (period, found.table["b.P"])
    ]
    shares = [np.exp(logsumexp(logs[counts[0] == k]) - logsumexp(logs)) for k in range(-3, 4)]
    assert found.converged and sorted(shares)[-2] > 0.1
    assert [np.mean(counts[1] == k) for k in range(-3, 4)] == pytest.approx(shares, abs=0.035)


def test_a_count_of_orbits_that_is_certain_has_no_warning(run):
    one = dataset(1, 60, span=2000)
    one = replace(one, values=one.values + 30 * transiting(one, 9.2))
    found = run(f"load {saved(one)}; planet add P=9.2 K=30 tc={TRANSIT}; fix b.e=0 b.tc; fit")
    assert not any("number of orbits" in x for x in found.warnings)


def test_part_of_an_orbit_against_quadrature(run):
    one = dataset(2, 40, span=1000, planets=[(3000, 30, 0, 0, 300)], jitter=0)
    priors = "prior b.P=loguniform(1000,30000) b.K=uniform(0,300) a.offset=uniform(-999,999)"
    start = "planet add P=3000 K=30 lambda=300; fix b.e=0; set a.offset=0"
    found = run(f"load {saved(one)}; epoch 0; noise fixed; {start}; {priors}; sample ess=2000")
    # The two amplitudes are normal at each period, and the prior's density in their plane is 1 / K.
    period = np.geomspace(1000, 30000, 400)
    normal = np.random.default_rng(0).normal(size=(4000, 3))
    masses = []
    for angle in 2 * np.pi * one.time / period[:, None]:
        design = np.column_stack((np.cos(angle), np.sin(angle), angle**0)) / one.error[:, None]
        best, misfit = np.linalg.lstsq(design, one.values / one.error, rcond=None)[:2]
        root = np.linalg.cholesky(np.linalg.inv(design.T @ design))
        size = np.hypot(*(best + normal @ root.T).T[:2])
        masses.append(np.exp(-misfit[0] / 2) * np.linalg.det(root) * np.mean((size < 300) / size))
    below = np.cumsum(masses) / np.sum(masses)
    distance = stats.kstest(found.table["b.P"], lambda x: np.interp(x, period, below)).statistic
    assert found.converged and distance < 0.05
    assert np.interp(0.95, below, period) > 1.5 * np.interp(0.05, below, period)


def test_the_gradient_that_is_climbed_is_that_of_the_height(run, session):
    one = dataset(2, 40, planets=[(90, 10, 0.3, 40, 10)], jitter=2)
    run(f"load {saved(one)}; planet add P=90; trend 1; rednoise shared; fit")
    run("prior trend1=normal(0,0.01); fit")
    space = Sampler(session.fit, SampleSettings()).space
    laplace = Laplace(space, ALONE)
    mode = laplace.about(theta_of(space, session.fit.model))
    place = np.append(mode.point, mode.theta[space.terms().slots])
    at = laplace._quadratic(place, None)
    steps = np.diag(1e-3 / np.sqrt(at.precision.diagonal()))
    ups, downs = ([laplace._quadratic(place + x, None).height for x in s] for s in (steps, -steps))
    assert np.subtract(ups, downs) / 2e-3 == pytest.approx(at.gradient @ steps / 1e-3, abs=1e-3)


def blind():
    one = dataset(0, 30)
    return replace(one, error=1e7 * one.error)


ECLIPSING = (
    "planet add P=4.1 K=5 tc=100 e=0.05 omega=0; prior b.K=uniform(0,9) a.jitter=uniform(0,1)"
)


@pytest.mark.parametrize("known", ["fix b.ecosw=0.05", "prior b.ecosw=normal(0.05,0.001)"])
@pytest.mark.parametrize("planet", "b*")
def test_a_prior_on_e_holds_beside_an_eclipses_time(run, known, planet):
    prior = f"prior {planet}.e=rayleigh(0.02)"
    found = run(f"load {written(blind())}; {ECLIPSING}; {prior}; fix b.P b.tc; {known}; sample")
    # Under Rayleigh's law the two components are independent, and normal.
    assert stats.kstest(found.table["b.esinw"], stats.norm(0, 0.02).cdf).statistic < 0.06
    assert "b.e" in found.priors and not any("not used" in x for x in found.warnings)


def test_priors_on_the_components_and_on_omega_multiply(run):
    priors = "b.ecosw=normal(0,0.1) b.esinw=normal(0,0.1) b.omega=uniform(-30,120)"
    found = run(f"load {written(blind())}; {ECLIPSING}; fix b.P; prior {priors}; sample")
    omega = (found.table["b.omega"] + 90) % 360 - 90
    assert stats.kstest(omega, stats.uniform(-30, 150).cdf).statistic < 0.06
    assert stats.kstest(found.table["b.e"], stats.rayleigh(0, 0.1).cdf).statistic < 0.06


@pytest.mark.parametrize(
    "shape", ["fix b.ecosw=0.05; prior b.e=rayleigh(0.02)", "prior b.ecosw=uniform(-0.5,0.9)"]
)
def test_the_product_of_the_priors_is_normalised_for_the_evidence(run, shape):
    one = blind()
    start = f"{ECLIPSING}; fix b.P; prior a.offset=normal(0,1); {shape}"
    found = run(f"load {written(one)}; {start}; evidence max=0 tolerance=0.02")
    expected = stats.norm.logpdf(one.values, 0, one.error).sum() / np.log(10)
    assert found.log10_evidence[0] == pytest.approx(expected, abs=0.02)


def test_a_fit_takes_a_normal_prior_on_a_component_as_a_measurement(run):
    one = dataset(1, 60, planets=[(17, 8, 0.3, 50, 100)])
    found = run(f"load {saved(one)}; planet add P=17; fit; prior b.ecosw=normal(0.1,0.001); fit")
    omega = np.radians(value(found, "b.omega"))
    assert found.converged and value(found, "b.e") * np.cos(omega) == pytest.approx(0.1, abs=0.002)


def test_priors_on_the_shape_that_exclude_each_other_are_refused(run):
    run(f"load {written(blind())}; {ECLIPSING}; prior b.e=uniform(0,0.1)")
    with pytest.raises(PlanetPackError, match="no orbit of b meets"):
        run("prior b.ecosw=normal(0.9,0.001); sample")


def test_an_alias_outside_the_prior_that_fits_far_better_is_named(run):
    random = np.random.default_rng(3)
    nights = np.sort(random.choice(400, 50, replace=False)) + random.uniform(0, 0.2, 50)
    values = twins.keplerian(nights, 0.8537, 7, 0, 0, 0) + random.normal(0, 1.5, 50)
    one = replace(dataset(0, 50), time=nights, values=values)
    found = run(f"load {saved(one)}; evidence max=1")
    assert found.signals[0]["period"] == pytest.approx(5.83, rel=0.01)
    (warning,) = (x for x in found.warnings if "outside the prior" in x)
    assert any("0.853" in x for x in run("planet add peak=1; sample").warnings)
    mended = run(f"planet remove b; {warning.rpartition('use: ')[2]}")
    assert mended.signals[0]["period"] == pytest.approx(0.8537, rel=0.001)
    assert not any("outside the prior" in x for x in mended.warnings)


@pytest.mark.parametrize("noise", ["noise additive", "rednoise shared"])
def test_the_fast_scan_finds_the_exact_ones_highest_peak(run, session, monkeypatch, noise):
    one = dataset(3, 150, span=2000, planets=[(0.73, 2, 0, 0, 0)])
    wander = np.random.default_rng(0).normal(0, 0.5, len(one)).cumsum()
    run(f"load {saved(replace(one, values=one.values + wander))}; trend 2; {noise}; fit")
    band = Band(0.001, 3.0, 2000.0)
    found = []
    for few_points, most_exact in ((0, 0), (1000, np.inf)):
        monkeypatch.setattr(sinusoid_scan, "_FEW_POINTS", few_points)
        monkeypatch.setattr(sinusoid_scan, "_MOST_EXACT_VALUES", most_exact)
        found.append(sinusoid_scan.SinusoidScan(session.fit, band, ALONE).peaks()[0])
    fast, exact = found
    assert fast.power == pytest.approx(exact.power, rel=0.01)
    assert fast.orbit.period == pytest.approx(exact.orbit.period, rel=1e-3)


def test_a_planet_that_red_noise_can_replace_has_that_share_of_the_draws(run):
    """The share in which K is small, against the evidence of the two halves of its prior."""
    one = dataset(4, 80, span=1000, planets=[(400, 2.7, 0, 0, 0)])
    wander = np.random.default_rng(4).normal(0, 0.5, len(one)).cumsum()
    run(f"load {saved(replace(one, values=one.values + wander))}; planet add P=400; fix b.e=0")
    run("rednoise shared; fit; prior b.P=loguniform(2,3000); set b.K=2")
    low, high = (
        run(f"prior b.K=uniform({ends}); evidence max=0 tolerance=0.02").log10_evidence[0]
        for ends in ("0,2", "2,20")
    )
    expected = 1 / (1 + 9 * 10 ** (high - low))
    found = run("prior b.K=uniform(0,20); fit; sample ess=2000")
    assert found.converged and 0.02 < expected < 0.9
    assert np.mean(found.table["b.K"] < 2) == pytest.approx(expected, abs=0.03)


def test_chains_are_told_where_red_noise_has_replaced_the_weak_planets(run, session):
    planets = [(11, 30, 0, 0, 0), (300, 2.5, 0, 0, 0), (700, 3, 0, 0, 90)]
    run(f"load {saved(dataset(4, 80, span=1000, planets=planets))}; rednoise shared")
    run("planet add P=11; planet add P=300; planet add P=700; fix b.e=0 c.e=0 d.e=0; fit")
    space = Sampler(session.fit, SampleSettings()).space
    modes, _ = find_modes(space, session.fit.model, ALONE)
    slots = [space.parameters[f"{x}.K"].slots[0] for x in "bcd"]
    absent = {tuple(mode.theta[slots] < 0.01) for mode in modes}
    assert (False, True, True) in absent and not any(b for b, _, _ in absent)


def test_an_eccentric_orbit_is_not_taken_for_the_alias_of_a_sinusoid(published, run):
    found = run(f"load '{published}/keck/HD4203.vels'; search; sample ess=200")
    assert "c.P" in found.parameters and not any("outside the prior" in x for x in found.warnings)


def test_only_the_users_own_fix_narrows_a_posterior(run):
    one = dataset(1, 70, planets=[(17, 3, 0, 0, 100)])
    assert run(f"load {saved(one)}; search").parameters["b.e"]["fixed"]
    assert "b.e" in run("save a.yaml; open a.yaml; evidence max=0").priors
    assert run("sample").parameters["b.e"]["high"] > 0.05
    assert not run("show").parameters["b.e"]["fixed"]
    assert "b.e" not in run("undo; fix b.e; sample").parameters


class Listener(Console):
    """It presses Ctrl-C at the given report of progress that has this label."""

    def __init__(self, label="", count=0):
        super().__init__()
        self.label, self.count, self.notes, self.results = label, count, [], []

    def progress(self, label, done):
        if label and label == self.label:
            self.count -= 1
            if not self.count:
                raise KeyboardInterrupt

    def note(self, text):
        self.notes.append(text)

    def show(self, result, table, notes):
        self.results.append(result)


@pytest.fixture
def one_planet(run):
    run(f"load {saved(dataset(1, 60, planets=[(17, 8, 0.3, 50, 100)]))}; planet add P=17; fit")


@pytest.mark.parametrize("stage", ["warm-up", "sampling"])
def test_ctrl_c_gives_the_draws_so_far(one_planet, run, session, stage):
    Path("draws.csv").write_text("an earlier table\n")
    session.console = console = Listener(stage, 3)
    with pytest.raises(KeyboardInterrupt):
        run("sample ess=20000 out=draws.csv; trend 1")
    (found,) = console.results
    assert not found.converged and "interrupted" in found.warnings[0]
    assert found.parameters["b.K"]["median"] == pytest.approx(8, abs=1)
    assert ("earlier" in Path("draws.csv").read_text()) == (stage == "warm-up")


def test_ctrl_c_gives_the_counts_so_far(one_planet, run, session):
    session.console = console = Listener("evidence", 3)
    with pytest.raises(KeyboardInterrupt):
        run("evidence max=4")
    (found,) = console.results
    assert len(found.log10_evidence) == 2 and any("no count above 1" in x for x in found.warnings)


@pytest.mark.parametrize("command", ["sample", "evidence max=0"])
def test_a_least_cost_above_the_time_allowed_is_said(one_planet, run, session, command):
    session.console = console = Listener()
    run(command)
    assert not console.notes
    run(f"{command} minutes=0.00001")
    assert "least work" in console.notes[0]


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr("planetpack_py.execution.budget._UNNOTICED", 2.0)


def test_the_clock_ends_a_run_whose_estimate_is_far_too_low(one_planet, clock, run, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "thread_time", lambda: 0.5 * next(ticks))
    found = run("sample ess=100000 minutes=5")
    assert not found.converged and 0 < found.draws < 50_000


def test_the_estimate_decides_until_the_real_time_is_well_above_it(clock):
    budget = Budget(1000.0)
    budget.charge(500.0, 550.0)
    assert budget.spent == 500 and not budget.is_overrun
    budget.charge(0.0, 700.0)
    assert budget.spent > 1000 and budget.is_overrun


def test_a_remembered_curve_gives_the_weight_that_an_integration_does(resonant, session):
    space = Sampler(session.fit, SampleSettings()).space
    points = np.tile(space.start(theta_of(space, session.fit.model)), (3, 1))
    jitter = next(x.first for x in space.moving_groups if x.white_noise)
    points[1, space.names.index("inc")] += 0.01
    points[2, jitter] += 0.1
    together = Walker(space, ALONE).weights(points, np.random.default_rng(0))
    alone = Walker(space, ALONE).weights(points[2:], np.random.default_rng(0))
    assert (
        together[2] == pytest.approx(alone[0], abs=1e-3) and abs(together[2] - together[0]) > 0.01
    )


HARD = {
    "rich/14Her.txt": ("planet add P=1766; planet add P=15000", 2, "c.P", 30_600, 3000),
    "rich/47UMa.txt": (
        "planet add P=1077; planet add P=2290; planet add P=15000; rednoise shared",
        2, "c.P", 2285, 30,
    ),
    "rich/HD219134.csv": (
        "; ".join(f"planet add P={x}" for x in (3.093, 6.764, 22.8, 46.7, 2150)) + "; gp mep P=42",
        5, "b.K", 2.3, 0.2,
    ),
    "stars/GJ876_keck.vels": (
        "star mass=0.32; planet add P=61; planet add P=30.2; fit; dynamics nbody; fit; free inc",
        2, "inc", 52, 2,
    ),
}  # fmt: skip


@pytest.mark.long
@pytest.mark.parametrize("name", HARD)
def test_hard_published_posteriors_converge(published, name):
    start, minutes, parameter, expected, margin = HARD[name]
    found = Session().run(f"load '{published / name}'; {start}; fit; sample minutes={minutes}")[-1]
    assert found.converged
    assert found.parameters[parameter]["median"] == pytest.approx(expected, abs=margin)
