"""A correlated noise process: which kernel it has, who sees it, and the parameters it adds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.noise.covariance import VARIANCE
from planetpack_py.model import kinds
from planetpack_py.model.data import Data
from planetpack_py.model.kinds import Kind
from planetpack_py.model.noise.kernel import Hyperparameter, Kernel
from planetpack_py.model.noise.registry import KERNELS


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
        return self.hyperparameter.start if self.hyperparameter else 1.0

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

    @property
    def kernel(self) -> Kernel:
        return KERNELS[self.kernel_name]

    def members(self, datasets: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in datasets if not self.datasets or name in self.datasets)

    def amplitudes(self, data: Data) -> list[Slot]:
        return [Slot(self.name, kinds.SIGMA, VARIANCE, self.members(data.names))]

    def shape(self) -> list[Slot]:
        return [Slot(self.name, x.kind, None, (), x) for x in self.kernel.parameters]

    def slots(self, data: Data) -> list[Slot]:
        return self.amplitudes(data) + self.shape()


def red_noise(dataset: str = "") -> Process:
    """The process that `rednoise` adds, to one dataset or shared by all."""
    if not dataset:
        return Process("red", "exponential")
    return Process(f"{dataset}.red", "exponential", (dataset,))


def is_red(process: Process) -> bool:
    return process == red_noise(*process.datasets[:1])
