"""One run of the program: choose the source of commands, run them, and give the exit status."""

import argparse
import io
import sys

from planetpack_py.errors import PlanetPackError
from planetpack_py.kernels.jit.cache import cache_folder, compile_listeners
from planetpack_py.shell.console import Terminal
from planetpack_py.shell.interpreter import play, play_file
from planetpack_py.shell.parser import Script
from planetpack_py.shell.session import Session


def _announce_compiling(console: Terminal) -> None:
    def announce() -> None:
        compile_listeners.clear()
        kept = (
            "later runs use the cache"
            if cache_folder()
            else "no folder can hold a cache, so set PLANETPACK_CACHE"
        )
        console.note(f"compiling for this processor, which takes a minute or so; {kept}")

    compile_listeners.append(announce)


def run(arguments: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    console = Terminal(arguments.json, arguments.quiet)
    _announce_compiling(console)
    session = Session(
        seed=arguments.seed or 0, threads=arguments.threads, cluster=arguments.cluster
    )
    session.console, session.keep_going = console, arguments.keep_going
    words = arguments.words
    try:
        if arguments.commands:
            play(session, "\n".join(arguments.commands).split("\n"), Script("-c", tuple(words)))
        elif words and words[0] != "-":
            play_file(session, words[0], tuple(words[1:]))
        elif sys.stdin.isatty() and sys.stdout.isatty() and not words:
            from planetpack_py.shell.prompt import converse

            converse(session)
            return 0
        else:
            session.commands_on_stdin = True
            lines = (
                line.decode(errors="replace").lstrip("\ufeff")
                for line in iter(lambda: sys.stdin.buffer.readline(1 << 21), b"")
            )
            play(session, lines, Script("standard input", tuple(words[1:])))
    except PlanetPackError as error:
        if not session.failures:
            console.error("source", str(error), 0.0)
        return 1
    except KeyboardInterrupt:
        console.note("interrupted")
        raise
    finally:
        session.close()
    return int(bool(session.failures))
