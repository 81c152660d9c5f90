"""One equal-weight index, rebalanced monthly, against back-testing libraries, on synthetic prices."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from benchmarks import peers
from indexcast.indices.catalogue import checked
from indexcast.indices.custom.planner import Planner, basket_of
from indexcast.indices.engine.levels import Engine
from indexcast.indices.in_place import InPlace
from indexcast.jobs import backcast
from indexcast.market.ingest import ingest
from indexcast.market.store import Store

WORK = "Equal weight, monthly, 500 × 1,260, data loaded"
KEYS = {
    "id": "equal",
    "start": dt.date(2000, 1, 3),
    "calendar": "weekdays",
    "rounding": {"level": 10},
    "selection": {},
    "weighting": {"scheme": "equal"},
}


@pytest.fixture(scope="module")
def closes():
    return peers.synthetic_closes(500, 1260)


@pytest.fixture(scope="module")
def folder(closes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("equal")
    peers.long_prices(closes).write_parquet(folder / "prices.parquet")
    return folder


@pytest.fixture(scope="module")
def ours(folder):
    """From the definition's keys to the levels. Only the loaded market is kept between calls."""
    market = ingest(folder, Store.default())

    def levels():
        definition = checked(KEYS)
        basket = basket_of(definition, Planner(market, InPlace()).draft(definition), None)
        return Engine(market).series([basket], InPlace())[0][0].level

    return levels


def equal_weights(closes):
    return pd.DataFrame(1 / closes.shape[1], peers.first_sessions(closes), closes.columns)


def agree(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_against_vectorbt(ratio, closes, ours):
    def theirs():
        return peers.vectorbt_orders(closes, equal_weights(closes))

    ratio(WORK, ours, "vectorbt", theirs, faster=20, goal=100, agree=agree, note="Portfolio.from_orders")


def test_against_vectorbt_with_callbacks(ratio, closes, ours):
    def theirs():
        return peers.vectorbt_callbacks(closes, equal_weights(closes))

    ratio(
        WORK, ours, "vectorbt, with Numba callbacks", theirs, agree=agree, note="its compilation is not timed"
    )


def test_against_bt(ratio, closes, ours):
    bt = peers.peer("bt")

    def theirs():
        rules = [bt.algos.RunMonthly(), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
        test = bt.Backtest(bt.Strategy("equal", rules), closes, integer_positions=False, progress_bar=False)
        test.run()
        return test.strategy.prices.to_numpy()[1:] * peers.START_LEVEL / 100

    ratio(WORK, ours, "bt", theirs, faster=300, goal=1000, agree=agree, rounds=3)


def test_the_whole_job_against_vectorbt(ratio, closes, folder):
    ratio(
        "The same as a whole `backcast`, ingested",
        lambda: backcast(KEYS, folder, executor="local", workers=1).levels["level"].to_numpy(),
        "vectorbt",
        lambda: peers.vectorbt_orders(closes, equal_weights(closes)),
        agree=agree,
        note="ours also opens the store and makes holdings, selections, adjustments and warnings",
    )
