"""Which of a sheet's columns and rows hold one star's velocities."""

from typing import NamedTuple

import numpy as np

from planetpack_py.errors import PlanetPackError, quoted, unknown
from planetpack_py.files.readers import cells, roles
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.model.data.time_scales import is_julian


class ChosenColumns(NamedTuple):
    """The columns of a table that have a role."""

    time: Column
    velocity: Column
    error: Column | None = None
    instrument: Column | None = None
    instrument_is_given: bool = False  # whether the user has named it, or said that there is none

    @property
    def main(self) -> tuple[Column, Column, Column | None]:
        """The columns of time, velocity and error."""
        return self.time, self.velocity, self.error


def find_column(sheet: Sheet, wanted: str) -> Column:
    """Return the column with this number from 1, or this name, if need be in another case."""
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
    """Return whether at least half of the first cells that are present hold numbers or dates."""
    present = [cell for cell in column.cells[:500] if not cells.is_missing(cell)]
    return 2 * sum(map(cells.is_value, present)) >= len(present)


def _numeric_columns(sheet: Sheet) -> list[Column]:
    return [column for column in sheet.columns if _is_numeric(column) and any(column.cells[:500])]


def _holds_clock_times(column: Column) -> bool:
    return any(map(cells.is_clock, column.cells[:20]))


def _first_values(column: Column) -> np.ndarray:
    """Return the finite numbers among a column's first cells."""
    decimal_mark = "," if "," in "".join(column.cells[:20]) else "."
    values, _ = cells.parse_column([*filter(cells.is_value, column.cells[:500])], decimal_mark)
    return values[np.isfinite(values)]


def _holds_julian_dates(column: Column) -> bool:
    if column.zero_point == 0:
        return True
    values = _first_values(column)
    return bool(values.size and is_julian(values).mean() > 0.9)


def _find_time(sheet: Sheet, numeric: list[Column]) -> Column | None:
    """Return the column of times, or None if there is no clear one.

    A name like BJD comes first, then the only column of Julian dates, then any other name of a
    time, and then the only column of calendar dates.
    """
    if named := roles.julian_named(sheet.columns):
        return named
    julian = [*filter(_holds_julian_dates, numeric)]
    if len(julian) == 1:
        return julian[0]
    named = roles.time_column(sheet.columns)
    dates = [x for x in numeric if any(map(cells.is_date, x.cells[:20]))]
    if named and _holds_clock_times(named):
        # That is only the time of day, so the date is in another column.
        next_named = roles.time_column([x for x in sheet.columns if x is not named])
        return next_named or next(iter(dates), None)
    return named or (dates[0] if len(dates) == 1 else None)


def _is_identifier(column: Column) -> bool:
    """Return whether a column holds row numbers, or a catalogue number that never changes."""
    values = _first_values(column)
    whole = all(x.isdigit() for x in column.cells[:50])
    return whole and values.size > 2 and np.unique(np.diff(values)).tolist() in ([0], [1])


def _unclear(sheet: Sheet, guess: list[Column]) -> PlanetPackError:
    """Return the refusal that asks for columns=, with the guess as its example."""
    listed = ", ".join(column.name for column in sheet.columns[:12])[:200]
    if len(guess) < 2:
        return PlanetPackError(
            f"among {listed} there are no two columns of numbers; check the file"
        )
    return PlanetPackError(
        f"which of {listed} are time, velocity and error? Name them in that order, "
        f"as in {sheet.columns_option(*guess[:3])}"
    )


def named_columns(sheet: Sheet, wanted: str) -> ChosenColumns:
    """Return the columns that a columns= option names. An empty third or fourth name means none."""
    columns = [find_column(sheet, x.strip()) if x.strip() else None for x in wanted.split(",")]
    time, velocity, error, instrument = [*columns, None, None, None][:4]
    if not time or not velocity or len(columns) > 4:
        raise PlanetPackError("columns= takes T,RV,ERR or T,RV,ERR,INST, as names or numbers")
    return ChosenColumns(time, velocity, error, instrument, instrument_is_given=len(columns) == 4)


def holds_times(sheet: Sheet) -> bool:
    """Return whether a table has a clear column of times."""
    return bool(_find_time(sheet, _numeric_columns(sheet)))


