"""Real stars, beside the values of an independent implementation."""

import numpy as np
import pytest

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import maximise
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.fitting.problem import with_gamma
from tests.making import value
from tests.sky import warned

BH3 = "load $1/BH3_epochast.dat bin=no; star mass=0.76"
BH3_RV = "load $1/BH3_epochrv.dat columns=2,3,4 unit=km/s"
GAIA_4 = "load $1/Gaia4_epochs.csv; star mass=0.644"
EVEN = "prior b.e=uniform(0,0.99) b.K=loguniform(1,10000); fit"
NAMES = ("b.P", "b.e", "b.a0", "b.inc", "b.node", "b.omega", "star.parallax", "b.mass")
SUNS = 1047.5655


@pytest.fixture
def sky(published, session):
    folder = published.parent / "astrometry"
    if not folder.is_dir():
        pytest.skip("the published astrometry is not beside the published velocities")
    return lambda commands: session.run(commands, folder, published)[-1]


def plain_maximum(fit):
    """The fit at the maximum of the plain likelihood, with gamma = 1."""
    maximum = maximise(fit.layout, ALONE, with_gamma(fit.layout.problem, 1.0))
    return Fit(fit.data, fit.layout.unpack(maximum.theta))


@pytest.mark.parametrize(
    ("commands", "loglik", "values", "errors"),
    [
        (
            f"{BH3}; noise fixed",
            391.1606,
            (4235.9, 0.7282, 27.30, 110.59, 136.22, 77.85, 1.6808, 33.34 * SUNS),
            (109, 0.0053, 0.55, 0.10, 0.14, 0.16, 0.0089, 0.6 * SUNS),
        ),
        (
            f"{BH3}; {BH3_RV}; noise fixed",
            243.3652,
            (4210.6, 0.7270, 27.17, 110.61, 136.19, 77.82, 1.6836, 33.10 * SUNS),
            (86, 0.0043, 0.43, 0.09, 0.12, 0.15, 0.0077, 0.45 * SUNS),
        ),
        (
            GAIA_4,
            191.0728,
            (578.86, 0.418, 0.2554, 121.0, 174.7, 213.8, 13.6241, 10.89),
            (3.5, 0.073, 0.0106, 2.7, 2.6, 8.7, 0.0076, 0.44),
        ),
        (
            f"{GAIA_4}; load $1/Gaia4_rv.dat",
            85.1947,
            (575.64, 0.325, 0.2546, 119.8, 172.5, 197.3, 13.6255, 10.89),
            (1.03, 0.017, 0.0057, 2.0, 2.2, 5.1, 0.0075, 0.25),
        ),
    ],
)
def test_the_maxima_of_bh3_and_gaia_4(sky, session, commands, loglik, values, errors):
    assert sky(f"{commands}; planet add; fit").converged
    fit = plain_maximum(session.fit)
    assert fit.plain_loglik == pytest.approx(loglik, abs=0.01)
    for name, expected, error in zip(NAMES, values, errors, strict=True):
        assert fit.estimates[name].value == pytest.approx(expected, abs=error / 10), name


def test_the_test_source_is_the_same_in_every_format(sky, session, published):
    paths = sorted((published.parent / "astrometry" / "dr4").glob("source1.*"))
    for path in paths:
        found = sky(f"reset; load '{path}' bin=no; noise fixed; fit")
        assert session.fit.data.count == 672
        assert session.fit.plain_loglik == pytest.approx(295.9407, abs=0.01)
        assert value(found, "star.parallax") == pytest.approx(3.0644, abs=1e-4)
    assert len(paths) == 5


def test_the_search_finds_bh3_and_gaia_4_and_nothing_in_the_test_source(sky):
    for name, periods in (("BH3_epochast.dat", [4240]), ("Gaia4_epochs.csv", [579])):
        found = sky(f"reset; load $1/{name}; search").planets
        assert [x["period"] for x in found] == pytest.approx(periods, rel=0.005)
        assert found[0]["verdict"] == "secure"
    assert not sky("reset; load $1/dr4/source1.csv; search").planets


def test_only_the_keplerian_periodogram_has_the_period_of_bh3(sky):
    assert sky(f"{BH3}; noise fixed; periodogram pmin=50").peaks[0]["period"] == pytest.approx(
        1725, rel=0.01
    )
    assert sky("periodogram kepler pmin=50").peaks[0]["period"] == pytest.approx(4236, abs=11)


def test_hd_4747_with_and_without_its_scans(sky):
    row = "load $1/hgca_rows.csv where=hip_id:3850"
    start = "load $1/HD4747_RV.dat; star mass=0.84 mass_error=0.04; planet add P=12000"
    drawn = sky(f"{row}; {start}; {EVEN}; sample")
    for name, expected, error in (("mass", 66.3, 2.2), ("inc", 52.3, 1.8), ("node", 276.0, 2.2)):
        assert drawn.parameters[f"b.{name}"]["median"] == pytest.approx(expected, abs=error / 4)
    assert "b.inc" not in drawn.modes
    assert sky("evidence max=0").acceleration["ln_bayes_factor"] == pytest.approx(6512.4, abs=0.3)
    scans = "scans=$1/scans/HIP003850_hip2.d,$1/scans/HIP003850_gost.csv"
    found = sky(f"reset; {row} {scans}; {start}; fit")
    assert value(found, "b.mass") == pytest.approx(66.3, abs=0.5)
    assert found.acceleration["chi2"] < 2


@pytest.mark.long
def test_epsilon_eridani_has_two_inclinations(sky):
    start = "load $2/rich/epsEri.txt; star mass=0.82 mass_error=0.02; planet add P=2680"
    drawn = sky(f"load $1/hgca_rows.csv where=hip_id:16537; {start}; {EVEN}; sample")
    assert drawn.parameters["b.mass"]["median"] == pytest.approx(0.81, abs=0.035)
    assert drawn.parameters["b.node"]["median"] == pytest.approx(199, abs=3.5)
    modes = sorted(drawn.modes["b.inc"], key=lambda x: x["median"])
    assert [x["median"] for x in modes] == pytest.approx([54, 129], abs=3)
    assert modes[0]["share"] == pytest.approx(0.5, abs=0.06) and warned(drawn, "scans=")
    assert sky("evidence max=0").acceleration["ln_bayes_factor"] == pytest.approx(13.96, abs=0.15)


def test_hipparcos_scans_point_east_and_north_as_their_parallax_factors_say(sky, published):
    import erfa

    from planetpack_py.files.readers.scans import Star, read_scans

    folder = published.parent / "astrometry" / "scans"
    ra, dec = np.radians([12.3615, -23.2125])
    east = [-np.sin(ra), np.cos(ra), 0]
    north = [-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)]
    paths = [str(folder / f"HIP003850_{x}") for x in ("hip2.d", "gost.csv")]
    for scans in read_scans(paths, Star(3850, 12.3615, -23.2125)):
        earth = erfa.epv00(scans.time, 0)[1]["p"]
        expected = -(earth @ east * scans.east + earth @ north * scans.north)
        assert scans.parallax_factor == pytest.approx(expected, abs=0.02)
