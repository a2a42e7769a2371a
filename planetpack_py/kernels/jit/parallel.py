"""Batches of independent items on Numba's thread pool, through one `@njit(parallel=True)` loop.

A `ParallelKernel` makes its scratch space, and then loops `for index in items`. The `prange` of
`_on_each_thread` runs it once on each thread, and `items` hands every index to exactly one of
them, in small chunks, as they become free. An item's result must depend on that item alone.

All kernels share the one loop, which reaches them by address. A `prange` written into each would
take seconds to compile, and each would need a serial twin for the times when the pool is unusable.
"""

import contextlib
import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils, config
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model
from numba.np.ufunc import parallel as numba_pool

from planetpack_py.kernels.jit.cache import KernelCache
from planetpack_py.kernels.jit.decorators import Array, as_int, compiler
from planetpack_py.kernels.jit.pointers import address_of, call

Items = Iterable[int]  # the indices that fall to one thread
# The entries of a queue: the first item that no thread has taken, the number of items, how many a
# thread takes at once, and whether a thread has failed.
_NEXT, _COUNT, _CHUNK, _FAILED = range(4)
_CHUNKS_PER_THREAD = 64  # enough for the threads to end together when items or cores are uneven
_NUMBAS_PRIORITY = ["tbb", "omp", "workqueue"]
# GNU OpenMP kills a forked child at its first parallel call, so that layer is never used.
_FORK_SAFE_PRIORITY = ["tbb", "workqueue", "omp"]
_FORK_SAFE_CHOICES = ("tbb", "workqueue", "safe", "forksafe")
# The loop has no array expression, so Numba need not look for any.
_PRANGE_ALONE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
)


@compiler(cached=True, allocates=False, parallel=_PRANGE_ALONE)
def _on_each_thread(task: tuple[int, int], threads: int) -> float:
    """Run a task, given as the addresses of its function and its arguments, on each thread."""
    function, arguments = task
    for thread in prange(threads):
        call(function, arguments, as_int(thread))
    return 0.0


# The workqueue layer aborts the process if two Python threads enter it at once.
_pool_lock = threading.Lock()


def _reset_lock() -> None:
    """Give a forked child a free lock, since the thread that held it was not copied."""
    global _pool_lock
    _pool_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_lock)


def _start_pool() -> None:
    """Start Numba's pool on a fork-safe layer, unless somebody has chosen another."""
    chosen = str(config.THREADING_LAYER).lower()
    priority = config.THREADING_LAYER_PRIORITY
    if chosen == "default" and priority == _NUMBAS_PRIORITY:
        config.THREADING_LAYER_PRIORITY = _FORK_SAFE_PRIORITY
    elif (priority[0] if chosen == "default" else chosen) not in _FORK_SAFE_CHOICES:
        return
    # Numba would make a multiprocessing lock, after which `set_start_method` raises.
    numba_pool._backend_init_process_lock = (
        numba_pool._backend_init_process_lock or numba_pool._nop()
    )
    try:
        # The warning is of an old TBB, and the error of a chosen layer that is not installed.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            numba_pool._launch_threads()
    finally:
        config.THREADING_LAYER_PRIORITY = priority


@functools.cache
def parallel_loop() -> int:
    """The address of the `prange` loop, or 0 if this process has no fork-safe pool for it.

    The first call starts the pool.
    """
    if not numba_pool._is_initialized:
        _start_pool()
    if numba_pool._threading_layer not in ("tbb", "workqueue"):
        return 0
    return address_of(_on_each_thread, (0, 0), 0)


