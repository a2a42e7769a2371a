"""What a job will cost on one core, roughly: enough to size its parts, and to refuse the absurd."""

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.packing.layout import Layout

_LONGEST_JOB = 48 * 3600  # seconds
# Seconds, on one core.
_GRAM_ENTRY = 5e-11  # for one point in one entry of the Fisher matrix
_SCREEN_ORBIT = 1e-10  # for one point at one trial orbit of the Keplerian screen
_PAIR_STEP = 2e-7  # for one step of one pair of bodies
_KEPLER = 2.5e-9  # for Kepler's equation at one point
_STEP_OF_A_CHAIN = 1.5e-6  # for the bookkeeping of one move
_PYTHON = 3e-4  # for a likelihood that is driven from Python
_PYTHON_STEP = 6e-5  # for a chain's step that is, if it needs no integration
_MULTIPLICATION = 2e-9  # in a product of matrices
_INTEGRATION = 0.05  # for an N-body model's curve and Jacobian
_WEIGHT = 2e-8  # for one point's weight under Student's t
# The usual number of iterations for those weights under correlated noise.
_FIT_REWEIGHTINGS = 12
_CHAIN_REWEIGHTINGS = 4
# The usual number of evaluations of the likelihood.
NEARBY = 4  # in a fit that starts near its maximum
AFAR = 20  # in one that starts far from it
CELL = 60  # in all the fits of one cell of a Keplerian periodogram


def _solver_seconds(layout: Layout) -> float:
    """The time for correlated noise in one evaluation with all derivatives; zero for white."""
    if not layout.solver:
        return 0.0
    pairs = sum(process.kernel.pairs for process in layout.model.processes)
    return layout.solver.seconds(layout.problem.points, pairs)


def _reweighting_seconds(layout: Layout, iterations: int) -> float:
    """The time that Student's t adds to one evaluation. White noise needs only one iteration."""
    seconds = _WEIGHT * layout.problem.points
    return iterations * (4 * seconds + _solver_seconds(layout) / 2) if layout.solver else seconds


def fit_seconds(layout: Layout, evaluations: float, noise_fixed: bool = False) -> float:
    """The time of a fit that evaluates the likelihood and the Fisher matrix this many times."""
    if layout.model.interacting:
        return evaluations * _INTEGRATION
    # The ten is for Kepler's equation and the weights, which do not grow with the parameters.
    seconds = _GRAM_ENTRY * layout.problem.points * (layout.theta.size + 10) ** 2
    if not noise_fixed:
        seconds += _solver_seconds(layout)
    if layout.model.student:
        seconds += _reweighting_seconds(layout, _FIT_REWEIGHTINGS)
    return evaluations * seconds


def screen_seconds(orbit_count: float, points: int, passes: int = 1) -> float:
    """The time to screen this many orbits, with this many passes over the points for each."""
    return _SCREEN_ORBIT * orbit_count * points * passes


def product_seconds(multiplications: float) -> float:
    """The time of matrix products in single precision, with the bookkeeping around them."""
    return _MULTIPLICATION * multiplications


def injection_seconds(layout: Layout, frequencies: int) -> float:
    """The time of one injection: its share of a matrix product, and a fit now and then."""
    return _GRAM_ENTRY * frequencies * (layout.problem.points + 50) + fit_seconds(layout, NEARBY)


def integration_seconds(steps: float, bodies: int) -> float:
    """The time of this many steps of the integrator. The star counts as a body."""
    return _PAIR_STEP * steps * bodies**2


def require_finishable(seconds: float, size: str, remedy: str) -> None:
    """Refuse work whose rough cost on one core is over two days.

    The message names the work by its `size`, and ends with the `remedy`.
    """
    if seconds > _LONGEST_JOB:
        raise PlanetPackError(
            f"{size} would take about {seconds / 86400:.2g} days a core; {remedy}"
        )


def likelihood_seconds(
    layout: Layout, noise_fixed: bool = False, curve_fixed: bool = False
) -> float:
    """The time of one value of the likelihood, without derivatives, in a Markov chain."""
    model = layout.model
    points = layout.problem.points
    passes = 1 + len(model.planets) + layout.slots.linear.stop**2 / 20
    seconds = _STEP_OF_A_CHAIN + _KEPLER * points * passes
    if model.interacting and curve_fixed and not layout.problem.constraints.size:
        seconds += _PYTHON_STEP
    elif model.interacting:
        orbits = layout.data.span / min(model.orbit(x).period for x in model.interacting)
        steps = (points + 8 * orbits) / 2  # a chain integrates to a loose tolerance
        seconds += _PYTHON + integration_seconds(steps, len(model.interacting) + 1)
    if model.student:
        seconds += _reweighting_seconds(layout, _CHAIN_REWEIGHTINGS)
    return seconds + _solver_seconds(layout) / (25 if noise_fixed else 4)
