"""What the benchmarks share: timing, memory, the stars, and the form of a result."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from planetpack_py import Session

ROOT = Path(__file__).parents[2]
PUBLISHED = Path(os.environ.get("PLANETPACK_RV", ROOT.parent / "shared" / "rv"))
PROGRAM = str(Path(sys.executable).with_name("planetpack"))
GJ581 = "planet add P=5.37; planet add P=12.9; planet add P=66.8; planet add P=3.15; fit"
Job = tuple[str | None, str]  # commands that set up, and those that are timed
JOBS: dict[str, tuple[Job, ...]] = {}
BENCHMARKS: dict[str, Callable[[], None]] = {}


def benchmark(*jobs: Job) -> Callable[[Callable[[], None]], Callable[[], None]]:
    """Register a benchmark, with the commands that stand for it beside an earlier commit."""

    def register(function: Callable[[], None]) -> Callable[[], None]:
        BENCHMARKS[function.__name__], JOBS[function.__name__] = function, jobs
        return function

    return register


def describe_machine() -> str:
    from llvmlite import binding

    return (
        f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, Numba {numba.__version__}"
    )


def loading(pattern: str) -> str:
    return f"load '{PUBLISHED}/stars/{pattern}*'"


def fitted(pattern: str, commands: str = "fit") -> str:
    return f"{loading(pattern)}; {commands}"


def star(pattern: str, commands: str = "fit", threads: int | None = None) -> Session:
    session = Session(threads=threads)
    session.run(f"{loading(pattern)}; {commands}")
    return session


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median time after one run to warm up, and the last result."""
    result, times = work(), []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def in_process(commands: str, *flags: str, **environment: str) -> tuple[dict[str, Any], float]:
    """The last command's JSON, and the program's peak memory in MB."""
    # The kernel's own high-water mark: what a parent sees of its child starts at the parent's size.
    script = (
        "import sys; from planetpack_py.shell.main import main; main(sys.argv[1:]); "
        "print([x.split()[1] for x in open('/proc/self/status') if 'VmHWM' in x][0])"
    )
    words = [sys.executable, "-c", script, "--json", "--quiet", *flags, "-c", commands]
    done = subprocess.run(
        words, capture_output=True, text=True, env={**os.environ, **environment}, check=True
    )
    *_, last, memory = done.stdout.splitlines()
    return json.loads(last), int(memory) / 1024


def seconds(value: float) -> str:
    if value < 1e-3:
        return f"{value * 1e6:.3g} us"
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:,.{2 if value < 100 else 0}f} s"


def report(ours: float, peer: str, theirs: float, target: float | None, accuracy: str = "") -> None:
    verdict = (
        ""
        if target is None
        else f" (target {target:,g}x: {'met' if theirs / ours >= target else 'MISSED'})"
    )
    print(
        f"  {seconds(ours)} against {seconds(theirs)} for {peer}: {theirs / ours:,.1f}x{verdict}",
        flush=True,
    )
    if accuracy:
        print(f"    {accuracy}")
