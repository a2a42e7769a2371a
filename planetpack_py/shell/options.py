"""Options that several commands share."""

from planetpack_py.analysis.periods.band import EMAX, Band
from planetpack_py.analysis.periods.periodogram import OVERSAMPLE
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    KEPT,
    POSITIVE,
    Argument,
    Option,
    number,
    whole,
)

# The ends of the band of periods to search. T, in other options' help, is the data's time span.
BAND_LIMITS = (
    Option("pmin", POSITIVE, "the shortest period in days; 1 by default"),
    Option(
        "pmax",
        POSITIVE,
        "the longest period; 2 time spans by default, and 10 for a Keplerian in positions",
    ),
    Option("fmin", POSITIVE, "the lowest frequency in cycles a day, in place of pmax"),
    Option("fmax", POSITIVE, "the highest frequency, in place of pmin"),
)
ONE_PERIOD = Option("period", POSITIVE, "evaluate this one period instead of a band")
OVERSAMPLE_OPTION = Option(
    "oversample",
    number("1 or more", lambda x: x >= 1),
    "frequencies in each 1/T",
    float(OVERSAMPLE),
)
PEAKS = Option("peaks", whole(1, 1000), "peaks to list", 5)
HARMONICS = Option(
    "harmonics", whole(1, 30), "sinusoids in the signal, at multiples of the frequency", 1
)
EMAX_OPTION = Option(
    "emax", number("from 0 to 0.99", lambda x: 0 <= x <= 0.99), "the highest eccentricity", EMAX
)


def band_of(call: Call) -> Band:
    """Return the band to search, from the command's limits and any period= and emax=."""
    return Band.of(call.data, **call.pick("pmin", "pmax", "fmin", "fmax", "period", "emax"))


# The arguments of a comparison.
TWO_MODELS = (Argument("A", KEPT, "a kept model"), Argument("B", KEPT, "another"))
