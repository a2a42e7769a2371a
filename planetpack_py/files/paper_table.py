"""A journal's table of a solution: a column for each planet, and blocks for all else."""

from collections.abc import Iterator
from dataclasses import dataclass

from planetpack_py.analysis.fitting.residuals import dataset_scatter
from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.analysis.sampling.summary import Mode, Summary
from planetpack_py.errors import counted
from planetpack_py.files.quoted_text import quote_text
from planetpack_py.files.rich_text import Math, Rich, measured, rich_unit, significant, with_unit
from planetpack_py.files.tables import rounded
from planetpack_py.model.data.datasets import ASTROMETRY
from planetpack_py.model.observables.observable import STAR
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.parameters.parameter import Parameter

# The rows of the planets' block, in their order.
_PLANET_LABELS = {
    kinds.PERIOD: "Period",
    kinds.CONJUNCTION: "Time of conjunction",
    kinds.PERIASTRON: "Time of periastron",
    kinds.AMPLITUDE: "Semi-amplitude",
    kinds.ECCENTRICITY: "Eccentricity",
    kinds.OMEGA: "Argument of periastron",
    kinds.LONGITUDE: "Mean longitude",
    kinds.INCLINATION: "Inclination",
    kinds.NODE: "Node",
    kinds.M_SIN_I: "Minimum mass",
    kinds.MASS: "Mass",
    kinds.AXIS: "Semi-major axis",
    kinds.PHOTOCENTRE: "Photocentre's semi-major axis",
    kinds.FLUX_RATIO: "Flux ratio",
}
# The words for every other parameter, by the key of its kind.
_OTHER_LABELS = {
    "offset": "Offset", "jitter": "Jitter", "scale": "Error scale", "sigma": "Amplitude",
    "slope": "Derivative's weight", "P": "Rotation period", "tau": "Time scale",
    "w": "Harmonic width", "Q": "Quality", "Q0": "Quality", "dQ": "Quality difference",
    "f": "Harmonic's share", "inc": "Inclination", "node": "Node", "A": "Amplitude",
    "nu": "Degrees of freedom", "parallax": "Parallax", "pmra": "Proper motion in R.A.",
    "pmdec": "Proper motion in Dec.", "dra": "Offset in R.A.", "ddec": "Offset in Dec.",
    "rv": "Radial velocity",
}  # fmt: skip
_DISTRIBUTION_SYMBOLS = {
    "uniform": "U", "loguniform": "LU", "modjeffreys": "MJ", "normal": "N", "beta": "Beta",
    "rayleigh": "Rayleigh", "isotropic": "isotropic",
}  # fmt: skip
_DISTRIBUTION_NOTES = {
    "uniform": "U(a, b) is uniform",
    "loguniform": "LU(a, b) is uniform in the logarithm",
    "modjeffreys": "MJ(k, b) is 1/(x + k) from 0 to b",
    "normal": "N(mean, s.d.) is normal",
}
_MOST_OTHER_MODES = 3  # of a period, that a note lists


@dataclass(frozen=True)
class Row:
    """One row of a journal's table."""

    label: Rich
    cells: list[Rich]  # one for each planet, or one across them all


@dataclass(frozen=True)
class PaperTable:
    """A journal's table, before paper_formats.py gives it a format."""

    planets: list[str]  # the names that head the columns, in order of period
    blocks: dict[str, list[Row]]  # by their titles
    notes: list[str]  # sentences to go under the table


def _label(words: str, kind: Kind, unit: str, owner: str = "") -> Rich:
    """Return a row's label, such as 'HARPS jitter, s (m/s)'."""
    named = f"{owner} {words[:1].lower()}{words[1:]}" if owner else words
    return with_unit(Rich(named, ", ", Math(kind.symbol)), unit)


def _is_switched_off(quotes: Quotes, name: str) -> bool:
    """Return whether this is an observable's parameter that is fixed at zero, as a flux ratio."""
    fit = quotes.solution
    return fit.layout.parameters[name].kind.role is Role.OTHER and fit.model.fixed.get(name) == 0


