"""A correlated noise process: which kernel it has, who sees it, and the parameters it adds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.noise.covariance import AMPLITUDE, SLOPE, VARIANCE
from planetpack_py.model.data.datasets import INDICATOR, Data
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, Hyperparameter, Kernel
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.noise.solver import MARKOV, STATE_SPACE, Solver
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind


class Slot(NamedTuple):
    """One parameter of a process, and so one place in theta."""

    owner: str
    kind: Kind
    use: int | None  # VARIANCE, AMPLITUDE or SLOPE; None for the kernel's own
    datasets: tuple[str, ...] = ()  # those that it scales the process in
    hyperparameter: Hyperparameter | None = None

    @property
    def name(self) -> str:
        return self.kind.of(self.owner)

    @property
    def start(self) -> float:
        if self.hyperparameter:
            return self.hyperparameter.start
        return 0.0 if self.use == SLOPE else 1.0

    def limits(self, span: float) -> tuple[float, float, float]:
        """The bounds in theta, and the longest step."""
        if not self.hyperparameter:
            return (-np.inf if self.kind.allowed.low else 0.0), np.inf, np.inf
        low, high = self.hyperparameter.bounds(span)
        if self.hyperparameter.logarithmic:
            return math.log(low), math.log(high), 1.0
        return low, high, np.inf


@dataclass(frozen=True)
class Process:
    name: str
    kernel_name: str
    datasets: tuple[str, ...] = ()  # empty for all, those loaded later too
    separate: bool = False  # each dataset sees it with an amplitude of its own
    indicators: tuple[str, ...] = ()  # the columns that it drives too

    @property
    def kernel(self) -> Kernel:
        return KERNELS[self.kernel_name]

    def members(self, datasets: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in datasets if not self.datasets or name in self.datasets)

    @property
    def solver(self) -> Solver:
        """The simplest one takes only processes that cannot overlap."""
        own = self.kernel.solver
        return STATE_SPACE if own is MARKOV and not is_red_noise(self) else own

    @property
    def period(self) -> str | None:
        """The name of its rotation period."""
        return ROTATION.kind.of(self.name) if ROTATION in self.kernel.parameters else None

    def amplitudes(self, data: Data) -> list[Slot]:
        """With indicators, each series is sigma G + slope G': Rajpaul et al. 2015."""
        members = self.members(data.velocities.names)
        if not (self.separate or self.indicators):
            return [Slot(self.name, kinds.SIGMA, VARIANCE, members)]
        groups = {self.name: members}
        if self.separate:
            groups = {f"{x}.{self.name}": (x,) for x in members}
        if not self.indicators:
            return [Slot(owner, kinds.SIGMA, AMPLITUDE, own) for owner, own in groups.items()]
        for one in data.of_kinds(INDICATOR):
            owner = one.name if self.separate else one.indicator
            groups[owner] = (*groups.get(owner, ()), one.name)
        uses = (kinds.SIGNED_SIGMA, AMPLITUDE), (kinds.SLOPE, SLOPE)
        return [Slot(owner, kind, use, own) for owner, own in groups.items() for kind, use in uses]

    def time_scale(self, values: Mapping[str, float]) -> float:
        """About the shortest period that it has much of."""
        turns = {ROTATION: 0.5, TIMESCALE: 3.0}
        return min(
            turns[x] * values[x.kind.of(self.name)] for x in self.kernel.parameters if x in turns
        )

    def shape(self) -> list[Slot]:
        return [Slot(self.name, x.kind, None, (), x) for x in self.kernel.parameters]

    def slots(self, data: Data) -> list[Slot]:
        return self.amplitudes(data) + self.shape()


def red_noise(dataset: str = "") -> Process:
    """The process that `rednoise` adds, to one dataset or shared by all."""
    if not dataset:
        return Process("red", "exponential")
    return Process(f"{dataset}.red", "exponential", (dataset,))


def is_red_noise(process: Process) -> bool:
    return process == red_noise(*process.datasets[:1])
