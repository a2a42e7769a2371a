"""What a search said of the planets that it added. It stays with them, in saved sessions too."""

from collections.abc import Mapping
from dataclasses import dataclass, field

SECURE, DOUBTFUL = "secure", "doubtful"
# A period that has moved by under half a peak's width is the same signal, and so is one within
# this share, as an osculating period is.
_OSCULATING = 0.03


@dataclass(frozen=True)
class Finding:
    period: float
    log10_fap: float
    doubts: tuple[str, ...] = ()
    held: Mapping[str, float] = field(default_factory=dict)  # P and e, against outliers' pull
    probability: float | None = None  # that a Keplerian signal is at this period, if that is known
    fixed: tuple[str, ...] = ()  # the keys, P or e, that the search fixed and the user has not

    @property
    def verdict(self) -> str:
        return DOUBTFUL if self.doubts else SECURE

    def is_of(self, period: float, span: float) -> bool:
        apart = abs(1 / period - 1 / self.period)
        return apart * span < 0.5 or apart * period < _OSCULATING
