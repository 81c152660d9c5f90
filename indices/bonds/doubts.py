"""What a month had to assume about its members, or found suspicious."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from indexcast.indices.bonds.month import Month, Positions
from indexcast.kernels.bonds.records import SWITCH
from indexcast.kernels.jit import Flags, Ints, Longs
from indexcast.market.calendars import Dates
from indexcast.market.problems import InputError, Notice, Problem

# Vendors round accrued interest, some to four decimals.
ACCRUED_TOLERANCE = 1e-4
JUMP = 1.5
LOW_PRICE = 2.0
# With more bonds than this in one day's doubt, the cause is the feed: one notice then tells of them all.
_NAMED_PER_DAY = 20

_UNPRICED = "unpriced_successor"
_MESSAGES = {
    "carried_price": "There is no bid, so the last one is used.",
    "missing_ask": "There is no ask for an entrant, so it comes in at the bid.",
    "missing_fixing": "The floating period has no rate in bond_coupons, so the last one is used.",
    "accrued_mismatch": (
        "The supplied accrued interest is used, but differs from ours: check the terms and settlement_lag,"
        ' or set accrued = "calculated".'
    ),
    "low_price": f"The bid is below {LOW_PRICE:g}. Prices are read as per 100 of face value.",
    "price_jump": f"The bid moved by a factor of more than {JUMP} in one day.",
}


def find_doubts(month: Month, held: Positions) -> dict[str, Longs]:
    """For each kind of doubt, the rows that raise it and the first day on which each does."""
    holding = held.face > 0
    no_ask = np.zeros_like(holding[:, :1])
    no_ask[month.entrants, 0] = np.isnan(month.asks)
    before, after = month.bids[:, :-1], month.bids[:, 1:]
    jumps = np.zeros_like(holding)
    jumps[:, 1:] = (after > JUMP * before) | (before > JUMP * after)
    switches = month.events["kind"] == SWITCH
    new_rows, days = month.events["other"][switches], month.events["day"][switches]
    unpriced = np.zeros_like(holding)
    worth = month.bids[new_rows, days] * month.events["price"][switches]
    lost = np.isnan(worth) & held.felt[switches]
    unpriced[new_rows[lost], days[lost]] = True
    doubts = {
        _UNPRICED: unpriced,
        "carried_price": holding & ~month.quoted,
        "missing_ask": no_ask,
        "low_price": holding[:, :1] & ~month.flat[:, :1] & (month.bids[:, :1] < LOW_PRICE),
        "missing_fixing": holding & held.lacks_fixing,
        "price_jump": holding & jumps & ~month.flat,
    }
    if month.supplied_accrued is not None:
        doubts["accrued_mismatch"] = holding & (np.abs(held.accrued - held.calculated) > ACCRUED_TOLERANCE)
    return {kind: _first_days(flags) for kind, flags in doubts.items()}


def _first_days(flags: Flags) -> Longs:
    rows, days = np.divmod(np.flatnonzero(flags), flags.shape[1])
    first = np.diff(rows, prepend=-1) > 0
    return np.column_stack([rows[first], days[first]])


def notices_of(doubts: Mapping[str, Longs], ids: pl.Series, codes: Ints, days: Dates) -> Iterator[Notice]:
    """Put a month's doubts into words. ``codes`` are the bonds of its rows."""
    if doubts[_UNPRICED].size:
        cause = "the index receives this bond in an exchange, but cannot value it"
        remedy = "Add its bid, and the rate for its currency if that differs from the old bond's"
        raise InputError(
            *(
                Problem(cause, remedy, security=ids[int(codes[row])], date=days[day].item())
                for row, day in doubts[_UNPRICED].tolist()
            )
        )
    for kind, message in _MESSAGES.items():
        rows, first_days = doubts[kind].T if kind in doubts else np.empty((2, 0), np.int64)
        for day in np.unique(first_days).tolist():
            bonds, date = ids.gather(codes[rows[first_days == day]]), days[day].item()
            if bonds.len() > _NAMED_PER_DAY:
                yield Notice(kind, f"{bonds.len():,} bonds, first {bonds[0]}: {message}", date=date)
            else:
                yield from (Notice(kind, message, security=bond, date=date) for bond in bonds)
