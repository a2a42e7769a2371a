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
from planetpack_py.files.readers.roles import best_named, key_of, star_column
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.model.data.datasets import Dataset

INSTRUMENT_NAMES = (
    "inst instrument instruments insname instname instr tel telescope spectrograph ins dataset set "
    "setup"
)
# Names that mean an instrument if the values look like labels.
_SUGGESTIVE = re.compile(
    r"(inst\w*|ins|tel\w*|spec|spectro\w*|obs|observator\w*|site|facility|source|src|set|dataset|"
    r"survey)(id|no|num|nr|idx|index|code|name|flag)?"
)
_NEVER = re.compile(
    r"\w*(flag|note|comment|remark|quality|qc|valid|used?|reject|outlier|transit|moon|exp|exptime|"
    r"texp|nobs|nexp|npts|year|month|night|order)s?|n"
)
_NOT_BY_ITSELF = re.compile(r"\w*(prog|mask|filter|mode|weather|sky|observer|pi|type|template)\w*")
_SPECTROGRAPHS = (
    "harps harpsn harpss hires keck lick apf pfs aat ucles coralie elodie sophie espresso carmenes "
    "feros chiron uves het hrs tres fies neid expres maroonx kpf hamilton hjs"
)
_KNOWN = frozenset(_SPECTROGRAPHS.split())
_MOST_LABELS = 12  # in a column that is not named as the instrument's
_DISTINCT = 5.0  # standard errors between two groups' velocities
_HARPS_UPGRADE = 2457170.0  # the fibres were changed between 2015 May 19 and June 3


def _labels(column: Column) -> Counter[str] | None:
    """The counts of a few repeated labels or small whole numbers; None for any other column."""
    if len(set(column.cells[:2000])) > _MOST_LABELS + 1:
        return None
    counts = Counter(column.cells)
    missing = sum(counts.pop(x) for x in list(counts) if is_missing(x))
    numbers = [x for x in counts if is_value(x)]
    whole = all(re.fullmatch(r"\d\d?([.,]0*)?", x) for x in numbers)
    repeated = 1 <= len(counts) <= max(2, min(_MOST_LABELS, len(column.cells) // 3))
    return counts if whole and repeated and missing <= 0.1 * len(column.cells) else None


def _has_offsets(column: Column, velocity: np.ndarray) -> bool:
    """Whether the groups' velocities lie plainly apart."""
    known = np.isfinite(velocity) & ~is_sentinel(velocity)
    _, group, counts = np.unique(
        np.array(column.cells)[known], return_inverse=True, return_counts=True
    )
    if counts.size < 2 or counts.sum() < counts.size + 5:
        return False
    means = np.bincount(group, velocity[known]) / counts
    within = ((velocity[known] - means[group]) ** 2).sum() / (counts.sum() - counts.size)
    return bool(counts @ (means - velocity[known].mean()) ** 2 > _DISTINCT**2 * within)


def instrument_column(
    sheet: Sheet, taken: Collection[Column | None], velocity: np.ndarray
) -> tuple[Column | None, list[Column]]:
    """The instrument's column, and the likely ones that are passed over."""
    star = star_column(sheet.columns)
    others = [x for x in sheet.columns if x not in taken and x is not star]
    if named := best_named(others, INSTRUMENT_NAMES):
        return named, []
    likely, sure = list[Column](), list[Column]()
    for column in others:
        key = key_of(column.bare_name)
        suggestive = _SUGGESTIVE.fullmatch(key) or re.search(
            "instrument|observatory|spectrograph|telescope", column.description.lower()
        )
        if not suggestive and (
            _NEVER.fullmatch(key) or column.name.startswith(("f_", "n_", "u_", "l_"))
        ):
            continue
        counts = _labels(column)
        if not counts or (len(counts) == 1 and (sheet.named or is_value(min(counts)))):
            continue
        words = not any(map(is_value, counts)) and not _NOT_BY_ITSELF.fullmatch(key)
        if suggestive or _KNOWN & {*map(key_of, counts)}:
            sure.insert(0, column)
        elif words or (not _NOT_BY_ITSELF.fullmatch(key) and _has_offsets(column, velocity)):
            sure.append(column)
        else:
            likely.append(column)
    return (sure[0], []) if sure else (None, likely)


def _is_slip(rare: str, common: str) -> bool:
    """One letter added, lost, changed or exchanged. A changed number is another set-up."""
    rare, common = key_of(rare), key_of(common)
    if rare == common:
        return True
    if len(common) < 4 or rare in _KNOWN or re.sub(r"\d", "", rare) == re.sub(r"\d", "", common):
        return False
    changes = [x for x in difflib.ndiff(rare, common) if x[0] in "+-"]
    return len(changes) == 1 or (len(changes) == 2 and len(rare) == len(common))


def suspected_typos(datasets: list[Dataset]) -> Iterator[str]:
    for rare, common in permutations(datasets, 2):
        same = key_of(rare.name) == key_of(common.name) and (len(rare), rare.name) < (
            len(common),
            common.name,
        )
        if (same or len(rare) <= max(2, len(common) // 5) < len(common)) and _is_slip(
            rare.name, common.name
        ):
            yield (
                f"the instrument {rare.name} ({counted(len(rare), 'point')}) looks like a typo of "
                f"{common.name}; if so, correct it in the file"
            )


def _printable(label: str) -> str:
    return "".join(x if x.isprintable() else "_" for x in label[:90]).strip() or "data"


def _groups(whole: Dataset, column: Column) -> dict[str, np.ndarray]:
    # Labels that differ only in case or in Unicode's spelling are one instrument.
    spellings: dict[str, str] = {}
    labels = {
        label: spellings.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
        for label, _ in Counter(column.cells).most_common()
    }
    codes = {label: code for code, label in enumerate(sorted(spellings.values()))}
    index = np.fromiter((codes[labels[label]] for label in column.cells), int)
    return {label or whole.name: index == code for label, code in codes.items()}


def is_rvbank(velocities: Column | None) -> bool:
    """The HARPS RVBank's tables are of one instrument, before and after its upgrade."""
    return bool(velocities and re.fullmatch(r"rv_(mlc|drs)(_nzp)?", velocities.name.lower()))


def by_instrument(
    whole: Dataset, kept: np.ndarray, column: Column | None, velocities: Column
) -> list[Dataset]:
    if column:
        groups = _groups(whole, column)
    elif is_rvbank(velocities):
        groups = {
            "HARPS_pre": whole.time < _HARPS_UPGRADE,
            "HARPS_post": whole.time >= _HARPS_UPGRADE,
        }
    else:
        groups = {whole.name: kept}
    return [
        replace(whole.rows(rows & kept), name=_printable(label)).in_order()
        for label, rows in groups.items()
        if (rows & kept).any()
    ]
