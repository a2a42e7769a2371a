"""What a job will cost on one core, roughly: enough to size its parts, and to refuse the absurd."""

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.packing.layout import Layout

_LONGEST = 48 * 3600  # seconds
_GRAM_ENTRY = 5e-11  # seconds for one point in one entry of the Fisher matrix
_SCREEN_NODE = 1e-10  # for one point at one node of the Keplerian screen
_PAIR_STEP = 2e-7  # for one step of one pair of bodies
_KEPLER, _STEP_OF_A_CHAIN, _PYTHON = 2.5e-9, 1.5e-6, 3e-4  # for a point; a move; a call from Python
_MULTIPLICATION = 2e-9
_INTEGRATION = 0.05  # for an N-body model's curve and Jacobian
# The likelihood's evaluations in a fit from nearby, from one screened node's cell, and from afar.
NEARBY, CELL, AFAR = 4, 60, 20


def fit_seconds(layout: Layout, evaluations: float, noise_held: bool = False) -> float:
    """The ten is for Kepler's equation and the weights, which do not grow with the parameters."""
    if layout.model.interacting:
        return evaluations * _INTEGRATION
    points = layout.problem.points
    seconds = _GRAM_ENTRY * points * (layout.theta.size + 10) ** 2
    if layout.solver and not noise_held:
        seconds += layout.solver.seconds(
            points, sum(x.kernel.pairs for x in layout.model.processes)
        )
    return evaluations * seconds


def screen_seconds(nodes: float, points: int, passes: int = 1) -> float:
    return _SCREEN_NODE * nodes * points * passes


def product_seconds(multiplications: float) -> float:
    """For matrix products in single precision, with the bookkeeping around them."""
    return _MULTIPLICATION * multiplications


def injection_seconds(layout: Layout, frequencies: int) -> float:
    """For one trial: its share of a product, and a fit now and then."""
    return _GRAM_ENTRY * frequencies * (layout.problem.points + 50) + fit_seconds(layout, NEARBY)


def integration_seconds(steps: float, bodies: int) -> float:
    return _PAIR_STEP * steps * bodies**2


def require_finishable(seconds: float, size: str, remedy: str) -> None:
    """Refuse work whose rough cost on one core is over two days."""
    if seconds > _LONGEST:
        raise PlanetPackError(
            f"{size} would take about {seconds / 86400:.2g} days a core; {remedy}"
        )


def likelihood_seconds(layout: Layout, noise_held: bool = False) -> float:
    """For its value alone, with a chain's bookkeeping."""
    model, points = layout.model, layout.problem.points
    seconds = _STEP_OF_A_CHAIN + _KEPLER * points * (
        1 + len(model.planets) + layout.slots.linear.stop**2 / 20
    )
    if model.interacting:
        orbits = layout.data.span / min(model.orbit(x).period for x in model.interacting)
        seconds += _PYTHON + integration_seconds(points + 8 * orbits, len(model.interacting) + 1)
    if layout.solver:
        whole = layout.solver.seconds(points, sum(x.kernel.pairs for x in model.processes))
        seconds += whole / (25 if noise_held else 4)
    return seconds
