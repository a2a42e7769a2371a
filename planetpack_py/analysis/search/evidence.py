"""The evidence of a hypothesis, by Laplace's method about its most probable orbits and noise."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.search.hypothesis import Hypothesis, Planet
from planetpack_py.analysis.search.marginal import Marginal, NoiseCovariance, inverse_root
from planetpack_py.analysis.search.noise_model import NoiseModel
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS

_NUDGE = 1e-5  # in the logarithm of a process's parameter, for its derivative
_TOLERANCE = 0.03  # a rise in the log-evidence that is not worth another round
_ORBIT_TOLERANCE = 0.01
_ORBIT_STEPS = 25
_LONGEST_STEP = 1.5  # in the logarithm of a size

_SKETCHED = 31  # rows: with the residuals, two of the solver's panels
ROUNDS = 25


@dataclass(frozen=True)
class Limits:
    """The orbits that a search may have."""

    lowest: float  # frequency, in cycles a day
    highest: float
    eccentricity: float

    def nearest(self, planet: Planet) -> Planet:
        """The planet with its frequency and its e moved inside, if they are not."""
        shrink = min(1.0, self.eccentricity / max(planet.e, 1e-12))
        frequency = min(max(planet.frequency, self.lowest), self.highest)
        if planet.given:
            shrink = min(1.0, 0.99 / max(planet.e, 1e-12))
            frequency = max(planet.frequency, 1e-7)
        if shrink == 1 and frequency == planet.frequency and planet.amplitude > 1e-6:
            return planet
        return replace(
            planet,
            motion=2 * math.pi * frequency,
            amplitude=max(planet.amplitude, 1e-6),
            e_cos=planet.e_cos * shrink,
            e_sin=planet.e_sin * shrink,
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A local maximum of the posterior, and the evidence around it."""

    marginal: Marginal
    log_evidence: float  # on a scale that is the same for every hypothesis on one series
    size_errors: np.ndarray  # of the logarithm of each part of the noise

    @property
    def hypothesis(self) -> Hypothesis:
        """The most probable values."""
        return self.marginal.hypothesis

    @property
    def planets(self) -> tuple[Planet, ...]:
        """At their most probable elements."""
        return self.hypothesis.planets


def fit_orbits(marginal: Marginal, limits: Limits, steps: int = _ORBIT_STEPS) -> Marginal:
    """Maximise over the planets' elements by Levenberg-Marquardt steps, with the noise fixed."""
    damping = 0.0
    for _ in range(steps if marginal.hypothesis.planets else 0):
        information = marginal.information
        root = inverse_root(information + damping * np.diag(information.diagonal()))
        step = root @ marginal.gradient @ root
        if not step @ marginal.gradient / 2 > _ORBIT_TOLERANCE:
            break
        planets = marginal.hypothesis.planets
        moved = np.array([x.elements for x in planets]) + step.reshape(-1, ORBIT_SLOTS)
        pairs = zip(planets, moved.tolist(), strict=True)
        trial = marginal.with_planets(tuple(limits.nearest(x.at(new)) for x, new in pairs))
        if trial.objective > marginal.objective:
            marginal = trial
            damping /= 8
        else:
            damping = max(8 * damping, 1e-3)
    return marginal


@functools.lru_cache(maxsize=16)
def _mixing(rows: int) -> np.ndarray:
    """(_SKETCHED, rows) random signs, whose squares sum to one down each column."""
    signs = np.random.default_rng(rows).choice([-1.0, 1.0], (_SKETCHED, rows))
    return signs / math.sqrt(_SKETCHED)


def _sketch(rows: np.ndarray) -> np.ndarray:
    """A few mixtures of many rows, whose quadratic forms have about the same sum (Hutchinson 1989).

    Its error only moves the point at which the exact evidence is evaluated, by far less than the
    posterior's width.
    """
    return _mixing(len(rows)) @ rows if len(rows) > 2 * _SKETCHED else rows


