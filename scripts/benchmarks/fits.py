"""Fits, contours and Monte Carlo fits, on GJ 581's four planets."""

import contextlib
import io
import time

import numpy as np
import peers
from measuring import GJ581, benchmark, fitted, in_process, loading, report, seconds, star, timed

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import maximise
from planetpack_py.analysis.simulation import synthetic as simulation
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model


def _refit(commands: str, target: float) -> None:
    """Both start from the same points, drawn from the fit's own errors."""
    fit = star("GJ581", commands).fit
    starts = [simulation.drawn_model(fit, 0, k) for k in range(40)]
    starts = [
        Fit(fit.data, x)
        for x in starts
        if x.values["GJ581_harps.jitter2"] > 0.01 and x.values.get("red.sigma", 1) > 0.1
    ][:20]
    ours, fits = timed(lambda: [best_fit(fit.data, start.model) for start in starts])
    times, heights = [], []
    for start in starts:
        model, began = peers.in_kepmodel(start), time.perf_counter()
        heights.append(peers.refit(model).loglike())
        times.append(time.perf_counter() - began)
    # kepmodel maximises the plain likelihood, whose top we find with gamma = 1.
    top = maximise(fit.layout, ALONE, with_gamma(fit.layout.problem, 1.0)).loglik
    short = np.median([fit.loglik - x.loglik for x in fits]), np.median(top - np.array(heights))
    report(
        ours / len(starts),
        "kepmodel",
        float(np.mean(times)),
        target,
        "median distance below the maximum: {:.0e} and {:.0e}".format(*short),
    )


@benchmark((fitted("GJ581", f"{GJ581}; set b.K=12 c.e=0.1 d.K=3"), "fit"))
def refit() -> None:
    """Refit, with the packing and the final evaluation."""
    _refit(GJ581, 10)


@benchmark(
    (fitted("GJ581", f"{GJ581}; rednoise shared"), "fit"),
    *(
        (fitted("GJ581", f"{GJ581}; rednoise shared; fit"), x)
        for x in ("periodogram pmin=5", "periodogram kepler pmin=20 emax=0.7", "bayes pmin=5")
    ),
)
def red_noise() -> None:
    """Refit with shared red noise, and the likelihood's growth with the points."""
    _refit(f"{GJ581}; rednoise shared; fit", 5)
    times, random = [], np.random.default_rng(0)
    for count in (5000, 50_000):
        data = Data(
            (
                Dataset(
                    "a",
                    np.sort(random.uniform(0, count, count)),
                    random.normal(size=count),
                    np.ones(count),
                ),
            )
        )
        layout = Fit(
            data, structure.with_red_noise(data, structure.for_data(data, Model()), ["shared"])
        ).layout
        times.append(timed(lambda layout=layout: maximise(layout, ALONE, budget=1), 41)[0])
    print(
        f"  likelihood and gradient: {seconds(times[0])} at 5,000 points; "
        f"{times[1] / times[0]:.1f}x that at 50,000 (target at most 12x)"
    )


@benchmark((fitted("GJ581", GJ581), "contour d.ecosw=-0.1:0.6:50 d.esinw=-0.5:0.2:50"))
def contour() -> None:
    """A 50 x 50 contour in (d.ecosw, d.esinw)."""
    session = star("GJ581", GJ581)
    ours, result = timed(lambda: session.run("contour d.ecosw=-0.1:0.6:50 d.esinw=-0.5:0.2:50")[0])
    model = peers.in_kepmodel(session.fit)
    held = ["kep.d.ecosw", "kep.d.esinw"]
    model.fit_param = [name for name in model.fit_param if name not in held]

    def row() -> None:
        for value in np.linspace(-0.5, 0.2, 50):
            model.set_param([0.3, value], held)
            peers.refit(model)

    report(
        ours,
        "kepmodel from each neighbour, sampled",
        timed(row, 1)[0] * 50,
        20,
        f"{result.failed} nodes failed",
    )


@benchmark((fitted("GJ581", GJ581), "montecarlo fit trials=10000"))
def montecarlo() -> None:
    """10,000 Monte Carlo fits, with the summary."""
    two, one = (star("GJ581", GJ581, threads) for threads in (2, 1))
    ours, result = timed(lambda: two.run("montecarlo fit trials=10000")[0], 3)
    velocities = simulation.synthetic_velocities(
        two.fit, simulation.synthetic_errors(two.fit, "gaussian", 0, range(40))
    )

    def loop() -> None:
        for velocity in velocities:
            with contextlib.suppress(Exception), contextlib.redirect_stdout(io.StringIO()):
                peers.refit(peers.in_kepmodel(two.fit, velocity))

    report(
        ours,
        "a kepmodel loop, sampled",
        timed(loop, 1)[0] * 250,
        20,
        f"{result.failed} trials failed",
    )
    report(ours, "one thread", timed(lambda: one.run("montecarlo fit trials=10000"), 3)[0], 1.7)
    commands = f"{loading('GJ581')}; {GJ581}; montecarlo fit out=/dev/null trials="
    print(
        "  peak memory: {:.0f} MB at 1,000 trials, {:.0f} MB at 100,000".format(
            *(in_process(f"{commands}{n}")[1] for n in (1000, 100_000))
        )
    )
