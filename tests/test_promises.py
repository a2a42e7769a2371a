"""What a release saved still opens, and what it printed is still printed.

released/N holds scripts, with the sessions and JSON that release N made of them.
"""

import json
from pathlib import Path

import pytest

import planetpack_py
from planetpack_py import Session
from planetpack_py.shell.catalogue import declared_commands
from tests.conftest import ROOT

RELEASES = Path(__file__).with_name("released")
SCRIPTS = sorted(RELEASES.glob("*/*.pp"))
# Wording may improve, and so may what a number was rounded from.
PROSE = {"seconds", "warnings", "choices", "steps", "stopped", "verdict", "remarks", "energy_error"}


# Their values come from a sample that any change of rounding redraws, so only their keys must stay.
SAMPLED = {"bayes", "sample", "evidence"}


# Wrong results that have been corrected, as the keys that lead to them. Passages of interacting
# planets are now integrated, a and mmin count the inner companions, and
# the star's mass error passes through a fixed m sin i. A search's FAP, and its aliases, now
# allow for its whole noise model. On the spotted star, which is line 1 of 2/verdicts, it now leaves
# Student's t in place of a Gaussian that one bad point had spoilt, and `inject` goes on from there.
# The limits of `inject` came from a symmetric curve, which put k50 up to a quarter too high.
CORRECTED = {
    "2/evidence": {("inject", "limits")},
    "2/verdicts": {
        *(("search", "line 1"), ("inject",), ("fap",), ("log10_fap",), ("aliases",)),
        *(("c.omega",), ("c.tp",)),  # which mean nothing, since its orbit is circular
    },
    "1/nbody": {("log10_fap",), *((f"{x}.{y}",) for x in "bc" for y in ("tc", "tp", "a", "mmin"))},
    "1/constrained": {("error",), ("correlations",)},
}


# With two instruments, errors and chances now allow for the uncertain weights. Under a rotation
# kernel, a FAP allows for more harmonics. Each such key may only have moved to the cautious side,
# by a factor in this range.
CAUTIOUS = {
    "error": (1, 1.04),
    "fap": (1, 1.35),
    "log10_fap": (0.79, 1),
    "log10_p_value": (0.96, 1),
    "asymptotic": (1, 1.08),
    "asymptotic_p_value": (1, 1.04),
}


def is_more_cautious(key, was, now):
    if not (key in CAUTIOUS and was and isinstance(now, float)):
        return False
    least, most = CAUTIOUS[key]
    return least <= now / was <= most


def unexplained(script, old, new, path=()):
    corrected = CORRECTED.get(f"{script.parent.name}/{script.stem}", ())
    return [
        (place, was, now)
        for place, was, now in differences(old, new, path)
        if now == "missing" or not any({*words} <= {*place} for words in corrected)
        if not is_more_cautious(place[-1], was, now)
    ]


def differences(old, new, path=()):
    """Where `new` lacks a key of `old`, or has another value."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key not in new:
                yield (*path, key), value, "missing"
            elif key == "value" and old.get("error"):
                if abs(new[key] - value) > 0.02 * old["error"]:
                    yield (*path, key), value, new[key]
            elif key not in PROSE:
                yield from differences(value, new[key], (*path, key))
    elif isinstance(old, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, (*path, index))
    elif not SAMPLED & {*path} and new != (
        pytest.approx(old, rel=2e-3, abs=1e-4) if isinstance(old, float) else old
    ):
        yield path, old, new


def recorded(script):
    return [json.loads(line) for line in script.with_suffix(".jsonl").read_text().splitlines()]


def assert_same_within_sampling_error(old, new):
    if old["command"] == "sample":
        assert new["converged"] and new["priors"] == old["priors"]
        for name, was in old["parameters"].items():
            if name in old["priors"] and not name.endswith("omega"):
                width = was["high"] - was["low"]
                for key in ("low", "median", "high"):
                    assert new["parameters"][name][key] == pytest.approx(was[key], abs=0.2 * width)
    if old["command"] == "evidence":
        assert new["log10_evidence"] == pytest.approx(old["log10_evidence"], abs=0.15)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda x: f"{x.parent.name}-{x.stem}")
def test_a_released_script_gives_the_same_keys_columns_and_values(script):
    results = Session().run(script.read_text(), ROOT / "data")
    for line, (old, new) in enumerate(zip(recorded(script), results, strict=True)):
        columns = old.pop("columns")
        assert not columns or list(new.table.dtype.names[: len(columns)]) == columns
        assert not unexplained(script, old, new.as_dict(), (new.command, f"line {line}"))
        assert_same_within_sampling_error(old, new.as_dict())


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda x: f"{x.parent.name}-{x.stem}")
def test_a_released_session_opens_whole(script, run, session):
    old, commands = recorded(script)[-1], script.read_text().splitlines()
    del old["columns"], old["command"]
    shown = run(f"open '{script.with_suffix('.yaml')}'; show")
    assert shown.loglik == pytest.approx(old["loglik"], abs=1e-6)
    assert not unexplained(script, old, shown.as_dict())
    assert list(session.state.kept) == [x.split()[1] for x in commands if x.startswith("keep")]
    assert session.state.seed == (7 if "seed 7" in commands else 0)
    assert run("save again.yaml; reset; open again.yaml; show").loglik == shown.loglik


@pytest.mark.parametrize("path", sorted(RELEASES.glob("*/interface.json")))
def test_every_released_name_is_still_there(path):
    old = json.loads(path.read_text())
    assert all(getattr(planetpack_py, name) for name in old["python"])
    for name, inputs in old["commands"].items():
        now = {
            x.name: x
            for x in (
                *declared_commands()[name].arguments,
                *declared_commands()[name].options.values(),
            )
        }
        assert all({*choices} <= {*now[x].kind.choices} for x, choices in inputs.items()), name