def _is_shown(quotes: Quotes, planet: str, kind: Kind) -> bool:
    """Return whether the table gives this parameter of a planet.

    It leaves out the periastron of an orbit that may be circular, and the mean longitude of a
    planet that does not interact.
    """
    name = kind.of(planet)
    model = quotes.solution.model
    if name not in quotes or _is_switched_off(quotes, name):
        return False
    if kind in (kinds.OMEGA, kinds.PERIASTRON):
        e = quotes[kinds.ECCENTRICITY.of(planet)]
        return name in model.fixed or bool(e.value and e.limit is None)
    return kind is not kinds.LONGITUDE or planet in model.interacting


def _mass_rows(quotes: Quotes, planets: list[str], kind: Kind, words: str) -> Iterator[Row]:
    """Yield a row for each unit that any companion's mass of this kind needs, with all in it."""
    by_mass = sorted(planets, key=lambda planet: quotes[kind.of(planet)].value)
    for unit in dict.fromkeys(
        unit for planet in by_mass for unit in quotes.mass_units(planet, kind)
    ):
        cells = [quote_text(quotes.mass_in(planet, unit, kind), kind) for planet in planets]
        yield Row(_label(words, kind, unit), cells)


def _planet_rows(quotes: Quotes, planets: list[str]) -> Iterator[Row]:
    """Yield a row for each orbital parameter that is shown for any planet."""
    for kind, words in _PLANET_LABELS.items():
        shown = [planet for planet in planets if _is_shown(quotes, planet, kind)]
        if not shown:
            continue
        if kind is kinds.M_SIN_I:
            yield from _mass_rows(quotes, planets, quotes.mass_kind, words)
            continue
        if kind is kinds.MASS and quotes.solution.layout.measures_planes:
            yield from _mass_rows(quotes, planets, kind, words)
            continue
        cells = [
            quote_text(quotes[kind.of(planet)], kind) if planet in shown else Rich(Math(r"\ldots"))
            for planet in planets
        ]
        yield Row(_label(words, kind, kind.unit), cells)


def _parameter_row(quotes: Quotes, parameter: Parameter, owner: str) -> Row:
    """Return the row of a parameter that is no planet's, with any `owner` before its label."""
    kind = parameter.kind
    words = "Time of crest" if kind is kinds.HARMONIC_MAXIMUM else _OTHER_LABELS.get(kind.key, "")
    if kind.symbol.startswith("c"):
        words = f"Slope on {kind.key}" if kind.symbol == "c" else "Trend"
    label = _label(words or kind.key, kind, parameter.unit, owner)
    return Row(label, [quote_text(quotes[parameter.name], kind)])


def _star_rows(quotes: Quotes, others: list[Parameter]) -> Iterator[Row]:
    """Yield the star's mass and radius, the terms that all datasets share, and their epoch."""
    model = quotes.fit.model
    if model.star_mass:
        error = model.star_mass_error
        if error:
            value = measured(model.star_mass, error, error)
        else:
            value = Math(significant(model.star_mass, 6))
        yield Row(Rich("Mass (", Math(r"M_\odot"), ")"), [Rich(value)])
    if model.star_radius:
        yield Row(
            Rich("Radius (", Math(r"R_\odot"), ")"), [Rich(Math(significant(model.star_radius, 6)))]
        )
    of_the_star = (x for x in others if x.declared and x.owner == STAR)
    yield from (
        _parameter_row(quotes, x, "") for x in of_the_star if not _is_switched_off(quotes, x.name)
    )
    shared = [
        x
        for x in others
        if x.kind.role is Role.PLANE or (x.kind.role is Role.LINEAR and not x.owner)
    ]
    yield from (_parameter_row(quotes, x, x.owner) for x in shared)
    if shared or model.interacting:
        yield Row(Rich("Epoch (d)"), [Rich(Math(significant(model.epoch, 12)))])


def _instrument_rows(quotes: Quotes, others: list[Parameter]) -> Iterator[Row]:
    """Yield each dataset's count and r.m.s. residual, its linear terms and its white noise.

    The r.m.s. is the plain one. That of the leave-one-out residuals has a row of its own.
    """
    fit = quotes.solution
    dataset_of_term = {x.name: x.dataset for x in fit.model.terms}
    for dataset, scatter in zip(fit.data, dataset_scatter(fit).values(), strict=True):
        unit = Rich(" ", rich_unit(dataset.unit)) if dataset.unit else ""
        rms = Math(significant(scatter.rms, 3))
        yield Row(Rich(dataset.name), [Rich(f"{counted(scatter.n, 'point')}, r.m.s. ", rms, unit)])
        if scatter.loo_rms is not None:
            label = with_unit(f"{dataset.name} leave-one-out r.m.s.", dataset.unit)
            yield Row(label, [Rich(Math(significant(scatter.loo_rms, 3)))])
        of_datasets = (x for x in others if x.kind.role in (Role.LINEAR, Role.WHITE_NOISE))
        yield from (
            _parameter_row(quotes, x, x.owner)
            for x in of_datasets
            if dataset.name in (x.owner, dataset_of_term.get(x.owner))
        )


