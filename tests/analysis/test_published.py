"""Right answers on real stars, from an independent NumPy, SciPy and REBOUND implementation."""

import numpy as np
import pytest

from tests import twins
from tests.making import error, value

HD80606 = "HD80606_elodie HD80606_keck HD80606_het"
GJ581 = "planet add P=5.37; planet add P=12.9; planet add P=66.8; planet add P=3.15"
FITS = [
    ("51Peg_elodie", "echo", 1, -788.2347, {}, [1694.03]),
    (
        "51Peg_elodie",
        "planet add P=4.2",
        6,
        -597.0050,
        {"b": (4.230781, 57.2055, 0.0332, 297.37)},
        [90.19],
    ),
    (
        "51Peg_elodie",
        "planet add P=4.23; fix b.e=0",
        4,
        -596.8981,
        {"b": (4.230775, 57.1236)},
        [90.00],
    ),
    (
        "51Peg_lick 51Peg_elodie",
        "planet add P=4.23075 K=50 e=0 lambda=0; epoch auto",
        7,
        -1469.7635,
        {"b": (4.230749, 56.1557, 0.0108, 34.41)},
        [9.77, 91.19],
    ),
    (
        HD80606,
        "planet add P=111",
        8,
        -531.6078,
        {"b": (111.433972, 471.087, 0.931967, 300.339)},
        [150.27, 19.59, -23.66],
    ),
    (
        "HD20782_aat",
        "planet add P=600",
        6,
        -89.6191,
        {"b": (602.996, 145.81, 0.9408, 150.59)},
        [1.12],
    ),
    (
        "HD4203_keck",
        "planet add P=430; trend 1",
        7,
        -64.5580,
        {"b": (431.8904, 60.3165, 0.52001, 329.12)},
        [6.02],
    ),
    (
        "HD5319_keck",
        "planet add P=670; trend 1",
        7,
        -96.8611,
        {"b": (674.239, 33.577, 0.1281, 77.23)},
        [33.67],
    ),
    (
        "GJ1046_uves",
        "planet add P=170",
        6,
        -40.9936,
        {"b": (168.8491, 1830.78, 0.27919, 92.67)},
        [7.66],
    ),
    (
        "GJ581_harps",
        GJ581,
        21,
        -237.6932,
        {
            "b": (5.36868, 12.416),
            "c": (12.9296, 3.276),
            "d": (66.819, 2.730),
            "e": (3.14961, 2.062),
        },
        [1.815],
    ),
    ("GJ581_harps", f"{GJ581}; rednoise shared", 21, -232.6544, {}, [0.776]),
    (
        "GJ876_keck",
        "planet add P=61; planet add P=30",
        11,
        -629.0640,
        {"b": (61.0321, 215.62, 0.0368), "c": (30.1885, 85.32, 0.1272)},
        [178.3],
    ),
]
PERIODOGRAMS = [
    ("51Peg_elodie", "periodogram", 4.230775, 189.0796, None),
    ("51Peg_elodie", "periodogram period=4.2308", 4.2308, 189.0216, None),
    ("51Peg_elodie", "periodogram period=4.2308 harmonics=2", 4.2308, 187.4420, None),
    ("51Peg_elodie", "planet add P=4.23; periodogram", 359.17, 30.5486, None),
    ("51Peg_elodie", "planet add P=4.23; periodogram period=23", 23, 0.1437, None),
    (HD80606, "periodogram kepler emax=0.9", 111.42975, 326.4542, 0.9),
    (HD80606, "periodogram kepler emax=0.95", 111.43397, 472.0331, 0.93197),
    ("HD20782_aat", "periodogram kepler emax=0.97 pmin=200", 603.02, 55.5012, 0.9410),
    ("GJ1046_uves", "periodogram kepler pmin=100", 168.8488, 52.7592, None),
]


def matches(result, name, expected):
    return abs(value(result, name) - expected) < 0.02 * error(result, name)


