"""The session that Python programs use."""

from planetpack_py.shell.interpreter import collect
from planetpack_py.shell.parser import Script
from planetpack_py.shell.result import Result, Results
from planetpack_py.shell.workbench import Workbench


class Session(Workbench):
    """Runs commands, and holds what they have built.

    Its public surface is the constructor, `run` and `close`.
    """

    def run(self, commands: str, *arguments: str) -> list[Result]:
        """Run commands as a script would, and return a result for each. $1... are the arguments."""
        return Results(collect(self, commands, Script("", tuple(map(str, arguments)))))
