"""Who has prices, from when the data concerns each, and what is known of them by then.

A security becomes known in the month of its first quote, or of an earlier action or price override that
names it.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.kernels.jit import Ints
from indexcast.market.conversion import spells_of
from indexcast.market.fx import UNSTATED
from indexcast.market.history import days_of, securities_of
from indexcast.market.listings import first_quotes, list_securities, positions_in
from indexcast.market.notices import as_stored
from indexcast.market.problems import Findings, Notice, some_of
from indexcast.market.quotes import Year
from indexcast.market.row_hashes import hash_of, hashes_by_label
from indexcast.market.serials import MONTHS, month_number
from indexcast.market.store import Store
from indexcast.market.yearly import as_one_arrow, year_name

_SPIN_OFFS = {"ex_date": pl.Date, "security": pl.String, "other": pl.String}
_DESCRIBED = {"valid_from": pl.Date} | dict.fromkeys(
    ("security", "currency", "exchange", "country"), pl.String
)


class Mentions(NamedTuple):
    """Tables of what may name a security before its first quote."""

    spin_offs: list[str]
    unquoted: list[str]  # security and date, where an action comes before that year's first quote
    price_overrides: list[str]


class Roster(NamedTuple):
    """Objects of the store, and hashes of their rows by the year from which those count.

    Work on a year that is stored in serials is keyed by the hashes up to that year.
    """

    listings: str
    spells: str
    histories: dict[str, str]  # of `unit` and `country`, as ``history_of`` makes them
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


def _listed(store: Store, years: list[Year], securities: str | None, spin_offs: list[str]) -> dict[str, Any]:
    *earlier, last = (year["ids"] for year in years)
    quoted = [store.table(last)]
    if earlier:
        key = "first quotes", earlier
        quoted.append(pl.DataFrame(store.arrow_once(key, lambda: first_quotes(map(store.table, earlier)))))
    listings, histories = list_securities(
        first_quotes(quoted),
        _columns(store, spin_offs, _SPIN_OFFS),
        [store.table(year["units"]) for year in years if "units" in year],
        _columns(store, [securities] if securities else [], _DESCRIBED),
    )
    spells, currency, notices = spells_of(histories["unit"], listings), pl.col("currency"), []
    if changed := spells.filter(pl.col("major") != currency, currency != UNSTATED)["security"].to_list():
        message = "Quotes are converted into the currency of the first one, at each day's rate, for"
        notices.append(Notice("currency_change", f"{message}: {some_of(changed)}."))
    return {
        "listings": store.put_table(listings),
        "spells": store.put_table(spells),
        "histories": {name: store.put_table(rows) for name, rows in histories.items()},
        "notices": as_stored(notices),
    }


def _columns(store: Store, parts: list[str], types: Mapping[str, type[pl.DataType]]) -> pl.DataFrame:
    """Blank where the table lacks them."""
    tables = [pl.DataFrame(schema=types)]
    if parts:
        arrow = as_one_arrow(store, parts)
        tables.append(pl.DataFrame(arrow.select([name for name in types if name in arrow.schema.names])))
    return pl.concat(tables, how="diagonal_relaxed", rechunk=True)


def _numbered(
    store: Store, listings: pl.DataFrame, histories: Mapping[str, str], mentions: Mentions
) -> dict[str, Any]:
    months = _first_months(store, listings, mentions)
    years = months // MONTHS
    codes = np.argsort(years.astype(np.int16), kind="stable").astype(np.int32)
    serials = np.empty_like(codes)
    serials[codes] = np.arange(codes.size)

    def of_history(name: str) -> dict[int, int]:
        stamps, values = store.table(histories[name])
        own, dates = securities_of(stamps.to_numpy()), pl.Series("date", days_of(stamps.to_numpy()))
        rows = pl.DataFrame([pl.Series("serial", serials[own]), dates, values])
        return hashes_by_label(rows, np.maximum(years[own], dates.dt.year().to_numpy()))

    # A venue's number depends on the others, and its exchange and currency say as much.
    traded = hashes_by_label(listings.drop("venue", "first_quote"), years)
    begun = hashes_by_label(listings.select("first_quote"), years)
    units = of_history("unit")
    return {
        "serials": {"codes": store.put_array(codes), "months": store.put_array(months[codes])},
        "listed": _together(traded, begun),
        "for_prices": _together(traded, units),
        "for_actions": _together(traded, begun, units, of_history("country")),
    }


def _together(*hashes: Mapping[int, int]) -> dict[str, int]:
    return {
        year_name(year): hash_of(year, [own.get(year) for own in hashes]) for year in set().union(*hashes)
    }


def _first_months(store: Store, listings: pl.DataFrame, mentions: Mentions) -> Ints:
    """One that is never quoted is listed because an action names it, so each has a month."""
    months = month_number(listings["first_quote"].fill_null(dt.date.max)).to_numpy(writable=True)
    for parts in (mentions.unquoted, mentions.price_overrides):
        names, dates = _columns(store, parts, {"security": pl.String, "date": pl.Date})
        codes = positions_in(listings["security"], names)
        np.minimum.at(months, codes[codes >= 0], month_number(dates).to_numpy()[codes >= 0])
    return months
