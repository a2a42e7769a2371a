"""Reading radial velocities: from a sheet of text to datasets, saying what was chosen."""

import os
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers import cells, roles
from planetpack_py.files.readers.choosing import choose_columns, select_rows
from planetpack_py.files.readers.delimited import read_delimited
from planetpack_py.files.readers.fixed_width import read_fixed_width
from planetpack_py.files.readers.sheet import Column, Sheet
from planetpack_py.files.session_file import is_session_file
from planetpack_py.files.text import read_text
from planetpack_py.model.data import MOST_DATASETS, Dataset

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)
_SYSTEM_MEMBER = re.compile(r'RV\[\]\s+(\S.*)|RV\s+(".+")')
_HARPS_UPGRADE = 2457170.0  # the fibres were changed between 2015 May 19 and June 3
_KILOMETRE_ERRORS = 0.05


@dataclass(frozen=True)
class LoadOptions:
    unit: str | None = None
    time_offset: float | None = None
    columns: str | None = None
    where: str | None = None
    error: float | None = None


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
    cell, place = column.cells[bad][:40], f"line {sheet.lines[bad]}"
    if cells.is_ambiguous_date(cell):
        raise PlanetPackError(
            f"{place}: the date {cell!r} is ambiguous; write dates as YYYY-MM-DD or as Julian dates"
        )
    raise PlanetPackError(
        f"{place}: {cell!r} in column {column.name[:40]} is not a {'date' if dates else 'number'}; "
        "correct it, put # before the line, or choose others with columns="
    )


def _scales(
    sheet: Sheet, velocity: Column, error: Column | None, errors: np.ndarray, unit: str | None
) -> tuple[str, str, str]:
    """The units of the velocities and of their errors, and the reason."""
    if unit:
        return unit, unit, "as asked"
    own = [
        next(filter(None, map(roles.stated_unit, (x.unit, x.name, x.description))), None)
        if x
        else None
        for x in (velocity, error)
    ]
    if stated := own[0] or own[1] or roles.preamble_unit(sheet.preamble):
        return own[0] or stated, own[1] or stated, "as stated"
    if error and np.median(errors) < _KILOMETRE_ERRORS:
        return "km/s", "km/s", f"assumed, since the median error is under {_KILOMETRE_ERRORS}"
    return "m/s", "m/s", "assumed"


def _listed(lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:10])) + (
        f" and {len(lines) - 10} more" if len(lines) > 10 else ""
    )
    return f"lines {shown}" if len(lines) > 1 else f"line {shown}"


def _other_columns(sheet: Sheet, used: list[Column | None], mark: str) -> dict[str, np.ndarray]:
    found = {}
    for column in sheet.columns:
        name = (
            column.bare_name
            if roles.stated_unit(column.name) or " (" in column.name
            else column.name
        )
        name = re.sub(r"\W", "", name.strip().replace(" ", "_"))[:60]
        if name and name not in found and not any(column is x for x in used):
            values, bad = cells.parse_column(column.cells, mark)
            values[cells.is_sentinel(values)] = np.nan
            if bad is None and np.isfinite(values).any():
                found[name] = values
    return found


def _usable_rows(
    sheet: Sheet, time: np.ndarray, velocity: np.ndarray, error: np.ndarray
) -> np.ndarray:
    lines, kept = np.array(sheet.lines), np.ones(time.size, bool)
    stand_ins = (
        -1,
        -9,
        -9.9,
        -9.99,
        -9.999,
        -99,
        -99.9,
        -99.99,
        -99.999,
        99.99,
        99.999,
        -999,
        999,
        999.9,
        999.99,
    )
    no_error = cells.is_sentinel(error) | np.isin(error, stand_ins)
    no_time = cells.is_sentinel(time) | ((time <= 0) & (np.median(np.nan_to_num(time)) > 4e4))
    reasons = {
        "no time": np.isnan(time) | no_time,
        "no velocity": np.isnan(velocity) | cells.is_sentinel(velocity),
        "no error": np.isnan(error) | no_error,
        "an error of zero": (error >= 0) & (error < 1e-12),
    }
    for reason, bad in reasons.items():
        if (bad & kept).any():
            sheet.left_out[reason] = lines[bad & kept].tolist()
        kept &= ~bad
    if (negative := np.flatnonzero(kept & (error < 0))).size:
        raise PlanetPackError(
            f"line {lines[negative[0]]}: the error {error[negative[0]]:g} is negative; "
            "correct it, or choose the right columns with columns=T,RV,ERR"
        )
    if not kept.any():
        causes = "; ".join(f"{why} on {_listed(where)}" for why, where in sheet.left_out.items())
        raise PlanetPackError(
            f"no row can be used ({causes or 'there are none'}); check columns= and error="
        )
    return kept


