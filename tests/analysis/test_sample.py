"""The posterior's draws, against the priors alone, against quadrature, and against ArviZ."""

import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.sampling.diagnostics import convergence
from planetpack_py.analysis.sampling.mixture import Component, Mixture
from planetpack_py.analysis.sampling.sampler import Sampler, SampleSettings
from planetpack_py.analysis.sampling.walker import Walker
from planetpack_py.execution.workers import ALONE
from tests import twins
from tests.conftest import PROGRAM
from tests.making import dataset, error, saved, spotted, value, written

PLANET = 17.0, 8.0, 0.3, 50.0, 100.0
START = "epoch 0; planet add P=17 K=8 e=0.3 omega=50 lambda=100"


@pytest.fixture
def strong(run):
    return run(f"load {saved(dataset(1, 60, planets=[PLANET], jitter=2))}; {START}; fit")


def assert_follows(found, name, law):
    """To within what a third of its effective draws could show."""
    distance = stats.kstest(found.table[name], law.cdf).statistic
    assert distance < 1.63 / np.sqrt(found.parameters[name]["ess"] / 3), name


def blind(name="a"):
    """Errors so large that the data say nothing."""
    one = dataset(0, 30, name)
    return replace(
        one, error=1e7 * one.error, columns={"fwhm": one.values, "fwhm_err": 1e7 * one.error}
    )


PRIORS = {
    "b.P": ("loguniform(3,300)", stats.loguniform(3, 300)),
    "b.K": ("modjeffreys(2,98)", stats.loguniform(2, 100, loc=-2)),
    "b.e": ("beta(0.867,3.03)", stats.beta(0.867, 3.03)),
    "a.jitter": ("normal(1,2)", stats.truncnorm(-0.5, 30, 1, 2)),
    "a.offset": ("uniform(-5,20)", stats.uniform(-5, 25)),
    "trend1": ("normal(0.1,0.02)", stats.norm(0.1, 0.02)),
}
MORE = {
    "": {
        "b.omega": ("uniform(0,360)", stats.uniform(0, 360)),
        "b.lambda": ("uniform(0,360)", stats.uniform(0, 360)),
    },
    "star mass=1": {
        "b.tc": ("normal(4,3)", stats.norm(4, 3)),
        "b.omega": ("normal(100,20)", stats.norm(100, 20)),
        "b.e": ("rayleigh(0.1)", stats.rayleigh(0, 0.1)),
        "a.offset": ("modjeffreys(2,98)", stats.loguniform(2, 100, loc=-2)),
    },
    "gp rotation indicators=fwhm": {
        "gp.sigma": ("uniform(0,5)", stats.uniform(0, 5)),
        "fwhm.slope": ("normal(-3,2)", stats.norm(-3, 2)),
        "gp.slope": ("uniform(-4,1)", stats.uniform(-4, 5)),
        "fwhm.sigma": ("loguniform(1,5)", stats.loguniform(1, 5)),
        "gp.P": ("normal(12,1)", stats.norm(12, 1)),
        "gp.Q0": ("loguniform(1,9)", stats.loguniform(1, 9)),
        "gp.f": ("beta(2,2)", stats.beta(2, 2)),
    },
    "rednoise shared": {
        "red.sigma": ("rayleigh(2)", stats.rayleigh(0, 2)),
        "red.tau": ("uniform(1,20)", stats.uniform(1, 19)),
    },
}


def stated(priors):
    return "prior " + " ".join(f"{name}={text}" for name, (text, _) in priors.items())


@pytest.mark.parametrize("more", MORE)
def test_with_no_data_the_draws_follow_the_priors(run, more):
    priors = PRIORS | MORE[more]
    found = run(
        f"load {written(blind())}; {START}; set a.offset=1; trend 1; {more}; {stated(priors)}; "
        "sample ess=2000"
    )
    assert found.converged
    for name, (_, law) in priors.items():
        assert_follows(found, name, law)
        assert found.parameters[name]["upper_limit"] is None


