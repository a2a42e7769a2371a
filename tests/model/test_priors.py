"""Priors: how they are set, and what a fit makes of them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from planetpack_py import PlanetPackError
from planetpack_py.analysis.fitting.local_maximum import Likelihood
from planetpack_py.model.parameters.distributions import Distribution, Prior
from tests import twins
from tests.making import dataset, error, saved, value

PLANET = 17.0, 8.0, 0.3, 50.0, 100.0


@pytest.fixture
def free(run):
    one = dataset(1, 60, planets=[PLANET], jitter=2)
    return run(f"load {saved(one)}; epoch 0; planet add P=17 K=8 e=0.3 omega=50 lambda=100; fit")


@pytest.mark.parametrize(
    ("text", "ends", "law"),
    [
        ("uniform(2,5)", (2, 5), stats.uniform(2, 3)),
        ("loguniform(0.1,50)", (0.1, 50), stats.loguniform(0.1, 50)),
        ("modjeffreys(2,98)", (0, 98), stats.loguniform(2, 100, loc=-2)),
        ("normal(1,2)", (0, 3), stats.truncnorm(-0.5, 1, 1, 2)),
        ("normal(-20,2)", (0, 40), stats.truncnorm(10, 30, -20, 2)),
        ("beta(0.867,3.03)", (0, 1), stats.beta(0.867, 3.03)),
        ("rayleigh(0.2)", (0, 6), stats.rayleigh(0, 0.2)),
    ],
)
def test_quantiles_are_scipys(text, ends, law):
    shares = np.array([1e-6, 0.01, 0.3, 0.9, 1 - 1e-6])
    assert Prior(Distribution.read(text), *ends).quantiles(shares, 1 - shares) == pytest.approx(
        law.ppf(shares), rel=1e-7
    )
    assert Prior(Distribution.read(text), *ends).density(law.ppf(shares[:-1])) == pytest.approx(
        law.pdf(law.ppf(shares[:-1]))
    )
    assert str(Distribution.read(text)) == text


@given(
    st.sampled_from(["uniform", "normal", "beta", "rayleigh", "x"]),
    st.text("0123456789.,-+einfa() ", max_size=12),
)
def test_any_text_is_a_law_or_is_refused(name, inside):
    try:
        law = Distribution.read(f"{name}({inside})")
    except PlanetPackError as refusal:
        assert "\n" not in str(refusal)
    else:
        assert Distribution.read(str(law)) == law


@pytest.mark.parametrize("name", ["b.P", "b.K", "b.e", "b.omega", "b.tc", "a.offset", "a.jitter"])
def test_a_normal_prior_is_one_more_measurement(free, run, session, name):
    centre, spread = value(free, name), error(free, name)
    fit = run(f"prior {name}=normal({centre + 0.3 * spread},{spread}); fit")
    assert fit.converged and value(fit, name) == pytest.approx(
        centre + 0.15 * spread, abs=0.02 * spread
    )
    assert error(fit, name) == pytest.approx(spread / 2**0.5, rel=0.03)
    assert fit.loglik == pytest.approx(
        twins.loglik(session.fit.data, session.fit.model, 6), abs=1e-8
    )
    ends = run(f"interval {name}").intervals[name]
    assert (ends["high"] - ends["low"]) / 2 == pytest.approx(error(fit, name), rel=0.06)
    assert run("montecarlo fit trials=600").parameters[name]["spread"] == pytest.approx(
        error(fit, name), rel=0.12
    )
    table = run(f"contour {name}={value(fit, name)}:{centre + spread}:2").table
    assert (
        table["loglik"][0] == pytest.approx(fit.loglik, abs=0.6)
        and table["probability"][0] < 0.2 < table["probability"][1]
    )
    assert run(f"prior {name}=default; fit").loglik == pytest.approx(free.loglik, abs=1e-7)


def test_the_gradient_counts_the_measurements(free, run, session):
    run("prior b.tc=normal(-0.5,0.2) b.e=normal(0.1,0.05) a.jitter=normal(1,0.5); fix b.K; fit")
    layout = session.fit.layout
    likelihood, theta = Likelihood(layout), layout.theta * 1.001
    for slot, slope in zip(layout.free, likelihood.with_gradient(theta)[1], strict=True):
        nudge = 1e-7 * np.eye(theta.size)[slot]
        assert slope == pytest.approx(
            (likelihood.value(theta + nudge) - likelihood.value(theta - nudge)) / 2e-7, rel=1e-4
        )


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    "name", ["b.P", "b.K", "b.e", "b.omega", "b.lambda", "b.tc", "a.offset", "a.jitter"]
)
def test_any_other_law_only_bounds_a_fit(free, run, name, side):
    near, far = (value(free, name) + side * k * error(free, name) for k in (1.5, 4))
    low, high = sorted((near, far))
    fit = run(f"set {name}={(near + far) / 2}; prior {name}=uniform({low},{high}); fit")
    assert fit.converged and value(fit, name) == pytest.approx(near, abs=1e-3 * error(free, name))
    assert fit.at_bound and any("bound" in x for x in fit.warnings)
    ends = run(f"interval {name} level=0.999999").intervals[name]
    assert low - 1e-6 <= ends["low"] < ends["high"] <= high + 1e-6
    run(f"prior {name}=default; fit")
    ends = sorted((far, value(free, name) - 0.1 * side))
    inside = run(f"prior {name}=uniform({ends[0]},{ends[1]}); fit")
    assert inside.loglik == pytest.approx(free.loglik, abs=1e-7)


@pytest.mark.parametrize("name", ["b.tc", "b.tp"])
@pytest.mark.parametrize("width", [0.002, 0.05, 2.5, 12.0])
def test_a_fit_against_a_soft_bound_converges(run, name, width):
    for seed in range(20):
        one = dataset(seed, 60, planets=[PLANET], jitter=2)
        run(f"reset; load {saved(one)}; epoch 0; planet add P=17 K=8 e=0.3 omega=50 lambda=100")
        free = run("fit")
        step = (-1) ** seed * error(free, name)
        near = value(free, name) + 1.5 * step
        low, high = sorted((near, near + width * step))
        start = near + min(width / 2, 1) * step
        fit = run(f"set {name}={start}; prior {name}=uniform({low},{high}); fit")
        assert fit.converged and value(fit, name) == pytest.approx(near, abs=1e-3 * abs(step))


def test_a_bound_on_e_holds_from_a_circular_start(free, run):
    fit = run("fix b.tc; set b.e=0; prior *.e=uniform(0,0.1); fit")
    assert fit.converged and value(fit, "b.e") == pytest.approx(0.1, abs=1e-9)


def test_priors_are_listed_kept_and_saved(free, run):
    listed = run("prior *.e=beta(1, 3) b.K=uniform(0,30); keep a; prior").priors
    assert [listed[x]["default"] for x in ("b.e", "b.K", "b.P")] == [False, False, True]
    assert run("planet add P=5 K=1 lambda=0; prior").priors["c.e"]["law"] == "beta(1,3)"
    assert (
        run("prior b.K=default; undo; save s.yaml; reset; open s.yaml; restore a; prior").priors
        == listed
    )
    assert (
        "b.K" not in run("fix b.K; prior out=p.csv").priors and "b.P" in Path("p.csv").read_text()
    )
    assert run("planet remove b; planet add P=17; prior").priors["b.K"]["default"]


def test_a_value_that_was_only_a_start_moves_into_its_prior(run):
    fit = run("load example; gp mep; prior gp.P=uniform(20,30) *.jitter=loguniform(2,10); show")
    assert [value(fit, x) for x in ("gp.P", "north.jitter")] == pytest.approx([20, 2])
    assert value(run("fit"), "gp.P") == pytest.approx(25, abs=5 + 1e-9)


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("prior b.K=uniform(20,30)", "excludes the present b.K"),
        ("prior *.P=loguniform(20,30)", "excludes the present b.P"),
        ("prior b.e=uniform(2,3)", "no mass"),
        ("prior a.jitter=normal(-100,1)", "no mass"),
        ("prior b.K=uniform(3,1)", "LO under HI"),
        ("prior b.K=loguniform(0,10)", "above 0"),
        ("prior b.K=normal(1)", "MEAN,SD"),
        ("prior b.K=gauss(1,2)", "unknown law"),
        ("prior b.K=normal(1,2", "bracket"),
        ("prior b.K", "NAME=LAW"),
        ("prior b.K=isotropic()", "inclinations"),
        ("prior b.n=uniform(0,1)", "b.omega"),
        ("prior c.K=uniform(0,1)", "unknown parameter"),
        ("prior *.tc=uniform(0,1)", "unknown"),
        ("prior b.tc=normal(2450000,1)", "far from the data"),
        ("prior b.tc=normal(0,1) b.lambda=normal(100,5)", "both set the phase"),
        ("prior b.K=uniform(0,10); set b.K=11", "outside its prior"),
        ("prior b.e=uniform(0.2,0.9); set b.ecosw=0.1 b.esinw=0.1", "outside its prior"),
        ("prior b.lambda=normal(100,5); epoch 50", "present epoch"),
        ("trend 1; prior *.offset=normal(0,5); epoch 50", "present epoch"),
        ("prior *.P=uniform(10,20); search pmin=30", "prior"),
        ("prior *.P=uniform(10,20); planet add P=30", "outside its prior"),
    ],
)
def test_a_prior_that_cannot_hold_is_refused(free, run, commands, message):
    with pytest.raises(PlanetPackError, match=message):
        run(commands)


def test_the_advice_on_an_excluded_value_works(free, run):
    with pytest.raises(PlanetPackError) as refusal:
        run("prior b.K=uniform(20,30)")
    assert run(
        f"{str(refusal.value).partition('use: ')[2]}; prior b.K=uniform(20,30); fit"
    ).at_bound


def test_a_measured_transit_of_interacting_planets_is_the_integrated_one(resonant, run):
    passage = resonant
    far = value(passage, "b.tc") + 3 * error(passage, "b.tc")
    fit = run(f"prior b.tc=normal({far},{error(passage, 'b.tc') / 30}); fit")
    assert value(fit, "b.tc") == pytest.approx(far, abs=0.02 * error(passage, "b.tc"))


def test_a_search_keeps_to_the_prior_on_periods(free, run):
    found = run("planet remove b; prior *.P=loguniform(2,12); search max=1")
    assert all(x["period"] < 12 for x in found.planets) and "no stable fit" not in found.stopped
