"""Which of a sheet's columns and rows hold one star's velocities."""

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.files.readers import cells, roles
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.model.data import MOST_DATASETS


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


def choose_columns(sheet: Sheet, wanted: str | None, has_errors: bool) -> list[Column | None]:
    """Time, velocity, error and instrument; the last two may be absent."""
    columns = sheet.columns
    if wanted:
        chosen: list[Column | None] = [
            _find(sheet, x.strip()) if x.strip() else None for x in wanted.split(",")
        ]
        if not 2 <= len(chosen) <= 4 or None in chosen[:2]:
            raise PlanetPackError("columns= takes T,RV,ERR or T,RV,ERR,INST, as names or numbers")
        instrument = roles.instrument_column(columns) if len(chosen) < 4 else None
        return [*chosen, None, None][:3] + [chosen[3] if len(chosen) == 4 else instrument]
    time, velocity = roles.time_column(columns), roles.velocity_column(columns)
    numeric = [x for x in columns if _is_numeric(x) and any(x.cells[:500])]
    if time and velocity:
        error = roles.error_column(columns, velocity)
        if not error and len(numeric) == 3 and numeric[:2] == [time, velocity] and has_errors:
            error = numeric[2]
        return [time, velocity, error, roles.instrument_column(columns)]
    misplaced = velocity and velocity not in numeric[1:2]
    if (
        len(numeric) < 2
        or misplaced
        or (sheet.named and (len(numeric) > 3 or (time or numeric[0]) is not numeric[0]))
    ):
        listed = ", ".join(column.name for column in columns[:12])[:200]
        raise PlanetPackError(
            f"which of {listed} are time, velocity and error? Name them with columns=T,RV,ERR"
        )
    if sheet.named:
        return [*numeric, None][:3] + [roles.instrument_column(columns)]
    if (
        len(columns) >= 3
        and _is_numeric(columns[0])
        and not all(map(_is_numeric, columns[: 3 if has_errors else 2]))
    ):
        numeric = columns  # the word is reported, with its line, when the column is read
    first = [cell for cell in numeric[0].cells[:50] if cell.isdigit() and len(cell) < 6]
    if (
        len(numeric) > 3
        and len(first) == len(numeric[0].cells[:50])
        and numeric[1].cells[0].startswith("24")
    ):
        raise PlanetPackError(
            "the first column looks like a row number; say which to use with columns=2,3,4"
        )
    labels = [x for x in columns if x not in numeric[:3] and not _is_numeric(x)]
    repeating = [
        x for x in labels if len(set(x.cells)) <= max(2, min(MOST_DATASETS, len(x.cells) // 2))
    ]
    return [*numeric, None][:3] + [repeating[0] if repeating else None]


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
        raise PlanetPackError(
            f"the table holds {len(names)} stars ({', '.join(names[:3])[:100]}...); "
            f"choose one with where={star.name}:{names[0][:40]}"
        )
