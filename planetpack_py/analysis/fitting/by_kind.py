"""One kind of a fit's data by itself, with the model linearised and refitted to that kind alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.model.data.datasets import INDICATOR, VELOCITY


@dataclass(frozen=True)
class OneKind:
    """The points of one kind. Velocities come with the indicators that share their noise."""

    fit: Fit
    kind: str

    @cached_property
    def points(self) -> np.ndarray:
        """(N,) whether each point counts."""
        joined = (VELOCITY, INDICATOR) if self.kind == VELOCITY else (self.kind,)
        return self.fit.data.is_of(*joined)

    @cached_property
    def base(self) -> LinearBase:
        """The linearised model, with zeros at the points of other kinds."""
        fit = self.fit
        return LinearBase(
            fit.data, fit.noise, fit.jacobian * self.points, fit.residuals * self.points
        )

    @property
    def spare_points(self) -> int:
        """The points less the number of directions in which the model can move them."""
        return int(self.points.sum()) - len(self.base.basis)

    @property
    def chi_squared(self) -> float:
        """What is left of chi^2 once the linearised model is refitted to these points."""
        return float(self.base.residuals @ self.base.residuals)

    @property
    def noise_is_fitted(self) -> bool:
        """Whether the size of these data's noise is a free parameter."""
        layout = self.fit.layout
        fitted = [*layout.free_in(layout.slots.white).tolist()]
        fitted += map(layout.slots.white_of, layout.shared_jitters)
        if any(layout.slots.white_of(x) in fitted for x in layout.data.of_kinds(self.kind).names):
            return True
        return self.kind == VELOCITY and bool(layout.free_in(layout.slots.processes).size)
