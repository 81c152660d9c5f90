"""What the engine assumed or found suspicious in a basket's currencies, rounding and taxes."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.engine.events import is_taxed
from indexcast.indices.engine.leg import Leg
from indexcast.indices.outcome import ALL_TIME, Period
from indexcast.kernels.rounding import UNROUNDED
from indexcast.market.fx import FRESH_DAYS, UNSTATED
from indexcast.market.problems import Notice, some_of

FX_JUMP = 1.25
_NEGLIGIBLE = 1e-6


def series_notices(accounts: Sequence[EquityAccount], period: Period) -> list[Notice]:
    """For the accounts of one basket."""
    leg, events = accounts[0].leg, accounts[0].events
    own = period.among(leg.dates)
    if own.start == own.stop:
        return []
    sessions = slice(accounts[0].start + own.start, accounts[0].start + own.stop)
    # One of several periods is named by its first day.
    date = None if period == ALL_TIME else leg.dates[own.start].item()
    notices = [*_about_the_holdings(leg, sessions, date)]

    held = sorted({events.currencies[code] for code in _currencies_held(leg, sessions)})
    for target in dict.fromkeys(account.variant.currency for account in accounts):
        for source in held:
            notices += _about_a_rate(leg, source, target, sessions) if source != target else []
    for account in accounts:
        notices += _about_the_divisor(account, own, date)
        if is_taxed(leg.basket, account.variant):
            notices += _about_taxes(account, sessions, date)
    return list(dict.fromkeys(notices))


def _currencies_held(leg: Leg, sessions: slice) -> list[int]:
    holdings, last = leg.holdings, sessions.stop - 1
    if holdings.currencies.size == 1:
        return holdings.currencies.tolist()
    # A rebalance day has two columns.
    first = leg.session_columns[sessions.start] + max(holdings.sessions.searchsorted(sessions.start) - 1, 0)
    stop = leg.session_columns[last] + holdings.sessions.searchsorted(last, "right")
    return holdings.currencies[(leg.values[:, first:stop] != 0).any(axis=1)].tolist()


def _about_the_holdings(leg: Leg, sessions: slice, date: dt.date | None) -> Iterator[Notice]:
    market, spans, index = leg.events.market, leg.holdings.spans, leg.basket.id
    first_day, last_day = leg.events.days[sessions.start], leg.events.days[sessions.stop - 1]
    if UNSTATED in market.currencies:
        held = np.unique(spans.security[(spans.first <= last_day) & (spans.stop > first_day)])
        if (unstated := held[market.currency_codes[held] == market.currencies.index(UNSTATED)]).size:
            names = some_of(market.equities.ids.gather(unstated))
            message = f"No currency is given for {names}, so it is taken to be {leg.basket.currency}."
            yield Notice("assumed_currency", message, index, date=date)
    if vanished := leg.holdings.vanished[first_day : last_day + 1].sum():
        yield Notice("coarse_rounding", f"{vanished:,} holdings are rounded to no shares.", index, date=date)


def _about_a_rate(leg: Leg, source: str, target: str, sessions: slice) -> Iterator[Notice]:
    dates, index = leg.events.sessions, leg.basket.id
    rates, ages = leg.events.daily_rates.between(source, target)
    first = max(sessions.start, leg.holdings.sessions[0] + 1)
    moves = rates[first : sessions.stop] / rates[first - 1 : sessions.stop - 1]
    for session in ((moves > FX_JUMP) | (moves < 1 / FX_JUMP)).nonzero()[0]:
        message = f"The rate between {source} and {target} moves by {moves[session] - 1:+.1%}."
        yield Notice("unexplained_jump", message, index, date=dates[first + session].item())
    ages = np.where(np.isnan(rates[sessions]), 0, ages[sessions])
    if carried := np.count_nonzero(ages):
        oldest = ages.argmax()
        message = (
            f"The rate between {source} and {target} is carried on {carried:,} sessions, "
            f"for up to {ages[oldest]} days."
        )
        kind = "stale_fx" if ages[oldest] > FRESH_DAYS else "carried_fx"
        yield Notice(kind, message, index, date=dates[sessions.start + oldest].item())


def _about_the_divisor(account: EquityAccount, own: slice, date: dt.date | None) -> Iterator[Notice]:
    decimals = account.leg.basket.method.divisor_decimals
    if (
        decimals != UNROUNDED
        and (error := 0.5 * 10.0**-decimals / account.chain.divisor[own].min()) > _NEGLIGIBLE
    ):
        message = (
            f"The divisor is so small that rounding it can move the level by {error * 1e4:,.2f} bp each time."
        )
        yield Notice("coarse_rounding", message, account.variant.index, date=date)


def _about_taxes(account: EquityAccount, sessions: slice, date: dt.date | None) -> Iterator[Notice]:
    variant, events = account.variant, account.events
    if events.lacks_rates(variant.investor) and (untaxed := _untaxed(account, sessions)).height:
        countries = some_of(untaxed["country"].cast(pl.String).fill_null("no stated country").unique())
        message = f"{untaxed.height:,} distributions ({countries}) have no withholding rate; none is taken."
        yield Notice("no_withholding_rate", message, variant.index, date=untaxed["ex_date"][0])
    table = events.market.table("withholding") if variant.investor else None
    if table is not None and variant.investor not in table.to_dict(as_series=False).get("investor", ()):
        message = (
            f"`withholding` has no rates for investors in {variant.investor}; the general ones are used."
        )
        yield Notice("no_withholding_rate", message, variant.index, date=date)


def _untaxed(account: EquityAccount, sessions: slice) -> pl.DataFrame:
    """The distributions that the basket received and that have no withholding rate."""
    events, investor, entries = account.events, account.variant.investor, account.holdings.ledger.action
    rows = events.rows[entries[np.isnan(events.taxes(investor)[entries])]]
    if account.variant.return_type == "NTR":
        plain = account.leg.receipts.row
        plain = plain[slice(*account.leg.receipts.first[[sessions.start, sessions.stop]])]
        rows = np.sort(np.r_[rows, plain[np.isnan(events.payouts.taxes(investor)[plain])]])
    first, stop = events.dividends.first[[sessions.start, sessions.stop]]
    return events.payouts.table[rows[(first <= rows) & (rows < stop)]]
