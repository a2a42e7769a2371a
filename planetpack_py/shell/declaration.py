"""The declaration of a command: its name, arguments and options, and how their values are read.

A command is declared once, with `@command`. Parsing, error messages, completion, help and the
manual all read that declaration.
"""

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
    """The type of an argument's or option's value: how to read it, describe it and complete it."""

    read: Callable[[str], Any]  # converts the text, or raises ValueError if it is not allowed
    description: str  # the allowed values, to follow "make it" in an error message
    placeholder: str = "X"  # stands for the value in help
    choices: tuple[str, ...] = ()  # every allowed value, if they are a few words
    source: str = ""  # what completion offers: path, dataset, planet, parameter, column, kept...


def number(description: str, accepts: Callable[[float], bool] = lambda x: True) -> ValueKind:
    """Return the kind of a finite real number that satisfies `accepts`."""

    def read(text: str) -> float:
        value = float(text.replace("\u2212", "-"))  # a minus sign pasted from a paper
        in_range = math.isfinite(value) and abs(value) < kinds.ANY.high
        if "_" in text or not (in_range and accepts(value)):
            raise ValueError
        return value

    return ValueKind(read, description)


def whole(low: int, high: int) -> ValueKind:
    """Return the kind of an integer from `low` to `high` inclusive, which may be written as 1e6."""

    def read(text: str) -> int:
        value = int(text) if text.isdigit() else float(text)
        if not (low <= value <= high and value == int(value)):
            raise ValueError
        return int(value)

    return ValueKind(read, f"a whole number from {low} to {high:,}", "N")


def choice(*names: str) -> ValueKind:
    """Return the kind of a word that is one of `names`, typed in either case."""

    def read(text: str) -> str:
        lower_case = [name.lower() for name in names]
        return names[lower_case.index(text.lower())]

    return ValueKind(read, "one of " + ", ".join(names), placeholder="|".join(names), choices=names)


def named(source: str, placeholder: str = "NAME") -> ValueKind:
    """Return the kind of the name of something in the session, such as a dataset or a planet.

    Any text is accepted, so the handler must check that it exists. `source` only guides completion.
    """
    return ValueKind(str, f"a {source}", placeholder, source=source)


def _yes_or_no(text: str) -> bool:
    if text.lower() in ("yes", "true", "on", "1"):
        return True
    if text.lower() in ("no", "false", "off", "0"):
        return False
    raise ValueError


NUMBER = number("a number")
POSITIVE = number("a number above 0", lambda x: x >= kinds.POSITIVE.low)
NOT_NEGATIVE = number("0 or more", lambda x: x >= 0)
FRACTION = number("between 0 and 1", lambda x: 0 < x < 1)
YES_NO = ValueKind(_yes_or_no, "yes or no", "yes|no", ("yes", "no"))
TEXT = ValueKind(str, "text", "TEXT")
PATH = ValueKind(os.path.expanduser, "a file's name", "FILE", source="path")
DATASET = named("dataset")
PLANET = named("planet")
PARAMETER = named("parameter")
KEPT = named("kept model")


@dataclass(frozen=True)
class Option:
    """An input of a command that is written as name=value."""

    name: str
    kind: ValueKind
    help: str  # its line in `help` and in the manual
    default: Any = None  # the value that the handler gets if it is not given
    required: bool = False

    def read(self, text: str) -> Any:
        """Convert the text to a value, or raise a PlanetPackError that says what is allowed."""
        try:
            return self.kind.read(text)
        except (ValueError, OverflowError):
            if self.kind.choices:
                raise unknown(self.name.lower(), text, self.kind.choices) from None
            raise PlanetPackError(
                f"{self.name} cannot be '{text[:40]}'; make it {self.kind.description}"
            ) from None


@dataclass(frozen=True)
class Argument(Option):
    """A positional input of a command."""

    required: bool = True
    many: bool = False  # it takes all the remaining words, and its value is a list

    @property
    def usage(self) -> str:
        """The argument as a usage line shows it, such as `NAME...` or `[FILE]`."""
        text = "|".join(self.kind.choices) or (f"{self.name}..." if self.many else self.name)
        return text if self.required else f"[{text}]"


# The interpreter writes the outcome's table for any command that declares this option.
OUT = Option(
    "out", PATH, "write the table: - prints it, and a name ending in .csv or .tex gives that format"
)


