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
    """The same curve, referred to another epoch. None is the day nearest the data's mean time."""
    model, seen = replace(model, automatic_epoch=epoch is None), data.velocities
    if epoch is None:
        if not data.datasets:
            return model
        dated = seen if seen.datasets else data
        epoch = float(round(np.average(dated.time, weights=1 / dated.error)))
    if epoch == model.epoch:
        return model
    shift, values = epoch - model.epoch, dict(model.values)
    for planet in model.planets:
        values |= model.orbit(planet).values(planet, epoch)
    if model.interacting:
        from planetpack_py.model.packing.interacting import carried_elements

        values |= carried_elements(Layout(data, model), epoch)
    _shift_terms(seen, model, shift, values)
    return _refixed(data, replace(model, epoch=epoch, values=values))


def _shift_terms(data: Data, model: Model, shift: float, values: dict[str, float]) -> None:
    for term in model.terms:
        if term.kind == "harmonic":
            cosine, sine = term.coefficients
            turned = complex(values[cosine], values[sine]) * np.exp(
                -2j * np.pi * shift / term.period
            )
            values[cosine], values[sine] = float(turned.real), float(turned.imag)
        elif term.kind == "trend":
            for power in range(term.order):
                part = model.values[term.name] * math.comb(term.order, power)
                lower = (
                    [replace(term, order=power)]
                    if power
                    else [Term("offset", name) for name in data.names if term.dataset in ("", name)]
                )
                for target in lower:
                    values[target.name] += part * shift ** (term.order - power)


def _refixed(data: Data, model: Model) -> Model:
    """A fixed parameter that depends on the epoch stays fixed, at its new value."""
    if not model.fixed or not data.datasets:
        return model
    loose, fixed = Layout(data, replace(model, fixed={})), dict(model.fixed)
    now = loose.quantities(fixed, loose.theta[None], fixed)[0, :, 0].tolist()
    for (name, old), new in zip(model.fixed.items(), now, strict=True):
        if not same_value(old, new):
            fixed[name] = new % 360 if loose.parameters[name].kind is kinds.LONGITUDE else new
    return replace(model, fixed=fixed)
