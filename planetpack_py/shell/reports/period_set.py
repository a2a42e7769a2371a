"""The reports of `periodset` and `design`."""

from planetpack_py.analysis.inference.design import DesignResult
from planetpack_py.analysis.inference.period_set import PeriodSet
from planetpack_py.figures.period_set import design_figure, period_set_figure
from planetpack_py.files.tables import Table
from planetpack_py.shell.reports.text import aligned, records
from planetpack_py.shell.result import Outcome


def period_set_outcome(period_set: PeriodSet, most_listed: int) -> Outcome:
    """Report the candidate periods with their p-values, and which confidence sets hold each.

    The text lists the first `most_listed`, and the table and JSON have them all.
    """
    p_values = period_set.p_value
    numbers = {
        "frequency": period_set.frequency,
        "period": 1 / period_set.frequency,
        "power": period_set.power,
        "p_value": p_values,
        "p_error": period_set.p_error,
    }
    flags = {"accepted": period_set.accepted, "in95": p_values > 0.05, "in99": p_values > 0.01}
    table = Table(numbers | flags)
    rows = [
        (
            f"{period:.6g}",
            f"{power:.4f}",
            f"{p_value:.4f}",
            f"{p_error:.4f}",
            *("yes" if flag else "no" for flag in within),
        )
        for _, period, power, p_value, p_error, _, *within in table.rows()
    ]
    report = [
        f"{p_values.size} candidates among {period_set.grid.frequency.size:,} periods, "
        f"{period_set.settings.trials:,} trials each",
        *aligned(
            ("period, d", "power", "p-value", "error", "in 95%", "in 99%"), rows[:most_listed], ()
        ),
    ]
    if p_values.size > most_listed:
        report.append(
            f"and {p_values.size - most_listed} more with lower p-values; out= writes them all"
        )
    return Outcome(
        [*report, period_set.verdict],
        {"candidates": records(table), "verdict": period_set.verdict},
        Table(numbers | {name: flag.astype(int) for name, flag in flags.items()}),
        period_set.warnings,
        figures={"periodset": lambda: period_set_figure(period_set)},
    )


def _design_verdict(design: DesignResult) -> str:
    """Say what change to the observations would be enough to identify the period, if any would."""
    last = design.steps[-1]
    amount = f"{last:g} extra observations" if design.plan.extend else f"a scatter of +-{last:g} d"
    if design.needed is None:
        return f"no design in range is enough, not even {amount}; raise max="
    verdict = f"{amount} would be enough" if design.needed else "the present schedule is enough"
    if design.optimistic:
        verdict += ", but only if the quoted errors were the whole noise"
    return verdict


def design_outcome(design: DesignResult) -> Outcome:
    """Report the fraction of simulations that identify the period at each step of a design."""
    name = "observations" if design.plan.extend else "scatter"
    verdict = _design_verdict(design)
    table = Table({name: design.steps, "identified": design.shares, "error": design.error})
    rows = ((f"{step:g}", f"{share:.0%}", f"{error:.0%}") for step, share, error in table.rows())
    report = [
        f"simulating a sinusoid of {design.period:.6g} d and {design.amplitude:.3g} m/s, "
        f"{design.plan.simulations} times a step",
        *aligned((name, "identified", "error"), rows, ()),
        verdict,
    ]
    fields = {
        "needed": design.needed,
        "period": design.period,
        "steps": records(table),
        "verdict": verdict,
    }
    return Outcome(
        report, fields, table, design.warnings, figures={"design": lambda: design_figure(design)}
    )
