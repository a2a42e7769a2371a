"""The catalogue of commands, which finds one by its name.

A topic's module is imported at its first use, so a run loads only what it needs.
"""

from importlib import import_module

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.shell.declaration import DECLARED, Command

# Each module of `commands`, in the order of `help`, and the words that its commands begin with.
TOPICS = {
    "data": "load unload split bin drop",
    "model": "star epoch planet trend harmonic regress noise likelihood rednoise dynamics",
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


_MOST_NAME_WORDS = 3  # as in `montecarlo periodogram kepler`


def _declared_in(topic: str) -> dict[str, Command]:
    """Import a topic's module, and return its commands by name."""
    module = import_module(f"planetpack_py.shell.commands.{topic}").__name__
    # A copy, since another thread may be importing a topic.
    return {name: x for name, x in DECLARED.copy().items() if x.handler.__module__ == module}


def declared_commands(first_word: str | None = None) -> dict[str, Command]:
    """Return all commands by name, or only those of the topics that have this first word."""
    topics = (x for x, words in TOPICS.items() if first_word is None or first_word in words.split())
    return {name: x for topic in topics for name, x in _declared_in(topic).items()}


def find_command(words: list[str]) -> Command:
    """Return the command with the longest name that these words begin with.

    If there is none, raise a PlanetPackError that suggests what may have been meant.
    """
    known = declared_commands(words[0])
    for length in range(_MOST_NAME_WORDS, 0, -1):
        leading = words[:length]
        name = " ".join(leading)
        # A quoted word with a space in it must not pass for two words of a name.
        if name in known and name.split() == leading:
            return known[name]
    second_words = dict.fromkeys(x.split()[1] for x in known if x.startswith(words[0] + " "))
    if second_words and len(words) > 1:
        raise unknown(f"word after '{words[0]}',", words[1], second_words)
    if second_words:
        raise PlanetPackError(
            f"'{words[0]}' needs another word; choose from {', '.join(second_words)}"
        )
    if words[0] in ("quit", "q", "bye"):
        raise PlanetPackError(f"unknown command '{words[0]}'; did you mean 'exit'?")
    raise unknown("command", words[0], set(" ".join(TOPICS.values()).split()), "'help' lists them")
