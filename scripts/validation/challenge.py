"""`evidence` on the EPRV3 challenge (Nelson et al. 2020, AJ 159, 73), beside a second method.

That is importance sampling in plain NumPy, which shares no code and no draws with the program. Each
planet's frequency comes from a tempered periodogram, its shape from the prior, and the amplitudes
are integrated out under a mixture of normal laws whose difference from their prior is weighed.
"""

import math
import os
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
from judging import FAILS, HOLDS, TOO_FEW
from page import Row
from scipy.special import logsumexp
from trials import Map

from planetpack_py import Session
from planetpack_py.errors import counted

FOLDER = (
    Path(os.environ.get("PLANETPACK_RV", Path(__file__).parents[3] / "shared" / "rv")) / "eprv3"
)
MODEL = (
    "gp quasiperiodic; fix gp.sigma=1.7320508 gp.P=20 gp.tau=50 gp.w=0.5; "
    "prior *.P=loguniform(1.25,10000) *.K=modjeffreys(1,999) *.e=rayleigh(0.2) "
    "*.jitter=modjeffreys(1,99) *.offset=uniform(-1000,1000)"
)
_SEEDS, _BATCHES, _BATCH = 10, 150, 2000
# log10 Z with no planet and with one, by set. They are from a separate importance sampling, since
# the jitter then runs beyond `_JITTERS`.
_FEW_PLANETS = {1: (-211.977, -193.678), 2: (-197.110, -167.667), 3: (-169.644, -163.352)}
_FEW_PLANETS_ERROR = 0.01
_USEFUL = 0.1  # in log10 Z: the largest scatter, and the largest difference that may go unseen
_EDGES = np.concatenate((np.geomspace(1e-4, 2e-3, 30)[:-1], np.linspace(2e-3, 0.8, 8000)))
_CELL_PRIOR = np.diff(np.log(_EDGES)) / math.log(8000)
_SCALES = np.geomspace(0.03, 600, 11)  # of the normal laws that stand in for the amplitudes' prior
_SCALE_CHANCE = np.array([1, 1, 2, 6, 20, 6, 1, 0.5, 0.3, 0.1, 0.1]) / 38
_JITTERS = np.linspace(0, 2.4, 97)  # cell edges; the likelihood is nothing beyond


