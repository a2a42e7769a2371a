"""The long calibrations, whose tables replace those between the marks in docs/validation.md.

The exit status is 1 if a row fails and that page does not give its true rate, if a true rate that
it gives is out of date, or if a section has too few stars to show anything.
"""

import argparse
import itertools
import multiprocessing
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PLANETPACK_DEBUG", "1")

import astrometry
import challenge
import posteriors
import probabilities
import rates
import searches
from page import Row, complaints, with_table
from trials import Map, Trial, unless_refused

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
RATES = {
    "coverage": rates.COVERAGE,
    "small-instruments": rates.SMALL_INSTRUMENTS,
    "activity": rates.ACTIVITY,
    "search": searches.SEARCH,
    "injection": searches.INJECTION,
    "sky-alarms": astrometry.FALSE_ALARMS,
}


def _trial(section: str, index: int, seed: int) -> Trial | None:
    return unless_refused(RATES[section][index].trial, seed)


def _rate_rows(section: str, starmap: Map) -> Iterator[Row]:
    for index, check in enumerate(RATES[section]):
        yield check.row(starmap(_trial, [(section, index, k) for k in range(check.trials)]))


SECTIONS: dict[str, Callable[[Map], Iterator[Row]]] = {
    **{name: partial(_rate_rows, name) for name in RATES},
    "probabilities": probabilities.calibration_rows,
    "posteriors": posteriors.calibration_rows,
    "inclusions": posteriors.inclusion_rows,
    "challenge": challenge.challenge_rows,
    "sky-posteriors": astrometry.calibration_rows,
}


def _run_section(name: str, starmap: Map) -> list[str]:
    """Print a section's rows and its time, write its table, and return the complaints."""
    start = time.monotonic()
    rows = []
    for row in SECTIONS[name](starmap):
        print(row, flush=True)
        rows.append(row)
    verdicts = Counter(row.verdict for row in rows)
    tally = ", ".join(f"{verdict}: {number}" for verdict, number in verdicts.items())
    print(f"{name} took {time.monotonic() - start:.0f} s; {tally or 'no rows'}", flush=True)
    page = PAGE.read_text(encoding="utf-8")
    if rows:
        PAGE.write_text(with_table(page, name, rows), encoding="utf-8")
    return complaints(page, name, rows)


def _run_sections(names: list[str], starmap: Map) -> int:
    found = [complaint for name in names for complaint in _run_section(name, starmap)]
    for complaint in found:
        print(complaint, file=sys.stderr)
    return int(bool(found))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--processes", type=int, help="one for each core by default")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {min(unknown)}; choose from {', '.join(SECTIONS)}")
    names = options.sections or list(SECTIONS)
    if options.processes == 1:
        return _run_sections(names, lambda function, jobs: list(itertools.starmap(function, jobs)))
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        return _run_sections(names, partial(pool.starmap, chunksize=1))


if __name__ == "__main__":
    sys.exit(main())
