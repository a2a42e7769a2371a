"""Copies of unsaved work at the prompt, so that an exit or a crash loses nothing."""

import contextlib
import os
import time
from pathlib import Path

from planetpack_py.files.session_file import save_state
from planetpack_py.model.state import State

_MOST_COPIES = 10  # from earlier prompts; older ones are deleted


def state_folder() -> Path | None:
    """Return the folder for the prompt's history and copies, or None if it cannot be written.

    It is made if it does not exist, where the XDG base directory convention puts a program's state.
    """
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    with contextlib.suppress(OSError):
        if os.path.isabs(home):
            folder = Path(home, "planetpack")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return folder if os.access(folder, os.W_OK) else None
    return None


def copies() -> list[Path]:
    """Return the files of unsaved work, the newest first."""
    folder = state_folder()
    if folder is None:
        return []
    modified = {}
    for path in folder.glob("unsaved-*.yaml"):
        with contextlib.suppress(OSError):  # another prompt may have just deleted it
            modified[path] = path.stat().st_mtime_ns
    return sorted(modified, key=modified.__getitem__, reverse=True)


class Recovery:
    """Keeps a copy of one prompt's unsaved work in a session file, which `recover` opens.

    Each prompt has a file of its own, so that two at once do not overwrite each other.
    """

    def __init__(self) -> None:
        folder = state_folder()
        self.path: Path | None = None
        if folder:
            self.path = folder / f"unsaved-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.yaml"
        self._written: State | None = None
        for old in copies()[_MOST_COPIES:]:
            old.unlink(missing_ok=True)

    def update(self, state: State, saved: bool) -> None:
        """Write the state to the copy if it has changed, or delete the copy if it is `saved`."""
        if not self.path or (state is self._written and not saved):
            return
        self._written = state
        if saved:
            self.path.unlink(missing_ok=True)
        elif state.data.datasets or state.kept:
            save_state(str(self.path), state)
