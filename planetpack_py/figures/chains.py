"""The draws of the posterior: pairs of parameters, and the chains' traces."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.figures.axes import parameter_label
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.quoted_text import quote_text
from planetpack_py.files.rich_text import Math, Rich
from planetpack_py.model.parameters.kinds import Role

MOST_PARAMETERS, _USUAL_MOST = 16, 10
_BINS, _SMOOTHING = 36, 1.2  # across a panel, and in bins
_SHOWN = (0.002, 0.998)
_REGIONS = (0.68, 0.95)
_WIDE = 15.0
_TRACED = 500  # draws of each chain


def chosen_names(summary: Summary, wanted: Sequence[str]) -> list[str]:
    """By default those that have priors: all if they are few, and else the telling ones."""
    space = summary.sample.sampler.space
    for name in wanted:
        if name not in summary.parameters:
            raise unknown("sampled parameter", name, summary.parameters)
    if len(wanted) > MOST_PARAMETERS:
        raise PlanetPackError(f"a picture has room for {MOST_PARAMETERS} parameters; name fewer")
    names = list(space.priors)
    for dull in (Role.LINEAR, Role.WHITE_NOISE, Role.PHASE):
        if len(names) > _USUAL_MOST:
            names = [x for x in names if space.parameters[x].kind.role is not dull] or names
    return list(dict.fromkeys(wanted)) or names[:_USUAL_MOST]


class _Axis(NamedTuple):
    label: Rich
    values: np.ndarray
    edges: np.ndarray
    title: Rich

    @classmethod
    def of(cls, summary: Summary, name: str) -> "_Axis":
        """It spans the largest mode. A time is counted from a whole day near it."""
        parameter, found = summary.sample.sampler.space.parameters[name], summary.parameters[name]
        values, origin = (
            summary.sample.column(name),
            math.floor(found.median) if parameter.kind.is_time else 0,
        )
        if parameter.kind.is_angle:
            values = found.median + (values - found.median + 180) % 360 - 180
        low, high = np.quantile(summary.values(name), _SHOWN) - origin
        quote = Quotes(summary.sample.sampler.fit, summary)[name]
        title = quote_text(replace(quote, value=quote.value - origin), parameter.kind)
        label = parameter_label(parameter, origin)
        prior = summary.sample.sampler.space.priors.get(name)
        if prior and prior.law.name == "loguniform" and high > _WIDE * low:
            # On a plain axis its mass would be in one bin.
            values, low, high = np.log10(values), math.log10(low), math.log10(high)
            label = Rich(Math(r"\log_{10}"), " ", label)
        return cls(
            label,
            values - origin,
            np.linspace(low, high if high > low else low + 1, _BINS + 1),
            title,
        )

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])


def _alone(axis: _Axis) -> Panel:
    shares = np.histogram(axis.values, axis.edges)[0] / axis.values.size
    series = [Series(axis.centres, shares, "steps", colour=0)]
    return Panel(
        axis.label,
        "Probability in bin",
        series,
        title=axis.title,
        x_range=axis.ends,
        y_range=(0, 1.1 * shares.max()),
    )


def _together(x: _Axis, y: _Axis) -> Panel:
    from scipy.ndimage import gaussian_filter

    counts = np.histogram2d(x.values, y.values, (x.edges, y.edges))[0]
    density = gaussian_filter(counts, _SMOOTHING)
    # The levels are those that enclose the draws themselves, which smoothing would spread.
    order = np.argsort(-density, axis=None)
    enclosed = np.cumsum(counts.ravel()[order])[:-1] / max(counts.sum(), 1)
    levels = {
        f"{share:.0%}": float(density.ravel()[order[np.searchsorted(enclosed, share)]])
        for share in _REGIONS
    }
    return Panel(
        x.label,
        y.label,
        surface=Surface(x.centres, y.centres, density, "", levels),
        x_range=x.ends,
        y_range=y.ends,
    )


def corner_figure(summary: Summary, wanted: Sequence[str]) -> Figure:
    axes = [_Axis.of(summary, name) for name in chosen_names(summary, wanted)]
    panels = [
        _together(x, y) if x is not y else _alone(x)
        for k, y in enumerate(axes)
        for x in axes[: k + 1]
    ]
    return Figure(panels, len(axes), triangle=True)


def trace_figure(summary: Summary, wanted: Sequence[str]) -> Figure:
    chains, panels = summary.sample.sampler.settings.chains, []
    draw = summary.sample.column("draw")[::chains]
    step = -(-draw.size // _TRACED)
    for name in chosen_names(summary, wanted):
        axis, found = _Axis.of(summary, name), summary.parameters[name]
        series = [
            Series(draw[::step], x[::step], "dots", colour=k)
            for k, x in enumerate(axis.values.reshape(-1, chains).T)
        ]
        panels.append(
            Panel(
                "Draw",
                axis.label,
                series,
                title=Rich(
                    Math(r"\hat{R}"), f" = {found.rhat:.3f}, {found.ess:.0f} effective draws"
                ),
            )
        )
    return Figure(panels, min(len(panels), 2))