@pytest.mark.long
def test_an_inclinations_prior_and_the_stars_mass(run):
    planets = (
        "planet add P=200 K=1 lambda=0; planet add P=900 K=1 lambda=0; "
        "fix b.P b.K b.lambda b.e=0 c.P c.K c.lambda c.e=0"
    )
    run(
        f"load {written(blind())}; star mass=1 mass_error=0.1; {planets}; dynamics nbody; "
        "free inc; set inc=50 b.lambda=0"
    )
    found = run("sample ess=400")
    assert stats.kstest(np.cos(np.radians(found.table["inc"])), "uniform").statistic < 0.1
    assert stats.kstest(found.table["star.mass"], stats.norm(1, 0.1).cdf).statistic < 0.1
    assert_follows(run("prior inc=uniform(20,70); sample ess=400"), "inc", stats.uniform(20, 50))


def test_against_quadrature(run):
    one = dataset(3, 12, planets=[(17, 2, 0, 0, 100)], jitter=1.5)
    priors = "prior b.K=modjeffreys(1,20) a.jitter=uniform(0,8) a.offset=uniform(0,3)"
    found = run(
        f"load {saved(one)}; {START}; fix b.P b.lambda b.e=0; set a.offset=1; {priors}; "
        "sample ess=6000"
    )
    axes = [np.linspace(0, high, 121)[1:] - high / 240 for high in (8, 8, 3)]
    size, jitter, offset = (x[..., None] for x in np.meshgrid(*axes, indexing="ij", sparse=True))
    curve = size * twins.keplerian(one.time, 17, 1, 0, 0, 100) + offset
    density = np.exp(stats.norm.logpdf(one.values, curve, np.hypot(one.error, jitter)).sum(-1)) / (
        1 + size[..., 0]
    )
    for k, name in enumerate(("b.K", "a.jitter", "a.offset")):
        below = np.append(0, density.sum(tuple({0, 1, 2} - {k})).cumsum()) / density.sum()
        edges = np.append(0, axes[k] + axes[k][0])
        assert (
            stats.kstest(
                found.table[name], lambda x, e=edges, b=below: np.interp(x, e, b)
            ).statistic
            < 0.025
        )


MODELS = [
    "noise multiplicative dataset=a; noise fixed dataset=star",
    "rednoise shared; regress fwhm; harmonic a P=100; fit; fix a.harmonic1.tau=5",
    "gp quasiperiodic indicators=fwhm; fix gp.P=21.7 gp.tau=50 gp.w=0.6",
    "gp matern52 amplitudes=separate; fix b.tc b.esinw=0.2",
    "star mass=1 mass_error=0.1; fix b.msini",
]