def _is_default_uniform(prior: Prior) -> bool:
    """Return whether a prior is a uniform default, for all of which one note stands."""
    return prior.default and prior.distribution.name == "uniform"


def _distribution_text(prior: Prior) -> Rich:
    """Return a prior's symbol and arguments, such as U(0, 1). The user's keep all digits."""
    digits = 3 if prior.default else 13
    numbers = r",\,".join(significant(x, digits) for x in prior.distribution.arguments)
    return Rich(
        _DISTRIBUTION_SYMBOLS[prior.distribution.name], Math(f"({numbers})") if numbers else ""
    )


def _prior_rows(quotes: Quotes, priors: dict[str, Prior]) -> Iterator[Row]:
    """Yield the rows of priors. Parameters of one kind with the same prior share a row."""
    groups: dict[tuple[Kind, str, str], tuple[Prior, list[str]]] = {}
    for name, prior in priors.items():
        parameter = quotes.solution.layout.parameters.get(name)
        if parameter and not _is_default_uniform(prior):
            key = parameter.kind, parameter.unit, str(_distribution_text(prior))
            groups.setdefault(key, (prior, []))[1].append(parameter.owner)
    for (kind, unit, _), (prior, owners) in groups.items():
        whose = ", ".join(owners)
        is_only_row_of_kind = sum(key[0] is kind for key in groups) == 1
        if is_only_row_of_kind and len(owners) > 1 and len(whose) > 24:
            whose = "all"
        yield Row(
            with_unit(Rich(Math(kind.symbol), f", {whose}" if whose else ""), unit),
            [_distribution_text(prior)],
        )


def _mode_text(mode: Mode) -> str:
    median, low, high = mode.interval
    return f"{rounded(median, (high - low) / 2, keep_leading=False)[0]} d ({mode.share:.0%})"


def _mode_notes(posterior: Summary) -> Iterator[str]:
    """Yield a sentence for each period that is not one peak, which says what its values are of."""
    for name, modes in posterior.modes.items():
        owner = posterior.sample.sampler.space.parameters[name].owner
        if not posterior.is_determined(name):
            yield f"The data do not determine {name}, so {owner}'s values are of all the draws."
            continue
        others = ", ".join(map(_mode_text, modes[1 : 1 + _MOST_OTHER_MODES]))
        yield (
            f"The values of {owner} are of the largest mode of {name}, with {modes[0].share:.0%} "
            "of the draws."
        )
        if others:
            yield f"It may also be {others}."
    if any(map(posterior.is_determined, posterior.modes)):
        yield "All other values are of all the draws."


def _astrometry_notes(quotes: Quotes) -> Iterator[str]:
    """Yield the sentences that state the conventions and the assumptions of the astrometry."""
    fit = quotes.solution
    planets = fit.model.planets
    epoch = ", at J2017.5" if ASTROMETRY in fit.data.kinds else ""
    yield f"The star's motion is the barycentre's{epoch}, and right ascension includes cos(Dec.)."
    if planets:
        yield "The node is the position angle at which the star recedes."
    if ambiguous := [x for x in planets if fit.layout.has_ambiguous_node(x)]:
        yield (
            f"Without velocities, the node and periastron of {', '.join(ambiguous)} may both be "
            "180 degrees from these, with another time of conjunction."
        )
    if dark := [x for x in planets if _is_switched_off(quotes, kinds.FLUX_RATIO.of(x))]:
        yield f"The light of {', '.join(dark)} is taken to be nil."
    for name, modes in quotes.posterior.inclination_modes.items() if quotes.posterior else ():
        larger, smaller = modes
        yield (
            f"{name} is that of its larger mode, with {larger.share:.0%} of the draws; it may also "
            f"be {smaller.interval.median:.0f} degrees."
        )


