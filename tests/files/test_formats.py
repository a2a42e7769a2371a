"""Tables as astropy, journals and spreadsheets write them, and the advice when one is refused."""

import datetime
import gzip
import io
import re
import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
import openpyxl
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from planetpack_py import PlanetPackError, Session
from planetpack_py.files.readers import sheet

RANDOM = np.random.default_rng(0)
TIME = 2458000.5 + np.sort(RANDOM.uniform(0, 900, 12)).round(4)
VELOCITY, ERROR = RANDOM.normal(0, 20, 12).round(2), RANDOM.uniform(1, 3, 12).round(2)
ROWS = list(zip(TIME.tolist(), VELOCITY.tolist(), ERROR.tolist(), strict=True))
DATES = [Time(t, format="jd").datetime for t in TIME]
RULE = "-" * 80 + "\n"


def rows(pattern):
    return "".join(pattern(*row) + "\n" for row in ROWS)


PLAIN = rows(lambda t, v, e: f"{t} {v} {e}")
KILOMETRES = rows(lambda t, v, e: f"{t} {v / 1000:.5f} {e / 1000:.5f}")


def loaded(run, session, content, options=""):
    if content is not None:
        Path("star").write_bytes(content if isinstance(content, bytes) else content.encode())
    result, data = run(f"load star {options}"), session.state.data
    order = np.argsort(data.time)
    return result, np.array([data.time, data.values, data.error])[:, order]


def assert_right(found, kept=slice(None)):
    assert found == pytest.approx(np.array([TIME, VELOCITY, ERROR])[:, kept], rel=0, abs=1e-6)


@pytest.mark.parametrize(
    "form",
    ["ascii.ecsv", "ascii.ipac", "ascii.mrt", "fits", "votable", "ascii.aastex", "ascii.latex"],
)
@pytest.mark.parametrize("units", [("km/s", "m/s"), ("m/s", "cm/s"), ("km/s", "km/s")])
def test_each_column_has_its_own_unit_and_nulls(run, session, form, units):
    velocity, error = (
        (x * u.m / u.s).to_value(unit).round(7)
        for x, unit in zip((VELOCITY, ERROR), units, strict=True)
    )
    table = Table({"berv": VELOCITY * u.km / u.s, "BJD": TIME * u.d})
    table["RV"], table["eRV"] = (
        MaskedColumn(velocity, mask=np.arange(12) == 3, unit=units[0]),
        error * u.Unit(units[1]),
    )
    table.write("star", format=form)
    result, found = loaded(run, session, None)
    assert_right(found, np.arange(12) != 3)
    assert "no velocity" in result.warnings[0] and len(result.warnings) == 1


@pytest.mark.parametrize(
    ("form", "style"),
    [("ascii.ecsv", "mjd"), ("ascii.ecsv", "isot"), ("ascii.ecsv", "decimalyear"), ("fits", "jd")],
)
def test_time_formats_are_honoured(run, session, form, style):
    time = Time(TIME, format="jd", scale="tdb", precision=6)
    time.format = style
    QTable({"when": time, "rv": VELOCITY * u.m / u.s, "rv_err": ERROR * u.m / u.s}).write(
        "star", format=form
    )
    assert_right(loaded(run, session, None)[1])


def fits_with_a_reference():
    table = fits.table_to_hdu(
        Table({"TIME": (TIME - 2457000) * 86400 * u.s, "RV": VELOCITY, "RV_ERR": ERROR})
    )
    table.header.update(BJDREFI=2457000, BJDREFF=0.0)
    fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(Table({"star": ["x"]})), table]).writeto(
        raw := io.BytesIO()
    )
    return gzip.compress(raw.getvalue())


def as_fits(table):
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(raw := io.BytesIO())
    return raw.getvalue()


def fits_with_an_offset(keyword):
    seconds = (TIME - 2457000) * 86400 - 3600
    table = fits.table_to_hdu(Table({"TIME": seconds, "RV": VELOCITY, "RV_ERR": ERROR}))
    table.header.update({"JDREF": 2457000.0, "TIMEUNIT": "s", keyword: 3600.0})
    return as_fits(table)


def fits_with_a_scaled_null():
    stored = np.append(np.round(VELOCITY * 100), -32768).astype(np.int16)
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("JD", "D", array=np.append(TIME, 2459999.0)),
            fits.Column("RV", "I", "m/s", null=-32768, array=stored),
            fits.Column("RV_ERR", "D", "m/s", array=np.append(ERROR, 1.0)),
        ]
    )
    table.header["TSCAL2"] = 0.01
    return as_fits(table)


