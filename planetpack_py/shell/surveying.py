"""Running one script on many stars, each in a session of its own."""

import contextlib
import glob
import math
import os
from collections.abc import Callable
from typing import Any

from planetpack_py.analysis.fitting.diagnostics import fit_warnings
from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.resuming import Log, fingerprint, resumed
from planetpack_py.execution.workers import Workers
from planetpack_py.files.readers.velocities import listed_files
from planetpack_py.files.text import read_bytes, read_text, supplied
from planetpack_py.shell.console import Console
from planetpack_py.shell.interpreter import collect
from planetpack_py.shell.parser import Script
from planetpack_py.shell.workbench import Workbench

SURVEY_COLUMNS = [
    "star",
    "status",
    "n",
    "loglik",
    "rms",
    "planets",
    "planet",
    *(x for name in ("P", "K", "e", "msini") for x in (name, f"{name}_error")),
    "log10_fap",
    "message",
    "verdict",
    "completeness",
]
_NO_NUMBERS = [math.nan for _ in range(9)]
_TYPES = [str, str, int, float, float, int, str, *(float for _ in _NO_NUMBERS), str, str, float]
STAR, STATUS, PLANETS, PERIOD, MESSAGE, VERDICT = map(
    SURVEY_COLUMNS.index, ("star", "status", "planets", "P", "message", "verdict")
)
Row = list[Any]


class _Relay(Console):
    """Passes on the signs of life by which a job is cancelled."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def progress(self, label: str, done: float) -> None:
        self._workers.pulse()


def _contents(path: str) -> dict[str, bytes]:
    """A star's file and those it lists. One that cannot be read fails later, in its own row."""
    files = {}
    with contextlib.suppress(PlanetPackError):
        files[path] = read_bytes(path)
        for name in listed_files(path):
            files[name] = read_bytes(name)
    return files


def _analyse(text: str, script: Script, seed: int, workers: Workers) -> list[Row]:
    session = Workbench(seed, threads=1)
    session.console = _Relay(workers)
    results = collect(session, text, script)
    session.state.data.require()
    fit = session.current_fit() or best_fit(session.state.data, session.state.model, workers)
    findings = fit.model.standing_findings(fit.data.span)
    injected = [x.recovered / x.trials for x in results if x.command == "inject"] or [math.nan]
    warnings = dict.fromkeys(
        [*(x for result in results for x in result.warnings), *fit_warnings(fit)]
    )
    head = [
        "ok" if fit.converged else "unconverged",
        fit.data.count,
        fit.likelihood,
        fit.rms,
        len(fit.model.planets),
    ]
    rows = []
    for planet in fit.model.planets or ("-",):
        found = (fit.estimates.get(f"{planet}.{name}") for name in ("P", "K", "e", "msini"))
        numbers = [
            x for one in found for x in ((one.value, one.error) if one else (math.nan, math.nan))
        ]
        said = findings.get(planet)
        message = "; ".join([*(said.doubts if said else ()), *warnings]) or "-"
        fap, verdict = (said.log10_fap, said.verdict) if said else (math.nan, "-")
        rows.append([*head, planet, *numbers, fap, message, verdict, injected[-1]])
    return rows


def analyse_star(
    shared: tuple[str, Script, int], task: tuple[str, dict[str, bytes]], workers: Workers
) -> list[Row]:
    (text, script, seed), (path, files) = shared, task
    with supplied(files):
        try:
            rows = _analyse(text, Script(script.name, (path,), script.folder), seed, workers)
        except PlanetPackError as error:
            rows = [
                ["failed", 0, math.nan, math.nan, 0, "-", *_NO_NUMBERS, str(error), "-", math.nan]
            ]
    return [[path, *row] for row in rows]


def _read_star(index: int, cells: list[list[str]]) -> list[Row] | None:
    rows = [[kind(cell) for kind, cell in zip(_TYPES, row, strict=True)] for row in cells]
    return rows if len(rows) >= rows[0][PLANETS] else None


class Survey:
    def __init__(self, patterns: list[str], script: str, bench: Workbench) -> None:
        if isinstance(bench.console, _Relay):
            raise PlanetPackError("a survey's script cannot run a survey; remove that line")
        matches = ([x] if os.path.exists(x) else sorted(glob.glob(x)) for x in patterns)
        self.paths = list(dict.fromkeys(path for found in matches for path in found))
        if not self.paths:
            raise PlanetPackError(f"no file matches {' '.join(patterns)}; check the pattern")
        digests = {name: fingerprint(raw) for x in self.paths for name, raw in _contents(x).items()}
        text, seed = read_text(script), bench.state.seed
        self.inputs, self.fingerprint = (
            [script, *digests],
            fingerprint(self.paths, text, seed, digests),
        )
        self._shared = text, Script(script, (), os.path.dirname(os.path.abspath(script))), seed

    def run(self, job: Callable[..., list[Row]], log: Log, workers: Workers) -> list[list[Row]]:
        """Each star's rows."""
        stars = list(resumed(log, _read_star, len(self.paths), "star"))
        left = self.paths[len(stars) :]
        tasks = ((path, _contents(path)) for path in left)
        for rows in workers.map("survey", job, self._shared, tasks, len(left)):
            stars.append(rows)
            log.append(rows)
        return stars
