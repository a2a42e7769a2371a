"""The report of `inject`: how many of the injected planets were recovered."""

import math
from dataclasses import asdict

import numpy as np

from planetpack_py.analysis.completeness.completeness import Completeness, Shares
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.figures.completeness import completeness_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome

_SIZE_BINS = 6  # bins of K or of mass


def _amplitude(value: float, error: float) -> str:
    return " +- ".join(rounded(value, error)) if math.isfinite(value) else "-"


def _cells(grid: Shares, size: str) -> list[dict[str, float]]:
    """Return a JSON record for each cell of the grid that has trials. `size` is K or mearth."""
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


def completeness_outcome(completeness: Completeness) -> Outcome:
    """Report the fraction recovered by period and K, and the K at which 50% and 95% are found."""
    count = completeness.found.size
    recovered = int(completeness.found.sum())
    error = binomial_error(recovered / count, count)
    grid = completeness.shares(completeness.amplitude, _SIZE_BINS)
    rows = (
        (
            f"{low:.3g} to {high:.3g}",
            _amplitude(limit.k50, limit.k50_error),
            _amplitude(limit.k95, limit.k95_error),
            *(
                f"{100 * share:.0f}+-{100 * share_error:.0f}" if math.isfinite(share) else "-"
                for share, share_error in zip(shares, errors, strict=True)
            ),
        )
        for limit, low, high, shares, errors in zip(
            completeness.limits,
            grid.periods,
            grid.periods[1:],
            grid.share,
            grid.error,
            strict=False,
        )
    )
    centres = (f"K={float(f'{x:.2g}'):g}" for x in np.sqrt(grid.sizes[1:] * grid.sizes[:-1]))
    report = [
        f"{recovered:,} of {count:,} planets recovered at FAP {completeness.plan.fap:g}: "
        f"{recovered / count:.1%} +- {error:.1%}",
        "K in m/s at which half and 95% are found, and the percentage found about each K:",
        *aligned(("period, d", "k50", "k95", *centres), rows),
    ]
    fields = {
        "trials": count,
        "recovered": recovered,
        "limits": [asdict(limit) for limit in completeness.limits],
        "shares": _cells(grid, "K"),
    }
    columns = completeness.spool.columns()
    if completeness.mass is not None:
        fields["mass_shares"] = _cells(completeness.shares(completeness.mass, _SIZE_BINS), "mearth")
    figures = {"completeness": lambda: completeness_figure(completeness)}
    return Outcome(report, fields, Table(columns), figures=figures)
