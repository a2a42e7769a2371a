"""The posterior of each sampled parameter: its median and interval, modes and upper limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planetpack_py.analysis.draws import CredibleInterval, WeightedDraws
from planetpack_py.analysis.sampling.sample import Sample
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Role

UPPER_LIMIT_LEVEL = 0.95  # the probability below an upper limit
# A posterior is consistent with zero if its 5% point is less than this times its median. The ratio
# is 0.09 for a half-normal distribution, and 0.27 for Rayleigh's.
_CONSISTENT_WITH_ZERO = 0.15
_PRIOR_DOMINATED = 0.85  # an upper limit above this quantile of the prior says nothing of the data
_SPARSE_SHARE = 0.005  # where a peak's width has fewer of the draws, they are between the modes
_ROTATION_PEAK_WIDTH = 0.04  # in ln P
_LEAST_LISTED_MODE = 0.02  # the probability of the smallest mode worth listing
_DOMINANT_MODE = 0.95  # a lone mode with more probability than this is the whole posterior
_NEAR_PRIOR_END = (
    1.3  # a posterior reaches its prior's end if its 95% interval is within this factor
)


@dataclass(frozen=True)
class ParameterSummary:
    """One parameter's marginal posterior, in its own unit. The fields' names are JSON keys."""

    median: float
    low: float  # the ends of the equal-tailed 68.27% interval
    high: float
    ess: float  # the effective sample size
    rhat: float  # the potential scale reduction, which is 1 for chains that have converged
    upper_limit: float | None  # at 95%, for a positive quantity that is consistent with zero


@dataclass(frozen=True)
class Mode:
    """One peak of the posterior of a period, or of an inclination."""

    share: float  # of all the draws
    interval: CredibleInterval  # the median and 68.27% interval of its own draws
    members: np.ndarray  # the indices of those draws


def _period_modes(period: np.ndarray, position: np.ndarray) -> list[Mode]:
    """Return a period's modes, largest first, given each draw's position in peak widths."""
    neighbours = max(1, int(_SPARSE_SHARE * position.size))
    modes = WeightedDraws(position).modes_between_gaps(1, neighbours, _LEAST_LISTED_MODE)
    return [
        Mode(share, WeightedDraws(period[members]).interval(), members) for share, members in modes
    ]


def _inclination_modes(inclination: np.ndarray) -> list[Mode]:
    """Return the modes on the two sides of 90 degrees, the larger first; none if there is one peak.

    There are two if the draws near 90 degrees are clearly fewer than at the peak on either side.
    """
    counts, _ = np.histogram(inclination, np.arange(5, 180, 10))
    middle = counts.size // 2
    lower_peak = min(counts[:middle].max(), counts[middle + 1 :].max())
    sides = sorted((np.flatnonzero(x) for x in (inclination < 90, inclination >= 90)), key=len)
    is_listed = sides[0].size > _LEAST_LISTED_MODE * inclination.size
    if not (is_listed and lower_peak - counts[middle] > 3 * np.sqrt(lower_peak + counts[middle])):
        return []
    return [
        Mode(x.size / inclination.size, WeightedDraws(inclination[x]).interval(), x)
        for x in reversed(sides)
    ]


def _in_one_cycle(times: np.ndarray, periods: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return times of passage, each moved by its own period to the cycle that `members` centre on.

    They come in the cycle nearest the fit's passage, which may cut the posterior in two.
    """
    turns = np.nan_to_num((times - np.nanmedian(times[members])) / periods)
    centre = np.angle(np.exp(2j * np.pi * turns[members]).mean()) / (2 * np.pi)
    return times - periods * np.rint(turns - centre)


