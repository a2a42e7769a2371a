"""Reading along-scan positions and a catalogue's row, in each format and with each fault."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table, vstack
from hypothesis import given, settings
from hypothesis import strategies as st

from planetpack_py import PlanetPackError, Session
from scripts.simulated_sky import SkyStar, catalogue_table, gaia_scans
from tests.making import value
from tests.sky import GIANT, as_it_stands, positions_text, stated, warned, with_orbits

FORMATS = {"fits": "fits", "xml": "votable", "ecsv": "ascii.ecsv"}


def flat(star=None, seed=0):
    return Table.read(positions_text(star or SkyStar(), seed), format="ascii.csv")


def archive(source=7, star=None):
    """A table as the archive's: a row for each transit, whose second CCD is wild and flagged."""
    table = flat(star, source)
    ccds = np.ones((len(table), 3))
    nanoseconds = (table["jd"] - 2455197.5) * 86400e9
    columns = {
        "source_id": np.full(len(table), 4_000_000_000_000_000_000 + source),
        "obs_time_tcb": (nanoseconds[:, None] + [-5e9, 0, 5e9]).astype(np.int64),
        "centroid_pos_al": table["centroid_pos_al"][:, None] + [0.01, 50, -0.01],
        "centroid_pos_error_al": table["centroid_pos_error_al"][:, None] * ccds * 2**0.5,
        "scan_pos_angle": table["scan_pos_angle"][:, None] * ccds,
        "parallax_factor_al": table["parallax_factor_al"],
        "used_by_agis_al": ccds * [1, 0, 1] > 0,
    }
    return Table(columns, units={"centroid_pos_al": "mas", "scan_pos_angle": "deg"})


def fitted(path, options=""):
    return Session().run(f"load {path} {options}; fit")[-1]


def expected_loglik(star=None, seed=0):
    flat(star, seed).write("plain.csv", overwrite=True)
    return pytest.approx(fitted("plain.csv").loglik, abs=1e-3)


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_archive_table_is_flagged_and_binned(suffix, run):
    archive().write(f"star.{suffix}", format=FORMATS[suffix])
    assert fitted(f"star.{suffix}").loglik == expected_loglik(seed=7)
    unbinned = run(f"load star.{suffix} bin=no")
    assert unbinned.datasets[0]["n"] == 2 * len(archive()) and warned(unbinned, "share")
    assert (unbinned.datasets[0]["kind"], unbinned.datasets[0]["unit"]) == ("astrometry", "mas")


@settings(max_examples=20)
@given(
    st.booleans(), st.booleans(), st.booleans(), st.sampled_from(",; \t"), st.permutations(range(5))
)
def test_units_and_order_change_nothing(radians, mjd, arcsec, delimiter, order):
    table = flat()
    if radians:
        table["scan_pos_angle"] = np.radians(table["scan_pos_angle"])
    if mjd:
        table["jd"] -= 2400000.5
        table.rename_column("jd", "mjd")
    if arcsec:
        for name in ("centroid_pos_al", "centroid_pos_error_al"):
            table[name] /= 1000
            table.rename_column(name, f"{name}[arcsec]")
    table = table[[table.colnames[k] for k in order]][::-1]
    table.write("other.txt", format="ascii.basic", delimiter=delimiter, overwrite=True)
    assert fitted("other.txt").loglik == expected_loglik()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scan_pos_angle", "scan_pos_angle[rad]", "said to be in radians"),
        ("parallax_factor_al", "other", "no column is named as the factor"),
        ("centroid_pos_al,", "centroid_pos_al[km],", "give the positions in mas"),
        ("centroid_pos_error_al,scan_pos_angle,parallax_factor_al",
         "centroid_pos_error_al,parallax_factor_al,scan_pos_angle", "no parallax factor"),
        ("\n245", "\n1", "time_offset="),
    ],
)  # fmt: skip
def test_a_table_that_cannot_be_trusted_is_refused(run, old, new, message):
    Path("bad.csv").write_text(positions_text(SkyStar()).replace(old, new))
    with pytest.raises(PlanetPackError, match=f"bad.csv: .*{message}"):
        run("load bad.csv")


def test_a_row_with_a_missing_value_is_left_out_by_its_line(run):
    table = flat()
    table["centroid_pos_al"][3], table["centroid_pos_error_al"][5] = np.nan, 0
    table.write("gaps.csv")
    found = run("load gaps.csv")
    assert found.datasets[0]["n"] == len(table) - 2 and warned(found, "lines 5, 7")


