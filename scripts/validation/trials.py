"""A stated rate, the trials that test it, and the row that they make."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from judging import Count, verdict
from page import Row

from planetpack_py import PlanetPackError

Trial = tuple[bool, list[str]]  # whether the statement failed on one star, and the warnings
Map = Callable[[Callable[..., Any], Iterable[tuple]], list]  # like itertools.starmap
_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Check:
    """A statement that the program makes, and says is wrong at a certain rate."""

    statement: str
    rate: float
    trials: int
    trial: Callable[[int], Trial]  # takes a seed
    two_sided: bool = False  # as an error bar's rate is; a FAP is only an upper bound

    def row(self, trials: Sequence[Trial | None]) -> Row:
        """Judge the trials, of which a refused one is None. No warning excuses a star."""
        answered = [x for x in trials if x is not None]
        unwarned = [failed for failed, warnings in answered if not warnings]
        count = Count(
            events=sum(failed for failed, _ in answered),
            trials=len(trials),
            refused=len(trials) - len(answered),
        )
        cells = {
            "Stated": f"{'' if self.two_sided else '≤ '}{100 * self.rate:.3g}%",
            "Stars": f"{len(trials):,}",
            "Seen (95% interval)": str(count),
            "Warned": share(len(answered) - len(unwarned), len(trials)),
            "Seen if not warned": share(sum(unwarned), len(unwarned)),
            "Refused": share(count.refused, len(trials)),
        }
        return Row(self.statement, cells, verdict(count, self.rate, self.two_sided), count)


def probability_row(
    case: str, stated: np.ndarray, true: np.ndarray, refused: int, stars: int
) -> Row:
    """Judge statements that each have a `stated` probability, by the share that are `true`.

    They come from so many `stars`. Each `refused` one is taken to have had the mean number of them.
    """
    missing = stated.size * refused / (stars - refused) if refused < stars else refused
    count = Count(int(true.sum()), stated.size + missing, missing)
    mean = float(stated.mean()) if stated.size else 0.5
    cells = {
        "Statements": f"{stated.size:,}",
        "Mean stated": f"{mean:.1%}" if stated.size else "–",
        "True (95% interval)": str(count),
        "Stars refused": share(refused, stars),
    }
    return Row(case, cells, verdict(count, mean, two_sided=True), count)


def share(part: float, whole: float) -> str:
    """A share in percent, or a dash if it is a share of nothing."""
    return f"{part / whole:.1%}" if whole else "–"


def unless_refused(function: Callable[..., _Answer], *arguments: Any) -> _Answer | None:
    """The function's result, or None if the program refuses the star."""
    try:
        return function(*arguments)
    except PlanetPackError:
        return None
