"""Which column names the instrument, and the datasets that it makes."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from planetpack_py.errors import counted
from planetpack_py.files.readers.cells import is_missing, is_sentinel, is_value
from planetpack_py.files.readers.roles import best_named, name_key, star_column
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.model.data.datasets import Dataset

# Column names that always mean the instrument, in order of preference.
INSTRUMENT_NAMES = (
    "inst instrument instruments insname instname instr tel telescope spectrograph ins dataset set "
    "setup"
)
# Names that mean an instrument if the values look like labels.
_SUGGESTIVE = re.compile(
    r"(inst\w*|ins|tel\w*|spec|spectro\w*|obs|observator\w*|site|facility|source|src|set|dataset|"
    r"survey)(id|no|num|nr|idx|index|code|name|flag)?"
)
_NEVER_AN_INSTRUMENT = re.compile(
    r"\w*(flag|note|comment|remark|quality|qc|valid|used?|reject|outlier|transit|moon|exp|exptime|"
    r"texp|nobs|nexp|npts|year|month|night|order)s?|n"
)
# Names of other groupings, which count only if their labels are known spectrographs.
_OTHER_GROUPING = re.compile(r"\w*(prog|mask|filter|mode|weather|sky|observer|pi|type|template)\w*")
_SPECTROGRAPHS = (
    "harps harpsn harpss hires keck lick apf pfs aat ucles coralie elodie sophie espresso carmenes "
    "feros chiron uves het hrs tres fies neid expres maroonx kpf hamilton hjs"
)
_KNOWN_SPECTROGRAPHS = frozenset(_SPECTROGRAPHS.split())
_MOST_LABELS = 12  # in a column that is not named as the instrument's
_DISTINCT_OFFSETS = 5.0  # standard errors between two groups' velocities
_HARPS_UPGRADE = 2457170.0  # JD: the fibres were changed between 2015 May 19 and June 3


def _label_counts(column: Column) -> Counter[str] | None:
    """Return the counts of a few repeated labels or small integers; None for other columns."""
    if len(set(column.cells[:2000])) > _MOST_LABELS + 1:
        return None
    counts = Counter(column.cells)
    missing = sum(counts.pop(x) for x in list(counts) if is_missing(x))
    numbers = [x for x in counts if is_value(x)]
    are_small_integers = all(re.fullmatch(r"\d\d?([.,]0*)?", x) for x in numbers)
    repeated = 1 <= len(counts) <= max(2, min(_MOST_LABELS, len(column.cells) // 3))
    return (
        counts if are_small_integers and repeated and missing <= 0.1 * len(column.cells) else None
    )


def _has_offsets(column: Column, velocity: np.ndarray) -> bool:
    """Return whether the groups that a column makes have plainly different mean velocities.

    The sum of squares between the groups is compared with the variance within them.
    """
    known = np.isfinite(velocity) & ~is_sentinel(velocity)
    _, group, counts = np.unique(
        np.array(column.cells)[known], return_inverse=True, return_counts=True
    )
    if counts.size < 2 or counts.sum() < counts.size + 5:
        return False
    means = np.bincount(group, velocity[known]) / counts
    within = ((velocity[known] - means[group]) ** 2).sum() / (counts.sum() - counts.size)
    between = counts @ (means - velocity[known].mean()) ** 2
    return bool(between > _DISTINCT_OFFSETS**2 * within)


def instrument_column(
    sheet: Sheet, taken: Collection[Column | None], velocity: np.ndarray
) -> tuple[Column | None, list[Column]]:
    """Return the instrument's column, or else None and the columns that might be it.

    `taken` are the columns that have another role, and `velocity` has a value for each row.
    """
    star = star_column(sheet.columns)
    candidates = [x for x in sheet.columns if x not in taken and x is not star]
    if named := best_named(candidates, INSTRUMENT_NAMES):
        return named, []
    certain: list[Column] = []
    possible: list[Column] = []
    for column in candidates:
        key = name_key(column.bare_name)
        suggestive = _SUGGESTIVE.fullmatch(key) or re.search(
            "instrument|observatory|spectrograph|telescope", column.description.lower()
        )
        is_cds_flag = column.name.startswith(("f_", "n_", "u_", "l_"))
        if not suggestive and (_NEVER_AN_INSTRUMENT.fullmatch(key) or is_cds_flag):
            continue
        counts = _label_counts(column)
        if not counts or (len(counts) == 1 and (sheet.named or is_value(min(counts)))):
            continue
        are_words = not any(map(is_value, counts))
        if suggestive or _KNOWN_SPECTROGRAPHS & {*map(name_key, counts)}:
            certain.insert(0, column)
        elif not _OTHER_GROUPING.fullmatch(key) and (are_words or _has_offsets(column, velocity)):
            certain.append(column)
        else:
            possible.append(column)
    return (certain[0], []) if certain else (None, possible)


def _is_typo(rare: str, common: str) -> bool:
    """Return whether two labels differ by at most one letter added, lost, changed or moved.

    A changed number is another set-up, and a known spectrograph is no typo.
    """
    rare, common = name_key(rare), name_key(common)
    if rare == common:
        return True
    only_digits_differ = re.sub(r"\d", "", rare) == re.sub(r"\d", "", common)
    if len(common) < 4 or rare in _KNOWN_SPECTROGRAPHS or only_digits_differ:
        return False
    changes = [x for x in difflib.ndiff(rare, common) if x[0] in "+-"]
    return len(changes) == 1 or (len(changes) == 2 and len(rare) == len(common))


def typo_warnings(datasets: list[Dataset]) -> Iterator[str]:
    """Yield a warning for each small dataset whose name looks like a typo of a larger one's."""
    for rare, common in permutations(datasets, 2):
        is_smaller = (len(rare), rare.name) < (len(common), common.name)
        is_respelling = is_smaller and name_key(rare.name) == name_key(common.name)
        is_much_smaller = len(rare) <= max(2, len(common) // 5) < len(common)
        if (is_respelling or is_much_smaller) and _is_typo(rare.name, common.name):
            yield (
                f"the instrument {rare.name} ({counted(len(rare), 'point')}) looks like a typo of "
                f"{common.name}; if so, correct it in the file"
            )


def _printable(label: str) -> str:
    return "".join(x if x.isprintable() else "_" for x in label[:90]).strip() or "data"


def _groups(all_rows: Dataset, column: Column) -> dict[str, np.ndarray]:
    """Return a mask of the rows for each label. Rows without one take the table's name."""
    # Labels that differ only in case or in Unicode's spelling are one instrument.
    spellings: dict[str, str] = {}
    labels = {
        label: spellings.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
        for label, _ in Counter(column.cells).most_common()
    }
    codes = {label: code for code, label in enumerate(sorted(spellings.values()))}
    index = np.fromiter((codes[labels[label]] for label in column.cells), int)
    return {label or all_rows.name: index == code for label, code in codes.items()}


def is_rvbank(velocities: Column | None) -> bool:
    """Return whether the velocities' column has one of the names of the HARPS RVBank."""
    return bool(velocities and re.fullmatch(r"rv_(mlc|drs)(_nzp)?", velocities.name.lower()))


def by_instrument(
    all_rows: Dataset, kept: np.ndarray, column: Column | None, velocities: Column
) -> list[Dataset]:
    """Split a table's kept rows into one dataset for each instrument, each in time order.

    `column` holds the instruments' labels. Without it there is one dataset, or for the HARPS RVBank
    one on each side of the upgrade, which changed the velocities' zero point.
    """
    if column:
        groups = _groups(all_rows, column)
    elif is_rvbank(velocities):
        groups = {
            "HARPS_pre": all_rows.time < _HARPS_UPGRADE,
            "HARPS_post": all_rows.time >= _HARPS_UPGRADE,
        }
    else:
        groups = {all_rows.name: kept}
    return [
        replace(all_rows.rows(rows & kept), name=_printable(label)).in_order()
        for label, rows in groups.items()
        if (rows & kept).any()
    ]