def votable_with_brackets():
    fields = "".join(
        f'<FIELD name="{name}" datatype="double" unit="[{unit}]"/>'
        for name, unit in (("JD", "d"), ("RV", "km/s"), ("e_RV", "km/s"))
    )
    body = rows(lambda t, v, e: f"<TR><TD>{t}</TD><TD>{v / 1000}</TD><TD>{e / 1000}</TD></TR>")
    return (
        f'<?xml version="1.0"?><VOTABLE version="1.3"><RESOURCE><TABLE>{fields}<DATA><TABLEDATA>'
        f"{body}</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    page = book.create_sheet("RVs")
    for row in (["HD 1, 12 spectra"], [], ["Date", "RV (km/s)", "Error (m/s)"]):
        page.append(row)
    for date, (_, v, e) in zip(DATES, ROWS, strict=True):
        page.append([date, v / 1000 if v > -10 else f"\u2212{-v / 1000}", e])
    book.save(raw := io.BytesIO())
    return raw.getvalue()


def byte_by_byte(unit="m/s", note="Julian date", body=PLAIN):
    heading = (
        "Byte-by-byte Description of file: "
        f"star\n{RULE} Bytes Format Units Label Explanations\n{RULE}"
    )
    columns = (
        f"  1- 14 F14.4 d Date {note}\n 15- 28 F14.5 {unit} RVel ?=-99.9 Radial velocity\n 29- "
        f"42 F14.5 {unit} e_RVel Error\n{RULE}"
    )
    return heading + columns, "".join(
        "".join(x.rjust(14) for x in line.split()) + "\n" for line in body.splitlines()
    )


def dated(pattern):
    return "".join(pattern(date, v, e) + "\n" for date, (_, v, e) in zip(DATES, ROWS, strict=True))


def journal(t, v, e):
    mark = r"\tablenotemark{a}" if v > 10 else "$^{b}$" if v < -10 else ""
    return rf"{t - 2450000:.4f}{mark} & {f'$-${-v}' if v < 0 else v} & {e} & \nodata \\ % seen"


SAME = {
    "fits with TIMEZERO": fits_with_an_offset("TIMEZERO"),
    "fits with TIMEOFFS": fits_with_an_offset("TIMEOFFS"),
    "votable with brackets": votable_with_brackets(),
    "julian epochs": "jyear rv err\n"
    + rows(lambda t, v, e: f"{Time(t, format='jd').jyear:.12f} {v} {e}"),
    "fits with a reference time": fits_with_a_reference(),
    "workbook": workbook(),
    "cds with a factor": "".join(byte_by_byte("10-3km/s")),
    "cds with an offset": "".join(
        byte_by_byte(
            note="Julian date (-2440000)", body=rows(lambda t, v, e: f"{t - 2440000:.4f} {v} {e}")
        )
    ),
    "votable with an origin": '<VOTABLE version="1.4"><RESOURCE>'
    '<TIMESYS ID="s" timeorigin="MJD-origin" timescale="TDB" refposition="BARYCENTER"/><TABLE>'
    '<FIELD name="t" ref="s" datatype="double"/><FIELD name="rv" datatype="double"/>'
    '<FIELD name="err" datatype="double"/><DATA><TABLEDATA>'
    + rows(lambda t, v, e: f"<TR><TD>{t - 2400000.5:.4f}</TD><TD>{v}</TD><TD>{e}</TD></TR>")
    + "</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>",
    "rdb": "# x\nbjd\tvrad\tsvrad\n12n\t8N\t6n\n" + PLAIN.replace(" ", "\t"),
    "vizier text": "#Table J:\n#---Details of Columns:\n  Time (d) (F11.4) Epoch (BJD-2450000)\n"
    "  RV (0.1m/s) (F8.2) Velocity\n  e_RV (m/s) (F5.2) Error\n"
    "--------- ------- ----\nTime      RV      e_RV\n--------- ------- ----\n"
    + rows(lambda t, v, e: f"{t - 2450000:9.4f} {10 * v:7.1f} {e:4.2f}"),
    "deluxetable": "\\begin{deluxetable*}{lrrr}[h]\n"
    "\\tablecaption{HD 1, 2009 \\label{t}}\n"
    "\\tablehead{\n\\colhead{BJD$_{\\rm TDB}$} & \\colhead{RV} &\n"
    "\\colhead{$\\sigma_{\\rm RV}$} & \\colhead{$S_{\\rm HK}$} "
    "\\\\\n\\colhead{($-$2,450,000)} & \\multicolumn{2}{c}{(m\\,s$^{-1}$)} & "
    "\\colhead{}}\n\\startdata\n"
    + rows(journal)
    + "\\enddata\n\\tablenotetext{a}{Cloudy, 1 of 2}\n\\end{deluxetable*}\n",
    "tabular with errors attached": "\\begin{tabular}{l@{ }r}\\toprule\n"
    "BJD & RV [\\kms] \\\\\\midrule\n"
    + rows(lambda t, v, e: rf"{t} & ${v / 1000:.5f} \pm {e / 1000:.5f}$ \\[2pt]")
    + "\\bottomrule\\end{tabular}",
    "bare latex rows": rows(lambda t, v, e: f"{t}\t & {v} & {e}\\\\\t"),
    "plus or minus": "bjd rv\n" + rows(lambda t, v, e: f"{t} {v} \u00b1 {e}"),
    "a quantity in a comment": "# systemic velocity of -33.2 km/s subtracted\n" + PLAIN,
    "a unit of the velocities": "# vsini = 2 km/s. "
    "Radial velocities and errors are in km/s; FWHM in m/s\n" + KILOMETRES,
    "an unnamed column of dates": "HD,_tab3,RVel,e_RVel\n"
    + rows(lambda t, v, e: f"99,{t},{v},{e}"),
    "row numbers first": "".join(f"{k} {line}" for k, line in enumerate(PLAIN.splitlines(True))),
    "a date and a time": "date time rv err\n" + dated(lambda d, v, e: f"{d} {v} {e}"),
    "a date and a time apart": "date,rv,err,UT\n"
    + dated(lambda d, v, e: f"{d.date()},{v},{e},{d.time()}"),
    "figures and a time": "date,time,rv,err\n"
    + dated(lambda d, v, e: f"{d:%Y%m%d},{d.time()},{v},{e}"),
    "a month in words": "date,rv,err\n"
    + dated(lambda d, v, e: f"{d:%d %b %Y %H:%M:%S.%f},{v},{e}"),
    "year, month and day": "year month day rv err\n"
    + dated(
        lambda d, v, e: (
            f"{d.year} {d.month} "
            f"{(d - datetime.datetime(d.year, d.month, 1)).total_seconds() / 86400 + 1} {v} {e}"
        )
    ),
    "calendar years": "year rv err\n" + dated(lambda d, v, e: f"{Time(d).decimalyear} {v} {e}"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_data(run, session, form):
    result, found = loaded(run, session, SAME[form])
    assert_right(found)
    assert not result.warnings and len(result.datasets) == 1


def test_a_scaled_null_is_missing(run, session):
    result, found = loaded(run, session, fits_with_a_scaled_null())
    assert_right(found)
    assert result.warnings == ["star: left out row 13: no velocity"]


def test_a_readme_describes_its_table_and_declares_its_null(run, session):
    description, body = byte_by_byte("km/s", body=KILOMETRES + "2459000 -99.90 1\n")
    Path("ReadMe").write_text(f"J/X/1 Simulated\n{RULE}{description}(End)\n")
    result, found = loaded(run, session, body)
    assert_right(found)
    assert "line 13" in result.warnings[0]


def labelled(name, labels, shift=0.0):
    return f"bjd,rv,err,{name}\n" + "".join(
        f"{t},{v + shift * (k % 2)},{e},{labels[k % len(labels)]}\n"
        for k, (t, v, e) in enumerate(ROWS)
    )


@pytest.mark.parametrize(
    ("name", "labels", "shift", "count", "warns"),
    [
        ("Observatory", "KL", 0, 2, False),
        ("InstID", "01", 0, 2, False),
        ("code", ["HARPS", "PFS"], 0, 2, False),
        ("group", "12", 300, 2, False),
        ("group", "12", 0, 1, True),
        ("program", ["P1", "P2"], 0, 1, True),
        ("flag", "01", 0, 1, False),
    ],
)
def test_the_instrument_is_told_from_its_values(run, session, name, labels, shift, count, warns):
    result, _ = loaded(run, session, labelled(name, labels, shift))
    assert (len(result.datasets), bool(result.warnings)) == (count, warns)


@pytest.mark.parametrize(
    ("odd", "typo"),
    [
        ("HAPRS", True),
        ("HARP", True),
        ("HARPS_", True),
        ("HARPSN", False),
        ("HARPS15", False),
        ("HIRES", False),
    ],
)
def test_a_label_that_looks_like_a_typo(run, session, odd, typo):
    result, _ = loaded(run, session, labelled("inst", [odd, *("HARPS" for _ in range(11))]))
    assert any("typo of HARPS" in warning for warning in result.warnings) == typo


def vizier(name, unit, body):
    return (
        f"#Table\tJ_X_{name}:\n#Name: J/X/{name}\nBJD\tRV\te_RV\nd\t{unit}\t{unit}\n---\t---\t---\n"
        + body.replace(" ", "\t")
        + "\n"
    )


def test_each_table_of_a_file_has_its_own_units(run, session):
    first, second = "".join(PLAIN.splitlines(True)[:7]), "".join(KILOMETRES.splitlines(True)[7:])
    stars = "#Table\tJ_X_stars:\nName\tMass\tTeff\n-\t-\t-\nx\t1.0\t5000\n\n"
    result, found = loaded(
        run, session, stars + vizier("harps", "m/s", first) + vizier("coralie", "km/s", second)
    )
    assert_right(found)
    assert [x["name"] for x in result.datasets] == ["harps", "coralie"]


def test_a_table_that_is_left_out_is_named(run, session):
    odd = vizier("b", "m/s", PLAIN).replace("RV", "speed")
    (warning,) = loaded(run, session, vizier("a", "m/s", PLAIN) + odd)[0].warnings
    assert "table=b" in warning


def test_a_votable_in_utf_16(run, session):
    assert_right(loaded(run, session, SAME["votable with an origin"].encode("utf-16"))[1])


ADVISED = {
    "two stars": "Name,bjd,rv,err\n"
    + rows(lambda t, v, e: f"HD 142,{t},{v},{e}")
    + "HD 2,2459000,1,1\n",
    "a quote in a star's name": "Star name,bjd,rv,err\n"
    + rows(lambda t, v, e: f"Barnard's; a,{t},{v},{e}")
    + "x,2459000,1,1\n",
    "two tables": vizier("a", "m/s", PLAIN) + vizier("b", "m/s", "2459000 1 1\n"),
    "unknown names": "when,speed,doubt,more\n" + rows(lambda t, v, e: f"{t},{v},{e},{v}"),
    "names with spaces": "the time,my speed,its doubt,more\n"
    + rows(lambda t, v, e: f"{t},{v},{e},{v}"),
    "too many instruments": "bjd rv err inst\n" + rows(lambda t, v, e: f"{t} {v} {e} {t}"),
    "an unclear comment": "# everything here is in km/s\n"
    + rows(lambda t, v, e: f"{t} {v / 1000} 0.06"),
    "a wrong unit": "# value_units = M/S\n" + KILOMETRES,
    "years": dated(lambda d, v, e: f"{Time(d).decimalyear} {v} {e}"),
    "a likely instrument": labelled("group", "12"),
    "no errors": rows(lambda t, v, e: f"{t} {v}"),
}


@pytest.mark.parametrize("case", ADVISED)
def test_the_advice_works_when_pasted(run, session, monkeypatch, case):
    monkeypatch.setattr("planetpack_py.files.readers.interpretation.MOST_DATASETS", 10)
    try:
        (message,) = loaded(run, session, ADVISED[case])[0].warnings
    except PlanetPackError as refusal:
        message = str(refusal)
    remedy = re.search(r"(?:use|with|as in) (\w+=\S.*)$", message.rpartition("columns=, ")[2])[1]
    run("reset")
    result, found = loaded(run, session, None, remedy)
    assert found[:2] == pytest.approx(np.array([TIME, VELOCITY]), rel=0, abs=1e-6)
    assert not result.warnings


def test_the_advice_about_several_files_works_when_pasted(run, session):
    Path("a b.dat").write_text(PLAIN)
    Path("short.dat").write_text(rows(lambda t, v, e: f"{t - 2457000:.4f} {v} {e}"))
    with pytest.raises(PlanetPackError) as refusal:
        run("load 'a b.dat' short.dat")
    (warning,) = run(f"load short.dat {str(refusal.value).split()[-1]}; load 'a b.dat'").warnings
    assert len(run(warning.partition("use: ")[2]).datasets) == 1
    Path("twice.dat").write_text(PLAIN + PLAIN)
    (warning,) = run("reset; load twice.dat").warnings
    assert run(warning.partition("use: ")[2]).datasets[0]["n"] == 12


@pytest.mark.parametrize(
    "form",
    [
        "fits with a reference time",
        "workbook",
        "votable with an origin",
        "deluxetable",
        "rdb",
        "cds with a factor",
    ],
)
@given(place=st.floats(0, 1), length=st.integers(1, 3000))
def test_a_damaged_file_loads_or_is_refused_in_one_line(form, place, length):
    content = SAME[form] if isinstance(SAME[form], bytes) else SAME[form].encode()
    content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    start = int(place * len(content))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "f").write_bytes(content[:start] + content[start + length :])
        try:
            assert Session().run(f"load {folder}/f")[0].datasets
        except PlanetPackError as refusal:
            assert "\n" not in str(refusal)


def test_limits_and_outside_references_are_refused(run, session, monkeypatch):
    with pytest.raises(PlanetPackError, match="outside itself"):
        loaded(run, session, '<VOTABLE><TABLE><DATA><BINARY><STREAM href="other.bin"/>')
    monkeypatch.setattr("planetpack_py.files.readers.spreadsheet.MOST_BYTES", 9000)
    with pytest.raises(PlanetPackError, match="unzipped"):
        loaded(run, session, SAME["workbook"])
    monkeypatch.setattr(sheet, "MOST_LINES", 10)
    for form in ("fits with a reference time", "cds with a factor", "deluxetable"):
        with pytest.raises(PlanetPackError, match="cut it down"):
            loaded(run, session, SAME[form])
