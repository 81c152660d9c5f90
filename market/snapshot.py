"""A snapshot: inputs as they were read, and all that is derived from them, named by one document."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl

from indexcast.market import actions as action_rows
from indexcast.market.fx import UNSTATED, major_currency
from indexcast.market.inputs import QUOTE_TABLES
from indexcast.market.listings import dated, list_securities, quote_units
from indexcast.market.market import Market
from indexcast.market.notices import as_stored
from indexcast.market.pages import give_back_all
from indexcast.market.problems import Findings, Notice, some_of
from indexcast.market.quotes import Year, carried_field
from indexcast.market.reading.distinct import categorical
from indexcast.market.rows import completed
from indexcast.market.settle import Setting, settle
from indexcast.market.store import FORMAT_VERSION, Store
from indexcast.market.tables import ACTIONS, PRICES


@dataclass
class Inputs:
    """Objects of the store, by table name. ``files`` has the hash of each source file."""

    tables: dict[str, str] = field(default_factory=dict)
    quotes: dict[str, list[Year]] = field(default_factory=dict)
    folders: dict[str, dict[str, str]] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    reading_notices: list[list[Any]] = field(default_factory=list)
    synthetic: dict[str, Any] = field(default_factory=dict)  # the label of a synthetic market

    @classmethod
    def of(cls, market: Market) -> "Inputs":
        return cls(**{part.name: market.manifest[part.name].copy() for part in dataclasses.fields(cls)})


def take_snapshot(store: Store, inputs: Inputs, findings: Findings) -> Market:
    """Check the tables against each other and derive the rest. Raises every problem in ``findings``."""
    manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, **vars(inputs), "panels": {}, "derived": {}}
    manifest["notices"] = list(inputs.reading_notices)
    for name, years in inputs.quotes.items():
        # Only share prices have currencies and corporate actions.
        tables = inputs.tables if name == PRICES.name else {}
        listed = [(year["ids"], year.get("units")) for year in years]
        key = ("universe", listed, tables.get("securities"), tables.get("actions"))
        universe = store.once(key, partial(_universe, store, years, tables, findings), findings)
        objects = {part: universe[part] for part in ("listings", "actions", "units")}
        setting = Setting(
            store, findings, fx=tables.get("fx"), price_overrides=tables.get("price_overrides"), **objects
        )
        settled = settle(years, carried_field(QUOTE_TABLES[name]), setting)
        manifest["panels"][name] = {
            "ids": universe["listings"],
            "blocks": [year["block"] for year in settled],
        }
        if name == PRICES.name:
            write_offs = [year["write_offs"] for year in settled if year["write_offs"]]
            add_write_offs = partial(_with_write_offs, setting, write_offs)
            manifest["notices"] += universe["notices"]
            manifest["derived"] = objects | {
                "actions": store.once(
                    ("write-offs", universe["actions"], write_offs), add_write_offs, findings
                ),
                "suspicions": [
                    universe["suspicions"],
                    *filter(None, (year["suspicions"] for year in settled)),
                ],
            }
    findings.raise_problems()
    return Market(store, store.put_document(manifest))


def _universe(
    store: Store, years: list[Year], tables: Mapping[str, str], findings: Findings
) -> dict[str, Any]:
    securities = store.table(tables["securities"]) if "securities" in tables else None
    units = quote_units([store.table(year["units"]) for year in years if "units" in year], securities)
    first_quotes = (store.table(year["ids"]) for year in years)
    notices = []
    if "actions" in tables:
        actions = _checked_actions(store, tables["actions"], findings)
        give_back_all()
        spin_offs = action_rows.spin_offs(actions).cast({"security": pl.String, "other": pl.String})
        listings = list_securities(list(first_quotes), spin_offs, units)
        named = actions["security"].unique().cast(pl.String)
        if unpriced := set(named.filter(~named.is_in(listings["security"].implode()))):
            message = f"Actions are ignored for securities that have no prices: {some_of(unpriced)}."
            notices.append(Notice("action_without_prices", message))
        actions, suspicions = action_rows.prepare(actions, listings, units, securities)
    else:
        listings = list_securities(list(first_quotes), pl.DataFrame(), units)
        actions, suspicions = _no_actions()
    if changed := _changing_currency(listings, units):
        message = "Quotes are converted into the currency of the first one, at each day's rate, for"
        notices.append(Notice("currency_change", f"{message}: {some_of(changed)}."))
    return {
        "listings": store.put_table(_with_venues(listings, securities)),
        "units": store.put_table(units),
        "actions": store.put_table(actions),
        "suspicions": store.put_table(suspicions),
        "notices": as_stored(notices),
    }


def _checked_actions(store: Store, digest: str, findings: Findings) -> pl.DataFrame:
    """With Categorical names, which take a quarter of the room."""
    table = action_rows.check_terms(completed(store.table(digest), ACTIONS), findings)
    return pl.DataFrame([categorical(column) if column.dtype == pl.String else column for column in table])


@cache
def _no_actions() -> tuple[pl.DataFrame, pl.DataFrame]:
    listings = pl.DataFrame(schema={"security": pl.String, "currency": pl.String, "first_quote": pl.Date})
    return action_rows.prepare(completed(None, ACTIONS), listings, quote_units([], None), None)


def _changing_currency(listings: pl.DataFrame, units: pl.DataFrame) -> list[str]:
    if units.is_empty():
        return []
    currency = pl.col("currency")
    changed = units.join(listings, on="security").filter(
        major_currency(pl.col("unit")) != currency, currency != UNSTATED
    )
    return changed["security"].to_list()


def _with_venues(listings: pl.DataFrame, securities: pl.DataFrame | None) -> pl.DataFrame:
    """Securities of one venue, an exchange and a currency, are taken to trade on the same days."""
    exchanges = dated(securities, "exchange")
    if exchanges.is_empty():
        return listings.with_columns(venue=pl.col("currency").rank("dense"))
    firsts = exchanges.sort("date").unique("security", keep="first").drop("date")
    venue = pl.concat_str(pl.col("exchange").fill_null(""), "currency").rank("dense")
    listings = listings.join(firsts, on="security", how="left", maintain_order="left")
    return listings.with_columns(venue=venue).drop("exchange")


def _with_write_offs(setting: Setting, candidates: list[str]) -> str:
    """Each insolvency is written off on the earliest day that any year names for it."""
    if not candidates:
        return setting.actions
    found = pl.DataFrame(
        np.concatenate([setting.store.array(year) for year in candidates]),
        ["security", "since", "day"],
        orient="row",
    )
    days = found.group_by("security", "since").agg(pl.col("day").min()).unique(["security", "day"])
    rows = days.select(
        pl.col("security").cast(pl.Int32),
        ex_date=pl.col("day").cast(pl.Date),
        kind=pl.lit(action_rows.WRITE_OFF, action_rows.KIND),
        price=0.0,
        other=pl.lit(-1, pl.Int32),
    )
    # A write-off is the last step of its day, so the other rows need no new order.
    every = pl.concat([pl.DataFrame(setting.action_table), rows.sort("security")], how="diagonal")
    return setting.store.put_table(every.sort("ex_date", maintain_order=True))
