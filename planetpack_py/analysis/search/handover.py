"""From the search's solution to the session's model: its planets, and the noise that the data need.

The session's fit has no priors and sees every exposure, so its values differ a little from the
search's. What the data alone do not determine stays fixed at the search's value.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.fitting.calibration import shared_night_warnings
from planetpack_py.analysis.fitting.fit import Fit, local_fit
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.evidence import Solution
from planetpack_py.analysis.search.instruments import overstated_errors
from planetpack_py.analysis.search.needs import Needs
from planetpack_py.analysis.search.parts import SIDEREAL_DAY, YEAR, Part, Source
from planetpack_py.analysis.search.rotation import KnownRotation
from planetpack_py.analysis.search.verdicts import Verdict
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import quoted
from planetpack_py.execution.workers import Workers
from planetpack_py.kernels.orbits.charts import ORBIT_SLOTS
from planetpack_py.model.data.datasets import Data, unused_name
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import with_activity
from planetpack_py.model.model import Model, Orbit, StartSearch, Term
from planetpack_py.model.noise.process import ACTIVITY, Process
from planetpack_py.model.noise.white import WHITE_PARAMETERS
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.packing.table import parameter_table
from planetpack_py.model.parameters import kinds

_SHAPE_SHOWS = 14.0  # K over its error, from which the data give e to about 0.1
_FEWEST_SPARE = 2  # points that the fit must leave over, to show how large the noise is
_MOVED_ECCENTRICITY = 0.3  # a fit that moves e further, or K by the factor below, has run away
_MOVED_AMPLITUDE = 2.0
_SAME_ROTATION = 0.2  # in ln P, between the velocities' rotation and an indicator's
_HARMONIC_PERIODS = {
    Source.YEARLY: (YEAR,),
    Source.HALF_YEARLY: (YEAR / 2,),
    Source.DAILY: (1.0, SIDEREAL_DAY),
}


@dataclass(frozen=True)
class Handover:
    """The model that the session keeps."""

    fit: Fit  # to all the data
    names: dict[int, str]  # of the added planets, by their places in the search's solution
    parts: dict[str, str]  # the words for each part that was added, and the commands that state it
    noise: str  # white, nightly, red or rotation: its leading correlated noise; given if the user's
    fixed: tuple[str, ...]  # the planets' parameters that the search has fixed


class _Builder:
    """Adds parts of the noise to a model, at the sizes that the search found."""

    def __init__(self, data: Data, model: Model, solution: Solution) -> None:
        self.data = data
        self.model = model
        self.parts: dict[str, str] = {}
        noise_model = solution.marginal.covariance.model
        self._spot_kernel = solution.hypothesis.rotation.kernel
        self._sizes = dict(zip(noise_model.parts, np.exp(solution.hypothesis.sizes), strict=True))

    def _size(self, source: Source, owner: str = "") -> float:
        return float(self._sizes[Part(source, owner)])

    def _has_room(self, model: Model) -> bool:
        return Layout(self.data, model).residual_dof >= _FEWEST_SPARE

    def _adopt(self, model: Model, words: str, commands: str) -> None:
        if model != self.model and self._has_room(model):
            self.model = model
            self.parts[words] = commands

    def _process(
        self, part: Part, name: str, kernel: str, shape: Mapping[str, float], size: float
    ) -> None:
        """Add a named process whose shape is fixed."""
        owners = (x.owner for x in parameter_table(self.model, self.data).values())
        name = unused_name(name, {*owners, *self.data.names})
        process = Process(name, kernel, (part.owner,) if part.owner else ())
        fixed = {f"{name}.{key}": value for key, value in shape.items()}
        model = with_activity(self.data, self.model, process)
        model = model.without_pending(StartSearch.NOISE, [name]).with_fixed(fixed)
        where = f" dataset={quoted(part.owner)}" if part.owner else ""
        fixing = " ".join(f"{key}={value:g}" for key, value in fixed.items())
        commands = f"gp {kernel} name={name}{where}; fix {fixing}"
        self._adopt(model.with_values({kinds.SIGMA.of(name): size, **fixed}), str(part), commands)

    def _red(self, part: Part, size: float, days: float) -> None:
        model = structure.with_red_noise(self.data, self.model, ["shared"])
        model = model.without_pending(StartSearch.NOISE, ["red"])
        model = model.with_values({"red.sigma": size, "red.tau": days})
        commands = "rednoise shared"
        if part.source is Source.NIGHTLY:
            model = model.with_fixed({"red.tau": days})
            commands += f"; fix red.tau={days:g}"
        self._adopt(model, str(part), commands)

    def nightly(self, size: float) -> None:
        """Add noise that a night's points share, of this size in m/s."""
        part = Part(Source.NIGHTLY)
        if str(Part(Source.RED)) in self.parts:
            self._process(part, "night", "exponential", {"tau": priors.NIGHTLY_DAYS}, size)
        else:
            self._red(part, size, priors.NIGHTLY_DAYS)

    def rotation(self, known: KnownRotation | None) -> str:
        """Add the rotation, with the indicator that shows it if there is one; returns that one."""
        period = self._size(Source.ROTATION_PERIOD)
        indicator = ""
        if known and abs(math.log(period / known.period)) < _SAME_ROTATION:
            indicator = known.indicator
        kernel = self._spot_kernel
        process = Process(ACTIVITY, kernel, indicators=(indicator,) if indicator else ())
        model = with_activity(self.data, self.model, process, period)
        if not indicator:
            sources = Source.ROTATION, Source.SPOT_LIFETIME, Source.SPOT_WIDTH
            values = dict(
                zip(("gp.sigma", "gp.tau", "gp.w"), map(self._size, sources), strict=True)
            )
            model = model.without_pending(StartSearch.NOISE, [ACTIVITY]).with_values(values)
        commands = f"gp {kernel} P={period:.4g}" + (f" indicators={indicator}" if indicator else "")
        self._adopt(model, str(Part(Source.ROTATION)), commands)
        return indicator

    def correlated(self, part: Part) -> None:
        """Add a part that is a Gaussian process in the session's model."""
        size = self._size(*part)
        if part.source is Source.RED:
            self._red(part, size, self._size(Source.RED_TIME))
        elif part.source is Source.NIGHTLY:
            self.nightly(size)
        elif part.source is Source.CYCLE:
            self._process(
                part, "cycle", "matern32", {"tau": round(self._size(Source.CYCLE_TIME), -1)}, size
            )
        elif part.source is Source.DRIFT:
            self._process(part, "drift", "matern32", {"tau": priors.DRIFT_DAYS}, size)
        elif part.source in (Source.SEASONAL, Source.SHARED_SEASONAL, Source.SHARED_HALF_YEARLY):
            period = YEAR / 2 if part.source is Source.SHARED_HALF_YEARLY else YEAR
            quality = round(math.pi * priors.SEASONAL_DAYS / YEAR)
            self._process(part, "seasons", "sho", {"P": period, "Q": quality}, size)

    def linear(self, part: Part) -> None:
        """Add a part that is a linear term in the session's model."""
        data, model = self.data, self.model
        if part.source in (Source.SLOPE, Source.CURVATURE):
            degree = 1 if part.source is Source.SLOPE else 2
            if Term("trend", "", degree) not in model.terms:
                self.parts.pop(str(Part(Source.SLOPE)), None)
                self._adopt(structure.with_trend(data, model, degree), str(part), f"trend {degree}")
        elif part.source in _HARMONIC_PERIODS:
            known = [x.period for x in model.terms if x.dataset == part.owner]
            periods = [x for x in _HARMONIC_PERIODS[part.source] if x not in known]
            for period in periods:
                model = structure.with_harmonic(data, model, part.owner, period, True)
            each = (f"harmonic {quoted(part.owner)} P={x:.8g}" for x in periods)
            self._adopt(model, str(part), "; ".join(each))
        elif part.source in (Source.INDICATOR, Source.SLOW_INDICATOR):
            smooth = priors.SMOOTHING_DAYS if part.source is Source.SLOW_INDICATOR else 0.0
            model = structure.with_regression(data, model, part.owner, "", True, smooth)
            commands = f"regress {quoted(part.owner)}" + (f" smooth={smooth:g}" if smooth else "")
            self._adopt(model, str(part), commands)

    def heavy_tails(self) -> None:
        """Use Student's t, unless the user has already."""
        if not self.model.student:
            model = structure.with_likelihood(self.data, self.model, True)
            self._adopt(model, "heavy tails", "likelihood student")

    def white_noise(self, overstated: Mapping[str, float]) -> None:
        """Start each free jitter at the search's, and rescale error bars that are far too large."""
        for (source, name), size in self._sizes.items():
            is_fixed = any(x.of(name) in self.model.fixed for x in WHITE_PARAMETERS["additive"])
            if source is not Source.JITTER or self.model.noise[name] != "additive" or is_fixed:
                continue
            self.model = self.model.with_values({kinds.JITTER_SQUARED.of(name): size**2})
            if name in overstated:
                model = structure.with_noise(self.data, self.model, "multiplicative", name)
                model = model.with_values({kinds.SCALE.of(name): 1 / overstated[name]})
                commands = f"noise multiplicative dataset={quoted(name)}"
                self._adopt(model, f"a factor on the error bars of {name}", commands)


