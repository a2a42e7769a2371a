"""The Gaussian smoothing of a series, and `regress smooth=`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planetpack_py import PlanetPackError, Session
from planetpack_py.model.data.smoothing import smoothed
from tests import twins
from tests.making import dataset, error, value, written


@given(st.integers(1, 200), st.floats(-3, 5), st.floats(0, 0.95), st.integers(0, 99))
def test_it_agrees_with_its_twin(count, log_width, missing, seed):
    random = np.random.default_rng(seed)
    time = 2.45e6 + np.cumsum(random.exponential(2, count) ** 3 * (random.random(count) < 0.9))
    values = np.where(random.random(count) < missing, np.nan, random.normal(7000, 1, count))
    values[random.integers(count)] = 7001.0
    width = 10**log_width
    assert smoothed(time, values, width) == pytest.approx(
        twins.smoothed(time, values, width), abs=1e-8, rel=0
    )


@pytest.mark.parametrize("width", [1e-9, 30.0, 1e9])
def test_a_long_series_is_smoothed_at_any_width(width):
    time = np.linspace(0, 5000, 100_000)
    frequency = 2 * np.pi / 500
    result = smoothed(time, np.sin(frequency * time), width)
    expected = np.exp(-0.5 * (frequency * width) ** 2) * np.sin(frequency * time)
    assert np.abs(result - expected)[10_000:-10_000].max() < 1e-9


def test_a_series_with_no_values_gives_zeros():
    assert not smoothed(np.arange(3.0), np.full(3, np.nan), 1.0).any()


@pytest.fixture
def cycle(run):
    """A star whose velocity follows the slow part of a noisy index, at 6 m/s for each unit."""
    star = dataset(2, 300, span=3000.0)
    slow = np.sin(2 * np.pi * star.time / 2000)
    index = slow + 0.7 * star.columns["index"]
    index[::11] = np.nan
    run(f"load {written(replace(star, values=star.values + 6 * slow, columns={'index': index}))}")


def test_the_smoothed_index_gives_the_slope_that_noise_dilutes(cycle, run, session):
    plain = run("regress index; fit; keep plain; show")
    fit = run("regress index remove=yes; regress index smooth=100; fit")
    assert value(plain, "a.index") < 4
    assert value(fit, "a.index_smooth") == pytest.approx(6, abs=4 * error(fit, "a.index_smooth"))
    expected = twins.loglik(session.fit.data, session.fit.model, fit.dof)
    assert fit.loglik == pytest.approx(expected, abs=1e-8)
    run("save smooth.yaml")
    assert Session().run("open smooth.yaml; fit")[-1].loglik == pytest.approx(fit.loglik, abs=1e-9)


def test_it_stands_beside_the_plain_slope_and_another_width_replaces_it(cycle, run, session):
    def widths():
        return {x.name: x.smooth for x in session.state.model.terms if x.column}

    run("regress index smooth=100; regress index; regress index smooth=50")
    assert widths() == {"a.index": 0, "a.index_smooth": 50}
    run("regress index remove=yes; split a at=1500 name=late")
    assert widths() == {"a.index_smooth": 50, "late.index_smooth": 50}
    run("regress index smooth=50 dataset=late remove=yes")
    assert widths() == {"a.index_smooth": 50}
    assert "little more than a trend" in run("regress index smooth=9000").warnings[0]


def test_a_column_that_has_its_name_is_refused(run):
    star = dataset(1)
    star.columns["index_smooth"] = star.time
    with pytest.raises(PlanetPackError, match="already a parameter"):
        run(f"load {written(star)}; regress index_smooth; regress index smooth=30")
