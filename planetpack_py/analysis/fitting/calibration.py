"""Warnings for the cases in which an error or a false-alarm probability (FAP) is miscalibrated.

The thresholds come from the simulations in docs/validation.md. A function that returns a list of
strings returns its warnings, and an empty list if there is nothing to warn of.
"""

import math

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.fitting.linear_model import orthonormal_rows
from planetpack_py.errors import counted
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import INDICATOR, VELOCITY
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import rotation_of
from planetpack_py.model.model import Model
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.slots import within

FEWEST_FOR_FAP = 50  # spare points; docs/validation.md has the rates on either side
_MISWEIGHTED = 1.05  # powers this much too high make a FAP of 0.01 one of 0.016
NIGHT = 0.3  # days; successive points of a dataset that are closer than this are of one night
_NIGHTLY_EXCESS = 0.2  # the share by which correlations add to a variance, for errors 10% too small
FOR_ERRORS = 10.0  # K over its error, below which an orbit is too far from linear for its errors
FOR_PROFILES = 7.0  # the same for an interval from the profile likelihood
_MOST_LEVERAGE = 0.5  # the share of its own fitted value that one point may decide
_MARGINAL_FAP = 0.1  # above this, nobody would claim the peak
_CLAIMED_FAP = 0.01  # below this, a peak is usually claimed
# Most false peaks under a Gaussian process are at this many of its first harmonics.
_ROTATION_HARMONICS = 4
_HARMONIC_WIDTH = 0.05  # and within about this fraction of each
_ABOVE_ACTIVITY = 8.0  # times the activity's scatter: a K that no harmonic of it has
LEFT_BY_THE_PROCESS = "so it may be activity that the kernel misses, however significant it seems"
_INFLATED = 1.04  # powers this much too high make a FAP of 0.01 one of 0.015


def _nightly_correlation(fit: Fit, residuals: np.ndarray) -> tuple[float, int, float]:
    """Measure how the whitened residuals are correlated within a night.

    Returns the correlation between neighbours in one night, the number of such pairs, and the mean
    over points of the number of points in their night.
    """
    data = fit.data
    whitened = fit.noise.whiten(residuals)
    same_night = (np.diff(data.time) < NIGHT) & (np.diff(data.index) == 0)
    same_night &= data.is_of(VELOCITY, INDICATOR)[1:]  # the other kinds have no nights
    pairs = np.flatnonzero(same_night)
    earlier = whitened[pairs]
    later = whitened[pairs + 1]
    sizes = np.bincount(np.cumsum(np.append(False, ~same_night)))
    correlation = float(earlier @ later) / max(float(earlier @ earlier + later @ later) / 2, TINY)
    return correlation, pairs.size, float(sizes @ sizes) / data.count


def shared_night_warnings(fit: Fit) -> list[str]:
    """Warn if the residuals of one night are correlated, and the noise is taken as white."""
    correlation, pairs, size = _nightly_correlation(fit, fit.residuals)
    if (
        fit.noise.correlated
        or correlation * (size - 1) < _NIGHTLY_EXCESS
        or correlation < 2.5 / math.sqrt(pairs)
    ):
        return []
    return [
        f"the residuals of one night are correlated ({correlation:+.2f}), "
        "so unless another signal is "
        "left in them, the errors are too small; use 'rednoise shared' or 'bin width=0.5'"
    ]


def marginal_peak_warnings(fit: Fit, log10_fap: float, frequencies: float) -> list[str]:
    """Warn if a significant peak could be due to correlations within a night.

    The peak is the highest of `frequencies` independent ones.
    """
    if not log10_fap < math.log10(_MARGINAL_FAP):
        return []
    log_trials = math.log(1 + 3 * frequencies)  # ln(W sqrt(Z)), roughly
    power = log_trials - log10_fap * math.log(10)

    def survives(inflation: float) -> bool:
        """Whether the peak is still clearly significant if powers are too high by this factor."""
        return inflation < _INFLATED or log_trials - power / inflation < math.log(_CLAIMED_FAP / 3)

    correlation, pairs, size = _nightly_correlation(fit, fit.residuals)
    allowed = min(max(correlation, 0) + 1 / math.sqrt(max(pairs, 1)), 1)
    if not (fit.noise.correlated or survives(1 + (size - 1) * allowed)):
        return [
            "if the exposures of one night share their errors as much as the data allow, the best "
            "peak is not significant; check with 'rednoise shared' or 'bin width=0.5'"
        ]
    return []


