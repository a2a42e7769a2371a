"""The one exception that users see, and functions that help to word its messages."""

import difflib
import re
from collections.abc import Iterable

_LONGEST_NAME_SHOWN = 80  # characters
_MOST_CHOICES_SHOWN = 12


class PlanetPackError(Exception):
    """Bad input, or a request that cannot be met. The message gives the cause and the remedy."""


def unknown(kind: str, name: str, known: Iterable[str], remedy: str = "") -> PlanetPackError:
    """An error for a name that does not exist, which suggests the nearest of the `known` ones.

    `kind` is the sort of thing, such as "planet". If no name is near, the message ends with
    `remedy`, or else with the first few choices.
    """
    choices = list(known)
    name = name[:_LONGEST_NAME_SHOWN]
    by_lower_case = {choice.lower(): choice for choice in reversed(choices)}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        remedy = f"did you mean '{by_lower_case[nearest[0]]}'?"
    elif not remedy:
        listed = ", ".join(choices[:_MOST_CHOICES_SHOWN])
        if len(choices) > _MOST_CHOICES_SHOWN:
            listed += ", ..."
        remedy = f"choose from {listed}" if choices else "there is none yet"
    return PlanetPackError(f"unknown {kind} '{name}'; {remedy}")


def missing_extra(purpose: str, package: str, extra: str) -> PlanetPackError:
    """An error that says how to install an optional package, which the pip extra `extra` has."""
    return PlanetPackError(
        f"{purpose} needs {package}; install it with: pip install '.[{extra}]' in planetpack-py's "
        f"folder, or: pip install {package}"
    )


def counted(count: int, noun: str) -> str:
    """A number with its noun in the singular or plural, such as "1 planet" or "2 planets"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def quoted(text: str) -> str:
    """The text, quoted if need be, so that the command line reads it back as one word."""
    if text and not re.search(r"""[\s;"'$]|^#""", text):
        return text
    return "'" + text.replace("'", """'"'"'""") + "'"
