"""Figures, tables and reports for a paper, and planets' names."""

import csv
import pickle
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planetpack_py import PlanetPackError, Session
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.errors import quoted
from planetpack_py.execution.workers import ALONE
from planetpack_py.figures.phase import phase_panel
from planetpack_py.figures.velocities import time_panel
from planetpack_py.files.rich_text import Math, Rich, measured
from planetpack_py.files.tables import rounded
from tests.making import dataset, error, saved, value, written

NASTY = "<script>$a_1$ & {b}|%\\"
HAS_BOOKTABS = shutil.which("kpsewhich") and not subprocess.call(
    ["kpsewhich", "booktabs.sty"], stdout=subprocess.DEVNULL
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts, self.listings = [], [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)
        if self.tags[-1:] == ["pre"] and data.strip():
            self.listings.append(data)


@pytest.fixture
def awkward(run):
    one = dataset(1, 60, planets=[(30, 9, 0.4, 0, 0), (4.1, 3, 0, 0, 0)], jitter=0)
    one = replace(one, error=1.5 * one.error)
    run(f"load {written(one)} name={quoted(NASTY)}; star mass=0.8 mass_error=0.04 radius=0.8")
    return run("planet add P=30; planet add P=4.1 name=inner; fit")


def cells(result):
    return {row["parameter"]: list(row)[2:] for row in result.table}


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((12.3456, 0.123, 0.125), "12.35 +- 0.12"),
        ((12.3456, 0.12, 0.5), "12.35 +0.50 -0.12"),
        ((0.362, 74, 18), "0 +18 -74"),
        ((4.18, 19, 19), "4 +- 19"),
        ((2459510.25, 1.5, 1.5), "2459510.2 +- 1.5"),
        ((-3.2e-13, 1e-14, 1e-14), "-3.20x10^-13 +- 1.0x10^-14"),
    ],
)
def test_a_value_is_rounded_to_its_smaller_error(numbers, text):
    assert measured(*numbers).plain(True) == text


@given(st.text(max_size=20))
def test_any_text_stays_text(text):
    from matplotlib.cbook import is_math_text

    rich = Rich(text, Math("x^2"))
    assert rich.html().count("<") == rich.markdown().count("<") == 2
    assert len(re.findall(r"(?<!\\)\$", rich.mathtext())) == 2 and is_math_text(rich.mathtext())
    assert "|" not in re.sub(r"\\.", "", rich.markdown())


def test_the_table_of_a_fit(awkward, run):
    shown = run("show paper")
    found = cells(shown)
    assert shown.table.dtype.names[2:] == ("inner", "b") and shown.source == "fit"
    assert found["Semi-amplitude, K (m s^−1)"][1] == " ± ".join(
        rounded(value(awkward, "b.K"), error(awkward, "b.K"))
    )
    assert (
        found["Eccentricity, e"][0].startswith("<")
        and found["Argument of periastron, ω (deg)"][0] == "…"
    )
    assert float(found["Minimum mass, m sin i (M_⊕)"][0].split()[0]) == pytest.approx(
        317.83 * value(awkward, "inner.msini"), rel=0.01
    )
    assert value(awkward, f"{NASTY}.jitter") < 0 and found[f"{NASTY} jitter, s (m s^−1)"][
        0
    ].startswith("<")
    held = cells(run("fix b.P inner.P=4.1; fit; show paper"))["Period, P (d)"]
    assert held[0] == "4.1 (fixed)" and re.fullmatch(r"[\d.]{5,7} \(fixed\)", held[1])


def test_the_table_of_a_posterior_has_its_values_and_priors(awkward, run):
    drawn = run("prior b.K=uniform(0,30); sample ess=200").parameters["b.K"]
    shown = run("planet rename b c; show paper")
    quote = shown.parameters["c.K"]
    assert shown.source == "posterior" and quote["value"] == drawn["median"]
    assert quote["value"] + quote["plus"] == pytest.approx(drawn["high"])
    assert cells(shown)["K, c (m s^−1)"][0] == "U(0, 30)"
    assert run("trend 1; show paper").source == "fit"


