"""A cap-weighted synthetic index of 3,000 securities x 6,900 days, with quarterly reviews and dividends."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pytest

from benchmarks.streaming import AGAINST, streaming_read
from indexcast.indices.engine import valuation
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Method, Plan, Review, Variant
from indexcast.indices.in_place import InPlace
from indexcast.market.ingest import ingest
from indexcast.market.market import Market
from indexcast.market.store import Store

pytestmark = pytest.mark.quick

SECURITIES, DAYS, QUARTER = 3_000, 6_900, 63
WORK = "One cap-weighted index, 3,000 × 6,900"


@dataclass
class Case:
    prices: pl.DataFrame
    dividends: pl.DataFrame
    shares: pl.DataFrame
    market: Market
    basket: Basket

    def levels(self, *variants):
        basket = replace(self.basket, variants=tuple(Variant("cap", *one, 1000.0) for one in variants))
        return [series.level for series in Engine(self.market).series([basket], InPlace())[0]]


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    days = pl.Series("date", np.busday_offset("1999-01-04", np.arange(DAYS)))
    names = [f"SYN{number:04}" for number in range(SECURITIES)]
    ids = pl.Series("security", names, pl.Enum(names))
    closes = 50 * np.exp(rng.normal(0, 0.01, (DAYS, SECURITIES)).cumsum(axis=0))

    def long(day, security, **values):
        return pl.DataFrame([days.gather(day), ids.gather(security)]).with_columns(**values)

    prices = long(*np.divmod(np.arange(closes.size), SECURITIES), close=closes.reshape(-1))
    reviews = np.arange(0, DAYS, QUARTER)
    review, member = np.divmod(np.arange(reviews.size * SECURITIES), SECURITIES)
    counts = np.round(rng.lognormal(18, 1, SECURITIES)[member] * rng.uniform(0.98, 1.02, member.size))
    shares = long(reviews[review], member, shares=counts)
    ex_day = reviews[review] + 1 + member % QUARTER
    ex_day, payer = ex_day[ex_day < DAYS], member[ex_day < DAYS]
    dividends = long(ex_day, payer, amount=closes[ex_day - 1, payer] * 0.005)

    tables = {
        "prices": prices,
        "actions": dividends.rename({"date": "ex_date"}).with_columns(kind=pl.lit("cash_dividend")),
        "securities": pl.DataFrame({"security": names, "currency": "USD", "country": "US"}),
        "withholding": pl.DataFrame({"country": ["US"], "rate": [0.3]}),
        "fx": pl.DataFrame({"date": days, "currency": "EUR", "rate": rng.uniform(0.85, 0.95, DAYS)}),
    }
    everyone = np.arange(SECURITIES, dtype=np.int32)
    rows = zip(days.gather(reviews), counts.reshape(-1, SECURITIES), strict=True)
    plan = Plan.of([Review(day, day, everyone, row, False) for day, row in rows])
    basket = Basket("cap", plan, Method("weekdays"), (), "USD")
    return Case(prices, dividends, shares, ingest(tables, Store.default()), basket)


def total_return_in_polars(case):
    """Each day's return is that of the shares held overnight, with the dividends taken out of its base."""
    reviews = case.shares.select(pl.col("date").unique().sort()).with_columns(review="date").lazy()
    calendar = case.prices.lazy().select(pl.col("date").unique().sort())
    in_force = calendar.join_asof(reviews, on="date", allow_exact_matches=False)
    shares = case.shares.lazy().rename({"date": "review"})

    def valued(table, column, periods):
        held = table.lazy().join(periods, on="date").join(shares, on=["review", "security"])
        return held.group_by("date").agg((pl.col("shares") * pl.col(column)).sum())

    daily = (
        calendar.join(valued(case.prices, "close", in_force), on="date", how="left")
        .rename({"shares": "value"})
        .join(valued(case.prices, "close", reviews).rename({"shares": "reset"}), on="date", how="left")
        .join(valued(case.dividends, "amount", in_force).rename({"shares": "paid"}), on="date", how="left")
        .sort("date")
    )
    base = pl.coalesce("reset", "value").shift() - pl.col("paid").fill_null(0)
    return (
        daily.select(1000 * (pl.col("value") / base).fill_null(1).cum_prod()).collect().to_series().to_numpy()
    )


def valuing(case):
    """The market-value tasks of a calculation, to run again, and a check of one day's sum."""
    tasks = []

    class Recorder(InPlace):
        def map(self, task, shards, *, shared, **options):
            tasks.extend((shared, shard) for shard in shards)
            return super().map(task, shards, shared=shared, **options)

    Engine(case.market).series(
        [replace(case.basket, variants=(Variant("cap", "PR", "USD", 1000.0),))], Recorder()
    )
    last = case.prices.tail(SECURITIES)["close"].dot(case.shares.tail(SECURITIES)["shares"])
    return lambda: [
        valuation.value_block(*task) for task in tasks
    ], lambda ours, _: ours[-1][0][-1] == pytest.approx(last)


def test_market_values_against_a_streaming_read(ratio, case):
    ours, agree = valuing(case)
    work = f"{WORK}: the market-value kernel"
    ratio(work, ours, AGAINST, streaming_read(case.market), within=1.5, agree=agree, rounds=15)


def test_a_slowed_kernel_fails_its_benchmark(ratio, case, monkeypatch):
    """The guard itself is tested, so that it cannot rot into a check that never fails."""
    kernel = valuation.market_values
    monkeypatch.setattr(
        valuation, "market_values", lambda *arguments: [kernel(*arguments) for _ in range(8)].pop()
    )
    with pytest.raises(AssertionError, match="the time of"):
        ratio(None, valuing(case)[0], AGAINST, streaming_read(case.market), within=1.5)


def test_six_variants_against_one(ratio, case):
    six = [(return_type, currency) for return_type in ("GTR", "NTR", "PR") for currency in ("USD", "EUR")]
    ratio(
        f"{WORK}: PR, NTR and GTR in two currencies",
        lambda: case.levels(*six),
        "PR in one currency",
        lambda: case.levels(("PR", "USD")),
        within=2,
        agree=lambda ours, one: np.array_equal(ours[4], one[0]),
        rounds=15,
    )


def test_against_polars(ratio, case):
    ratio(
        f"{WORK}: total return",
        lambda: case.levels(("GTR", "USD"))[0],
        "idiomatic Polars",
        lambda: total_return_in_polars(case),
        faster=10,
        goal=30,
        agree=lambda ours, theirs: np.allclose(ours, theirs, rtol=1e-11, atol=0),
        note="Both start from data in memory. Polars uses every core, and we use one.",
    )
