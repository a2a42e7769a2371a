from dataclasses import replace

import numpy as np
import pytest
from astropy.timeseries import LombScargle
from scipy.integrate import dblquad, quad
from scipy.signal import lombscargle

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.fitting.fit import local_fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.fitting.statistics import likelihood_ratio
from planetpack_py.analysis.periods import false_alarm as significance
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.keplerian import (
    BRUTE_FORCE,
    HIGHEST_ONLY,
    Effort,
    keplerian_periodogram,
)
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.analysis.periods.periodogram import highest_peaks
from planetpack_py.analysis.periods.screening import new_screen, phase_counts, screened_gains
from planetpack_py.analysis.periods.trial_signal import with_sinusoids
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.model.data.datasets import Dataset
from tests import twins
from tests.making import dataset, fitted, saved


@pytest.mark.parametrize("extra", ["echo", "rednoise shared", "fix b.tc", "noise multiplicative"])
def test_each_value_is_a_whole_refit(two_planets, run, session, extra):
    run(f"planet remove c; {extra}; fit")
    base, table = session.fit, run("periodogram pmin=18 pmax=21").table

    for _, period, power, *_ in table[::9]:
        full = local_fit(base.data, with_sinusoids(base, period, 1))
        gain = twins.loglik(base.data, full.model, full.dof) - base.loglik
        assert power == pytest.approx(
            likelihood_ratio(gain, 105, base.dof, base.dof + 2), abs=0.002
        )


@pytest.mark.parametrize(
    ("sizes", "second", "extra"),
    [
        ((30, 25), 8, "echo"),
        ((60, 3), 8, "noise regularized"),
        ((60, 3), 1.5, "noise regularized"),
        ((1500, 900, 40), 1.5, "trend 1"),
        ((1500, 900), 1.5, "noise multiplicative"),
        ((1500, 900), 1.5, "noise fixed; fix b.e"),
        ((3000, 5), 1.5, "echo"),
    ],
)
def test_the_linear_start_changes_no_power(run, session, sizes, second, extra):
    """With many points most frequencies are not refitted at all."""
    planets = [(31, 9, 0.4, 50, 0), (140, second, 0, 0, 0), (11.3, 0.4, 0, 0, 0)]
    datasets = [
        dataset(k, n, f"d{k}", planets=planets, jitter=1.0 + k) for k, n in enumerate(sizes)
    ]
    datasets[0].values[7] += 12
    run(f"load {' '.join(map(saved, datasets))}; planet add P=31; planet add P=140; fit; {extra}")
    table, base = run("fit; periodogram pmin=9 pmax=100 oversample=3").table, session.fit
    assert table["converged"].mean() > 0.95
    for _, period, power, *_ in table[table["converged"] == 1][::2]:
        full = local_fit(base.data, with_sinusoids(base, period, 1))
        assert power == pytest.approx(base.gain(full.loglik, full.dof), abs=0.002)


@pytest.mark.parametrize("model", ["trend 1", "trend 3", "planet add P=31; trend 2"])
def test_the_linear_start_holds_where_a_trend_takes_most_of_a_wave(run, session, model):
    one = dataset(0, 1000, span=1000, planets=[(31, 9, 0, 0, 0)] if "planet" in model else [])
    table = run(f"load {saved(one)}; {model}; fit; periodogram pmin=300 pmax=4000").table
    for _, period, power, *_ in table:
        full = local_fit(session.fit.data, with_sinusoids(session.fit, period, 1))
        assert power == pytest.approx(session.fit.gain(full.loglik, full.dof), abs=0.001)


@pytest.mark.parametrize("oversample", [1.5, 4, 10])
@pytest.mark.parametrize("command", ["gls", "periodogram", "periodogram harmonics=2"])
def test_a_listed_peak_is_the_top_of_its_hill(run, command, oversample):
    run(f"load {saved(dataset(3, 40, planets=[(13, 9, 0.3, 0, 0)]))}")
    for peak in run(f"{command} pmin=5 oversample={oversample}").peaks:
        near = (1 / (1 / peak["period"] + x / 400) for x in (-1e-3, 0, 1e-3))
        low, top, high = (run(f"{command} period={x!r}").peaks[0]["power"] for x in near)
        assert top == pytest.approx(peak["power"], abs=1e-6) and max(low, high) < top


