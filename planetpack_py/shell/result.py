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

_MOST_NOTEBOOK_RESULTS = 20  # a notebook shows only the last so many results of one run


@dataclass
class Outcome:
    """What a command's handler returns. The session applies it only when the handler has finished.

    A `state`, `fit`, `sample` or `peaks` of None leaves the session's as it is.
    """

    report: Sequence[str] = ()  # lines of text for the user
    fields: Mapping[str, Any] = field(default_factory=dict)  # the JSON keys and their values
    table: Table | None = None  # what out= writes
    warnings: Iterable[str] = ()
    state: State | None = None  # the session's new state, which `undo` can take back
    fit: Fit | None = None  # for later commands to reuse
    sample: "Sample | None" = None  # posterior draws, for later commands to reuse
    peaks: list[Peak] | None = None  # for `planet add peak=`
    # For `plot`, by name. Each is a function, so that a figure is only made if it is wanted.
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    picture: Figure | None = None  # the figure that `plot` drew, which is the result itself
    html: str = ""  # for a notebook, in place of the report
    # Each warning that is about data files, with those files' paths.
    file_warnings: Mapping[str, frozenset[str]] = field(default_factory=dict)
    written: bool = False  # the handler has dealt with out= itself
    interrupted: bool = False  # Ctrl-C cut it short, so no command is to run after it


def json_ready(value: Any) -> Any:
    """Convert a value to JSON's types: arrays become lists, and NaN and infinities become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if type(value) in (bool, int, str):
        return value
    if isinstance(value, Mapping):
        return {name: json_ready(x) for name, x in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(x) for x in value]
    return json_ready(value.tolist()) if isinstance(value, np.generic | np.ndarray) else value


class Result:
    """The result of one command, as `Session.run` returns it.

    Each key of the object that `planetpack --json` prints for the command is both an attribute and
    an item, so the log-likelihood of a fit is `result.loglik` or `result["loglik"]`. The values are
    plain Python numbers, strings, lists and dicts, with None for a number that is not finite.
    `as_dict` returns them all.

    Attributes:
        command: The first word of the command's name, such as "periodogram".
        seconds: The time that the command took.
        warnings: A list of the reasons to distrust this result. They are not printed, so read them.
        report: The text that the program would print.
        table: The table that out= would write, or None.

    A Jupyter notebook shows a result with its table and figures. It can be pickled, but then loses
    the figures.
    """

    def __init__(self, command: str, seconds: float, outcome: Outcome) -> None:
        self._fields = {
            "command": command,
            "seconds": seconds,
            **json_ready(outcome.fields),
            "warnings": list(outcome.warnings),
        }
        self._table = outcome.table
        self.report = "\n".join(outcome.report)
        self._shown: Outcome | None = Outcome(
            figures=outcome.figures, picture=outcome.picture, html=outcome.html
        )

    @property
    def table(self) -> np.ndarray | None:
        """The table that out= would write, as a NumPy structured array, or None if there is none.

        Take a column by its name, as in `result.table["period"]`; `table.dtype.names` lists them.
        """
        return None if self._table is None else self._table.array()

    def as_dict(self) -> dict[str, Any]:
        """Return the command's JSON keys and values in a new dict, which `json.dumps` accepts."""
        return dict(self._fields)

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields:
            raise AttributeError(f"this result has no {name!r}")
        return self._fields[name]

    def __getstate__(self) -> dict[str, Any]:
        """Leave the figures out of a pickle, since they are functions that cannot be pickled."""
        return {**vars(self), "_shown": None}

    def _repr_html_(self) -> str:
        """Return the HTML that Jupyter shows."""
        shown = self._shown or Outcome()
        figures = [shown.picture] if shown.picture else [x() for x in shown.figures.values()]
        from planetpack_py.shell.notebook import notebook_html

        return notebook_html(
            html_report=shown.html,
            report=self.report,
            table=self._table,
            figures=figures,
            sketched=bool(shown.picture),
            warnings=self._fields["warnings"],
        )

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {', '.join(self._fields)}>"


class Results(list[Result]):
    """A list of results, which a notebook shows one after another."""

    def _repr_html_(self) -> str:
        return "\n".join(x._repr_html_() for x in self[-_MOST_NOTEBOOK_RESULTS:])
