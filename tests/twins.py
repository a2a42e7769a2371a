"""Plain twins of the fast paths, short enough to check against the papers."""

import numpy as np
import rebound
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import brentq
from scipy.special import ive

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


def smoothed(time, values, width):
    """The Gaussian-weighted mean. Over five widths from any value, that at the nearest one."""
    known = np.isfinite(values)
    distance = np.abs(time[:, None] - time[known])
    at = np.where(distance.min(1) > 5 * width, time[known][distance.argmin(1)], time)
    weights = np.exp(-0.5 * ((at[:, None] - time[known]) / width) ** 2)
    return weights @ values[known] / weights.sum(1)


def curve(data, model):
    elapsed = data.time - model.epoch
    total = newtonian(elapsed, model) if model.interacting else np.zeros(data.count)
    for planet in set(model.planets) - set(model.interacting):
        total = total + keplerian(elapsed, *elements(model, planet))
    is_velocity = np.array([not one.indicator for one in data])[data.index]
    total = total * is_velocity
    for term in model.terms:
        own = np.array(data.names)[data.index] == term.dataset if term.dataset else is_velocity
        if term.kind == "harmonic":
            angle = 2 * np.pi * elapsed / term.period
            wave = model.values[f"{term.name}.cos"] * np.cos(angle)
            total = total + own * (wave + model.values[f"{term.name}.sin"] * np.sin(angle))
        elif term.kind == "regression":
            column = data[term.dataset].columns[term.column]
            if term.smooth:
                column = smoothed(data[term.dataset].time, column, term.smooth)
            total[own] += model.values[term.name] * (column - column.mean())
        else:
            total = total + own * model.values[term.name] * elapsed**term.order
    return total


def _oscillator(t, frequency, quality):
    """Foreman-Mackey et al. 2017, eq. 23, in complex numbers so that one form serves every Q."""
    rate = frequency / (2 * quality)
    turning = np.sqrt(complex(frequency**2 - rate**2))
    if abs(turning) < 0.01 * rate:
        return np.exp(-rate * t) * (np.cos(turning * t) + rate * t * np.sinc(turning * t / np.pi))
    rising, falling = (np.exp((sign * 1j * turning - rate) * t) for sign in (1, -1))
    return (rising + falling) / 2 + rate / turning * (rising - falling) / 2j


def _rotation(t, period, q0, dq, f):
    modes = ((1, 2 * np.pi / period, 0.5 + q0 + dq), (f, 4 * np.pi / period, 0.5 + q0))
    return sum(a * _oscillator(t, w / np.sqrt(1 - 0.25 / q**2), q) for a, w, q in modes) / (1 + f)


def _matern32(t, tau):
    return (1 + 3**0.5 * t / tau) * np.exp(-(3**0.5) * t / tau)


def _smooth_spots(t, period, tau, w):
    angle, root = 2 * np.pi * t / period, t / tau / np.sqrt(2)
    weights = [1, *(2 * np.exp(-2 * k**2 * w**2) for k in range(1, 5))]
    waves = np.tensordot(weights, [np.cos(k * angle) for k in range(5)], 1) / sum(weights)
    return np.exp(-root) * (np.cos(root) + np.sin(root)) * waves


def _spots(t, period, tau, w):
    angle, root = 2 * np.pi * t / period, np.sqrt(3) * t / tau
    weights = [1, *(2 * np.exp(-2 * k**2 * w**2) for k in range(1, 6))]
    waves = [
        np.exp(-t / tau) * (np.cos(k * angle) + t / tau * np.sinc(k * angle / np.pi))
        for k in range(1, 6)
    ]
    return np.tensordot(weights, [(1 + root) * np.exp(-root), *waves], 1) / sum(weights)


def _mep(t, period, tau, w):
    f, angle = 0.25 / w**2, 2 * np.pi * t / period
    waves = [
        np.exp(-t / tau) * (np.cos(k * angle) + t / tau * np.sinc(k * angle / np.pi))
        for k in (1, 2)
    ]
    return (_matern32(t, tau) + f * waves[0] + f * f / 4 * waves[1]) / (1 + f + f * f / 4)


def _esp(t, period, tau, w):
    x, m = 1.0907260149419182 * t / tau, 1.326644517327145
    envelope = np.exp(-x) * (1 + (1 - 2 / m**2) / 3 * (np.cos(m * x) - 1) + np.sin(m * x) / m)
    weights = ive(range(3), 0.25 / w**2) * [1, 2, 2]
    return envelope * sum(
        a * np.cos(2 * np.pi * k * t / period) for k, a in enumerate(weights / weights.sum())
    )