def _with_planets(
    data: Data, model: Model, solution: Solution, verdicts: Mapping[int, Verdict]
) -> tuple[Model, dict[int, str]]:
    """The model with the solution's planets, and their names, which go by falling K."""
    epoch = solution.marginal.covariance.model.series.epoch
    for planet in solution.planets:
        if planet.given:
            model = model.with_values(planet.orbit(epoch).values(planet.given, model.epoch))
    names = {}
    for index in sorted(verdicts, key=lambda k: -verdicts[k].orbit.amplitude):
        planet, orbit = solution.planets[index], verdicts[index].orbit
        name = names[index] = structure.next_planet(model)
        amplitude_error = np.linalg.norm(solution.marginal.root[:, ORBIT_SLOTS * index + 1])
        is_weak = not planet.eccentric and planet.amplitude < _SHAPE_SHOWS * amplitude_error
        model = structure.with_planet(data, model, orbit, name)
        if verdicts[index].limits:
            model = _with_period_and_shape_fixed(model, name, orbit)
        if is_weak or Layout(data, model).residual_dof < _FEWEST_SPARE:
            circular = {kinds.ECCENTRICITY.of(name): 0.0}
            model = model.with_values(circular).with_fixed(circular)
    while names and Layout(data, model).residual_dof < 1:
        free = next(
            x for x in reversed(names.values()) if model.fixed.get(kinds.ECCENTRICITY.of(x)) != 0
        )
        circular = {kinds.ECCENTRICITY.of(free): 0.0}
        model = model.with_values(circular).with_fixed(circular)
    return model, names


