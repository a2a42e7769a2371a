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

_FAR = 0.5  # of a value


def check_method(fit: Fit, method: str) -> None:
    if method == "bootstrap" and fit.noise.correlated:
        raise PlanetPackError(
            "shuffling would destroy the noise's correlations; use method=gaussian"
        )


def synthetic_errors(fit: Fit, method: str, seed: int, trials: Iterable[int]) -> np.ndarray:
    """Rows of errors of unit variance: N for `fit.noise` to colour, and one for each measurement.

    The bootstrap shuffles residuals in units of their errors, so that a poor point's residual does
    not land on a good point.
    """
    random = stream(seed, NOISE_STREAM, 0)
    state, rows = random.bit_generator.state, []
    for trial in trials:
        # The same as a new stream for each trial, at a fifth of the cost.
        state["state"]["counter"][3] = trial
        random.bit_generator.state = state
        if method == "bootstrap":
            whitened = fit.noise.whiten(fit.residuals)
            rows.append(
                np.concatenate(
                    [random.permutation(whitened[fit.data.part(x)]) for x in fit.data.names]
                )
            )
        else:
            rows.append(random.standard_normal(fit.data.count))
        if fit.layout.prior_terms:
            rows[-1] = np.append(rows[-1], random.standard_normal(len(fit.layout.prior_terms)))
    return np.array(rows)


def synthetic_velocities(fit: Fit, errors: np.ndarray) -> np.ndarray:
    return fit.data.values - fit.residuals + fit.noise.colour(errors[:, : fit.data.count])


def synthetic_measurements(fit: Fit, errors: np.ndarray) -> np.ndarray:
    """A normal prior is one more measurement, so it is made again too. A bound stays."""
    layout, centres = (
        fit.layout,
        np.tile(fit.layout.problem.prior_settings[:, CENTRE], (len(errors), 1)),
    )
    for k, one in enumerate(layout.prior_terms):
        if not one.slack:
            truth = layout.measure(fit.theta[None])[0, k, 0] - one.parameter.origin
            centres[:, k] = truth + one.error * errors[:, fit.data.count + k]
    return centres


def drawn_model(fit: Fit, seed: int, index: int) -> Model:
    """A draw from the fit's Gaussian uncertainty, within the parameters' bounds."""
    random, root, layout = stream(seed, MODEL_STREAM, index), fit.covariance_root, fit.layout
    for _ in range(1000):
        theta = fit.theta + root @ random.standard_normal(root.shape[1])
        theta[layout.slots.noise] = theta.clip(*layout.limits[:2])[layout.slots.noise]
        if (theta == theta.clip(*layout.limits[:2]))[layout.free].all():
            model = layout.unpack(theta)
            if all(model.values[f"{planet}.e"] < HIGHEST_ECCENTRICITY for planet in model.planets):
                try:
                    projected = Layout(fit.data, model)
                except PlanetPackError:
                    continue
                return projected.unpack(projected.theta)
    raise PlanetPackError(
        "the fit's errors reach far beyond its bounds, so nothing can be drawn; "
        "fix what is undetermined"
    )


def discarded(model: Model, fit: Fit) -> list[str]:
    """The planets' elements that a fit of this model has moved by over an error."""
    names = [kind.of(x) for x in model.planets for kind in kinds.ELEMENTS[:3]]
    # The error of a planet that has vanished says nothing.
    return [
        name
        for name, x in fit.estimate(names).items()
        if abs(x.value - model.values[name])
        > min(x.error, _FAR * model.values[name] or math.inf)
        > 0
    ]


def at_other_times(
    fit: Fit, time: np.ndarray, error: np.ndarray | None, dataset: str | None, workers: Workers
) -> tuple[Fit, np.ndarray]:
    """The same model, with points added to one dataset; and which of the velocities they are."""
    data = fit.data.loaded
    one = data[dataset] if dataset else max(data, key=lambda x: x.time[-1])
    for end in (time.min(), time.max()):
        check_time("times", float(end), fit.model.epoch)
    # Indicators are simulated too. Any other column is unknown, and so at its mean.
    driven = {x.indicator for x in fit.data}
    columns = {
        name: np.append(x, np.full(time.size, np.nanmedian(x) if name in driven else np.nan))
        for name, x in one.columns.items()
    }
    error = np.full(time.size, np.median(one.error)) if error is None else error
    time, order = np.append(one.time, time), np.argsort(np.append(one.time, time), kind="stable")
    velocity = np.resize(one.values, time.size)
    longer = replace(
        one, time=time, values=velocity, error=np.append(one.error, error), columns=columns
    )
    data = data.replacing(one.name, [longer.rows(order)])
    added = np.zeros(data.count, bool)
    added[data.part(one.name)] = order >= len(one)
    return Fit(data, fit.model, workers), added
