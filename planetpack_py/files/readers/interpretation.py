"""From a Sheet of text to datasets, with an account of each choice that was made."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers import cells, lces
from planetpack_py.files.readers.choosing import (
    ChosenColumns,
    choose_columns,
    named_columns,
    select_rows,
)
from planetpack_py.files.readers.instruments import (
    INSTRUMENT_NAMES,
    by_instrument,
    instrument_column,
    is_rvbank,
    typo_warnings,
)
from planetpack_py.files.readers.roles import best_named
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.files.readers.stated_scale import StatedScale, stated_scale
from planetpack_py.files.readers.times import Times, read_times
from planetpack_py.files.readers.units import ChosenUnits, choose_units, stated_unit
from planetpack_py.model.data.datasets import MOST_DATASETS, Dataset
from planetpack_py.model.data.time_scales import (
    UNIFORM_SCALES,
    can_convert,
    describe_shift,
    in_tdb,
)
from planetpack_py.model.parameters.kinds import POSITIVE

# Values that catalogues write in place of an error that they do not have.
_NO_ERROR = (
    -1, -9, -9.9, -9.99, -9.999, -99, -99.9, -99.99, -99.999, 99.99, 99.999, -999, 999, 999.9,
    999.99,
)  # fmt: skip
_MOST_COLUMNS_LISTED = 15  # in the report's line of further columns


@dataclass(frozen=True)
class LoadOptions:
    """The options of `load` that say how to read a file. None leaves the choice to the reader."""

    unit: str | None = None  # of the velocities and errors: a key of VELOCITY_UNITS
    time_offset: float | None = None  # days to add, in place of the file's zero point
    columns: str | None = None  # T,RV,ERR or T,RV,ERR,INST
    where: str | None = None  # COLUMN:VALUE
    error: float | None = None  # m/s, for a file without errors
    time_unit: str | None = None  # a key of TIME_UNITS
    table: str | None = None  # the title of one of the file's tables
    time_scale: str | None = None  # the scale that the file's times are in: one of TIME_SCALES
    kind: str | None = None  # of the data: one of LOADED_KINDS
    bin: bool | None = None  # whether to average along-scan positions over each transit
    scans: str | None = None  # FILE,FILE with the missions' scans, for a Hipparcos-Gaia row


@dataclass
class Loaded:
    """The datasets read from one or more files, and what to tell the user of them."""

    datasets: list[Dataset] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)  # lines of the report
    warnings: list[str] = field(default_factory=list)
    star_mass: float | None = None  # solar masses, if a file gives it

    def extend(self, later: "Loaded") -> None:
        """Add what was read from a later file, whose star mass replaces any earlier one."""
        self.datasets += later.datasets
        self.choices += later.choices
        self.warnings += later.warnings
        self.star_mass = later.star_mass or self.star_mass

    def labelled(self, path: str, where: str = "") -> "Loaded":
        """Return the same with the file, and the place in it, at the head of its messages."""
        first, *rest = self.choices
        return replace(
            self,
            choices=[f"{os.path.basename(path)}{where}: {first}", *(f"  {x}" for x in rest)],
            warnings=[f"{path}{where}: {warning}" for warning in self.warnings],
        )


def _read_numbers(
    sheet: Sheet, column: Column, decimal_mark: str, dates: bool = False
) -> np.ndarray:
    """Return a column's values, with NaN where missing. Any other word is refused, by line."""
    values, bad_row = cells.parse_column(column.cells, decimal_mark, dates)
    if bad_row is None:
        return values
    cell = column.cells[bad_row][:40]
    place = sheet.describe_lines([sheet.lines[bad_row]])
    if cells.is_ambiguous_date(cell):
        raise PlanetPackError(
            f"{place}: the date {cell!r} is ambiguous; write dates as YYYY-MM-DD or as Julian dates"
        )
    raise PlanetPackError(
        f"{place}: {cell!r} in column {column.name[:40]} is not a {'date' if dates else 'number'}; "
        "correct it, put # before the line, or choose others with columns="
    )


def _describe_rows(sheet: Sheet, mask: np.ndarray) -> str:
    return sheet.describe_lines(np.array(sheet.lines)[mask].tolist())


