import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import hypothesis
import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PLANETPACK_DEBUG"] = "1"  # so that an internal error fails a test
ROOT = Path(__file__).parent.parent
PUBLISHED = Path(os.environ.get("PLANETPACK_RV", ROOT.parent / "shared" / "rv"))
PROGRAM = str(Path(sys.executable).with_name("planetpack"))

hypothesis.settings.register_profile(
    "quick", deadline=None, derandomize=True, database=None, max_examples=60
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _private_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture(autouse=True)
def _ctrl_c_works():
    """A shell starts a background job with Ctrl-C ignored, and REBOUND keeps it for itself."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _no_clock(monkeypatch):
    """Only the estimate of the work ends a run, so that no result depends on the machine's load."""
    monkeypatch.setattr("planetpack_py.execution.budget._UNNOTICED", float("inf"))


@pytest.fixture
def session():
    from planetpack_py import Session

    return Session()


@pytest.fixture
def run(session):
    """Run commands in the test's session, and return the last result."""
    return lambda commands: session.run(commands)[-1]


@pytest.fixture
def published():
    if not PUBLISHED.is_dir():
        pytest.skip("the published velocities are not here; PLANETPACK_RV names their folder")
    return PUBLISHED


@pytest.fixture
def star(published, run):
    """Load published stars by their files' stems."""
    return lambda *stems: run("load " + " ".join(f"'{published}/stars/{x}.*'" for x in stems))


@pytest.fixture
def two_planets(run):
    return run(
        "load example; star mass=0.9; planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510; "
        "planet add P=19.3 K=3.5 tc=2459505; fit"
    )


@pytest.fixture
def resonant(run):
    return run(
        f"load '{ROOT}/data/resonant.dat'; star mass=0.5; search max=2 pmin=10; dynamics nbody; "
        "fit; free inc; fit"
    )


@pytest.fixture
def program():
    def call(*words, **options):
        return subprocess.run(
            [PROGRAM, *map(str, words)], capture_output=True, text=True, timeout=600, **options
        )

    return call
