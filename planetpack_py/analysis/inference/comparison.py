"""Which of two models the data prefer: Baluev 2013, section 9."""

import math
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from planetpack_py.analysis.fitting.covariance import orthonormal_rows, project_out
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import climb
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm, chi2_tail
from planetpack_py.analysis.periods.trial_signal import bandwidth
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import ALONE
from planetpack_py.model.constraints import fixed_of
from planetpack_py.model.model import Model


@dataclass(frozen=True)
class Nesting:
    """What the larger model adds that a chi^2 test cannot judge."""

    searched: list[str] = field(default_factory=list)  # planets whose period is free
    eccentric: list[str] = field(default_factory=list)  # planets whose shape is free
    red_noise: bool = False
    one_planet: bool = False  # whether one planet is all that it adds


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
    band: Band | None = None  # that the alarm is for

    @property
    def p_value(self) -> float:
        return 10**self.log10_p


def _spans_terms(small: Fit, large: Fit) -> bool:
    """Whether the large model's linear terms can do all that the small one's can."""
    ours, theirs = (
        fit.jacobian[fit.layout.free[: fit.dof] < fit.layout.linear_slots][
            :, fit.data.point_order()
        ]
        for fit in (small, large)
    )
    left = project_out(orthonormal_rows(theirs), ours)
    return bool((np.linalg.norm(left, axis=1) <= 1e-7 * np.linalg.norm(ours, axis=1)).all())


def _spans_noise(small: Fit, large: Fit) -> bool:
    """Each dataset of the large model must lie inside one of the small's, as after `split`."""
    owners = (np.array(x.data.names)[x.data.index][x.data.point_order()] for x in (small, large))
    pairs = set(zip(*(x.tolist() for x in owners), strict=True))
    return len(pairs) == len(large.data.names) and all(
        small.model.noise[ours] in ("fixed", large.model.noise[theirs]) for ours, theirs in pairs
    )


def _red_processes(model: Model) -> set[str]:
    return {process for process in model.red if model.fixed.get(f"{process}.sigma") != 0}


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
            found = small.layout.quantities([ours], small.theta[None], {ours: value})[0, 0, 0]
            same = math.isclose(found, value, rel_tol=1e-12, abs_tol=1e-9)
            if not (same and small.estimate([ours])[ours].fixed):
                return False
        elif value != (last == "scale") and last not in ("tau", "inc", "node"):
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
        and small.layout.free.size < large.layout.free.size
        and _spans_terms(small, large)
        and _spans_noise(small, large)
        and {*ours.red} <= {*theirs.red}
        and _same_dynamics(ours, theirs, matching)
        and _keeps_constraints(small, large, matching)
    )
    if not nested or matching is None:
        return None
    extra = [planet for planet in theirs.planets if planet not in matching.values()]
    slots = [large.layout.planet_slot(planet) + k for planet in extra[:1] for k in range(5)]
    return Nesting(
        [x for x in extra if not fixed_of(theirs.fixed, x).keys() & {"P", "n", "a"}],
        [x for x in extra if theirs.values[f"{x}.e"] or f"{x}.e" not in theirs.fixed],
        _red_processes(ours) != _red_processes(theirs),
        large.layout.free.size - small.layout.free.size == np.isin(slots, large.layout.free).sum(),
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
    z = small.gain(loglik, large_dof) if extra.searched else large.loss(small.loglik, small.dof)
    caveats, alarm = [], None
    log10_p = math.log10(max(float(chi2_tail(z, dof)), 1e-300))
    if extra.searched or extra.eccentric:
        band = band or Band.of(small.data)
        found = [1 / large.model.values[f"{x}.P"] for x in extra.searched or extra.eccentric]
        # The search must have covered the planet that it found.
        ends = [*found, band.low, band.high] if extra.searched else found[:1]
        band = Band(min(ends), max(ends), band.span)
        reach = max((max(emax, large.model.values[f"{x}.e"]) for x in extra.eccentric), default=0.0)
        alarm = FalseAlarm(bandwidth(small, band.width)[0], emax=reach)
        log10_p = float(alarm.log10(z))
        what = (
            f"periods from {1 / band.high:.4g} to {1 / band.low:.4g} d"
            if band.width
            else "a fixed period"
        )
        caveats.append(
            "chi-squared is wrong for a planet that was searched for, so this is the "
            f"periodogram's FAP, for {what}"
            + f" and e up to {reach:.3g}; pmin=, pmax= and emax= set that"
            * bool(reach)
        )
        if not extra.one_planet:
            caveats.append(
                "the models differ by more than one planet's parameters, so that FAP is too low, "
                "and may be owed to the rest; compare one step at a time"
            )
    if extra.red_noise:
        caveats.append(
            "red against white noise is not a chi-squared test, "
            "since tau is undefined without red noise; "
            "the p-value is only a guide, so use 'montecarlo compare'"
        )
    elif alarm and small.model.red:
        caveats.append("under red noise the FAP is approximate; use 'montecarlo compare'")
    if z < -0.05:
        caveats.append(
            "the larger model fits worse, so it is at a local maximum; "
            "refit it from the smaller one"
        )
    return Comparison("ratio", z, int(dof), log10_p, null, extra, alarm, tuple(caveats), band)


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
