"""The periodograms of positions, beside least squares in NumPy and beside simulation."""

from dataclasses import replace

import numpy as np
import pytest

from planetpack_py.analysis.periods.astrometric import Density, eccentric_periodogram
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.periodogram import false_alarm_of
from planetpack_py.execution.workers import ALONE
from scripts.simulated_sky import Companion, SkyStar
from tests.making import within_chance
from tests.sky import GIANT, as_it_stands, last, observed, with_orbits


def misfit(design, values, variance):
    root = variance**-0.5
    solution = np.linalg.lstsq((design * root).T, values * root)[0]
    return (((values - solution @ design) * root) ** 2).sum()


def twin_power(fit, period, e=0.0, tp=0.0):
    """The sum over the kinds of -(nu / 2) ln(chi^2 / chi_0^2)."""
    orbit, power = Companion(period, 1, e, 0, tp, 90, 0), 0.0
    for dataset in fit.data.datasets:
        time = dataset.time
        if dataset.name == "rv":
            base = [np.ones(time.size)]
            added = [orbit.velocity(time), replace(orbit, omega=90).velocity(time)]
        else:
            table = np.genfromtxt("gaia.csv", delimiter=",", names=True)
            angle = np.radians(table["scan_pos_angle"])
            scans = np.sin(angle), np.cos(angle)
            base = [*scans, *(x * (time - time[0]) for x in scans), table["parallax_factor_al"]]
            added = [x * y for x in scans for y in orbit._plane(time)]
        variance = fit.noise.white_variance[fit.data.part(dataset.name)]
        before, after = (
            misfit(np.array(x), dataset.values, variance) for x in (base, base + added)
        )
        power -= (time.size - len(base) - len(added)) / 2 * np.log(after / before)
    return power


@pytest.mark.parametrize("kinds", ["gaia", "gaia rv"])
def test_the_circular_power_is_that_of_least_squares(kinds):
    session = observed(with_orbits(GIANT), kinds)
    found = last(session, "fit; periodogram pmin=2")
    rows = found.table[:: len(found.table) // 40]
    expected = [twin_power(session.fit, 1 / x) for x in rows["frequency"]]
    assert rows["power"] == pytest.approx(expected, abs=1e-4)
    assert found.peaks[0]["period"] == pytest.approx(700, rel=0.05)


@pytest.mark.parametrize("kinds", ["gaia", "gaia rv"])
def test_the_keplerian_peak_has_its_orbits_power_and_beats_the_truth(kinds):
    orbit = replace(GIANT, e=0.8, P=230, K=900)
    session = observed(with_orbits(orbit), kinds)
    session.run("fit")
    base = session.fit
    peak = last(session, "periodogram kepler pmin=50").peaks[0]
    session.run("planet add peak=1")
    values = {x: as_it_stands(session).estimates[f"b.{x}"].value for x in ("P", "e", "tp", "inc")}
    assert peak["power"] == pytest.approx(twin_power(base, *[*values.values()][:3]), abs=1e-3)
    assert peak["power"] >= twin_power(base, 230, 0.8, orbit.tp)
    assert (values["P"], values["inc"]) == pytest.approx((230, 125), rel=0.04)
    assert peak["a0"] == pytest.approx(orbit.a0(20), rel=0.2)


@pytest.mark.parametrize(("kinds", "seed"), [("gaia", 0), ("gaia", 1), ("gaia rv", 2)])
def test_a_far_denser_grid_finds_no_higher_peak_in_noise(kinds, seed):
    session = observed(SkyStar(), kinds, seed)
    session.run("fit")
    band = Band.of(session.fit.data, pmin=40, emax=0.9)
    usual, dense = (
        eccentric_periodogram(session.fit, band, ALONE, density=x).peaks[0].power
        for x in (Density(), Density(0.2, 5, 12, 6))
    )
    assert usual > dense - 0.05


@pytest.mark.parametrize(
    ("kinds", "command", "band", "trials"),
    [
        ("gaia", "periodogram pmin=20", {"pmin": 20}, 600),
        ("gaia rv", "periodogram pmin=20", {"pmin": 20}, 300),
        ("gaia", "periodogram kepler pmin=100", {"pmin": 100, "emax": 0.9}, 200),
    ],
)
def test_the_false_alarm_probability_holds_in_simulation(kinds, command, band, trials):
    session = observed(SkyStar(), kinds, 3)
    found = last(session, f"fit; montecarlo {command} trials={trials}")
    alarm = false_alarm_of(session.fit, Band.of(session.fit.data, **band))
    alarms = int((alarm.log10(found.table["statistic"]) < -1).sum())
    assert 0.03 * trials < alarms and (alarms < 0.1 * trials or within_chance(alarms, trials, 0.1))


def test_peaks_are_marked_at_a_year_and_where_the_scan_angle_makes_them():
    yearly = observed(with_orbits(replace(GIANT, P=362, e=0, K=600)))
    assert "near the parallax's year" in last(yearly, "periodogram pmin=100").peaks[0]["marks"]
    marked = 0
    for seed in range(12):
        session = observed(SkyStar(), seed=seed, extra=lambda x: 0.3 * np.cos(3 * x.angle + 1))
        marked += any("Gaia" in x for x in last(session, "periodogram pmin=10").peaks[0]["marks"])
    assert marked >= 8
    assert not last(observed(with_orbits(GIANT)), "periodogram").peaks[0]["marks"]
