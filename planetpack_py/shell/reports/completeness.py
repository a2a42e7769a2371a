"""Injection and recovery."""

import math
from dataclasses import asdict

import numpy as np

from planetpack_py.analysis.completeness.completeness import Completeness, Shares
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.figures.completeness import completeness_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome

_SIZES = 6  # bins of K or of mass


def _amplitude(value: float, error: float) -> str:
    return " +- ".join(rounded(value, error)) if math.isfinite(value) else "-"


def _cells(grid: Shares, size: str) -> list[dict[str, float]]:
    return [
        {
            "pmin": grid.periods[i],
            "pmax": grid.periods[i + 1],
            f"{size}_min": grid.sizes[j],
            f"{size}_max": grid.sizes[j + 1],
            "trials": grid.trials[i, j],
            "share": grid.share[i, j],
            "error": grid.error[i, j],
        }
        for i, j in np.argwhere(grid.trials)
    ]


def completeness_outcome(found: Completeness) -> Outcome:
    count, recovered = found.found.size, int(found.found.sum())
    grid, error = found.shares(found.amplitude, _SIZES), binomial_error(recovered / count, count)
    rows = (
        (
            f"{low:.3g} to {high:.3g}",
            _amplitude(x.k50, x.k50_error),
            _amplitude(x.k95, x.k95_error),
            *(
                f"{100 * a:.0f}+-{100 * b:.0f}" if math.isfinite(a) else "-"
                for a, b in zip(shares, errors, strict=True)
            ),
        )
        for x, low, high, shares, errors in zip(
            found.limits, grid.periods, grid.periods[1:], grid.share, grid.error, strict=False
        )
    )
    centres = (f"K={float(f'{x:.2g}'):g}" for x in np.sqrt(grid.sizes[1:] * grid.sizes[:-1]))
    report = [
        f"{recovered:,} of {count:,} planets recovered at FAP {found.plan.fap:g}: "
        f"{recovered / count:.1%} +- {error:.1%}",
        "K in m/s at which half and 95% are found, and the percentage found about each K:",
        *aligned(("period, d", "k50", "k95", *centres), rows),
    ]
    fields = {
        "trials": count,
        "recovered": recovered,
        "limits": [asdict(x) for x in found.limits],
        "shares": _cells(grid, "K"),
    }
    columns = found.spool.columns()
    if found.mass is not None:
        fields["mass_shares"] = _cells(found.shares(found.mass, _SIZES), "mearth")
    figures = {"completeness": lambda: completeness_figure(found)}
    return Outcome(report, fields, Table(columns), figures=figures)
