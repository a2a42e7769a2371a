"""Surveys."""

import contextlib
import glob
import math
import os
from typing import Any

from planetpack_py.analysis.starting.best_fit import best_fit
from planetpack_py.errors import PlanetPackError
from planetpack_py.execution.workers import Workers
from planetpack_py.files.output import check_writable
from planetpack_py.files.readers.velocities import listed_files
from planetpack_py.files.tables import Table
from planetpack_py.files.text import read_bytes, read_text, supplied
from planetpack_py.shell.call import Call
from planetpack_py.shell.console import Console
from planetpack_py.shell.declaration import OUT, PATH, Argument, Option, command
from planetpack_py.shell.parser import Script
from planetpack_py.shell.reports.fit import aligned
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import RESUME, Stream, fingerprint

_COLUMNS = [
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
]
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
    from planetpack_py.shell.session import Session

    session = Session(seed, threads=1)
    session.console = _Relay(workers)
    results = session.collect(text, script)
    session.state.data.require()
    fit = session.current_fit() or best_fit(session.state.data, session.state.model, workers)
    faps = {
        x["name"]: x["log10_fap"] for result in results for x in result.as_dict().get("planets", ())
    }
    warnings = dict.fromkeys([*(x for result in results for x in result.warnings), *fit.warnings()])
    head = [
        "ok" if fit.converged else "unconverged",
        fit.data.count,
        fit.loglik,
        fit.rms,
        len(fit.model.planets),
    ]
    rows = []
    for planet in fit.model.planets or ("-",):
        found = (fit.estimates.get(f"{planet}.{name}") for name in ("P", "K", "e", "msini"))
        numbers = [
            x for one in found for x in ((one.value, one.error) if one else (math.nan, math.nan))
        ]
        rows.append(
            [*head, planet, *numbers, faps.get(planet, math.nan), "; ".join(warnings) or "-"]
        )
    return rows


def _job(
    shared: tuple[str, Script, int], task: tuple[str, dict[str, bytes]], workers: Workers
) -> list[Row]:
    (text, script, seed), (path, files) = shared, task
    with supplied(files):
        try:
            rows = _analyse(text, Script(script.name, (path,), script.folder), seed, workers)
        except PlanetPackError as error:
            rows = [["failed", 0, math.nan, math.nan, 0, "-", *[math.nan] * 9, str(error)]]
    return [[path, *row] for row in rows]


def _resumed(stream: Stream, paths: list[str]) -> list[list[Row]]:
    """The stars whose rows are all there."""
    stars: list[list[Row]] = []
    rows: list[Row] = []
    kinds = [str, str, int, float, float, int, str, *[float] * 9, str]
    for cells in stream.earlier_rows():
        try:
            rows.append([kind(cell) for kind, cell in zip(kinds, cells, strict=True)])
        except ValueError:
            raise PlanetPackError(
                f"the earlier table is damaged after {len(stars)} stars; "
                "remove the rows from there on"
            ) from None
        if len(rows) >= rows[0][5] and len(stars) < len(paths):
            stars.append(rows)
            rows = []
            stream.keep()
    return stars


@command(
    "survey",
    "survey data/*.dat script=scripts/search.pp out=survey.dat",
    Argument("PATTERN", PATH, "the stars' files, such as stars/*.sys", many=True),
    Option(
        "script", PATH, "run for each star in a fresh session, with the file as $1", required=True
    ),
    OUT,
    RESUME,
)
def survey(call: Call) -> Outcome:
    """Run a script on many stars, and gather a row for each planet of each final model.

    A star without planets gets one row, and so does one whose script fails, with the reason. On a
    cluster the stars' files travel with the jobs; other files that the script names do not.
    """
    paths = list(
        dict.fromkeys(
            path
            for x in call["PATTERN"]
            for path in ([x] if os.path.exists(x) else sorted(glob.glob(x)))
        )
    )
    if not paths:
        raise PlanetPackError(f"no file matches {' '.join(call['PATTERN'])}; check the pattern")
    digests = {name: fingerprint(raw) for path in paths for name, raw in _contents(path).items()}
    if call["out"] and call["out"] != "-":
        check_writable(call["out"], [call["script"], *digests])
    text = read_text(call["script"])
    if isinstance(call.session.console, _Relay):
        raise PlanetPackError("a survey's script cannot run a survey; remove that line")
    stream = Stream(call, _COLUMNS, fingerprint(paths, text, call.state.seed, digests))
    stars = _resumed(stream, paths)
    script = Script(call["script"], (), os.path.dirname(os.path.abspath(call["script"])))
    tasks = ((path, _contents(path)) for path in paths[len(stars) :])
    for rows in call.workers.map(
        "survey", _job, (text, script, call.state.seed), tasks, len(paths) - len(stars)
    ):
        stars.append(rows)
        stream.append(rows)
    failed = [rows[0] for rows in stars if rows[0][1] == "failed"]
    unconverged, planets = (
        sum(rows[0][1] == "unconverged" for rows in stars),
        sum(rows[0][5] for rows in stars),
    )
    listed = (
        (rows[0][0], rows[0][1], " ".join(f"{row[7]:.5g}" for row in rows if row[5]))
        for rows in stars[:200]
    )
    report = [
        *aligned(("star", "status", "periods, d"), listed, (0, 1, 2)),
        f"{len(stars)} stars, {planets} planets; {len(failed)} failed, "
        f"{unconverged} did not converge",
    ]
    table = Table(
        dict(
            zip(
                _COLUMNS,
                map(list, zip(*(row for rows in stars for row in rows), strict=True)),
                strict=True,
            )
        )
    )
    warnings = [f"{row[0]}: {row[-1]}" for row in failed[:20]]
    return Outcome(
        report,
        {"stars": len(stars), "failed": len(failed), "unconverged": unconverged},
        table,
        warnings,
        written=stream.written,
    )
