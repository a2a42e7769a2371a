"""Where work runs, and how it reports progress: in slices on this machine, or as jobs anywhere."""

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from planetpack_py.kernels.jit.decorators import available_threads
from planetpack_py.kernels.rounding import TINY

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")

# Ctrl-C waits for a kernel to return, so a call to one should last about this long.
_SLICE_SECONDS = 0.1


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    """Python's own threads run the kernels, which release its lock. Numba's pool would not do:
    with OpenMP behind it, a process that has used it cannot fork."""
    return ThreadPoolExecutor(available_threads(), "planetpack")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


class Pool(Protocol):
    """Runs jobs elsewhere."""

    size: int

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Any]:
        """A function that submits one item and returns its future."""

    def wait(self, future: Any, seconds: float) -> Any:
        """A future's result, or TimeoutError."""


class _Cancelled(BaseException):
    """Ends a job whose result nobody is waiting for."""


def _silent(label: str, done: float) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Workers:
    threads: int = 1
    progress: Callable[[str, float], None] = _silent
    cluster: Callable[[], Pool] | None = None

    def pulse(self) -> None:
        """Show a sign of life, which is also the moment at which a job can be cancelled."""
        self.progress("", 0.0)

    def quiet(self) -> "Workers":
        """The same workers for a part of a larger task, whose progress is shown instead."""
        return Workers(self.threads, lambda label, done: self.pulse(), self.cluster)

    def slices(self, label: str, count: int, first: int = 1) -> Iterator[slice]:
        """Cut range(count) into pieces that each take a fraction of a second to process."""
        start, size = 0, first * self.threads
        while start < count:
            self.progress(label, start / count)
            began = time.perf_counter()
            yield slice(start, min(start + size, count))
            start += size
            growth = min(8.0, _SLICE_SECONDS / max(time.perf_counter() - began, TINY))
            size = max(1, int(size * growth / self.threads)) * self.threads

    def launch(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Run a kernel on every thread. Its last two arguments say which share of how many."""
        shares = range(1, self.threads)
        others = [_helpers().submit(kernel, *arguments, k, self.threads) for k in shares]
        kernel(*arguments, 0, self.threads)
        for other in others:
            other.result()

    def together(
        self, tasks: Sequence[Callable[["Workers"], Output]], label: str = ""
    ) -> list[Output]:
        """Run a few tasks on this machine's threads, in order. A lone one has them all."""
        waiting = deque([*enumerate(tasks), *(None for _ in range(self.threads))])
        done, failed, ended = dict[int, Output](), dict[int, Exception](), threading.Event()

        def check(label: str, share: float) -> None:
            if ended.is_set():
                raise _Cancelled

        def report(inner: str = "", share: float = 0.0) -> None:
            self.progress(label, len(done) / len(tasks))

        def work(workers: Workers) -> None:
            while not failed and (item := waiting.popleft()) is not None:
                workers.pulse()
                try:
                    done[item[0]] = item[1](workers)
                except Exception as error:
                    failed[item[0]] = error

        if len(tasks) == 1:
            return [tasks[0](Workers(self.threads, report))]
        others = [
            _helpers().submit(copy_context().run, work, Workers(1, check))
            for _ in range(min(self.threads, len(tasks)) - 1)
        ]
        try:
            work(Workers(1, report))
            while wait(others, _SLICE_SECONDS).not_done:
                report()
        finally:
            ended.set()
        if failed:
            # All the tasks before it were begun, so this is the one that a single thread meets.
            raise failed[min(failed)]
        for other in others:
            other.result()
        return [done[index] for index in range(len(tasks))]

    def map(
        self,
        label: str,
        job: Callable[[Shared, Item, "Workers"], Output],
        shared: Shared,
        items: Iterable[Item],
        count: int,
    ) -> Iterator[Output]:
        """Run independent jobs, each on one thread, and yield their results in order."""
        pool: Pool = self.cluster() if self.cluster else _Threads(self.threads)
        submit, waiting = pool.open(job, shared), deque[Any]()
        remaining = iter(items)
        try:
            for done in range(count):
                while len(waiting) < min(8 * pool.size, count - done):
                    waiting.append(submit(next(remaining)))
                while True:
                    self.progress(label, done / count)
                    try:
                        result = pool.wait(waiting[0], _SLICE_SECONDS)
                        break
                    except TimeoutError:
                        continue
                waiting.popleft()
                yield result
        finally:
            for future in waiting:
                future.cancel()
            if isinstance(pool, _Threads):
                pool.close()


class _Threads:
    """The local pool. The kernels release the interpreter's lock, so threads fill the cores."""

    def __init__(self, size: int) -> None:
        self.size, self._closed = size, False
        self._executor = ThreadPoolExecutor(size)

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Future[Any]]:
        # A copy of the caller's context brings NumPy's error state, which a new thread lacks.
        workers = Workers(1, self._check)
        return lambda item: self._executor.submit(copy_context().run, job, shared, item, workers)

    def wait(self, future: Future[Any], seconds: float) -> Any:
        return future.result(seconds)

    def close(self) -> None:
        self._closed = True
        self._executor.shutdown(wait=False)

    def _check(self, label: str, done: float) -> None:
        if self._closed:
            raise _Cancelled


ALONE = Workers()