def size_derivatives(marginal: Marginal) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the Gaussian log-evidence by the sizes, and an estimate of their information.

    The gradient is the posterior mean, over the linear terms and the orbits, of that of the plain
    log-likelihood. It is exact for the white noise and the linear parts, and a finite difference
    for the processes. The information only steers the steps and sets the volume of Laplace's
    method; that between a linear part and the others is left out.
    """
    covariance = marginal.covariance
    model = covariance.model
    gradient = np.zeros(len(model.parts))
    by_variance = np.zeros((len(model.parts), model.series.count))  # of each innovation's log
    by_mean = np.zeros_like(by_variance)  # of each whitened innovation

    pull, diagonal = marginal.pulls
    white_parts = (model.jitters, covariance.jitter), (model.error_scales, covariance.quoted)
    for places, variance in white_parts:
        change = 2 * variance * marginal.hypothesis.inflation * model.series.members
        gradient[places] = change @ (pull**2 - diagonal) / 2
        by_variance[places] = change * diagonal

    places = covariance.process_places
    sizes = covariance.sizes[places] + _NUDGE * np.eye(places.size + 1, places.size, -1)
    spread = covariance.noise.colour(_sketch(marginal.basis))
    rows = np.vstack((marginal.residuals, spread))
    weights, innovations, squares = covariance.processes.innovations(sizes, covariance.white, rows)
    log_weights = np.log(weights)
    terms = log_weights - weights * squares
    gradient[places] = (terms[1:] - terms[0]).sum(1) / (2 * _NUDGE)
    # What the linear terms and the orbits take of a bin is lost to the processes.
    left = np.maximum(1 - np.einsum("ij,ij->j", marginal.basis, marginal.basis), 0)
    by_variance[places] = (log_weights[0] - log_weights[1:]) / _NUDGE * np.sqrt(left)
    by_mean[places] = (innovations[1:] - innovations[0]) / _NUDGE * np.sqrt(weights[0] * left)
    information = by_variance @ by_variance.T / 2 + by_mean @ by_mean.T

    count = model.row_parts.size
    by_orbits = marginal.root @ marginal.coefficients[:-1, :count]
    root = np.vstack((covariance.root[:, :count], by_orbits))
    learnt = np.eye(count) - root.T @ root  # the prior covariance less the posterior one
    member = model.row_parts == np.arange(len(model.parts))[:, None]
    gradient += member @ (marginal.coefficients[-1, :count] ** 2 - learnt.diagonal())
    information += 2 * member @ learnt**2 @ member.T

    absent = [model.place[part] for part in marginal.hypothesis.absent]
    gradient[absent] = information[absent] = information[:, absent] = 0
    return gradient, information


class Maximiser:
    """Finds the most probable orbits and noise near a start."""

    def __init__(self, model: NoiseModel, limits: Limits, workers: Workers) -> None:
        self.model = model
        self.limits = limits
        self.workers = workers

    def marginal(self, hypothesis: Hypothesis) -> Marginal:
        """The hypothesis as it stands."""
        self.workers.pulse()
        return Marginal(NoiseCovariance(self.model, hypothesis), hypothesis)

    def height(self, marginal: Marginal) -> float:
        """The log of the posterior of the sizes, with all else marginalised."""
        hypothesis = marginal.hypothesis
        prior = self.model.log_prior(hypothesis.sizes, hypothesis.rotation)[0]
        return marginal.log_evidence + marginal.tails.correction + prior

    def _stepped(self, marginal: Marginal, step: np.ndarray) -> Marginal | None:
        """The first of ever shorter steps in the sizes that rises. The tails' weights move too."""
        hypothesis = marginal.hypothesis
        height = self.height(marginal)
        change = marginal.tails.inflation / hypothesis.inflation
        for share in (1.0, 0.4, 0.1):
            # Scoring is nearly exact in a variance, where it would overshoot in its logarithm.
            move = np.log(np.maximum(1 + 2 * share * step, 1e-9)) / 2
            move = np.where(step < 0, np.maximum(move, 2.5 * share * step), move)
            sizes = hypothesis.sizes + move.clip(-_LONGEST_STEP, 2 * _LONGEST_STEP)
            trial = self.marginal(
                replace(
                    hypothesis,
                    sizes=self.model.bounded(sizes),
                    inflation=hypothesis.inflation * change**share,
                )
            )
            if self.height(trial) > height:
                return trial
        return None

    def solve(self, start: Hypothesis, rounds: int = ROUNDS, floor: float = -math.inf) -> Solution:
        """Alternate between the orbits and the noise, for at most this many rounds.

        It gives up early once the log-evidence cannot hope to reach `floor`.
        """
        start = replace(start, planets=tuple(map(self.limits.nearest, start.planets)))
        marginal = self.marginal(start)
        last_height = -math.inf
        for left in range(rounds, -1, -1):
            marginal = fit_orbits(marginal, self.limits)
            hypothesis = marginal.hypothesis
            gradient, information = size_derivatives(marginal)
            _, pull, curvature = self.model.log_prior(hypothesis.sizes, hypothesis.rotation)
            root = inverse_root(information + curvature)
            whitened_step = root @ (gradient + pull)
            height = self.height(marginal)
            evidence = height + float(np.log(root.diagonal()).sum())
            promised = float(whitened_step @ whitened_step) / 2
            hope = 3 * promised + 2 * abs(height - last_height)
            settled = promised < _TOLERANCE and abs(height - last_height) < 10 * _TOLERANCE
            if settled or not left or not evidence + hope > floor:
                break
            stepped = self._stepped(marginal, whitened_step @ root)
            if stepped is None:
                break
            marginal, last_height = stepped, height
        errors = np.linalg.norm(root, axis=0)
        return Solution(marginal, evidence if math.isfinite(evidence) else -math.inf, errors)
