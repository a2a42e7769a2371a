"""Batches run in Numba's `prange` loop, or safely beside it, with the same results either way."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from planetpack_py import Session
from planetpack_py.analysis.fitting import local_maximum
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.orbit_sums import OrbitSums
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting import driver
from planetpack_py.kernels.jit import parallel
from planetpack_py.kernels.jit.decorators import available_threads
from planetpack_py.kernels.jit.parallel import ParallelKernel
from planetpack_py.kernels.nbody import batches
from planetpack_py.kernels.periods import keplerian_search, periodogram
from tests.conftest import ROOT

pytestmark = pytest.mark.skipif(available_threads() < 2, reason="it needs two threads")

MODEL = "load example; star mass=0.9; planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510; fit"
NBODY = f"load '{ROOT}/data/resonant.dat'; star mass=0.5; search max=2 pmin=10; dynamics nbody"
# The start of a program that uses the package. `powers` returns the periodogram, and notes in
# `paths` whether each batch ran in the prange loop.
HOST = """
import multiprocessing, os, threading
import numba
from planetpack_py import Session
from planetpack_py.kernels.jit import parallel

paths, run = set(), parallel.ParallelKernel.run_parallel

def noted(*arguments):
    paths.add(taken := run(*arguments))
    return taken

parallel.ParallelKernel.run_parallel = noted

def powers(threads=2):
    paths.clear()
    return Session(threads=threads).run("load example; periodogram pmin=20")[-1].table.tobytes()

def layer():
    try:
        return numba.threading_layer()
    except ValueError:
        return None

def in_a_fork(check):
    child = os.fork()
    if not child:
        os._exit(not check())
    return os.waitpid(child, 0)[1] == 0
"""


def host(text, **environment):
    usual = {name: x for name, x in os.environ.items() if not name.startswith("NUMBA_THREADING")}
    done = subprocess.run(
        [sys.executable, "-c", HOST + text],
        env=usual | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr


@ParallelKernel
def count_visits(visits, scratch_size, items):
    scratch = np.zeros(scratch_size)
    for index in items:
        visits[index] += 1 + scratch[0]


@pytest.fixture
def in_prange(monkeypatch):
    """The kernels that have run in the prange loop. Any that is refused fails the test."""
    if not parallel.parallel_loop():
        pytest.skip("this process has been given OpenMP")
    kernels, run = set(), ParallelKernel.run_parallel

    def noted(kernel, *arguments):
        assert run(kernel, *arguments)
        kernels.add(kernel)
        return True

    monkeypatch.setattr(ParallelKernel, "run_parallel", noted)
    return kernels


def test_a_kernel_runs_on_two_of_numbas_threads(in_prange):
    @ParallelKernel
    def note_thread(entered, items):
        entered[numba.get_thread_id()] += 1

    entered = np.zeros(available_threads())
    Workers(2).launch(note_thread, 2, entered)
    assert "parallel" in parallel._on_each_thread.targetoptions and entered.sum() == 2
    # TBB may give both to the same thread, since they end at once.
    assert entered.max() == 1 or numba.threading_layer() == "tbb"


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 3, 1000, 100_003])
def test_every_item_is_taken_once(in_prange, threads, count):
    visits = np.zeros(count + 1000)
    Workers(threads).launch(count_visits, count, visits, 1)
    assert (visits[:count] == 1).all() and not visits[count:].any()
    assert bool(in_prange) == (threads > 1 and count > 1)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_failure_inside_the_loop_is_not_lost(threads):
    with pytest.raises(MemoryError):
        Workers(threads).launch(count_visits, 10, np.zeros(10), -1)
    assert not parallel._pool_lock.locked()


def test_a_busy_pool_leaves_the_work_to_the_serial_kernel(monkeypatch):
    loops, run = [], ParallelKernel._run
    monkeypatch.setattr(ParallelKernel, "_run", lambda *x: loops.append(x[3]) or run(*x))
    visits = np.zeros(1000)
    with parallel._pool_lock:
        Workers(2).launch(count_visits, visits.size, visits, 1)
    assert (visits == 1).all() and loops == [0, 0]


@pytest.mark.parametrize(
    ("commands", "kernel"),
    [
        ("load example; periodogram kepler emax=0.6 pmin=20", keplerian_search.search_cells),
        (f"{MODEL}; periodogram pmin=5", periodogram.scan_frequencies),
        (f"{MODEL}; rednoise shared; fit", driver.maximise_each),
        (f"{MODEL}; gp mep; fit", driver.likelihood_each),
        (f"{MODEL}; contour b.e=0.7:1.05:12 b.msini=0.3:0.7:15", driver.maximise_each),
        (f"{MODEL}; montecarlo fit trials=900", driver.maximise_each),
        (f"{NBODY}; fit; epoch 2440000; fit", batches.visit_each),
        (f"{NBODY}; fit; integrate years=200 megno=yes systems=9", batches.evolve_each),
    ],
)
def test_commands_run_in_prange_and_give_what_one_thread_does(in_prange, commands, kernel):
    alone = Session(threads=1).run(commands)[-1]
    assert not in_prange
    shared = Session(threads=2).run(commands)[-1]
    assert kernel in in_prange
    assert shared.table.tobytes() == alone.table.tobytes()


def test_node_sums_do_not_depend_on_the_threads(run, session):
    run(f"{MODEL}; rednoise shared; fit")
    sums = OrbitSums(LinearBase.of(session.fit))
    nodes = np.random.default_rng(0).uniform(0, 0.5, (100_001, 3))
    nodes[np.arange(len(nodes)) % 13 > 0, 1] = 0
    assert np.array_equal(sums(nodes, Workers(2)), sums(nodes, Workers(1)))


@pytest.mark.parametrize("in_kernel", [True, False])
def test_a_batch_of_fits_equals_the_fits_one_by_one(two_planets, session, monkeypatch, in_kernel):
    layout, random = session.fit.layout, np.random.default_rng(0)
    starts = layout.theta * (1 + 1e-5 * random.normal(size=(9, layout.theta.size)))
    starts[4] = np.nan
    values = layout.data.values + random.normal(size=(9, layout.data.count))
    before = layout.problem.values.copy()
    if not in_kernel:
        monkeypatch.setattr(local_maximum, "_LONG_FIT", 0.0)
    assert local_maximum.batches_in_kernel(layout) == in_kernel
    batch = local_maximum.maximise_each(layout, Workers(2), starts, values=values)
    assert batch.converged.tolist() == [k != 4 for k in range(9)]
    for k in range(9):
        problem = layout.problem._replace(values=layout.points.pack(values[k]))
        single = local_maximum.maximise(layout, Workers(1), problem, starts[k])
        assert single.loglik == batch.logliks[k]
        assert np.array_equal(single.theta, batch.thetas[k], equal_nan=True)
    assert np.array_equal(layout.problem.values, before)


def test_several_python_threads_can_run_batches_at_once():
    together = threading.Barrier(3)

    def powers(threads):
        session = Session(threads=threads)
        session.run("load example")
        together.wait(60)
        return [session.run("periodogram pmin=2")[-1].table.tobytes() for _ in range(3)]

    with ThreadPoolExecutor(3) as pool:
        assert len({table for tables in pool.map(powers, [1, 2, 2]) for table in tables}) == 1


def test_dask_workers_give_the_rows_of_the_batches():
    commands = (
        f"{MODEL}; montecarlo fit trials=500; contour b.e=0.7:0.9:5 b.K=40:45:6; "
        "integrate years=3 systems=3"
    )
    cluster = Session(threads=2, cluster="local")
    try:
        tables = [[x.table.tobytes() for x in s.run(commands)[-3:]] for s in (Session(), cluster)]
    finally:
        cluster.close()
    assert tables[0] == tables[1]


@pytest.mark.parametrize(
    "command",
    [
        "periodogram kepler emax=0.95 pmin=0.2",
        "contour b.e=0.7:0.9:1000 b.K=40:45:1000",
        "montecarlo fit trials=10000000",
        "integrate years=1e6 systems=4",
    ],
)
def test_ctrl_c_stops_a_batch_and_the_pool_still_works(session, monkeypatch, command):
    session.run(MODEL)
    expected = session.run("periodogram pmin=20")[-1].table.tobytes()
    batches_begun, run = [], ParallelKernel._run

    def interrupting(kernel, arguments, queue, loop, threads):
        batches_begun.append(loop)
        if len(batches_begun) == 3:
            threading.Timer(0.002, os.kill, (os.getpid(), signal.SIGINT)).start()
        run(kernel, arguments, queue, loop, threads)

    monkeypatch.setattr(ParallelKernel, "_run", interrupting)
    with pytest.raises(KeyboardInterrupt):
        session.run(command)
    assert parallel._pool_lock.acquire(timeout=60)
    parallel._pool_lock.release()
    assert session.run("periodogram pmin=20")[-1].table.tobytes() == expected


def test_the_pool_starts_late_and_survives_a_fork():
    host(f"""
