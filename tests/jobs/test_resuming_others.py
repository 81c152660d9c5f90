"""Users' indices, the AI index and the Value Chain keep what came before a change, and equal a fresh run."""

import datetime as dt
import gzip
import random
import shutil

import polars as pl
import pytest

from indexcast.indices.engine import valuation
from indexcast.jobs import backcast, recalc
from tests.jobs.test_recalc import every_table
from tests.jobs.test_resuming import assert_as_fresh, changed_in, reviews_made, scaled

OWN = {"start": "2021-06-01", "calendar": "XNYS", "returns": ["PR", "NTR"], "currencies": ["USD", "EUR"]}
BUFFERED = OWN | {
    "id": "buffered",
    "schedule": {"selection_lag": 8},
    "selection": {"where": "adv_1m > 1e6 AND artis_score IS NULL", "top": 40, "buffer": [25, 60]},
    "weighting": {"scheme": "float_cap", "cap": 0.06, "group_caps": {"sector": 0.4}},
}
OTHERS = [
    OWN
    | {
        "id": "rounded",
        "schedule": {"months": [6, 12], "day": "last session", "selection_lag": 3},
        "selection": {"where": "artis_score > 0 OR country = 'GB'", "top": 500, "rank_by": "close"},
        "weighting": {"scheme": "equal"},
        "rounding": {"shares": 0, "divisor": 6},
    },
    OWN | {"id": "listed", "composition": "synthetic-basket", "formula": "standard"},
    OWN
    | {
        "id": "late",
        "start": "2024-03-01",
        "currencies": ["USD"],
        "selection": {"universe": "synthetic-basket", "top": 5, "buffer": [3, 9], "keep_count": False},
        "weighting": {"scheme": "full_cap"},
        "overlays": [{"kind": "volatility_target", "target": 0.1, "rate": "USD-ON"}],
    },
]
EVERY_KIND = [BUFFERED, *OTHERS, "value-chain-ntr-usd", "ai"]
CHANGES = ("prices", "shares", "actions", "fx", "securities", "members", "earnings", "rates", "composition")


@pytest.fixture
def data(small_market):
    return {name: table for name, table in every_table(small_market).items() if not name.startswith("bond")}


@pytest.fixture
def years_valued(monkeypatch):
    """The first day of each block of days whose market values are added up."""
    blocks, add_up = [], valuation.market_values

    def noting(closes, portfolios):
        blocks.append(closes.first_day)
        return add_up(closes, portfolios)

    monkeypatch.setattr(valuation, "market_values", noting)
    return blocks


def changed(data, name, day, rng, run):
    """The tables with a change in the month of ``day``. That of `members` removes and splits some."""
    if name == "members":
        held = pl.DataFrame(run.holdings).filter(pl.col("date") <= day).sort("date").group_by("index").tail(9)
        some = held["security"].cast(pl.String).unique().sort().sample(4, seed=rng.randrange(999))
        kinds, ratios = ["delisting", "split", "insolvency", "stock_dividend"], [None, 2.0, None, 0.1]
        rows = pl.DataFrame({"ex_date": day, "security": some, "kind": kinds, "ratio": ratios})
        return data | {"actions": pl.concat([data["actions"], rows], how="diagonal_relaxed")}
    since = pl.col("date") >= day.replace(day=1)
    if name == "earnings":
        losses = pl.when(since).then(-pl.col("net_income")).otherwise("net_income")
        return data | {name: data[name].with_columns(net_income=losses)}
    if name == "rates":
        return data | {name: scaled(data[name], "rate", rng, since, rows=500)}
    if name == "composition":
        rows = data[name].filter(pl.col("date") == pl.col("date").filter(pl.col("date") < day).max())
        return data | {name: pl.concat([data[name], rows[3:].with_columns(date=day)])}
    return data | {name: changed_in(day.year, data, name, rng, day.month)}


