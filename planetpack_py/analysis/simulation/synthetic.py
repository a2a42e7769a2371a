"""Synthetic data from a model, and models drawn from a fit: Baluev 2013, section 10."""

from collections.abc import Iterable

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.randomness import MODEL_STREAM, NOISE_STREAM, stream
from planetpack_py.kernels.fitting.measurements import CENTRE
from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY
from planetpack_py.model.layout import Layout
from planetpack_py.model.model import Model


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
        if fit.layout.measured:
            rows[-1] = np.append(rows[-1], random.standard_normal(len(fit.layout.measured)))
    return np.array(rows)


def synthetic_velocities(fit: Fit, errors: np.ndarray) -> np.ndarray:
    return fit.data.velocity - fit.residuals + fit.noise.colour(errors[:, : fit.data.count])


def synthetic_measurements(fit: Fit, errors: np.ndarray) -> np.ndarray:
    """A normal prior is one more measurement, so it is made again too. A bound stays."""
    layout, centres = (
        fit.layout,
        np.tile(fit.layout.problem.measurements[:, CENTRE], (len(errors), 1)),
    )
    for k, one in enumerate(layout.measured):
        if not one.slack:
            truth = layout.measure(fit.theta[None])[0, k, 0] - one.parameter.origin
            centres[:, k] = truth + one.error * errors[:, fit.data.count + k]
    return centres


def drawn_model(fit: Fit, seed: int, index: int) -> Model:
    """A draw from the fit's Gaussian uncertainty, within the parameters' bounds."""
    random, root, layout = stream(seed, MODEL_STREAM, index), fit.covariance_root, fit.layout
    for _ in range(1000):
        theta = fit.theta + root @ random.standard_normal(root.shape[1])
        theta[layout.curve_slots :] = theta.clip(*layout.limits[:2])[layout.curve_slots :]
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
