"""`help`, and the manual's reference, from the commands' declarations."""

import textwrap
from itertools import groupby

from planetpack_py.shell.catalogue import declared_commands
from planetpack_py.shell.declaration import Command, Option

_WIDTH = 96


def _default(option: Option) -> str:
    if isinstance(option.default, bool):
        return "yes" if option.default else "no"
    return (
        ""
        if option.default is None
        else f"{option.default:g}"
        if isinstance(option.default, float)
        else str(option.default)
    )


def _inputs(command: Command) -> list[tuple[str, str, str]]:
    rows = [(x.name, _default(x), x.help) for x in command.arguments]
    return rows + [
        (f"{x.name}={x.kind.placeholder}", _default(x), x.help) for x in command.options.values()
    ]


def _wrapped(text: str, width: int, first: str = "", indent: int = 0) -> list[str]:
    """A list of choices may break after a bar, and nothing else within a word."""
    lines = textwrap.wrap(
        text.replace("|", "| "),
        max(width, indent + 20),
        initial_indent=first.ljust(indent),
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [x.replace("| ", "|") for x in lines]


def overview(width: int) -> list[str]:
    lines, indent = [], 4 + max(map(len, declared_commands()))
    for topic, members in groupby(declared_commands().values(), lambda command: command.topic):
        lines += [
            topic,
            *(x for y in members for x in _wrapped(y.summary, width, f"  {y.name}", indent)),
        ]
    advice = (
        "'help COMMAND' gives its options and an example. Separate commands with ; and quote "
        "names with spaces."
    )
    return [*lines, *_wrapped(advice, width)]


def described(command: Command, width: int) -> list[str]:
    name, _, rest = command.usage.partition(" ")
    lines = _wrapped(rest, width, name, len(name) + 1) or [name]
    lines += _wrapped(f"{command.summary} {command.details}", width, indent=2)
    for name, default, meaning in _inputs(command):
        if len(name) > 20:
            lines, name = [*lines, *_wrapped(name, width, indent=2)], ""
        lines += _wrapped(
            f"{meaning} (default {default})" if default else meaning, width, f"  {name}", 24
        )
    return [*lines, *_wrapped(command.example, width, "  Example:", 11)]


def reference() -> str:
    """As Markdown."""
    lines = []
    for topic, members in groupby(declared_commands().values(), lambda command: command.topic):
        lines += [f"### {topic}", ""]
        for command in members:
            lines += [
                f"#### `{command.usage}`",
                "",
                *_wrapped(f"{command.summary} {command.details}", _WIDTH),
                "",
            ]
            if rows := _inputs(command):
                lines += ["| Input | Default | Meaning |", "|---|---|---|"]
                lines += [
                    "| " + " | ".join(x.replace("|", "\\|") for x in (f"`{name}`", *rest)) + " |"
                    for name, *rest in rows
                ]
                lines.append("")
            lines += [f"Example: `{command.example}`", ""]
    return "\n".join(lines)
