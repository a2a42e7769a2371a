"""Which of a sheet's columns and rows hold one star's velocities."""

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted, unknown
from planetpack_py.files.readers import cells, roles
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.files.readers.times import is_julian


def _find(sheet: Sheet, wanted: str) -> Column:
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 9:
        if not 1 <= int(wanted) <= len(sheet.columns):
            raise PlanetPackError(
                f"there is no column {wanted}; choose from 1 to {len(sheet.columns)}"
            )
        return sheet.columns[int(wanted) - 1]
    for spelling in (str, str.lower):
        for column in sheet.columns:
            if spelling(wanted) in (spelling(column.name), spelling(column.bare_name)):
                return column
    raise unknown("column", wanted, [column.name for column in sheet.columns])


def _is_numeric(column: Column) -> bool:
    present = [cell for cell in column.cells[:500] if not cells.is_missing(cell)]
    return 2 * sum(map(cells.is_value, present)) >= len(present)


def _sample(column: Column) -> np.ndarray:
    values, _ = cells.parse_column(
        [x for x in column.cells[:500] if cells.is_value(x)],
        "," if "," in "".join(column.cells[:20]) else ".",
    )
    return values[np.isfinite(values)]


def _time(sheet: Sheet, numeric: list[Column]) -> Column | None:
    """A name like BJD comes first, then the only column of Julian dates, then any other name."""
    if named := roles.julian_named(sheet.columns):
        return named
    julian = [
        x
        for x in numeric
        if x.zero == 0 or ((values := _sample(x)).size and is_julian(values).mean() > 0.9)
    ]
    if len(julian) == 1:
        return julian[0]
    named = roles.time_column(sheet.columns)
    dates = [x for x in numeric if any(map(cells.is_date, x.cells[:20]))]
    is_clock = named and any(map(cells.is_clock, named.cells[:20]))
    if is_clock:
        return roles.time_column([x for x in sheet.columns if x is not named]) or next(
            iter(dates), None
        )
    return named or (dates[0] if len(dates) == 1 else None)


def _is_label(column: Column) -> bool:
    """A row's number, or a catalogue number that never changes."""
    values = _sample(column)
    whole = all(x.isdigit() for x in column.cells[:50])
    return whole and values.size > 2 and np.unique(np.diff(values)).tolist() in ([0], [1])


def _unclear(sheet: Sheet, guess: list[Column]) -> PlanetPackError:
    listed = ", ".join(column.name for column in sheet.columns[:12])[:200]
    if len(guess) < 2:
        return PlanetPackError(
            f"among {listed} there are no two columns of numbers; check the file"
        )
    return PlanetPackError(
        f"which of {listed} are time, velocity and error? Name them in that order, "
        f"as in {sheet.option(*guess[:3])}"
    )


def named_columns(sheet: Sheet, wanted: str) -> list[Column | None]:
    chosen = [_find(sheet, x.strip()) if x.strip() else None for x in wanted.split(",")]
    if not 2 <= len(chosen) <= 4 or None in chosen[:2]:
        raise PlanetPackError("columns= takes T,RV,ERR or T,RV,ERR,INST, as names or numbers")
    return chosen


def holds_times(sheet: Sheet) -> bool:
    return bool(_time(sheet, [x for x in sheet.columns if _is_numeric(x) and any(x.cells[:500])]))


def holds_velocities(sheet: Sheet) -> bool:
    """Whether one of a file's several tables is plainly of velocities."""
    return holds_times(sheet) and bool(roles.velocity_column(sheet.columns) or not sheet.named)


def choose_columns(sheet: Sheet, has_errors: bool) -> list[Column | None]:
    """Time, velocity and error; the last may be absent."""
    columns = sheet.columns
    numeric = [x for x in columns if _is_numeric(x) and any(x.cells[:500])]
    time, velocity = _time(sheet, numeric), roles.velocity_column(columns)
    rest = [x for x in numeric if x is not time and not any(map(cells.is_clock, x.cells[:20]))]
    if time:
        before = columns[: columns.index(time)]
        rest = [x for x in rest if not (x in before and _is_label(x))]
    if time and velocity:
        error = roles.error_column(columns, velocity)
        if not error and len(rest) == 2 and rest[0] is velocity and has_errors:
            error = rest[1]
        return [time, velocity, error]
    guess = [time, *rest] if time else rest
    if velocity:
        error = roles.error_column(columns, velocity)
        others = [x for x in guess if x not in (velocity, error)]
        if guess[1:2] != [velocity] or len(guess) > 3:
            raise _unclear(
                sheet, [*others[:1], velocity, *filter(None, [error])] if others else guess
            )
    if len(guess) < 2 or (sheet.named and len(guess) > 3):
        raise _unclear(sheet, guess)
    leading = columns[: 3 if has_errors else 2]
    if (
        not sheet.named
        and len(columns) >= 3
        and guess[0] is columns[0]
        and not all(map(_is_numeric, leading))
        and len(guess) < len(leading)
    ):
        return [*leading, None][:3]  # the word is reported, with its line, when the column is read
    if not sheet.named and not time and len(guess) > 3 and _is_label(guess[0]):
        raise PlanetPackError(
            f"the first column looks like a row number; to skip it, use {sheet.option(*guess[1:4])}"
        )
    if time and any(x in before for x in guess[1:3]) and len(guess) > 3:
        raise _unclear(
            sheet, [time, *(x for x in rest if x not in before), *(x for x in rest if x in before)]
        )
    return [*guess, None][:3]


def select_rows(sheet: Sheet, where: str | None) -> None:
    if where:
        name, colon, value = where.partition(":")
        if not colon:
            raise PlanetPackError("where= takes COLUMN:VALUE, such as where=target:HD10180")
        column = _find(sheet, name)
        wanted = value.replace(" ", "").lower()
        kept = [k for k, cell in enumerate(column.cells) if cell.replace(" ", "").lower() == wanted]
        if not kept:
            raise unknown(f"{column.name} value", value, list(dict.fromkeys(column.cells))[:5000])
        sheet.lines = [sheet.lines[k] for k in kept]
        for column in sheet.columns:
            column.cells = [column.cells[k] for k in kept]
    star = roles.star_column(sheet.columns)
    names = list(dict.fromkeys(x for x in star.cells if x)) if star else []
    spelt = {name.replace(" ", "").lower() for name in names}
    # A "name" that never repeats is that of a spectrum, not of a star.
    if star and len(spelt) > 1 and (len(names) < len(star.cells) or star.name.lower() != "name"):
        label = sheet.option(star).removeprefix("columns=")
        raise PlanetPackError(
            f"the table holds {len(names)} stars ({', '.join(names[:3])[:100]}...); "
            f"choose one with where={quoted(f'{label}:{names[0]}')}"
        )
