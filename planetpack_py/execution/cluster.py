"""Independent jobs on a Dask cluster. Everything travels with the job, so no disk is shared.

The scheduler sees only bytes and functions of the standard library, so it needs no planetpack-py.
"""

import contextlib
import functools
import hashlib
import logging
import operator
import pickle
import sys
import time
import types
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import planetpack_py
from planetpack_py.errors import PlanetPackError, missing_extra
from planetpack_py.execution.workers import ALONE

_PATIENCE = 5  # seconds to wait for the scheduler, or for a finished result
_SILENT = 10.0  # seconds without a heartbeat, after which a worker's jobs go to the others
_ALL_SILENT = 120.0  # likewise, after which a cluster with no other workers is given up
_STARTED = time.time()  # a source file changed since then is not the code that is running


@functools.cache
def build() -> str:
    """The version, and a digest of the source: other code could give other numbers."""
    digest = hashlib.sha256()
    root = Path(planetpack_py.__file__).parent
    for source in sorted(root.rglob("*.py")):
        digest.update(source.read_bytes())
        if _STARTED < source.stat().st_mtime <= time.time():
            raise PlanetPackError("planetpack-py was upgraded while it ran; start it again")
    return f"{planetpack_py.__version__}+{digest.hexdigest()[:8]}"


def _refusal(theirs: str, ours: str) -> PlanetPackError:
    """The error for a worker whose build differs from ours."""
    return PlanetPackError(
        f"a worker has planetpack-py {theirs}, and this is {ours}; install the same on all"
    )


_unpacked = functools.lru_cache(maxsize=2)(pickle.loads)


