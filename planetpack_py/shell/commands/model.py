"""The model.

The commands that build the model: `star`, `epoch`, `planet`, `trend`, `harmonic`, `regress`,
`noise`, `likelihood`, `rednoise` and `dynamics`. None of them fits it.
"""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.fit import Fit
from planetpack_py.analysis.starting.first_guess import (
    PHASES,
    guess_orbit,
    is_complete,
    with_given_elements,
)
from planetpack_py.errors import PlanetPackError, quoted
from planetpack_py.model.editing import structure
from planetpack_py.model.editing.activity import rotation_of
from planetpack_py.model.editing.constraining import constrained
from planetpack_py.model.editing.epoch import at_epoch
from planetpack_py.model.editing.losses import dropped_constraint_warnings
from planetpack_py.model.editing.naming import check_planet_name, renamed
from planetpack_py.model.editing.priors import require_within_priors
from planetpack_py.model.model import Model, Orbit, StartSearch
from planetpack_py.model.noise.process import is_red_noise
from planetpack_py.model.noise.white import NOISE_KINDS
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import STAR_MASSES
from planetpack_py.model.parameters.parameter import check_time
from planetpack_py.model.priors.stated import epoch_priors
from planetpack_py.shell.call import Call
from planetpack_py.shell.declaration import (
    DATASET,
    EVERY_KIND,
    NOT_NEGATIVE,
    NUMBER,
    PLANET,
    POSITIVE,
    TEXT,
    YES_NO,
    Argument,
    Option,
    ValueKind,
    choice,
    command,
    named,
    number,
    whole,
)
from planetpack_py.shell.reports.data import star_mass_line
from planetpack_py.shell.result import Outcome

# Two frequencies that are closer than this many 1/T, for a time span T, earn a warning.
_UNRESOLVED_FREQUENCIES = 0.25
# The parameters that `planet add` takes as options.
_GIVEN_KINDS = (*kinds.ELEMENTS, kinds.PERIASTRON, kinds.CONJUNCTION)
_ONE_DATASET = Option("dataset", DATASET, "only for this dataset")
_REMOVE = Option("remove", YES_NO, "take the term out again", False)


def _dataset_name(call: Call) -> str:
    """Return the name of the dataset that dataset= gives, or "" for all of them."""
    return call.data[call["dataset"]].name if call["dataset"] else ""


def checked_edit(call: Call, model: Model, report: str) -> Outcome:
    """Return `call.edited`, but refuse an edit that adds more free parameters than data allow."""
    layout = Layout(call.data, model)
    if layout.dof > Layout(call.data, call.model).dof:
        layout.require_freedom()
    return call.edited(model, report)


@command(
    "star",
    "star mass=0.97 mass_error=0.04 radius=0.95",
    Option(
        "mass",
        number(STAR_MASSES.words, lambda x: STAR_MASSES.low <= x <= STAR_MASSES.high),
        "in solar masses",
    ),
    Option(
        "mass_error",
        NOT_NEGATIVE,
        "passed on to the errors of masses and semi-major axes; 0 until it is given",
    ),
    Option("radius", POSITIVE, "in solar radii; `search` doubts an orbit that enters the star"),
    takes=EVERY_KIND,
)
def star(call: Call) -> Outcome:
    """Give the star's mass, which planets' masses and semi-major axes need, or its radius.

    What is not given stays as it was.
    """
    model = call.model
    lines = []
    of_mass = call["mass"] or call["mass_error"] is not None
    mass = call["mass"] or model.star_mass
    if not (mass if of_mass else call["radius"]):
        raise PlanetPackError("mass= is missing; write: star mass=X [mass_error=X] [radius=X]")
    if of_mass:
        error = model.star_mass_error if call["mass_error"] is None else call["mass_error"]
        model = replace(model, star_mass=mass, star_mass_error=error)
        lines.append(star_mass_line(model, error_is_new=call["mass_error"] is not None))
    if call["radius"]:
        model = replace(model, star_radius=call["radius"])
        lines.append(f"star radius = {call['radius']:g} solar radii")
    return call.edited(constrained(call.state.data, model), *lines)


