from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.simulation import synthetic as simulation
from tests import twins
from tests.making import dataset, saved

MODEL = "load example; planet add P=71.3; planet add P=19.3; fit"


def rows(path):
    return [line for line in Path(path).read_text().splitlines() if line[0] != "#"]


def test_gaussian_draws_have_the_fitted_covariance(two_planets, run, session):
    run("rednoise shared; fix red.sigma=3 red.tau=40; fit")
    fit = session.fit
    draws = simulation.synthetic_velocities(
        fit, simulation.synthetic_errors(fit, "gaussian", 0, range(8000))
    )
    assert np.abs(np.cov(draws.T) - twins.covariance(fit.data, fit.model)).max() < 1.2
    assert np.abs(draws.mean(0) - twins.curve(fit.data, fit.model)).max() < 0.2
    with pytest.raises(PlanetPackError, match="correlations"):
        run("montecarlo fit method=bootstrap")


def test_the_bootstrap_shuffles_within_datasets(two_planets, run, session):
    fit, table = session.fit, run("simulate method=bootstrap").table
    shuffled = fit.noise.whiten(table["rv"] - fit.data.values + fit.residuals)
    for part in map(fit.data.part, fit.data.names):
        assert np.sort(shuffled[part]) == pytest.approx(
            np.sort(fit.noise.whiten(fit.residuals)[part])
        )
    assert "means little" in run("montecarlo fit method=bootstrap trials=5").warnings[0]


def test_a_simulated_table_loads_and_refits_to_its_trial(two_planets, run):
    trial = run("montecarlo fit trials=3").table[2]
    run("simulate trial=3 out=third.dat; unload north south; load third.dat")
    assert run("fit").parameters["b.K"]["value"] == pytest.approx(trial["b.K"], abs=1e-3)


def test_the_fit_statistic_is_nearly_chi_squared(run):
    found = run(
        f"load {saved(dataset(0, 400, planets=[(31, 20, 0.3, 0, 0)]))}; planet add P=31; fit; "
        "montecarlo fit trials=3000"
    )
    assert all(abs(x["simulated"] - x["asymptotic"]) < 3.5 * x["error"] for x in found.distribution)
    jitter = found.parameters["a.jitter2"]
    assert jitter["spread"] == pytest.approx(jitter["error"], rel=0.06)
    assert abs(jitter["bias"]) < 4 * jitter["bias_error"]


def test_compare_agrees_with_chi_squared_where_that_holds(two_planets, run):
    found = run("keep flat; trend 1; fit; keep sloped; montecarlo compare flat sloped trials=400")
    assert abs(found.p_value - run("compare flat sloped").p_value) < 3.3 * found.p_error


def test_compare_searches_again_for_an_extra_planet_or_a_timescale(two_planets, run):
    run(
        "fix c.e=0; fit; keep two; rednoise shared; fit; keep red; restore two; "
        "planet remove c; keep one"
    )
    assert np.median(run("montecarlo compare one two trials=20 pmin=5").table["statistic"]) > 4
    assert run("montecarlo compare two red trials=20").table["statistic"].min() > -1e-3


def test_the_worst_case_is_the_worst_of_its_points(two_planets, run):
    found = run("montecarlo periodogram pmin=30 method=worstcase points=3 trials=20")
    table = found.table
    exceeding = [
        (table["statistic"][table["point"] == k] >= found.observed).sum() for k in (1, 2, 3)
    ]
    assert found.trials == 60 and found.p_value == (1 + max(exceeding)) / 21
    Path("points.csv").write_text("c.K,b.e\n2,0.7\n6,0.8\n")
    table = run("montecarlo fit method=worstcase nominal=points.csv trials=50").table
    assert [table["c.K"][table["point"] == k].mean() for k in (1, 2)] == pytest.approx(
        [2, 6], abs=0.3
    )


@pytest.mark.parametrize("path", ["t.dat", "t.csv"])
def test_threads_and_resuming_change_no_row(path):
    Session(threads=1).run(f"{MODEL}; montecarlo fit trials=900 out={path}")
    whole, text = rows(path), Path(path).read_text()
    Path(path).write_text(text[: len(text) // 3])
    session = Session(threads=2)
    assert (
        session.run(f"{MODEL}; montecarlo fit trials=900 out={path} resume=yes")[-1].table.size
        == 900
    )
    assert rows(path) == whole
    for change in ("seed 1", "fix c.e=0", "drop north to=2458900"):
        with pytest.raises(PlanetPackError, match="other data, settings or seed"):
            session.run(f"{change}; montecarlo fit trials=999 out={path} resume=yes")
        session.run("undo")
    assert rows(path) == whole


def test_failed_trials_are_counted(run):
    found = run(
        f"load {saved(dataset(1, 12))}; planet add P=33 K=1 lambda=0; fit; "
        "montecarlo fit trials=300"
    )
    assert (
        0
        < found.failed
        == np.isnan(found.table["statistic"]).sum()
        == (found.table["converged"] == 0).sum()
    )
    assert any("did not converge; they are left out" in warning for warning in found.warnings)
