"""Content hashes of all that a basket reads up to the end of each period.

A bond counts from the period in which it is issued, priced, listed or given in an exchange, whichever comes
first. Until then no review considers it and no month has a row for it, so nothing about it is hashed.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.indices.bonds.conventions import AGENCIES
from indexcast.indices.bonds.universe import History, Universe
from indexcast.kernels.bonds.records import SWITCH
from indexcast.kernels.jit import Ints, Longs
from indexcast.market.bond_tables import BOND_EVENTS, BOND_PRICES, BONDS
from indexcast.market.calendars import Dates
from indexcast.market.market import Market, Quoted
from indexcast.market.objects import digest_of
from indexcast.market.panel import AGE, NEVER_QUOTED
from indexcast.market.period_ends import month_starts
from indexcast.market.row_hashes import hashes_by_label
from indexcast.market.rows import completed
from indexcast.market.schema import TableSchema
from indexcast.market.tables import FX


def first_periods(universe: Universe, stops: Dates) -> Longs:
    """For each bond, the number of the period from which it counts. Each period ends before its stop."""
    prices = universe.prices
    ages = prices.on(AGE, prices.positions(stops - 1), universe.price_codes)
    issued = _periods_of(universe.terms.table["issue_date"].to_numpy(), stops)
    firsts = np.minimum(issued, np.count_nonzero(ages == NEVER_QUOTED, axis=0))
    exchanges = universe.events.filter(effect=SWITCH)
    np.minimum.at(firsts, exchanges["new_bond"].to_numpy(), _periods_of(exchanges["date"].to_numpy(), stops))
    for parent in universe.parents:
        for period, bonds in zip(_periods_of(parent.dates, stops), parent.lists, strict=True):
            firsts[bonds] = np.minimum(firsts[bonds], period)
    return firsts


def period_digests(
    market: Market, universe: Universe, stops: Dates, firsts: Longs, rates_read: Dates
) -> list[str]:
    """``rates_read`` has the first day that reads each coupon rate, unless its bond is stepped."""
    terms, coupons = universe.terms, universe.terms.coupons
    names = terms.ids.hash().to_numpy()

    def of_bonds(bonds: Ints, periods: Longs, **columns: NDArray[Any]) -> dict[int, int]:
        table = pl.DataFrame({"bond": names[bonds], **columns})
        return hashes_by_label(table, np.maximum(periods, firsts[bonds]))

    def of_history(history: History, slots_per_bond: int) -> dict[int, int]:
        bonds, slots = np.divmod(history.slots, slots_per_bond)
        periods = _periods_of(history.dates, stops)
        return of_bonds(bonds, periods, slot=slots, date=history.dates, value=history.values)

    def of_dated(table: pl.DataFrame, schema: TableSchema) -> dict[int, int]:
        return hashes_by_label(_cells(table, schema), _periods_of(table["date"].to_numpy(), stops))

    # A yield reads every step ahead.
    rate_periods = np.where(coupons.bonds["stepped"][coupons.rate_bonds], 0, _periods_of(rates_read, stops))
    lists: dict[int, str] = {}
    for parent in universe.parents:
        periods = _periods_of(parent.dates, stops).tolist()
        for period, date, bonds in zip(periods, parent.dates, parent.lists, strict=True):
            lists[period] = digest_of(lists.get(period), parent.name, date, names[bonds])
    sources = (
        dict(enumerate(_of_prices(market.quoted(BOND_PRICES.name)))),
        hashes_by_label(_cells(terms.table, BONDS).drop("name"), firsts),
        of_bonds(
            coupons.rate_bonds, rate_periods, day=coupons.rates["valid_from"], rate=coupons.rates["coupon"]
        ),
        of_history(universe.amounts, 1),
        of_history(universe.ratings, len(AGENCIES)),
        lists,
        of_dated(universe.events, BOND_EVENTS),
        of_dated(completed(market.table(FX.name), FX), FX),
    )
    own = ([source.get(period) for source in sources] for period in range(stops.size))
    return list(itertools.accumulate(own, digest_of, initial=""))[1:]


def _of_prices(quoted: Quoted) -> Iterator[str]:
    """Of each year before the last, and each month of the last that has ended."""
    *earlier, last = quoted.panel.blocks
    for block in earlier:
        yield digest_of(sorted(block.objects.items()), quoted.listed_by(block.days[0].item().year))
    # A new bond moves the block's rows. Those without a quote in a month follow from the months before.
    fields, names = {name: last.field(name) for name in last.fields}, quoted.ids.hash().to_numpy()
    ages = fields[AGE]
    codes = np.flatnonzero(ages.rows >= 0)
    for first, stop in itertools.pairwise(last.days.searchsorted(month_starts(last.days))):
        bonds = codes[(ages.values[:, first:stop] == 0).any(axis=1)[ages.rows[codes]]]
        values = [digest_of(name, one.values[one.rows[bonds], first:stop]) for name, one in fields.items()]
        yield digest_of(last.days[first:stop], names[bonds], values)


def _periods_of(dates: Dates, stops: Dates) -> Longs:
    return stops.searchsorted(dates, side="right")


def _cells(table: pl.DataFrame, schema: TableSchema) -> pl.DataFrame:
    return table.select(column.name for column in schema.columns)