@command(
    "epoch",
    "epoch 2459500",
    Argument(
        "TIME",
        ValueKind(lambda x: None if x == "auto" else NUMBER.read(x), "a time, or auto"),
        "a time, or auto for a day near the data's middle",
    ),
    takes=EVERY_KIND,
)
def epoch(call: Call) -> Outcome:
    """Set the time that longitudes, trends and osculating elements refer to.

    The curve stays the same: the elements are carried along, by integration under N-body dynamics.
    """
    data = call.state.data
    time = call["TIME"]
    if call.model.planets:
        data.require()
    if time is not None and data.datasets:
        check_time("epoch", time, float(data.time.mean()))
    model = at_epoch(data, call.model, time)
    names = epoch_priors(model) if model.epoch != call.model.epoch else []
    if names:
        raise PlanetPackError(
            f"the prior on {', '.join(names)} is for the present epoch; set it again afterwards, "
            f"and first use: prior {' '.join(quoted(f'{x}=default') for x in names)}"
        )
    for name, value in model.fixed.items():
        if value != call.model.fixed[name]:
            call.warnings.append(f"{name} is now fixed at {value:.10g}, its value at the new epoch")
    return call.edited(model, f"epoch = {model.epoch:.10g}")


def _placeholder_orbit(epoch: float) -> Orbit:
    """Return an orbit whose elements do not matter, or are all about to be replaced."""
    return Orbit(period=1, amplitude=1, eccentricity=0, omega=0, longitude=0, epoch=epoch)


def _given_elements(call: Call) -> dict[str, float]:
    """Return the elements that `planet add` was given, by option, and check its phase."""
    options = call.pick("P", "K", "e", "omega", *PHASES)
    given = {name: value for name, value in options.items() if value is not None}
    if len(given.keys() & PHASES) > 1:
        raise PlanetPackError("lambda=, tp= and tc= each set the phase; give only one")
    for passage in given.keys() & {"tp", "tc"}:
        check_time(passage, given[passage], float(call.data.time.mean()))
    return given


def _starting_orbit(call: Call, given: dict[str, float]) -> Orbit:
    """Return a new planet's orbit: the given elements, and the rest from peak= or the data."""
    peaks = call.session.peaks
    rank = call["peak"]
    if rank and not peaks:
        raise PlanetPackError("there are no peaks to take; run 'periodogram' on these data first")
    if rank and rank > len(peaks):
        raise PlanetPackError(
            f"the last search listed {len(peaks)} peaks; choose one of them, or raise its peaks="
        )
    if rank:
        return with_given_elements(peaks[rank - 1].orbit.at(call.model.epoch), given)
    if is_complete(given):
        return with_given_elements(_placeholder_orbit(call.model.epoch), given)
    return guess_orbit(call.starting_fit(), given, call.workers)


def _for_few_points(call: Call, model: Model, planet: str, is_circular: bool) -> tuple[Model, str]:
    """Return a model whose new planet has more elements than the data can fit, and a warning.

    An orbit that was given as circular is fixed so. The warning says what else must be fixed.
    """
    e, period, conjunction = (
        kind.of(planet) for kind in (kinds.ECCENTRICITY, kinds.PERIOD, kinds.CONJUNCTION)
    )
    warning = f"{call.data.count} points are too few to fit every element of {planet}"
    needed = [f"{e}=0"]
    spare_points = Layout(call.data, model.with_fixed({e: 0.0})).residual_dof
    needed += [period, conjunction][: max(1 - spare_points, 0)]
    if is_circular:
        model = model.with_fixed({e: 0.0})
        warning += f", so {e} is fixed at 0"
        del needed[0]
    if needed:
        warning += f"; before 'fit', hold what is known of it, as in: fix {' '.join(needed)}"
    return model, warning


