"""Automatic search.

`inject` measures completeness by injection and recovery. It shares its heading with `search`.
"""

from dataclasses import replace

from planetpack_py.analysis.completeness.completeness import Injections, inject
from planetpack_py.execution.resuming import fingerprint
from planetpack_py.model.data.datasets import ASTROMETRY, VELOCITY
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import FRACTION, OUT, POSITIVE, Option, command, whole
from planetpack_py.shell.options import BAND_LIMITS, EMAX_OPTION, band_of
from planetpack_py.shell.reports.completeness import completeness_outcome
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import RESUME, Stream


@command(
    "inject",
    "inject trials=500 pmin=3 pmax=300 out=injected.dat",
    Option("trials", whole(1, 10**7), "planets to add, one at a time", 1000),
    *BAND_LIMITS,
    Option("kmin", POSITIVE, "the least K in m/s; a fifth of what is just significant by default"),
    Option("kmax", POSITIVE, "the greatest K; 8 times what is just significant by default"),
    replace(EMAX_OPTION, default=0.0),
    Option("fap", FRACTION, "a planet's peak must have a false-alarm probability below this", 0.01),
    OUT,
    RESUME,
    takes=(VELOCITY, ASTROMETRY),
    gaussian=True,
)
def inject_planets(call: Call) -> Outcome:
    """Add planets to the real data, and give the share of them that would be found.

    They are even in ln P, ln K, e and phase. One is recovered if the highest peak of `periodogram`
    in the same band, with the model and its noise refitted, is at its period and has that FAP. With
    along-scan positions the planets are dark, and their orbits have isotropic planes.
    """
    fit = call.fitted()
    band = replace(band_of(call), emax=None)  # emax= is for the injected orbits, not the search
    plan = Injections.of(
        fit, band, **call.pick("kmin", "kmax", "emax", "fap"), seed=call.state.seed
    )
    stream = Stream(call, plan.columns, fingerprint(plan))
    completeness = inject(fit, plan, call["trials"], stream, call.workers)
    if completeness.resumed_trials:
        call.note(f"resumed after trial {completeness.resumed_trials}")
    call.warnings += completeness.warnings(call.workers.quiet())
    return replace(completeness_outcome(completeness), written=stream.written)
