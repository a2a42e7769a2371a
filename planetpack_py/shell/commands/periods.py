"""Period searches."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.periods import gls as classical
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.keplerian import EMAX, keplerian_periodogram
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE, Periodogram, periodogram
from planetpack_py.figures import velocities as pictures
from planetpack_py.figures.figure import Figure, Panel, Surface
from planetpack_py.files.tables import Table
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import OUT, POSITIVE, Option, choice, command, number, whole
from planetpack_py.shell.reports.fit import aligned, from_log10
from planetpack_py.shell.result import Outcome

LIMITS = (
    Option("pmin", POSITIVE, "the shortest period in days; 1 by default"),
    Option("pmax", POSITIVE, "the longest period; twice the time span by default"),
    Option("fmin", POSITIVE, "the lowest frequency in cycles a day, in place of pmax"),
    Option("fmax", POSITIVE, "the highest frequency, in place of pmin"),
)
PERIOD = Option("period", POSITIVE, "evaluate this one period instead of a band")
DENSITY = Option(
    "oversample",
    number("1 or more", lambda x: x >= 1),
    "frequencies in each 1/T",
    float(OVERSAMPLE),
)
PEAKS = Option("peaks", whole(1, 1000), "peaks to list", 5)
HARMONICS = Option(
    "harmonics", whole(1, 30), "sinusoids in the signal, at multiples of the frequency", 1
)
HIGHEST_E = Option(
    "emax", number("from 0 to 0.99", lambda x: 0 <= x <= 0.99), "the highest eccentricity", EMAX
)
_CELLS = (
    Option("step", POSITIVE, "the width in frequency of each row's cell; 1/T by default"),
    replace(DENSITY, help="cells in each 1/T, in place of step", default=None),
)


def band_of(call: Call) -> Band:
    return Band.of(call.data, **call.pick("pmin", "pmax", "fmin", "fmax", "period"))


def _cell_step(call: Call) -> float | None:
    return call["step"] or (call["oversample"] and 1 / (call["oversample"] * call.data.span))


def _span_of(band: Band) -> str:
    return (
        f"periods {1 / band.high:.6g} to {1 / band.low:.6g} d"
        if band.width
        else f"the period {1 / band.low:.10g} d"
    )


def _outcome(
    found: Periodogram, title: str, label: str, extra: dict[str, list[float]] | None = None
) -> Outcome:
    eccentric, peaks, rows = "e" in found.columns, [], []
    for rank, peak in enumerate(found.peaks):
        orbit, more = peak.orbit, {name: values[rank] for name, values in (extra or {}).items()}
        shape = {"e": orbit.eccentricity, "omega": orbit.omega} if eccentric else {}
        chances = {
            key: x
            for name, log in more.items()
            for key, x in ((name, 10**log), (f"log10_{name}", log))
        }
        peaks.append(
            {
                "period": peak.period,
                "power": peak.power,
                "fap": peak.fap,
                "log10_fap": peak.log10_fap,
                "K": orbit.amplitude,
                **shape,
                **chances,
                "marks": peak.marks,
            }
        )
        # A hundredth of a peak's width in period.
        decimals = int(np.clip(2 - math.floor(math.log10(peak.period**2 / found.band.span)), 0, 9))
        cells = [
            f"{peak.period:.{decimals}f}",
            f"{peak.power:.4f}" if peak.power > 1 else f"{peak.power:.6f}",
            from_log10(peak.log10_fap),
            *map(from_log10, more.values()),
        ]
        rows.append(
            (
                rank + 1,
                *cells,
                f"{orbit.amplitude:.4g}",
                *[f"{orbit.eccentricity:.3f}"] * eccentric,
                ", ".join(peak.marks),
            )
        )
    names = [
        {"probability": "one period", "fap_independent": "FAP, eq. 24"}[name]
        for name in extra or ()
    ]
    heading = ("peak", "period, d", "power", "FAP", *names, "K, m/s", *["e"] * eccentric, "")
    report = [
        f"{title}: {_span_of(found.band)}, {found.frequency.size:,} rows, "
        f"W = {found.bandwidth:.6g}",
        *aligned(heading, rows, (-1,)),
    ]
    table = Table(
        {
            "frequency": found.frequency,
            "period": 1 / found.frequency,
            "power": found.power,
            **found.columns,
        }
    )
    fields = {"peaks": peaks, "W": found.bandwidth, "T_eff": found.effective_span}
    figures = {"periodogram": lambda: pictures.periodogram_figure(found, label)}
    return Outcome(report, fields, table, found.warnings, peaks=found.peaks, figures=figures)


def default_periodogram(call: Call) -> Figure:
    return pictures.periodogram_figure(
        periodogram(call.fitted(), Band.of(call.data), call.workers), "Likelihood ratio Z"
    )


@command(
    "periodogram",
    "periodogram pmin=2 out=periodogram.dat",
    HARMONICS,
    *LIMITS,
    PERIOD,
    DENSITY,
    PEAKS,
    OUT,
)
def likelihood_periodogram(call: Call) -> Outcome:
    """The likelihood-ratio periodogram, with the whole model refitted at each frequency."""
    band = band_of(call)
    band.grid(call["oversample"] * call["harmonics"])
    found = periodogram(
        call.fitted(), band, call.workers, call["harmonics"], call["oversample"], call["peaks"]
    )
    return _outcome(
        found,
        "periodogram" + f" with {call['harmonics']} harmonics" * (call["harmonics"] > 1),
        "Likelihood ratio Z",
    )


@command(
    "periodogram kepler",
    "periodogram kepler emax=0.8 pmin=10",
    HIGHEST_E,
    *LIMITS,
    PERIOD,
    *_CELLS,
    PEAKS,
    OUT,
)
def kepler_periodogram(call: Call) -> Outcome:
    """The same with a Keplerian signal, which finds eccentric planets that sinusoids miss.

    Each row is the maximum over a cell, and stands at the frequency of that maximum. The work grows
    as (1 - emax^2)^-3.
    """
    band = band_of(call)
    found = keplerian_periodogram(
        call.fitted(), band, call.workers, call["emax"], _cell_step(call), call["peaks"]
    )
    return _outcome(found, f"Keplerian periodogram to e = {call['emax']:g}", "Likelihood ratio Z")


def _classical(call: Call, found: classical.Classical) -> Outcome:
    extra = {"probability": found.single, "fap_independent": found.independent}
    return _outcome(
        found.periodogram,
        f"{call.command.name}, norm={call['norm']}",
        f"Power ({call['norm']})",
        extra,
    )


@command(
    "gls",
    "gls norm=hb",
    Option(
        "norm",
        choice(*classical.NORMS),
        "standard is p, from 0 to 1; docs/methods.md has the others; ls is the plain Lomb-Scargle",
        "standard",
    ),
    *LIMITS,
    PERIOD,
    DENSITY,
    PEAKS,
    OUT,
)
def gls(call: Call) -> Outcome:
    """The generalised Lomb-Scargle periodogram of the residuals, weighted by the quoted errors."""
    band = band_of(call)
    return _classical(
        call,
        classical.gls(
            call.fitted(), band, call.workers, call["norm"], call["oversample"], call["peaks"]
        ),
    )


@command(
    "gls kepler",
    "gls kepler emax=0.6 pmin=10",
    Option(
        "norm",
        choice(*classical.KEPLERIAN_NORMS),
        "p, or its ratio to what the best fit leaves, "
        "overall (cumming) or at each frequency (local)",
        "standard",
    ),
    HIGHEST_E,
    *LIMITS,
    PERIOD,
    *_CELLS,
    PEAKS,
    OUT,
)
def gls_kepler(call: Call) -> Outcome:
    """The share of the residuals' chi-squared that a Keplerian orbit removes."""
    band = band_of(call)
    return _classical(
        call,
        classical.keplerian_gls(
            call.fitted(),
            band,
            call.workers,
            call["norm"],
            call["emax"],
            _cell_step(call),
            call["peaks"],
        ),
    )


