"""Where work runs, and how it reports progress: in slices on this machine, or as jobs anywhere."""

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from planetpack_py.kernels.jit.decorators import available_threads
from planetpack_py.kernels.jit.parallel import ParallelKernel, new_queue
from planetpack_py.kernels.rounding import TINY

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")

# Ctrl-C waits for a kernel to return, so a call to one should last about this long.
SLICE_SECONDS = 0.1
_FASTEST_GROWTH = 8.0  # of one slice over the last, whose time may have been a fluke
_JOBS_AHEAD = 8  # submitted for each thread of a pool, so that a slow job does not idle the rest


@functools.cache
def _python_threads() -> ThreadPoolExecutor:
    """The threads for tasks written in Python, and for kernels when Numba's pool is unusable."""
    return ThreadPoolExecutor(available_threads(), "planetpack")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_python_threads.cache_clear)


class JobPool(Protocol):
    """Somewhere to run independent jobs: this machine's threads, or a cluster."""

    size: int  # how many jobs it runs at once

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Any]:
        """Return a function that submits one item and gives its future."""

    def wait(self, future: Any, seconds: float) -> Any:
        """Return a future's result, or raise TimeoutError."""


class _Cancelled(BaseException):
    """Ends a job whose result nobody is waiting for."""


def _silent(label: str, done: float) -> None:
    """Ignore a report of progress."""


@dataclass(frozen=True)
class Workers:
    """The threads and the cluster that an analysis may use, and where it reports progress."""

    threads: int = 1
    # Called with a label and the share that is done. It raises to cancel the work.
    progress: Callable[[str, float], None] = _silent
    cluster: Callable[[], JobPool] | None = None  # connects at its first call
    # Held while a kernel runs, by jobs that take turns with the same threads.
    turn: AbstractContextManager[Any] = field(default_factory=nullcontext, compare=False)

    def pulse(self) -> None:
        """Show a sign of life, which is also the moment at which a job can be cancelled."""
        self.progress("", 0.0)

    def quiet(self) -> "Workers":
        """The same workers for a part of a larger task, whose progress is shown instead."""
        return replace(self, progress=lambda label, done: self.pulse())

    def slices(self, label: str, count: int, first: int = 1) -> Iterator[slice]:
        """Cut range(count) into pieces that each take the caller about SLICE_SECONDS.

        The first piece has `first` items for each thread. Progress is reported before each.
        """
        start = 0
        size = first * self.threads
        while start < count:
            self.progress(label, start / count)
            began = time.perf_counter()
            yield slice(start, min(start + size, count))
            start += size
            growth = min(_FASTEST_GROWTH, SLICE_SECONDS / max(time.perf_counter() - began, TINY))
            size = max(1, int(size * growth / self.threads)) * self.threads

    def launch(self, kernel: ParallelKernel, count: int, *arguments: Any) -> None:
        """Run a kernel over `count` items, in `prange` on Numba's threads.

        If Numba's pool is busy or not fork-safe, Python's threads each run the serial kernel
        instead. One thread, or one item, needs no pool.
        """
        threads = max(1, min(self.threads, count))
        queue = new_queue(count, threads)
        with self.turn:
            if threads > 1 and kernel.run_parallel(arguments, queue, threads):
                return
            helpers = [
                _python_threads().submit(kernel.run_serial, arguments, queue)
                for _ in range(threads - 1)
            ]
            kernel.run_serial(arguments, queue)
            for helper in helpers:
                helper.result()

    def together(
        self, tasks: Sequence[Callable[["Workers"], Output]], label: str = ""
    ) -> list[Output]:
        """Run a few Python tasks on this machine's threads, and return their results in order.

        Each is given workers of one thread, but a lone task has them all.
        """
        # A None ends a thread.
        waiting = deque([*enumerate(tasks), *(None for _ in range(self.threads))])
        results: dict[int, Output] = {}
        failures: dict[int, Exception] = {}
        ended = threading.Event()

        def cancel_if_ended(label: str, share: float) -> None:
            if ended.is_set():
                raise _Cancelled

        def report(inner: str = "", share: float = 0.0) -> None:
            self.progress(label, len(results) / len(tasks))

        def work(workers: Workers) -> None:
            while not failures:
                entry = waiting.popleft()
                if entry is None:
                    return
                index, task = entry
                workers.pulse()
                try:
                    results[index] = task(workers)
                except Exception as error:
                    failures[index] = error

        if len(tasks) == 1:
            return [tasks[0](Workers(self.threads, report))]
        helpers = [
            _python_threads().submit(copy_context().run, work, Workers(1, cancel_if_ended))
            for _ in range(min(self.threads, len(tasks)) - 1)
        ]
        try:
            work(Workers(1, report))
            while wait(helpers, SLICE_SECONDS).not_done:
                report()
        finally:
            ended.set()
        if failures:
            # All the tasks before it were begun, so this is the one that a single thread meets.
            raise failures[min(failures)]
        for helper in helpers:
            helper.result()
        return [results[index] for index in range(len(tasks))]

    def map(
        self,
        label: str,
        job: Callable[[Shared, Item, "Workers"], Output],
        shared: Shared,
        items: Iterable[Item],
        count: int,
        batched: bool = False,
    ) -> Iterator[Output]:
        """Yield job(shared, item, workers) for each of `count` items, in order.

        The jobs run on the cluster if there is one, and each has one thread. On this machine, jobs
        that are `batched` spend their time in `launch`, so they get every thread. Two then run
        at once and take turns, and one prepares its batch while the other's is running.
        """
        pool: JobPool
        if self.cluster:
            pool = self.cluster()
        elif batched and self.threads > 1:
            pool = _ThreadPool(2, Workers(self.threads, turn=threading.Lock()))
        else:
            pool = _ThreadPool(self.threads, ALONE)
        submit = pool.open(job, shared)
        waiting: deque[Any] = deque()
        remaining = iter(items)
        try:
            for done in range(count):
                while len(waiting) < min(_JOBS_AHEAD * pool.size, count - done):
                    waiting.append(submit(next(remaining)))
                while True:
                    self.progress(label, done / count)
                    try:
                        result = pool.wait(waiting[0], SLICE_SECONDS)
                        break
                    except TimeoutError:
                        continue
                waiting.popleft()
                yield result
        finally:
            for future in waiting:
                future.cancel()
            if isinstance(pool, _ThreadPool):
                pool.close()


class _ThreadPool:
    """This machine's pool. Kernels release the interpreter's lock, so threads fill the cores."""

    def __init__(self, size: int, workers_of_a_job: Workers) -> None:
        self.size = size
        self._workers = replace(workers_of_a_job, progress=self._cancel_if_closed)
        self._closed = False
        self._executor = ThreadPoolExecutor(size)

    def open(self, job: Callable[..., Any], shared: Any) -> Callable[[Any], Future[Any]]:
        def submit(item: Any) -> Future[Any]:
            # A copy of the caller's context brings NumPy's error state, which a new thread lacks.
            return self._executor.submit(copy_context().run, job, shared, item, self._workers)

        return submit

    def wait(self, future: Future[Any], seconds: float) -> Any:
        return future.result(seconds)

    def close(self) -> None:
        """End the running jobs at their next report of progress, without waiting for them."""
        self._closed = True
        self._executor.shutdown(wait=False)

    def _cancel_if_closed(self, label: str, done: float) -> None:
        if self._closed:
            raise _Cancelled


ALONE = Workers()  # one thread, and no report of progress
