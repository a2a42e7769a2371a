"""Confidence regions and model tests."""

import math
from statistics import NormalDist

import numpy as np

from planetpack_py.analysis.inference import comparison, profile
from planetpack_py.errors import PlanetPackError
from planetpack_py.figures.figure import Figure, Panel, Series, Surface
from planetpack_py.files.tables import Table, rounded
from planetpack_py.shell.call import Call
from planetpack_py.shell.commands.periods import HIGHEST_E, LIMITS, band_of
from planetpack_py.shell.declaration import (
    KEPT,
    NUMBER,
    OUT,
    PARAMETER,
    SHARE,
    Argument,
    Option,
    command,
    number,
    whole,
)
from planetpack_py.shell.reports.fit import aligned, from_log10
from planetpack_py.shell.result import Outcome

_SIGMAS = {"68.3%": 1, "95.4%": 2, "99.73%": 3}
_RATIO = "Likelihood ratio Z"
TWO_MODELS = (Argument("A", KEPT, "a kept model"), Argument("B", KEPT, "another"))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


@command(
    "interval",
    "interval b.e b.K level=0.95",
    Argument("NAME", PARAMETER, "any parameter", many=True),
    Option(
        "level",
        number("from 0.01 to 0.9999999", lambda x: 0.01 <= x <= 0.9999999),
        "the confidence level",
        0.6827,
    ),
    OUT,
)
def interval(call: Call) -> Outcome:
    """Profile-likelihood intervals, which unlike errors need not be symmetric.

    An open end is null in JSON. An angle's interval that crosses 0/360 has an end outside that
    range.
    """
    fit, level = call.fitted(), call["level"]
    units = {name: estimate.unit for name, estimate in fit.estimate(call["NAME"]).items()}
    found = {name: profile.interval(fit, name, level, call.workers) for name in units}
    rows, panels = [], []
    for name, x in found.items():
        width = min((w for w in (x.value - x.low, x.high - x.value) if w > 0), default=math.nan)
        value, low, high = (
            rounded(y, width)[0] if math.isfinite(y) else "open" for y in (x.value, x.low, x.high)
        )
        rows.append((name, value, low, high, units[name]))
        target = {f"{100 * level:g}%": NormalDist().inv_cdf(0.5 + level / 2) ** 2 / 2}
        panels.append(
            Panel(
                _with_unit(name, units[name]),
                _RATIO,
                [
                    Series(x.trace[:, 0], x.trace[:, 1]),
                    Series(x.trace[:, 0], x.trace[:, 1], "points", colour=0),
                ],
                levels=target,
            )
        )
    return Outcome(
        [
            f"profile-likelihood intervals at {100 * level:g}%",
            *aligned(("parameter", "best", "low", "high", "unit"), rows, (0, 4)),
        ],
        {
            "level": level,
            "intervals": {
                name: {"low": x.low, "high": x.high, "value": x.value, "remarks": x.remarks}
                for name, x in found.items()
            },
        },
        Table(
            {
                "name": list(found),
                **{
                    key: [getattr(x, key) for x in found.values()]
                    for key in ("low", "high", "value")
                },
            }
        ),
        [f"{name}: {remark}" for name, x in found.items() for remark in x.remarks],
        figures={"interval": lambda: Figure(panels)},
    )


def _axis(word: str) -> tuple[str, np.ndarray]:
    name, _, text = word.rpartition("=")
    if not name or text.count(":") != 2:
        raise PlanetPackError(
            f"cannot read '{word[:60]}'; write NAME=LO:HI:N, such as b.e=0:0.5:30"
        )
    kinds = zip(
        ("LO", "HI", "N"),
        (NUMBER, NUMBER, whole(2, profile.MOST_NODES)),
        text.split(":"),
        strict=True,
    )
    low, high, count = (Option(label, kind, "").read(part) for label, kind, part in kinds)
    if low >= high:
        raise PlanetPackError(f"the range of {name} is empty; make LO less than HI")
    return name, np.linspace(low, high, count)


def _contour_figure(found: profile.Contour, labels: list[str]) -> Figure:
    x, *rest = found.axes.values()
    if not rest:
        return Figure(
            [
                Panel(
                    labels[0],
                    _RATIO,
                    [Series(x, found.z, colour=0)],
                    levels={name: k * k / 2 for name, k in _SIGMAS.items()},
                )
            ]
        )
    levels = {name: -math.log(math.erfc(k / math.sqrt(2))) for name, k in _SIGMAS.items()}
    failed = np.argwhere(np.isnan(found.z))
    series = [
        Series(x[failed[:, 0]], rest[0][failed[:, 1]], "dots", "failed or impossible", colour=3)
    ] * bool(failed.size)
    series.append(
        Series(np.array(found.best[:1]), np.array(found.best[1:]), "points", "best fit", colour=1)
    )
    return Figure(
        [Panel(labels[0], labels[1], series, Surface(x, rest[0], found.z, _RATIO, levels, True))]
    )


