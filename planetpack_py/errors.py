"""The one exception that users see, and what its messages are made with."""

import difflib
import re
from collections.abc import Iterable


class PlanetPackError(Exception):
    """Bad input, or a request that cannot be met. The message gives the cause and the remedy."""


def unknown(kind: str, name: str, known: Iterable[str], remedy: str = "") -> PlanetPackError:
    """An error for a name that does not exist, with the nearest one that does."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in reversed(choices)}
    nearest = difflib.get_close_matches(name[:80].lower(), by_case, n=1)
    if nearest:
        remedy = f"did you mean '{by_case[nearest[0]]}'?"
    elif not remedy:
        listed = ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")
        remedy = f"choose from {listed}" if choices else "there is none yet"
    return PlanetPackError(f"unknown {kind} '{name[:80]}'; {remedy}")


def missing_extra(purpose: str, package: str, extra: str) -> PlanetPackError:
    return PlanetPackError(
        f"{purpose} needs {package}; install it with: pip install '.[{extra}]' in planetpack-py's "
        f"folder, or: pip install {package}"
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def quoted(text: str) -> str:
    """Text as one word that reads back the same."""
    if text and not re.search(r"""[\s;"'$]|^#""", text):
        return text
    return "'" + text.replace("'", """'"'"'""") + "'"
