"""The report of `bayes`: the odds, and the posterior of one more planet."""

import numpy as np

from planetpack_py.analysis.draws import CredibleInterval
from planetpack_py.analysis.odds.bayes import Bayes
from planetpack_py.analysis.odds.bayes_settings import BayesSettings
from planetpack_py.figures.posterior import limit_figure, posterior_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.reports.text import aligned, format_log10, records
from planetpack_py.shell.result import Outcome


def _prior_lines(settings: BayesSettings) -> list[str]:
    band, prior = settings.band, settings.prior_band
    shape = "circular orbits"
    if settings.emax:
        shape = f"e uniform from {settings.emin:g} to {settings.emax:g}"
    scale = f"held at {settings.scale:g}" if settings.scale else "marginalised"
    lines = [
        f"priors: P log-uniform from {1 / prior.high:.6g} to {1 / prior.low:.6g} d; "
        f"K log-uniform from {settings.kmin:g} to {settings.kmax:.5g} m/s; {shape};",
        f"  angles uniform; slope within +-{settings.slope:.3g} m/s a day; noise scale {scale}",
    ]
    if band != prior:
        lines.append(
            f"  only periods from {1 / band.high:.6g} to {1 / band.low:.6g} d are integrated"
        )
    return lines


def _odds_lines(result: Bayes) -> list[str]:
    rows = []
    for model, log10_odds in result.log10_odds.items():
        error = f"{result.errors[model]:.1%}" if model in result.errors else ""
        rows.append((model.replace("_", " and "), format_log10(log10_odds, 3), error))
    return [
        *aligned(("model", "odds against the base", "error"), rows),
        f"false-alarm probability {format_log10(result.log10_fap)}; "
        f"by the F-test {format_log10(result.log10_f_test)}",
    ]


def _interval_cells(interval: CredibleInterval) -> list[str]:
    """Round a narrow interval to its width, and one that spans a factor of 3 value by value."""
    if interval.high < 3 * interval.low:
        return [rounded(x, (interval.high - interval.low) / 2)[0] for x in interval]
    return [rounded(x, abs(x) / 10)[0] for x in interval]


def _mode_table(result: Bayes) -> Table:
    orbits = [mode.peak.orbit for mode in result.modes]
    return Table(
        {
            "period": [orbit.period for orbit in orbits],
            "share": [mode.probability for mode in result.modes],
            "log10_odds": [mode.peak.power for mode in result.modes],
            "K": [orbit.amplitude for orbit in orbits],
            "e": [orbit.eccentricity for orbit in orbits],
        }
    )


def _mode_lines(modes: Table) -> list[str]:
    rows = (
        (rank, f"{period:.7g}", f"{share:.3g}", format_log10(odds), f"{amplitude:.3g}", f"{e:.2f}")
        for rank, (period, share, odds, amplitude, e) in enumerate(modes.rows(), 1)
    )
    return aligned(("mode", "period, d", "share", "odds", "K, m/s", "e"), rows, ())


def _chosen_table(result: Bayes, choice: str) -> Table:
    """Return the modes, the limits, or a histogram of one parameter or two, as in "P,e"."""
    if choice == "modes":
        return _mode_table(result)
    if choice == "limits":
        return Table(result.limits)
    names = choice.split(",")
    centres, probability = result.posterior.histogram(names)
    grids = np.meshgrid(*centres, indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}
    rows_per_scan = probability.shape[-1] if len(names) > 1 else 0
    return Table({**columns, "probability": probability.ravel()}, rows_per_scan)


def bayes_outcome(result: Bayes, table: str) -> Outcome:
    """Return the report, JSON fields and figures of `bayes`, with the table that `table=` names."""
    settings = result.settings
    modes = _mode_table(result)
    intervals = result.posterior.intervals(settings.level)
    interval_rows = ((name, *_interval_cells(x)) for name, x in intervals.items())
    k99 = result.amplitude_limit()
    k99_cut = result.amplitude_limit(settings.ecut)
    limit_line = f"99% upper limit on K: {k99:.4g} m/s"
    if settings.emax and k99_cut > 0:
        limit_line += f"; {k99_cut:.4g} m/s for e up to {settings.ecut:g}"
    report = [
        *_prior_lines(settings),
        *(f"  {line}" for line in result.assumptions),
        *_odds_lines(result),
        f"posterior of the model with a {settings.posterior.replace('_', ' and a ')}:",
        *aligned(("", "median", f"{settings.level:.1%} from", "to"), interval_rows),
        limit_line,
        *_mode_lines(modes),
    ]
    fields = {
        "log10_odds": result.log10_odds,
        "odds_error": result.errors,
        "fap": 10**result.log10_fap,
        "log10_fap": result.log10_fap,
        "f_test_fap": 10**result.log10_f_test,
        "k99": k99,
        "k99_cut": k99_cut,
        "posterior": {name: interval._asdict() for name, interval in intervals.items()},
        "modes": records(modes),
    }
    figures = {"posterior": lambda: posterior_figure(result.posterior)}
    if result.limits:
        figures["limits"] = lambda: limit_figure(result.limits)
    peaks = [mode.peak for mode in result.modes]
    return Outcome(
        report, fields, _chosen_table(result, table), result.warnings, peaks=peaks, figures=figures
    )
