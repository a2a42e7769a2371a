"""Confidence intervals and regions from constrained fits: Baluev 2013, section 6."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import climb
from planetpack_py.analysis.periods.band import require_finishable
from planetpack_py.analysis.periods.false_alarm import chi2_tail
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data import Data
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import Model

MOST_NODES = 1_000_000
_BEATEN = 0.02  # in Z~


class Profile:
    """The likelihood with some parameters held and the others refitted.

    A node is theta followed by ln L~, and is all NaN where the fit failed.
    """

    def __init__(self, data: Data, model: Model, names: list[str]) -> None:
        self.names, self.layout = names, Layout(data, model)

    @classmethod
    def about(cls, fit: Fit, names: list[str]) -> "Profile":
        held = {}
        for name, estimate in fit.estimate(names).items():
            if estimate.fixed:
                raise PlanetPackError(f"{name} is fixed, or follows from what is; 'free' it first")
            # A modulus fixed at zero would take its angle with it, and change the degrees of
            # freedom.
            pole = estimate.value == 0 and fit.layout.parameters[name].allowed.low == 0
            held[name] = 1e-6 if pole else estimate.value
        # Fixing a node would release the one that is held because a turn cannot be seen.
        gauge = [name for name in fit.layout.constraints.held.values() if name.endswith(".node")]
        held |= {name: fit.model.values[name] for name in gauge}
        return cls(fit.data, fit.model.with_fixed(held), names)

    def solve(self, values: tuple[float, ...], start: np.ndarray, workers: Workers) -> np.ndarray:
        layout, theta = self.layout, start[: self.layout.theta.size].copy()
        targets, tied = (
            layout.problem.tie_values.copy(),
            [name for name, _, _ in layout.constraints.tied],
        )
        for name, value in zip(self.names, values, strict=True):
            parameter = layout.parameters[name]
            if not parameter.allowed.low <= value <= parameter.allowed.high:
                return np.full(theta.size + 1, np.nan)
            if parameter.to_slot:
                slot = parameter.slots[0]
                theta[slot] = parameter.to_slot(value)
                if ".jitter" in name and theta[slot] < layout.limits[0, slot] * (1 + 1e-12):
                    return np.full(theta.size + 1, np.nan)
            else:
                pole = value == 0 and parameter.allowed.low == 0
                targets[tied.index(name), 0] = (1e-6 if pole else value) - parameter.origin
        problem = layout.problem._replace(tie_values=targets)
        summit = climb(
            layout, workers, problem, theta, 60 if layout.model.interacting else 300, slack=100
        )
        if not summit.converged and math.isfinite(summit.loglik):
            summit = climb(layout, workers, problem, summit.theta, 60, slack=100)
        return (
            np.append(summit.theta, summit.loglik)
            if summit.converged
            else np.full(theta.size + 1, np.nan)
        )

    def walk(
        self, points: list[tuple[float, ...]], origin: int, start: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """A line of nodes, outward from `origin`, each started from the last that worked."""
        nodes = np.empty((len(points), self.layout.theta.size + 1))
        for indices in (range(origin, len(points)), range(origin - 1, -1, -1)):
            last = start
            for index in indices:
                workers.pulse()
                nodes[index] = self.solve(points[index], last, workers)
                if np.isfinite(nodes[index, -1]):
                    last = nodes[index]
            start = nodes[origin] if np.isfinite(nodes[origin, -1]) else start
        return nodes

    def ratio(self, fit: Fit, loglik: np.ndarray) -> np.ndarray:
        return fit.loss(loglik, self.layout.dof)


def _star_remark(fit: Fit, names: list[str]) -> list[str]:
    weighed = any(name.rpartition(".")[2] in ("msini", "mmin", "mass", "a") for name in names)
    remark = "this holds the star's mass fixed; the errors from 'fit' include its mass_error"
    return [remark] * (weighed and fit.model.star_mass_error > 0)


def _beaten(where: str) -> str:
    return (
        f"the fit at {where} beats the best fit, which is only a local maximum; "
        "'set' that and 'fit' again"
    )


@dataclass(frozen=True)
class Interval:
    value: float
    low: float  # NaN where it is open
    high: float
    remarks: tuple[str, ...]
    trace: np.ndarray  # (fits, 2) each value tried, and Z~ there


def _one_side(
    profile: Profile,
    fit: Fit,
    best: float,
    step: float,
    limit: float,
    target: float,
    trace: list[tuple[float, float]],
    workers: Workers,
) -> tuple[float, str]:
    """Step outward until Z~ passes the target, then close in. sqrt(Z~) is nearly linear."""
    inner, inner_root, start = best, 0.0, profile.layout.theta
    outer: tuple[float, float] | None = None
    failures, goal = 0, math.sqrt(target)
    for attempt in range(80):
        workers.pulse()
        if outer is None:
            value = min(inner + step, limit) if step > 0 else max(inner + step, limit)
        else:
            share = (goal - inner_root) / (outer[1] - inner_root)
            value = inner + (outer[0] - inner) * (0.5 if attempt % 4 == 3 else share)
        node = profile.solve((value,), start, workers)
        if np.isnan(node[-1]):
            failures, step, outer = failures + 1, (value - inner) / 3, None
            if failures > 8:
                return math.nan, f"the fits fail beyond {inner:.6g}, so this end is unknown"
            continue
        z = float(profile.ratio(fit, node[-1]))
        trace.append((value, z))
        root = math.sqrt(max(z, 0))
        if abs(root - goal) < 1e-5 * (100 if fit.model.interacting else 1):
            return value, ""
        if root > goal:
            outer = value, root
        elif value == limit:
            return limit, "bound"
        else:
            inner, inner_root, start, step = value, root, node, step * 1.5
        if outer and abs(outer[0] - inner) < 1e-6 * abs(outer[0] - best):
            return value, f"the likelihood jumps at {value:.6g}, so this end is approximate"
    return math.nan, "open"


def interval(fit: Fit, name: str, level: float, workers: Workers) -> Interval:
    profile, parameter = Profile.about(fit, [name]), fit.layout.parameter(name)
    estimate, target = fit.estimate([name])[name], NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2
    best, (low, high, _) = estimate.value, parameter.allowed
    cycle = 360.0 if parameter.is_angle else parameter.cycle
    if parameter.is_time and not cycle:
        cycle = fit.model.values[f"{name.rpartition('.')[0]}.P"]
    if cycle:
        low, high = best - cycle / 2, best + cycle / 2
    elif name.endswith((".jitter2", ".jitter")):
        floor = fit.layout.limits[0, parameter.slots[0]]
        low = floor if name.endswith("2") else -math.sqrt(-floor)
    # A linear error can be huge or infinite where the profile is not, so the first step is capped.
    step = min(0.7 * estimate.error * math.sqrt(2 * target), cycle / 12 or 0.3 * abs(best) + 0.1)
    trace = [
        (
            best,
            float(
                profile.ratio(
                    fit,
                    profile.solve(
                        (profile.layout.model.fixed[name],), profile.layout.theta, workers
                    )[-1],
                )
            ),
        )
    ]
    ends, remarks = [], []
    for side, sign, limit in (("low", -1, low), ("high", 1, high)):
        end, remark = _one_side(profile, fit, best, sign * step, limit, target, trace, workers)
        if remark == "open" or (
            remark == "bound" and (cycle or abs(limit) > 1e9 or 0 < limit < 1e-9)
        ):
            end, remark = math.nan, f"the interval is open at its {side} end"
        elif remark == "bound":
            remark = (
                f"the interval is open down to the bound {limit:.6g}"
                if sign < 0
                else f"the interval is open up to the bound {limit:.6g}"
            )
        ends.append(end)
        remarks += [remark] * bool(remark)
    if parameter.is_angle and (ends[0] < 0 or ends[1] > 360):
        remarks.append(
            f"the interval crosses 0/360: it runs from {ends[0] % 360:.5g} up through 0 to "
            f"{ends[1] % 360:.5g}"
        )
    remarks += _star_remark(fit, [name])
    where, lowest = min(trace, key=lambda point: point[1])
    if lowest < min(trace[0][1], 0) - _BEATEN:
        remarks.append(_beaten(f"{name}={where:.8g}"))
    return Interval(best, ends[0], ends[1], tuple(remarks), np.array(sorted(trace)))


@dataclass(frozen=True)
class Contour:
    axes: dict[str, np.ndarray]
    best: tuple[float, ...]
    z: np.ndarray  # one axis for each name; NaN where the fit failed
    probability: np.ndarray
    loglik: np.ndarray
    parameters: dict[str, np.ndarray]
    warnings: tuple[str, ...]


def _row_job(
    shared: tuple[Data, Model, list[str], list[float], int],
    item: tuple[float, np.ndarray],
    workers: Workers,
) -> np.ndarray:
    data, model, names, second, origin = shared
    return Profile(data, model, names).walk(
        [(item[0], y) for y in second], origin, item[1], workers
    )


def _mend(profile: Profile, axes: list[np.ndarray], nodes: np.ndarray, workers: Workers) -> None:
    """Refit, from its neighbours, each node that failed or lies in a dent between two of them."""
    for _ in range(2):
        height, suspect = nodes[..., -1], np.isnan(nodes[..., -1])
        suspect[1:-1] |= height[1:-1] < np.minimum(height[2:], height[:-2]) - 0.05
        suspect[:, 1:-1] |= height[:, 1:-1] < np.minimum(height[:, 2:], height[:, :-2]) - 0.05
        improved = False
        for i, j in np.argwhere(suspect).tolist():
            values = (axes[0][i], axes[-1][j])[: len(axes)]
            for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                if 0 <= a < len(height) and 0 <= b < height.shape[1] and np.isfinite(height[a, b]):
                    workers.pulse()
                    node = profile.solve(values, nodes[a, b], workers)
                    if node[-1] > np.nan_to_num(height[i, j], nan=-np.inf) + 1e-3:
                        nodes[i, j], improved = node, True
        if not improved:
            return


def contour(fit: Fit, axes: dict[str, np.ndarray], workers: Workers) -> Contour:
    names, grids = list(axes), list(axes.values())
    count = math.prod(map(len, grids))
    if count > MOST_NODES:
        raise PlanetPackError(
            f"that is {count:,} nodes, and the limit is {MOST_NODES:,}; lower N in NAME=LO:HI:N"
        )
    require_finishable(
        count * (1.0 if fit.model.interacting else 2e-9 * fit.data.count * (fit.dof + 10) ** 2),
        f"{count:,} fits",
        "lower N",
    )
    profile = Profile.about(fit, names)
    middles = {name: float(grid.mean()) for name, grid in axes.items()}
    best = tuple(fit.layout.quantities(names, fit.theta[None], middles)[0, :, 0].tolist())
    origins = [int(np.abs(grid - value).argmin()) for grid, value in zip(grids, best, strict=True)]
    start, rest = profile.layout.theta, (grids[1][origins[1]],) if len(names) == 2 else ()
    nodes = profile.walk([(x, *rest) for x in grids[0].tolist()], origins[0], start, workers)[
        :, None
    ]
    if rest:
        starts = [node if np.isfinite(node[-1]) else start for node in nodes[:, 0]]
        shared = fit.data, profile.layout.model, names, grids[1].tolist(), origins[1]
        items = zip(grids[0].tolist(), starts, strict=True)
        nodes = np.array(list(workers.map("contour", _row_job, shared, items, len(starts))))
    _mend(profile, grids, nodes, workers)

    shape, flat = tuple(map(len, grids)), nodes.reshape(count, -1)
    others = [name for name in fit.varying if name not in names]
    values = profile.layout.quantities(others, flat[:, :-1], fit.model.values)[..., 0]
    z, warnings = profile.ratio(fit, flat[:, -1]).reshape(shape), list[str]()
    warnings += _star_remark(fit, names)
    if failed := int(np.isnan(z).sum()):
        warnings.append(
            f"{failed} of {count} nodes failed or are impossible; they are nan in the table"
        )
    at_best = profile.ratio(
        fit, profile.solve(tuple(profile.layout.model.fixed[x] for x in names), start, workers)[-1]
    )
    if failed < count and np.nanmin(z) < np.fmin(0, at_best) - _BEATEN:
        place = np.unravel_index(np.nanargmin(z), shape)
        warnings.append(
            _beaten(
                " ".join(
                    f"{name}={axes[name][k]:.8g}" for name, k in zip(names, place, strict=True)
                )
            )
        )
    return Contour(
        axes,
        best,
        z,
        1 - chi2_tail(z, len(names)),
        flat[:, -1].reshape(shape),
        dict(zip(others, values.T, strict=True)),
        tuple(warnings),
    )
