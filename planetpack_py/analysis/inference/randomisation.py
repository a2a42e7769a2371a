"""Tests of one period by flipping or permuting residuals: Toulis & Bean 2021.

The test statistic is the periodogram's highest power less its power at the period tested (eq. 8).
A trial is one randomised dataset, and it exceeds if its statistic is at least that of the data.
"""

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

TRIALS_PER_BLOCK = 125  # that share a random stream
_BLOCKS_PER_JOB = 4
_MOST_BASIS_VALUES = 400_000_000  # of four bytes each, which bounds the memory
# A sum of terms of random sign exceeds this many times their norm with a chance under 3e-14
# (Pinelis 1994, Ann. Probab. 22, 1679, Theorem 3.5).
_TAIL_BOUND_SIGMAS = 8.0
# Statistics closer than float32 can tell are equal, and an equal one counts as exceeding.
_EQUAL_STATISTICS = 2e-6
# The share a of kernels.periods.sign_flips, over the share that would leave the shortest
# remainder. A little under one leaves fewer periods that need an exact overlap.
_SHARE_SHRINKAGE = 0.9
_LONE_OVERLAP_COST = 5  # the time of one overlap alone, over its time inside a matrix product
_CACHED_TRIAL_VALUES = 130_000  # in the trials of the candidates that share a pass over the basis
_MOST_CANDIDATES_PER_PASS = 16
_CACHED_WAVE_VALUES = 30_000  # that are made at once, and stay in the cache
_OVERLAP_ROUNDING = 1e-5  # the float32 error in an overlap of unit vectors
_NEGLIGIBLE_RESIDUALS = 1e-12  # residuals this small compared with the velocities are rounding


