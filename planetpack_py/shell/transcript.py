"""The commands of a session and what they said, from which a report is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from planetpack_py.errors import quoted
from planetpack_py.figures.figure import Figure
from planetpack_py.model.state import State
from planetpack_py.shell.declaration import Command
from planetpack_py.shell.parser import Word
from planetpack_py.shell.result import Outcome

_RESULTS = 200  # that are kept; of earlier commands only the text is
# Commands that only show or write what there is, or that run others, which are recorded themselves.
_IDLE = {
    "help", "echo", "plot", "report", "save", "write", "source", "precompile", "exit", "show",
    "show paper", "residuals", "phase", "curve",
}  # fmt: skip
_FILES = ("out", "resume", "summary")  # options that a repeat leaves out, to overwrite nothing


@dataclass(frozen=True)
class Entry:
    command: str
    text: str
    state: State  # that it left
    report: Sequence[str]
    warnings: Sequence[str]
    figures: Mapping[str, Callable[[], Figure]]


class Transcript:
    def __init__(self, seed: int) -> None:
        self._lines: list[tuple[str, str, int]] = []  # a command, its line, and the seed after it
        self._seed = seed
        self.entries: list[Entry] = []
        self.of_files: dict[str, frozenset[str]] = {}  # a warning of `load`, and those files

    def copy(self) -> "Transcript":
        other = Transcript(self._seed)
        other._lines, other.entries, other.of_files = (
            [*self._lines],
            [*self.entries],
            {**self.of_files},
        )
        return other

    def record(self, command: Command, words: list[Word], outcome: Outcome, state: State) -> None:
        if command.name in _IDLE:
            return
        files = tuple(f"{x}=" for x in _FILES if x in command.options)
        text = " ".join(
            # A word in quotes is no option, so only an option's value may be in them.
            f"{name}={quoted(value)}"
            if sign and name in command.options and not word.literal
            else quoted(word.text)
            for word in words
            if word.literal or not word.text.startswith(files)
            for name, sign, value in [word.text.partition("=")]
        )
        remark = "  # it was interrupted" if outcome.interrupted else ""
        self._lines.append((command.name, text + remark, state.seed))
        entry = Entry(
            command.name, text, state, outcome.report, [*outcome.warnings], outcome.figures
        )
        self.entries = [*self.entries[1 - _RESULTS :], entry]
        self.of_files |= outcome.of_files

    def script(self) -> list[str]:
        """From the last `reset` that no `undo` can have taken back."""
        start, seed = 0, self._seed
        for index in reversed(range(len(self._lines))):
            if self._lines[index][0] == "undo":
                break
            if self._lines[index][0] == "reset":
                start, seed = index + 1, self._lines[index][2]
                break
        return [f"seed {seed}", *(line for _, line, _ in self._lines[start:])]
