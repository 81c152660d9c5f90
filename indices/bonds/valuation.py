"""The task that values a month: daily sums in each bond currency, and what looked wrong on the way."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexcast.indices.bonds.doubts import find_doubts
from indexcast.indices.bonds.month import (
    Month,
    Positions,
    Shard,
    Sources,
    assemble,
    opening_prices,
    positions_of,
)
from indexcast.kernels.bonds.positions import sum_by_currency
from indexcast.kernels.bonds.yields import bond_yields
from indexcast.kernels.jit import Floats

Valuation = dict[str, NDArray[Any]]

# The figures that have a row for each currency.
BY_CURRENCY = ("value", "cash", "base", "face", "coupon", "yielding", "yield", "duration")


def value_month(sources: Sources, shard: Shard) -> Valuation:
    """Currencies x days: ``value``, ``cash`` and the sums behind the analytics.

    ``opening`` is each member's part of the new base, and ``base`` its sum in each currency.
    ``events`` has the row, date and booking day of each event that the index felt.
    """
    month = assemble(sources, shard)
    held = positions_of(month)
    values = held.face * (month.bids + held.accrued) / 100 + held.claims
    values[held.face == 0] = 0.0  # a bond that is yet to be received may have no price
    members = month.amounts > 0
    opening = month.amounts * (opening_prices(month) + held.accrued[:, 0]) / 100 + held.claims[:, 0]
    opening[~members] = 0.0
    return {
        "value": _totals(month, values),
        "cash": _totals(month, held.cash),
        "opening": opening[members],
        "base": _totals(month, opening[:, None])[:, 0],
        "events": np.column_stack([month.event_rows, month.events["date"], month.events["day"]])[held.felt],
        **find_doubts(month, held),
        **(_analytics(month, held, values) if month.analytics else {}),
    }


def _analytics(month: Month, held: Positions, values: Floats) -> Valuation:
    """A bond that trades flat has no promised payments, so it is left out of yield and duration."""
    dirty = np.where((held.face > 0) & ~month.flat, month.bids + held.accrued, np.nan)
    yields, durations, coupons = bond_yields(month.book, month.days, dirty)
    solved = np.isfinite(yields)
    return {
        "bonds": np.count_nonzero(held.face, axis=0),
        "face": _totals(month, held.face),
        "coupon": _totals(month, held.face * coupons),
        "yielding": _totals(month, np.where(solved, values, 0.0)),
        "yield": _totals(month, np.where(solved, values * yields, 0.0)),
        "duration": _totals(month, np.where(solved, values * durations, 0.0)),
    }


def _totals(month: Month, values: Floats) -> Floats:
    return sum_by_currency(month.book.bonds, month.currencies, values)
