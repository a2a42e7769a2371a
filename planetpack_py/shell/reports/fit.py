"""The reports of `fit` and `show`: a fit's parameters and their correlations."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from planetpack_py.analysis.fitting.diagnostics import (
    fit_warnings,
    shared_jitter_notes,
    small_sample_notes,
    student_notes,
)
from planetpack_py.analysis.fitting.fit import Estimate, Fit
from planetpack_py.files.tables import Table, rounded
from planetpack_py.kernels.orbits.quantities import EARTHS_IN_JUPITER, JUPITERS_PER_SUN
from planetpack_py.model.data.datasets import ACCELERATION, VELOCITY
from planetpack_py.model.editing.activity import activity_of
from planetpack_py.model.observables.registry import plurals
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import Parameter
from planetpack_py.shell.reports.text import aligned
from planetpack_py.shell.result import Outcome

# Lucy & Sweeney 1971: a circular orbit gives an e of more than this many errors 5% of the time.
_SIGNIFICANT_ECCENTRICITY = 2.45
_STRONG_CORRELATION = 0.5  # a pair of parameters is mentioned if |r| is above this


def _needs_exact_mass(fit: Fit, planet: str) -> bool:
    """Return whether a companion is too heavy for m sin i to be its minimum mass."""
    approximate, exact = (fit.estimates[x.of(planet)] for x in (kinds.M_SIN_I, kinds.LEAST_MASS))
    return exact.value > kinds.DISTINCT_MASS * approximate.value


def _is_shown(fit: Fit, parameter: Parameter) -> bool:
    """Return whether the text of a report lists this parameter.

    A fixed one always is. An orbit that is fixed to be circular has no periastron to list.
    """
    owner = parameter.owner
    kind = parameter.kind
    if parameter.name in fit.model.fixed:
        return True
    if kind in (kinds.OMEGA, kinds.PERIASTRON):
        return fit.model.fixed_of(owner).get(kinds.ECCENTRICITY) != 0
    if kind is kinds.LEAST_MASS:
        return _needs_exact_mass(fit, owner)
    return kind.listed and parameter.listed


def shown_names(fit: Fit) -> list[str]:
    """Return the names of the parameters that a report lists.

    JSON and text tables have them all.
    """
    return [name for name, x in fit.layout.parameters.items() if _is_shown(fit, x)]


def parameter_rows(fit: Fit, names: Iterable[str]) -> Table:
    """Return a table of the named parameters: name, value, error, fixed (0 or 1) and unit."""
    chosen = {name: fit.estimates[name] for name in names}
    columns = {
        key: [getattr(x, key) for x in chosen.values()]
        for key in ("value", "error", "fixed", "unit")
    }
    return Table({"name": list(chosen), **columns, "fixed": np.array(columns["fixed"], int)})


def _mass_remark(fit: Fit, mass: Estimate) -> str:
    """Return a minimum mass in the unit that suits it, or a caution if it is not the minimum."""
    if mass.parameter.kind is kinds.M_SIN_I and _needs_exact_mass(fit, mass.parameter.owner):
        return "too low: mmin is the minimum mass"
    if mass.value < kinds.SMALL_PLANET:
        factor, unit = EARTHS_IN_JUPITER, "Earths"
    elif mass.value > kinds.LIGHTEST_STAR:
        factor, unit = 1 / JUPITERS_PER_SUN, "Suns"
    else:
        return ""
    return f"{' +- '.join(filter(None, rounded(factor * mass.value, factor * mass.error)))} {unit}"


def _remark(fit: Fit, name: str) -> str:
    """Return the note printed next to a parameter in the report, or "" if it needs none."""
    estimate = fit.estimates[name]
    parameter = estimate.parameter
    if parameter.kind in (kinds.M_SIN_I, kinds.LEAST_MASS, kinds.MASS):
        return _mass_remark(fit, estimate)
    if fit.shares_jitter(parameter):
        return "borrowed"
    if parameter.kind is kinds.NU and fit.has_gaussian_tails:
        return "Gaussian tails"
    if name in fit.bounded:
        return "at its bound"
    is_eccentricity = parameter.kind is kinds.ECCENTRICITY
    if is_eccentricity and estimate.value < _SIGNIFICANT_ECCENTRICITY * estimate.error:
        return "may be 0"
    return ""


def _counts(fit: Fit) -> str:
    """Return the number of points of each kind, in words."""
    first, *others = (fit.data.of_kinds(kind) for kind in fit.data.kinds)
    words = f"{first.count} points"
    if first.kinds != (VELOCITY,):
        words += f" of {plurals(first.kinds)}"
    return words + "".join(f" and {data.count} of {plurals(data.kinds)}" for data in others)


def _row_summary(fit: Fit) -> tuple[list[str], dict[str, Any]]:
    """Return the lines and the JSON that say how well a Hipparcos-Gaia row is fitted, if any is."""
    if ACCELERATION not in fit.data.kinds:
        return [], {}
    from planetpack_py.analysis.fitting.astrometric_checks import row_fit

    row = row_fit(fit)
    line = (
        f"the Hipparcos-Gaia row has chi^2 = {row.chi2_alone:.2f} for a single star, on 4 degrees"
    )
    line += f" of freedom, and {row.chi2:.2f} in this fit" if fit.model.planets else " of freedom"
    return [line], {"acceleration": row._asdict()}


def fit_outcome(fit: Fit) -> Outcome:
    """Report a fit's log-likelihood, scatter, parameters and warnings. It changes no state."""
    model = fit.model
    rows = []
    for name in shown_names(fit):
        estimate = fit.estimates[name]
        value, error = rounded(estimate.value, estimate.error)
        if estimate.fixed:
            error = "fixed"
        rows.append((name, value, error, estimate.unit, _remark(fit, name)))
    star = f", star mass {model.star_mass:g}" if model.star_mass else ""
    dynamics = f", N-body ({', '.join(model.interacting)})" if model.interacting else ""
    count = fit.data.velocities.count
    scatter = f"   l~ = {fit.scatter:.4g} m/s" if fit.data.kinds == (VELOCITY,) else ""
    scatter += f"   r.m.s. = {fit.rms:.4g} m/s" if count else ""
    row_lines, row_fields = _row_summary(fit)
    kernels = "".join(
        f", {x.kernel_name} process" + (f" {x.name}" if x.is_named else "")
        for x in activity_of(model)
    )
    student = ", Student's t" if model.student else ""
    report = [
        f"ln L~ = {fit.likelihood:.4f}{scatter}",
        (
            f"{_counts(fit)}, {fit.dof} free curve parameters, "
            f"epoch {model.epoch:.10g}{star}{dynamics}{kernels}{student}; "
        )
        + ("converged" if fit.converged else "NOT at a maximum"),
        *aligned(("parameter", "value", "error", "unit", ""), rows, (0, 3, 4)),
        *row_lines,
        *shared_jitter_notes(fit),
        *small_sample_notes(fit),
        *student_notes(fit),
    ]
    fields = {
        "loglik": fit.likelihood,
        "dof": fit.dof,
        "n": count or fit.data.count,
        "scatter": fit.scatter,
        "rms": fit.rms,
        "converged": fit.converged,
        "epoch": model.epoch,
        "at_bound": fit.bounded,
        "parameters": {
            name: {"value": x.value, "error": x.error, "fixed": x.fixed}
            for name, x in fit.estimates.items()
        },
        "error_dof": {name: x.error_dof for name, x in fit.estimates.items()},
        **row_fields,
    }
    return Outcome(report, fields, parameter_rows(fit, fit.estimates), fit_warnings(fit))


def strong_correlations(fit: Fit) -> list[str]:
    """Return a line that names up to three strongly correlated pairs of parameters, or no line."""
    names = fit.varying
    matrix = np.nan_to_num(np.triu(fit.correlations(), 1))
    pairs = np.argwhere(np.abs(matrix) > _STRONG_CORRELATION).tolist()
    pairs.sort(key=lambda pair: -abs(matrix[*pair]))
    listed = ", ".join(f"{names[i]} & {names[j]} {matrix[i, j]:+.2f}" for i, j in pairs[:3])
    return [f"strongest correlations: {listed}"] if pairs else []


def correlation_outcome(fit: Fit, outcome: Outcome) -> Outcome:
    """Return a fit's `outcome` with the correlation matrix as its text and table, and in JSON."""
    names = fit.varying
    matrix = fit.correlations()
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
