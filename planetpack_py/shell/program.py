"""One run of the program: choose the source of commands, run them, and give the exit status."""

import argparse
import io
import sys

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.jit.cache import cache_folder, compile_listeners
from planetpack_py.shell.console import Terminal
from planetpack_py.shell.interpreter import run_file, run_lines
from planetpack_py.shell.parser import Script
from planetpack_py.shell.session import Session

# The most that is read as one line, so that a stream with no newlines cannot fill the memory.
_MOST_LINE_BYTES = 1 << 21


def _announce_compiling(console: Terminal) -> None:
    """Arrange for one note to be shown if a kernel has to be compiled, to explain the wait."""

    def announce() -> None:
        compile_listeners.clear()
        about_cache = (
            "later runs use the cache"
            if cache_folder()
            else "no folder can hold a cache, so set PLANETPACK_CACHE"
        )
        console.note(f"compiling for this processor, which takes a minute or so; {about_cache}")

    compile_listeners.append(announce)


def run(arguments: argparse.Namespace) -> int:
    """Run the commands of -c, a script, the prompt or standard input, and return the exit status.

    The status is 1 if a command failed, except at the prompt, and otherwise 0.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    console = Terminal(arguments.json, arguments.quiet)
    _announce_compiling(console)
    session = Session(
        seed=arguments.seed or 0, threads=arguments.threads, cluster=arguments.cluster
    )
    session.console = console
    session.keep_going = arguments.keep_going
    words = arguments.words
    try:
        if arguments.commands:
            run_lines(
                session, "\n".join(arguments.commands).split("\n"), Script("-c", tuple(words))
            )
        elif words and words[0] != "-":
            run_file(session, words[0], tuple(words[1:]))
        elif sys.stdin.isatty() and sys.stdout.isatty() and not words:
            from planetpack_py.shell.prompt import run_prompt

            run_prompt(session)
            return 0
        else:
            session.commands_on_stdin = True
            lines = (
                line.decode(errors="replace").lstrip("\ufeff")
                for line in iter(lambda: sys.stdin.buffer.readline(_MOST_LINE_BYTES), b"")
            )
            run_lines(session, lines, Script("standard input", tuple(words[1:])))
    except PlanetPackError as error:
        # A command's error has been shown already. One in reading the script has not.
        if not session.failures:
            console.error("source", str(error), 0.0)
        return 1
    except KeyboardInterrupt:
        console.note("interrupted")
        raise
    finally:
        session.close()
    return int(bool(session.failures))
