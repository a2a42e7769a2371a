"""Fits, searches and posteriors with astrometry, on stars whose truth is known."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError, Session
from scripts.simulated_sky import JUPITERS, Companion, SkyStar
from tests.making import error, value
from tests.sky import (
    DISTANT,
    GIANT,
    TILTED,
    TILTED_RV,
    last,
    observed,
    stated,
    warned,
    with_orbits,
)

LONG = Companion(P=6000, K=70, e=0.3, omega=120, tp=2457000, inc=40, node=80)


def recovers(result, truth):
    return all(abs(value(result, x) - y) < 3.5 * error(result, x) for x, y in truth.items())


def truth_of(orbit, name="b"):
    elements = {x: getattr(orbit, x) for x in ("P", "K", "e", "inc", "node")}
    return {f"{name}.{x}": y for x, y in (elements | {"mass": orbit.mass(1) * JUPITERS}).items()}


@pytest.mark.parametrize("inc", [12, 60, 89, 150])
def test_a_joint_fit_needs_no_starting_values(inc):
    orbit = replace(GIANT, inc=inc)
    found = last(observed(with_orbits(orbit), "gaia rv", inc), "planet add; fit")
    assert found.converged and recovers(found, truth_of(orbit)) and not warned(found, "disagree")
    assert error(found, "b.mass") < 0.08 * value(found, "b.mass")


def test_positions_alone_leave_the_node_ambiguous_and_say_so():
    session = observed(with_orbits(GIANT))
    found = last(session, "planet add; fit")
    assert recovers(found, truth_of(replace(GIANT, node=50))) and warned(found, "ambiguous")
    turned = " ".join(f"b.{x}={value(found, f'b.{x}') + 180}" for x in ("node", "omega", "lambda"))
    assert last(session, f"set {turned}; show").loglik == pytest.approx(found.loglik, abs=1e-6)


def test_the_orbit_of_velocities_gains_a_plane_when_positions_come():
    session = observed(with_orbits(GIANT), "gaia rv")
    found = last(session, "unload gaia; planet add; fit; load gaia.csv; fit")
    assert recovers(found, truth_of(GIANT))
    assert "b.inc" not in last(session, "unload gaia; fit").parameters


@pytest.mark.parametrize("kinds", ["gaia", "gaia rv"])
def test_the_search_finds_two_planets(kinds):
    inner = Companion(P=160, K=420, e=0.1, omega=10, tp=2458000, inc=70, node=100)
    session = observed(with_orbits(GIANT, inner, parallax=50), kinds)
    found = last(session, "search")
    assert [x["verdict"] for x in found.planets] == ["secure"] * 2
    assert [x["period"] for x in found.planets] == pytest.approx([700, 160], rel=0.02)
    assert recovers(last(session, "fit"), {"b.inc": 125, "c.inc": 70})


def test_the_search_keeps_a_planet_that_only_the_velocities_see():
    hot = Companion(P=4.3, K=50, e=0, omega=0, tp=2458000, inc=80, node=0)
    found = last(observed(with_orbits(GIANT, hot), "gaia rv"), "search")
    assert [x["period"] for x in found.planets] == pytest.approx([700, 4.3], rel=0.02)


def test_the_search_claims_nothing_in_noise_or_in_an_error_of_the_scan_angle():
    assert not last(observed(SkyStar()), "search").planets
    for seed in range(4):
        session = observed(SkyStar(), seed=seed, extra=lambda x: 0.3 * np.cos(3 * x.angle + 1))
        assert all(x["verdict"] != "secure" for x in last(session, "search max=1").planets)


def test_a_luminous_companion_makes_the_kinds_disagree_until_its_light_is_fitted():
    orbit = replace(GIANT, K=8000, flux_ratio=0.1)
    session = observed(with_orbits(orbit), "gaia rv")
    assert warned(last(session, "planet add; fit"), "free b.flux_ratio")
    found = last(session, "free b.flux_ratio; fit")
    assert recovers(found, truth_of(orbit) | {"b.flux_ratio": 0.1}) and not warned(
        found, "disagree"
    )
    searched = last(observed(with_orbits(orbit), "gaia rv"), "search")
    assert warned(searched, "disagree") and len(searched.planets) == 1


def test_perspective_acceleration_is_warned_of_and_can_be_fitted():
    session = observed(SkyStar(parallax=550, pmra=-800, pmdec=10300, rv=-110))
    assert warned(last(session, "fit"), "star.rv")
    assert recovers(last(session, "free star.rv; fit"), {"star.rv": -110, "star.parallax": 550})


def test_a_row_gives_the_mass_of_an_orbit_in_the_velocities():
    session = observed(with_orbits(LONG, parallax=40), "rv row", years=20)
    found = last(session, "planet add; fit")
    assert recovers(found, {"b.mass": LONG.mass(1) * JUPITERS})
    assert found.acceleration["chi2"] < 10 < 100 < found.acceleration["chi2_alone"]


def test_the_two_senses_of_rotation_get_the_weights_that_a_grid_gives(run, session):
    run(f"{DISTANT}; planet add; fit; fix b.P b.K b.e b.omega b.lambda star.parallax")
    drawn = run("sample ess=2000")
    row = np.genfromtxt(DISTANT.split("'")[3], delimiter=",", names=True, skip_header=3)
    elements = (session.fit.estimates[f"b.{x}"].value for x in ("P", "K", "e", "omega", "tp"))
    orbit = Companion(*elements, 90, 0)
    # The motions are linear in these four terms, which the corners of inc and node give.
    from scripts.simulated_sky import ROW_CORRELATIONS, ROW_EPOCHS, ROW_ERRORS

    def motions(inc, node):
        star = with_orbits(replace(orbit, inc=inc, node=node), parallax=40.002, pmra=0, pmdec=0)
        return star.catalogue_motions(ROW_EPOCHS).ravel() * np.sin(np.radians(inc))

    flat = [motions(90, x) for x in (0, 90)]
    tilted = [2 * (motions(60, x) - y) for x, y in zip((0, 90), flat, strict=True)]
    inc, node = np.radians(np.meshgrid(np.arange(5, 175, 0.25), np.arange(0, 360, 0.5)))
    terms = np.array([np.cos(node), np.sin(node), *(np.cos(inc) * [np.cos(node), np.sin(node)])])
    model = np.tensordot(terms / np.sin(inc), [*flat, *tilted], (0, 0))
    measured = [row[f"pm{x}_{y}"] for y in ("hip", "hg", "gaia") for x in ("ra", "dec")]
    covariance = np.diag(ROW_ERRORS.ravel() ** 2)
    for k, rho in enumerate(ROW_CORRELATIONS):
        covariance[2 * k, 2 * k + 1] = covariance[2 * k + 1, 2 * k] = rho * ROW_ERRORS[k].prod()
    weight, shift = np.linalg.inv(covariance), np.tile(np.eye(2), (3, 1))
    weight -= weight @ shift @ np.linalg.solve(shift.T @ weight @ shift, shift.T @ weight)
    misfit = np.einsum("...i,ij,...j", measured - model, weight, measured - model)
    density = np.exp(-misfit / 2) * np.sin(inc)
    retrograde = density[inc > np.pi / 2].sum() / density.sum()
    assert drawn.converged and 0.02 < retrograde < 0.5
    assert (drawn.table["b.inc"] > 90).mean() == pytest.approx(retrograde, abs=0.02)
    assert drawn.modes["b.inc"][1]["share"] == pytest.approx(retrograde, abs=0.02)


@pytest.mark.long
def test_a_trend_and_a_row_bound_the_companions_that_remain_possible():
    orbit = Companion(P=40000, K=300, e=0.2, omega=40, tp=2462000, inc=55, node=200)
    session = observed(with_orbits(orbit, parallax=40), "rv row", years=6)
    session.run("planet add P=30000 K=200 lambda=0; prior b.P=loguniform(5000,400000); fit")
    drawn = last(session, "sample ess=200")
    low, high = np.quantile(drawn.table["b.mass"], [0.005, 0.995])
    assert low < orbit.mass(1) * JUPITERS < high and low > 10
    assert np.corrcoef(np.log([drawn.table["b.P"], drawn.table["b.mass"]]))[0, 1] > 0.3


def test_a_short_period_and_shared_scans_are_warned_of():
    star = with_orbits(GIANT)
    assert warned(last(observed(star, "rv row"), f"{stated(star)}; fit"), "scans=")
    assert warned(last(observed(star, "gaia row"), "fit"), "twice")


def test_the_posterior_of_a_clear_orbit_has_the_fits_errors(run):
    fit = run(f"{TILTED}; {TILTED_RV}; star mass=0.8 mass_error=0.08; planet add; fit")
    drawn = run("sample ess=500")
    assert drawn.converged
    for name in ("b.mass", "b.inc", "b.node", "b.a0", "star.parallax"):
        assert np.median(drawn.table[name]) == pytest.approx(
            value(fit, name), abs=0.4 * error(fit, name)
        )
        assert drawn.table[name].std() == pytest.approx(error(fit, name), rel=0.2)


def test_the_inferences_of_a_fit_work_on_its_true_mass(run):
    fit = run(f"{TILTED}; {TILTED_RV}; fit; keep none; planet add; fit; keep one; fit")
    mass, spread = value(fit, "b.mass"), error(fit, "b.mass")
    (row,) = run("interval b.mass").table
    assert (row["low"], row["high"]) == pytest.approx(
        (mass - spread, mass + spread), abs=spread / 4
    )
    trials = run("montecarlo fit trials=200").table
    assert trials["b.mass"].std() == pytest.approx(spread, rel=0.25)
    assert run("compare none one").preferred == "one"
    held = run(f"fix b.mass={mass + 2 * spread}; fit")
    assert fit.loglik - held.loglik == pytest.approx(2, abs=0.6)
    pulled = run(f"free b.mass; prior b.inc=normal(150,{error(fit, 'b.inc')}); fit")
    assert 152 < value(pulled, "b.inc") < value(fit, "b.inc") - 2


def test_an_outlier_among_the_positions_is_named():
    session = observed(SkyStar(), extra=lambda x: 0.8 * (np.arange(x.time.size) == 9))
    assert last(session, "fit; outliers remove=yes").removed == 1
    assert np.abs(last(session, "fit; residuals").table["residual"]).max() < 0.25


def test_evidence_and_injection_use_the_positions():
    assert last(observed(with_orbits(GIANT)), "evidence max=1 pmin=100").probability[1] > 0.999
    table = last(observed(SkyStar()), "inject trials=80 pmin=400 pmax=900 kmin=3 kmax=3000").table
    assert table["recovered"][table["K"] > 300].all()
    assert not table["recovered"][table["K"] < 6].any()


@pytest.mark.parametrize("commands", [f"{TILTED}; {TILTED_RV}", DISTANT])
def test_a_session_is_saved_drawn_and_reported(run, commands):
    fit = run(f"{commands}; planet add; fit; save star.yaml; fit")
    assert Session().run("open star.yaml; show")[-1].loglik == pytest.approx(fit.loglik, abs=1e-9)
    run("plot sky; plot sky out=sky.svg; report out=star.html")
    assert "Inclination" in Path("star.html").read_text(encoding="utf-8")
    assert "barycentre" in Path("sky.svg").read_text(encoding="utf-8")


def test_a_command_that_cannot_use_positions_says_so(run):
    run(f"{TILTED}; planet add; fit")
    with pytest.raises(PlanetPackError, match="cannot use along-scan positions"):
        run("gls")
    assert warned(run(f"{TILTED_RV}; fit; gls"), "left out tilted_gaia")
    with pytest.raises(PlanetPackError, match="unload tilted_gaia"):
        run("dynamics nbody")


def test_a_user_of_velocities_imports_nothing_for_astrometry():
    code = (
        "import sys; from planetpack_py import Session; Session().run('load example; periodogram; "
        "planet add peak=1; fit; search max=1; sample ess=50; show paper'); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    words = ("astrometr", "acceleration", "sky", "star_tables", "plane")
    ours = [x.removeprefix("planetpack_py") for x in modules if x.startswith("planetpack_py")]
    assert not [x for x in ours if any(word in x.replace("planet", "") for word in words)]
