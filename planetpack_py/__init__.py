"""Find and weigh exoplanets in radial velocities."""

from importlib import import_module

__version__ = "1.0.0"
__all__ = ["PlanetPackError", "Result", "Session", "__version__"]

_HOMES = {
    "PlanetPackError": "planetpack_py.errors",
    "Result": "planetpack_py.shell.result",
    "Session": "planetpack_py.shell.session",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `planetpack --version` does not wait for Numba.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