class _Plain:
    """The kernel and the quoted errors are diagonalised, and a jitter then shifts the values."""

    def __init__(self, number: int) -> None:
        time, velocity, error = np.loadtxt(FOLDER / f"rvs_000{number}.txt").T
        self.time, lag = time - time.mean(), time - time[:, None]
        matrix = 3 * np.exp(-(lag**2) / 5000 - 2 * np.sin(np.pi * lag / 20) ** 2) + np.diag(
            error**2
        )
        self.values, self.vectors = np.linalg.eigh(matrix)
        self.data, self.ones = velocity @ self.vectors, self.vectors.sum(0)

    def columns(self, frequency: np.ndarray, e: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """(draws, 2 planets, N), in the eigenvectors."""
        e, mean = (
            e[..., None],
            (2 * np.pi * frequency[..., None] * self.time + phase[..., None]) % (2 * np.pi),
        )
        anomaly = mean + 0.85 * e * np.sign(np.pi - mean)
        for _ in range(5):
            anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        cosine = np.cos(anomaly)
        waves = np.stack(
            (
                (cosine - e) / (1 - e * cosine) + e,
                np.sqrt(1 - e * e) * np.sin(anomaly) / (1 - e * cosine),
            ),
            2,
        )
        return (waves.reshape(-1, self.time.size) @ self.vectors).reshape(
            len(mean), -1, self.time.size
        )

    def marginal(
        self,
        columns: np.ndarray,
        scales: np.ndarray,
        jitter: np.ndarray,
        normals: np.ndarray | float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln of the likelihood with the offset and the amplitudes integrated out; and a draw of
        them."""
        count, weight = len(columns), 1 / (self.values + jitter[:, None] ** 2)
        design = np.concatenate((columns, np.tile(self.ones, (count, 1, 1))), 1)
        prior = np.column_stack((scales.repeat(2, 1), np.full(count, 1e6)))
        root = np.linalg.cholesky(
            design * weight[:, None] @ design.transpose(0, 2, 1)
            + np.eye(prior.shape[1]) / prior[:, None] ** 2
        )
        pull = np.linalg.solve(root, (design @ (weight * self.data)[..., None]))
        logs = 0.5 * (
            np.log(weight / (2 * np.pi)).sum(1) - weight @ self.data**2 + (pull**2).sum((1, 2))
        )
        logs -= np.log(np.einsum("kaa->ka", root) * prior).sum(1) - math.log(
            1e6 * math.sqrt(2 * math.pi) / 2000
        )
        return logs, np.linalg.solve(root.transpose(0, 2, 1), pull + normals)[..., 0]

    def scan(self, others: list[float], jitter: float) -> np.ndarray:
        centres = np.sqrt(_EDGES[1:] * _EDGES[:-1])
        frequency = np.column_stack((centres, np.tile(others, (centres.size, 1))))
        columns = self.columns(frequency, 0 * frequency, 0 * frequency)
        return self.marginal(columns, np.full(frequency.shape, 2.0), np.full(centres.size, jitter))[
            0
        ]

    def proposals(self, planets: int) -> tuple[np.ndarray, np.ndarray]:
        """The chances of each planet's cells of frequency, and of the cells of jitter."""
        centres, best = np.sqrt(_EDGES[1:] * _EDGES[:-1]), []
        for _ in range(planets):
            best.append(centres[self.scan(best, 0.7).argmax()])
        maps = []
        for k in range(planets):
            logs = 0.8 * self.scan(best[:k] + best[k + 1 : 2], 0.7) + np.log(_CELL_PRIOR)
            maps.append(0.9 * np.exp(logs - logsumexp(logs)) + 0.1 * _CELL_PRIOR)
        frequency, middles = (
            np.tile(best[:2], (_JITTERS.size - 1, 1)),
            _JITTERS[1:] - _JITTERS[1] / 2,
        )
        logs = (
            0.5
            * self.marginal(
                self.columns(frequency, 0 * frequency, 0 * frequency), 0 * frequency + 2, middles
            )[0]
        )
        return np.array(maps), np.exp(logs - logsumexp(logs))

    def log_weights(
        self, maps: np.ndarray, jitters: np.ndarray, count: int, random: np.random.Generator
    ) -> np.ndarray:
        shape = count, len(maps)
        cells = np.column_stack([random.choice(x.size, count, p=x / x.sum()) for x in maps])
        frequency = _EDGES[cells] * (_EDGES[cells + 1] / _EDGES[cells]) ** random.random(shape)
        relative = maps / _CELL_PRIOR
        orders = permutations(range(len(maps)))
        logs = -np.log(np.mean([relative[list(order), cells].prod(1) for order in orders], 0))
        cell = random.choice(jitters.size, count, p=jitters)
        jitter = _JITTERS[cell] + _JITTERS[1] * random.random(count)
        logs += np.log(_JITTERS[1] / (jitters[cell] * (1 + jitter) * math.log(100)))
        e = 0.2 * np.sqrt(-2 * np.log1p(random.random(shape) * math.expm1(-12.5)))
        columns = self.columns(frequency, e, random.uniform(0, 2 * np.pi, shape))
        scales = random.choice(_SCALES, shape, p=_SCALE_CHANCE)
        marginal, drawn = self.marginal(
            columns, scales, jitter, random.normal(size=(count, 2 * len(maps) + 1, 1))
        )
        size = np.hypot(drawn[:, :-1:2], drawn[:, 1::2])
        assumed = np.exp(-0.5 * (size[..., None] / _SCALES) ** 2) / _SCALES**2 @ _SCALE_CHANCE
        true = (size < 999) / (size * (1 + size) * math.log(1000))
        with np.errstate(divide="ignore"):
            return logs + marginal + np.log(true / assumed).sum(1)


def by_importance(number: int, planets: int) -> tuple[float, float]:
    """log10 Z, and its error."""
    plain, random = _Plain(number), np.random.default_rng([number, planets])
    proposals = plain.proposals(planets)
    logs = np.concatenate([plain.log_weights(*proposals, _BATCH, random) for _ in range(_BATCHES)])
    weights = np.exp(logs - logs.max())
    return (logs.max() + math.log(weights.mean())) / math.log(
        10
    ), weights.std() / weights.mean() / math.sqrt(logs.size) / math.log(10)


def by_the_program(number: int, seed: int) -> tuple[list[float], list[float]]:
    found = Session(seed, threads=1).run(
        f"load '{FOLDER}/rvs_000{number}.txt'; {MODEL}; evidence max=3"
    )[-1]
    return found.log10_evidence, found.log10_error


def challenge_row(
    case: str, found: np.ndarray, errors: np.ndarray, other: float, other_error: float
) -> Row:
    """Judge log10 Z and its stated error from each seed, beside the second method's.

    The seeds must scatter by at most twice the stated error, and their mean must be within three
    joint errors of the other value. Where three such errors are over 0.1, that shows too little.
    """
    scatter = float(found.std(ddof=1))
    error = math.sqrt(np.mean(errors**2))
    allowed = 3 * math.hypot(error, other_error)
    if scatter <= min(_USEFUL, 2 * error) and abs(found.mean() - other) < allowed:
        verdict = HOLDS if allowed <= _USEFUL else TOO_FEW
    else:
        verdict = FAILS
    cells = {
        "log₁₀ Z": f"{found.mean():.3f}",
        "Scatter of the seeds": f"{scatter:.3f}",
        "Stated error": f"{error:.3f}",
        "Importance sampling": f"{other:.3f} ± {other_error:.3f}",
    }
    return Row(case, cells, verdict)


def challenge_rows(starmap: Map) -> Iterator[Row]:
    if not FOLDER.is_dir():
        print("The challenge cannot run: PLANETPACK_RV must name the folder that holds eprv3/.")
        return
    for number, known in _FEW_PLANETS.items():
        others = [(value, _FEW_PLANETS_ERROR) for value in known]
        others += starmap(by_importance, [(number, 2), (number, 3)])
        runs = np.array(starmap(by_the_program, [(number, k) for k in range(_SEEDS)]), float)
        values, errors = runs.transpose(1, 2, 0)
        for planets, other in enumerate(others):
            case = f"Set {number}, {counted(planets, 'planet')}"
            yield challenge_row(case, values[planets], errors[planets], *other)
