"""What a handler is given: its values, the session's state, and the current fit."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from planetpack_py import __version__
from planetpack_py.analysis.fitting.diagnostics import base_warnings
from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.fitting.reweighting import gaussian_stand_in, is_reweighted
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.execution.workers import Workers
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.observables.registry import plurals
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
    """One use of a command, as its handler sees it. `call[name]` is the value of an input."""

    session: Workbench
    command: Command
    values: dict[str, Any]  # of every argument and option by name, defaults included
    text: str  # the command as it was given, with a script's arguments put in
    warnings: list[str] = field(default_factory=list)  # they are shown before the outcome's
    # The session's state without the kinds of data that the command cannot use, if it has any.
    narrowed: State | None = None

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def pick(self, *names: str) -> dict[str, Any]:
        """Return the values of the named inputs, leaving out any that the command does not have."""
        return {name: self.values[name] for name in names if name in self.values}

    @property
    def out_file(self) -> str | None:
        """The file that out= names, or None if it is not given or is - for standard output."""
        out = self.values.get("out")
        return out if out and out != "-" else None

    @property
    def state(self) -> State:
        """The session's data, model, kept models and seed, as far as the command can use them."""
        return self.narrowed or self.session.state

    @property
    def data(self) -> Data:
        """The loaded data. Unlike `state.data`, it raises PlanetPackError if there are none."""
        self.state.data.require()
        return self.state.data

    @property
    def model(self) -> Model:
        """The session's model as it stands, which may not have been fitted."""
        return self.state.model

    @property
    def workers(self) -> Workers:
        """The threads, progress display and cluster to pass to an analysis."""
        return self.session.workers

    def note(self, text: str) -> None:
        """Tell the user something at once. A note is not part of the result."""
        self.session.console.note(text)

    def _usable(
        self, data: Data, model: Model, takes: Collection[str] | None, user: str = ""
    ) -> tuple[Data, Model]:
        """Return the data of the kinds in `takes` and their model, and warn of any left out."""
        others = [kind for kind in data.kinds if takes is not None and kind not in takes]
        if takes is None or not others:
            return data, model
        refusal = f"{user or repr(self.command.name)} cannot use {plurals(others, 'or')}"
        if len(others) == len(data.kinds):
            raise PlanetPackError(f"{refusal}; 'load' {plurals([*takes], 'or')} first")
        self.warnings.append(f"{refusal}, so it left out {', '.join(data.of_kinds(*others).names)}")
        return structure.for_kinds(data, model, takes)

    def keep_to(self, takes: Collection[str] | None, user: str = "") -> None:
        """Leave out of this call the data that are not of these kinds, and warn of that.

        `user` names what cannot use them, if that is only a part of the command.
        """
        data, model = self._usable(self.state.data, self.state.model, takes, user)
        if data is not self.state.data:
            self.narrowed = replace(self.state, data=data, model=model)

    def require_velocities(self) -> None:
        """Refuse to go on without velocities, for a command that is about them."""
        if not self.data.velocities.datasets:
            raise PlanetPackError(f"'{self.text}' is about radial velocities; 'load' some first")

    def fitted(self) -> Fit:
        """Return the best fit of the current model, and add the fit's warnings to the call's.

        If the model has changed since `fit`, a copy is fitted, and the session's model stays as it
        is. A command that is declared `gaussian` gets the fit `as_gaussian`.
        """
        fit = self.starting_fit()
        has_moved = fit.model != replace(self.model, given_times={})
        if has_moved and self.model.planets and not self.narrowed:
            self.note("the model has changed, so a copy was fitted first; 'fit' keeps such a fit")
        self.warnings += base_warnings(fit, "the model")
        return self.as_gaussian(fit) if self.command.gaussian else fit

    def as_gaussian(self, fit: Fit, refit: bool = True) -> Fit:
        """Return the Gaussian stand-in for a fit under Student's t, and warn that it is used."""
        if is_reweighted(fit):
            self.warnings.append(
                "this method needs Gaussian noise, so Student's t is replaced by a Gaussian with "
                "each point's weight fixed at the fit's, and its probabilities are approximate"
            )
        return gaussian_stand_in(fit, self.workers, refit)

    def current_sample(self) -> "Sample | None":
        """Return the last posterior sample if it is of this model and data, and otherwise None.

        If there is a sample, the user is told whether it is used.
        """
        sample = self.session.sample
        if not sample or self.narrowed:
            return None
        if not sample.is_of(self.data, self.model):
            self.note("the model has changed since 'sample', so its draws are not used")
            return None
        self.note("this uses the draws of 'sample'")
        if sample.unconverged:
            self.warnings.append("the chains that gave these draws did not converge")
        return sample

    def quotes(self) -> "Quotes":
        """Return the values and errors to publish: the posterior's if sampled, else the fit's."""
        from planetpack_py.analysis.sampling.quoting import Quotes
        from planetpack_py.analysis.sampling.summary import Summary

        sample = self.current_sample()
        return Quotes(sample.sampler.fit, Summary(sample)) if sample else Quotes(self.fitted())

    def starting_fit(self) -> Fit:
        """Return the best fit without its warnings, for an analysis that only starts there."""
        current = None if self.narrowed else self.session.current_fit()
        return current or best_fit(self.data, self.model, self.workers)

    def kept_fit(self, name: str) -> Fit:
        """Return the best fit of a kept model to the data kept with it, and add its warnings."""
        if name not in self.state.kept:
            raise unknown("kept model", name, self.state.kept)
        data, model = self._usable(*self.state.kept[name], self.command.takes)
        fit = best_fit(data, model, self.workers)
        self.warnings += base_warnings(fit, name)
        return fit

    def edited(self, model: Model, *report: str) -> Outcome:
        """Return the outcome that makes `model` the session's, with these lines as its report."""
        if self.state.data.datasets:
            Layout(self.state.data, model)  # raises if the model cannot be used with these data
        return Outcome(report, state=replace(self.state, model=model))

    def table_notes(self, warnings: list[str] | None = None) -> list[str]:
        """Return the comment lines above a table: the command, its settings, data and warnings."""
        settings = (
            f"{name}={self.values[name]}"
            for name in self.command.options
            if self.values[name] is not None and name not in ("out", "resume")
        )
        data = ", ".join(f"{dataset.name} ({len(dataset)})" for dataset in self.state.data)
        return [
            f"planetpack-py {__version__}: {self.text}",
            " ".join(
                ["settings:", *settings, f"seed={self.state.seed}", f"epoch={self.model.epoch!r}"]
            ),
            f"data: {data or 'none'}",
            *(f"warning: {warning}" for warning in warnings or ()),
        ]