def _interpret(sheet: Sheet, path: str, options: LoadOptions) -> Loaded:
    select_rows(sheet, options.where)
    if not sheet.lines or len(sheet.columns) < 2:
        raise PlanetPackError("the table has no rows of time and velocity; check the file")
    chosen = choose_columns(sheet, options.columns, not options.error)
    times, velocities, errors, instruments = chosen
    assert times and velocities
    if not errors and not options.error:
        raise PlanetPackError(
            "there is no error column; name it with columns=, or give one value with error="
        )
    step = max(1, len(sheet.lines) // 2000)
    mark = cells.decimal_mark([cell for x in chosen[:3] if x for cell in x.cells[::step]])
    if not mark:
        raise PlanetPackError(
            "a comma here could mark decimals or thousands; write the numbers with a decimal point"
        )
    dates = any(map(cells.is_date, times.cells[:20]))
    time, velocity = (
        _read_numbers(sheet, times, mark, dates),
        _read_numbers(sheet, velocities, mark),
    )
    error = _read_numbers(sheet, errors, mark) if errors else np.ones(time.size)
    kept = _usable_rows(sheet, time, velocity, error)

    unit, error_unit, why = _scales(sheet, velocities, errors, error[kept], options.unit)
    zero, origin = roles.time_zero(times, sheet.preamble, time[kept])
    if options.time_offset is not None:
        zero, origin = options.time_offset, f"{options.time_offset:+.10g} added, as asked"
    elif dates:
        origin = "calendar dates, taken as they are, with no barycentric correction"
    others = _other_columns(sheet, chosen, mark)
    whole = Dataset(
        Path(path.removesuffix(".gz")).stem if path != "-" else "stdin",
        time + (zero or 0.0),
        velocity * roles.VELOCITY_UNITS[unit],
        error * (roles.VELOCITY_UNITS[error_unit] if errors else options.error or 1.0),
        others,
        os.path.abspath(path) if path != "-" else "",
        zero is not None,
    )
    loaded = Loaded(_by_instrument(whole, kept, instruments, velocities))
    named = zip(("time", "velocity", "error", "instrument"), chosen, strict=True)
    loaded.choices = [
        ", ".join(f"{role} = {column.name}" for role, column in named if column),
        f"velocities in {unit}{f', errors in {error_unit}' * (unit != error_unit)} ({why}); "
        f"times: {origin}",
    ]
    if others:
        loaded.choices.append(
            f"for regression: {', '.join(list(others)[:15])}{', ...' * (len(others) > 15)}"
        )
    loaded.warnings = [f"left out {_listed(where)}: {why}" for why, where in sheet.left_out.items()]
    if "under" in why:
        loaded.warnings.append(f"km/s {why}; use unit=m/s if that is wrong")
    elif not options.unit and np.median(whole.error[kept]) < _KILOMETRE_ERRORS:
        loaded.warnings.append(
            f"the median error is {np.median(whole.error[kept]):.2g} m/s, too small to be real; "
            "if the file's unit is wrong, use unit=km/s"
        )
    if errors and options.error:
        loaded.warnings.append(
            "error= is ignored, since the file has errors; columns=T,RV would leave them out"
        )
    if (flagged := np.array(sheet.lines)[kept & (np.nan_to_num(others.get("f_RV", 0)) != 0)]).size:
        loaded.warnings.append(
            f"f_RV is set on {_listed(flagged.tolist())}; kept, but 'drop' can remove it"
        )
    return loaded


def _by_instrument(
    whole: Dataset, kept: np.ndarray, instruments: Column | None, velocities: Column
) -> list[Dataset]:
    if instruments:
        # Labels that differ only in case or in Unicode's spelling are one instrument.
        spellings: dict[str, str] = {}
        labels = {
            label: spellings.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
            for label, _ in Counter(instruments.cells).most_common()
        }
        codes = {label: code for code, label in enumerate(sorted(spellings.values()))}
        if len(codes) > MOST_DATASETS:
            raise PlanetPackError(
                f"{instruments.name} has {len(codes)} instruments; "
                "choose another with columns=T,RV,ERR,INST, or none with columns=T,RV,ERR,"
            )
        index = np.fromiter((codes[labels[label]] for label in instruments.cells), int)
        groups = {label or whole.name: index == code for label, code in codes.items()}
    elif re.fullmatch(r"rv_(mlc|drs)(_nzp)?", velocities.name.lower()):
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


def _printable(label: str) -> str:
    return "".join(x if x.isprintable() else "_" for x in label[:90]).strip() or "data"


def _lines(path: str) -> list[str]:
    text = read_text(path)
    return (text if text.isascii() else text.translate(_LOOKALIKES)).split("\n")


def _members(path: str, lines: list[str]) -> list[str]:
    found = (_SYSTEM_MEMBER.fullmatch(line[:1000].strip()) for line in lines[:1000])
    return [os.path.join(os.path.dirname(path), (x[1] or x[2]).strip('"')) for x in found if x]


def listed_files(path: str) -> list[str]:
    """The velocity files that a Systemic .sys file lists; none for any other file."""
    return _members(path, _lines(path))


def _star_mass(path: str, lines: list[str]) -> float | None:
    for number, line in enumerate(lines[:1000], 1):
        key, value = [*line.replace('"', "").split(None, 1), "", ""][:2]
        if key.lower() == "mass" and not cells.is_missing(value := value.strip()):
            mass = float(cells.parse_column([value], "," if "," in value else ".")[0][0])
            if not 1e-3 < mass < 1e3:
                raise PlanetPackError(
                    f"{path}: line {number}: {value[:40]!r} is no mass; give it in solar masses"
                )
            return mass
    return None


def read_velocities(path: str, options: LoadOptions, nested: bool = False) -> Loaded:
    lines = _lines(path)
    if is_session_file(path):
        raise PlanetPackError(f"{path} is a saved session; use 'open' for it")
    if not nested and (members := _members(path, lines)):
        loaded = Loaded(star_mass=_star_mass(path, lines))
        for member in members:
            loaded.extend(read_velocities(member, options, nested=True))
        return loaded
    label = "standard input" if path == "-" else path
    try:
        loaded = _interpret(read_fixed_width(lines) or read_delimited(lines), path, options)
    except PlanetPackError as error:
        raise PlanetPackError(f"{label}: {error}") from None
    loaded.choices = [
        f"{os.path.basename(label)}: {loaded.choices[0]}",
        *(f"  {x}" for x in loaded.choices[1:]),
    ]
    loaded.warnings = [f"{label}: {warning}" for warning in loaded.warnings]
    return loaded
