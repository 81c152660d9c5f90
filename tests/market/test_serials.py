"""What is stored for a period, and its digest, depend on all that is known by its end and on nothing else."""

import datetime as dt
import random

import numpy as np
import polars as pl
import pytest

from indexcast.market import roster, settle
from indexcast.market.ingest import ingest
from indexcast.market.period_ends import month_digests, year_end_digests
from indexcast.market.reference import Reference
from indexcast.market.share_counts import ShareCounts
from indexcast.market.store import Store

DAYS = [dt.date(2021, 1, 6) + dt.timedelta(weeks=5 * step) for step in range(29)]  # to September 2023
STOPS = [dt.date(2022, 1, 1), dt.date(2023, 1, 1), *(dt.date(2023, month, 1) for month in range(2, 10))]
NAMES = list("ABCDEFGHIJ")
TABLES = ("securities", "shares", "fx")
TEXT, NUMBER = pl.String, pl.Float64
SCHEMAS = {
    "prices": {"date": pl.Date, "security": TEXT, "close": NUMBER, "volume": NUMBER},
    "securities": {"valid_from": pl.Date}
    | dict.fromkeys(["security", "currency", "exchange", "country", "type"], TEXT),
    "shares": {"date": pl.Date, "security": TEXT, "shares": NUMBER},
    "actions": {"ex_date": pl.Date, "security": TEXT, "kind": TEXT, "other": TEXT}
    | dict.fromkeys(["ratio", "amount"], NUMBER),
    "price_overrides": {"date": pl.Date, "security": TEXT, "close": NUMBER},
}
FX = pl.DataFrame({"date": DAYS[0] - dt.timedelta(9), "currency": ["GBP", "AED"], "rate": [0.8, 3.7]})


class Rows:
    """By table, then by date and security. ``E`` is quoted on every day, so the days stay the same."""

    def __init__(self):
        self.rows = {name: {} for name in SCHEMAS}
        self.quote("E", DAYS)
        self.rows["securities"][None, "E"] = "USD", "XNYS", "US", None
        self.rows["shares"][DAYS[0], "E"] = (100,)
        self.rows["actions"][DAYS[1], "E"] = "cash_dividend", None, None, 1

    def quote(self, name, days):
        self.rows["prices"] |= {(day, name): (1000 + ord(name) + day.day, ord(name)) for day in days}

    def drop(self, table, name):
        self.rows[table] = {key: row for key, row in self.rows[table].items() if key[1] != name}

    def change(self, rng):
        name, other = rng.sample([name for name in NAMES if name != "E"], 2)
        first = max(rng.randrange(len(DAYS)), rng.randrange(len(DAYS)))
        day, rows = DAYS[first], self.rows
        match rng.choice(["quote"] * 3 + ["act"] * 3 + ["describe"] * 2 + ["drop", "count", "override"]):
            case "quote":
                self.quote(name, DAYS[first : first + rng.randrange(1, 9)])
            case "drop":
                self.drop("prices", name)
                self.drop("price_overrides", name)
            case "describe":
                values = ["USD", "GBP", "GBX", "AED"], ["XNYS", "AAAA"], ["US", "GB"], ["common", None]
                rows["securities"][rng.choice([None, day]), name] = tuple(map(rng.choice, values))
            case "count":
                rows["shares"][day, name] = (rng.randrange(1, 99),)
            case "override" if any(key[1] == name for key in rows["prices"]):
                rows["price_overrides"][day, name] = (5000,)
            case "act":
                terms = [("spin_off", other, 1e-3, None), ("other_stock_dividend", other, 1e-3, None)]
                terms += [("merger", other, 1, None), ("split", None, 2, None), ("insolvency", *[None] * 3)]
                rows["actions"][day, name] = rng.choice(terms)

    def data(self):
        return {"fx": FX} | {
            name: pl.DataFrame([(*key, *row) for key, row in rows.items()], SCHEMAS[name], orient="row")
            for name, rows in self.rows.items()
            if rows
        }


def known_before(market, stop):
    """All that a family can find out about the time before a day, with names in place of codes."""
    known, names = market.known_before(np.datetime64(stop)), market.equities.names
    days = np.flatnonzero(np.isin(market.prices.days, np.array([day for day in DAYS if day < stop], "M8[D]")))
    actions = market.actions.filter(pl.col("ex_date") < stop).drop("_file", "_row")
    reference, counts, dates = Reference(market), ShareCounts.of(market), market.prices.days[days]
    return {
        "listings": market.listings[known].drop("venue").rows(),
        "quotes": [market.prices.on(field, days, known).tobytes() for field in ("close", "age", "volume")],
        "actions": actions.with_columns(**{one: names(actions[one]) for one in ("security", "other")}).rows(),
        "reference": reference.table[reference.history.rows(dates[-1], known)].rows(),
        "has type": reference.has("type"),
        "shares": counts.on(dates[-1], known)[0].tobytes(),
    }