@pytest.mark.skipif(not HAS_BOOKTABS, reason="LaTeX with booktabs is not installed")
@pytest.mark.parametrize(
    "more",
    [
        "",
        "trend 2; regress index; gp sho; prior b.e=beta(1,3)",
        "dynamics nbody coplanar=no; set b.lambda=0",
        "planet remove b inner",
    ],
)
def test_the_table_compiles_with_booktabs_alone(awkward, run, more):
    run(f"{more}; show paper out=t.tex")
    Path("p.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "p.tex"],
        capture_output=True,
        text=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout[-800:]
    assert "?" not in Path("t.tex").read_text()


def test_markdown_and_csv_keep_their_columns(awkward, run):
    run("show paper out=t.md; show paper out=t.csv")
    rows = [x for x in Path("t.md").read_text(encoding="utf-8").splitlines() if x.startswith("|")]
    assert {re.sub(r"\\.", "", x).count("|") for x in rows} == {4} and "<script" not in "".join(
        rows
    )
    with open("t.csv", encoding="utf-8", newline="") as stream:
        table = list(csv.reader(stream))
    assert {len(x) for x in table} == {4} and NASTY in [x[1] for x in table]


def test_a_report_is_whole_and_its_script_repeats_it(run):
    one = dataset(1, 60, planets=[(30, 9, 0.4, 0, 0)])
    run(
        f"seed 3; load {saved(one)} name={quoted(NASTY)}; periodogram; search out=s.dat; trend 2; "
        "undo"
    )
    run("interval b.e; montecarlo fit trials=20; sample ess=100")
    last = run(f"report out=r.html title={quoted(NASTY)}; show paper")
    page = Page("r.html")
    assert "script" not in page.tags and NASTY in page.text
    assert len(page.sources) == 6 and all(x.startswith("data:image/png") for x in page.sources)
    for words in ("interval b.e", "another model, with no planet", "Vehtari", "Baluev 2015"):
        assert words in page.text
    assert "Hara" not in page.text and "out=" not in page.listings[-1]
    assert Session().run(f"{page.listings[-1]}\nshow paper")[-1].parameters == last.parameters
    assert Path(run("report out=r.pdf").file).read_bytes().count(b"/Type /Page ") >= 3


def test_a_report_has_the_warnings_that_still_apply(run):
    one = dataset(7, 90, span=2000, planets=[(3.1, 30, 0, 0, 0)])
    run(f"load {saved(one)}; load {saved(one)}; star mass=1 radius=20; search pmin=2 max=1")
    before = " ".join(run("report out=r.html").standing_warnings)
    assert (
        "share 90 spectra" in before
        and "enters the star" in before
        and "enters the star" in Page("r.html").text
    )
    after = " ".join(run("unload a_2; planet remove b; fit; report out=r.html").standing_warnings)
    assert "spectra" not in after and "enters the star" not in after


def test_a_failed_script_is_not_in_the_reports(run, session):
    Path("bad.pp").write_text("trend 1\nnonsense")
    run("load example; trend 2; reset; load example")
    with pytest.raises(PlanetPackError):
        run("source bad.pp")
    assert session.transcript.script() == ["seed 0", "load example"]


@pytest.mark.parametrize("size", ["page", "column"])
@pytest.mark.parametrize("count", [0, 1, 7])
def test_a_summary_fits_a_journal(run, count, size):
    from matplotlib.image import imread

    planets = [(3.1 * 2.3**k, 8, 0, 0, 40 * k) for k in range(count)]
    one = dataset(0, 200, span=2000, planets=planets)
    run(f"load {saved(replace(one, time=one.time + 2455000))}; star mass=1")
    run(
        "; ".join(
            f"planet add P={x[0]} K=8 tc={2455000 + x[0] * (90 - x[4]) / 360}" for x in planets
        )
        + f"; fit; plot summary size={size} out=s.png"
    )
    pixels = imread("s.png")[..., :3]
    assert pixels.shape[1] == (1420 if size == "page" else 680) and pixels.shape[0] <= 9.6 * 200
    # Nothing is cut off at an edge.
    assert pixels[:, [0, -1]].min() == pixels[[0, -1]].min() == 1


def test_a_small_planet_among_many_points_is_plain(run, session):
    one = dataset(0, 1000, planets=[(7, 5, 0, 0, 0)], jitter=6)
    one.values[::100] += 60
    fit = run(f"load {saved(one)}; planet add P=7; fix b.e=0; fit")
    panel = phase_panel(Quotes(session.fit), "b", True, True)
    curve, *_, bins = panel.series
    assert (
        curve.front
        and np.ptp(curve.y) > 0.15 * np.ptp(panel.y_range)
        and "off the scale" in panel.remark
    )
    assert (np.abs(bins.y - np.interp(bins.x, curve.x, curve.y)) < 3.5 * bins.error).all()
    assert np.ptp(curve.band, axis=0)[curve.y.argmax()] / 2 == pytest.approx(
        error(fit, "b.K"), rel=0.05
    )
    run("sample ess=400")
    drawn = phase_panel(Quotes(session.fit, Summary(session.sample)), "b", True, True).series[0]
    assert np.ptp(drawn.band, axis=0).mean() == pytest.approx(
        np.ptp(curve.band, axis=0).mean(), rel=0.2
    )


def test_calendar_years_need_julian_dates(run, session):
    run("load example; fit")
    assert time_panel(session.fit, ALONE, True).years_from == 2450000
    run(f"reset; load {saved(dataset(0))}; fit")
    assert time_panel(session.fit, ALONE, True).years_from is None


def test_the_keplerian_periodogram_is_drawn_finely_at_long_periods(run, session):
    rows = run("load example; periodogram kepler pmin=20 emax=0.5").table
    line = session.figures["periodogram"]().panels[0].series[0]
    assert (
        np.diff(np.log(line.x)).max() < 0.04 < 0.2 < np.abs(np.diff(np.log(rows["period"]))).max()
    )
    assert line.y.max() == pytest.approx(rows["power"].max(), abs=0.01)


def test_labels_and_ticks_in_the_terminal(two_planets, run):
    lines = run("plot data").report.splitlines()
    ticks = [float(x.partition("|")[0]) for x in lines if re.match(r" *-?[\d.]+\|", x)]
    assert len(ticks) > 3 and all(x % 5 == 0 for x in ticks)
    assert "c.K" in run("schedule from=2460300 to=2460400 for=c.K; plot schedule").report


@pytest.mark.parametrize("width", [60, 80, 100])
def test_help_is_wrapped_between_words(run, session, width):
    session.console.width = width
    for name in ("", "plot", "load", "gp", "montecarlo"):
        assert max(map(len, run(f"help {name}").report.splitlines())) <= width - 2
    assert "completeness" in run("help plot").report


def test_planets_swap_names_with_all_that_is_theirs(two_planets, run, session):
    before = run("fix c.e=0; prior b.K=uniform(0,99); fit")
    after = run("planet rename b c; show")
    assert value(after, "c.P") == value(before, "b.P") and after.parameters["b.e"]["fixed"]
    assert list(session.state.model.priors) == ["c.K"] and after.loglik == before.loglik
    run("planet rename c Outer_1; save s.yaml; reset; open s.yaml; fix Outer_1.mearth=180; fit")
    assert value(run("show"), "Outer_1.msini") == pytest.approx(180 / 317.828, rel=1e-5)
    assert run("integrate years=1 angles=Outer_1.lambda-b.omega").table.size


@pytest.mark.parametrize("name", ["b", "north", "gp", "a.b", "a b", "1x", "x" * 21])
def test_a_bad_name_is_refused(two_planets, run, name):
    with pytest.raises(PlanetPackError, match="name|called"):
        run(f"planet add P=5 name={quoted(name)}")


def test_results_show_themselves_in_a_notebook(awkward, session):
    results = session.run("fit; periodogram; plot summary; show paper")
    fit, peaks, plot, paper = (x._repr_html_() for x in results)
    assert "<table>" in fit and "<table>" in paper and "<img" in peaks and "<pre>" not in plot
    assert "<script" not in results._repr_html_()
    assert pickle.loads(pickle.dumps(results[1])).peaks == results[1].peaks
