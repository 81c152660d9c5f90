"""One variant's divisor chain, and the figures behind it."""

import datetime as dt
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import polars as pl

from indexcast.indices.engine.adjustments import adjustments_table, empty_items
from indexcast.indices.engine.holdings import hold
from indexcast.indices.engine.leg import Leg
from indexcast.indices.engine.opening import prices_before_first_tick, theoretical_prices
from indexcast.indices.engine.plan import Plan, Position, Review, Variant
from indexcast.indices.engine.pool import SpanPool
from indexcast.indices.engine.sizing import unvalued
from indexcast.indices.outcome import Moment, Period
from indexcast.kernels import arena
from indexcast.kernels.divisors import Chain, Income, Items, Terms, Valuation, chain_divisors
from indexcast.kernels.jit import Floats, Ints, sliced
from indexcast.market.calendars import Dates, as_day
from indexcast.market.problems import InputError, Problem

_NO_ITEMS = empty_items(0)


class Intraday(NamedTuple):
    """How a series moves within a session: with this basket, whose levels ``through`` turns into its own."""

    basket: "EquityAccount"
    through: Callable[[Floats], Floats]


@runtime_checkable
class LiveAccount(Protocol):
    """The account of a series that has intraday levels."""

    def intraday(self, eve: dt.date) -> Intraday:
        """For the session after ``eve``."""
        ...


