"""Independent jobs on a Dask cluster. Everything travels with the job, so no disk is shared."""

import contextlib
import functools
import hashlib
import logging
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import planetpack_py
from planetpack_py.errors import PlanetPackError, missing_extra
from planetpack_py.execution.workers import ALONE

_PATIENCE = 5  # seconds to wait for the scheduler


@functools.cache
def build() -> str:
    """The version, and a digest of the source: other code could give other numbers."""
    digest, root = hashlib.sha256(), Path(planetpack_py.__file__).parent
    for source in sorted(root.rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{planetpack_py.__version__}+{digest.hexdigest()[:8]}"


def _refusal(theirs: str, ours: str) -> PlanetPackError:
    return PlanetPackError(
        f"a worker has planetpack-py {theirs}, and this is {ours}; install the same on all"
    )


_unpacked = functools.lru_cache(maxsize=2)(pickle.loads)


def _run(expected: str, packed: bytes, item: Any) -> Any:
    # A worker may join after the first check, so every job checks again.
    if build() != expected:
        raise _refusal(build(), expected)
    job, shared = _unpacked(packed)
    return job(shared, item, ALONE)


class DaskPool:
    def __init__(self, address: str, threads: int) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--cluster", "'dask[distributed]'", "cluster") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._local, self.size = None, threads
        try:
            if address == "local":
                self._local = distributed.LocalCluster(
                    n_workers=threads,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    worker_dashboard_address=None,
                    silence_logs=logging.CRITICAL,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                )
            self._client = distributed.Client(
                self._local or address, timeout=_PATIENCE, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError, TimeoutError):
            raise PlanetPackError(
                f"no Dask scheduler answers at {address}; check the address, or use --cluster local"
            ) from None

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Any]:
        self._require_scheduler()
        # Never zero: a batch queue's workers may arrive after the work does.
        self.size = max(4, sum(self._client.nthreads().values()))
        for theirs in self._client.run(build, on_error="return").values():
            if theirs != build():
                raise _refusal(theirs if isinstance(theirs, str) else "missing or too old", build())
        packed = pickle.dumps((job, shared))
        # Sent as a task's result, so that the scheduler can make it again if its worker dies.
        held = self._client.submit(bytes, packed, pure=False)
        return lambda item: self._client.submit(_run, build(), held, item, pure=False)

    def wait(self, future: Any, seconds: float) -> Any:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        self._require_scheduler()
        try:
            if not future.done():
                future.exception(timeout=seconds)
            return future.result()
        except TimeoutError:
            raise
        except (KilledWorker, CancelledError, OSError):
            raise PlanetPackError(
                "the cluster lost a job for good; check its workers' logs, "
                "then run again with resume=yes"
            ) from None

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise PlanetPackError(
                "the Dask scheduler has gone; start it again, then run again with resume=yes"
            )

    def close(self) -> None:
        for part in filter(None, (self._client, self._local)):
            with contextlib.suppress(Exception):
                part.close()
