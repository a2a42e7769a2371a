"""Injection and recovery, and simulations of a chosen system."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.completeness.recovery_map import recovery_map
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.files.readers.planned_times import read_planned_times
from planetpack_py.kernels.periods.highest_peaks import keep_highest_peaks
from tests import twins
from tests.making import dataset, saved, spotted, value, within_chance, written

STAR = dataset(1, 60, planets=[(31, 12, 0.2, 0, 0)])


def by_periodogram(session, row, band):
    """The plain twin: add the planet, fit, and take the whole periodogram."""
    state = session.state
    elements = (float(row[x]) for x in ("period", "K", "e", "omega", "lambda"))
    signal = twins.keplerian(state.data.time - state.model.epoch, *elements)
    twin = Session()
    twin.state = replace(state, data=state.data.with_values(state.data.values + signal))
    peak = twin.run(f"fit; periodogram {band} peaks=1")[-1].peaks[0]
    near = abs(1 / peak["period"] - 1 / row["period"]) * state.data.span < 0.5
    return near and abs(np.log(peak["period"] / row["period"])) < 0.25 and peak["fap"] < 0.01


@pytest.mark.parametrize(
    ("model", "trials"),
    [
        ("noise additive", 100),
        ("noise fixed", 40),
        ("noise multiplicative", 40),
        ("rednoise shared", 40),
        ("gp matern32", 30),
    ],
)
def test_the_verdicts_are_those_of_a_periodogram(run, session, model, trials):
    other = dataset(2, 9, "few", planets=[(31, 12, 0.2, 0, 0)])
    run(f"load {saved(STAR)} {saved(other)}; planet add P=31; {model}; fit")
    table = run(f"inject trials={trials} pmin=8 kmin=0.6 kmax=4 emax=0.4").table
    plain = [by_periodogram(session, row, "pmin=8") for row in table]
    assert 0.2 < np.mean(plain) < 0.8 and table["recovered"].tolist() == plain


def test_a_planet_that_a_process_has_absorbed_is_the_highest_peak(run):
    one = replace(spotted(5, planets=[(33, 45, 0, 0, 0)], period=9), columns={})
    fit = run(f"load {saved(one)}; gp mep P=33; fit")
    assert value(fit, "gp.tau") > 3000
    found = run("periodogram")
    assert found.peaks[0]["period"] == pytest.approx(33, rel=0.01) and found.peaks[0]["fap"] < 1e-6


def test_the_hills_are_the_highest_maxima_in_any_blocks():
    sums = np.random.default_rng(0).normal(size=(2, 90, 7)).astype(np.float32)
    tops, places, last = (
        np.zeros((3, 7), np.float32),
        np.zeros((3, 7), np.int64),
        np.zeros((2, 7), np.float32),
    )
    for start, stop in ((0, 1), (1, 40), (40, 90)):
        keep_highest_peaks(np.concatenate(sums[:, start:stop]), start, last, tops, places)
    keep_highest_peaks(np.zeros((2, 7), np.float32), 90, last, tops, places)
    assert places.T.tolist() == [local_maxima(x)[:3].tolist() for x in (sums**2).sum(0).T]


def map_of_known_chance(chance, seed, count=1000):
    """The map from trials at periods of 1 to 3,000 d, and K of 0.2 to 8."""
    random = np.random.default_rng(seed)
    period = 3000 ** random.random(count)
    size = 0.2 * 40 ** random.random(count)
    recovered = random.random(count) < chance(period, size)
    return recovery_map(np.geomspace(1, 3000, 49), 1500, period, size, recovered)


def test_the_limits_cover_a_known_curve():
    """The K at which half are found wanders with the period, by 10%."""

    def chance(period, size):
        return 1 / (1 + (size / np.exp(0.1 * np.sin(np.log(period)))) ** -5.0)

    sizes = np.geomspace(0.2, 8, 500)
    off = []
    for seed in range(100):
        found = map_of_known_chance(chance, seed)
        cells = slice(6 * (seed % 8), 6 * (seed % 8 + 1))
        true = chance(found.period[cells, None], sizes).mean(0)
        limits, errors = np.array([found.limit(cells, x) for x in (0.5, 0.95)]).T
        off.append((limits - np.interp([0.5, 0.95], true, sizes)) / errors)
    beyond_k50, beyond_k95 = (np.abs(off) > 1).sum(0)
    assert within_chance(beyond_k50, 100, 0.3173)
    assert 3 < beyond_k95 < 40  # its error allows for a curve of another form, which this is not


def test_a_share_that_is_never_reached_has_no_limit():
    found = map_of_known_chance(lambda period, size: 0.3 * (size > 1), 0)
    assert found.chance.max() < 0.5 and np.isnan(found.limit(slice(0, 48), 0.5)).all()
    found = map_of_known_chance(lambda period, size: 0.8 * (size > 1), 0)
    assert np.isnan(found.limit(slice(0, 48), 0.95)).all()


def test_the_contours_follow_a_collapse_at_long_periods():
    def chance(period, size):
        return 1 / (1 + (size / np.maximum(1, period / 1500) ** 2) ** -6.0)

    on_contour = []
    for seed in range(30):
        found = map_of_known_chance(chance, seed)
        assert (np.diff(found.chance) > -1e-6).all()  # so no contour has an island
        k50 = np.array([np.interp(0.5, row, found.amplitude) for row in found.chance])
        on_contour.append(chance(found.period, k50))
    assert np.median(on_contour, axis=0) == pytest.approx(0.5, abs=0.2)


def test_the_figure_and_the_table_agree_with_trials_beside_a_trend(run, session):
    one = dataset(4, 60)
    run(f"load {saved(replace(one, values=one.values + 0.1 * one.time))}; trend 1; fit")
    found = run("inject trials=2000 pmin=10")
    surface = session.figures["completeness"]().panels[0].surface
    k50 = np.array([np.interp(50, row, surface.y) for row in surface.z])
    assert np.interp(found.limits[3]["period"], surface.x, k50) == pytest.approx(
        found.limits[3]["k50"], rel=0.05
    )
    trials = run("seed 1; inject trials=6000 pmin=10").table
    near_contour = np.abs(np.log(trials["K"] / np.interp(trials["period"], surface.x, k50))) < 0.2
    for periods in (trials["period"] < 400, trials["period"] > 550):
        assert trials["recovered"][near_contour & periods].mean() == pytest.approx(0.5, abs=0.15)


def test_the_answer_and_its_figure(run):
    found = run(f"load {saved(STAR)}; star mass=1; search; inject trials=600 pmin=2 pmax=100")
    assert found.table.dtype.names[:5] == ("trial", "period", "K", "e", "recovered")
    assert found.recovered == found.table["recovered"].sum() and found.trials == 600
    for cells in (found.shares, found.mass_shares):
        assert sum(x["share"] * x["trials"] for x in cells) == pytest.approx(found.recovered)
    # Z~ = N K^2 / (4 sigma^2) must reach about 12.
    assert np.median([x["k50"] for x in found.limits]) == pytest.approx(
        1.8 * (48 / 52) ** 0.5, rel=0.2
    )
    assert all(x["k95"] > x["k50"] for x in found.limits)
    assert "m sin i" in run("plot completeness").report and run("plot completeness out=c.png").file
    assert run("inject trials=1 kmin=3 kmax=3; plot completeness out=c.png").file
    assert "hides" in " ".join(run("planet remove b; inject trials=3").warnings)


def test_it_resumes_and_is_the_same_on_one_thread(run):
    start = f"load {saved(STAR)}; planet add P=31; fit; inject pmin=10"
    Session(threads=1).run(f"{start} trials=560 out=whole.csv")
    run(f"{start} trials=130 out=part.csv; inject pmin=10 trials=560 out=part.csv resume=yes")
    assert Path("part.csv").read_text() == Path("whole.csv").read_text()
    with pytest.raises(PlanetPackError, match="settings"):
        run("inject pmin=10 fap=0.1 trials=600 out=part.csv resume=yes")


def test_a_survey_has_verdicts_and_completeness(run):
    Path("s.pp").write_text("load $1; search; inject trials=50 pmin=10")
    table = run(f"survey {saved(STAR)} {saved(dataset(3, name='none'))} script=s.pp").table
    assert (
        table["verdict"].tolist() == ["secure", "-"]
        and (abs(table["completeness"] - 0.4) < 0.3).all()
    )


def test_a_planet_that_was_typed_in_stays_with_fit_no(run):
    run(f"load {saved(dataset(3))}; fit; planet add P=12.3 K=40 e=0.1 omega=30 lambda=50")
    assert "fit=no" in " ".join(run("simulate").warnings)
    found = run("montecarlo fit fit=no trials=40")
    assert np.median(found.table["b.K"]) == pytest.approx(40, abs=0.5)
    assert not run("simulate fit=no out=made.dat").warnings
    assert value(run("reset; load made.dat; search"), "b.K") == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize("model", ["", "rednoise shared", "gp mep indicators=fwhm", "regress fwhm"])
@pytest.mark.parametrize("lines", ["{t}", "{t}, 0.5", "{t} 3 0.5 x"])
def test_a_simulation_at_other_times(run, model, lines):
    time = 1000 + 0.7 * np.arange(40)
    Path("times").write_text("# planned\ntime\n" + "\n".join(lines.format(t=x) for x in time))
    run(f"load {written(spotted(0, 60))}; {model}; fit; planet add P=7 K=300 tc=1000")
    table = run("simulate fit=no times=times").table
    assert table["time"] == pytest.approx(time) and (
        (table["error"] == 0.5).all() == (lines != "{t}")
    )
    assert np.std(table["rv"] + 300 * np.sin(2 * np.pi * (time - 1000) / 7)) < 10


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no times"),
        ("1\nx", "line 2"),
        ("1 0", "line 1"),
        ('"2,459,500.25",1.5', "line 1"),
        ("1 2\n3", "only some"),
        ("9e9", "far from"),
    ],
)
def test_bad_times_are_refused(run, text, words):
    Path("times").write_text(text)
    with pytest.raises(PlanetPackError, match=words):
        run(f"load {saved(STAR)}; simulate times=times")


@pytest.mark.parametrize(
    "text",
    [
        "time;error\n500,25;1,5\n510,75;2,25\n;\n",
        '"error","bjd","note"\n"1.5","500.25","a"\n"2.25","510.75","b"\n',
        "500.25,1.5,\r\n510.75,2.25,\r\n",
    ],
)
def test_planned_times_as_spreadsheets_save_them(run, text):
    Path("times").write_text(text)
    assert np.array(read_planned_times("times")).tolist() == [[500.25, 510.75], [1.5, 2.25]]
    Path("times").write_text("500,25\n510,75\n")
    with pytest.raises(PlanetPackError, match="line 1: 500,25 may be one number or two"):
        read_planned_times("times")
