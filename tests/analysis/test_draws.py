import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planetpack_py.analysis.draws import WeightedDraws, credible_levels, histogram

seeds = st.integers(0, 2**32 - 1)
probabilities = st.floats(0, 1)


def weighted(values, random):
    weights = random.uniform(0.1, 1, values.size)
    return WeightedDraws(values, weights / weights.sum())


@given(seeds, st.integers(1, 200), probabilities)
def test_a_quantile_has_its_probability_below_it(seed, count, probability):
    random = np.random.default_rng(seed)
    draws = weighted(random.normal(size=count), random)
    quantile = draws.quantile(probability)
    half_a_draw = draws.weights.max() / 2 + 1e-12
    assert draws.weights[draws.values < quantile].sum() <= probability + half_a_draw
    assert draws.weights[draws.values <= quantile].sum() >= probability - half_a_draw


@given(seeds, st.integers(2, 200), probabilities)
def test_equal_weights_agree_with_none_to_within_a_draw(seed, count, probability):
    values = np.random.default_rng(seed).permutation(count).astype(float)
    equal = WeightedDraws(values, np.full(count, 1 / count)).quantile(probability)
    assert equal == pytest.approx(np.quantile(values, probability, method="hazen"), abs=1e-9)
    assert abs(equal - WeightedDraws(values).quantile(probability)) < 1


@given(seeds, st.floats(-720, 720), st.booleans())
def test_an_interval_of_angles_turns_with_them(seed, turn, has_weights):
    random = np.random.default_rng(seed)
    degrees = random.uniform(-60, 60, 50)
    draws = weighted(degrees, random) if has_weights else WeightedDraws(degrees)
    turned = WeightedDraws((degrees + turn) % 360, draws.weights).unwrapped().interval()
    shift = np.array(turned) - draws.interval() - turn
    assert shift == pytest.approx(np.full(3, 360 * round(shift[0] / 360)), abs=1e-9)
    assert -1e-9 <= turned.median <= 360 + 1e-9


@given(seeds, st.lists(st.integers(10, 60), min_size=1, max_size=4), st.booleans())
def test_both_ways_of_finding_modes_recover_separate_clusters(seed, sizes, has_weights):
    random = np.random.default_rng(seed)
    cluster = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = 10 * cluster + random.uniform(0, 0.5, cluster.size)
    draws = weighted(values, random) if has_weights else WeightedDraws(values)
    expected = np.bincount(cluster, draws.weights) / (1 if has_weights else cluster.size)
    for modes in (draws.modes_between_valleys(1, 9), draws.modes_between_gaps(1, 3, 0.001)):
        assert [x.probability for x in modes] == pytest.approx(sorted(expected, reverse=True))
        for mode in modes:
            whole_cluster = np.flatnonzero(cluster == cluster[mode.members[0]])
            assert sorted(mode.members) == whole_cluster.tolist()


@given(seeds, st.floats(0.01, 0.99))
def test_a_credible_region_is_the_smallest_that_holds_its_probability(seed, level):
    random = np.random.default_rng(seed)
    x = weighted(random.normal(size=300), random)
    y = WeightedDraws(random.normal(size=300), x.weights)
    probability = histogram([x, y], [np.linspace(-9, 9, 20)] * 2)
    contour = credible_levels(probability, probability, [level])[level]
    assert probability[probability > contour].sum() < level + 1e-12
    assert probability[probability >= contour].sum() > level - 1e-12


@pytest.mark.parametrize(("count", "spacing"), [(1000, 15), (1000, 90), (20_000, 8), (20_000, 90)])
def test_a_comb_within_one_peaks_width_has_each_tooth_with_its_share(count, spacing):
    shares = np.array([0.06, 0.23, 0.41, 0.25, 0.05])
    for seed in range(10):
        random = np.random.default_rng(seed)
        tooth = random.choice(5, count, p=shares)
        values = 0.1 * (tooth + random.normal(size=count) / spacing)
        modes = WeightedDraws(values).modes_between_gaps(1, count // 200, 0.02)
        found = {round(10 * np.median(values[x.members])): x.probability for x in modes}
        assert found == pytest.approx(dict(enumerate(np.bincount(tooth) / count)), abs=0.01)


@pytest.mark.parametrize("count", [300, 3000, 30_000])
@pytest.mark.parametrize("law", ["normal", "uniform", "standard_cauchy", "lognormal"])
def test_one_peak_is_not_cut_by_chance_nor_by_a_chain_that_sticks(count, law):
    for seed in range(20):
        random = np.random.default_rng(seed)
        values = 1e-4 * getattr(random, law)(size=count)
        values = np.repeat(values, random.geometric(0.4, count))[:count]
        (mode,) = WeightedDraws(values).modes_between_gaps(1, count // 200, 0.02)
        assert mode.probability > 0.95
