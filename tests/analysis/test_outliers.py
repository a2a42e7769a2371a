"""Points against the fit of all the others."""

import numpy as np
import pytest

from planetpack_py import PlanetPackError
from planetpack_py.analysis.fitting.influence import left_out
from planetpack_py.analysis.inference.outliers import outliers
from planetpack_py.execution.workers import ALONE
from tests import twins
from tests.making import dataset, error, fitted, saved, spotted, value, within_chance, written

PLANET = 9.3, 6.0, 0.0, 0.0, 0.0
START = "epoch 0; planet add P=9.3 K=6 lambda=0"


def spoilt(one, shifts):
    for point, shift in shifts.items():
        one.values[point] += shift
    return one


@pytest.mark.parametrize(
    "noise", ["", "rednoise shared", "gp quasiperiodic", "gp mep indicators=fwhm"]
)
def test_the_prediction_is_that_of_a_linear_fit_without_the_point(run, session, noise):
    run(f"load {written(spotted(0, 50, planets=[PLANET]))}; {START}; {noise}; fit")
    fit = session.fit
    matrix, found = twins.covariance(fit.data, fit.model), left_out(fit)
    for point in range(0, fit.data.count, 9):
        # Leaving a point out is the same as giving it a parameter of its own.
        columns = np.vstack((np.eye(fit.data.count)[point], fit.jacobian))
        covariance = np.linalg.inv(columns @ np.linalg.solve(matrix, columns.T))
        residual = covariance[0] @ columns @ np.linalg.solve(matrix, fit.residuals)
        assert found.residual[point] == pytest.approx(residual, rel=1e-5)
        assert found.z[point] == pytest.approx(residual / covariance[0, 0] ** 0.5, rel=1e-5)


def test_a_bad_point_is_named_kept_and_removed_only_when_asked(run, session):
    one = spoilt(dataset(1, 60, planets=[PLANET]), {20: 40})
    before = run(f"load {saved(one)}; {START}; fit")
    assert any(f"{one.time[20]:.4f}" in x and "drives" in x for x in before.warnings)
    (found,) = run("outliers out=bad.csv").outliers
    assert (found["dataset"], found["time"]) == (
        "a",
        one.time[20],
    ) and session.state.data.count == 60
    assert found["residual"] == pytest.approx(40, abs=5) and found["z"] > 15
    assert run("outliers remove=yes").removed == 1
    after = run("show")
    assert after.n == 59 and after.converged and not after.warnings
    assert error(after, "b.K") < error(before, "b.K") / 2 and not run("outliers").outliers
    assert run("undo; show").n == 60


def test_outliers_do_not_hide_each_other(run):
    points = range(3, 100, 14)
    one = spoilt(dataset(2, 100), dict.fromkeys(points, 20))
    assert {x["time"] for x in run(f"load {saved(one)}; outliers").outliers} == {*one.time[points]}


def test_a_small_instruments_bad_point(run):
    few = spoilt(dataset(4, 4, "few"), {1: -60})
    (found,) = run(
        f"load {saved(dataset(3, 60))} {saved(few)} {saved(dataset(5, 1, 'one'))}; outliers"
    ).outliers
    assert found["time"] == few.time[1]


def test_the_process_finds_what_the_scatter_hides_and_an_indicators_bad_value(run, session):
    one = spoilt(spotted(1, sigma=8), {40: 14})
    one.columns["fwhm"][70] += 30
    assert not run(f"load {written(one)}; outliers").outliers
    found = run("gp quasiperiodic indicators=fwhm; fit; outliers remove=yes").outliers
    assert {(x["dataset"], x["time"]) for x in found} == {
        ("star", one.time[40]),
        ("fwhm", one.time[70]),
    }
    left = session.state.data["star"]
    assert len(left) == 119 and left.time[np.isnan(left.columns["fwhm"])].tolist() == [one.time[70]]
    assert value(run("show"), "gp.P") == pytest.approx(21.7, abs=0.7)


def test_clean_data_show_one_at_the_stated_rate():
    found = [
        outliers(fitted(dataset(k, 30 + k % 50), dataset(k + 999, 5, "few")), 0.1, ALONE).found
        for k in range(500)
    ]
    assert within_chance(sum(map(bool, found)), 500, 0.1)


def test_too_few_points_are_refused(run):
    with pytest.raises(PlanetPackError, match="too few"):
        run(f"load {saved(dataset(0, 4))}; outliers")
