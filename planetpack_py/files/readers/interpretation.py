"""From a sheet of text to datasets, saying what was chosen."""

import re
from dataclasses import dataclass, field

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers import cells
from planetpack_py.files.readers.choosing import choose_columns, named_columns, select_rows
from planetpack_py.files.readers.instruments import (
    INSTRUMENT_NAMES,
    by_instrument,
    instrument_column,
    is_rvbank,
    suspected_typos,
)
from planetpack_py.files.readers.roles import best_named
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.files.readers.times import read_times
from planetpack_py.files.readers.units import scales, stated_unit
from planetpack_py.model.data.datasets import MOST_DATASETS, Dataset
from planetpack_py.model.parameters.kinds import POSITIVE

_NO_ERROR = (
    -1, -9, -9.9, -9.99, -9.999, -99, -99.9, -99.99, -99.999, 99.99, 99.999, -999, 999, 999.9,
    999.99,
)  # fmt: skip


@dataclass(frozen=True)
class LoadOptions:
    unit: str | None = None
    time_offset: float | None = None
    columns: str | None = None
    where: str | None = None
    error: float | None = None
    time_unit: str | None = None
    table: str | None = None


@dataclass
class Loaded:
    datasets: list[Dataset] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    star_mass: float | None = None

    def extend(self, other: "Loaded") -> None:
        self.datasets += other.datasets
        self.choices += other.choices
        self.warnings += other.warnings
        self.star_mass = other.star_mass or self.star_mass


def _read_numbers(sheet: Sheet, column: Column, mark: str, dates: bool = False) -> np.ndarray:
    values, bad = cells.parse_column(column.cells, mark, dates)
    if bad is None:
        return values
    cell, place = column.cells[bad][:40], sheet.listed([sheet.lines[bad]])
    if cells.is_ambiguous_date(cell):
        raise PlanetPackError(
            f"{place}: the date {cell!r} is ambiguous; write dates as YYYY-MM-DD or as Julian dates"
        )
    raise PlanetPackError(
        f"{place}: {cell!r} in column {column.name[:40]} is not a {'date' if dates else 'number'}; "
        "correct it, put # before the line, or choose others with columns="
    )


def _usable_rows(
    sheet: Sheet, time: np.ndarray, velocity: np.ndarray, error: np.ndarray
) -> np.ndarray:
    lines, kept = np.array(sheet.lines), np.ones(time.size, bool)
    no_error = cells.is_sentinel(error) | np.isin(error, _NO_ERROR)
    no_time = cells.is_sentinel(time) | ((time <= 0) & (np.median(np.nan_to_num(time)) > 4e4))
    reasons = {
        "no time": np.isnan(time) | no_time,
        "no velocity": np.isnan(velocity) | cells.is_sentinel(velocity),
        "no error": np.isnan(error) | no_error,
        "an error of zero": (error >= 0) & (error < POSITIVE.low),
    }
    for reason, bad in reasons.items():
        if (bad & kept).any():
            sheet.left_out[reason] = lines[bad & kept].tolist()
        kept &= ~bad
    if (negative := np.flatnonzero(kept & (error < 0))).size:
        raise PlanetPackError(
            f"{sheet.listed([lines[negative[0]]])}: the error {error[negative[0]]:g} is negative; "
            "correct it, or choose the right ones with columns="
        )
    if not kept.any():
        causes = "; ".join(
            f"{why} on {sheet.listed(where)}" for why, where in sheet.left_out.items()
        )
        raise PlanetPackError(
            f"no row can be used ({causes or 'there are none'}); check columns= and error="
        )
    return kept


def _other_columns(
    sheet: Sheet, used: list[Column | None], mark: str, notes: list[str]
) -> dict[str, np.ndarray]:
    found = {}
    for column in sheet.columns:
        name = column.bare_name if stated_unit(column.name) or " (" in column.name else column.name
        name = re.sub(r"\W", "", name.strip().replace(" ", "_"))[:60]
        if name and name not in found and column not in used:
            values, bad = cells.parse_column(column.cells, mark)
            values[cells.is_sentinel(values)] = np.nan
            if bad is None and np.isfinite(values).any():
                found[name] = values
                if (suspect := cells.stand_in(values)) is not None:
                    where = np.array(sheet.lines)[values == suspect].tolist()
                    notes.append(
                        f"{name} = {suspect:g} is taken as missing, on {sheet.listed(where)}"
                    )
                    values[values == suspect] = np.nan
    return found


