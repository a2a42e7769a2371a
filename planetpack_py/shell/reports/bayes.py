"""Bayesian odds, and the posterior of one more planet."""

import numpy as np

from planetpack_py.analysis.odds.bayes import Bayes
from planetpack_py.analysis.odds.bayes_settings import BayesSettings
from planetpack_py.figures.posterior import limit_figure, posterior_figure
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.reports.text import aligned, from_log10, records
from planetpack_py.shell.result import Outcome


def _priors(settings: BayesSettings) -> list[str]:
    band, prior = settings.band, settings.prior_band
    shape = (
        f"e uniform from {settings.emin:g} to {settings.emax:g}"
        if settings.emax
        else "circular orbits"
    )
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


def _odds(found: Bayes) -> list[str]:
    rows = (
        (
            name.replace("_", " and "),
            from_log10(x, 3),
            f"{found.errors[name]:.1%}" if name in found.errors else "",
        )
        for name, x in found.log10_odds.items()
    )
    return [
        *aligned(("model", "odds against the base", "error"), rows),
        f"false-alarm probability {from_log10(found.log10_fap)}; "
        f"by the F-test {from_log10(found.log10_f_test)}",
    ]


def _interval_cells(interval: dict[str, float]) -> list[str]:
    """An interval that spans a factor is rounded end by end, and a narrow one to its width."""
    low, high = interval["low"], interval["high"]
    return [
        rounded(x, (high - low) / 2 if high < 3 * low else abs(x) / 10)[0]
        for x in interval.values()
    ]


def _mode_table(found: Bayes) -> Table:
    orbits = [mode.peak.orbit for mode in found.modes]
    return Table(
        {
            "period": [x.period for x in orbits],
            "share": [x.share for x in found.modes],
            "log10_odds": [x.peak.power for x in found.modes],
            "K": [x.amplitude for x in orbits],
            "e": [x.eccentricity for x in orbits],
        }
    )


def _table(found: Bayes, which: str) -> Table:
    if which == "modes":
        return _mode_table(found)
    if which == "limits":
        return Table(found.limits)
    names = which.split(",")
    centres, shares = found.posterior.histogram(names)
    columns = dict(
        zip(names, (x.ravel() for x in np.meshgrid(*centres, indexing="ij")), strict=True)
    )
    return Table({**columns, "probability": shares.ravel()}, shares.shape[-1] if names[1:] else 0)


def bayes_outcome(found: Bayes, table: str) -> Outcome:
    settings, modes = found.settings, _mode_table(found)
    summary = found.posterior.intervals(settings.level)
    k99, k99_cut = found.amplitude_limit(), found.amplitude_limit(settings.ecut)
    limit = f"99% upper limit on K: {k99:.4g} m/s"
    if settings.emax and k99_cut > 0:
        limit += f"; {k99_cut:.4g} m/s for e up to {settings.ecut:g}"
    intervals = ((name, *_interval_cells(x)) for name, x in summary.items())
    listed = (
        (k, f"{p:.7g}", f"{s:.3g}", from_log10(o), f"{a:.3g}", f"{e:.2f}")
        for k, (p, s, o, a, e) in enumerate(modes.rows(), 1)
    )
    report = [
        *_priors(settings),
        *(f"  {line}" for line in found.held),
        *_odds(found),
        f"posterior of the model with a {settings.posterior.replace('_', ' and a ')}:",
        *aligned(("", "median", f"{settings.level:.1%} from", "to"), intervals),
        limit,
        *aligned(("mode", "period, d", "share", "odds", "K, m/s", "e"), listed, ()),
    ]
    fields = {
        "log10_odds": found.log10_odds,
        "odds_error": found.errors,
        "fap": 10**found.log10_fap,
        "log10_fap": found.log10_fap,
        "f_test_fap": 10**found.log10_f_test,
        "k99": k99,
        "k99_cut": k99_cut,
        "posterior": summary,
        "modes": records(modes),
    }
    figures = {"posterior": lambda: posterior_figure(found.posterior)}
    if found.limits:
        figures["limits"] = lambda: limit_figure(found.limits)
    peaks = [mode.peak for mode in found.modes]
    return Outcome(
        report, fields, _table(found, table), found.warnings, peaks=peaks, figures=figures
    )
