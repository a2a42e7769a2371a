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
_STARTED = time.time()


@functools.cache
def build() -> str:
    """The version, and a digest of the source: other code could give other numbers."""
    digest, root = hashlib.sha256(), Path(planetpack_py.__file__).parent
    for source in sorted(root.rglob("*.py")):
        digest.update(source.read_bytes())
        if _STARTED < source.stat().st_mtime <= time.time():
            raise PlanetPackError("planetpack-py was upgraded while it ran; start it again")
    return f"{planetpack_py.__version__}+{digest.hexdigest()[:8]}"


def _refusal(theirs: str, ours: str) -> PlanetPackError:
    return PlanetPackError(
        f"a worker has planetpack-py {theirs}, and this is {ours}; install the same on all"
    )


_unpacked = functools.lru_cache(maxsize=2)(pickle.loads)


def _run(expected: str, packed: bytes, item: bytes) -> bytes:
    """The result or the refusal, pickled. A worker may join at any time, so every job checks."""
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
    """A spawned process imports the user's script, and runs it again unless that has a main guard.
    No job refers to the script, so it is hidden."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@dataclass(eq=False)
class _Task:
    item: bytes
    future: Any = None

    def cancel(self) -> None:
        with contextlib.suppress(Exception):
            self.future.cancel()


class DaskPool:
    def __init__(self, address: str, threads: int) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--cluster", "'dask[distributed]'", "cluster") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._local: Any = None
        self._client: Any = None
        self.size, self._checked, self._heard, self._latest = threads, 0.0, time.monotonic(), 0.0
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
        with contextlib.suppress(PlanetPackError):
            self._heartbeats()
            return True
        return False

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Any]:
        self._packed = pickle.dumps(functools.partial(_run, build(), pickle.dumps((job, shared))))
        self._tasks = []
        # Never zero: a batch queue's workers may arrive after the work does.
        self.size = max(4, self._look_at_workers())
        self._send()

        def submit(item: Any) -> _Task:
            self._tasks.append(task := _Task(pickle.dumps(item)))
            self._start(task)
            return task

        return submit

    def _heartbeats(self) -> dict[str, Any]:
        """Asked of the scheduler alone, since a frozen worker would never answer."""
        try:
            if self._client.status == "running":
                return dict(
                    self._client.sync(self._client.scheduler.identity, callback_timeout=_PATIENCE)[
                        "workers"
                    ]
                )
        except (OSError, TimeoutError, CancelledError, RuntimeError, AttributeError):
            pass
        raise PlanetPackError(
            "the Dask scheduler has gone; start it again, then run again with resume=yes"
        )

    def _look_at_workers(self) -> int:
        """Note which have fallen silent. Returns the threads of the others."""
        workers, self._checked = self._heartbeats(), time.monotonic()
        latest = max((x["last_seen"] for x in workers.values()), default=0)
        # Against the latest heartbeat, since the scheduler's clock may differ from ours.
        self._silent = {
            name
            for name, x in workers.items()
            if x["last_seen"] < latest - _SILENT or x.get("status") == "paused"
        }
        self._answering = [name for name in workers if name not in self._silent]
        if latest != self._latest or not workers:
            self._latest, self._heard = latest, self._checked
        elif self._checked - self._heard > _ALL_SILENT:
            raise PlanetPackError("no worker answers; restart them, then run again with resume=yes")
        return sum(workers[name]["nthreads"] for name in self._answering)

    def _submit(self, *call: Any) -> Any:
        self._bound_to |= {*self._answering} if self._silent else set()
        return self._client.submit(
            *call, pure=False, workers=self._answering if self._silent else None
        )

    def _send(self) -> None:
        # Sent as a task's result, so that the scheduler can make it again if its worker dies.
        self._job = self._submit(pickle.loads, self._packed)

    def _start(self, task: _Task) -> None:
        task.future = self._submit(operator.call, self._job, task.item)

    def _avoid_the_silent(self) -> None:
        before = self._silent
        self._look_at_workers()
        if self._silent - before or self._bound_to - {*self._answering}:
            self._bound_to = set()
            self._send()
            for task in self._tasks:
                task.cancel()
                self._start(task)

    def wait(self, task: _Task, seconds: float) -> Any:
        from distributed import KilledWorker

        if time.monotonic() > self._checked + 1 or self._client.status != "running":
            self._avoid_the_silent()
        try:
            if not task.future.done():
                task.future.exception(timeout=seconds)
            found = pickle.loads(task.future.result(timeout=_PATIENCE))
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
        if isinstance(found, PlanetPackError):
            raise found
        return found

    def close(self) -> None:
        for part in filter(None, (self._client, self._local)):
            with contextlib.suppress(Exception):
                part.close(timeout=_PATIENCE)