def _roles(sheet: Sheet, options: LoadOptions) -> list[Column | None]:
    select_rows(sheet, options.where)
    if not sheet.lines or len(sheet.columns) < 2:
        raise PlanetPackError("the table has no rows of time and velocity; check the file")
    chosen = (
        named_columns(sheet, options.columns)
        if options.columns
        else choose_columns(sheet, not options.error)
    )
    if not (chosen[2:] and chosen[2]) and not options.error:
        raise PlanetPackError(
            "there is no error column; name it with columns=, or give one value in m/s, "
            "as in error=1"
        )
    return chosen if len(chosen) > 2 else [*chosen, None]


def _instrument(
    sheet: Sheet,
    chosen: list[Column | None],
    used: list[Column],
    velocity: np.ndarray,
    warnings: list[str],
) -> Column | None:
    if is_rvbank(chosen[1]) and not chosen[3:]:
        return best_named(sheet.columns, INSTRUMENT_NAMES)
    column, passed = (
        (chosen[3], []) if chosen[3:] else instrument_column(sheet, [*chosen, *used], velocity)
    )
    if column and len({*column.cells}) > MOST_DATASETS:
        raise PlanetPackError(
            f"{column.name} has {len({*column.cells})} instruments, "
            f"and the limit is {MOST_DATASETS}; "
            f"to ignore it, use {sheet.option(*chosen[:3], None)}"
        )
    warnings += [
        f"{x.name} has only {len({*x.cells})} values, but is not taken as the instrument; "
        f"if it is, use {sheet.option(*chosen[:3], x)}"
        for x in passed[:2]
    ]
    return column


def interpret(sheet: Sheet, name: str, source: str, options: LoadOptions) -> Loaded:
    chosen, loaded, notes = _roles(sheet, options), Loaded(), list[str]()
    times, velocities, errors = chosen[:3]
    assert times and velocities
    step = max(1, len(sheet.lines) // 2000)
    mark = cells.decimal_mark([cell for x in chosen[:3] if x for cell in x.cells[::step]])
    if not mark:
        raise PlanetPackError(
            "a comma here could mark decimals or thousands; write the numbers with a decimal point"
        )
    written = _read_numbers(sheet, times, mark, any(map(cells.is_date, times.cells[:20])))
    velocity = _read_numbers(sheet, velocities, mark)
    error = _read_numbers(sheet, errors, mark) if errors else np.ones(written.size)
    kept = _usable_rows(sheet, written, velocity, error)
    time, used = read_times(
        sheet, times, np.where(kept, written, np.nan), mark, options.time_offset, options.time_unit
    )
    if (impossible := kept & np.isnan(time.days)).any():
        raise PlanetPackError(
            f"{sheet.listed(np.array(sheet.lines)[impossible].tolist())}: "
            "there is no such date or time; correct it"
        )
    units = scales(sheet, velocities, errors, float(np.median(error[kept])), options.unit)
    loaded.warnings = [
        f"left out {sheet.listed(where)}: {why}" for why, where in sheet.left_out.items()
    ]
    loaded.warnings += filter(None, (units.doubt, time.doubt))
    instruments = _instrument(sheet, chosen, used, velocity, loaded.warnings)
    others = _other_columns(sheet, [*chosen, *used, instruments], mark, notes)
    error *= units.error.factor if errors else options.error or 1.0
    whole = Dataset(
        name, time.days, velocity * units.velocity.factor, error, others, source, time.julian
    )
    loaded.datasets = by_instrument(whole, kept, instruments, velocities)

    named = zip(
        ("time", "velocity", "error", "instrument"), (*chosen[:3], instruments), strict=True
    )
    apart = "" if units.error.name == units.velocity.name else f", errors in {units.error.name}"
    loaded.choices = [
        ", ".join(f"{role} = {column.name}" for role, column in named if column),
        f"velocities in {units.velocity.name}{apart} ({units.reason}); times: {time.reason}",
    ]
    if others:
        listed = [*list(others)[:15], "..."] if len(others) > 15 else others
        loaded.choices += [f"for regression: {', '.join(listed)}", *notes]
    if errors and options.error:
        loaded.warnings.append(
            "error= is ignored, since the file has errors; "
            f"to leave them out, use {sheet.option(times, velocities)}"
        )
    if (flagged := np.array(sheet.lines)[kept & (np.nan_to_num(others.get("f_RV", 0)) != 0)]).size:
        loaded.warnings.append(
            f"f_RV is set on {sheet.listed(flagged.tolist())}; kept, but 'drop' can remove it"
        )
    loaded.warnings += suspected_typos(loaded.datasets)
    return loaded
