"""How often a peak is marked as being in an indicator too, rightly and wrongly."""

from dataclasses import replace

import numpy as np
import pytest

from planetpack_py.analysis.periods.activity_peaks import has_peaks
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.indicator_power import IndicatorSeries
from planetpack_py.model.data.datasets import Data, Dataset
from tests import twins
from tests.making import dataset, spotted


def marked(star, column, *periods):
    data = Data((star,))
    return has_peaks(data, column, 1 / np.array(periods), Band.of(data))


def wandering(random, kernel, timescale, nights=80, exposures=1):
    """A star whose index is red noise, plus an error that a night's exposures share."""
    days = np.arange(4000)
    time = np.sort(random.choice(days[days % 365 < 240], nights, False)) + random.random(nights) / 5
    matrix = twins.KERNELS[kernel](np.abs(time - time[:, None]), timescale) + 0.06 * np.eye(nights)
    index = np.repeat(np.linalg.cholesky(matrix) @ random.normal(size=nights), exposures)
    index += random.normal(0, 0.03, index.size)
    time = (time[:, None] + 0.002 * np.arange(exposures)).ravel()
    return Dataset("a", time, np.zeros(time.size), np.ones(time.size), {"s_index": index})


@pytest.mark.parametrize(("ratio", "timescale"), [(0, 1), (0.5, 1e-3), (5, 30), (1000, 4000)])
def test_the_likelihoods_agree_with_their_twin(ratio, timescale):
    first = dataset(0)
    series = IndicatorSeries([first, replace(dataset(1, name="b"), time=first.time)], 0.3)
    noises = np.array([(ratio, 1 / timescale, 0, 0), (ratio, 5**0.5 / timescale, 1, 2 / 3)])
    frequencies = np.array([0.002, 0.31])
    without, with_sinusoid = series.logliks(frequencies, noises)
    lag = np.abs(series.time - series.time[:, None])
    for row, kernel in enumerate(("exponential", "matern52")):
        matrix = np.eye(len(lag)) + ratio * twins.KERNELS[kernel](lag, timescale)
        plain = matrix, series.values, series.offsets
        assert without[row] == pytest.approx(twins.profile_loglik(*plain), abs=1e-7)
        for loglik, frequency in zip(with_sinusoid[row], frequencies, strict=True):
            phase = 2 * np.pi * frequency * series.time
            expected = twins.profile_loglik(*plain, np.cos(phase), np.sin(phase))
            assert loglik == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "noise",
    [
        ("exponential", 1e-3),
        ("exponential", 20),
        ("exponential", 300),
        ("exponential", 1000, 25, 3),
        ("matern32", 100),
        ("matern52", 400),
    ],
    ids=str,
)
def test_a_wandering_index_is_marked_under_one_time_in_a_hundred(noise):
    random = np.random.default_rng(0)
    periods = 4000, 2000, 1000, 500, 200, 12
    marks = np.array([marked(wandering(random, *noise), "s_index", *periods) for _ in range(200)])
    assert marks.mean() < 0.01 and marks.mean(0).max() <= 0.03


def test_a_rotation_is_marked_nine_times_in_ten():
    rate = np.mean([marked(spotted(seed), "fwhm", 21.7) for seed in range(60)])
    assert rate >= 0.85


def test_a_rotation_is_marked_beside_a_larger_wandering():
    star = wandering(np.random.default_rng(1), "matern52", 400, nights=150)
    star.columns["s_index"] += 0.3 * np.sin(2 * np.pi * star.time / 31)
    assert marked(star, "s_index", 31, 1500, 9).tolist() == [True, False, False]


def test_an_index_from_a_few_nights_is_not_judged():
    star = wandering(np.random.default_rng(1), "matern52", 400, nights=4, exposures=10)
    assert not marked(star, "s_index", 1, 1000).any()
