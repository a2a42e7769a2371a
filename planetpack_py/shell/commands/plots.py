"""Pictures."""

from dataclasses import replace

from planetpack_py.analysis.periods.band import Band
from planetpack_py.analysis.periods.periodogram import periodogram
from planetpack_py.analysis.sampling.summary import Summary
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.axes import RATIO_LABEL
from planetpack_py.figures.chains import corner_figure, trace_figure
from planetpack_py.figures.figure import COLUMN, PAGE, Figure
from planetpack_py.figures.matplotlib_backend import check_figure_path, write_figure
from planetpack_py.figures.orbits import orbits_figure
from planetpack_py.figures.periodogram import periodogram_figure
from planetpack_py.figures.phase import phase_figure
from planetpack_py.figures.summary import summary_figure
from planetpack_py.figures.terminal_backend import sketch
from planetpack_py.figures.velocities import residual_figure, time_panel
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import PATH, PLANET, YES_NO, Argument, Option, choice, command
from planetpack_py.shell.result import Outcome

_OF_THE_MODEL = ("summary", "data", "residuals", "phase", "orbits")
_OF_THE_DRAWS = {"corner": corner_figure, "trace": trace_figure}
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
            "evidence",
        )
    },
    "completeness": "inject",
    "posterior": "bayes",
    "limits": "bayes limits=yes",
    "evolution": "integrate",
}
_SYNONYMS = {"gls": "periodogram", "bayes": "posterior"}


def _figure(call: Call) -> Figure:
    what = _SYNONYMS.get(call["WHAT"], call["WHAT"])
    if what in _OF_THE_DRAWS:
        if not (sample := call.draws()):
            raise PlanetPackError("there are no draws of this model; run 'sample' first")
        return _OF_THE_DRAWS[what](Summary(sample), call["PLANET"])
    if call["PLANET"] and what != "phase":
        raise PlanetPackError(
            "only 'plot phase' takes a planet, and 'corner' and 'trace' parameters; "
            "write other words as name=value"
        )
    if what == "data":
        return Figure([time_panel(call.fitted(), call.workers, call["red"])])
    if what == "summary":
        return summary_figure(call.quotes(), call.workers, call["red"], call["size"])
    if what == "residuals":
        return residual_figure(call.fitted(), call.workers, call["red"])
    if what == "phase":
        return phase_figure(
            call.quotes(), call["PLANET"] or list(call.model.planets), call["red"], call["size"]
        )
    if what == "orbits":
        return orbits_figure(call.fitted())
    if what in call.session.figures:
        return call.session.figures[what]()
    if what == "periodogram":
        return periodogram_figure(
            periodogram(call.fitted(), Band.of(call.data), call.workers), RATIO_LABEL
        )
    raise PlanetPackError(f"there is no {what} to draw yet; run '{_MAKERS[what]}' first")


@command(
    "plot",
    "plot summary out=summary.png",
    Argument(
        "WHAT",
        choice(*_OF_THE_MODEL, *_OF_THE_DRAWS, *_MAKERS, *_SYNONYMS),
        "the model, or the last result of that kind",
    ),
    Argument(
        "PLANET",
        PLANET,
        "for phase, which planets; for corner and trace, which parameters",
        required=False,
        many=True,
    ),
    Option(
        "red",
        YES_NO,
        "draw the correlated noise, and take it out of the residuals and the phase panels",
        True,
    ),
    Option(
        "size",
        choice(PAGE, COLUMN),
        "as wide as a journal's page, 7.1 in, or its column, 3.4 in",
        PAGE,
    ),
    Option(
        "out", PATH, "a .png, .pdf or .svg file; without it, the picture is drawn in the terminal"
    ),
)
def plot(call: Call) -> Outcome:
    """Draw the model and data, or an analysis's result. Error bars include the jitter."""
    out, console = call["out"], call.session.console
    if to_file := out and out != "-":
        check_figure_path(out)
    figure = replace(_figure(call), size=call["size"])
    if figure.size == COLUMN and not (figure.triangle or call["WHAT"] == "summary"):
        figure = replace(figure, columns=1)
    if not to_file:
        return Outcome(
            sketch(figure, console.width, console.unicode, console.colour), picture=figure
        )
    write_figure(out, figure)
    return Outcome([f"wrote {out}"], {"file": out}, picture=figure)