@command(
    "planet add",
    "planet add P=19.3",
    Option(
        "peak",
        whole(1, 10_000),
        "start from this peak of the last periodogram, `bayes` or `evidence`",
    ),
    Option("P", POSITIVE, "the period in days; the highest peak's by default"),
    Option("K", NOT_NEGATIVE, "the semi-amplitude in m/s"),
    Option(
        "e",
        number("from 0 to 0.999, for a bound orbit", lambda x: 0 <= x <= 0.999),
        "the eccentricity",
    ),
    Option("omega", NUMBER, "the star's argument of periastron in degrees"),
    Option("lambda", NUMBER, "the star's mean longitude at the epoch in degrees"),
    Option("tp", NUMBER, "a time of periastron"),
    Option("tc", NUMBER, "a time of inferior conjunction, or transit"),
    Option("name", TEXT, "its name; the first free letter from b by default"),
    takes=EVERY_KIND,
)
def planet_add(call: Call) -> Outcome:
    """Add a planet; what is not given is estimated from the data.

    A period given without a phase is taken as rough: the next fit looks within 6% of it, and
    moves to another peak only if that is much higher. Fixing the period prevents that. e= is
    only a start, but e=0 is fixed if there are too few points for an eccentric orbit.
    """
    given = _given_elements(call)
    if call["name"]:
        check_planet_name(call.data, call.model, call["name"])
    name = call["name"] or structure.next_planet(call.model)
    spare_points = Layout(call.data, call.model).residual_dof
    if spare_points < 2:
        raise PlanetPackError(
            f"the model leaves too few of the {call.data.count} points free to fit even a planet's "
            "K; fix or remove some parameters, or load more data"
        )

    orbit = _starting_orbit(call, given)
    model = structure.with_planet(call.data, call.model, orbit, name)
    warnings = []
    if spare_points <= len(kinds.ELEMENTS) + 2 * (kinds.NODE.of(name) in model.values):
        model, warning = _for_few_points(call, model, name, is_circular=given.get("e") == 0)
        warnings.append(warning)
    values = {kinds.PERIOD.of(name): orbit.period}
    values |= {kind.of(name): given[kind.key] for kind in _GIVEN_KINDS if kind.key in given}
    require_within_priors(Layout(call.data, model), values)
    passages = (kinds.PERIASTRON, kinds.CONJUNCTION)
    given_times = {kind.of(name): given[kind.key] for kind in passages if kind.key in given}
    model = replace(model, given_times={**model.given_times, **given_times})
    period_is_rough = "P" in given and not given.keys() & PHASES
    if period_is_rough and not call["peak"]:
        model = model.with_pending(StartSearch.PERIOD, [name])
    # A Gaussian process may have taken this planet for the rotation.
    model = model.with_noise_search(rotation_of(model))

    outcome = call.edited(
        model,
        f"added {name}: P = {orbit.period:.7g} d, K = {orbit.amplitude:.4g} m/s, "
        f"e = {orbit.eccentricity:.3f} (not yet fitted)",
    )
    for planet in call.model.planets:
        separation = abs(1 / model.orbit(planet).period - 1 / orbit.period)
        if separation * call.data.span < _UNRESOLVED_FREQUENCIES:
            warnings.append(
                f"{name} has nearly the period of {planet}; the data may not tell them apart"
            )
    return replace(outcome, fields={"planet": name}, warnings=warnings)


@command(
    "planet rename",
    "planet rename b e",
    Argument("OLD", PLANET, "a planet"),
    Argument("NEW", PLANET, "its new name; if another planet has that, the two swap"),
    takes=EVERY_KIND,
)
def planet_rename(call: Call) -> Outcome:
    """Give a planet another name, such as its published letter. The fit and the draws stay."""
    session = call.session
    data = call.state.data
    old, new = call["OLD"], call["NEW"]
    model = renamed(data, call.model, old, new)
    is_swap = new in call.model.planets
    report = f"swapped {old} and {new}" if is_swap else f"renamed {old} to {new}"
    outcome = call.edited(model, report)
    if session.current_fit():
        outcome.fit = Fit(data, model, call.workers)
    if session.sample and session.sample.is_of(data, call.model):
        outcome.sample = session.sample.renamed(old, new)
    return outcome


