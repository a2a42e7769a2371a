"""The share of injected planets that are recovered, over period and size."""

import numpy as np

from planetpack_py.analysis.search.completeness import Completeness
from planetpack_py.figures.axes import PERIOD_LABEL
from planetpack_py.figures.figure import Figure, Panel, Series


def completeness_figure(found: Completeness) -> Figure:
    return Figure([Panel(PERIOD_LABEL, "K", [Series(found.period, np.array(found.amplitude))])])
