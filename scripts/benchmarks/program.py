"""The program as a whole: start-up, size, processors, the cluster and a survey."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import (
    GJ581,
    PROGRAM,
    PUBLISHED,
    ROOT,
    benchmark,
    fitted,
    in_process,
    loading,
    seconds,
    timed,
)


def _wall(*words: str, repeats: int = 9) -> float:
    return timed(lambda: subprocess.run(words, capture_output=True, check=True), repeats)[0]


@benchmark((None, "load example; periodogram; planet add peak=1; fit"))
def start() -> None:
    """Start-up and compiling."""
    numpy, numba = (_wall(sys.executable, "-c", f"import {name}") for name in ("numpy", "numba"))
    print(
        f"  --version {seconds(_wall(PROGRAM, '--version'))}, "
        f"--help {seconds(_wall(PROGRAM, '--help'))}; import numpy {seconds(numpy)}"
    )
    job = _wall(PROGRAM, "-c", "load example; periodogram; planet add peak=1; fit")
    print(
        f"  load, periodogram and fit {seconds(job)}: "
        f"{job / numba:.2f}x import numba (target at most 2.5x)"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, words in (
            ("the demo", [str(ROOT / "scripts" / "demo.pp"), folder]),
            ("then precompile", ["-c", "precompile"]),
        ):
            began = time.perf_counter()
            subprocess.run(
                [PROGRAM, *words],
                capture_output=True,
                check=True,
                env={**os.environ, "PLANETPACK_CACHE": folder},
            )
            print(f"  from an empty cache, {name}: {seconds(time.perf_counter() - began)}")


def many_planets(path: Path, count: int) -> str:
    random = np.random.default_rng(0)
    time, periods = np.sort(random.uniform(0, 3000, count)), np.geomspace(3.1, 700, 10)
    velocity = 5 * np.cos(2 * np.pi * time[:, None] / periods).sum(1) + random.normal(0, 2, count)
    rows = (
        f"{2450000 + t:.5f} {v:.3f} 1.5 i{k % 20}\n"
        for k, (t, v) in enumerate(zip(time, velocity, strict=True))
    )
    path.write_text("".join(rows))
    return f"load {path}; epoch 2450000; " + "; ".join(
        f"planet add P={x:.6g} K=4 lambda=10" for x in periods
    )


@benchmark(("load example; planet add P=71.3; fit", "periodogram pmin=0.05"))
def scaling() -> None:
    """Ten planets and 20 datasets, at ten times the points and ten times the band."""
    with tempfile.TemporaryDirectory() as folder:
        models = {
            count: many_planets(Path(folder, f"{count}.dat"), count) for count in (2000, 20_000)
        }
        for command in ("periodogram", "periodogram kepler emax=0.5", "gls"):
            cases = ((2000, 300), (20_000, 300), (2000, 30))
            found = [
                in_process(f"{models[n]}; fit; {command} period=9; {command} pmin={pmin} pmax=1e5")
                for n, pmin in cases
            ]
            print(
                f"  {command}: base, points x10, band x10: "
                + "; ".join(f"{seconds(x['seconds'])}, {memory:.0f} MB" for x, memory in found)
            )
        found = [in_process(f"{model}; show; fit") for model in models.values()]
        print(
            "  fit: "
            + "; ".join(
                f"{seconds(x['seconds'])}, {memory:.0f} MB, converged {x['converged']}"
                for x, memory in found
            )
        )
        for count in (100_000, 1_000_000):
            many_planets(path := Path(folder, "large.dat"), count)
            result, memory = in_process(f"load {path}")
            print(f"  load {count:,} rows: {seconds(result['seconds'])}, {memory:.0f} MB")


@benchmark((fitted("GJ581", GJ581), "montecarlo fit trials=2000"))
def processors() -> None:
    """The three headline kernels, compiled for this processor and for AVX2."""
    road = (
        "star mass=0.32; search max=2; dynamics nbody; fit; planet add P=1.93788 K=7 lambda=0; "
        "show; show"
    )
    jobs = {
        "Keplerian periodogram": (
            f"{loading('HD80606')}; periodogram kepler pmin=99; periodogram kepler"
        ),
        "2,000 fits": (
            f"{loading('GJ581')}; {GJ581}; montecarlo fit trials=2; montecarlo fit trials=2000"
        ),
        "N-body Jacobian": f"{loading('GJ876')}; {road}",
    }
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    for name, commands in jobs.items():
        native, avx2 = (
            in_process(commands, **environment)[0]["seconds"] for environment in ({}, narrow)
        )
        print(f"  {name}: {seconds(native)}; with AVX2 only {seconds(avx2)}")


@benchmark((fitted("51Peg_elodie"), "montecarlo periodogram trials=20"))
def cluster() -> None:
    """A minute of Monte Carlo periodograms, on local threads and on a local Dask cluster."""
    commands = (
        f"{loading('51Peg_elodie')}; montecarlo periodogram trials=4; "
        "montecarlo periodogram trials="
    )
    trials = int(60 / in_process(f"{commands}40")[0]["seconds"] * 40)
    local, dask = (
        in_process(f"{commands}{trials}", *flags)[0]["seconds"]
        for flags in ((), ("--cluster", "local"))
    )
    print(
        f"  {trials} trials: local {seconds(local)}, Dask {seconds(dask)}: "
        f"{dask / local - 1:+.0%} (target at most +15%)"
    )


@benchmark(("echo", f"survey '{PUBLISHED}/survey/HD10*.sys' script='{ROOT}/scripts/search.pp'"))
def survey() -> None:
    """`search` on every star of the survey."""
    result, memory = in_process(
        f"survey '{PUBLISHED}/survey/*.sys' script='{ROOT}/scripts/search.pp'"
    )
    print(
        f"  {result['stars']} stars in {seconds(result['seconds'])}, {memory:.0f} MB; "
        f"{result['failed']} failed, {result['unconverged']} did not converge"
    )
