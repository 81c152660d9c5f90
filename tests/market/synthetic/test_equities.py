import datetime as dt
import json

import polars as pl
import pytest

from indexcast import jobs
from indexcast.jobs.cli import main
from indexcast.market import calendars
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from indexcast.market.synthetic import world
from indexcast.market.synthetic.build import build_market
from indexcast.market.tables import ACTION_KINDS

TINY = world.Size("tiny", dt.date(2022, 10, 3), dt.date(2022, 10, 3), dt.date(2023, 6, 30), 20, 0)


@pytest.fixture(scope="module")
def tables(small_market):
    """The companies of the developed markets, without what the other families add."""
    found = {name: pl.read_parquet(small_market / f"{name}.parquet") for name in ("securities", "actions")}
    found["prices"] = pl.read_parquet(small_market / "prices")
    return {
        name: rows.filter(pl.col("security").str.contains(r"^SYN-[A-Z]{2}\d{6}"))
        for name, rows in found.items()
    }


def test_it_has_every_feature(tables):
    securities = tables["securities"]
    assert set(tables["actions"]["kind"]) == set(ACTION_KINDS)
    assert securities["listing_country"].n_unique() == 23
    assert {"GBp", "ILA", "JPY"} <= set(securities["currency"])
    assert (
        securities["company"].n_unique()
        < securities["share_class"].n_unique()
        < securities["security"].n_unique()
    )
    assert securities["ipo_date"].max() > dt.date(2025, 1, 1)


def test_it_is_labelled_synthetic(small_market, tables):
    assert json.loads((small_market / "synthetic.json").read_text())["synthetic"] is True
    assert tables["securities"]["name"].str.starts_with("Synthetic").all()


@pytest.mark.parametrize("exchange", ["XNYS", "XTKS", "XTAE"])
def test_prices_keep_their_exchanges_sessions_and_have_gaps(tables, exchange):
    prices = tables["prices"].join(tables["securities"].filter(exchange=exchange), on="security", how="semi")
    sessions = pl.Series(calendars.sessions(exchange, "2020-10-01", "2025-12-31"))
    assert set(prices["date"]) == set(sessions)
    steps = prices.sort("date").select((pl.col("date").rank("dense").alias("session")), "security")
    assert steps.select(pl.col("session").diff().over("security").max()).item() > 1


def test_prices_open_near_their_theoretical_ex_price(tables):
    prices = tables["prices"].sort("date").with_columns(cum=pl.col("close").shift().over("security"))
    other = prices.select(ex_date="date", other="security", other_close="close")
    events = (
        tables["actions"]
        .filter(
            ~pl.col("security").str.contains(".", literal=True), pl.len().over("security", "ex_date") == 1
        )
        .join(prices, left_on=["ex_date", "security"], right_on=["date", "security"])
        .join(other, on=["ex_date", "other"], how="left")
    )
    cum, ratio, price = pl.col("cum"), pl.col("ratio"), pl.col("price")
    theoretical = {
        "cash_dividend": cum - pl.col("amount"),
        "special_dividend": cum - pl.col("amount"),
        "split": cum / ratio,
        "stock_dividend": cum / (1 + ratio),
        "rights": (cum + ratio * price) / (1 + ratio),
        "repurchase": (cum - ratio * price) / (1 - ratio),
        "spin_off": cum - ratio * pl.col("other_close"),
        "other_stock_dividend": cum - ratio * pl.col("other_close"),
    }
    for kind, expected in theoretical.items():
        moves = events.filter(kind=kind).select(pl.col("close") / expected - 1).to_series().drop_nulls()
        assert abs(moves.mean()) < 0.001 + 4 * 0.02 / moves.len() ** 0.5, kind  # a day's drift and noise
        assert moves.abs().max() < 0.2, kind


def test_reading_it_raises_no_suspicion(small_market):
    suspicions = ingest(small_market, Store.default()).suspicions()
    assert suspicions.is_empty(), suspicions.rows()


def test_the_seed_alone_decides(tmp_path):
    def files(name, seed):
        (tmp_path / name).mkdir()
        build_market(tmp_path / name, TINY, seed, add_ons=())
        return {path.name: pl.read_parquet(path).rows() for path in (tmp_path / name).rglob("*.parquet")}

    assert files("one", 7) == files("again", 7) != files("other", 8)


def test_the_command_never_overwrites(tmp_path, capsys):
    (tmp_path / "mine.txt").write_text("kept")
    assert main(["synth", "--out", str(tmp_path)]) == 2
    assert "already exists" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize(
    ("options", "complaint"), [({"size": "ful"}, "Did you mean 'full'"), ({"seed": -1}, "seed")]
)
def test_bad_options_are_refused(tmp_path, options, complaint):
    with pytest.raises(jobs.InputError, match=complaint):
        jobs.synth(tmp_path / "market", **options)
    assert not list(tmp_path.iterdir())
