"""The commands of a session and what they said, from which a report is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from planetpack_py.errors import quoted
from planetpack_py.figures.figure import Figure
from planetpack_py.model.state import State
from planetpack_py.shell.declaration import Command
from planetpack_py.shell.parser import Word
from planetpack_py.shell.result import Outcome

_MOST_ENTRIES = 200  # commands whose results are kept; for earlier ones only the text is kept
# Commands that only show or write what there is, or that run others, which are recorded themselves.
_UNRECORDED = {
    "help", "echo", "plot", "report", "save", "write", "source", "precompile", "exit", "show",
    "show paper", "residuals", "phase", "curve",
}  # fmt: skip
# The script leaves these options out, so that running it again overwrites nothing.
_OUTPUT_OPTIONS = ("out", "resume", "summary")


@dataclass(frozen=True)
class Entry:
    """One command that was run, and what it reported."""

    command: str  # its name
    text: str  # its line in the script
    state: State  # the session's state after it
    report: Sequence[str]
    warnings: Sequence[str]
    figures: Mapping[str, Callable[[], Figure]]


@dataclass(frozen=True)
class _ScriptLine:
    command: str  # its name
    text: str
    seed: int  # the session's seed after it


def _script_text(command: Command, words: list[Word]) -> str:
    """Return a line that repeats the command, without the options that name output files."""
    left_out = tuple(f"{x}=" for x in _OUTPUT_OPTIONS if x in command.options)
    texts = []
    for word in words:
        name, equals, value = word.text.partition("=")
        if word.literal or not (equals and name in command.options):
            texts.append(quoted(word.text))
        elif not word.text.startswith(left_out):
            # A word that begins with a quote is not an option, so only the value is quoted.
            texts.append(f"{name}={quoted(value)}")
    return " ".join(texts)


class Transcript:
    """The record of a session's commands, and of the latest ones' results."""

    def __init__(self, seed: int) -> None:
        self._lines: list[_ScriptLine] = []
        self._seed = seed  # at the start of the session
        self.entries: list[Entry] = []  # the oldest first
        self.file_warnings: dict[str, frozenset[str]] = {}  # each warning of `load`, and its files

    def copy(self) -> "Transcript":
        """Return a copy that later commands do not change."""
        duplicate = Transcript(self._seed)
        duplicate._lines = list(self._lines)
        duplicate.entries = list(self.entries)
        duplicate.file_warnings = dict(self.file_warnings)
        return duplicate

    def record(self, command: Command, words: list[Word], outcome: Outcome, state: State) -> None:
        """Add a command that succeeded and left `state`, unless a script would not need it."""
        if command.name in _UNRECORDED:
            return
        text = _script_text(command, words)
        remark = "  # it was interrupted" if outcome.interrupted else ""
        self._lines.append(_ScriptLine(command.name, text + remark, state.seed))
        entry = Entry(
            command=command.name,
            text=text,
            state=state,
            report=outcome.report,
            warnings=list(outcome.warnings),
            figures=outcome.figures,
        )
        self.entries = [*self.entries, entry][-_MOST_ENTRIES:]
        self.file_warnings |= outcome.file_warnings

    def script(self) -> list[str]:
        """Return the lines of a script that repeats the session, beginning with its seed.

        It starts after the last `reset`, unless a later `undo` may have taken that back.
        """
        start = 0
        seed = self._seed
        for index, line in reversed(list(enumerate(self._lines))):
            if line.command == "undo":
                break
            if line.command == "reset":
                start = index + 1
                seed = line.seed
                break
        return [f"seed {seed}", *(line.text for line in self._lines[start:])]
