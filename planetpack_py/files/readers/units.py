"""The units of the velocities and their errors, from a file's columns and comments."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from planetpack_py.files.readers.sheet import Column, Sheet

VELOCITY_UNITS = {"m/s": 1.0, "km/s": 1000.0, "cm/s": 0.01, "mm/s": 0.001}  # each in m/s
_SMALLEST_REAL_ERROR = 0.05  # m/s: no spectrograph does better, so less suggests km/s
# A unit of speed in any spelling, such as km/s, m.s-1 or mps. The group is its prefix.
_UNIT = re.compile(
    r"(?<![a-z])([kcm]?)m(?:\s?/\s?s(?:ec)?|[ ._*]?s(?:ec)?\s?(?:\^|\*\*)?[{(]?-1[})]?|[ ._]?s⁻¹|"
    r"ps|_?per_?s)(?![a-z])"
)
# The end of a name such as rv_kms.
_SUFFIX = re.compile(r"[_ ]\[?([kc]?)m_?s$")
_IN_WORDS = re.compile(r"\b(kilo|centi)?met(?:er|re)s? ?(?:per|/) ?sec(?:ond)?s?\b")
# A factor counts only at the start of a unit, or of its brackets: 10-3km/s, (0.1 m/s).
_FACTOR = re.compile(
    r"(?:^|[(\[])\s*(?:10\s?(?:\^|\*\*|(?=[-+]))\{?([-+]?\d)\}?|(\d+\.?\d*(?:e[-+]?\d)?))[ .*x]?$"
)
_VELOCITY_WORD = re.compile(r"velocit|\brvs?\b|\bvrad\b|\bmnvel\b|\bvalues?\b")
# Words that show a comment's unit to be that of some other speed than the velocities.
_OTHER_SPEED = re.compile(
    r"systemic|gamma|berv|barycentric (?:\w+ )?corr|rotation|v ?sin ?i|fwhm|\bbis|turbul|amplitude|"
    r"precision|jitter|offset|drift|dispersion|resolution|zero.?point|\brms\b|scatter|contrast"
)
_BARE_DECLARATION = re.compile(r"\W*(?:all )?(?:units?|in units of)\b")


class Unit(NamedTuple):
    """A unit of speed."""

    name: str
    factor: float  # its size in m/s

    @classmethod
    def of(cls, factor: float) -> "Unit":
        """Return the unit of this size in m/s, under its usual name if it has one."""
        names = (name for name, size in VELOCITY_UNITS.items() if math.isclose(size, factor))
        return cls(next(names, f"{factor:g} m/s"), factor)


def without_unit(name: str) -> str:
    """Return a lower-case name with any unit of speed removed."""
    return _SUFFIX.sub("", _UNIT.sub("", name))


def _spelt_short(text: str) -> str:
    """Return the text in lower case, with 'kilometres per second' and the like as km/s."""
    return _IN_WORDS.sub(lambda match: f"{(match[1] or '')[:1]}m/s", text.lower()[:2000])


def stated_unit(text: str) -> Unit | None:
    """Return the first unit of speed in a text, with any factor before it; else None."""
    text = _spelt_short(text).strip()
    match = _UNIT.search(text) or _SUFFIX.search(text)
    if not match:
        return None
    scaled = _FACTOR.search(text[: match.start()])
    factor = 1.0
    if scaled:
        exponent, number = scaled.groups()
        factor = 10.0 ** int(exponent) if exponent else float(number) or 1.0
    return Unit.of(factor * VELOCITY_UNITS[f"{match[1]}m/s"])


def is_speed_unit(cell: str) -> bool:
    """Return whether a cell holds a unit of speed, perhaps with a factor, and nothing else."""
    text = _spelt_short(cell).strip("()[] ")
    match = _UNIT.search(text)
    if not match or match.end() < len(text):
        return False
    return match.start() == 0 or bool(_FACTOR.match(text[: match.start()]))


def _is_of_velocities(before: str, after: str) -> bool:
    """Return whether a unit between these parts of a clause is plainly that of the velocities."""
    subject = _VELOCITY_WORD.search(before)
    if subject:
        # "Velocities, less the systemic one, in m/s" is of them; "systemic velocity in" is not.
        nearby = before[: subject.start()][-25:] + before[subject.end() :][-25:]
        if not _OTHER_SPEED.search(nearby):
            return True
    names_another_speed = _OTHER_SPEED.search(before) or _OTHER_SPEED.search(after)
    return bool(_BARE_DECLARATION.match(before)) and not names_another_speed


def _mentions(comments: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Yield each unit of speed in the comments, and whether it is plainly the velocities'.

    The unit of a quantity, such as 33 km/s, is skipped.
    """
    for comment in comments:
        text = _spelt_short(comment[:500]).replace("_", " ")
        start = 0
        for match in _UNIT.finditer(text):
            before = re.split(r";|\.\s+(?=[a-z])|, (?=\w+ in $)", text[start : match.start()])[-1]
            after = re.split(r"[;.,]", text[match.end() :])[0]
            if not re.search(r"\d\s?$", before):
                yield f"{match[1]}m/s", _is_of_velocities(before, after)
            start = match.end()


def _column_unit(column: Column | None) -> Unit | None:
    """Return the unit in a column's declaration, unit, name or description, in that order."""
    if not column:
        return None
    if column.unit_in_m_per_s:
        return Unit.of(column.unit_in_m_per_s)
    described = (unit for unit, plain in _mentions([f"velocity {column.description}"]) if plain)
    return stated_unit(column.unit) or stated_unit(column.name) or stated_unit(next(described, ""))


class ChosenUnits(NamedTuple):
    """The units in which a table's velocities and errors are taken to be."""

    velocity: Unit
    error: Unit
    reason: str  # for the report
    warning: str = ""


def choose_units(
    sheet: Sheet, velocity: Column, error: Column | None, median_error: float, asked: str | None
) -> ChosenUnits:
    """Return the units as the user asked, or as the file states, or as the errors' size suggests.

    `median_error` is in the file's own unit.
    """
    if asked:
        unit = Unit.of(VELOCITY_UNITS[asked])
        return ChosenUnits(unit, unit, "as asked")
    mentions = list(_mentions(sheet.preamble[-500:]))
    of_velocities = {name for name, plain in mentions if plain}
    in_comments = stated_unit(of_velocities.pop()) if len(of_velocities) == 1 else None
    of_errors = _column_unit(error)
    stated = _column_unit(velocity) or in_comments or of_errors
    warning = ""
    if stated:
        error_unit = of_errors or stated
        in_m_per_s = median_error * error_unit.factor
        if error and in_m_per_s < _SMALLEST_REAL_ERROR:
            warning = (
                f"the median error is {in_m_per_s:.2g} m/s, too small to be real; "
                "if the file's unit is wrong, use unit=km/s"
            )
        return ChosenUnits(stated, error_unit, "as stated", warning)
    if error and median_error < _SMALLEST_REAL_ERROR:
        reason = f"assumed, since the median error is under {_SMALLEST_REAL_ERROR}"
        warning = f"km/s {reason}; if that is wrong, use unit=m/s"
        return ChosenUnits(Unit.of(1000), Unit.of(1000), reason, warning)
    if mentioned := min({name for name, _ in mentions} - {"m/s"}, default=None):
        warning = (
            f"a comment mentions {mentioned}, but not plainly of the velocities, so m/s is "
            f"assumed; if that is wrong, use unit={mentioned}"
        )
    return ChosenUnits(Unit.of(1), Unit.of(1), "assumed", warning)
