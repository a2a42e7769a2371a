import numpy as np
import pytest

from planetpack_py import Session
from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.inference import randomisation as periodset
from planetpack_py.execution.workers import ALONE
from planetpack_py.model.data.datasets import Data, Dataset
from tests import twins
from tests.making import dataset, fitted, saved

TRUE = 2**0.5


def example_one(seed, heavy=False, amplitude=1.5, scatter=0.05):
    """Toulis & Bean's Example 1."""
    random = np.random.default_rng(seed)
    time = np.arange(1, 101) + scatter * random.uniform(-1, 1, 100)
    noise = random.standard_t(3, 100) if heavy else random.normal(size=100)
    return Dataset("one", time, amplitude * np.cos(2 * np.pi * time / TRUE) + noise, np.ones(100))


def grid_of(one):
    base = LinearBase(Data((one,)), Noise.white(one.error**2), np.ones((1, len(one))), one.values)
    return periodset.Grid(base, np.linspace(0.1, 2, 950))


@pytest.mark.parametrize("extra", ["echo", "rednoise shared"])
def test_p_values_equal_a_plain_refit_of_every_trial(run, session, extra):
    run(
        f"load {saved(dataset(0, 150, planets=[(9, 0.7, 0, 0, 0), (30, 9, 0, 0, 0)]))}; "
        f"planet add P=30; {extra}; fit"
    )
    fit, frequency = session.fit, np.linspace(0.05, 0.2, 160)
    grid = periodset.Grid(LinearBase.of(fit), frequency)
    root = np.linalg.inv(np.linalg.cholesky(twins.covariance(fit.data, fit.model)))
    angles = 2 * np.pi * np.outer(frequency, fit.data.time)
    spans = [
        np.linalg.qr(root @ np.vstack((fit.jacobian, np.cos(x), np.sin(x))).T)[0] for x in angles
    ]

    def statistic(rows, own):
        power = np.array([((rows @ span[:, -2:]) ** 2).sum(1) for span in spans])
        return (power.max(0) - power[own]) / (
            (rows**2).sum(1) - ((rows @ spans[0][:, :-2]) ** 2).sum(1)
        )

    values, flips, chosen = (
        root @ fit.residuals,
        periodset.sign_flips(grid, 0, 0, 125)[:, :150],
        grid.peaks(0.1),
    )
    expected = []
    for own in chosen:
        best = spans[own] @ (spans[own].T @ values)
        expected.append(
            (
                1
                + (
                    statistic(best + flips * (values - best), own)
                    >= statistic(values[None], own) - 1e-9
                ).sum()
            )
            / 126
        )
    assert len(set(expected)) > 5
    assert periodset.FlipTest(grid, frequency[chosen], None, 125, 0).p_values(
        ALONE
    ) == pytest.approx(expected)


@pytest.mark.parametrize("heavy", [False, True])
def test_the_set_covers_the_true_period_while_the_peak_is_often_an_alias(heavy):
    missed = aliased = 0
    for seed in range(400):
        grid = grid_of(example_one(seed, heavy))
        aliased += abs(1 / grid.frequency[grid.power.argmax()] - TRUE) > 0.05
        missed += (
            periodset.FlipTest(grid, np.array([1 / TRUE]), None, 125, seed).exceedances(
                slice(1), range(1), ALONE
            )[0]
            < 12
        )
    assert aliased > 60
    assert 20 < missed < 40 + 3 * 6


def test_the_exact_test_holds_its_level():
    rejected = 0
    for seed in range(400):
        grid = grid_of(example_one(seed, True))
        angle = 2 * np.pi * grid.base.centre / TRUE
        test = periodset.FlipTest(
            grid, np.array([1 / TRUE]), 1.5 * np.array([[np.cos(angle), -np.sin(angle)]]), 99, seed
        )
        rejected += test.exceedances(slice(1), range(1), ALONE)[0] < 10
    assert 20 < rejected < 40 + 3 * 6


def test_stated_signals_and_their_maximum(run):
    run(f"load {saved(example_one(3, scatter=0.3))}; epoch 0")
    p = lambda options: run(f"periodset pmin=0.5 pmax=10 {options}").candidates[0]["p_value"]  # noqa: E731
    assert p(f"period={TRUE} K=1.5 lambda=0") > 0.05
    assert p("period=3.4142 K=1.5 lambda=0") < 0.01
    assert p("period=3.4142 test=exact") >= p("period=3.4142")


def test_the_permutation_test_has_power_only_where_phases_coincide(run):
    run(f"load {saved(dataset(1, 200, planets=[(13, 5, 0.7, 0, 0)]))}")
    assert run("periodset pmin=5 test=permutation period=13").candidates[0]["accepted"]
    assert not run("periodset pmin=5 test=permutation period=17").candidates[0]["accepted"]
    weak = run("periodset pmin=5 test=permutation period=17 coincidence=1e-5")
    assert "too few times coincide" in weak.warnings[0] and weak.candidates[0]["accepted"]


def test_every_period_and_too_few_trials(run):
    found = run(
        f"load {saved(example_one(0))}; periodset all=yes grid=300 pmin=1.1 pmax=2 trials=50"
    )
    assert len(found.candidates) == 300 and any("too few" in warning for warning in found.warnings)


def test_designs_identify_the_period_or_say_that_none_does():
    session = Session()
    options = f"pmin=0.5 pmax=10 period={TRUE} trials=250 simulations=10"
    scattered = session.run(
        f"load {saved(example_one(0))}; design randomize {options} max=0.5 steps=5"
    )[-1]
    assert 0 < scattered.needed <= 0.5
    assert scattered.table["identified"][0] < 0.5 and scattered.table["identified"][-1] == 1
    # More observations at the same time of night cannot tell a period from its daily alias.
    extended = session.run(f"design extend {options} max=20 steps=2")[-1]
    assert extended.needed is None and "no design in range" in extended.verdict
    sparse = session.run(
        f"reset; load {saved(dataset(1, 12, span=60, planets=[(9, 4, 0, 0, 0)], jitter=0))}; "
        "design extend period=9 pmin=3 trials=250 simulations=10 max=150 steps=5"
    )[-1]
    assert 0 < sparse.needed <= 150


def test_neighbours_on_one_peak_are_one_period(run):
    run(f"load {saved(dataset(2, 80, planets=[(19, 10, 0, 0, 0)]))}")
    found = run("periodset pmin=17 pmax=21 all=yes oversample=100")
    assert sum(x["accepted"] for x in found.candidates) > 1 and "is identified" in found.verdict


@pytest.mark.parametrize(("count", "harmonics"), [(30, 1), (62, 1), (70, 3), (400, 1)])
def test_the_bounds_skip_no_period_that_counts(count, harmonics):
    one = dataset(count, count, planets=[(11, 16 / count**0.5, 0.3, 0, 0)])
    grid = periodset.Grid(LinearBase.of(fitted(one)), np.geomspace(0.005, 2, 1500), harmonics)
    frequency, flips = grid.frequency[grid.peaks(0.2)[:40]], periodset.sign_flips(grid, 0, 0, 125)
    expected = []
    for x in periodset.hypotheses(grid, frequency):
        rows = x.shrinkage * x.signal + flips * (grid.values - x.signal)
        expected.append((grid.highest(rows) >= periodset.needed_overlap(grid, x, rows)).sum())
    found = periodset.FlipTest(grid, frequency, None, 125, 0).exceedances(
        slice(None), range(1), ALONE
    )
    assert found[1:].tolist() == expected[1:] and sum(expected[1:]) > 0 and found[0] == 125
