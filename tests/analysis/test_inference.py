import numpy as np
import pytest

from planetpack_py import PlanetPackError
from planetpack_py.analysis.fitting.fit import local_fit
from planetpack_py.analysis.inference.comparison import compare
from planetpack_py.analysis.inference.interval import interval
from planetpack_py.analysis.inference.profile import bartlett_factor
from planetpack_py.execution.workers import ALONE
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Orbit
from tests import twins
from tests.making import bare, dataset, error, saved, value, within_chance

ORBIT = (31, 8, 0.3, 100, 40)


def simulated_fit(seed):
    data, model = bare(dataset(seed, planets=[ORBIT]))
    return local_fit(data, structure.with_planet(data, model, Orbit(*ORBIT, 0)))


def test_intervals_cover_at_their_stated_rate():
    truths, trials = {"b.e": 0.3, "b.Kt": 8 * 0.91**0.5, "a.jitter2": 1}, 500
    covered = dict.fromkeys(truths, 0)
    for fit in map(simulated_fit, range(trials)):
        for name, truth in truths.items():
            found = interval(fit, name, 0.9, ALONE)
            covered[name] += found.low <= truth <= found.high
    assert all(within_chance(count, trials, 0.9) for count in covered.values()), covered


def test_the_ratio_test_rejects_a_true_model_at_its_stated_rate():
    rejected = 0
    for fit in map(simulated_fit, range(600)):
        rejected += (
            compare(fit, local_fit(fit.data, structure.with_trend(fit.data, fit.model, 1))).p_value
            < 0.1
        )
    assert within_chance(rejected, 600, 0.1)


def test_vuongs_test_rejects_equally_good_models_at_its_stated_rate():
    rejected = 0
    for seed in range(300):
        data, model = bare(dataset(seed, 150, planets=[(31, 3, 0, 0, 0), (47, 3, 0, 0, 0)]))
        fits = (
            local_fit(
                data,
                structure.with_planet(data, model, Orbit(x, 3, 0, 0, 0, 0)).with_fixed(
                    {"b.e": 0.0}
                ),
            )
            for x in (31, 47)
        )
        rejected += compare(*fits).p_value < 0.1
    assert within_chance(rejected, 300, 0.1)


@pytest.mark.parametrize(
    "axes",
    [
        "c.ecosw=-0.2:0.2:5 c.esinw=-0.2:0.2:5",
        "b.msini=0.47:0.49:3 b.tc=2459563:2459566:4",
        "north.jitter=0.5:2:4",
    ],
)
def test_each_node_is_the_constrained_fit(two_planets, run, session, axes):
    table, names = run(f"contour {axes}").table, [word.partition("=")[0] for word in axes.split()]
    z = table["Z"].clip(0) / bartlett_factor(session.fit, names)
    assert list(table.dtype.names[: len(names) + 3]) == [*names, "Z", "probability", "loglik"]
    for row in table[::4]:
        fit = run("fix " + " ".join(f"{name}={float(row[name])!r}" for name in names) + "; fit")
        assert row["loglik"] == pytest.approx(fit.loglik, abs=1e-5)
        assert row["b.K"] == pytest.approx(value(fit, "b.K"), abs=0.01)
        run("undo; undo")
    assert len(names) == 1 or table["probability"] == pytest.approx(1 - np.exp(-z))


def test_impossible_nodes_are_marked(two_planets, run):
    found = run("contour c.e=-0.1:0.3:5")
    assert np.isnan(found.table["Z"]).tolist() == [True, False, False, False, False]
    assert found.failed == 1 and "failed" in found.warnings[0]


def test_a_better_node_is_reported(run):
    found = run(
        "load example; planet add P=71.3; fit; planet add P=20.7 K=1 lambda=0; fix c.e=0 c.P; "
        "fit; free c.P; fit; contour c.P=19:21:41"
    )
    assert any("beats the best fit" in warning for warning in found.warnings)


def test_open_and_wrapping_intervals_are_reported(run):
    run(
        f"load {saved(dataset(1, planets=[(31, 20, 0.4, 0, 0), (11, 3, 0, 0, 0)]))}; "
        "planet add P=31; planet add P=11; fit"
    )
    found = run("interval b.omega c.omega c.e level=0.999")
    assert "crosses 0/360" in found.intervals["b.omega"]["remarks"][0]
    assert (
        found.intervals["c.omega"]["low"] is None
        and "open" in found.intervals["c.omega"]["remarks"][0]
    )
    assert found.intervals["c.e"]["low"] == 0


def test_compare_works_out_the_nesting(two_planets, run):
    run(
        "keep two; fix c.e=0; keep round; restore two; fix b.K=41; keep held; restore two; "
        "noise fixed; keep quoted"
    )
    run("restore two; noise multiplicative; keep scaled; restore two; rednoise shared; keep red")
    expected = {
        "round two": 2,
        "two held": 1,
        "quoted two": 2,
        "two red": 2,
        "round held": None,
        "two scaled": None,
    }
    assert {pair: run(f"compare {pair}").dof for pair in expected} == expected
    assert "montecarlo compare" in run("compare two red").warnings[-1]


def test_a_searched_planet_is_judged_by_the_periodograms_fap(two_planets, run):
    run("fix c.e=0; fit; keep two; planet remove c; fit; keep one")
    peak, found = run("periodogram").peaks[0], run("compare one two")
    assert (found.statistic, found.p_value) == pytest.approx((peak["power"], peak["fap"]), rel=1e-3)
    assert "FAP" in found.warnings[0] and found.preferred == "two"


