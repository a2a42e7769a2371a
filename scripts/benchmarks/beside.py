"""A benchmark's commands beside an earlier commit, in turns, so that both meet the same machine.

Only the command language is used, since that is all that two commits have in common.
"""

import contextlib
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import JOBS, ROOT, seconds

_WORKER = """
import json, sys
from planetpack_py import PlanetPackError, Session
for line in sys.stdin:
    setup, timed = json.loads(line)
    try:
        session = Session()
        session.run(setup)
        print(sum(result.seconds for result in session.run(timed)), flush=True)
    except PlanetPackError:
        print("nan", flush=True)
"""
_LONG = 40.0  # seconds: such a job runs only once, so give both commits a warm cache first
_SECONDS, _FEWEST, _MOST = 12.0, 3, 60  # for each job, and its repeats


@contextlib.contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", commit, "planetpack_py"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


class Tree:
    """One commit's program, kept running."""

    def __init__(self, root: Path) -> None:
        self._environment = {**os.environ, "PYTHONPATH": str(root)}
        self._worker = subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=self._environment,
        )

    def time(self, setup: str | None, timed: str) -> float:
        """Without a setup, the time is that of the whole process."""
        if setup is None:
            words, began = [sys.executable, "-P", "-m", "planetpack_py"], time.perf_counter()
            subprocess.run([*words, "-c", timed], env=self._environment, capture_output=True)
            return time.perf_counter() - began
        print(json.dumps([setup, timed]), file=self._worker.stdin, flush=True)
        return float(self._worker.stdout.readline())

    def close(self) -> None:
        self._worker.communicate()


def compare(names: list[str], commit: str) -> None:
    with (
        checked_out(commit) as root,
        contextlib.closing(Tree(ROOT)) as ours,
        contextlib.closing(Tree(root)) as theirs,
    ):
        for name in names:
            for setup, timed in JOBS[name]:
                first = ours.time(setup, timed), theirs.time(setup, timed)
                if math.isnan(sum(first)):
                    print(f"{name}: {timed[:60]}: one of the two cannot run this")
                    continue
                began, pairs = time.perf_counter(), []
                if first[1] > _LONG:
                    pairs.append((ours.time(setup, timed), first[1]))
                while first[1] <= _LONG and (
                    len(pairs) < _FEWEST
                    or (len(pairs) < _MOST and time.perf_counter() - began < _SECONDS)
                ):
                    pairs.append((ours.time(setup, timed), theirs.time(setup, timed)))
                now, then = map(min, zip(*pairs, strict=True))
                print(
                    f"{name}: {timed[:60]}: {seconds(now)} against {seconds(then)} at {commit}: "
                    f"{then / now:.3g}x (best of {len(pairs)})",
                    flush=True,
                )