Session().run("{MODEL}")
alone = powers(1)
assert layer() is None
assert powers() == alone and paths == {{True}} and layer() in ("tbb", "workqueue")
assert numba.config.THREADING_LAYER_PRIORITY == ["tbb", "omp", "workqueue"]
multiprocessing.set_start_method("spawn")
assert in_a_fork(lambda: powers() == alone and paths == {{True}})

# A fork while another thread is inside the loop.
long = "load example; periodogram kepler emax=0.8 pmin=2"
other = threading.Thread(target=Session(threads=2).run, args=(long,))
other.start()
while other.is_alive() and not parallel._pool_lock.locked():
    other.join(0.001)
other.join(0.05)
assert in_a_fork(lambda: powers() == alone and paths == {{True}})
other.join()
""")


def test_a_hosts_openmp_is_left_alone():
    pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    host("""
numba.config.THREADING_LAYER = "omp"
numba.njit(parallel=True)(lambda x: x + 1)(__import__("numpy").zeros(9))
numba.config.THREADING_LAYER = "default"
alone = powers(1)
assert powers() == alone and paths == {False} and layer() == "omp"
assert in_a_fork(lambda: powers() == alone)
""")


@pytest.mark.parametrize(
    ("environment", "layer"),
    [
        ({"NUMBA_THREADING_LAYER": "omp"}, None),
        ({"NUMBA_THREADING_LAYER_PRIORITY": "omp tbb workqueue"}, None),
        ({"NUMBA_THREADING_LAYER": "workqueue"}, "workqueue"),
    ],
)
def test_a_chosen_layer_is_not_overridden(environment, layer):
    host(
        f"assert powers() == powers(1) and layer() == {layer!r}\n"
        f"assert powers() and paths == {{{bool(layer)}}}",
        **environment,
    )


def test_a_hosts_number_of_threads_is_kept():
    host(
        "numba.set_num_threads(1); powers()\n"
        "assert paths == {True} and numba.get_num_threads() == 1",
        NUMBA_THREADING_LAYER="workqueue",
    )
