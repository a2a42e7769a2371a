"""Synthetic data from a model, and models drawn from a fit: Baluev 2013, section 10."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.randomness import MODEL_STREAM, NOISE_STREAM, stream
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.prior_terms import CENTRE
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.model import Model
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import check_time

_LARGE_RELATIVE_CHANGE = 0.5  # in an element, which counts as a move whatever its error is
_MOST_MODEL_DRAWS = 1000  # that may fall outside the bounds before the attempt is given up


def check_method(fit: Fit, method: str) -> None:
    """Refuse the bootstrap for a fit whose noise is correlated."""
    if method == "bootstrap" and fit.noise.correlated:
        raise PlanetPackError(
            "shuffling would destroy the noise's correlations; use method=gaussian"
        )


def synthetic_errors(fit: Fit, method: str, seed: int, trials: Iterable[int]) -> np.ndarray:
    """Draw whitened errors for the numbered trials, with shape (trials, points + prior terms).

    The points' errors are standard normal, unless `method` is "bootstrap". That shuffles each
    dataset's residuals in units of their errors, so that a poor point's residual does not land on
    a good point. A trial's row depends only on the seed and its number.

    Under Student's t a row ends with a further entry for each point: the weight by which its white
    variance is divided. The bootstrap's are 1, since the residuals bring their own tails.
    """
    random = stream(seed, NOISE_STREAM, 0)
    state = random.bit_generator.state
    rows = []
    for trial in trials:
        # The same as a new stream for each trial, at a fifth of the cost.
        state["state"]["counter"][3] = trial
        random.bit_generator.state = state
        if method == "bootstrap":
            whitened = fit.noise.whiten(fit.residuals) / np.sqrt(fit.weights)
            parts = [random.permutation(whitened[fit.data.part(name)]) for name in fit.data.names]
            row = np.concatenate(parts)
            # A catalogue's row has too few residuals to shuffle.
            catalogued = ~fit.layout.is_series
            row[catalogued] = random.standard_normal(np.count_nonzero(catalogued))
        else:
            row = random.standard_normal(fit.data.count)
        if fit.layout.prior_terms:
            row = np.append(row, random.standard_normal(len(fit.layout.prior_terms)))
        if fit.model.student:
            shape = fit.model.values[kinds.NU.key] / 2
            weights = random.gamma(shape, 1 / shape, fit.data.count)
            row = np.append(row, np.ones(weights.size) if method == "bootstrap" else weights)
        rows.append(row)
    return np.array(rows)


def synthetic_velocities(fit: Fit, errors: np.ndarray) -> np.ndarray:
    """Return the fitted curve plus noise made from `synthetic_errors`: shape (trials, points)."""
    curve = fit.data.values - fit.residuals
    count = fit.data.count
    if not fit.model.student:
        return curve + fit.noise.colour(errors[:, :count])
    variances = fit.white_scale**2 / errors[:, -count:]
    noises = (fit.noise.with_white(fit.covariance, fit.layout, x) for x in variances)
    return curve + [noise.colour(row[:count]) for noise, row in zip(noises, errors, strict=True)]


def synthetic_prior_centres(fit: Fit, errors: np.ndarray) -> np.ndarray:
    """Return new centres for the prior terms from `synthetic_errors`: shape (trials, prior terms).

    A normal prior acts as one more data point, so its centre is drawn again about the fitted
    value. A term that only bounds a parameter keeps its centre.
    """
    layout = fit.layout
    centres = np.tile(layout.problem.prior_settings[:, CENTRE], (len(errors), 1))
    for k, term in enumerate(layout.prior_terms):
        if not term.slack:
            truth = layout.prior_term_values(fit.theta[None])[0, k, 0] - term.parameter.origin
            centres[:, k] = truth + term.error * errors[:, fit.data.count + k]
    return centres


def drawn_model(fit: Fit, seed: int, index: int) -> Model:
    """Return draw number `index` from the normal distribution of the fit's parameters.

    Noise parameters are clipped to their bounds. A draw that breaks any other bound, or cannot
    meet the constraints, is made again.
    """
    random = stream(seed, MODEL_STREAM, index)
    layout = fit.layout
    root = fit.covariance_root
    lower, upper = layout.limits[:2]
    for _ in range(_MOST_MODEL_DRAWS):
        theta = fit.theta + root @ random.standard_normal(root.shape[1])
        clipped = theta.clip(lower, upper)
        theta[layout.slots.noise] = clipped[layout.slots.noise]
        if not (theta == clipped)[layout.free].all():
            continue
        model = layout.unpack(theta)
        eccentricities = [model.values[kinds.ECCENTRICITY.of(planet)] for planet in model.planets]
        if not all(e < HIGHEST_ECCENTRICITY for e in eccentricities):
            continue
        try:
            constrained = Layout(fit.data, model)
        except PlanetPackError:
            continue
        return constrained.unpack(constrained.theta)
    raise PlanetPackError(
        "the fit's errors reach far beyond its bounds, so nothing can be drawn; "
        "fix what is undetermined"
    )


def discarded(model: Model, fit: Fit) -> list[str]:
    """Return the names of the planets' P, K and e that the fit has moved far from the model's.

    Far means by over an error, or by over half of the value, since the errors of a planet that has
    vanished say nothing.
    """
    elements = (kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY)
    names = [kind.of(planet) for planet in model.planets for kind in elements]
    moved = []
    for name, estimate in fit.estimate(names).items():
        start = model.values[name]
        large_change = _LARGE_RELATIVE_CHANGE * start if start else math.inf
        tolerance = min(estimate.error, large_change)
        if 0 < tolerance < abs(estimate.value - start):
            moved.append(name)
    return moved


def at_other_times(
    fit: Fit, time: np.ndarray, error: np.ndarray | None, dataset: str | None, workers: Workers
) -> tuple[Fit, np.ndarray]:
    """Return the same model on data with points added at these times, and a mask of those points.

    They join the named dataset, or the latest, with that dataset's median error by default. Their
    values are placeholders for a simulation to replace. The mask covers the loaded points.
    """
    data = fit.data.loaded
    velocities = data.velocities
    original = velocities[dataset] if dataset else max(velocities, key=lambda x: x.time[-1])
    for end in (time.min(), time.max()):
        check_time("times", float(end), fit.model.epoch)
    # Indicators are simulated too. Any other column is unknown, and so at its mean.
    simulated_columns = {x.indicator for x in fit.data}
    columns = {}
    for name, column in original.columns.items():
        placeholder = np.nanmedian(column) if name in simulated_columns else np.nan
        columns[name] = np.append(column, np.full(time.size, placeholder))
    if error is None:
        error = np.full(time.size, np.median(original.error))
    all_times = np.append(original.time, time)
    longer = replace(
        original,
        time=all_times,
        values=np.resize(original.values, all_times.size),
        error=np.append(original.error, error),
        columns=columns,
    )
    order = np.argsort(all_times, kind="stable")
    data = data.replacing(original.name, [longer.rows(order)])
    added = np.zeros(data.count, bool)
    added[data.part(original.name)] = order >= len(original)
    return Fit(data, fit.model, workers), added
