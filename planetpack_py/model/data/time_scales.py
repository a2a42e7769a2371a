"""Time scales and zero points: conversion to TDB, and checks that datasets' times agree."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.data.datasets import Data, Dataset

TDB = "TDB"
UTC = "UTC"
UNIFORM_SCALES = ("TT", "TAI", "GPS", "TCG", "TCB")  # those without leap seconds, other than TDB
TIME_SCALES = (TDB, UTC, *UNIFORM_SCALES)
SECONDS_PER_DAY = 86400
KEPLER_ZERO = 2454833.0  # BJD - BKJD, in days
TESS_ZERO = 2457000.0  # BJD - BTJD, in days
_TAI_MINUS_GPS = 19.0  # seconds, by the definition of GPS time
_LONGEST_GAP = 10_000  # days between two datasets, beyond which their zero points must differ
_NEAR_ROUND_ZERO = 4000  # days from a multiple of 10,000 within which that is the likely zero point


def is_julian(time: np.ndarray | float) -> np.ndarray:
    """Return whether each time, in days, can be a full Julian date: from 1858 to 2132."""
    return np.logical_and(time > 2_400_000, time < 2_500_000)


def tdb_minus(scale: str, time: np.ndarray) -> np.ndarray:
    """Return TDB minus `scale`, in days, at these full Julian dates of that scale.

    ERFA does the work, with the leap seconds that are built into it, so nothing is downloaded.
    TDB - TT is that at the geocentre, which is within a few microseconds of any observatory's.
    """
    # Unlike their wrappers, the ufuncs do not warn of dates long after ERFA's release.
    from erfa import ufunc as erfa  # type: ignore[import-untyped]

    # ERFA holds a Julian date as the sum of two parts, which keeps the small one precise.
    date = (time, np.zeros_like(time))
    if scale == "GPS":
        date = (time, np.full_like(time, _TAI_MINUS_GPS / SECONDS_PER_DAY))

    def tttdb(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(erfa.tttdb(first, second, erfa.dtdb(first, second, 0.0, 0.0, 0.0, 0.0)))

    steps = {
        TDB: [],
        UTC: [erfa.utctai, erfa.taitt, tttdb],
        "TT": [tttdb],
        "TAI": [erfa.taitt, tttdb],
        "GPS": [erfa.taitt, tttdb],
        "TCG": [erfa.tcgtt, tttdb],
        "TCB": [erfa.tcbtdb],
    }
    for step in steps[scale]:
        date = step(*date)[:2]  # the third value is a status
    return np.asarray((date[0] - time) + date[1])


def can_convert(dataset: Dataset) -> bool:
    """Return whether a dataset has a known scale other than TDB, and full Julian dates."""
    return dataset.time_scale in (UTC, *UNIFORM_SCALES) and bool(is_julian(dataset.time).all())


def in_tdb(dataset: Dataset) -> Dataset:
    """Return the dataset with its times converted to TDB. It must pass `can_convert`."""
    time = dataset.time + tdb_minus(dataset.time_scale, dataset.time)
    return replace(dataset, time=time, time_scale=TDB)


def describe_shift(datasets: Iterable[Dataset]) -> str:
    """Return what conversion to TDB adds to these datasets' times, as in '66.2 to 69.2 s'."""
    ends = [tdb_minus(dataset.time_scale, dataset.time[[0, -1]]) for dataset in datasets]
    seconds = SECONDS_PER_DAY * np.concatenate(ends)
    low, high = f"{seconds.min():.3g}", f"{seconds.max():.3g}"
    return f"{low} s" if low == high else f"{low} to {high} s"


def stated_scales(data: Data) -> set[str]:
    """Return the time scales of those datasets that have one."""
    return {dataset.time_scale for dataset in data if dataset.time_scale}


def check_time_scales(data: Data) -> list[str]:
    """Return a warning, with its remedy, if the datasets state different time scales."""
    scales = sorted(stated_scales(data))
    if len(scales) < 2:
        return []
    groups = []
    for scale in scales:
        names = [dataset.name for dataset in data if dataset.time_scale == scale]
        groups.append(f"{scale} ({', '.join(names[:3])}{', ...' if names[3:] else ''})")
    mixture = f"the times are in {' and '.join(groups)}"
    not_tdb = [dataset for dataset in data if dataset.time_scale not in ("", TDB)]
    for dataset in not_tdb:
        if not can_convert(dataset):
            return [
                f"{mixture}, which can differ by a minute; to convert {dataset.name}, "
                "unload it, and load it with its zero point in time_offset= and with to_tdb=yes"
            ]
    return [
        f"{mixture}, and TDB is ahead by {describe_shift(not_tdb)}; "
        "to convert them all to TDB, use: load to_tdb=yes"
    ]


def _likely_zero(dataset: Dataset, reference: Dataset) -> float:
    """Return the round number, or mission's zero, that brings the times nearest the reference's."""
    gap = float(np.median(reference.time) - np.median(dataset.time))
    round_zero = round(gap, -4)
    if abs(gap - round_zero) < _NEAR_ROUND_ZERO or not reference.julian:
        return round_zero
    return min((KEPLER_ZERO, TESS_ZERO), key=lambda zero: abs(zero - gap))


def check_zero_points(data: Data) -> list[str]:
    """Refuse datasets whose times plainly count from different zero points.

    Returns a warning if several files have unknown zero points, which may or may not agree.
    """
    unknown_zero = [dataset for dataset in data if not dataset.julian]
    for dataset in unknown_zero:
        for reference in data:
            gap = max(dataset.time[0] - reference.time[-1], reference.time[0] - dataset.time[-1])
            if gap > _LONGEST_GAP:
                raise PlanetPackError(
                    f"{dataset.name} has times near {dataset.time[0]:.0f} with an unknown zero "
                    f"point, and {reference.name} near {reference.time[0]:.0f}; "
                    f"load {dataset.name} with its zero point, "
                    f"perhaps time_offset={_likely_zero(dataset, reference):.0f}"
                )
    if len({dataset.source for dataset in unknown_zero}) > 1:
        return [
            "several files have an unknown time zero point, taken to be the same; "
            "time_offset= sets it"
        ]
    return []
