"""The form of the Lick-Carnegie Exoplanet Survey's files: Butler et al. 2017, AJ 153, 208.

They have no header. Their seven columns are the Julian date, velocity, error, S index, H alpha
index, photon counts and exposure time, with -1 for no value.
"""

import re

import numpy as np

from planetpack_py.files.readers import cells
from planetpack_py.files.readers.choosing import ChosenColumns
from planetpack_py.files.readers.roles import name_key
from planetpack_py.files.readers.sheet import Sheet
from planetpack_py.model.data.time_scales import is_julian

NAMES = ("s_index", "halpha", "counts", "exptime")  # of the columns after the first three
_NO_VALUE = -1.0
_S_INDEX = re.compile(r"s(value|val|index|ind|hk|mw)?")  # its usual names, as `name_key` gives them
_S_INDEX_RANGE = (0.02, 30.0)  # of a star's median, from subgiants to flare stars
_HALPHA_RANGE = (0.01, 0.3)  # of a star's median, which on this survey's scale is near 0.03
_LONGEST_EXPOSURE = 7200.0  # seconds
_MOST_NEGATIVE = 0.1  # of a column's values. With more it is a difference, which can be -1 or 0


def _has_median_within(values: np.ndarray, low: float, high: float) -> bool:
    """Return whether the values that are given have a median in this range, or none is given."""
    given = values[np.isfinite(values) & (values != _NO_VALUE) & (values != 0)]
    return not given.size or low <= float(np.median(given)) <= high


def is_lces(sheet: Sheet, chosen: ChosenColumns) -> bool:
    """Return whether a table has no names, and seven columns whose values suit this form."""
    columns = sheet.columns
    if sheet.named or len(columns) != 3 + len(NAMES) or chosen.instrument:
        return False
    parsed = [cells.parse_column(column.cells, ".") for column in columns]
    if list(chosen.main) != columns[:3] or any(bad_row is not None for _, bad_row in parsed):
        return False
    time, _, _, s_index, halpha, counts, exposure = (values for values, _ in parsed)
    return bool(
        is_julian(time).mean() > 0.9
        and _has_median_within(s_index, *_S_INDEX_RANGE)
        and _has_median_within(halpha, *_HALPHA_RANGE)
        and not np.nan_to_num(counts % 1).any()
        and _has_median_within(counts, 100, np.inf)
        and _has_median_within(exposure, 1, _LONGEST_EXPOSURE)
    )


def placeholders(name: str, values: np.ndarray) -> list[float]:
    """Return the values that mean "missing" in a column of this form, with or without a header.

    Those are -1, and in an S index 0 too. They count however many of them there are, and however
    widely the real values scatter. A column of any other name has none.
    """
    key = name_key(name)
    if _S_INDEX.fullmatch(key):
        candidates = [_NO_VALUE, 0.0]
    elif key in map(name_key, NAMES):
        candidates = [_NO_VALUE]
    else:
        return []
    others = values[np.isfinite(values) & ~np.isin(values, candidates)]
    if np.count_nonzero(others < 0) > max(1, _MOST_NEGATIVE * others.size):
        return []
    return [candidate for candidate in candidates if candidate in values]
