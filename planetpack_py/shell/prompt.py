"""The interactive prompt."""

import contextlib
import os
from collections.abc import Iterator

from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, InMemoryHistory
from prompt_toolkit.output import ColorDepth

from planetpack_py import __version__
from planetpack_py.errors import PlanetPackError, counted
from planetpack_py.shell import recovery
from planetpack_py.shell.completion import completions
from planetpack_py.shell.interpreter import run_lines
from planetpack_py.shell.parser import Script
from planetpack_py.shell.session import Session


class _Completer(Completer):
    """Gives prompt_toolkit the offers of `completions`."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def get_completions(
        self, document: Document, complete_event: CompleteEvent
    ) -> Iterator[Completion]:
        length, offers = completions(document.text_before_cursor, self._session)
        return (Completion(offer, -length) for offer in offers)


class _History(FileHistory):
    """A history file whose failures are ignored."""

    def store_string(self, string: str) -> None:
        # Neither a full disk nor a path that is not UTF-8 must end the session.
        with contextlib.suppress(OSError, UnicodeError):
            super().store_string(string)


def status_line(session: Session) -> str:
    """Return the line under the prompt: the data, the planets, the fit, and whether it is saved."""
    data = session.state.data
    model = session.state.model
    fit = session.current_fit()
    if not data.datasets:
        return "no data: try 'load FILE', 'load example' or 'help'"
    planets = ", ".join(f"{name} {model.orbit(name).period:.5g} d" for name in model.planets)
    parts = [counted(data.count, "point") + " in " + counted(len(data.names), "dataset")]
    parts.append(f"{planets} (N-body)" if model.interacting else planets or "no planets")
    if fit:
        parts.append(f"ln L~ {fit.likelihood:.3f}{'' if fit.converged else ' NOT converged'}")
    else:
        parts.append("not fitted")
    if session.state is not session.saved:
        parts.append("unsaved")
    return " | ".join(parts)


def run_prompt(session: Session) -> None:
    """Read and run commands at the prompt until `exit` or Ctrl-D.

    An error or Ctrl-C ends only the line. A copy of unsaved work is written after every line.
    """
    console = session.console
    folder = recovery.state_folder()
    backup = recovery.Recovery()
    prompt: PromptSession[str] = PromptSession(
        "planetpack> ",
        history=_History(folder / "history") if folder else InMemoryHistory(),
        auto_suggest=AutoSuggestFromHistory(),
        enable_history_search=True,
        completer=_Completer(session),
        complete_while_typing=False,
        bottom_toolbar=lambda: status_line(session),
        color_depth=ColorDepth.MONOCHROME if os.environ.get("NO_COLOR") else None,
    )
    console.note(
        f"planetpack-py {__version__}. 'help' lists the commands, Tab completes, Ctrl-D leaves."
    )
    if recovery.copies():
        console.note("there is unsaved work from an earlier run; 'recover' brings it back")
    if not folder:
        console.warn("no folder can hold the history or unsaved work; set XDG_STATE_HOME")
    while not session.finished:
        try:
            line = prompt.prompt()
        except KeyboardInterrupt:
            continue
        except EOFError:
            break
        before = session.state
        try:
            # The session has already shown the error.
            with contextlib.suppress(PlanetPackError):
                run_lines(session, line.split("\n"), Script())
        except KeyboardInterrupt:
            kept = "the session has what was shown above, and 'undo' takes that back"
            untouched = "the session is as it was before that command"
            console.warn(f"interrupted; {untouched if session.state is before else kept}")
        try:
            backup.update(session.state, session.state is session.saved)
        except (PlanetPackError, KeyboardInterrupt) as error:
            console.warn(f"no recovery copy was made of this step ({str(error) or 'interrupted'})")
    if backup.path and backup.path.exists():
        console.note("your work is not saved, but 'recover' will bring it back next time")
