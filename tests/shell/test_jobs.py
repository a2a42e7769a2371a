"""Surveys, and independent jobs on a real Dask scheduler with two workers."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from planetpack_py import PlanetPackError, Session
from scripts.simulated_sky import SkyStar
from tests.conftest import PROGRAM, ROOT
from tests.making import dataset, saved
from tests.sky import TILTED, TILTED_RV, positions_text

DASK = str(Path(sys.executable).with_name("dask"))
SURVEY = f"survey stars/* script='{ROOT}/scripts/search.pp'"


@pytest.fixture
def stars():
    Path("stars").mkdir()
    saved(dataset(4, 80, planets=[(17, 10, 0, 0, 0), (45, 8, 0, 0, 0)]), "stars/a two.dat")
    Path("stars/b.dat").write_text("not data")
    saved(dataset(1), "stars/c.dat")
    saved(dataset(2, planets=[(30, 20, 0, 0, 0)]), "d.vels")
    Path("stars/d.sys").write_text("Mass\t0.8\nRV[]\t../d.vels\n")


@pytest.mark.parametrize("path", ["s.dat", "s.csv"])
def test_a_survey_has_a_row_for_each_planet_and_resumes(stars, run, path):
    found = run(f"{SURVEY} out={path}")
    table, whole = found.table, Path(path).read_text()
    assert (found.stars, found.failed) == (4, 1)
    assert (
        table["status"].tolist() == ["ok", "ok", "failed", "ok", "ok"]
        and "no rows" in table["message"][2]
    )
    assert table["P"][[0, 1, 4]] == pytest.approx([17, 45, 30], rel=0.01) and table["msini"][4] > 0
    for lost in (1, 4):
        Path(path).write_text("".join(whole.splitlines(True)[:-lost]) + "torn")
        assert run(f"{SURVEY} out={path} resume=yes").stars == 4
        assert Path(path).read_text() == whole
    with pytest.raises(PlanetPackError, match="data file"):
        run(f"{SURVEY} out=d.vels")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path_factory):
    """The address, and functions that start a scheduler and a worker away from the test's files."""
    from distributed import Client

    folder, port = tmp_path_factory.mktemp("elsewhere"), free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with contextlib.ExitStack() as stack:

        def start(*words, **environment):
            process = subprocess.Popen(
                [DASK, *words, *local],
                cwd=folder,
                env={**os.environ, **environment},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        def scheduler(**environment):
            process = start("scheduler", "--port", str(port), **environment)
            Client(address, timeout=60, set_as_default=False).close()
            return process

        def worker(**environment):
            with Client(address, timeout=60, set_as_default=False) as client:
                count = len(client.nthreads())
                process = start("worker", address, "--nthreads", "1", "--no-nanny", **environment)
                client.wait_for_workers(count + 1, 60)
            return process

        yield address, scheduler, worker


def test_a_cluster_gives_the_local_rows_with_astrometry(cluster):
    address, scheduler, worker = cluster
    scheduler()
    worker()
    heading, *rows = positions_text(SkyStar()).splitlines()
    table = [f"source_id,{heading}", *(f"{k},{row}" for k in (1, 2) for row in rows)]
    Path("many.csv").write_text("\n".join(table))
    Path("each.pp").write_text("load $1; fit")
    commands = (
        f"{TILTED}; {TILTED_RV}; planet add P=640; fit; montecarlo periodogram pmin=30 trials=4; "
        "inject pmin=100 trials=20; survey many.csv script=each.pp"
    )
    remote = Session(cluster=address)
    for ours, theirs in zip(Session().run(commands)[5:], remote.run(commands)[5:], strict=True):
        assert ours.table.tobytes() == theirs.table.tobytes(), ours.command
    remote.close()
    assert theirs.table["status"].tolist() == ["ok", "ok"]


def test_a_cluster_gives_the_local_rows_even_if_a_worker_dies(cluster, stars):
    address, scheduler, worker = cluster
    scheduler()
    doomed, _ = worker(), worker()
    model = "load example; star mass=1; planet add P=71.3; fit"
    commands = (
        f"{model}; montecarlo periodogram pmin=30 trials=6; contour b.e=0.7:0.9:4 b.K=40:45:4; "
        "integrate years=3 systems=3"
    )
    commands += (
        "; inject pmin=9 trials=300; periodset pmin=10; design randomize pmin=10 simulations=3 "
        f"steps=1; {SURVEY}"
    )
    remote = Session(cluster=address)
    for ours, theirs in zip(Session().run(commands)[4:], remote.run(commands)[4:], strict=True):
        assert ours.table.tobytes() == theirs.table.tobytes(), ours.command
    remote.close()

    long = model + "; montecarlo periodogram pmin=5 trials=200 out={}"
    with subprocess.Popen(
        [PROGRAM, "--cluster", address, "-c", long.format("far.dat")], stdout=subprocess.DEVNULL
    ) as process:
        while not Path("far.dat").exists():
            assert process.poll() is None
            time.sleep(0.01)
        doomed.kill()
        assert Path("far.dat").read_text().count("\n") < 200
        assert process.wait() == 0
    Session().run(long.format("near.dat"))
    assert (
        Path("far.dat").read_text().splitlines()[1:]
        == Path("near.dat").read_text().splitlines()[1:]
    )


def test_a_worker_of_another_version_is_refused(cluster, tmp_path):
    address, scheduler, worker = cluster
    scheduler()
    other = shutil.copytree(ROOT / "planetpack_py", tmp_path / "other" / "planetpack_py")
    (other / "__init__.py").write_text(
        (other / "__init__.py").read_text().replace('__version__ = "', '__version__ = "0.')
    )
    worker(PYTHONPATH=str(other.parent))
    with (
        contextlib.closing(Session(cluster=address)) as session,
        pytest.raises(PlanetPackError, match=r"a worker has planetpack-py 0\."),
    ):
        session.run("load example; montecarlo fit trials=5")


def test_an_unreachable_scheduler(program):
    done = program(
        "--cluster", f"tcp://127.0.0.1:{free_port()}", "-c", "load example; montecarlo fit"
    )
    assert (
        done.returncode == 1
        and "no Dask scheduler answers" in done.stderr
        and "Traceback" not in done.stderr
    )


def test_a_local_cluster(program):
    found = [
        json.loads(
            program(
                "--json", *flags, "-c", "load example; montecarlo fit trials=50 out=-"
            ).stdout.splitlines()[-1]
        )["table"]
        for flags in ([], ["--cluster", "local"])
    ]
    assert found[0] == found[1]


@pytest.fixture
def without_the_package(tmp_path):
    """The environment of a process in which planetpack_py cannot be imported."""
    (tmp_path / "shadow").mkdir()
    (tmp_path / "shadow" / "planetpack_py.py").write_text("raise ImportError('not installed')")
    return {"PYTHONPATH": str(tmp_path / "shadow")}


def test_a_restarted_cluster_and_the_package_missing_from_its_parts(cluster, without_the_package):
    (address, scheduler, worker), job = cluster, "montecarlo fit trials=5"
    with contextlib.closing(Session(cluster=address)) as session:
        parts = scheduler(), worker(**without_the_package)
        with pytest.raises(PlanetPackError, match="a worker has planetpack-py missing"):
            session.run(f"load example; {job}")
        for part in parts:
            part.kill()
            part.wait()
        scheduler(**without_the_package), worker()
        assert session.run(job)[0].trials == 5


def test_a_frozen_workers_jobs_go_to_the_others(cluster, monkeypatch):
    monkeypatch.setattr("planetpack_py.execution.cluster._SILENT", 2.0)
    (address, scheduler, worker), job = cluster, "load example; montecarlo fit trials=4000"
    _, frozen, _ = scheduler(), worker(), worker()
    with contextlib.closing(Session(cluster=address)) as session:
        frozen.send_signal(signal.SIGSTOP)
        assert session.run(job)[-1].table.tobytes() == Session().run(job)[-1].table.tobytes()
