"""A Gaussian process: its kernel, the datasets that have it, and its parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planetpack_py.kernels.noise.covariance import AMPLITUDE, SLOPE, VARIANCE
from planetpack_py.model.data.datasets import INDICATOR, Data
from planetpack_py.model.noise.kernel import ROTATION, TIMESCALE, Hyperparameter, Kernel
from planetpack_py.model.noise.registry import KERNELS
from planetpack_py.model.noise.solver import MARKOV, STATE_SPACE, Solver
from planetpack_py.model.parameters import kinds
from planetpack_py.model.parameters.kinds import Kind

ACTIVITY = "gp"  # the name of the process that stands for the star's activity and rotation
_PLAIN_PERIOD = replace(ROTATION.kind, symbol="P")  # of a process that need not be the rotation


class ProcessParameter(NamedTuple):
    """One parameter of a process: an amplitude, or a parameter of its kernel."""

    owner: str  # the first part of its name, such as gp, keck.gp or fwhm
    kind: Kind
    # How an amplitude multiplies the process G: VARIANCE if theta has the square of the factor on
    # G, AMPLITUDE if it has that factor, and SLOPE for the factor on G'. None for the kernel's.
    use: int | None
    datasets: tuple[str, ...] = ()  # those that an amplitude applies to
    hyperparameter: Hyperparameter | None = None  # for a parameter of the kernel

    @property
    def name(self) -> str:
        """Its name as users write it, such as gp.sigma."""
        return self.kind.of(self.owner)

    @property
    def start(self) -> float:
        """Its value before any search or fit."""
        if self.hyperparameter:
            return self.hyperparameter.start
        return 0.0 if self.use == SLOPE else 1.0

    def limits(self, span: float) -> tuple[float, float, float]:
        """Its lower bound, upper bound and longest step in theta, given the span in days."""
        if not self.hyperparameter:
            is_signed = self.kind.allowed.low < 0
            return (-np.inf if is_signed else 0.0), np.inf, np.inf
        low, high = self.hyperparameter.bounds(span)
        if self.hyperparameter.logarithmic:
            return math.log(low), math.log(high), 1.0
        return low, high, np.inf


@dataclass(frozen=True)
class Process:
    """A Gaussian process G(t) of unit variance, which amplitudes scale in each dataset."""

    name: str  # the first part of its parameters' names
    kernel_name: str  # a key of KERNELS
    datasets: tuple[str, ...] = ()  # the velocities that have it; empty for all, later ones too
    separate: bool = False  # whether each dataset has an amplitude of its own
    indicators: tuple[str, ...] = ()  # the columns of activity indicators that it drives too
    derivative: bool = False  # whether the velocities follow G' too, even without indicators

    @property
    def kernel(self) -> Kernel:
        """Its covariance function."""
        return KERNELS[self.kernel_name]

    @property
    def is_named(self) -> bool:
        """Whether the user named it, so that it is neither the star's activity nor red noise."""
        return self.name != ACTIVITY and not is_red_noise(self)

    def members(self, datasets: Iterable[str]) -> tuple[str, ...]:
        """Those of these datasets that have this process, in the order given."""
        return tuple(name for name in datasets if not self.datasets or name in self.datasets)

    @property
    def solver(self) -> Solver:
        """The least general solver that can take it.

        MARKOV needs processes that share no dataset, which only `rednoise` makes sure of.
        """
        if self.kernel.solver is MARKOV and not is_red_noise(self):
            return STATE_SPACE
        return self.kernel.solver

    @property
    def period(self) -> str | None:
        """The name of its period, or None if its kernel has none."""
        return ROTATION.kind.of(self.name) if ROTATION in self.kernel.parameters else None

    def amplitudes(self, data: Data) -> list[ProcessParameter]:
        """The parameters that scale the process in the datasets, in their order in theta.

        With indicators, each series is sigma G + slope G' (Rajpaul et al. 2015), and `data` must
        include the indicators' datasets.
        """
        members = self.members(data.velocities.names)
        has_slope = bool(self.indicators) or self.derivative
        if not (self.separate or has_slope):
            return [ProcessParameter(self.name, kinds.SIGMA, VARIANCE, members)]
        groups = {self.name: members}  # the datasets of each owner of an amplitude
        if self.separate:
            groups = {f"{name}.{self.name}": (name,) for name in members}
        if not has_slope:
            return [
                ProcessParameter(owner, kinds.SIGMA, AMPLITUDE, names)
                for owner, names in groups.items()
            ]
        for series in data.of_kinds(INDICATOR):
            owner = series.name if self.separate else series.indicator
            groups[owner] = (*groups.get(owner, ()), series.name)
        amplitudes = []
        for owner, names in groups.items():
            amplitudes.append(ProcessParameter(owner, kinds.SIGNED_SIGMA, AMPLITUDE, names))
            amplitudes.append(ProcessParameter(owner, kinds.SLOPE, SLOPE, names))
        return amplitudes

    def time_scale(self, values: Mapping[str, float]) -> float:
        """Roughly the shortest period in days at which it has much power: P / 2 or 3 tau."""
        factors = {ROTATION: 0.5, TIMESCALE: 3.0}
        return min(
            factors[x] * values[x.kind.of(self.name)]
            for x in self.kernel.parameters
            if x in factors
        )

    def kernel_parameters(self) -> list[ProcessParameter]:
        """The parameters of its kernel, in their order in theta."""
        parameters = []
        for hyperparameter in self.kernel.parameters:
            is_plain_period = hyperparameter is ROTATION and self.is_named
            kind = _PLAIN_PERIOD if is_plain_period else hyperparameter.kind
            parameters.append(ProcessParameter(self.name, kind, None, (), hyperparameter))
        return parameters

    def parameters(self, data: Data) -> list[ProcessParameter]:
        """All its parameters in their order in theta: the amplitudes, then the kernel's."""
        return self.amplitudes(data) + self.kernel_parameters()


def red_noise(dataset: str = "") -> Process:
    """The process that `rednoise` adds, to one dataset or shared by all."""
    if not dataset:
        return Process("red", "exponential")
    return Process(f"{dataset}.red", "exponential", (dataset,))


def is_red_noise(process: Process) -> bool:
    """Whether `rednoise` made this process, and not `gp`."""
    return process == red_noise(*process.datasets[:1])
