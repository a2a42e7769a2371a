"""Effective draws a CPU second, and the evidence, on one core."""

import contextlib
import io
import time
from collections.abc import Callable

import numpy as np
from activity import dense_numpy
from measuring import PUBLISHED, benchmark, in_process, report, timed
from scipy.linalg import cho_factor, cho_solve

from planetpack_py import Session
from planetpack_py.analysis.fitting.fit import Fit

_HD_164922 = (
    f"load '{PUBLISHED}/formats/HD164922_radvel.txt'; planet add P=1200; planet add P=75.7; "
    "prior b.P=uniform(1000,1400) c.P=uniform(70,80) *.K=uniform(0,20) *.e=uniform(0,0.99) "
    "*.jitter=uniform(0,20); fit"
)
_K2_131 = (
    f"load '{PUBLISHED}/*/K2-131.txt'; planet add P=0.3693038 tc=2457582.9360; fix b.P b.tc b.e=0; "
    "gp quasiperiodic; prior b.K=uniform(0,30) gp.sigma=uniform(0,100) *.jitter=uniform(0,20) "
    "gp.P=normal(9.64,0.12) gp.tau=normal(9.5,1) gp.w=normal(0.388,0.04); fit"
)
_EPRV3 = (
    f"load '{PUBLISHED}/eprv3/rvs_0001.txt'; gp quasiperiodic; "
    "fix gp.sigma=1.7320508 gp.P=20 gp.tau=50 gp.w=0.5; prior *.P=loguniform(1.25,10000) "
    "*.K=modjeffreys(1,999) *.e=rayleigh(0.2) *.jitter=modjeffreys(1,99) "
    "*.offset=uniform(-1000,1000); fit"
)


