"""Tiny constructed markets, in which every figure is round, and a way to run indices on them."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.batch import calculate_all
from indexcast.indices.definition import merged, parse
from indexcast.indices.families import family_named
from indexcast.indices.in_place import InPlace
from indexcast.market import calendars
from indexcast.market.ingest import ingest
from indexcast.market.store import Store

day = dt.date.fromisoformat

HOMES = {"XNYS": ("US", "USD"), "XETR": ("DE", "EUR"), "XLON": ("GB", "GBp"), "XTKS": ("JP", "JPY")}
RATES = {"EUR": 0.5, "GBP": 0.25, "JPY": 128.0, "CAD": 2.0}


class Tiny:
    """By default a listing is American, closes at 100 and trades a million shares on every session."""

    def __init__(self, first, last):
        self.first, self.last = day(first), day(last)
        self.quotes = {}
        self.rows = {"securities": [], "shares": []}
        self.rows["fx"] = [
            {"date": self.first, "currency": name, "rate": rate} for name, rate in RATES.items()
        ]

    def list(
        self,
        security,
        shares=1e6,
        *,
        free_float=1.0,
        close=100.0,
        volume=1e6,
        first=None,
        last=None,
        on="XNYS",
        **about,
    ):
        country, currency = HOMES[on]
        days = calendars.sessions(on, first or self.first, last or self.last)
        self.quotes[security] = days, np.full(days.size, float(close)), np.full(days.size, float(volume))
        self.add("securities", **{
            "security": security, "valid_from": None, "company": security, "share_class": security,
            "exchange": on, "currency": currency, "type": "common", "country": country, "domicile": country,
            "risk_country": country, "primary_listing": True, "delisting_announced": None,
            "ipo_date": first or "2000-01-03", **about,
        })  # fmt: skip
        if shares is not None:
            self.resize(security, first or str(self.first), shares, free_float)

    def add(self, table, **row):
        dated = ("date", "ex_date", "until", "valid_from", "ipo_date", "delisting_announced")
        row = {
            name: day(value) if name in dated and isinstance(value, str) else value
            for name, value in row.items()
        }
        self.rows.setdefault(table, []).append(row)

    def resize(self, security, date, shares, free_float=1.0):
        self.add("shares", date=date, security=security, shares=float(shares), free_float=free_float)

    def change(self, security, date, **about):
        latest = [row for row in self.rows["securities"] if row["security"] == security][-1]
        self.add("securities", **{**latest, "valid_from": date, **about})

    def quote(self, security, first, last=None, *, close=None, volume=None):
        """Set the close or the volume from ``first`` on. A close of NaN takes the quotes away."""
        days, closes, volumes = self.quotes[security]
        within = (days >= np.datetime64(first)) & (days <= np.datetime64(last or self.last))
        for values, value in ((closes, close), (volumes, volume)):
            if value is not None:
                values[within] = value

    def act(self, ex_date, security, kind, **terms):
        self.add("actions", ex_date=ex_date, security=security, kind=kind, **terms)

    def override(self, date, kind, security=None, **details):
        self.add("overrides", date=date, kind=kind, security=security, **details)

    def tables(self, without=()):
        days, closes, volumes = map(np.concatenate, zip(*self.quotes.values(), strict=True))
        owners = np.repeat(np.arange(len(self.quotes)), [quotes[0].size for quotes in self.quotes.values()])
        ids = pl.Series(list(self.quotes)).gather(owners)
        prices = pl.DataFrame({"date": days, "security": ids, "close": closes, "volume": volumes})
        tables = {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in self.rows.items()}
        tables["prices"] = prices.filter(pl.col("close").is_not_nan())
        return {
            name: table.drop(without, strict=False) for name, table in tables.items() if name not in without
        }

    def market(self, without=()):
        return ingest(self.tables(without), Store.default())

    def run(self, *indices, without=(), **changes):
        return run(self.market(without), *indices, **changes)


def define(index, **changes):
    """A catalogue index with some keys changed. An id without its variant means PR in USD."""
    family = family_named(index.partition("-")[0])
    keys = family.unlisted(index) or family.unlisted(f"{index}-pr-usd")
    if isinstance(changes.get("start"), str):
        changes["start"] = day(changes["start"])
    return parse(family.definition, merged(keys, changes))


def run(market, *indices, mapper=None, **changes):
    definitions = [define(index, **changes) if isinstance(index, str) else index for index in indices]
    outcomes = list(calculate_all(definitions, market, mapper or InPlace()))

    def table(name):
        found = [outcome.tables[name] for outcome in outcomes if name in outcome.tables]
        plain = [rows.with_columns(pl.col(pl.Enum, pl.Categorical).cast(pl.String)) for rows in found]
        return pl.concat(plain).with_columns(pl.col("index").str.strip_suffix("-pr-usd")) if plain else None

    return Run(
        series={series.index: series for outcome in outcomes for series in outcome.series},
        selections=table("selections"),
        holdings=table("holdings"),
        notices=[notice for outcome in outcomes for notice in outcome.notices],
        failures={
            index: " ".join(map(str, why)) for outcome in outcomes for index, why in outcome.failures.items()
        },
    )


@dataclass
class Run:
    series: dict
    selections: pl.DataFrame
    holdings: pl.DataFrame
    notices: list
    failures: dict

    def verdict(self, security, date, index=None):
        """Selected, rule, value and threshold on a Selection Day."""
        rows = _of(self.selections, date, index).filter(security=security)
        return rows.select("selected", "rule", "value", "threshold").row()

    def selected(self, date, index=None):
        return set(_of(self.selections, date, index).filter("selected")["security"])

    def held(self, date, index=None, column="shares"):
        return dict(_of(self.holdings, date, index).select("security", column).iter_rows())

    def level(self, date, index=None):
        series = self.series[index] if index else next(iter(self.series.values()))
        return series.level[series.dates == np.datetime64(date)].item()

    def told(self, kind):
        return [notice for notice in self.notices if notice.kind == kind]


def _of(table, date, index):
    return (
        table.filter(date=day(str(date))) if index is None else table.filter(date=day(str(date)), index=index)
    )
