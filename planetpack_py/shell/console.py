"""Where results, notes and progress go."""

import json
import os
import shutil
import sys
import time
from collections.abc import Iterable

from planetpack_py.errors import PlanetPackError
from planetpack_py.files.tables import Table, format_table, one_line
from planetpack_py.files.text import describe_os_error
from planetpack_py.kernels.rounding import TINY
from planetpack_py.shell.result import Result, json_ready

_BAR_DELAY = 0.4  # seconds of work before a progress bar is worth showing
_BAR_INTERVAL = 0.1  # seconds between redrawings of the bar on a screen
_LOG_INTERVAL = 15  # seconds between lines of progress in a log
_BAR_LENGTH = 24  # characters
_RED, _YELLOW, _CYAN = 31, 33, 36  # ANSI colour codes


class Console:
    """A console that shows nothing, for sessions whose results are returned instead.

    Sessions in Python and in a survey use it. `Terminal` overrides its methods to print.
    """

    json = False  # results are printed as JSON
    width = 100  # characters in a line
    unicode = True  # plots may use characters beyond ASCII
    colour = False  # plots may use ANSI colours

    def note(self, text: str) -> None:
        """Show a remark that is not part of a result."""

    def warn(self, text: str) -> None:
        """Show a reason to distrust a result."""

    def error(self, command: str, text: str, seconds: float) -> None:
        """Show the message of a command that failed after running for `seconds`."""

    def progress(self, label: str, done: float) -> None:
        """Show that the fraction `done` of a task is finished. An empty label shows nothing."""

    def write(self, lines: Iterable[str]) -> None:
        """Print lines as they are. Each must end in its own newline."""

    def show(self, result: Result, table: Table | None, notes: list[str]) -> None:
        """Show a finished command's result, with the table and its notes if out=- asked for it."""


def _clock(seconds: float) -> str:
    """Format a duration as m:ss, or from an hour up as h:mm:ss."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours > 0 else f"{minutes}:{seconds:02}"


class Terminal(Console):
    """The program's console: results go to standard output, and all else to standard error."""

    def __init__(self, as_json: bool = False, quiet: bool = False) -> None:
        self.json = as_json
        self._quiet = quiet
        self._stdout_is_terminal = sys.stdout.isatty()
        self._stderr_is_terminal = sys.stderr.isatty()
        self._colour_allowed = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        self.colour = self._colour_allowed and self._stdout_is_terminal and not as_json
        self.unicode = (sys.stdout.encoding or "").lower().startswith("utf")
        # The task whose progress is being shown. Times are in seconds, from time.monotonic.
        self._label = ""
        self._bar_shown = False
        self._start_time = 0.0  # the rate of progress is measured from then
        self._start_fraction = 0.0  # what was done by then
        self._last_fraction = 0.0
        self._drawn_time = 0.0

    @property
    def width(self) -> int:  # type: ignore[override]
        """The characters in a line: the terminal's width, or 90 if the output is redirected."""
        return shutil.get_terminal_size().columns if self._stdout_is_terminal else 90

    def _write_message(self, kind: str, text: str, colour: int) -> None:
        self._erase_bar()
        label = f"{kind}:"
        if self._colour_allowed and self._stderr_is_terminal:
            label = f"\x1b[{colour}m{label}\x1b[0m"
        sys.stderr.write(f"{label} {one_line(text)}\n")
        sys.stderr.flush()

    def note(self, text: str) -> None:
        if not self._quiet:
            self._write_message("note", text, _CYAN)

    def warn(self, text: str) -> None:
        self._write_message("warning", text, _YELLOW)

    def error(self, command: str, text: str, seconds: float) -> None:
        self._write_message("error", text, _RED)
        self._label = ""
        if self.json:
            self.write([json.dumps({"command": command, "seconds": seconds, "error": text}) + "\n"])

    def progress(self, label: str, done: float) -> None:
        """Show progress and the time left: as a moving bar on a screen, or as lines in a log."""
        if self._quiet or not label:
            return
        now = time.monotonic()
        is_new_task = label != self._label or done < self._last_fraction
        is_first_step = self._last_fraction == self._start_fraction
        if is_new_task:
            self._label = label
            self._start_time = now
            self._start_fraction = done
            self._drawn_time = now + _BAR_DELAY
        elif is_first_step and now - self._start_time > 2 and done < 0.05:
            # The first step was spent compiling, which says nothing of the rest.
            self._start_time = now
            self._start_fraction = done
        self._last_fraction = done
        interval = _BAR_INTERVAL if self._stderr_is_terminal else _LOG_INTERVAL
        if now < self._drawn_time + interval:
            return
        self._drawn_time = now
        rate = (done - self._start_fraction) / max(now - self._start_time, TINY)
        time_left = f"{_clock((1 - done) / rate)} left" if rate > 0 else ""
        if self._stderr_is_terminal:
            self._draw_bar(label, done, time_left)
        else:
            self.note(f"{label} {done:.0%} {time_left}")

    def _draw_bar(self, label: str, done: float, time_left: str) -> None:
        bar = ("#" * int(_BAR_LENGTH * done)).ljust(_BAR_LENGTH, "-")
        line = f"{label} [{bar}] {done:4.0%} {time_left}".ljust(72)
        sys.stderr.write("\r" + line[: shutil.get_terminal_size().columns - 1])
        sys.stderr.flush()
        self._bar_shown = True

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
                f"cannot write to standard output: {describe_os_error(error)}; send it elsewhere"
            ) from None

    def show(self, result: Result, table: Table | None, notes: list[str]) -> None:
        self._label = ""
        if self.json:
            record = result.as_dict()
            if table is not None:
                record["table"] = {name: json_ready(x[:]) for name, x in table.columns.items()}
            self.write([json.dumps(record) + "\n"])
        else:
            # In a pipe the report is a comment, so that gnuplot can read the table after it.
            mark = "" if self._stdout_is_terminal else "# "
            self.write(f"{mark}{line}".rstrip() + "\n" for line in result.report.splitlines())
            if table is not None:
                self.write(format_table(table, notes))
        for warning in result.warnings:
            self.warn(warning)
