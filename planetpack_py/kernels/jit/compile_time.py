"""The time that this process has spent in compiling and loading kernels."""

from numba.core import event

_listener = event.TimingListener()
event.register("numba:compiler_lock", _listener)


def seconds_compiling() -> float:
    """By the wall clock, since this module was imported."""
    return float(_listener.duration) if _listener.done else 0.0
