"""The evidence, against quadrature, against the priors alone, and against `bayes`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from planetpack_py import PlanetPackError, Session
from tests.making import dataset, saved, spotted, value, written

CIRCULAR = "prior *.e=uniform(0,1e-9)"


def test_with_no_data_every_count_has_the_same_evidence(run):
    one = dataset(0, 30)
    one = replace(one, error=1e6 * one.error)
    priors = (
        "prior *.K=uniform(0,5) *.P=loguniform(5,50) *.jitter=uniform(0,1) *.offset=normal(0,1)"
    )
    found = run(f"load {saved(one)}; {priors}; evidence max=3 tolerance=0.03")
    expected = stats.norm.logpdf(0, 0, one.error).sum() / np.log(10)
    assert found.log10_evidence == pytest.approx([expected] * 4, abs=0.02)
    # One planet lies in an interval with the chance that the prior gives it.
    row = found.table[len(found.table) // 20]
    missed = (1 - row["period"] / np.ptp(one.time) / np.log(10)) ** np.arange(4)
    assert row["fip"] == pytest.approx(missed.mean(), abs=0.015)


def test_against_quadrature(run):
    one = dataset(5, 25, span=100, planets=[(13, 1.8, 0, 0, 40)], jitter=0)
    priors = "prior *.P=loguniform(5,40) *.K=modjeffreys(1,9) *.offset=normal(0,3)"
    found = run(
        f"load {saved(one)}; noise fixed; {CIRCULAR}; {priors}; evidence max=1 tolerance=0.02"
    )
    middles = (np.arange(600) + 0.5) / 600
    period, size, phase = 5 * 8**middles, 10 ** middles[5::10] - 1, 2 * np.pi * middles[::15]
    noise = stats.multivariate_normal(cov=np.diag(one.error**2) + 9)
    waves = np.cos(2 * np.pi * one.time / period[:, None, None] + phase[:, None])
    logs = np.array([noise.logpdf(one.values - k * waves) for k in size])
    expected = np.array([noise.logpdf(one.values), logsumexp(logs) - np.log(logs.size)]) / np.log(
        10
    )
    assert found.log10_evidence == pytest.approx(expected, abs=0.02)
    best = found.table[found.table["fip"].argmin()]
    inside = np.abs(1 / period - best["frequency"]) * np.ptp(one.time) < 0.5
    assert 1 - best["fip"] == pytest.approx(
        found.probability[1] * np.exp(logsumexp(logs[:, inside]) - logsumexp(logs)), abs=0.02
    )


@pytest.mark.parametrize(
    ("shape", "odds"), [(CIRCULAR, "circular"), ("prior *.e=uniform(0,0.6)", "emax=0.6")]
)
def test_it_agrees_with_bayes(run, shape, odds):
    run(f"load {saved(dataset(6, 40, planets=[(23, 2.2, 0.2, 30, 40)]))}; noise multiplicative")
    theirs = run(f"bayes {odds} pmin=4 pmax=200 kmin=0.5 kmax=20 tolerance=0.01").log10_odds[
        "planet"
    ]
    priors = "prior *.K=loguniform(0.5,20) *.P=loguniform(4,200) a.scale=loguniform(0.1,10)"
    ours = run(f"{shape}; {priors}; evidence max=1 tolerance=0.02").log10_evidence
    assert ours[1] - ours[0] == pytest.approx(theirs, abs=0.03)


def test_two_planets_are_counted_and_the_model_may_hold_one_already(run):
    one = dataset(7, 50, span=200, planets=[(11, 6, 0.1, 0, 0), (47, 4, 0.2, 90, 200)])
    run(f"load {saved(one)}; prior *.P=loguniform(4,100) *.K=modjeffreys(1,30)")
    both = run("evidence max=2")
    assert both.probability[2] > 0.999 and any("max=3" in x for x in both.warnings)
    assert sorted(x["period"] for x in both.signals) == pytest.approx([11, 47], rel=0.02)
    assert run("plot evidence").report and run("plot evidence out=e.png").file
    first = run("planet add peak=1; fit")
    assert value(first, "b.P") == pytest.approx(both.signals[0]["period"], rel=0.01)
    more = run("evidence max=1")
    assert more.log10_evidence == pytest.approx(both.log10_evidence[1:], abs=0.1)
    assert [x["period"] for x in more.signals] == pytest.approx(
        [both.signals[1]["period"]], rel=0.01
    )
    # Priors that differ a little give about the same; where they cannot meet, there is one
    # labelling.
    nearly = run("prior b.K=modjeffreys(1,30.1); evidence max=1")
    assert nearly.log10_evidence == pytest.approx(more.log10_evidence, abs=0.05)
    period = value(first, "b.P")
    apart = run(f"prior b.P=loguniform({period / 1.1},{period * 1.1}); evidence max=1")
    assert np.diff(apart.log10_evidence) == pytest.approx(
        np.diff(more.log10_evidence) - np.log10(2), abs=0.05
    )


def test_a_free_process_is_marginalised_and_the_rotation_is_no_planet(run):
    run(f"load {written(spotted(1, 110, span=240, planets=[(4.62, 3.5, 0, 0, 0)]))}")
    found = run("gp mep; evidence max=1 pmin=2 pmax=100 tolerance=0.3")
    assert found.probability[1] > 0.99 and found.signals[0]["period"] == pytest.approx(
        4.62, abs=0.02
    )
    assert found.table["fip"][found.table["period"] > 6].min() > 0.9 and "gp.P" in found.priors


def test_a_seed_gives_the_same_evidence_and_a_missed_tolerance_is_said():
    path = saved(dataset(8, 30, span=100))
    commands = f"load {path}; evidence max=1 pmin=5 tolerance=0.001 minutes=0.001"
    one, two = (Session(threads=k).run(commands)[-1] for k in (1, 2))
    assert one.log10_evidence == two.log10_evidence and any(
        "did not reach tolerance" in x for x in one.warnings
    )


@pytest.mark.parametrize(
    "commands", ["evidence pmin=50 pmax=5", "prior *.P=uniform(5,10); evidence pmin=20"]
)
def test_an_empty_range_of_periods_is_refused(run, commands):
    with pytest.raises(PlanetPackError, match="pmin="):
        run(f"load example; {commands}")


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        pytest.param(1, [-211.977, -193.678], marks=pytest.mark.long),
        (2, [-197.110, -167.667]),
        pytest.param(3, [-169.644, -163.352], marks=pytest.mark.long),
    ],
)
def test_the_eprv3_challenge(run, published, number, expected):
    found = run(
        f"load '{published}/eprv3/rvs_000{number}.txt'; gp quasiperiodic; "
        "fix gp.sigma=1.7320508 gp.P=20 gp.tau=50 gp.w=0.5; prior *.P=loguniform(1.25,10000) "
        "*.K=modjeffreys(1,999) *.e=rayleigh(0.2) *.jitter=modjeffreys(1,99) "
        "*.offset=uniform(-1000,1000); evidence max=1"
    )
    assert found.log10_evidence == pytest.approx(expected, abs=0.05)
