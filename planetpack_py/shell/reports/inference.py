"""The reports of `interval`, `contour` and `compare`."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.inference.comparison import Comparison, information_criteria
from planetpack_py.analysis.inference.contour import Contour
from planetpack_py.analysis.inference.interval import Interval
from planetpack_py.errors import counted
from planetpack_py.figures.axes import parameter_label
from planetpack_py.figures.profile import contour_figure, interval_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.reports.text import aligned, format_log10
from planetpack_py.shell.result import Outcome

_ONE_SIGMA = 0.6827  # the probability within one standard deviation of a Gaussian's mean


def _interval_cells(interval: Interval) -> list[str]:
    """Format the best value and both ends, rounded to suit the interval's shorter side."""
    sides = interval.value - interval.low, interval.high - interval.value
    width = min((side for side in sides if side > 0), default=math.nan)
    values = interval.value, interval.low, interval.high
    return [rounded(x, width)[0] if math.isfinite(x) else "open" for x in values]


def interval_outcome(fit: Fit, intervals: Mapping[str, Interval], level: float) -> Outcome:
    """Report profile-likelihood intervals, given by parameter, at the confidence `level`."""
    rows = [(name, *_interval_cells(x), x.unit) for name, x in intervals.items()]
    report = [
        f"profile-likelihood intervals at {100 * level:g}%",
        *aligned(("parameter", "best", "low", "high", "unit"), rows, (0, 4)),
    ]
    records = {
        name: {"low": x.low, "high": x.high, "value": x.value, "remarks": x.remarks}
        for name, x in intervals.items()
    }
    columns = {key: [x[key] for x in records.values()] for key in ("low", "high", "value")}
    return Outcome(
        report,
        {"level": level, "intervals": records},
        Table({"name": list(intervals), **columns}),
        [f"{name}: {remark}" for name, x in intervals.items() for remark in x.remarks],
        figures={
            "interval": lambda: interval_figure(
                intervals, level, {x: parameter_label(fit.layout.parameters[x]) for x in intervals}
            )
        },
    )


def contour_outcome(fit: Fit, contour: Contour) -> Outcome:
    """Report a profile likelihood on a grid, with a row of the table for each grid node."""
    axes = contour.axes
    columns = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    columns |= {
        "Z": contour.z,
        "probability": contour.probability,
        "loglik": contour.loglik,
        **contour.parameters,
    }
    failed = int(np.isnan(contour.z).sum())
    inside = int((contour.probability < _ONE_SIGMA).sum())
    labels = [parameter_label(fit.layout.parameters[name]) for name in axes]
    best = ", ".join(f"{name} = {x:.8g}" for name, x in zip(axes, contour.best, strict=True))
    return Outcome(
        [
            f"{contour.z.size} nodes: {inside} inside the 68.3% region, {failed} failed; "
            f"best fit at {best}"
        ],
        {"nodes": contour.z.size, "failed": failed},
        Table(
            {name: x.ravel() for name, x in columns.items()},
            scan=contour.z.shape[-1] if len(axes) > 1 else 0,
        ),
        contour.warnings,
        figures={"contour": lambda: contour_figure(contour, labels)},
    )


def comparison_outcome(
    comparison: Comparison, names: Sequence[str], fits: Sequence[Fit], alpha: float
) -> Outcome:
    """Report the test of two models, with each one's log-likelihood, AIC and BIC.

    `names` and `fits` are in the order in which they were compared. A p-value below `alpha` is
    significant.
    """
    null = names[comparison.null]
    alternative = names[1 - comparison.null]
    significant = comparison.p_value < alpha
    if comparison.nesting:
        more = counted(comparison.dof or 0, "more parameter")
        test = f"{null} is nested in {alternative}: Z~ = {comparison.statistic:.4f} with {more}"
        verdict = f"{alternative} is not significantly better, so {null} will do"
    else:
        test = (
            f"neither model contains the other: Vuong's statistic = {comparison.statistic:.3f} for "
            f"{names[0]} over {names[1]}"
        )
        verdict = "the data cannot tell the two models apart"
    if significant:
        verdict = f"{alternative} is significantly better"
    keys = "loglik", "dof", "aic", "bic"
    models = {
        name: dict(zip(keys, (fit.likelihood, fit.dof, *information_criteria(fit)), strict=True))
        for name, fit in zip(names, fits, strict=True)
    }
    rows = (
        (name, f"{x['loglik']:.4f}", x["dof"], f"{x['aic']:.2f}", f"{x['bic']:.2f}")
        for name, x in models.items()
    )
    report = [
        *aligned(("model", "ln L~", "dof", "AIC", "BIC"), rows),
        test,
        f"{'FAP' if comparison.searched else 'p'} = {format_log10(comparison.log10_p)}: {verdict}",
    ]
    fields = {
        "test": comparison.test,
        "statistic": comparison.statistic,
        "dof": comparison.dof,
        "p_value": comparison.p_value,
        "log10_p_value": comparison.log10_p,
        "preferred": names[comparison.preferred(alpha)],
        "significant": significant,
        "verdict": verdict,
        "models": models,
    }
    return Outcome(report, fields, warnings=comparison.caveats)
