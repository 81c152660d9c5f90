"""A snapshot: inputs as they were read, and all that is derived from them, named by one document."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import polars as pl

from indexcast.market import action_years
from indexcast.market.fx import UNSTATED, major_currency
from indexcast.market.inputs import QUOTE_TABLES
from indexcast.market.listings import dated, list_securities, quote_units
from indexcast.market.market import Market
from indexcast.market.notices import as_stored
from indexcast.market.problems import Findings, Notice, some_of
from indexcast.market.quotes import Year, carried_field
from indexcast.market.settle import Setting, settle
from indexcast.market.store import FORMAT_VERSION, Store
from indexcast.market.tables import ACTIONS, PRICES
from indexcast.market.yearly import WHOLE, Parts, read_parts, year_name


@dataclass
class Inputs:
    """Objects of the store, by table name. ``files`` has the hash of each source file."""

    tables: dict[str, Parts] = field(default_factory=dict)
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
        panel, derived, notices = _derive(store, years, carried_field(QUOTE_TABLES[name]), tables, findings)
        manifest["panels"][name] = panel
        if name == PRICES.name:
            manifest["derived"] = derived
            manifest["notices"] += notices
    findings.raise_problems()
    return Market(store, store.put_document(manifest))


def _derive(
    store: Store, years: list[Year], lead: str, tables: Mapping[str, Parts], findings: Findings
) -> tuple[dict[str, Any], dict[str, Any], list[list[Any]]]:
    """The panel of one table of quotes, what else comes of it, and the notices."""
    securities, overrides = (tables.get(name, {}).get(WHOLE) for name in ("securities", "price_overrides"))
    given = tables.get(ACTIONS.name, {})
    spin_offs = action_years.checked_spin_offs(store, given, findings)
    key = ("universe", [(year["ids"], year.get("units")) for year in years], securities, spin_offs)
    universe = store.once(key, partial(_universe, store, years, securities, spin_offs), findings)
    listings, units = universe["listings"], universe["units"]

    prepared = action_years.prepared(store, given, listings, units, securities)
    actions = {name: year["actions"] for name, year in prepared.items()}
    insolvencies = [number for year in prepared.values() for number in year["insolvencies"]]
    setting = Setting(
        store, findings, listings, units, actions, insolvencies, tables.get("fx", {}), overrides
    )
    settled = settle(years, lead, setting)

    write_offs = [year["write_offs"] for year in settled if year["write_offs"]]
    suspicions = defaultdict(list)
    for name, year in [
        *prepared.items(),
        *zip((year_name(year["year"]) for year in years), settled, strict=True),
    ]:
        if year["suspicions"]:
            suspicions[name].append(year["suspicions"])
    derived = {
        "listings": listings,
        "units": units,
        "suspicions": suspicions,
        **action_years.completed_years(store, actions, write_offs),
    }
    notices = []
    if unpriced := [name for year in prepared.values() for name in year["unpriced"]]:
        message = f"Actions are ignored for securities that have no prices: {some_of(unpriced)}."
        notices.append(Notice("action_without_prices", message))
    panel = {"ids": listings, "blocks": [year["block"] for year in settled]}
    return panel, derived, as_stored(notices) + universe["notices"]


def _universe(store: Store, years: list[Year], described: str | None, spin_offs: list[str]) -> dict[str, Any]:
    securities = store.table(described) if described else None
    units = quote_units([store.table(year["units"]) for year in years if "units" in year], securities)
    first_quotes = [store.table(year["ids"]) for year in years]
    listings = list_securities(
        first_quotes, read_parts(store, spin_offs) if spin_offs else pl.DataFrame(), units
    )
    notices = []
    if changed := _changing_currency(listings, units):
        message = "Quotes are converted into the currency of the first one, at each day's rate, for"
        notices.append(Notice("currency_change", f"{message}: {some_of(changed)}."))
    return {
        "listings": store.put_table(_with_venues(listings, securities)),
        "units": store.put_table(units),
        "notices": as_stored(notices),
    }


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
