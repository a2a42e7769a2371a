"""The automatic search, on simulated stars."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError, Session
from planetpack_py.model.data.datasets import Dataset
from planetpack_py.shell.console import Console
from tests import twins
from tests.conftest import ROOT
from tests.making import dataset, error, saved, spotted, value, within_chance, written


@pytest.mark.long
def test_search_finds_planets_in_noise_no_more_often_than_it_says():
    found = sum(
        bool(Session().run(f"load {saved(dataset(seed, 60))}; search fap=0.1 pmin=4")[-1].planets)
        for seed in range(300)
    )
    assert found <= 30 or within_chance(found, 300, 0.1)


def test_noise_alone_gives_no_secure_planet(run):
    for seed in range(12):
        assert not secure(searched(run, dataset(seed, 20 + 8 * seed)))


def test_search_adds_a_trend_and_stops_for_a_reason(run):
    one = dataset(2, 60, planets=[(17, 10, 0.2, 0, 0), (9000, 90, 0, 0, 80)])
    found = run(f"load {saved(one)}; search")
    assert [x["period"] for x in found.planets] == pytest.approx([17], rel=1e-2)
    assert "trend1" in found.parameters and "peak" in found.stopped
    # The true companion has P = 9,000 d and 9.2 Jupiter masses.
    assert 400 < found.trend["least_period"] < 9000 and 0.1 < found.trend["least_mass"] < 9.2
    assert (
        "degrees of freedom"
        in run(f"reset; load {saved(dataset(3, 6, planets=[(17, 99, 0, 0, 0)]))}; search").stopped
    )


def test_search_kepler_finds_a_needle(run):
    found = run(
        f"load {saved(dataset(1, 90, planets=[(41, 30, 0.88, 100, 0)]))}; search kepler pmin=10"
    )
    assert [x["period"] for x in found.planets] == pytest.approx([41], rel=0.01)
    assert value(found, "b.e") == pytest.approx(0.88, abs=3 * error(found, "b.e"))


def secure(found):
    return sorted(x["period"] for x in found.planets if x["verdict"] == "secure")


def searched(run, *datasets, commands="search"):
    return run(f"reset; load {' '.join(map(written, datasets))}; {commands}")


def at_times(time, seed=0, planets=(), name="a"):
    random, error = np.random.default_rng(seed), np.full(time.size, 1.5)
    velocity = random.normal(0, 2, time.size) + sum(twins.keplerian(time, *x) for x in planets)
    return Dataset(name, time, velocity, error)


def nightly_times(seed, count, span):
    random = np.random.default_rng(seed)
    return np.sort(random.choice(span, count, False) + random.uniform(0.7, 0.76, count))


def test_the_period_is_chosen_by_its_mass_and_the_alias_is_listed(run):
    found = run("load example; search")
    (alias,) = found.planets[1]["aliases"]
    assert secure(found) == pytest.approx([19.3, 71.3], rel=2e-3)
    assert alias["period"] == pytest.approx(1.0547, rel=1e-3) and alias["loglik"] > found.loglik - 1
    assert 0.005 < alias["probability"] < 0.3 and not found.planets[0]["aliases"]
    assert "overlap" in " ".join(found.warnings)
    assert len(found.report.split("\n\n")[0].splitlines()) == 5
    planet = found.planets[1]
    assert planet["probability"] + alias["probability"] == pytest.approx(1, abs=0.01)
    assert planet["log10_odds"] == pytest.approx(-np.log10(1 / planet["probability"] - 1))
    stricter = run("undo; search probability=0.999").planets[1]
    assert stricter["verdict"] == "doubtful" and "another period, 1.054" in stricter["doubts"][0]


def test_of_equal_aliases_the_longest_is_taken_and_doubted(run):
    found = searched(run, at_times(30.0 * np.arange(80), planets=[(254, 20, 0, 0, 0)]))
    (planet,) = found.planets
    assert (
        planet["period"] == pytest.approx(254, rel=0.01) and "another period" in planet["doubts"][0]
    )
    assert planet["aliases"][0]["period"] == pytest.approx(1 / (1 / 30 - 1 / 254), rel=1e-3)
    assert planet["aliases"][1]["period"] == pytest.approx(1 / (1 / 30 + 1 / 254), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_an_eccentric_giant_is_found_unasked(run, seed):
    one = dataset(seed, 45, span=1200, planets=[(130, 25, 0.75, 60 * seed, 0)])
    found = searched(run, one)
    assert secure(found) == pytest.approx([130], rel=0.01) and not found.planets[0]["aliases"]
    assert value(found, "b.e") == pytest.approx(0.75, abs=0.15)


def test_an_alias_is_followed_below_the_default_band_only(run):
    random = np.random.default_rng(1)
    time = np.sort(random.choice(500, 90, False) + random.uniform(0.65, 0.85, 90))
    one = at_times(time, planets=[(0.7365, 8, 0, 0, 0)])
    assert secure(searched(run, one)) == pytest.approx([0.7365], rel=1e-3)
    limited = searched(run, one, commands="search pmin=1 max=1")
    assert limited.planets[0]["period"] > 1 and "lower pmin=" in " ".join(limited.warnings)


@pytest.mark.parametrize("command", ["search", "search kepler pmin=3"])
def test_a_bad_point_neither_hides_a_planet_nor_becomes_one(run, session, command):
    one = dataset(4, 60, planets=[(9.3, 4, 0, 0, 0)])
    one.values[20] += 140
    found = searched(run, one, commands=command)
    assert [x["period"] for x in found.planets] == secure(found) == pytest.approx([9.3], rel=0.01)
    assert [x["time"] for x in found.outliers] == [pytest.approx(one.time[20])]
    assert found.n == session.state.data.count == 60
    cleaned = run("outliers remove=yes; show")
    assert cleaned.converged and cleaned.rms < 2.2 and not cleaned.parameters["b.P"]["fixed"]
    assert value(found, "b.K") == pytest.approx(value(cleaned, "b.K"), abs=error(cleaned, "b.K"))


def test_the_exposures_of_a_night_share_their_noise(run):
    one, random = dataset(2, 40), np.random.default_rng(0)
    nights = one.rows(np.arange(40).repeat(4))
    nights = replace(
        nights,
        time=nights.time + np.tile(0.01 * np.arange(4), 40),
        values=3 * nights.values + random.normal(0, nights.error),
    )
    found = run(f"load {saved(nights)}; search pmin=3")
    assert not found.planets and value(found, "red.sigma") > 3


def test_a_night_in_transit_is_no_planet(run):
    time = np.sort(np.append(nightly_times(3, 30, 300), 150.2 + np.linspace(0, 0.15, 30)))
    one = at_times(time, planets=[(3.5, 80, 0, 0, 0)])
    during = np.abs(time - 150.275) < 0.06
    one.values[during] -= 25 * np.sin(np.pi * (time[during] - 150.275) / 0.06)
    assert secure(searched(run, one)) == pytest.approx([3.5], rel=1e-3)


@pytest.mark.parametrize("indicator", [True, False])
def test_rotation_goes_into_the_noise(run, indicator):
    one = spotted(3, planets=[(4.62, 2.5, 0, 0, 0)])
    found = searched(run, one if indicator else replace(one, columns={}))
    assert secure(found) == pytest.approx([4.62], rel=2e-3) and found.planets[0]["name"] == "b"
    assert found.noise == "rotation" and value(found, "gp.P") == pytest.approx(21.7, abs=1)
    assert ("fwhm.sigma" in found.parameters) == indicator


def test_the_users_own_noise_and_planets_stay(run):
    one = dataset(5, 70, planets=[(17, 10, 0, 0, 0), (63, 6, 0, 0, 0)])
    found = searched(run, one, commands="planet add P=17 name=x; fix x.e=0; gp matern32; search")
    assert [(x["name"], x["verdict"]) for x in found.planets] == [("b", "secure")]
    assert found.noise == "given" and found.parameters["x.e"]["fixed"]


@pytest.mark.parametrize("shift", [0.001, 10_000.0])
def test_spectra_that_were_published_twice_count_once(run, shift):
    one = dataset(6, 40, planets=[(90, 30, 0, 0, 0)])
    one = replace(one, time=one.time + 2455000)
    twice = replace(one.rows(np.arange(30)), name="again")
    found = searched(run, one, replace(twice, time=twice.time + shift, values=twice.values + 7))
    assert [x["period"] for x in found.planets] == pytest.approx([90], rel=0.01) and found.n == 70
    remedy = next(x for x in found.warnings if "twice" in x).partition("use: ")[2]
    mended = run(remedy)
    assert mended.n == 40 and mended.planets[0]["fap"] == pytest.approx(
        found.planets[0]["fap"], abs=0, rel=0.01
    )


@pytest.mark.parametrize(
    ("planets", "before", "reason"),
    [
        ([(3.1, 30, 0, 0, 0)], "star mass=1.2 radius=20", "enters the star"),
        ([(60.9, 200, 0, 0, 0), (30.2, 90, 0, 0, 90), (11.3, 6, 0, 0, 0)], "", "dynamics nbody"),
    ],
)
def test_a_significant_signal_can_be_doubtful(run, planets, before, reason):
    found = searched(
        run, dataset(7, 120, span=2000, planets=planets), commands=f"{before}; search pmin=2"
    )
    last = found.planets[-1]
    assert last["period"] == pytest.approx(planets[-1][0], rel=0.02) and last["fap"] < 1e-6
    assert last["verdict"] == "doubtful" and any(reason in x for x in last["doubts"])
    assert len(secure(found)) == len(planets) - 1


def test_a_signal_in_one_instrument_is_found_and_doubted(run):
    found = searched(run, dataset(1, 90, planets=[(23, 8, 0, 0, 0)]), dataset(2, 30, name="other"))
    assert found.planets[0]["period"] == pytest.approx(23, rel=0.01)
    assert not secure(found) and "absent from other" in " ".join(found.planets[0]["doubts"])


@pytest.mark.parametrize(("factor", "cause"), [(0.001, "in km/s"), (-1, "opposite sign")])
def test_an_instrument_that_contradicts_the_others_is_named(run, factor, cause):
    orbit = [(15.76, 200, 0, 0, 0)]
    late = dataset(2, 30, "late", planets=orbit)
    late = replace(late, values=factor * late.values, error=abs(factor) * late.error)
    early = dataset(1, 40, "early", planets=orbit)
    found = run(f"load {saved(early)} {saved(late)} unit=m/s; search")
    assert secure(found) == pytest.approx([15.76], rel=1e-3)
    (warning,) = (x for x in found.warnings if cause in x and "left it out" in x)
    mended = run(warning.rpartition("use: ")[2])
    assert warning.startswith("late") and value(mended, "b.K") == pytest.approx(200, abs=2)
    assert not any("left it out" in x for x in mended.warnings)


def test_a_doubtful_signal_in_a_poor_instrument_sets_no_good_one_aside(published, run):
    found = run(f"load '{published}/survey/61Vir.sys'; search")
    assert sorted(secure(found)) == pytest.approx([4.215, 38.0, 123.5], rel=0.01)


def test_a_young_stars_rotation_is_not_taken_for_a_light_hot_giant(published, run):
    assert not secure(run(f"load '{published}/*/K2-131.txt'; search"))


def test_error_bars_far_above_the_scatter_hide_no_planet(run):
    one = dataset(3, 22, planets=[(18, 50, 0, 0, 0)])
    found = searched(run, replace(one, error=1000 * one.error))
    assert secure(found) == pytest.approx([18], rel=0.01) and error(found, "b.K") < 2
    assert any("error bars of a are about" in x for x in found.warnings)


def test_one_flipped_point_hides_no_hot_jupiter(run):
    one = dataset(5, 25, span=120, planets=[(2.776, 500, 0, 0, 0)])
    worst = np.abs(one.values).argmax()
    one.values[worst] *= -3
    found = searched(run, one)
    assert secure(found) == pytest.approx([2.776], rel=1e-3) and "nu" in found.parameters
    assert [x["time"] for x in found.outliers] == [pytest.approx(one.time[worst])]


def wandering(time, seed, days):
    covariance = np.exp(-np.abs(time - time[:, None]) / days)
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=time.size)


def test_planets_near_a_whole_ratio_are_not_taken_for_one_rotation(run):
    planets = [(14.652, 70, 0, 0, 0), (44.1, 10, 0, 0, 100)]
    found = searched(run, dataset(9, 150, span=4000, planets=planets))
    assert secure(found) == pytest.approx([14.652, 44.1], rel=1e-3) and found.noise == "white"


def test_a_wandering_indicator_casts_no_doubt_on_a_giant(run):
    one = at_times(nightly_times(1, 80, 5000), planets=[(1770, 90, 0.3, 0, 0)])
    one = replace(one, columns={"s_index": 0.17 + 0.01 * wandering(one.time, 2, 900)})
    assert secure(searched(run, one)) == pytest.approx([1770], rel=0.02)


def test_a_cycle_that_an_indicator_traces_is_no_planet(run):
    one = at_times(nightly_times(2, 100, 6000), planets=[(9.3, 4, 0, 0, 0)])
    cycle, random = np.sin(2 * np.pi * one.time / 2700), np.random.default_rng(9)
    index = 0.2 + 0.01 * (cycle + random.normal(0, 0.5, 100))
    found = searched(run, replace(one, values=one.values + 5 * cycle, columns={"s_index": index}))
    assert secure(found) == pytest.approx([9.3], rel=1e-3)
    assert "a.s_index_smooth" in found.parameters


@pytest.mark.parametrize("drift", [0.0, 0.6])
def test_a_yearly_error_is_no_planet(run, drift):
    one = dataset(4, 150, span=4000, planets=[(12.9, 3, 0, 0, 0)])
    phase = one.time / 365.25 + drift * one.time / 4000
    found = searched(run, replace(one, values=one.values + 2 * np.sin(2 * np.pi * phase)))
    assert secure(found) == pytest.approx([12.9], rel=1e-3)


def test_part_of_an_orbit_gives_its_least_period_and_mass(run):
    one = at_times(nightly_times(5, 70, 3000), planets=[(6000, 60, 0.4, 0, 250)])
    found = searched(run, one, commands="star mass=1; search")
    (planet,) = found.planets
    assert planet["verdict"] == "doubtful" and "do not determine its period" in planet["doubts"][-1]
    # The true mass is 4.9 Jupiters.
    assert 3000 < planet["least_period"] < 6000 and 2 < planet["least_mass"] < 4.9


@pytest.mark.parametrize(("seed", "count"), [(1, 60), (0, 30)])
def test_a_parabola_is_no_secure_orbit_and_fixes_no_other_period(run, seed, count):
    one = dataset(seed, count, span=3000, planets=[(6.6, 100, 0, 0, 0)])
    across = 2 * (one.time - one.time[0]) / np.ptp(one.time) - 1
    found = searched(run, replace(one, values=one.values - 1000 * across**2))
    assert secure(found) == pytest.approx([6.6], rel=1e-3)
    (inner,) = (x["name"] for x in found.planets if x["verdict"] == "secure")
    assert not found.parameters[f"{inner}.P"]["fixed"]


def test_the_noise_that_the_search_leaves_can_be_stated_by_its_commands(run):
    one = at_times(nightly_times(6, 130, 1500), planets=[(4.2, 9, 0, 0, 0)])
    values = one.values + 3 * wandering(one.time, 1, 15) + 0.02 * one.time
    values[40] += 60
    found = searched(run, replace(one, values=values))
    commands = "; ".join(x["commands"] for x in found.noise_parts)
    assert all(x in commands for x in ("rednoise shared", "trend 1", "likelihood student"))
    assert run("fit").loglik == pytest.approx(found.loglik, abs=1e-3)
    stated = run(f"reset; load a.dat; planet add P=4.2; {commands}; fit")
    assert stated.loglik == pytest.approx(found.loglik, abs=0.05)


@pytest.mark.parametrize("time", [np.linspace(0, 0.2, 30), np.zeros(5)])
def test_one_night_has_no_planet(run, time):
    one = at_times(time)
    found = searched(run, replace(one, values=one.values + 100 * time))
    assert not found.planets and "single night" in found.stopped


def test_ctrl_c_keeps_the_planets_that_were_shown(session, run):
    class Impatient(Console):
        def note(self, text):
            if text.startswith("added a planet"):
                raise KeyboardInterrupt

    run("load example")
    session.console = Impatient()
    with pytest.raises(KeyboardInterrupt):
        run("search; trend 1")
    shown = run("show")
    assert value(shown, "b.P") == pytest.approx(71.3, rel=0.01) and "trend1" not in shown.parameters
    assert not run("undo; show").parameters.get("b.P")


def test_a_planets_fap_is_that_of_its_own_period_and_near_the_periodograms(run):
    one = dataset(8, 60, planets=[(17, 2.5, 0, 0, 0)])
    peak = searched(run, one, commands="periodogram").peaks[0]
    (planet,) = run("search pmin=1").planets
    assert planet["period"] == pytest.approx(peak["period"], rel=1e-3)
    assert planet["log10_fap"] == pytest.approx(peak["log10_fap"], abs=1)
    assert not run(f"undo; search pmin=1 fap={planet['fap'] / 10}").planets


def survey_score(run, published, name, pattern):
    """The secure signals that are not catalogued, and the confirmed planets that are secure."""
    table = run(f"survey '{published}/{name}/{pattern}' script='{ROOT}/scripts/search.pp'").table
    false = recovered = 0
    for line in (published / f"{name}-periods.tsv").read_text().splitlines()[1:]:
        star, confirmed, other = ([*line.split("\t"), ""])[:3]
        known, others = (np.array([*filter(None, x.split(","))], float) for x in (confirmed, other))
        rows = table[[Path(x).stem == star for x in table["star"]]]
        assert "failed" not in rows["status"]
        claims, every = rows["P"][rows["verdict"] == "secure"], np.append(known, others)
        same = np.abs(claims[:, None] / every - 1) < np.select(
            [every > 1500, every > 200], [0.3, 0.15], 0.03
        )
        false += np.count_nonzero(~same.any(1) & (claims < 10_000))
        recovered += np.count_nonzero(same[:, : known.size].any(0))
    return false, recovered


@pytest.mark.long
def test_the_published_survey(published, run):
    false, recovered = survey_score(run, published, "survey", "*.sys")
    assert false <= 4 and recovered >= 99


@pytest.mark.long
def test_the_keck_survey(published, run):
    false, recovered = survey_score(run, published, "keck", "*.vels")
    assert false <= 3 and recovered >= 65


@pytest.mark.long
@pytest.mark.parametrize(
    ("star", "planets", "disputed"),
    [
        ("14Her", [1766], []),
        ("47UMa", [1078, 2290], []),
        ("55Cnc", [0.7365, 14.65, 44.4, 260, 5000], []),
        ("epsEri", [2680], []),
        ("GJ411", [12.94], [215, 3000]),
        ("HD219134", [3.093, 6.764, 46.7, 2150], [22.8, 94]),
        ("muAra", [9.64, 308, 645, 4050], []),
    ],
)
def test_bright_stars_with_many_instruments(published, run, star, planets, disputed):
    found = secure(run(f"load '{published}/rich/{star}.*'; search"))
    firm = [x for x in found if not any(x == pytest.approx(y, rel=0.1) for y in disputed)]
    assert firm == pytest.approx(planets, rel=0.04)


def test_a_planet_beyond_max_does_not_become_the_noise(run):
    found = run("load example; search max=1")
    assert found.noise == "white" and "raise max=" in " ".join(found.warnings)


def test_a_doubt_stays_with_its_planet(run):
    one = dataset(8, 80, span=2000, planets=[(170, 20, 0, 0, 0), (3.1, 9, 0, 0, 0)])
    search = "star mass=1 radius=20; search pmin=2"
    searched(run, one, commands=f"{search}; planet rename c hot; search pmin=2")
    table = run("save s.yaml; reset; open s.yaml; fit; show paper")
    assert "The search found hot doubtful." in table.report
    assert any("found hot doubtful: it may be the star's own" in x for x in table.warnings)
    assert "doubtful" not in run("set hot.P=100; show paper").report
    again = run("undo; planet remove hot; planet add P=3.1 name=hot; show paper")
    assert "doubtful" not in again.report
    Path("rename.pp").write_text(f"load $1; {search} max=1; search pmin=2; planet rename b c")
    hot, cool = sorted(run("survey a.dat script=rename.pp").table, key=lambda row: row["P"])
    assert (hot["verdict"], cool["verdict"]) == ("doubtful", "secure")
    assert cool["probability"] > 0.99 > 0.1 > hot["probability"]


def test_a_report_knows_a_search_whose_planets_were_renamed(run):
    warnings = run("load example; search; planet rename b e; report out=r.html").standing_warnings
    assert any(x.startswith("search (when e was called b): the orbits") for x in warnings)
    assert "another model" not in Path("r.html").read_text()


@pytest.mark.parametrize("noise", ["additive", "fixed"])
def test_constant_velocities_have_no_planet(run, noise):
    one = replace(dataset(0, 30), values=np.full(30, 5.0))
    found = searched(run, one, commands=f"noise {noise}; search")
    assert not found.planets and "constant" in found.stopped


def test_two_nights_have_no_planet(run):
    one = at_times(np.append(np.linspace(0, 0.2, 15), 5 + np.linspace(0, 0.2, 15)))
    found = searched(run, replace(one, values=one.values + 30 * (one.time > 3)))
    assert not secure(found)


@pytest.mark.parametrize(
    "command", ["search pmin=20", "prior *.P=loguniform(20,300); search", "inject pmin=20 trials=5"]
)
def test_a_strong_planet_outside_the_band_is_named(run, command):
    found = searched(run, dataset(1, 70, planets=[(7.3, 15, 0, 0, 0)]), commands=command)
    assert any("peak at 7.3" in x or "peak at 7.29" in x for x in found.warnings)


def test_only_the_shared_spectra_are_dropped(run, session):
    one = dataset(6, 60, planets=[(90, 30, 0, 0, 0)])
    one = replace(one, time=one.time + 2455000)
    found = searched(
        run, one.rows(np.arange(40)), replace(one.rows(np.arange(25, 60)), name="late")
    )
    remedy = next(x for x in found.warnings if "twice" in x).partition("use: ")[2]
    assert "drop late shared=a" in remedy and run(remedy).n == 60
    with pytest.raises(PlanetPackError, match="a has none of those spectra"):
        run("drop late shared=a")


def test_long_lived_spots_give_no_secure_planet(run):
    """Long-lived spots leave a rotation and its half, which must not vouch for each other."""
    verdicts = [
        x["verdict"]
        for seed in range(6)
        for x in searched(
            run, replace(spotted(seed, 65, 38.0, span=240.0, turns=4.0, sigma=9.0), columns={})
        ).planets
    ]
    assert "secure" not in verdicts


@pytest.mark.parametrize("seed", range(2))
def test_spots_that_change_smoothly_get_that_kernel(run, seed):
    found = searched(run, replace(spotted(seed, 150, 30.0, sigma=12.0, turns=2.0), columns={}))
    assert not secure(found) and "gp smoothspots P=" in found.report
