import csv
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from planetpack_py import PlanetPackError
from planetpack_py.errors import quoted
from planetpack_py.files.tables import rounded
from tests.conftest import PROGRAM, ROOT
from tests.making import dataset, saved

NAMES = ["=cmd|a, b", '[α_{1}] $\\x & 50% #"~^', "星 é"]


@pytest.fixture
def awkward(run):
    for seed, name in enumerate(NAMES):
        run(
            f"load {saved(dataset(seed, planets=[(30, 9, 0.2, 0, 0)]), f'{seed}.dat')} "
            f"name={quoted(name)}"
        )
    run("star mass=1; trend 2; planet add P=30; fit")


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (111.433972, 0.00123, ("111.4340", "0.0012")),
        (1830.78, 140, ("1830", "140")),
        (0.5, 0.0996, ("0.50", "0.10")),
        (-0.001, 2, ("0.0", "2.0")),
        (3.2e-13, 1e-14, ("3.20e-13", "1.0e-14")),
    ],
)
def test_values_are_shown_to_their_errors(value, error, expected):
    assert rounded(value, error) == expected


def test_tables_keep_every_digit_and_separate_scans(two_planets, run):
    table = run("contour b.e=0.79:0.82:3 b.K=41:44:4 out=grid.dat").table
    lines = Path("grid.dat").read_text().splitlines()
    assert "contour b.e=0.79:0.82:3" in lines[0] and lines[3].split()[1:] == list(table.dtype.names)
    assert [line == "" for line in lines[4:]] == [False, False, False, False, True] * 3
    assert np.loadtxt("grid.dat").tolist() == [list(row) for row in table.tolist()]


def test_names_stay_text_in_csv(awkward, run):
    run("residuals out=r.csv")
    with open("r.csv", encoding="utf-8") as file:
        assert {row["dataset"] for row in csv.DictReader(file)} == {"'" + NAMES[0], *NAMES[1:]}


@needs("pdflatex")
def test_the_latex_table_compiles(awkward, run):
    run("show out=table.tex; show data out=data.tex; show correlations out=matrix.tex")
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\input{data}\input{matrix}\end{document}"
    )
    assert (
        subprocess.run(
            ["pdflatex", "-halt-on-error", "paper.tex"],
            capture_output=True,
            stdin=subprocess.DEVNULL,
        ).returncode
        == 0
    )
    assert r"\pm" in Path("table.tex").read_text()


def gnuplot(*words):
    path = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["gnuplot", *words],
        capture_output=True,
        text=True,
        env={**os.environ, "PATH": path},
        check=True,
    )


@needs("gnuplot")
def test_gnuplot_reads_the_whole_stream(run):
    gnuplot(
        "-e",
        """set table 'seen'; plot '< planetpack -c "load example; periodogram out=-"' using 2:3""",
    )
    assert np.loadtxt("seen", usecols=1) == pytest.approx(
        run("load example; periodogram").table["power"], rel=1e-5
    )


@needs("gnuplot")
def test_names_shift_no_gnuplot_column(awkward, run):
    table = run("residuals out=r.dat").table
    gnuplot("-e", "set table 'seen'; plot 'r.dat' using 1:6")
    assert np.loadtxt("seen", usecols=1) == pytest.approx(table["observed"], rel=1e-5)


@needs("gnuplot")
@pytest.mark.parametrize(
    ("recipe", "command"),
    [
        ("periodogram", "periodogram"),
        ("phase", "phase b"),
        ("contour", "contour b.e=0.77:0.84:9 b.K=39:46:9"),
    ],
)
def test_gnuplot_recipes(two_planets, run, recipe, command):
    run(f"{command} out=table.dat")
    assert not gnuplot(
        "-c", str(ROOT / "scripts" / f"{recipe}.gp"), "table.dat", "picture.svg"
    ).stderr
    assert Path("picture.svg").stat().st_size > 5000


def test_every_picture_is_drawn_both_ways(awkward, run):
    run(
        "periodogram; window; powermap pmin=20; curve; schedule from=400 to=500; interval b.e; "
        "contour b.e=0:0.4:5 b.K=8:10:5"
    )
    run(
        "planet remove b; periodset pmin=10; design extend pmin=10 simulations=2; "
        "bayes pmin=10 limits=yes; planet add peak=1"
    )
    run("rednoise shared; fit; montecarlo fit trials=20; integrate years=1 megno=yes")
    kinds = (
        "summary data residuals phase orbits periodogram window powermap curve schedule interval "
        "contour periodset design montecarlo posterior limits evolution"
    )
    for kind in kinds.split():
        assert len(run(f"plot {kind}").report.splitlines()) > 12
        run(f"plot {kind} out={kind}.svg")
        assert Path(f"{kind}.svg").read_text().rstrip().endswith("</svg>")
    run("plot data out=a.png; plot data out=a.pdf")
    assert Path("a.png").read_bytes()[1:4] == b"PNG" and Path("a.pdf").read_bytes()[:4] == b"%PDF"


@pytest.mark.parametrize("target", ["missing/x.dat", ".", "a.dat", "link.dat"])
def test_a_bad_out_is_caught_before_the_work(run, session, target):
    run(f"load {saved(dataset(0))}")
    os.symlink("a.dat", "link.dat")
    before = Path("a.dat").read_text()
    for command in (f"periodogram out={target}", f"save {target}"):
        with pytest.raises(PlanetPackError, match=re.escape(target)):
            run(command)
    assert not session.peaks and Path("a.dat").read_text() == before


def test_a_full_disk_loses_neither_the_old_file_nor_the_result(run, monkeypatch, tmp_path):
    Path("old.dat").write_text("old")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    failures = [OSError(28, "No space left on device")]

    def fsync(descriptor):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(PlanetPackError, match="no space left") as refusal:
        run("load example; gls out=old.dat")
    assert Path("old.dat").read_text() == "old" and not list(tmp_path.glob(".*"))
    run("write new.dat")
    rescued = re.search(r"safe in (\S+),", str(refusal.value))[1]
    assert np.loadtxt(rescued).tolist() == np.loadtxt("new.dat").tolist()
