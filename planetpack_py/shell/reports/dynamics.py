"""The reports of `integrate`, for one system and for an ensemble."""

import numpy as np

from planetpack_py.analysis.dynamics.ensemble import Ensemble
from planetpack_py.analysis.dynamics.evolution import CHAOTIC, Evolution
from planetpack_py.analysis.fitting.statistics import binomial_error
from planetpack_py.execution.spool import Spool
from planetpack_py.figures.evolution import evolution_figure, survival_figure
from planetpack_py.files.tables import Table
from planetpack_py.shell.result import Outcome


def evolution_outcome(evolution: Evolution, spool: Spool) -> Outcome:
    """Report one system's fate, step, energy error and MEGNO. `spool` has the recorded rows."""
    fate = evolution.fate
    step = f"{evolution.step:.4g}"
    if evolution.shortest_step < evolution.step:
        step += f" d, shortened as the orbits needed to {evolution.shortest_step:.4g}"
    events = {
        "survived": f"the system survived {fate.years:g} years",
        "encounter": f"close encounter of {fate.bodies} after {fate.years:.6g} years",
        "ejection": f"ejection of {fate.bodies} after {fate.years:.6g} years",
        "unresolved": f"stopped after {fate.years:.6g} years",
    }
    report = [
        events[fate.outcome],
        f"step {step} d; relative energy error at most {fate.energy_error:.1e}",
    ]
    if evolution.run.megno:
        report.append(
            f"MEGNO = {fate.megno:.3f}: {'chaotic' if fate.megno > CHAOTIC else 'regular so far'}"
        )
    fields = {
        "energy_error": fate.energy_error,
        "outcome": fate.outcome,
        "megno": fate.megno,
        "years": fate.years,
        "step": evolution.step,
    }
    figures = {
        "evolution": lambda: evolution_figure(spool, evolution.model.planets, evolution.run.angles)
    }
    return Outcome(report, fields, Table(spool.columns()), fate.warnings, figures=figures)


def ensemble_outcome(ensemble: Ensemble) -> Outcome:
    """Report the fraction of an ensemble's resolved systems that survived, and each one's fate.

    JSON has the largest energy error, the commonest outcome and the median MEGNO.
    """
    outcomes = ensemble.outcomes
    share = ensemble.survived
    count = ensemble.resolved
    listed = ", ".join(f"{n} {name}" for name, n in outcomes.items())
    report = [
        f"{share:.1%} +- {binomial_error(share, max(count, 1)):.1%} of {count} systems "
        f"survived {ensemble.years:g} years: {listed}"
    ]
    fields = {
        "energy_error": ensemble.columns["energy_error"].max(),
        "outcome": max(outcomes, key=outcomes.__getitem__),
        "megno": np.median(ensemble.columns["megno"]),
        "survived": share,
        "outcomes": outcomes,
    }
    figures = {"evolution": lambda: survival_figure(ensemble)}
    return Outcome(report, fields, Table(ensemble.columns), ensemble.warnings, figures=figures)