@pytest.mark.parametrize("model", MODELS)
def test_each_draws_likelihood_is_the_plain_one(run, session, model):
    stars = written(spotted(1, 40, planets=[PLANET])), saved(dataset(2, 25, planets=[PLANET]))
    found = run(f"load {' '.join(stars)}; {START}; fit; {model}; fit; sample ess=100")
    sample, fit = session.sample, session.fit
    assert found.converged
    rows = sample.rows[:: len(sample.rows) // 5]
    for row, theta in zip(rows, sample.sampler.thetas(rows), strict=True):
        plain = sample.sampler.space.plain
        assert row[2] == pytest.approx(twins.loglik(fit.data, plain.unpack(theta), 0), abs=1e-6)
        held = plain.quantities(fit.model.fixed, theta[None], fit.model.fixed)[0, :, 0]
        assert held == pytest.approx(list(fit.model.fixed.values()), abs=1e-7)


def test_the_coordinates_go_there_and_back(strong, run, session):
    run("prior b.omega=normal(50,30); planet add P=5 K=1 lambda=0; prior c.tc=normal(1,1); fit")
    space, random = Sampler(session.fit, SampleSettings()).space, np.random.default_rng(0)
    for point in random.normal(size=(30, space.size)):
        theta, k = Walker(space, ALONE).thetas_at(point[None])[0], space.names.index("c.tc")
        passage = space.passage(k, point[k : k + 1])[0]
        assert space.point(theta, {"c.tc": passage}, np.ones(space.size)) == pytest.approx(
            point, abs=1e-9
        )


def test_a_mixture_is_scipys():
    random = np.random.default_rng(0)
    roots = random.normal(size=(2, 3, 3))
    mixture = Mixture.of(
        3,
        [Component(random.normal(size=3), x @ x.T, w) for x, w in zip(roots, (1, 3), strict=True)],
    )
    points = mixture.draw(40_000, random)
    laws = (
        stats.multivariate_t(*x, mixture.freedom)
        for x in zip(mixture.centres, mixture.scales, strict=True)
    )
    density = mixture.weights @ [law.pdf(points) for law in laws]
    assert mixture.log_density(points) == pytest.approx(np.log(density), abs=1e-6)
    assert np.mean(stats.norm.pdf(points).prod(1) / density) == pytest.approx(1, abs=0.05)


@given(st.integers(1, 60), st.integers(1, 20), st.floats(-6, 0), st.integers(0, 99))
def test_a_mixture_of_any_size_and_width_is_scipys_near_and_far(size, count, log_width, seed):
    random = np.random.default_rng(seed)
    roots = np.eye(size) + random.normal(size=(count, size, size)) / (3 * size)
    scales = 100**log_width * roots @ roots.transpose(0, 2, 1)
    mixture = Mixture.of(size, [Component(random.normal(size=size), x, 1.0) for x in scales])
    points = np.vstack((mixture.draw(8, random), random.normal(0, 30, (2, size))))
    logs = [
        stats.multivariate_t(*x, mixture.freedom).logpdf(points)
        for x in zip(mixture.centres, mixture.scales, strict=True)
    ]
    expected = np.logaddexp.reduce(logs + np.log(mixture.weights)[:, None])
    assert mixture.log_density(points) == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("memory", "length"), [(0, 400), (0.9, 401), (-0.4, 100), (0.999, 60)])
def test_the_diagnostics_are_arvizs(memory, length):
    import arviz
    from scipy.signal import lfilter

    draws = lfilter([1], [1, -memory], np.random.default_rng(length).standard_t(3, (3, 4, length)))
    draws[1], draws[2, 0] = draws[1].round(), draws[2, 0] + 1
    for own, found in zip(draws, zip(*convergence(draws), strict=True), strict=True):
        theirs = (
            arviz.rhat(own),
            arviz.ess(own, method="bulk"),
            arviz.ess(own, method="tail", prob=(0.05, 0.95)),
        )
        assert found == pytest.approx(theirs, rel=1e-6)


def test_a_strong_planet_has_the_fits_errors_and_its_mass_has_the_stars(strong, run):
    fit, found = run("star mass=1 mass_error=0.1; fit"), run("sample")
    assert found.converged and min(x["ess"] for x in found.parameters.values()) >= 1000
    for name in ("b.P", "b.K", "b.e", "b.omega", "b.tc", "b.msini", "b.a", "a.offset"):
        own = found.parameters[name]
        assert own["median"] == pytest.approx(value(fit, name), abs=0.35 * error(fit, name))
        assert (own["high"] - own["low"]) / 2 == pytest.approx(error(fit, name), rel=0.15)
        assert own["upper_limit"] is None
    assert len(found.table) == found.draws and set(found.table["chain"]) == set(range(1, 9))


def test_an_angle_near_zero_and_an_upper_limit(run):
    one = dataset(2, 60, planets=[(17, 8, 0, 0, 0)])
    found = run(
        f"load {saved(one)}; {START}; set b.lambda=0; fit; planet add P=5 K=1 tc=1; "
        "fix c.P c.tc c.e=0; sample"
    )
    angle = found.parameters["b.lambda"]
    assert angle["high"] - angle["low"] < 15 and min(angle["median"], 360 - angle["median"]) < 5
    assert np.ptp(found.table["b.lambda"]) > 350
    assert found.parameters["c.K"]["upper_limit"] == pytest.approx(
        np.quantile(found.table["c.K"], 0.95)
    )
    assert any(x.startswith("c.K") and "<" in x for x in found.report.splitlines())


