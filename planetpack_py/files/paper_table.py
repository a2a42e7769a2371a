"""A journal's table of a solution: a column for each planet, and blocks for all else."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from planetpack_py.analysis.sampling.quoting import Quotes
from planetpack_py.errors import counted
from planetpack_py.files.quoted_text import quote_text
from planetpack_py.files.rich_text import Math, Rich, measured, rich_unit, significant, with_unit
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.distributions import Prior
from planetpack_py.model.parameters.kinds import Kind, Role
from planetpack_py.model.parameters.parameter import Parameter

_ORBIT = {
    kinds.PERIOD: "Period",
    kinds.CONJUNCTION: "Time of conjunction",
    kinds.PERIASTRON: "Time of periastron",
    kinds.AMPLITUDE: "Semi-amplitude",
    kinds.ECCENTRICITY: "Eccentricity",
    kinds.OMEGA: "Argument of periastron",
    kinds.LONGITUDE: "Mean longitude",
    kinds.INCLINATION: "Inclination",
    kinds.NODE: "Node",
    kinds.IN_EARTHS: "Minimum mass",
    kinds.M_SIN_I: "Minimum mass",
    kinds.LEAST_MASS: "Mass if edge-on",
    kinds.MASS: "Mass",
    kinds.AXIS: "Semi-major axis",
}
_OTHERS = {
    "offset": "Offset", "jitter": "Jitter", "scale": "Error scale", "sigma": "Amplitude",
    "slope": "Derivative's weight", "P": "Rotation period", "tau": "Time scale",
    "w": "Harmonic width", "Q": "Quality", "Q0": "Quality", "dQ": "Quality difference",
    "f": "Harmonic's share", "inc": "Inclination", "node": "Node", "A": "Amplitude",
}  # fmt: skip
_LAWS = {
    "uniform": "U", "loguniform": "LU", "modjeffreys": "MJ", "normal": "N", "beta": "Beta",
    "rayleigh": "Rayleigh", "isotropic": "isotropic",
}  # fmt: skip
_KEY = {
    "uniform": "U(a, b) is uniform",
    "loguniform": "LU(a, b) is uniform in the logarithm",
    "modjeffreys": "MJ(k, b) is 1/(x + k) from 0 to b",
    "normal": "N(mean, s.d.) is normal",
}
_DIFFERENT_MASS = 1.01


@dataclass(frozen=True)
class Row:
    label: Rich
    cells: list[Rich]  # one for each planet, or one across them all


@dataclass(frozen=True)
class PaperTable:
    planets: list[str]
    blocks: dict[str, list[Row]]
    notes: list[str]


def _label(words: str, kind: Kind, unit: str, owner: str = "") -> Rich:
    named = f"{owner} {words[:1].lower()}{words[1:]}" if owner else words
    return with_unit(Rich(named, ", ", Math(kind.symbol)), unit)


def _belongs(quotes: Quotes, planet: str, kind: Kind) -> bool:
    name, model = kind.of(planet), quotes.fit.model
    if name not in quotes:
        return False
    if kind in (kinds.OMEGA, kinds.PERIASTRON):
        e = quotes[kinds.ECCENTRICITY.of(planet)]
        return name in model.fixed or bool(e.value and e.limit is None)
    if kind in (kinds.M_SIN_I, kinds.IN_EARTHS):
        return name == quotes.mass(planet)
    if kind is kinds.LEAST_MASS:
        return quotes[name].value > _DIFFERENT_MASS * quotes[kinds.M_SIN_I.of(planet)].value
    return kind is not kinds.LONGITUDE or planet in model.interacting


def _planet_rows(quotes: Quotes, planets: list[str]) -> Iterator[Row]:
    for kind, words in _ORBIT.items():
        own = [_belongs(quotes, x, kind) for x in planets]
        # Where planets need both units of mass, each has both.
        if any(own) and kind in (kinds.M_SIN_I, kinds.IN_EARTHS):
            own = [True for _ in planets]
        cells = [
            quote_text(quotes[kind.of(x)], kind) if shown else Rich(Math(r"\ldots"))
            for x, shown in zip(planets, own, strict=True)
        ]
        if any(own):
            yield Row(_label(words, kind, kind.unit), cells)


def _row(quotes: Quotes, parameter: Parameter, owner: str) -> Row:
    kind = parameter.kind
    words = "Time of crest" if kind is kinds.HARMONIC_CREST else _OTHERS.get(kind.key, "")
    if kind.symbol.startswith("c"):
        words = f"Slope on {kind.key}" if kind.symbol == "c" else "Trend"
    label = _label(words or kind.key, kind, parameter.unit, owner)
    return Row(label, [quote_text(quotes[parameter.name], kind)])


def _star_rows(quotes: Quotes, others: list[Parameter]) -> Iterator[Row]:
    model = quotes.fit.model
    if model.star_mass:
        error = model.star_mass_error
        value = (
            measured(model.star_mass, error, error)
            if error
            else Math(significant(model.star_mass, 6))
        )
        yield Row(Rich("Mass (", Math(r"M_\odot"), ")"), [Rich(value)])
    if model.star_radius:
        yield Row(
            Rich("Radius (", Math(r"R_\odot"), ")"), [Rich(Math(significant(model.star_radius, 6)))]
        )
    rest = [
        x
        for x in others
        if x.kind.role is Role.PLANE or (x.kind.role is Role.LINEAR and not x.owner)
    ]
    yield from (_row(quotes, x, x.owner) for x in rest)
    if rest or model.interacting:
        yield Row(Rich("Epoch (d)"), [Rich(Math(significant(model.epoch, 12)))])


def _instrument_rows(quotes: Quotes, others: list[Parameter]) -> Iterator[Row]:
    fit = quotes.fit
    terms = {x.name: x.dataset for x in fit.model.terms}
    for one in fit.data:
        left = (fit.residuals - fit.correlated_part)[fit.data.part(one.name)]
        scatter = Math(significant(float(np.sqrt(np.mean(left**2))), 3))
        unit = "" if one.indicator else Rich(" ", rich_unit("m/s"))
        yield Row(Rich(one.name), [Rich(f"{counted(len(one), 'point')}, r.m.s. ", scatter, unit)])
        own = (x for x in others if x.kind.role in (Role.LINEAR, Role.WHITE_NOISE))
        yield from (
            _row(quotes, x, x.owner) for x in own if one.name in (x.owner, terms.get(x.owner))
        )


def _is_flat(prior: Prior) -> bool:
    """A default that is even, and so wide that a note can stand for all such."""
    return prior.default and prior.law.name == "uniform"


def _law_text(prior: Prior) -> Rich:
    digits = 3 if prior.default else 13
    numbers = r",\,".join(significant(x, digits) for x in prior.law.arguments)
    return Rich(_LAWS[prior.law.name], Math(f"({numbers})") if numbers else "")


def _prior_rows(quotes: Quotes, priors: dict[str, Prior]) -> Iterator[Row]:
    """Parameters of one kind that have the same prior share a row."""
    groups: dict[tuple[Kind, str, str], tuple[Prior, list[str]]] = {}
    for name, prior in priors.items():
        if (parameter := quotes.fit.layout.parameters.get(name)) and not _is_flat(prior):
            key = parameter.kind, parameter.unit, str(_law_text(prior))
            groups.setdefault(key, (prior, []))[1].append(parameter.owner)
    for (kind, unit, _), (prior, owners) in groups.items():
        whose = (
            "all"
            if len(owners) > 1
            and len(", ".join(owners)) > 24
            and sum(x[0] is kind for x in groups) == 1
            else ", ".join(owners)
        )
        yield Row(
            with_unit(Rich(Math(kind.symbol), f", {whose}" if whose else ""), unit),
            [_law_text(prior)],
        )


def _notes(quotes: Quotes, priors: dict[str, Prior], limits: bool) -> Iterator[str]:
    fit, posterior = quotes.fit, quotes.posterior
    if posterior:
        yield f"Medians and 68.27% intervals of {len(posterior.sample.rows):,} posterior draws."
        if posterior.sample.unconverged:
            yield "The chains did not converge."
        for name, modes in posterior.modes.items():
            if modes:
                yield (
                    f"The values beside {name} are of its largest mode, with {modes[0].share:.0%} "
                    "of the draws."
                )
    else:
        yield "Maximum-likelihood values, with standard errors from the Fisher matrix."
        if not fit.converged:
            yield "The fit did not converge."
        if low := [
            x for x in fit.data.names if fit.model.values.get(kinds.JITTER_SQUARED.of(x), 0) < 0
        ]:
            yield f"The scatter of {', '.join(low)} is below the quoted errors."
    findings = fit.model.standing_findings(fit.data.span)
    if doubtful := [planet for planet, found in findings.items() if found.doubts]:
        yield f"The search found {', '.join(doubtful)} doubtful."
    if fit.model.planets and fit.model.star_mass and not fit.model.star_mass_error:
        yield "The errors of masses and axes leave out that of the star's mass."
    if limits:
        yield f"Upper limits are at 95%{'' if posterior else ', in the normal approximation'}."
    if any(_belongs(quotes, x, kinds.OMEGA) for x in fit.model.planets):
        yield "The argument of periastron is the star's."
    if fit.model.interacting:
        yield "Elements of interacting planets are osculating Jacobi ones at the epoch."
    listed = [x for x in priors.values() if not _is_flat(x)]
    if len(listed) < len(priors):
        yield "Priors that are not listed are uniform."
    if used := [words for name, words in _KEY.items() if any(x.law.name == name for x in listed)]:
        yield f"{'; '.join(used)}."
    if priors and not posterior:
        yield "The fit uses a normal prior as a measurement, and only the bounds of any other."


def paper_table(quotes: Quotes) -> PaperTable:
    fit = quotes.fit
    model, planets = fit.model, fit.model.by_period(fit.model.planets)
    others = [
        x
        for x in fit.layout.parameters.values()
        if x.listed and x.kind.listed and x.kind is not kinds.JITTER_SQUARED
        if not (x.owner in planets and x.kind in kinds.OF_A_PLANET)
    ]
    priors = dict(
        quotes.posterior.sample.sampler.space.priors if quotes.posterior else fit.layout.priors
    )
    kernels = ", ".join(dict.fromkeys(x.kernel_name for x in model.processes))
    several = len({x.owner for x in others if x.kind.role is Role.PROCESS}) > 1
    blocks = {
        "Planets": _planet_rows(quotes, planets),
        "Star": _star_rows(quotes, others),
        "Instruments": _instrument_rows(quotes, others),
        f"Noise: {kernels}": (
            _row(quotes, x, x.owner if several else "")
            for x in others
            if x.kind.role is Role.PROCESS
        ),
        "Priors": _prior_rows(quotes, priors),
    }
    filled = {title: listed for title, rows in blocks.items() if (listed := list(rows))}
    limits = any(
        cell.ascii().startswith("<") for rows in filled.values() for x in rows for cell in x.cells
    )
    return PaperTable(planets, filled, list(_notes(quotes, priors, limits)))