@dataclass(frozen=True)
class Command:
    """A declared command, with its handler, its inputs and its help."""

    name: str  # one word or more
    handler: Callable[..., Any]  # takes a Call, and returns an Outcome
    topic: str  # the heading that it is listed under in help
    summary: str  # the first line of the handler's docstring
    details: str  # the rest of that docstring, as one paragraph
    example: str  # a line that uses it, which a test runs
    arguments: tuple[Argument, ...]  # in the order in which they are written
    options: Mapping[str, Option] = field(default_factory=dict)  # by name
    assignments: bool = False  # a word with = in it is an argument, unless it names an option
    takes: tuple[str, ...] | None = None  # the kinds of data that it can use; None for all
    gaussian: bool = False  # its method needs Gaussian noise: see `Call.fitted`

    @property
    def usage(self) -> str:
        """The usage line: the name, the arguments and the required options."""
        options = [f"{x.name}={x.kind.placeholder}" for x in self.options.values() if x.required]
        more = ["[OPTION=VALUE...]"] if len(options) < len(self.options) else []
        return " ".join([self.name, *(x.usage for x in self.arguments), *options, *more])

    def bind(self, words: list[Word]) -> dict[str, Any]:
        """Read the words after the command's name, and return every input's value by name.

        An input that is not given gets its default. A missing, unknown or unreadable one raises
        PlanetPackError.
        """
        values, positional = self._read_options(words)
        values |= self._read_arguments(positional)
        for option in self.options.values():
            if option.required and option.name not in values:
                raise PlanetPackError(f"{option.name}= is missing; write: {self.usage}")
            values.setdefault(option.name, option.default)
        return values

    def _read_options(self, words: list[Word]) -> tuple[dict[str, Any], list[str]]:
        """Return the values of the options among the words, and the words that are left."""
        values: dict[str, Any] = {}
        positional = []
        for word in words:
            name, equals, text = word.text.partition("=")
            if not equals or word.literal:
                positional.append(word.text)
            elif name in self.options:
                if name in values or not text:
                    raise PlanetPackError(
                        f"{name}= is {'given twice' if text else 'empty'}; give it one value, "
                        "with no space around the ="
                    )
                values[name] = self.options[name].read(text)
            elif self.assignments:
                positional.append(word.text)
            elif not name:
                raise PlanetPackError("an = has no name before it; write name=value without spaces")
            elif word.substituted or os.path.exists(word.text) or os.sep in name:
                # A file's name may have an = in it.
                positional.append(word.text)
            else:
                raise unknown(
                    f"option of '{self.name}',", name, self.options, f"see 'help {self.name}'"
                )
        return values, positional

    def _read_arguments(self, words: list[str]) -> dict[str, Any]:
        """Return the values of the positional arguments, which must use up all the words."""
        values: dict[str, Any] = {}
        for argument in self.arguments:
            if argument.required and not words:
                raise PlanetPackError(f"{argument.name} is missing; write: {self.usage}")
            if argument.many:
                values[argument.name] = [argument.read(text) for text in words]
                words = []
            elif words:
                values[argument.name] = argument.read(words[0])
                words = words[1:]
            else:
                values[argument.name] = argument.default
        if words:
            prefix = self.name + " "
            subcommands = [x.removeprefix(prefix) for x in list(DECLARED) if x.startswith(prefix)]
            raise unknown(
                f"word after '{self.name}',",
                words[0],
                [*subcommands, *(f"{x}=" for x in self.options)],
                f"write: {self.usage}",
            )
        return values


EVERY_KIND = None  # as `takes`, for a command that works whatever kinds of data are loaded
DECLARED: dict[str, Command] = {}  # the commands imported so far; `catalogue` knows the rest


def command(
    name: str,
    example: str,
    *inputs: Option,
    assignments: bool = False,
    takes: tuple[str, ...] | None = (VELOCITY,),
    gaussian: bool = False,
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that declares its function to be the handler of a command.

    The handler's docstring is the command's help, and the first line of its module's docstring is
    the topic. `inputs` are its arguments and options. With `assignments`, a word such as b.e=0 is
    an argument. `takes` has the kinds of data that it can use. It runs without any others, and
    warns of that, so a command that changes the session must take `EVERY_KIND`. With `gaussian`,
    `Call.fitted` gives it a Gaussian stand-in for a fit under Student's t.
    """

    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        summary, _, details = (handler.__doc__ or "").partition("\n")
        topic = (handler.__globals__["__doc__"] or "").partition("\n")[0].rstrip(".")
        arguments = tuple(x for x in inputs if isinstance(x, Argument))
        options = {x.name: x for x in inputs if not isinstance(x, Argument)}
        DECLARED[name] = Command(
            name=name,
            handler=handler,
            topic=topic,
            summary=summary,
            details=" ".join(details.split()),
            example=example,
            arguments=arguments,
            options=options,
            assignments=assignments,
            takes=takes,
            gaussian=gaussian,
        )
        return handler

    return register
