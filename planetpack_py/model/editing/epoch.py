"""Moving a model to another epoch."""

import math
from dataclasses import replace

import numpy as np

from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model, Term
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.parameter import same_value


def at_epoch(data: Data, model: Model, epoch: float | None) -> Model:
    """The same curve, referred to another epoch in days.

    With None the epoch is automatic: the whole day nearest the mean time of the velocities,
    weighted by their inverse errors. Interacting planets are integrated to the new epoch.
    """
    model = replace(model, automatic_epoch=epoch is None)
    velocities = data.velocities
    if epoch is None:
        if not data.datasets:
            return model
        dated = data.timekeepers
        epoch = float(round(np.average(dated.time, weights=1 / dated.error)))
    if epoch == model.epoch:
        return model
    values = dict(model.values)
    for planet in model.planets:
        values |= model.orbit(planet).values(planet, epoch)
    if model.interacting:
        from planetpack_py.model.packing.interacting import elements_at_epoch

        values |= elements_at_epoch(Layout(data, model), epoch)
    _shift_terms(velocities, model, epoch - model.epoch, values)
    return _refixed(data, replace(model, epoch=epoch, values=values))


def _shift_terms(data: Data, model: Model, shift: float, values: dict[str, float]) -> None:
    """Change the linear coefficients in `values` for an epoch that is `shift` days later."""
    for term in model.terms:
        if term.kind == "harmonic":
            cosine, sine = term.coefficients
            rotation = np.exp(-2j * np.pi * shift / term.period)
            rotated = complex(values[cosine], values[sine]) * rotation
            values[cosine], values[sine] = float(rotated.real), float(rotated.imag)
        elif term.kind == "trend":
            # By the binomial theorem, c (t + shift)^order adds to every lower power of t.
            for power in range(term.order):
                coefficient = model.values[term.name] * math.comb(term.order, power)
                if power:
                    targets = [replace(term, order=power)]
                else:
                    targets = [Term("offset", x) for x in data.names if term.dataset in ("", x)]
                for target in targets:
                    values[target.name] += coefficient * shift ** (term.order - power)


def _refixed(data: Data, model: Model) -> Model:
    """The model with each fixed parameter that depends on the epoch fixed at its new value."""
    if not model.fixed or not data.datasets:
        return model
    layout = Layout(data, replace(model, fixed={}))
    fixed = dict(model.fixed)
    new_values = layout.quantities(fixed, layout.theta[None], fixed)[0, :, 0].tolist()
    for (name, old), new in zip(model.fixed.items(), new_values, strict=True):
        if not same_value(old, new):
            fixed[name] = new % 360 if layout.parameters[name].kind is kinds.LONGITUDE else new
    return replace(model, fixed=fixed)
