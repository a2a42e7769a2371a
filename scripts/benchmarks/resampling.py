"""Bayesian odds and period sets."""

import time

import baselines
import numpy as np
from measuring import benchmark, fitted, in_process, loading, report, star, timed
from threadpoolctl import threadpool_limits

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.inference import randomisation as periodset


@benchmark((fitted("HD4203"), "bayes"))
def bayes() -> None:
    """The converged Keplerian odds of HD 4203, with and without a trend, over the whole prior."""
    session = star("HD4203")
    ours, result = timed(lambda: session.run("bayes")[0])
    data, sample = session.fit.data, np.linspace(0.001, 1, 200)
    points = baselines.centred(data.time, data.values, data.error)
    theirs = (
        timed(lambda: baselines.bayesian_scan(*points, sample), 3)[0] * 8 * data.span / sample.size
    )
    accuracy = (
        f"odds to {max(result.odds_error.values()):.1%}; "
        f"peak memory {in_process(loading('HD4203') + '; bayes')[1]:.0f} MB"
    )
    report(ours, "the paper's scan of both models, sampled", 2 * theirs, 100, accuracy)


@benchmark((fitted("alphaCenB"), "periodset pmin=0.1 pmax=1000 grid=10000"))
def period_set() -> None:
    """Alpha Cen B: 290 candidates, 1,000 trials, 10,000 periods."""
    command, session = "periodset pmin=0.1 pmax=1000 grid=10000", star("alphaCenB")
    ours, result = timed(lambda: session.run(command)[0], 3)
    fit, table = session.fit, result.table
    base = LinearBase(fit.data, Noise.white(fit.data.error**2), fit.jacobian, fit.residuals)
    grid = periodset.Grid(base, np.geomspace(1e-3, 10, 10_000))
    flips = np.vstack([periodset.sign_flips(grid, 0, block, 1000) for block in range(8)])
    tested, counts = periodset.hypotheses(grid, table["frequency"]), []
    with threadpool_limits(session.threads):
        began = time.perf_counter()
        for hypothesis in tested:
            rows = hypothesis.signal + flips * (grid.values - hypothesis.signal)
            counts.append(
                np.count_nonzero(
                    grid.highest(rows) >= periodset.needed_overlap(grid, hypothesis, rows)
                )
            )
        theirs = time.perf_counter() - began
    same = np.count_nonzero(np.isclose((1 + np.array(counts)) / 1001, table["p_value"]))
    memory = in_process(f"{loading('alphaCenB')}; {command}")[1]
    report(
        ours,
        "float32 matrix products",
        theirs,
        3,
        f"{same} of {table.size} p-values identical; peak memory {memory:.0f} MB",
    )