@pytest.mark.parametrize(("stars", "model", "dof", "loglik", "planets", "jitters"), FITS)
def test_fits(star, run, stars, model, dof, loglik, planets, jitters):
    star(*stars.split())
    result = run(f"{model}; fit")
    assert result.converged and result.dof == dof
    assert result.loglik == pytest.approx(loglik, abs=0.002)
    for planet, elements in planets.items():
        for name, expected in zip(("P", "K", "e", "omega"), elements, strict=False):
            # The tabulated periods are rounded to as much as 3% of their errors.
            assert (
                matches(result, f"{planet}.{name}", expected)
                or round(value(result, f"{planet}.P"), len(str(expected).partition(".")[2]))
                == expected
            )
    assert all(
        matches(result, f"{name}.jitter2", x)
        for name, x in zip(stars.split(), jitters, strict=True)
    )
    if "rednoise" in model:
        assert matches(result, "red.sigma", 1.052) and matches(result, "red.tau", 12.55)


@pytest.mark.parametrize(("stars", "command", "period", "power", "e"), PERIODOGRAMS)
def test_periodograms(star, run, stars, command, period, power, e):
    star(*stars.split())
    peak = run(command).peaks[0]
    assert peak["period"] == pytest.approx(period, abs=10.0 ** -len(str(period).partition(".")[2]))
    assert peak["power"] == pytest.approx(power, abs=0.002)
    assert e is None or peak["e"] == pytest.approx(e, abs=1e-4)


def test_the_main_job(star, run):
    star(*HD80606.split())
    missed = run("periodogram").peaks[0]
    assert (missed["period"], missed["power"]) == pytest.approx((53.7, 35), rel=0.03)
    assert run("periodogram kepler emax=0.95; planet add peak=1; fit").loglik == pytest.approx(
        -531.6078, abs=0.002
    )


def test_51_peg(star, run):
    star("51Peg_elodie")
    assert run("periodogram").T_eff == pytest.approx(3230.80, abs=0.01)
    assert run("gls period=4.2308").peaks[0]["power"] == pytest.approx(0.92007717, abs=1e-8)
    assert run("gls period=10").peaks[0]["power"] == pytest.approx(0.00656214, abs=1e-8)
    found = run("planet add P=4.23; fit; keep oval; fix b.e=0; fit; keep round; compare oval round")
    assert (found.test, found.dof, found.preferred) == ("ratio", 2, "round")
    assert found.statistic == pytest.approx(0.8905, abs=0.002)


def test_hd_4203(star, run):
    star("HD4203_keck")
    assert run("planet add P=432; fit; keep flat; show").loglik == pytest.approx(
        -75.5326, abs=0.002
    )
    fit = run("trend 1; fit; keep sloped; show")
    assert [error(fit, f"b.{x}") for x in ("P", "K", "e", "omega")] == pytest.approx(
        [0.904, 3.58, 0.0399, 3.76], rel=2e-3
    )
    assert value(fit, "trend1") * 365.25 == pytest.approx(-4.367, abs=0.001)
    assert run("contour b.e=0.4:0.7:7").table["Z"][[0, 1, 4, 6]] == pytest.approx(
        [4.3168, 1.6486, 1.6399, 4.6870], abs=0.002
    )
    ends = run("interval b.e").intervals["b.e"]
    assert (ends["low"], ends["high"]) == pytest.approx((0.48183, 0.56101), abs=2e-5)
    found = run("compare flat sloped")
    assert (found.statistic, found.dof, found.preferred) == (
        pytest.approx(8.1195, abs=0.002),
        1,
        "sloped",
    )


def test_masses(star, run):
    star("GJ1046_uves")
    fit = run("star mass=0.398; planet add P=169; fit")
    assert (value(fit, "b.msini"), value(fit, "b.mmin")) == pytest.approx((25.87, 26.97), abs=0.006)
    assert "b.mmin" in fit.report


def test_vuong_on_aliases(star, run):
    star("HD73526_aat")
    for period, loglik in ((128, -71.0192), (190, -75.8691), (376, -74.4322)):
        assert run(f"planet add P={period}; fit").loglik == pytest.approx(loglik, abs=0.002)
        run(f"keep p{period}; planet remove b")
    for rival, statistic in ((190, 1.049), (376, 0.887)):
        found = run(f"compare p128 p{rival}")
        assert (found.test, found.significant) == ("vuong", False)
        assert found.statistic == pytest.approx(statistic, abs=0.001)


