"""Gaussian processes on simulated active stars, on one core."""

import contextlib
import io
import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import benchmark, in_process, report, seconds, timed
from scipy.linalg import cho_factor, cho_solve

from planetpack_py import Session
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import Likelihood, maximise
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma

_SIZES = (200, 2000)
_START = "set gp.sigma=3 gp.P=21 gp.tau=50 gp.w=0.5"
_LOADINGS = "gp.slope=5 fwhm.sigma=8 fwhm.slope=0 star.jitter=1 fwhm.jitter=1"
_PLANET = "planet add P=4.62 K=2 e=0.05 omega=0 lambda=0"


def write_star(folder: str, count: int) -> Path:
    """Six years of seasons. The process is a sum of sinusoids drawn from the kernel's spectrum."""
    random = np.random.default_rng(count)
    span = 600.0 if count <= 200 else 2200.0
    time = np.sort(random.uniform(0, span, 2 * count))
    time = np.sort(random.choice(time[time % 365 < 240], count, False))
    harmonic = random.poisson(0.35, 400) - random.poisson(0.35, 400)
    frequency, level, slope = 2 * np.pi * harmonic / 21.7 + random.normal(size=400) / 60, 0.0, 0.0
    for omega, phase in zip(frequency, random.uniform(0, 2 * np.pi, 400), strict=True):
        level = level + np.cos(omega * time + phase) / 200**0.5
        slope = slope - omega * np.sin(omega * time + phase) / 200**0.5
    velocity = 4 * level + 10 * slope + 2.5 * np.cos(2 * np.pi * time / 4.62)
    noise = random.normal(size=(2, count)) * [[1.3], [2.5]]
    columns = time, velocity + noise[0], np.ones(count), 12 * level + noise[1], np.full(count, 2.0)
    np.savetxt(
        path := Path(folder, "star.dat"),
        np.column_stack(columns),
        header="time rv err fwhm fwhm_err",
    )
    return path


def _session(count: int, commands: str) -> Session:
    session = Session(threads=1)
    with tempfile.TemporaryDirectory() as folder:
        session.run(f"load {write_star(folder, count)}; epoch 0; {commands}")
    return session


def _each_call(evaluate: Callable[[float], float]) -> tuple[float, float]:
    """The kernel changes from call to call, as in a fit or a sampler."""
    nudges = itertools.cycle((1e-3, 0.0))
    took, values = timed(lambda: [evaluate(next(nudges)) for _ in range(40)], 15)
    return took / 40, values[-1]


def _ours(fit: Fit) -> Callable[[float], float]:
    likelihood = Likelihood(fit.layout, problem=with_gamma(fit.layout.problem, 1.0))
    theta, slot = fit.theta.copy(), fit.layout.parameters["gp.P"].slots[0]

    def evaluate(nudge: float) -> float:
        theta[slot] = fit.theta[slot] + nudge
        return likelihood.value(theta)

    return evaluate


def _shape(fit: Fit) -> list[float]:
    return [fit.model.values[x.name] for x in fit.model.processes[0].kernel_parameters()]


def _spleaf(fit: Fit) -> Callable[[float], float]:
    from spleaf import cov, term

    name, shape, residuals = fit.model.processes[0].kernel_name, _shape(fit), fit.residuals.copy()
    sigma = fit.model.values["gp.sigma"]
    kernel = (
        term.MEPKernel(sigma, *shape) if name == "mep" else term.ESPKernel(sigma, *shape, nharm=2)
    )
    peer = cov.Cov(fit.data.time, err=term.Error(fit.data.error), gp=kernel)

    def evaluate(nudge: float) -> float:
        peer.set_param([shape[0] * np.exp(nudge)], ["gp.P"])
        return peer.loglike(residuals)

    return evaluate


def _celerite2(fit: Fit) -> Callable[[float], float]:
    from celerite2 import GaussianProcess, terms

    (period, q0, dq, f), residuals, variance = _shape(fit), fit.residuals.copy(), fit.data.error**2
    sigma = fit.model.values["gp.sigma"]
    peer = GaussianProcess(terms.SHOTerm(sigma=1.0, rho=1.0, Q=1.0))

    def evaluate(nudge: float) -> float:
        peer.kernel = terms.RotationTerm(
            sigma=sigma, period=period * np.exp(nudge), Q0=q0, dQ=dq, f=f
        )
        peer.compute(fit.data.time, diag=variance, check_sorted=False)
        return peer.log_likelihood(residuals)

    return evaluate


def dense_numpy(fit: Fit) -> Callable[[float], float]:
    (period, tau, w), lag = _shape(fit), fit.data.time - fit.data.time[:, None]
    square, residuals, variance = lag**2, fit.residuals.copy(), fit.model.values["gp.sigma"] ** 2

    def evaluate(nudge: float) -> float:
        wave = np.sin(lag * (np.pi / period / np.exp(nudge)))
        matrix = variance * np.exp(square * (-0.5 / tau**2) - wave * wave * (0.5 / w**2))
        matrix.flat[:: lag.shape[0] + 1] += fit.noise.white_variance
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        misfit = residuals @ cho_solve(factor, residuals, check_finite=False)
        return -misfit / 2 - np.log(np.diag(factor[0]) * np.sqrt(2 * np.pi)).sum()

    return evaluate


