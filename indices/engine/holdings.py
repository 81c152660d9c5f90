"""From a plan to the shares that are held on each day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.indices.engine.events import Events, refuse
from indexcast.indices.engine.plan import Basket
from indexcast.kernels import arena
from indexcast.kernels.actions import PLACEHOLDER_PRICE, SPIN_OFF, Effects
from indexcast.kernels.jit import Floats, Ints, Longs, sliced
from indexcast.kernels.positions import Ledger, Spans, currencies_of
from indexcast.kernels.rounding import UNROUNDED
from indexcast.kernels.walk import Reviews, Sizing, Tally, walk, whom_it_concerns
from indexcast.market.actions import CASH_KINDS
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.problems import SHOWN_PER_KIND, Findings, InputError, Problem


@dataclass(frozen=True, eq=False)
class Holdings:
    """Review ``r`` takes effect at session ``sessions[r]``, and is held through day ``starts[r + 1]``."""

    sessions: Ints
    starts: Ints
    spans: Spans
    ledger: Ledger
    currencies: Ints  # the price currencies that may be held: values are grouped by these
    notionals: Floats  # by review: what weights were turned into
    vanished: Ints  # by day: holdings that were rounded to no shares

    def held(self, review: int, day: int) -> tuple[Ints, Floats]:
        spans = sliced(self.spans, slice(*self.spans.offsets[review : review + 2]))
        current = (spans.first <= day) & (day < spans.stop)
        return spans.security[current], spans.shares[current]


class SpanPool:
    """The spans of several holdings end to end, so that one kernel can value them together."""

    def __init__(self, members: int) -> None:
        self._offsets, self._used = [np.zeros(1, np.int64)], 0
        self._columns = self._empty(members + members // 4)

    def room(self, reviews: int, size: int) -> Spans:
        if self._used + size > self._columns[0].size:
            old, self._columns = self._columns, self._empty(2 * self._used + size)
            for theirs, ours in zip(old, self._columns, strict=True):
                ours[: self._used] = theirs[: self._used]
        return Spans(np.empty(reviews + 1, np.int64), *(column[self._used :] for column in self._columns))

    def keep(self, filled: Spans) -> Spans:
        """What was written into the last ``room``."""
        offsets = filled.offsets
        self._offsets.append(offsets[1:] + self._used)
        self._used += int(offsets[-1])
        return sliced(filled, slice(offsets[-1]))._replace(offsets=offsets)

    def every_span(self) -> Spans:
        return Spans(np.concatenate(self._offsets), *(column[: self._used] for column in self._columns))

    @staticmethod
    def _empty(size: int) -> list[NDArray[Any]]:
        return [arena.empty(size, kind) for kind in (np.int32, np.int32, np.int32, np.float64)]


def hold(basket: Basket, events: Events, effects: Effects, notional: float, pool: SpanPool) -> Holdings:
    plan, actions, market = basket.plan, events.actions, events.market
    sessions = _review_sessions(basket, events)
    count = sessions.size
    fixed, by_weight, offsets = plan.fixed[:count], plan.by_weight[:count], plan.offsets[: count + 1]
    securities, amounts = plan.securities[: offsets[-1]], plan.amounts[: offsets[-1]]
    if securities.size and securities.min() < 0:
        raise ValueError(f"the plan of {basket.id} holds a security without prices")
    if by_weight.any():
        fixing_days = market.prices.positions(fixed)
        amounts = _shares_per_unit(basket, events, fixing_days, securities, amounts)
        fixed = np.where(by_weight, market.prices.days[fixing_days], fixed)
    if fixed[0] < events.sessions[0]:
        refuse_unpriced_actions(
            market, events.payouts.table, fixed[0], events.sessions[0], securities[: offsets[1]]
        )
    currencies = np.zeros(len(market.currencies), np.bool_)
    concerning = whom_it_concerns(securities, actions, market.currency_codes, currencies)
    first_pending = np.searchsorted(actions.ex_date, fixed.astype(np.int32), side="right")
    reviews = Reviews(
        starts=events.days[np.append(sessions, -1)],
        offsets=offsets,
        securities=securities,
        amounts=amounts,
        scaled=by_weight,
        actions=concerning,
        first_pending=np.searchsorted(concerning, first_pending.astype(np.int32)),
        first_live=np.searchsorted(concerning, events.first_actions[np.append(sessions + 1, -1)]),
    )

    changes = 2 * concerning.size
    room = securities.size + changes + np.maximum(reviews.first_live[:-1] - reviews.first_pending, 0).sum()
    spans = pool.room(count, room + 1)
    ledger = Ledger(arena.empty(changes, np.int32), arena.empty(changes), arena.empty(changes, np.bool_))
    sizing = _sizing(basket, events, reviews, notional)
    tally = Tally(np.empty(count), np.zeros(events.days[-1] + 1, np.int32))
    entries, empty_day = walk(
        reviews, sizing, actions, effects, events.days, market.currency_codes.size, spans, ledger, tally
    )
    if empty_day >= 0:
        date = events.sessions[np.searchsorted(events.days, empty_day)].item()
        raise InputError(
            Problem(f"{basket.id} has no member left", "End it earlier, or give it new members", date=date)
        )

    ledger, held_currencies = (
        sliced(ledger, slice(entries)),
        np.flatnonzero(currencies).astype(np.int32),
    )
    if basket.method.constant_shares:
        _refuse_unvalued_spin_offs(events, ledger)
    return Holdings(
        sessions,
        reviews.starts,
        pool.keep(spans),
        ledger,
        held_currencies,
        tally.notionals,
        tally.vanished,
    )


def refuse_unpriced_actions(
    market: Market, actions: pl.DataFrame, fixed: np.datetime64, first_close: np.datetime64, members: Ints
) -> None:
    """Shares cannot be carried through an action that has no close before it."""
    early = actions.filter(
        pl.col("ex_date").is_between(fixed.item(), first_close.item(), closed="right"),
        pl.col("security").is_in(members.tolist()),
        ~pl.col("kind").is_in(CASH_KINDS),
    )
    cause = f"this {{kind}} comes after the first shares were fixed, on {fixed}, but has no price before it"
    refuse(market, early, cause, "Add earlier prices, or date the shares after it")


def _refuse_unvalued_spin_offs(events: Events, ledger: Ledger) -> None:
    """With constant shares the new company is never held, so its value on the ex-date is all that counts."""
    actions, rows = events.actions, ledger.action
    is_unvalued = (actions.step[rows] == SPIN_OFF) & (events.other_closes[rows] <= PLACEHOLDER_PRICE)
    rows = rows[is_unvalued & (actions.day[rows] < events.sessions.size - 1)]
    cause = "a price-weighted index needs the value of this spin-off, which has no quote on its ex-date"
    refuse(events.market, events.table[rows], cause, "Give its theoretical `price`")


def _review_sessions(basket: Basket, events: Events) -> Ints:
    days, effective = events.market.prices.days, basket.plan.effective
    if not days[0] <= effective[0] <= days[-1]:
        cause = f"{basket.id} starts on {effective[0]}, but prices run from {days[0]} to {days[-1]}"
        raise InputError(Problem(cause, "Start it within those dates"))
    effective = effective[effective <= days[-1]]
    sessions = np.searchsorted(events.sessions, effective).astype(np.int32)
    findings = Findings()
    findings.reject(
        Problem(
            f"{basket.id} rebalances on a day that is no session of {events.view.calendar}",
            "Move it",
            date=day,
        )
        for day in effective[events.sessions[sessions] != effective].tolist()
    )
    findings.raise_problems()
    if (np.diff(sessions) <= 0).any():
        raise ValueError(f"the reviews of {basket.id} are not in date order")
    return sessions


def _shares_per_unit(
    basket: Basket, events: Events, fixing_days: Longs, securities: Ints, amounts: Floats
) -> Floats:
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
    return shares


def _sizing(basket: Basket, events: Events, reviews: Reviews, notional: float) -> Sizing:
    method, actions = basket.method, events.actions
    closes = spun_closes = np.empty(0)
    spun_offsets, spun = np.empty(0, np.int64), np.empty(0, np.int32)
    # The basket's scale matters only when its shares are rounded.
    if method.share_decimals != UNROUNDED and reviews.scaled[1:].any():
        days = reviews.starts[1:-1].astype(np.int64)
        when, offsets = (days, events.market.prices.days[days]), reviews.offsets[:-1]
        closes = _closes(basket, events, *when, np.diff(offsets), reviews.securities[: offsets[-1]])[1]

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