@command(
    "contour",
    "contour b.e=0.75:0.85:15 b.K=35:50:15 out=contour.dat",
    Argument(
        "NAME=LO:HI:N",
        PARAMETER,
        "one or two parameters of any kind, each with N values",
        many=True,
    ),
    OUT,
    assignments=True,
)
def contour(call: Call) -> Outcome:
    """A confidence region: at each node of a grid, the rest of the model is refitted.

    `probability` is the confidence level of the contour through the node. A node whose fit failed
    is nan.
    """
    axes = dict(map(_axis, call["NAME=LO:HI:N"]))
    if len(axes) != len(call["NAME=LO:HI:N"]) or len(axes) > 2:
        raise PlanetPackError(
            "a contour takes one parameter or two different ones; remove the rest"
        )
    fit = call.fitted()
    found = profile.contour(fit, axes, call.workers)
    columns = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    columns |= {
        "Z": found.z,
        "probability": found.probability,
        "loglik": found.loglik,
        **found.parameters,
    }
    failed, inside = int(np.isnan(found.z).sum()), int((found.probability < 0.6827).sum())
    labels = [_with_unit(name, fit.layout.parameters[name].unit) for name in axes]
    return Outcome(
        [
            f"{found.z.size} nodes: {inside} inside the 68.3% region, {failed} failed; best fit at "
            + ", ".join(f"{name} = {x:.8g}" for name, x in zip(axes, found.best, strict=True))
        ],
        {"nodes": found.z.size, "failed": failed},
        Table(
            {name: values.ravel() for name, values in columns.items()},
            found.z.shape[1] if len(axes) == 2 else 0,
        ),
        found.warnings,
        figures={"contour": lambda: _contour_figure(found, labels)},
    )


@command(
    "compare",
    "compare one two",
    *TWO_MODELS,
    Option("alpha", SHARE, "the p-value below which a model is preferred", 0.05),
    HIGHEST_E,
    *LIMITS,
)
def compare(call: Call) -> Outcome:
    """Test two kept models: by likelihood ratio if one contains the other, else by Vuong's test.

    Where the larger one adds a planet, the p-value is the periodogram's FAP for the band and emax
    given. In JSON, `preferred` is the simpler model if the larger is not significantly better; for
    Vuong's test it is the better fit, and `significant` says whether that means anything.
    """
    names = call["A"], call["B"]
    fits = call.kept(names[0]), call.kept(names[1])
    found = comparison.compare(
        *fits, band_of(call) if fits[0].data.span > 0.5 else None, call["emax"]
    )
    null, other, significant = (
        names[found.null],
        names[1 - found.null],
        found.p_value < call["alpha"],
    )
    if found.nesting:
        test = (
            f"{null} is nested in {other}: Z~ = {found.statistic:.4f} with {found.dof} more "
            f"parameter{'s' * (found.dof != 1)}"
        )
        verdict = (
            f"{other} is significantly better"
            if significant
            else f"{other} is not significantly better, so {null} will do"
        )
    else:
        test = (
            f"neither model contains the other: Vuong's statistic = {found.statistic:.3f} for "
            f"{names[0]} over {names[1]}"
        )
        verdict = (
            f"{other} is significantly better"
            if significant
            else "the data cannot tell the two models apart"
        )
    models = {
        name: dict(
            zip(
                ("loglik", "dof", "aic", "bic"),
                (fit.loglik, fit.dof, *comparison.criteria(fit)),
                strict=True,
            )
        )
        for name, fit in zip(names, fits, strict=True)
    }
    rows = (
        (name, f"{x['loglik']:.4f}", x["dof"], f"{x['aic']:.2f}", f"{x['bic']:.2f}")
        for name, x in models.items()
    )
    report = [
        *aligned(("model", "ln L~", "dof", "AIC", "BIC"), rows),
        test,
        f"{'FAP' if found.alarm else 'p'} = {from_log10(found.log10_p)}: {verdict}",
    ]
    fields = {
        "test": found.test,
        "statistic": found.statistic,
        "dof": found.dof,
        "p_value": found.p_value,
        "log10_p_value": found.log10_p,
        "preferred": other if significant or not found.nesting else null,
        "significant": significant,
        "verdict": verdict,
        "models": models,
    }
    return Outcome(report, fields, warnings=found.caveats)
