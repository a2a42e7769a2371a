"""The one rule by which a simulated rate is judged against a stated one.

The intervals are Clopper and Pearson's. docs/validation.md gives the rule in words.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats

HOLDS, TOO_FEW, FAILS = "holds", "too few", "fails"
SHOWN_LEVEL = 0.95  # of the interval that the tables show, and that a rate needs in order to hold
FAILING_LEVEL = 0.999  # so that of a hundred true rates, one fails by chance in under 10% of runs
_ODDS_FACTOR = 2.0  # a rate that holds is shown to be within this factor of the stated odds,
_LEAST_MARGIN = 0.01  # or within this much of the stated rate, if that is more
_MOST_REFUSED = 0.05  # a larger share of stars with no answer fails the row


@dataclass(frozen=True)
class Count:
    """How often something happened in independent trials."""

    events: float
    trials: float  # the refused ones too
    refused: float = 0  # trials that gave no answer

    @classmethod
    def of_clusters(cls, events: np.ndarray, refused: int = 0) -> "Count":
        """The independent trials that are worth as much as `events`, of shape (stars, trials).

        The trials of one star are correlated. The effective number is that which gives the variance
        seen between the stars. It is from one for each star to all the trials.
        """
        stars = len(events)
        if not stars:
            return cls(0, refused, refused)
        share = float(events.mean())
        variance = float(events.mean(1).var())
        per_star = share * (1 - share) / variance if variance else 1.0
        per_star = min(max(per_star, 1.0), events.shape[1])
        return cls(share * stars * per_star, (stars + refused) * per_star, refused * per_star)

    def interval(self, level: float = SHOWN_LEVEL) -> tuple[float, float]:
        """The confidence interval of the rate, whichever way the refused trials would have gone."""
        tail = (1 - level) / 2
        least = self.events
        most = self.events + self.refused
        low = stats.beta.ppf(tail, least, self.trials - least + 1) if least else 0.0
        high = stats.beta.isf(tail, most + 1, self.trials - most) if most < self.trials else 1.0
        return float(low), float(high)

    def __str__(self) -> str:
        """The rate among the trials that gave an answer, with its interval."""
        answered = self.trials - self.refused
        if not answered:
            return "none"
        low, high = self.interval()
        return f"{self.events / answered:.1%} ({100 * low:.1f} to {100 * high:.1f})"


def _tolerated(stated: float) -> tuple[float, float]:
    """The lowest and the highest rate that are close to the stated one."""
    low = stated / (stated + _ODDS_FACTOR * (1 - stated))
    high = stated / (stated + (1 - stated) / _ODDS_FACTOR)
    return min(low, stated - _LEAST_MARGIN), max(high, stated + _LEAST_MARGIN)


def verdict(count: Count, stated: float, two_sided: bool) -> str:
    """Whether the stated rate holds or fails, or the trials are too few to tell.

    Unless it is `two_sided`, the stated rate is an upper bound, and any lower rate is as good.
    """

    def is_contradicted(level: float) -> bool:
        low, high = count.interval(level)
        return low > stated or (two_sided and high < stated)

    if count.refused > _MOST_REFUSED * count.trials or is_contradicted(FAILING_LEVEL):
        return FAILS
    low, high = count.interval()
    lowest, highest = _tolerated(stated)
    is_close = high <= highest and (low >= lowest or not two_sided)
    return HOLDS if is_close and not is_contradicted(SHOWN_LEVEL) else TOO_FEW


def worst(verdicts: Iterable[str]) -> str:
    """The verdict on a row that makes several statements."""
    return max(verdicts, key=(HOLDS, TOO_FEW, FAILS).index, default=TOO_FEW)
