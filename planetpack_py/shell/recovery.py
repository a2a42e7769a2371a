"""Copies of unsaved work at the prompt, so that an exit or a crash loses nothing."""

import contextlib
import os
import time
from pathlib import Path

from planetpack_py.files.session_file import save_state
from planetpack_py.model.state import State

_MOST_COPIES = 10


def state_folder() -> Path | None:
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    with contextlib.suppress(OSError):
        if os.path.isabs(home):
            folder = Path(home, "planetpack")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return folder if os.access(folder, os.W_OK) else None
    return None


def copies() -> list[Path]:
    """The newest first."""
    folder, found = state_folder(), {}
    for path in folder.glob("unsaved-*.yaml") if folder else ():
        with contextlib.suppress(OSError):
            found[path] = path.stat().st_mtime_ns
    return sorted(found, key=found.__getitem__, reverse=True)


class Recovery:
    """Each prompt has a file of its own, so that two at once do not overwrite each other."""

    def __init__(self) -> None:
        folder = state_folder()
        self.path = (
            folder and folder / f"unsaved-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.yaml"
        )
        self._written: State | None = None
        for old in copies()[_MOST_COPIES:]:
            old.unlink(missing_ok=True)

    def update(self, state: State, saved: bool) -> None:
        if not self.path or (state is self._written and not saved):
            return
        self._written = state
        if saved:
            self.path.unlink(missing_ok=True)
        elif state.data.datasets or state.kept:
            save_state(str(self.path), state)
