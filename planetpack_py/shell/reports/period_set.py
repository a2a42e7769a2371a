"""Period sets, and designs of observations."""

from planetpack_py.analysis.inference.design import Designed
from planetpack_py.analysis.inference.period_set import PeriodSet
from planetpack_py.figures.period_set import design_figure, period_set_figure
from planetpack_py.files.tables import Table
from planetpack_py.shell.reports.text import aligned, records
from planetpack_py.shell.result import Outcome


def period_set_outcome(found: PeriodSet, most: int) -> Outcome:
    p = found.p_value
    numbers = {
        "frequency": found.frequency,
        "period": 1 / found.frequency,
        "power": found.power,
        "p_value": p,
        "p_error": found.p_error,
    }
    flags = {"accepted": found.accepted, "in95": p > 0.05, "in99": p > 0.01}
    table = Table(numbers | flags)
    rows = [
        (
            f"{x:.6g}",
            f"{y:.4f}",
            f"{value:.4f}",
            f"{spread:.4f}",
            *("yes" if flag else "no" for flag in within),
        )
        for _, x, y, value, spread, _, *within in table.rows()
    ]
    report = [
        f"{p.size} candidates among {found.grid.frequency.size:,} periods, "
        f"{found.settings.trials:,} trials each",
        *aligned(("period, d", "power", "p-value", "error", "in 95%", "in 99%"), rows[:most], ()),
    ]
    if p.size > most:
        report.append(f"and {p.size - most} more with lower p-values; out= writes them all")
    return Outcome(
        [*report, found.verdict],
        {"candidates": records(table), "verdict": found.verdict},
        Table(numbers | {name: x.astype(int) for name, x in flags.items()}),
        found.warnings,
        figures={"periodset": lambda: period_set_figure(found)},
    )


def _design_verdict(found: Designed) -> str:
    last = found.steps[-1]
    amount = f"{last:g} extra observations" if found.plan.extend else f"a scatter of +-{last:g} d"
    if found.needed is None:
        return f"no design in range is enough, not even {amount}; raise max="
    verdict = f"{amount} would be enough" if found.needed else "the present schedule is enough"
    if found.optimistic:
        verdict += ", but only if the quoted errors were the whole noise"
    return verdict


def design_outcome(found: Designed) -> Outcome:
    name, verdict = "observations" if found.plan.extend else "scatter", _design_verdict(found)
    table = Table({name: found.steps, "identified": found.shares, "error": found.error})
    rows = ((f"{step:g}", f"{share:.0%}", f"{spread:.0%}") for step, share, spread in table.rows())
    report = [
        f"simulating a sinusoid of {found.period:.6g} d and {found.amplitude:.3g} m/s, "
        f"{found.plan.simulations} times a step",
        *aligned((name, "identified", "error"), rows, ()),
        verdict,
    ]
    fields = {
        "needed": found.needed,
        "period": found.period,
        "steps": records(table),
        "verdict": verdict,
    }
    return Outcome(
        report, fields, table, found.warnings, figures={"design": lambda: design_figure(found)}
    )
