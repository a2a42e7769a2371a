"""Whether a period search's best peaks are only aliases of a higher one below its band."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.linear_model import LinearBase
from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.peaks import Periodogram, aliases
from planetpack_py.kernels.rounding import TINY

_PEAKS = 3
_OFFSETS = np.linspace(-0.8, 0.8, 9)  # about each alias, in units of 1/T
_CLEARLY_HIGHER = 2.0  # in Z~
_ONE_PERCENT = 5.5  # in Z~ above ln W, for about that false-alarm probability
_LOOKED_AT = 1e6  # points times frequencies at once, which bounds the memory


def _powers(base: LinearBase, frequency: np.ndarray) -> np.ndarray:
    parts = np.array_split(frequency, 1 + int(frequency.size * base.data.count / _LOOKED_AT))
    gains = [((base.orthonormal_waves(x) @ base.residuals) ** 2).sum(0) for x in parts if x.size]
    return base.power(np.concatenate(gains) / max(float(base.residuals @ base.residuals), TINY))


def hidden_aliases(base: LinearBase, band: Band, periods: Sequence[float]) -> list[str]:
    """A warning if there is one. Both sides are judged as sinusoids, by the linear model."""
    return higher_aliases(partial(_powers, base), band, periods)


def higher_aliases(
    powers: Callable[[np.ndarray], np.ndarray], band: Band, periods: Sequence[float]
) -> list[str]:
    """The same for any Z~ at given frequencies."""
    listed = 1 / np.array(periods[:_PEAKS])
    beyond = sorted({x for f in listed.tolist() for x in aliases(f) if x > band.high})
    if not (band.width and beyond):
        return []
    around = np.add.outer([*listed, *beyond], _OFFSETS / band.span)
    power = powers(around.ravel()).reshape(around.shape)
    outside = np.where(around[listed.size :] > band.high, power[listed.size :], 0)
    best = around[listed.size :].ravel()[outside.argmax()]
    # The grid is too coarse for a strong peak's height, so the two leaders are looked at closely.
    own = around[: listed.size].ravel()[power[: listed.size].argmax()]
    closely = np.add.outer([own, best], _OFFSETS / (8 * band.span))
    inner, outer = powers(closely.ravel()).reshape(closely.shape)
    # A peak that noise alone would give a band twice as wide is not worth a warning.
    if outer.max() < max(
        inner.max() + _CLEARLY_HIGHER, math.log(2 * band.high * band.span) + _ONE_PERCENT
    ):
        return []
    period = 1 / closely[1, outer.argmax()]
    return [
        f"the peak at {1 / own:.5g} d may be an alias of a higher one at {period:.5g} d, below the "
        f"band (Z~ {outer.max():.1f} against {inner.max():.1f}); "
        f"look there with pmin={0.9 * period:.2g}"
    ]


def with_alias_check(found: Periodogram, fit: Fit) -> Periodogram:
    """The periodogram as a user gets it."""
    periods = [peak.period for peak in found.peaks]
    return replace(
        found, warnings=(*found.warnings, *hidden_aliases(LinearBase.of(fit), found.band, periods))
    )
