"""The laws that a prior may follow."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planetpack_py.errors import PlanetPackError, unknown

# Each law's arguments, and what they must obey.
_FORMS: dict[str, tuple[str, Callable[..., bool], str]] = {
    "uniform": ("LO,HI", lambda low, high: low < high, "LO under HI"),
    "loguniform": ("LO,HI", lambda low, high: 0 < low < high, "LO above 0 and under HI"),
    "modjeffreys": ("KNEE,HI", lambda knee, high: min(knee, high) > 0, "both above 0"),
    "normal": ("MEAN,SD", lambda mean, spread: spread > 0, "SD above 0"),
    "beta": ("A,B", lambda a, b: min(a, b) > 0, "both above 0"),
    "rayleigh": ("SCALE", lambda scale: scale > 0, "SCALE above 0"),
    "isotropic": ("", lambda: True, ""),
}
USAGE = ", ".join(f"{name}({form[0]})" for name, form in _FORMS.items())
_LARGEST = 1e15
_FARTHEST = 30.0  # standard deviations from a range, beyond which a law has no mass in it


@dataclass(frozen=True)
class Distribution:
    name: str
    arguments: tuple[float, ...] = ()

    @classmethod
    def read(cls, text: str) -> "Distribution":
        found = re.fullmatch(r"(\w+)\((.*)\)", text.strip().lower().replace("\u2212", "-"))
        if not found:
            raise PlanetPackError(f"'{text[:40]}' is not a law; write one of {USAGE}")
        if found[1] not in _FORMS:
            raise unknown("law", found[1], _FORMS)
        form, obeys, words = _FORMS[found[1]]
        try:
            arguments = tuple(map(float, found[2].split(","))) if found[2] else ()
        except ValueError:
            arguments = (math.nan,)
        if len(arguments) != len(form.replace(",", " ").split()) or not all(
            abs(x) < _LARGEST for x in arguments
        ):
            raise PlanetPackError(f"'{text[:40]}' has the wrong numbers; write {found[1]}({form})")
        if not obeys(*arguments):
            raise PlanetPackError(f"{text[:60]} is impossible; in {found[1]}({form}), make {words}")
        return cls(found[1], arguments)

    def __str__(self) -> str:
        return f"{self.name}({','.join(repr(float(x)).removesuffix('.0') for x in self.arguments)})"

    @property
    def support(self) -> tuple[float, float]:
        match self.name, self.arguments:
            case "uniform" | "loguniform", (low, high):
                return low, high
            case "modjeffreys", (_, high):
                return 0.0, high
            case "normal", (mean, spread):
                return mean - _FARTHEST * spread, mean + _FARTHEST * spread
            case "rayleigh", (scale,):
                return 0.0, _FARTHEST * scale
        return 0.0, 1.0 if self.name == "beta" else 180.0


@dataclass(frozen=True)
class Prior:
    """A law cut to a parameter's range, and normalised there."""

    law: Distribution
    low: float
    high: float
    default: bool = False

    @property
    def is_normal(self) -> bool:
        return self.law.name == "normal"

    @property
    def normal_mass(self) -> float:
        """The share of a normal law that the range holds."""
        mean, spread = self.law.arguments
        low, high = ((x - mean) / (spread * math.sqrt(2)) for x in (self.low, self.high))
        return (
            math.erfc(low) - math.erfc(high) if low > 0 else math.erfc(-high) - math.erfc(-low)
        ) / 2

    def density(self, x: np.ndarray) -> np.ndarray:
        from scipy import special

        low, high = self.low, self.high
        match self.law.name, self.law.arguments:
            case "loguniform", _:
                found = 1 / (x * math.log(high / low))
            case "modjeffreys", (knee, _):
                found = 1 / ((x + knee) * math.log((high + knee) / (low + knee)))
            case "normal", (mean, spread):
                found = np.exp(-0.5 * ((x - mean) / spread) ** 2) / (
                    spread * math.sqrt(2 * math.pi) * self.normal_mass
                )
            case "rayleigh", (scale,):
                left, right = (math.exp(-0.5 * (end / scale) ** 2) for end in (low, high))
                found = x / scale**2 * np.exp(-0.5 * (x / scale) ** 2) / (left - right)
            case "beta", (a, b):
                logs = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
                found = np.exp(logs) / (special.betainc(a, b, high) - special.betainc(a, b, low))
            case "isotropic", _:
                found = np.radians(np.sin(np.radians(x))) / (
                    math.cos(math.radians(low)) - math.cos(math.radians(high))
                )
            case _:
                found = np.full(x.shape, 1 / (high - low))
        return np.where((x >= low) & (x <= high), found, 0.0)

    def quantiles(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The values with these shares below and above them. Two keep both tails precise."""
        from scipy import special

        ends = np.array([self.low, self.high])

        def between(pair: np.ndarray) -> np.ndarray:
            return pair[0] * above + pair[1] * below

        match self.law.name, self.law.arguments:
            case "loguniform", _:
                found = np.exp(between(np.log(ends)))
            case "modjeffreys", (knee, _):
                found = knee * np.expm1(between(np.log1p(ends / knee)))
            case "normal", (mean, spread):
                left, right = (
                    between(special.ndtr(sign * (ends - mean) / spread)) for sign in (1, -1)
                )
                found = mean + spread * np.where(
                    left < 0.5, special.ndtri(left), -special.ndtri(right)
                )
            case "rayleigh", (scale,):
                found = scale * np.sqrt(
                    -2 * np.log(between(np.exp(-0.5 * (ends / scale) ** 2)).clip(None, 1))
                )
            case "beta", (a, b):
                found = special.betaincinv(a, b, between(special.betainc(a, b, ends)).clip(0, 1))
            case "isotropic", _:
                found = np.degrees(np.arccos(between(np.cos(np.radians(ends))).clip(-1, 1)))
            case _:
                found = between(ends)
        return found.clip(*ends)