def test_the_quick_search_lists_the_periodograms_peaks(run, session):
    whole = run("load example; planet add P=71.3; fit; periodogram").peaks
    quick = highest_peaks(session.fit, Band.of(session.fit.data), ALONE, 10, 5)
    assert [x.power for x in quick] == pytest.approx([x["power"] for x in whole], abs=1e-5)


def test_results_do_not_depend_on_the_threads():
    commands = (
        "load example; periodogram; periodogram kepler pmin=20; gls; bayes pmin=30; "
        "periodset pmin=10"
    )
    for one, two in zip(
        *(Session(threads=count).run(commands)[1:] for count in (1, 2)), strict=True
    ):
        assert one.table.tobytes() == two.table.tobytes()


def test_peaks_are_distinct_refined_and_marked(run):
    found = run("load example; planet add P=71.3; periodogram peaks=8")
    frequency = np.sort([1 / peak["period"] for peak in found.peaks])
    assert np.diff(frequency).min() * 1431 > 0.5
    assert found.peaks[0]["power"] > found.table["power"].max()
    assert found.peaks[1]["marks"] == ["daily alias of 1"]
    assert "longer than the time span" in run("periodogram pmin=1500").peaks[0]["marks"]


def test_harmonic_factors():
    found = [significance.harmonic_factor(n) for n in (1, 2, 3, 5, 10)]
    assert found == pytest.approx([1, 1.55556, 1.06222, 0.136345, 1.69585e-5], rel=1e-5)


@pytest.mark.parametrize("e", [0.3, 0.6, 0.9])
def test_keplerian_factors_approximate_the_integrals_of_eq_22(e):
    def metric(beta, omega):
        a = 1 - beta**2 * np.cos(2 * omega)
        b = a + beta**2 * (4 + beta**2)
        q = (1 + beta**2) ** 3 / (1 - beta**2) ** 5 * b / a
        return (
            q,
            beta**2 * (4 + beta**2) ** 2 / (a**3 * b),
            beta**2 * (1 - beta**4) * (4 + beta**2) / (a**2 * b),
        )

    top = e / (1 + np.sqrt(1 - e * e))
    x = [
        dblquad(
            lambda w, b, k=k: metric(b, w)[0] ** k * metric(b, w)[1] ** 0.5 / np.pi,
            0,
            top,
            0,
            np.pi,
        )[0]
        for k in (0.5, 1)
    ]
    y = [
        quad(lambda w, k=k: metric(top, w)[0] ** k * metric(top, w)[2] ** 0.5 / np.pi, 0, np.pi)[0]
        for k in (0.5, 1)
    ]
    assert significance.keplerian_factors(e) == pytest.approx([*x, *y], rel=0.05)


@pytest.mark.parametrize(
    "alarm",
    [
        FalseAlarm(0),
        FalseAlarm(300, 3),
        FalseAlarm(0, emax=0.9),
        FalseAlarm(0.5, emax=1e-4),
        FalseAlarm(1e3, emax=0.9),
    ],
)
def test_faps_fall_and_never_undercut_the_sinusoids(alarm):
    z = np.linspace(0, 2000, 20001)
    found = alarm.log10(z)
    assert found[0] == 0 and np.isfinite(found).all() and (np.diff(found) <= 1e-12).all()
    assert (found >= FalseAlarm(alarm.bandwidth).log10(z) - 1e-12).all()
    assert alarm.log10(alarm.level(0.01)) == pytest.approx(-2, abs=1e-3)


@pytest.mark.parametrize("extra", ["echo", "rednoise shared", "rednoise south", "fix south.offset"])
def test_screen_and_node_sums_equal_least_squares(two_planets, run, session, extra):
    run(f"planet remove c; {extra}; fit")
    fit, e = session.fit, np.array([0.2, 0.85])
    base = LinearBase.of(fit)
    root = np.linalg.inv(np.linalg.cholesky(twins.covariance(fit.data, fit.model)))

    def left(*rows):
        return np.linalg.lstsq(root @ np.vstack((fit.jacobian, *rows)).T, root @ fit.residuals)[1][
            0
        ]

    screen, frequency = new_screen(base, e, phase_counts(e)), np.array([0.0518, 0.31])
    for layer, phases in enumerate(screen.phases):
        for f, found in zip(
            frequency, screened_gains(screen, layer, frequency, ALONE), strict=True
        ):
            nodes = np.column_stack(np.broadcast_arrays(f, e[layer], np.arange(phases) / phases))
            true = twins.true_anomaly(
                2 * np.pi * (f * (fit.data.time - base.centre) + nodes[:, 2:]), e[layer]
            )
            plain = [1 - left(np.cos(x) + e[layer], np.sin(x)) / left() for x in true]
            assert OrbitSums(base).share(nodes) == pytest.approx(plain, abs=1e-8)
            # The table rounds each point's phase to a sixteenth of a step.
            assert found == pytest.approx(max(plain), rel=0.04)