class EquityAccount:
    def __init__(self, leg: Leg, variant: Variant) -> None:
        self.leg, self.variant = leg, variant
        self.events, self.holdings = leg.events, leg.holdings
        self.effects = leg.events.effects(leg.basket, variant)
        self.fx = leg.events.fx(variant.currency, leg.holdings.currencies)
        self.start = int(leg.holdings.sessions[0])
        self.is_standard = leg.basket.method.formula == "standard"
        self.chain, _, self._is_sound = self._chain(leg.income(variant), _NO_ITEMS)

    @functools.cached_property
    def rebalances(self) -> Dates:
        return self.events.sessions[self.holdings.sessions]

    def position(self, review: int) -> Position:
        level = self.chain.level[self.holdings.sessions[review] - self.start]
        return Position(level, self.chain.rebalanced[review], self.holdings.notionals[review])

    def fault(self) -> InputError | None:
        """Why some level is not a positive number, if so."""
        if self._is_sound:
            return None
        chain, holdings, events = self.chain, self.holdings, self.events
        sound = np.isfinite(chain.level) & (chain.level > 0)
        sound[holdings.sessions - self.start] &= np.isfinite(chain.rebalanced)
        spans = holdings.spans
        priced = spans.first < events.days[-1]
        days, securities = spans.first[priced], spans.security[priced]
        sessions, prices = np.searchsorted(events.days, days), events.prices(days, securities)
        missing = np.isnan(prices * self.fx[events.market.currency_codes[securities], sessions])
        if missing.any():
            found = events.sessions[sessions[missing]], securities[missing], prices[missing]
            return unvalued(self.leg.basket, events, self.variant.currency, *found)
        cause = f"{self.variant.index} has no positive level in {self.variant.currency}"
        remedy = "Check that day's actions and FX rates, and that nothing is rounded to zero"
        return InputError(Problem(cause, remedy, date=self.leg.dates[sound.argmin()].item()))

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        session, holdings = self._session(date), self.holdings
        day, scale = self.events.days[session], self.divisor(date, moment) if self.is_standard else 1.0
        latest = int(np.searchsorted(holdings.sessions, session, side="right")) - 1
        if moment == "close":
            review = max(latest - (holdings.sessions[latest] == session), 0)
            securities, shares = holdings.held(review, day)
        elif moment == "open":
            securities, shares = self.opening_shares(date)
        else:
            securities, shares = self._pro_forma(session, latest + 1)
            scale = 1.0
        if moment == "open":
            prices = theoretical_prices(self.events, self.leg.basket.method, session + 1, securities)
        else:
            prices = self.events.prices(np.full(securities.size, day), securities)
        codes = self.events.market.currency_codes[securities]
        fx = self.events.fx(self.variant.currency, np.unique(codes))[codes, session]
        values = shares * prices * fx
        total = values.cumsum()[-1] if values.size else 1.0
        if moment == "pro_forma" and self.is_standard:
            scale = total / self.chain.level[session - self.start]
        return pl.DataFrame(
            {
                "security": self.events.market.equities.ids.gather(securities),
                "shares": shares / scale,
                "price": prices,
                "currency": pl.Series(self.events.currencies).gather(codes),
                "fx": fx,
                "weight": values / total,
            }
        )

    def intraday(self, eve: dt.date) -> Intraday:
        return Intraday(self, lambda levels: levels)

    def opening_shares(self, date: dt.date) -> tuple[Ints, Floats]:
        """The securities and the engine's shares with which the session after ``date`` opens."""
        session = self._session(date)
        review = int(np.searchsorted(self.holdings.sessions, session, side="right")) - 1
        return self.holdings.held(review, self.events.days[session + 1])

    def prices_before_first_tick(self, date: dt.date, securities: Ints) -> Floats:
        """For the session after ``date``."""
        return prices_before_first_tick(
            self.events, self.leg.basket.method, self._session(date) + 1, securities
        )

    def divisor(self, date: dt.date, moment: Moment) -> float:
        """Under the standard formula: what turns the engine's shares into the index's."""
        return float(self.chain.divisor[self._session(date) - self.start + (moment == "open")])

    def adjustments(self, date: dt.date) -> pl.DataFrame:
        one_day = Period(as_day(date), as_day(date) + 1)
        return adjustments_table(self.events, self.is_standard, [self.items(by_security=True)], one_day)[0]

    def remarks(self, date: dt.date) -> list[str]:
        session = self._session(date)
        held = self.events.market.equities.codes(self.composition(date, "close")["security"])
        ages = self.events.market.prices.at("age", np.full(held.size, self.events.days[session]), held)
        count = int((ages > 0).sum())
        return (
            [f"{count:,} of {held.size:,} members had no quote that day and were carried."] if count else []
        )

    def items(self, *, by_security: bool) -> Items:
        """Every adjustment. Unless ``by_security``, a day's regular dividends make one, with no security."""
        holdings, income = self.holdings, self.leg.income(self.variant, by_security=by_security)
        items = empty_items(
            holdings.sessions.size
            + holdings.ledger.action.size
            + max(income.receipts.row.size, self.leg.dates.size)
        )
        return sliced(items, slice(self._chain(income, items)[1]))

    def _chain(self, income: Income, items: Items) -> tuple[Chain, int, bool]:
        holdings, method = self.holdings, self.leg.basket.method
        valuation = Valuation(
            values=self.leg.values,
            group_currencies=holdings.currencies,
            session_columns=self.leg.session_columns,
            review_sessions=holdings.sessions,
            fx=self.fx,
            currencies=self.events.market.currency_codes,
        )
        resumed = self.leg.basket.resumed
        start = resumed.positions[self.variant][:2] if resumed else (float(self.variant.start_level), np.nan)
        terms = Terms(*start, method.share_decimals, method.divisor_decimals)
        both = arena.empty((2, self.leg.dates.size + 1))
        chain = Chain(both[0, :-1], both[1], np.empty(holdings.sessions.size))
        events = holdings.ledger, self.events.actions, self.effects
        return chain, *chain_divisors(valuation, income, *events, terms, chain, items)

    def _session(self, date: dt.date) -> int:
        if as_day(date) < self.leg.dates[0]:
            raise InputError(
                Problem(f"{self.variant.index} starts on {self.leg.dates[0]}, after {as_day(date)}")
            )
        return self.events.session_of(date)

    def _pro_forma(self, session: int, review: int) -> tuple[Ints, Floats]:
        basket, date = self.leg.basket, self.events.sessions[session]
        plan = basket.plan
        if (
            review == plan.fixed.size
            or (plan.fixed if plan.selected is None else plan.selected)[review] > date
        ):
            return np.empty(0, np.int32), np.empty(0)
        rows = np.arange(*plan.offsets[review : review + 2])
        # A company that is to be spun off before the rebalance has no price yet.
        rows = rows[
            ~np.isnan(
                self.events.prices(np.full(rows.size, self.events.days[session]), plan.securities[rows])
            )
        ]
        today = Review(
            min(plan.fixed[review], date),
            date,
            plan.securities[rows],
            plan.amounts[rows],
            plan.by_weight[review],
        )
        holdings = hold(
            replace(basket, plan=Plan.of([today])),
            self.events,
            self.effects,
            basket.notional,
            SpanPool(rows.size),
        )
        return holdings.held(0, self.events.days[session])
