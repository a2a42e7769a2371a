"""A peak's false-alarm probability under a fuller model of the star's rotation than the user's.

Spots change the velocity both as the spotted area G and as its derivative G' (Rajpaul et al.
2015). The derivative strengthens harmonic k by a factor of k. So a kernel of two harmonics leaves a
real peak at a third of the rotation period, and any kernel of G alone misjudges the harmonics'
ratios. The fuller model has both G and G', and every harmonic that matters.

A peak must stand out under both models, so its FAP is the larger of the two. That bounds the rate
of false alarms if either model describes the star.

ln L~ is the modified log-likelihood, and Z~ its ratio statistic: see analysis.fitting.fit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit, local_fit, nearest_maximum
from planetpack_py.analysis.fitting.local_maximum import CLOSE, CRUDE
from planetpack_py.analysis.fitting.prediction import orbit_signal
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.false_alarm import FalseAlarm
from planetpack_py.analysis.periods.peaks import Periodogram
from planetpack_py.analysis.periods.trial_signal import linearised, signal_layout, with_sinusoids
from planetpack_py.analysis.starting.activity import activity_fits
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.noise.covariance import SLOPE
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.activity import rotation_of, with_activity
from planetpack_py.model.model import Model, Orbit
from planetpack_py.model.noise.process import Process
from planetpack_py.model.noise.quasiperiodic import QUASIPERIODIC
from planetpack_py.model.noise.solver import DENSE, STATE_SPACE
from planetpack_py.model.noise.spots import SPOTS
from planetpack_py.model.packing.layout import Layout

_MOST_EXACT_POINTS = 400  # with more, the exact kernel costs several times as much as `spots`
_RULED_OUT = 10.0  # in ln L~: a model that is this far below the user's is not the star's
_SPOT_LIFETIME = 3.0  # in rotations, for a start
_ROUGH_BUDGET = 8  # evaluations of the likelihood, which are enough to rank the starts
_HARMONICS = (1, 2, 3)  # of the rotation, that the highest peak is tried as
_LOG10_HINT = -1.0  # a higher FAP already claims nothing, and is left as it is
_LOG10_BEYOND_DOUBT = -6.0  # a lower FAP needs no second search for the rotation
_LOG10_NOTABLE = 0.5  # a FAP that has risen by more than this is remarked on


def _fuller_process(fit: Fit) -> Process | None:
    """The process that stands in for the fit's rotation.

    There is none if the fit has no rotation, if the user has fixed the whole shape of its kernel,
    or if it is the fuller process already.
    """
    for process in rotation_of(fit.model):
        is_known = all(x.name in fit.model.fixed for x in process.kernel_parameters())
        if is_known or not process.period:
            return None
        others = [x.kernel.solver for x in fit.model.processes if x != process]
        is_affordable = fit.data.count <= _MOST_EXACT_POINTS and STATE_SPACE not in others
        kernel = QUASIPERIODIC if is_affordable or process.solver is DENSE else SPOTS
        fuller = replace(process, kernel_name=kernel.name, derivative=not process.indicators)
        return None if fuller == process else fuller
    return None


def _with_equal_shares(fit: Fit, model: Model, process: Process) -> Model:
    """The model in which G and G' each have half of the variance of the fit's residuals.

    The likelihood is level where G' has no amplitude, so a fit cannot start from there.
    """
    assert process.period
    # At w = 1/2, G' has the variance of G over the square of this time.
    days = model.values[process.period] / (2 * math.pi)
    starts = {}
    for amplitude in process.amplitudes(fit.data):
        residuals = np.concatenate([fit.residuals[fit.data.part(x)] for x in amplitude.datasets])
        half = float(residuals.std()) / math.sqrt(2)
        if amplitude.name not in model.fixed:
            starts[amplitude.name] = half * days if amplitude.use == SLOPE else half
    return model.with_values(starts)


def _with_derivative(fit: Fit, process: Process, workers: Workers) -> Fit:
    """Refit with `process`, which is the fit's own but for G', and return the better fit."""
    if not process.derivative:
        return fit
    model = with_activity(fit.data, fit.model, process).as_started()
    refit = local_fit(fit.data, _with_equal_shares(fit, model, process), workers)
    return refit if refit.loglik > fit.loglik else fit


def _restarted(fit: Fit, process: Process, periods: list[float], workers: Workers) -> Fit:
    """Refit from typical spots at the best of these rotation periods, and return the better fit."""
    model = with_activity(fit.data, fit.model, process).as_started()
    rough_fits = []
    for period in periods:
        shape = {
            x.name: x.hyperparameter.for_spots(period, _SPOT_LIFETIME)
            for x in process.kernel_parameters()
            if x.hyperparameter and x.hyperparameter.for_spots and x.name not in model.fixed
        }
        start = model.with_values(shape)
        if process.derivative:
            start = _with_equal_shares(fit, start, process)
        rough_fits.append(nearest_maximum(Layout(fit.data, start), workers, _ROUGH_BUDGET, CRUDE))
    best, _ = max(rough_fits, key=lambda rough: rough[1].loglik)
    refit = local_fit(fit.data, best, workers)
    return refit if refit.loglik > fit.loglik else fit


def _searched(data: Data, model: Model, process: Process, workers: Workers) -> Fit:
    """Fit the model with this process as its rotation, after a new search for the period."""
    plain = replace(process, derivative=False)
    model = with_activity(data, model, plain).as_started()
    return _with_derivative(activity_fits(data, model, plain, workers)[0], process, workers)


@dataclass(frozen=True)
class FullerActivity:
    """A base model refitted with the fuller model of its rotation."""

    fit: Fit  # with no trial signal
    process: Process
    original: Model  # the user's

    @classmethod
    def of(cls, base: Fit, workers: Workers) -> "FullerActivity | None":
        """Refit the base model, or return None if it has no fuller one that the data allow."""
        process = None if base.layout.measures_planes else _fuller_process(base)
        if not process or base.layout.residual_dof <= len(process.parameters(base.data)):
            return None
        base = linearised(base, workers)
        if replace(process, derivative=False) in base.model.processes:
            fit = _with_derivative(base, process, workers)
        else:
            fit = _searched(base.data, base.model, process, workers)
        return cls(fit, process, base.model) if fit.loglik > base.loglik - _RULED_OUT else None

    def explaining(self, period: float, workers: Workers) -> "FullerActivity":
        """Refit with a peak of this period, in days, as a harmonic of the rotation, if it can be.

        A search with G alone can end on a wrong rotation, and leave the true one's harmonics.
        """
        assert self.process.period
        periods = [self.fit.model.values[self.process.period]]
        if self.process.period not in self.fit.model.fixed:
            periods += [harmonic * period for harmonic in _HARMONICS]
        return replace(self, fit=_restarted(self.fit, self.process, periods, workers))

    @property
    def description(self) -> str:
        """The fuller model, as a phrase for a report."""
        return f"the {self.process.kernel_name} kernel and its derivative"

    def _power(
        self, start: Fit, orbit: Orbit, band: Band, harmonics: int, workers: Workers
    ) -> float:
        """Z~ of a signal at the orbit's period, fitted jointly with the model from `start`."""
        if band.emax:
            layout = signal_layout(start, orbit, band)
            maximum = nearest_maximum(layout, workers, budget=100, slack=CLOSE)[1]
            return float(self.fit.gain(maximum.loglik, layout.dof))
        joint = local_fit(start.data, with_sinusoids(start, orbit.period, harmonics), workers)
        return float(self.fit.gain(joint.loglik, joint.dof))

    def log10_fap(
        self, orbit: Orbit, is_highest: bool, band: Band, harmonics: int, workers: Workers
    ) -> float:
        """log10 of the FAP of the peak that has this orbit, in a search of this band.

        The process may have taken the strongest planet for the rotation. So unless the highest peak
        stands out anyway, the rotation is also searched for in the data less its orbit.
        """
        false_alarm = FalseAlarm.of(self.fit, band, harmonics)
        power = self._power(self.fit, orbit, band, harmonics, workers)
        if is_highest and false_alarm.log10(power) > _LOG10_BEYOND_DOUBT:
            data = self.fit.data
            without = data.with_values(data.values - orbit_signal(orbit, data))
            model = _searched(without, self.original, self.process, workers).model
            start = Fit(data, model, workers)
            power = max(power, self._power(start, orbit, band, harmonics, workers))
        return float(false_alarm.log10(power))


