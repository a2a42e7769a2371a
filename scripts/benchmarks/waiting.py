"""What a user sees of a long command: its first progress, its cores, and its answer to Ctrl-C."""

import contextlib
import os
import signal
import time
from pathlib import Path

import pexpect
from commands import GJ876, LARGE, TYPED_IN
from measuring import GJ581, PROGRAM, PUBLISHED, ROOT, benchmark, fitted

_WATCHED = 4.0  # seconds
_PAIR = f"{GJ876}; planet add P=61; planet add P=30; dynamics nbody; fit"
_JOBS = (
    (fitted("HD80606"), "periodogram pmin=0.005"),
    (fitted("HD80606"), "periodogram kepler pmin=0.1"),
    (f"{LARGE}; fit", "periodogram kepler emax=0.5 pmin=30"),
    (fitted("HD80606"), "bayes pmin=0.2"),
    (fitted("alphaCenB"), "periodset pmin=0.1 trials=20000"),
    (fitted("Proxima"), "design extend weights=fitted"),
    (fitted("GJ581", GJ581), "contour d.e=0:0.6:300 d.K=1:4:300"),
    (fitted("GJ581", GJ581), "montecarlo fit trials=1000000"),
    (fitted("GJ581", GJ581), "sample ess=100000"),
    (fitted("GJ581"), "evidence max=4"),
    (fitted("GJ581", GJ581), "inject trials=1000000"),
    (f"{LARGE}; fit; gp mep", "fit"),
    (f"load '{PUBLISHED}/survey/55Cnc.sys'", "search pmin=0.5"),
    (f"{TYPED_IN}; dynamics nbody coplanar=no", "fit"),
    (_PAIR, "interval b.K b.e b.P c.K c.e c.P b.omega c.omega b.lambda c.lambda b.tc c.tc"),
    (_PAIR, "integrate years=1e6 systems=8"),
    ("echo", f"survey '{PUBLISHED}/survey/*.sys' script='{ROOT}/scripts/search.pp'"),
)


def _busy_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _watch(setup: str, command: str) -> str:
    """On a terminal, since a log gets progress only now and then."""
    child = pexpect.spawn(PROGRAM, ["-c", f"{setup}; echo begin; {command}"], timeout=600)
    with contextlib.closing(child):
        child.expect_exact("begin")
        began, busy, shown = time.perf_counter(), _busy_seconds(child.pid), None
        while (left := began + _WATCHED - time.perf_counter()) > 0:
            found = child.expect([r"\[[#-]+\]|note: added", pexpect.TIMEOUT, pexpect.EOF], left)
            if found == 2:
                return f"over in {time.perf_counter() - began:.1f} s"
            if found == 0 and shown is None:
                shown = time.perf_counter() - began
        cores, asked = (_busy_seconds(child.pid) - busy) / _WATCHED, time.perf_counter()
        child.kill(signal.SIGINT)
        child.expect(["interrupted", pexpect.EOF])
        answered = time.perf_counter() - asked
    progress = "NO progress" if shown is None else f"progress after {shown:.1f} s"
    return f"{progress}, {cores:.1f} cores, Ctrl-C in {answered:.2f} s"


@benchmark()
def waiting() -> None:
    """Each long command for four seconds. Progress is due within two, and Ctrl-C within one."""
    for setup, command in _JOBS:
        print(f"  {command[:44]}: {_watch(setup, command)}", flush=True)
