"""The wheel, in a new environment with the core dependencies alone."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.install
JOB = "load example; periodogram kepler pmin=20; planet add peak=1; fit"


def install(folder):
    source = folder / "source"
    shutil.copytree(
        ROOT / "planetpack_py",
        source / "planetpack_py",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", source], check=True, capture_output=True
    )
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    subprocess.run(
        [folder / "env/bin/pip", "install", "--no-compile", *source.glob("dist/*.whl")],
        check=True,
        capture_output=True,
    )
    shutil.rmtree(source)
    return folder / "env"


def test_the_wheel_without_a_home_on_an_empty_and_a_damaged_cache(tmp_path):
    environment, scratch = install(tmp_path), tmp_path / "scratch"
    scratch.mkdir()
    package = next(environment.glob("lib/*/site-packages/planetpack_py"))
    shipped = set(package.rglob("*"))
    settings = {
        "HOME": "/nonexistent/home",
        "TMPDIR": str(scratch),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PATH": os.environ["PATH"],
    }

    def start(commands, *flags):
        words = [environment / "bin/planetpack", "--json", *flags, "-c", commands]
        return subprocess.Popen(
            words, env=settings, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def finish(process):
        output, notes = process.communicate()
        return json.loads(output.splitlines()[-1]), notes

    first, second = map(finish, [start(JOB), start(JOB)])
    assert first[0]["loglik"] == second[0]["loglik"] == pytest.approx(-275.605, abs=1e-3)
    assert "compiling" in first[1] and "compiling" not in finish(start(JOB))[1]
    assert set(package.rglob("*")) == shipped

    cut, flipped = (
        next(Path(scratch).rglob(name))
        for name in ("problem.new_workspace-*", "screen.screen_row-*")
    )
    cut.write_bytes(cut.read_bytes()[:1000])
    flipped.write_bytes(flipped.read_bytes().replace(b"\xc3", b"\xcc"))
    mended, notes = finish(start(JOB))
    assert mended["loglik"] == first[0]["loglik"] and "compiling" in notes

    assert "pip install '.[plot]'" in finish(start("load example; plot data out=a.png"))[0]["error"]
    assert (
        "pip install '.[cluster]'"
        in finish(start("load example; montecarlo fit", "--cluster", "local"))[0]["error"]
    )