@command(
    "planet remove",
    "planet remove b",
    Argument("NAME", PLANET, "a planet", many=True),
    takes=EVERY_KIND,
)
def planet_remove(call: Call) -> Outcome:
    """Remove planets. The others keep their names."""
    return call.edited(
        structure.without_planets(call.state.data, call.model, call["NAME"]),
        f"removed {', '.join(call['NAME'])}",
    )


@command(
    "trend",
    "trend 1",
    Argument("DEGREE", whole(0, structure.MOST_TREND), "0 removes the trend"),
    _ONE_DATASET,
    takes=EVERY_KIND,
)
def trend(call: Call) -> Outcome:
    """Set a polynomial in time, common to all datasets or for one."""
    model = structure.with_trend(call.data, call.model, call["DEGREE"], _dataset_name(call))
    return checked_edit(
        call, model, f"trend of degree {call['DEGREE']} for {call['dataset'] or 'all datasets'}"
    )


@command(
    "harmonic",
    "harmonic north P=365.25",
    Argument("DATASET", DATASET, "a dataset"),
    Option("P", POSITIVE, "its fixed period in days", required=True),
    _REMOVE,
    takes=EVERY_KIND,
)
def harmonic(call: Call) -> Outcome:
    """Add a sinusoidal systematic error to one dataset."""
    model = structure.with_harmonic(
        call.data, call.model, call["DATASET"], call["P"], not call["remove"]
    )
    return checked_edit(
        call,
        model,
        f"{'removed' if call['remove'] else 'added'} a harmonic of {call['P']:g} d in "
        f"{call['DATASET']}",
    )


@command(
    "regress",
    "regress fwhm",
    Argument("COLUMN", named("column"), "a numeric column of the file"),
    Option("smooth", POSITIVE, "first smooth it by a Gaussian of this standard deviation in days"),
    _ONE_DATASET,
    _REMOVE,
    takes=EVERY_KIND,
)
def regress(call: Call) -> Outcome:
    """Fit a slope on an activity indicator, about its mean, in each dataset that has it.

    With smooth= the slope is on the indicator's slow part, as for a magnetic cycle. It is called
    DATASET.COLUMN_smooth, and can stand beside the plain one. Another width replaces it.
    """
    smooth = call["smooth"] or 0.0
    model = structure.with_regression(
        call.data, call.model, call["COLUMN"], _dataset_name(call), not call["remove"], smooth
    )
    if call["remove"]:
        names = ", ".join(term.name for term in call.model.terms if term not in model.terms)
        return checked_edit(call, model, f"removed {names or 'nothing new'}")
    added = [term for term in model.terms if term not in call.model.terms]
    for term in added:
        dataset = call.data[term.dataset]
        missing = int(np.isnan(dataset.columns[term.column]).sum())
        if missing and not smooth:
            call.warnings.append(
                f"{term.name} is missing at {missing} points, where it is taken at its mean"
            )
        if smooth > np.ptp(dataset.time):
            call.warnings.append(
                f"{dataset.name} spans less than {smooth:g} d, so {term.name} is little more than "
                "a trend; use a smaller smooth="
            )
    names = ", ".join(term.name for term in added) or "nothing new"
    width = f", smoothed over {smooth:g} d" if smooth and added else ""
    return checked_edit(call, model, f"added {names}{width}")


