"""Every prior of the search, in physical units. docs/search.md has the same table.

The noise's amplitudes and time scales are positive, so each prior is a Student's t in the
logarithm: a median, and a factor that is its scale. Few degrees of freedom let a loud star or a
bad instrument leave it. The star's own amplitudes are relative to one level of activity, since a
star that is quiet in one way is seldom loud in another.
"""

import math
from typing import NamedTuple

import numpy as np


class LogPrior(NamedTuple):
    """A Student's t for the logarithm of a positive quantity."""

    median: float
    factor: float  # the exponential of its scale
    freedom: float  # its degrees of freedom


NORMAL = 1000.0  # degrees of freedom that make a prior log-normal

# The level of activity in m/s. Quiet dwarfs have 1 to 3 m/s of jitter, and giants tens. Stars with
# poor error bars are often active or fast rotators, so this share of the median error is added to
# the level's median in quadrature.
LEVEL = LogPrior(1.5, 2.2, 5)
LEVEL_PER_ERROR = 0.5

# Amplitudes, as multiples of that level.
JITTER = LogPrior(1.0, 1.7, 4)  # of each instrument, which adds its own noise to the star's
NIGHTLY = LogPrior(0.6, 2.0, NORMAL)  # granulation, and the night's calibration
RED = LogPrior(0.6, 2.0, NORMAL)  # supergranulation, and active regions that come and go
ROTATION = LogPrior(1.0, 2.2, NORMAL)  # at the median period; it grows as 1 / sqrt(period)
INDICATOR = LogPrior(0.5, 2.5, NORMAL)  # the velocity for one standard deviation of an indicator

# The part of a magnetic cycle that no indicator traces, in m/s at the median level. It grows only
# as the root of the level: the most active dwarfs and the giants have no larger cycles.
CYCLE = LogPrior(1.0, 2.0, NORMAL)

# Time scales, in days.
NIGHTLY_DAYS = 0.25
RED_DAYS = LogPrior(8.0, 2.7, NORMAL)
# A Matern 3/2 of 700 d has most of its power at periods over 2,500 d. Some cycles are shorter.
CYCLE_DAYS = LogPrior(700.0, 1.6, NORMAL)
SMOOTHING_DAYS = 150.0  # a Gaussian of this width keeps a cycle, and averages the rotation away
ROTATION_DAYS = LogPrior(25.0, 2.5, 8)
ROTATION_RANGE = (1.2, 200.0)  # the periods that are scanned
SPOT_TURNS = LogPrior(4.0, 2.0, NORMAL)  # rotations for which spots last
MOST_SPOT_TURNS = 30.0  # spots that never changed would fit planets in resonance as one rotation
# The kernel's w. At the median, harmonics 2 and 3 have 58% and 24% of the first's variance.
SPOT_WIDTH = LogPrior(0.3, 1.4, NORMAL)
# The rotation's signal may change by fits, as spots appear, or smoothly, as large regions grow and
# fade. These two kernels are equally probable.
SPOT_KERNELS = ("spots", "smoothspots")
ROTATION_SHOWS = 0.5  # the chance that the rotation shows in the velocities
# When an indicator or the user gives a period, the chance that it is the velocities' rotation,
# and the factor within which the two agree: spots at other latitudes turn at other rates.
KNOWN_ROTATION_SHOWS = 0.8
KNOWN_ROTATION_FACTOR = 1.07

# Each instrument's errors in m/s, for a median error of up to GOOD_ERROR, and as its root above.
GOOD_ERROR = 2.0
LEAST_ERROR = 0.05  # m/s: if every instrument claims less, the values are taken to be in km/s
YEARLY = LogPrior(0.7, 2.0, NORMAL)  # telluric lines, detector seams, the barycentric correction
HALF_YEARLY = LogPrior(0.4, 2.0, NORMAL)
SEASONAL = LogPrior(0.5, 2.0, NORMAL)  # a yearly error whose size and phase change
SEASONAL_DAYS = 1500.0  # over which they change; those of its harmonic change twice as fast
DAILY = LogPrior(0.4, 2.0, NORMAL)  # at a solar and a sidereal day: temperature, and air mass
DRIFT = LogPrior(0.7, 2.0, NORMAL)  # of the zero point
DRIFT_DAYS = 700.0
ERROR_SCALE = LogPrior(1.0, 1.15, 2)  # the factor by which the quoted errors are wrong

# A companion far beyond the data's span: the change in m/s from the middle to either end, and the
# curvature's as a share of that. Most stars have none, and a stellar one gives km/s.
SLOPE = LogPrior(3.0, 15.0, 4)
CURVATURE = LogPrior(0.2, 4.0, 4)

# The degrees of freedom of each point's own noise, and the chance of each.
TAIL_FREEDOMS = (2.0, 4.0, 8.0, 30.0)
TAIL_CHANCES = (0.05, 0.25, 0.35, 0.35)

