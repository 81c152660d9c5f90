"""The divisor chain: from market values and the ledger to levels.

The standard formula takes the same path. Its shares absorb dividends themselves, and what the
divisor still does (rebalances and removals) is that formula's rescaling of every holding.
"""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.actions import (
    BUYBACK,
    DISTRIBUTION,
    MERGER,
    RIGHTS,
    SPIN_OFF,
    Actions,
    Effects,
)
from indexcast.kernels.dividends import Receipts
from indexcast.kernels.jit import Floats, Ints, borrowing, helper, kernel
from indexcast.kernels.positions import Ledger
from indexcast.kernels.rounding import round_half_away


class Valuation(NamedTuple):
    """A basket in one index currency. Sessions count from the calendar's first, not the index's."""

    values: Floats  # groups x columns, as `market_values` lays them out
    group_currencies: Ints
    session_columns: Ints  # each session's column, were there no rebalances
    review_sessions: Ints
    fx: Floats  # currencies x sessions
    currencies: Ints  # by security


class Terms(NamedTuple):
    start_level: float
    start_divisor: float  # NaN, unless the chain is resumed
    share_decimals: int
    divisor_decimals: int


class Chain(NamedTuple):
    """By session from the index's start. ``divisor`` has one more, for the session after the data."""

    level: Floats
    divisor: Floats
    rebalanced: Floats  # by review: the divisor that it set


class Income(NamedTuple):
    """The plain dividends that the variant reinvests. ``receipts`` are there only to be itemised."""

    paid: Floats  # groups x sessions from the index's start; no groups if it reinvests none
    receipts: Receipts
    securities: Ints  # by the receipts' rows, as is the next
    cash: Floats


class Items(NamedTuple):
    """Adjustments in the order in which they applied."""

    session: Ints
    action: Ints  # or one of the two below
    security: Ints
    share_factor: Floats
    value: Floats
    divisor: Floats


REBALANCE, PLAIN_DIVIDEND = -1, -2
_ONE = np.uint64(1)


@borrowing
@kernel
def chain_divisors(
    valuation: Valuation,
    income: Income,
    ledger: Ledger,
    actions: Actions,
    effects: Effects,
    terms: Terms,
    out_chain: Chain,
    out_items: Items,
) -> tuple[int, bool]:
    """Returns how many items it wrote (none without room), and whether all levels are positive numbers."""
    start, fx, currencies = valuation.review_sessions[0], valuation.fx, valuation.currencies
    count, reviews = valuation.session_columns.size - start, valuation.review_sessions.size
    itemises = out_items.session.size > 0
    # Each day's closing value and the next day's income wait where its level and that divisor will be.
    levels, divisors = out_chain.level, out_chain.divisor
    _convert(valuation, income.paid, levels, divisors)

    t, review, entry, items, divisor = 0, -1, np.uint64(0), 0, np.nan
    entries = np.uint64(ledger.action.size)
    while t < count:
        session, value = start + t, levels[t]
        if review + 1 < reviews and valuation.review_sessions[review + 1] == session:
            review += 1
            outgoing, value = value, _incoming_value(valuation, review)
            # Scaling the old divisor equals value / level, and leaves it untouched if nothing changed.
            exact = divisor * (value / outgoing) if t > 0 else value / terms.start_level
            is_given = t == 0 and not np.isnan(terms.start_divisor)
            divisor = terms.start_divisor if is_given else round_half_away(exact, terms.divisor_decimals)
            out_chain.rebalanced[review] = divisor
            if itemises:
                items = _note(out_items, items, session, REBALANCE, -1, np.nan, np.nan, divisor)

        paid, surplus, removed, gained = -divisors[t + 1], 0.0, 0.0, 0.0
        if itemises and paid != 0:
            items = _note_income(out_items, items, income, valuation, session, divisor, value, paid, terms)
        while entry < entries and actions.day[np.uint32(ledger.action[entry])] == session + 1:
            i = np.uint32(ledger.action[entry])  # unsigned, so that no look-up checks for a negative
            shares, receives = ledger.shares[entry], ledger.receives[entry]
            step, security = actions.step[i], actions.other[i] if receives else actions.security[i]
            rate = fx[np.uint32(currencies[np.uint32(security)]), np.uint64(session)]
            moved = shares * effects.paid[i] * rate
            if receives:
                moved = shares * effects.given_price[i] * rate if step == MERGER else 0.0
                removed += moved
            elif step >= MERGER:
                removed += moved
                gained += shares * effects.gain[i] * rate
            else:
                rounding = _rounding_surplus(shares, actions, effects, i, terms.share_decimals) * rate
                # The divisor absorbs the rounding of shares only where it changes anyway.
                if step in (RIGHTS, BUYBACK):
                    moved += rounding
                else:
                    surplus += rounding + shares * effects.gain[i] * rate
                paid += moved
            if itemises and (receives or moved != 0 or effects.multiplier[i] != 1):
                factor = np.nan if receives else effects.multiplier[i]
                so_far = _adjusted(divisor, value, paid, surplus, removed, gained, terms)
                items = _note(out_items, items, session + 1, int(i), security, factor, moved, so_far)
            entry += _ONE
        divisor = divisors[t + 1] = _adjusted(divisor, value, paid, surplus, removed, gained, terms)

        t += 1
        if not itemises:  # then the days with nothing but income need only a short loop
            stop = valuation.review_sessions[review + 1] - start if review + 1 < reviews else count
            if entry < entries:
                stop = min(stop, actions.day[ledger.action[entry]] - 1 - start)
            for day in range(np.uint64(t), np.uint64(stop)):
                paid = -divisors[day + _ONE]
                divisor = divisors[day + _ONE] = _adjusted(divisor, levels[day], paid, 0.0, 0.0, 0.0, terms)
            t = stop

    for t in range(count):
        levels[t] /= divisors[t]
    levels[0], divisors[0] = terms.start_level, out_chain.rebalanced[0]
    faulty = 0
    for t in range(count):
        faulty += not ((levels[t] > 0) & (levels[t] < np.inf))
    return items, faulty == 0 and out_chain.rebalanced[-1] < np.inf


