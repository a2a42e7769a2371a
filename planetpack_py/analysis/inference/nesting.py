"""Whether two models are nested: whether one is the other with some of its parameters fixed."""

from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows, project_out
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import same_value
from planetpack_py.model.parameters.slots import within

_IN_SPAN_TOLERANCE = 1e-7  # the share of a term's norm that rounding leaves outside its own span
_MATCHING_PLANET_SEPARATION = 0.75  # in units of 1/T: planets this close in frequency are the same


@dataclass(frozen=True)
class Nesting:
    """What the larger of two nested models adds, where that affects the choice of test."""

    searched: list[str]  # added planets whose period is free
    eccentric: list[str]  # added planets that are neither fixed as circular nor in `timed`
    processes: tuple[str, ...]  # added Gaussian processes, whose shape is undefined under the null
    one_planet: bool  # whether one planet's parameters are all that it adds
    timed: list[str]  # added planets whose period and phase are both fixed
    tails: bool  # whether it adds Student's t to Gaussian noise, which is at the end of nu's range


def _linear_terms(fit: Fit) -> np.ndarray:
    """The free linear terms, with shape (terms, points), in an order that ignores the datasets."""
    is_linear = within(fit.layout.free[: fit.dof], fit.layout.slots.linear)
    return fit.jacobian[is_linear][:, fit.data.point_order()]


def _spans_terms(small: Fit, large: Fit) -> bool:
    """Whether each linear term of the small model is a combination of the large model's."""
    terms = _linear_terms(small)
    outside = project_out(orthonormal_rows(_linear_terms(large)), terms)
    tolerance = _IN_SPAN_TOLERANCE * np.linalg.norm(terms, axis=1)
    return bool((np.linalg.norm(outside, axis=1) <= tolerance).all())


def _dataset_of_each_point(fit: Fit) -> list[str]:
    names: list[str] = np.array(fit.data.names)[fit.data.index][fit.data.point_order()].tolist()
    return names


def _spans_noise(small: Fit, large: Fit) -> bool:
    """Whether the large model's white noise can reproduce the small model's.

    Each dataset of the large model must lie inside one of the small model's, as after `split`.
    """
    pairs = set(zip(_dataset_of_each_point(small), _dataset_of_each_point(large), strict=True))
    return len(pairs) == len(large.data.names) and all(
        small.model.noise[in_small] in ("fixed", large.model.noise[in_large])
        for in_small, in_large in pairs
    )


def _spans_tails(small: Model, large: Model) -> bool:
    """Whether both have the same likelihood, or the large one's free nu can make it Gaussian."""
    return small.student == large.student or (large.student and kinds.NU.key not in large.fixed)


def _active_processes(fit: Fit) -> set[str]:
    """The names of the noise processes that have an amplitude which is not fixed at zero."""
    return {
        process.name
        for process in fit.model.processes
        if any(fit.model.fixed.get(slot.name) != 0 for slot in process.amplitudes(fit.data))
    }


def _match_planets(small: Fit, large: Fit) -> dict[str, str] | None:
    """Map each planet of `small` to that of `large` on the same peak, or give None if one fails."""
    matching: dict[str, str] = {}
    for planet in small.model.planets:
        frequency = 1 / small.model.orbit(planet).period
        separation = {
            candidate: abs(1 / large.model.orbit(candidate).period - frequency) * small.data.span
            for candidate in large.model.planets
            if candidate not in matching.values()
        }
        if not separation or min(separation.values()) > _MATCHING_PLANET_SEPARATION:
            return None
        matching[planet] = min(separation, key=separation.__getitem__)
    return matching


def _keeps_constraints(small: Fit, large: Fit, matching: dict[str, str]) -> bool:
    """Whether the small model obeys every constraint of the large one."""
    planet_in_small = {in_large: in_small for in_small, in_large in matching.items()}
    kernel_parameters = {
        slot.name for process in large.model.processes for slot in process.kernel_parameters()
    }
    for name, value in large.model.fixed.items():
        owner, kind = large.layout.parameters[name][:2]
        of_planet = owner in large.model.planets and kind in kinds.OF_A_PLANET
        if of_planet and owner not in planet_in_small:
            # An added planet may have anything fixed, so long as it can vanish.
            if kind.role is Role.SIZE and value:
                return False
            continue
        in_small = kind.of(planet_in_small[owner]) if of_planet else name
        if in_small in small.layout.parameters:
            quantities = small.layout.quantities([in_small], small.theta[None], {in_small: value})
            if not same_value(quantities[0, 0, 0], value):
                return False
            if not small.estimate([in_small])[in_small].fixed:
                return False
        elif (
            value != kind.neutral and kind.role is not Role.PLANE and name not in kernel_parameters
        ):
            return False
    return True


def _same_dynamics(small: Model, large: Model, matching: dict[str, str]) -> bool:
    """Whether the same planets interact in both, and `large` is coplanar only if `small` is."""
    in_small = {matching[planet] for planet in small.interacting}
    in_large = set(large.interacting) & set(matching.values())
    same_planets = in_small == in_large or max(len(in_small), len(in_large)) < 2
    return same_planets and (small.coplanar or not large.coplanar)


def _has_fixed_ephemeris(model: Model, planet: str) -> bool:
    return model.fixes(planet, Role.PERIOD) and model.fixes(planet, Role.PHASE)


def nesting(small: Fit, large: Fit) -> Nesting | None:
    """Return what `large` adds, or None unless `small` is `large` with some parameters fixed."""
    matching = _match_planets(small, large)
    if matching is None:
        return None
    model = large.model
    added_parameters = large.layout.free.size - small.layout.free.size
    nested = (
        added_parameters > 0
        and _spans_terms(small, large)
        and _spans_noise(small, large)
        and _spans_tails(small.model, model)
        and {*small.model.processes} <= {*model.processes}
        and _same_dynamics(small.model, model, matching)
        and _keeps_constraints(small, large, matching)
    )
    if not nested:
        return None
    added = [planet for planet in model.planets if planet not in matching.values()]
    timed = [planet for planet in added if _has_fixed_ephemeris(model, planet)]
    not_circular = [x for x in added if model.fixed_of(x).get(kinds.ECCENTRICITY) != 0]
    first_planet_slots = [*large.layout.slots.orbit(added[0])] if added else []
    if added and ASTROMETRY in large.data.kinds:  # whose periodogram allows for any plane
        plane = (kind.of(added[0]) for kind in (kinds.INCLINATION, kinds.NODE))
        first_planet_slots += [large.layout.parameters[name].slots[0] for name in plane]
    return Nesting(
        searched=[planet for planet in added if not model.fixes(planet, Role.PERIOD)],
        eccentric=[planet for planet in not_circular if planet not in timed],
        processes=tuple(sorted(_active_processes(large) - _active_processes(small))),
        one_planet=added_parameters == np.isin(first_planet_slots, large.layout.free).sum(),
        timed=timed,
        tails=model.student and not small.model.student,
    )
