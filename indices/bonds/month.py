"""One month of a bond index, from a rebalance day to the next. Months do not depend on each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.indices.bonds.selection import Review
from indexcast.indices.bonds.terms import Coupons
from indexcast.kernels.bonds.accrual import accrued_interest
from indexcast.kernels.bonds.positions import Conditions, hold
from indexcast.kernels.bonds.records import FLAT, MISSED, RESUME, SWITCH, Book, Records
from indexcast.kernels.gather import gather_columns
from indexcast.kernels.jit import Flags, Floats, Ints
from indexcast.market.objects import digest_of
from indexcast.market.panel import AGE, Field, Panel

BID, ASK, ACCRUED = "bid", "ask", "accrued"

# Each year's block that holds some of the month's days, and those days' positions in it.
Window = tuple[tuple[Field, Ints], ...]


@dataclass(frozen=True, eq=False)
class Sources:
    """What all months share. ``events`` are in date order, and ``event_bonds`` says whose each is."""

    coupons: Coupons
    price_codes: Ints
    events: Records
    event_bonds: Ints
    currencies: int
    analytics: bool


@dataclass(frozen=True, eq=False)
class Shard:
    review: Review
    days: Records
    windows: dict[str, Window]

    @classmethod
    def of(cls, review: Review, days: Records, prices: Panel, supplied_accrued: bool) -> "Shard":
        positions = prices.positions(days["trade"].astype("datetime64[D]")).astype(np.int32)

        def window(name: str, positions: Ints) -> Window:
            return tuple(
                (
                    block.field(name),
                    positions[(positions >= block.start) & (positions < block.stop)] - block.start,
                )
                for block in prices.blocks_over(positions[0], positions[-1])
            )

        names = [BID, AGE, *([ACCRUED] if supplied_accrued and prices.has(ACCRUED) else [])]
        return cls(
            review,
            days,
            {name: window(name, positions) for name in names} | {ASK: window(ASK, positions[:1])},
        )

    def __repr__(self) -> str:
        return f"the bond month after {self.review.rebalance}"


class Month(NamedTuple):
    """All that a month's values depend on. Rows are the members and the bonds they may be exchanged for."""

    book: Book
    days: Records
    amounts: Floats
    held_since: Ints
    entrants: Flags
    asks: Floats  # of the entrants, on day 0
    bids: Floats
    quoted: Flags
    supplied_accrued: Floats | None
    flat: Flags
    events: Records
    event_rows: Ints
    currencies: int
    analytics: bool

    def key(self) -> str:
        return digest_of(*self.book, *self[1:])


class Positions(NamedTuple):
    """Bonds x days. ``accrued`` is what values them, per 100; ``calculated`` is our own figure for it.

    ``felt`` goes with the month's events: whether each befell a bond while the index held it.
    """

    face: Floats
    claims: Floats
    cash: Floats
    accrued: Floats
    calculated: Floats
    lacks_fixing: Flags
    felt: Flags


def bonds_of(sources: Sources, shard: Shard) -> Ints:
    """The code of each row of the month."""
    events, trade = sources.events, shard.days["trade"]
    switches = (events["kind"] == SWITCH) & (events["date"] > trade[0]) & (events["date"] <= trade[-1])
    present = np.zeros(sources.price_codes.size, np.bool_)
    present[shard.review.bonds] = True
    for old, new in zip(sources.event_bonds[switches], events["other"][switches], strict=True):
        present[new] |= present[old]
    return np.flatnonzero(present).astype(np.int32)


def assemble(sources: Sources, shard: Shard) -> Month:
    review, days, bonds = shard.review, shard.days, bonds_of(sources, shard)
    row_of = np.full(sources.price_codes.size, -1, np.int32)
    row_of[bonds] = np.arange(bonds.size)

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        by_row = np.zeros(bonds.size, values.dtype)
        by_row[row_of[review.bonds]] = values
        return by_row

    known = (row_of[sources.event_bonds] >= 0) & (sources.events["date"] <= days["trade"][-1])
    events, rows = sources.events[known], row_of[sources.event_bonds[known]]
    events["day"] = np.searchsorted(days["trade"], events["date"])
    events["other"] = np.where(events["kind"] == SWITCH, row_of[events["other"]], 0)
    flat = np.zeros((bonds.size, days.size), np.bool_)
    status = np.isin(events["kind"], (FLAT, MISSED, RESUME))
    for row, event in zip(rows[status], events[status], strict=True):
        flat[row, event["day"] :] = event["kind"] != RESUME
    # An exchange whose new bond has no row is one of a bond that the index does not hold by then.
    current = np.flatnonzero((events["day"] > 0) & (events["other"] >= 0))
    current = current[np.argsort(rows[current], kind="stable")]

    entrants, codes, windows = spread(review.entrants), sources.price_codes[bonds], shard.windows
    return Month(
        sources.coupons.book(bonds, days),
        days,
        spread(review.amounts),
        spread(review.held_since),
        entrants,
        _gathered(windows[ASK], codes[entrants])[:, 0],
        _gathered(windows[BID], codes),
        _gathered(windows[AGE], codes) == 0,
        _gathered(windows[ACCRUED], codes) if ACCRUED in windows else None,
        flat,
        events[current],
        rows[current],
        sources.currencies,
        sources.analytics,
    )


def positions_of(month: Month) -> Positions:
    calculated, lacks_fixing = accrued_interest(month.book, month.days)
    calculated[month.flat] = 0.0
    accrued = calculated
    if month.supplied_accrued is not None:
        accrued = np.where(np.isnan(month.supplied_accrued) | month.flat, calculated, month.supplied_accrued)
    offsets = np.concatenate([[0], np.cumsum(np.bincount(month.event_rows, minlength=month.amounts.size))])
    conditions = Conditions(month.days, month.bids, accrued, month.flat, month.events, offsets)
    face, claims, cash, on_receipt = hold(month.book, conditions, month.amounts, month.held_since)
    felt = on_receipt | (face[month.event_rows, month.events["day"] - 1] > 0)
    return Positions(face, claims, cash, accrued, calculated, lacks_fixing, felt)


def opening_prices(month: Month) -> Floats:
    """The clean prices of the new base: the ask for an entrant that has one, or else the bid."""
    prices = month.bids[:, 0].copy()
    prices[month.entrants] = np.where(np.isnan(month.asks), prices[month.entrants], month.asks)
    return prices


def _gathered(window: Window, codes: Ints) -> Floats:
    """Bonds x days; NaN for a bond that has no price at all."""
    values = np.full((codes.size, sum(days.size for _, days in window)), np.nan)
    first = 0
    for field, days in window:
        columns = values[:, first : first + days.size]
        gather_columns(field.values, field.rows, field.resting, days, codes, columns.T)
        first += days.size
    return values
