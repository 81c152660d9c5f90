"""From weights to shares: the prices at which they are fixed, and the value that they are shares of."""

from typing import NamedTuple

import numpy as np

from indexcast.indices.engine.events import Events
from indexcast.indices.engine.plan import Basket
from indexcast.kernels.actions import SPIN_OFF
from indexcast.kernels.jit import Floats, Ints, Longs
from indexcast.kernels.positions import currencies_of
from indexcast.kernels.rounding import UNROUNDED
from indexcast.kernels.walk import Reviews, Sizing, closes_of_stayers
from indexcast.market.calendars import Dates
from indexcast.market.problems import SHOWN_PER_KIND, Findings, InputError, Problem


class Fixing(NamedTuple):
    days: Longs  # by review
    closes: Floats  # by member, in the basket's currency


def shares_per_unit(
    basket: Basket, events: Events, fixing_days: Longs, securities: Ints, amounts: Floats
) -> tuple[Floats, Fixing]:
    """Weights turned into shares for each unit of the basket's value. Amounts that are shares stay."""
    market, count = events.market, fixing_days.size
    sizes = np.diff(basket.plan.offsets[: count + 1])
    dates = np.where(fixing_days < 0, basket.plan.fixed[:count], market.prices.days[fixing_days])
    prices, values = _closes(basket, events, fixing_days, dates, sizes, securities)
    shares = amounts / values
    if not basket.plan.by_weight[:count].all():
        shares = np.where(np.repeat(basket.plan.by_weight[:count], sizes), shares, amounts)
    if np.isnan(shares).any():
        missing = np.isnan(shares)
        raise unvalued(
            basket,
            events,
            basket.currency,
            np.repeat(dates, sizes)[missing],
            securities[missing],
            prices[missing],
        )
    return shares, Fixing(fixing_days, values)


def sizing_of(
    basket: Basket, events: Events, reviews: Reviews, fixing: Fixing | None, notional: float
) -> Sizing:
    method, actions = basket.method, events.actions
    closes = spun_closes = np.empty(0)
    spun_offsets, spun = np.empty(0, np.int64), np.empty(0, np.int32)
    # The basket's scale matters only when its shares are rounded.
    if fixing and method.share_decimals != UNROUNDED and reviews.scaled[1:].any():
        days = reviews.starts[1:-1].astype(np.int64)
        when = days, events.market.prices.days[days]
        # Most members stay, and where the next weights are fixed on the day, their closes are known.
        closes = closes_of_stayers(reviews, fixing.days[1:] == days, fixing.closes)
        rest = np.flatnonzero(np.isnan(closes))
        sizes = np.diff(rest.searchsorted(reviews.offsets[:-1]))
        closes[rest] = _closes(basket, events, *when, sizes, reviews.securities[rest])[1]

        spin_offs = np.flatnonzero(actions.step[reviews.actions] == SPIN_OFF)
        firsts = np.searchsorted(spin_offs, np.minimum(reviews.first_pending, reviews.first_live[:-1])[:-1])
        sizes = np.searchsorted(spin_offs, reviews.first_live[1:-1]) - firsts
        spun_offsets = np.r_[0, np.cumsum(sizes)]
        chosen = np.arange(spun_offsets[-1]) + np.repeat(firsts - spun_offsets[:-1], sizes)
        spun = actions.other[reviews.actions[spin_offs[chosen]]]
        spun_closes = _closes(basket, events, *when, sizes, spun)[1]
    rules = method.share_decimals, method.pending_follows_ratios_only
    return Sizing(float(notional), closes, spun_offsets, spun, spun_closes, *rules)


def _closes(
    basket: Basket, events: Events, days: Longs, dates: Dates, sizes: Longs, securities: Ints
) -> tuple[Floats, Floats]:
    """Of so many ``securities`` on each day: in their own currencies, and in the basket's."""
    market = events.market
    prices = events.prices(np.repeat(days.astype(np.int32), sizes), securities)
    currencies = currencies_of(securities, market.currency_codes, len(market.currencies))
    if all(events.currencies[code] == basket.currency for code in currencies):
        return prices, prices
    rates = events.rates_on(basket.currency, currencies, dates)
    return prices, prices * rates[market.currency_codes[securities], np.repeat(np.arange(days.size), sizes)]


def unvalued(
    basket: Basket, events: Events, currency: str, dates: Dates, securities: Ints, prices: Floats
) -> InputError:
    """Why these holdings have no value: no price yet, or else no FX rate. Each cause is named once."""
    market = events.market
    problems: dict[object, Problem] = {}
    for date, security, price in zip(dates.tolist(), securities.tolist(), prices.tolist(), strict=True):
        name, source = market.equities.ids[security], events.currencies[market.currency_codes[security]]
        if np.isnan(price):
            cause = f"a member of {basket.id} has no price on or before this day"
            problem = Problem(cause, "Add one to `prices`, or let it join later", security=name, date=date)
        else:
            cause = f"{basket.id} needs an FX rate between {source} and {currency} on or before this day"
            problem = Problem(cause, "Add one to `fx`", security=name, date=date)
        problems.setdefault(name if np.isnan(price) else (source,), problem)
    findings = Findings()
    findings.reject(list(problems.values())[:SHOWN_PER_KIND], len(problems))
    return InputError(*findings.problems)
