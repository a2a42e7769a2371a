"""Tests of one period by flipping or exchanging residuals: Toulis & Bean 2021."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.peaks import local_maxima
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution import cost
from planetpack_py.execution.randomness import FLIP_STREAM, stream
from planetpack_py.execution.workers import ALONE, Workers
from planetpack_py.kernels.jit.arrays import padded
from planetpack_py.kernels.periods.sign_flips import Trials, mark_exceeding
from planetpack_py.kernels.rounding import TINY

BLOCK = 125  # trials that share a random stream, and make one job
_MOST_BASIS = 400_000_000  # numbers, of four bytes each
# A sum of terms of random sign exceeds this many times their norm with a chance under 3e-14
# (Pinelis 1994, Ann. Probab. 22, 1679, Theorem 3.5).
_SIGMAS = 8.0
# Statistics closer than float32 can tell are ties, and ties count as exceeding.
_TIE = 2e-6
# Of the share of the data that would leave the shortest rest. A little less opens fewer periods.
_SHARED = 0.9
_SLOWER = 5  # one overlap on its own, than as a part of a matrix product
_CACHED, _MOST_TOGETHER = 130_000, 16  # numbers in the trials of candidates that share a pass
_WAVE_VALUES = 30_000  # that are made at once, and stay in the cache
_SINGLE_ROUNDING = 1e-5  # of an overlap of unit vectors
_CONSTANT = 1e-12  # residuals this small beside the velocities are rounding


class Grid:
    """The periodogram as products with the orthonormal harmonics of each period.

    Vectors here are whitened, have the base model projected out, and the data have unit length.
    """

    def __init__(self, base: LinearBase, frequency: np.ndarray, harmonics: int = 1) -> None:
        count = base.data.count
        if 2 * harmonics * frequency.size * count > _MOST_BASIS:
            raise PlanetPackError(
                f"{frequency.size:,} periods at {count:,} points are too many to hold; "
                "raise pmin= or lower grid="
            )
        if count < len(base.basis) + 2 * harmonics + 2:
            raise PlanetPackError(
                f"this needs {len(base.basis) + 2 * harmonics + 2} points, "
                f"and there are {count}; load more data"
            )
        self.base, self.frequency, self.harmonics = base, frequency, harmonics
        self.length = float(np.linalg.norm(base.residuals))
        if not self.length > _CONSTANT * np.linalg.norm(base.noise.whiten(base.data.values)):
            raise PlanetPackError(
                "the residuals are constant, so there is no period to find; "
                "check the velocity column"
            )
        self.values = padded(base.residuals / self.length).astype(np.float32)
        self.nuisance = padded(base.basis).astype(np.float32)

    def __getstate__(self) -> dict[str, object]:
        """A worker makes the basis again, which is quicker than receiving it."""
        return {name: value for name, value in vars(self).items() if name != "basis"}

    def _made_basis(self, workers: Workers) -> np.ndarray:
        count, size = self.base.data.count, self.frequency.size
        basis = np.zeros((2 * self.harmonics, -(-size // 16) * 16, self.values.size), np.float32)
        chunk = max(1, _WAVE_VALUES // count)

        def fill(start: int, own: Workers) -> None:
            own.pulse()
            part = self.frequency[start : start + chunk]
            waves = self.base.orthonormal_waves(part, self.harmonics)
            basis[:, start : start + part.size, :count] = waves

        workers.together([partial(fill, x) for x in range(0, size, chunk)], "periodogram")
        return basis

    @cached_property
    def basis(self) -> np.ndarray:
        """(waves, periods, points), float32, both padded."""
        return self._made_basis(ALONE)

    def prepare(self, workers: Workers) -> None:
        """Make the basis now, on every thread."""
        self.basis = self._made_basis(workers)

    def overlaps(self, rows: np.ndarray) -> np.ndarray:
        """(rows, waves, periods)"""
        return (rows @ self.basis.reshape(-1, self.values.size).T).reshape(
            len(rows), 2 * self.harmonics, -1
        )

    def highest(self, rows: np.ndarray) -> np.ndarray:
        overlaps = self.overlaps(rows)
        return np.einsum("ijk,ijk->ik", overlaps, overlaps).max(1)

    @cached_property
    def power(self) -> np.ndarray:
        """Eq. 3."""
        return (
            self.overlaps(self.values[None])[0, :, : self.frequency.size].astype(float) ** 2
        ).sum(0)

    def peaks(self, threshold: float) -> np.ndarray:
        """Remark 3.3: the maxima above a share of the highest."""
        found = local_maxima(self.power)
        return found[self.power[found] >= threshold * self.power.max()]

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """The squared length left once the nuisance terms are refitted."""
        return (rows**2).sum(1) - ((rows @ self.nuisance.T) ** 2).sum(1)


@dataclass(frozen=True)
class Hypothesis:
    """A period, and the signal whose residuals are flipped."""

    waves: np.ndarray  # (waves, padded) its orthonormal cosines and sines
    signal: np.ndarray  # (padded,)
    power: float
    observed: float  # eq. 8
    kept: float  # the share of the signal that a trial holds


def _unbiased(grid: Grid, power: float) -> float:
    """What to scale a fitted signal by, so that it stands as high above its residuals as the true
    one does above the noise. Many harmonics take in enough noise to spoil the coverage; one does
    not, and is left as the paper has it."""
    if grid.harmonics == 1:
        return 1.0
    fitted, free = 2 * grid.harmonics, grid.base.data.count - len(grid.base.basis)
    noise = fitted * (1 - power) / (free - fitted)
    return math.sqrt(max(1 - noise / max(power, TINY), 0) * (free - fitted) / free)


def hypotheses(
    grid: Grid, frequency: np.ndarray, amplitudes: np.ndarray | None = None
) -> list[Hypothesis]:
    """With each frequency's best-fitting signal (eq. 9), or with stated (cosine, sine) ones."""
    waves = (
        padded(grid.base.orthonormal_waves(frequency, grid.harmonics))
        .astype(np.float32)
        .transpose(1, 0, 2)
    )
    overlap = waves @ grid.values
    signals = np.einsum("ij,ijk->ik", overlap, waves)
    if amplitudes is not None:
        signals = padded(
            np.einsum("ij,jik->ik", amplitudes, grid.base.waves(frequency)) / grid.length
        ).astype(np.float32)
    power = (overlap.astype(float) ** 2).sum(1).tolist()
    return [
        Hypothesis(w, s, p, max(float(grid.power.max()) - p, 0), _unbiased(grid, p))
        for w, s, p in zip(waves, signals, power, strict=True)
    ]


