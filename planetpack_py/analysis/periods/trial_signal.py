"""The base model of a period search, with a trial signal added."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.calibration import few_points, marginal_peak
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.local_maximum import ROUGH, maximise
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.fitting.problem import Problem, with_gamma
from planetpack_py.kernels.orbits.charts import LINEAR
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model, Orbit, Term
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters.slots import within

TRIAL = "?"  # the name of a trial planet
_SIGNAL_DOF = 4
LINEARISED = "the N-body model is linearised in the table; the listed peaks are full refits"


def linearised(fit: Fit, workers: Workers) -> Fit:
    """A Keplerian fit itself. An N-body one becomes its residuals, regressed on its Jacobian."""
    if not fit.model.interacting:
        return fit
    model = fit.model
    rows = fit.jacobian[~within(fit.layout.free[: fit.dof], fit.layout.slots.linear)]
    names = [f"slope{k}" for k in range(len(rows))]
    linear = (
        fit.layout.points.unpack(fit.layout.problem.basis).T @ fit.theta[fit.layout.slots.linear]
    )
    datasets = []
    for one in fit.data.with_values(fit.residuals + linear):
        columns = dict(zip(names, rows[:, fit.data.part(one.name)], strict=True))
        datasets.append(replace(one, columns={**one.columns, **columns}))
    data = Data(tuple(datasets))
    model = structure.without_planets(data, model, model.planets)
    model = replace(model, terms=(*model.terms, *(Term("direction", column=x) for x in names)))
    return Fit(data, structure.completed(data, model), workers)


def with_noise_held(layout: Layout) -> Problem:
    return layout.problem._replace(free=layout.free_in(layout.slots.curve))


def with_sinusoids(fit: Fit, period: float, harmonics: int) -> Model:
    """The signal's terms come last, and belong to every dataset."""
    terms = [Term("harmonic", "", k, period / k) for k in range(1, harmonics + 1)]
    return structure.completed(fit.data, replace(fit.model, terms=(*fit.model.terms, *terms)))


def start_without_signal(
    layout: Layout, signal: range, workers: Workers, slack: float = ROUGH
) -> np.ndarray:
    """The base model's best theta under the larger model's gamma, which shifts the jitter."""
    free = np.array([slot for slot in layout.free if slot not in signal], np.int64)
    return maximise(
        layout, workers, layout.problem._replace(free=free), budget=30, slack=slack
    ).theta


def doubts_of_best_peak(fit: Fit, band: Band, peaks: list[Peak]) -> list[str]:
    return marginal_peak(fit, peaks[0].log10_fap, band.width * band.span) if peaks else []


def caveats(
    fit: Fit, band: Band, peaks: list[Peak], added: int, failed: int, total: int
) -> tuple[str, ...]:
    """Of a periodogram whose signal has `added` parameters."""
    found = few_points(fit, added) + doubts_of_best_peak(fit, band, peaks)
    if fit.noise.correlated:
        found.append(
            "under correlated noise the FAP is approximate; check it with 'montecarlo periodogram'"
        )
    if fit.model.interacting:
        found.append(LINEARISED)
    if fit.layout.costly_noise and band.width:
        found.append("the noise is held in the table; the listed peaks are full refits")
    if failed > total // 100:
        found.append(
            f"{failed} of {total} fits stopped short of their maximum, "
            "so those powers are lower limits"
        )
    return tuple(found)


def _with_trial(fit: Fit, orbit: Orbit) -> Model:
    """The trial planet stays Keplerian even beside interacting ones."""
    return replace(
        fit.model.with_values(orbit.values(TRIAL, fit.model.epoch)),
        planets=(*fit.model.planets, TRIAL),
    )


def signal_layout(fit: Fit, orbit: Orbit, band: Band) -> Layout:
    emax = band.emax or 0.0
    layout = Layout(fit.data, _with_trial(fit, orbit), {TRIAL: LINEAR})
    # The frequency varies within a cell, but is not counted: the FAP allows for it.
    layout.dof = fit.dof + (_SIGNAL_DOF if emax else 2)
    layout.require_freedom()
    layout.limits[:2, layout.slots.orbit(TRIAL).eccentricity] = -emax, emax
    layout.problem = with_gamma(layout.problem, 1 - layout.dof / fit.data.count)
    return layout
