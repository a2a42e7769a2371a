"""Reports and JSON that several commands share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.files.tables import Table, rounded
from planetpack_py.model.data import Data
from planetpack_py.shell.result import Outcome

_QUIET = ("n", "Kt", "ecosw", "esinw", "cos", "sin")


def aligned(
    heading: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> list[str]:
    """Columns of text, flush right but for those in `left`."""
    cells = [list(heading), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    flush = {index % len(widths) for index in left}
    return [
        "  ".join(
            x.ljust(w) if k in flush else x.rjust(w)
            for k, (x, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def from_log10(exponent: float, digits: int = 2) -> str:
    """A number that may be beyond the range of a float."""
    if not math.isfinite(exponent):
        return "-"
    if abs(exponent) < 300:
        return f"{10**exponent:.{digits}g}"
    return f"{10 ** (exponent % 1):.{digits - 1}f}e{math.floor(exponent):+d}"


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows()]


def data_outcome(data: Data) -> Outcome:
    table = Table(
        {
            "name": list(data.names),
            "n": [len(one) for one in data],
            "first": [one.time[0] for one in data],
            "last": [one.time[-1] for one in data],
            "median_error": [np.median(one.error) for one in data],
        }
    )
    rows = (
        (name, n, f"{first:.4f}", f"{last:.4f}", f"{error:.3f}")
        for name, n, first, last, error in table.rows()
    )
    report = aligned(("dataset", "points", "first time", "last time", "median error, m/s"), rows)
    return Outcome(report if data.datasets else ["no data"], {"datasets": records(table)}, table)


def shown_names(fit: Fit) -> list[str]:
    """What a report lists. JSON and text tables have every parameter."""
    names, estimates = [], fit.estimates
    for name, estimate in estimates.items():
        owner, _, last = name.rpartition(".")
        hidden = last in _QUIET and (owner in fit.model.planets or ".harmonic" in owner)
        if owner in fit.model.planets:
            hidden |= last in ("omega", "tp") and fit.model.fixed.get(f"{owner}.e") == 0
            hidden |= last == "mmin" and estimate.value <= 1.01 * estimates[f"{owner}.msini"].value
        hidden |= (
            len(pair := owner.split("-")) == 2
            and {*pair} <= {*fit.model.interacting}
            and pair[0] > pair[1]
        )
        names += [name] * (name in fit.model.fixed or not hidden)
    return names


def parameter_rows(fit: Fit, names: Iterable[str]) -> Table:
    chosen = {name: fit.estimates[name] for name in names}
    columns = {
        key: [getattr(x, key) for x in chosen.values()]
        for key in ("value", "error", "fixed", "unit")
    }
    return Table({"name": list(chosen), **columns, "fixed": np.array(columns["fixed"], int)})


def fit_outcome(fit: Fit) -> Outcome:
    model, rows = fit.model, []
    for name in shown_names(fit):
        estimate = fit.estimates[name]
        value, error = rounded(estimate.value, estimate.error)
        remark = "at its bound" * (name in fit.bounded)
        rows.append((name, value, "fixed" if estimate.fixed else error, estimate.unit, remark))
    star = f", star mass {model.star_mass:g}" if model.star_mass else ""
    dynamics = f", N-body ({', '.join(model.interacting)})" if model.interacting else ""
    report = [
        f"ln L~ = {fit.loglik:.4f}   l~ = {fit.scatter:.4g} m/s   r.m.s. = {fit.rms:.4g} m/s",
        (
            f"{fit.data.count} points, {fit.dof} free curve parameters, "
            f"epoch {model.epoch:.10g}{star}{dynamics}; "
        )
        + ("converged" if fit.converged else "NOT at a maximum"),
        *aligned(("parameter", "value", "error", "unit", ""), rows, (0, 3, 4)),
    ]
    fields = {
        "loglik": fit.loglik,
        "dof": fit.dof,
        "n": fit.data.count,
        "scatter": fit.scatter,
        "rms": fit.rms,
        "converged": fit.converged,
        "epoch": model.epoch,
        "at_bound": fit.bounded,
        "parameters": {
            name: {"value": x.value, "error": x.error, "fixed": x.fixed}
            for name, x in fit.estimates.items()
        },
    }
    return Outcome(report, fields, parameter_rows(fit, fit.estimates), fit.warnings())


def strong_correlations(fit: Fit) -> list[str]:
    matrix, names = np.nan_to_num(np.triu(fit.correlations(), 1)), fit.varying
    pairs = sorted(np.argwhere(np.abs(matrix) > 0.5).tolist(), key=lambda pair: -abs(matrix[*pair]))
    listed = ", ".join(f"{names[i]} & {names[j]} {matrix[i, j]:+.2f}" for i, j in pairs[:3])
    return [f"strongest correlations: {listed}"] * bool(pairs)
