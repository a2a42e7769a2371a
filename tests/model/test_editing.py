import numpy as np
import pytest

from planetpack_py import PlanetPackError
from tests import twins
from tests.making import dataset, saved, value


@pytest.mark.parametrize(
    ("fixed", "removed"),
    [
        ("b.K=40", 1), ("b.Kt=24", 1), ("b.msini=0.47", 1), ("b.mmin=0.47", 1), ("b.a=0.3249", 1),
        ("b.ecosw=-0.27", 1), ("b.tp=2459510.1", 1), ("b.omega=248", 1), ("b.n=0.0881", 1),
        ("b.P=71.3 b.tc=2459493.5", 2), ("c.e=0", 2), ("c.ecosw=0 c.esinw=0", 2),
        ("b.K=42 b.msini=0.48", 2), ("b.tp=2459510 "
        "b.tc=2459493.6", 2), ("b.e=0.8 b.ecosw=-0.28", 2),
        ("c.P=19.3 c.tc=2459504.8 c.e=0", 4), ("north.jitter=1.5 south.jitter2=-0.2", 0),
    ],
)  # fmt: skip
def test_constrained_fit_holds_and_is_a_maximum(two_planets, run, session, fixed, removed):
    result = run(f"fix {fixed}; fit")
    assert result.converged and result.dof == two_planets.dof - removed
    fit = session.fit
    assert result.loglik == pytest.approx(twins.loglik(fit.data, fit.model, result.dof))
    for name, wanted in (word.split("=") for word in fixed.split()):
        assert result.parameters[name] == {"value": float(wanted), "error": 0, "fixed": True}
        assert fit.layout.value(name) == pytest.approx(float(wanted), rel=1e-11, abs=1e-11)
    for shift in fit.covariance_root.T * 0.05:
        assert (
            twins.loglik(fit.data, fit.layout.unpack(fit.theta + shift), fit.dof)
            < fit.loglik + 0.01
        )


@pytest.mark.parametrize(
    "fixed",
    ["b.P b.n", "b.P b.a", "b.K b.Kt b.e", "b.Kt "
    "b.msini "
    "b.P", "c.e=0 c.omega", "c.e=0 c.tp", "b.e=0.1 "
    "b.ecosw=0.5",
     "b.K=10 b.Kt=20", "b.ecosw=0.8 b.esinw=0.8", "north.jitter "
     "north.jitter2", "b.e b.omega b.esinw"],
)  # fmt: skip
def test_redundant_or_impossible_constraints_are_refused_by_name(two_planets, run, session, fixed):
    before = session.state
    with pytest.raises(PlanetPackError) as refusal:
        run(f"fix {fixed}")
    assert fixed.split()[-1].partition("=")[0] in str(refusal.value)
    assert session.state is before


def test_set_reaches_every_parameter(two_planets, run):
    for name, estimate in run("harmonic north P=365; fit").parameters.items():
        wanted = estimate["value"] + 0.3 * min(estimate["error"], 0.01)
        assert value(run(f"set {name}={wanted!r}; show"), name) == pytest.approx(
            wanted, rel=1e-10
        ), name
        run("undo")


def test_conjunction_is_where_the_true_longitude_is_90_degrees(two_planets):
    period, e, omega, tp, tc = (
        value(two_planets, f"b.{x}") for x in ("P", "e", "omega", "tp", "tc")
    )
    assert (
        np.degrees(twins.true_anomaly(2 * np.pi * (tc - tp) / period, e)) + omega
    ) % 360 == pytest.approx(90)


def test_a_new_epoch_keeps_the_curve_and_the_constraints(two_planets, run):
    before = run("trend 3; trend 2 dataset=south; harmonic north P=200; fix b.tc; fit")
    after = run("epoch 2459100; show")
    assert after.loglik == pytest.approx(before.loglik, abs=1e-7)
    assert after.parameters["b.tc"] == before.parameters["b.tc"]
    assert value(after, "trend1") != value(before, "trend1")


def test_terms_can_be_removed_again(two_planets, run):
    grown = run("trend 2; harmonic north P=100; regress FWHM; rednoise south; fit")
    assert grown.dof == two_planets.dof + 6
    back = run(
        "trend 0; harmonic north P=100 remove=yes; regress fwhm remove=yes; rednoise off; fit"
    )
    assert back.loglik == pytest.approx(two_planets.loglik, abs=1e-6)
    assert back.parameters.keys() == two_planets.parameters.keys()


def test_split_bin_drop_and_unload(two_planets, run, session):
    sizes = lambda result: {x["name"]: x["n"] for x in result.datasets}  # noqa: E731
    time = session.state.data["north"].time
    assert sizes(run(f"split north at={float(time[25])!r}")) == {
        "north": 25,
        "north_2": 35,
        "south": 45,
    }
    assert run("fit").dof == two_planets.dof + 1
    assert sizes(run(f"drop north to={float(time[4])!r}"))["north"] == 20
    south = session.state.data["south"]
    assert sizes(run("bin south width=1e4; unload north north_2")) == {"south": 1}
    binned = session.state.data["south"]
    assert binned.values[0] == pytest.approx(np.average(south.values, weights=south.error**-2))
    assert binned.error[0] == pytest.approx((south.error**-2).sum() ** -0.5)


def test_the_stars_mass_error_passes_to_the_planets(two_planets, run):
    before, after = (
        two_planets.parameters["b.msini"],
        run("star mass=0.9 mass_error=0.09; show").parameters["b.msini"],
    )
    assert after["error"] == pytest.approx(np.hypot(before["error"], before["value"] * 0.1 * 2 / 3))


def test_a_fixed_longitude_keeps_its_epoch(two_planets, run):
    after = run("fix c.lambda=30; drop north to=2459300; show")
    assert (after.epoch, value(after, "c.lambda")) == (two_planets.epoch, 30)
    assert "c.lambda is now fixed at" in run("epoch 2459000").warnings[0]


def test_the_least_mass_solves_the_mass_function(run):
    fit = run(
        f"load {saved(dataset(0, planets=[(50, 9000, 0.3, 0, 0)]))}; star mass=0.4; "
        "planet add P=50; fit"
    )
    mass, speed = value(fit, "b.mmin") / 1047.5655, value(fit, "b.Kt") / twins.AU_PER_DAY
    assert mass**3 / (0.4 + mass) ** 2 == pytest.approx(
        speed**3 / (twins.GRAVITY * value(fit, "b.n"))
    )
    assert "b.mmin" in fit.report


def test_a_parameter_is_what_its_kind_says_whatever_its_name(run):
    one = dataset(0)
    np.savetxt(
        "b.dat",
        np.column_stack((one.time, one.values, one.error, one.columns["index"])),
        header="time rv err tau",
    )
    fit = run("load b.dat; regress tau; fix b.tau=0; fit")
    assert fit.table["unit"][fit.table["name"] == "b.tau"] == "m/s per unit" and fit.dof == 1
