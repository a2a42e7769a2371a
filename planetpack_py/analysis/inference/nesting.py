"""Whether one model is another with some of its parameters held."""

from dataclasses import dataclass, field

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows, project_out
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import same_value
from planetpack_py.model.parameters.slots import within

_SPANNED = 1e-7  # the share of a term's length that rounding leaves outside a span that holds it


@dataclass(frozen=True)
class Nesting:
    """What the larger model adds that a chi^2 test cannot judge."""

    searched: list[str] = field(default_factory=list)  # planets whose period is free
    eccentric: list[str] = field(default_factory=list)  # planets whose shape is free
    processes: tuple[str, ...] = ()  # correlated noise, whose shape the smaller leaves undefined
    one_planet: bool = False  # whether one planet is all that it adds
    timed: list[str] = field(default_factory=list)  # planets of known period and phase


def _spans_terms(small: Fit, large: Fit) -> bool:
    """Whether the large model's linear terms can do all that the small one's can."""
    ours, theirs = (
        fit.jacobian[within(fit.layout.free[: fit.dof], fit.layout.slots.linear)][
            :, fit.data.point_order()
        ]
        for fit in (small, large)
    )
    left = project_out(orthonormal_rows(theirs), ours)
    return bool((np.linalg.norm(left, axis=1) <= _SPANNED * np.linalg.norm(ours, axis=1)).all())


def _spans_noise(small: Fit, large: Fit) -> bool:
    """Each dataset of the large model must lie inside one of the small's, as after `split`."""
    owners = (np.array(x.data.names)[x.data.index][x.data.point_order()] for x in (small, large))
    pairs = set(zip(*(x.tolist() for x in owners), strict=True))
    return len(pairs) == len(large.data.names) and all(
        small.model.noise[ours] in ("fixed", large.model.noise[theirs]) for ours, theirs in pairs
    )


def _active_processes(fit: Fit) -> set[str]:
    fixed = fit.model.fixed
    return {
        x.name
        for x in fit.model.processes
        if any(fixed.get(a.name) != 0 for a in x.amplitudes(fit.data))
    }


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
    shapes = {x.name for process in large.model.processes for x in process.shape()}
    for name, value in large.model.fixed.items():
        owner, kind = large.layout.parameters[name][:2]
        of_planet = owner in large.model.planets and kind in kinds.OF_A_PLANET
        if of_planet and owner not in names:
            if kind.role is Role.SIZE and value:
                return False
            continue
        ours = kind.of(names[owner]) if of_planet else name
        if ours in small.layout.parameters:
            found = small.layout.quantities([ours], small.theta[None], {ours: value})[0, 0, 0]
            if not (same_value(found, value) and small.estimate([ours])[ours].fixed):
                return False
        elif value != kind.neutral and kind.role is not Role.PLANE and name not in shapes:
            return False
    return True


def _same_dynamics(small: Model, large: Model, matching: dict[str, str]) -> bool:
    carried = {matching[planet] for planet in small.interacting}
    shared = set(large.interacting) & set(matching.values())
    return (carried == shared or max(len(carried), len(shared)) < 2) and (
        small.coplanar or not large.coplanar
    )


def _is_timed(model: Model, planet: str) -> bool:
    return model.holds(planet, Role.PERIOD) and model.holds(planet, Role.PHASE)


def nesting(small: Fit, large: Fit) -> Nesting | None:
    """None unless the small model is the large one with some parameters held."""
    ours, theirs = small.model, large.model
    matching = _matching(small, large)
    nested = (
        matching is not None
        and small.layout.free.size < large.layout.free.size
        and _spans_terms(small, large)
        and _spans_noise(small, large)
        and {*ours.processes} <= {*theirs.processes}
        and _same_dynamics(ours, theirs, matching)
        and _keeps_constraints(small, large, matching)
    )
    if not nested or matching is None:
        return None
    extra = [planet for planet in theirs.planets if planet not in matching.values()]
    shaped = [x for x in extra if theirs.fixed_of(x).get(kinds.ECCENTRICITY) != 0]
    slots = [slot for planet in extra[:1] for slot in large.layout.slots.orbit(planet)]
    return Nesting(
        [x for x in extra if not theirs.holds(x, Role.PERIOD)],
        [x for x in shaped if not _is_timed(theirs, x)],
        tuple(sorted(_active_processes(large) - _active_processes(small))),
        large.layout.free.size - small.layout.free.size == np.isin(slots, large.layout.free).sum(),
        [x for x in extra if _is_timed(theirs, x)],
    )
