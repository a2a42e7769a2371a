"""The session that Python programs use."""

from planetpack_py.shell.interpreter import collect
from planetpack_py.shell.parser import Script
from planetpack_py.shell.result import Result, Results
from planetpack_py.shell.workbench import Workbench


class Session(Workbench):
    """Runs planetpack commands from Python, and holds the data and model that they build up.

    The commands are those of the `planetpack` program; `run("help")[0].report` lists them. Nothing
    is printed, and each command's warnings are in its result. For example:

        session = Session(seed=1)
        session.run("load $1; periodogram kepler; planet add peak=1", "example")
        (fit,) = session.run("fit")
        print(fit.parameters["b.K"]["value"], fit.warnings)

    Args:
        seed: The seed of all random numbers. The same seed gives the same results on any number of
            threads.
        threads: The most cores to use. By default it is all that are available.
        cluster: The address of a Dask scheduler for independent jobs such as Monte Carlo trials,
            or "local" to start one on this machine. Call `close` when you have finished with it.

    The constructor, `run` and `close` keep working from release to release. The other attributes
    are the interpreter's.
    """

    def run(self, commands: str, *arguments: str) -> list[Result]:
        """Run commands as a script would, and return a `Result` for each, in order.

        Args:
            commands: One or more commands, separated by semicolons or new lines.
            arguments: The values of $1, $2 and so on. Each stays one word whatever is in it, so
                this is the safe way to pass a file's name.

        Raises:
            PlanetPackError: A command failed. Those before it have taken effect, those after it
                are not run, and the session can still be used.
        """
        return Results(collect(self, commands, Script(arguments=tuple(map(str, arguments)))))