def test_equal_aliases_are_reported_by_mode_with_their_shares(run):
    one = dataset(4, 50)
    time = np.sort(np.random.default_rng(0).choice(300, 50, False)).astype(float)
    one = replace(one, time=time, values=one.values + twins.keplerian(time, 5, 6, 0, 0, 0))
    found = run(
        f"load {saved(one)}; planet add P=5; fix b.e=0; prior b.P=loguniform(1.1,50); "
        "sample ess=3000"
    )
    modes = found.modes["b.P"]
    assert [x["median"] for x in modes] == pytest.approx([5, 1.25], abs=0.01)
    # The likelihoods are the same, and the prior's density in frequency goes as the period.
    assert [x["share"] for x in modes] == pytest.approx([0.8, 0.2], abs=0.025)
    assert (
        found.parameters["b.P"]["low"] == pytest.approx(5, abs=0.01) and "2 modes" in found.report
    )


def test_planets_keep_their_identity_beside_one_that_is_not_there(strong, run):
    found = run("planet add P=40 K=0.5 lambda=0; prior *.P=loguniform(3,100); sample minutes=0.02")
    assert np.ptp(found.table["b.P"]) < 1
    assert np.ptp(found.table["c.P"]) > 80 and found.parameters["c.K"]["upper_limit"] < 3
    assert "c.P" in found.modes and "b.P" not in found.modes


def test_it_says_which_parameters_did_not_converge(strong, run):
    found = run("sample minutes=0.00001")
    assert not found.converged and "b.K" in found.unconverged
    assert 1 <= found.warnings[0].count("(ESS") <= 3 and "offset" not in found.warnings[0]
    assert any("did not converge" in x for x in run("curve").warnings)
    assert run(found.warnings[0].rpartition("use: ")[2]).draws >= found.draws


def test_a_seed_gives_the_same_draws_anywhere(strong, run):
    tables = []
    for options in ({"threads": 1}, {"threads": 2}, {"cluster": "local"}, {"seed": 1}):
        other = Session(**options)
        try:
            tables.append(
                other.run(f"load {Path('a.dat').resolve()}; {START}; sample ess=100")[
                    -1
                ].table.tolist()
            )
        finally:
            other.close()
    assert tables[0] == tables[1] == tables[2] != tables[3]


