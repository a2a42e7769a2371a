from pathlib import Path

import numpy as np
import pytest
import rebound

from planetpack_py import PlanetPackError
from planetpack_py.analysis.dynamics.evolution import Evolution, Run
from planetpack_py.analysis.fitting.statistics import likelihood_ratio
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.model.editing import structure
from planetpack_py.model.nbody.integration import LOOSE_TOLERANCE, TOLERANCE
from planetpack_py.model.packing.interacting import subtract_interacting
from tests import twins
from tests.making import error, value


def test_recovers_the_true_masses_and_inclination(resonant):
    assert resonant.converged
    for name, truth in {"inc": 55, "b.mass": 2.095, "c.mass": 0.838}.items():
        assert abs(value(resonant, name) - truth) < 3 * error(resonant, name) < 0.3 * truth


def test_a_new_epoch_carries_the_elements(resonant, run):
    moved = run("epoch 2459500; show")
    assert moved.loglik == pytest.approx(resonant.loglik, abs=1e-6)
    assert value(moved, "c.mass") == pytest.approx(value(resonant, "c.mass"))
    assert abs(value(moved, "c.P") - 25.0) < 3 * error(moved, "c.P")


@pytest.mark.parametrize(
    ("fixed", "dof"),
    [("b-c.inc=4", 13), ("b-c.inc=4 b-c.node=30", 12), ("b-c.inc=0", 12), ("b.mass=2.1", 13)],
)
def test_three_dimensional_constraints(resonant, run, session, fixed, dof):
    assert run("dynamics nbody coplanar=no; fit").dof == 14
    fit = run(f"fix {fixed}; fit")
    assert fit.converged and fit.dof == dof
    assert fit.loglik == pytest.approx(
        twins.loglik(session.state.data, session.state.model, dof), abs=1e-5
    )
    b, c = (np.radians([value(fit, f"{x}.inc"), value(fit, f"{x}.node")]) for x in "bc")
    cosine = np.cos(b[0]) * np.cos(c[0]) + np.sin(b[0]) * np.sin(c[0]) * np.cos(b[1] - c[1])
    assert cosine == pytest.approx(np.cos(np.radians(value(fit, "b-c.inc"))), abs=1e-12)
    if fixed == "b-c.inc=0":
        assert fit.loglik == pytest.approx(resonant.loglik, abs=1e-3)


def test_everything_works_on_an_nbody_model(resonant, run, session):
    run("keep free; fix inc=90; fit; keep edge; restore free")
    found = run("compare edge free")
    assert (found.test, found.dof, found.preferred) == ("ratio", 1, "free")
    ends = run("interval inc").intervals["inc"]
    assert (ends["high"] - ends["low"]) / 2 == pytest.approx(error(resonant, "inc"), rel=0.1)
    assert run("contour inc=50:60:3 c.e=0.19:0.21:3").failed == 0
    for command in ("periodogram", "periodogram kepler emax=0.5 pmin=10", "gls"):
        assert run(command).peaks[0]["fap"] > 0.001
    assert run("bayes circular").fap > 0.1
    assert run("montecarlo fit trials=4").failed == 0
    assert all(run(f"plot {x}").report for x in ("data", "phase", "orbits"))
    assert run("save s.yaml; reset; open s.yaml; fit").loglik == resonant.loglik
    red = run("rednoise shared; fit")
    assert red.loglik == pytest.approx(
        twins.loglik(session.state.data, session.state.model, 12), abs=1e-5
    )
    assert red.loglik > resonant.loglik - 1e-3


def test_other_planets_can_stay_keplerian(resonant, run, session):
    fit = run("planet add P=3.3 K=1 lambda=0; fix d.e=0; dynamics nbody planets=b,c; fit")
    assert "d.mass" not in fit.parameters
    assert fit.loglik == pytest.approx(
        twins.loglik(session.state.data, session.state.model, 15), abs=1e-5
    )


def test_a_collision_course_ends(resonant, run):
    run("set b.P=25 c.P=25.000001 b.e=0 c.e=0 b.lambda=0 c.lambda=0.001")
    with pytest.raises(PlanetPackError, match="planets meet"):
        run("fit")


def test_a_long_run_streams_elements_and_angles(resonant, run, session):
    found = run("integrate years=20 every=100 angles=2*b.lambda-c.lambda-c.omega out=run.dat")
    table = found.table
    assert found.outcome == "survived" and found.energy_error < 1e-12
    assert np.loadtxt("run.dat").shape == (table.size, len(table.dtype.names))
    assert table["c.e"][0] == pytest.approx(value(resonant, "c.e"))
    assert np.abs(table[table.dtype.names[-1]]).max() < 60
    theirs = twins.simulation(session.state.model)
    theirs.integrate(20 * 365.25)
    assert (table["c.a"][-1], table["c.e"][-1]) == pytest.approx(
        (theirs.particles[1].a, theirs.particles[1].e), rel=1e-7
    )


def test_fates_are_reported_with_their_times(resonant, run):
    assert run("integrate years=1 step=20").outcome == "unresolved"
    near = run("integrate years=1 encounter=6")
    assert near.outcome == "encounter" and 0 <= near.years < 0.2 and "c and b" in near.report
    assert "ejection of b" in run("integrate years=1 ejection=0.2").report


def test_an_ensemble_gives_the_share_that_survives(resonant, run):
    found = run("integrate years=5 systems=6")
    assert found.survived == 1 and np.unique(found.table["inc"]).size == 6
    assert run("integrate years=5 systems=6 encounter=6").survived == 0