def _leverage(fit: Fit) -> np.ndarray:
    """(N,) how much of each point's fitted value that point decides, through the orbits."""
    rows = fit.noise.whiten(fit.jacobian)
    linear = rows[within(fit.layout.free[: fit.dof], fit.layout.slots.linear)]
    return (orthonormal_rows(rows) ** 2).sum(0) - (orthonormal_rows(linear) ** 2).sum(0)


def rough_orbit_warnings(fit: Fit, least: float, consequence: str) -> list[str]:
    """Warn where the log-likelihood is far from a parabola in an orbit's elements.

    That is so if K is under `least` of its errors, or if an eccentric orbit rests on one point.
    Orbits that are fixed as circular are exempt. `consequence` ends the warning's sentence.
    """
    planets = [x for x in fit.model.planets if fit.model.fixed_of(x).get(kinds.ECCENTRICITY) != 0]
    if not planets:
        return []
    amplitudes = {x.parameter.name: x for x in map(fit.signal_size, planets)}
    weak = [name for name, x in amplitudes.items() if x.value < least * x.error]
    if weak:
        return [f"{', '.join(weak)}: under {least:g} errors from zero, so {consequence}"]
    # A strong signal keeps the likelihood parabolic, however few the points that shape it.
    eccentric = [
        x for x in amplitudes.values() if fit.model.orbit(x.parameter.owner).eccentricity > 0.3
    ]
    if all(x.value > 2 * least * x.error for x in eccentric):
        return []
    leverage = _leverage(fit) * fit.layout.is_series
    if leverage.max() > _MOST_LEVERAGE:
        return [
            "the orbit rests largely on the point at "
            f"{fit.data.time[leverage.argmax()]:.4f}, so {consequence}"
        ]
    return []


def misweighted(fit: Fit, scale_matters: bool = False) -> bool:
    """Whether a method that weighs points by their quoted errors would overstate its evidence.

    Noise then lands on a sinusoid with more variance than the residuals' scatter suggests.
    """
    weight = fit.data.error**-2.0
    variance = fit.noise.white_variance[: fit.data.count]
    if any(kind in ("fixed", "multiplicative") for kind in fit.model.noise.values()):
        additive = structure.with_noise(fit.data, structure.for_data(fit.data, Model()), "additive")
        plain = local_fit(fit.data.with_values(fit.residuals[: fit.data.count]), additive)
        variance = plain.noise.white_variance
    scatter = 1.0 if scale_matters else float(np.mean(weight * variance))
    return float(np.average(weight * variance, weights=weight)) > _MISWEIGHTED * scatter


def few_points_warnings(fit: Fit, added: int) -> list[str]:
    """Warn if there are too few points for the analytic FAP of a signal with `added` parameters."""
    spare = fit.layout.residual_dof - added
    if spare >= FEWEST_FOR_FAP:
        return []
    return [
        f"with only {counted(spare, 'point')} to spare, the FAP can be too low by a factor of "
        f"{'10 or more' if spare < 15 else '3'}; 'montecarlo periodogram' gives the true one"
    ]


def rotation_harmonic(model: Model, period: float, highest: int = _ROTATION_HARMONICS) -> str:
    """Name the harmonic of the star's rotation that a period, in days, is near.

    The result is like "gp.P/2", or "an alias of gp.P" for a daily alias. It is empty if no harmonic
    up to the order `highest` is near.
    """
    for name in filter(None, (x.period for x in rotation_of(model))):
        candidates = {"": (1 / period, 1.0), "an alias of ": (abs(1 - 1 / period), 0.5)}
        for prefix, (frequency, closeness) in candidates.items():
            turns = frequency * model.values[name]
            order = round(turns)
            if 1 <= order <= highest and abs(turns - order) < closeness * _HARMONIC_WIDTH * (
                order + 1
            ):
                return f"{prefix}{name}/{order}" if order > 1 else prefix + name
    return ""


def rotation_harmonic_warnings(fit: Fit) -> list[str]:
    """Warn of each planet whose fitted period is near a harmonic of the star's rotation.

    Planets whose K is far larger than the activity are exempt.
    """
    if not rotation_of(fit.model):
        return []
    largest = _ABOVE_ACTIVITY * float(np.std(fit.correlated_part[: fit.data.velocities.count]))
    warnings = []
    for planet in fit.model.planets:
        orbit = fit.model.orbit(planet)
        if fit.model.fixes(planet, Role.PERIOD) or not orbit.amplitude < largest:
            continue
        harmonic = rotation_harmonic(fit.model, orbit.period)
        if harmonic:
            warnings.append(f"{kinds.PERIOD.of(planet)} is near {harmonic}, {LEFT_BY_THE_PROCESS}")
    return warnings
