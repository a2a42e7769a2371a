"""The base model of a period search with a trial signal added, and such a search's warnings."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.calibration import few_points_warnings, marginal_peak_warnings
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
_KEPLERIAN_SIGNAL_DOF = 4  # K, e, omega and the phase
_SINUSOID_SIGNAL_DOF = 2  # K and the phase


def data_without_planets(fit: Fit) -> Data:
    """Return the data less the fitted planets: the residuals plus the fitted linear terms."""
    layout = fit.layout
    linear_terms = layout.points.unpack(layout.problem.basis).T @ fit.theta[layout.slots.linear]
    return fit.data.with_values(fit.residuals + linear_terms)


def linearised(fit: Fit, workers: Workers) -> Fit:
    """Return a stand-in for an N-body fit that needs no integration, or a Keplerian fit itself.

    The stand-in's data are the residuals plus the fitted linear terms. Its model has no planets,
    but has a regression on the curve's derivative by each free non-linear parameter.
    """
    if not fit.model.interacting:
        return fit
    layout = fit.layout
    derivatives = fit.jacobian[~within(layout.free[: fit.dof], layout.slots.linear)]
    names = [f"slope{k}" for k in range(len(derivatives))]
    datasets = []
    for dataset in data_without_planets(fit):
        columns = dict(zip(names, derivatives[:, fit.data.part(dataset.name)], strict=True))
        datasets.append(replace(dataset, columns={**dataset.columns, **columns}))
    data = Data(tuple(datasets))
    model = structure.without_planets(data, fit.model, fit.model.planets)
    regressions = [Term("direction", column=name) for name in names]
    model = replace(model, terms=(*model.terms, *regressions))
    return Fit(data, structure.completed(data, model), workers)


def with_noise_fixed(layout: Layout) -> Problem:
    """Return the layout's problem with the noise fixed, and only the curve's parameters free."""
    return layout.problem._replace(free=layout.free_in(layout.slots.curve))


def with_sinusoids(fit: Fit, period: float, harmonics: int) -> Model:
    """Return the fit's model with a Fourier series of this period, in days, added.

    The series comes last among the linear terms, and is common to every dataset.
    """
    terms = [Term("harmonic", "", k, period / k) for k in range(1, harmonics + 1)]
    return structure.completed(fit.data, replace(fit.model, terms=(*fit.model.terms, *terms)))


def start_without_signal(
    layout: Layout, signal: range, workers: Workers, slack: float = ROUGH
) -> np.ndarray:
    """Return the best theta of a layout that has a trial signal, with the `signal` slots fixed.

    That is not quite the base fit, since the larger model's gamma = 1 - d/N shifts the jitter.
    """
    free = np.array([slot for slot in layout.free if slot not in signal], np.int64)
    problem = layout.problem._replace(free=free)
    return maximise(layout, workers, problem, budget=30, slack=slack).theta


def signal_layout(fit: Fit, orbit: Orbit, band: Band) -> Layout:
    """Return the layout of the fit's model with this orbit added, as the planet `TRIAL`.

    That planet is in the linear chart, has |e| up to the band's limit, and stays Keplerian even
    if the other planets interact.
    """
    emax = band.emax or 0.0
    model = fit.model.with_values(orbit.values(TRIAL, fit.model.epoch))
    model = replace(model, planets=(*fit.model.planets, TRIAL))
    layout = Layout(fit.data, model, {TRIAL: LINEAR})
    # The frequency varies within a cell, but is not counted: the FAP allows for it.
    layout.dof = fit.dof + (_KEPLERIAN_SIGNAL_DOF if emax else _SINUSOID_SIGNAL_DOF)
    layout.problem = with_gamma(layout.problem, 1 - layout.dof / fit.data.count)
    layout.require_freedom()
    layout.limits[:2, layout.slots.orbit(TRIAL).eccentricity] = -emax, emax
    return layout


def best_peak_warnings(fit: Fit, band: Band, peaks: list[Peak]) -> list[str]:
    """Return the reasons why the first of the peaks may be less significant than its FAP says."""
    if not peaks:
        return []
    return marginal_peak_warnings(fit, peaks[0].log10_fap, band.width * band.span)


def periodogram_warnings(
    fit: Fit, band: Band, peaks: list[Peak], added: int, failed: int, total: int
) -> tuple[str, ...]:
    """Return the warnings that go with a likelihood-ratio periodogram.

    Its signal has `added` parameters, and `failed` of its `total` fits did not converge.
    """
    warnings = few_points_warnings(fit, added) + best_peak_warnings(fit, band, peaks)
    if fit.noise.correlated:
        warnings.append(
            "under correlated noise the FAP is approximate, and can be 3 times too low; "
            "check it with 'montecarlo periodogram'"
        )
    if fit.model.interacting:
        warnings.append(
            "the N-body model is linearised in the table; the listed peaks are full refits"
        )
    if fit.layout.costly_noise and band.width:
        warnings.append("the noise is held in the table; the listed peaks are full refits")
    if failed > total // 100:
        warnings.append(
            f"{failed} of {total} fits stopped short of their maximum, "
            "so those powers are lower limits"
        )
    return tuple(warnings)