def _with_period_and_shape_fixed(model: Model, name: str, orbit: Orbit) -> Model:
    values = {kinds.PERIOD.of(name): orbit.period, kinds.ECCENTRICITY.of(name): orbit.eccentricity}
    return model.with_fixed({**values, **model.fixed})


def _has_run_away(orbit: Orbit, start: Orbit, span: float) -> bool:
    """Whether a fit has left the orbit that the search found for quite another."""
    return (
        abs(1 / orbit.period - 1 / start.period) * span > 0.5
        or abs(math.log(orbit.period / start.period)) > 0.3
        or orbit.eccentricity > min(start.eccentricity + _MOVED_ECCENTRICITY, 0.99)
        or not 1 / _MOVED_AMPLITUDE < orbit.amplitude / start.amplitude < _MOVED_AMPLITUDE
    )


def _fitted(data: Data, model: Model, orbits: Mapping[str, Orbit], workers: Workers) -> Fit:
    """The fit nearest the search's orbits. One that runs away is fitted with P and e fixed.

    It may take others with it, so they are fixed one at a time, from the longest period.
    """
    fit_from = best_fit if model.pending else local_fit
    left = sorted(orbits, key=lambda name: -orbits[name].period)
    while True:
        fit = fit_from(data, model, workers)
        lost = [x for x in left if _has_run_away(fit.model.orbit(x), orbits[x], data.span)]
        if not lost:
            return fit
        left.remove(lost[0])
        model = _with_period_and_shape_fixed(model, lost[0], orbits[lost[0]])


def handed_over(
    start: Fit,
    solution: Solution,
    needs: Needs,
    verdicts: Mapping[int, Verdict],
    rotation: KnownRotation | None,
    workers: Workers,
) -> Handover:
    """The user's model with the search's planets and the parts that the data need, fitted.

    A user who has set any process keeps that as the only one.
    """
    data = start.data.loaded
    model, names = _with_planets(data, start.model, solution, verdicts)
    builder = _Builder(data, model, needs.solution)
    builder.white_noise(overstated_errors(solution))
    parts = list(needs.parts)
    own_processes = bool(start.model.processes)
    if Part(Source.ROTATION) in parts and not own_processes:
        driven = builder.rotation(rotation)
        parts = [x for x in parts if x != Part(Source.INDICATOR, driven)]
    # Red noise comes before the nightly noise, which takes its place if there is none.
    for part in sorted(parts, key=lambda x: x.source is not Source.RED):
        builder.linear(part)
        if not own_processes:
            builder.correlated(part)
    if needs.heavy_tails:
        builder.heavy_tails()
    orbits = {name: verdicts[index].orbit for index, name in names.items()}
    fit = _fitted(data, builder.model, orbits, workers)
    # The bins hide whether the exposures of one visit share their noise.
    is_whole = len(solution.marginal.covariance.model.series.names) == len(data.names)
    if is_whole and not needs.is_plain and shared_night_warnings(fit):
        builder.model = fit.model
        builder.nightly(0.7 * fit.rms)
        fit = _fitted(data, builder.model, orbits, workers)
    leading = (x for x in (Source.ROTATION, Source.RED, Source.NIGHTLY) if x.value in builder.parts)
    return Handover(
        fit=fit,
        names=names,
        parts=builder.parts,
        noise="given" if own_processes else next((x.name.lower() for x in leading), "white"),
        fixed=tuple(
            name
            for planet in names.values()
            for kind in (kinds.PERIOD, kinds.ECCENTRICITY)
            if (name := kind.of(planet)) in fit.model.fixed
        ),
    )