@pytest.mark.parametrize("name", ["draws.csv", "draws.dat"])
def test_a_run_that_is_cut_short_resumes_to_the_same_table(strong, run, name):
    whole, path = run(f"prior b.tc=normal(0,2); fit; sample ess=1500 out={name}"), Path(name)
    text = path.read_text()
    path.write_text(text[: len(text) * 3 // 5])
    assert run(f"sample ess=1500 out={name} resume=yes").parameters == whole.parameters
    assert path.read_text() == text
    assert run(f"sample ess=100 minutes=20 out={name} resume=yes").draws == whole.draws
    with pytest.raises(PlanetPackError, match="settings"):
        run(f"prior b.K=uniform(0,50); sample out={name} resume=yes")


def test_the_draws_survive_a_kill(strong, run):
    commands = f"load a.dat; {START}; sample ess=1000000 out=draws.csv"
    with subprocess.Popen(
        [PROGRAM, "-c", commands], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (
            Path("draws.csv").exists() and Path("draws.csv").stat().st_size > 4e5
        ):
            time.sleep(0.02)
        process.kill()
    written_rows = Path("draws.csv").read_text().count("\n") - 1
    found = run(f"reset; {commands.replace('1000000', '200')} resume=yes")
    assert found.converged and found.draws > written_rows - 8 * 64 > 0


def test_predictions_use_the_draws_until_the_model_changes(strong, run, session):
    ask = "curve from=900 to=905 step=1", "schedule from=900 to=917 step=1 for=b.K"
    before = [run(f"star mass=1; {x}").table for x in ask]
    draws = run("prior b.K=uniform(0,100); sample").table
    curves = [
        twins.keplerian(np.arange(900, 906), *x)
        for x in draws[["b.P", "b.K", "b.e", "b.omega", "b.lambda"]].tolist()
    ]
    curve, ranked = (run(f"fit; {x}").table for x in ask)
    assert curve["rv"] == pytest.approx(np.mean(curves, 0), abs=0.1) and curve[
        "error"
    ] == pytest.approx(np.std(curves, 0), rel=0.1)
    assert curve["rv"].tolist() != before[0]["rv"].tolist()
    assert (
        ranked["merit"] == pytest.approx(before[1]["merit"], abs=0.02)
        and ranked["merit"].tolist() != before[1]["merit"].tolist()
    )
    systems = run("integrate years=1 systems=5").table
    assert all(np.isclose(draws["b.K"], x).any() for x in systems["b.K"])
    for what in ("corner", "trace", "corner b.K b.tc"):
        assert (
            run(f"plot {what}").report
            and Path(run(f"plot {what} out=p.png").file).stat().st_size > 10_000
        )
    with pytest.raises(PlanetPackError, match="no draws"):
        run("trend 1; plot corner")
    assert run(f"undo; {ask[0]}").table.tolist() == curve.tolist()


@pytest.mark.parametrize("minutes", [0.02, pytest.param(10, marks=pytest.mark.long)])
def test_interacting_planets(resonant, run, minutes):
    found = run(f"sample ess=200 chains=4 minutes={minutes}")
    assert found.converged == (minutes > 1)
    for name in ("inc", "b.mass", "c.P"):
        assert found.parameters[name]["median"] == pytest.approx(
            value(resonant, name), abs=error(resonant, name)
        )


def assert_quantiles(found, expected):
    for name, (low, median, high) in expected.items():
        own = [found.parameters[name][x] for x in ("low", "median", "high")]
        assert own == pytest.approx([low, median, high], abs=0.1 * (high - low)), name


def test_hd_164922(run, published):
    found = run(
        f"load '{published}/formats/HD164922_radvel.txt'; planet add P=1200; planet add P=75.7; "
        "prior b.P=uniform(1000,1400) c.P=uniform(70,80) *.K=uniform(0,20) *.e=uniform(0,0.99) "
        "*.jitter=uniform(0,20); sample ess=5000"
    )
    expected = {
        "b.P": (1194.3, 1198.7, 1202.9),
        "b.K": (6.97, 7.22, 7.48),
        "b.e": (0.050, 0.088, 0.127),
        "c.P": (75.690, 75.729, 75.774),
        "c.K": (1.98, 2.23, 2.57),
        "c.e": (0.165, 0.29, 0.50),
        "j.jitter": (2.79, 2.94, 3.09),
    }
    assert_quantiles(found, expected)
    assert found.converged and np.quantile(found.table["c.e"], 0.975) == pytest.approx(
        0.70, abs=0.034
    )


def test_k2_131(run, published):
    found = run(
        f"load '{published}/*/K2-131.txt'; planet add P=0.3693038 tc=2457582.9360; "
        "fix b.P b.tc b.e=0; "
        "gp quasiperiodic; prior b.K=uniform(0,30) gp.sigma=uniform(0,100) *.jitter=uniform(0,20) "
        "gp.P=normal(9.64,0.12) gp.tau=normal(9.5,1) gp.w=normal(0.388,0.04); sample ess=5000"
    )
    expected = {
        "b.K": (5.40, 6.88, 8.34),
        "gp.sigma": (21.2, 26.5, 33.9),
        "gp.P": (9.51, 9.63, 9.75),
        "pfs.jitter": (3.80, 5.01, 6.38),
    }
    assert_quantiles(found, expected)
