"""The kinds of parameter. A parameter's name is made from its kind, and never read to find it."""

import functools
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from planetpack_py.kernels.orbits.charts import HIGHEST_ECCENTRICITY


class Role(Enum):
    """What a parameter determines. Fixing an orbit's size or phase twice constrains its shape."""

    PERIOD = auto()  # P, n or a
    SIZE = auto()  # K, or a mass
    SHAPE = auto()  # e, omega, or their Cartesian components
    PHASE = auto()  # the mean longitude, or a time of passage
    PLANE = auto()  # an inclination or a node
    LINEAR = auto()  # a linear term's coefficient, or a harmonic's amplitude or time of maximum
    WHITE_NOISE = auto()  # a jitter, or a scale factor on the quoted errors
    PROCESS = auto()  # a parameter of correlated noise
    TAILS = auto()  # the degrees of freedom of Student's t
    OTHER = auto()  # a nonlinear parameter that an observable declares


class Range(NamedTuple):
    """The values that a parameter may take, ends included. A very far end stands for none."""

    low: float = -1e15
    high: float = 1e15
    words: str = "a number under 1e15 in size"  # completes "make it ..." in an error message

    @property
    def closed_below(self) -> bool:
        """Whether the low end is a value that the parameter can take, not just a very far one."""
        return self.low not in (ANY.low, POSITIVE.low)

    @property
    def closed_above(self) -> bool:
        """Whether the high end is a real bound, not just a very large number."""
        return self.high < POSITIVE.high


ANY = Range()
POSITIVE = Range(1e-12, 1e12, "above 0 (and under 1e12)")
NOT_NEGATIVE = Range(0, 1e12, "0 or more (and under 1e12)")
STAR_MASSES = Range(0.001, 1000, "from 0.001 to 1000")  # solar masses
_ECCENTRIC = Range(0, HIGHEST_ECCENTRICITY, f"from 0 to {HIGHEST_ECCENTRICITY}")
_COMPONENT = Range(-HIGHEST_ECCENTRICITY, HIGHEST_ECCENTRICITY, "between -1 and 1")


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of parameter, such as a period, whoever has it. Kinds compare by identity."""

    key: str  # the last part of the name
    symbol: str  # in LaTeX's mathematics
    unit: str  # as reports print it, for velocities; see `Parameter.unit`
    role: Role
    allowed: Range = ANY
    is_angle: bool = False  # whether it goes round a whole circle, in degrees
    is_time: bool = False  # whether it is a date that recurs in each cycle
    needs_star_mass: bool = False  # whether it depends on the star's mass
    is_length: bool = (
        False  # whether it is a vector's length, so that noise alone makes it positive
    )
    listed: bool = True  # whether a report shows it even when it is not fixed
    neutral: float = 0.0  # its starting value, at which a term that has it adds nothing if it can

    def of(self, owner: str) -> str:
        """The name of an owner's parameter of this kind, such as b.P; the key alone for none."""
        return f"{owner}.{self.key}" if owner else self.key


