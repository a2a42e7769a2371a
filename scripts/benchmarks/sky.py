"""Astrometry beside kepmodel and emcee, and a survey of simulated Gaia stars."""

import contextlib
import io
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import PUBLISHED, ROOT, benchmark, in_process, report
from sampling import _emcee, _ours

from planetpack_py import Session
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.model.observables.acceleration import WEIGHTS
from planetpack_py.model.observables.sky_motion import EAST, NORTH, PARALLAX_FACTOR, YEARS

sys.path.append(str(ROOT / "scripts"))

from simulated_sky import AU_PER_DAY, Companion, SkyStar, gaia_scans, position_table

_FOLDER = PUBLISHED.parent / "astrometry"
_GAIA_4 = f"load '{_FOLDER}/Gaia4_epochs.csv'; star mass=0.644"
_BH3 = (
    f"load '{_FOLDER}/BH3_epochast.dat' bin=no; "
    f"load '{_FOLDER}/BH3_epochrv.dat' columns=2,3,4 unit=km/s; noise fixed"
)
_HD_4747 = (
    f"load '{_FOLDER}/HD4747_RV.dat'; load '{_FOLDER}/hgca_rows.csv' where=hip_id:3850; "
    "planet add P=12000; fit"
)
_SCAN_COLUMNS = (EAST, NORTH, PARALLAX_FACTOR, YEARS)


def _session(commands: str) -> Session:
    session = Session(threads=1)
    session.run(commands)
    return session


def _in_turn(*jobs: Callable[[], Any]) -> list[float]:
    """The median CPU seconds of each job, when they take turns. The first round is warm-up."""
    times = np.empty((8, len(jobs)))
    for index in np.ndindex(times.shape):
        began = time.process_time()
        jobs[index[1]]()
        times[index] = time.process_time() - began
    return np.median(times[1:], axis=0).tolist()


def _positions_in_kepmodel(fit: Fit, jitter: float, angular: bool = True) -> Any:
    from kepmodel.astro import AstroModel
    from spleaf.term import Error

    (positions,) = fit.data.of_kinds("astrometry")
    east, north, factor, years = (positions.columns[x] for x in _SCAN_COLUMNS)
    error = Error(np.hypot(positions.error, jitter))
    model = AstroModel(
        positions.time - fit.model.epoch, positions.values, north, east, angular, err=error
    )
    terms = (east, north, factor, east * years, north * years)
    for name, term in zip(("alpha", "delta", "plx", "mu_alpha", "mu_delta"), terms, strict=True):
        model.add_lin(term, name)
    model.fit_lin()
    return model


@benchmark()
def sky_periodograms() -> None:
    """Gaia-4 at 10,000 frequencies, and its Keplerian periodogram from 5 d, beside kepmodel."""
    session = _session(f"{_GAIA_4}; fit")
    model = _positions_in_kepmodel(session.fit, session.fit.estimates["Gaia4_epochs.jitter"].value)
    circular = f"periodogram pmin=5 oversample={50_050 / session.fit.data.span}"
    grid = 2 * np.pi * session.run(circular)[0].table["frequency"]
    theirs, ours, eccentric = _in_turn(
        lambda: model.periodogram(grid[0], grid[1] - grid[0], grid.size),
        lambda: session.run(circular),
        lambda: session.run("periodogram kepler pmin=5 emax=0.9"),
    )
    powers = model.periodogram(grid[0], grid[1] - grid[0], grid.size)[1]
    own = -np.expm1(-session.run(circular)[0].table["power"] / ((session.fit.data.count - 9) / 2))
    accuracy = f"{grid.size:,} frequencies; the powers differ by {np.abs(own - powers).max():.0e}"
    report(ours, "kepmodel", theirs, 20, accuracy)
    report(eccentric, "kepmodel's sinusoidal one", theirs, 1)


@benchmark()
def sky_fit() -> None:
    """BH3's CCDs and velocities, from a period of 4000 d alone, beside kepmodel."""
    from kepmodel.astrorv import AstroRvModel
    from kepmodel.rv import RvModel
    from spleaf.term import Error

    session = _session(f"{_BH3}; fit; keep bare")
    bare = session.fit
    (velocities,) = bare.data.of_kinds("velocity")
    heights = {}

    def theirs() -> None:
        elapsed = velocities.time - bare.model.epoch
        radial = RvModel(elapsed, velocities.values, err=Error(velocities.error))
        radial.add_lin(np.ones(elapsed.size), "offset")
        model = AstroRvModel(_positions_in_kepmodel(bare, 0.0, angular=False), radial)
        model.fit_lin()
        model.add_keplerian_from_period(4000)
        with contextlib.suppress(Exception), contextlib.redirect_stdout(io.StringIO()):
            model.fit()
        heights["theirs"] = model.loglike()

    def ours() -> None:
        session.run("restore bare; planet add P=4000; fit")
        heights["ours"] = session.fit.plain_loglik

    times = _in_turn(ours, theirs)
    report(
        times[0], "kepmodel", times[1], 10, "ln L: {ours:.4f} and {theirs:.4f}".format(**heights)
    )


