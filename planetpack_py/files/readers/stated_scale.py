"""The time scale that a file states for its column of times, such as TDB or UTC."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from planetpack_py.files.readers.cells import is_date
from planetpack_py.files.readers.roles import time_column
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.model.data.time_scales import TIME_SCALES, UTC

# Older names, as in the FITS standard. Universal Time is taken as UTC, which is within 0.9 s of it.
_SYNONYMS = {"TDT": "TT", "ET": "TT", "IAT": "TAI", "GMT": UTC, "UT": UTC, "UT1": UTC}
_FULL_NAMES = {
    "barycentric dynamical time": "TDB",
    "barycentric coordinate time": "TCB",
    "geocentric coordinate time": "TCG",
    "terrestrial time": "TT",
    "international atomic time": "TAI",
    "coordinated universal time": UTC,
}
# A scale's abbreviation, as a word or joined to JD. UT1 is left out: it is also a telescope.
_SCALE = r"(?:(?<![a-z])|(?<=jd))(tdb|utc|tt|tdt|tai|gps|tcg|tcb)(?![a-z])"
_ANY_MENTION = re.compile(_SCALE)
_UNIVERSAL_TIME = re.compile(r"(?<![a-z])(?:ut1?|gmt)(?![a-z0-9])")
_KEYWORD = r"time[ _-]?(?:scale|system|sys|standard)"
# The ways in which a sentence gives the scale, and does not merely mention it, as of a GPS clock.
_STATEMENTS = [
    re.compile(pattern)
    for pattern in (
        rf"jd[ _({{\[-]{{0,3}}{_SCALE}",  # BJD_TDB
        rf"(?:^|[(\[,:]|\b(?:in|are|is)) ?{_SCALE} ?(?:$|[)\],;.]|time|date|julian|[bhm]?jd)",
        rf"{_KEYWORD}(?: is)?\W{{1,20}}{_SCALE}",  # TIMESYS = 'TT'
        rf"{_SCALE}\)? (?:time ?)?(?:scale|system|standard)",  # on the TAI scale
    )
]
_ABOUT_TIMES = re.compile(r"jd|julian|date|time|epoch")
# A comment that dates an event, or the file itself, says nothing of the rows.
_ABOUT_AN_EVENT = re.compile(
    r"\b(?:t_?[0cp]|ephemeris|transit|conjunction|periastron|reference)\b|\d:\d\d|"
    r"creat|generat|download|retriev|written|updated"
)
_TIME_ZONE = re.compile(r"\d:\d\d.*(?:Z|UTC|[+-]\d\d:?\d\d)$")  # at the end of an ISO date


class StatedScale(NamedTuple):
    """What a file says of its time scale."""

    name: str  # one of TIME_SCALES; empty if it states none, or several
    warning: str = ""  # if it states several


def standard_scale(keyword: object) -> str:
    """Return the scale that a keyword's value names, such as TT for 'TT(TAI)'; else ''."""
    name = str(keyword).partition("(")[0].strip().upper()
    name = _SYNONYMS.get(name, name)
    return name if name in TIME_SCALES else ""


def _mentioned(text: str) -> set[str]:
    return {standard_scale(word) for word in _ANY_MENTION.findall(text)}


def _in_name(column: Column) -> set[str]:
    """Return the scales in a column's name and unit, as in BJD_TDB or 'Date (UT)'."""
    text = f"{column.name[:200]} {column.unit[:200]}".lower()
    return _mentioned(text) or ({UTC} if _UNIVERSAL_TIME.search(text) else set())


def _in_prose(text: str) -> set[str]:
    """Return every scale in a description or comment, provided that it states one of them."""
    text = " ".join(text[:500].lower().split())
    for words, scale in _FULL_NAMES.items():
        text = text.replace(words, f"time ({scale.lower()})")
    if any(statement.search(text) for statement in _STATEMENTS):
        return _mentioned(text)
    return set()


def _comments_on(sheet: Sheet, column: Column) -> Iterator[str]:
    """Yield the comments that are about times, but not about an event's or another column's."""
    other_names = {
        other.bare_name.lower()
        for other in sheet.columns
        if other is not column and (time_column([other]) or _in_name(other))
    }
    for line in sheet.preamble[-500:]:
        comment = line[:500].lower()
        if re.search(_KEYWORD, comment):
            yield comment
        elif _ABOUT_TIMES.search(comment) and not _ABOUT_AN_EVENT.search(comment):
            names_another = other_names.intersection(re.findall(r"\w+", comment))
            if not names_another:
                yield comment


def _candidates(sheet: Sheet, column: Column) -> set[str]:
    """Return the scales that are stated by the most specific source that states any."""
    of_column = _in_name(column)
    if column.time_scale:
        of_column.add(column.time_scale)
    if any(is_date(cell) and _TIME_ZONE.search(cell[:80]) for cell in column.cells[:20]):
        of_column.add(UTC)
    if of_column:
        return of_column
    if described := _in_prose(column.description):
        return described
    if sheet.time_scale:
        return {sheet.time_scale}
    return {scale for comment in _comments_on(sheet, column) for scale in _in_prose(comment)}


def stated_scale(sheet: Sheet, column: Column) -> StatedScale:
    """Return the time scale of a column of times, as far as the file states it.

    The column's declaration and name count first, then its description, then the table's keywords,
    and then the comments. Where one of those gives several scales, none is chosen.
    """
    scales = sorted(_candidates(sheet, column))
    if len(scales) > 1:
        return StatedScale(
            "",
            f"the time scale is given as {' and as '.join(scales)}, so the times are left as they "
            f"are; say which it is, as in time_scale={scales[0]}",
        )
    return StatedScale(scales[0] if scales else "")
