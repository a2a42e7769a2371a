"""What Tab offers: commands, options, paths, and the session's own names."""

import os
import re
from collections.abc import Iterable

from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.model.packing.table import parameter_table
from planetpack_py.shell.catalogue import declared_commands, find
from planetpack_py.shell.declaration import ValueKind
from planetpack_py.shell.parser import Script, commands_of
from planetpack_py.shell.session import Session

_LAST_WORD = re.compile(r"""(?:"[^"]*"?|'[^']*'?|[^\s;"'])*$""")


def _paths(typed: str) -> list[str]:
    folder, start = os.path.split(typed)
    try:
        entries = list(os.scandir(os.path.expanduser(folder) or "."))
    except (OSError, ValueError):
        return []
    shown = (x for x in entries if start.startswith(".") or not x.name.startswith("."))
    return sorted(os.path.join(folder, x.name) + (os.sep if x.is_dir() else "") for x in shown)


def _values(kind: ValueKind, typed: str, session: Session) -> Iterable[str]:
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


def completions(before: str, session: Session) -> tuple[int, list[str]]:
    """How many characters before the cursor to replace, and with what."""
    last = _LAST_WORD.search(before[-2000:])
    raw = last[0] if last else ""
    typed = re.sub("[\"']", "", raw)
    try:
        *_, words = commands_of(before[: len(before) - len(raw)] + " ?", Script())
    except (PlanetPackError, ValueError):
        return 0, []
    texts = [word.text for word in words[:-1]]
    names = (name.split() for name in declared_commands())
    offers = sorted(
        {
            name[len(texts)]
            for name in names
            if len(name) > len(texts) and name[: len(texts)] == texts
        }
    )
    try:
        declared = find(texts or [""])
    except PlanetPackError:
        return len(raw), [x for x in offers if x.startswith(typed)]
    name, equals, value = typed.partition("=")
    if equals and name in declared.options:
        found = _values(declared.options[name].kind, value, session)
        return len(raw) - len(name) - 1, [quoted(x) for x in found if x.startswith(value)]
    given = [text.partition("=")[0] for text in texts[declared.name.count(" ") + 1 :]]
    place = sum(text not in declared.options for text in given)
    for index, argument in enumerate(declared.arguments):
        if index == place or (argument.many and index < place):
            offers += _values(argument.kind, typed, session)
    offers += [f"{option}=" for option in declared.options if option not in given]
    return len(raw), [quoted(x) for x in offers if x.startswith(typed)]
