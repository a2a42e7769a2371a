import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planetpack_py import PlanetPackError, Session
from planetpack_py.files import text
from planetpack_py.files.readers.interpretation import LoadOptions
from planetpack_py.files.readers.velocities import read_velocities

TIME, VELOCITY, ERROR = [2455000.5, 2455001.75, 2455003.25], [-1.5, 20.25, 3.0], [1.25, 2.0, 1.5]
PLAIN = "2455000.5 -1.5 1.25\n2455001.75 20.25 2.0\n2455003.25 3.0 1.5\n"
CSV = "BJD,RV,e_RV\n" + PLAIN.replace(" ", ",")
RULE = "-" * 60 + "\n"
SAME = {
    "plain": PLAIN,
    "comments": f"# star 51, 2 planets\n% x\n{PLAIN}# end\n".replace("2.0\n", "2.0 # cloudy\n"),
    "unordered": "".join(reversed(PLAIN.splitlines(True))),
    "csv": CSV,
    "csv with spaces": CSV.replace(",", ", "),
    "quoted": "\n".join(",".join(f'"{x}"' for x in line.split(",")) for line in CSV.splitlines()),
    "tsv": CSV.replace(",", "\t"),
    "aligning tabs": PLAIN.replace(" 1.25", "\t\t1.25").replace(" ", "\t"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(".", ","),
    "unicode minus": PLAIN.replace("-", "\u2212"),
    "fortran": PLAIN.replace("20.25", "2.025D+01"),
    "empty rows": CSV.replace("\n", "\n,,\n\n"),
    "title": "Velocities of HD 1234, taken 2009\n\n" + CSV,
    "title above plain": "HD 1234 in 2009\n" + PLAIN,
    "old mac": CSV.replace("\n", "\r"),
    "windows": CSV.replace("\n", "\r\n"),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": ("# Kürster\n" + CSV).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "repeated header": CSV.replace("\n2455003", "\nBJD,RV,e_RV\n2455003"),
    "radvel": (",errvel,TIME,mnvel\n0,1.25,2455000.5,-1.5\n1,2,2455001.75,20.25\n"
    "2,1.5,2455003.25,3\n"),
    "rdb": "rjd\tvrad\tsvrad\n---\t----\t-----\n" + PLAIN.replace("2455", "55").replace(" ", "\t"),
    "mjd": "# MJD RV err\n55000.0 -1.5 1.25\n55001.25 20.25 2.0\n55002.75 3.0 1.5\n",
    "stated zero": "BJD-2450000 RV err\n" + PLAIN.replace("245", ""),
    "offset by": "# BJD, offset by 2450000\n" + PLAIN.replace("245", ""),
    "csv with comments": CSV.replace("2.0\n", "2.0 #cloudy, 2\n").replace("e_RV", "e_RV # names"),
    "km/s": ("bjd,rv (km/s),err (m/s)\n2455000.5,-0.0015,1.25\n2455001.75,0.02025,2\n"
    "2455003.25,0.003,1.5\n"),
    "km/s unsaid": "2455000.5 -0.0015 0.00125\n2455001.75 0.02025 0.002\n2455003.25 0.003 0.0015\n",
    "cm/s": "# value_units = CM/S\n2455000.5 -150 125\n2455001.75 2025 200\n2455003.25 300 150\n",
    "dates": ("date,rv,err\n2009-06-18T00:00:00,-1.5,1.25\n2009-06-19 06:00,20.25,2\n"
    "2009-06-20T20:00+02:00,3,1.5\n"),
    "serval": "# BJD RVC E_RVC DRIFT E_DRIFT RV E_RV\n" + PLAIN.replace("\n", " nan nan 7.0 9.0\n"),
    "blank in an aligned table": ("bjd         fwhm     rv   err\n2455000.50  7.10  -1.50  1.25\n"
    "2455001.75        20.25  2.00\n2455003.25  7.20   3.00  1.50\n"),
    "ipac": ("\\X = 1\n|        JD|   s|    RV|  e_RV|\n|    double|real|double|double|\n"
    "|      days|    |   m/s|   m/s|\n 2455000.50  0.1  -1.50   1.25\n"
    " 2455001.75       20.25   2.00\n 2455003.25  0.2   3.00   1.50\n"),
    "byte by byte": "Title: x\nByte-by-byte Description of file: t\n"
    f"{RULE}Bytes Format Units Label Explanations\n{RULE}"
    "  1- 7 F7.2 d   Time  Date,\n          JD-2450000\n  8-13 F6.2 m/s RVel  Velocity\n"
    f" 14-17 F4.2 m/s e_RVel Error\n{RULE}"
    "5000.50 -1.501.25\n5001.75 20.252.00\n5003.25  3.001.50\n",
}  # fmt: skip


def read(content, **options):
    Path("star.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_velocities("star.txt", LoadOptions(**options))


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_data(form):
    (found,) = read(SAME[form]).datasets
    assert np.allclose(
        (found.time, found.values, found.error), (TIME, VELOCITY, ERROR), rtol=0, atol=1e-8
    )
    assert found.julian


@pytest.mark.parametrize(
    "row",
    [
        "2455002,,1",
        "2455002,nan,1",
        "2455002,5,0",
        "2455002,-9999999,1",
        ",5,1",
        "2455002,5,-999",
        "2455002,5",
        "-99999,5,1",
    ],
)
def test_unusable_rows_are_left_out_with_their_lines(row):
    loaded = read(CSV + row + "\n")
    assert loaded.datasets[0].values.tolist() == VELOCITY
    assert "line 5" in loaded.warnings[0]


def test_a_short_row_is_never_shifted():
    loaded = read("bjd rv err s\n" + PLAIN.replace("\n", " 0.15\n") + "2455009.5 1.5 0.15\n")
    assert loaded.datasets[0].time.tolist() == TIME and "line 5" in loaded.warnings[0]


def test_a_real_velocity_of_999_is_kept():
    assert len(read("1 800 2\n2 999 2\n3 -999.9 2\n4 -700 2\n").datasets[0]) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("20.25", "fast"), "line 2: 'fast' .* is not a number"),
        (PLAIN.replace("-1.5", "fast"), "line 1: 'fast'"),
        (PLAIN.replace("2455000.5", "oops"), "line 1: 'oops'"),
        (PLAIN.replace("2.0", "-2.0"), "line 2: the error -2 is negative"),
        ("1 2\n3 4\n", "error="),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "binary"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "gzip"),
        ("rv,err,fwhm\n1,2,3\n", "columns="),
        ("a,b,c,d\n1,2,3,4\n", "columns="),
        ("date,rv,err\n01/02/2024,1,1\n02/02/2024,2,1\n", "line 2: the date .* is ambiguous"),
        ("t;rv;err\n1,234;5,678;1,111\n", "decimals or thousands"),
        ("star,bjd,rv,err\nA,1,2,3\nA,2,2,3\nB,2,3,4\n", "where=star:A"),
    ],
)
def test_refusals_name_the_place_and_the_remedy(content, message):
    with pytest.raises(PlanetPackError, match=f"star.txt: .*{message}"):
        read(content)