@benchmark()
def process_likelihoods() -> None:
    """One likelihood, called from Python, with a new kernel each time."""
    cases = [
        *((x, _START, _spleaf, "spleaf", 2, n) for x in ("esp", "mep") for n in _SIZES),
        *(("rotation", "set gp.sigma=3 gp.P=21", _celerite2, "celerite2", 2, n) for n in _SIZES),
        ("quasiperiodic", _START, dense_numpy, "dense NumPy", 5, 200),
        (
            "quasiperiodic",
            f"{_START}; set gp.tau=500",
            dense_numpy,
            "dense NumPy, with no band",
            5,
            200,
        ),
    ]
    for name, start, peer, label, target, count in cases:
        state = _session(count, f"gp {name}; {start}").state
        fit = Fit(state.data, state.model)
        (ours, one), (theirs, other) = _each_call(_ours(fit)), _each_call(peer(fit))
        report(
            ours,
            label,
            theirs,
            target,
            f"{name}, {count:,} points; they differ by {abs(one - other):.0e}",
        )


def _in_kepmodel(fit: Fit) -> Any:
    from kepmodel import rv
    from spleaf import cov, term

    data, values = fit.data, fit.model.values
    parts = [data.part(name) for name in data.names]
    time, series, error, index = cov.merge_series(
        *([x[part] for part in parts] for x in (data.time, data.values, data.error))
    )
    terms = {
        f"jit{k}": term.InstrumentJitter(index[k], abs(values[f"{name}.jitter2"]) ** 0.5)
        for k, name in enumerate(data.names)
    }
    varied = [f"cov.{name}.sig" for name in terms] + ["cov.gp.P", "cov.gp.rho", "cov.gp.eta"]
    if data.has_indicators:
        loadings = (
            np.array([values[f"{x}.{key}"] for x in ("gp", "fwhm")]) for key in ("sigma", "slope")
        )
        kernel = term.MultiSeriesKernel(term.MEPKernel(1.0, *_shape(fit)), index, *loadings)
        varied += [f"cov.gp.{x}_{k}" for x in ("alpha", "beta") for k in range(2)]
    else:
        kernel, varied = term.MEPKernel(values["gp.sigma"], *_shape(fit)), [*varied, "cov.gp.sig"]
    model = rv.RvModel(time, series, series_index=index, err=term.Error(error), gp=kernel, **terms)
    for k, one in enumerate(data):
        model.add_lin(np.ones(len(one)), one.name, values[f"{one.name}.offset"], series_id=k)
    for orbit in map(fit.model.orbit, fit.model.planets):
        start = [
            orbit.period,
            np.radians(orbit.longitude),
            orbit.amplitude,
            orbit.eccentricity,
            0.0,
        ]
        model.add_keplerian(start, ["P", "la0", "K", "ecosw", "esinw"])
    model.fit_param += varied
    return model


@benchmark()
def process_fit() -> None:
    """A planet and mep with an indicator, from one start; and ours with no start at all."""
    for count in _SIZES:
        session = _session(count, f"{_PLANET}; gp mep indicators=fwhm")
        unaided = session.state
        session.run(f"{_START} {_LOADINGS}")
        started = session.state

        def fit_from(state: Any, session: Session = session) -> float:
            session.state = state
            return session.run("fit")[0].loglik

        def peer(start: Fit = Fit(started.data, started.model)) -> float:  # noqa: B008
            model = _in_kepmodel(start)
            with contextlib.redirect_stdout(io.StringIO()):
                model.fit()
            return model.loglike()

        searching, found = timed(lambda state=unaided: fit_from(state), 3)
        ours, height = timed(lambda state=started: fit_from(state))
        theirs, reached = timed(peer, 3)
        layout = session.fit.layout
        top = maximise(layout, ALONE, with_gamma(layout.problem, 1.0)).loglik
        accuracy = f"{count:,} points; kepmodel ends {top - reached:.0e} below the maximum"
        report(ours, "kepmodel with spleaf", theirs, 10, accuracy)
        print(f"    with no start: {seconds(searching)}, {abs(height - found):.0e} from that top")


@benchmark()
def process_periodogram() -> None:
    """The whole command, with its peaks refitted, beside a scan that only holds the noise."""
    for count in _SIZES:
        session = _session(count, "gp mep; fit")
        ours, (result,) = timed(lambda session=session: session.run("periodogram"), 3)
        grid, model = 2 * np.pi * result.table["frequency"], _in_kepmodel(session.fit)
        theirs, (_, power) = timed(
            lambda grid=grid, model=model: model.periodogram(grid[0], grid[1] - grid[0], grid.size),
            1,
        )
        same = power.argmax() == result.table["power"].argmax()
        report(
            ours,
            "kepmodel",
            theirs,
            5,
            f"{count:,} points, {grid.size:,} frequencies; the same highest: {same}",
        )


@benchmark()
def process_scaling() -> None:
    """100,000 points under mep, with no start."""
    with tempfile.TemporaryDirectory() as folder:
        fit, memory = in_process(f"load {write_star(folder, 100_000)}; gp mep; fit")
    print(
        f"  {seconds(fit['seconds'])} and {memory:.0f} MB (target under 1,000); "
        f"converged: {fit['converged']}"
    )
