"""The maximum that `fit` goes to, and planets on very few points."""

import numpy as np
import pytest

from planetpack_py import PlanetPackError
from tests.making import dataset, error, saved, value


def with_one_high_point(seed):
    one = dataset(seed, 40, planets=[(47, 4, 0.1, 60, 20 * seed)])
    one.values[17] += 12
    return one


@pytest.mark.parametrize("seed", [9, 11, 13])
def test_a_fit_leaves_a_higher_maximum_that_holds_little_of_the_posterior(run, seed):
    fitted = run(f"load {saved(with_one_high_point(seed))}; planet add P=47; fit")
    (note,) = (x for x in fitted.warnings if x.startswith("another maximum"))
    narrow = float(note.split("= ")[1].split(",")[0])
    assert "higher" in note and narrow > 0.8 and value(fitted, "b.e") < 0.5
    assert run("fit").loglik == fitted.loglik
    drawn = run("prior b.P=uniform(44,50); sample ess=100 minutes=0.1").table["b.e"]
    assert np.mean(drawn < (narrow + value(fitted, "b.e")) / 2) > 0.9


@pytest.mark.parametrize("seed", [0, 2, 3, 6, 7])
def test_an_orbit_that_is_truly_eccentric_stays_so(run, seed):
    one = dataset(seed, 40, planets=[(47, 12, 0.8, 60, 20 * seed)])
    fitted = run(f"load {saved(one)}; planet add P=47; fit")
    assert value(fitted, "b.e") == pytest.approx(0.8, abs=0.07)
    assert "another maximum" not in " ".join(fitted.warnings)


def test_47_uma_c_does_not_run_through_one_point(run, published):
    fitted = run(
        f"load '{published}/rich/47UMa.txt'; planet add P=1077; planet add P=2290; "
        "planet add P=15000; rednoise shared; fit"
    )
    assert value(fitted, "c.e") < 0.4 and value(fitted, "c.P") == pytest.approx(2290, abs=40)
    assert "another maximum, at c.e = 0.999" in " ".join(fitted.warnings)


@pytest.mark.parametrize("count", [5, 6])
@pytest.mark.parametrize("adding", ["planet add P=47 e=0", "planet add P=47; fix b.e=0"])
def test_a_circular_orbit_needs_only_five_points(run, count, adding):
    one = dataset(1, count, span=120, planets=[(47, 300, 0, 0, 0)], jitter=0)
    fitted = run(f"load {saved(one)}; {adding}; fit")
    assert fitted.parameters["b.e"]["fixed"]
    assert abs(value(fitted, "b.P") - 47) < 0.5 and error(fitted, "b.P") < 0.5
    drawn = run("prior b.P=uniform(40,55) a.jitter=uniform(0,5); sample ess=100 minutes=0.1")
    assert drawn.parameters["b.K"]["median"] == pytest.approx(300, abs=15)


@pytest.mark.parametrize("count", [3, 4, 6])
def test_the_advice_for_too_few_points_can_be_followed(run, count):
    one = dataset(1, count, span=120, planets=[(47, 300, 0, 0, 0)], jitter=0)
    (warning,) = run(f"load {saved(one)}; planet add P=47 tc=11.75").warnings
    with pytest.raises(PlanetPackError, match="fix or remove"):
        run("fit")
    fitted = run(f"{warning.rpartition(': ')[2]}; fit")
    assert value(fitted, "b.K") == pytest.approx(300, abs=15)


def test_six_points_have_a_periodogram(run):
    one = dataset(1, 6, span=120, planets=[(47, 300, 0, 0, 0)], jitter=0)
    peak = run(f"load {saved(one)}; periodogram pmin=20").peaks[0]
    assert peak["period"] == pytest.approx(47, abs=0.5)
