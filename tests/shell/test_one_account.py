"""A solution's table, figures, JSON and report agree with each other, and with the data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.execution.workers import ALONE
from planetpack_py.figures.phase import PHASE_LABEL, phase_panel
from planetpack_py.figures.summary import summary_figure
from planetpack_py.model.data.datasets import Dataset
from tests import twins
from tests.making import dataset, saved, value
from tests.shell.test_paper import Page, cells

SUN_GM = 1.3271244e20  # m^3 / s^2
JUPITERS_PER_SUN = 1047.5655
BINARY = dataset(0, 25, planets=[(33, 24_000, 0.2, 57, 0)])


def quotes_of(session):
    return Quotes(session.sample.sampler.fit, Summary(session.sample))


def headings(panel):
    return [note.ascii() for note in panel.notes]


def exact_minimum_mass(period, amplitude, e):
    """In solar masses, about a star of one, from the mass function."""
    function = 86400 * period * amplitude**3 * (1 - e**2) ** 1.5 / (2 * np.pi * SUN_GM)
    return brentq(lambda mass: mass**3 / (1 + mass) ** 2 - function, 0, 100)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_stellar_companion_has_its_exact_minimum_mass(run, session, sampled):
    result = run(f"load {saved(BINARY)}; star mass=1; planet add P=33; fit")
    if sampled:
        result = run("sample ess=100")
    suns = exact_minimum_mass(33, 24_000, 0.2)
    assert f"{suns:.3f}"[:4] in next(x for x in result.report.splitlines() if "Suns" in x)
    table = cells(run("show paper"))
    masses = {name: row[0] for name, row in table.items() if name.startswith("Minimum mass,")}
    in_jupiters, in_suns = masses.values()
    assert float(in_jupiters) == pytest.approx(suns * JUPITERS_PER_SUN, rel=1e-3)
    assert float(in_suns) == pytest.approx(suns, rel=1e-3)
    quotes = quotes_of(session) if sampled else Quotes(session.fit)
    heading = " ".join(headings(phase_panel(quotes, "b", True, False)))
    assert in_jupiters in heading and in_suns in heading


def test_other_commands_give_the_exact_minimum_mass_too(run):
    Path("s.pp").write_text("load $1; star mass=1; planet add P=33; fit")
    row = run(f"survey {saved(BINARY)} script=s.pp").table[0]
    suns = exact_minimum_mass(33, 24_000, 0.2)
    assert row["mmin"] == pytest.approx(suns * JUPITERS_PER_SUN, rel=1e-3)
    found = run(
        f"load {saved(dataset(1))}; star mass=1; "
        "inject trials=20 pmin=33 pmax=33.01 kmin=24000 kmax=24000 emax=0"
    )
    earths = exact_minimum_mass(33, 24_000, 0) * JUPITERS_PER_SUN * 317.828
    assert found.mass_shares[0]["mearth_min"] == pytest.approx(earths, rel=3e-3)


def assert_one_orbit(parameters):
    period, motion, axis = (parameters[f"b.{x}"]["value"] for x in ("P", "n", "a"))
    assert motion == pytest.approx(2 * np.pi / period, rel=0.01)
    assert axis == pytest.approx((period / 365.25) ** (2 / 3), rel=0.05)


def test_a_period_that_is_in_no_peak_is_the_same_everywhere(run, session):
    one = dataset(3, 8, span=800, jitter=20)
    run(f"load {saved(one)}; star mass=1; planet add; fix b.e=0; fit")
    drawn = run("sample ess=200 minutes=0.1")
    assert "do not determine b.P" in " ".join(drawn.warnings)
    shown = run("show paper")
    assert_one_orbit(shown.parameters)
    assert shown.parameters["b.P"]["value"] == drawn.parameters["b.P"]["median"]
    assert shown.parameters["b.P"]["value"] == pytest.approx(np.median(drawn.table["b.P"]))
    assert "drives the result" not in " ".join(shown.warnings)
    panel = summary_figure(quotes_of(session), ALONE, True, "page").panels[1]
    assert panel.x_label != PHASE_LABEL
    assert cells(shown)["Period, P (d)"][0] in str(panel.notes[0])


def test_a_posterior_that_leaves_the_fits_peak_takes_everything_with_it(run, session):
    random = np.random.default_rng(0)
    time = np.sort(random.choice(300, 50, replace=False) + random.normal(0, 0.04, 50))
    velocity = twins.keplerian(time, 12, 10, 0, 0, 0) + random.normal(0, 1.5, 50)
    alias = 1 / (1 - 1 / 12)
    run(f"load {saved(Dataset('a', time, velocity, np.ones(50), {}))}; star mass=1")
    fitted = run(f"planet add P={alias}; fix b.P b.e=0; fit; free b.P; fit")
    assert value(fitted, "b.P") == pytest.approx(alias, rel=1e-3)
    drawn = run("sample ess=200")
    shown = run("show paper")
    assert shown.parameters["b.P"]["value"] == pytest.approx(12, rel=0.01)
    assert_one_orbit(shown.parameters)
    for name, sampled in drawn.parameters.items():
        assert shown.parameters[name]["value"] == sampled["median"]
    jitter, square = (shown.parameters[x]["value"] for x in ("a.jitter", "a.jitter2"))
    assert square == pytest.approx(jitter**2, rel=1e-3)

    rms = shown.datasets["a"]["rms"]
    assert rms < 0.9 * fitted.rms
    residuals = run("residuals")
    assert residuals.rms == rms
    panels = summary_figure(quotes_of(session), ALONE, True, "page").panels
    assert panels[0].below.series[0].y == pytest.approx(residuals.table["residual"])
    points = next(x for x in panels[1].series if x.label == "a")
    within_one_turn = (points.x >= 0) & (points.x < 1)
    assert np.sort(points.x[within_one_turn]) == pytest.approx(run("phase b").table["phase"])
    run("report out=r.html")
    assert f"r.m.s. of {rms:.3g} m/s" in Page("r.html").text


def test_a_comb_of_periods_is_listed_and_its_largest_tooth_quoted(run, session):
    one = dataset(0, 40, span=100, planets=[(9.2, 10, 0, 0, 0)])
    run(f"load {saved(one)}; planet add P=9.2; fix b.e=0; fit; sample")
    sample = session.sample
    random = np.random.default_rng(0)
    tooth = random.choice([-1, 0, 1], len(sample.rows), p=[0.3, 0.47, 0.23])
    sample.column("b.P")[:] = 9.2 + 0.028 * tooth + random.normal(0, 3e-4, tooth.size)
    shown = run("show paper")
    modes = shown.modes["b.P"]
    assert [x["median"] for x in modes] == pytest.approx([9.2, 9.172, 9.228], abs=1e-4)
    assert [x["share"] for x in modes] == pytest.approx([np.mean(tooth == k) for k in (0, -1, 1)])
    assert shown.parameters["b.P"]["plus"] == pytest.approx(3e-4, rel=0.2)
    assert (
        "b.P is ambiguous" in " ".join(shown.warnings)
        and f"{modes[2]['median']:.5f} d" in shown.report
    )


def test_an_orbit_that_is_not_complete_is_drawn_against_time(run, session):
    one = dataset(0, 40, planets=[(600, 30, 0, 0, 30)])
    run(f"load {saved(one)}; planet add P=600; fix b.e=0; prior b.P=loguniform(450,900); fit")
    of_fit = phase_panel(Quotes(session.fit), "b", True, True)
    run("sample ess=100 minutes=0.1")
    of_draws = phase_panel(quotes_of(session), "b", True, True)
    *curves, points = of_draws.series
    assert len(curves) >= 20
    assert PHASE_LABEL not in (of_fit.x_label, of_draws.x_label)
    assert np.diff(points.x) == pytest.approx(np.diff(one.time))
    for curve in curves:
        misses = (points.y - np.interp(points.x, curve.x, curve.y)) / points.error
        assert np.sqrt(np.mean(misses**2)) < 1.4


@pytest.mark.parametrize("sampled", [False, True])
def test_a_folded_band_joins_itself_at_phase_zero(run, session, sampled):
    one = dataset(0, 40, planets=[(250, 8, 0, 0, 30)])
    run(f"load {saved(one)}; planet add P=250; fix b.e=0; fit")
    if sampled:
        run("sample ess=100")
    quotes = quotes_of(session) if sampled else Quotes(session.fit)
    curve = phase_panel(quotes, "b", True, False).series[0]
    band = curve.band[:, np.argsort(curve.x)]
    assert np.abs(np.diff(band)).max() < 1.5 * np.abs(np.diff(curve.y[np.argsort(curve.x)])).max()


def test_a_time_of_conjunction_is_not_cut_between_two_cycles(run):
    one = dataset(0, 40, planets=[(600, 30, 0, 0, 30)])
    run(f"load {saved(one)}; planet add P=600; fix b.e=0; prior b.P=loguniform(450,900); fit")
    quote = run("sample ess=100 minutes=0.1; show paper").parameters["b.tc"]
    assert quote["minus"] + quote["plus"] < 60


def red_star(seed):
    """A weak planet in exponential noise of 3 m/s, with white noise that is far less."""
    random = np.random.default_rng(seed)
    time = np.sort(random.uniform(0, 300, 150))
    covariance = 9 * np.exp(-np.abs(time - time[:, None]) / 1.5) + 0.01 * np.eye(150)
    noise = np.linalg.cholesky(covariance) @ random.normal(size=150)
    velocity = noise + twins.keplerian(time, 9.6, 4, 0, 0, 0)
    return Dataset("a", time, velocity, np.full(150, 0.1), {})


RED_MODEL = "noise fixed; planet add P=9.6 tc=2.4; fix b.e=0; rednoise shared; fit"


def test_the_table_has_the_plain_rms_and_labels_the_other(run):
    fitted = run(f"load {saved(red_star(0))}; {RED_MODEL}")
    table = run("residuals").table
    assert np.std(table["white"]) < 0.05
    lag = np.abs(table["time"] - table["time"][:, None])
    process = value(fitted, "red.sigma") ** 2 * np.exp(-lag / value(fitted, "red.tau"))
    covariance = process + 0.01 * np.eye(150)
    for point in (0, 70, 149):
        others = np.arange(150) != point
        gain = np.linalg.solve(covariance[others][:, others], covariance[others, point])
        left = table["residual"][point] - gain @ table["residual"][others]
        variance = covariance[point, point] - gain @ covariance[others, point]
        assert (table["loo"][point], table["loo_error"][point] ** 2) == pytest.approx(
            (left, variance)
        )
    shown = run("show paper")
    plain, left_out = (np.sqrt(np.mean(table[x] ** 2)) for x in ("residual", "loo"))
    assert shown.datasets["a"] == pytest.approx({"n": 150, "rms": plain, "loo_rms": left_out})
    assert f"r.m.s. {plain:.3g}" in cells(shown)["a"][0]
    assert cells(shown)["a leave-one-out r.m.s. (m s^−1)"][0] == f"{left_out:.3g}"


def test_drawn_residuals_and_bins_scatter_as_their_error_bars_say(run, session):
    of_points, of_bins = [], []
    for seed in range(25):
        run(f"reset; load {saved(red_star(seed))}; {RED_MODEL}")
        panel = phase_panel(Quotes(session.fit), "b", True, True)
        assert "leave-one-out" in panel.remark
        points, bins = panel.below.series
        of_points += list(points.y / points.error)
        of_bins += list(bins.y / bins.error)
    assert np.std(of_points) == pytest.approx(1, abs=0.05)
    # The fit takes up 4 of the 16 bins' degrees of freedom.
    assert np.std(of_bins) == pytest.approx(np.sqrt(12 / 16), abs=0.12)


def test_the_error_of_a_curves_total_is_that_of_the_sum_in_its_table(run):
    whole = red_star(0)
    halves = [replace(whole.rows(np.arange(150) % 2 == k), name=x) for k, x in enumerate("ab")]
    run(f"load {saved(halves[0])} {saved(halves[1])}; noise fixed")
    run("rednoise shared; fix red.sigma=3 red.tau=40; fit")
    curve = run("curve from=100 to=110 step=5").table

    # The total is the process alone, which is known only as well as the offsets are.
    time = np.concatenate([x.time for x in halves])
    kernel = 9 * np.exp(-np.abs(curve["time"][:, None] - time) / 40)
    inverse = np.linalg.inv(9 * np.exp(-np.abs(time - time[:, None]) / 40) + 0.01 * np.eye(150))
    offsets = np.repeat(np.eye(2), 75, axis=0)
    slopes = kernel @ inverse @ offsets
    of_offsets = slopes @ np.linalg.inv(offsets.T @ inverse @ offsets) @ slopes.T
    variance = np.diag(9 - kernel @ inverse @ kernel.T + of_offsets)
    assert curve["total_error"] == pytest.approx(np.sqrt(variance), rel=0.01)
    of_dataset = run("curve from=100 to=110 step=5 dataset=a").table
    assert (of_dataset["total_error"] < 0.7 * curve["total_error"]).all()


def test_a_curve_from_draws_has_the_posteriors_noise(run):
    run(f"load {saved(red_star(0))}; noise fixed; rednoise shared; fit")
    drawn = run("prior red.sigma=loguniform(0.1,100); sample ess=100 minutes=0.1")
    far_from_data = run("curve from=1000 to=1001 step=1").table
    assert far_from_data["red_error"] == pytest.approx(
        drawn.parameters["red.sigma"]["median"], rel=1e-4
    )
