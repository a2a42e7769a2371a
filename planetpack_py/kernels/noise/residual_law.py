"""The distribution of the residuals. Every likelihood in the program is evaluated from here.

Student's t with nu degrees of freedom and the scale s is a Gaussian of variance s^2 / w, whose
weight w has a gamma distribution of mean 1 and shape nu / 2. Its log-density is also the maximum
over w of that Gaussian's log-density plus `weight_term`, at w = (nu + 1) / (nu + r^2 / s^2).
"""

import math
from typing import Any

import numpy as np

from planetpack_py.kernels.jit.decorators import helper, inlined

_LOG_TWO_PI = math.log(2 * math.pi)
_ASYMPTOTIC = 20.0  # from here the series of the digamma and trigamma functions err by 1e-15
_NEGLIGIBLE_TERM = 1e-7  # of the sum so far, at which the integral over a weight ends


def log_density(log_weights: Any, chi_squared: Any, points: int) -> Any:
    """The natural logarithm of the Gaussian density of `points` residuals.

    `log_weights` is -ln det V, the sum of the logarithms of the innovations' inverse variances,
    and `chi_squared` is r^T V^-1 r. With `chi_squared` divided by gamma this is the modified
    likelihood of Baluev 2013, eq. 8. Arrays give one value for each element.
    """
    return 0.5 * (log_weights - chi_squared - points * _LOG_TWO_PI)


def weight_term(nu: float, deviance: Any, points: int) -> Any:
    """What Student's t adds to the log-density of `points` reweighted Gaussian residuals.

    `deviance` is the sum of w - 1 - ln w over their weights. Arrays give one value for each
    element.
    """
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu / 2)
    constant += 0.5 - 0.5 * (nu + 1) * math.log1p(1 / nu)
    return points * constant - 0.5 * nu * deviance


compiled_log_density = inlined(log_density)
compiled_weight_term = helper(weight_term)


@helper
def _digamma_and_trigamma(x: float) -> tuple[float, float]:
    """The first two derivatives of ln Gamma(x), by their recurrences and asymptotic series."""
    digamma = trigamma = 0.0
    while x < _ASYMPTOTIC:
        digamma -= 1 / x
        trigamma += 1 / (x * x)
        x += 1
    y = 1 / (x * x)
    digamma += math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
    trigamma += (1 + 0.5 / x + y * (1 / 6 - y * (1 / 30 - y * (1 / 42 - y / 30)))) / x
    return digamma, trigamma


@inlined
def weight_term_slope(nu: float, deviance: float, points: int) -> float:
    """The derivative of `weight_term` by ln nu."""
    rise = _digamma_and_trigamma((nu + 1) / 2)[0] - _digamma_and_trigamma(nu / 2)[0]
    return 0.5 * nu * (points * (rise - math.log1p(1 / nu)) - deviance)


@inlined
def student_information(nu: float) -> tuple[float, float, float, float]:
    """One point's Fisher information under Student's t of unit scale.

    The entries are for the location, for ln s^2, between ln s^2 and ln nu, and for ln nu.
    """
    fall = _digamma_and_trigamma(nu / 2)[1] - _digamma_and_trigamma((nu + 1) / 2)[1]
    location = (nu + 1) / (nu + 3)
    scale = 0.5 * nu / (nu + 3)
    mixed = -nu / ((nu + 1) * (nu + 3))
    tails = 0.25 * nu * nu * fall - 0.5 * nu * (nu + 5) / ((nu + 1) * (nu + 3))
    return location, scale, mixed, tails


# The rest is for one point under correlated noise. `misfit` is the square of its distance from what
# the other points predict, and `spread` is the variance of that prediction. Both are in units of
# s^2, as is the point's own white variance, `inflation` = 1 / w.


@inlined
def point_objective(nu: float, misfit: float, spread: float, inflation: float) -> float:
    """The part of the reweighted log-density and `weight_term` that depends on one weight."""
    variance = spread + inflation
    return -0.5 * (
        math.log(variance) + misfit / variance + nu * (math.log(inflation) + 1 / inflation - 1)
    )


@inlined
def _outer_root(a: float, b: float, c: float, start: float, side: float) -> float:
    """The highest (`side` 1) or lowest (-1) root of u^3 + a u^2 + b u + c, from a start beyond it.

    Newton's method is monotonic on that side of the inflection. The result is NaN if no root is.
    """
    u = start
    for _ in range(200):
        slope = (3 * u + 2 * a) * u + b
        if not (slope > 0 and side * (3 * u + a) >= 0):
            return np.nan
        step = (((u + a) * u + b) * u + c) / slope
        u -= step
        if abs(step) < 1e-8 * u:
            break
    return u


@helper
def best_inflation(nu: float, misfit: float, spread: float) -> float:
    """The inflation at which `point_objective` is highest.

    Its stationary points are the roots of a cubic. There may be two maxima: at one the Gaussian
    process explains the point, and at the other the point is an outlier.
    """
    a = (spread - misfit + nu * (2 * spread - 1)) / (nu + 1)
    b = nu * spread * (spread - 2) / (nu + 1)
    c = -nu * spread * spread / (nu + 1)
    low = _outer_root(a, b, c, nu / (nu + 1), -1.0)
    high = _outer_root(a, b, c, 1 + misfit / nu, 1.0)
    if math.isnan(low):
        return -a / 3 if math.isnan(high) else high  # neither is found only at the inflection
    if point_objective(nu, misfit, spread, high) > point_objective(nu, misfit, spread, low):
        return high
    return low


@helper
def log_weight_integral(nu: float, misfit: float, spread: float, inflation: float) -> float:
    """ln of the point's density given the others, over that of the Gaussian at this `inflation`.

    The true density is an integral over the weight's gamma distribution. It is taken by the
    trapezium rule in ln w, downwards from where that distribution is negligible.
    """
    shape = nu / 2
    width = 1 / math.sqrt(shape + 0.5)  # of a peak of the integrand, in ln w
    step = min(width, 0.7)
    log_weight = math.log(1 + 5.5 * width + 10 * width * width)
    weight = math.exp(log_weight)
    ratio = math.exp(-step)
    lowest_peak = 1 / (1 + misfit / nu)
    reference = point_objective(nu, misfit, spread, inflation)
    total = 0.0
    term = 0.0
    while weight > lowest_peak or term > _NEGLIGIBLE_TERM * total:
        precision = weight / (spread * weight + 1)
        exponent = shape * (log_weight - weight + 1) - 0.5 * misfit * precision
        term = math.sqrt(precision) * math.exp(exponent - reference)
        total += term
        weight *= ratio
        log_weight -= step
    normalisation = shape * (math.log(shape) - 1) - math.lgamma(shape)
    deviance = 1 / inflation - 1 + math.log(inflation)
    return math.log(step * total) + normalisation - shape * deviance
