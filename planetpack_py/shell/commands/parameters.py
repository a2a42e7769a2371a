"""Setting and holding parameters.

`set` changes parameters' values, `fix` keeps them constant in fits, and `free` lets them vary
again.
"""

from planetpack_py.errors import PlanetPackError
from planetpack_py.model.editing.constraining import with_fixed, with_free, with_set
from planetpack_py.model.editing.priors import require_settable
from planetpack_py.model.packing.layout import Layout
from planetpack_py.model.parameters.kinds import Role
from planetpack_py.model.parameters.parameter import same_value
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.model import checked_edit
from planetpack_py.shell.declaration import EVERY_KIND, NUMBER, PARAMETER, Argument, Option, command
from planetpack_py.shell.result import Outcome


def _assignments(call: Call, words: list[str]) -> dict[str, float | None]:
    """Read words of the form NAME=VALUE as values by name. A bare NAME gets None."""
    values: dict[str, float | None] = {}
    known = Layout(call.data, call.model).parameters
    for word in words:
        # A parameter's own name may have an = in it.
        if word in known or "=" not in word:
            name, text = word, None
        else:
            name, _, text = word.rpartition("=")
        if name in values:
            raise PlanetPackError(f"{name or word} is given twice; give it once")
        values[name] = None if text is None else Option(name, NUMBER, "").read(text)
    return values


@command(
    "set",
    "set b.e=0.5 b.K=40",
    Argument("NAME=VALUE", PARAMETER, "any parameter, primary or derived", many=True),
    assignments=True,
    takes=EVERY_KIND,
)
def set_values(call: Call) -> Outcome:
    """Change parameters without fixing them."""
    wanted = _assignments(call, call["NAME=VALUE"])
    values = {name: value for name, value in wanted.items() if value is not None}
    missing = wanted.keys() - values.keys()
    if missing:
        raise PlanetPackError(
            f"{min(missing)} has no value; write NAME=VALUE, with no space around the ="
        )
    require_settable(call.data, call.model, values)
    model = with_set(call.data, call.model, values)
    layout = Layout(call.data, model)
    for name, value in values.items():
        parameter = layout.parameters[name]
        if parameter.kind.role is Role.WHITE_NOISE and not same_value(layout.value(name), value):
            raise PlanetPackError(f"{name} is borrowed from another dataset; 'free' or 'fix' it")
    return call.edited(
        model,
        "set " + ", ".join(f"{x} = {v:.12g}" for x, v in values.items()),
    )


@command(
    "fix",
    "fix b.P b.tc",
    Argument(
        "NAME[=VALUE]", PARAMETER, "any parameter; without a value it stays where it is", many=True
    ),
    assignments=True,
    takes=EVERY_KIND,
)
def fix(call: Call) -> Outcome:
    """Hold parameters in every fit. Constraints combine, and the degrees of freedom follow."""
    wanted = _assignments(call, call["NAME[=VALUE]"])
    model = with_fixed(call.data, call.model, wanted)
    return call.edited(
        model, "fixed " + ", ".join(f"{name} = {model.fixed[name]:.12g}" for name in wanted)
    )


@command(
    "free",
    "fix b.e=0.5; free b.e",
    Argument("NAME", PARAMETER, "a fixed parameter", many=True),
    takes=EVERY_KIND,
)
def free(call: Call) -> Outcome:
    """Let fixed parameters vary again."""
    return checked_edit(
        call,
        with_free(call.data, call.model, call["NAME"]),
        f"freed {', '.join(call['NAME'])}",
    )