@borrowing
@helper
def _convert(valuation: Valuation, paid: Floats, values: Floats, income: Floats) -> None:
    """Into the index's currency, by session from its start. Income is converted on its eve."""
    sessions, start = valuation.review_sessions, valuation.review_sessions[0]
    columns, received = valuation.session_columns[start:], income[1:]
    for t in range(values.size):
        values[t] = received[t] = 0.0
    for group, currency in enumerate(valuation.group_currencies):
        rates = valuation.fx[currency, start:]
        for review in range(sessions.size):
            local = valuation.values[group, review:]
            stop = sessions[review + 1] - start + 1 if review + 1 < sessions.size else values.size
            for t in range(np.uint64(sessions[review] - start + 1), np.uint64(stop)):
                values[t] += _converted(local[np.uint32(columns[t])], rates[t])
        if paid.size:
            local = paid[group, 1:]
            for t in range(values.size):
                received[t] += _converted(local[t], rates[t])


@borrowing
@helper
def _incoming_value(valuation: Valuation, review: int) -> float:
    session, total = valuation.review_sessions[review], 0.0
    for group, currency in enumerate(valuation.group_currencies):
        local = valuation.values[group, valuation.session_columns[session] + review]
        total += _converted(local, valuation.fx[currency, session])
    return total


@borrowing
@helper
def _converted(amount: float, rate: float) -> float:
    return amount * rate if amount != 0 else 0.0  # a currency needs no rate until it is held


@borrowing
@helper
def _note(
    items: Items,
    i: int,
    session: int,
    action: int,
    security: int,
    factor: float,
    value: float,
    divisor: float,
) -> int:
    items.session[i], items.action[i], items.security[i] = session, action, security
    items.share_factor[i], items.value[i], items.divisor[i] = factor, value, divisor
    return i + 1


@borrowing
@helper
def _note_income(
    items: Items,
    count: int,
    income: Income,
    valuation: Valuation,
    eve: int,
    divisor: float,
    value: float,
    paid: float,
    terms: Terms,
) -> int:
    """A row for each receipt, or else one for them all. The last has the divisor that the whole sum gives."""
    receipts, so_far = income.receipts, 0.0
    if receipts.first.size == 0:
        count = _note(items, count, eve + 1, PLAIN_DIVIDEND, -1, 1.0, paid, divisor)
    else:
        for i in range(receipts.first[eve + 1], receipts.first[eve + 2]):
            security, cash = income.securities[receipts.row[i]], income.cash[receipts.row[i]]
            moved = -receipts.shares[i] * cash * valuation.fx[valuation.currencies[security], eve]
            so_far += moved
            after = _adjusted(divisor, value, so_far, 0.0, 0.0, 0.0, terms)
            count = _note(items, count, eve + 1, PLAIN_DIVIDEND, security, 1.0, moved, after)
    items.divisor[count - 1] = _adjusted(divisor, value, paid, 0.0, 0.0, 0.0, terms)
    return count


@borrowing
@helper
def _rounding_surplus(
    shares: float, actions: Actions, effects: Effects, i: np.uint32, decimals: int
) -> float:
    """The value that rounding adds to the shares that an action leaves or gives."""
    if decimals < 0 or actions.step[i] <= DISTRIBUTION:
        return 0.0
    if actions.step[i] == SPIN_OFF:
        exact, price = shares * effects.given[i], effects.given_price[i] * actions.other_fx[i]
    else:
        exact = shares * effects.multiplier[i]
        price = (effects.before[i] + effects.paid[i]) / effects.multiplier[i]
    return (round_half_away(exact, decimals) - exact) * price


@borrowing
@helper
def _adjusted(
    divisor: float, value: float, paid: float, surplus: float, removed: float, gained: float, terms: Terms
) -> float:
    """Cash and capital changes first, then removals, whose gain or loss stays in the level."""
    if paid == 0 and removed == 0 and gained == 0:
        return divisor
    exact, basket = divisor * ((value + paid) / value), value + paid + surplus
    if removed != 0 or gained != 0:
        exact *= (basket + removed) / (basket + gained)
    return round_half_away(exact, terms.divisor_decimals)
