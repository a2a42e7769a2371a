"""The integrator on GJ 876's three planets, one core each."""

import time
from typing import Any

import numpy as np
import rebound
from measuring import benchmark, fitted, report, seconds, star, timed

from planetpack_py.analysis.dynamics.evolution import Evolution, Run
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.execution.workers import ALONE
from planetpack_py.kernels.orbits.quantities import AU_PER_DAY
from planetpack_py.model.nbody.integration import follow, initial_state, new_system

ACCURACY = 1e-4  # m/s


def _fit() -> Fit:
    road = (
        "star mass=0.32; epoch 2452490; search max=2; dynamics nbody; fit; free inc; fit; "
        "search max=1"
    )
    return star("GJ876", road).fit


def _simulation(gravity: np.ndarray, state: np.ndarray) -> Any:
    """The same system and variations in REBOUND, where G is one."""
    system, names = rebound.Simulation(), ("x", "y", "z", "vx", "vy", "vz")
    bodies = state.reshape(len(state), 2, -1, 3).transpose(0, 2, 1, 3).reshape(len(state), -1, 6)
    for mass, body in zip(gravity[0], bodies[0], strict=True):
        system.add(m=mass, **dict(zip(names, body, strict=True)))
    for masses, varied in zip(gravity[1:], bodies[1:], strict=True):
        for particle, mass, body in zip(
            system.add_variation().particles, masses, varied, strict=False
        ):
            particle.m, particle.xyz, particle.vxyz = mass, body[:3], body[3:]
    return system


def _sides(elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return elapsed[elapsed >= 0], elapsed[elapsed < 0][::-1].copy()


def _ias15(
    gravity: np.ndarray, state: np.ndarray, elapsed: np.ndarray, epsilon: float
) -> np.ndarray:
    found = []
    for side in _sides(elapsed):
        system = _simulation(gravity, state)
        system.integrator.epsilon = epsilon
        for moment in side:
            system.integrate(moment)
            found.append(system.particles[0].vz)
    return np.array(found) * AU_PER_DAY


def _everhart(gravity: np.ndarray, state: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    return (
        np.concatenate(
            [follow(new_system(gravity, state), side, 1.94)[0] for side in _sides(elapsed)]
        )
        * AU_PER_DAY
    )


@benchmark(
    (
        fitted("GJ876", "star mass=0.32; planet add P=61; planet add P=30; fit"),
        "dynamics nbody; fit; integrate years=2000",
    )
)
def nbody() -> None:
    """Velocities over the Keck span within 1e-4 m/s, the full Jacobian, and 300 years."""
    fit = _fit()
    elapsed, layout = fit.data.time - fit.model.epoch, fit.layout
    start = initial_state(layout.orbits, fit.theta, [])
    exact = _ias15(*start, elapsed, 1e-10)
    for epsilon in 10.0 ** np.arange(-2, -10, -0.5):
        if (their_error := np.abs(_ias15(*start, elapsed, epsilon) - exact).max()) < ACCURACY:
            break
    ours, found = timed(lambda: _everhart(*start, elapsed))
    accuracy = (
        f"errors {np.abs(found - exact).max():.0e} and {their_error:.0e} m/s; "
        "ours is the setting that fits use"
    )
    report(
        ours,
        f"IAS15 at epsilon {epsilon:.0e}",
        timed(lambda: _ias15(*start, elapsed, epsilon), 3)[0],
        5,
        accuracy,
    )
    varied = initial_state(
        layout.orbits, fit.theta, list(range(layout.slots.linear.stop, layout.slots.curve.stop))
    )
    ours = timed(lambda: _everhart(*varied, elapsed))[0]
    report(
        ours,
        f"IAS15 with {len(varied[0]) - 1} variations",
        timed(lambda: _ias15(*varied, elapsed, epsilon), 1)[0],
        20,
    )

    print("  300 years: time, and the largest relative energy error")
    for step in (0.3, 0.2, 0.16, None):
        evolution, began = (
            Evolution(fit.data, fit.model, Run(300, step, 300 * 365.25 / 100)),
            time.perf_counter(),
        )
        list(evolution.rows(ALONE))
        print(
            f"    ours, step {evolution.step:.3f} d: {seconds(time.perf_counter() - began)}, "
            f"{evolution.fate.energy_error:.0e}, {evolution.fate.outcome}"
        )
    for name, setting in (
        ("ias15", 1e-5),
        ("ias15", 1e-6),
        ("ias15", 1e-7),
        ("whfast", 0.1),
        ("whfast", 0.02),
        ("whfast", 0.005),
    ):
        system = _simulation(*start)
        system.integrator = name
        if name == "ias15":
            system.integrator.epsilon = setting
        else:
            system.dt, system.integrator.corrector, system.integrator.safe_mode = setting, 17, 0
        first, worst, began = system.energy(), 0.0, time.perf_counter()
        for moment in np.linspace(0, 300 * 365.25, 101)[1:]:
            system.integrate(moment, exact_finish_time=0)
            worst = max(worst, abs(system.energy() / first - 1))
        print(
            f"    {name}, {'epsilon' if name == 'ias15' else 'correctors, step'} {setting:g}: "
            f"{seconds(time.perf_counter() - began)}, {worst:.0e}"
        )