def digests(market):
    return [*year_end_digests(market, TABLES).values(), *month_digests(market, TABLES)]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.mark.parametrize("seed", range(4))
def test_a_used_store_gives_what_a_new_one_does_and_equal_digests_mean_equal_data(tmp_path, store, seed):
    rng, rows, seen = random.Random(seed), Rows(), {}
    for step in range(15):
        for _ in range(rng.choice([1, 1, 4])):
            rows.change(rng)
        used, new = (ingest(rows.data(), one) for one in (store, Store(tmp_path / str(step))))
        assert digests(used) == digests(new)
        assert used.suspicions().equals(new.suspicions())
        assert known_before(used, dt.date.max) == known_before(new, dt.date.max)
        keys = digests(used)
        for stop, key in zip(STOPS, keys, strict=True):
            view = known_before(used, stop)
            assert seen.setdefault((key, stop.month > 1 and keys[1]), view) == view, (step, stop)

        days, names, volumes = rows.data()["prices"].drop("close")
        positions, codes = used.prices.positions(days.to_numpy()), used.equities.codes(names)
        assert used.prices.at("volume", positions, codes).tolist() == volumes.to_list()
    assert len(seen) < 15 * len(STOPS)


def calls_of(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or original(*given))
    return calls


@pytest.mark.parametrize("table", ["prices", "bond_prices"])
def test_a_listing_settles_only_its_own_year(store, monkeypatch, table):
    def quoted(rows):
        prices = rows.data()["prices"].drop("volume")
        given = prices if table == "prices" else prices.rename({"close": "bid"})
        return ingest({table: given}, store).quoted(table)

    rows, stop = Rows(), np.datetime64("2023-01-01")
    rows.quote("B", DAYS[12:])
    old = quoted(rows)
    settled = calls_of(monkeypatch, settle, "_settle_year")
    rows.quote("A", DAYS[-2:])
    new = quoted(rows)
    assert [year["year"] for year, *_ in settled] == [2023]
    assert (old.serials.known_before(stop).tolist(), new.serials.known_before(stop).tolist()) == (
        [0, 1],
        [1, 2],
    )
    assert [old.listed_by(year) == new.listed_by(year) for year in (2022, 2023)] == [True, False]

    def digest(one, name):
        return one.panel.blocks[1].digest("age", of=one.codes([name]))

    assert digest(old, "B") == digest(new, "B") != digest(new, "E")


def test_a_listing_changes_the_digests_from_its_month_on(store):
    rows = Rows()
    rows.quote("B", DAYS[22:])
    rows.rows["actions"][DAYS[23], "B"] = "split", None, 2, None
    old = digests(ingest(rows.data(), store))
    rows.rows["securities"][None, "A"] = "AED", "AAAA", "GB", None
    assert digests(ingest(rows.data(), store)) == old
    rows.quote("A", DAYS[-3:])
    kept = [one == other for one, other in zip(old, digests(ingest(rows.data(), store)), strict=True)]
    assert kept == [stop <= DAYS[-3] for stop in STOPS]


@pytest.mark.parametrize(
    ("table", "since", "row", "counts_from"),
    [
        ("securities", None, ("USD", "XNYS", "US", None), DAYS[-3]),
        ("securities", DAYS[-2], ("USD", "XNYS", "US", None), DAYS[-2]),
        ("price_overrides", DAYS[-5], (5000,), DAYS[-5]),
    ],
)
def test_a_row_counts_once_it_is_valid_and_its_security_known(store, table, since, row, counts_from):
    rows = Rows()
    rows.quote("A", DAYS[-3:])
    rows.rows["securities"][DAYS[0], "A"] = "USD", "XNYS", "US", None
    old = digests(ingest(rows.data(), store))
    rows.rows[table][since, "A"] = row
    new = ingest(rows.data(), store)
    assert [one == other for one, other in zip(old, digests(new), strict=True)] == [
        stop <= counts_from for stop in STOPS
    ]
    known = [new.known_before(np.datetime64(stop)).size for stop in STOPS]
    assert known == [1 + (stop > min(counts_from, DAYS[-3])) for stop in STOPS]


def test_a_dividend_lists_nothing_anew_and_a_country_settles_nothing(store, monkeypatch):
    rows = Rows()
    ingest(rows.data(), store)
    listed, numbered = (calls_of(monkeypatch, roster, name) for name in ("_listed", "_numbered"))
    rows.rows["actions"][DAYS[-1], "E"] = "cash_dividend", None, None, 1
    ingest(rows.data(), store)
    assert listed == numbered == []
    settled = calls_of(monkeypatch, settle, "_settle_year")
    rows.rows["securities"][None, "E"] = "USD", "XNYS", "GB", None
    assert set(ingest(rows.data(), store).actions["country"]) == {"GB"}
    assert settled == []


def test_securities_may_have_a_column_of_text_named_date(store):
    data = Rows().data()
    data["securities"] = data["securities"].with_columns(date=pl.lit("some time"))
    assert "date" in ingest(data, store).outline("securities").filled
