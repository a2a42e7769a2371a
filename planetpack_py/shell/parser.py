"""Lines into commands, and commands into words. Nothing here evaluates anything."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from planetpack_py.errors import PlanetPackError

LONGEST_LINE = 1_000_000
_PIECE = re.compile(r"""\s+|;|"[^"]*"|'[^']*'|[^\s;"']+|["']""")
_VARIABLE = re.compile(r"\$(\d{1,6}|HERE\b)|\$\{(\d{1,6}|HERE)\}", re.ASCII)


@dataclass(frozen=True)
class Script:
    """Where lines come from."""

    name: str = ""
    arguments: tuple[str, ...] = ()
    folder: str = "."


@dataclass(frozen=True)
class Word:
    text: str
    literal: bool = False  # it begins with a quote, so it is no option
    substituted: bool = False  # it begins with a script's argument, so it may be anything


def _substitute(text: str, script: Script) -> str:
    def value(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        if name == "HERE":
            return script.folder
        if not 1 <= int(name) <= len(script.arguments):
            raise PlanetPackError(
                f"${name} has no value, since {len(script.arguments)} arguments were given; "
                "give more, or put it in single quotes"
            )
        return script.arguments[int(name) - 1]

    return _VARIABLE.sub(value, text)


def _word(pieces: list[str], script: Script) -> Word:
    texts = (
        x[1:-1] if x[0] == "'" else _substitute(x[1:-1] if x[0] == '"' else x, script)
        for x in pieces
    )
    return Word("".join(texts), pieces[0][0] in "\"'", pieces[0][0] == "$")


def split_line(line: str) -> list[list[list[str]]]:
    """Commands, as words, as the quoted and bare pieces of each."""
    if len(line) > LONGEST_LINE or "\x00" in line:
        raise PlanetPackError(
            "the line is binary or over a million characters long; give a script of commands"
        )
    commands: list[list[list[str]]] = [[[]]]
    for piece in _PIECE.findall(line):
        words = commands[-1]
        if piece in ("'", '"'):
            raise PlanetPackError(
                f"a quote ({piece}) is never closed; close it, or put it inside the other kind"
            )
        if piece[0] == "#" and not words[-1]:
            break
        if piece == ";":
            commands.append([[]])
        elif piece.isspace():
            words.append([])
        else:
            words[-1].append(piece)
    return [kept for words in commands if (kept := [word for word in words if word])]


def commands_of(line: str, script: Script) -> Iterator[list[Word]]:
    """An argument is put in after the line is split, so it is always one word."""
    for words in split_line(line):
        yield [_word(pieces, script) for pieces in words]