def check_against_brute_force(fit, band, emax=0.9):
    fast, dense = (
        keplerian_periodogram(fit, replace(band, emax=emax), Workers(2), peaks=10, effort=x)
        for x in (Effort(), BRUTE_FORCE)
    )
    assert np.mean(fast.power > dense.power - 0.2) >= 0.98
    assert all(
        ours.power > theirs.power - 0.01
        for ours, theirs in zip(fast.peaks, dense.peaks, strict=True)
    )


@pytest.mark.parametrize(("seed", "emax"), [(0, 0.9), (1, 0.5), (2, 0.95)])
def test_keplerian_periodogram_misses_nothing_in_noise(seed, emax):
    fit = fitted(dataset(seed, 40), dataset(seed + 10, 25, "b"))
    check_against_brute_force(fit, Band.of(fit.data, pmin=2), emax)


@pytest.mark.parametrize(
    ("stars", "model", "pmin"),
    [
        ("HD80606_elodie HD80606_keck HD80606_het", "echo", 10),
        ("HD4203_keck", "echo", 8),
        ("HD20782_aat", "echo", 10),
        ("51Peg_elodie", "planet add P=4.23", 15),
    ],
)
@pytest.mark.long
def test_keplerian_periodogram_misses_nothing_in_real_stars(star, run, session, stars, model, pmin):
    star(*stars.split())
    run(f"{model}; fit")
    check_against_brute_force(session.fit, Band.of(session.fit.data, pmin=pmin))


def test_keplerian_gls_is_above_a_plain_grid_and_is_what_its_orbit_gives(run):
    one = dataset(3, 25, span=100)
    table = run(f"load {saved(one)}; gls kepler emax=0.7 pmin=10 pmax=20").table
    edges = np.linspace(0.05, 0.1, table.size + 1)
    for row, low, high in zip(table, edges[:-1], edges[1:], strict=True):
        grid = [
            (f, e, m)
            for f in np.linspace(low, high, 9)
            for e in (0.3, 0.5, 0.7)
            for m in np.arange(0, 6.28, 0.15)
        ]
        true = [twins.true_anomaly(2 * np.pi * f * one.time + m, e) for f, e, m in grid]
        assert (
            row["power"]
            >= max(twins.explained(one.values, one.error, np.cos(x), np.sin(x)) for x in true)
            - 1e-3
        )
        own = twins.keplerian(
            one.time - round(np.average(one.time, weights=1 / one.error)),
            row["period"],
            1,
            row["e"],
            row["omega"],
            row["lambda"],
        )
        assert row["power"] == pytest.approx(twins.explained(one.values, one.error, own), abs=1e-3)


def test_the_quick_search_for_the_highest_keplerian_peak_finds_it():
    for seed in range(40):
        fit = fitted(dataset(seed, 60))
        band = Band.of(fit.data, pmin=3)
        quick, full = (
            keplerian_periodogram(fit, replace(band, emax=0.8), ALONE, peaks=1, effort=x).peaks[0]
            for x in (HIGHEST_ONLY, Effort())
        )
        assert quick.power > full.power - 0.01


def test_a_wide_cell_holds_the_maximum_of_the_narrow_ones(run):
    narrow = run("load example; periodogram kepler pmin=10 emax=0.6").table
    (wide,) = run("periodogram kepler pmin=10 emax=0.6 step=1").table
    assert wide["power"] == pytest.approx(narrow["power"].max(), abs=0.01)


@pytest.mark.parametrize("count", [40, 3000])
def test_gls_equals_astropy(run, count):
    one = dataset(1, count, planets=[(13, 40 / count**0.5 / 5, 0, 0, 0)])
    found = run(f"load {saved(one)}; gls")
    theirs, frequency = LombScargle(one.time, one.values, one.error), found.table["frequency"]
    assert np.abs(found.table["power"] - theirs.power(frequency, method="cython")).max() < 1e-9
    peak = found.peaks[0]
    assert peak["probability"] == pytest.approx(
        1 - theirs.distribution(peak["power"], cumulative=True), rel=1e-3, abs=1e-15
    )
    fap = theirs.false_alarm_probability(
        peak["power"], minimum_frequency=frequency[0], maximum_frequency=frequency[-1]
    )
    assert peak["fap"] == pytest.approx(fap, rel=0.01)
    assert peak["fap_independent"] == pytest.approx(
        -np.expm1(np.log1p(-peak["probability"]) * np.ptp(frequency) * np.ptp(one.time))
    )


