"""Errors, intervals, tests and FAPs allow for the uncertainty of the datasets' weights."""

import numpy as np
import pytest
from scipy import stats

from planetpack_py.analysis.fitting.fit import local_fit
from planetpack_py.analysis.inference.comparison import compare
from planetpack_py.analysis.inference.profile import Profile, bartlett_factor
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.execution.workers import ALONE
from tests.making import dataset, error, saved, within_chance

PLANET = 23.0, 8.0, 0.0, 0.0, 40.0


def load(counts, planets=()):
    sets = (dataset(k, n, f"i{k}", planets=planets, jitter=1 + k) for k, n in enumerate(counts))
    return "; ".join(f"load {saved(one)}" for one in sets)


def own_scales(counts):
    return "noise multiplicative; free " + " ".join(f"i{k}.scale" for k in range(len(counts)))


def test_a_common_slope_has_meiers_variance_and_satterthwaites_freedom(run, session):
    counts = 12, 20, 30
    found = run(f"{load(counts)}; {own_scales(counts)}; trend 1; fit")
    fit = session.fit
    information = []
    for one in fit.data:
        weight = fit.noise.weight[fit.data.part(one.name)]
        information.append(weight @ (one.time - np.average(one.time, weights=weight)) ** 2)
    share = np.array(information) / sum(information)
    freedom = np.array(counts) - 1 - share
    variance = (1 + 4 * (share * (1 - share) / freedom).sum()) / sum(information)
    assert error(found, "trend1") == pytest.approx(np.sqrt(variance), rel=1e-6)
    assert found.error_dof["trend1"] == pytest.approx(1 / (share**2 / freedom).sum(), rel=1e-6)


def test_one_dataset_has_students_freedom_and_no_correction(run, session):
    found = run(f"{load([18], [PLANET])}; planet add P=23; fix b.e=0; fit")
    assert found.error_dof["b.K"] == pytest.approx(18 - 4)
    assert "14 degrees of freedom" in found.report
    assert bartlett_factor(session.fit, ["b.K"]) == 1
    assert run("noise fixed; fit").error_dof["b.K"] is None


def test_the_rates_hold_for_four_small_instruments(run, session):
    counts = 14, 15, 16, 17
    run(f"{load(counts)}; {own_scales(counts)}; fit")
    flat = session.fit
    run("trend 1; fit")
    data, sloped = flat.data, session.fit.model
    random = np.random.default_rng(0)
    trials = 1500
    plain = corrected = rejected = 0
    for _ in range(trials):
        noise = data.with_values(random.normal(0, data.error * (1 + data.index)))
        fit = local_fit(noise, sloped)
        slope = fit.estimates["trend1"]
        fisher_error = np.linalg.norm(fit.covariance_root[slope.parameter.slots[0]])
        in_theta = fit.theta[slope.parameter.slots[0]]
        plain += abs(in_theta) > 1.96 * fisher_error
        corrected += abs(slope.value) > stats.t.isf(0.025, slope.error_dof) * slope.error
        rejected += compare(local_fit(noise, flat.model), fit).p_value < 0.05
    assert not within_chance(plain, trials, 0.05)
    assert within_chance(corrected, trials, 0.05) and within_chance(rejected, trials, 0.05)


def test_an_interval_a_contour_and_a_test_give_one_level(run, session):
    run(f"{load((12, 14, 25), [PLANET])}; planet add P=23; fix b.e=0; trend 1; fit; keep free")
    fit = session.fit
    high = run("interval trend1 level=0.95").intervals["trend1"]["high"]
    profile = Profile.about(fit, ["trend1"])
    z = profile.ratio(fit, profile.solve([high], profile.layout.theta, ALONE)[-1])
    assert 2 * z > 1.03 * stats.chi2.isf(0.05, 1)
    table = run(f"contour trend1={high}:{high + 1e-4}:2").table
    assert table["probability"][0] == pytest.approx(0.95, abs=1e-4)
    found = run(f"fix trend1={high}; fit; keep held; compare held free")
    assert found.p_value == pytest.approx(0.05, abs=5e-4)


def test_a_peak_needs_more_power_among_small_instruments(run, session):
    run(f"{load((10, 10, 10))}; fit")
    alarm = FalseAlarm.of(session.fit, Band.of(session.fit.data))
    assert 1.05 < alarm.level(0.01) / FalseAlarm(alarm.bandwidth).level(0.01) < 1 + 2 * 2 / 9
    run("noise fixed; fit")
    assert FalseAlarm.of(session.fit, Band.of(session.fit.data)).bartlett_factor == 1
