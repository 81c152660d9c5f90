"""First ingest, corrections, new days and intraday replay, on the equities of the `full` synthetic market."""

import datetime as dt
import itertools
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

from indexcast.jobs import backcast, intraday, recalc
from indexcast.market.ingest import ingest
from indexcast.market.store import Store

FAMILIES = ["us", "gbs"]
EQUITY_TABLES = ("prices", "securities", "shares", "actions", "fx", "withholding")
FRESH = "a fresh run with ingest"


@pytest.fixture(scope="module")
def tables(full_market):
    return {path.stem: path for path in full_market.iterdir() if path.stem in EQUITY_TABLES}


@pytest.fixture(scope="module")
def last_day(tables):
    return pl.scan_parquet(tables["prices"]).filter(pl.col("date") == pl.col("date").max()).collect()


def test_first_ingest(ratio, tables, tmp_path):
    ratio(
        "First ingest of 47 million synthetic prices, with their reference tables",
        lambda: ingest(tables, Store(tmp_path / "store")),
        "Polars reading those prices from Parquet",
        lambda: pl.read_parquet(tables["prices"]).height,
        within=8,
        goal=3,
        before=lambda: shutil.rmtree(tmp_path / "store", ignore_errors=True),
        threads=pl.thread_pool_size(),
    )


def test_first_compilation(figure, tmp_path):
    def seconds():
        command = [sys.executable, "-m", "indexcast.jobs.cli", "demo", "--executor=local"]
        started = time.perf_counter()
        subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - started

    figure("`demo`, cold: compiling the kernels and building the calendars", seconds, "s")


def fresh_run(tables, folder, indices=FAMILIES):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INDEXCAST_STORE", str(folder / "store"))
        return backcast(indices, tables, folder / "run", executor="local").levels


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()


def wrong_price(tables, parent, day):
    """That of Large Cap's largest member at the time."""
    members = pl.read_parquet(parent / "holdings.parquet").filter(pl.col("date") < day, index="us-large")
    largest = members.sort("date", "weight")["security"][-1]
    return {"prices": pl.scan_parquet(tables["prices"]).filter(security=largest, date=day).collect()}


def next_day(tables, last_day, *names, like=None):
    """The last day's prices once more, with other tables' rows for it, or for the day ``like``."""
    day, rows = last_day["date"][0], {"prices": last_day}
    dates = pl.selectors.by_name("date", "ex_date", require_all=False)
    for name in names:
        rows[name] = pl.read_parquet(tables[name]).filter(dates == (like or day))
    following = np.busday_offset(day, 1).item()
    return {
        name: table.with_columns(pl.lit(following).alias("ex_date" if name == "actions" else "date"))
        for name, table in rows.items()
    }


def busy_day(tables, last_day):
    rows = next_day(tables, last_day, "fx", "actions", "shares", like=dt.date(2026, 6, 17))
    assert {"merger", "cash_dividend"} <= set(rows["actions"]["kind"])
    return rows


def day_with_a_listing(tables, last_day):
    rows = next_day(tables, last_day, "fx", "actions")
    described = pl.read_parquet(tables["securities"]).filter(security=last_day["security"][0]).head(1)
    new = {"security": pl.lit("SYN-NEW"), "operation": pl.lit("add")}
    prices = [rows["prices"].cast({"security": pl.String}), rows["prices"].head(1).with_columns(**new)]
    return rows | {"prices": pl.concat(prices, how="diagonal"), "securities": described.with_columns(**new)}


