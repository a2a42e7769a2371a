"""The installed program, in pipes and in a pseudo-terminal."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pexpect
import pytest

from tests.conftest import PROGRAM

MODEL = "load example; planet add P=71.3; fit"


def test_every_source_of_commands_gives_the_same_report(program):
    Path("script.pp").write_text("load $1\nfit\n")
    expected = program("-c", "load example; fit")
    assert expected.returncode == 0 and all(line[0] == "#" for line in expected.stdout.splitlines())
    assert (
        program("script.pp", "example").stdout
        == program(input="load example\nfit").stdout
        == expected.stdout
    )
    assert (
        subprocess.check_output(
            [sys.executable, "-m", "planetpack_py", "script.pp", "example"], text=True
        )
        == expected.stdout
    )


def test_json_has_an_object_for_each_command(program):
    done = program(
        "--json",
        "--keep-going",
        "--seed",
        3,
        "--threads",
        1,
        "-c",
        "load -; nonsense; trend 1; trend 1 dataset=stdin; fit; residuals out=-",
        input="".join(f"{k} {k % 3} 1\n" for k in range(9)),
    )
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert [x["command"] for x in found] == [
        "load",
        "nonsense",
        "trend",
        "trend",
        "fit",
        "residuals",
    ]
    assert (
        all(x["seconds"] >= 0 for x in found)
        and "line 1" in found[1]["error"]
        and done.returncode == 1
    )
    assert found[4]["parameters"]["trend1"]["error"] is None and len(found[5]["table"]["time"]) == 9


def test_exit_statuses(program):
    failed = program("-c", "echo one; fit; echo two")
    assert (failed.returncode, failed.stdout, len(failed.stderr.splitlines())) == (1, "# one\n", 1)
    assert [
        program(*words).returncode
        for words in (["--nonsense"], ["missing.pp"], ["--threads", "0"], ["-c", "exit; fit"])
    ] == [2, 2, 2, 0]


def test_version_and_help_import_nothing_heavy():
    for flag in ("--version", "--help"):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "planetpack_py", flag],
            capture_output=True,
            text=True,
        )
        assert "planetpack" in done.stdout and "numpy" not in done.stderr


def test_the_main_job_imports_neither_scipy_nor_matplotlib(program):
    commands = "load example; periodogram pmin=50; planet add peak=1; fit"
    program("-c", commands)
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "planetpack_py", "-c", commands],
        capture_output=True,
        text=True,
    )
    heavy = r"\| +(scipy\.special|scipy\.linalg|matplotlib|astropy|openpyxl)$|compiling"
    assert done.returncode == 0 and not re.search(heavy, done.stderr, re.MULTILINE)


def test_a_closed_pipe_is_quiet():
    with subprocess.Popen(
        [PROGRAM, "--quiet", "-c", "load example; gls out=-"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 0


def wait_for_rows(path, process, size=5000):
    while not (Path(path).exists() and Path(path).stat().st_size > size):
        assert process.poll() is None
        time.sleep(0.02)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_monte_carlo_resumes_to_the_unbroken_table(program, how):
    commands = MODEL + "; montecarlo fit trials={} out={}"
    with subprocess.Popen(
        [PROGRAM, "-c", commands.format(10**7, "cut.dat")], stdout=subprocess.DEVNULL
    ) as process:
        wait_for_rows("cut.dat", process)
        process.send_signal(how)
        assert process.wait() == (130 if how == signal.SIGINT else -how)
    trials = Path("cut.dat").read_text().count("\n") + 500
    assert program("-c", commands.format(trials, "cut.dat resume=yes")).returncode == 0
    program("--threads", 1, "-c", commands.format(trials, "whole.dat"))
    assert np.array_equal(np.loadtxt("cut.dat"), np.loadtxt("whole.dat"), equal_nan=True)


def test_an_interrupted_integration_keeps_its_rows():
    with subprocess.Popen(
        [PROGRAM, "-c", f"{MODEL}; star mass=1; integrate years=1e7 every=365 out=run.dat"],
        stdout=subprocess.DEVNULL,
    ) as process:
        wait_for_rows("run.dat", process)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert np.loadtxt("run.dat").shape[1] == 8


class Prompt:
    def __init__(self, **environment):
        settings = {**os.environ, "TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1", **environment}
        self.child = pexpect.spawn(
            PROGRAM, env=settings, encoding="utf-8", timeout=200, dimensions=(40, 120)
        )
        self.child.expect("planetpack>")

    def type(self, keys, reply):
        self.child.send(keys)
        self.child.expect(reply)
        seen = self.child.before
        self.child.expect("planetpack>")
        return seen

    def leave(self):
        self.child.sendeof()
        self.child.expect(pexpect.EOF)
        self.child.close()
        return self.child.exitstatus


def test_the_prompt_completes_survives_errors_and_remembers():
    prompt = Prompt()
    prompt.type("load example\r", "median error")
    prompt.type("fitt\r", "did you mean 'fit'")
    prompt.child.send("fix north.of\t")
    prompt.child.expect("fset")
    prompt.type("=1\r", "fixed north.offset = 1")
    prompt.type("periodogram kepler emax=0.3 pmin=100\r", "Keplerian periodogram to")
    prompt.child.send("periodogram kepler emax=0.99 pmin=0.1\r")
    prompt.child.expect(r"\d:\d\d left")
    prompt.type("\x03", "interrupted")
    prompt.type("half a line\x03", "")
    prompt.type("show\r", "north.offset +1 +fixed")
    assert prompt.leave() == 0

    again = Prompt(NO_COLOR="1")
    again.type("recover\r", "south")
    again.child.send("\x12fix no")
    again.child.expect("offset=1")
    again.type("\r\r", "fixed north.offset")
    assert (
        "\x1b[3"
        not in again.type("plot data; fitt\r", "did you mean")
        .replace("\x1b[3D", "")
        .split("RV (m/s)")[1]
    )
    assert again.leave() == 0


def test_work_survives_a_crash_but_saved_work_leaves_no_copy(program):
    prompt = Prompt()
    prompt.type("load example; trend 2\r", "trend of degree 2")
    prompt.child.kill(signal.SIGKILL)
    prompt.child.close()
    assert "trend2" in program("-c", "recover; show").stdout
    other = Prompt()
    other.type("load example\r", "south")
    other.type("save s.yaml\r", "saved s.yaml")
    other.leave()
    assert len(list(Path("state/planetpack").glob("unsaved-*"))) == 1


def test_the_status_line(two_planets, session):
    from planetpack_py.shell.prompt import status_line

    assert (
        status_line(session)
        == "105 points in 2 datasets | b 71.308 d, c 19.297 d | ln L~ -238.129 | unsaved"
    )
    session.run("trend 1; save s.yaml")
    assert status_line(session).endswith("| not fitted")


def test_the_prompt_lives_in_a_folder_whose_name_is_not_utf_8(monkeypatch):
    os.mkdir(b"caf\xe9")
    monkeypatch.chdir(os.fsdecode(b"caf\xe9"))
    Path("a.dat").write_text("1 2 3\n2 3 4\n")
    prompt = Prompt()
    prompt.type("load a.dat\r", "median error")
    prompt.type("save s.yaml\r", "saved s.yaml")
    assert prompt.leave() == 0