def test_the_road_to_gj_876(star, run, session):
    """The independent two-planet fits, -519.172 and -506.383, stopped short of these maxima."""
    star("GJ876_keck")
    run("star mass=0.32; epoch 2452490" + "; periodogram; planet add peak=1; fit" * 2)
    for step, dof, loglik in (
        ("dynamics nbody", 11, -512.077),
        ("free inc", 12, -505.212),
        ("periodogram; planet add peak=1", 17, -447.845),
    ):
        fit = run(f"{step}; fit")
        assert fit.converged and fit.dof == dof
        assert fit.loglik == pytest.approx(loglik, abs=0.01)
        assert twins.loglik(session.state.data, session.state.model, dof) == pytest.approx(
            fit.loglik, abs=1e-4
        )
    assert matches(fit, "inc", 49.04)
    planets = {
        "d": (1.93788, 7.138, 0.2867, 138.90, 310.99),
        "c": (30.46965, 86.904, 0.2655, 197.58, 148.71),
        "b": (60.81969, 212.672, 0.03379, 185.29, 351.19),
    }
    for planet, elements in planets.items():
        assert value(fit, f"{planet}.P") == pytest.approx(
            elements[0], abs=max(6e-6, 0.02 * error(fit, f"{planet}.P"))
        )
        assert all(
            matches(fit, f"{planet}.{name}", x)
            for name, x in zip(("K", "e", "omega", "lambda"), elements[1:], strict=True)
        )


def test_the_independent_two_planet_elements_are_on_a_slope(star, run, session):
    star("GJ876_keck")
    run(
        "star mass=0.32; epoch 2452490; planet add P=30.34004 K=87.654 e=0.22408 omega=199.32 "
        "lambda=145.90"
    )
    run("planet add P=60.9401 K=211.855 e=0.02659 omega=178.70 lambda=351.40; dynamics nbody")
    run("set b.lambda=145.90 GJ876_keck.offset=13.8 GJ876_keck.jitter2=27")
    assert -519.172 < twins.loglik(session.state.data, session.state.model, 11) < -513
    assert run("fit").loglik == pytest.approx(-512.077, abs=0.01)


def test_bayesian_odds(star, run):
    odds = lambda result: [10**x for x in result.log10_odds.values()]  # noqa: E731
    star("HD4203_keck")
    narrow = run("bayes circular kmax=60")
    assert (odds(narrow)[1], narrow.k99) == pytest.approx((6.6, 41.4), rel=0.04)
    assert odds(run("bayes circular"))[1] == pytest.approx(5.0, rel=0.04)
    assert odds(run("bayes")) == pytest.approx([0.217, 3.1e5, 4.1e7], rel=0.1)
    run("reset")
    star("HD5319_keck")
    assert odds(run("bayes")) == pytest.approx([0.915, 1.1e6, 9.6e8], rel=0.1)
    run("reset")
    star("HD73526_aat")
    assert [10 ** x["log10_odds"] for x in run("bayes").modes[:3]] == pytest.approx(
        [1.4e6, 1.3e5, 2.5e4], rel=0.15
    )
    assert odds(run("bayes zoom=120:135"))[1] == pytest.approx(2.5e4, rel=0.15)