def test_labels_that_differ_only_in_spelling_are_one_instrument():
    (found,) = read("1 2 3 Keck\n2 2 3 KECK\n3 2 3 Keck\n4 2 3 Keck\n").datasets
    assert (found.name, len(found)) == ("Keck", 4)


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 1, 2)])
def test_a_hash_inside_a_cell_is_text(delimiter, order):
    rows = [("time", "rv", "err", "instrument")]
    rows += [(f"245500{k}.5", f"{k}.25", "1.5", f"HARPS #{1 + k % 2}") for k in range(6)]
    lines = [delimiter.join(row[k] for k in order) for row in rows]
    lines[1] += " # cloudy"
    first, second = read("\n".join(lines)).datasets
    assert (first.name, first.values.tolist()) == ("HARPS #1", [0.25, 2.25, 4.25])
    assert (second.name, second.values.tolist()) == ("HARPS #2", [1.25, 3.25, 5.25])


@pytest.mark.filterwarnings("error")
def test_months_have_their_own_lengths():
    (found,) = read("date rv err\n20200229 1 1\n20201231 2 1\n20210101 3 1\n").datasets
    assert found.time.tolist() == [2458908.5, 2459214.5, 2459215.5]
    with pytest.raises(PlanetPackError, match="line 3: there is no such date"):
        read("year month day rv err\n2021 2 28 1 1\n2021 2 29 2 1\n")


def test_options():
    table = "star,a,b,c,d\nA,1,2,3,x\nA,2,2,3,y\nB,2,3,4,x\n"
    x, y = read(table, where="star:a", columns="a,4,b,d", unit="km/s", time_offset=5).datasets
    assert (x.name, y.name, y.time[0], y.values[0], y.error[0]) == ("x", "y", 7, 3000, 2000)
    assert read("1 2\n3 4\n", error=0.01).datasets[0].error.tolist() == [0.01, 0.01]


def test_zero_points_and_shared_spectra(run):
    Path("full.dat").write_text(PLAIN)
    Path("short.dat").write_text(PLAIN.replace("245", ""))
    with pytest.raises(PlanetPackError, match="time_offset="):
        run("load full.dat short.dat")
    assert "share 3 spectra" in run("load full.dat; load short.dat time_offset=2450000").warnings[0]
    assert "moved by 10000 d" in run("load short.dat time_offset=2460000").warnings[0]


