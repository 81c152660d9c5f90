"""Which securities have prices, and in which currency."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
import polars as pl
import pyarrow.compute as pc

from indexcast.kernels.jit import Ints
from indexcast.market.calendars import Dates
from indexcast.market.fx import UNSTATED, major_currency
from indexcast.market.history import ALWAYS, History, days_of, in_stamp_order, securities_of, stamps
from indexcast.market.objects import Arrays, Objects

EVER = dt.date(1, 1, 1)
_FEW = 8


def value_on(rows: pl.DataFrame, date: str, history: pl.DataFrame) -> pl.DataFrame:
    """``rows``, sorted by ``date``, with the value that ``history`` gives their security on that date."""
    if history.is_empty():
        blanks = history.drop("security", "date").clear(rows.height)
        return rows.sort(date).hstack(blanks)
    history = history.rename({"date": date}).sort(date)
    return rows.sort(date).join_asof(history, on=date, by="security", check_sortedness=False)


def positions_in(ids: pl.Series, names: pl.Series) -> Ints:
    """Each name's position among the sorted ``ids``, or -1."""
    if names.len() * _FEW >= ids.len():  # hashing all the ids takes a while, however few the names are
        return hashed_positions_in(ids, names)
    found = np.minimum(ids.search_sorted(names).to_numpy(), ids.len() - 1).astype(np.int32)
    return np.where(ids.gather(found).eq_missing(names).to_numpy(), found, np.int32(-1))


def hashed_positions_in(ids: pl.Series, names: pl.Series) -> Ints:
    """As ``positions_in``, for ``ids`` in any order."""
    if ids.is_empty():
        return np.full(names.len(), -1, np.int32)
    return pc.index_in(names.to_arrow(), ids.to_arrow()).fill_null(-1).to_numpy()


def codes_of(names: pl.Series, ids: pl.Series) -> pl.Series:
    """Each name's position among the sorted ``ids``, or null."""
    named = names.drop_nulls().cast(pl.String)
    positions = pl.Series(names.name, positions_in(ids, named))
    if named.len() < names.len():
        positions = positions.clear(names.len()).scatter(names.is_not_null().arg_true(), positions)
    return positions.set(positions < 0, None)


def price_currencies(store: Objects, listings: str) -> tuple[tuple[str, ...], Ints]:
    """The price currencies, sorted, and each security's position among them."""

    def work_out() -> Arrays:
        currency = store.table(listings)["currency"]
        names = sorted(currency.unique())
        codes = currency.cast(pl.Enum(names)).to_physical().cast(pl.Int32)
        return {"names": np.array(names, np.str_), "codes": codes.to_numpy()}

    found = store.arrays_once(("currencies", listings), work_out)
    return tuple(found["names"].tolist()), found["codes"]


def history_of(codes: Ints, since: pl.Series, values: pl.Series) -> pl.DataFrame:
    """Stamp and value, wherever a security's value changes. Its first holds from the beginning.

    Rows without a value or a code are left out, and a blank date comes first.
    """
    codes = np.where(values.is_null().to_numpy(), -1, codes)
    order, history = in_stamp_order(codes, since.fill_null(EVER).to_numpy(), 0)
    securities, stated = history.securities(), values.gather(order).cast(pl.Categorical)
    is_first = np.diff(securities, prepend=-1) != 0
    stamped = pl.Series("stamp", np.where(is_first, stamps(securities, ALWAYS), history.stamps))
    return pl.DataFrame([stamped, stated]).filter(is_first | stated.ne_missing(stated.shift()).to_numpy())


def value_by_code(codes: Ints, dates: Dates | np.datetime64, history: pl.DataFrame) -> pl.Series:
    """What a ``history_of`` says of each security on its date, or null."""
    stamped, values = history
    rows = History(stamped.to_numpy(), int(codes.max(initial=0)) + 1).rows(dates, codes)
    return values.extend_constant(None, 1).gather(rows)


def spelled_out(history: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """A ``history_of`` as security, date and value."""
    stamped, values = history[:, 0].to_numpy(), history[:, 1].cast(pl.String)
    return pl.DataFrame([ids.gather(securities_of(stamped)), pl.Series("date", days_of(stamped)), values])


def first_quotes(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Security and first_quote, sorted by id, from several such tables."""
    return pl.concat(tables).group_by("security").agg(pl.col("first_quote").min()).sort("security")


def list_securities(
    quoted: pl.DataFrame, spin_offs: pl.DataFrame, stated_units: list[pl.DataFrame], securities: pl.DataFrame
) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
    """Security, currency, first_quote, exchange and venue, sorted by id; and each ``history_of`` the `unit`
    of quotes and of the `country`.

    A security keeps the currency of its first quote for good, and later quotes in another are converted.
    A spun-off company is listed even if it never trades, by default in its parent's currency.
    Securities of one venue, a first exchange and a currency, are taken to trade on the same days.
    """
    unquoted = spin_offs.filter(positions_in(quoted["security"], spin_offs["other"]) < 0)
    unquoted = unquoted.sort("ex_date", "security").unique("other", keep="first").sort("other")
    added = unquoted.select(security="other", first_quote=pl.lit(None, pl.Date))
    ids, first_quote = quoted.merge_sorted(added, "security").rechunk()
    every, codes = np.arange(ids.len(), dtype=np.int32), positions_in(ids, securities["security"])
    exchanges, countries = (
        history_of(codes, securities["valid_from"], securities[name]) for name in ("exchange", "country")
    )
    units = _units(ids, stated_units, codes, securities)

    days, is_unquoted = first_quote.to_numpy(writable=True), first_quote.is_null().to_numpy()
    days[is_unquoted] = unquoted["ex_date"].to_numpy()
    parents = np.full(ids.len(), -1, np.int32)
    parents[is_unquoted] = positions_in(ids, unquoted["security"])
    parents[is_unquoted[parents]] = -1
    unit = pl.coalesce(value_by_code(every, days, units), value_by_code(parents, days[parents], units))
    listings = pl.select(
        ids,
        major_currency(unit.cast(pl.String)).fill_null(UNSTATED).alias("currency"),
        first_quote,
        value_by_code(every, ALWAYS, exchanges).cast(pl.String),
    )
    venue = pl.concat_str(pl.col("exchange").fill_null(""), "currency")
    return listings.with_columns(venue=venue.rank("dense")), {"unit": units, "country": countries}


def _units(ids: pl.Series, stated: list[pl.DataFrame], codes: Ints, securities: pl.DataFrame) -> pl.DataFrame:
    """A currency given beside a price beats the one in ``securities``, whose rows have these ``codes``."""
    rows = securities.select(date="valid_from", unit="currency")
    if stated:
        with_prices = pl.concat(stated)
        own = positions_in(ids, with_prices["security"])
        codes = np.r_[own, np.where(np.isin(codes, own), -1, codes)]
        rows = pl.concat([with_prices.drop("security"), rows])
    return history_of(codes, rows["date"], rows["unit"])
