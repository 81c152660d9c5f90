"""What an index holds on each day between two rebalances: face value, coupon claims and cash.

Day 0 is the rebalance day. A position only changes on a coupon date or an event. On each such day
it is replayed from its purchase with the events known by then, which is how a missed coupon
leaves the cash from that day on, and earlier days alone.
"""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.bonds.accrual import accrual
from indexcast.kernels.bonds.dates import NEVER, date_of
from indexcast.kernels.bonds.records import (
    FLAT,
    IN_KIND,
    MISSED,
    RECOVERY,
    REDEEM,
    RESUME,
    SELL,
    SINK,
    SWITCH,
    Book,
    Records,
)
from indexcast.kernels.bonds.schedule import Period, period_number, period_of, settlement
from indexcast.kernels.jit import Flags, Floats, Ints, Longs, helper, kernel


class Conditions(NamedTuple):
    """The month's facts. Matrices are bonds x days; a bond's events are sorted by date and kind."""

    days: Records
    bids: Floats
    accrued: Floats
    flat: Flags
    events: Records
    event_offsets: Longs


class _Purchase(NamedTuple):
    """Made at the close of ``day``. An exchange's ``date`` may be a holiday before that."""

    row: int
    date: int
    day: int
    face: float
    held_since: int


class _State(NamedTuple):
    """``claim`` is the coupon per 100 that is due to the index once ``period`` goes ex-dividend."""

    face: float
    cash: float
    claim: float
    period: Period
    next_coupon: int
    switch: int  # the event that swapped the bond for another, or -1
    switched_value: float


@kernel
def hold(
    book: Book, conditions: Conditions, amounts: Floats, held_since: Ints
) -> tuple[Floats, Floats, Floats, Flags]:
    """Face value, coupon claims and cash received so far: each bonds x days, in the bond's currency.

    A row with no amount is a bond that an exchange may bring in. Also flags the events that befall
    such a bond on the very day that books the exchange.
    """
    days, events = conditions.days, conditions.events
    shape = conditions.bids.shape
    face, claims, cash = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    on_receipt = np.zeros(events.size, np.bool_)
    for member in range(amounts.size):
        purchase = _Purchase(member, days[0]["trade"], 0, amounts[member], held_since[member] + 0)
        while purchase.face > 0:
            row, j = purchase.row, purchase.day
            first, stop = conditions.event_offsets[row], conditions.event_offsets[row + 1]
            while first < stop and events[first]["date"] <= purchase.date:
                first += 1
            for i in range(first, stop):
                on_receipt[i] |= events[i]["day"] == j
            known = first
            while True:
                while known < stop and events[known]["day"] <= j:
                    known += 1
                state = _replay(book, conditions, purchase, first, known, days[j]["settle"])
                until = events[known]["day"] if known < stop else days.size
                while j < until and days[j]["settle"] < state.next_coupon:
                    face[row, j] += state.face
                    cash[row, j] += state.cash
                    if days[j]["trade"] >= state.period.ex_date:
                        claims[row, j] += state.face * state.claim / 100
                    j += 1
                if j == days.size:
                    break
            if state.switch < 0:
                break
            event = events[state.switch]
            row, j = event["other"] + 0, event["day"] + 0
            price = conditions.bids[row, j] + conditions.accrued[row, j]
            bought = 100 * state.switched_value * event["price"] / price
            purchase = _Purchase(row, event["date"] + 0, j, bought, days[j]["trade"])
    return face, claims, cash, on_receipt


@helper
def _replay(
    book: Book, conditions: Conditions, purchase: _Purchase, first: int, stop: int, settle: int
) -> _State:
    """Apply the events from ``first`` to ``stop``, and the coupons up to ``settle``, in date order."""
    row, days = purchase.row, conditions.days
    bond = book.bonds[row]
    period = period_of(book, row, period_number(bond, settlement(days[purchase.day])))
    next_coupon = period.span.end.number
    face, cash, last_coupon = purchase.face, 0.0, 0.0
    flat, in_kind = conditions.flat[row, purchase.day], bond["in_kind"]

    for i in range(first, stop + 1):
        paid_through = settle if i == stop else _coupons_paid_before(conditions, i)
        while next_coupon <= paid_through:
            last_coupon = 0.0
            due = face * _claim(period, purchase, flat) / 100
            if in_kind:
                face += due
            else:
                cash, last_coupon = cash + due, due
            in_kind = bond["in_kind"]
            if period.number < bond["last_period"]:
                period = period_of(book, row, period.number + 1)
                next_coupon = period.span.end.number
            elif flat:  # the principal is not repaid either, so the bond stays at its bid
                next_coupon = NEVER
            else:
                return _State(0.0, cash + face, 0.0, period, NEVER, -1, 0.0)
        if i == stop:
            break

        event = conditions.events[i]
        kind, j = event["kind"], event["day"]
        if j == purchase.day and kind < SINK:  # the price that was paid already allows for it
            continue
        claim = _claim(period, purchase, flat)
        if kind == FLAT:
            flat = True
        elif kind == RESUME:
            flat = False
            if next_coupon == NEVER:  # overdue, and now repaid
                return _State(0.0, cash + face, 0.0, period, NEVER, -1, 0.0)
        elif kind == IN_KIND:
            in_kind = True
        elif kind == MISSED:
            flat, cash, last_coupon = True, cash - last_coupon, 0.0
        elif kind == RECOVERY:
            cash += face * event["price"] / 100
        elif kind in (SINK, REDEEM):
            interest = 0.0 if flat else accrual(bond, period, event["date"], date_of(event["date"]))
            if event["date"] >= period.ex_date:
                interest += claim
            repaid = face * event["fraction"] if kind == SINK else face
            face, cash = face - repaid, cash + repaid * (event["price"] + interest) / 100
            if kind == REDEEM:
                return _State(0.0, cash, 0.0, period, NEVER, -1, 0.0)
        else:
            price = conditions.bids[row, j] + conditions.accrued[row, j]
            value = face * (price + claim if days[j]["trade"] >= period.ex_date else price) / 100
            if kind == SWITCH:
                return _State(0.0, cash, 0.0, period, NEVER, i, value)
            return _State(0.0, cash + value, 0.0, period, NEVER, -1, 0.0)
    return _State(face, cash, _claim(period, purchase, flat), period, next_coupon, -1, 0.0)


@helper
def _claim(period: Period, purchase: _Purchase, flat: bool) -> float:
    return period.coupon if purchase.held_since < period.ex_date and not flat else 0.0


@helper
def _coupons_paid_before(conditions: Conditions, i: int) -> int:
    """The last coupon date that precedes event ``i``."""
    event = conditions.events[i]
    if event["kind"] >= SELL:  # a trade in the market, which settles like any other
        return conditions.days[event["day"]]["settle"]
    return event["date"] - 1 if event["kind"] < MISSED else event["date"] + 0


@kernel
def sum_by_currency(bonds: Records, currencies: int, values: Floats) -> Floats:
    """Currencies x days from bonds x days, adding the bonds in their order."""
    totals = np.zeros((currencies, values.shape[1]))
    for row in range(bonds.size):
        currency = bonds[row]["currency"]
        for j in range(values.shape[1]):
            totals[currency, j] += values[row, j]
    return totals