@pytest.mark.parametrize("seed", range(2))
def test_a_chain_of_changes_and_new_days(data, folders, seed):
    rng, to = random.Random(seed), dt.date(2024, 12, 20)
    latest = backcast(EVERY_KIND, data, next(folders), to=to, executor="local")
    for name in CHANGES[seed::2]:
        day = to - dt.timedelta(rng.randrange(300))
        data, to = changed(data, name, day, rng, latest), to + dt.timedelta(rng.choice([1, 15, 90]))
        latest = recalc(latest, next(folders), data=data, to=to, executor="local")
        assert latest.record["failures"] == {}
        assert latest.record["parent"]["kept_before"].keys() == {"custom", "value-chain", "ai"}
        assert_as_fresh(latest, data, EVERY_KIND, to)


@pytest.mark.parametrize(
    ("index", "reviews"), [(BUFFERED, [2, 4, 25]), ("value-chain-pr-usd", [1, 1, 9]), ("ai", [0, 0, 2])]
)
def test_only_the_reviews_and_years_from_a_change_on_are_made(data, folders, years_valued, index, reviews):
    """The first reviews monthly, and has next January's pending. The second reviews quarterly, has one
    extraordinary review, and always makes its last. The third selects each June."""
    rng, made, valued = random.Random(0), [], []
    latest = backcast(index, data, next(folders), executor="local")
    for year, month in [(2025, 12), (2025, 10), (2024, 3)]:
        data["prices"] = changed_in(year, data, "prices", rng, month)
        years_valued.clear()
        latest = recalc(latest, next(folders), data=data, executor="local")
        made.append(reviews_made(latest))
        valued.append(len(set(years_valued)))
        assert list(latest.record["parent"]["kept_before"].values()) == [f"{year}-01-01"]
        assert_as_fresh(latest, data, [index])
    assert made == reviews
    # From the year of the last rebalance before the kept years end.
    assert valued == [2, 2, 3]


def test_a_changed_selection_carries_through_the_later_buffers(data, folders):
    """One day's price lifts a security past the entry rank, and from then on it is within the exit rank."""
    first = backcast(BUFFERED, data, next(folders), executor="local")
    outside = pl.DataFrame(first.selections).filter(~pl.col("selected"), pl.col("value").is_between(26, 50))
    day = outside["date"].filter(outside["date"] > dt.date(2024, 12, 1)).min()
    security = outside.filter(date=day).sort("value")["security"][0]
    fix = data["prices"].filter(date=day, security=security).with_columns(pl.col("close") * 10)
    new = recalc(first, next(folders), corrections={"prices": fix}, executor="local")
    joins = pl.DataFrame(new.membership_changes).filter(security=security, change="joins")
    assert joins.height > 1
    assert_as_fresh(new, data | {"prices": data["prices"].update(fix, on=["date", "security"])}, [BUFFERED])


def test_decisions_and_tax_rates_count_from_their_dates(data, folders):
    indices = [BUFFERED, "us-large-ew-ntr-usd", "gbs-dm-large-mid-ntr-usd", "value-chain-ntr-usd", "ai"]
    latest = backcast(indices, data, next(folders), executor="local")
    day, members = (
        dt.date(2025, 3, 12),
        pl.DataFrame(latest.holdings).filter(pl.col("date").dt.year() == 2025),
    )
    some = members.sort("weight", "security").group_by("index").tail(3)["security"].cast(pl.String).unique()
    excluded = pl.DataFrame({"date": day, "kind": "exclude", "security": some.sort()})
    dearer = data["withholding"].with_columns(valid_from=day, rate=0.45).unique(maintain_order=True)
    for change in ({"overrides": excluded}, {"withholding": pl.concat([data["withholding"], dearer])}):
        data |= change
        latest = recalc(latest, next(folders), data=data, executor="local")
        assert list(latest.record["parent"]["kept_before"].values()) == ["2025-01-01"] * 5
        assert latest.restatement.num_rows
        assert_as_fresh(latest, data, indices)

    # A decision for one index takes it out of the basket that it shared, in every year.
    data["overrides"] = excluded.with_columns(index=pl.lit(indices[1]))
    assert_as_fresh(recalc(latest, next(folders), data=data, executor="local"), data, indices)


