"""The datasets."""

import numpy as np

from planetpack_py.files.tables import Table
from planetpack_py.model.data import Data
from planetpack_py.shell.reports.text import aligned, records
from planetpack_py.shell.result import Outcome


def data_outcome(data: Data) -> Outcome:
    table = Table(
        {
            "name": list(data.names),
            "n": [len(one) for one in data],
            "first": [one.time[0] for one in data],
            "last": [one.time[-1] for one in data],
            "median_error": [np.median(one.error) for one in data],
        }
    )
    rows = (
        (name, n, f"{first:.4f}", f"{last:.4f}", f"{error:.3f}")
        for name, n, first, last, error in table.rows()
    )
    report = aligned(("dataset", "points", "first time", "last time", "median error, m/s"), rows)
    return Outcome(report if data.datasets else ["no data"], {"datasets": records(table)}, table)
