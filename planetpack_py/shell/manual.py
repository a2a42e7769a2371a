"""`help`, and the manual's reference, from the commands' declarations."""

import textwrap
from itertools import groupby

from planetpack_py.shell.declaration import COMMANDS, Command, Option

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


def overview() -> list[str]:
    lines = []
    for topic, commands in groupby(COMMANDS.values(), lambda command: command.topic):
        lines += [topic, *(f"  {command.name:<31}{command.summary}" for command in commands)]
    return [
        *lines,
        "'help COMMAND' gives its options and an example. Separate commands with ; "
        "and quote names with spaces.",
    ]


def described(command: Command) -> list[str]:
    lines = [
        command.usage,
        *textwrap.wrap(
            f"{command.summary} {command.details}",
            _WIDTH,
            initial_indent="  ",
            subsequent_indent="  ",
        ),
    ]
    for name, default, meaning in _inputs(command):
        text = f"{meaning} (default {default})" if default else meaning
        if len(name) > 20:
            lines, name = [*lines, f"  {name}"], ""
        lines += textwrap.wrap(
            text, _WIDTH, initial_indent=f"  {name:<22}", subsequent_indent=" " * 24
        )
    return [*lines, f"  Example: {command.example}"]


def reference() -> str:
    """As Markdown."""
    lines = []
    for topic, commands in groupby(COMMANDS.values(), lambda command: command.topic):
        lines += [f"### {topic}", ""]
        for command in commands:
            lines += [
                f"#### `{command.usage}`",
                "",
                *textwrap.wrap(f"{command.summary} {command.details}", _WIDTH),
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
