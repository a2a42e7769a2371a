"""Pictures.

`plot` draws the model, the posterior sample or an analysis's last result, in the terminal or to a
file.
"""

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
from planetpack_py.figures.summary import data_panel, summary_figure
from planetpack_py.figures.terminal_backend import sketch
from planetpack_py.figures.velocities import residual_figure
from planetpack_py.model.data.datasets import ACCELERATION, ASTROMETRY, VELOCITY
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    EVERY_KIND,
    PATH,
    PLANET,
    YES_NO,
    Argument,
    Option,
    choice,
    command,
)
from planetpack_py.shell.result import Outcome

_MODEL_PLOTS = ("summary", "data", "residuals", "phase", "orbits", "sky")
_SAMPLE_PLOTS = {"corner": corner_figure, "trace": trace_figure}
# The plots that an analysis leaves in the session, each with the command that makes it.
_ANALYSIS_PLOTS = {
    "periodogram": "periodogram",
    "window": "window",
    "powermap": "powermap",
    "curve": "curve",
    "schedule": "schedule",
    "interval": "interval",
    "contour": "contour",
    "periodset": "periodset",
    "design": "design",
    "montecarlo": "montecarlo",
    "evidence": "evidence",
    "completeness": "inject",
    "posterior": "bayes",
    "limits": "bayes limits=yes",
    "evolution": "integrate",
}
# Commands whose names `plot` also takes, and the plot that each means.
_SYNONYMS = {"gls": "periodogram", "bayes": "posterior"}


def _sky_figure(call: Call, what: str) -> Figure:
    """Draw the astrometry, as `plot sky` does, and as the other plots do without velocities."""
    if not {ASTROMETRY, ACCELERATION} & {*call.data.kinds}:
        raise PlanetPackError("there is no astrometry to draw; 'load' some, or use 'plot orbits'")
    from planetpack_py.figures.sky import scan_residual_panel, sky_figure

    fit = call.quotes().solution
    if what == "residuals" and ASTROMETRY in fit.data.kinds:
        return Figure([scan_residual_panel(fit)])
    return sky_figure(fit)


def _figure(call: Call) -> Figure:
    """Make the figure that `plot` asks for. A periodogram is computed if none has been run."""
    what = _SYNONYMS.get(call["WHAT"], call["WHAT"])
    if what in _SAMPLE_PLOTS:
        sample = call.current_sample()
        if not sample:
            raise PlanetPackError("there are no draws of this model; run 'sample' first")
        return _SAMPLE_PLOTS[what](Summary(sample), call["PLANET"])
    if call["PLANET"] and what != "phase":
        raise PlanetPackError(
            "only 'plot phase' takes a planet, and 'corner' and 'trace' parameters; "
            "write other words as name=value"
        )
    is_of_data = what in ("summary", "data", "residuals")
    if what == "sky" or (is_of_data and not call.data.velocities.datasets):
        return _sky_figure(call, what)
    if what == "data":
        return Figure([data_panel(call.quotes(), call.workers, call["red"])])
    if what == "summary":
        return summary_figure(call.quotes(), call.workers, call["red"], call["size"])
    if what == "residuals":
        return residual_figure(call.quotes().solution, call.workers, call["red"])
    if what == "phase":
        call.require_velocities()
        return phase_figure(
            call.quotes(), call["PLANET"] or list(call.model.planets), call["red"], call["size"]
        )
    if what == "orbits":
        return orbits_figure(call.quotes().solution)
    if what in call.session.figures:
        return call.session.figures[what]()
    if what == "periodogram":
        call.keep_to((VELOCITY, ASTROMETRY))
        return periodogram_figure(
            periodogram(call.as_gaussian(call.fitted()), Band.of(call.data), call.workers),
            RATIO_LABEL,
        )
    raise PlanetPackError(f"there is no {what} to draw yet; run '{_ANALYSIS_PLOTS[what]}' first")


@command(
    "plot",
    "plot summary out=summary.png",
    Argument(
        "WHAT",
        choice(*_MODEL_PLOTS, *_SAMPLE_PLOTS, *_ANALYSIS_PLOTS, *_SYNONYMS),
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
        "draw the correlated noise, and take from each residual what the other points predict",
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
    takes=EVERY_KIND,
)
def plot(call: Call) -> Outcome:
    """Draw the model and data, or an analysis's result. Error bars include the jitter.

    sky shows each orbit on the sky with its scans, the along-scan residuals, and the proper motions
    of a Hipparcos-Gaia row against the model.
    """
    out_file = call.out_file
    if out_file:
        check_figure_path(out_file)
    figure = replace(_figure(call), size=call["size"])
    if figure.size == COLUMN and not (figure.triangle or call["WHAT"] == "summary"):
        figure = replace(figure, columns=1)
    if out_file:
        write_figure(out_file, figure)
        return Outcome([f"wrote {out_file}"], {"file": out_file}, picture=figure)
    console = call.session.console
    return Outcome(sketch(figure, console.width, console.unicode, console.colour), picture=figure)
