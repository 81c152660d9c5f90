"""A small market with filings, in which every company passes every screen unless a test says otherwise."""

import datetime as dt

import numpy as np
import polars as pl

from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import definitions_of
from indexcast.indices.definition import merged
from indexcast.indices.in_place import InPlace
from indexcast.market import calendars
from indexcast.market.ingest import ingest
from indexcast.market.problems import InputError
from indexcast.market.store import Store

INCEPTION, START, SELECTION = "2023-04-03", "2023-05-15", "2023-06-16"
PERIOD = ["2023-06-22", "2023-06-23", "2023-06-26", "2023-06-27", "2023-06-28"]
UNCAPPED = {"floor": 0.0, "cap": 1.0, "cap_per_dollar_traded": 1.0}


def day(text):
    return dt.date.fromisoformat(text)


class Scenario:
    """Prices are 10 in every session. Companies rank in the order in which they are added."""

    def __init__(self, folder, first="2022-12-01", last="2023-07-14"):
        self.days = calendars.sessions("XNYS", first, last)
        self.filings = folder / "filings"
        self.filings.mkdir(parents=True)
        self.closes, self.volumes, self.ciks = {}, {}, {}
        self.tables = {"securities": [], "shares": []}
        self.keys = {"base_start": day(INCEPTION), "start": day(START), "weighting": UNCAPPED}
        self.row("rates", date=day("2010-01-04"), name="USD-3M", rate=2.0)

    def add(self, name, cap=1e9, traded=1e8, filed="2023-02-01", mentions=None, **columns):
        """Without a date `filed`, the company has no filing."""
        self.ciks[name] = columns.pop("cik", str(len(self.ciks) + 1))
        defaults = {"currency": "USD", "exchange": "XNAS", "type": "common", "trbc_sector": "Technology"}
        self.row("securities", security=name, cik=self.ciks[name], **{**defaults, **columns})
        self.size(name, self.days[0].item(), cap)
        self.closes[name] = np.full(self.days.size, 10.0)
        self.volumes[name] = np.full(self.days.size, traded / 10)
        if filed:
            self.file(name, filed, "machine learning. " * (mentions or 200 - len(self.ciks)))

    def file(self, name, filed, text, form="10-K"):
        (self.filings / f"{self.ciks[name]}_{form}_{filed}.txt").write_text(f"Report of {name}. {text}")

    def size(self, name, date, cap):
        self.row("shares", date=date, security=name, shares=cap / 10)

    def price(self, name, since, close, through="2099-01-01"):
        """None takes the quotes away."""
        days = (self.days >= np.datetime64(since)) & (self.days <= np.datetime64(through))
        self.closes[name][days] = np.nan if close is None else close

    def wander(self, seed=1, daily=0.02):
        rng = np.random.default_rng(seed)
        for closes in self.closes.values():
            closes *= np.exp(np.cumsum(rng.normal(0, daily, closes.size)))

    def row(self, table, **cells):
        self.tables.setdefault(table, []).append(cells)

    def action(self, ex_date, security, kind, **terms):
        self.row("actions", ex_date=day(ex_date), security=security, kind=kind, **terms)

    def data(self):
        prices = pl.concat(
            pl.DataFrame({"date": self.days, "security": name, "close": closes, "volume": self.volumes[name]})
            for name, closes in self.closes.items()
        )
        frames = {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in self.tables.items()}
        return {"prices": prices.filter(pl.col("close").is_not_nan()), "filings": self.filings, **frames}

    def market(self, to=None):
        return ingest(self.data(), Store.default()).until(to and day(to))

    def run(self, to=None, history=(), **keys):
        definitions = definitions_of(merged({"extends": "ai-8-er", "id": "ai", **self.keys}, keys))
        return Result(list(calculate_all(definitions, self.market(to), InPlace(), history)))


def four_stocks(folder, before=(0.4, 0.2, 0.3, 0.1), targets=(0.2, 0.5, 0.1, 0.2), **span):
    """A, B, C and D, sized so that they start with some weights and are given others in June."""
    scenario = Scenario(folder, **span)
    for name, score, first, second in zip("ABCD", (2, 1.5, 1, 0.5), before, targets, strict=True):
        scenario.add(name, 1e13 * (first / score) ** 3)
        scenario.size(name, day("2023-06-01"), 1e13 * (second / score) ** 3)
    return scenario


class Result:
    """Unrounded, with the accounts behind the levels."""

    def __init__(self, outcomes):
        self.outcomes = outcomes
        if failures := [
            p for outcome in outcomes for problems in outcome.failures.values() for p in problems
        ]:
            raise InputError(*failures)
        self.series = {one.index: one for outcome in outcomes for one in outcome.series}
        self.index, self.base = self.series["ai"], self.series["ai-base"]

    def levels(self, index="ai-base"):
        series = self.series[index]
        return dict(zip(series.dates.tolist(), series.level.tolist(), strict=True))

    def level(self, date, index="ai-base"):
        return self.levels(index)[day(date)]

    def column(self, name):
        return dict(zip(map(str, self.index.dates), self.index.columns[name], strict=True))

    def held(self, date, figure="shares", moment="close"):
        return dict(self.base.account.composition(day(date), moment).select("security", figure).rows())

    def selections(self, date=INCEPTION):
        tables = [outcome.tables["selections"] for outcome in self.outcomes if "selections" in outcome.tables]
        return {row["security"]: row for table in tables for row in table.filter(date=day(date)).to_dicts()}

    def rules(self, date=INCEPTION):
        return {name: "in" if row["selected"] else row["rule"] for name, row in self.selections(date).items()}

    def notices(self, kind):
        return [notice for outcome in self.outcomes for notice in outcome.notices if notice.kind == kind]
