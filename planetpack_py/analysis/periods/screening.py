"""Setting up the Keplerian screen: its layers of eccentricity, its tables, its base model."""

import functools
import math

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase, project_out
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.kepler import true_anomalies
from planetpack_py.kernels.periods.screen import BLOCK, COLUMN_GROUP, FINE, Screen, best_gains
from planetpack_py.kernels.rounding import TINY

_LAYER_STEP = 1 / 6  # h_e of Baluev 2015, section 5
_PHASE_STEP = 0.65  # radians, over eta^3
_FIRST_SCREEN_POINTS = 2e7  # orbits times points in the first slice: a few milliseconds
_SPANNED = 1e-12  # the share of an offset's length that rounding leaves outside the base model


def layers(emax: float) -> np.ndarray:
    """The screen's eccentricities, from half a step above zero up to emax.

    They are even in ln(eta), where eta = sqrt(1 - e^2), and at most h_e apart.
    """
    depth = -0.5 * math.log1p(-(emax**2))
    count = max(1, math.ceil(depth / _LAYER_STEP + 0.5))
    return np.sqrt(-np.expm1(-2 * depth * (np.arange(count) + 0.5) / (count - 0.5)))


def sharpness(e: np.ndarray) -> np.ndarray:
    """1 / eta^3: a periastron passage lasts about this many times less than a circular orbit's."""
    return (1 - e * e) ** -1.5


def phase_counts(e: np.ndarray, density: float = 1.0) -> np.ndarray:
    """How many phases to screen at each eccentricity: a multiple of BLOCK."""
    wanted = density * 2 * np.pi / _PHASE_STEP * sharpness(e)
    return BLOCK * np.ceil(wanted / BLOCK - 0.1).astype(np.int64)


@functools.lru_cache(maxsize=64)
def _table(e: float, phases: int) -> np.ndarray:
    """One layer's u = cos(nu) + e and s = sin(nu), laid out as `Screen.tables` describes."""
    cosine, sine = np.empty((2, phases * FINE))
    true_anomalies(np.arange(phases * FINE) / (phases * FINE), 1.0, 0.0, e, cosine, sine)
    rows = np.stack((cosine + e, sine)).reshape(2, phases, FINE).transpose(2, 0, 1)
    return np.tile(rows, 2).astype(np.float32).ravel()


def _other_columns(base: LinearBase, offsets: np.ndarray) -> np.ndarray:
    """The base model's directions besides these whitened offsets, in groups of four."""
    others = project_out(offsets / np.linalg.norm(offsets, axis=1, keepdims=True), base.basis)
    if len(others):
        _, values, others = np.linalg.svd(others, False)
        others = base.noise.whiten_transposed(others[values > 0.5]) * base.data.is_velocity
    columns = np.zeros((math.ceil(len(others) / COLUMN_GROUP) * COLUMN_GROUP, base.data.count))
    columns[: len(others)] = others[:, base.noise.order]
    return columns.reshape(-1, COLUMN_GROUP, base.data.count).transpose(0, 2, 1)


def new_screen(
    base: LinearBase, e: np.ndarray, phases: np.ndarray, largest_amplitude: float = math.inf
) -> Screen:
    """The screen of a base model's residuals, at these eccentricities and numbers of phases.

    A finite `largest_amplitude`, in m/s, adds a ridge that holds back fits of a larger K.
    """
    data = base.data
    noise = base.noise
    total = base.total_weight
    is_velocity = data.is_velocity.astype(float)
    # An offset touches only its own dataset, so under white noise it costs almost nothing.
    members = noise.whiten(data.index == np.arange(len(data.names))[:, None])
    dataset_weights = (members**2).sum(1)
    has_offset = (project_out(base.basis, members) ** 2).sum(1) < _SPANNED * dataset_weights
    has_offset &= not noise.correlated
    misfit = max(float(base.residuals @ base.residuals), TINY)
    weighted_residuals = noise.whiten_transposed(base.residuals) / math.sqrt(misfit * total)
    points = np.column_stack(
        (noise.weight / total, weighted_residuals * is_velocity, is_velocity, is_velocity)
    )
    tables = [_table(*layer) for layer in zip(e.tolist(), phases.tolist(), strict=True)]
    return Screen(
        time=data.time[noise.order] - base.centre,
        points=points[noise.order].astype(np.float32),
        starts=data.starts,
        segments=np.column_stack(
            (dataset_weights / total, has_offset * total / dataset_weights)
        ).astype(np.float32),
        columns=np.ascontiguousarray(
            _other_columns(base, members[has_offset]) / math.sqrt(total), np.float32
        ),
        innovate=noise.address(np.float32),
        factor=noise.factor,
        spare_rows=noise.spare_rows,
        ridge=misfit / (data.count * total * largest_amplitude**2),
        eccentricities=e,
        phases=phases,
        table_starts=np.cumsum([0, *(table.size for table in tables)]),
        tables=np.concatenate(tables),
    )


def screened_gains(
    screen: Screen, layer: int, frequencies: np.ndarray, workers: Workers
) -> np.ndarray:
    """At each frequency, the largest share of chi^2 that any phase of the layer removes."""
    out = np.empty(frequencies.size)
    first = 1 + int(_FIRST_SCREEN_POINTS // (screen.time.size * screen.phases[layer]))
    for part in workers.slices("", out.size, first):
        workers.launch(best_gains, out[part].size, screen, layer, frequencies[part], out[part])
    return out