def sign_flips(grid: Grid, seed: int, block: int, trials: int) -> np.ndarray:
    size = min(BLOCK, trials - block * BLOCK)
    signs = stream(seed, FLIP_STREAM, block).integers(
        2, size=(BLOCK, grid.base.data.count), dtype=np.int8
    )
    return padded(2.0 * signs[:size] - 1).astype(np.float32)


def needed_overlap(grid: Grid, hypothesis: Hypothesis, rows: np.ndarray) -> np.ndarray:
    """The squared overlap that some period must reach for each trial's statistic to be as large."""
    return ((rows @ hypothesis.waves.T) ** 2).sum(1) + (hypothesis.observed - _TIE) * grid.lengths(
        rows
    )


def _exceeding(
    grid: Grid,
    tested: list[Hypothesis],
    flips: np.ndarray,
    shared: np.ndarray,
    shares: np.ndarray,
    own: np.ndarray,
) -> np.ndarray:
    """Counts in one block; kernels.periods.sign_flips.Trials describes the last three."""
    rows = np.array([x.kept * x.signal + flips * (grid.values - x.signal) for x in tested])
    needed = np.array(
        [
            needed_overlap(grid, x, trials) * (x.observed > _TIE)
            for x, trials in zip(tested, rows, strict=True)
        ]
    )
    found, levels = needed <= 0, np.sqrt(needed.clip(0)).astype(np.float32)
    patience = np.full(len(tested), len(flips) * (grid.frequency.size // _SLOWER + 16))
    mark_exceeding(grid.basis, Trials(shared, shares, own, rows, levels), found, patience)
    for index in np.flatnonzero(patience < 0):
        found[index] = grid.highest(rows[index]) >= needed[index]
    return found.sum(1)


@dataclass(frozen=True)
class FlipTest:
    grid: Grid
    frequency: np.ndarray
    amplitudes: np.ndarray | None
    trials: int
    seed: int

    def exceedances(
        self, part: slice, blocks: range, workers: Workers, enough: float = math.inf
    ) -> np.ndarray:
        """For each candidate, the trials in these blocks whose statistic is at least the observed.

        It returns early once any candidate has `enough`.
        """
        grid = self.grid
        tested = hypotheses(
            grid, self.frequency[part], None if self.amplitudes is None else self.amplitudes[part]
        )
        signals = np.array([hypothesis.signal for hypothesis in tested])
        shares = _SHARED * (1 - signals @ grid.values).clip(0, 1)
        rests = (1 - shares[:, None]) * grid.values - signals
        # The overlap of what is left is bounded by its length, and all but surely by far less.
        spread = np.sqrt(rests**2 @ np.einsum("jik,jik->ik", grid.basis, grid.basis).T)
        length = np.linalg.norm(rests, axis=1)[:, None]
        bound = np.minimum(_SIGMAS * spread, length) + _SINGLE_ROUNDING
        kept = np.array([[hypothesis.kept] for hypothesis in tested], np.float32)
        own = np.concatenate((grid.overlaps(kept * signals), bound[:, None]), axis=1)
        counts = np.zeros(len(tested), int)
        together = int(np.clip(_CACHED // (BLOCK * grid.values.size), 1, _MOST_TOGETHER))
        for block in blocks:
            flips = sign_flips(grid, self.seed, block, self.trials)
            shared = grid.overlaps(flips * grid.values)
            for start in range(0, len(tested), together):
                workers.pulse()
                few = slice(start, start + together)
                counts[few] += _exceeding(grid, tested[few], flips, shared, shares[few], own[few])
                if counts[few].max() >= enough:
                    return counts
        return counts

    def p_values(self, workers: Workers) -> np.ndarray:
        """(1 + exceedances) / (1 + trials). The same flips serve every candidate."""
        size, blocks = self.frequency.size, -(-self.trials // BLOCK)
        each = self.grid.harmonics * self.grid.frequency.size + 10 * self.grid.values.size
        cost.require_finishable(
            cost.product_seconds(size * self.trials * each),
            f"{size:,} candidates with {self.trials:,} trials each",
            "raise threshold= or lower trials=",
        )
        group = max(16, 4_000_000 // (self.grid.harmonics * self.grid.frequency.size))
        jobs = [
            (slice(k, k + group), range(b, min(b + 4, blocks)))
            for k in range(0, size, group)
            for b in range(0, blocks, 4)
        ]
        counts = np.zeros(size, int)
        for (part, _), found in zip(
            jobs, workers.map("period set", _flip_job, self, jobs, len(jobs)), strict=True
        ):
            counts[part] += found
        return (1 + counts) / (1 + self.trials)


def _flip_job(test: FlipTest, item: tuple[slice, range], workers: Workers) -> np.ndarray:
    return test.exceedances(*item, workers)


def amplitude_grid(grid: Grid, frequency: float, size: int) -> np.ndarray:
    """Stated signals for eq. 7: amplitudes and phases within five errors of the best fit."""
    waves = grid.base.waves(np.array([frequency]))[:, 0]
    covariance = np.linalg.pinv(waves @ waves.T, hermitian=True)
    best = covariance @ waves @ grid.base.residuals
    left = grid.base.residuals - best @ waves
    error = math.sqrt(
        np.trace(covariance) / 2 * (left @ left) / (left.size - len(grid.base.basis) - 2)
    )
    amplitude, steps = float(np.hypot(*best)), np.linspace(-1, 1, size)
    turn = min(math.pi * (1 - 1 / size), 5 * error / max(amplitude, TINY))
    signal = np.outer(
        np.abs(amplitude + 5 * error * steps),
        np.exp(1j * (math.atan2(best[1], best[0]) + turn * steps)),
    ).ravel()
    return np.column_stack((signal.real, signal.imag))


def phase_classes(base: LinearBase, frequency: float, tolerance: float) -> np.ndarray:
    """A label for each point. Points of one dataset in one narrow bin of phase may be exchanged."""
    bins = max(1, round(1 / tolerance))
    phase = np.floor((base.data.time - base.data.time.min()) * frequency % 1 * bins + 0.5) % bins
    return np.unique(base.data.index * bins + phase, return_inverse=True)[1]


def permutation_job(
    shared: tuple[Grid, int, int, float], frequency: float, workers: Workers
) -> tuple[float, float]:
    """Procedure 2. Returns the p-value, and the share of the points that could be exchanged."""
    grid, trials, seed, tolerance = shared
    base, (hypothesis,) = grid.base, hypotheses(grid, np.array([frequency]))
    classes = phase_classes(base, frequency, tolerance)
    order, velocity = (
        np.argsort(classes, kind="stable"),
        base.noise.colour(base.residuals) / grid.length,
    )
    count = 0
    for block in range(-(-trials // BLOCK)):
        workers.pulse()
        keys = stream(seed, FLIP_STREAM, block).random((BLOCK, classes.size))[
            : trials - block * BLOCK
        ]
        rows = np.empty_like(keys)
        rows[:, order] = velocity[np.argsort(classes + keys, axis=1)]
        rows = padded(base.noise.whiten(rows)).astype(np.float32)
        count += int(
            np.count_nonzero(
                (grid.highest(rows) >= needed_overlap(grid, hypothesis, rows))
                | (hypothesis.observed <= _TIE)
            )
        )
    return (1 + count) / (1 + trials), 1 - (classes.max() + 1) / classes.size
