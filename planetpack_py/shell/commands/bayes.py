"""Bayesian odds."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.posterior.bayes import Bayes, Settings, bayes, quantile
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures import velocities as pictures
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.periods import HIGHEST_E, LIMITS, PEAKS
from planetpack_py.shell.declaration import (
    NOT_NEGATIVE,
    OUT,
    POSITIVE,
    SHARE,
    TEXT,
    YES_NO,
    Option,
    choice,
    command,
    number,
)
from planetpack_py.shell.reports.fit import aligned, from_log10, records
from planetpack_py.shell.result import Outcome

_LABELS = {"P": pictures.PERIOD, "e": "Eccentricity", "K": "K (m/s)"}
_OPTIONS = (
    LIMITS[0],
    replace(LIMITS[1], help="the longest period; the time span by default"),
    *LIMITS[2:],
    Option("kmin", POSITIVE, "the least K in m/s", 1.0),
    Option("kmax", POSITIVE, "the greatest K; twice the range of the velocities by default"),
    Option(
        "slope",
        POSITIVE,
        "the greatest trend in m/s a day; that range over the time span by default",
    ),
    Option(
        "zoom",
        TEXT,
        "LO:HI integrates only these periods, but keeps the whole prior's normalisation",
    ),
    Option(
        "method",
        choice("grid", "analytic"),
        "integrate K and omega under the stated prior, or in closed form under an approximate one",
        "grid",
    ),
    Option("scale", POSITIVE, "hold the factor on the errors at this, rather than marginalise it"),
    Option(
        "weights",
        choice("auto", "quoted", "fitted"),
        "auto is the quoted errors for one dataset with no planet and no red noise, "
        "else the fitted noise",
        "auto",
    ),
    Option(
        "tolerance",
        number("from 0.003 to 0.5", lambda x: 0.003 <= x <= 0.5),
        "the relative error wanted in the odds",
        0.02,
    ),
    Option(
        "posterior",
        choice("auto", "planet", "planet_trend"),
        "the model whose posteriors and limits are given; auto is the one with the better odds",
        "auto",
    ),
    Option("level", SHARE, "of the credible intervals", 0.6827),
    Option("limits", YES_NO, "also find the upper limits against period, for `plot limits`", False),
    Option(
        "table",
        choice("P", "e", "K", "P,e", "P,K", "e,K", "modes", "limits"),
        "which table out= writes",
        "P",
    ),
    replace(PEAKS, help="period modes to list"),
    OUT,
)


def _settings(call: Call) -> Settings:
    limits = call.pick("pmin", "pmax", "fmin", "fmax")
    prior = band = Band.of(
        call.data, **limits | ({} if call["fmin"] else {"pmax": call["pmax"] or call.data.span})
    )
    if call["zoom"]:
        low, _, high = call["zoom"].partition(":")
        zoom = Band.of(
            call.data, *(Option("zoom's LO or HI", POSITIVE, "").read(x) for x in (low, high))
        )
        band = replace(zoom, low=max(zoom.low, prior.low), high=min(zoom.high, prior.high))
        if band.width <= 0:
            raise PlanetPackError("zoom= lies outside the prior's periods; widen pmin= and pmax=")
    return Settings(
        band,
        prior,
        emin=call.values.get("emin", 0.0),
        emax=call.values.get("emax", 0.0),
        analytic=call["method"] == "analytic",
        limits=call["limits"] or call["table"] == "limits",
        seed=call.state.seed,
        **call.pick("kmin", "kmax", "slope", "scale", "weights", "tolerance", "posterior"),
    )


class _Posterior:
    """Histograms of the weighted draws, over the range that holds nearly all of their weight."""

    def __init__(self, found: Bayes) -> None:
        draws, self.weight = found.draws, found.draws.weight
        self.values = {"P": 1 / draws.frequency, "e": draws.eccentricity, "K": draws.amplitude}
        if not found.settings.emax:
            del self.values["e"]

    def edges(self, name: str, bins: int) -> tuple[np.ndarray, bool]:
        low, high = quantile(self.values[name], self.weight, np.array([0.0005, 0.9995]))
        wide = name != "e" and high > 5 * low
        return (np.geomspace if wide else np.linspace)(
            low, high + 1e-12, bins * (10 if wide and name == "P" and bins > 40 else 1) + 1
        ), wide

    def histogram(self, names: list[str]) -> tuple[list[np.ndarray], np.ndarray]:
        if not self.values.keys() >= {*names}:
            raise PlanetPackError("circular orbits have no posterior of e; choose another table=")
        edges = [self.edges(name, 50 if len(names) == 1 else 24)[0] for name in names]
        shares = np.histogramdd([self.values[name] for name in names], edges, weights=self.weight)[
            0
        ]
        return [(x[1:] + x[:-1]) / 2 for x in edges], shares

    def table(self, names: list[str]) -> Table:
        centres, shares = self.histogram(names)
        columns = dict(
            zip(names, (x.ravel() for x in np.meshgrid(*centres, indexing="ij")), strict=True)
        )
        return Table(
            {**columns, "probability": shares.ravel()}, shares.shape[-1] * (len(names) - 1)
        )

    def figure(self) -> Figure:
        from scipy.ndimage import gaussian_filter

        panels = []
        for name in self.values:
            (centres,), shares = self.histogram([name])
            panels.append(
                Panel(
                    _LABELS[name],
                    "Probability in bin",
                    [Series(centres, shares, "steps", colour=0)],
                    log_x=self.edges(name, 1)[1],
                )
            )
        for x, y in combinations(self.values, 2):
            (across, up), shares = self.histogram([x, y])
            # Over less than a bin, so that the contours do not follow the sampling noise.
            shares = gaussian_filter(shares, 0.7)
            ordered = np.sort(shares.ravel())[::-1]
            levels = {
                f"{level:.0%}": float(ordered[np.searchsorted(np.cumsum(ordered)[:-1], level)])
                for level in (0.68, 0.95)
            }
            surface = Surface(across, up, shares, "", levels)
            panels.append(
                Panel(
                    _LABELS[x],
                    _LABELS[y],
                    surface=surface,
                    title="68% and 95% regions",
                    log_x=self.edges(x, 1)[1],
                    log_y=self.edges(y, 1)[1],
                )
            )
        return Figure(panels, 3)


def _limit_figure(limits: dict[str, np.ndarray]) -> Figure:
    labels = {"K99": "99% limit on K (m/s)", "msini99": "99% limit on m sin i (Jupiters)"}
    return Figure(
        [
            Panel(
                pictures.PERIOD,
                label,
                [Series(limits["period"], limits[name], "steps", colour=0)],
                log_x=True,
                log_y=True,
            )
            for name, label in labels.items()
            if name in limits
        ]
    )


def _priors(settings: Settings) -> list[str]:
    band, prior = settings.band, settings.prior_band
    shape = (
        f"e uniform from {settings.emin:g} to {settings.emax:g}"
        if settings.emax
        else "circular orbits"
    )
    return [
        f"priors: P log-uniform from {1 / prior.high:.6g} to {1 / prior.low:.6g} d; "
        f"K log-uniform from {settings.kmin:g} to {settings.kmax:.5g} m/s; {shape};",
        f"  angles uniform; slope within +-{settings.slope:.3g} m/s a day; noise scale "
        + (f"held at {settings.scale:g}" if settings.scale else "marginalised"),
        *[f"  only periods from {1 / band.high:.6g} to {1 / band.low:.6g} d are integrated"]
        * (band != prior),
    ]


def _bayes(call: Call) -> Outcome:
    settings = _settings(call)
    found = bayes(call.fitted(), settings, call.workers, call["peaks"])
    posterior, settings, draws = _Posterior(found), found.settings, found.draws
    levels = 0.5 + np.array([0, -0.5, 0.5]) * call["level"]
    summary = {
        name: dict(
            zip(
                ("median", "low", "high"),
                quantile(x, posterior.weight, levels).tolist(),
                strict=True,
            )
        )
        for name, x in posterior.values.items()
    }
    k99, cut = (
        float(quantile(draws.amplitude, posterior.weight, 0.99)),
        call.values.get("ecut", 1.0),
    )
    below = draws.eccentricity <= cut
    k99_cut = (
        float(quantile(draws.amplitude[below], posterior.weight[below], 0.99))
        if posterior.weight[below].sum() > 1e-3
        else math.nan
    )
    orbits = [mode.peak.orbit for mode in found.modes]
    modes = Table(
        {
            "period": [x.period for x in orbits],
            "share": [x.share for x in found.modes],
            "log10_odds": [x.peak.power for x in found.modes],
            "K": [x.amplitude for x in orbits],
            "e": [x.eccentricity for x in orbits],
        }
    )
    odds = (
        (
            name.replace("_", " and "),
            from_log10(x, 3),
            f"{found.errors[name]:.1%}" if name in found.errors else "",
        )
        for name, x in found.log10_odds.items()
    )
    report = [
        *_priors(settings),
        *(f"  {line}" for line in found.held),
        *aligned(("model", "odds against the base", "error"), odds),
        f"false-alarm probability {from_log10(found.log10_fap)}; "
        f"by the F-test {from_log10(found.log10_f_test)}",
        f"posterior of the model with a {settings.posterior.replace('_', ' and a ')}:",
        *aligned(
            ("", "median", f"{call['level']:.1%} from", "to"),
            (
                (
                    name,
                    *(
                        rounded(
                            y,
                            (x["high"] - x["low"]) / 2 if x["high"] < 3 * x["low"] else abs(y) / 10,
                        )[0]
                        for y in x.values()
                    ),
                )
                for name, x in summary.items()
            ),
        ),
        f"99% upper limit on K: {k99:.4g} m/s"
        + f"; {k99_cut:.4g} m/s for e up to {cut:g}" * bool(settings.emax and k99_cut > 0),
        *aligned(
            ("mode", "period, d", "share", "odds", "K, m/s", "e"),
            (
                (k, f"{p:.7g}", f"{s:.3g}", from_log10(o), f"{a:.3g}", f"{e:.2f}")
                for k, (p, s, o, a, e) in enumerate(modes.rows(), 1)
            ),
            (),
        ),
    ]
    warnings = [
        f"the {name} odds did not converge: their error is {error:.0%}"
        for name, error in found.errors.items()
        if error > settings.tolerance
    ]
    warnings += [
        "method=analytic approximates the prior on K, so its odds are good to a factor of about 2"
    ] * settings.analytic
    warnings += ["the posterior presses on kmax=, so the limit on K is the prior's; raise it"] * (
        k99 > 0.95 * (settings.kmax or 0)
    )
    warnings += ["the posterior presses on emax=; raise it"] * bool(
        settings.emax and summary["e"]["low"] > settings.emax - 0.02
    )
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
    table = (
        modes
        if call["table"] == "modes"
        else Table(found.limits)
        if call["table"] == "limits"
        else posterior.table(call["table"].split(","))
    )
    figures = {"posterior": posterior.figure} | (
        {"limits": lambda: _limit_figure(found.limits)} if found.limits else {}
    )
    return Outcome(
        report, fields, table, warnings, peaks=[mode.peak for mode in found.modes], figures=figures
    )


@command(
    "bayes",
    "bayes emax=0.6 pmin=10",
    HIGHEST_E,
    Option("emin", NOT_NEGATIVE, "the lowest eccentricity", 0.0),
    Option("ecut", SHARE, "also give the limit on K for eccentricities up to this", 0.5),
    *_OPTIONS,
)
def keplerian_bayes(call: Call) -> Outcome:
    """Odds for one more planet and for a trend, with posteriors and upper limits.

    The offsets, the other linear terms and the known planets are marginalised.
    `planet add peak=` can start from a mode.
    """
    return _bayes(call)


@command("bayes circular", "bayes circular limits=yes", *_OPTIONS)
def circular_bayes(call: Call) -> Outcome:
    """The same for circular orbits."""
    return _bayes(call)
