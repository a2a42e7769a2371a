"""The draws from a posterior: whether they have converged, and the models that they stand for."""

from dataclasses import dataclass, replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.spread import DrawnSpread
from planetpack_py.analysis.sampling.advice import remedy, slowest_causes
from planetpack_py.analysis.sampling.diagnostics import Convergence
from planetpack_py.analysis.sampling.sampler import RHAT, Sampler
from planetpack_py.analysis.sampling.space import model_of
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing.naming import renamed
from planetpack_py.model.model import Model

_CURVES = 1000  # the most draws from which a curve's errors are found
_INTEGRATED_CURVES = 200  # the same for an N-body model
_CURVE_VALUES = 2e7  # the most draws times times, which bounds the memory for those curves


@dataclass(frozen=True)
class Sample:
    """The draws from a posterior, and how well they have converged."""

    sampler: Sampler
    rows: np.ndarray  # (draws, columns) with the columns that the sampler lists
    convergence: Convergence  # of each of the sampler's `names`
    resumed_draws: int  # how many of the rows came from an earlier run
    interrupted: bool = False  # whether Ctrl-C ended it

    def column(self, name: str) -> np.ndarray:
        """(draws,) the table's column of this name."""
        return self.rows[:, self.sampler.columns.index(name)]

    @property
    def unconverged(self) -> list[str]:
        """The parameters with too few effective draws, or too high an R-hat."""
        diagnostics = self.convergence
        bad = ~((diagnostics.ess >= self.sampler.settings.ess) & (diagnostics.rhat < RHAT))
        return [name for name, failed in zip(self.sampler.names, bad, strict=True) if failed]

    def _unconverged_warning(self) -> str:
        settings = self.sampler.settings
        ess = dict(zip(self.sampler.names, np.nan_to_num(self.convergence.ess), strict=True))
        named = slowest_causes(self.sampler.space, {x: ess[x] for x in self.unconverged})
        listed = ", ".join(f"{name} (ESS {ess[name]:.0f})" for name in named)
        if self.interrupted:
            return f"it was interrupted before the chains converged, least of all for {listed}"
        shortfall = settings.ess / max(min(ess.values()), 1)
        advice = remedy(named[0], shortfall, self.convergence.rhat.max(), settings.minutes)
        return (
            f"the chains did not converge, least of all for {listed}, so these values may be "
            f"wrong; {advice}"
        )

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt that the chains have covered the posterior."""
        warnings = [self._unconverged_warning()] if self.unconverged else []
        if self.sampler.space.model.interacting:
            warnings.append(
                "under N-body dynamics the chains explore only the fit's own mode, "
                "and stability is not required"
            )
        return warnings

    def is_of(self, data: Data, model: Model) -> bool:
        """Whether these draws are of this model's posterior on these data.

        The parameters' values do not count: a fit or `set` leaves the posterior as it is.
        """
        fit = self.sampler.fit
        sampled, given = (
            replace(x, values={}, pending=(), given_times={}, given_starts=())
            for x in (fit.model, model)
        )
        return sampled == given and fit.data.loaded.datasets == data.datasets

    def renamed(self, old: str, new: str) -> "Sample":
        """The same draws under a new name for a planet. The table's columns keep their order."""
        fit = self.sampler.fit
        model = renamed(fit.data.loaded, fit.model, old, new)
        return replace(self, sampler=Sampler(Fit(fit.data.loaded, model), self.sampler.settings))

    def spread(self, fit: Fit, times: int) -> DrawnSpread:
        """The curve's uncertainty, from as many draws as there is room for at this many times."""
        most = _INTEGRATED_CURVES if fit.model.interacting else _CURVES
        count = min(int(np.clip(_CURVE_VALUES / times, 20, most)), len(self.rows))
        return DrawnSpread(fit, self.sampler.space.plain, self.some(count))

    def models(self, count: int) -> list[Model]:
        """The models of `count` draws, each with its own mass for the star if that is known."""
        space = self.sampler.space
        models = []
        for theta in self.some(count):
            star_mass = space.model.star_mass and float(theta[space.plain.slots.star_mass])
            models.append(replace(model_of(space, theta), star_mass=star_mass))
        return models

    def some(self, count: int) -> np.ndarray:
        """(count, slots) the thetas of draws from all through the run; always the same ones."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        return self.sampler.thetas(self.rows[np.resize(order, count)])
