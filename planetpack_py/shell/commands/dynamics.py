"""Long-term dynamics."""

from typing import TYPE_CHECKING

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.false_alarm import binomial_error
from planetpack_py.analysis.simulation.synthetic import drawn_model
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.files.tables import Table
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    NOT_NEGATIVE,
    OUT,
    POSITIVE,
    TEXT,
    YES_NO,
    Option,
    command,
    whole,
)
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import Spool, Stream

if TYPE_CHECKING:
    from planetpack_py.analysis.dynamics.evolution import Evolution

_UNRESOLVED = (
    "an orbit came to need a shorter step, so what follows is unknown; "
    "run again with a smaller step="
)


def _evolution_figure(spool: Spool, planets: tuple[str, ...], angles: tuple[str, ...]) -> Figure:
    stride, label = max(1, spool.count // 3000), "Years from the epoch"
    years = spool.column("years", stride)
    panels = [
        Panel(
            label,
            title,
            [
                Series(years, spool.column(f"{x}.{name}", stride), "line", x, colour=k)
                for k, x in enumerate(planets)
            ],
        )
        for name, title in (("a", "Semi-major axis (au)"), ("e", "Eccentricity"))
    ]
    if angles:
        panels.append(
            Panel(
                label,
                "Angle (deg)",
                [
                    Series(years, spool.column(x, stride), "dots", x, colour=k)
                    for k, x in enumerate(angles)
                ],
            )
        )
    if "megno" in spool.names:
        panels.append(
            Panel(
                label,
                "MEGNO",
                [Series(years, spool.column("megno", stride))],
                levels={"regular": 2.0},
            )
        )
    return Figure(
        [
            *panels,
            Panel(
                label,
                "Relative energy error",
                [Series(years, spool.column("energy_error", stride))],
            ),
        ]
    )


def _single(call: Call, evolution: "Evolution") -> Outcome:
    spool, stream = Spool(evolution.columns), Stream(call, evolution.columns)
    for rows in evolution.rows(call.workers):
        spool.append(rows)
        stream.append(spool.listed(rows))
    fate = evolution.fate
    events = {
        "survived": f"the system survived {fate.years:g} years",
        "encounter": f"close encounter of {fate.bodies} after {fate.years:.6g} years",
        "ejection": f"ejection of {fate.bodies} after {fate.years:.6g} years",
        "unresolved": f"stopped after {fate.years:.6g} years",
    }
    report = [
        events[fate.outcome],
        f"step {evolution.step:.4g} d; relative energy error at most {fate.energy_error:.1e}",
    ]
    if evolution.run.megno:
        report.append(
            f"MEGNO = {fate.megno:.3f}: " + ("chaotic" if fate.megno > 3 else "regular so far")
        )
    warnings = [_UNRESOLVED] * (fate.outcome == "unresolved")
    warnings += ["the energy error is large; run again with a smaller step="] * (
        fate.energy_error > 1e-7
    )
    fields = {
        "energy_error": fate.energy_error,
        "outcome": fate.outcome,
        "megno": fate.megno,
        "years": fate.years,
        "step": evolution.step,
    }
    figures = {
        "evolution": lambda: _evolution_figure(spool, evolution.model.planets, evolution.run.angles)
    }
    return Outcome(report, fields, spool.table(), warnings, figures=figures, written=stream.written)


def _ensemble(call: Call, fit: Fit, evolution: "Evolution") -> Outcome:
    from planetpack_py.analysis.dynamics.evolution import fate_job

    count, names = (
        call["systems"],
        ["system", "outcome", "years", "energy_error", "megno", *fit.varying],
    )
    models = [drawn_model(fit, call.state.seed, index) for index in range(count)]
    fates = call.workers.map("systems", fate_job, (fit.data, evolution.run), models, count)
    stream, rows = Stream(call, names), []
    for index, (model, fate) in enumerate(zip(models, fates, strict=True), 1):
        rows.append(
            (
                index,
                fate.outcome,
                fate.years,
                fate.energy_error,
                fate.megno,
                *(model.values[x] for x in fit.varying),
            )
        )
        stream.append(rows[-1:])
    table = Table(dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)))
    outcomes = {
        str(name): int(n)
        for name, n in zip(*np.unique(table.columns["outcome"], return_counts=True), strict=True)
    }
    share = outcomes.get("survived", 0) / count
    report = [
        (
            f"{share:.1%} +- {binomial_error(share, count):.1%} of {count} systems "
            "survived "
            f"{call['years']:g} years: "
        )
        + ", ".join(f"{n} {name}" for name, n in outcomes.items())
    ]
    ends = np.sort(table.columns["years"][table.columns["outcome"] != "survived"])
    alive = Series(
        np.repeat([0, *ends, call["years"]], 2)[1:-1],
        np.repeat(1 - np.arange(ends.size + 1) / count, 2),
        colour=0,
    )
    fields = {
        "energy_error": table.columns["energy_error"].max(),
        "outcome": max(outcomes, key=outcomes.__getitem__),
        "megno": np.median(table.columns["megno"]),
        "survived": share,
        "outcomes": outcomes,
    }
    warnings = [f"in {outcomes.get('unresolved')} systems {_UNRESOLVED}"] * (
        "unresolved" in outcomes
    ) + fit.blind_spots()
    figure = Figure([Panel("Years from the epoch", "Share of systems left", [alive])])
    return Outcome(
        report,
        fields,
        table,
        warnings,
        figures={"evolution": lambda: figure},
        written=stream.written,
    )


@command(
    "integrate",
    "integrate years=100 megno=yes out=evolution.dat",
    Option("years", POSITIVE, "how long to integrate", required=True),
    Option("step", POSITIVE, "in days; by default a fraction of the fastest pericentre passage"),
    Option("every", POSITIVE, "days between rows; by default there are about 2,000"),
    Option("megno", YES_NO, "measure chaos: MEGNO tends to 2 on a regular orbit", False),
    Option(
        "angles",
        TEXT,
        "resonant angles to tabulate, such as 2*c.lambda-b.lambda-b.omega, separated by commas",
    ),
    Option(
        "encounter",
        NOT_NEGATIVE,
        "stop when two planets come within this many mutual Hill radii",
        1.0,
    ),
    Option(
        "ejection",
        POSITIVE,
        "stop when a planet is this many au from the star; 20 times the widest orbit by default",
    ),
    Option(
        "systems",
        whole(1, 10**6),
        "integrate this many draws from the fit's covariance, and give the share that survives",
    ),
    OUT,
)
def integrate(call: Call) -> Outcome:
    """Follow the system at a constant step, which keeps the integrator symplectic.

    All planets take part, and those of a Keplerian model are taken as edge-on. The outcome is
    survived, encounter, ejection or unresolved. Ctrl-C keeps the rows already written.
    """
    from planetpack_py.analysis.dynamics.evolution import Evolution, Run

    fit, angles = (
        call.fitted(),
        tuple(dict.fromkeys(call["angles"].replace(" ", "").split(","))) if call["angles"] else (),
    )
    run = Run(
        **call.pick("years", "step", "every", "megno", "encounter", "ejection"), angles=angles
    )
    evolution = Evolution(fit.data, fit.model, run)
    if fit.model.interacting != fit.model.planets and len(fit.model.planets) > 1:
        call.warnings.append(
            "Keplerian elements were taken as osculating ones; "
            "'dynamics nbody' and 'fit' give true ones"
        )
    return _ensemble(call, fit, evolution) if call["systems"] else _single(call, evolution)
