"""Figures of the posterior's draws: the corner plot, and the chains' traces."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.draws import (
    WeightedDraws,
    bin_centres,
    credible_levels,
    histogram,
    wrapped_about,
)
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.figures.axes import parameter_label
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.quoted_text import quote_text
from planetpack_py.files.rich_text import Math, Rich
from planetpack_py.model.parameters.kinds import Role

_MOST_PARAMETERS = 16  # that a figure has room for
_MOST_DEFAULT_PARAMETERS = 10  # when the user names none
_CORNER_BINS = 36  # across a panel
_CORNER_SMOOTHING = 1.2  # bins: the width of the Gaussian that smooths a joint histogram
_SHOWN_QUANTILES = (0.002, 0.998)  # the ends of an axis
_CONTOUR_LEVELS = (0.68, 0.95)  # the probabilities that the contours enclose
_LOG_AXIS_RATIO = 15.0  # a log-uniform parameter that spans more is shown by its logarithm
_TRACED_DRAWS = 500  # of each chain, at most


def _chosen_names(summary: Summary, wanted: Sequence[str]) -> list[str]:
    """Return the parameters to draw: those wanted, or by default those that have priors.

    If the latter are too many, the linear terms, the white noise and the phases go, in that order.
    """
    for name in wanted:
        if name not in summary.parameters:
            raise unknown("sampled parameter", name, summary.parameters)
    if len(wanted) > _MOST_PARAMETERS:
        raise PlanetPackError(f"a picture has room for {_MOST_PARAMETERS} parameters; name fewer")
    if wanted:
        return list(dict.fromkeys(wanted))
    space = summary.sample.sampler.space
    names = list(space.priors)
    for role in (Role.LINEAR, Role.WHITE_NOISE, Role.PHASE):
        if len(names) > _MOST_DEFAULT_PARAMETERS:
            names = [x for x in names if space.parameters[x].kind.role is not role] or names
    return names[:_MOST_DEFAULT_PARAMETERS]


class _ParameterAxis(NamedTuple):
    """One parameter's draws, as they are shown."""

    label: Rich
    values: np.ndarray  # (draws,) of all the modes
    edges: np.ndarray  # of the bins, which span the largest mode
    title: Rich  # the median and its errors

    @classmethod
    def of(cls, summary: Summary, name: str) -> "_ParameterAxis":
        """Return the axis of a parameter. A time is counted from a whole day near its median."""
        sampler = summary.sample.sampler
        parameter = sampler.space.parameters[name]
        median = summary.parameters[name].median
        origin = math.floor(median) if parameter.kind.is_time else 0
        values = summary.column(name)
        if parameter.kind.is_angle:
            values = wrapped_about(values, median)
        low, high = summary.draws(name).quantiles(_SHOWN_QUANTILES) - origin
        label = parameter_label(parameter, origin)
        prior = sampler.space.priors.get(name)
        if prior and prior.distribution.name == "loguniform" and high > _LOG_AXIS_RATIO * low:
            # On a linear axis its mass would be in one bin.
            values = np.log10(values)
            low, high = math.log10(low), math.log10(high)
            label = Rich(Math(r"\log_{10}"), " ", label)
        quote = Quotes(sampler.fit, summary)[name]
        return cls(
            label=label,
            values=values - origin,
            edges=np.linspace(low, high if high > low else low + 1, _CORNER_BINS + 1),
            title=quote_text(replace(quote, value=quote.value - origin), parameter.kind),
        )

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])


def _marginal_panel(axis: _ParameterAxis) -> Panel:
    probability = histogram([WeightedDraws(axis.values)], [axis.edges]) / axis.values.size
    return Panel(
        axis.label,
        "Probability in bin",
        [Series(bin_centres(axis.edges), probability, "steps", colour=0)],
        title=axis.title,
        x_range=axis.ends,
        y_range=(0, 1.1 * probability.max()),
    )


def _joint_panel(x: _ParameterAxis, y: _ParameterAxis) -> Panel:
    from scipy.ndimage import gaussian_filter

    counts = histogram([WeightedDraws(x.values), WeightedDraws(y.values)], [x.edges, y.edges])
    density = gaussian_filter(counts, _CORNER_SMOOTHING)
    contours = credible_levels(density, counts, _CONTOUR_LEVELS, total=max(counts.sum(), 1))
    levels = {f"{probability:.0%}": level for probability, level in contours.items()}
    surface = Surface(bin_centres(x.edges), bin_centres(y.edges), density, "", levels)
    return Panel(x.label, y.label, surface=surface, x_range=x.ends, y_range=y.ends)


def corner_figure(summary: Summary, wanted: Sequence[str]) -> Figure:
    """Return a corner plot: each parameter's histogram, and each pair's 68% and 95% contours."""
    axes = [_ParameterAxis.of(summary, name) for name in _chosen_names(summary, wanted)]
    panels = []
    for row, y in enumerate(axes):
        panels += [_joint_panel(x, y) for x in axes[:row]]
        panels.append(_marginal_panel(y))
    return Figure(panels, columns=len(axes), triangle=True)


def trace_figure(summary: Summary, wanted: Sequence[str]) -> Figure:
    """Return a panel for each parameter, with every chain's values against the draw's number."""
    chains = summary.sample.sampler.settings.chains
    number = summary.sample.column("draw")[::chains]
    step = math.ceil(number.size / _TRACED_DRAWS)
    panels = []
    for name in _chosen_names(summary, wanted):
        axis = _ParameterAxis.of(summary, name)
        series = [
            Series(number[::step], values[::step], "dots", colour=chain)
            for chain, values in enumerate(axis.values.reshape(-1, chains).T)
        ]
        marginal = summary.parameters[name]
        title = Rich(
            Math(r"\hat{R}"), f" = {marginal.rhat:.3f}, {marginal.ess:.0f} effective draws"
        )
        panels.append(Panel("Draw", axis.label, series, title=title))
    return Figure(panels, columns=min(len(panels), 2))
