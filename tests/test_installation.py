"""The wheel, in new environments: with the core dependencies alone, and with the oldest allowed."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.files.test_formats import SAME

pytestmark = pytest.mark.install
JOB = "load example; periodogram kepler pmin=20; planet add peak=1; fit"


def install(folder, python=sys.executable, *requirements):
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
    subprocess.run([python, "-m", "venv", "--without-pip", folder / "env"], check=True)
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "--python",
            folder / "env/bin/python",
            "install",
            "--no-compile",
            *source.glob("dist/*.whl"),
            *requirements,
        ],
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
    assert mended["loglik"] == pytest.approx(first[0]["loglik"], abs=1e-9) and "compiling" in notes

    assert "pip install '.[plot]'" in finish(start("load example; plot data out=a.png"))[0]["error"]
    assert (
        "pip install '.[cluster]'"
        in finish(start("load example; montecarlo fit", "--cluster", "local"))[0]["error"]
    )


@pytest.fixture
def open_folder():
    """One that another user can enter, unlike pytest's own."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)


def test_the_oldest_dependencies_in_a_read_only_install_with_a_shared_cache(open_folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = [
        *project["dependencies"],
        *(x for name in ("plot", "cluster") for x in project["optional-dependencies"][name]),
    ]
    # Root can write anywhere, so another user runs it, with a Python that they can read.
    python, user = (
        ("/usr/bin/python3", {"user": "nobody"}) if os.geteuid() == 0 else (sys.executable, {})
    )
    environment = install(
        open_folder, python, *(x.partition(",")[0].replace(">=", "==") for x in declared)
    )
    work, shared = open_folder / "work", open_folder / "shared"
    work.mkdir()
    work.chmod(0o777)
    for name in (
        "fits with a reference time",
        "workbook",
        "votable with an origin",
        "cds with a factor",
        "rdb",
    ):
        content = SAME[name]
        (work / f"{name}.in").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )

    def planetpack(commands, *flags, **options):
        settings = {"HOME": str(work), "PLANETPACK_CACHE": str(shared), "PATH": os.environ["PATH"]}
        done = subprocess.run(
            [environment / "bin/planetpack", *flags, "-c", commands],
            env=settings,
            cwd=work,
            capture_output=True,
            text=True,
            umask=0o022,
            **options,
        )
        assert done.returncode == 0, done.stderr
        return done

    fit = "load example; planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510; fit"
    assert "compiling" in planetpack(fit).stderr
    subprocess.run(["chmod", "-R", "a-w", environment, shared], check=True)
    done = planetpack(f"{fit}; plot data out=a.png; save s.yaml; reset; load *.in", **user)
    assert "compiling" not in done.stderr and "ln L~ = -275.605" in done.stdout
    assert done.stdout.count(" 12  2458") == 5 and (work / "a.png").stat().st_size > 10_000
    done = planetpack("open s.yaml; montecarlo fit trials=5", "--cluster", "local", **user)
    assert "5 trials" in done.stdout and list(
        work.glob(".cache/planetpack/*/driver.maximise_each*")
    )
