"""The long calibrations: python scripts/validation/run.py [SECTION...]

Each section's table replaces the one between its marks in docs/validation.md. The exit status is 1
if a statement fails clearly more often than is allowed, without a warning.
"""

import math
import multiprocessing
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PLANETPACK_DEBUG", "1")

import challenge
import posteriors
import probabilities
import rates
import searches
from scipy import stats

from planetpack_py import PlanetPackError

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
RATES = {
    "coverage": rates.COVERAGE,
    "small-instruments": rates.SMALL_INSTRUMENTS,
    "activity": rates.ACTIVITY,
    "search": searches.SEARCH,
    "injection": searches.INJECTION,
}
Map = Callable[..., list[rates.Trial | None]]


def _trial(section: str, index: int, seed: int) -> rates.Trial | None:
    """None if the program refuses the star."""
    try:
        return RATES[section][index].trial(seed)
    except PlanetPackError:
        return None


def _share(failures: list[bool]) -> str:
    return f"{sum(failures) / len(failures):.1%} of {len(failures):,}" if failures else "none"


def _table(section: str, starmap: Map) -> tuple[str, bool]:
    lines = [
        "| Case | Stated | All stars | Stars with no warning | Holds |",
        "|---|---|---|---|---|",
    ]
    sound = True
    for index, check in enumerate(RATES[section]):
        trials = [
            x for x in starmap(_trial, [(section, index, k) for k in range(check.trials)]) if x
        ]
        quiet = [failed for failed, warnings in trials if not warnings]
        expected = len(quiet) * check.allowed
        holds = sum(quiet) <= expected + 2 * math.sqrt(expected * (1 - check.allowed))
        cells = f"{check.rate:.1%}", _share([failed for failed, _ in trials]), _share(quiet)
        lines.append(f"| {check.statement} | {' | '.join(cells)} | {'yes' if holds else 'NO'} |")
        print(lines[-1], flush=True)
        sound &= holds
    return "\n".join(lines), sound


def _false_planet_table(starmap: Map) -> tuple[str, bool]:
    """A rate fails if its whole 95% interval is above the stated one. No warning excuses a star."""
    lines = [
        "| Case | Stated | Stars | False (95% interval) | Refused | The rate |",
        "|---|---|---|---|---|---|",
    ]
    for index, check in enumerate(searches.SEARCH):
        trials = starmap(_trial, [("search", index, k) for k in range(check.trials)])
        false = [failed for failed, _ in filter(None, trials)]
        least, most = stats.binomtest(sum(false), len(false)).proportion_ci()
        rate = sum(false) / len(false)
        verdict = "holds" if rate <= check.rate else "fails" if least > check.rate else "too few"
        cells = f"{check.rate:.0%}", len(false), f"{rate:.1%} ({least:.1%} to {most:.1%})"
        refused = len(trials) - len(false)
        lines.append(
            f"| {check.statement} | {' | '.join(map(str, cells))} | {refused} | {verdict} |"
        )
        print(lines[-1], flush=True)
    return "\n".join(lines), not any(line.endswith("fails |") for line in lines)


SECTIONS = {
    **{name: partial(_table, name) for name in RATES},
    "search": _false_planet_table,
    "probabilities": probabilities.calibration_table,
    "posteriors": posteriors.calibration_table,
    "inclusions": posteriors.inclusion_table,
    "challenge": challenge.challenge_table,
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"no section is called {min(unknown)}; choose from {', '.join(SECTIONS)}")
    status = 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name in names or SECTIONS:
            if not (found := SECTIONS[name](partial(pool.starmap, chunksize=1))):
                continue
            table, sound = found
            before, rest = re.split(f"(?<=<!-- {name} -->\n)", PAGE.read_text(encoding="utf-8"))
            PAGE.write_text(
                f"{before}{table}\n{rest[rest.index('<!-- end -->') :]}", encoding="utf-8"
            )
            status |= not sound
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