def _usable_rows(
    sheet: Sheet, time: np.ndarray, velocity: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """Return a mask of the rows that have all three values, and note the rest in the sheet."""
    lines = np.array(sheet.lines)
    kept = np.ones(time.size, bool)
    no_error = cells.is_sentinel(error) | np.isin(error, _NO_ERROR)
    # Among Julian dates, full or modified, a time of zero or less stands for none.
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
    negative = np.flatnonzero(kept & (error < 0))
    if negative.size:
        row = negative[0]
        raise PlanetPackError(
            f"{sheet.describe_lines([lines[row]])}: the error {error[row]:g} is negative; "
            "correct it, or choose the right ones with columns="
        )
    if not kept.any():
        causes = "; ".join(
            f"{why} on {sheet.describe_lines(where)}" for why, where in sheet.left_out.items()
        )
        raise PlanetPackError(
            f"no row can be used ({causes or 'there are none'}); check columns= and error="
        )
    return kept


def _further_columns(
    sheet: Sheet, used: list[Column | None], decimal_mark: str
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the unused numeric columns by name, and notes of values taken as missing."""
    columns = {}
    notes = []
    for column in sheet.columns:
        name = column.bare_name if stated_unit(column.name) or " (" in column.name else column.name
        name = re.sub(r"\W", "", name.strip().replace(" ", "_"))[:60]
        if not name or name in columns or column in used:
            continue
        values, bad_row = cells.parse_column(column.cells, decimal_mark)
        values[cells.is_sentinel(values)] = np.nan
        if bad_row is not None or not np.isfinite(values).any():
            continue
        placeholders = lces.placeholders(name, values)
        distant = cells.placeholder_value(np.where(np.isin(values, placeholders), np.nan, values))
        if distant is not None:
            placeholders.append(distant)
        for placeholder in placeholders:
            missing = values == placeholder
            notes.append(
                f"{name} = {placeholder:g} is taken as missing, on {_describe_rows(sheet, missing)}"
            )
            values[missing] = np.nan
        if np.isfinite(values).any():
            columns[name] = values
    return columns, notes


def _name_lces_columns(sheet: Sheet) -> str:
    """Name the further columns of a table in the LCES form, and return a line that says so."""
    for column, name in zip(sheet.columns[3:], lces.NAMES, strict=True):
        column.name = name
    return (
        "no names, but the LCES form of Butler et al. 2017: "
        f"columns 4 to 7 are taken as {', '.join(lces.NAMES)}"
    )


def _unnamed_note(sheet: Sheet, chosen: ChosenColumns, further: list[str]) -> str:
    """Return a line that says how to make indicators of further columns that have no names."""
    names = dict(zip(chosen.main, ("time", "rv", "rv_err"), strict=True))
    header = [names.get(x, "fwhm" if x.name == further[0] else x.name) for x in sheet.columns]
    if len(header) > _MOST_COLUMNS_LISTED:
        header = [*header[:_MOST_COLUMNS_LISTED], "..."]
    return (
        "unnamed columns are not used as activity indicators; to name them, start the file with "
        f"a line such as: # {' '.join(header)}"
    )


def _main_columns(sheet: Sheet, options: LoadOptions) -> ChosenColumns:
    """Return the columns of time, velocity and error, as the user named them or else as found."""
    if not sheet.lines or len(sheet.columns) < 2:
        raise PlanetPackError("the table has no rows of time and velocity; check the file")
    if options.columns:
        chosen = named_columns(sheet, options.columns)
    else:
        chosen = choose_columns(sheet, needs_errors=not options.error)
    if not chosen.error and not options.error:
        raise PlanetPackError(
            "there is no error column; name it with columns=, or give one value in m/s, "
            "as in error=1"
        )
    return chosen


def _decimal_mark(sheet: Sheet, chosen: ChosenColumns) -> str:
    step = max(1, len(sheet.lines) // 2000)
    mark = cells.decimal_mark([cell for x in chosen.main if x for cell in x.cells[::step]])
    if not mark:
        raise PlanetPackError(
            "a comma here could mark decimals or thousands; write the numbers with a decimal point"
        )
    return mark


def _instrument(
    sheet: Sheet, chosen: ChosenColumns, time_parts: list[Column], velocity: np.ndarray
) -> tuple[Column | None, list[str]]:
    """Return the instrument's column, if any, and warnings of likely ones that were passed over."""
    passed_over: list[Column] = []
    if chosen.instrument_is_given:
        column = chosen.instrument
    elif is_rvbank(chosen.velocity):
        return best_named(sheet.columns, INSTRUMENT_NAMES), []
    else:
        column, passed_over = instrument_column(sheet, [*chosen.main, *time_parts], velocity)
    if column and len({*column.cells}) > MOST_DATASETS:
        raise PlanetPackError(
            f"{column.name} has {len({*column.cells})} instruments, "
            f"and the limit is {MOST_DATASETS}; "
            f"to ignore it, use {sheet.columns_option(*chosen.main, None)}"
        )
    warnings = [
        f"{x.name} has only {len({*x.cells})} values, but is not taken as the instrument; "
        f"if it is, use {sheet.columns_option(*chosen.main, x)}"
        for x in passed_over[:2]
    ]
    return column, warnings


def _describe_choices(
    chosen: ChosenColumns,
    instrument: Column | None,
    units: ChosenUnits,
    times: Times,
    further_names: list[str],
) -> Iterator[str]:
    """Yield the report's lines on the columns, the units and the zero point."""
    roles = zip(
        ("time", "velocity", "error", "instrument"), (*chosen.main, instrument), strict=True
    )
    yield ", ".join(f"{role} = {column.name}" for role, column in roles if column)
    unit = units.velocity.name
    if units.error.name != unit:
        unit += f", errors in {units.error.name}"
    yield f"velocities in {unit} ({units.reason}); times: {times.reason}"
    if len(further_names) > _MOST_COLUMNS_LISTED:
        further_names = [*further_names[:_MOST_COLUMNS_LISTED], "..."]
    if further_names:
        yield f"for regression: {', '.join(further_names)}"


def apply_time_scale(loaded: Loaded, scale: str, as_asked: bool) -> None:
    """Report one table's time scale, and convert its datasets to TDB if that scale is uniform."""
    line = f"time scale: {scale}, as {'asked' if as_asked else 'stated'}"
    if scale in UNIFORM_SCALES:
        if all(map(can_convert, loaded.datasets)):
            line += f"; converted to TDB by adding {describe_shift(loaded.datasets)}"
            loaded.datasets = [*map(in_tdb, loaded.datasets)]
        else:
            loaded.warnings.append(
                f"the times stay in {scale}, since only full Julian dates can be converted to TDB; "
                "time_offset= gives their zero point"
            )
    loaded.choices.append(line)


def interpret(sheet: Sheet, name: str, source: str, options: LoadOptions) -> Loaded:
    """Return a table's datasets, one for each instrument, in days and m/s.

    `name` is the dataset's if the table names no instruments, and `source` is the file's path.
    docs/files.md gives the rules.
    """
    select_rows(sheet, options.where)
    chosen = _main_columns(sheet, options)
    mark = _decimal_mark(sheet, chosen)
    has_dates = any(map(cells.is_date, chosen.time.cells[:20]))
    written_time = _read_numbers(sheet, chosen.time, mark, has_dates)
    velocity = _read_numbers(sheet, chosen.velocity, mark)
    error = _read_numbers(sheet, chosen.error, mark) if chosen.error else np.ones(velocity.size)
    kept = _usable_rows(sheet, written_time, velocity, error)

    written_time[~kept] = np.nan
    times, time_parts = read_times(
        sheet, chosen.time, written_time, mark, options.time_offset, options.time_unit
    )
    impossible = kept & np.isnan(times.days)
    if impossible.any():
        raise PlanetPackError(
            f"{_describe_rows(sheet, impossible)}: there is no such date or time; correct it"
        )
    if options.time_scale:
        scale = StatedScale(options.time_scale)
    else:
        scale = stated_scale(sheet, chosen.time)

    median_error = float(np.median(error[kept]))
    units = choose_units(sheet, chosen.velocity, chosen.error, median_error, options.unit)
    error *= units.error.factor if chosen.error else options.error or 1.0
    form_notes = [_name_lces_columns(sheet)] if lces.is_lces(sheet, chosen) else []
    instrument, instrument_warnings = _instrument(sheet, chosen, time_parts, velocity)
    further, notes = _further_columns(sheet, [*chosen.main, *time_parts, instrument], mark)
    if further and not (sheet.named or form_notes):
        form_notes.append(_unnamed_note(sheet, chosen, [*further]))
    all_rows = Dataset(
        name=name,
        time=times.days,
        values=velocity * units.velocity.factor,
        error=error,
        columns=further,
        source=source,
        julian=times.julian,
        time_scale=scale.name,
    )

    loaded = Loaded(by_instrument(all_rows, kept, instrument, chosen.velocity))
    loaded.choices = [*_describe_choices(chosen, instrument, units, times, [*further])]
    loaded.choices += form_notes + notes
    loaded.warnings = [
        f"left out {sheet.describe_lines(where)}: {why}" for why, where in sheet.left_out.items()
    ]
    loaded.warnings += filter(None, (units.warning, times.warning, scale.warning))
    loaded.warnings += instrument_warnings
    if scale.name:
        apply_time_scale(loaded, scale.name, as_asked=bool(options.time_scale))
    if chosen.error and options.error:
        loaded.warnings.append(
            "error= is ignored, since the file has errors; "
            f"to leave them out, use {sheet.columns_option(chosen.time, chosen.velocity)}"
        )
    flagged = kept & (np.nan_to_num(further.get("f_RV", 0)) != 0)
    if flagged.any():
        loaded.warnings.append(
            f"f_RV is set on {_describe_rows(sheet, flagged)}; kept, but 'drop' can remove it"
        )
    loaded.warnings += typo_warnings(loaded.datasets)
    return loaded
