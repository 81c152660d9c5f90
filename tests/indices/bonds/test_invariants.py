"""What must hold on any market, shown on a synthetic one with every kind of bond and fate."""

import contextlib
import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from indexcast.indices.batch import calculate_all
from indexcast.indices.bonds.calendar import GLOBAL_BONDS, business_days
from indexcast.indices.catalogue import definitions_of
from indexcast.indices.in_place import InPlace
from indexcast.jobs import backcast
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from indexcast.market.synthetic.bonds import add_bonds
from indexcast.market.synthetic.economy import add_economy
from indexcast.market.synthetic.output import Output
from indexcast.market.synthetic.world import Size, World
from tests.indices.bonds.markets import by_date, table
from tests.reference.bond_index import total_return

FIRST, LAST = dt.date(2020, 10, 1), dt.date(2022, 2, 15)
TABLES = ("levels", "holdings", "selections", "adjustments")
EUR, GBP = "bonds-global-corporate-eur", "bonds-global-corporate-gbp"


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder, world = tmp_path_factory.mktemp("bonds"), World(Size("tiny", FIRST, FIRST, LAST, 0, 0), seed=5)
    with contextlib.closing(Output(folder)) as output:
        add_economy(world, output)
        add_bonds(world, output, 400, world.days[0])
        output.finish()
    return {path.stem: pl.read_parquet(path) for path in folder.iterdir()}


@pytest.fixture(scope="module")
def result(tables):
    return backcast("bonds", tables, executor="local", workers=2)


def unrounded(tables, mapper=None, index="bonds"):
    outcomes = calculate_all(definitions_of(index), ingest(tables, Store.default()), mapper or InPlace())
    return {series.index: series for outcome in outcomes for series in outcome.series}


def test_levels_match_a_plain_day_by_day_calculation(tables, result):
    assert len(set(table(result, "adjustments")["cause"])) >= 6
    days = business_days(GLOBAL_BONDS, "2020-10-30", LAST).tolist()
    expected = total_return(tables, table(result, "holdings"), days, "EUR")
    series = unrounded(tables)[EUR]

    base = expected[dt.date(2020, 11, 12)]
    np.testing.assert_allclose(
        series.level, [1000 * expected[day] / base for day in series.dates.tolist()], rtol=1e-12
    )


def test_the_sterling_index_is_the_euro_index_converted(tables):
    series, rates = unrounded(tables), tables["fx"].pivot("currency", index="date", values="rate")
    rates = rates.filter(pl.col("date").is_in(series[EUR].dates.tolist()))
    euros_per_pound = (rates["EUR"] / rates["GBP"]).to_numpy()
    np.testing.assert_allclose(
        series[GBP].level, series[EUR].level * euros_per_pound[0] / euros_per_pound, rtol=1e-13
    )


def test_row_order_workers_and_company_change_no_bit(tables, result):
    shuffled = {name: rows.sample(fraction=1, shuffle=True, seed=1) for name, rows in tables.items()}
    again = backcast("bonds", shuffled, executor="local", workers=1)
    for name in TABLES:
        assert_frame_equal(table(again, name), table(result, name), check_exact=True)
    assert unrounded(shuffled, index=GBP)[GBP].level.tobytes() == unrounded(tables)[GBP].level.tobytes()


@pytest.mark.parametrize("cut", ["2021-03-29", "2021-08-31", "2021-12-08"])
def test_cutting_the_input_changes_nothing_before_the_cut(tables, result, cut):
    known = pl.col("date") <= dt.date.fromisoformat(cut)
    earlier = backcast(
        "bonds", {name: rows.filter(known) if "date" in rows else rows for name, rows in tables.items()}
    )
    for name in TABLES:
        assert_frame_equal(table(earlier, name), table(result, name).filter(known), check_exact=True)


class KeyKeeper(InPlace):
    def map(self, task, shards, *, keys=None, **settings):
        self.keys = list(keys)
        return super().map(task, shards, **settings)


def test_a_correction_changes_the_keys_of_its_own_months_only(tables, result):
    def keys(changed):
        unrounded(tables | changed, keeper := KeyKeeper())
        return np.array(keeper.keys)

    def changed_months(**changed):
        return np.flatnonzero(keys(changed) != original).tolist()

    original, holdings = keys({}), table(result, "holdings")
    steady = holdings.group_by("security").len().filter(len=original.size)["security"].min()
    on_day = (pl.col("security") == steady) & (pl.col("date") == dt.date(2021, 2, 10))
    prices = tables["bond_prices"].with_columns(bid=pl.col("bid") - on_day * 0.5)
    recovery = pl.DataFrame(
        {"security": [steady], "date": dt.date(2021, 6, 9), "kind": "recovery", "price": 1.0}
    )

    assert changed_months(bond_prices=prices) == [3]
    assert changed_months(bond_events=pl.concat([tables["bond_events"], recovery], how="diagonal")) == [7]
    assert changed_months(fx=tables["fx"].with_columns(pl.col("rate") * 1.001)) == []
    corrected = by_date(backcast(EUR, tables | {"bond_prices": prices}), "market_value")
    assert [
        day for day, value in by_date(result, "market_value", EUR).items() if corrected[day] != value
    ] == ["2021-02-10"]


def test_the_synthetic_market_keeps_its_size_and_raises_no_doubts(tables, result):
    assert tables["bond_prices"].group_by("date").len()["len"].is_between(396, 404).all()
    assert set(table(result, "warnings")["kind"]) == {"stand_in_selection"}