def _notes(quotes: Quotes, priors: dict[str, Prior], has_limits: bool) -> Iterator[str]:
    """Yield the sentences under the table: what its values are, and what to distrust."""
    fit = quotes.solution
    posterior = quotes.posterior
    if posterior:
        yield f"Medians and 68.27% intervals of {len(posterior.sample.rows):,} posterior draws."
        if posterior.sample.unconverged:
            yield "The chains did not converge."
        yield from _mode_notes(posterior)
        yield f"Residuals are from {quotes.solution_name}."
    else:
        yield "Maximum-likelihood values, with standard errors from the Fisher matrix."
        if not fit.converged:
            yield "The fit did not converge."
        negative_jitter = [
            x for x in fit.data.names if fit.model.values.get(kinds.JITTER_SQUARED.of(x), 0) < 0
        ]
        if negative_jitter:
            yield f"The scatter of {', '.join(negative_jitter)} is below the quoted errors."
        if fit.has_gaussian_tails and not fit.noise.correlated:
            yield "The degrees of freedom are at the top of their range: the tails are Gaussian."
    if fit.noise.correlated:
        yield (
            "The r.m.s. includes the correlated noise. The leave-one-out r.m.s. is after "
            "subtracting from each point the noise that the others predict for it."
        )
    if fit.model.student:
        yield "White noise has Student's t distribution, whose scale is the error with the jitter."
        if fit.noise.correlated:
            yield "With correlated noise, its likelihood is approximate."
    findings = fit.model.standing_findings(fit.data.span)
    doubtful = [planet for planet, finding in findings.items() if finding.doubts]
    if doubtful:
        yield f"The search found {', '.join(doubtful)} doubtful."
    if fit.model.planets and fit.model.star_mass and not fit.model.star_mass_error:
        yield "The errors of masses and axes leave out that of the star's mass."
    if quotes.mass_kind is kinds.LEAST_MASS:
        yield "Minimum masses solve the mass function exactly, for an orbit seen edge-on."
    if has_limits:
        yield f"Upper limits are at 95%{'' if posterior else ', in the normal approximation'}."
    if any(_is_shown(quotes, x, kinds.OMEGA) for x in fit.model.planets):
        yield "The argument of periastron is the star's."
    if fit.layout.measures_planes:
        yield from _astrometry_notes(quotes)
    if fit.model.interacting:
        yield "Elements of interacting planets are osculating Jacobi ones at the epoch."
    listed = [x for x in priors.values() if not _is_default_uniform(x)]
    if len(listed) < len(priors):
        yield "Priors that are not listed are uniform."
    used = {prior.distribution.name for prior in listed}
    definitions = [words for name, words in _DISTRIBUTION_NOTES.items() if name in used]
    if definitions:
        yield f"{'; '.join(definitions)}."
    if priors and not posterior:
        yield "The fit uses a normal prior as a measurement, and only the bounds of any other."


def paper_table(quotes: Quotes) -> PaperTable:
    """Return the journal's table of a fit or a posterior. Empty blocks are left out."""
    fit = quotes.solution
    model = fit.model
    planets = model.by_period(model.planets)
    others = [
        x
        for x in fit.layout.parameters.values()
        if x.listed and x.kind.listed and x.kind is not kinds.JITTER_SQUARED
        if not (x.owner in planets and x.kind in kinds.OF_A_PLANET)
    ]
    priors = dict(
        quotes.posterior.sample.sampler.space.priors if quotes.posterior else fit.layout.priors
    )
    labels = (x.kernel_name + (f" ({x.name})" if x.is_named else "") for x in model.processes)
    kernels = ", ".join(dict.fromkeys(labels))
    several = len({x.owner for x in others if x.kind.role is Role.PROCESS}) > 1
    blocks = {
        "Planets": _planet_rows(quotes, planets),
        "Star": _star_rows(quotes, others),
        "Instruments": _instrument_rows(quotes, others),
        f"Noise: {kernels}": (
            _parameter_row(quotes, x, x.owner if several else "")
            for x in others
            if x.kind.role is Role.PROCESS
        ),
        "Student's t": (_parameter_row(quotes, x, "") for x in others if x.kind is kinds.NU),
        "Priors": _prior_rows(quotes, priors),
    }
    filled = {title: listed for title, rows in blocks.items() if (listed := list(rows))}
    has_limits = any(
        cell.ascii().startswith("<") for rows in filled.values() for x in rows for cell in x.cells
    )
    return PaperTable(planets, filled, list(_notes(quotes, priors, has_limits)))
