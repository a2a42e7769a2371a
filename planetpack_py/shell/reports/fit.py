"""A fit: its parameters, their correlations, and its points."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.diagnostics import fit_warnings, shared_jitter_notes
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.files.tables import Table, rounded
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.observables.registry import OBSERVABLES
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome


def _is_shown(fit: Fit, parameter: Parameter) -> bool:
    owner, kind = parameter.owner, parameter.kind
    if parameter.name in fit.model.fixed:
        return True
    if kind in (kinds.OMEGA, kinds.PERIASTRON):
        return fit.model.fixed_of(owner).get(kinds.ECCENTRICITY) != 0
    if kind is kinds.LEAST_MASS:
        ratio = fit.estimates[parameter.name].value / max(
            fit.estimates[kinds.M_SIN_I.of(owner)].value, TINY
        )
        return ratio > 1.01
    return kind.listed and parameter.listed


def shown_names(fit: Fit) -> list[str]:
    """What a report lists. JSON and text tables have every parameter."""
    return [name for name, x in fit.layout.parameters.items() if _is_shown(fit, x)]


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
        remark = "at its bound" if name in fit.bounded else ""
        if fit.borrows(estimate.parameter):
            remark = "borrowed"
        elif (
            estimate.parameter.kind is kinds.ECCENTRICITY and estimate.value < 2.45 * estimate.error
        ):
            # Lucy & Sweeney 1971: a circular orbit gives a larger e than this 5% of the time.
            remark = remark or "may be 0"
        if estimate.parameter.kind is kinds.M_SIN_I and estimate.value < kinds.SMALL_PLANET:
            earths = fit.estimates[kinds.IN_EARTHS.of(estimate.parameter.owner)]
            remark = f"{' +- '.join(filter(None, rounded(earths.value, earths.error)))} Earths"
        rows.append((name, value, "fixed" if estimate.fixed else error, estimate.unit, remark))
    star = f", star mass {model.star_mass:g}" if model.star_mass else ""
    dynamics = f", N-body ({', '.join(model.interacting)})" if model.interacting else ""
    count = fit.data.velocities.count
    others = "".join(
        f" and {fit.data.of_kinds(kind).count} of {OBSERVABLES[kind].plural}"
        for kind in fit.data.kinds
        if kind != VELOCITY
    )
    scatter = "" if others else f"   l~ = {fit.scatter:.4g} m/s"
    kernels = "".join(f", {x.kernel_name} process" for x in activity_of(model))
    report = [
        f"ln L~ = {fit.likelihood:.4f}{scatter}   r.m.s. = {fit.rms:.4g} m/s",
        (
            f"{count} points{others}, {fit.dof} free curve parameters, "
            f"epoch {model.epoch:.10g}{star}{dynamics}{kernels}; "
        )
        + ("converged" if fit.converged else "NOT at a maximum"),
        *aligned(("parameter", "value", "error", "unit", ""), rows, (0, 3, 4)),
        *shared_jitter_notes(fit),
    ]
    fields = {
        "loglik": fit.likelihood,
        "dof": fit.dof,
        "n": count,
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
    return Outcome(report, fields, parameter_rows(fit, fit.estimates), fit_warnings(fit))


def strong_correlations(fit: Fit) -> list[str]:
    matrix, names = np.nan_to_num(np.triu(fit.correlations(), 1)), fit.varying
    pairs = sorted(np.argwhere(np.abs(matrix) > 0.5).tolist(), key=lambda pair: -abs(matrix[*pair]))
    listed = ", ".join(f"{names[i]} & {names[j]} {matrix[i, j]:+.2f}" for i, j in pairs[:3])
    return [f"strongest correlations: {listed}"] if pairs else []


def correlation_outcome(fit: Fit, outcome: Outcome) -> Outcome:
    names, matrix = fit.varying, fit.correlations()
    rows = (
        [f"{k + 1:>2} {name}", *(f"{x:+.2f}" if j <= k else "" for j, x in enumerate(matrix[k]))]
        for k, name in enumerate(names)
    )
    by_name = dict(zip(names, matrix, strict=True))
    nested = {name: dict(zip(names, row, strict=True)) for name, row in by_name.items()}
    return replace(
        outcome,
        report=aligned(["", *(str(k + 1) for k in range(len(names)))], rows),
        fields={**outcome.fields, "correlations": nested},
        table=Table({"name": names, **by_name}),
    )
