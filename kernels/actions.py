"""The algebra of corporate actions: what each does to one share."""

import math
from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Bytes, Floats, Ints, helper, kernel

# The steps of one ex-date, in the order in which they apply. Cash comes first and removals last.
OTHER_STOCK = 0
REGULAR_DIVIDEND = 1
SPECIAL_DIVIDEND = 2
DISTRIBUTION = 3
RIGHTS = 4
BUYBACK = 5
SPIN_OFF = 6
STOCK_DIVIDEND = 7
SPLIT = 8
MERGER = 9
REMOVAL = 10
INSOLVENCY = 11
WRITE_OFF = 12
IGNORED = 13

# The price of a spun-off company until it trades, if no theoretical one is given.
PLACEHOLDER_PRICE = 1e-8


class Actions(NamedTuple):
    """Actions in the order in which they apply, with terms per share held before their ex-date."""

    step: Bytes
    ex_date: Ints
    day: Ints  # when it takes effect, as a position among the caller's days
    security: Ints
    other: Ints
    amount: Floats  # in the security's currency; NaN where not given, as for the next two
    ratio: Floats
    price: Floats
    other_fx: Floats  # units of the security's currency for one of the other's


class Effects(NamedTuple):
    """What each action does to a holding, for each share held just before it."""

    multiplier: Floats  # shares afterwards
    before: Floats  # the price at which the index carries a share before it
    paid: Floats  # value that the divisor makes up for: paid in if positive, paid out if negative
    gain: Floats  # value that it does not make up for, such as a removal price's excess over `before`
    given: Floats  # shares of the other security
    given_price: Floats  # in the other's currency


class Treatment(NamedTuple):
    reinvests_regular: bool
    in_same_stock: bool  # the standard formula
    constant_shares: bool
    rights_above_market: bool


@helper
def terms(
    step: int, price: float, amount: float, ratio: float, offer: float, other_value: float, any_rights: bool
) -> tuple[float, float, float]:
    """The value handed out, the cash paid in and the shares afterwards, for one share worth ``price``.

    The theoretical ex-price is (price - handed out + paid in) / shares.
    """
    if step in (OTHER_STOCK, SPIN_OFF):
        return ratio * other_value, 0.0, 1.0
    if step <= DISTRIBUTION:
        return amount, 0.0, 1.0
    if step == RIGHTS:
        # New shares that miss a dividend cost that much more.
        cost = offer if math.isnan(amount) else offer + amount
        if cost < price or any_rights:
            return 0.0, ratio * cost, 1.0 + ratio
    elif step == BUYBACK and offer > price:
        return 0.0, -ratio * offer, 1.0 - ratio
    elif step == STOCK_DIVIDEND:
        return 0.0, 0.0, 1.0 + ratio
    elif step == SPLIT:
        return 0.0, 0.0, ratio
    return 0.0, 0.0, 1.0


@helper
def per_current_share(step: int, ratio: float, growth: float) -> float:
    """A ratio is quoted for each share held before the ex-date, which the day's earlier steps have grown."""
    return ratio if step == SPLIT else ratio / growth


@kernel
def resolve_effects(
    actions: Actions,
    close: Floats,
    other_close: Floats,
    tax: Floats,
    treatment: Treatment,
    security_count: int,
    out: Effects,
) -> None:
    """Work through the actions, each starting from the ex-price that the one before it left.

    ``close`` and ``other_close`` are those of the session before. ``tax`` is the share withheld,
    or NaN for none.
    """
    count, effects = actions.step.size, out
    effects.multiplier[:] = 1.0
    effects.paid[:] = effects.gain[:] = effects.given[:] = effects.given_price[:] = 0.0
    market = np.empty(security_count)  # the theoretical ex-price
    book = np.empty(security_count)  # the same, but lowered only by the cash that is reinvested
    priced_on = np.full(security_count, -1, np.int32)
    growth = np.ones(security_count)  # shares now, for each one held before the ex-date
    grown_on = np.full(security_count, np.iinfo(np.int32).min, np.int32)

    for i in range(count):
        step, security, other, day = actions.step[i], actions.security[i], actions.other[i], actions.day[i]
        if priced_on[security] != day:
            priced_on[security], market[security], book[security] = day, close[i], close[i]
        if grown_on[security] != actions.ex_date[i]:
            grown_on[security], growth[security] = actions.ex_date[i], 1.0
        other_value = 0.0
        if other >= 0:
            if priced_on[other] != day or math.isnan(market[other]):
                priced_on[other], market[other], book[other] = day, other_close[i], other_close[i]
            other_value = market[other] * actions.other_fx[i]
        before = effects.before[i] = book[security]

        if step >= MERGER:
            effects.multiplier[i], effects.paid[i] = 0.0, -before
            if not math.isnan(actions.price[i]):
                effects.gain[i] = actions.price[i] / growth[security] - before
            if step == MERGER and other >= 0 and actions.ratio[i] > 0 and not treatment.constant_shares:
                other_growth = growth[other] if grown_on[other] == actions.ex_date[i] else 1.0
                effects.given[i] = actions.ratio[i] / growth[security] * other_growth
                effects.given_price[i] = book[other]
            continue

        ratio = per_current_share(step, actions.ratio[i], growth[security])
        handed_out, paid, multiplier = terms(
            step,
            market[security],
            actions.amount[i],
            ratio,
            actions.price[i],
            other_value,
            treatment.rights_above_market,
        )
        market[security] = (market[security] - handed_out + paid) / multiplier
        growth[security] *= multiplier
        if step != REGULAR_DIVIDEND or treatment.reinvests_regular:
            paid -= handed_out * (1.0 - tax[i]) if tax[i] > 0 else handed_out
        book[security] = (before + paid) / multiplier

        if treatment.constant_shares:
            effects.paid[i] = paid if multiplier == 1.0 else book[security] - before
        elif step == SPIN_OFF:
            effects.given[i], effects.given_price[i] = ratio, book[other]
            effects.gain[i] = ratio * (book[other] - market[other]) * actions.other_fx[i]
        elif treatment.in_same_stock:
            effects.multiplier[i] = multiplier * (before / (before + paid)) if paid != 0 else multiplier
        else:
            effects.multiplier[i], effects.paid[i] = multiplier, paid