PERIOD = Kind("P", "P", "d", Role.PERIOD, POSITIVE)
MEAN_MOTION = Kind("n", "n", "rad/d", Role.PERIOD, POSITIVE, listed=False)
AXIS = Kind("a", "a", "au", Role.PERIOD, POSITIVE, needs_star_mass=True)  # the semi-major axis
AMPLITUDE = Kind("K", "K", "m/s", Role.SIZE, NOT_NEGATIVE, is_length=True)
# K sqrt(1 - e^2).
REDUCED_AMPLITUDE = Kind(
    "Kt", r"\tilde K", "m/s", Role.SIZE, NOT_NEGATIVE, is_length=True, listed=False
)
# For a planet much lighter than its star: Baluev 2013, eq. 5.
M_SIN_I = Kind(
    "msini", r"m\sin i", "M_J", Role.SIZE, NOT_NEGATIVE, is_length=True, needs_star_mass=True
)
IN_EARTHS = replace(M_SIN_I, key="mearth", unit="M_E", listed=False)
SMALL_PLANET = 0.1  # Jupiter masses, below which Earths are the better unit
LIGHTEST_STAR = 80.0  # Jupiter masses, above which hydrogen burns, and Suns are the usual unit
# m sin i will not do for the minimum mass if the exact one is greater by more than this factor.
DISTINCT_MASS = 1.01
# The exact solution of the mass function at sin(i) = 1.
LEAST_MASS = Kind(
    "mmin", r"m_\mathrm{min}", "M_J", Role.SIZE, NOT_NEGATIVE, is_length=True, needs_star_mass=True
)
# The true mass, which N-body dynamics or astrometry gives.
MASS = Kind("mass", "m", "M_J", Role.SIZE, POSITIVE, needs_star_mass=True)
# The semi-major axis of the photocentre's orbit on the sky.
PHOTOCENTRE = Kind("a0", "a_0", "mas", Role.SIZE, NOT_NEGATIVE, is_length=True)
# The companion's light over the star's.
FLUX_RATIO = Kind("flux_ratio", r"\epsilon", "", Role.OTHER, Range(0, 1, "from 0 to 1"))
PARALLAX = Kind("parallax", r"\varpi", "mas", Role.OTHER)
ECCENTRICITY = Kind("e", "e", "", Role.SHAPE, _ECCENTRIC, is_length=True)
OMEGA = Kind("omega", r"\omega", "deg", Role.SHAPE, is_angle=True)
E_COS = Kind("ecosw", r"e\cos\omega", "", Role.SHAPE, _COMPONENT, listed=False)
E_SIN = Kind("esinw", r"e\sin\omega", "", Role.SHAPE, _COMPONENT, listed=False)
LONGITUDE = Kind("lambda", r"\lambda", "deg", Role.PHASE, is_angle=True)
PERIASTRON = Kind("tp", r"T_\mathrm{p}", "d", Role.PHASE, is_time=True)
CONJUNCTION = Kind("tc", r"T_\mathrm{c}", "d", Role.PHASE, is_time=True)
INCLINATION = Kind("inc", "i", "deg", Role.PLANE, Range(1, 179, "from 1 to 179"), neutral=90.0)
NODE = Kind("node", r"\Omega", "deg", Role.PLANE, is_angle=True)
# Of a coplanar system, whose velocities cannot tell i from 180 - i.
COMMON_INCLINATION = replace(INCLINATION, allowed=Range(1, 90, "from 1 to 90"))
MUTUAL_INCLINATION = Kind(
    "inc", r"i_\mathrm{mut}", "deg", Role.PLANE, Range(0, 179, "from 0 to 179"), is_length=True
)
MUTUAL_NODE = Kind("node", r"\Omega_\mathrm{mut}", "deg", Role.PLANE, is_angle=True)

ELEMENTS = (PERIOD, AMPLITUDE, ECCENTRICITY, OMEGA, LONGITUDE)  # those that a model stores
OF_A_PLANET = (
    *ELEMENTS, MEAN_MOTION, AXIS, REDUCED_AMPLITUDE, M_SIN_I, LEAST_MASS, MASS, E_COS, E_SIN,
    PERIASTRON, CONJUNCTION, INCLINATION, NODE, IN_EARTHS, PHOTOCENTRE,
)  # fmt: skip

OFFSET = Kind("offset", r"\gamma", "m/s", Role.LINEAR)
COSINE = Kind("cos", "A_c", "m/s", Role.LINEAR, listed=False)
SINE = Kind("sin", "A_s", "m/s", Role.LINEAR, listed=False)
# A harmonic is also A cos(2 pi (t - tau) / P), with its maximum at the time tau.
HARMONIC_AMPLITUDE = Kind("A", "A", "m/s", Role.LINEAR, NOT_NEGATIVE, is_length=True)
HARMONIC_MAXIMUM = Kind("tau", r"\tau", "d", Role.LINEAR, is_time=True)

# The squared jitter is negative if the quoted errors are too large; the jitter then has its sign.
JITTER_SQUARED = Kind("jitter2", "s^2", "m^2/s^2", Role.WHITE_NOISE)
JITTER = Kind("jitter", "s", "m/s", Role.WHITE_NOISE)
SCALE = Kind("scale", r"\kappa", "", Role.WHITE_NOISE, POSITIVE, neutral=1.0)  # on quoted errors
# The amplitude of a Gaussian process.
SIGMA = Kind("sigma", r"\sigma", "m/s", Role.PROCESS, NOT_NEGATIVE)
# If an indicator is fitted too, the sign says whether the two rise together.
SIGNED_SIGMA = replace(SIGMA, allowed=ANY)
SLOPE = Kind("slope", r"\beta", "m/s d", Role.PROCESS)  # the factor on a process's derivative
# The degrees of freedom of Student's t: from Cauchy's distribution to one that passes for Gaussian.
NU = Kind("nu", r"\nu", "", Role.TAILS, Range(1, 1000, "from 1 to 1000"), neutral=4.0)


@functools.cache
def trend(power: int) -> Kind:
    """The kind of the coefficient of (t - epoch)^power. One power always gives one object."""
    unit = "m/s/d" if power == 1 else f"m/s/d^{power}"
    return Kind(f"trend{power}", f"c_{{{power}}}", unit, Role.LINEAR)


@functools.lru_cache(maxsize=1000)
def regression(column: str) -> Kind:
    """The kind of the coefficient of a regression on this column."""
    return Kind(column, "c", "m/s per unit", Role.LINEAR)
