"""Our models in kepmodel and RadVel."""

from typing import Any

import numpy as np
from kepmodel import rv
from spleaf import term

from planetpack_py.analysis.fitting.fit import Fit


def in_kepmodel(fit: Fit, velocity: np.ndarray | None = None) -> Any:
    """One dataset, with the same free parameters."""
    data, values = fit.data, fit.model.values
    terms = {
        "err": term.Error(data.error),
        "jit": term.Jitter(values[f"{data.names[0]}.jitter2"] ** 0.5),
    }
    if fit.model.processes:
        terms["red"] = term.ExponentialKernel(values["red.sigma"] ** 2, 1 / values["red.tau"])
    model = rv.RvModel(
        data.time - fit.model.epoch, data.values if velocity is None else velocity, **terms
    )
    model.add_lin(np.ones(data.count), "offset", values[f"{data.names[0]}.offset"])
    for planet in fit.model.planets:
        x = fit.model.orbit(planet)
        omega = np.radians(x.omega)
        start = [
            x.period,
            np.radians(x.longitude),
            x.amplitude,
            x.eccentricity * np.cos(omega),
            x.eccentricity * np.sin(omega),
        ]
        model.add_keplerian(start, ["P", "la0", "K", "ecosw", "esinw"], name=planet)
    # A property that hands out a copy: only assignment changes it.
    model.fit_param += ["cov.jit.sig"]
    if fit.model.processes:
        model.fit_param += ["cov.red.a", "cov.red.la"]
    return model


def refit(model: Any) -> Any:
    model.fit(bounds={"cov.red.a": (1e-6, 1e3), "cov.red.la": (1e-5, 1e2)})
    return model


def radvel_refit(fit: Fit, period: float) -> float:
    """The first planet, a circular second one at this period, the offset and the jitter."""
    import radvel

    data, values, orbit = fit.data, fit.model.values, fit.model.orbit("b")
    root, omega = orbit.eccentricity**0.5, np.radians(orbit.omega)
    planets = (
        (
            orbit.period,
            fit.layout.value("b.tc"),
            root * np.cos(omega),
            root * np.sin(omega),
            orbit.amplitude,
        ),
        (period, fit.model.epoch, 0, 0, 2),
    )
    parameters = radvel.Parameters(2, basis="per tc secosw sesinw k")
    for number, elements in enumerate(planets, 1):
        for name, value in zip(("per", "tc", "secosw", "sesinw", "k"), elements, strict=True):
            parameters[f"{name}{number}"] = radvel.Parameter(
                value, vary=number == 1 or name in ("tc", "k")
            )
    parameters["dvdt"], parameters["curv"] = (
        radvel.Parameter(0, vary=False),
        radvel.Parameter(0, vary=False),
    )
    likelihood = radvel.likelihood.RVLikelihood(
        radvel.RVModel(parameters), data.time, data.values, data.error
    )
    likelihood.params["gamma"] = radvel.Parameter(values[f"{data.names[0]}.offset"])
    likelihood.params["jit"] = radvel.Parameter(values[f"{data.names[0]}.jitter2"] ** 0.5)
    likelihood.vector.dict_to_vector()
    return radvel.fitting.maxlike_fitting(
        radvel.posterior.Posterior(likelihood), verbose=False
    ).logprob()
