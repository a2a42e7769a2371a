"""What an edit takes from a model that the user had stated, and did not ask to have taken."""

from planetpack_py.errors import quoted
from planetpack_py.model.data.datasets import Data
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process
from planetpack_py.model.packing.table import parameter_table, process_parameters
from planetpack_py.model.parameters import kinds


def _constraints(model: Model) -> dict[str, str]:
    """Return the name of the parameter of each fixed value and prior, by the command for it."""
    fixed = {f"fix {name}={value:.12g}": name for name, value in model.fixed.items()}
    return fixed | {f"prior {name}={law}": name for name, law in model.priors.items()}


def dropped_constraint_warnings(old: Model, new: Model) -> list[str]:
    """Warn of fixed values and priors that are gone, because the new model lacks the parameter."""
    kept = {*new.fixed, *new.priors}
    inclination = kinds.COMMON_INCLINATION
    if old.fixed.get(inclination.key) == inclination.neutral:
        kept.add(inclination.key)  # `dynamics nbody` fixed it, not the user
    dropped = [command for command, name in _constraints(old).items() if name not in kept]
    if not dropped:
        return []
    return [f"this drops {', '.join(dropped)}, for which the new model has no parameter"]


def uncopied_constraint_warnings(data: Data, model: Model, old: str, new: str) -> list[str]:
    """Warn of the fixed values and priors of dataset `old`, which its part `new` will not have."""
    parameters = parameter_table(model, data)
    owners = {old, *(term.name for term in model.terms if term.dataset == old)}
    names = {name for name, parameter in parameters.items() if parameter.owner in owners}
    names |= {x.name for x in process_parameters(model, data) if x.datasets == (old,)}
    uncopied = [command for command, name in _constraints(model).items() if name in names]
    if not uncopied:
        return []
    return [f"{new} does not take over {', '.join(uncopied)}; give it its own if it needs them"]


def restored_star_warnings(old: Model, kept: Model) -> list[str]:
    """Warn of each of the star's given values that a kept model takes back."""
    values = {
        "mass": (old.star_mass, kept.star_mass),
        "mass_error": (old.star_mass_error, kept.star_mass_error),
        "radius": (old.star_radius, kept.star_radius),
    }
    return [
        f"the star's {name} is again as it was kept: {f'{restored:g}' if restored else 'not set'}"
        for name, (given, restored) in values.items()
        if given and given != restored
    ]


def dropped_option_warnings(old: Process, new: Process) -> list[str]:
    """Warn of the options of a process that its replacement leaves at their defaults."""
    options = []
    if old.datasets and not new.datasets:
        options.append(f"dataset={quoted(','.join(old.datasets))}")
    if old.separate and not new.separate:
        options.append("amplitudes=separate")
    if old.indicators and not new.indicators:
        options.append(f"indicators={quoted(','.join(old.indicators))}")
    if not options:
        return []
    return [
        f"the process that this replaces had {' '.join(options)}, and the new one has not; "
        "to keep that, 'undo' and give it again"
    ]
