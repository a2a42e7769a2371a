"""The time that a long job may take on one core, and how much of it is spent.

A job is planned by its estimated cost, so that a seed gives the same result on any machine. The
processor's own clock ends it sooner if the estimate proves far too low.
"""

import time
from collections.abc import Callable

from planetpack_py.kernels.jit.compile_time import seconds_compiling

_TOLERATED = 1.2  # the real time over the estimated one, up to which the estimate decides
_UNNOTICED = 2.0  # seconds of real time, within which it always does


class Stopwatch:
    """The processor time of the thread that made it, without any time spent in compiling."""

    def __init__(self) -> None:
        self._start = time.thread_time() - seconds_compiling()

    @property
    def seconds(self) -> float:
        """Since it was made. Only its own thread may ask."""
        return max(time.thread_time() - seconds_compiling() - self._start, 0.0)


class Budget:
    """A job's seconds of one core. The time of the thread that made it counts by itself."""

    def __init__(self, seconds: float, note: Callable[[str], None] = lambda text: None) -> None:
        """`note` tells the user something at once."""
        self.seconds = seconds
        self.estimated = 0.0  # the cost of the work so far
        self._note = note
        self._has_announced = False
        self._own_thread = Stopwatch()
        self._other_threads = 0.0

    def charge(self, estimated: float, measured: float) -> None:
        """Count work that other threads have done: its estimated and its measured seconds."""
        self.estimated += estimated
        self._other_threads += measured

    @property
    def measured(self) -> float:
        """The real processor time so far."""
        return self._own_thread.seconds + self._other_threads

    @property
    def _by_the_clock(self) -> float:
        measured = self.measured
        return measured / _TOLERATED if measured > _UNNOTICED else 0.0

    @property
    def spent(self) -> float:
        """The seconds that count as used: the estimate, unless the real time is well above it."""
        return max(self.estimated, self._by_the_clock)

    @property
    def is_overrun(self) -> bool:
        """Whether the real time is up, whatever the estimate says."""
        return self._by_the_clock > self.seconds

    def announce_least(self, seconds: float) -> None:
        """Tell the user, once, if the least work that is still needed would pass the limit."""
        seconds += self._by_the_clock
        if seconds > self.seconds and not self._has_announced:
            self._has_announced = True
            rounded = float(f"{seconds:.2g}")
            self._note(
                f"the least work for this model takes one core about {rounded:g} s, which is "
                f"more than minutes={self.seconds / 60:g}; Ctrl-C stops it"
            )
