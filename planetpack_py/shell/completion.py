"""What Tab offers: commands, options, paths, and the session's own names."""

import os
import re
from collections.abc import Iterable

from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.model.packing.table import parameter_table
from planetpack_py.shell.catalogue import declared_commands, find_command
from planetpack_py.shell.declaration import ValueKind
from planetpack_py.shell.parser import Script, commands_of
from planetpack_py.shell.session import Session

# The word that is being typed, whose last quote may still be open.
_LAST_WORD = re.compile(r"""(?:"[^"]*"?|'[^']*'?|[^\s;"'])*$""")


def _paths(typed: str) -> list[str]:
    """List the folder of a partly typed path. Hidden files are listed only after a typed dot."""
    folder, start = os.path.split(typed)
    try:
        entries = list(os.scandir(os.path.expanduser(folder) or "."))
    except (OSError, ValueError):
        return []
    shown = (x for x in entries if start.startswith(".") or not x.name.startswith("."))
    return sorted(os.path.join(folder, x.name) + (os.sep if x.is_dir() else "") for x in shown)


def _values(kind: ValueKind, typed: str, session: Session) -> Iterable[str]:
    """Return the values of this kind that the session knows. The caller picks those that match."""
    state = session.state
    if kind.source == "path":
        return _paths(typed)
    sources: dict[str, Iterable[str]] = {
        "dataset": state.data.names,
        "planet": state.model.planets,
        "parameter": parameter_table(state.model, state.data),
        "kept model": state.kept,
        "column": sorted({name for dataset in state.data for name in dataset.columns}),
        "command": sorted({name.split()[0] for name in declared_commands()}),
    }
    return [*kind.choices, *sources.get(kind.source, ())]


def _next_words(words: list[str]) -> list[str]:
    """Return the words that can follow these in a command's name."""
    count = len(words)
    names = (name.split() for name in declared_commands())
    return sorted({name[count] for name in names if len(name) > count and name[:count] == words})


def completions(before: str, session: Session) -> tuple[int, list[str]]:
    """Return how many characters before the cursor to replace, and the texts to offer for them.

    `before` is the line up to the cursor.
    """
    match = _LAST_WORD.search(before[-2000:])
    last_word = match[0] if match else ""
    typed = re.sub("[\"']", "", last_word)
    try:
        # The ? stands for the last word, so that a command exists even straight after a semicolon.
        *_, words = commands_of(before.removesuffix(last_word) + " ?", Script())
    except (PlanetPackError, ValueError):
        return 0, []
    earlier = [word.text for word in words[:-1]]
    offers = _next_words(earlier)
    try:
        command = find_command(earlier or [""])
    except PlanetPackError:
        return len(last_word), [x for x in offers if x.startswith(typed)]

    name, equals, value = typed.partition("=")
    if equals and name in command.options:
        values = _values(command.options[name].kind, value, session)
        return len(last_word) - len(name) - 1, [quoted(x) for x in values if x.startswith(value)]

    given = [text.partition("=")[0] for text in earlier[len(command.name.split()) :]]
    position = sum(text not in command.options for text in given)
    for index, argument in enumerate(command.arguments):
        if index == position or (argument.many and index < position):
            offers += _values(argument.kind, typed, session)
    offers += [f"{option}=" for option in command.options if option not in given]
    return len(last_word), [quoted(x) for x in offers if x.startswith(typed)]
