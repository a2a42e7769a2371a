"""Forks, upgrades, odd folders, and failures that must change nothing."""

import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.jit import cache
from tests.conftest import ROOT
from tests.making import dataset, saved


def script(text, **options):
    Path("user.py").write_text(text)
    return subprocess.run(
        [sys.executable, "user.py"], capture_output=True, text=True, timeout=200, **options
    )


def test_a_pool_can_fork_after_a_periodogram():
    done = script("""
import multiprocessing
from planetpack_py import Session
def best(_):
    return Session(threads=2).run("load example; periodogram pmin=20")[-1].peaks[0]["power"]
first = best(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(best, range(2)) == [first, first])
""")
    assert done.stdout == "True\n", done.stderr


def test_a_local_cluster_needs_no_main_guard():
    done = script("""
from planetpack_py import Session
session = Session(cluster="local", threads=1)
print(session.run("load example; montecarlo fit trials=5")[-1].trials)
session.close()
""")
    assert done.stdout == "5\n", done.stderr


def test_numpys_error_state_reaches_the_threads():
    with np.errstate(divide="raise", over="ignore"):
        (state,) = Workers(2).map("", lambda shared, item, workers: np.geterr(), None, [0], 1)
    assert (state["divide"], state["over"]) == ("raise", "ignore")


def test_an_upgrade_during_a_run_stores_nothing_under_either_name(tmp_path):
    shutil.copytree(ROOT / "planetpack_py", "planetpack_py")
    use = "from planetpack_py.kernels.noise import white\n{}\nprint(white.shared_part(5.0, 1.0)[1])"
    upgrade = (
        "from pathlib import Path; p = Path(white.__file__); "
        "p.write_text(p.read_text().replace('value, 1.0', 'value, 22.0'))"
    )
    environment = {**os.environ, "PLANETPACK_CACHE": str(tmp_path / "cache")}
    assert script(use.format(upgrade), env=environment).stdout == "1.0\n"
    assert not list(tmp_path.glob("cache/*/*"))
    assert script(use.format(""), env=environment).stdout == "22.0\n"
    (stored,) = tmp_path.glob("cache/*/*")
    assert stored.stat().st_mode & 0o777 == Path("user.py").stat().st_mode & 0o777


def test_only_kernels_unused_for_long_are_pruned(tmp_path):
    for name, days in (("a" * 16, 40), ("b" * 16, 3), ("mine", 40)):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"white.shared_part-{'0' * 16}").touch()
        os.utime(tmp_path / name, (0, time.time() - 86400 * days))
    cache._prune(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"b" * 16, "mine"}


def test_nothing_relies_on_a_long_double():
    sources = (ROOT / "planetpack_py").rglob("*.py")
    assert not [x for x in sources if re.search("longdouble|float128|float96", x.read_text())]


def test_a_folder_whose_name_is_not_utf_8(run, monkeypatch):
    os.mkdir(b"caf\xe9")
    monkeypatch.chdir(os.fsdecode(b"caf\xe9"))
    assert run(f"load {saved(dataset(0))}; save s.yaml; reset; open s.yaml; gls out=g.dat").peaks
    with pytest.raises(PlanetPackError, match="loaded data file"):
        run("gls out=a.dat")


def test_a_failed_command_changes_nothing(two_planets, run, session):
    run("periodogram pmin=50")
    before = session.state, list(session.history), session.fit, session.peaks, dict(session.figures)
    Path("half.pp").write_text("trend 1\nfit\ngls\nundo\nundo\nundo\nnonsense\n")
    for command in ("source half.pp", "gls out=/dev/full", "trend 1; undo; fit out=/dev/full"):
        with pytest.raises(PlanetPackError):
            run(command)
        assert (
            session.state,
            session.history,
            session.fit,
            session.peaks,
            session.figures,
        ) == before


@pytest.mark.parametrize("back", ["open s.yaml", "restore two", "undo; undo"])
def test_a_fit_is_still_a_fit_when_it_comes_back(two_planets, run, session, back):
    run(f"keep two; save s.yaml; trend 1; fit; {back}")
    assert session.current_fit().loglik == two_planets.loglik
    run("set b.K=30; save s.yaml; open s.yaml")
    assert session.current_fit() is None


@pytest.mark.parametrize("threads", [1, 2])
def test_tasks_together_keep_their_order_and_end_at_a_failure(threads):
    workers = Workers(threads)
    assert workers.together([lambda _, k=k: k * k for k in range(9)]) == [k * k for k in range(9)]
    assert workers.together([]) == []
    begun, ended = threading.Event(), threading.Event()

    def endless(own):
        begun.set()
        try:
            while True:
                own.pulse()
                time.sleep(0.001)
        finally:
            ended.set()

    def interrupt(label, done):
        if begun.is_set():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Workers(threads, interrupt).together([endless, endless])
    assert ended.wait(60) and workers.together([lambda _: 1, lambda _: 2]) == [1, 2]
    ran = []
    later = [lambda _: ran.append(time.sleep(0.01)) for _ in range(200)]
    with pytest.raises(ZeroDivisionError):
        workers.together([lambda _: 1, lambda _: 1 / 0, lambda _: {}[0], *later])
    assert len(ran) < len(later)