class Summary:
    """The marginal posteriors of a sample, with warnings about them.

    Where the period of a planet or of a Gaussian process has several modes, all the parameters of
    that planet or process are summarised over the largest mode alone. If the period is not
    determined, they are all summarised over all the draws. An inclination with two modes is that of
    the larger, and so is its node if the modes have different ones.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._space = sample.sampler.space
        # By name, only for the periods whose posterior is not one peak. A list may be empty.
        self.modes = dict(self._multimodal_periods())
        self.inclination_modes = dict(self._two_inclinations())  # by name, each a pair
        self.parameters = {
            name: self._summarise(index, name) for index, name in enumerate(sample.sampler.names)
        }

    def is_determined(self, period: str) -> bool:
        """Return whether most draws of the named period are in modes, and the largest is a peak.

        An orbit's peak is narrower than 1/T in frequency. A wider mode is only where the prior,
        which is even in ln P, crowds the long periods together.
        """
        modes = self.modes.get(period)
        if modes is None:
            return True
        if sum(mode.share for mode in modes) <= 0.5:
            return False
        _, low, high = modes[0].interval
        is_orbital = self._space.parameters[period].kind is kinds.PERIOD
        return not is_orbital or self._space.data.span * (1 / low - 1 / high) < 1

    def quoted_mode(self, owner: str) -> Mode | None:
        """Return the mode that a planet's or a process's values are of; None for all the draws."""
        for period, modes in self.modes.items():
            if self._space.parameters[period].owner == owner and self.is_determined(period):
                return modes[0]
        return None

    def _members(self, owner: str) -> np.ndarray:
        """Return the indices of the draws that an owner's values are of."""
        mode = self.quoted_mode(owner)
        return mode.members if mode else np.arange(len(self.sample.rows))

    @property
    def in_all_quoted_modes(self) -> np.ndarray:
        """The indices of the draws that are in every quoted mode, or in as many as any draw is."""
        count = np.zeros(len(self.sample.rows), int)
        for period in self.modes:
            count[self._members(self._space.parameters[period].owner)] += 1
        for larger, _ in self.inclination_modes.values():
            count[larger.members] += 1
        return np.flatnonzero(count == count.max())

    def thetas(self, owner: str, most: int) -> np.ndarray:
        """Return (draws, slots): up to `most` of the draws that an owner's values are of."""
        chosen = np.random.default_rng(0).permutation(self._members(owner))[:most]
        return self.sample.sampler.thetas(self.sample.rows[chosen])

    @cached_property
    def _all_thetas(self) -> np.ndarray:
        return self.sample.sampler.thetas(self.sample.rows)

    def column(self, name: str) -> np.ndarray:
        """Return (draws,): any parameter of the model in every draw, whether tabulated or not."""
        if name not in self.sample.sampler.names:
            return self._space.plain.quantities([name], self._all_thetas, {})[:, 0, 0]
        parameter = self._space.parameters[name]
        values = self.sample.column(name)
        period = kinds.PERIOD.of(parameter.owner)
        is_passage = parameter.kind in (kinds.CONJUNCTION, kinds.PERIASTRON)
        if is_passage and name not in self._space.priors:
            return _in_one_cycle(values, self.column(period), self._members(parameter.owner))
        return values

    def _two_inclinations(self) -> Iterator[tuple[str, list[Mode]]]:
        for planet in self._space.model.planets if self._space.plain.measures_planes else ():
            name = kinds.INCLINATION.of(planet)
            members = self._members(planet)
            modes = _inclination_modes(self.column(name)[members])
            if modes:
                yield name, [replace(mode, members=members[mode.members]) for mode in modes]

    def within(self, mode: Mode, name: str) -> CredibleInterval:
        """Return a parameter's median and interval in the draws of one mode."""
        draws = WeightedDraws(self.column(name)[mode.members])
        return (
            draws.unwrapped() if self._space.parameters[name].kind.is_angle else draws
        ).interval()

    def _quoted_members(self, name: str) -> np.ndarray:
        """Return the indices of the draws that one parameter's values are of."""
        parameter = self._space.parameters[name]
        modes = self.inclination_modes.get(kinds.INCLINATION.of(parameter.owner))
        if modes and parameter.kind is kinds.INCLINATION:
            return modes[0].members
        if modes and parameter.kind is kinds.NODE:
            one, other = (self.within(mode, name) for mode in modes)
            apart = abs((one.median - other.median + 180) % 360 - 180)
            if 2 * apart > (one.high - one.low) + (other.high - other.low):
                return modes[0].members
        return self._members(parameter.owner)

    def draws(self, name: str) -> WeightedDraws:
        """Return the draws that a parameter's summary is made from.

        They are finite, from the quoted mode if there is one, and unwrapped if angles.
        """
        parameter = self._space.parameters[name]
        values = self.column(name)[self._quoted_members(name)]
        draws = WeightedDraws(values[np.isfinite(values)])
        return draws.unwrapped() if parameter.kind.is_angle else draws

    def _multimodal_periods(self) -> Iterator[tuple[str, list[Mode]]]:
        model = self._space.model
        orbital = [kinds.PERIOD.of(planet) for planet in model.planets]
        rotational = [process.period for process in model.processes]
        for name in self.sample.sampler.names:
            period = self.sample.column(name)
            if name in orbital:
                modes = _period_modes(period, 2 * self._space.data.span / period)
                is_one_peak = len(modes) == 1 and modes[0].share > _DOMINANT_MODE
                if not is_one_peak:
                    yield name, modes
            elif name in rotational:
                modes = _period_modes(period, np.log(period) / _ROTATION_PEAK_WIDTH)
                # A broad rotation period has one mode with thin tails.
                if len(modes) > 1:
                    yield name, modes

    def _is_bounded_by_data(self, name: str) -> bool:
        """Return whether it is the data, and not the prior, that bound a parameter from above."""
        prior = self._space.priors.get(name)
        if not prior:
            return True
        prior_limit = prior.quantiles(np.array(_PRIOR_DOMINATED), np.array(1 - _PRIOR_DOMINATED))
        return bool(self.draws(name).quantile(UPPER_LIMIT_LEVEL) < prior_limit)

    def upper_limit(self, name: str) -> float | None:
        """Return the 95% upper limit of a positive quantity that is consistent with zero.

        A minimum mass has one if K has, so that the two tell the same story.
        """
        parameter = self._space.parameters[name]
        kind = parameter.kind
        if not (kind.is_length or kind in (kinds.JITTER, kinds.JITTER_SQUARED, kinds.SIGMA)):
            return None
        deciding = name
        if kind.role is Role.SIZE and kind is not kinds.PHOTOCENTRE:
            deciding = kinds.AMPLITUDE.of(parameter.owner)
        elif kind is kinds.JITTER_SQUARED:
            deciding = kinds.JITTER.of(parameter.owner)
        low, median = self.draws(deciding).quantiles((0.05, 0.5))
        if low < _CONSISTENT_WITH_ZERO * median and self._is_bounded_by_data(deciding):
            return self.draws(name).quantile(UPPER_LIMIT_LEVEL)
        return None

    def _summarise(self, index: int, name: str) -> ParameterSummary:
        median, low, high = self.draws(name).interval()
        return ParameterSummary(
            median=median,
            low=low,
            high=high,
            ess=float(self.sample.convergence.ess[index]),
            rhat=float(self.sample.convergence.rhat[index]),
            upper_limit=self.upper_limit(name),
        )

    def _at_default_prior_ends(self) -> Iterator[str]:
        """Yield the parameters whose posterior reaches an end of a default prior on a scale."""
        for name, prior in self._space.priors.items():
            is_of_a_scale = prior.distribution.name in ("loguniform", "modjeffreys")
            if not (prior.default and is_of_a_scale and self.is_determined(name)):
                continue
            low, high = WeightedDraws(self.sample.column(name)).quantiles((0.025, 0.975))
            is_period = self._space.parameters[name].kind is kinds.PERIOD
            reaches_top = high * _NEAR_PRIOR_END > prior.high
            reaches_top &= self._space.parameters[name].kind is not kinds.NU  # Gaussian tails
            reaches_bottom = low < _NEAR_PRIOR_END * prior.low and not is_period
            if reaches_top or reaches_bottom:
                yield name

    def _period_warnings(self) -> Iterator[str]:
        """Yield a warning for each orbital period that has no clear peak, or not the fit's."""
        model = self._space.model
        for planet in model.planets:
            name = kinds.PERIOD.of(planet)
            if name not in self.parameters:
                continue
            fitted = model.orbit(planet).period
            median = self.parameters[name].median
            if not self.is_determined(name):
                yield f"the data do not determine {name}: most of its posterior is in no peak"
            elif abs(1 / median - 1 / fitted) * self._space.data.span > 1:
                yield f"the posterior prefers {name} = {median:.7g} d to the fit's {fitted:.7g} d"
            mode = self.quoted_mode(planet)
            if mode and mode.share < 0.5:
                yield (
                    f"{name} is ambiguous: the values of {planet} are of its largest mode, which "
                    f"has only {mode.share:.0%} of the posterior"
                )

    @property
    def warnings(self) -> list[str]:
        """Every reason to distrust the summary."""
        space = self._space
        warnings = self.sample.warnings
        at_ends = list(self._at_default_prior_ends())
        if at_ends:
            warnings.append(
                f"the posterior of {', '.join(at_ends)} reaches an end of its default prior, "
                "and so depends on it; state your own with 'prior'"
            )
        warnings += self._period_warnings()
        unused = [
            name
            for name in space.model.priors
            if name in space.parameters
            if name not in space.priors and name not in space.model.fixed
        ]
        if unused:
            warnings.append(
                f"{', '.join(unused)} follows from what is fixed, so its prior is not used"
            )
        return warnings
