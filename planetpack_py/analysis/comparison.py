"""Which of two models the data prefer: Baluev 2013, section 9."""

import math
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from planetpack_py.analysis.band import Band
from planetpack_py.analysis.base import bandwidth
from planetpack_py.analysis.climb import climb
from planetpack_py.analysis.fit import Fit
from planetpack_py.analysis.significance import FalseAlarm, chi2_tail, likelihood_ratio
from planetpack_py.analysis.workers import ALONE
from planetpack_py.model.constraints import fixed_of
from planetpack_py.model.errors import PlanetPackError
from planetpack_py.model.model import Model, Term


@dataclass(frozen=True)
class Nesting:
    """What the larger model adds that a chi^2 test cannot judge."""

    searched: list[str] = field(default_factory=list)  # planets whose period is free
    eccentric: list[str] = field(default_factory=list)  # planets whose shape is free
    red_noise: bool = False


@dataclass(frozen=True)
class Comparison:
    test: str
    statistic: float
    dof: int | None
    log10_p: float
    null: int  # 0 or 1: the simpler model, or if neither is, the one that fits worse
    nesting: Nesting | None
    alarm: FalseAlarm | None
    caveats: tuple[str, ...]

    @property
    def p_value(self) -> float:
        return 10**self.log10_p


def _term_key(term: Term) -> tuple[str, str, float, str]:
    return term.kind, term.dataset, term.period or term.order, term.column


def _matching(small: Fit, large: Fit) -> dict[str, str] | None:
    """Each planet of the small model to the planet of the large one that sits on the same peak."""
    found: dict[str, str] = {}
    for planet in small.model.planets:
        frequency = 1 / small.model.orbit(planet).period
        apart = {
            other: abs(1 / large.model.orbit(other).period - frequency) * small.data.span
            for other in large.model.planets
            if other not in found.values()
        }
        if not apart or min(apart.values()) > 0.75:
            return None
        found[planet] = min(apart, key=apart.__getitem__)
    return found


def _keeps_constraints(small: Fit, large: Fit, matching: dict[str, str]) -> bool:
    """Whether all that the large model fixes is as fixed in the small one."""
    names = {theirs: ours for ours, theirs in matching.items()}
    for name, value in large.model.fixed.items():
        owner, _, last = name.rpartition(".")
        of_planet = owner in large.model.planets
        if of_planet and owner not in names:
            if last in ("K", "Kt", "msini", "mmin", "mass") and value:
                return False
            continue
        ours = f"{names[owner]}.{last}" if of_planet else name
        if ours in small.layout.parameters:
            estimate = small.estimate([ours])[ours]
            if not (
                estimate.fixed and math.isclose(estimate.value, value, rel_tol=1e-12, abs_tol=1e-9)
            ):
                return False
        elif value != (last == "scale") and last != "tau":
            return False
    return True


def _same_dynamics(small: Model, large: Model, matching: dict[str, str]) -> bool:
    carried = {matching[planet] for planet in small.interacting}
    shared = set(large.interacting) & set(matching.values())
    return (carried == shared or max(len(carried), len(shared)) < 2) and (
        small.coplanar or not large.coplanar
    )


def nesting(small: Fit, large: Fit) -> Nesting | None:
    """None unless the small model is the large one with some parameters held."""
    ours, theirs = small.model, large.model
    matching = _matching(small, large)
    nested = (
        matching is not None
        and small.data.names == large.data.names
        and np.array_equal(small.data.starts, large.data.starts)
        and small.layout.free.size < large.layout.free.size
        and {*map(_term_key, ours.terms)} <= {*map(_term_key, theirs.terms)}
        and all(kind in ("fixed", theirs.noise[name]) for name, kind in ours.noise.items())
        and {*ours.red} <= {*theirs.red}
        and _same_dynamics(ours, theirs, matching)
        and _keeps_constraints(small, large, matching)
    )
    if not nested or matching is None:
        return None
    extra = [planet for planet in theirs.planets if planet not in matching.values()]
    return Nesting(
        [x for x in extra if not fixed_of(theirs.fixed, x).keys() & {"P", "n", "a"}],
        [x for x in extra if theirs.values[f"{x}.e"] or f"{x}.e" not in theirs.fixed],
        ours.red != theirs.red,
    )


