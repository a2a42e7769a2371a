"""Running one script on many stars, each in a session of its own."""

import contextlib
import glob
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from planetpack_py.analysis.fitting.diagnostics import fit_warnings
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.resuming import Log, fingerprint, resumed
from planetpack_py.execution.workers import Workers
from planetpack_py.files.readers.velocities import listed_files
from planetpack_py.files.text import read_bytes, read_text, supplied
from planetpack_py.model.parameters import kinds
from planetpack_py.shell.console import Console
from planetpack_py.shell.interpreter import collect
from planetpack_py.shell.parser import Script
from planetpack_py.shell.workbench import Workbench


class SurveyRow(NamedTuple):
    """One planet of one star, or a star with no planet. The fields are the table's columns."""

    star: str  # its file's path
    status: str  # ok, unconverged or failed
    n: int = 0  # points
    loglik: float = math.nan  # the modified log-likelihood
    rms: float = math.nan  # of the residuals, m/s
    planets: int = 0  # how many the star has
    planet: str = "-"  # this one's name
    P: float = math.nan  # period, days
    P_error: float = math.nan
    K: float = math.nan  # semi-amplitude, m/s
    K_error: float = math.nan
    e: float = math.nan  # eccentricity
    e_error: float = math.nan
    msini: float = math.nan  # Jupiter masses; it needs the star's mass
    msini_error: float = math.nan
    log10_fap: float = math.nan  # from `search`
    message: str = "-"  # the doubts and warnings, or why the script failed
    verdict: str = "-"  # from `search`: secure or doubtful
    completeness: float = math.nan  # the fraction of planets that the last `inject` recovered
    probability: float = math.nan  # from `search`: that a Keplerian signal is at this period
    mmin: float = math.nan  # the exact minimum mass, which msini understates for a heavy companion
    mmin_error: float = math.nan


SURVEY_COLUMNS = list(SurveyRow._fields)
# The parameters that have a column for their value and one for their error.
_TABULATED = (kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY, kinds.M_SIN_I, kinds.LEAST_MASS)


class _JobConsole(Console):
    """A silent console that passes progress on to the job's workers, so it can be cancelled."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def progress(self, label: str, done: float) -> None:
        self._workers.pulse()


def _star_files(path: str) -> dict[str, bytes]:
    """Return the contents of a star's file, and of the files that it lists, by path.

    A file that cannot be read is left out, and the star then fails in its own row.
    """
    files = {}
    with contextlib.suppress(PlanetPackError):
        files[path] = read_bytes(path)
        for name in listed_files(path):
            files[name] = read_bytes(name)
    return files


def _analyse(text: str, script: Script, seed: int, workers: Workers) -> list[SurveyRow]:
    """Run the script in a new session on the star that is its $1, and tabulate the final fit."""
    session = Workbench(seed, threads=1)
    session.console = _JobConsole(workers)
    results = collect(session, text, script)
    session.state.data.require()
    fit = session.current_fit() or best_fit(session.state.data, session.state.model, workers)
    findings = fit.model.standing_findings(fit.data.span)
    recovered = [x.recovered / x.trials for x in results if x.command == "inject"]
    warnings = dict.fromkeys(
        [*(x for result in results for x in result.warnings), *fit_warnings(fit)]
    )
    star_row = SurveyRow(
        star=script.arguments[0],
        status="ok" if fit.converged else "unconverged",
        n=fit.data.count,
        loglik=fit.likelihood,
        rms=fit.rms,
        planets=len(fit.model.planets),
        message="; ".join(warnings) or "-",
        completeness=recovered[-1] if recovered else math.nan,
    )
    rows = []
    for planet in fit.model.planets:
        cells: dict[str, Any] = {"planet": planet}
        for kind in _TABULATED:
            estimate = fit.estimates.get(kind.of(planet))
            if estimate:
                cells[kind.key] = estimate.value
                cells[f"{kind.key}_error"] = estimate.error
        finding = findings.get(planet)
        if finding:
            cells["log10_fap"] = finding.log10_fap
            cells["probability"] = math.nan if finding.probability is None else finding.probability
            cells["verdict"] = finding.verdict
            cells["message"] = "; ".join([*finding.doubts, *warnings]) or "-"
        rows.append(star_row._replace(**cells))
    return rows or [star_row]


def analyse_star(
    shared: tuple[str, Script, int], task: tuple[str, dict[str, bytes]], workers: Workers
) -> list[SurveyRow]:
    """Return one star's rows. If its script fails, they are one row with the reason.

    `shared` is the script's text, its origin and the seed. `task` is the star's path and the
    contents of its files, which travel with the job because a cluster's worker may not see them.
    """
    text, script, seed = shared
    path, files = task
    with supplied(files):
        try:
            return _analyse(text, Script(script.name, (path,), script.folder), seed, workers)
        except PlanetPackError as error:
            return [SurveyRow(star=path, status="failed", message=str(error))]


def _read_star(index: int, cells: list[list[str]]) -> list[SurveyRow] | None:
    """Convert a star's rows from an earlier run's table, or return None if some are to come."""
    types = SurveyRow.__annotations__.values()
    rows = [
        SurveyRow._make(convert(cell) for convert, cell in zip(types, row, strict=True))
        for row in cells
    ]
    return rows if len(rows) >= rows[0].planets else None


class Survey:
    """A script, and the stars' files that match some patterns.

    `inputs` has every file that is read, so that out= overwrites none. `fingerprint` stands for
    their contents and the seed, so that only the same survey can be resumed.
    """

    def __init__(self, patterns: list[str], script: str, bench: Workbench) -> None:
        if isinstance(bench.console, _JobConsole):
            raise PlanetPackError("a survey's script cannot run a survey; remove that line")
        matches = ([x] if os.path.exists(x) else sorted(glob.glob(x)) for x in patterns)
        self.paths = list(dict.fromkeys(path for paths in matches for path in paths))
        if not self.paths:
            raise PlanetPackError(f"no file matches {' '.join(patterns)}; check the pattern")
        digests = {
            name: fingerprint(raw) for x in self.paths for name, raw in _star_files(x).items()
        }
        text = read_text(script)
        seed = bench.state.seed
        self.inputs = [script, *digests]
        self.fingerprint = fingerprint(self.paths, text, seed, digests)
        self._shared = text, Script(script, (), os.path.dirname(os.path.abspath(script))), seed

    def run(
        self, job: Callable[..., list[SurveyRow]], log: Log, workers: Workers
    ) -> list[list[SurveyRow]]:
        """Run `job` on each star that the log does not have yet, and return every star's rows."""
        stars = list(resumed(log, _read_star, len(self.paths), "star"))
        remaining = self.paths[len(stars) :]
        tasks = ((path, _star_files(path)) for path in remaining)
        for rows in workers.map("survey", job, self._shared, tasks, len(remaining)):
            stars.append(rows)
            log.append(rows)
        return stars