@pytest.mark.parametrize("suffix", [*FORMATS, "csv"])
def test_many_stars_need_where_and_are_surveyed_in_turn(run, suffix):
    stars = {1: SkyStar(parallax=5), 2: with_orbits(GIANT), 3: SkyStar(parallax=9)}
    if suffix == "csv":
        parts = [flat(star, k) for k, star in stars.items()]
        for k, part in zip(stars, parts, strict=True):
            part["source_id"] = 4_000_000_000_000_000_000 + k
        table = vstack(parts)
        table.sort("jd")
    else:
        table = vstack([archive(k, star) for k, star in stars.items()])
    table.write(path := f"many.{suffix}", format=FORMATS.get(suffix, "ascii.csv"))
    with pytest.raises(PlanetPackError, match="holds 3 stars.*where=source_id:4000"):
        run(f"load {path}")
    assert fitted(path, "where=source_id:4000000000000000003").loglik == expected_loglik(
        stars[3], 3
    )
    Path("each.pp").write_text("load $1; echo $2; star mass=1; search pmin=100")
    rows = np.sort(run(f"survey {path} script=each.pp out=all.csv").table, order="star")
    assert rows["star"].tolist() == [f"{path}:400000000000000000{k}" for k in stars]
    assert rows["parallax"] == pytest.approx([5, 20, 9], abs=0.06)
    assert rows["planets"].tolist() == [0, 1, 0] and rows["inc"][1] == pytest.approx(125, abs=8)
    whole = Path("all.csv").read_text()
    Path("all.csv").write_text("".join(whole.splitlines(True)[:-2]))
    run(f"survey {path} script=each.pp out=all.csv resume=yes")
    assert Path("all.csv").read_text() == whole


def catalogue():
    random = np.random.default_rng(0)
    rows = (catalogue_table(SkyStar(parallax=k), random, k) for k in (11, 22, 33))
    return vstack([Table.read(x, format="ascii.csv") for x in rows])


@pytest.mark.parametrize("suffix", ["fits", "csv"])
def test_a_row_is_taken_from_the_catalogue(run, suffix):
    catalogue().write(f"hgca.{suffix}")
    found = fitted(f"hgca.{suffix}", "where=hip_id:22")
    assert value(found, "star.parallax") == pytest.approx(22, abs=0.1)
    for options, message in (("", "holds 3 stars"), ("where=hip_id:5", "no row|unknown hip_id")):
        with pytest.raises(PlanetPackError, match=message):
            run(f"load hgca.{suffix} {options}")


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("pmra_hg_error", 0.0, "pmra_hg_error is 0"),
        ("pmra_pmdec_gaia", 1.5, "between -1 and 1"),
        ("epoch_ra_hip", 48000.0, "must be years"),
        ("pmdec_hip", np.nan, "no pmdec_hip"),
    ],
)
def test_a_damaged_row_is_refused(run, column, cell, message):
    table = catalogue()[:1]
    table[column] = cell
    table.write("row.csv")
    with pytest.raises(PlanetPackError, match=message):
        run("load row.csv")


def test_real_scans_give_the_motion_that_a_five_parameter_solution_would(run, session):
    """For a period of two years, a line through even samples is far from that."""
    scans = gaia_scans(np.random.default_rng(4), (2456893, 2457901))
    columns = ("ObservationTimeAtBarycentre", "scanAngle[rad]", "parallaxFactorAlongScan")
    forecast = Table([*scans], names=columns)
    forecast["ra[rad]"] = forecast["dec[rad]"] = 0.3
    forecast.write("gost.csv")
    catalogue()[1:2].write("row.csv")
    star = with_orbits(GIANT, parallax=22, pmra=0, pmdec=0)
    east, north, years = np.sin(scans.angle), np.cos(scans.angle), scans.time / 365.25 - 6729
    design = np.array([east, north, east * years, north * years, scans.factor]).T
    solution = np.linalg.lstsq(design, star.positions(scans))[0]

    def modelled(options):
        run(f"reset; load row.csv {options}; {stated(star)}")
        run("fix b.P b.K b.e b.omega b.lambda b.inc b.node")
        fit = as_it_stands(session)
        return (fit.data.values - fit.residuals)[[4, 6]]

    assert modelled("scans=gost.csv") == pytest.approx(solution[[2, 4]], abs=1e-4)
    assert modelled("") != pytest.approx(solution[[2, 4]], abs=0.01)
    forecast[:4].write("few.csv")
    with pytest.raises(PlanetPackError, match="scans=few.csv: 4 scans"):
        run("load row.csv scans=few.csv name=other")
