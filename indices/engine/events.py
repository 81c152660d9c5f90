"""The market as one calendar sees it: its sessions, their FX rates, and the actions between them."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.engine.payouts import Payouts
from indexcast.indices.engine.plan import Basket, Formula, Variant
from indexcast.kernels import actions as steps
from indexcast.kernels import arena
from indexcast.kernels.actions import Effects, Treatment, resolve_effects
from indexcast.kernels.dividends import Dividends, find_plain
from indexcast.kernels.jit import Bytes, Flags, Floats, Ints, sliced
from indexcast.kernels.rounding import UNROUNDED, round_values
from indexcast.market import calendars
from indexcast.market.calendars import Dates
from indexcast.market.fx import UNSTATED
from indexcast.market.market import Market
from indexcast.market.problems import Findings, InputError, Problem
from indexcast.market.rows import reject_rows

LONGEST_CLOSURE = 120  # days


class View(NamedTuple):
    """All that sets one ``Events`` apart from another. Baskets with the same view share it."""

    calendar: str
    currency: str
    price_decimals: int
    fx_decimals: int
    insolvent_stay_while_priced: bool
    formula: Formula

    @classmethod
    def of(cls, basket: Basket, market: Market) -> "View":
        method = basket.method
        currency = basket.currency if UNSTATED in market.currencies else UNSTATED
        rounding = method.price_decimals, method.fx_decimals
        return cls(method.calendar, currency, *rounding, method.insolvent_stay_while_priced, method.formula)


class Events:
    """``sessions`` begin with the last one before ``since``. They end with the first one after the data,
    whose opening state is known but not its close.

    Under the divisor formula, plain ``dividends`` are kept apart from the other ``actions``. Those are
    left out where they cannot touch a basket of the ``members``, which are flags by security.
    """

    def __init__(
        self, market: Market, view: View, payouts: Payouts, since: np.datetime64, members: Flags
    ) -> None:
        self.market, self.view, self.payouts, self.since = market, view, payouts, since
        self.members = members
        self.currencies = [name or view.currency for name in market.currencies]
        self.sessions, self.days = _sessions_and_days(market, view.calendar, since)
        self.daily_rates = market.fx.on(self.sessions, view.fx_decimals)
        self.dividends, self.rows = self._plain_dividends()
        others = payouts.for_kernels(
            self.rows, self.sessions, self.currencies, market.currency_codes, self._rate
        )
        step = others.step
        if view.insolvent_stay_while_priced:
            step[(step == steps.INSOLVENCY) & np.isnan(others.price)] = steps.IGNORED
        else:
            step[step == steps.WRITE_OFF] = steps.IGNORED
        self.actions = others
        # The actions of session s are rows first_actions[s]:first_actions[s + 1].
        every_session = np.arange(self.sessions.size + 1, dtype=np.int32)
        self.first_actions = np.searchsorted(self.actions.day, every_session).astype(np.int32)
        self.closes, self.other_closes = self._cum_closes()
        self._fx: dict[str, tuple[Floats, set[int]]] = {}
        self._taxes: dict[str | None, Floats] = {}
        self._lacks_rates: dict[str | None, bool] = {}
        self._effects: dict[tuple[Treatment, bool, str | None], Effects] = {}

    @functools.cached_property
    def dates(self) -> pl.Series:
        return pl.Series(self.sessions)

    @functools.cached_property
    def is_session(self) -> Flags:
        """For each day of the prices."""
        return np.bincount(self.days[:-1], minlength=self.days[-1]) > 0

    @functools.cached_property
    def kinds(self) -> Bytes:
        """Each action's position in ``KIND``."""
        return self.payouts.kind[self.rows]

    def table(self, actions: slice | Ints) -> pl.DataFrame:
        """Some of the ``actions``, in the form of ``Market.actions``."""
        return self.payouts.table[self.rows[actions]]

    def session_of(self, date: calendars.Day) -> int:
        """The position of a session that has a close."""
        day = calendars.as_day(date)
        position = int(np.searchsorted(self.sessions[:-1], day))
        if position == self.sessions.size - 1 or self.sessions[position] != day:
            raise InputError(Problem(f"{day} is not a session of {self.view.calendar} within the data"))
        return position

    def fx(self, currency: str, sources: Ints) -> Floats:
        """Price currencies x sessions: units of ``currency`` for one of each, filled in for ``sources``."""
        if currency not in self._fx:
            self._fx[currency] = arena.empty((len(self.currencies), self.sessions.size)), set()
        rates, filled = self._fx[currency]
        for source in set(sources.tolist()) - filled:
            rates[source] = self.daily_rates.between(self.currencies[source], currency)[0]
            filled.add(source)
        return rates

    def rates_on(self, currency: str, sources: Ints, dates: Dates) -> Floats:
        """As ``fx``, for dates that need not be sessions."""
        rates = np.full((len(self.currencies), dates.size), np.nan)
        for source in sources:
            rates[source] = self._rate(self.currencies[source], currency, dates)
        return rates

    def prices(self, days: Ints, securities: Ints) -> Floats:
        return self.rounded(self.market.prices.at("close", days, securities))

    def rounded(self, prices: Floats) -> Floats:
        if self.view.price_decimals == UNROUNDED:
            return prices
        return round_values(prices.reshape(-1), self.view.price_decimals).reshape(prices.shape)

    def taxes(self, investor: str | None) -> Floats:
        """The share withheld from each action: NaN where no rate is known, which counts as none."""
        if investor not in self._taxes:
            rates = self.payouts.taxes(investor).take(self.rows)
            self._taxes[investor] = np.where(self.actions.step <= steps.SPECIAL_DIVIDEND, rates, 0.0)
        return self._taxes[investor]

    def lacks_rates(self, investor: str | None) -> bool:
        """Whether any distribution has no withholding rate."""
        if investor not in self._lacks_rates:
            rows = slice(self.dividends.first[0], self.dividends.first[-1])
            unknown = np.isnan(self.payouts.taxes(investor)[rows]) & (self.dividends.payer[rows] > 0)
            self._lacks_rates[investor] = bool(unknown.any() or np.isnan(self.taxes(investor)).any())
        return self._lacks_rates[investor]

    def effects(self, basket: Basket, variant: Variant) -> Effects:
        method = basket.method
        treatment = Treatment(
            reinvests_regular=variant.return_type != "PR",
            in_same_stock=method.formula == "standard",
            constant_shares=method.constant_shares,
            rights_above_market=method.adjusts_rights_above_market,
        )
        taxed = is_taxed(basket, variant)
        key = (treatment, taxed, variant.investor if taxed else None)
        if key not in self._effects:
            tax = self.taxes(variant.investor) if taxed else np.zeros(self.closes.size)
            self._effects[key] = self.resolve(slice(None), tax, treatment)
        return self._effects[key]

    def resolve(self, rows: slice, tax: Floats, treatment: Treatment) -> Effects:
        closes, count = self.closes[rows], self.market.currency_codes.size
        effects = Effects(*arena.empty((len(Effects._fields), closes.size)))
        resolve_effects(
            sliced(self.actions, rows), closes, self.other_closes[rows], tax, treatment, count, effects
        )
        return effects

    def _plain_dividends(self) -> tuple[Dividends, Ints]:
        """And the rows of ``payouts`` that hold the other actions."""
        payouts = self.payouts
        ends = np.searchsorted(payouts.ex_date, self.sessions.astype(np.int32), side="right")
        first = np.r_[ends[0], ends]
        # A span may stop on the day after the session that follows the data.
        day_rows = np.repeat(first.astype(np.int32), np.diff(self.days, prepend=-1, append=self.days[-1] + 1))
        dividends = Dividends(first, day_rows, *arena.empty((2, payouts.kind.size), np.int32))
        is_regular = (
            payouts.is_regular if self.view.formula == "divisor" else np.zeros_like(payouts.is_regular)
        )
        return dividends, find_plain(payouts.security, payouts.other, is_regular, self.members, dividends)

    def _rate(self, source: str, target: str, days: Dates) -> Floats:
        rates = self.daily_rates if days is self.sessions else self.market.fx.on(days, self.view.fx_decimals)
        return rates.between(source, target)[0]

    def _cum_closes(self) -> tuple[Floats, Floats]:
        actions = self.actions
        eves = self.days[actions.day - 1]
        paired = np.flatnonzero(actions.other >= 0)
        others = actions.other[paired]
        # A company that is new on the ex-date is worth that day's price, or else its theoretical one.
        theoretical = actions.price[paired] / actions.other_fx[paired]
        candidates = np.where(theoretical > 0, theoretical, steps.PLACEHOLDER_PRICE)
        days = np.concatenate([eves, self.days[actions.day[paired]], eves[paired]])
        closes = self.prices(days, np.concatenate([actions.security, others, others]))
        for known in closes[eves.size :].reshape(2, -1):  # the eve's comes last, and so prevails
            candidates = np.where(np.isnan(known), candidates, known)
        other_closes = np.zeros(eves.size)
        other_closes[paired] = candidates
        return closes[: eves.size], other_closes


