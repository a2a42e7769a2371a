"""White noise: how a point's variance follows from its quoted error and its dataset's parameter."""

from planetpack_py.kernels.jit.decorators import Array, inlined, kernel, summing
from planetpack_py.kernels.noise.covariance import Covariance

# The white-noise models, as a point's variance for a quoted error sigma and a parameter p.
ADDITIVE = 0  # sigma^2 + p, where p is the squared jitter
REGULARIZED = 1  # the same for p > 0, and sigma^2 (1 + p / harmonic mean of sigma^2) below it
MULTIPLICATIVE = 2  # p sigma^2
FIXED = 3  # sigma^2
# The columns of `Covariance.white`, which are what `white_variance` returns.
WHITE_SCALE, WHITE_SHIFT, D_SCALE, D_SHIFT = range(4)


@inlined
def white_variance(
    kind: int, value: float, harmonic: float, side: float
) -> tuple[float, float, float, float]:
    """A point's white variance is scale * sigma^2 + shift. Returns both, and their derivatives.

    The derivatives are by the dataset's parameter `value`. `harmonic` is the harmonic mean of its
    quoted variances. The regularized model has a kink at zero, where the sign of `side` says which
    derivative to give.
    """
    if kind == FIXED:
        return 1.0, 0.0, 0.0, 0.0
    if kind == MULTIPLICATIVE:
        return value, 0.0, 1.0, 0.0
    if kind == ADDITIVE or value > 0 or (value == 0 and side >= 0):
        return 1.0, value, 0.0, 1.0
    return 1 + value / harmonic, 0.0, 1 / harmonic, 0.0


@summing
def _weigh(
    variance: Array,
    residual: Array,
    weight: Array,
    coefficients: Array,
    gamma: float,
) -> tuple[float, float]:
    """Fill in the weights w = 1 / v, and return the parameter's gradient and Fisher information.

    They are sum(w dv (w r^2 / gamma - 1)) / 2 and sum((w dv)^2) / 2, where dv is the derivative of
    a point's variance.
    """
    scale = coefficients[WHITE_SCALE]
    shift = coefficients[WHITE_SHIFT]
    d_scale = coefficients[D_SCALE]
    d_shift = coefficients[D_SHIFT]
    misfit = trace = information = 0.0
    for i in range(variance.size):
        w = 1 / (scale * variance[i] + shift)
        weight[i] = w
        change = (d_scale * variance[i] + d_shift) * w
        misfit += change * w * residual[i] * residual[i]
        trace += change
        information += change * change
    return 0.5 * (misfit / gamma - trace), 0.5 * information


@inlined
def weigh_dataset(noise: Covariance, dataset: int) -> None:
    """Fill in a white dataset's weights, and its parameter's gradient and Fisher information."""
    slot = noise.first + dataset
    low, high = noise.ranges[dataset, 0], noise.ranges[dataset, 1]
    noise.gradient[slot], noise.fisher[slot, slot] = _weigh(
        noise.variance[low:high],
        noise.residual[low:high],
        noise.weight[low:high],
        noise.white[dataset],
        noise.gammas[dataset],
    )


@inlined
def white_at(noise: Covariance, point: int, dataset: int) -> float:
    """The white variance of one point of a dataset."""
    return (
        noise.white[dataset, WHITE_SCALE] * noise.variance[point]
        + noise.white[dataset, WHITE_SHIFT]
    )


@inlined
def white_slope_at(noise: Covariance, point: int, dataset: int) -> float:
    """The derivative of a point's white variance by its dataset's parameter."""
    return noise.white[dataset, D_SCALE] * noise.variance[point] + noise.white[dataset, D_SHIFT]


@kernel
def shared_part(value: float, corner: float) -> tuple[float, float]:
    """The part of one dataset's white-noise parameter that a smaller one shares, and its slope.

    It is max(value, 0), since a negative jitter is not shared. No fit settles on a kink, so a
    parabola replaces that within `corner` of zero.
    """
    if value >= corner:
        return value, 1.0
    share = max(value + corner, 0.0) / (2 * corner)
    return corner * share * share, share
