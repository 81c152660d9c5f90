"""However a table of actions is held, the kernels get the same arrays."""

import datetime as dt

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from indexcast.kernels import actions as steps
from indexcast.market.action_arrays import ActionArrays
from indexcast.market.actions import KIND
from indexcast.market.objects import as_arrow

DAYS = np.arange("2024-03-04", "2024-03-08", dtype="datetime64[D]")
ACTIONS = pl.DataFrame(
    [
        (dt.date(2024, 3, 5), 0, "cash_dividend", 2.0, "EUR", None, None, -1, "DE"),
        (dt.date(2024, 3, 5), 1, "split", None, None, 3.0, None, -1, None),
        (dt.date(2024, 3, 7), 1, "delisting", None, None, None, 7.0, -1, "US"),
    ],
    schema={
        "ex_date": pl.Date,
        "security": pl.Int32,
        "kind": KIND,
        "amount": pl.Float64,
        "currency": pl.String,
        "ratio": pl.Float64,
        "price": pl.Float64,
        "other": pl.Int32,
        "country": pl.Enum(["US", "DE"]),
    },
    orient="row",
)
FORMS = {
    "a frame": ACTIONS,
    "plain text": ACTIONS.cast({"kind": pl.String, "country": pl.String}),
    "stored": as_arrow(ACTIONS),
    "stored with other kinds": as_arrow(ACTIONS.cast({"kind": pl.Enum(["new", *KIND.categories])})),
    "a slice": as_arrow(pl.concat([ACTIONS.reverse(), ACTIONS], rechunk=True)).slice(3),
    "in pieces": pa.concat_tables([as_arrow(ACTIONS[:1]), as_arrow(ACTIONS[1:])]),
}


def for_kernels(arrays):
    rows, codes = np.arange(arrays.kind.size, dtype=np.int32), np.zeros(2, np.int32)
    return arrays.for_kernels(rows, DAYS, ["USD"], codes, lambda *_: np.array([1.25, 1.5, 1.75, 2.0]))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_terms(form):
    arrays = ActionArrays(FORMS[form])
    actions = for_kernels(arrays)
    assert actions.step.tolist() == [steps.REGULAR_DIVIDEND, steps.SPLIT, steps.REMOVAL]
    assert actions.day.tolist() == [1, 1, 3]
    np.testing.assert_array_equal(actions.amount, [2.5, np.nan, np.nan])
    np.testing.assert_array_equal(actions.ratio, [np.nan, 3.0, np.nan])
    np.testing.assert_array_equal(actions.price, [np.nan, np.nan, 7.0])
    names, positions = arrays.coded("country")
    assert [[*names, None][position] for position in positions] == ["DE", None, "US"]


@pytest.mark.parametrize("form", FORMS)
def test_no_rows(form):
    assert for_kernels(ActionArrays(FORMS[form].slice(0, 0))).step.size == 0
