"""A month's holdings and selections are kept if what they are made from is the same, and only then."""

import datetime as dt

import polars as pl
import pytest

from indexcast.indices.engine import calculate
from indexcast.indices.screening import liquidity, series_run
from indexcast.jobs import backcast, recalc
from tests.jobs.test_resuming import INPUTS, assert_as_fresh, years

INDICES = [
    "us-large-gtr-usd",
    "gbs-dm-large-mid-ntr-usd",
    "gbs-dm-europe-large-mid-gtr-eur",
    {
        "extends": "us-small-gtr-usd",
        "id": "standard",
        "formula": "standard",
        "rounding": {"shares": None, "divisor": None},
    },
]


@pytest.fixture
def data(small_market):
    return {path.stem: pl.read_parquet(path) for path in small_market.iterdir() if path.stem in INPUTS}


@pytest.fixture
def parent(data, folders):
    return backcast(INDICES, data, next(folders), executor="local")


@pytest.fixture
def made(monkeypatch):
    """Those of the two tables of which any rows are made."""
    names, rebalance_tables, selections_of = set(), calculate.rebalance_tables, series_run.selections_of

    def holdings(*given):
        tables = rebalance_tables(*given)
        names.update(["holdings"] if tables["holdings"].height else [])
        return tables

    monkeypatch.setattr(calculate, "rebalance_tables", holdings)
    monkeypatch.setattr(
        series_run, "selections_of", lambda *given: names.add("selections") or selections_of(*given)
    )
    return names


def members(run, index, month):
    held = pl.DataFrame(run.holdings).filter(index=index)
    year = held["date"].max().year
    return held.filter(pl.col("date").dt.truncate("1mo") == dt.date(year, month, 1)).sort("weight")


def fixed(data, table, column, *where, **equal):
    """The corrections, which are also laid over ``data``."""
    fixes = data[table].filter(*where, **equal).with_columns(pl.col(column) * 1.001)
    assert fixes.height
    data[table] = data[table].update(fixes, on=["date", "currency" if table == "fx" else "security"])
    return {table: fixes}


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_price_between_reviews_makes_neither_table(data, folders, parent, made, has_folder):
    largest = members(parent, "us-large", 2)["security"][-1]
    fixes = fixed(data, "prices", "close", security=largest, date=dt.date(years(data)[-1], 3, 12))
    new = recalc(parent, next(folders) if has_folder else None, corrections=fixes, executor="local")
    assert made == set()
    assert new.restatement.num_rows > 0 == new.membership_changes.num_rows
    assert_as_fresh(new, data, INDICES)
    assert made == {"holdings", "selections"}


def test_rows_that_were_kept_by_their_inputs_are_later_kept_with_their_month(data, folders, parent):
    largest, latest = members(parent, "us-large", 2)["security"][-1], parent
    for month in (3, 12, 1):
        days = pl.col("date").is_between(*(dt.date(years(data)[-1], month, day) for day in (16, 19)))
        fixes = fixed(data, "prices", "close", days, security=largest)
        latest = recalc(latest, next(folders), corrections=fixes, executor="local")
        assert_as_fresh(latest, data, INDICES)


@pytest.mark.parametrize(
    "change", ["a newcomer's close", "a leaver's close", "a rate", "shares", "a dividend"]
)
def test_whatever_moves_a_rebalance_makes_it_again(data, folders, parent, change):
    before, after = (members(parent, "gbs-dm-large-mid", month) for month in (8, 11))
    day, is_new = after["date"][0], ~pl.col("security").is_in(before["security"].implode())
    if change == "a newcomer's close":
        fixed(data, "prices", "close", security=after.filter(is_new)["security"][-1], date=day)
    elif change == "a leaver's close":
        leavers = before.join(after, on="security", how="anti")["security"].implode()
        fixed(data, "prices", "close", pl.col("security").is_in(leavers), date=day)
    elif change == "a rate":
        fixed(data, "fx", "rate", currency="JPY", date=day)
    elif change == "shares":
        fixed(data, "shares", "shares", pl.col("date").dt.year() == day.year, security=after["security"][-1])
    else:  # under the standard formula it changes the shares
        payer = members(parent, "standard", 8)["security"][-1]
        paid = pl.select(
            ex_date=day.replace(month=10), security=pl.lit(payer), kind=pl.lit("cash_dividend"), amount=0.01
        )
        data["actions"] = pl.concat([data["actions"], paid], how="diagonal_relaxed")
    new = recalc(parent, next(folders), data=data, executor="local")
    assert (new.holdings, new["rebalances"]) != (parent.holdings, parent["rebalances"])
    assert_as_fresh(new, data, INDICES)


def test_a_renamed_security_is_renamed_in_the_months_after_its_listing(data, folders, parent):
    """The new name sorts as the old one did, so that no code moves."""
    firsts = data["prices"].group_by("security").agg(pl.col("date").min())
    judged = pl.DataFrame(parent.selections)["security"].implode()
    name = firsts.filter(pl.col("security").is_in(judged)).sort("date", "security")["security"][-1]
    renamed = pl.col("^(security|other|company|share_class)$").cast(pl.String).replace(name, f"{name}!")
    data = {table: rows.with_columns(renamed) for table, rows in data.items()}
    new = recalc(parent, next(folders), data=data, executor="local")
    assert f"{name}!" in new.selections["security"].to_pylist()
    assert_as_fresh(new, data, INDICES)


def test_a_lone_review_is_measured_in_halves_with_the_same_result(data, folders, parent, monkeypatch):
    monkeypatch.setattr(liquidity, "_WORTH_HALVING", 1)
    fixes = fixed(data, "prices", "close", pl.col("date") == dt.date(years(data)[-1], 10, 1))
    new = recalc(parent, next(folders), corrections=fixes, executor="local")
    assert new.record["execution"]["stages"]["liquidity"]["tasks"] >= 4
    assert_as_fresh(new, data, INDICES)
