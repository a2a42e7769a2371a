"""White noise: how a point's variance follows from its quoted error and its dataset's parameter."""

from planetpack_py.kernels.jit.decorators import Array, inlined, kernel, summing
from planetpack_py.kernels.noise.covariance import Covariance

ADDITIVE, REGULARIZED, MULTIPLICATIVE, FIXED = range(4)


@inlined
def white_variance(
    kind: int, value: float, harmonic: float, side: float
) -> tuple[float, float, float, float]:
    """A point's white variance is a * sigma^2 + b. Returns a, b and their derivatives."""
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
    form: Array,
    gamma: float,
) -> tuple[float, float]:
    scale, shift, d_scale, d_shift = form[0], form[1], form[2], form[3]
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
    """Fill in a white dataset's weights, and its parameter's score and information."""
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
    return noise.white[dataset, 0] * noise.variance[point] + noise.white[dataset, 1]


@inlined
def white_slope_at(noise: Covariance, point: int, dataset: int) -> float:
    return noise.white[dataset, 2] * noise.variance[point] + noise.white[dataset, 3]


@kernel
def shared_part(value: float, corner: float) -> tuple[float, float]:
    """What a borrower gets of a lender's parameter, and its derivative.

    A negative jitter is not shared. The corner at zero is rounded, since no fit settles on a kink.
    """
    if value >= corner:
        return value, 1.0
    share = max(value + corner, 0.0) / (2 * corner)
    return corner * share * share, share