WITH_TARGET = {
    "One corrected price": lambda tables, parent, _: wrong_price(tables, parent, dt.date(2026, 3, 17)),
    "One more day of prices, as corrections": lambda tables, _, last_day: next_day(tables, last_day),
    "One more day of prices, FX rates and dividends, as corrections": lambda tables, _, last_day: next_day(
        tables, last_day, "fx", "actions"
    ),
}
CHANGES = WITH_TARGET | {
    "That day with mergers and share counts too": lambda tables, _, last_day: busy_day(tables, last_day),
    "That day with a new security": lambda tables, _, last_day: day_with_a_listing(tables, last_day),
    "One corrected price of 21 years ago": lambda tables, parent, _: wrong_price(
        tables, parent, dt.date(2005, 3, 17)
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_recalculation(ratio, tables, last_day, tmp_path, change):
    """Every round makes another change, so that none finds its own result in the store."""
    backcast(FAMILIES, tables, tmp_path / "parent", executor="local")
    rows, rounds = CHANGES[change](tables, tmp_path / "parent", last_day), itertools.count(1)

    def ours():
        number = next(rounds)
        figures = pl.selectors.by_name("close", "rate", "amount", "shares", require_all=False)
        renamed = pl.col("^security$").cast(pl.String).replace("SYN-NEW", f"SYN-NEW{number}")
        changed = {name: table.with_columns(figures * (1 + number / 100)) for name, table in rows.items()}
        if "securities" in rows:
            changed = {name: table.with_columns(renamed) for name, table in changed.items()}
        return recalc(tmp_path / "parent", tmp_path / "work" / "new", corrections=changed, executor="local")

    ratio(
        f"{change}, with all 124 US and GBS series",
        ours,
        FRESH,
        lambda: fresh_run(tables, tmp_path / "work" / "fresh"),
        **({"within": 0.05, "goal": 0.01, "rounds": 11} if change in WITH_TARGET else {"rounds": 3}),
        agree=lambda new, fresh: new.restatement.num_rows > 0 or new.levels.num_rows > fresh.num_rows,
        before=lambda: emptied(tmp_path / "work"),
        threads=pl.thread_pool_size(),
        note="Both run in a process that has loaded its kernels. The data ends on 30 June 2026.",
    )


OWN = {
    "id": "own",
    "start": "2001-03-01",
    "calendar": "XNYS",
    "returns": ["PR", "GTR"],
    "selection": {"where": "currency = 'USD'", "top": 500, "buffer": [400, 600]},
    "weighting": {"scheme": "float_cap", "cap": 0.05},
}
BOND_TABLES = ("bond_prices", "bonds", "bond_amounts", "bond_coupons", "bond_events", "bond_ratings")
OTHERS = {
    "a user's capped index of 500, reviewed monthly": (OWN, EQUITY_TABLES),
    "the three Value Chain indices": ("value-chain", (*EQUITY_TABLES, "earnings")),
    "the AI index": ("ai", (*EQUITY_TABLES, "rates", "filings")),
    "the three bond indices": ("bonds", (*BOND_TABLES, "fx", "forwards")),
}


@pytest.mark.parametrize("family", OTHERS)
def test_a_correction_in_other_families(ratio, full_market, tmp_path, family):
    """The price is that of the largest member."""
    (indices, names), day, rounds = OTHERS[family], dt.date(2026, 3, 17), itertools.count(1)
    tables = {path.stem: path for path in full_market.iterdir() if path.stem in names}
    quotes, field = ("prices", "close") if "prices" in tables else ("bond_prices", "bid")
    members = pl.DataFrame(backcast(indices, tables, tmp_path / "parent", executor="local").holdings)
    largest = members.filter(pl.col("date") < day).sort("date", "weight")["security"][-1]
    row = pl.scan_parquet(tables[quotes]).filter(security=largest, date=day).collect()

    def ours():
        fix = row.select("date", "security", pl.col(field) * (1 - next(rounds) / 10))
        return recalc(
            tmp_path / "parent", tmp_path / "work" / "new", corrections={quotes: fix}, executor="local"
        )

    ratio(
        f"One corrected price, with {family}",
        ours,
        FRESH,
        lambda: fresh_run(tables, tmp_path / "work" / "fresh", indices),
        rounds=3,
        agree=lambda new, fresh: new.restatement.num_rows > 0 and new.levels.num_rows == fresh.num_rows,
        before=lambda: emptied(tmp_path / "work"),
        threads=pl.thread_pool_size(),
        note="Both run in a process that has loaded its kernels. The data ends on 30 June 2026.",
    )


def test_extension(ratio, tables, last_day, tmp_path):
    """Each round extends the run of the round before."""
    days = iter(np.busday_offset(last_day["date"][0], np.arange(-6, 1)).tolist())
    runs = [backcast(FAMILIES, tables, tmp_path / "0", to=next(days), executor="local")]

    def ours():
        runs.append(recalc(runs[-1], tmp_path / str(len(runs)), to=next(days), executor="local"))

    ratio(
        "One more day of all the data, by `--to`, with all 124 US and GBS series",
        ours,
        FRESH,
        lambda: fresh_run(tables, tmp_path / "fresh"),
        within=0.05,
        goal=0.01,
        agree=lambda *_: runs[1].levels.num_rows == runs[0].levels.num_rows + 124,
        before=lambda: shutil.rmtree(tmp_path / "fresh", ignore_errors=True),
        threads=pl.thread_pool_size(),
        note="Both run in a process that has loaded its kernels. The day's data is in the store.",
    )


def test_intraday_replay(figure, tables, last_day):
    """Each of 10,000 securities ticks once a minute on average, through the 13.5 hours of GBS."""
    day, seconds, rng = last_day["date"][0], 13.5 * 3600, np.random.default_rng(0)
    run = backcast(FAMILIES, tables, to=day - dt.timedelta(1))
    assert last_day.height >= 10_000
    ticks = last_day.sample(int(last_day.height * seconds / 60), with_replacement=True, seed=0)
    opens = dt.datetime.combine(day, dt.time(7), dt.UTC)
    offsets = pl.Series(np.sort(rng.integers(0, seconds * 1000, ticks.height))).cast(pl.Duration("ms"))
    ticks = ticks.select(
        "security", time=opens + offsets, price=pl.col("close") * rng.uniform(0.99, 1.01, ticks.height)
    )

    def times_real_time():
        started = time.perf_counter()
        assert intraday(run, ticks, date=day).read_all().num_rows > 107 * seconds / 15
        return seconds / (time.perf_counter() - started)

    work = f"Intraday replay of 124 series from {ticks.height / 1e6:.0f} million ticks, with loading the run"
    figure(work, times_real_time, "× real time", at_least=1000)
