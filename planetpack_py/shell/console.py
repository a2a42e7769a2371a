"""Where results, notes and progress go."""

import json
import os
import shutil
import sys
import time
from collections.abc import Iterable

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.tables import Table, format_table, one_line
from planetpack_py.files.text import describe
from planetpack_py.kernels.rounding import TINY
from planetpack_py.shell.result import Result, plain

_PATIENCE = 0.4  # seconds of work before a progress bar is worth showing


class Console:
    """Shows nothing: for sessions in Python and in a survey, whose results are returned."""

    json = False
    width, unicode, colour = 100, True, False

    def note(self, text: str) -> None:
        """Something worth knowing that is no result."""

    def warn(self, text: str) -> None:
        """A reason to distrust a result."""

    def error(self, command: str, text: str, seconds: float) -> None:
        """A command has failed."""

    def progress(self, label: str, done: float) -> None:
        """A share of the task called `label` is done. An empty label is only a sign of life."""

    def write(self, lines: Iterable[str]) -> None:
        """Lines of a table, as they are."""

    def show(self, result: Result, table: Table | None, notes: list[str]) -> None:
        """A finished command, with the table that out=- asked for."""


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        if minutes >= 60
        else f"{minutes}:{seconds:02}"
    )


class Terminal(Console):
    """Results on standard output, and all else on standard error."""

    def __init__(self, as_json: bool = False, quiet: bool = False) -> None:
        self.json, self._quiet = as_json, quiet
        self._on_screen, self._watched = sys.stdout.isatty(), sys.stderr.isatty()
        self._painted = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        self.colour = self._painted and self._on_screen and not as_json
        self.unicode = (sys.stdout.encoding or "").lower().startswith("utf")
        self._label, self._bar_shown = "", False
        self._began = self._drawn = self._first = self._last = 0.0

    @property
    def width(self) -> int:  # type: ignore[override]
        return shutil.get_terminal_size().columns if self._on_screen else 90

    def _aside(self, kind: str, text: str, colour: int) -> None:
        self._erase_bar()
        label = f"\x1b[{colour}m{kind}:\x1b[0m" if self._painted and self._watched else f"{kind}:"
        sys.stderr.write(f"{label} {one_line(text)}\n")
        sys.stderr.flush()

    def note(self, text: str) -> None:
        if not self._quiet:
            self._aside("note", text, 36)

    def warn(self, text: str) -> None:
        self._aside("warning", text, 33)

    def error(self, command: str, text: str, seconds: float) -> None:
        self._aside("error", text, 31)
        self._label = ""
        if self.json:
            self.write([json.dumps({"command": command, "seconds": seconds, "error": text}) + "\n"])

    def progress(self, label: str, done: float) -> None:
        if self._quiet or not label:
            return
        now = time.monotonic()
        if label != self._label or done < self._last:
            self._label, self._began, self._drawn, self._first = label, now, now + _PATIENCE, done
        elif self._last == self._first and now - self._began > 2 and done < 0.05:
            # The first step was spent compiling, which says nothing of the rest.
            self._began, self._first = now, done
        self._last = done
        # A log gets a line now and then, and a screen gets a moving bar.
        if now < self._drawn + (0.1 if self._watched else 15):
            return
        self._drawn, rate = now, (done - self._first) / max(now - self._began, TINY)
        left = f"{_clock((1 - done) / rate)} left" if rate > 0 else ""
        if self._watched:
            bar = "#" * int(24 * done)
            sys.stderr.write(
                "\r"
                + f"{label} [{bar:-<24}] {done:4.0%} {left}".ljust(72)[
                    : shutil.get_terminal_size().columns - 1
                ]
            )
            sys.stderr.flush()
            self._bar_shown = True
        else:
            self.note(f"{label} {done:.0%} {left}")

    def _erase_bar(self) -> None:
        if self._bar_shown:
            sys.stderr.write("\r" + " " * min(76, shutil.get_terminal_size().columns - 1) + "\r")
            sys.stderr.flush()
            self._bar_shown = False

    def write(self, lines: Iterable[str]) -> None:
        self._erase_bar()
        try:
            sys.stdout.writelines(lines)
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            # What could not be written must not fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise PlanetPackError(
                f"cannot write to standard output: {describe(error)}; send it elsewhere"
            ) from None

    def show(self, result: Result, table: Table | None, notes: list[str]) -> None:
        self._label = ""
        if self.json:
            whole = result.as_dict() | (
                {}
                if table is None
                else {"table": {name: plain(x[:]) for name, x in table.columns.items()}}
            )
            self.write([json.dumps(whole) + "\n"])
        else:
            mark = "" if self._on_screen else "# "
            self.write(f"{mark}{line}".rstrip() + "\n" for line in result.report.splitlines())
            if table is not None:
                self.write(format_table(table, notes))
        for warning in result.warnings:
            self.warn(warning)