def test_a_changed_filing_concerns_only_the_selections_that_read_it(data, folders, tmp_path):
    data["filings"] = shutil.copytree(data["filings"], tmp_path / "filings")
    first = backcast("ai", data, next(folders), executor="local")
    for path in sorted(data["filings"].glob("*_2025-02-*"))[:20]:
        text = gzip.decompress(path.read_bytes()).replace(b"</p>", b" machine learning</p>")
        path.write_bytes(gzip.compress(text))
    new = recalc(first, next(folders), data=data, executor="local")
    assert reviews_made(new) == 1
    assert pl.DataFrame(new.restatement)["date"].min() > dt.date(2025, 6, 20)
    assert_as_fresh(new, data, ["ai"])


def test_what_needs_the_kept_years_holdings_gets_them(data, folders):
    """A hedge weighs currencies every month, and a disrupted member withholds a level."""
    hedged = BUFFERED | {
        "currencies": ["GBP"],
        "overlays": [{"kind": "currency_hedge", "max_forward_age": 9}],
    }
    hedged["selection"] = {"where": "currency IN ('USD', 'EUR')", "top": 9}
    hedged["weighting"], indices = {"scheme": "equal"}, [hedged, "value-chain-pr-usd"]
    data["disruptions"] = pl.DataFrame({"date": [dt.date(2022, 3, 8)], "security": "SYN-PHARMA0000"})
    first = backcast(indices, data, next(folders), to=dt.date(2025, 3, 3), executor="local")
    new = recalc(first, next(folders), to=dt.date(2025, 3, 4), executor="local")
    assert new.record["parent"]["kept_before"] == {"custom": "2025-01-01", "value-chain": "2025-01-01"}
    assert "level_withheld" in new.warnings["kind"].to_pylist()
    assert_as_fresh(new, data, indices, dt.date(2025, 3, 4))


def test_an_index_that_fails_late_has_no_levels_and_gets_them_all_back(data, folders):
    indices = [BUFFERED, *OTHERS[1:], "value-chain-pr-usd"]
    whole = backcast(indices, data, next(folders), executor="local")
    held = pl.concat(
        pl.DataFrame(whole[name]).select("index", "security") for name in ("holdings", "adjustments")
    )
    held = held.filter(pl.col("index").is_in(["listed", "value-chain-pr-usd"])).drop_nulls()
    removals = pl.DataFrame({"security": held["security"].unique().cast(pl.String)}).with_columns(
        ex_date=dt.date(2025, 12, 9), kind=pl.lit("delisting")
    )
    emptied = data | {"actions": pl.concat([data["actions"], removals], how="diagonal_relaxed")}
    failed = recalc(whole, next(folders), data=emptied, executor="local")
    assert {"listed", "value-chain-pr-usd"} <= failed.record["failures"].keys()
    assert_as_fresh(failed, emptied, indices)
    assert_as_fresh(recalc(failed, next(folders), data=data, executor="local"), data, indices)


def test_an_index_on_another_sees_all_that_the_other_reads(data, folders):
    """The Value Chain reads earnings, which other users' indices have no use for."""
    copy = OWN | {"id": "copy", "start": "2025-06-02", "selection": {"universe": "value-chain-pr-usd"}}
    indices, members = [copy, "value-chain-pr-usd"], []
    first = backcast(indices, data, next(folders), executor="local")
    losses = data | {
        "earnings": data["earnings"].with_columns(
            pl.col("net_income") * (pl.int_range(pl.len()) // 40 % 3 - 0.5)
        )
    }
    for run in (first, recalc(first, next(folders), data=losses, executor="local")):
        holdings = pl.DataFrame(run.holdings).filter(pl.col("date") == pl.col("date").max().over("index"))
        own, parent = (set(holdings.filter(index=name)["security"]) for name in ("copy", indices[1]))
        assert own == parent
        members.append(own)
    assert members[0] != members[1]
