"""Bringing the documents of older session files up to the present format, one version at a time."""

from collections.abc import Iterator
from typing import Any

Document = dict[str, Any]


def _models(document: Document) -> Iterator[Document]:
    """The present model, and then each kept one."""
    for snapshot in (document, *document["kept"].values()):
        yield snapshot["model"]


def _from_version_1(document: Document) -> None:
    """Version 1 knew only red noise, and listed its Gaussian processes by name."""
    for model in _models(document):
        names = model.pop("red")
        model |= {"own_jitter": [], "named": {}, "chosen": [], "priors": {}, "star_radius": None}
        model["findings"] = {}
        model["processes"] = [
            {
                "name": name,
                "kernel_name": "exponential",
                "datasets": [] if name == "red" else [name.removesuffix(".red")],
                "separate": False,
                "indicators": [],
            }
            for name in names
        ]
        if "rednoise" in model["unsettled"]:
            model["unsettled"].remove("rednoise")
            model["unsettled"] += [f"noise {name}" for name in names]


def _pending_search(word: str) -> list[str]:
    """Version 2 wrote a pending search as a planet's name, or as a word and a name."""
    if word == "dynamics":
        return ["osculating", ""]
    for prefix, search in (("noise ", "noise"), ("joining ", "new_interacting")):
        if word.startswith(prefix):
            return [search, word.removeprefix(prefix)]
    return ["period", word]


def _from_version_2(document: Document) -> None:
    """Version 2 had only velocities, with no time scale, and only Gaussian noise."""
    for dataset in document["datasets"]:
        dataset |= {"kind": "velocity", "unit": "m/s", "time_scale": ""}
    for model in _models(document):
        model["pending"] = [_pending_search(word) for word in model.pop("unsettled")]
        model["given_times"] = model.pop("named")
        model["given_starts"] = model.pop("chosen")
        model["student"] = False
        for finding in model["findings"].values():
            finding["probability"] = None
            finding["fixed"] = list(finding["held"])


_MIGRATIONS = (_from_version_1, _from_version_2)
VERSION = len(_MIGRATIONS) + 1


def migrate(document: Document) -> None:
    """Change a document of any earlier version, in place, into one of the present version."""
    for migration in _MIGRATIONS[document["version"] - 1 :]:
        migration(document)