def test_a_profiled_node_is_really_held(resonant, run):
    fit = run("dynamics nbody coplanar=no; fit")
    node, spread = value(fit, "c.node"), error(fit, "c.node")
    assert run(f"contour c.node={node}:{node + 3 * spread}:2").table["Z"][1] > 1


def passage_in_rebound(model, planet, near, periastron=False):
    """Where the planet crosses the line of sight's plane through its node, or is nearest."""
    from scipy.optimize import brentq

    system, body = twins.simulation(model), model.by_period(model.interacting).index(planet) + 1

    def measure(time):
        system.integrate(time - model.epoch)
        apart = system.particles[body] - system.particles[0]
        return np.dot(apart.xyz, apart.vxyz) if periastron else apart.x

    found = brentq(measure, near - 0.5, near + 0.5, xtol=1e-9)
    assert periastron or (system.particles[body] - system.particles[0]).z < 0
    return found


def test_passages_are_the_integrated_ones(resonant, run, session):
    model = session.state.model
    for name in ("b.tc", "c.tc", "c.tp"):
        assert value(resonant, name) == pytest.approx(
            passage_in_rebound(model, name[0], value(resonant, name), "tp" in name), abs=1e-6
        )
    layout, far = session.fit.layout, model.epoch + 3000
    slopes = layout.quantities(["c.tc"], layout.theta[None], {"c.tc": far}, True)[0, 0]
    transit = passage_in_rebound(model, "c", slopes[-1])
    assert slopes[-1] == pytest.approx(transit, abs=1e-6)
    for slot in (*layout.free[1:12], -1):
        step = 1e-6 * np.eye(layout.theta.size)[slot] * max(abs(layout.theta[slot]), 0.1)
        below, above = layout.quantities(
            ["c.tc"], layout.theta + np.outer([-1, 1], step), {"c.tc": far}
        )[:, 0, 0]
        assert slopes[:-1][slot] == pytest.approx(
            (above - below) / (2 * step[slot]), rel=1e-3, abs=1e-2
        )
    held = run(f"fix c.tc={transit + 0.05}; fit")
    assert held.converged and likelihood_ratio(resonant.loglik - held.loglik, 90, 11, 12) < 0.05
    assert passage_in_rebound(session.state.model, "c", transit) == pytest.approx(
        transit + 0.05, abs=1e-6
    )


@pytest.mark.parametrize("held", ["echo", "fix c.mass"])
def test_the_stars_mass_error_is_that_of_refitting(resonant, run, held):
    plain = run(f"{held}; fit")
    spread = run("star mass=0.5 mass_error=0.05; fit")
    lighter, heavier = (run(f"star mass={x}; fit") for x in (0.499, 0.501))
    for name in ("b.mass", "inc", "b.msini"):
        shift = 25 * (value(heavier, name) - value(lighter, name))
        assert error(spread, name) == pytest.approx(np.hypot(error(plain, name), shift), rel=0.03)


def test_resonant_angles_are_measured_in_the_invariable_plane(resonant, session):
    data, model = (
        session.state.data,
        structure.with_dynamics(session.state.data, session.state.model, "bc", False),
    )
    model = model.with_values({"c.inc": 25.0, "b.inc": 35.0, "c.node": 20.0})
    run = Run(0.5, angles=("2*b.lambda-c.lambda-c.omega", "b.omega-c.omega"))
    ours = next(Evolution(data, model, run).rows(ALONE))[0, -2:]
    theirs = twins.simulation(model)
    theirs.rotate(rebound.Rotation.to_new_axes(newz=theirs.angular_momentum()))
    c, b = theirs.orbits()
    expected = np.degrees([2 * b.l - c.l - c.pomega, b.pomega - c.pomega])
    assert (ours - expected + 180) % 360 - 180 == pytest.approx([0, 0], abs=1e-6)


def test_a_coplanar_start_in_three_dimensions_is_a_saddle_unless_it_is_held(resonant, run):
    assert not run("dynamics nbody coplanar=no; show").converged
    fit = run("fix b-c.inc=0; fit")
    assert fit.converged and value(fit, "b.node") == pytest.approx(value(fit, "c.node"), abs=1e-9)
    with pytest.raises(PlanetPackError, match="cannot be seen"):
        run("free b.node")


def test_a_linearised_table_says_so(resonant, run):
    found = run("periodogram pmin=100 out=p.csv")
    assert (
        "linearised" in found.report and "linearised" in Path("p.csv").read_text().splitlines()[0]
    )


def test_a_loose_or_shared_integration_is_the_same_curve(resonant, session):
    layout, time = session.fit.layout, np.linspace(-10_000, 40_000, 300)

    def rows(threads, tolerance):
        found = np.zeros((layout.slots.curve.stop + 1, time.size))
        assert subtract_interacting(
            layout, layout.theta, time, found, Workers(threads), True, tolerance
        )
        return found

    exact = rows(1, TOLERANCE)
    assert np.array_equal(rows(2, TOLERANCE), exact)
    assert 0 < np.abs(rows(1, LOOSE_TOLERANCE) - exact)[-1].max() < 0.05


def test_an_aloof_inner_planet_interacts_in_the_end(resonant, run, session):
    run("planet add P=2.1 K=9 e=0.1 omega=30 lambda=70; simulate fit=no out=three.dat")
    truth = run("unload resonant; load three.dat; show").loglik
    found = run("dynamics keplerian; fit; dynamics nbody; set inc=55; free inc; fit")
    fit = session.fit
    assert found.converged and found.loglik > truth and len(fit.model.interacting) == 3
    assert found.loglik == pytest.approx(twins.loglik(fit.data, fit.model, fit.dof), abs=1e-5)
