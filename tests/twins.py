"""Plain twins of the fast paths, short enough to check against the papers."""

import numpy as np
import rebound
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import brentq

AU_PER_DAY = 149597870700 / 86400
GRAVITY = 1.3271244e20 * 86400**2 / 149597870700.0**3


def true_anomaly(mean, e):
    mean = np.mod(mean, 2 * np.pi)
    anomaly = np.full(np.shape(mean), np.pi)
    for _ in range(50):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    return 2 * np.arctan2(
        np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2)
    )


def keplerian(elapsed, period, amplitude, e, omega, longitude):
    """Baluev 2013, eq. 4, with the angles in degrees."""
    omega = np.radians(omega)
    true = true_anomaly(2 * np.pi * elapsed / period + np.radians(longitude) - omega, e)
    return amplitude * (np.cos(true + omega) + e * np.cos(omega))


def elements(model, planet):
    return [model.values[f"{planet}.{x}"] for x in ("P", "K", "e", "omega", "lambda")]


def simulation(model):
    """The interacting planets in REBOUND, whose own Jacobi elements have the same masses."""
    system = rebound.Simulation()
    system.G = GRAVITY
    system.add(m=model.star_mass)
    for planet in model.by_period(model.interacting):
        period, amplitude, e, omega, longitude = elements(model, planet)
        inc = np.radians(model.values["inc" if model.coplanar else f"{planet}.inc"])
        inner, n = sum(body.m for body in system.particles), 2 * np.pi / period
        speed = amplitude * np.sqrt(1 - e * e) / AU_PER_DAY / np.sin(inc)
        mass = brentq(
            lambda m, inner=inner, n=n, speed=speed: (
                m / (inner + m) * np.cbrt(GRAVITY * (inner + m) * n) - speed
            ),
            0,
            10,
            xtol=1e-22,
            rtol=1e-15,
        )
        node = np.radians(model.values.get(f"{planet}.node", 0))
        system.add(
            m=mass,
            P=period,
            e=e,
            inc=inc,
            Omega=node,
            omega=np.radians(omega + 180),
            M=np.radians(longitude - omega),
        )
    system.move_to_com()
    return system


def newtonian(elapsed, model, prepare=lambda system: None):
    velocity = np.empty(elapsed.size)
    order = np.argsort(np.abs(elapsed))
    for side in (order[elapsed[order] >= 0], order[elapsed[order] < 0]):
        system = simulation(model)
        prepare(system)
        for index in side:
            system.integrate(elapsed[index])
            velocity[index] = system.particles[0].vz * AU_PER_DAY
    return velocity


def curve(data, model):
    elapsed = data.time - model.epoch
    total = newtonian(elapsed, model) if model.interacting else np.zeros(data.count)
    for planet in set(model.planets) - set(model.interacting):
        total = total + keplerian(elapsed, *elements(model, planet))
    for term in model.terms:
        own = np.array(data.names)[data.index] == term.dataset if term.dataset else 1
        if term.kind == "harmonic":
            angle = 2 * np.pi * elapsed / term.period
            wave = model.values[f"{term.name}.cos"] * np.cos(angle)
            total = total + own * (wave + model.values[f"{term.name}.sin"] * np.sin(angle))
        elif term.kind == "regression":
            column = data[term.dataset].columns[term.column]
            total[own] += model.values[term.name] * (column - column.mean())
        else:
            total = total + own * model.values[term.name] * elapsed**term.order
    return total


KERNELS = {"exponential": lambda t, tau: np.exp(-t / tau)}


def covariance(data, model):
    variances = []
    for one in data:
        quoted, kind = one.error**2, model.noise[one.name]
        jitter2 = model.values.get(f"{one.name}.jitter2", 0)
        if kind == "regularized" and jitter2 < 0:
            variances.append(quoted * (1 + jitter2 * np.mean(1 / quoted)))
        else:
            variances.append(quoted * model.values.get(f"{one.name}.scale", 1) ** 2 + jitter2)
    matrix = np.diag(np.concatenate(variances))
    names, apart = np.array(data.names)[data.index], np.abs(data.time[:, None] - data.time)
    for process in model.processes:
        own = np.isin(names, process.datasets or data.names)
        shape = [model.values[f"{process.name}.{x.kind.key}"] for x in process.kernel.parameters]
        variance = model.values[f"{process.name}.sigma"] ** 2
        matrix = matrix + np.outer(own, own) * variance * KERNELS[process.kernel_name](
            apart, *shape
        )
    return matrix


def loglik(data, model, dof):
    """Baluev 2013, eq. 8, by a dense Cholesky factor."""
    residuals, factor = data.velocity - curve(data, model), cho_factor(covariance(data, model))
    misfit = residuals @ cho_solve(factor, residuals) / (1 - dof / data.count)
    return -np.log(np.diag(factor[0])).sum() - misfit / 2 - data.count / 2 * np.log(2 * np.pi)


def explained(values, error, *columns):
    """The share of chi^2 about the weighted mean that these columns remove."""

    def misfit(*design):
        matrix = np.column_stack(design) / error[:, None]
        left = values / error - matrix @ np.linalg.lstsq(matrix, values / error)[0]
        return left @ left

    return 1 - misfit(np.ones(values.size), *columns) / misfit(np.ones(values.size))
