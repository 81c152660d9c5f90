"""Which securities have prices, and in which currency."""

import datetime as dt

import numpy as np
import polars as pl
import pyarrow.compute as pc

from indexcast.kernels.jit import Ints
from indexcast.market.fx import UNSTATED, major_currency
from indexcast.market.history import History, in_stamp_order

EVER = dt.date(1, 1, 1)
_FEW = 8


def dated(securities: pl.DataFrame | None, column: str) -> pl.DataFrame:
    """Security, date and ``column``, where it is stated. The first holds from the beginning."""
    if securities is None or column not in securities.columns:
        return pl.DataFrame(schema={"security": pl.String, "date": pl.Date, column: pl.String})
    since = pl.col("valid_from").fill_null(EVER) if "valid_from" in securities.columns else pl.lit(EVER)
    return _from_the_beginning(securities.select("security", since.alias("date"), column).drop_nulls())


def quote_units(stated_with_prices: list[pl.DataFrame], securities: pl.DataFrame | None) -> pl.DataFrame:
    """Security, date and unit: the currency or minor unit of quotes from that date on.

    A currency given beside a price beats the one in ``securities``.
    """
    units = dated(securities, "currency").rename({"currency": "unit"})
    if stated_with_prices:
        stated = _from_the_beginning(pl.concat(stated_with_prices))
        units = pl.concat([stated, units.join(stated, on="security", how="anti")])
    if units.is_empty():
        return units
    changes = pl.any_horizontal(
        pl.col(name).ne_missing(pl.col(name).shift()) for name in ("security", "unit")
    )
    return units.sort("security", "date").filter(changes)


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
        return pc.index_in(names.to_arrow(), ids.to_arrow()).fill_null(-1).to_numpy()
    found = np.minimum(ids.search_sorted(names).to_numpy(), ids.len() - 1).astype(np.int32)
    return np.where(ids.gather(found).eq_missing(names).to_numpy(), found, np.int32(-1))


def codes_of(names: pl.Series, ids: pl.Series) -> pl.Series:
    """Each name's position among the sorted ``ids``, or null."""
    named = names.drop_nulls().cast(pl.String)
    positions = pl.Series(names.name, positions_in(ids, named))
    if named.len() < names.len():
        positions = positions.clear(names.len()).scatter(names.is_not_null().arg_true(), positions)
    return positions.set(positions < 0, None)


def in_codes(history: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """A history of security, date and a value, made ready for ``value_by_code``."""
    order, known = in_stamp_order(
        positions_in(ids, history["security"]), history["date"].to_numpy(), len(ids)
    )
    return pl.DataFrame([pl.Series("stamp", known.stamps), history[:, -1].gather(order).cast(pl.Categorical)])


def value_by_code(codes: pl.Series, dates: pl.Series, history: pl.DataFrame) -> pl.Series:
    """As ``value_on`` for many rows in any order, whose securities are codes."""
    stamps, values = history
    securities = codes.to_numpy()
    rows = History(stamps.to_numpy(), int(securities.max(initial=0)) + 1).rows(dates.to_numpy(), securities)
    return values.extend_constant(None, 1).gather(rows)


def list_securities(
    first_quotes: list[pl.DataFrame], spin_offs: pl.DataFrame, units: pl.DataFrame
) -> pl.DataFrame:
    """Security, currency and first_quote, sorted by id.

    A security keeps the currency of its first quote for good, and later quotes in another are converted.
    A spun-off company is listed even if it never trades, by default in its parent's currency.
    """
    quoted = pl.concat(first_quotes).group_by("security").agg(pl.col("first_quote").min())
    listings = value_on(quoted, "first_quote", units)
    if not spin_offs.is_empty():
        listings = pl.concat([listings, _unquoted(spin_offs, listings, units)], how="diagonal")
    currency = major_currency(pl.col("unit")).fill_null(UNSTATED).alias("currency")
    return listings.lazy().sort("security").select("security", currency, "first_quote").collect()


def _unquoted(spin_offs: pl.DataFrame, quoted: pl.DataFrame, units: pl.DataFrame) -> pl.DataFrame:
    unquoted = (
        spin_offs.join(quoted, left_on="other", right_on="security", how="anti")
        .join(quoted.select("security", parent_unit="unit"), on="security", how="left")
        .sort("ex_date", "security")
        .select("ex_date", "parent_unit", security="other")
        .unique("security", keep="first")
    )
    return value_on(unquoted, "ex_date", units).select("security", unit=pl.coalesce("unit", "parent_unit"))


def _from_the_beginning(history: pl.DataFrame) -> pl.DataFrame:
    is_first = pl.col("date") == pl.col("date").min().over("security")
    return history.with_columns(date=pl.when(is_first).then(EVER).otherwise("date"))