# Planets per star, for each unit of ln P and of ln K.
SMALL_PLANETS = 0.12  # below about 20 Earth masses
SMALL_PLANET_K = 6.0  # m/s: those 20 Earths at 10 days, around the Sun
WARM_GIANTS = 0.02  # any heavier companion
COLD_GIANTS = 0.02  # more of those, beyond the snow line
SNOW_LINE_DAYS = 400.0
# Within these periods in days, planets become rarer as the square of the period.
SMALL_INNER_EDGE = 6.0
GIANT_INNER_EDGE = 2.0
# Planets come in systems, so this multiplies the rate of a star's first planet.
FIRST_PLANET = 0.6
# The stars that people search are no fair sample. Many were followed up for one giant, which showed
# in a transit or in the first few velocities. These are the odds of that. Its period is as among
# the known giants: each row is a share, a log-normal distribution's median in days and its factor,
# and the least K in m/s, which is that of about Saturn's mass.
FOLLOW_UP_ODDS = 2.0
FOLLOW_UP_GIANTS = ((0.25, 3.5, 1.6, 45.0), (0.15, 60.0, 4.0, 20.0), (0.6, 1000.0, 3.0, 10.0))
FOLLOW_UP_MOST_K = 500.0
# These multiply the rate of an orbit that crosses another through its eccentricity, as a tilted or
# resonant one may, and of one that is too close to another to last even if both are circular.
CROSSING = 0.1
HILL_UNSTABLE = 0.001
HIERARCHICAL = 4.0  # a ratio of semi-major axes at which a planet lasts even beside a twin star

# Signals that fit as a planet does. Two giants over this K in m/s, and within this share of 2:1 or
# 3:2, leave weak signals if they are fitted as Keplerian: at periods within these multiples of the
# inner's and of the outer's, with up to this share of their K, and at this rate in ln P and ln K.
PULLING_K = 25.0
RESONANCE_WIDTH = 0.04
PULL_PERIODS = (0.2, 3.0)
PULL_SHARE = 0.2
PULL_RATE = 0.5
FAULTY_INSTRUMENT = 0.003  # the chance that a dataset lacks a real signal: it is of another star
PERIODIC_ERRORS = 0.001  # of an instrument at arbitrary periods, for each unit of ln P
PERIODIC_ERROR = LogPrior(1.0, 3.0, 4)  # their amplitude in m/s
WRONG_RADIUS = 0.01  # the chance that an orbit which seems to enter the star does not

# The density of (e cos omega, e sin omega) is (b + 1) (1 - e^2)^b / pi, with one of two exponents.
ROUND_EXPONENT = 100.0  # each component is within about 0.07
ECCENTRIC_EXPONENT = 3.5  # within about 0.3
ECCENTRIC_SHARE = (0.05, 0.5)  # of the orbits: well inside TIDAL_DAYS, and well outside
TIDAL_DAYS = 7.0


def log_planet_rate(period: np.ndarray | float, amplitude: np.ndarray | float) -> np.ndarray:
    """The logarithm of the planets per star for each unit of ln P and ln K; days and m/s."""
    heaviest_small = SMALL_PLANET_K * (period / 10) ** (-1 / 3)
    small = SMALL_PLANETS / (1 + (amplitude / heaviest_small) ** 2)
    giants = WARM_GIANTS + COLD_GIANTS / (1 + (SNOW_LINE_DAYS / period) ** 2)
    small = small / (1 + (SMALL_INNER_EDGE / period) ** 2)
    giants = giants / (1 + (GIANT_INNER_EDGE / period) ** 2)
    return np.log(small + giants)


def follow_up_rate(period: np.ndarray | float, amplitude: np.ndarray | float) -> np.ndarray:
    """The odds that a star was followed up for a giant, for each unit of its ln P and ln K."""
    density = 0.0
    for share, median, factor, least in FOLLOW_UP_GIANTS:
        width = math.log(factor)
        by_period = np.exp(-0.5 * (np.log(period / median) / width) ** 2)
        by_amplitude = 1 / (1 + (least / amplitude) ** 6)
        normalisation = math.sqrt(2 * math.pi) * width * math.log(FOLLOW_UP_MOST_K / least)
        density = density + share * by_period * by_amplitude / normalisation
    return np.asarray(FOLLOW_UP_ODDS * density / (1 + (amplitude / FOLLOW_UP_MOST_K) ** 2))


def log_periodic_error_rate(amplitude: float) -> float:
    """The logarithm of an instrument's periodic errors for each unit of ln P and ln K; m/s."""
    from scipy.stats import t

    median, factor, freedom = PERIODIC_ERROR
    density = t.logpdf(math.log(amplitude), freedom, math.log(median), math.log(factor))
    return math.log(PERIODIC_ERRORS) + float(density)


def log_shape_density(period: float, e: float, eccentric: bool) -> float:
    """The logarithm of one population's share times its density in the plane of e."""
    share = eccentric_share(period)
    exponent = shape_exponent(eccentric)
    weight = (share if eccentric else 1 - share) * (exponent + 1) / math.pi
    return math.log(weight) + exponent * math.log1p(-e * e)


def eccentric_share(period: float) -> float:
    """The share of the orbits of this period, in days, that are of the eccentric population."""
    inner, outer = ECCENTRIC_SHARE
    return inner + (outer - inner) / (1 + (TIDAL_DAYS / period) ** 2)


def shape_exponent(eccentric: bool) -> float:
    """The b of the eccentric population, or of the nearly circular one."""
    return ECCENTRIC_EXPONENT if eccentric else ROUND_EXPONENT
