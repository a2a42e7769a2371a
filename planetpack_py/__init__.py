"""Find and weigh exoplanets in radial velocities.

`Session` runs the same commands as the `planetpack` program, and returns a `Result` for each. A
command that fails raises `PlanetPackError`. These three names keep working from release to release;
the rest of the package is internal.
"""

from importlib import import_module

__version__ = "1.0.0"
__all__ = ["PlanetPackError", "Result", "Session", "__version__"]

# The module that defines each public name.
_DEFINING_MODULES = {
    "PlanetPackError": "planetpack_py.errors",
    "Result": "planetpack_py.shell.result",
    "Session": "planetpack_py.shell.session",
}


def __getattr__(name: str) -> object:
    """Import a public name at its first use, so `planetpack --version` does not wait for Numba."""
    if name in _DEFINING_MODULES:
        return getattr(import_module(_DEFINING_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
