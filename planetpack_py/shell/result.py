"""What a command gives back. The report, the JSON, the table and the figures are views of it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.periods.peaks import Peak
from planetpack_py.figures.figure import Figure
from planetpack_py.files.tables import Table
from planetpack_py.model.state import State

if TYPE_CHECKING:
    from planetpack_py.analysis.sampling.sample import Sample

_MOST_SHOWN = 20


@dataclass
class Outcome:
    """A handler's answer. The session applies it only when the handler has finished."""

    report: Sequence[str] = ()
    fields: Mapping[str, Any] = field(default_factory=dict)
    table: Table | None = None
    warnings: Iterable[str] = ()
    state: State | None = None
    fit: Fit | None = None
    sample: "Sample | None" = None
    peaks: list[Peak] | None = None
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    picture: Figure | None = None  # one that was asked for, and so is the result itself
    html: str = ""  # for a notebook, in place of the report
    of_files: Mapping[str, frozenset[str]] = field(default_factory=dict)  # warnings, and whose
    written: bool = False  # the handler has dealt with out= itself
    interrupted: bool = False  # it is what Ctrl-C left, and nothing is to run after it


def plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain(x) for name, x in value.items()}
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Result:
    """One command's result. Each key of its JSON object is an attribute, and an item."""

    def __init__(self, command: str, seconds: float, outcome: Outcome) -> None:
        self._fields = {
            "command": command,
            "seconds": seconds,
            **plain(outcome.fields),
            "warnings": list(outcome.warnings),
        }
        self._table = outcome.table
        self.report = "\n".join(outcome.report)
        self._shown: Outcome | None = Outcome(
            figures=outcome.figures, picture=outcome.picture, html=outcome.html
        )

    @property
    def table(self) -> np.ndarray | None:
        """What out= would write, as a structured array."""
        return None if self._table is None else self._table.array()

    def as_dict(self) -> dict[str, Any]:
        return dict(self._fields)

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields:
            raise AttributeError(f"this result has no {name!r}")
        return self._fields[name]

    def __getstate__(self) -> dict[str, Any]:
        """Without its figures, which cannot be pickled."""
        return {**vars(self), "_shown": None}

    def _repr_html_(self) -> str:
        """For Jupyter."""
        shown = self._shown or Outcome()
        figures = [shown.picture] if shown.picture else [x() for x in shown.figures.values()]
        from planetpack_py.shell.notebook import notebook_html

        return notebook_html(
            shown.html,
            self.report,
            self._table,
            figures,
            bool(shown.picture),
            self._fields["warnings"],
        )

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {', '.join(self._fields)}>"


class Results(list[Result]):
    """A list that a notebook shows whole."""

    def _repr_html_(self) -> str:
        return "\n".join(x._repr_html_() for x in self[-_MOST_SHOWN:])
