"""Setting up the Keplerian screen: its layers of eccentricity, its tables, its base model."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise, orthonormal_rows, project_out
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods.screen import (
    BLOCK,
    COLUMN_GROUP,
    FINE,
    Screen,
    best_gains,
    best_gains_share,
)
from planetpack_py.model.data import Data

_LAYER_STEP = 1 / 6  # h_e of Baluev 2015, section 5
_PHASE_STEP = 0.65  # radians, over eta^3


def layers(emax: float) -> np.ndarray:
    """Even in ln(eta), at most h_e apart, from half a step above zero up to emax."""
    depth = -0.5 * math.log1p(-(emax**2))
    count = max(1, math.ceil(depth / _LAYER_STEP + 0.5))
    return np.sqrt(-np.expm1(-2 * depth * (np.arange(count) + 0.5) / (count - 0.5)))


def sharpness(e: np.ndarray) -> np.ndarray:
    """1 / eta^3: a periastron passage lasts about this many times less than a circular orbit's."""
    return (1 - e * e) ** -1.5


def phase_counts(e: np.ndarray, density: float = 1.0) -> np.ndarray:
    return BLOCK * np.ceil(density * 2 * np.pi / _PHASE_STEP * sharpness(e) / BLOCK - 0.1).astype(
        np.int64
    )


@functools.lru_cache(maxsize=64)
def _table(e: float, phases: int) -> np.ndarray:
    cosine, sine = np.empty((2, phases * FINE))
    true_anomalies(np.arange(phases * FINE) / (phases * FINE), 1.0, 0.0, e, cosine, sine)
    rows = np.stack((cosine + e, sine)).reshape(2, phases, FINE).transpose(2, 0, 1)
    return np.tile(rows, 2).astype(np.float32).ravel()


@dataclass(frozen=True)
class LinearBase:
    """A base model taken as linear, with its noise held: all that a screen knows of it."""

    data: Data
    noise: Noise
    directions: np.ndarray  # (d, N) the curve's derivatives by its free parameters
    velocity: np.ndarray  # (N,) the data less the curve

    @functools.cached_property
    def basis(self) -> np.ndarray:
        return orthonormal_rows(self.noise.whiten(self.directions))

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """Whitened, with the base model projected out."""
        return project_out(self.basis, self.noise.whiten(self.velocity))

    @property
    def centre(self) -> float:
        return float(self.data.time.min() + self.data.span / 2)

    def screen(
        self, e: np.ndarray, phases: np.ndarray, largest_amplitude: float = math.inf
    ) -> Screen:
        data, noise = self.data, self.noise
        total = noise.weight.sum()
        # An offset touches only its own dataset, so under white noise it costs almost nothing.
        members = noise.whiten(data.index == np.arange(len(data.names))[:, None])
        own = (members**2).sum(1)
        offset = (project_out(self.basis, members) ** 2).sum(1) < 1e-12 * own
        offset &= not noise.correlated
        others = project_out(members[offset] / np.sqrt(own[offset, None]), self.basis)
        _, values, others = (
            np.linalg.svd(others, False) if len(others) else (None, np.zeros(0), others)
        )
        others = noise.whiten_transposed(others[values > 0.5]) / math.sqrt(total)
        columns = np.zeros((-(-len(others) // COLUMN_GROUP) * COLUMN_GROUP, data.count))
        columns[: len(others)] = others

        misfit = max(float(self.residuals @ self.residuals), 1e-300)
        pull = noise.whiten_transposed(self.residuals) / math.sqrt(misfit * total)
        points = np.column_stack((noise.weight / total, pull, *noise.coefficients[1:]))
        order = np.concatenate(
            (noise.chain[:, 0], np.setdiff1d(np.arange(data.count), noise.chain[:, 0]))
        )
        tables = [_table(*layer) for layer in zip(e.tolist(), phases.tolist(), strict=True)]
        return Screen(
            time=data.time[order] - self.centre,
            points=points[order].astype(np.float32),
            starts=data.starts,
            segments=np.column_stack((own / total, offset * total / own)).astype(np.float32),
            columns=np.ascontiguousarray(
                columns[:, order].reshape(-1, COLUMN_GROUP, data.count).transpose(0, 2, 1),
                np.float32,
            ),
            correlated=noise.correlated,
            ridge=misfit / (data.count * total * largest_amplitude**2),
            eccentricities=e,
            phases=phases,
            table_starts=np.cumsum([0, *(table.size for table in tables)]),
            tables=np.concatenate(tables),
        )

    def best_gains(
        self, screen: Screen, layer: int, frequencies: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """At each frequency, the largest share of chi^2 that any phase of the layer removes."""
        out = np.empty(frequencies.size)
        first = 1 + int(2e7 // (self.data.count * screen.phases[layer]))
        for part in workers.slices("", out.size, first):
            workers.launch(
                best_gains, best_gains_share, screen, layer, frequencies[part], out[part]
            )
        return out
