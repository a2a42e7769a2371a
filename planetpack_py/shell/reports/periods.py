"""The reports of `periodogram`, `gls`, `window` and `powermap`."""

import math
from typing import Any

import numpy as np

from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.gls import LombScarglePeriodogram
from planetpack_py.analysis.periods.peaks import Peak, Periodogram
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.figure import Figure
from planetpack_py.figures.periodogram import period_panel, periodogram_figure
from planetpack_py.figures.power_map import passage_map_figure, period_map_figure
from planetpack_py.files.tables import Table
from planetpack_py.model.data.datasets import Data
from planetpack_py.shell.reports.text import aligned, format_log10
from planetpack_py.shell.result import Outcome

# The headings of the further significances that `gls` gives, by JSON key. The equation is that of
# Zechmeister & Kürster 2009.
_EXTRA_HEADINGS = {"probability": "one period", "fap_independent": "FAP, eq. 24"}


def _band_text(band: Band) -> str:
    return (
        f"periods {1 / band.high:.6g} to {1 / band.low:.6g} d"
        if band.width
        else f"the period {1 / band.low:.10g} d"
    )


def _peak_record(peak: Peak, eccentric: bool, extra: dict[str, float]) -> dict[str, Any]:
    """Return a peak's JSON record. `extra` has the log10 of its further significances, by key."""
    record = {
        "period": peak.period,
        "power": peak.power,
        "fap": peak.fap,
        "log10_fap": peak.log10_fap,
        "K": peak.orbit.amplitude,
    }
    if peak.a0 is not None:
        record["a0"] = peak.a0
    if eccentric:
        record |= {"e": peak.orbit.eccentricity, "omega": peak.orbit.omega}
    for name, log in extra.items():
        record |= {name: 10**log, f"log10_{name}": log}
    return {**record, "marks": peak.marks}


def _peak_cells(peak: Peak, span: float, eccentric: bool, extra: dict[str, float]) -> list[str]:
    """Format a peak's row of the report, for data that span `span` days."""
    # The period is given to a hundredth of the peak's width, which is P^2 / span.
    decimals = int(np.clip(2 - math.floor(math.log10(peak.period**2 / span)), 0, 9))
    cells = [
        f"{peak.period:.{decimals}f}",
        f"{peak.power:.4f}" if peak.power > 1 else f"{peak.power:.6f}",
        *map(format_log10, (peak.log10_fap, *extra.values())),
        f"{peak.orbit.amplitude:.4g}",
    ]
    if peak.a0 is not None:
        cells.append(f"{peak.a0:.4g}")
    if eccentric:
        cells.append(f"{peak.orbit.eccentricity:.3f}")
    return [*cells, ", ".join(peak.marks)]


def periodogram_outcome(
    periodogram: Periodogram,
    title: str,
    label: str = RATIO_LABEL,
    extra: dict[str, list[float]] | None = None,
    of: str | None = None,
) -> Outcome:
    """List a periodogram's peaks, and tabulate its power at each frequency.

    `label` is for the figure's power axis. `extra` has further significances by JSON key, as a
    log10 for each peak. `of` names the column that was searched in place of the velocities; its
    peaks are not offered to `planet add`.
    """
    eccentric = "e" in periodogram.columns
    extra = extra or {}
    peaks = []
    rows = []
    for rank, peak in enumerate(periodogram.peaks):
        peak_extra = {name: values[rank] for name, values in extra.items()}
        peaks.append(_peak_record(peak, eccentric, peak_extra))
        rows.append((rank + 1, *_peak_cells(peak, periodogram.band.span, eccentric, peak_extra)))
    heading = [
        "peak",
        "period, d",
        "power",
        "FAP",
        *map(_EXTRA_HEADINGS.__getitem__, extra),
        "amplitude" if of else "K, m/s",
    ]
    if "a0" in periodogram.columns:
        heading.append("a0, mas")
        title += " of positions and velocities" if "K" in periodogram.columns else " of positions"
    heading += ["e", ""] if eccentric else [""]
    report = [
        f"{title}{f' of {of}' if of else ''}: {_band_text(periodogram.band)}, "
        f"{periodogram.frequency.size:,} rows, W = {periodogram.bandwidth:.6g}",
        *aligned(heading, rows, (-1,)),
    ]
    columns = {
        "frequency": periodogram.frequency,
        "period": 1 / periodogram.frequency,
        "power": periodogram.power,
        **periodogram.columns,
    }
    if periodogram.linearised:
        # A column, since a CSV file has no comments to say it in.
        columns["linearised"] = np.ones(periodogram.power.size, int)
        report[0] += "; the table is linearised"
    table = Table(columns)
    fields = {"peaks": peaks, "W": periodogram.bandwidth, "T_eff": periodogram.effective_span}
    figures = {"periodogram": lambda: periodogram_figure(periodogram, label)}
    return Outcome(
        report,
        fields,
        table,
        periodogram.warnings,
        peaks=None if of else periodogram.peaks,
        figures=figures,
    )


def classical_outcome(
    result: LombScarglePeriodogram, name: str, norm: str, of: str | None
) -> Outcome:
    """Report a `gls` periodogram, whose peaks have two further significances.

    They are the probability at one frequency, and the FAP for independent frequencies.
    """
    extra = {"probability": result.single, "fap_independent": result.independent}
    return periodogram_outcome(
        result.periodogram, f"{name}, norm={norm}", f"Power ({norm})", extra, of
    )


def window_outcome(
    band: Band, frequency: np.ndarray, power: np.ndarray, highest: np.ndarray
) -> Outcome:
    """List the spectral window's peaks, whose indices are `highest`, and tabulate its power."""
    peaks = list(zip((1 / frequency[highest]).tolist(), power[highest].tolist(), strict=True))
    rows = ((f"{x:.6g}", f"{y:.4f}") for x, y in peaks)
    return Outcome(
        [f"spectral window: {_band_text(band)}", *aligned(("period, d", "power"), rows, ())],
        {"peaks": [{"period": period, "power": value} for period, value in peaks]},
        Table({"frequency": frequency, "period": 1 / frequency, "power": power}),
        figures={"window": lambda: Figure([period_panel(frequency, power, "Window power", peaks)])},
    )


def _map_outcome(columns: dict[str, np.ndarray], scan: int, figure: Figure) -> Outcome:
    """Report a power map's highest grid node. Its table has `scan` rows in each grid line."""
    best = {name: float(values[columns["power"].argmax()]) for name, values in columns.items()}
    listed = ", ".join(f"{name} = {x:.{10 if name == 'tp' else 5}g}" for name, x in best.items())
    return Outcome(
        [f"highest node: {listed}"],
        {"best": best},
        Table(columns, scan),
        figures={"powermap": lambda: figure},
    )


def passage_map_outcome(data: Data, e: np.ndarray, time: np.ndarray, power: np.ndarray) -> Outcome:
    """Report the power, of shape (e, time), over eccentricity and time of periastron."""
    columns = {"e": np.repeat(e, time.size), "tp": np.tile(time, e.size), "power": power.ravel()}
    return _map_outcome(columns, time.size, passage_map_figure(data, time, e, power))


def period_map_outcome(e: np.ndarray, frequency: np.ndarray, power: np.ndarray) -> Outcome:
    """Report the power, of shape (frequency, e), over cycles a day and eccentricity."""
    row_frequency = np.repeat(frequency, e.size)
    columns = {
        "frequency": row_frequency,
        "period": 1 / row_frequency,
        "power": power.ravel(),
        "e": np.tile(e, frequency.size),
    }
    return _map_outcome(columns, e.size, period_map_figure(frequency, e, power))
