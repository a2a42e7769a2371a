"""The probability distributions that a prior may have, and a prior as one that is truncated."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown


class _Form(NamedTuple):
    """How a distribution is written, and what its arguments must obey."""

    arguments: str  # their names, as help shows them
    is_valid: Callable[..., bool]
    requirement: str  # the same test in words


_FORMS = {
    "uniform": _Form("LO,HI", lambda low, high: low < high, "LO under HI"),
    "loguniform": _Form("LO,HI", lambda low, high: 0 < low < high, "LO above 0 and under HI"),
    "modjeffreys": _Form("KNEE,HI", lambda knee, high: min(knee, high) > 0, "both above 0"),
    "normal": _Form("MEAN,SD", lambda mean, sigma: sigma > 0, "SD above 0"),
    "beta": _Form("A,B", lambda a, b: min(a, b) > 0, "both above 0"),
    "rayleigh": _Form("SCALE", lambda scale: scale > 0, "SCALE above 0"),
    "isotropic": _Form("", lambda: True, ""),
}
USAGE = ", ".join(f"{name}({form.arguments})" for name, form in _FORMS.items())
_LARGEST_ARGUMENT = 1e15  # as large as any parameter may be
_TAIL_SIGMAS = (
    30.0  # where a normal or Rayleigh tail is cut off, well before its density underflows
)


@dataclass(frozen=True)
class Distribution:
    """A distribution as the user writes it, such as normal(3,0.1), in its parameter's unit.

    The modified Jeffreys density is proportional to 1 / (x + knee). The isotropic one is
    proportional to sin(i), for an inclination in degrees.
    """

    name: str  # a key of _FORMS
    arguments: tuple[float, ...] = ()

    @classmethod
    def read(cls, text: str) -> "Distribution":
        """Parse text such as "uniform(0,1)", and refuse arguments that make no distribution."""
        call = re.fullmatch(r"(\w+)\((.*)\)", text.strip().lower().replace("\u2212", "-"))
        if not call:
            raise PlanetPackError(f"'{text[:40]}' is not a law; write one of {USAGE}")
        name, numbers = call.groups()
        if name not in _FORMS:
            raise unknown("law", name, _FORMS)
        form = _FORMS[name]
        usage = f"{name}({form.arguments})"
        try:
            arguments = tuple(map(float, numbers.split(","))) if numbers else ()
        except ValueError:
            arguments = (math.nan,)
        expected = len(form.arguments.replace(",", " ").split())
        if len(arguments) != expected or not all(abs(x) < _LARGEST_ARGUMENT for x in arguments):
            raise PlanetPackError(f"'{text[:40]}' has the wrong numbers; write {usage}")
        if not form.is_valid(*arguments):
            raise PlanetPackError(f"{text[:60]} is impossible; in {usage}, make {form.requirement}")
        return cls(name, arguments)

    def __str__(self) -> str:
        return f"{self.name}({','.join(repr(float(x)).removesuffix('.0') for x in self.arguments)})"

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest values that have any probability. Both are finite."""
        match self.name, self.arguments:
            case "uniform" | "loguniform", (low, high):
                return low, high
            case "modjeffreys", (_, high):
                return 0.0, high
            case "normal", (mean, sigma):
                return mean - _TAIL_SIGMAS * sigma, mean + _TAIL_SIGMAS * sigma
            case "rayleigh", (scale,):
                return 0.0, _TAIL_SIGMAS * scale
            case "beta", _:
                return 0.0, 1.0
        return 0.0, 180.0  # isotropic


# The eccentricities of known planets: Kipping 2013, MNRAS 434, L51.
ECCENTRICITIES = Distribution("beta", (0.867, 3.03))


@dataclass(frozen=True)
class Prior:
    """A distribution truncated to a parameter's range, and normalised there."""

    distribution: Distribution  # before it is truncated
    low: float  # in the parameter's unit
    high: float
    default: bool = False  # whether the program chose it, and not the user

    @property
    def is_normal(self) -> bool:
        """Whether it is a normal prior, the only kind whose density a fit uses."""
        return self.distribution.name == "normal"

    @property
    def normal_mass(self) -> float:
        """The probability that the untruncated normal distribution gives to the range."""
        mean, sigma = self.distribution.arguments
        low, high = ((x - mean) / (sigma * math.sqrt(2)) for x in (self.low, self.high))
        # Use the tail that the range is in, so that the difference does not cancel.
        if low > 0:
            return (math.erfc(low) - math.erfc(high)) / 2
        return (math.erfc(-high) - math.erfc(-low)) / 2

    def density(self, x: np.ndarray) -> np.ndarray:
        """The probability density at x, per unit of the parameter; zero outside the range."""
        from scipy import special

        low, high = self.low, self.high
        match self.distribution.name, self.distribution.arguments:
            case "loguniform", _:
                result = 1 / (x * math.log(high / low))
            case "modjeffreys", (knee, _):
                result = 1 / ((x + knee) * math.log((high + knee) / (low + knee)))
            case "normal", (mean, sigma):
                result = np.exp(-0.5 * ((x - mean) / sigma) ** 2) / (
                    sigma * math.sqrt(2 * math.pi) * self.normal_mass
                )
            case "rayleigh", (scale,):
                left, right = (math.exp(-0.5 * (end / scale) ** 2) for end in (low, high))
                result = x / scale**2 * np.exp(-0.5 * (x / scale) ** 2) / (left - right)
            case "beta", (a, b):
                logs = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
                result = np.exp(logs) / (special.betainc(a, b, high) - special.betainc(a, b, low))
            case "isotropic", _:
                result = np.radians(np.sin(np.radians(x))) / (
                    math.cos(math.radians(low)) - math.cos(math.radians(high))
                )
            case _:
                result = np.full(x.shape, 1 / (high - low))
        return np.where((x >= low) & (x <= high), result, 0.0)

    def quantiles(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The values that have the probability `below` under them, and `above` over them.

        The two add up to 1. Giving both keeps the precision in both tails.
        """
        from scipy import special

        ends = np.array([self.low, self.high])

        def between(pair: np.ndarray) -> np.ndarray:
            """Interpolate a linear function of the cumulative probability between the ends."""
            return pair[0] * above + pair[1] * below

        match self.distribution.name, self.distribution.arguments:
            case "loguniform", _:
                result = np.exp(between(np.log(ends)))
            case "modjeffreys", (knee, _):
                result = knee * np.expm1(between(np.log1p(ends / knee)))
            case "normal", (mean, sigma):
                left, right = (
                    between(special.ndtr(sign * (ends - mean) / sigma)) for sign in (1, -1)
                )
                result = mean + sigma * np.where(
                    left < 0.5, special.ndtri(left), -special.ndtri(right)
                )
            case "rayleigh", (scale,):
                result = scale * np.sqrt(
                    -2 * np.log(between(np.exp(-0.5 * (ends / scale) ** 2)).clip(None, 1))
                )
            case "beta", (a, b):
                result = special.betaincinv(a, b, between(special.betainc(a, b, ends)).clip(0, 1))
            case "isotropic", _:
                result = np.degrees(np.arccos(between(np.cos(np.radians(ends))).clip(-1, 1)))
            case _:
                result = between(ends)
        return result.clip(*ends)
