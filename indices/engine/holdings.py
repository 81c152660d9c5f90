"""From a plan to the shares that are held on each day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.engine.events import Events, refuse
from indexcast.indices.engine.plan import Basket
from indexcast.indices.engine.pool import SpanPool
from indexcast.indices.engine.sizing import shares_per_unit, sizing_of
from indexcast.kernels import arena
from indexcast.kernels.actions import PLACEHOLDER_PRICE, SPIN_OFF, Effects
from indexcast.kernels.jit import Floats, Ints, sliced
from indexcast.kernels.positions import Ledger, Spans
from indexcast.kernels.walk import Reviews, Tally, walk, whom_it_concerns
from indexcast.market.actions import CASH_KINDS
from indexcast.market.market import Market
from indexcast.market.problems import Findings, InputError, Problem


@dataclass(frozen=True, eq=False)
class Holdings:
    """Review ``r`` takes effect at session ``sessions[r]``, and is held through day ``starts[r + 1]``."""

    sessions: Ints
    starts: Ints
    spans: Spans
    first_pooled: int  # its first review, among all those of its pool
    ledger: Ledger
    currencies: Ints  # the price currencies that may be held: values are grouped by these
    notionals: Floats  # by review: what weights were turned into
    vanished: Ints  # by day: holdings that were rounded to no shares

    def held(self, review: int, day: int) -> tuple[Ints, Floats]:
        spans = sliced(self.spans, slice(*self.spans.offsets[review : review + 2]))
        current = (spans.first <= day) & (day < spans.stop)
        return spans.security[current], spans.shares[current]


def hold(basket: Basket, events: Events, effects: Effects, notional: float, pool: SpanPool) -> Holdings:
    plan, actions, market = basket.plan, events.actions, events.market
    sessions = _review_sessions(basket, events)
    count = sessions.size
    fixed, by_weight, offsets = plan.fixed[:count], plan.by_weight[:count], plan.offsets[: count + 1]
    securities, amounts = plan.securities[: offsets[-1]], plan.amounts[: offsets[-1]]
    if securities.size and securities.min() < 0:
        raise ValueError(f"the plan of {basket.id} holds a security without prices")
    fixing = None
    if by_weight.any():
        fixing_days = market.prices.positions(fixed)
        amounts, fixing = shares_per_unit(basket, events, fixing_days, securities, amounts)
        fixed = np.where(by_weight, market.prices.days[fixing_days], fixed)
    if fixed[0] < events.sessions[0]:
        refuse_unpriced_actions(
            market, events.payouts.table, fixed[0], events.sessions[0], securities[: offsets[1]]
        )
    currencies = np.zeros(len(market.currencies), np.bool_)
    concerning = whom_it_concerns(securities, actions, market.currency_codes, currencies)
    first_pending = actions.ex_date.searchsorted(fixed.astype(np.int32), side="right")
    edges = np.concatenate([sessions, [events.sessions.size - 1]])
    reviews = Reviews(
        starts=events.days[edges],
        offsets=offsets,
        securities=securities,
        amounts=amounts,
        scaled=by_weight,
        actions=concerning,
        first_pending=concerning.searchsorted(first_pending.astype(np.int32)),
        first_live=concerning.searchsorted(events.first_actions[edges + 1]),
    )

    changes = 2 * concerning.size
    room = securities.size + changes + np.maximum(reviews.first_live[:-1] - reviews.first_pending, 0).sum()
    spans = pool.room(count, room + 1)
    ledger = Ledger(arena.empty(changes, np.int32), arena.empty(changes), arena.empty(changes, np.bool_))
    sizing = sizing_of(basket, events, reviews, fixing, notional)
    tally = Tally(np.empty(count), np.zeros(events.days[-1] + 1, np.int32))
    entries, empty_day = walk(
        reviews, sizing, actions, effects, events.days, market.currency_codes.size, spans, ledger, tally
    )
    if empty_day >= 0:
        date = events.sessions[np.searchsorted(events.days, empty_day)].item()
        raise InputError(
            Problem(f"{basket.id} has no member left", "End it earlier, or give it new members", date=date)
        )

    ledger, held_currencies = sliced(ledger, slice(entries)), currencies.nonzero()[0].astype(np.int32)
    if basket.method.constant_shares:
        _refuse_unvalued_spin_offs(events, ledger)
    return Holdings(
        sessions,
        reviews.starts,
        *pool.keep(spans),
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
    refuse(events.market, events.table(rows), cause, "Give its theoretical `price`")


def _review_sessions(basket: Basket, events: Events) -> Ints:
    days, effective = events.market.prices.days, basket.plan.effective
    if not days[0] <= effective[0] <= days[-1]:
        cause = f"{basket.id} starts on {effective[0]}, but prices run from {days[0]} to {days[-1]}"
        raise InputError(Problem(cause, "Start it within those dates"))
    effective = effective[effective <= days[-1]]
    sessions = events.sessions.searchsorted(effective).astype(np.int32)
    if (closed := effective[events.sessions[sessions] != effective]).size:
        cause = f"{basket.id} rebalances on a day that is no session of {events.view.calendar}"
        findings = Findings()
        findings.reject(Problem(cause, "Move it", date=day) for day in closed.tolist())
        findings.raise_problems()
    if (sessions[1:] <= sessions[:-1]).any():
        raise ValueError(f"the reviews of {basket.id} are not in date order")
    return sessions