def _run(expected: str, packed: bytes, item: bytes) -> bytes:
    """Run one job on a worker, and return its result or its PlanetPackError, pickled.

    A worker may join at any time, so every job checks that its build is the `expected` one.
    """
    try:
        if build() != expected:
            raise _refusal(build(), expected)
        job, shared = _unpacked(packed)
        with np.errstate(all="ignore"):
            return pickle.dumps(job(shared, pickle.loads(item), ALONE))
    except PlanetPackError as error:
        return pickle.dumps(PlanetPackError(str(error)))


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Hide the user's script while processes are spawned.

    A spawned process imports the script, and runs it again unless that has a main guard. No job
    refers to it.
    """
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@dataclass(eq=False)
class _Task:
    """One item of a job, on its way through the cluster."""

    item: bytes  # pickled
    future: Any = None  # Dask's; it is replaced if the task is started again

    def cancel(self) -> None:
        with contextlib.suppress(Exception):
            self.future.cancel()


class DaskPool:
    """The `JobPool` of a Dask cluster, which works around workers that freeze or vanish."""

    def __init__(self, address: str, threads: int) -> None:
        """Connect to the scheduler at an address, or start `threads` workers if that is 'local'."""
        try:
            import distributed
        except ImportError:
            raise missing_extra("--cluster", "'dask[distributed]'", "cluster") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._local: Any = None
        self._client: Any = None
        self.size = threads
        self._last_checked = 0.0  # this and the next are by our own monotonic clock
        self._last_heard = time.monotonic()
        self._latest_heartbeat = 0.0  # by the scheduler's clock
        self._silent: set[str] = set()
        self._answering: list[str] = []
        self._bound_to: set[str] = set()  # the workers that some job may not leave
        self._tasks: list[_Task] = []
        try:
            if address == "local":
                with _without_main():
                    self._local = distributed.LocalCluster(
                        n_workers=threads,
                        threads_per_worker=1,
                        memory_limit=0,  # a worker that paused at its share would never go on
                        host="127.0.0.1",
                        dashboard_address=None,
                        worker_dashboard_address=None,
                        silence_logs=logging.CRITICAL,
                        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    )
            self._client = distributed.Client(
                self._local or address, timeout=_PATIENCE, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError, TimeoutError) as error:
            self.close()
            if address == "local":
                cause = " ".join(str(error).split())[:120]
                raise PlanetPackError(
                    f"a local cluster did not start ({cause}); leave out the cluster"
                ) from None
            raise PlanetPackError(
                f"no Dask scheduler answers at {address}; check the address, or use --cluster local"
            ) from None

    @property
    def alive(self) -> bool:
        """Whether the scheduler still answers."""
        with contextlib.suppress(PlanetPackError):
            self._heartbeats()
            return True
        return False

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Any]:
        """Send a job and its shared data, and return a function that submits one item."""
        self._packed = pickle.dumps(functools.partial(_run, build(), pickle.dumps((job, shared))))
        self._tasks = []
        # Never zero: a batch queue's workers may arrive after the work does.
        self.size = max(4, self._check_workers())
        self._send_job()

        def submit(item: Any) -> _Task:
            task = _Task(pickle.dumps(item))
            self._tasks.append(task)
            self._start(task)
            return task

        return submit

    def _heartbeats(self) -> dict[str, Any]:
        """What the scheduler knows of each worker. A frozen worker itself would never answer."""
        try:
            if self._client.status == "running":
                ask = self._client.scheduler.identity
                return dict(self._client.sync(ask, callback_timeout=_PATIENCE)["workers"])
        except (OSError, TimeoutError, CancelledError, RuntimeError, AttributeError):
            pass
        raise PlanetPackError(
            "the Dask scheduler has gone; start it again, then run again with resume=yes"
        )

    def _check_workers(self) -> int:
        """Note which workers have fallen silent, and return the others' number of threads."""
        workers = self._heartbeats()
        self._last_checked = time.monotonic()
        latest = max((x["last_seen"] for x in workers.values()), default=0)
        # Against the latest heartbeat, since the scheduler's clock may differ from ours.
        self._silent = {
            name
            for name, x in workers.items()
            if x["last_seen"] < latest - _SILENT or x.get("status") == "paused"
        }
        self._answering = [name for name in workers if name not in self._silent]
        if latest != self._latest_heartbeat or not workers:
            self._latest_heartbeat = latest
            self._last_heard = self._last_checked
        elif self._last_checked - self._last_heard > _ALL_SILENT:
            raise PlanetPackError("no worker answers; restart them, then run again with resume=yes")
        return sum(workers[name]["nthreads"] for name in self._answering)

    def _submit(self, *call: Any) -> Any:
        """Submit a call to any worker that answers, and return its future."""
        if not self._silent:
            return self._client.submit(*call, pure=False)
        self._bound_to |= {*self._answering}
        return self._client.submit(*call, pure=False, workers=self._answering)

    def _send_job(self) -> None:
        # Sent as a task's result, so that the scheduler can make it again if its worker dies.
        self._job = self._submit(pickle.loads, self._packed)

    def _start(self, task: _Task) -> None:
        task.future = self._submit(operator.call, self._job, task.item)

    def _avoid_the_silent(self) -> None:
        """Start every task again if a worker has fallen silent, or one that tasks need has gone."""
        before = self._silent
        self._check_workers()
        if self._silent - before or self._bound_to - {*self._answering}:
            self._bound_to = set()
            self._send_job()
            for task in self._tasks:
                task.cancel()
                self._start(task)

    def wait(self, task: _Task, seconds: float) -> Any:
        """Return a task's result, or raise TimeoutError after this many seconds."""
        from distributed import KilledWorker

        if time.monotonic() > self._last_checked + 1 or self._client.status != "running":
            self._avoid_the_silent()
        try:
            if not task.future.done():
                task.future.exception(timeout=seconds)
            result = pickle.loads(task.future.result(timeout=_PATIENCE))
        except TimeoutError:
            raise
        except (ImportError, AttributeError):
            raise _refusal("missing or too old", build()) from None
        except (KilledWorker, CancelledError, OSError):
            self._heartbeats()
            raise PlanetPackError(
                "the cluster lost a job for good; check its workers' logs, "
                "then run again with resume=yes"
            ) from None
        self._tasks.remove(task)
        if isinstance(result, PlanetPackError):
            raise result
        return result

    def close(self) -> None:
        """Disconnect, and stop the cluster if it is a local one."""
        for part in filter(None, (self._client, self._local)):
            with contextlib.suppress(Exception):
                part.close(timeout=_PATIENCE)