def test_gls_normalisations(run):
    one = dataset(2, 30)
    standard = run(f"load {saved(one)}; gls")
    p, best = standard.table["power"], standard.peaks[0]["power"]
    chi2 = (((one.values - np.average(one.values, weights=one.error**-2)) / one.error) ** 2).sum()
    centred = one.values - one.values.mean()
    expected = {
        "hb": 14.5 * p,
        "cumming": 13.5 * p / (1 - best),
        "log": -13.5 * np.log(1 - p),
        "scargle": chi2 * p / 2,
        "sigspec": 14.5 * np.log10(np.e) * p,
        "ls": lombscargle(
            one.time, centred, 2 * np.pi * standard.table["frequency"], normalize=True
        ),
    }
    for norm, power in expected.items():
        assert run(f"gls norm={norm}").table["power"] == pytest.approx(power, abs=1e-8), norm
    found = run("gls kepler pmin=30")
    p, best = found.table["power"], found.peaks[0]["power"]
    assert run("gls kepler emax=0 norm=cumming").peaks[0]["probability"] == pytest.approx(
        standard.peaks[0]["probability"], rel=1e-4
    )
    assert run("gls kepler pmin=30 norm=cumming").table["power"] == pytest.approx(
        25 / 4 * p / (1 - best)
    )
    assert run("gls kepler pmin=30 norm=local").table["power"] == pytest.approx(
        25 / 4 * p / (1 - p)
    )


def test_gls_at_zero_frequency_and_at_nyquist(run):
    time, random = 2450000.3 + np.arange(40.0), np.random.default_rng(0)
    one = Dataset("even", time, random.normal(size=40) + (-1) ** np.arange(40), np.ones(40))
    power = run(f"load {saved(one)}; gls fmin=1e-9 fmax=2").table["power"]
    assert ((power >= 0) & (power <= 1)).all()
    at = lambda period: run(f"gls period={period}").peaks[0]["power"]  # noqa: E731
    assert at(2) == pytest.approx(
        twins.explained(one.values, one.error, (-1) ** np.arange(40)), abs=1e-9
    )
    assert at(1) == pytest.approx(0, abs=1e-9)
    assert at(1e9) == pytest.approx(
        twins.explained(one.values, one.error, np.arange(40), np.arange(40) ** 2), abs=1e-9
    )


@pytest.mark.parametrize("command", ["gls", "gls kepler", "bayes", "periodset", "powermap"])
def test_constant_data_are_explained(run, command):
    with pytest.raises(PlanetPackError, match="constant"):
        run(f"load {saved(replace(dataset(0), values=np.full(50, 3.3)))}; {command}")


def test_window_and_power_maps(run, session):
    table = run("load example; window").table
    data, row = session.state.data, table[777]
    assert row["power"] == pytest.approx(
        abs(
            np.average(
                np.exp(2j * np.pi * row["frequency"] * (data.time - 2459500)),
                weights=data.error**-2,
            )
        )
        ** 2
    )
    best = run("gls kepler pmin=50 pmax=100").peaks[0]
    for options in ("pmin=50 pmax=100", f"period={best['period']}"):
        found = run(f"powermap {options}").best
        assert best["power"] - 0.02 < found["power"] < best["power"] + 0.005
        assert found["e"] == pytest.approx(best["e"], abs=0.06)


@pytest.mark.parametrize(
    ("command", "trials"), [("", 1500), ("harmonics=2", 800), ("kepler emax=0.6", 500)]
)
@pytest.mark.long
def test_analytic_faps_are_near_the_simulated_ones_and_not_below(run, command, trials):
    found = run(
        f"load {saved(dataset(5, 120))}; montecarlo periodogram {command} pmin=8 trials={trials}"
    )
    assert found.failed == 0
    for row in found.distribution:
        if 0.009 < row["simulated"] < 0.11:
            assert (
                0.5 * row["asymptotic"] - 3 * row["error"]
                < row["simulated"]
                < row["asymptotic"] + 3 * row["error"]
            )
