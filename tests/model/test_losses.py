"""An edit keeps what the user stated, or says that it does not."""

from pathlib import Path

import pytest

from planetpack_py import PlanetPackError
from tests.making import dataset, error, saved, spotted, value, written


def test_a_new_mass_keeps_the_earlier_error(two_planets, run):
    before = run("star mass=0.9 mass_error=0.09; fit")
    assert "0.9 +- 0.09" in run("star mass=0.9").report
    assert error(run("fit"), "b.a") == pytest.approx(error(before, "b.a"))
    assert error(before, "b.a") == pytest.approx(value(before, "b.a") / 30, rel=0.01)
    assert error(run("star mass_error=0; fit"), "b.a") < error(before, "b.a") / 100


def test_an_error_needs_a_mass(run):
    with pytest.raises(PlanetPackError, match="mass= is missing"):
        run("star mass_error=0.1")


def test_a_files_mass_keeps_the_earlier_error(run, session):
    saved(dataset(0), "a.vels")
    Path("a.sys").write_text('Data {\n RV[] "a.vels"\n}\n"a" {\n Mass 0.8\n}\n')
    assert "0.8 +- 0.05" in run("star mass=0.8 mass_error=0.05; load a.sys").report
    assert session.state.model.star_mass_error == 0.05


@pytest.mark.parametrize(
    ("stated", "edit", "words"),
    [
        ("fix star.jitter=2", "noise multiplicative", "fix star.jitter=2"),
        ("prior star.jitter=uniform(0,9)", "noise fixed", "prior star.jitter=uniform(0,9)"),
        ("gp mep; fix gp.w=0.5", "gp matern32", "fix gp.w=0.5"),
        ("gp mep indicators=fwhm", "gp mep P=20", "indicators=fwhm"),
        ("fix star.jitter=2", "split star at=200", "fix star.jitter=2"),
        ("star mass=1; keep a; star mass_error=0.1", "restore a", "mass_error is again"),
        ("keep a; star radius=2", "restore a", "radius is again"),
    ],
)
def test_an_edit_names_what_it_loses(run, stated, edit, words):
    run(f"load {written(spotted(0, 40))}; {stated}")
    assert words in " ".join(run(edit).warnings)


def test_leaving_dynamics_names_a_fixed_mass_but_not_the_default_inclination(two_planets, run):
    assert not run("dynamics nbody; dynamics keplerian").warnings
    (warning,) = run("dynamics nbody; fix b.mass=0.5; dynamics keplerian").warnings
    assert "fix b.mass=0.5" in warning and "inc" not in warning


def test_an_edit_that_loses_nothing_has_no_warning(run):
    run(f"load {written(spotted(0, 40))}; star mass=1; keep a; gp mep; fix gp.P=20")
    for edit in ("gp quasiperiodic", "noise regularized", "split star at=200", "undo; restore a"):
        assert not run(edit).warnings


def test_keep_says_when_it_replaces_a_model(run):
    assert "in place" not in run("load example; keep a").report
    assert "in place" in run("trend 1; keep a").report
