"""Files in the LCES form, and other files whose further columns have no names."""

from pathlib import Path

import numpy as np
import pytest

HEADER = "# bjd rv rv_err s_index halpha counts exptime\n"


def lces_table(count=30):
    random = np.random.default_rng(0)
    return np.column_stack(
        (
            2452000 + np.sort(random.uniform(0, 3000, count)),
            random.normal(0, 5, count),
            random.uniform(1, 2, count),
            random.uniform(0.2, 1.5, count),
            random.normal(0.03, 0.001, count),
            random.integers(20_000, 90_000, count),
            random.choice([30, 60], count),
        )
    )


def write(table, header=""):
    rows = (" ".join(f"{x:.12g}" for x in row) + "\n" for row in table)
    Path("star.vels").write_text(header + "".join(rows))
    return "star.vels"


def said(result, words):
    return [line for line in result.choices if words in line]


@pytest.mark.parametrize("header", ["", HEADER])
@pytest.mark.parametrize("without_halpha", [3, 28])
def test_the_columns_are_named_and_their_gaps_are_missing(run, session, header, without_halpha):
    table = lces_table()
    table[:2, 3] = -1, 0
    table[:without_halpha, 4] = -1
    result = run(f"load {write(table, header)}")
    (star,) = session.state.data
    missing = {name: int(np.isnan(x).sum()) for name, x in star.columns.items()}
    assert missing == {"s_index": 2, "halpha": without_halpha, "counts": 0, "exptime": 0}
    assert bool(said(result, "LCES")) == (not header) and not said(result, "unnamed")


def test_a_column_with_no_values_is_left_out(run, session):
    table = lces_table()
    table[:, 4] = -1
    run(f"load {write(table)}")
    assert list(session.state.data["star"].columns) == ["s_index", "counts", "exptime"]


def test_an_index_about_its_mean_keeps_its_zeros(run, session):
    table = lces_table()
    table[:, 3] = (table[:, 3] - 0.8).round(1)
    table[0, 3] = 0
    run(f"load {write(table, HEADER)}")
    assert np.isfinite(session.state.data["star"].columns["s_index"]).all()


@pytest.mark.parametrize(("column", "value"), [(3, 7000.5), (4, 45.1), (5, 0.25), (6, 0.01)])
def test_other_unnamed_columns_get_advice_that_works(run, session, column, value):
    table = lces_table()
    table[:, column] += value - np.median(table[:, column])
    result = run(f"load {write(table)}")
    (advice,) = said(result, "not used as activity indicators")
    assert not said(result, "LCES") and "col4" in session.state.data["star"].columns
    header = advice.partition("such as: ")[2] + "\n"
    assert not said(run(f"undo; load {write(table, header)}"), "unnamed")
    assert "fwhm" in session.state.data["star"].columns