KERNELS = {
    "exponential": lambda t, tau: np.exp(-t / tau),
    "matern32": _matern32,
    "matern52": lambda t, tau: (
        (1 + 5**0.5 * t / tau + 5 / 3 * (t / tau) ** 2) * np.exp(-(5**0.5) * t / tau)
    ),
    "sho": lambda t, period, q: _oscillator(t, 2 * np.pi / period, q),
    "rotation": _rotation,
    "mep": _mep,
    "spots": _spots,
    "smoothspots": _smooth_spots,
    "esp": _esp,
    "quasiperiodic": lambda t, period, tau, w: np.exp(
        -(t**2) / (2 * tau**2) - np.sin(np.pi * t / period) ** 2 / (2 * w**2)
    ),
}


def derivatives(function, t, radius):
    """The first two, by Cauchy's integral. Each kernel's formula for t >= 0 is analytic."""
    circle = radius * np.exp(2j * np.pi * np.arange(16) / 16)
    values = np.array([function(t + z) for z in circle]).T
    return (values / circle).mean(-1).real.T, 2 * (values / circle**2).mean(-1).real.T


def _loadings(model, process, dataset):
    """On the process, and on its derivative."""
    if process.datasets and (dataset.parent or dataset.name) not in process.datasets:
        return 0.0, 0.0
    if dataset.indicator:
        if not process.indicators:
            return 0.0, 0.0
        owner = dataset.name if process.separate else dataset.indicator
    else:
        owner = f"{dataset.name}.{process.name}" if process.separate else process.name
    return model.values[f"{owner}.sigma"], model.values.get(f"{owner}.slope", 0.0)


def correlated(data, model):
    lag, matrix = data.time - data.time[:, None], np.zeros((data.count, data.count))
    for process in model.processes:
        shape = [model.values[f"{process.name}.{x.kind.key}"] for x in process.kernel.parameters]
        a, b = np.array([_loadings(model, process, one) for one in data])[data.index].T

        def function(t, name=process.kernel_name, shape=shape):
            return KERNELS[name](t, *shape)

        matrix += np.outer(a, a) * function(np.abs(lag)).real
        if b.any():
            first, second = derivatives(function, np.abs(lag), shape[0] / 60)
            matrix += (np.outer(a, b) - np.outer(b, a)) * np.sign(lag) * first - np.outer(
                b, b
            ) * second
    return matrix


def covariance(data, model):
    variances = []
    for one in data:
        quoted, kind = one.error**2, model.noise[one.name]
        jitter2 = model.values.get(f"{one.name}.jitter2", 0)
        if kind == "regularized" and jitter2 < 0:
            variances.append(quoted * (1 + jitter2 * np.mean(1 / quoted)))
        else:
            variances.append(quoted * model.values.get(f"{one.name}.scale", 1) ** 2 + jitter2)
    return np.diag(np.concatenate(variances)) + correlated(data, model)


def loglik(data, model, dof):
    """Baluev 2013, eq. 8, by a dense Cholesky factor."""
    residuals, factor = data.values - curve(data, model), cho_factor(covariance(data, model))
    misfit = residuals @ cho_solve(factor, residuals) / (1 - dof / data.count)
    return -np.log(np.diag(factor[0])).sum() - misfit / 2 - data.count / 2 * np.log(2 * np.pi)


def profile_loglik(matrix, values, *columns):
    """ln L at the best coefficients of the columns and scale of the covariance, less a constant."""
    root = np.linalg.cholesky(matrix)
    design, target = np.linalg.solve(root, np.column_stack(columns)), np.linalg.solve(root, values)
    left = target - design @ np.linalg.lstsq(design, target)[0]
    return -values.size / 2 * np.log(left @ left) - np.log(np.diag(root)).sum()


def explained(values, error, *columns):
    """The share of chi^2 about the weighted mean that these columns remove."""

    def misfit(*design):
        matrix = np.column_stack(design) / error[:, None]
        left = values / error - matrix @ np.linalg.lstsq(matrix, values / error)[0]
        return left @ left

    return 1 - misfit(np.ones(values.size), *columns) / misfit(np.ones(values.size))
