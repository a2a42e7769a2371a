"""The automatic search, on simulated stars."""

from dataclasses import replace

import numpy as np
import pytest

from planetpack_py import Session
from tests.making import dataset, error, saved, value, within_chance


@pytest.mark.long
def test_search_finds_planets_in_noise_no_more_often_than_it_says():
    found = sum(
        bool(Session().run(f"load {saved(dataset(seed, 60))}; search fap=0.1 pmin=4")[-1].planets)
        for seed in range(300)
    )
    assert found <= 30 or within_chance(found, 300, 0.1)
    assert found > 5


def test_search_adds_a_trend_and_stops_for_a_reason(run):
    one = dataset(2, 60, planets=[(17, 10, 0.2, 0, 0), (9000, 90, 0, 0, 80)])
    found = run(f"load {saved(one)}; search")
    assert [x["period"] for x in found.planets] == pytest.approx([17], rel=1e-2)
    assert "trend1" in found.parameters and "FAP" in found.stopped
    assert (
        "degrees of freedom"
        in run(f"reset; load {saved(dataset(3, 10, planets=[(17, 99, 0, 0, 0)]))}; search").stopped
    )


def test_search_kepler_finds_a_needle(run):
    found = run(
        f"load {saved(dataset(1, 90, planets=[(41, 30, 0.88, 100, 0)]))}; search kepler pmin=10"
    )
    assert [x["period"] for x in found.planets] == pytest.approx([41], rel=0.01)
    assert value(found, "b.e") == pytest.approx(0.88, abs=3 * error(found, "b.e"))


def test_search_lists_an_alias_that_fits_as_well(run):
    found = run("load example; search")
    periods = [found.planets[1]["period"], found.planets[1]["aliases"][0]["period"]]
    assert sorted(periods) == pytest.approx([1.0547, 19.3], rel=2e-3) and "Vuong" in found.report


def test_search_lets_the_exposures_of_a_night_share_their_noise(run):
    one, random = dataset(2, 40), np.random.default_rng(0)
    nights = one.rows(np.arange(40).repeat(4))
    nights = replace(
        nights,
        time=nights.time + np.tile(0.01 * np.arange(4), 40),
        velocity=3 * nights.velocity + random.normal(0, nights.error),
    )
    found = run(f"load {saved(nights)}; search pmin=3")
    assert not found.planets and value(found, "red.sigma") > 3
