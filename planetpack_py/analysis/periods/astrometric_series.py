"""A fit's along-scan positions and velocities as the periodograms of positions take them."""

import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.by_kind import OneKind
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError, counted
from planetpack_py.kernels.periods.astrometric_power import Series
from planetpack_py.kernels.rounding import TINY
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.model.observables.sky_motion import EAST, NORTH

AMPLITUDES = {ASTROMETRY: 4, VELOCITY: 2}  # the linear parameters of an orbit in each kind of data
_FEWEST_SPARE = 3  # points that a kind must have left beside the base model and an orbit
_NEGLIGIBLE = 1e-4  # the share of a direction that correlated noise absorbs, below which it is left
_MOST_CORRELATED = 4000  # velocities under correlated noise, whose covariance is diagonalised
_NO_SERIES = Series(np.zeros(0), np.zeros((0, 3)), np.zeros((1, 0, 2)), 0.0, 0.0)


def _absorbed_directions(part: OneKind, own: np.ndarray) -> np.ndarray:
    """(directions, n) the rows u for which W - sum(u u^T) weighs a signal at the points `own`.

    W has the inverse white variances. The result allows for the base model and correlated noise.
    """
    base = part.base
    noise = base.noise
    if part.kind != VELOCITY or not noise.correlated:
        return noise.whiten_transposed(base.basis)[:, own]
    count = int(own.sum())
    if count > _MOST_CORRELATED:
        raise PlanetPackError(
            f"beside positions, a periodogram takes at most {_MOST_CORRELATED:,} velocities with "
            f"correlated noise, and there are {count:,}; use: bin width=0.5"
        )
    root = np.sqrt(noise.white_variance[own])
    kept = base.unexplained(np.eye(count, own.size) * root[:, None])
    shares, directions = np.linalg.eigh(np.eye(count) - kept @ kept.T)
    matter = shares > _NEGLIGIBLE
    return (directions[:, matter] * np.sqrt(shares[matter])).T / root


def _series(part: OneKind, centre: float) -> Series:
    """One kind's points, with their times in days since `centre`."""
    fit = part.fit
    data = fit.data.of_kinds(part.kind)
    own = fit.data.is_of(part.kind)
    if part.kind == ASTROMETRY:
        projections = np.column_stack((data.column(EAST), data.column(NORTH)))
    else:
        projections = np.tile([1.0, 0.0], (data.count, 1))
    length = math.sqrt(max(part.chi_squared, TINY))
    weighted_residuals = fit.noise.whiten_transposed(part.base.residuals)[own] / length
    vectors = np.vstack((weighted_residuals, _absorbed_directions(part, own)))
    products = projections[:, [0, 0, 1]] * projections[:, [0, 1, 1]]
    return Series(
        time=data.time - centre,
        weights=np.ascontiguousarray(products / fit.noise.white_variance[own, None]),
        vectors=np.ascontiguousarray(vectors[..., None] * projections),
        length=length,
        freedom=float(part.spare_points - AMPLITUDES[part.kind]) if part.noise_is_fitted else 0.0,
    )


@dataclass(frozen=True)
class JointSeries:
    """The positions, and the velocities if there are enough of them.

    Each kind has its own linearised copy of the base model, and its own factor on the noise.
    """

    fit: Fit
    positions: Series
    velocities: Series  # with no points if they are not used
    centre: float  # the Julian date from which their times count
    span: float  # days
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, fit: Fit) -> "JointSeries":
        """Linearise a fit that has positions. Too few of them are an error for the user."""
        parts = [OneKind(fit, kind) for kind in AMPLITUDES if kind in fit.data.kinds]
        used = [x for x in parts if x.spare_points - AMPLITUDES[x.kind] >= _FEWEST_SPARE]
        if parts[0] not in used:
            needed = AMPLITUDES[ASTROMETRY] + _FEWEST_SPARE
            raise PlanetPackError(
                f"the model leaves {counted(max(parts[0].spare_points, 0), 'position')} to spare, "
                f"and a periodogram needs {needed}; fix or remove some parameters, or load more"
            )
        warnings: tuple[str, ...] = ()
        if len(used) < len(parts):
            warnings = ("the velocities are too few for a periodogram, so it left them out",)
        time = fit.data.of_kinds(*(part.kind for part in used)).time
        centre = float(time.min() + time.max()) / 2
        positions, velocities, *_ = *(_series(part, centre) for part in used), _NO_SERIES
        return cls(fit, positions, velocities, centre, float(np.ptp(time)), warnings)

    @property
    def has_velocities(self) -> bool:
        """Whether the velocities are used."""
        return bool(self.velocities.time.size)

    @property
    def by_kind(self) -> dict[str, Series]:
        """The series that have points."""
        both = {ASTROMETRY: self.positions, VELOCITY: self.velocities}
        return {kind: series for kind, series in both.items() if series.time.size}