def vuong(one: Fit, other: Fit) -> float:
    """Positive where the first is the better."""
    gain = one.point_logliks[one.data.point_order()] - other.point_logliks[other.data.point_order()]
    return float(math.sqrt(gain.size) * gain.mean() / gain.std()) if gain.std() > 1e-7 else 0.0


def criteria(fit: Fit) -> tuple[float, float]:
    """AIC and BIC. They penalise the parameters themselves, so they take the plain likelihood."""
    whitened = fit.noise.whiten(fit.residuals)
    plain = fit.loglik + 0.5 * float(whitened @ whitened) * (1 / fit.layout.problem.gamma - 1)
    size = fit.layout.free.size
    return 2 * size - 2 * plain, size * math.log(fit.data.count) - 2 * plain


def _ratio_test(
    small: Fit, large: Fit, null: int, extra: Nesting, band: Band | None, emax: float
) -> Comparison:
    count, dof = small.data.count, large.layout.free.size - small.layout.free.size
    loglik, large_dof = large.loglik, large.dof
    if extra.searched:
        # A periodogram does not count the frequency, whose search its FAP allows for instead.
        large_dof -= 1
        problem = large.layout.problem._replace(gamma=1 - large_dof / count)
        loglik = climb(large.layout, ALONE, problem, large.theta).loglik
    z = likelihood_ratio(loglik - small.loglik, count, small.dof, large_dof)
    caveats, alarm = [], None
    log10_p = math.log10(max(float(chi2_tail(z, dof)), 1e-300))
    if extra.searched or extra.eccentric:
        band = band or Band.of(small.data)
        planets = list(dict.fromkeys(extra.searched + extra.eccentric))
        periods = [large.model.values[f"{planet}.P"] for planet in extra.searched]
        width = max([band.high, *(1 / period for period in periods)]) - band.low if periods else 0.0
        reach = (
            max([emax, *(large.model.values[f"{x}.e"] for x in extra.eccentric)])
            if extra.eccentric
            else 0.0
        )
        alarm = FalseAlarm(bandwidth(small, width)[0], emax=reach)
        log10_p = float(alarm.log10(z))
        what = (
            f"periods from {1 / (band.low + width):.4g} to {1 / band.low:.4g} d"
            if periods
            else "a fixed period"
        )
        caveats.append(
            f"chi-squared is wrong for a planet that was searched for, so this is the periodogram's FAP, for {what}"
            + f" and e up to {reach:.3g}" * bool(reach)
        )
        if len(planets) > 1 or dof > 5:
            caveats.append(
                "the models differ by more than one planet, so that FAP is too low; compare one step at a time"
            )
    if extra.red_noise:
        caveats.append(
            "red against white noise is not a chi-squared test, since tau is undefined without red noise; "
            "the p-value is only a guide, so use 'montecarlo compare'"
        )
    elif alarm and small.model.red:
        caveats.append("under red noise the FAP is approximate; use 'montecarlo compare'")
    if z < -0.05:
        caveats.append(
            "the larger model fits worse, so it is at a local maximum; refit it from the smaller one"
        )
    return Comparison("ratio", z, int(dof), log10_p, null, extra, alarm, tuple(caveats))


def compare(first: Fit, second: Fit, band: Band | None = None, emax: float = 0.9) -> Comparison:
    if not first.data.same_points(second.data):
        raise PlanetPackError(
            "the two models are of different data; 'restore' one, 'fit' and 'keep' it again"
        )
    for (null, small), (_, large) in permutations(enumerate((first, second))):
        if extra := nesting(small, large):
            return _ratio_test(small, large, null, extra, band, emax)
    statistic = vuong(first, second)
    log10_p = math.log10(max(math.erfc(abs(statistic) / math.sqrt(2)), 1e-300))
    caveats = ("under red noise Vuong's test is approximate",) * bool(
        first.model.red or second.model.red
    )
    return Comparison("vuong", statistic, None, log10_p, int(statistic > 0), None, None, caveats)
