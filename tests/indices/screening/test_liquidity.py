import datetime as dt

import numpy as np
import polars as pl
import pytest

from indexcast.indices.in_place import InPlace
from indexcast.indices.screening.liquidity import Request, measure_liquidity, months_before, session_flags
from indexcast.indices.screening.universe import universe_of
from indexcast.market import calendars
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from tests.indices.screening.tiny import Tiny
from tests.reference.benchmark_selection import months_back

SESSIONS = calendars.sessions("XNYS", "2021-06-01", "2023-06-30")
REVIEWS = [dt.date(2021, 7, 15), dt.date(2022, 1, 3), dt.date(2022, 3, 31), dt.date(2023, 6, 30)]


def random_prices():
    rng = np.random.default_rng(0)
    count = 3 * SESSIONS.size

    def sometimes(values, odds):
        return pl.Series(np.where(rng.random(count) < odds, values, np.nan), nan_to_null=True)

    columns = {
        "date": np.tile(SESSIONS, 3),
        "security": np.repeat(["A", "B", "C"], SESSIONS.size),
        "close": rng.uniform(99, 101, count),
        "volume": sometimes(rng.integers(0, 5, count) * 1111.0, 0.9),
        "value_traded": sometimes(rng.uniform(1e5, 1e6, count), 0.3),
    }
    return pl.DataFrame(columns).filter(rng.random(count) < 0.95)


def measure(prices, mapper):
    market = ingest({"prices": prices}, Store.default())
    snapshots = [universe_of(market).on(review) for review in REVIEWS]
    requests = [Request(lines, np.zeros(3, np.int32), lines.first_quote) for lines in snapshots]
    return list(measure_liquidity(requests, [1, 6], session_flags(["XNYS"], market.prices.days), mapper))


def test_totals_have_the_bits_of_a_plain_sum_in_date_order_across_blocks():
    prices = random_prices()
    for review, windows in zip(REVIEWS, measure(prices, InPlace()), strict=True):
        for months, window in zip([1, 6], windows, strict=True):
            for code, security in enumerate("ABC"):
                rows = prices.filter(security=security)
                first = max(months_back(review, months) + dt.timedelta(1), rows["date"][0])
                total, traded = 0.0, 0
                for _, _, close, volume, value in rows.filter(
                    pl.col("date").is_between(first, review)
                ).rows():
                    total += value or close * (volume or 0)
                    traded += bool(value or volume)
                assert (window.value[code], window.days_traded[code]) == (total, traded)
                assert window.sessions[code] == sum(
                    first <= session <= review for session in SESSIONS.tolist()
                )


def test_an_action_of_a_security_without_quotes_in_the_year_shifts_nobodys_volume():
    tiny = Tiny("2022-12-01", "2023-01-31")
    tiny.list("A", last="2022-12-30")
    tiny.list("B", volume=7)
    tiny.list("C", volume=9)
    tiny.act("2023-01-10", "A", "split", ratio=2.0)
    market = tiny.market()
    lines = universe_of(market).on("2023-01-31")
    sessions = session_flags(["XNYS"], market.prices.days)
    ((window,),) = measure_liquidity(
        [Request(lines, np.zeros(3), lines.first_quote)], [1], sessions, InPlace()
    )
    assert list(window.average_value) == [0, 700, 900]


def test_a_corrected_price_changes_the_keys_of_only_the_reviews_that_read_its_year():
    class Recorder(InPlace):
        def map(self, task, shards, *, keys, **options):
            self.keys = keys
            return super().map(task, shards, keys=keys, **options)

    prices, before, after = random_prices(), Recorder(), Recorder()
    measure(prices, before)
    corrected = pl.col("close") + (pl.col("date") == dt.date(2022, 2, 1))
    measure(prices.with_columns(corrected), after)
    assert [old == new for old, new in zip(before.keys, after.keys, strict=True)] == [
        True,
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("day", "months", "expected"),
    [("2023-08-31", 6, "2023-02-28"), ("2024-08-30", 6, "2024-02-29"), ("2023-01-18", 1, "2022-12-18")],
)
def test_months_before(day, months, expected):
    assert str(months_before(np.datetime64(day), months)) == expected
