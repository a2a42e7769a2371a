"""The Gaussian processes of the noise model, on the program's own O(N) solver."""

from dataclasses import replace

import numpy as np

from planetpack_py.analysis.fitting.covariance import Noise
from planetpack_py.analysis.search import priors
from planetpack_py.analysis.search.parts import Source
from planetpack_py.analysis.search.series import Series
from planetpack_py.kernels.fitting.problem import SPARE_ROWS, new_workspace
from planetpack_py.kernels.noise.covariance import PANEL_COLUMNS, VALUE
from planetpack_py.model.data.datasets import Data, Dataset
from planetpack_py.model.editing import structure
from planetpack_py.model.model import Model
from planetpack_py.model.noise.process import Process
from planetpack_py.model.packing.layout import Layout

PROCESSES = {
    Source.ROTATION: Process("rotation", priors.SPOT_KERNELS[0]),  # a hypothesis may have the other
    Source.CYCLE: Process("cycle", "matern32"),
    Source.RED: Process("wander", "exponential"),
    Source.NIGHTLY: Process("night", "exponential"),
}
# The other parameters of each, with their names in the model.
SHAPES = {
    Source.ROTATION: {
        Source.ROTATION_PERIOD: "rotation.P",
        Source.SPOT_LIFETIME: "rotation.tau",
        Source.SPOT_WIDTH: "rotation.w",
    },
    Source.CYCLE: {Source.CYCLE_TIME: "cycle.tau"},
    Source.RED: {Source.RED_TIME: "wander.tau"},
    Source.NIGHTLY: {},
}
_FIXED = {
    "night.tau": priors.NIGHTLY_DAYS,
}


class Processes:
    """The covariance of white noise and of some of the processes. One object serves one thread."""

    def __init__(self, series: Series, sources: tuple[Source, ...], spot_kernel: str) -> None:
        ones = np.ones(series.count)
        data = Data((Dataset("bins", series.time, 0 * ones, ones),))
        rotation = replace(PROCESSES[Source.ROTATION], kernel_name=spot_kernel)
        of_source = PROCESSES | {Source.ROTATION: rotation}
        processes = tuple(of_source[source] for source in sources)
        model = structure.for_data(data, Model(processes=processes, automatic_epoch=False))
        layout = Layout(
            data, model.with_values({x: _FIXED[x] for x in model.values if x in _FIXED})
        )
        names = {source: f"{PROCESSES[source].name}.sigma" for source in sources}
        self._amplitudes = len(names)
        for source in sources:
            names |= SHAPES[source]
        self.sources = tuple(names)  # of the values that `factorise` takes, amplitudes first
        self._slots = np.array([layout.parameters[x].slots[0] for x in names.values()])
        self._count = series.count
        self._solver = layout.solver
        self._spare_rows = int(layout.problem.solver[SPARE_ROWS])
        self._order = np.arange(series.count)
        self._covariance = new_workspace(layout.problem).noise
        self._covariance.theta[:] = layout.theta
        self._covariance.white[:] = 1.0, 0.0, 0.0, 0.0
        assert layout.solver
        self._kernels = layout.solver.kernels

    def _factorise(self, logarithms: np.ndarray, white: np.ndarray) -> float:
        covariance = self._covariance
        covariance.variance[: self._count] = white
        covariance.theta[self._slots] = logarithms
        covariance.theta[self._slots[: self._amplitudes]] = np.exp(
            2 * logarithms[: self._amplitudes]
        )
        return self._kernels.factorise(covariance, VALUE)

    def noise(self, logarithms: np.ndarray, white: np.ndarray) -> Noise:
        """The covariance at the logarithms of `sources`' values, with this white variance (N,)."""
        self._factorise(logarithms, white)
        weight = self._covariance.weight[: self._count].copy()
        factor = self._covariance.factor.copy()
        return Noise(weight, white, self._order, factor, self._solver, self._spare_rows)

    def log_likelihood(
        self, logarithms: np.ndarray, white: np.ndarray, values: np.ndarray
    ) -> float:
        """That of these values (N,) under that covariance, but for a constant."""
        self._covariance.residual[: self._count] = values
        chi_squared = self._factorise(logarithms, white)
        return 0.5 * (float(np.log(self._covariance.weight[: self._count]).sum()) - chi_squared)

    def innovations(
        self, each_logarithms: np.ndarray, white: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Filter the rows (k, N) under each of several sets of values (sets, sources).

        Returns three arrays (sets, N): the innovations' inverse variances, the first row's
        innovations, and the sum of the squares of all the rows' innovations.
        """
        count = self._count
        start = np.zeros((count + self._spare_rows, -(-len(rows) // PANEL_COLUMNS) * PANEL_COLUMNS))
        start[:count, : len(rows)] = rows.T
        weights, first, squares = np.empty((3, len(each_logarithms), count))
        for k, logarithms in enumerate(each_logarithms):
            self._factorise(logarithms, white)
            filtered = start.copy()
            self._kernels.innovate(self._covariance.factor, filtered)
            weights[k] = self._covariance.weight[:count]
            first[k] = filtered[:count, 0]
            squares[k] = np.einsum("ij,ij->i", filtered[:count], filtered[:count])
        return weights, first, squares