def checked_faps(
    fit: Fit,
    peaks: list[tuple[Orbit, float]],
    band: Band,
    harmonics: int,
    workers: Workers,
) -> tuple[list[float], list[str]]:
    """Raise each peak's log10 FAP to that under the fuller model, where that is higher.

    A peak is its orbit and its log10 FAP under the fit's own noise, and the highest is first.
    Returns the new values, and a warning if the first has risen notably.
    """
    own = [log10_fap for _, log10_fap in peaks]
    if min(own, default=0.0) >= _LOG10_HINT or not (fuller := FullerActivity.of(fit, workers)):
        return own, []
    fuller = fuller.explaining(peaks[0][0].period, workers)
    checked = [
        max(x, fuller.log10_fap(orbit, rank == 0, band, harmonics, workers))
        if x < _LOG10_HINT
        else x
        for rank, (orbit, x) in enumerate(peaks)
    ]
    if checked[0] < max(own[0] + _LOG10_NOTABLE, _LOG10_BEYOND_DOUBT):
        return checked, []
    kernel = rotation_of(fit.model)[0].kernel_name
    return checked, [
        f"the FAP at {peaks[0][0].period:.6g} d is that under {fuller.description}, which allow "
        f"for more of the rotation's harmonics; {kernel} alone would give {10 ** own[0]:.2g}"
    ]


def with_checked_faps(
    periodogram: Periodogram, fit: Fit, harmonics: int, workers: Workers
) -> Periodogram:
    """Return the periodogram with the FAPs of `checked_faps`. Its powers do not change."""
    peaks = [(peak.orbit, peak.log10_fap) for peak in periodogram.peaks]
    checked, warnings = checked_faps(fit, peaks, periodogram.band, harmonics, workers.quiet())
    return replace(
        periodogram,
        peaks=[replace(x, log10_fap=y) for x, y in zip(periodogram.peaks, checked, strict=True)],
        warnings=(*periodogram.warnings, *warnings),
    )
