"""Pictures."""

import numpy as np

from planetpack_py.errors import PlanetPackError
from planetpack_py.figures import velocities as pictures
from planetpack_py.figures.figure import Figure, Panel, Series
from planetpack_py.figures.matplotlib_backend import check_figure_path, write_figure
from planetpack_py.figures.terminal_backend import sketch
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.periods import default_periodogram
from planetpack_py.shell.declaration import PATH, PLANET, YES_NO, Argument, Option, choice, command
from planetpack_py.shell.result import Outcome

_OF_THE_MODEL = ("data", "residuals", "phase", "orbits")
# Each other picture, and the command that makes it.
_MAKERS = {
    **{
        name: name
        for name in (
            "periodogram",
            "window",
            "powermap",
            "curve",
            "schedule",
            "interval",
            "contour",
            "periodset",
            "design",
            "montecarlo",
        )
    },
    "posterior": "bayes",
    "limits": "bayes limits=yes",
    "evolution": "integrate",
}
_SYNONYMS = {"gls": "periodogram", "bayes": "posterior"}


def _orbits(call: Call) -> Figure:
    from planetpack_py.analysis.dynamics.evolution import orbit_outlines

    fit, series = call.fitted(), [Series(np.zeros(1), np.zeros(1), "points", "star", colour=4)]
    if not fit.model.planets:
        raise PlanetPackError("there is no orbit to draw; use 'planet add' first")
    for colour, (planet, (x, y, *now)) in enumerate(orbit_outlines(fit.data, fit.model).items()):
        series += [
            Series(x, y, colour=colour),
            Series(np.array(now[:1]), np.array(now[1:]), "points", planet, colour=colour),
        ]
    return Figure(
        [
            Panel(
                "Along the line of nodes (au)",
                "Away from the observer (au)",
                series,
                title=f"At {fit.model.epoch:.10g}",
                equal=True,
            )
        ]
    )


def _figure(call: Call) -> Figure:
    what = _SYNONYMS.get(call["WHAT"], call["WHAT"])
    if call["PLANET"] and what != "phase":
        raise PlanetPackError("only 'plot phase' takes a planet; write other words as name=value")
    if what == "data":
        return pictures.data_figure(call.fitted(), call.workers, call["red"])
    if what == "residuals":
        return pictures.residual_figure(call.fitted(), call["red"])
    if what == "phase":
        return pictures.phase_figure(
            call.fitted(), call["PLANET"] or list(call.model.planets), call["red"]
        )
    if what == "orbits":
        return _orbits(call)
    if what in call.session.figures:
        return call.session.figures[what]()
    if what == "periodogram":
        return default_periodogram(call)
    raise PlanetPackError(f"there is no {what} to draw yet; run '{_MAKERS[what]}' first")


@command(
    "plot",
    "plot phase out=orbit.png",
    Argument(
        "WHAT",
        choice(*_OF_THE_MODEL, *_MAKERS, *_SYNONYMS),
        "the model, or the last result of that kind",
    ),
    Argument(
        "PLANET", PLANET, "for phase: which planets; all by default", required=False, many=True
    ),
    Option(
        "red",
        YES_NO,
        "draw the red noise with the residuals, and take it out of a phase plot",
        True,
    ),
    Option(
        "out", PATH, "a .png, .pdf or .svg file; without it, the picture is drawn in the terminal"
    ),
)
def plot(call: Call) -> Outcome:
    """Draw the model and data, or an analysis's result. Error bars include the jitter."""
    out, console = call["out"], call.session.console
    if not out or out == "-":
        return Outcome(sketch(_figure(call), console.width, console.unicode, console.colour))
    check_figure_path(out)
    write_figure(out, _figure(call))
    return Outcome([f"wrote {out}"], {"file": out})
