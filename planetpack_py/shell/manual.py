"""The text of `help` and the manual's reference, both made from the commands' declarations."""

import textwrap
from itertools import groupby

from planetpack_py.shell.catalogue import declared_commands
from planetpack_py.shell.declaration import Command, Option

_MANUAL_WIDTH = 96  # characters in a line of manual.md


def _default(option: Option) -> str:
    """Return an option's default as a user would type it, or "" if it has none."""
    if option.default is None:
        return ""
    if isinstance(option.default, bool):
        return "yes" if option.default else "no"
    if isinstance(option.default, float):
        return f"{option.default:g}"
    return str(option.default)


def _inputs(command: Command) -> list[tuple[str, str, str]]:
    """Return the name, the default and the meaning of each argument and option."""
    rows = [(x.name, _default(x), x.help) for x in command.arguments]
    return rows + [
        (f"{x.name}={x.kind.placeholder}", _default(x), x.help) for x in command.options.values()
    ]


def _wrapped(text: str, width: int, first: str = "", indent: int = 0) -> list[str]:
    """Wrap text to `width`, indented by `indent`, with `first` in the first line's margin.

    A list of choices may break after a bar, but nothing else breaks within a word.
    """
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
    """Return the lines of `help`: every command with its summary, by topic."""
    commands = declared_commands()
    indent = 4 + max(map(len, commands))
    lines = []
    for topic, members in groupby(commands.values(), lambda command: command.topic):
        lines.append(topic)
        for command in members:
            lines += _wrapped(command.summary, width, f"  {command.name}", indent)
    advice = (
        "'help COMMAND' gives its options and an example. Separate commands with ; and quote "
        "names with spaces."
    )
    return [*lines, *_wrapped(advice, width)]


def command_help(command: Command, width: int) -> list[str]:
    """Return the lines of `help COMMAND`: its usage, description, inputs and example."""
    name, _, rest = command.usage.partition(" ")
    lines = _wrapped(rest, width, name, len(name) + 1) or [name]
    lines += _wrapped(f"{command.summary} {command.details}", width, indent=2)
    for name, default, meaning in _inputs(command):
        if len(name) > 20:  # too long for the margin, so it gets a line of its own
            lines += _wrapped(name, width, indent=2)
            name = ""
        lines += _wrapped(
            f"{meaning} (default {default})" if default else meaning, width, f"  {name}", 24
        )
    return [*lines, *_wrapped(command.example, width, "  Example:", 11)]


def reference() -> str:
    """Return the manual's reference to every command, as Markdown."""
    lines = []
    for topic, members in groupby(declared_commands().values(), lambda command: command.topic):
        lines += [f"### {topic}", ""]
        for command in members:
            lines += [
                f"#### `{command.usage}`",
                "",
                *_wrapped(f"{command.summary} {command.details}", _MANUAL_WIDTH),
                "",
            ]
            rows = _inputs(command)
            if rows:
                lines += ["| Input | Default | Meaning |", "|---|---|---|"]
                lines += [
                    "| " + " | ".join(x.replace("|", "\\|") for x in (f"`{name}`", *rest)) + " |"
                    for name, *rest in rows
                ]
                lines.append("")
            lines += [f"Example: `{command.example}`", ""]
    return "\n".join(lines)
