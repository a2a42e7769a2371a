"""The cases in which an error or a probability cannot hold its stated rate.

The thresholds come from the simulations in docs/validation.md.
"""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows
from planetpack_py.errors import counted
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.packing.shared_jitter import spare_points
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.slots import within

FEWEST_FOR_FAP = 50  # spare points; docs/validation.md has the rates on either side
_MISWEIGHTED = 1.05  # powers this much too high make a FAP of 0.01 one of 0.016
NIGHT = 0.3  # days
_NIGHTLY = 0.2  # the share by which correlations add to a variance, for errors 10% too small


# K over its error, below which the orbit is too far from linear for errors, or for a profile.
FOR_ERRORS, FOR_PROFILES = 10.0, 7.0
_LEVERAGE = 0.5  # the share of its own fitted value that one point may decide
_MARGINAL = 0.1  # a FAP above which nobody would claim the peak
_CLAIMED = 0.01
# Most false peaks under a process are at its first few harmonics, to about 5% of each.
_HARMONICS, _BESIDE = 4, 0.05
_DWARFS = 8.0  # times the activity's scatter: a K that no harmonic of it has
LEFT_BY_THE_PROCESS = "so it may be activity that the kernel misses, however significant it seems"
_INFLATED = 1.04  # powers this much too high make a FAP of 0.01 one of 0.015


def _nightly_correlation(fit: Fit, residuals: np.ndarray) -> tuple[float, int, float]:
    """Between neighbours in one night; their number; and how many points a point's night has."""
    data, whitened = fit.data, fit.noise.whiten(residuals)
    together = (np.diff(data.time) < NIGHT) & (np.diff(data.index) == 0)
    pairs = np.flatnonzero(together)
    one, other = whitened[pairs], whitened[pairs + 1]
    sizes = np.bincount(np.cumsum(np.append(False, ~together)))
    correlation = float(one @ other) / max(float(one @ one + other @ other) / 2, TINY)
    return correlation, pairs.size, float(sizes @ sizes) / data.count


def shared_nights(fit: Fit) -> list[str]:
    correlation, pairs, size = _nightly_correlation(fit, fit.residuals)
    if (
        fit.noise.correlated
        or correlation * (size - 1) < _NIGHTLY
        or correlation < 2.5 / math.sqrt(pairs)
    ):
        return []
    return [
        f"the residuals of one night are correlated ({correlation:+.2f}), "
        "so unless another signal is "
        "left in them, the errors are too small; use 'rednoise shared' or 'bin width=0.5'"
    ]


def _uncertain_weights(fit: Fit) -> float:
    """The factor by which fitted weights make a weighted mean's variance too small."""
    data, spare = fit.data, spare_points(fit.data, fit.model)
    share = np.bincount(data.index, fit.noise.weight * data.is_velocity)
    share = share / share.sum()
    fitted = [fit.layout.slots.white_of(name) in fit.layout.free for name in data.names]
    # A borrowed jitter can only rise, which does no more harm than a large dataset's error.
    freedom = [
        FEWEST_FOR_FAP if name in fit.layout.shared_jitters else max(spare[name], 1)
        for name in data.names
    ]
    return 1 + 4 * float((share * (1 - share) * fitted / freedom).sum())


def marginal_peak(fit: Fit, log10_fap: float, frequencies: float) -> list[str]:
    """Why the best of this many independent frequencies may be less significant than it seems."""
    if not log10_fap < math.log10(_MARGINAL):
        return []
    search = math.log(1 + 3 * frequencies)  # ln(W sqrt(Z)), roughly
    power = search - log10_fap * math.log(10)

    def survives(inflation: float) -> bool:
        return inflation < _INFLATED or search - power / inflation < math.log(_CLAIMED / 3)

    correlation, pairs, size = _nightly_correlation(fit, fit.residuals)
    allowed = min(max(correlation, 0) + 1 / math.sqrt(max(pairs, 1)), 1)
    if not (fit.noise.correlated or survives(1 + (size - 1) * allowed)):
        return [
            "if the exposures of one night share their errors as much as the data allow, the best "
            "peak is not significant; check with 'rednoise shared' or 'bin width=0.5'"
        ]
    if not survives(_uncertain_weights(fit)):
        return [
            "the jitters are uncertain enough to make this FAP up to 3 times too low; "
            "'montecarlo periodogram' gives the true one"
        ]
    return []