def test_models_of_different_data_are_refused(two_planets, run):
    with pytest.raises(PlanetPackError, match="different data"):
        run("keep all; drop north to=2459000; keep some; compare all some")


def test_curve_and_its_error(two_planets, run, session):
    table = run("curve from=2460000 to=2460070 step=7").table
    fit, elapsed = session.fit, table["time"] - session.fit.model.epoch

    def curve(theta):
        return sum(
            twins.keplerian(elapsed, *twins.elements(fit.layout.unpack(theta), x)) for x in "bc"
        )

    assert table["rv"] == pytest.approx(curve(fit.theta))
    draws = [
        curve(fit.theta + 0.01 * fit.covariance_root @ z)
        for z in np.random.default_rng(0).normal(size=(800, 14))
    ]
    assert table["error"] == pytest.approx(100 * np.std(draws, axis=0), rel=0.1)


def test_schedule_predicts_what_an_observation_does(two_planets, run):
    before = run("fix north.jitter2 south.jitter2=0; fit")
    best = run("schedule from=2460300 to=2460400 for=b.P dataset=south error=1.5")
    time = best.times[0]
    rv = run(f"curve from={time} to={time}").table["rv"][0]
    with open("new.dat", "w") as file:
        file.write(f"{time} {rv} 1.5\n")
    after = run("load new.dat; fix new.offset=0 new.jitter2=0; fit")
    # The new point's offset is known exactly here, and in the forecast only as well as south's.
    assert error(before, "b.P") / error(after, "b.P") == pytest.approx(best.merits[0], rel=0.05)
    assert best.merits[0] > 1.1


def test_schedule_separates_aliases(two_planets, run):
    run("keep true; planet remove c; periodogram; planet add peak=2; fit")
    found = run("schedule from=2460300 to=2460320 against=true")
    assert found.merits[0] > 1.5 and found.table["merit"].min() < 0.1


def test_phase_and_residuals_add_up(two_planets, run, session):
    residuals, phase = run("rednoise shared; fit; residuals").table, run("phase c").table
    assert residuals.dtype.names[:3] == ("time", "residual", "error") and phase.dtype.names[:3] == (
        "phase",
        "rv",
        "error",
    )
    assert residuals["red"] + residuals["white"] == pytest.approx(residuals["residual"])
    own = twins.keplerian(
        phase["time"] - session.fit.model.epoch, *twins.elements(session.fit.model, "c")
    )
    assert phase["rv"] == pytest.approx(phase["residual"] + own)


@pytest.mark.parametrize(
    ("small", "large", "dof"),
    [
        ("echo", "split north at=2459300", 2),
        ("trend 1", "trend 1 dataset=north; trend 1 dataset=south", 1),
        ("fix b.omega=-110 b.K=42", "fix b.omega=250", 1),
        ("planet remove c", "fix c.P c.e=0; dynamics nbody planets=b", 2),
    ],
)
def test_nesting_does_not_depend_on_the_spelling(two_planets, run, small, large, dof):
    run(f"keep two; {small}; keep small")
    found = run(f"restore two; {large}; keep large; compare small large")
    assert (found.test, found.dof) == ("ratio", dof)


def test_a_null_that_hides_a_search_is_not_a_chi_squared_test(two_planets, run):
    with pytest.raises(PlanetPackError, match="planet remove c"):
        run("fix c.K=0")
    assert (
        "time scales are undefined"
        in run(
            "rednoise shared; fit; keep red; fix red.sigma=0; keep white; compare white red"
        ).warnings[-1]
    )
    run("rednoise off; fix c.e=0; trend 1; keep more; trend 0; planet remove c; keep less")
    assert "one step at a time" in run("compare less more").warnings[-1]
    with pytest.raises(PlanetPackError, match="one step at a time"):
        run("montecarlo compare less more")


def test_an_interval_says_that_it_holds_the_stars_mass(two_planets, run):
    assert "mass_error" in run("star mass=0.9 mass_error=0.1; interval b.a").warnings[0]


def test_with_held_noise_the_statistic_is_half_the_fall_in_chi_squared(run):
    one = dataset(3, jitter=3)
    fit = run(f"load {saved(one)}; noise fixed; fit")
    assert "times as much as its held noise" in fit.warnings[0]
    ends = run("interval a.offset").intervals["a.offset"]
    assert (ends["high"] - ends["low"]) / 2 == pytest.approx(error(fit, "a.offset"), rel=1e-3)
    assert run("periodogram").table["power"] == pytest.approx(
        run("gls norm=scargle").table["power"], abs=1e-6
    )


def test_a_passage_far_from_the_data_is_met_by_the_period(two_planets, run):
    late = value(two_planets, "c.tc") + 700.5 * value(two_planets, "c.P")
    assert run(f"fix c.tc={late}; fit").loglik > two_planets.loglik - 2


@pytest.mark.parametrize("seed", [0, 2, 3, 7])
def test_part_of_an_orbit_has_an_open_period(run, seed):
    one = dataset(seed, 40, span=1450, planets=[(9000, 60, 0.2, 40, 130 + 30 * seed)])
    found = run(f"load {saved(one)}; planet add P=5000; fit; interval b.P level=0.99")
    assert found.intervals["b.P"]["remarks"] == ["the interval is open at its high end"]
