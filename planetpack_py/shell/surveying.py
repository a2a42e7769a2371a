"""Running one script on many stars, each in a session of its own."""

import contextlib
import glob
import math
import os
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from planetpack_py.analysis.fitting.diagnostics import fit_warnings
from planetpack_py.analysis.fitting.fit import Estimate
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.resuming import Log, fingerprint, resumed
from planetpack_py.execution.workers import Workers
from planetpack_py.files.readers.loading import kind_of
from planetpack_py.files.readers.velocities import contents, listed_files
from planetpack_py.files.text import read_bytes, read_text, supplied
from planetpack_py.model.data.datasets import VELOCITY
from planetpack_py.model.parameters import kinds
from planetpack_py.shell.console import Console
from planetpack_py.shell.interpreter import collect
from planetpack_py.shell.parser import Script
from planetpack_py.shell.workbench import Workbench

if TYPE_CHECKING:
    from planetpack_py.files.readers.each_star import ManyStars


class SurveyRow(NamedTuple):
    """One planet of one star, or a star with no planet. The fields are the table's columns."""

    star: str  # its file's path, and after a colon its name there if the file has many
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
    a0: float = math.nan  # with astrometry: the photocentre's semi-major axis, mas
    a0_error: float = math.nan
    inc: float = math.nan  # the inclination, degrees
    inc_error: float = math.nan
    mass: float = math.nan  # the true mass, in Jupiters; it needs the star's mass
    mass_error: float = math.nan
    parallax: float = math.nan  # mas
    parallax_error: float = math.nan


SURVEY_COLUMNS = list(SurveyRow._fields)
# The parameters that have a column for their value and one for their error.
_TABULATED = (
    *(kinds.PERIOD, kinds.AMPLITUDE, kinds.ECCENTRICITY, kinds.M_SIN_I, kinds.LEAST_MASS),
    *(kinds.PHOTOCENTRE, kinds.INCLINATION, kinds.MASS),
)


class Star(NamedTuple):
    """One star of a survey, with the contents of its files, which a worker may not see."""

    path: str
    files: dict[str, bytes]
    name: str = ""  # in a table of many stars, of which `files` then has its rows alone

    @property
    def label(self) -> str:
        return f"{self.path}:{self.name}" if self.name else self.path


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


def _many_stars(path: str) -> "ManyStars | None":
    """Return the stars of a file, if it is an astrometric table of more than one."""
    with contextlib.suppress(PlanetPackError):
        if kind_of(raw := contents(path)) != VELOCITY:
            from planetpack_py.files.readers.each_star import ManyStars

            stars = ManyStars(raw, path)
            return stars if len(stars.names) > 1 else None
    return None


def _estimate_cells(column: str, estimate: Estimate | None) -> dict[str, Any]:
    return {column: estimate.value, f"{column}_error": estimate.error} if estimate else {}


def _analyse(label: str, text: str, script: Script, seed: int, workers: Workers) -> list[SurveyRow]:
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
        star=label,
        status="ok" if fit.converged else "unconverged",
        n=fit.data.count,
        loglik=fit.likelihood,
        rms=fit.rms,
        planets=len(fit.model.planets),
        message="; ".join(warnings) or "-",
        completeness=recovered[-1] if recovered else math.nan,
        **_estimate_cells("parallax", fit.estimates.get("star.parallax")),
    )
    rows = []
    for planet in fit.model.planets:
        cells: dict[str, Any] = {"planet": planet}
        for kind in _TABULATED:
            cells |= _estimate_cells(kind.key, fit.estimates.get(kind.of(planet)))
        finding = findings.get(planet)
        if finding:
            cells["log10_fap"] = finding.log10_fap
            cells["probability"] = math.nan if finding.probability is None else finding.probability
            cells["verdict"] = finding.verdict
            cells["message"] = "; ".join([*finding.doubts, *warnings]) or "-"
        rows.append(star_row._replace(**cells))
    return rows or [star_row]


def analyse_star(shared: tuple[str, Script, int], star: Star, workers: Workers) -> list[SurveyRow]:
    """Return one star's rows. If its script fails, they are one row with the reason.

    `shared` is the script's text, its origin and the seed.
    """
    text, script, seed = shared
    arguments = (star.path, star.name) if star.name else (star.path,)
    with supplied(star.files):
        try:
            own_script = Script(script.name, arguments, script.folder)
            return _analyse(star.label, text, own_script, seed, workers)
        except PlanetPackError as error:
            note = " (lines are counted without the other stars')" if star.name else ""
            is_placed = re.search(r"\b(line|row)s? \d", str(error))
            return [SurveyRow(star.label, "failed", message=f"{error}{note if is_placed else ''}")]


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
        self._counts = [len(x.names) if x else 1 for x in map(_many_stars, self.paths)]
        text = read_text(script)
        seed = bench.state.seed
        self.inputs = [script, *digests]
        self.fingerprint = fingerprint(self.paths, text, seed, digests)
        self._shared = text, Script(script, (), os.path.dirname(os.path.abspath(script))), seed

    def _stars(self, done: int) -> Iterator[Star]:
        """Yield the stars after the first `done`, with only one file in memory at a time."""
        for path, count in zip(self.paths, self._counts, strict=True):
            if done < count and count > 1 and (many := _many_stars(path)):
                yield from (Star(path, {path: many.file_of(x)}, x) for x in many.names[done:])
            elif done < count:
                yield Star(path, _star_files(path))
            done = max(done - count, 0)

    def run(
        self, job: Callable[..., list[SurveyRow]], log: Log, workers: Workers
    ) -> list[list[SurveyRow]]:
        """Run `job` on each star that the log does not have yet, and return every star's rows."""
        total = sum(self._counts)
        stars = list(resumed(log, _read_star, total, "star"))
        done = len(stars)
        for rows in workers.map("survey", job, self._shared, self._stars(done), total - done):
            stars.append(rows)
            log.append(rows)
        return stars
