"""Long-term dynamics.

`integrate` follows the fitted system, or an ensemble drawn from its uncertainty, to test its
stability.
"""

from dataclasses import replace

from planetpack_py.analysis.simulation.synthetic import drawn_model
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    NOT_NEGATIVE,
    OUT,
    POSITIVE,
    TEXT,
    YES_NO,
    Option,
    command,
    whole,
)
from planetpack_py.shell.result import Outcome
from planetpack_py.shell.streaming import Stream


@command(
    "integrate",
    "integrate years=100 megno=yes out=evolution.dat",
    Option("years", POSITIVE, "how long to integrate", required=True),
    Option(
        "step",
        POSITIVE,
        "in days; by default a fraction of the fastest pericentre passage, "
        "halved if an orbit comes to need it",
    ),
    Option("every", POSITIVE, "days between rows; by default there are about 2,000"),
    Option("megno", YES_NO, "measure chaos: MEGNO tends to 2 on a regular orbit", False),
    Option(
        "angles",
        TEXT,
        "resonant angles to tabulate, such as 2*c.lambda-b.lambda-b.omega, "
        "separated by commas; measured in the invariable plane",
    ),
    Option(
        "encounter",
        NOT_NEGATIVE,
        "stop when two planets come within this many mutual Hill radii",
        1.0,
    ),
    Option(
        "ejection",
        POSITIVE,
        "stop when a planet is this many au from the star; 20 times the widest orbit by default",
    ),
    Option(
        "systems",
        whole(1, 10**6),
        "integrate this many draws of `sample`, or else of the fit's covariance, "
        "and give the share that survives",
    ),
    OUT,
)
def integrate(call: Call) -> Outcome:
    """Follow the system at a constant step, which keeps the integrator symplectic.

    All planets take part, and those of a Keplerian model are taken as edge-on. The outcome is
    survived, encounter, ejection or unresolved. Ctrl-C keeps the rows already written.
    """
    # The integrator's coefficients take a while to work out, so only its users import it.
    from planetpack_py.analysis.dynamics import ensemble, evolution
    from planetpack_py.shell.reports.dynamics import ensemble_outcome, evolution_outcome

    fit = call.fitted()
    angles = call["angles"].replace(" ", "").split(",") if call["angles"] else []
    chosen = call.pick("years", "step", "every", "megno", "encounter", "ejection")
    run = evolution.Run(**chosen, angles=tuple(dict.fromkeys(angles)))
    single = evolution.Evolution(fit.data, fit.model, run)
    call.warnings += evolution.osculation_warnings(fit.model)
    if call["systems"]:
        sample = call.current_sample()
        count = call["systems"]
        if sample:
            models = sample.models(count)
        else:
            models = [drawn_model(fit, call.state.seed, k) for k in range(count)]
        stream = Stream(call, ensemble.ensemble_columns(fit))
        outcome = ensemble_outcome(ensemble.ensemble(fit, run, models, stream, call.workers))
    else:
        stream = Stream(call, single.columns)
        outcome = evolution_outcome(single, evolution.recorded(single, stream, call.workers))
    return replace(outcome, written=stream.written)