def _orbit(elapsed: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """The velocity, and the offsets to the east and north in au. x starts with `_ELEMENTS`."""
    period, amplitude, e, (omega, longitude, inc, node) = *x[:3], np.radians(x[3:7])
    mean = 2 * np.pi * elapsed / period + longitude - omega
    anomaly = mean + 0.85 * e * np.sign(np.sin(mean))
    for _ in range(5):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    cosine, root = np.cos(anomaly), (1 - e * e) ** 0.5
    place = (cosine - e + 1j * root * np.sin(anomaly)) * np.exp(1j * omega)
    axis = amplitude * root / np.sin(inc) / AU_PER_DAY * period / (2 * np.pi)
    offset = axis * (place.real + 1j * np.cos(inc) * place.imag) * np.exp(1j * node)
    return amplitude * (place.real / (1 - e * cosine) + e * np.cos(omega)), offset.imag, offset.real


def _gaussian(residuals: np.ndarray, variance: np.ndarray) -> float:
    return -0.5 * float((residuals**2 / variance + np.log(variance)).sum())


_ELEMENTS = [f"b.{x}" for x in ("P", "K", "e", "omega", "lambda", "inc", "node")]
_MOTION = ["star.parallax", "star.pmra", "star.pmdec"]


def _beside_emcee(session: Session, loglik: Callable[[np.ndarray], float], more: list[str]) -> None:
    def log_posterior(x: np.ndarray) -> float:
        if not (min(x[0], x[1], x[2], x[-1]) > 0 and x[2] < 0.99 and 1 < x[5] < 179):
            return -np.inf
        return loglik(x) + np.log(np.sin(np.radians(x[5])) / (x[0] * x[1]))

    estimates = [session.fit.estimates[x] for x in (*_ELEMENTS, *_MOTION, *more)]
    start, spread = np.array([(x.value, x.error) for x in estimates]).T
    _ours(session, "emcee", _emcee(log_posterior, start, spread / 10, 6000), 100)


@benchmark()
def sky_sample() -> None:
    """Gaia-4's positions, then HD 4747's velocities and row, beside emcee on NumPy likelihoods."""
    session = _session(f"{_GAIA_4}; planet add; fit")
    (positions,) = session.fit.data.datasets
    east, north, factor, years = (positions.columns[x] for x in _SCAN_COLUMNS)
    design = np.array([factor, east * years, north * years, east, north])
    elapsed = positions.time - session.fit.model.epoch

    def of_positions(x: np.ndarray) -> float:
        _, to_east, to_north = _orbit(elapsed, x)
        model = x[7:12] @ design + x[7] * (to_east * east + to_north * north)
        return _gaussian(positions.values - model, positions.error**2 + x[12] ** 2)

    _beside_emcee(session, of_positions, ["star.dra", "star.ddec", "Gaia4_epochs.jitter"])

    session = _session(_HD_4747)
    velocities, row = session.fit.data.datasets
    scans, count = row.samples, len(velocities)
    times = np.append(velocities.time, scans["time"]) - session.fit.model.epoch
    weights = np.array([scans[x] for x in WEIGHTS])
    motion = np.array([row.columns[x] for x in (PARALLAX_FACTOR, EAST, NORTH)])

    def of_row(x: np.ndarray) -> float:
        velocity, to_east, to_north = _orbit(times, x)
        along = to_east[count:] * scans[EAST] + to_north[count:] * scans[NORTH]
        residuals = velocities.values - velocity[:count] - x[10]
        return _gaussian(residuals, velocities.error**2 + x[11] ** 2) + _gaussian(
            row.values - x[7:10] @ motion - x[7] * (weights @ along), row.error**2
        )

    _beside_emcee(session, of_row, ["HD4747_RV.offset", "HD4747_RV.jitter"])


def _simulated_table(first: int, count: int) -> str:
    """A table of many stars, of which each tenth has a giant planet."""
    lines = []
    for number in range(first, first + count):
        random = np.random.default_rng([30, number])
        period, e, inc = random.uniform((200, 0, 20), (1500, 0.6, 160))
        orbit = Companion(period, 200, e, random.uniform(0, 360), 2458000, inc, 100)
        star, scans = SkyStar(companions=(orbit,) * (number % 10 == 0)), gaia_scans(random)
        error = np.full(scans.time.size, 0.04)
        positions = random.normal(star.positions(scans), 0.05)
        heading, *rows = position_table(scans, positions, error).splitlines()
        lines += [f"{number},{x}" for x in rows]
    return "\n".join([f"source_id,{heading}", *lines, ""])


@benchmark()
def sky_survey() -> None:
    """`search` on 1,000 simulated Gaia stars in files of 100, on one core."""
    with tempfile.TemporaryDirectory() as folder:
        for k in range(10):
            Path(folder, f"{k}.csv").write_text(_simulated_table(100 * k, 100))
        for pattern in ("0", "*"):
            began = time.perf_counter()
            found, memory = in_process(
                f"survey '{folder}/{pattern}.csv' script='{ROOT}/scripts/search.pp' "
                f"out='{folder}/table.dat'",
                "--threads=1",
            )
            print(f"  {found['stars']} stars: {time.perf_counter() - began:.0f} s, {memory:.0f} MB")
        text = Path(folder, "table.dat").read_text()
        secure = [line.split()[0] for line in text.splitlines() if " secure " in line]
        true = sum(x.strip('"').endswith("0") for x in secure)
        print(f"    {true} of 100 planets are secure, and {len(secure) - true} false ones")