def _emcee(
    log_posterior: Callable[[np.ndarray], float], start: np.ndarray, spread: np.ndarray, steps: int
) -> float:
    """CPU seconds for an effective draw of the worst parameter. The first fifth is warm-up."""
    import emcee

    np.random.seed(0)
    walkers = max(2 * start.size + 4, 24)
    sampler, began = emcee.EnsembleSampler(walkers, start.size, log_posterior), time.process_time()
    sampler.run_mcmc(start + 0.3 * spread * np.random.normal(size=(walkers, start.size)), steps)
    took, chain = time.process_time() - began, sampler.get_chain(discard=steps // 5)
    # The integrated time flatters it beside the tails' ESS, by which ours is judged.
    return took * emcee.autocorr.integrated_time(chain, quiet=True).max() / (len(chain) * walkers)


def _ours(session: Session, peer: str, theirs: float, target: float) -> None:
    session.run("sample ess=100")
    for ess in (1000, 10_000):
        costs = []
        for seed in range(5):
            began, found = time.process_time(), session.run(f"seed {seed}; sample ess={ess}")[-1]
            costs.append(
                (time.process_time() - began) / min(x["ess"] for x in found.parameters.values())
            )
        ours = float(np.median(costs))
        rates = f"ess={ess}: {1 / ours:,.0f} against {1 / theirs:.1f} a second; median of 5 seeds"
        report(ours, peer, theirs, target, rates)


def _session(commands: str) -> Session:
    session = Session(threads=1)
    session.run(commands)
    return session


def _radvel_posterior(fit: Fit) -> tuple[Callable[[np.ndarray], float], np.ndarray, np.ndarray]:
    import radvel

    parameters, spread = radvel.Parameters(2, basis="per tc secosw sesinw k"), {}
    for number, planet in enumerate(fit.model.planets, 1):
        orbit, found = fit.model.orbit(planet), fit.estimates
        root, omega = orbit.eccentricity**0.5, np.radians(orbit.omega)
        values = (
            orbit.period,
            found[f"{planet}.tc"].value,
            root * np.cos(omega),
            root * np.sin(omega),
            orbit.amplitude,
        )
        errors = (
            found[f"{planet}.P"].error,
            found[f"{planet}.tc"].error,
            0.05,
            0.05,
            found[f"{planet}.K"].error,
        )
        for name, value, error in zip(
            ("per", "tc", "secosw", "sesinw", "k"), values, errors, strict=True
        ):
            parameters[f"{name}{number}"], spread[f"{name}{number}"] = (
                radvel.Parameter(value),
                error,
            )
    for name in ("dvdt", "curv"):
        parameters[name] = radvel.Parameter(0, vary=False)
    for name in fit.data.names:
        for theirs, ours in (("gamma", "offset"), ("jit", "jitter")):
            own = fit.estimates[f"{name}.{ours}"]
            parameters[f"{theirs}_{name}"], spread[f"{theirs}_{name}"] = (
                radvel.Parameter(own.value),
                own.error,
            )
    model = radvel.RVModel(parameters)
    parts = [
        radvel.likelihood.RVLikelihood(model, x.time, x.values, x.error, suffix=f"_{x.name}")
        for x in fit.data
    ]
    posterior = radvel.posterior.Posterior(radvel.likelihood.CompositeLikelihood(parts))
    posterior.priors += [radvel.prior.EccentricityPrior(2), radvel.prior.PositiveKPrior(2)]
    posterior.priors += [radvel.prior.HardBounds(f"jit_{x}", 0, 20) for x in fit.data.names]
    return (
        posterior.logprob_array,
        posterior.get_vary_params(),
        np.array([spread[x] for x in posterior.name_vary_params()]),
    )


@benchmark()
def sample() -> None:
    """HD 164922's two planets, with the warm-up, beside RadVel's posterior under emcee."""
    session = _session(_HD_164922)
    with contextlib.redirect_stdout(io.StringIO()):
        theirs = _emcee(*_radvel_posterior(session.fit), 5000)
    _ours(session, "RadVel", theirs, 200)
    memory = (in_process(f"{_HD_164922}; sample ess={n}")[1] for n in (1000, 20_000))
    print("  peak memory: {:.0f} MB at ess=1000, {:.0f} MB at 20,000".format(*memory))


@benchmark()
def sample_process() -> None:
    """K2-131 with its process, beside emcee on a dense NumPy likelihood."""
    session = _session(_K2_131)
    fit, data = session.fit, session.fit.data
    names = [
        "b.K",
        "gp.sigma",
        "gp.P",
        "gp.tau",
        "gp.w",
        *(f"{x}.{y}" for y in ("jitter", "offset") for x in data.names),
    ]
    wave, lag = (
        -np.sin(2 * np.pi * (data.time - 2457582.936) / 0.3693038),
        data.time - data.time[:, None],
    )

    def log_posterior(x: np.ndarray) -> float:
        if not (0 < x[0] < 30 and 0 < x[1] < 100 and min(x[5:7]) > 0 and max(x[5:7]) < 20):
            return -np.inf
        matrix = x[1] ** 2 * np.exp(
            -0.5 * ((lag / x[3]) ** 2 + (np.sin(lag * (np.pi / x[2])) / x[4]) ** 2)
        )
        matrix.flat[:: data.count + 1] += data.error**2 + x[5:7][data.index] ** 2
        residuals = data.values - x[0] * wave - x[7:][data.index]
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        prior = (((x[2:5] - (9.64, 9.5, 0.388)) / (0.12, 1, 0.04)) ** 2).sum()
        return (
            -(residuals @ cho_solve(factor, residuals, check_finite=False) + prior) / 2
            - np.log(np.diag(factor[0])).sum()
        )

    start = np.array([fit.estimates[x].value for x in names])
    start[5] += 2  # off its bound
    _ours(
        session,
        "emcee",
        _emcee(log_posterior, start, np.array([1, 5, 0.1, 1, 0.04, 1, 1, 5, 5]), 4000),
        30,
    )


@benchmark()
def evidence() -> None:
    """Up to three planets on the first EPRV3 set, beside ten million dense likelihoods."""
    session = _session(_EPRV3)
    session.run("evidence max=1 pmin=100 minutes=0.001")
    began, (found,) = time.process_time(), session.run("evidence max=3")
    ours, each = time.process_time() - began, dense_numpy(session.fit)
    theirs = 1e5 * timed(lambda: [each(0.0) for _ in range(100)])[0]
    report(ours, "dense NumPy", theirs, 100, f"the largest error is {max(found.log10_error):.3f}")


_HARD = {
    "14 Her": "rich/14Her.txt'; planet add P=1766; planet add P=15000",
    "47 UMa": (
        "rich/47UMa.txt'; planet add P=1077; planet add P=2290; planet add P=15000; rednoise shared"
    ),
    "HD 219134": (
        "rich/HD219134.csv'; planet add P=3.093; planet add P=6.764; planet add P=22.8; "
        "planet add P=46.7; planet add P=2150; gp mep P=42"
    ),
    "GJ 876": (
        "stars/GJ876_keck.vels'; star mass=0.32; planet add P=61; planet add P=30.2; fit; "
        "dynamics nbody; fit; free inc"
    ),
}
_HARD_FITS = {star: f"load '{PUBLISHED}/{commands}; fit" for star, commands in _HARD.items()}
_HARD_MINUTES = {"14 Her": 10, "47 UMa": 2, "HD 219134": 5, "GJ 876": 2}


@benchmark((_HARD_FITS["14 Her"], "sample"))
def hard_posteriors() -> None:
    """Part of an orbit, red noise, five planets under a process, and interacting planets."""
    for star, commands in _HARD_FITS.items():
        session = _session(commands)
        for seed in range(3):
            began = time.process_time()
            found = session.run(f"seed {seed}; sample minutes={_HARD_MINUTES[star]}")[-1]
            took = time.process_time() - began
            outcome = "converged" if found.converged else "NOT converged"
            print(f"  {star}, seed {seed}: {took:.1f} CPU seconds, {outcome}", flush=True)
