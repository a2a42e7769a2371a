"""What a handler is given: its values, the session's state, and the current fit."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from planetpack_py import __version__
from planetpack_py.analysis.fitting.diagnostics import base_warnings
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.spread import Spread
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import unknown
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.observables.registry import require_kinds
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.state import State
from planetpack_py.shell.declaration import Command
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.workbench import Workbench

if TYPE_CHECKING:
    from planetpack_py.analysis.sampling.quoting import Quotes
    from planetpack_py.analysis.sampling.sample import Sample


@dataclass
class Call:
    session: Workbench
    command: Command
    values: dict[str, Any]
    text: str
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self.values}

    @property
    def state(self) -> State:
        return self.session.state

    @property
    def data(self) -> Data:
        self.state.data.require()
        return self.state.data

    @property
    def model(self) -> Model:
        return self.state.model

    @property
    def workers(self) -> Workers:
        return self.session.workers

    def note(self, text: str) -> None:
        self.session.console.note(text)

    def require_taken(self, data: Data) -> None:
        """Refuse data of a kind that this command cannot use."""
        if self.command.takes is not None:
            require_kinds(data, self.command.takes, self.command.name)

    def fitted(self) -> Fit:
        """The current model's fit; made on a copy if the model has changed since `fit`."""
        fit = self.start()
        if fit.model != replace(self.model, given_times={}) and self.model.planets:
            self.note("the model has changed, so a copy was fitted first; 'fit' keeps such a fit")
        self.warnings += base_warnings(fit, "the model")
        return fit

    def draws(self) -> "Sample | None":
        """Those of the last `sample`, if the model is still the same."""
        sample = self.session.sample
        if not sample:
            return None
        if not sample.is_of(self.data, self.model):
            self.note("the model has changed since 'sample', so its draws are not used")
            return None
        self.note("this uses the draws of 'sample'")
        if sample.unconverged:
            self.warnings.append("the chains that gave these draws did not converge")
        return sample

    def quotes(self) -> "Quotes":
        """The values to print: the posterior's, if the model has been sampled."""
        from planetpack_py.analysis.sampling.quoting import Quotes
        from planetpack_py.analysis.sampling.summary import Summary

        fit, sample = self.fitted(), self.draws()
        return Quotes(fit, Summary(sample) if sample else None)

    def spread(self, fit: Fit, times: int) -> Spread:
        sample = self.draws()
        return sample.spread(fit, times) if sample else Spread(fit)

    def start(self) -> Fit:
        """The fit, for an analysis that only starts from it and so inherits none of its doubts."""
        return self.session.current_fit() or best_fit(self.data, self.model, self.workers)

    def kept(self, name: str) -> Fit:
        if name not in self.state.kept:
            raise unknown("kept model", name, self.state.kept)
        self.require_taken(self.state.kept[name][0])
        fit = best_fit(*self.state.kept[name], self.workers)
        self.warnings += base_warnings(fit, name)
        return fit

    def edited(self, model: Model, *report: str) -> Outcome:
        """The outcome of a command that changes the model. One that cannot be packed is refused."""
        if self.state.data.datasets:
            Layout(self.state.data, model)
        return Outcome(report, state=replace(self.state, model=model))

    def notes(self, warnings: list[str] | None = None) -> list[str]:
        """The lines above a table."""
        used = (
            f"{name}={self.values[name]}"
            for name in self.command.options
            if self.values[name] is not None and name not in ("out", "resume")
        )
        data = ", ".join(f"{one.name} ({len(one)})" for one in self.state.data)
        return [
            f"planetpack-py {__version__}: {self.text}",
            " ".join(
                ["settings:", *used, f"seed={self.state.seed}", f"epoch={self.model.epoch!r}"]
            ),
            f"data: {data or 'none'}",
            *(f"warning: {warning}" for warning in warnings or ()),
        ]
