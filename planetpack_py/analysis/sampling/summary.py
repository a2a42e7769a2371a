"""What the draws say of each parameter: on the circle, by mode, or as an upper limit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.sampling.sample import Sample, unwrapped
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role

_QUANTILES = (0.158655, 0.5, 0.841345)
LIMIT = 0.95
_AT_ZERO = 0.15  # the 5% point over the median: 0.09 for half a normal law, and 0.27 for Rayleigh's
_INSIDE = 0.85  # the share of a prior above which a limit would be its own
_NEIGHBOURS = 0.005  # of the draws: fewer than this in a peak's width are between the modes
_ROTATION_WIDTH = 0.04  # in ln P
_LISTED, _ONLY = 0.02, 0.95  # shares: of a mode worth listing, and of one that stands alone
_PRESSED = 1.3  # the factor within which a posterior's 2.5% point is at its prior's end


@dataclass(frozen=True)
class Marginal:
    median: float
    low: float
    high: float
    ess: float
    rhat: float
    upper_limit: float | None


@dataclass(frozen=True)
class PeriodMode:
    share: float
    low: float
    median: float
    high: float
    members: np.ndarray


def period_modes(period: np.ndarray, place: np.ndarray) -> list[PeriodMode]:
    """The largest first. `place` is each draw's position in units of a peak's width."""
    order, reach = np.argsort(place), max(1, int(_NEIGHBOURS * place.size))
    ordered = place[order]
    close = np.convolve(ordered[reach:] - ordered[:-reach] < 1, np.ones(reach)) > 0
    modes = []
    for run in np.split(order, np.flatnonzero(~close) + 1):
        if run.size >= _LISTED * place.size:
            low, median, high = np.quantile(period[run], _QUANTILES).tolist()
            modes.append(PeriodMode(run.size / place.size, low, median, high, run))
    return sorted(modes, key=lambda x: -x.share)


class Summary:
    """Where a period has several modes, its owner's parameters are those of the largest."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self._space = sample, sample.sampler.space
        self.modes: dict[str, list[PeriodMode]] = {}
        for name in self._periods():
            period = sample.column(name)
            is_planet = self._space.parameters[name].kind is kinds.PERIOD
            found = period_modes(
                period,
                2 * self._space.data.span / period
                if is_planet
                else np.log(period) / _ROTATION_WIDTH,
            )
            # A broad rotation period has one mode with thin tails.
            if (len(found) > 1 or is_planet) and not (
                found and found[0].share > _ONLY and len(found) == 1
            ):
                self.modes[name] = found
        self.parameters = {
            name: self._marginal(k, name) for k, name in enumerate(sample.sampler.names)
        }

    def _periods(self) -> list[str]:
        model = self._space.model
        names = (*map(kinds.PERIOD.of, model.planets), *(x.period for x in model.processes))
        return [name for name in self.sample.sampler.names if name in names]

    def is_found(self, period: str) -> bool:
        """Whether its largest mode is one to quote; a planet with none is only limited in size."""
        modes = self.modes.get(period)
        return modes is None or sum(x.share for x in modes) > 0.5

    def values(self, name: str) -> np.ndarray:
        parameter, values = self._space.parameters[name], self.sample.column(name)
        for period, modes in self.modes.items():
            of_mode = self.is_found(period) or name == period
            if modes and of_mode and self._space.parameters[period].owner == parameter.owner:
                values = values[modes[0].members]
        values = values[np.isfinite(values)]
        if not parameter.kind.is_angle:
            return values
        values = unwrapped(values)
        return values - 360 * (np.median(values) // 360)

    def _is_limited(self, name: str) -> bool:
        """Whether it is the data, and not the prior's end, that bound it from above."""
        owner, kind = self._space.parameters[name][:2]
        name = kinds.AMPLITUDE.of(owner) if kind.role is Role.SIZE else name
        prior = self._space.priors.get(name)
        if not prior:
            return True
        return bool(
            np.quantile(self.values(name), LIMIT)
            < prior.quantiles(np.array(_INSIDE), np.array(1 - _INSIDE))
        )

    def _marginal(self, index: int, name: str) -> Marginal:
        values, kind = self.values(name), self._space.parameters[name].kind
        least, low, median, high, limit = np.quantile(values, (0.05, *_QUANTILES, LIMIT)).tolist()
        from_zero = (kind.radial or kind in (kinds.JITTER, kinds.SIGMA)) and self._is_limited(name)
        found = self.sample.convergence
        return Marginal(
            median,
            low,
            high,
            float(found.ess[index]),
            float(found.rhat[index]),
            limit if from_zero and least < _AT_ZERO * median else None,
        )

    def _pressed(self) -> Iterator[str]:
        for name, prior in self._space.priors.items():
            kind = self._space.parameters[name].kind
            if (
                prior.default
                and prior.law.name in ("loguniform", "modjeffreys")
                and self.is_found(name)
            ):
                low, high = np.quantile(self.sample.column(name), (0.025, 0.975))
                if high * _PRESSED > prior.high or (
                    low < _PRESSED * prior.low and kind is not kinds.PERIOD
                ):
                    yield name

    @property
    def warnings(self) -> list[str]:
        sample, model, found = self.sample, self._space.model, []
        if names := sample.unconverged:
            found.append(
                f"the chains did not converge for {', '.join(names)}, "
                "so these values may be wrong; "
                "raise minutes=, or narrow the priors"
            )
        if pressed := list(self._pressed()):
            found.append(
                f"the posterior of {', '.join(pressed)} reaches an end of its default prior, "
                "and so "
                "depends on it; state your own with 'prior'"
            )
        for planet in model.planets:
            name, fitted = kinds.PERIOD.of(planet), model.orbit(planet).period
            if name in self.parameters and not self.is_found(name):
                found.append(
                    f"the data do not determine {name}: most of its posterior is in no peak"
                )
            elif (
                name in self.parameters
                and abs(1 / self.parameters[name].median - 1 / fitted) * self._space.data.span > 1
            ):
                found.append(
                    f"the posterior prefers {name} = {self.parameters[name].median:.7g} d to the "
                    f"fit's {fitted:.7g} d"
                )
        if unused := [
            x
            for x in model.priors
            if x in self._space.parameters and x not in self._space.priors and x not in model.fixed
        ]:
            found.append(
                f"{', '.join(unused)} follows from what is fixed, so its prior is not used"
            )
        if model.interacting:
            found.append(
                "under N-body dynamics the chains explore only the fit's own mode, "
                "and stability is not required"
            )
        return found