@command(
    "window",
    "window pmin=0.5",
    replace(LIMITS[0], help="the shortest period in days; 0.9 by default, to show the day"),
    *LIMITS[1:],
    PERIOD,
    DENSITY,
    PEAKS,
    OUT,
)
def window(call: Call) -> Outcome:
    """The spectral window, whose peaks are the spacings that make aliases."""
    if not (call["pmin"] or call["fmax"] or call["period"]):
        call.values["pmin"] = 0.9
    band = band_of(call)
    frequency, power, highest = classical.window(
        call.data, band, call.workers, call["oversample"], call["peaks"]
    )
    peaks = list(zip((1 / frequency[highest]).tolist(), power[highest].tolist(), strict=True))
    return Outcome(
        [
            f"spectral window: {_span_of(band)}",
            *aligned(("period, d", "power"), ((f"{x:.6g}", f"{y:.4f}") for x, y in peaks), ()),
        ],
        {"peaks": [{"period": period, "power": height} for period, height in peaks]},
        Table({"frequency": frequency, "period": 1 / frequency, "power": power}),
        figures={
            "window": lambda: Figure(
                [pictures.period_panel(frequency, power, "Window power", peaks)]
            )
        },
    )


@command(
    "powermap",
    "powermap period=71.3 out=map.dat",
    HIGHEST_E,
    *LIMITS,
    replace(PERIOD, help="map eccentricity and time of periastron at this period"),
    Option("layers", whole(2, 200), "eccentricities", 19),
    Option(
        "cells", whole(2, 20_000), "cells in the period's logarithm, or times of periastron", 400
    ),
    OUT,
)
def powermap(call: Call) -> Outcome:
    """Keplerian power p of the residuals over period and eccentricity.

    Over a band, each value is the highest grid node in its cell, unpolished, so it can fall a
    little short of `gls kepler`.
    """
    band, fit, e = band_of(call), call.fitted(), np.linspace(0, call["emax"], call["layers"])
    if call["period"]:
        time, power = classical.map_over_passage(fit, call["period"], e, call["cells"])
        columns = {
            "e": np.repeat(e, time.size),
            "tp": np.tile(time, e.size),
            "power": power.ravel(),
        }
        origin, label = pictures.time_axis(fit.data)
        panel = Panel(
            f"Time of periastron, {label}",
            "Eccentricity",
            surface=Surface(time - origin, e, power.T, "Power p"),
        )
    else:
        frequency, power = classical.map_over_period(fit, band, e, call["cells"], call.workers)
        each = np.repeat(frequency, e.size)
        columns = {
            "frequency": each,
            "period": 1 / each,
            "power": power.ravel(),
            "e": np.tile(e, frequency.size),
        }
        panel = Panel(
            pictures.PERIOD,
            "Eccentricity",
            surface=Surface(1 / frequency, e, power, "Power p"),
            log_x=True,
        )
    best = {name: float(values[power.argmax()]) for name, values in columns.items()}
    report = [
        "highest node: "
        + ", ".join(
            f"{name} = {value:.{10 if name == 'tp' else 5}g}" for name, value in best.items()
        )
    ]
    return Outcome(
        report,
        {"best": best},
        Table(columns, power.shape[1]),
        figures={"powermap": lambda: Figure([panel])},
    )
