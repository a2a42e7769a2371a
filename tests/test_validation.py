"""The checks of scripts/validation can fail."""

import math
import sys

import numpy as np
import pytest
from scipy import stats

from planetpack_py import PlanetPackError
from tests.conftest import ROOT

sys.path.append(str(ROOT / "scripts" / "validation"))

import challenge  # noqa: E402
import posteriors  # noqa: E402
import rates  # noqa: E402
import searches  # noqa: E402
from judging import FAILS, HOLDS, TOO_FEW, Count, verdict  # noqa: E402
from page import admitted_rates, complaints, with_table  # noqa: E402
from trials import Check, probability_row, unless_refused  # noqa: E402


def row_of(failed, passed, refused=0, warnings=()):
    trials = [(True, [*warnings])] * failed + [(False, [*warnings])] * passed + [None] * refused
    return Check("A case", 0.01, len(trials), None).row(trials)


def test_the_interval_is_clopper_and_pearsons():
    for events, trials in ((0, 50), (7, 200), (50, 50)):
        expected = stats.binomtest(events, trials).proportion_ci(0.95)
        assert Count(events, trials).interval() == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    "events, trials, stated, two_sided, expected",
    [
        (30, 3000, 0.01, False, HOLDS),
        (0, 3000, 0.01, False, HOLDS),
        (78, 600, 0.05, False, FAILS),
        (21, 198, 0.05, False, TOO_FEW),
        (10, 300, 0.01, False, TOO_FEW),
        (44, 3000, 0.01, False, TOO_FEW),
        (0, 2, 0.0455, True, TOO_FEW),
        (1, 2, 0.3173, True, TOO_FEW),
        (0, 0, 0.01, False, TOO_FEW),
        (100, 2000, 0.05, True, HOLDS),
        (52, 2000, 0.05, True, FAILS),
        (52, 2000, 0.05, False, HOLDS),
    ],
)
def test_verdicts(events, trials, stated, two_sided, expected):
    assert verdict(Count(events, trials), stated, two_sided) == expected


def test_a_true_rate_seldom_fails_and_twice_that_rate_seldom_holds():
    counts = np.arange(130)
    verdicts = np.array([verdict(Count(k, 1000), 0.05, True) for k in counts])
    assert stats.binom.pmf(counts, 1000, 0.05)[verdicts == FAILS].sum() < 0.001
    assert stats.binom.pmf(counts, 1000, 0.05)[verdicts == HOLDS].sum() > 0.9
    assert stats.binom.pmf(counts, 1000, 0.1)[verdicts == HOLDS].sum() < 0.001


def test_a_warning_excuses_no_star():
    row = row_of(270, 730, warnings=["beware"])
    assert row.verdict == FAILS and row.cells["Warned"] == "100.0%"


def test_refused_stars_do_not_vanish():
    def refuse():
        raise PlanetPackError("no")

    assert unless_refused(refuse) is None
    assert row_of(5, 995).verdict == HOLDS
    assert row_of(5, 965, refused=30).verdict == TOO_FEW
    assert row_of(5, 965, refused=30).cells["Refused"] == "3.0%"
    assert row_of(0, 0, refused=1000).verdict == FAILS


def test_what_is_missing_is_no_success():
    assert not rates.is_off({"value": 1.0, "error": 1.0}, 1.5, 1)
    assert all(rates.is_off({"value": 1.0, "error": x}, 1.5, 1) for x in (None, math.inf, math.nan))
    assert rates.is_under(None, 0.01) and rates.is_under(math.nan, 0.01)
    interval = {"value": 1.0, "low": 0.0, "high": None, "remarks": ["the fits fail beyond 1.2"]}
    assert rates.is_outside(interval, 2.0) and not rates.is_outside(interval, 0.5)
    assert not rates.is_outside(interval | {"remarks": ["the interval is open at its high end"]}, 2)


def test_only_the_measured_rate_excuses_a_failure():
    def page(percent):
        return f"| Fails | True rate | Why |\n|---|---|---|\n| A case | {percent}% | A cause |\n"

    failing = [row_of(270, 730)]
    assert complaints("", "section", failing)
    assert not complaints(page(27), "section", failing)
    assert complaints(page(5), "section", failing)
    assert complaints(page(0.5), "section", [row_of(5, 995)])
    assert complaints(page(27), "section", [row_of(0, 0, refused=100)])
    assert complaints("", "section", []) and complaints("", "section", [row_of(0, 2)])
    written = with_table("<!-- section -->\nold\n<!-- end -->\n", "section", failing)
    assert "old" not in written and "27.0%" in written and complaints(written, "section", failing)


def test_each_case_has_a_name_of_its_own_and_the_page_admits_only_rows_that_it_has():
    checks = rates.COVERAGE + rates.SMALL_INSTRUMENTS + rates.ACTIVITY
    names = [x.statement for x in checks + searches.SEARCH + searches.INJECTION]
    assert len(set(names)) == len(names)
    page = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    assert all(page.count(f"\n| {case} | ") == 2 for case in admitted_rates(page))


def test_copies_of_a_trial_count_once():
    events = np.random.default_rng(0).random((400, 5)) < 0.3
    assert Count.of_clusters(events).trials == pytest.approx(2000, rel=0.15)
    assert Count.of_clusters(events[:, [0] * 5]).trials == pytest.approx(400)


@pytest.mark.parametrize("width, expected", [(1.0, HOLDS), (0.7, FAILS), (1.5, FAILS)])
def test_posteriors_of_the_wrong_width_fail(width, expected):
    ranks = stats.norm.cdf(np.random.default_rng(1).normal(size=(120, 5)) / width)
    stars = [(True, dict(zip("abcde", x, strict=True))) for x in ranks]
    assert posteriors.calibration_row("A case", stars).verdict == expected
    assert posteriors.calibration_row("A case", [None] * 120).verdict == FAILS


def test_probabilities_are_judged_by_the_same_rule():
    stated = np.full(400, 0.8)
    assert probability_row("", stated, np.arange(400) < 320, 0, 100).verdict == HOLDS
    assert probability_row("", stated, np.arange(400) < 250, 0, 100).verdict == FAILS
    assert probability_row("", stated[:0], stated[:0], 0, 100).verdict == TOO_FEW
    assert probability_row("", stated[:0], stated[:0], 100, 100).verdict == FAILS


def test_a_wide_error_does_not_pass_the_challenge():
    found = np.array([-10.01, -9.99, -10.0])
    for error, other, expected in ((0.01, -10, HOLDS), (0.01, -10.2, FAILS), (1, -10.2, TOO_FEW)):
        assert (
            challenge.challenge_row("", found, np.full(3, error), other, 0.01).verdict == expected
        )


@pytest.mark.parametrize("seed", [150, 637])
def test_a_wrongly_fitted_rotation_leaves_no_planet_at_the_true_one(seed):
    is_false_alarm, _ = rates.false_peak_on_spots("quasiperiodic")(seed)
    assert not is_false_alarm
