"""Every example in the docs runs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from planetpack_py import Session
from planetpack_py.shell.catalogue import declared_commands
from planetpack_py.shell.manual import reference
from tests.conftest import PROGRAM, ROOT

PAGES = [ROOT / "README.md", ROOT / "manual.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, pages=PAGES):
    return [
        x
        for page in pages
        for x in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    ]


@pytest.fixture(autouse=True)
def _in_a_copy():
    for folder in ("data", "scripts"):
        shutil.copytree(ROOT / folder, folder)


def test_the_reference_is_up_to_date():
    assert (ROOT / "manual.md").read_text(encoding="utf-8").endswith(reference()), (
        "run 'make manual'"
    )


def test_the_tutorial_says_what_happens(session):
    results = session.run("".join(blocks("planetpack", [ROOT / "manual.md"])))
    of = lambda command: [x for x in results if x.command == command]  # noqa: E731
    assert [round(x.peaks[0]["power"]) for x in of("periodogram")[:2]] == [26, 182]
    assert [x.preferred for x in of("compare")] == ["two", "circular"]
    assert of("montecarlo")[0].p_value > 0.05
    assert [round(x["period"], 1) for x in of("periodset")[0].candidates if x["accepted"]] == [
        19.3,
        1.1,
    ]
    assert of("integrate")[1].survived == 1
    planets = of("search")[0].planets
    assert [(round(x["period"], 1), x["verdict"]) for x in planets] == [
        (71.3, "secure"),
        (19.3, "secure"),
    ]
    assert planets[1]["aliases"] and all(x.converged for x in of("sample"))
    assert of("sample")[1].parameters["b.K"]["median"] == pytest.approx(2.5, abs=0.4)


def test_the_pages_on_the_search_and_on_papers_say_what_happens(session):
    found = session.run("".join(blocks("planetpack", [ROOT / "docs" / "search.md"])))[1]
    assert [(round(x["period"], 1), x["verdict"]) for x in found.planets] == [(5.8, "secure")]
    assert found.noise == "rotation" and len(found.outliers) == 1
    *_, table, _ = Session().run("".join(blocks("planetpack", [ROOT / "docs" / "paper.md"])))
    assert table.source == "posterior" and table.table.dtype.names[2:] == ("d", "b")


def test_the_page_on_activity_says_what_happens(session):
    results = session.run("".join(blocks("planetpack", [ROOT / "docs" / "activity.md"])))
    first, _, last = (x.peaks[0] for x in results if x.command == "periodogram")
    assert "also in fwhm" in first["marks"] and last["period"] == pytest.approx(5.8, abs=0.01)
    assert [x.removed for x in results if x.command == "outliers"] == [1]
    assert results[-2].parameters["gp.P"]["value"] == pytest.approx(24, abs=0.7)


def test_the_page_on_posteriors_says_what_happens(session):
    results = session.run("".join(blocks("planetpack", [ROOT / "docs" / "posterior.md"])))
    counted, drawn = (next(x for x in results if x.command == y) for y in ("evidence", "sample"))
    assert counted.probability.index(max(counted.probability)) == 1
    assert [round(x["median"], 1) for x in drawn.modes["c.P"]] == [19.3, 1.1]


def test_the_page_on_astrometry_says_what_happens(session):
    results = session.run("".join(blocks("planetpack", [ROOT / "docs" / "astrometry.md"])))
    tilted, distant = (x for x in results if x.command == "sample")
    masses = [tilted.parameters[x]["median"] for x in ("b.msini", "b.mass")]
    assert masses == pytest.approx([2.3, 7.4], abs=0.1)
    assert "ambiguous" in next(x for x in results if x.command == "fit").warnings[-1]
    assert distant.parameters["b.mass"]["median"] == pytest.approx(9.1, abs=0.1)
    assert [x["median"] for x in distant.modes["b.inc"]] == pytest.approx([36, 141], abs=1)
    assert distant.modes["b.inc"][0]["share"] == pytest.approx(0.93, abs=0.03)
    assert results[-1].acceleration["ln_bayes_factor"] > 100


@pytest.mark.parametrize("name", declared_commands())
def test_each_commands_example(name):
    session = Session()
    session.run(
        "load example; star mass=0.9; planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510; fit; "
        "keep one; trend 1; keep two; restore one"
    )
    assert session.run(declared_commands()[name].example)[-1].command in (name.split()[0], "help")


@pytest.mark.parametrize("block", blocks("console"))
def test_shell_examples(block):
    if "gnuplot" in block and not shutil.which("gnuplot"):
        pytest.skip("gnuplot is not installed")
    environment = {**os.environ, "PATH": f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in block.splitlines():
        assert subprocess.run(
            line.removeprefix("$ "), shell=True, env=environment, capture_output=True, check=True
        ).stdout


def test_python_examples():
    for block in blocks("python"):
        assert float(
            subprocess.check_output([sys.executable, "-c", block]).split()[0]
        ) == pytest.approx(42, abs=2)


def test_the_shipped_scripts(run):
    run("source scripts/demo.pp .")
    assert {"data.png", "summary.png", "periodogram.png"} <= {
        path.name for path in Path().iterdir()
    }
    run("reset; source scripts/fap_check.pp example 71.3 4 .")
    assert Path("h2.dat").exists()


def test_the_data_are_what_their_script_makes():
    subprocess.run([sys.executable, "scripts/make_data.py", "made"], check=True)
    for made in Path("made").rglob("*.*"):
        assert made.read_text() == (ROOT / made.relative_to("made")).read_text()
