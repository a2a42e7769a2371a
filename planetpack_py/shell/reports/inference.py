"""Intervals, contours and model tests."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.inference.comparison import Comparison, criteria
from planetpack_py.analysis.inference.contour import Contour
from planetpack_py.analysis.inference.interval import Interval
from planetpack_py.errors import counted
from planetpack_py.figures.axes import parameter_label
from planetpack_py.figures.profile import contour_figure, interval_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.reports.text import aligned, from_log10
from planetpack_py.shell.result import Outcome

_ONE_SIGMA = 0.6827


def interval_outcome(fit: Fit, found: Mapping[str, Interval], level: float) -> Outcome:
    rows = []
    for name, x in found.items():
        width = min((w for w in (x.value - x.low, x.high - x.value) if w > 0), default=math.nan)
        ends = (
            rounded(y, width)[0] if math.isfinite(y) else "open" for y in (x.value, x.low, x.high)
        )
        rows.append((name, *ends, x.unit))
    report = [
        f"profile-likelihood intervals at {100 * level:g}%",
        *aligned(("parameter", "best", "low", "high", "unit"), rows, (0, 4)),
    ]
    intervals = {
        name: {"low": x.low, "high": x.high, "value": x.value, "remarks": x.remarks}
        for name, x in found.items()
    }
    columns = {key: [x[key] for x in intervals.values()] for key in ("low", "high", "value")}
    return Outcome(
        report,
        {"level": level, "intervals": intervals},
        Table({"name": list(found), **columns}),
        [f"{name}: {remark}" for name, x in found.items() for remark in x.remarks],
        figures={
            "interval": lambda: interval_figure(
                found, level, {x: parameter_label(fit.layout.parameters[x]) for x in found}
            )
        },
    )


def contour_outcome(fit: Fit, found: Contour) -> Outcome:
    axes = found.axes
    columns = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    columns |= {
        "Z": found.z,
        "probability": found.probability,
        "loglik": found.loglik,
        **found.parameters,
    }
    failed, inside = int(np.isnan(found.z).sum()), int((found.probability < _ONE_SIGMA).sum())
    labels = [parameter_label(fit.layout.parameters[name]) for name in axes]
    best = ", ".join(f"{name} = {x:.8g}" for name, x in zip(axes, found.best, strict=True))
    return Outcome(
        [
            f"{found.z.size} nodes: {inside} inside the 68.3% region, {failed} failed; "
            f"best fit at {best}"
        ],
        {"nodes": found.z.size, "failed": failed},
        Table(
            {name: x.ravel() for name, x in columns.items()},
            found.z.shape[-1] if len(axes) > 1 else 0,
        ),
        found.warnings,
        figures={"contour": lambda: contour_figure(found, labels)},
    )


def comparison_outcome(
    found: Comparison, names: Sequence[str], fits: Sequence[Fit], alpha: float
) -> Outcome:
    null, other, significant = names[found.null], names[1 - found.null], found.p_value < alpha
    if found.nesting:
        more = counted(found.dof or 0, "more parameter")
        test = f"{null} is nested in {other}: Z~ = {found.statistic:.4f} with {more}"
        verdict = f"{other} is not significantly better, so {null} will do"
    else:
        test = (
            f"neither model contains the other: Vuong's statistic = {found.statistic:.3f} for "
            f"{names[0]} over {names[1]}"
        )
        verdict = "the data cannot tell the two models apart"
    if significant:
        verdict = f"{other} is significantly better"
    keys = "loglik", "dof", "aic", "bic"
    models = {
        name: dict(zip(keys, (fit.likelihood, fit.dof, *criteria(fit)), strict=True))
        for name, fit in zip(names, fits, strict=True)
    }
    rows = (
        (name, f"{x['loglik']:.4f}", x["dof"], f"{x['aic']:.2f}", f"{x['bic']:.2f}")
        for name, x in models.items()
    )
    report = [
        *aligned(("model", "ln L~", "dof", "AIC", "BIC"), rows),
        test,
        f"{'FAP' if found.searched else 'p'} = {from_log10(found.log10_p)}: {verdict}",
    ]
    fields = {
        "test": found.test,
        "statistic": found.statistic,
        "dof": found.dof,
        "p_value": found.p_value,
        "log10_p_value": found.log10_p,
        "preferred": names[found.preferred(alpha)],
        "significant": significant,
        "verdict": verdict,
        "models": models,
    }
    return Outcome(report, fields, warnings=found.caveats)