class Grid:
    """A periodogram, computed as overlaps (dot products) with each period's orthonormal harmonics.

    The waves and the data are whitened, have the base model projected out, and have unit length.
    Vectors are float32, and padded with zeros. There are two waves for each harmonic.
    """

    def __init__(self, base: LinearBase, frequency: np.ndarray, harmonics: int = 1) -> None:
        count = base.data.count
        if 2 * harmonics * frequency.size * count > _MOST_BASIS_VALUES:
            raise PlanetPackError(
                f"{frequency.size:,} periods at {count:,} points are too many to hold; "
                "raise pmin= or lower grid="
            )
        needed = len(base.basis) + 2 * harmonics + 2
        if count < needed:
            raise PlanetPackError(
                f"this needs {needed} points, and there are {count}; load more data"
            )
        self.base = base
        self.frequency = frequency  # (periods,) cycles a day
        self.harmonics = harmonics
        self.length = float(np.linalg.norm(base.residuals))  # sqrt(chi^2) of the base model
        data_length = np.linalg.norm(base.noise.whiten(base.data.values))
        if not self.length > _NEGLIGIBLE_RESIDUALS * data_length:
            raise PlanetPackError(
                "the residuals are constant, so there is no period to find; "
                "check the velocity column"
            )
        self.values = padded(base.residuals / self.length).astype(np.float32)  # (points,)
        self.nuisance = padded(base.basis).astype(np.float32)  # (base model's terms, points)

    def __getstate__(self) -> dict[str, object]:
        """Leave the basis out of a pickle, since a worker makes it faster than it receives it."""
        return {name: value for name, value in vars(self).items() if name != "basis"}

    def _make_basis(self, workers: Workers) -> np.ndarray:
        count = self.base.data.count
        periods = self.frequency.size
        padded_periods = 16 * math.ceil(periods / 16)
        basis = np.zeros((2 * self.harmonics, padded_periods, self.values.size), np.float32)
        chunk = max(1, _CACHED_WAVE_VALUES // count)

        def fill(start: int, task_workers: Workers) -> None:
            task_workers.pulse()
            frequency = self.frequency[start : start + chunk]
            waves = self.base.orthonormal_waves(frequency, self.harmonics)
            basis[:, start : start + frequency.size, :count] = waves

        tasks = [partial(fill, start) for start in range(0, periods, chunk)]
        workers.together(tasks, "periodogram")
        return basis

    @cached_property
    def basis(self) -> np.ndarray:
        """Every period's orthonormal waves, with shape (waves, padded periods, padded points)."""
        return self._make_basis(ALONE)

    def prepare(self, workers: Workers) -> None:
        """Make the basis now with all the threads, and not at its first use with one."""
        self.basis = self._make_basis(workers)

    def overlaps(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's overlap with every wave, with shape (rows, waves, padded periods)."""
        products = rows @ self.basis.reshape(-1, self.values.size).T
        return products.reshape(len(rows), 2 * self.harmonics, -1)

    def highest(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's largest squared overlap with the waves of any one period."""
        overlaps = self.overlaps(rows)
        return np.einsum("ijk,ijk->ik", overlaps, overlaps).max(1)

    @cached_property
    def power(self) -> np.ndarray:
        """The data's periodogram of eq. 3: the fraction of chi^2 that each period removes."""
        overlaps = self.overlaps(self.values[None])[0, :, : self.frequency.size]
        return (overlaps.astype(float) ** 2).sum(0)

    @property
    def peak_frequency(self) -> float:
        """The frequency of the grid at which the power is highest."""
        return float(self.frequency[self.power.argmax()])

    def peaks(self, threshold: float) -> np.ndarray:
        """Return the indices of the maxima above this fraction of the highest, the highest first.

        These are the candidates of Remark 3.3.
        """
        maxima = local_maxima(self.power)
        return maxima[self.power[maxima] >= threshold * self.power.max()]

    def squared_lengths(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's squared length once the base model's terms are refitted to it."""
        return (rows**2).sum(1) - ((rows @ self.nuisance.T) ** 2).sum(1)


@dataclass(frozen=True)
class Hypothesis:
    """A null hypothesis: a period, and the signal whose residuals are flipped."""

    waves: np.ndarray  # (waves, padded points) the period's orthonormal cosines and sines
    signal: np.ndarray  # (padded points,) on the scale of `Grid.values`
    power: float  # the data's, at this period
    statistic: float  # the data's: eq. 8
    shrinkage: float  # the factor on the signal in a trial


def _shrinkage(grid: Grid, power: float) -> float:
    """The factor that gives a fitted signal the true one's signal-to-noise ratio.

    Many harmonics take in enough noise to spoil the coverage. One does not, and is left as the
    paper has it.
    """
    if grid.harmonics == 1:
        return 1.0
    fitted = 2 * grid.harmonics
    dof = grid.base.data.count - len(grid.base.basis)
    power_of_noise = fitted * (1 - power) / (dof - fitted)
    return math.sqrt(max(1 - power_of_noise / max(power, TINY), 0) * (dof - fitted) / dof)


def hypotheses(
    grid: Grid, frequency: np.ndarray, amplitudes: np.ndarray | None = None
) -> list[Hypothesis]:
    """Return a null hypothesis for each frequency, with its best-fitting signal (eq. 9).

    `amplitudes` states the signals instead: cosine and sine in m/s, with shape (frequencies, 2).
    """
    waves = padded(grid.base.orthonormal_waves(frequency, grid.harmonics))
    waves = waves.astype(np.float32).transpose(1, 0, 2)
    overlap = waves @ grid.values
    if amplitudes is None:
        signals = np.einsum("ij,ijk->ik", overlap, waves)
    else:
        stated = np.einsum("ij,jik->ik", amplitudes, grid.base.waves(frequency))
        signals = padded(stated / grid.length).astype(np.float32)
    powers = (overlap.astype(float) ** 2).sum(1).tolist()
    highest_power = float(grid.power.max())
    return [
        Hypothesis(
            waves=waves[k],
            signal=signals[k],
            power=power,
            statistic=max(highest_power - power, 0),
            shrinkage=_shrinkage(grid, power),
        )
        for k, power in enumerate(powers)
    ]


def block_count(trials: int) -> int:
    """Return the number of blocks that hold so many trials; the last may be short."""
    return math.ceil(trials / TRIALS_PER_BLOCK)


def sign_flips(grid: Grid, seed: int, block: int, trials: int) -> np.ndarray:
    """Return one block's random signs, with shape (its trials, padded points).

    `trials` is the number in all the blocks together.
    """
    size = min(TRIALS_PER_BLOCK, trials - block * TRIALS_PER_BLOCK)
    random = stream(seed, FLIP_STREAM, block)
    bits = random.integers(2, size=(TRIALS_PER_BLOCK, grid.base.data.count), dtype=np.int8)
    return padded(2.0 * bits[:size] - 1).astype(np.float32)


def needed_overlap(grid: Grid, hypothesis: Hypothesis, rows: np.ndarray) -> np.ndarray:
    """Return the squared overlap that some period must reach for each trial to exceed."""
    at_tested_period = ((rows @ hypothesis.waves.T) ** 2).sum(1)
    excess = (hypothesis.statistic - _EQUAL_STATISTICS) * grid.squared_lengths(rows)
    return at_tested_period + excess


def _count_exceeding(
    grid: Grid,
    tested: list[Hypothesis],
    flips: np.ndarray,
    flipped_overlaps: np.ndarray,
    shares: np.ndarray,
    signal_overlaps_and_bound: np.ndarray,
) -> np.ndarray:
    """For each hypothesis, the number of trials in one block of flips that exceed.

    The last three arguments are the first three fields of kernels.periods.sign_flips.Trials.
    """
    rows = np.array([x.shrinkage * x.signal + flips * (grid.values - x.signal) for x in tested])
    # At the highest peak the statistic is zero, so every trial exceeds.
    needed = np.array(
        [
            needed_overlap(grid, hypothesis, trials) * (hypothesis.statistic > _EQUAL_STATISTICS)
            for hypothesis, trials in zip(tested, rows, strict=True)
        ]
    )
    exceeds = needed <= 0
    levels = np.sqrt(needed.clip(0)).astype(np.float32)
    # A candidate that uses up this many exact overlaps is quicker by one matrix product.
    budget = np.full(len(tested), len(flips) * (grid.frequency.size // _LONE_OVERLAP_COST + 16))
    block = Trials(flipped_overlaps, shares, signal_overlaps_and_bound, rows, levels)
    mark_exceeding(grid.basis, block, exceeds, budget)
    for index in np.flatnonzero(budget < 0):
        exceeds[index] = grid.highest(rows[index]) >= needed[index]
    return exceeds.sum(1)


def _split_trials(grid: Grid, tested: list[Hypothesis]) -> tuple[np.ndarray, np.ndarray]:
    """The parts of a trial's overlaps that depend on the hypothesis but not on the flips.

    Returns each hypothesis's share a, and its signal's overlaps followed by a bound on those of
    the remainder, with shape (hypotheses, waves + 1, periods). kernels.periods.sign_flips derives
    the split.
    """
    signals = np.array([hypothesis.signal for hypothesis in tested])
    shares = _SHARE_SHRINKAGE * (1 - signals @ grid.values).clip(0, 1)
    remainders = (1 - shares[:, None]) * grid.values - signals
    # A flipped remainder's overlap is bounded by its length, and all but surely by far less.
    sigma = np.sqrt(remainders**2 @ np.einsum("jik,jik->ik", grid.basis, grid.basis).T)
    length = np.linalg.norm(remainders, axis=1)[:, None]
    bound = np.minimum(_TAIL_BOUND_SIGMAS * sigma, length) + _OVERLAP_ROUNDING
    shrinkage = np.array([[hypothesis.shrinkage] for hypothesis in tested], np.float32)
    return shares, np.concatenate((grid.overlaps(shrinkage * signals), bound[:, None]), axis=1)


@dataclass(frozen=True)
class FlipTest:
    """The sign-flip test of several candidate periods, which all get the same flips."""

    grid: Grid
    frequency: np.ndarray  # (candidates,) cycles a day
    amplitudes: np.ndarray | None  # (candidates, 2) stated signals; None for the best-fitting ones
    trials: int
    seed: int

    def exceedances(
        self, part: slice, blocks: range, workers: Workers, enough: float = math.inf
    ) -> np.ndarray:
        """Count the trials in these blocks that exceed, for each candidate in `part`.

        It returns early, with the counts incomplete, once any candidate has `enough`.
        """
        grid = self.grid
        amplitudes = None if self.amplitudes is None else self.amplitudes[part]
        tested = hypotheses(grid, self.frequency[part], amplitudes)
        shares, overlaps_and_bound = _split_trials(grid, tested)
        fit_in_cache = _CACHED_TRIAL_VALUES // (TRIALS_PER_BLOCK * grid.values.size)
        per_pass = int(np.clip(fit_in_cache, 1, _MOST_CANDIDATES_PER_PASS))
        counts = np.zeros(len(tested), int)
        for block in blocks:
            flips = sign_flips(grid, self.seed, block, self.trials)
            flipped_overlaps = grid.overlaps(flips * grid.values)
            for start in range(0, len(tested), per_pass):
                workers.pulse()
                few = slice(start, start + per_pass)
                counts[few] += _count_exceeding(
                    grid, tested[few], flips, flipped_overlaps, shares[few], overlaps_and_bound[few]
                )
                if counts[few].max() >= enough:
                    return counts
        return counts

    def p_values(self, workers: Workers) -> np.ndarray:
        """Return each candidate's p-value, (1 + exceedances) / (1 + trials)."""
        candidates = self.frequency.size
        wave_pairs = self.grid.harmonics * self.grid.frequency.size
        products_per_trial = wave_pairs + 10 * self.grid.values.size
        cost.require_finishable(
            cost.product_seconds(candidates * self.trials * products_per_trial),
            f"{candidates:,} candidates with {self.trials:,} trials each",
            "raise threshold= or lower trials=",
        )
        blocks = range(block_count(self.trials))
        per_job = max(16, 4_000_000 // wave_pairs)
        jobs = [
            (slice(candidate, candidate + per_job), blocks[block : block + _BLOCKS_PER_JOB])
            for candidate in range(0, candidates, per_job)
            for block in blocks[::_BLOCKS_PER_JOB]
        ]
        results = workers.map("period set", _flip_job, self, jobs, len(jobs))
        counts = np.zeros(candidates, int)
        for (part, _), exceedances in zip(jobs, results, strict=True):
            counts[part] += exceedances
        return (1 + counts) / (1 + self.trials)


def _flip_job(test: FlipTest, job: tuple[slice, range], workers: Workers) -> np.ndarray:
    return test.exceedances(*job, workers)


def amplitude_grid(grid: Grid, frequency: float, size: int) -> np.ndarray:
    """Return stated signals for eq. 7, as cosine and sine amplitudes in m/s: shape (size^2, 2).

    They are `size` amplitudes by `size` phases, within five errors of the best fit.
    """
    waves = grid.base.waves(np.array([frequency]))[:, 0]
    covariance = np.linalg.pinv(waves @ waves.T, hermitian=True)
    best = covariance @ waves @ grid.base.residuals
    residuals = grid.base.residuals - best @ waves
    dof = residuals.size - len(grid.base.basis) - 2
    error = math.sqrt(np.trace(covariance) / 2 * (residuals @ residuals) / dof)
    amplitude = float(np.hypot(*best))
    phase_range = min(math.pi * (1 - 1 / size), 5 * error / max(amplitude, TINY))
    steps = np.linspace(-1, 1, size)
    amplitudes = np.abs(amplitude + 5 * error * steps)
    phases = math.atan2(best[1], best[0]) + phase_range * steps
    signals = np.outer(amplitudes, np.exp(1j * phases)).ravel()
    return np.column_stack((signals.real, signals.imag))


def _phase_classes(base: LinearBase, frequency: float, bin_width: float) -> np.ndarray:
    """A label for each point, shared by those of one dataset in one bin of phase, in turns."""
    bins = max(1, round(1 / bin_width))
    phase = (base.data.time - base.data.time.min()) * frequency % 1
    phase_bin = np.floor(phase * bins + 0.5) % bins
    return np.unique(base.data.index * bins + phase_bin, return_inverse=True)[1]


def permutation_job(
    shared: tuple[Grid, int, int, float], frequency: float, workers: Workers
) -> tuple[float, float]:
    """Test one frequency by permuting the points of equal phase: the paper's Procedure 2.

    `shared` is the grid, the number of trials, the seed, and the width of a bin of phase in turns.
    Returns the p-value, and the share of the points that are not the first of their bin.
    """
    grid, trials, seed, bin_width = shared
    base = grid.base
    hypothesis = hypotheses(grid, np.array([frequency]))[0]
    classes = _phase_classes(base, frequency, bin_width)
    by_class = np.argsort(classes, kind="stable")
    velocity = base.noise.colour(base.residuals) / grid.length
    exceedances = 0
    for block in range(block_count(trials)):
        workers.pulse()
        keys = stream(seed, FLIP_STREAM, block).random((TRIALS_PER_BLOCK, classes.size))
        keys = keys[: trials - block * TRIALS_PER_BLOCK]
        # Sorting by the label plus a random fraction shuffles each class within itself.
        rows = np.empty_like(keys)
        rows[:, by_class] = velocity[np.argsort(classes + keys, axis=1)]
        rows = padded(base.noise.whiten(rows)).astype(np.float32)
        exceeds = grid.highest(rows) >= needed_overlap(grid, hypothesis, rows)
        exceeds |= hypothesis.statistic <= _EQUAL_STATISTICS
        exceedances += int(np.count_nonzero(exceeds))
    return (1 + exceedances) / (1 + trials), 1 - (classes.max() + 1) / classes.size
