"""A kind of measurement is one file: a declaration and a kernel. Then it can be fitted, sampled,
saved and reopened, and the analyses that cannot use it say that they left it out.

The kind here is a brightness in ppm that each planet modulates at its own period:
offset + extinction * airmass + sum of glow * cos(n t + lag).
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from planetpack_py import PlanetPackError
from planetpack_py.analysis.fitting.local_maximum import Likelihood
from planetpack_py.kernels.fitting.problem import SLOTS
from planetpack_py.kernels.jit.decorators import kernel
from planetpack_py.kernels.observables.interface import VALID
from planetpack_py.kernels.orbits.charts import orbit_slot
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.observables.observable import DeclaredParameter, Observable, Scope
from planetpack_py.model.observables.registry import OBSERVABLES
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters.distributions import Distribution
from planetpack_py.model.parameters.kinds import Kind, Range, Role
from planetpack_py.shell.catalogue import declared_commands
from tests import twins
from tests.making import dataset, error, saved, value

GLOW, LAG = 0, 1


@kernel
def subtract_glow(block, orbits):
    lag = block.slots[LAG, 0]
    for i in range(block.first, block.end):
        by_lag = 0.0
        for planet in range(orbits.charts.size):
            n, glow = orbit_slot(orbits, planet), block.slots[GLOW, planet]
            angle = block.theta[n] * block.time[i] + block.theta[lag]
            block.rows[block.residual_row, i] -= block.theta[glow] * math.cos(angle)
            by_angle = -block.theta[glow] * math.sin(angle)
            by_lag += by_angle
            if block.derivatives:
                block.rows[glow, i] = math.cos(angle)
                block.rows[n, i] = by_angle * block.time[i]
        if block.derivatives:
            block.rows[lag, i] = by_lag
    return VALID


def uniform(low, high):
    return lambda data: Distribution("uniform", (low, high))


BRIGHTNESS = Observable(
    "brightness",
    "brightnesses",
    subtract_glow,
    sees_orbits=True,
    columns=("airmass",),
    parameters=(
        DeclaredParameter(
            Kind("glow", "G", "ppm", Role.OTHER, neutral=10.0), Scope.PLANET, uniform(0, 100)
        ),
        DeclaredParameter(
            Kind("lag", "L", "rad", Role.OTHER, Range(-3, 3, "from -3 to 3")),
            Scope.STAR,
            uniform(-3, 3),
        ),
        DeclaredParameter(
            Kind("extinction", "k", "ppm", Role.LINEAR),
            Scope.DATASET,
            uniform(-100, 100),
            basis=lambda dataset, epoch: dataset.columns["airmass"],
        ),
    ),
)
PERIOD, EPOCH = 17.0, 200.0


def glow(time, period, size, lag):
    return size * np.cos(2 * np.pi * (time - EPOCH) / period + lag)


@pytest.fixture
def camera():
    random = np.random.default_rng(3)
    time, airmass = np.sort(random.uniform(0, 400, 90)), random.uniform(1, 2, 90)
    values = 500 + 8 * airmass + glow(time, PERIOD, 30, 0.4) + random.normal(0, 5, 90)
    columns = {"airmass": airmass}
    return Dataset("camera", time, values, np.full(90, 4.0), columns, kind="brightness", unit="ppm")


@pytest.fixture
def joint(run, session, camera, monkeypatch):
    monkeypatch.setitem(OBSERVABLES, "brightness", BRIGHTNESS)
    run(f"load {saved(dataset(1, 41, planets=[(PERIOD, 12, 0, 0, 30)]))}; epoch {EPOCH}")
    # The velocities come first, whatever the order of loading.
    data = Data((camera, *session.state.data))
    model = structure.for_data(data, session.state.model)
    session.state = replace(session.state, data=data, model=model)
    return run("planet add P=17.1; fix b.e=0; fit")


def plain_log_likelihoods(data, v):
    """Of the velocities and of the brightnesses, with gamma 1, and each one's chi-squared."""
    a, camera = data["a"], data["camera"]
    curve = twins.keplerian(a.time - EPOCH, v["b.P"], v["b.K"], 0, 0, v["b.lambda"])
    light = glow(camera.time, v["b.P"], v["b.glow"], v["star.lag"])
    light += v["camera.extinction"] * camera.columns["airmass"]
    for one, model in ((a, curve), (camera, light)):
        sigma = np.sqrt(one.error**2 + v[f"{one.name}.jitter2"])
        left = one.values - model - v[f"{one.name}.offset"]
        yield stats.norm.logpdf(left, 0, sigma).sum(), (left**2 / sigma**2).sum()


