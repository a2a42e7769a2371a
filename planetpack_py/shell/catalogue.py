"""Find a command. A topic is imported at its first use, so a run loads only what it needs."""

from importlib import import_module

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.shell.declaration import DECLARED, Command

# Each module of `commands`, in the order of `help`, and the words that its commands begin with.
TOPICS = {
    "data": "load unload split bin drop",
    "model": "star epoch planet trend harmonic regress noise rednoise dynamics",
    "parameters": "set fix free",
    "activity": "gp outliers",
    "fitting": "fit show residuals phase curve schedule",
    "periods": "periodogram gls window powermap",
    "search": "search",
    "completeness": "inject",
    "inference": "interval contour compare",
    "bayes": "bayes",
    "posterior": "prior sample evidence",
    "periodset": "periodset design",
    "montecarlo": "simulate montecarlo",
    "dynamics": "integrate",
    "survey": "survey",
    "plots": "plot",
    "paper": "show report",
    "session": "keep restore undo reset save open recover write source echo seed precompile "
    "help exit",
}


def _declared_in(topic: str) -> dict[str, Command]:
    module = import_module(f"planetpack_py.shell.commands.{topic}").__name__
    # A copy, since another thread may be importing a topic.
    return {name: x for name, x in DECLARED.copy().items() if x.handler.__module__ == module}


def declared_commands(first_word: str | None = None) -> dict[str, Command]:
    """All of them by name, or those of the topics that have this first word."""
    topics = (x for x, words in TOPICS.items() if first_word is None or first_word in words.split())
    return {name: x for topic in topics for name, x in _declared_in(topic).items()}


def find(words: list[str]) -> Command:
    """The command with the longest name that these words begin with."""
    known = declared_commands(words[0])
    for length in (3, 2, 1):
        if (name := " ".join(words[:length])) in known and name.count(" ") == len(
            words[:length]
        ) - 1:
            return known[name]
    variants = [name.split()[1] for name in known if name.startswith(words[0] + " ")]
    if variants and len(words) > 1:
        raise unknown(f"word after '{words[0]}',", words[1], dict.fromkeys(variants))
    if variants:
        raise PlanetPackError(
            f"'{words[0]}' needs another word; choose from {', '.join(dict.fromkeys(variants))}"
        )
    if words[0] in ("quit", "q", "bye"):
        raise PlanetPackError(f"unknown command '{words[0]}'; did you mean 'exit'?")
    raise unknown("command", words[0], set(" ".join(TOPICS.values()).split()), "'help' lists them")