def refuse(market: Market, actions: pl.DataFrame, cause: str, remedy: str) -> None:
    """Raise an error that names these rows of ``Market.actions``, if there are any."""
    if actions.height:
        findings = Findings()
        reject_rows(
            findings, actions.with_columns(market.equities.names(actions["security"])), None, cause, remedy
        )
        findings.raise_problems()


def is_taxed(basket: Basket, variant: Variant) -> bool:
    taxes_price_return = basket.method.taxes_special_dividends_in_price_return
    return variant.return_type == "NTR" or (variant.return_type == "PR" and taxes_price_return)


def _sessions_and_days(market: Market, calendar: str, since: np.datetime64) -> tuple[Dates, Ints]:
    days = market.prices.days
    earliest, latest = calendars.known_span(calendar)
    sessions = calendars.sessions(calendar, max(days[0], earliest), days[-1])
    positions = np.searchsorted(days, sessions)
    # A weekend session on which nothing at all is quoted is not among the days.
    within = days[np.minimum(positions, days.size - 1)] == sessions
    within[: np.flatnonzero(within & (sessions < since)).max(initial=0)] = False
    coming = calendars.sessions(calendar, days[-1], min(days[-1] + LONGEST_CLOSURE, latest))
    following = np.r_[coming[coming > days[-1]], np.busday_offset(days[-1] + 1, 0, "forward")][0]
    return np.r_[sessions[within], following], np.r_[positions[within], days.size].astype(np.int32)
