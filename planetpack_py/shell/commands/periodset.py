"""Confidence sets for the period."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.inference import design, periodset
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import binomial_error
from planetpack_py.analysis.periods.screening import LinearBase
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures import velocities as pictures
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.files.tables import Table
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.periods import DENSITY, LIMITS, PEAKS, PERIOD
from planetpack_py.shell.declaration import (
    NOT_NEGATIVE,
    NUMBER,
    OUT,
    POSITIVE,
    SHARE,
    YES_NO,
    Option,
    choice,
    command,
    number,
    whole,
)
from planetpack_py.shell.reports.fit import aligned, records
from planetpack_py.shell.result import Outcome

_UP_TO_ONE = number("from 0 to 1", lambda x: 0 <= x <= 1)
_COMMON = (
    Option("level", SHARE, "the confidence level", 0.99),
    Option("trials", whole(1, 10**8), "randomisations for each period", 1000),
    Option(
        "grid",
        whole(2, 10**7),
        "this many periods, evenly spaced in their logarithm, "
        "in place of a grid that resolves the peaks",
    ),
    Option("threshold", _UP_TO_ONE, "test the peaks above this share of the highest", 0.2),
    Option(
        "weights",
        choice("quoted", "fitted"),
        "the quoted errors, or those with the fitted jitter; red noise is always the fitted one",
        "quoted",
    ),
    *LIMITS,
    replace(DENSITY, default=5.0),
    OUT,
)


def _grid(call: Call, fit: Fit) -> periodset.Grid:
    band = Band.of(call.data, **call.pick("pmin", "pmax", "fmin", "fmax"))
    frequency = (
        np.geomspace(band.low, band.high, call["grid"])
        if call["grid"]
        else band.grid(call["oversample"])
    )
    if call["grid"] and (frequency[-1] - frequency[-2]) * band.span > 1:
        resolved = math.log(band.high / band.low) / call["grid"] * band.span
        call.warnings.append(
            f"this grid steps over peaks at periods under {resolved:.3g} d; "
            "drop grid= to resolve them"
        )
    noise = (
        fit.noise
        if call["weights"] == "fitted" or fit.model.red
        else Noise.white(fit.data.error**2)
    )
    return periodset.Grid(LinearBase(fit.data, noise, fit.jacobian, fit.residuals), frequency)


def _exact_p_values(call: Call, grid: periodset.Grid, frequency: np.ndarray) -> np.ndarray:
    if call["K"] is not None:
        if not call["period"] or call["lambda"] is None:
            raise PlanetPackError("a stated signal needs period=, K= and lambda=; give all three")
        angle = math.radians(call["lambda"]) + 2 * math.pi * frequency[0] * (
            grid.base.centre - call.model.epoch
        )
        amplitudes = call["K"] * np.array([[math.cos(angle), -math.sin(angle)]])
    else:
        amplitudes = np.concatenate(
            [periodset.amplitude_grid(grid, f, call["signals"]) for f in frequency]
        )
    each = len(amplitudes) // frequency.size
    test = periodset.FlipTest(
        grid, np.repeat(frequency, each), amplitudes, call["trials"], call.state.seed
    )
    return test.p_values(call.workers).reshape(-1, each).max(1)


def _permutation_p_values(call: Call, grid: periodset.Grid, frequency: np.ndarray) -> np.ndarray:
    if grid.base.noise.correlated:
        raise PlanetPackError(
            "exchanging points would destroy the red noise's correlations; use test=flip"
        )
    shared = grid, call["trials"], call.state.seed, call["coincidence"]
    p_values, movable = np.array(
        list(
            call.workers.map(
                "period set", periodset.permutation_job, shared, frequency.tolist(), frequency.size
            )
        )
    ).T
    if weak := int(np.count_nonzero(movable < 0.25)):
        call.warnings.append(
            f"at {weak} of {frequency.size} periods too few times coincide in phase for this "
            "test to have power; raise coincidence=, or use test=flip"
        )
    return p_values


def _verdict(frequency: np.ndarray, accepted: np.ndarray, call: Call) -> str:
    percent, kept = f"{100 * call['level']:g}%", np.sort(frequency[accepted])
    if call["period"]:
        return f"{call['period']:.6g} d is {'not ' * bool(kept.size)}ruled out at {percent}"
    # Neighbours on one peak are one answer.
    peaks = kept.size and 1 + np.count_nonzero(np.diff(kept) * call.data.span > 0.5)
    if peaks != 1:
        return f"the period is not identified: {peaks} separate peaks are in the {percent} set"
    where = " to ".join(dict.fromkeys(f"{1 / x:.6g}" for x in kept[[-1, 0]]))
    return f"the period is identified: only {where} d is in the {percent} set"


@command(
    "periodset",
    "periodset pmin=5 trials=500",
    *_COMMON,
    replace(PERIOD, help="test only this period"),
    Option("all", YES_NO, "test every period of the grid", False),
    Option(
        "test",
        choice("flip", "exact", "permutation"),
        "flip the best fit's residuals; flip those of stated signals; "
        "or exchange points of equal phase",
        "flip",
    ),
    Option("K", NOT_NEGATIVE, "with period= and lambda=, the stated signal of the exact test"),
    Option("lambda", NUMBER, "its phase at the epoch in degrees"),
    Option(
        "signals",
        whole(3, 101),
        "without K=, the exact test takes its highest p-value over this many amplitudes by as "
        "many phases",
        9,
    ),
    Option("coincidence", SHARE, "phases this close count as equal in the permutation test", 0.02),
    replace(PEAKS, help="candidates to list in the report", default=12),
)
def period_set(call: Call) -> Outcome:
    """Which periods do the data fail to rule out?

    It assumes only that the errors are symmetric. The model's linear terms and known planets are
    refitted linearly in each trial.
    """
    grid, trials, level = _grid(call, call.fitted()), call["trials"], call["level"]
    chosen = np.argsort(-grid.power) if call["all"] else grid.peaks(call["threshold"])
    frequency = np.array([1 / call["period"]]) if call["period"] else grid.frequency[chosen]
    power = (
        np.array([periodset.hypotheses(grid, frequency)[0].power])
        if call["period"]
        else grid.power[chosen]
    )
    if call["test"] == "permutation":
        p = _permutation_p_values(call, grid, frequency)
    elif call["test"] == "exact" or call["K"] is not None:
        p = _exact_p_values(call, grid, frequency)
    else:
        p = periodset.FlipTest(grid, frequency, None, trials, call.state.seed).p_values(
            call.workers
        )
    order = np.argsort(-p, kind="stable")
    frequency, power, p = frequency[order], power[order], p[order]
    accepted, error = p > round(1 - level, 12), binomial_error(p, trials)
    flags = {"accepted": accepted, "in95": p > 0.05, "in99": p > 0.01}
    table = Table(
        {
            "frequency": frequency,
            "period": 1 / frequency,
            "power": power,
            "p_value": p,
            "p_error": error,
            **flags,
        }
    )
    if (trials + 1) * (1 - level) < 10 - 1e-6:
        call.warnings.append(
            f"{trials} trials are too few for the {100 * level:g}% level; "
            f"use trials={math.ceil(10 / (1 - level) - 1e-6)} or more"
        )
    elif close := int(np.count_nonzero(np.abs(p - (1 - level)) < 2 * error)):
        call.warnings.append(
            f"{close} p-values are within two errors of {1 - level:.3g}, "
            "so more trials could change their verdicts"
        )
    rows = [
        (
            f"{x:.6g}",
            f"{y:.4f}",
            f"{value:.4f}",
            f"{spread:.4f}",
            *("yes" if flag else "no" for flag in flags),
        )
        for _, x, y, value, spread, _, *flags in table.rows()
    ]
    verdict = _verdict(frequency, accepted, call)
    report = [
        f"{p.size} candidates among {grid.frequency.size:,} periods, {trials:,} trials each",
        *aligned(
            ("period, d", "power", "p-value", "error", "in 95%", "in 99%"),
            rows[: call["peaks"]],
            (),
        ),
        *[f"and {p.size - call['peaks']} more with lower p-values; out= writes them all"]
        * (p.size > call["peaks"]),
        verdict,
    ]
    panel = pictures.period_panel(
        grid.frequency,
        grid.power,
        "Power p",
        list(zip(1 / frequency[accepted], power[accepted], strict=True))[:5],
    )
    panel.series.append(
        Series(
            1 / frequency[accepted],
            power[accepted],
            "points",
            f"in the {100 * level:g}% set",
            colour=1,
        )
    )
    numeric = Table(
        {name: x.astype(int) if x.dtype == bool else x for name, x in table.columns.items()}
    )
    return Outcome(
        report,
        {"candidates": records(table), "verdict": verdict},
        numeric,
        figures={"periodset": lambda: Figure([panel])},
    )


def _design(call: Call, extend: bool) -> Outcome:
    fit = call.fitted()
    grid = _grid(call, fit)
    suspected = 1 / call["period"] if call["period"] else float(grid.frequency[grid.power.argmax()])
    amplitudes = np.linalg.lstsq(grid.waves(np.array([suspected]))[:, 0].T, grid.base.residuals)[0]
    fitted = call["weights"] == "fitted" or bool(fit.model.red)
    if not grid.frequency[0] <= suspected <= grid.frequency[-1]:
        raise PlanetPackError("period= is outside the band; widen pmin= and pmax=")
    model, variance = design.simulated_noise(fit, 1 / suspected, fitted, call.workers)
    plan = design.Design(
        extend,
        fit.data,
        model,
        variance,
        grid.frequency,
        suspected,
        amplitudes,
        grid.base.centre,
        nights=call.values.get("nights", 0),
        seed=call.state.seed,
        **call.pick("level", "trials", "threshold", "tolerance"),
    )
    steps = np.linspace(0, call["max"], call["steps"] + 1)
    steps = np.unique(steps.round().astype(int)) if extend else steps
    shares = design.identified_shares(plan, steps, call["simulations"], call["share"], call.workers)
    steps, error = steps[: shares.size], binomial_error(shares, call["simulations"])
    name, label = (
        ("observations", "Extra observations")
        if extend
        else ("scatter", "Scatter of the times (+- d)")
    )
    needed = steps[-1] if shares[-1] >= call["share"] else None
    amount = f"{steps[-1]:g} extra observations" if extend else f"a scatter of +-{steps[-1]:g} d"
    verdict = (
        "the present schedule is enough"
        if needed == 0
        else f"{amount} would be enough"
        if needed
        else f"no design in range is enough, not even {amount}; raise max="
    )
    left = grid.base.residuals - amplitudes @ grid.waves(np.array([suspected]))[:, 0]
    if not fitted and (excess := float(np.sqrt(np.mean(left**2)))) > 1.3:
        verdict += ", but only if the quoted errors were the whole noise" * (needed is not None)
        call.warnings.append(
            f"the data scatter {excess:.1f} times more than the quoted errors that were "
            "simulated, so this is optimistic; use weights=fitted"
        )
    rows = (
        (f"{step:g}", f"{share:.0%}", f"{spread:.0%}")
        for step, share, spread in zip(steps, shares, error, strict=True)
    )
    report = [
        f"simulating a sinusoid of {1 / suspected:.6g} d and {np.hypot(*amplitudes):.3g} m/s, "
        f"{call['simulations']} times a step",
        *aligned((name, "identified", "error"), rows, ()),
        verdict,
    ]
    series = [Series(steps, shares), Series(steps, shares, "points", error=error, colour=0)]
    figure = Figure(
        [Panel(label, "Share of simulations identified", series, levels={"goal": call["share"]})]
    )
    table = Table({name: steps, "identified": shares, "error": error})
    return Outcome(
        report,
        {"needed": needed, "period": 1 / suspected, "steps": records(table), "verdict": verdict},
        table,
        figures={"design": lambda: figure},
    )


_DESIGN = (
    replace(PERIOD, help="the suspected period; the highest peak's by default"),
    Option("simulations", whole(1, 10**6), "synthetic datasets at each step", 100),
    Option("steps", whole(1, 1000), "designs tried between no change and max=", 10),
    Option("share", _UP_TO_ONE, "of the simulations that must be identified", 1.0),
    Option(
        "tolerance", POSITIVE, "periods within this many days of the suspected one count as it", 0.1
    ),
    *_COMMON,
)


@command(
    "design randomize",
    "design randomize pmin=5 simulations=5 steps=2",
    Option("max", POSITIVE, "the greatest scatter to try, in days", 0.3),
    *_DESIGN,
)
def randomize(call: Call) -> Outcome:
    """The least random scatter of the observing times that would leave one period in the set."""
    return _design(call, False)


@command(
    "design extend",
    "design extend pmin=5 simulations=5 steps=2",
    Option("max", whole(1, 100_000), "the most observations to add", 200),
    Option("nights", whole(1, 100_000), "they fall on this many nights after the last one", 90),
    *_DESIGN,
)
def extend(call: Call) -> Outcome:
    """The fewest extra observations that would leave one period in the set."""
    return _design(call, True)
