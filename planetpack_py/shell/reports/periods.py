"""Periodograms, the spectral window and power maps."""

import math
from typing import Any

import numpy as np

from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.gls import Classical
from planetpack_py.analysis.periods.peaks import Peak, Periodogram
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.figure import Figure
from planetpack_py.figures.periodogram import period_panel, periodogram_figure
from planetpack_py.figures.power_map import passage_map_figure, period_map_figure
from planetpack_py.files.tables import Table
from planetpack_py.model.data.datasets import Data
from planetpack_py.shell.reports.text import aligned, from_log10
from planetpack_py.shell.result import Outcome


def _span_of(band: Band) -> str:
    return (
        f"periods {1 / band.high:.6g} to {1 / band.low:.6g} d"
        if band.width
        else f"the period {1 / band.low:.10g} d"
    )


_EXTRA_HEADINGS = {"probability": "one period", "fap_independent": "FAP, eq. 24"}


def _peak_record(peak: Peak, eccentric: bool, extra: dict[str, float]) -> dict[str, Any]:
    record = {
        "period": peak.period,
        "power": peak.power,
        "fap": peak.fap,
        "log10_fap": peak.log10_fap,
        "K": peak.orbit.amplitude,
    }
    if eccentric:
        record |= {"e": peak.orbit.eccentricity, "omega": peak.orbit.omega}
    for name, log in extra.items():
        record |= {name: 10**log, f"log10_{name}": log}
    return {**record, "marks": peak.marks}


def _peak_cells(peak: Peak, span: float, eccentric: bool, extra: dict[str, float]) -> list[str]:
    # A hundredth of a peak's width in period.
    decimals = int(np.clip(2 - math.floor(math.log10(peak.period**2 / span)), 0, 9))
    cells = [
        f"{peak.period:.{decimals}f}",
        f"{peak.power:.4f}" if peak.power > 1 else f"{peak.power:.6f}",
        *map(from_log10, (peak.log10_fap, *extra.values())),
        f"{peak.orbit.amplitude:.4g}",
    ]
    if eccentric:
        cells.append(f"{peak.orbit.eccentricity:.3f}")
    return [*cells, ", ".join(peak.marks)]


def periodogram_outcome(
    found: Periodogram,
    title: str,
    label: str = RATIO_LABEL,
    extra: dict[str, list[float]] | None = None,
    of: str | None = None,
) -> Outcome:
    """The peaks of a column other than the velocities are no starts for planets."""
    eccentric, extra, peaks, rows = "e" in found.columns, extra or {}, [], []
    for rank, peak in enumerate(found.peaks):
        more = {name: values[rank] for name, values in extra.items()}
        peaks.append(_peak_record(peak, eccentric, more))
        rows.append((rank + 1, *_peak_cells(peak, found.band.span, eccentric, more)))
    heading = [
        "peak",
        "period, d",
        "power",
        "FAP",
        *map(_EXTRA_HEADINGS.__getitem__, extra),
        "amplitude" if of else "K, m/s",
    ]
    heading += ["e", ""] if eccentric else [""]
    report = [
        f"{title}{f' of {of}' if of else ''}: {_span_of(found.band)}, "
        f"{found.frequency.size:,} rows, W = {found.bandwidth:.6g}",
        *aligned(heading, rows, (-1,)),
    ]
    columns = {
        "frequency": found.frequency,
        "period": 1 / found.frequency,
        "power": found.power,
        **found.columns,
    }
    if found.linearised:
        # A column, since a CSV file has no comments to say it in.
        columns["linearised"] = np.ones(found.power.size, int)
        report[0] += "; the table is linearised"
    table = Table(columns)
    fields = {"peaks": peaks, "W": found.bandwidth, "T_eff": found.effective_span}
    figures = {"periodogram": lambda: periodogram_figure(found, label)}
    return Outcome(
        report, fields, table, found.warnings, peaks=None if of else found.peaks, figures=figures
    )


def classical_outcome(found: Classical, name: str, norm: str, of: str | None) -> Outcome:
    extra = {"probability": found.single, "fap_independent": found.independent}
    return periodogram_outcome(
        found.periodogram, f"{name}, norm={norm}", f"Power ({norm})", extra, of
    )


def window_outcome(
    band: Band, frequency: np.ndarray, power: np.ndarray, highest: np.ndarray
) -> Outcome:
    peaks = list(zip((1 / frequency[highest]).tolist(), power[highest].tolist(), strict=True))
    rows = ((f"{x:.6g}", f"{y:.4f}") for x, y in peaks)
    return Outcome(
        [f"spectral window: {_span_of(band)}", *aligned(("period, d", "power"), rows, ())],
        {"peaks": [{"period": period, "power": height} for period, height in peaks]},
        Table({"frequency": frequency, "period": 1 / frequency, "power": power}),
        figures={"window": lambda: Figure([period_panel(frequency, power, "Window power", peaks)])},
    )


def _map_outcome(columns: dict[str, np.ndarray], scan: int, figure: Figure) -> Outcome:
    best = {name: float(values[columns["power"].argmax()]) for name, values in columns.items()}
    listed = ", ".join(f"{name} = {x:.{10 if name == 'tp' else 5}g}" for name, x in best.items())
    return Outcome(
        [f"highest node: {listed}"],
        {"best": best},
        Table(columns, scan),
        figures={"powermap": lambda: figure},
    )


def passage_map_outcome(data: Data, e: np.ndarray, time: np.ndarray, power: np.ndarray) -> Outcome:
    columns = {"e": np.repeat(e, time.size), "tp": np.tile(time, e.size), "power": power.ravel()}
    return _map_outcome(columns, time.size, passage_map_figure(data, time, e, power))


def period_map_outcome(e: np.ndarray, frequency: np.ndarray, power: np.ndarray) -> Outcome:
    each = np.repeat(frequency, e.size)
    columns = {
        "frequency": each,
        "period": 1 / each,
        "power": power.ravel(),
        "e": np.tile(e, frequency.size),
    }
    return _map_outcome(columns, e.size, period_map_figure(frequency, e, power))