def holds_velocities(sheet: Sheet) -> bool:
    """Return whether one of a file's several tables is plainly of velocities."""
    return holds_times(sheet) and bool(roles.velocity_column(sheet.columns) or not sheet.named)


def _in_order(columns: list[Column]) -> ChosenColumns:
    """Take the first two or three columns as time, velocity and error."""
    return ChosenColumns(columns[0], columns[1], columns[2] if len(columns) > 2 else None)


def choose_columns(sheet: Sheet, needs_errors: bool) -> ChosenColumns:
    """Find the columns of time, velocity and error by their names, or else by their order.

    The error may be absent. Where the order could mislead, the table is refused with advice.
    """
    columns = sheet.columns
    numeric = _numeric_columns(sheet)
    time = _find_time(sheet, numeric)
    velocity = roles.velocity_column(columns)
    error = roles.error_column(columns, velocity) if velocity else None
    before_time = columns[: columns.index(time)] if time else []
    rest = [x for x in numeric if x is not time and not _holds_clock_times(x)]
    rest = [x for x in rest if not (x in before_time and _is_identifier(x))]
    if time and velocity:
        if not error and len(rest) == 2 and rest[0] is velocity and needs_errors:
            error = rest[1]
        return ChosenColumns(time, velocity, error)

    guess = [time, *rest] if time else rest
    if velocity and (guess[1:2] != [velocity] or len(guess) > 3):
        unassigned = [x for x in guess if x not in (velocity, error)]
        if unassigned:
            guess = [unassigned[0], velocity, *filter(None, [error])]
        raise _unclear(sheet, guess)
    if len(guess) < 2 or (sheet.named and len(guess) > 3):
        raise _unclear(sheet, guess)
    if not sheet.named:
        leading = columns[: 3 if needs_errors else 2]
        is_spoilt = len(guess) < len(leading) and not all(map(_is_numeric, leading))
        if len(columns) >= 3 and guess[0] is columns[0] and is_spoilt:
            return _in_order(leading)  # its word is reported, with the line, when a column is read
        if not time and len(guess) > 3 and _is_identifier(guess[0]):
            raise PlanetPackError(
                "the first column looks like a row number; "
                f"to skip it, use {sheet.columns_option(*guess[1:4])}"
            )
    if time and len(guess) > 3 and any(x in before_time for x in guess[1:3]):
        earlier = [x for x in rest if x in before_time]
        later = [x for x in rest if x not in before_time]
        raise _unclear(sheet, [time, *later, *earlier])
    return _in_order(guess)


def _without_case_or_spaces(text: str) -> str:
    return text.replace(" ", "").lower()


def keep_matching_rows(sheet: Sheet, where: str) -> None:
    """Keep only the sheet's rows that match a where= option, COLUMN:VALUE."""
    name, colon, value = where.partition(":")
    if not colon:
        raise PlanetPackError("where= takes COLUMN:VALUE, such as where=target:HD10180")
    tested = find_column(sheet, name)
    wanted = _without_case_or_spaces(value)
    kept = [k for k, cell in enumerate(tested.cells) if _without_case_or_spaces(cell) == wanted]
    if not kept:
        raise unknown(f"{tested.name} value", value, list(dict.fromkeys(tested.cells))[:5000])
    sheet.lines = [sheet.lines[k] for k in kept]
    for column in sheet.columns:
        column.cells = [column.cells[k] for k in kept]


def select_rows(sheet: Sheet, where: str | None) -> None:
    """Keep only the sheet's rows that match where=, and refuse it if they are of several stars."""
    if where:
        keep_matching_rows(sheet, where)
    star = roles.star_column(sheet.columns)
    if not star:
        return
    names = list(dict.fromkeys(filter(None, star.cells)))
    # A "name" that never repeats is that of a spectrum, not of a star.
    names_spectra = star.name.lower() == "name" and len(names) == len(star.cells)
    if len({*map(_without_case_or_spaces, names)}) > 1 and not names_spectra:
        label = sheet.columns_option(star).removeprefix("columns=")
        raise PlanetPackError(
            f"the table holds {len(names)} stars ({', '.join(names[:3])[:100]}...); "
            f"choose one with where={quoted(f'{label}:{names[0]}')}"
        )
