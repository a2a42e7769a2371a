"""Gaussian processes and indicators, through the commands."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.model.noise.registry import KERNELS
from tests import twins
from tests.making import dataset, error, saved, spotted, value, written

PLANET = 4.62, 2.5, 0.0, 0.0, 40.0
KNOWN = "epoch 0; planet add P=4.62 K=2 lambda=40; fix b.e=0"


@pytest.fixture
def active(run):
    return run(f"load {written(spotted(1, planets=[PLANET]))}")


@pytest.fixture
def two_instruments(active, run):
    return run("split star at=250 name=late")


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel_is_fitted_with_no_start(active, run, session, kernel):
    fit = run(f"{KNOWN}; gp {kernel}; fit")
    assert fit.converged and value(fit, "b.K") == pytest.approx(2.5, abs=3 * error(fit, "b.K"))
    assert fit.loglik == pytest.approx(
        twins.loglik(session.fit.data, session.fit.model, fit.dof), abs=1e-8
    )
    assert fit.loglik > run("gp off; fit").loglik + 20
    assert "gp.sigma" not in run("show").parameters


def test_the_planet_is_found_and_an_indicator_sharpens_it(active, run):
    assert run("periodogram").peaks[0]["period"] != pytest.approx(4.62, abs=0.1)
    assert run("gp quasiperiodic; fit; periodogram").peaks[0]["period"] == pytest.approx(
        4.62, abs=0.01
    )
    alone, helped = run("planet add peak=1; fit"), run("gp quasiperiodic indicators=fwhm; fit")
    assert [value(x, "gp.P") for x in (alone, helped)] == pytest.approx([21.7, 21.7], abs=0.7)
    assert error(helped, "b.K") < error(alone, "b.K") and helped.n == alone.n
    assert value(helped, "fwhm.sigma") / value(helped, "gp.sigma") == pytest.approx(
        12 / 3.2, rel=0.2
    )
    assert value(helped, "fwhm.offset") == pytest.approx(7000, abs=3 * error(helped, "fwhm.offset"))


@pytest.mark.parametrize("period", [2.9, 7.3, 14.0, 33.0])
def test_the_rotation_is_found_among_its_harmonics_and_aliases(run, period):
    fit = run(f"load {written(spotted(2, 150, period, turns=5))}; gp esp indicators=fwhm; fit")
    assert value(fit, "gp.P") == pytest.approx(period, rel=0.03) and not warned(
        fit, "do not choose"
    )


def test_it_says_when_the_data_cannot_choose_and_its_advice_works(run):
    one = spotted(3, 100, 3.7, turns=9)
    nightly = replace(
        one,
        time=np.floor(one.time),
        values=5 * np.sin(np.floor(one.time) * 2 * np.pi / 7.4) + one.values / 8,
    )
    (warning,) = (
        x for x in run(f"load {written(nightly)}; gp mep; fit").warnings if "do not choose" in x
    )
    advice = warning.partition("use: ")[2]
    assert value(run(advice), "gp.P") == pytest.approx(
        float(advice.split("=")[1].split(";")[0]), rel=0.02
    )


def test_a_period_that_is_given_is_kept_and_the_rest_is_searched(active, run):
    assert [value(run(f"gp rotation {x}; fit"), "gp.P") for x in ("P=43", "")] == pytest.approx(
        [43, 21.7], rel=0.1
    )
    free = run(f"{KNOWN}; gp mep; fit")
    held = run(f"gp off; gp mep; fix gp.w={value(free, 'gp.w')}; fit")
    assert held.loglik == pytest.approx(free.loglik, abs=1e-5)


def test_a_process_lets_go_of_a_planet_that_it_took_for_the_rotation(run):
    run(f"load {written(spotted(1, planets=[(9.1, 40, 0, 0, 0)]))}; gp mep; fit")
    for start in (
        "periodogram; planet add peak=1",
        "planet remove b; gp off; gp mep; planet add P=9.12",
    ):
        fit = run(f"{start}; fit")
        assert [value(fit, x) for x in ("b.P", "gp.P")] == pytest.approx([9.1, 21.7], rel=0.04)


def test_amplitudes_datasets_and_red_noise(two_instruments, run):
    shared = run(f"{KNOWN}; gp mep; fit")
    separate = run("gp mep amplitudes=separate; fit")
    assert separate.loglik >= shared.loglik and {"star.gp.sigma", "late.gp.sigma"} < {
        *separate.parameters
    }
    assert run("gp mep; rednoise shared; fit").loglik > shared.loglik - 1e-4
    assert "red.tau" in run("gp off; fit").parameters
    part = run("rednoise off; gp mep dataset=late; fit; residuals").table
    assert np.abs(part["gp"][part["dataset"] == "star"]).max() < 1e-9 < np.abs(part["gp"]).max()
    assert "gp.P" not in run("unload late; fit").parameters


def test_indicators_may_be_missing_and_belong_to_instruments(run, session):
    one = spotted(1, planets=[PLANET])
    one.columns["fwhm"][::3] = one.columns["fwhm_err"][1] = np.nan
    other = dataset(2, 30, "other", 500, [PLANET], 4)
    fit = run(f"load {written(one)} {saved(other)}; {KNOWN}; gp mep indicators=FWHM; fit")
    assert fit.converged and session.fit.data.count == 150 + 80 and fit.n == 150
    split = run("split star at=250 name=late; fit")
    assert {"star.fwhm.offset", "late.fwhm.jitter", "fwhm.sigma"} < {*split.parameters}
    assert split.loglik == pytest.approx(
        twins.loglik(session.fit.data, session.fit.model, split.dof), abs=1e-6
    )
    assert "fwhm.sigma" not in run("unload star late; fit").parameters


def test_an_indicators_unit_changes_nothing(run):
    one, found = spotted(1, planets=[PLANET]), []
    for factor in (1.0, -1e-5):
        columns = {
            "fwhm": factor * one.columns["fwhm"],
            "fwhm_err": abs(factor) * one.columns["fwhm_err"],
        }
        path = written(replace(one, columns=columns))
        fit = run(f"reset; load {path}; {KNOWN}; gp mep indicators=fwhm; fit")
        found.append(
            [
                value(fit, "b.K"),
                error(fit, "b.K"),
                value(fit, "gp.sigma"),
                value(fit, "fwhm.sigma") / factor,
            ]
        )
    assert found[1] == pytest.approx(found[0], rel=1e-3)


def test_binning_shrinks_an_indicators_errors(run, session):
    one = spotted(1)
    run(f"load {written(one.rows(np.arange(len(one)).repeat(4)))}; bin width=0.01")
    assert session.state.data["star"].columns["fwhm_err"] == pytest.approx(1.0)


@pytest.mark.parametrize("process", ["quasiperiodic", "rotation indicators=fwhm"])
def test_a_listed_peak_is_a_full_refit(active, run, session, process):
    base = run(f"gp {process}; fit; keep none; show")
    fit = session.fit
    peak = run("periodogram pmin=3").peaks[0]
    fixed = run(f"periodogram period={peak['period']}").peaks[0]
    assert fixed["power"] == pytest.approx(peak["power"], abs=1e-4)
    run("planet add peak=1; fix b.P b.e=0")
    whole = local_fit(fit.data, session.state.model)
    assert fit.gain(whole.loglik, base.dof + 2) == pytest.approx(peak["power"], abs=1e-4)
    run("restore none")
    eccentric = run("periodogram kepler emax=0.5 pmin=4 pmax=5").peaks[0]
    assert eccentric["period"] == pytest.approx(peak["period"], abs=0.003)
    assert peak["power"] - 1 < eccentric["power"] < peak["power"] + 5
    assert run("periodogram harmonics=2 pmin=4 pmax=5").peaks[0]["power"] == pytest.approx(
        eccentric["power"], abs=2
    )


@pytest.mark.parametrize("process", ["quasiperiodic indicators=fwhm", "esp"])
def test_the_table_is_least_squares_under_the_held_noise(active, run, session, process):
    table, fit = run(f"gp {process}; fit; periodogram pmin=4 pmax=5").table, session.fit
    inverse = np.linalg.inv(twins.covariance(fit.data, fit.model))

    def misfit(columns):
        left = (
            fit.residuals
            - np.linalg.solve(columns @ inverse @ columns.T, columns @ inverse @ fit.residuals)
            @ columns
        )
        return left @ inverse @ left

    for row in table[::40]:
        angle = 2 * np.pi * row["frequency"] * fit.data.time
        waves = np.array([np.cos(angle), np.sin(angle)]) * (np.arange(angle.size) < 120)
        ratio = misfit(fit.jacobian) / misfit(np.vstack((fit.jacobian, waves)))
        assert row["power"] == pytest.approx(
            (angle.size - fit.dof - 2) / 2 * np.log(ratio), abs=1e-5
        )


@pytest.mark.parametrize("process", ["quasiperiodic", "mep indicators=fwhm"])
def test_every_analysis_has_it(two_instruments, run, process):
    run(f"star mass=1; gp {process}; fit; keep none")
    odds = run("bayes circular pmin=3 pmax=8 tolerance=0.1")
    assert odds.modes[0]["period"] == pytest.approx(4.62, abs=0.01) and odds.fap < 1e-6
    assert run("periodset pmin=3 pmax=8 trials=125").candidates[0]["period"] == pytest.approx(
        4.62, abs=0.02
    )
    assert run("montecarlo periodogram pmin=4 pmax=5 trials=4").p_value == 0.2
    assert run("search max=1 pmin=3").planets[0]["period"] == pytest.approx(4.62, abs=0.01)
    fit = run("fix b.e=0; fit; keep one; show")
    assert run("compare none one").preferred == "one"
    ends = run("interval b.K").intervals["b.K"]
    assert (ends["high"] - ends["low"]) / 2 == pytest.approx(error(fit, "b.K"), rel=0.1)
    assert not run("contour b.K=2:3:3 gp.P=21:22:3").failed
    trials = run("montecarlo fit trials=100")
    assert trials.failed < 4 and trials.parameters["b.K"]["spread"] == pytest.approx(
        error(fit, "b.K"), rel=0.25
    )
    assert run("gls").peaks and run("powermap pmin=4 pmax=5").best and run("phase b").n == 120
    assert run("save s.yaml; reset; open s.yaml; show").parameters == fit.parameters
    for what in ("data", "residuals", "phase"):
        assert run(f"plot {what}").report
    pair = run("planet add P=60 K=0.3 lambda=0; fix c.P c.K c.lambda c.e=0; fit")
    assert run("dynamics nbody; fit").loglik == pytest.approx(pair.loglik, abs=0.05)


def test_simulated_data_load_with_their_indicator(active, run):
    truth = run(f"{KNOWN}; gp mep indicators=fwhm; fit")
    again = run(
        f"simulate out=fake.csv; reset; load fake.csv; {KNOWN}; gp mep indicators=fwhm; fit"
    )
    assert again.loglik != truth.loglik
    for name in ("b.K", "gp.P", "gp.slope", "fwhm.sigma"):
        assert value(again, name) == pytest.approx(value(truth, name), abs=4 * error(truth, name))


def test_the_curve_follows_the_process_and_forgets_it_in_a_gap(active, run):
    fit, points = run(f"{KNOWN}; gp mep; fit"), run("residuals").table
    curve = run("curve").table
    assert np.interp(points["time"], curve["time"], curve["gp"]) == pytest.approx(
        points["gp"], abs=0.1
    )
    assert curve["total"] == pytest.approx(curve["rv"] + curve["gp"])
    (far,) = run("curve from=5000 to=5000").table
    assert far["gp"] == pytest.approx(0, abs=1e-3) and far["gp_error"] == pytest.approx(
        value(fit, "gp.sigma")
    )
    assert points["gp_error"].max() < 0.4 * far["gp_error"]


def test_a_schedule_allows_for_what_is_known_of_the_process(active, run, session):
    run(f"{KNOWN}; gp quasiperiodic; fit; fix b.P; fit")
    fit, table = session.fit, run("schedule from=500 to=520 step=1.7 for=b.K").table
    model = fit.model.with_fixed(
        {x: v for x, v in fit.model.values.items() if x.startswith(("gp", "star.j"))}
    )
    one = fit.data["star"]
    typical = int(np.argsort(one.error)[60])
    for time, merit in table[::3].tolist():
        longer = one.rows(np.append(np.arange(120), typical))
        longer.time[-1] = time
        after = Fit(fit.data.replacing("star", [longer.in_order()]), model).estimates["b.K"].error
        assert fit.estimates["b.K"].error / after - 1 == pytest.approx(
            merit - 1, rel=0.03, abs=1e-6
        )


def test_an_indicators_periodogram_and_the_mark_on_a_shared_peak(run, session):
    one = spotted(5, turns=20, planets=[(4.62, 3, 0, 0, 0)])
    run(f"load {written(one)}")
    for command in ("periodogram", "gls", "periodogram kepler emax=0.3"):
        assert run(f"{command} pmin=3 pmax=100 of=fwhm").peaks[0]["period"] == pytest.approx(
            21.7, abs=0.4
        )
    assert not session.peaks
    for command in ("periodogram", "gls"):
        found = run(f"{command} pmin=3 pmax=100 peaks=8")
        marks = {round(x["period"], 1): "also in fwhm" in x["marks"] for x in found.peaks}
        assert not marks[4.6] and any(
            marked for period, marked in marks.items() if abs(period - 21.7) < 0.5
        )
    (advice,) = (x for x in run("periodogram pmin=15 pmax=30").warnings if "activity" in x)
    assert run(f"{advice.partition('use: ')[2]}; fit").converged


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("gp exponential indicators=fwhm", "exponential kernel has no derivative"),
        ("gp matern32 P=5", "no period"),
        ("gp mep indicators=bis", "column"),
        ("gp mep indicators=fwhm_err", "never varies"),
        ("gp mep dataset=other", "dataset"),
        ("gp off P=3", "no options"),
        ("gls of=bis", "column"),
        ("gp mep; keep a; gp mep indicators=fwhm; keep b; compare a b", "different indicators"),
        (
            "gp mep; keep a; gp mep indicators=fwhm; keep b; montecarlo compare a b",
            "different indicators",
        ),
        ("gp mep; simulate method=bootstrap", "correlations"),
        ("gp mep; periodset test=permutation pmin=20", "correlations"),
        ("gp mep indicators=fwhm; design extend", "indicators"),
        ("gp mep indicators=fwhm; bayes weights=quoted", "indicators"),
        ("load star.dat name=fwhm; gp mep indicators=fwhm", "both an indicator"),
    ],
)
def test_what_cannot_hold_is_refused(active, run, commands, message):
    with pytest.raises(PlanetPackError, match=message):
        run(commands)


def test_too_many_points_for_the_exact_kernel(run):
    with pytest.raises(PlanetPackError, match="gp esp"):
        run(f"load {saved(dataset(0, 3001))}; gp quasiperiodic")
    assert run("gp esp; show").n == 3001


def test_a_model_without_a_process_loads_none_of_its_code():
    script = (
        "import sys; from planetpack_py import Session; Session().run('load example; planet add; "
        "rednoise shared; fit; outliers'); print([x for x in sys.modules if 'kernels.noise' in x])"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "exponential" in loaded and "state_space" not in loaded and "dense" not in loaded


def test_a_cluster_gives_the_same_trials(active, session):
    commands = f"{KNOWN}; gp quasiperiodic indicators=fwhm; fit; montecarlo fit trials=6"
    remote = Session(cluster="local")
    try:
        there = remote.run(f"load {Path('star.dat').resolve()}; {commands}")[-1].table
    finally:
        remote.close()
    assert there.tolist() == session.run(commands)[-1].table.tolist()


def test_k2_131(run, published):
    fit = run(
        f"load '{published}/*/K2-131.txt'; planet add P=0.3693038 tc=2457582.9360; "
        "fix b.P b.tc b.e=0; gp quasiperiodic; fix gp.sigma=25 gp.P=9.64 gp.tau=9.5 gp.w=0.388; fit"
    )
    assert fit.loglik == pytest.approx(-246.7442, abs=0.002) and fit.dof == 3
    found = [value(fit, x) for x in ("b.K", "harps-n.jitter", "pfs.jitter")]
    assert found == pytest.approx([6.822, 0.87, 4.93], abs=0.01)


def test_a_harmonic_that_the_kernel_lacks_is_marked(run):
    one = spotted(1, turns=8, planets=[(21.7 / 3, 3, 0, 0, 0)])
    found = run(f"load {written(one)}; gp mep; fit; periodogram")
    assert found.peaks[0]["marks"] == ["near gp.P/3"] and warned(found, "mep alone would give")
    assert "near an alias of gp.P/3" in found.peaks[1]["marks"]
    assert warned(run("planet add peak=1; fit"), "b.P is near gp.P/3")
    assert warned(run("planet remove b; fix gp.P gp.tau gp.w; periodogram"), "may be activity")