def test_the_fit_is_the_maximum_of_a_plain_likelihood_with_a_gamma_for_each_kind(joint, session):
    # Each kind has its own parameters, and the two share P, K and lambda's slots by their points.
    gammas = 1 - 1 / 41 - 3 / 131, 1 - 4 / 90 - 3 / 131
    assert session.fit.layout.problem.gammas == pytest.approx(gammas)
    names = session.fit.varying
    best = np.array([value(joint, name) for name in names])
    errors = np.array([error(joint, name) for name in names])

    def modified(steps):
        values = dict(zip(names, best + steps * errors, strict=True))
        parts = zip(plain_log_likelihoods(session.state.data, values), gammas, strict=True)
        return sum(plain - 0.5 * chi2 * (1 / gamma - 1) for (plain, chi2), gamma in parts)

    assert joint.converged and joint.loglik == pytest.approx(modified(0), abs=1e-8)
    assert np.abs(optimize.minimize(lambda x: -modified(x), 0 * best + 0.5).x).max() < 0.01
    for name, truth in {"b.P": PERIOD, "b.glow": 30, "camera.extinction": 8}.items():
        assert abs(value(joint, name) - truth) < 3 * error(joint, name)
    assert session.fit.estimates["camera.jitter"].unit == "ppm"


@pytest.mark.parametrize("noise", ["", "rednoise shared", "gp matern32", "gp quasiperiodic P=9"])
def test_the_gradient_equals_finite_differences(joint, run, session, noise):
    run(f"{noise}; set b.glow=25")
    layout = Layout(session.state.data, session.state.model)
    likelihood = Likelihood(layout)
    gradient = likelihood.with_gradient(layout.theta)[1]
    for slot, slope in zip(layout.free, gradient, strict=True):
        step = 1e-7 * np.eye(layout.theta.size)[slot]
        rise = likelihood.value(layout.theta + step) - likelihood.value(layout.theta - step)
        assert slope == pytest.approx(rise / 2e-7, rel=1e-4, abs=1e-4), slot


def test_each_block_has_only_its_own_slots(joint, session):
    layout = session.fit.layout
    velocities, brightness = (set(block.slots) for block in layout.blocks)
    own = {"b.glow", "star.lag", "camera.extinction", "camera.offset"}
    assert brightness - velocities == {layout.parameters[name].slots[0] for name in own}
    assert layout.problem.blocks[0, SLOTS] == 6


def test_it_is_sampled_under_its_default_priors(joint, run):
    sample = run("sample ess=400")
    assert sample.converged and sample.priors["b.glow"]["high"] == 100
    for name in ("b.P", "b.glow", "star.lag", "camera.extinction"):
        found = sample.parameters[name]
        assert found["median"] == pytest.approx(value(joint, name), abs=0.3 * error(joint, name))
        assert (found["high"] - found["low"]) / 2 == pytest.approx(error(joint, name), rel=0.2)


def test_it_is_saved_and_reopened(joint, run, session, monkeypatch):
    before = run("planet rename b hot; prior hot.glow=normal(28,2); fix star.lag=0.4; fit")
    after = run("save s.yaml; reset; open s.yaml; show")
    assert (after.loglik, after.parameters) == (before.loglik, before.parameters)
    assert session.state.data["camera"].unit == "ppm"
    assert "hot.glow" not in run("unload camera; fit").parameters
    monkeypatch.delitem(OBSERVABLES, "brightness")
    with pytest.raises(PlanetPackError, match="the kind 'brightness', which is unknown"):
        run("open s.yaml")


def test_an_analysis_that_cannot_use_it_says_that_it_left_it_out(joint, run, session):
    choosy = {x.name for x in declared_commands().values() if x.takes is not None}
    assert {"periodogram", "gls", "bayes", "periodset"} <= choosy
    beside = run("gls pmin=5")
    assert beside.warnings[0] == "'gls' cannot use brightnesses, so it left out camera"
    assert session.state.data.names == ("a", "camera")
    assert run("unload camera; gls pmin=5").table["power"] == pytest.approx(beside.table["power"])
    with pytest.raises(PlanetPackError, match="cannot use brightnesses; 'load' radial velocities"):
        run("undo; unload a; gls")


def test_a_parameter_without_a_default_prior_is_an_error(joint, session):
    from planetpack_py.analysis.sampling.default_priors import Defaults

    layout = session.fit.layout
    with pytest.raises(PlanetPackError, match="b.glow has no default prior"):
        Defaults(layout).of(layout.parameters["b.glow"]._replace(declared=False))