@pytest.mark.parametrize(
    ("name", "options", "period"),
    [("51Peg_elodie", "", 4.2308), ("HD20782_aat", "emax=0.99 pmin=300", 596)],
)
@pytest.mark.long
def test_bayes_converges_on_narrow_peaks(star, run, name, options, period):
    star(name)
    first, second = run(f"bayes {options}"), run(f"seed 5; bayes {options}")
    assert max(first.odds_error.values()) < 0.02
    assert first.log10_odds["planet"] == pytest.approx(second.log10_odds["planet"], abs=0.04)
    assert first.posterior["P"]["median"] == pytest.approx(period, rel=5e-3)
    assert run("planet add peak=1; fit").converged


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "alphaCenB_detrended",
            "threshold=0.55",
            {3.2371: 1, 0.7622: 0.063, 0.8882: 0.021, 8.1169: 0.016, 61.133: 0.013, 1.0678: 0.009},
        ),
        (
            "Proxima_detrended",
            "threshold=0.35",
            {11.1739: 1, 0.9164: 0.026, 1.0957: 0.007, 0.8412: 0.001, 12.877: 0.0005},
        ),
    ],
)
@pytest.mark.long
def test_period_sets(star, run, name, options, expected):
    star(name)
    band = "pmin=0.1 pmax=1000 grid=10000 trials=4000"
    table = run(f"periodset {band} {options}").table
    for period, p in expected.items():
        (listed,) = table["p_value"][np.abs(table["period"] / period - 1) < 1e-4]
        assert listed == pytest.approx(p, abs=3 * np.sqrt(2 * p * (1 - p) / 4000) + 1 / 4000)


@pytest.mark.parametrize(
    ("name", "grid", "period"), [("51Peg_elodie", 25000, 4.23), ("GJ436_keck", 30000, 2.644)]
)
@pytest.mark.long
def test_confirmed_planets_are_identified(star, run, name, grid, period):
    star(name)
    accepted = [
        x["period"]
        for x in run(f"periodset pmin=0.1 pmax=1000 grid={grid} threshold=0.3").candidates
        if x["accepted"]
    ]
    assert accepted == pytest.approx([period], rel=1e-3)


@pytest.mark.parametrize(
    ("file", "periods"),
    [
        ("HD10180_harps.dat", [5.76, 16.36, 49.7, 122.7]),
        ("HD69830_harps.dat", [8.667, 31.6, 200]),
        ("HD164922_radvel.txt", [1200, 75.8]),
    ],
)
@pytest.mark.long
def test_search_finds_the_known_planets(published, run, file, periods):
    found = np.array(
        [x["period"] for x in run(f"load '{published}/formats/{file}'; search").planets]
    )
    assert all(np.abs(found / period - 1).min() < 0.03 for period in periods)


@pytest.mark.long
def test_hd_10180s_outer_planets_are_not_told_from_a_cycle_without_an_indicator(published, run):
    found = run(f"load '{published}/formats/HD10180_harps.dat'; search")
    assert "at 598." in found.stopped
    assert "cycle.sigma" in found.parameters


@pytest.mark.long
def test_search_kepler_finds_hd_80606(star, run):
    star(*HD80606.split())
    assert [x["period"] for x in run("search kepler").planets] == pytest.approx(
        [111.434], abs=0.001
    )


def test_search_doubts_the_fourth_signal_of_gj_581(star, run):
    star("GJ581_harps")
    found = run("search")
    *inner, fourth = sorted(found.planets, key=lambda x: x["period"])
    assert [x["period"] for x in inner] == pytest.approx([3.1497, 5.3686, 12.93], rel=2e-3)
    assert [x["verdict"] for x in (*inner, fourth)] == ["secure", "secure", "secure", "doubtful"]
    # The published period is under white noise, and the search leaves red noise in the model.
    assert abs(fourth["period"] - 66.8) < 2 * found.parameters[f"{fourth['name']}.P"]["error"]
    assert "rotation" in fourth["doubts"][0]


@pytest.mark.parametrize(
    ("name", "period", "e"), [("HD4203_keck", 432, 0.52), ("HD80606_keck", 111.44, 0.93)]
)
def test_search_takes_back_periastra_that_looked_like_outliers(star, run, name, period, e):
    star(name)
    found = run("search")
    assert [(x["verdict"], x["aliases"]) for x in found.planets] == [("secure", [])]
    assert [found.parameters[x]["value"] for x in ("b.P", "b.e")] == pytest.approx(
        [period, e], rel=0.01
    )


@pytest.mark.long
def test_search_prefers_a_long_orbit_to_a_trend(published, run):
    found = run(f"load '{published}/survey/HD217107.sys'; search")
    # These data cover less than one orbit. Later ones gave 5,178 d.
    outer = found.planets[1]
    assert outer["probability"] > 0.99 and 4000 < outer["least_period"] < outer["period"] < 5178
    assert "trend1" not in found.parameters
