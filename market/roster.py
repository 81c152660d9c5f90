"""Who has prices, from which year the data concerns each, and what is known of them by then.

A security becomes known in the year of its first quote, or of an earlier action or price override that
names it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.kernels.jit import Ints
from indexcast.market.fx import UNSTATED, major_currency
from indexcast.market.history import days_of, securities_of
from indexcast.market.listings import dated, in_codes, list_securities, positions_in, quote_units
from indexcast.market.notices import as_stored
from indexcast.market.problems import Findings, Notice, some_of
from indexcast.market.quotes import Year
from indexcast.market.row_hashes import hash_of, hashes_by_label
from indexcast.market.store import Store
from indexcast.market.yearly import Parts, read_parts, year_name


class Mentions(NamedTuple):
    """Tables of what may name a security before its first quote."""

    spin_offs: list[str]
    unquoted: Parts  # the securities that a year's actions name and its prices do not
    price_overrides: str | None


class Roster(NamedTuple):
    """Objects of the store, and hashes of their rows by the year from which those count.

    Work on a year that is stored in serials is keyed by the hashes up to that year.
    """

    listings: str
    units: str
    histories: dict[str, str]  # of `unit` and `country`, as ``in_codes`` makes them
    notices: list[list[Any]]
    serials: dict[str, str]
    listed: dict[str, int]  # of the listings
    for_prices: dict[str, int]  # of the ids, currencies, exchanges and units
    for_actions: dict[str, int]  # of the listings, units and countries


def roster_of(
    store: Store, years: list[Year], securities: str | None, mentions: Mentions, findings: Findings
) -> Roster:
    key = "listings", [(year["ids"], year.get("units")) for year in years], securities, mentions.spin_offs
    found = store.once(key, lambda: _listed(store, years, securities, mentions.spin_offs), findings)
    listings, histories = found["listings"], found["histories"]
    numbered = store.once(
        ("serials", listings, histories, mentions),
        lambda: _numbered(store, store.table(listings), histories, mentions),
        findings,
    )
    return Roster(**found, **numbered)


def _listed(store: Store, years: list[Year], described: str | None, spin_offs: list[str]) -> dict[str, Any]:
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
    histories = {"unit": units, "country": dated(securities, "country")}
    return {
        "listings": store.put_table(_with_venues(listings, securities)),
        "units": store.put_table(units),
        "histories": {
            name: store.put_table(in_codes(rows, listings["security"])) for name, rows in histories.items()
        },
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
    firsts = dated(securities, "exchange").sort("date").unique("security", keep="first").drop("date")
    venue = pl.concat_str(pl.col("exchange").fill_null(""), "currency").rank("dense")
    return listings.join(firsts, on="security", how="left", maintain_order="left").with_columns(venue=venue)


def _numbered(
    store: Store, listings: pl.DataFrame, histories: Mapping[str, str], mentions: Mentions
) -> dict[str, Any]:
    years = _first_years(store, listings, mentions)
    codes = np.argsort(years.astype(np.int16), kind="stable").astype(np.int32)

    def of_history(name: str) -> dict[int, int]:
        stamps, values = store.table(histories[name])
        own, dates = securities_of(stamps.to_numpy()), pl.Series("date", days_of(stamps.to_numpy()))
        rows = pl.DataFrame([listings["security"].gather(own), dates, values])
        return hashes_by_label(rows, np.maximum(years[own], dates.dt.year().to_numpy()))

    # A venue's number depends on the others, and its exchange and currency say as much.
    traded = hashes_by_label(listings.drop("venue", "first_quote"), years)
    first_quotes = hashes_by_label(listings.select("first_quote"), years)
    units = of_history("unit")
    return {
        "serials": {"codes": store.put_array(codes), "years": store.put_array(years[codes])},
        "listed": _together(traded, first_quotes),
        "for_prices": _together(traded, units),
        "for_actions": _together(traded, first_quotes, units, of_history("country")),
    }


def _together(*hashes: Mapping[int, int]) -> dict[str, int]:
    return {
        year_name(year): hash_of(year, [own.get(year) for own in hashes]) for year in set().union(*hashes)
    }


def _first_years(store: Store, listings: pl.DataFrame, mentions: Mentions) -> Ints:
    """One that is never quoted is listed because an action names it, so each has a year."""
    named = [
        store.table(digest).select(pl.col("security"), year=pl.lit(int(year), pl.Int32))
        for year, digest in mentions.unquoted.items()
    ]
    if mentions.price_overrides:
        overrides = store.table(mentions.price_overrides)
        named.append(overrides.select(pl.col("security").cast(pl.String), year=pl.col("date").dt.year()))
    years = listings["first_quote"].dt.year().fill_null(np.iinfo(np.int16).max).to_numpy(writable=True)
    if named:
        names, dates = pl.concat(named)
        codes = positions_in(listings["security"], names)
        np.minimum.at(years, codes[codes >= 0], dates.to_numpy()[codes >= 0])
    return years
