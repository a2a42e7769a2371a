"""The entry point of the `planetpack` program, and its command-line options.

Nothing heavy is imported until there is work to do, so `--help` and `--version` answer at once.
"""

import argparse
import gc
import os
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from planetpack_py import __version__

_INTERRUPTED_STATUS = 130  # the exit status that shells give to Ctrl-C: 128 + SIGINT
_MOST_DIGITS = 18  # in a whole number, so that it fits in 64 bits
# The end of the text of --help.
_EXAMPLES = """\
With no script and no -c, commands come from the prompt, or from standard input.

  planetpack -c "load example; periodogram kepler; planet add peak=1; fit"
  planetpack analyse.pp star.vels
  planetpack -c help
"""


class _Parser(argparse.ArgumentParser):
    """An argument parser that reports an error in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"planetpack: error: {message}; see planetpack --help\n")


def _whole_number(least: int) -> Callable[[str], int]:
    """Return an argparse type that reads a whole number of `least` or more."""

    def read(text: str) -> int:
        if not (
            text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS and int(text) >= least
        ):
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of {least} or more")
        return int(text)

    return read


def parse_arguments(words: Sequence[str] | None) -> argparse.Namespace:
    """Parse the program's arguments (`sys.argv` if None), and exit with status 2 on an error."""
    parser = _Parser(
        prog="planetpack",
        description="Find and weigh exoplanets in radial velocities.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "words",
        nargs="*",
        metavar="SCRIPT [ARG...]",
        help="a script; $1, $2... stand for its arguments",
    )
    add(
        "-c",
        dest="commands",
        metavar="COMMANDS",
        action="append",
        help="run these commands, separated by ;",
    )
    add("--json", action="store_true", help="print one JSON object a line for each command")
    add(
        "--seed",
        type=_whole_number(0),
        metavar="N",
        help="the seed of all random numbers (default 0)",
    )
    add("--threads", type=_whole_number(1), metavar="N", help="cores to use (default: all)")
    add(
        "--cluster",
        metavar="ADDRESS",
        help="send independent jobs to this Dask scheduler, or to 'local'",
    )
    add(
        "--quiet",
        action="store_true",
        help="print no progress and no notes; warnings and results stay",
    )
    add("--keep-going", action="store_true", help="go on after an error, and end with status 1")
    add("--version", action="version", version=f"planetpack-py {__version__}")
    arguments = parser.parse_intermixed_args(words)
    if arguments.words and not arguments.commands and arguments.words[0] != "-":
        script = arguments.words[0]
        if os.path.isdir(script) or not os.access(script, os.R_OK):
            parser.error(f"cannot read the script {script}")
    return arguments


def main(words: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status: 0, 1 if a command failed, or 130 on Ctrl-C."""
    arguments = parse_arguments(words)
    # Jobs already fill the cores, and sums that BLAS splits would depend on how many there are.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        # The modules live until the end, and collecting among them is a fifth of a short run.
        gc.disable()
        from planetpack_py.shell.program import run

        gc.freeze()
        gc.enable()
        return run(arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED_STATUS
    except BrokenPipeError:
        # The reader has all it wants. Python must not complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
