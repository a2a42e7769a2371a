"""From a table that astropy has read to a Sheet, with its units, nulls and time scales.

Astropy takes a third of a second to import, so no reader imports it until such a file has come.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.readers.cells import is_value, parse_column
from planetpack_py.files.readers.sheet import Column, Sheet, check_size
from planetpack_py.files.readers.stated_scale import standard_scale

_SCALE_KEYS = ("timesys", "timescale", "time_scale")  # in a column's metadata, in any case


@contextlib.contextmanager
def read_as(format_name: str) -> Iterator[None]:
    """Silence a library's warnings, and turn whatever it raises into a one-line refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (PlanetPackError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise PlanetPackError(
            f"this is damaged as {format_name} ({cause}); get the whole file again"
        ) from None


def read_table(source: Any, **options: Any) -> Any:
    """Call astropy's Table.read, which may not download leap seconds to rebuild a Time column."""
    from astropy.table import Table
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False):
        return Table.read(source, **options)


def unit_size(unit: Any, wanted: str) -> float | None:
    """Return an astropy unit's size in the wanted unit, or None if it measures something else."""
    # Some formats read [m/s] as a logarithm, which no time or velocity is.
    unit = getattr(unit, "physical_unit", unit)
    if unit is None or not unit.is_equivalent(wanted):
        return None
    return float(unit.to(wanted))


def _cell_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else str(value).strip()


def _cells(values: np.ndarray, null: str | None = None) -> list[str]:
    """Return the values as text, which is empty where they are masked or equal the null.

    A null matches by value, since -99.9 is written -99.90 in a column of two decimal places.
    """
    cells = [*map(_cell_text, values.tolist())]
    if not null:
        return cells
    null_value = parse_column([null], ".")[0][0]
    nulls = {x for x in set(cells) if is_value(x) and parse_column([x], ".")[0][0] == null_value}
    nulls.add(null)
    return ["" if cell in nulls else cell for cell in cells]


def _column(name: str, values: Any) -> Column | None:
    """Return an astropy column as text; None if it does not hold one plain value in each row."""
    from astropy.time import Time, TimeDelta

    if isinstance(values, Time | TimeDelta):
        days = np.ma.masked_array(np.asarray(values.jd), values.mask)
        column = Column(name, _cells(days), "d", unit_in_days=1.0)
        if isinstance(values, Time):
            column.description = "Julian date"
            column.zero_point = 0.0
            column.time_scale = standard_scale(values.scale)
        return column
    if not isinstance(values, np.ndarray):
        return None
    unit = getattr(values, "unit", None)
    numbers = np.ma.masked_array(np.asarray(values), np.asarray(getattr(values, "mask", False)))
    if numbers.shape[1:] == (2,) and numbers.dtype.kind == "f" and unit_size(unit, "d"):
        numbers = numbers.sum(1)  # FITS keeps a precise time as two parts
    if numbers.ndim != 1:
        return None
    info = getattr(values, "info", None)
    meta = getattr(info, "meta", None) or {}
    null = meta.get("null")
    scales = (standard_scale(x) for key, x in meta.items() if str(key).lower() in _SCALE_KEYS)
    return Column(
        name=name,
        cells=_cells(numbers, null and str(null)),
        unit=str(unit or ""),
        description=getattr(info, "description", None) or "",
        unit_in_m_per_s=unit_size(unit, "m/s"),
        unit_in_days=unit_size(unit, "d"),
        time_scale=next(scales, ""),
    )


def sheet_from_table(
    table: Any, comments: list[str], lines: list[str] | None = None, title: str = ""
) -> Sheet:
    """Return an astropy table as a Sheet.

    `lines` are those of a text file that ends with the table, from which the rows take their line
    numbers. Without them the rows are numbered from 1.
    """
    check_size(len(table), len(table.colnames))
    columns = [column for name in table.colnames if (column := _column(name, table[name]))]
    if lines is None:
        return Sheet(columns, list(range(1, len(table) + 1)), comments, title=title, row_word="row")
    numbers = [
        k + 1 for k, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")
    ]
    return Sheet(columns, numbers[len(numbers) - len(table) :], comments)