def test_oversized_input_is_refused(monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 1000)
    for content in (PLAIN * 100, gzip.compress(PLAIN.encode() * 100)):
        with pytest.raises(PlanetPackError, match="over the limit"):
            read(content)


def test_a_million_rows():
    found = read(
        "".join(f"{2450000 + k / 100:.2f} {k % 97 / 8} 1.5\n" for k in range(1_000_000))
    ).datasets[0]
    assert len(found) == 1_000_000 and found.values[-1] == 999_999 % 97 / 8


def loads_or_is_refused(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "f").write_bytes(content)
        try:
            return all(
                x["n"] > 0 and x["median_error"] > 0
                for x in Session().run(f"load {folder}/f")[0].datasets
            )
        except PlanetPackError as refusal:
            return "\n" not in str(refusal)


PIECES = [
    *' \t\n\n,;|"#-.e\\',
    "1",
    "2.5",
    "1e400",
    "nan",
    "bjd",
    "rv",
    "err",
    "tel",
    "km/s",
    "2020-13-01",
    "RV[] x",
    "(",
    "٣",
]


@settings(max_examples=400)
@given(
    st.one_of(
        st.binary(max_size=200),
        st.lists(st.sampled_from(PIECES), max_size=60).map(lambda x: "".join(x).encode()),
    )
)
def test_generated_files_never_crash(content):
    assert loads_or_is_refused(content)


@settings(max_examples=600)
@given(
    st.sampled_from(list(SAME.values())),
    st.integers(0, 400),
    st.integers(0, 30),
    st.sampled_from(PIECES),
)
def test_damaged_files_never_crash(content, place, length, piece):
    content = content if isinstance(content, bytes) else content.encode()
    place %= len(content)
    assert loads_or_is_refused(content[:place] + piece.encode() + content[place + length :])


PUBLISHED = {
    "47UMa_aas_mrt.txt": (2446959.7372, 4.157, {"lick": 411, "apf": 336, "j": 90}),
    "HD217107_cls.csv": (2451005.9620, 2.362, {"apf": 330, "lick": 226, "j": 112, "k": 63}),
    "HD134987_ipac.tbl": (2450917.2282, 1.300, 63),
    "HD219134_ipac.tbl": (2453239.0490, 0.949, 113),
    "GJ411_vizier.tsv": (2455865.6778, 1.3, 155),
    "piMen_vizier.txt": (2458367.8695, 0.270, 275),
    "piMen_rvbank.csv": (2453001.8296, 1.289, {"HARPS_pre": 129, "HARPS_post": 424}),
    "GJ876_harps_dace.rdb": (2453339.5577, 0.923, 51),
    "GJ876_hires_dace.rdb": (2450602.0931, 1.830, 338),
    "HD158259_sophie.rdb": (2456049.6084, 1.1, 290),
    "HD10180_harps.dat": (2452948.7005, 0.525, 190),
    "HD69830_harps.dat": (2452939.8740, 0.77, 74),
    "alphaCenB_journal.txt": (2454524.9073, 0.395, 459),
    "HD164922_radvel.txt": (2450275.9701, 1.101, {"j": 276, "a": 73, "k": 52}),
    "K2-24_radvel.csv": (2364.8196, 1.706, 32),
    "TOI141_juliet.dat": (
        2454705.6942,
        3.000,
        {"FEROS": 176, "HARPS": 47, "CORALIE14": 8, "CORALIE07": 7},
    ),
    "Proxima_excel.csv": (1634.7310, 1.160, 334),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_formats(published, run, session, name):
    first, error, counts = PUBLISHED[name]
    found, data = run(f"load '{published}/formats/{name}'"), session.state.data
    assert {x.name: len(x) for x in data} == (
        counts if isinstance(counts, dict) else {Path(name).stem: counts}
    )
    assert (data.time.min(), np.median(data.error)) == pytest.approx((first, error), abs=6e-4)
    assert ("f_RV" in "".join(found.warnings)) == ("rvbank" in name)


def test_every_survey_star_loads_with_its_mass(published):
    systems = sorted(published.glob("survey/*.sys"))
    for path in systems:
        session = Session()
        warnings = "".join(session.run(f"load '{path}'")[0].warnings)
        assert len(session.state.data.names) == path.read_text().count("RV[]")
        assert session.state.model.star_mass > 0.3
        # Two stars' files say m/s of what are km/s, and two repeat spectra 10,000 d late.
        assert ("unit=km/s" in warnings) == (path.stem in ("CoRoT-7", "HD185269"))
        assert ("moved by" in warnings) == (path.stem in ("HD106252", "HD50554"))
    assert len(systems) == 94