@command(
    "noise",
    "noise regularized",
    Argument("MODEL", choice(*NOISE_KINDS), "how a point's variance follows from its quoted error"),
    _ONE_DATASET,
    takes=EVERY_KIND,
)
def noise(call: Call) -> Outcome:
    """Choose the white-noise model.

    additive, the default, adds jitter2 to each variance. regularized does so too, but scales the
    variances down where jitter2 is negative. multiplicative multiplies the errors by scale. fixed
    takes them as quoted.
    """
    model = structure.with_noise(call.data, call.model, call["MODEL"], _dataset_name(call))
    call.warnings += dropped_constraint_warnings(call.model, model)
    return call.edited(model, f"{call['MODEL']} noise for {call['dataset'] or 'all datasets'}")


_NU = number(kinds.NU.allowed.words, lambda x: kinds.NU.allowed.low <= x <= kinds.NU.allowed.high)


@command(
    "likelihood student",
    "likelihood student nu=4",
    Option("nu", _NU, "fix the degrees of freedom at this; they are fitted by default"),
    takes=EVERY_KIND,
)
def likelihood_student(call: Call) -> Outcome:
    """Give each point's white noise Student's t distribution, so that outliers lose their pull.

    Its scale is the error with the jitter. The lower the parameter nu, the heavier are the tails.
    """
    nu = call["nu"]
    model = structure.with_likelihood(call.data, call.model, True, nu)
    degrees = "free" if nu is None else f"fixed at {nu:g}"
    return call.edited(model, f"Student's t likelihood, with nu {degrees}")


@command("likelihood gaussian", "likelihood gaussian", takes=EVERY_KIND)
def likelihood_gaussian(call: Call) -> Outcome:
    """Go back to Gaussian noise, which is the default."""
    model = structure.with_likelihood(call.data, call.model, False)
    return call.edited(model, "Gaussian likelihood")


@command(
    "rednoise",
    "rednoise shared",
    Argument("WHICH", DATASET, "shared, off, or the datasets that each get their own", many=True),
    takes=EVERY_KIND,
)
def rednoise(call: Call) -> Outcome:
    """Add exponentially correlated noise. The next fit finds its starting values."""
    model = structure.with_red_noise(call.data, call.model, call["WHICH"])
    names = [
        slot.name for x in model.processes if is_red_noise(x) for slot in x.parameters(call.data)
    ]
    return call.edited(model, f"red noise: {', '.join(names) or 'off'}")


@command("dynamics keplerian", "dynamics keplerian", takes=EVERY_KIND)
def dynamics_keplerian(call: Call) -> Outcome:
    """Let the planets ignore each other, which is the default."""
    model = structure.with_dynamics(call.data, call.model, (), True)
    call.warnings += dropped_constraint_warnings(call.model, model)
    return call.edited(model, "Keplerian dynamics")


@command(
    "dynamics nbody",
    "dynamics nbody coplanar=yes",
    Option(
        "coplanar",
        YES_NO,
        "yes: one inclination, inc, fixed at 90 until you free it; no: each planet's inc and node",
        True,
    ),
    Option("planets", TEXT, "those that interact, such as b,c; all by default"),
    takes=EVERY_KIND,
)
def dynamics_nbody(call: Call) -> Outcome:
    """Let the planets attract each other.

    Their elements become osculating Jacobi ones at the epoch. Unless you then set a planet's phase
    yourself, the next fit also starts from the Keplerian solution, and widens its span outward
    from several epochs.
    """
    planets = call["planets"].split(",") if call["planets"] else call.model.planets
    if not planets:
        raise PlanetPackError("there are no planets to interact; use 'planet add' first")
    model = structure.with_dynamics(call.data, call.model, planets, call["coplanar"])
    call.warnings += dropped_constraint_warnings(call.model, model)
    geometry = "coplanar" if model.coplanar else "in three dimensions"
    if "inc" in model.fixed:
        geometry += f", inc fixed at {model.fixed['inc']:g}"
    return checked_edit(
        call, model, f"N-body dynamics for {', '.join(model.interacting)}: {geometry}"
    )
