"""Coefficients of collocation for x'' = F(x) on 8 Gauss-Legendre nodes, exact to a double.

They are worked out in 50-digit decimals: in doubles the Lagrange polynomials lose four digits.
"""

import decimal
from decimal import Decimal
from typing import Any

import numpy as np

STAGES = 8  # nodes in a step, which makes the method of order 16


def _legendre(degree: int, x: Decimal) -> tuple[Decimal, Decimal]:
    """P_degree(x) and P_(degree - 1)(x)."""
    current, previous = x, Decimal(1)
    for k in range(1, degree):
        current, previous = ((2 * k + 1) * x * current - k * previous) / (k + 1), current
    return current, previous


def _nodes() -> list[Decimal]:
    """The Gauss-Legendre nodes on [0, 1], by Newton's method."""
    nodes = []
    for k in range(STAGES):
        x = Decimal(-np.cos(np.pi * (k + 0.75) / (STAGES + 0.5)))
        for _ in range(7):
            value, below = _legendre(STAGES, x)
            x -= value * (x * x - 1) / (STAGES * (x * value - below))
        nodes.append((x + 1) / 2)
    return nodes


def _lagrange(nodes: list[Decimal], node: Decimal) -> list[Decimal]:
    """Ascending coefficients of the polynomial that is one at `node` and zero at the others."""
    series = [Decimal(1)]
    for zero in nodes:
        if zero != node:
            pairs = zip([Decimal(0), *series], [*series, Decimal(0)], strict=True)
            series = [(raised - zero * kept) / (node - zero) for raised, kept in pairs]
    return series


def _twice_integrated(series: list[Decimal], x: Decimal) -> Decimal:
    """The second antiderivative at x of a polynomial, taken from zero."""
    return sum((c * x ** (k + 2) / ((k + 1) * (k + 2)) for k, c in enumerate(series)), Decimal(0))


def _split(exact: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The nearest doubles, and what they leave out.

    Rounded coefficients are not quite symplectic, and would make the energy drift by 1e-17 a step.
    """
    nearest = np.array(exact, float)
    rest = np.array(exact) - np.frompyfunc(Decimal, 1, 1)(nearest)
    return nearest, rest.astype(float)


with decimal.localcontext(prec=50):
    _NODES = _nodes()
    _BASIS = [_lagrange(_NODES, node) for node in _NODES]
    NODES, NODES_REST = _split(_NODES)
    # STAGE_WEIGHTS[j, i]: what the force at node j adds to the position at node i, over h^2.
    STAGE_WEIGHTS, STAGE_REST = _split([[_twice_integrated(p, x) for x in _NODES] for p in _BASIS])
    # What the force at each node adds over a whole step: to the position over h^2, and to the
    # velocity over h.
    POSITION_WEIGHTS, POSITION_REST = _split([_twice_integrated(p, Decimal(1)) for p in _BASIS])
    VELOCITY_WEIGHTS, VELOCITY_REST = _split(
        [sum(c / (k + 1) for k, c in enumerate(p)) for p in _BASIS]
    )
    # The leading coefficients: with them, the forces give their seventh divided difference.
    LEADING = np.array([p[-1] for p in _BASIS], float)
