"""Several Gaussian processes in one model, through the commands."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.fitting.calibration import rotation_harmonic
from planetpack_py.model.editing.activity import with_activity
from planetpack_py.model.model import StartSearch
from planetpack_py.model.noise.process import Process
from tests import twins
from tests.kernels.test_processes import SHAPES, assert_gradient, assert_twin, modelled
from tests.making import error, spotted, value, written

PLANET = 4.62, 2.5, 0.0, 0.0, 40.0
KNOWN = "epoch 0; planet add P=4.62 K=2 lambda=40; fix b.e=0"


@pytest.fixture
def drifting(run):
    """A spotted star that two instruments observe in turn. North has a yearly error of 9 m/s."""
    star = spotted(1, 200, planets=[PLANET], span=1100.0)
    is_north = np.arange(len(star)) % 2 == 0
    yearly = 9 * np.sin(2 * np.pi * star.time / 365.25)
    star = replace(star, values=star.values + is_north * yearly)
    north = written(replace(star.rows(is_north), name="north"))
    south = written(replace(star.rows(~is_north), name="south"))
    run(f"load {north} {south}")


def assert_fit_is_twin(session, fit):
    expected = twins.loglik(session.fit.data, session.fit.model, fit.dof)
    assert fit.loglik == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("first", "form", "second", "options"),
    [
        ("mep", "shared", "sho", {"datasets": ("b",)}),
        ("mep", "indicators", "matern52", {}),
        ("matern52", "separate", "esp", {"indicators": ("fwhm",)}),
        ("esp", "separate indicators", "rotation", {"separate": True}),
        ("exponential", "shared", "exponential", {"datasets": ("a",)}),
        ("quasiperiodic", "indicators", "exponential", {"datasets": ("a",)}),
        ("quasiperiodic", "one dataset", "quasiperiodic", {"indicators": ("bis",)}),
    ],
)
def test_the_likelihood_and_its_gradient(first, form, second, options):
    for red in ((), ["a", "b"]):
        data, model = modelled(first, form, red=red)
        model = with_activity(data, model, Process("slow", second, **options))
        shape = {f"slow.{key}": 1.7 * x for key, x in SHAPES[second].items()}
        model = replace(model.with_values(shape), own_jitter=tuple(model.noise))
        assert_twin(data, model)
        assert_gradient(data, model)


@pytest.mark.parametrize(
    "processes",
    [
        "gp mep; gp sho name=yearly P=365.25 dataset=north",
        "gp sho name=yearly dataset=north; gp mep indicators=fwhm; rednoise shared",
    ],
)
def test_each_process_finds_its_own_signal_with_no_start(drifting, run, session, processes):
    fit = run(f"{KNOWN}; {processes}; fit")
    assert value(fit, "gp.P") == pytest.approx(21.7, abs=0.7)
    assert value(fit, "yearly.P") == pytest.approx(365.25, rel=0.05)
    assert value(fit, "b.K") == pytest.approx(2.5, abs=3 * error(fit, "b.K"))
    assert_fit_is_twin(session, fit)


def test_a_name_is_replaced_and_removed_on_its_own(drifting, run, session):
    def kernels():
        return {x.name: x.kernel_name for x in session.state.model.processes}

    run("gp mep; gp matern32 name=drift; rednoise shared; gp matern52 name=drift; gp esp")
    assert kernels() == {"gp": "esp", "drift": "matern52", "red": "exponential"}
    assert run("gp off").remaining == ["drift"]
    assert kernels().keys() == {"drift", "red"}
    assert run("undo; gp off name=drift").remaining == ["gp"]
    assert kernels().keys() == {"gp", "red"}


def test_only_gp_is_the_rotation(drifting, run, session):
    run("gp mep P=21; gp sho name=yearly P=365.25 dataset=north; fit; planet add P=4.62")
    model = session.state.model
    assert model.awaiting(StartSearch.NOISE) == ["gp"]
    assert rotation_harmonic(model, model.values["gp.P"] / 2) == "gp.P/2"
    assert not rotation_harmonic(model, model.values["yearly.P"] / 2)


def test_a_new_planet_avoids_the_name_of_a_process(drifting, run):
    assert run("gp sho name=b; planet add P=4.62 K=2 lambda=40").planet == "c"


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("gp sho name=north", "already names something else"),
        ("gp exponential name=red", "already names something else"),
        (f"{KNOWN}; gp sho name=b", "already names something else"),
        ("gp sho name=a.b", "a process cannot be called"),
        ("gp sho name=slow; planet add P=5 name=slow", "already names something else"),
        ("gp sho name=slow; split north at=500 name=slow", "a process is called slow"),
        ("gp sho name=fwhm; gp mep indicators=fwhm", "would name both"),
        ("gp matern52; gp matern52 name=slow", "use matern32"),
        ("gp quasiperiodic; gp sho name=slow", "use esp"),
        ("gp mep indicators=fwhm; gp sho name=slow indicators=fwhm", "to only one"),
        ("gp sho name=slow; gp off name=slo", "slow"),
    ],
)
def test_refusals(drifting, run, commands, words):
    with pytest.raises(PlanetPackError, match=words):
        run(commands)


def test_the_other_commands_take_a_named_process(drifting, run, session):
    run(f"{KNOWN}; gp mep P=21 indicators=fwhm; regress fwhm smooth=60; fit; keep one")
    fit = run("gp matern52 name=drift dataset=north; prior drift.tau=loguniform(30,900); fit")
    run("keep two; save both.yaml; compare one two")
    assert Session().run("open both.yaml; fit")[-1].loglik == pytest.approx(fit.loglik, abs=1e-9)
    run("curve dataset=north; residuals; plot summary out=summary.png; report out=report.html")
    run("show paper out=table.tex")
    assert "matern52 (drift)" in Path("table.tex").read_text()
    assert_fit_is_twin(session, run("fix drift.tau=100; split north at=500 name=late; fit"))
    assert session.state.model.processes[0].datasets == ("north", "late")
    assert "drift.sigma" not in run("unload north late; fit").parameters


def test_the_posterior_has_both_processes(drifting, run):
    run(f"{KNOWN}; gp sho name=yearly P=365.25 dataset=north; fix yearly.P=365.25 yearly.Q=30")
    sample = run("gp sho P=21; prior gp.P=normal(21.7,1); fit; sample")
    assert 3 < sample.parameters["yearly.sigma"]["median"] < 30
    assert 2 < sample.parameters["gp.sigma"]["median"] < 7
