"""The unit of the velocities and of their errors: what says it, and what only seems to."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from planetpack_py.files.readers.sheet import Column, Sheet

VELOCITY_UNITS = {"m/s": 1.0, "km/s": 1000.0, "cm/s": 0.01, "mm/s": 0.001}
KILOMETRE_ERRORS = 0.05  # a median error below this is not in m/s
_SPEED = (
    r"(?<![a-z])([kcm]?)m(?:\s?/\s?s(?:ec)?|[ ._*]?s(?:ec)?\s?(?:\^|\*\*)?[{(]?-1[})]?|[ ._]?s⁻¹|"
    r"ps|_?per_?s)(?![a-z])"
)
_UNIT = re.compile(_SPEED)
_SUFFIX = re.compile(r"[_ ]\[?([kc]?)m_?s$")
_IN_WORDS = re.compile(r"\b(kilo|centi)?met(?:er|re)s? ?(?:per|/) ?sec(?:ond)?s?\b")
# A factor counts only at the start of a unit, or of its brackets: 10-3km/s, (0.1 m/s).
_FACTOR = re.compile(
    r"(?:^|[(\[])\s*(?:10\s?(?:\^|\*\*|(?=[-+]))\{?([-+]?\d)\}?|(\d+\.?\d*(?:e[-+]?\d)?))[ .*x]?$"
)
_VELOCITY_WORD = re.compile(r"velocit|\brvs?\b|\bvrad\b|\bmnvel\b|\bvalues?\b")
_OTHER_SPEED = re.compile(
    r"systemic|gamma|berv|barycentric (?:\w+ )?corr|rotation|v ?sin ?i|fwhm|\bbis|turbul|amplitude|"
    r"precision|jitter|offset|drift|dispersion|resolution|zero.?point|\brms\b|scatter|contrast"
)
_BARE_DECLARATION = re.compile(r"\W*(?:all )?(?:units?|in units of)\b")


class Unit(NamedTuple):
    name: str
    factor: float  # to m/s

    @classmethod
    def of(cls, factor: float) -> "Unit":
        names = (name for name, x in VELOCITY_UNITS.items() if math.isclose(x, factor))
        return cls(next(names, f"{factor:g} m/s"), factor)


def without_unit(name: str) -> str:
    return _SUFFIX.sub("", _UNIT.sub("", name))


def _spelt_short(text: str) -> str:
    return _IN_WORDS.sub(lambda found: f"{(found[1] or '')[:1]}m/s", text.lower()[:2000])


def stated_unit(text: str) -> Unit | None:
    text = _spelt_short(text).strip()
    found = _UNIT.search(text) or _SUFFIX.search(text)
    if not found:
        return None
    scaled = _FACTOR.search(text[: found.start()])
    factor = 1.0 if not scaled else 10.0 ** int(scaled[1]) if scaled[1] else float(scaled[2]) or 1.0
    return Unit.of(factor * VELOCITY_UNITS[f"{found[1]}m/s"])


def is_speed_unit(cell: str) -> bool:
    text = _spelt_short(cell).strip("()[] ")
    found = _UNIT.search(text)
    return bool(
        found
        and found.end() == len(text)
        and (not found.start() or _FACTOR.match(text[: found.start()]))
    )


def _mentions(remarks: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Each unit of speed in these remarks that is not part of a quantity, such as 33 km/s, and
    whether it is plainly said of the velocities."""
    for remark in remarks:
        text, start = _spelt_short(remark[:500]).replace("_", " "), 0
        for found in _UNIT.finditer(text):
            before = re.split(r";|\.\s+(?=[a-z])|, (?=\w+ in $)", text[start : found.start()])[-1]
            after = re.split(r"[;.,]", text[found.end() :])[0]
            subject = _VELOCITY_WORD.search(before)
            declared = _BARE_DECLARATION.match(before) and not _OTHER_SPEED.search(after)
            # "Velocities, less the systemic one, in m/s" is of them; "systemic velocity in" is not.
            qualified = subject and _OTHER_SPEED.search(
                before[: subject.start()][-25:] + before[subject.end() :][-25:]
            )
            if not re.search(r"\d\s?$", before):
                yield (
                    f"{found[1]}m/s",
                    bool(
                        (subject and not qualified)
                        or (declared and not _OTHER_SPEED.search(before))
                    ),
                )
            start = found.end()


def _own_unit(column: Column | None) -> Unit | None:
    if not column:
        return None
    if column.speed:
        return Unit.of(column.speed)
    said = (unit for unit, plain in _mentions([f"velocity {column.description}"]) if plain)
    described = next(said, None)
    return (
        stated_unit(column.unit)
        or stated_unit(column.name)
        or (stated_unit(described) if described else None)
    )


class Scales(NamedTuple):
    velocity: Unit
    error: Unit
    reason: str
    doubt: str = ""


def scales(
    sheet: Sheet, velocity: Column, error: Column | None, typical_error: float, asked: str | None
) -> Scales:
    """`typical_error` is the median as written."""
    if asked:
        return Scales(Unit.of(VELOCITY_UNITS[asked]), Unit.of(VELOCITY_UNITS[asked]), "as asked")
    mentions = list(_mentions(sheet.preamble[-500:]))
    plain = {unit for unit, said in mentions if said}
    remarked = stated_unit(min(plain)) if len(plain) == 1 else None
    own, errors = _own_unit(velocity), _own_unit(error)
    if stated := own or (remarked if errors else None) or errors or remarked:
        unit, doubt = errors or stated, ""
        if error and typical_error * unit.factor < KILOMETRE_ERRORS:
            doubt = (
                f"the median error is {typical_error * unit.factor:.2g} m/s, too small to be real; "
                "if the file's unit is wrong, use unit=km/s"
            )
        return Scales(stated, unit, "as stated", doubt)
    if error and typical_error < KILOMETRE_ERRORS:
        why = f"assumed, since the median error is under {KILOMETRE_ERRORS}"
        return Scales(
            Unit.of(1000), Unit.of(1000), why, f"km/s {why}; if that is wrong, use unit=m/s"
        )
    doubt = ""
    if other := min({unit for unit, _ in mentions} - {"m/s"}, default=None):
        doubt = (
            f"a comment mentions {other}, but not plainly of the velocities, so m/s is assumed; "
            f"if that is wrong, use unit={other}"
        )
    return Scales(Unit.of(1), Unit.of(1), "assumed", doubt)