def new_queue(count: int, threads: int) -> Array:
    """The record from which threads take the indices 0 to count - 1."""
    queue = np.zeros(4, np.int64)
    queue[_COUNT] = count
    queue[_CHUNK] = max(1, count // (_CHUNKS_PER_THREAD * threads))
    return queue


class _ItemsType(types.SimpleIteratorType):
    """Numba's type for `Items`: pointers to the shared queue and to this thread's next index."""


_ITEMS = _ItemsType("items", types.int64)


@register_model(_ItemsType)
class _ItemsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        pointer = types.CPointer(types.int64)
        super().__init__(manager, kind, [("queue", pointer), ("cursor", pointer)])


@lower_builtin("iternext", _ItemsType)
@iternext_impl(RefType.UNTRACKED)
def _next_item(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    """Yield the next index of this thread's chunk, after taking a new chunk if that is used up."""
    items = context.make_helper(builder, _ITEMS, values[0])
    untaken = cgutils.gep(builder, items.queue, _NEXT)
    count = builder.load(cgutils.gep(builder, items.queue, _COUNT))
    chunk = builder.load(cgutils.gep(builder, items.queue, _CHUNK))
    with builder.if_then(cgutils.is_null(builder, builder.urem(builder.load(items.cursor), chunk))):
        builder.store(builder.atomic_rmw("add", untaken, chunk, "monotonic"), items.cursor)
    index = builder.load(items.cursor)
    builder.store(builder.add(index, index.type(1)), items.cursor)
    result.set_valid(builder.icmp_signed("<", index, count))
    result.yield_(index)


def _define_task(context: Any, module: Any, body: Any, frame_type: Any) -> Any:
    """Define a function for `pointers.call` that runs a compiled body on one thread.

    Its first argument is the address of a frame: the body's arguments, and a pointer to the queue.
    An exception would vanish inside `prange`, so it is noted in the queue instead.
    """
    kind = context.call_conv.get_function_type(types.float64, (types.int64, types.int64))
    task = ir.Function(module, kind, module.get_unique_name("task"))
    task.linkage = "internal"
    builder = ir.IRBuilder(task.append_basic_block())
    address = context.call_conv.get_arguments(task)[0]
    frame = builder.load(builder.inttoptr(address, frame_type.as_pointer()))
    arguments = cgutils.unpack_tuple(builder, builder.extract_value(frame, 0))
    items = context.make_helper(builder, _ITEMS)
    items.queue = builder.extract_value(frame, 1)
    items.cursor = cgutils.alloca_once_value(builder, address.type(0))
    status, _ = context.call_internal_no_propagate(
        builder, body.fndesc, body.signature, [*arguments, items._getvalue()]
    )
    with builder.if_then(status.is_error):
        builder.store(address.type(1), cgutils.gep(builder, items.queue, _FAILED))
    context.call_conv.return_value(builder, ir.DoubleType()(0.0))
    return task


def _entry_point(function: Callable[..., None]) -> Any:
    """Compile the kernel that Python calls, which runs `function` in the loop or by itself."""
    body = compiler(cached=False, allocates=True, no_cpython_wrapper=True)(function)

    @intrinsic
    def as_task(typing: Any, arguments: Any, queue: Any) -> Any:
        body.compile((*arguments, _ITEMS))
        compiled = body.overloads[(*arguments, _ITEMS)]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([compiled.library])
            queue_data = context.make_array(queue)(context, builder, values[1]).data
            frame = cgutils.make_anonymous_struct(builder, [values[0], queue_data])
            task = _define_task(context, builder.module, compiled, frame.type)
            pointers = task, cgutils.alloca_once_value(builder, frame)
            return cgutils.pack_array(
                builder, [builder.ptrtoint(x, ir.IntType(64)) for x in pointers]
            )

        return types.UniTuple(types.int64, 2)(arguments, queue), generate

    def entry(arguments: tuple[Any, ...], queue: Array, loop: int, threads: int) -> None:
        task = as_task(arguments, queue)
        if loop:
            call(loop, task, threads)
        else:
            call(task[0], task[1], as_int(0))

    entry.__qualname__ = f"{function.__name__}_entry"
    compiled_entry = compiler(cached=False, allocates=True)(entry)
    compiled_entry._cache = KernelCache(function)
    return compiled_entry


class ParallelKernel:
    """Decorates a kernel whose last argument is its `Items`. `Workers.launch` runs it."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._entry = _entry_point(function)

    def run_serial(self, arguments: tuple[Any, ...], queue: Array) -> None:
        """Take items from the queue on this thread, until none is left."""
        self._run(arguments, queue, 0, 1)

    def run_parallel(self, arguments: tuple[Any, ...], queue: Array, threads: int) -> bool:
        """Empty the queue on Numba's threads. Returns False, and does nothing, if the pool is busy
        or is not fork-safe."""
        lock = _pool_lock
        if not lock.acquire(blocking=False):
            return False
        try:
            loop = parallel_loop()
            if not loop:
                return False
            # The public functions take a lock that a fork can leave locked for ever.
            usual = numba_pool._get_num_threads()
            try:
                numba_pool._set_num_threads(min(threads, config.NUMBA_NUM_THREADS))
                self._run(arguments, queue, loop, threads)
            finally:
                numba_pool._set_num_threads(usual)
            return True
        finally:
            lock.release()

    def _run(self, arguments: tuple[Any, ...], queue: Array, loop: int, threads: int) -> None:
        self._entry(arguments, queue, loop, threads)
        if queue[_FAILED]:
            # Kernels raise nothing of their own, so it was an allocation that failed.
            raise MemoryError
