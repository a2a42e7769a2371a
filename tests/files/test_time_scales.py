"""Time scales: where a file states one, conversion to TDB, and datasets that disagree."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.utils import iers

from planetpack_py import PlanetPackError
from planetpack_py.model.data.datasets import Data
from planetpack_py.shell.reports.data import data_outcome

# From 2014 to 2017, across two leap seconds, so that TT - UTC is 67.184, 68.184 and 69.184 s.
TIME = np.array([2457000.25, 2457100.5, 2457300.75, 2457500.125, 2457800.5, 2457900.25])
TT_MINUS_UTC = np.array([67.184, 67.184, 68.184, 68.184, 69.184, 69.184])
VELOCITY = np.array([1.5, -2.0, 3.25, 0.5, -4.0, 2.0])
ROUNDING = 1e-4  # seconds: a Julian date in one float has steps of 40 microseconds
TDB_MINUS_TT = 1.8e-3  # seconds, at most


@pytest.fixture(autouse=True)
def _no_downloads():
    with iers.conf.set_temp("auto_download", False):
        yield


def write(name="bjd", comment="", time=TIME, path="star.csv"):
    rows = "".join(f"{t},{v},1.5\n" for t, v in zip(time, VELOCITY, strict=True))
    Path(path).write_text(f"# {comment}\n{name},rv,err\n{rows}")


def table(time):
    return QTable({"time": time, "rv": VELOCITY * u.m / u.s, "rv_err": np.ones(6) * u.m / u.s})


def added_seconds(session, time=TIME, index=0):
    return (session.state.data.datasets[index].time - time) * 86400


def scales(result):
    return [x["time_scale"] for x in result.datasets]


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits"])
@pytest.mark.parametrize("scale", ["tai", "tt", "tcg", "tcb", "tdb"])
def test_a_time_column_in_a_uniform_scale_becomes_tdb(run, session, form, scale):
    table(getattr(Time(TIME, format="jd", scale="tdb"), scale)).write("star", format=form)
    result = run("load star")
    assert added_seconds(session) == pytest.approx(0, abs=ROUNDING)
    assert scales(result) == ["TDB"] and not result.warnings
    assert ("converted to TDB" in result.report) == (scale != "tdb")


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits"])
def test_utc_keeps_its_numbers(run, session, form):
    table(Time(TIME, format="jd", scale="utc")).write("star", format=form)
    result = run("load star")
    assert not added_seconds(session).any() and scales(result) == ["UTC"] and not result.warnings


def fits_keyword(value, primary=False):
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(table(TIME * u.d))])
    hdus[0 if primary else 1].header["TIMESYS"] = value
    hdus[1].header["INHERIT"] = primary
    hdus.writeto("star")


def votable(scale):
    Path("star").write_text(
        f'<VOTABLE version="1.4"><RESOURCE><TIMESYS ID="s" timeorigin="0" timescale="{scale}" '
        'refposition="BARYCENTER"/><TABLE><FIELD name="t" ref="s" datatype="double"/>'
        '<FIELD name="rv" datatype="double"/><FIELD name="err" datatype="double"/><DATA><TABLEDATA>'
        + "".join(f"<TR><TD>{t}</TD><TD>1</TD><TD>2</TD></TR>" for t in TIME)
        + "</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )


def described(form, description=None, **meta):
    plain = Table(table(TIME * u.d), meta=meta)
    plain["time"].description = description
    plain.write("star", format=form)


STATED = {
    "TIMESYS": (lambda: fits_keyword("TAI"), 32.184),
    "TIMESYS of GPS": (lambda: fits_keyword("GPS"), 51.184),
    "an old TIMESYS": (lambda: fits_keyword("IAT"), 32.184),
    "a realisation": (lambda: fits_keyword("TT(TAI)"), 0.0),
    "an inherited TIMESYS": (lambda: fits_keyword("TAI", primary=True), 32.184),
    "votable": (lambda: votable("TAI"), 32.184),
    "ecsv metadata": (lambda: described("ascii.ecsv", time_scale="tai"), 32.184),
    "ipac keyword": (lambda: described("ipac", keywords={"TIMESYS": {"value": "TAI"}}), 32.184),
    "cds description": (lambda: described("ascii.mrt", "Julian date (TAI)"), 32.184),
    "name": (lambda: write("JD_GPS", path="star"), 51.184),
}


@pytest.mark.parametrize("case", STATED)
def test_each_format_can_state_the_scale(run, session, case):
    make, seconds = STATED[case]
    make()
    assert scales(run("load star")) == ["TDB"]
    assert added_seconds(session) == pytest.approx(seconds, abs=TDB_MINUS_TT)


@pytest.mark.parametrize(
    ("name", "comment", "scale"),
    [
        ("BJD_TDB", "", "TDB"),
        ("bjdutc", "", "UTC"),
        ("JD (UTC)", "", "UTC"),
        ("JD_UT", "", "UTC"),
        ("BJD_TDB", "the log has times in UTC", "TDB"),
        ("bjd", "Times are BJD_TDB", "TDB"),
        ("bjd", "all dates in UTC.", "UTC"),
        ("bjd", "Julian dates in Barycentric Dynamical Time", "TDB"),
        ("bjd", "time system: UTC", "UTC"),
        ("bjd", "", ""),
        ("bjd", "Date: 2020-01-01 12:00 (UTC)", ""),
        ("bjd", "Tc = 2457000.1 BJD_TDB", ""),
        ("bjd", "Time series of TT Ari, from UT1", ""),
        ("bjd", "times from a GPS receiver", ""),
        ("bjd", "dates are not TAI", ""),
    ],
)
def test_names_and_comments(run, session, name, comment, scale):
    write(name, comment)
    result = run("load star.csv")
    assert scales(result) == [scale] and not result.warnings and not added_seconds(session).any()


def test_a_comment_on_another_column_does_not_count(run):
    rows = "".join(f"{t},{t},1,2\n" for t in TIME)
    Path("star.csv").write_text(f"# JD_TAI is the shutter's time\nbjd,JD_TAI,rv,err\n{rows}")
    assert scales(run("load star.csv")) == [""]


def test_dates_with_a_time_zone_are_utc(run):
    write("date", time=[f"2020-01-0{day}T03:00:00Z" for day in range(1, 7)])
    assert scales(run("load star.csv")) == ["UTC"]


def test_a_contradiction_converts_nothing(run, session):
    write(comment="JD_TAI, converted to TDB")
    result = run("load star.csv")
    assert scales(result) == [""] and not added_seconds(session).any()
    assert not run(f"reset; load star.csv {result.warnings[0].split()[-1]}").warnings


def test_the_option_overrules_the_file(run, session):
    write("JD_TAI")
    assert scales(run("load star.csv time_scale=utc")) == ["UTC"]
    assert not added_seconds(session).any()
    assert scales(run("reset; load star.csv time_scale=UTC to_tdb=yes")) == ["TDB"]
    assert added_seconds(session) == pytest.approx(TT_MINUS_UTC, abs=TDB_MINUS_TT)
    exact = Time(TIME, format="jd", scale="utc").tdb.jd
    assert added_seconds(session, exact) == pytest.approx(0, abs=ROUNDING)


@pytest.mark.parametrize("order", [("utc", "tdb"), ("tdb", "utc")])
def test_a_mixture_is_told_once_and_its_remedy_works(run, session, order):
    write("BJD_UTC", path="utc")
    write("BJD_TDB", time=TIME + 3, path="tdb")
    write("BJD_TDB", time=TIME + 7, path="more")
    assert not run(f"load {order[0]}").warnings
    (warning,) = run(f"load {order[1]}").warnings
    assert "67.2 to 69.2 s" in warning and not run("load more").warnings
    result = run(warning.partition("use: ")[2])
    assert scales(result) == ["TDB"] * 3 and not result.warnings
    run("load to_tdb=yes")  # a second time changes nothing
    added = added_seconds(session, index=order.index("utc"))
    assert added == pytest.approx(TT_MINUS_UTC, abs=TDB_MINUS_TT)
    assert not added_seconds(session, TIME + 3, order.index("tdb")).any()


def test_what_cannot_be_converted_is_said(run, session):
    write("time_tai", time=TIME - 2457000)
    result = run("load star.csv")
    assert scales(result) == ["TAI"] and "time_offset=" in result.warnings[0]
    run("reset; load star.csv time_offset=2457000")
    assert added_seconds(session) == pytest.approx(32.184, abs=TDB_MINUS_TT)
    assert "time_scale=" in run("reset; load example to_tdb=yes").warnings[0]
    for command in ("load", "load to_tdb=yes time_scale=UTC"):
        with pytest.raises(PlanetPackError, match="FILE is missing"):
            run(command)


def test_the_scale_survives_edits(run):
    write("BJD_UTC")
    result = run("load star.csv; split star at=2457400; bin width=150; drop star to=2457200")
    assert scales(result) == ["UTC", "UTC"]
    assert result.table.dtype.names[-3:] == ("kind", "unit", "time_scale")
    assert (result.datasets[0]["kind"], result.datasets[0]["unit"]) == ("velocity", "m/s")


def test_the_printed_table_gives_each_unit(run, session):
    assert "median error, m/s" in run("load example").report
    north, south = session.state.data
    heading, first, second = data_outcome(Data((north, replace(south, unit="mas")))).report
    assert "m/s" not in heading and first.endswith("m/s") and second.endswith("mas")


def test_astropy_may_not_download_while_it_reads(run, monkeypatch):
    table(Time(TIME, format="jd")).write("star.ecsv")
    allowed, read = [], Table.read

    def spy(*arguments, **options):
        allowed.append(iers.conf.auto_download)
        return read(*arguments, **options)

    monkeypatch.setattr(Table, "read", spy)
    with iers.conf.set_temp("auto_download", True):
        run("load star.ecsv")
    assert allowed == [False]


def test_a_plain_file_is_converted_without_astropy():
    write("JD_UTC")
    script = (
        "import sys, planetpack_py; planetpack_py.Session().run('load star.csv to_tdb=yes'); "
        "assert 'astropy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