def _leverage(fit: Fit) -> np.ndarray:
    """How much of each point's fitted value that point decides, through the orbits."""
    rows = fit.noise.whiten(fit.jacobian)
    linear = rows[within(fit.layout.free[: fit.dof], fit.layout.slots.linear)]
    return (orthonormal_rows(rows) ** 2).sum(0) - (orthonormal_rows(linear) ** 2).sum(0)


def rough_orbits(fit: Fit, least: float, consequence: str) -> list[str]:
    """Where the likelihood is far from a parabola: a weak planet, or an orbit on a few points."""
    shaped = [x for x in fit.model.planets if fit.model.fixed_of(x).get(kinds.ECCENTRICITY) != 0]
    if not shaped:
        return []
    sizes = fit.estimate(map(kinds.AMPLITUDE.of, shaped))
    if weak := [name for name, x in sizes.items() if x.value < least * x.error]:
        return [f"{', '.join(weak)}: under {least:g} errors from zero, so {consequence}"]
    # A strong signal keeps the likelihood parabolic, however few the points that shape it.
    eccentric = [x for x in sizes.values() if fit.model.orbit(x.parameter.owner).eccentricity > 0.3]
    if all(x.value > 2 * least * x.error for x in eccentric):
        return []
    leverage = _leverage(fit)[: fit.data.count]
    if leverage.max() > _LEVERAGE:
        return [
            "the orbit rests largely on the point at "
            f"{fit.data.time[leverage.argmax()]:.4f}, so {consequence}"
        ]
    return []


def misweighted(fit: Fit, scale_matters: bool = False) -> bool:
    """Whether a method that weighs points by their quoted errors would overstate its evidence.

    Noise then lands on a sinusoid with more variance than the residuals' scatter suggests.
    """
    weight, variance = fit.data.error**-2.0, fit.noise.white_variance[: fit.data.count]
    if any(kind in ("fixed", "multiplicative") for kind in fit.model.noise.values()):
        additive = structure.with_noise(fit.data, structure.for_data(fit.data, Model()), "additive")
        plain = local_fit(fit.data.with_values(fit.residuals[: fit.data.count]), additive)
        variance = plain.noise.white_variance
    scatter = 1.0 if scale_matters else float(np.mean(weight * variance))
    return float(np.average(weight * variance, weights=weight)) > _MISWEIGHTED * scatter


def few_points(fit: Fit, added: int) -> list[str]:
    """For an analytic false-alarm probability of a signal with this many parameters."""
    spare = fit.layout.spare - added
    if spare >= FEWEST_FOR_FAP:
        return []
    return [
        f"with only {counted(spare, 'point')} to spare, the FAP can be too low by a factor of "
        f"{'10 or more' if spare < 15 else '3'}; 'montecarlo periodogram' gives the true one"
    ]


def rotation_harmonic(model: Model, period: float, highest: int = _HARMONICS) -> str:
    """Which one of a process's this period is near, or a daily alias of, in words; if any."""
    for name in filter(None, (x.period for x in model.processes)):
        seen = {"": (1 / period, 1.0), "an alias of ": (abs(1 - 1 / period), 0.5)}
        for words, (frequency, closeness) in seen.items():
            turns = frequency * model.values[name]
            order = round(turns)
            if 1 <= order <= highest and abs(turns - order) < closeness * _BESIDE * (order + 1):
                return f"{words}{name}/{order}" if order > 1 else words + name
    return ""


def planets_on_harmonics(fit: Fit) -> list[str]:
    """But for those that are far larger than the activity."""
    largest = _DWARFS * float(np.std(fit.correlated_part[: fit.data.velocities.count]))
    free = [
        x
        for x in fit.model.planets
        if not fit.model.holds(x, Role.PERIOD) and fit.model.orbit(x).amplitude < largest
    ]
    return [
        f"{kinds.PERIOD.of(planet)} is near {harmonic}, {LEFT_BY_THE_PROCESS}"
        for planet in free
        if (harmonic := rotation_harmonic(fit.model, fit.model.orbit(planet).period))
    ]
