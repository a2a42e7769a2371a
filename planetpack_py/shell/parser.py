"""The parser, which splits lines into commands and commands into words. It evaluates nothing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from planetpack_py.errors import PlanetPackError

LONGEST_LINE = 1_000_000  # characters; a longer line is taken for a file that is not a script
# White space, a semicolon, a quoted string, a run of bare characters, or an unclosed quote.
_PIECE = re.compile(r"""\s+|;|"[^"]*"|'[^']*'|[^\s;"']+|["']""")
# $1, ${1}, $HERE or ${HERE}.
_VARIABLE = re.compile(r"\$(\d{1,6}|HERE\b)|\$\{(\d{1,6}|HERE)\}", re.ASCII)


@dataclass(frozen=True)
class Script:
    """The origin of some lines of commands, and the values of their variables."""

    name: str = ""  # for error messages; empty at the prompt and in Python
    arguments: tuple[str, ...] = ()  # $1, $2 and so on
    folder: str = "."  # $HERE


@dataclass(frozen=True)
class Word:
    """One word of a command."""

    text: str  # with its quotes removed and its variables put in
    literal: bool = False  # it begins with a quote, so it is never read as an option
    substituted: bool = False  # it begins with a script's argument, so it may be anything


def _substitute(text: str, script: Script) -> str:
    """Replace each variable in the text by its value."""

    def value(match: re.Match[str]) -> str:
        name = match[1] or match[2]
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
    """Join adjacent pieces into a word. As in a Unix shell, single quotes keep a $ as it is."""
    texts = []
    for piece in pieces:
        if piece[0] == "'":
            texts.append(piece[1:-1])
        elif piece[0] == '"':
            texts.append(_substitute(piece[1:-1], script))
        else:
            texts.append(_substitute(piece, script))
    first_character = pieces[0][0]
    return Word(
        "".join(texts), literal=first_character in "\"'", substituted=first_character == "$"
    )


def _split_line(line: str) -> list[list[list[str]]]:
    """Split a line into commands, each command into words, and each word into its pieces.

    A piece is a quoted string with its quotes, or a run of bare characters. A # at the start of a
    word begins a comment. Empty words and commands are left out.
    """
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
    return [[word for word in words if word] for words in commands if any(words)]


def commands_of(line: str, script: Script) -> Iterator[list[Word]]:
    """Yield the words of each command on a line.

    A script's argument is put in after the line is split, so it is always one word.
    """
    for words in _split_line(line):
        yield [_word(pieces, script) for pieces in words]
