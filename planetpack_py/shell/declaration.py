"""A command is declared once. Parsing, errors, completion, help and the manual all read it here."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from planetpack_py.errors import PlanetPackError, unknown
from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.parameters import kinds
from planetpack_py.shell.parser import Word


@dataclass(frozen=True)
class ValueKind:
    """What a value may be. `read` raises ValueError for one that is not."""

    read: Callable[[str], Any]
    words: str
    placeholder: str = "X"
    choices: tuple[str, ...] = ()
    source: str = ""  # what completion offers: path, dataset, planet, parameter, column, kept...


def number(words: str, accepts: Callable[[float], bool] = lambda x: True) -> ValueKind:
    def read(text: str) -> float:
        value = float(text.replace("\u2212", "-"))
        if "_" in text or not (
            math.isfinite(value) and abs(value) < kinds.ANY.high and accepts(value)
        ):
            raise ValueError
        return value

    return ValueKind(read, words)


def whole(low: int, high: int) -> ValueKind:
    def read(text: str) -> int:
        value = int(text) if text.isdigit() else float(text)
        if not (low <= value <= high and value == int(value)):
            raise ValueError
        return int(value)

    return ValueKind(read, f"a whole number from {low} to {high:,}", "N")


def choice(*names: str) -> ValueKind:
    return ValueKind(
        lambda text: names[[name.lower() for name in names].index(text.lower())],
        "one of " + ", ".join(names),
        "|".join(names),
        names,
    )


def named(source: str, placeholder: str = "NAME") -> ValueKind:
    return ValueKind(str, f"a {source}", placeholder, source=source)


def _yes_or_no(text: str) -> bool:
    return ("no", "false", "off", "0", "yes", "true", "on", "1").index(text.lower()) > 3


NUMBER = number("a number")
POSITIVE = number("a number above 0", lambda x: x >= kinds.POSITIVE.low)
NOT_NEGATIVE = number("0 or more", lambda x: x >= 0)
SHARE = number("between 0 and 1", lambda x: 0 < x < 1)
YES_NO = ValueKind(_yes_or_no, "yes or no", "yes|no", ("yes", "no"))
TEXT = ValueKind(str, "text", "TEXT")
PATH = ValueKind(os.path.expanduser, "a file's name", "FILE", source="path")
DATASET, PLANET, PARAMETER, KEPT = map(named, ("dataset", "planet", "parameter", "kept model"))


@dataclass(frozen=True)
class Option:
    name: str
    kind: ValueKind
    help: str
    default: Any = None
    required: bool = False

    def read(self, text: str) -> Any:
        try:
            return self.kind.read(text)
        except (ValueError, OverflowError):
            if self.kind.choices:
                raise unknown(self.name.lower(), text, self.kind.choices) from None
            raise PlanetPackError(
                f"{self.name} cannot be '{text[:40]}'; make it {self.kind.words}"
            ) from None


@dataclass(frozen=True)
class Argument(Option):
    """A word that is known by its place."""

    required: bool = True
    many: bool = False

    @property
    def usage(self) -> str:
        text = "|".join(self.kind.choices) or (f"{self.name}..." if self.many else self.name)
        return text if self.required else f"[{text}]"


OUT = Option(
    "out", PATH, "write the table: - prints it, and a name ending in .csv or .tex gives that format"
)


@dataclass(frozen=True)
class Command:
    name: str  # one word or more
    handler: Callable[..., Any]
    topic: str
    summary: str
    details: str
    example: str
    arguments: tuple[Argument, ...]
    options: Mapping[str, Option] = field(default_factory=dict)
    assignments: bool = False  # a word with = in it is an argument, unless it names an option
    takes: tuple[str, ...] | None = None  # the kinds of data that it can use; None for all

    @property
    def usage(self) -> str:
        options = [f"{x.name}={x.kind.placeholder}" for x in self.options.values() if x.required]
        more = ["[OPTION=VALUE...]"] if len(options) < len(self.options) else []
        return " ".join([self.name, *(x.usage for x in self.arguments), *options, *more])

    def bind(self, words: list[Word]) -> dict[str, Any]:
        """Every argument's and option's value, by name."""
        values: dict[str, Any] = {}
        loose = []
        for word in words:
            name, equals, text = word.text.partition("=")
            if equals and name in self.options and not word.literal:
                if name in values or not text:
                    raise PlanetPackError(
                        f"{name}= is {'given twice' if text else 'empty'}; give it one value, "
                        "with no space around the ="
                    )
                values[name] = self.options[name].read(text)
            elif equals and not name and not (self.assignments or word.literal):
                raise PlanetPackError("an = has no name before it; write name=value without spaces")
            elif equals and not (
                self.assignments
                or word.literal
                or word.substituted
                or os.path.exists(word.text)
                or os.sep in name
            ):
                raise unknown(
                    f"option of '{self.name}',", name, self.options, f"see 'help {self.name}'"
                )
            else:
                loose.append(word.text)
        for argument in self.arguments:
            taken, loose = (loose, []) if argument.many else (loose[:1], loose[1:])
            if argument.required and not taken:
                raise PlanetPackError(f"{argument.name} is missing; write: {self.usage}")
            read = [argument.read(text) for text in taken]
            values[argument.name] = read if argument.many else read[0] if read else argument.default
        if loose:
            variants = [
                name[len(self.name) + 1 :]
                for name in list(DECLARED)
                if name.startswith(self.name + " ")
            ]
            raise unknown(
                f"word after '{self.name}',",
                loose[0],
                [*variants, *(f"{x}=" for x in self.options)],
                f"write: {self.usage}",
            )
        for option in self.options.values():
            if option.required and option.name not in values:
                raise PlanetPackError(f"{option.name}= is missing; write: {self.usage}")
            values.setdefault(option.name, option.default)
        return values


EVERY_KIND = None  # as `takes`, for a command that works whatever kinds of data are loaded
DECLARED: dict[str, Command] = {}  # those imported so far; `catalogue` knows the rest


def command(
    name: str,
    example: str,
    *inputs: Option,
    assignments: bool = False,
    takes: tuple[str, ...] | None = (VELOCITY,),
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a command. The handler's docstring is its help, and its module's is its topic.

    `takes` has the kinds of data that it can use. It is refused while any other kind is loaded.
    """

    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        summary, _, details = (handler.__doc__ or "").partition("\n")
        topic = (handler.__globals__["__doc__"] or "").partition("\n")[0].rstrip(".")
        arguments = tuple(x for x in inputs if isinstance(x, Argument))
        options = {x.name: x for x in inputs if not isinstance(x, Argument)}
        DECLARED[name] = Command(
            name,
            handler,
            topic,
            summary,
            " ".join(details.split()),
            example,
            arguments,
            options,
            assignments,
            takes,
        )
        return handler

    return register
