"""What the engine assumed or found suspicious while it valued a basket."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.engine.events import is_taxed
from indexcast.indices.engine.leg import Leg
from indexcast.indices.outcome import labelled
from indexcast.kernels.carry import NEVER_QUOTED, OLDEST
from indexcast.kernels.jit import Flags
from indexcast.kernels.market_values import Gaps, find_gaps
from indexcast.kernels.positions import are_held
from indexcast.kernels.rounding import UNROUNDED
from indexcast.market import calendars
from indexcast.market.fx import FRESH_DAYS, UNSTATED
from indexcast.market.panel import AGE
from indexcast.market.problems import Notice, some_of

STALE_WEEKDAYS = 10
FX_JUMP = 1.25
_NEGLIGIBLE = 1e-6


def basket_warnings(leg: Leg) -> pl.DataFrame:
    """Rows of ``warnings`` on the members' prices and actions, while they were members."""
    market = leg.events.market
    gaps, quoted = _gaps(leg)
    suspicions = market.suspicions.filter(pl.col("date") > leg.dates[0], pl.col("date") <= leg.dates[-1])
    days = np.searchsorted(market.prices.days, suspicions["date"].to_numpy())
    # On its ex-date, a security that is removed is no longer held.
    was_held = [
        are_held(
            leg.holdings.spans,
            np.searchsorted(leg.holdings.starts, days) - 1,
            on,
            suspicions["security"].to_numpy(),
        )
        for on in (days, days - 1)
    ]
    concerns = was_held[0] | (was_held[1] & (suspicions["kind"] == "ignored_terms").to_numpy())
    found = pl.concat(
        [
            _carried(leg, gaps),
            _unquoted_sessions(leg, quoted),
            suspicions.filter(concerns),
        ]
    )
    return labelled(
        found.with_columns(security=market.equities.names(found["security"])), index=leg.basket.id
    )


def variant_notices(account: EquityAccount) -> Iterator[Notice]:
    leg, variant, events = account.leg, account.variant, account.events
    market, index = events.market, leg.basket.id
    if UNSTATED in (market.currencies[code] for code in leg.holdings.currencies):
        held = np.unique(leg.holdings.spans.security)
        names = market.equities.ids.gather(
            held[market.currency_codes[held] == market.currencies.index(UNSTATED)]
        )
        message = f"No currency is given for {some_of(names)}, so it is taken to be {leg.basket.currency}."
        yield Notice("assumed_currency", message, index)

    for source in sorted({events.currencies[code] for code in leg.holdings.currencies} - {variant.currency}):
        rates, ages = events.daily_rates.between(source, variant.currency)
        ages = np.where(np.isnan(rates), 0, ages)[account.start : -1]
        moves = rates[account.start + 1 : -1] / rates[account.start : -2]
        for session in np.flatnonzero((moves > FX_JUMP) | (moves < 1 / FX_JUMP)):
            message = f"The rate between {source} and {variant.currency} moves by {moves[session] - 1:+.1%}."
            yield Notice("unexplained_jump", message, index, date=leg.dates[session + 1].item())
        if ages.any():
            kind = "stale_fx" if ages.max() > FRESH_DAYS else "carried_fx"
            message = (
                f"The rate between {source} and {variant.currency} is carried on {np.count_nonzero(ages):,} "
                f"sessions, for up to {ages.max()} days."
            )
            yield Notice(kind, message, index, date=leg.dates[ages.argmax()].item())

    if leg.holdings.vanished:
        yield Notice(
            "coarse_rounding", f"{leg.holdings.vanished:,} holdings are rounded to no shares.", index
        )
    decimals = leg.basket.method.divisor_decimals
    if (
        decimals != UNROUNDED
        and (error := 0.5 * 10.0**-decimals / account.chain.divisor[:-1].min()) > _NEGLIGIBLE
    ):
        message = (
            f"The divisor is so small that rounding it can move the level by {error * 1e4:,.2f} bp each time."
        )
        yield Notice("coarse_rounding", message, variant.index)

    if is_taxed(leg.basket, variant):
        if (untaxed := _untaxed(account)).height:
            countries = some_of(untaxed["country"].cast(pl.String).fill_null("no stated country").unique())
            message = (
                f"{untaxed.height:,} distributions ({countries}) have no withholding rate; none is taken."
            )
            yield Notice("no_withholding_rate", message, variant.index, date=untaxed["ex_date"][0])
        table = market.table("withholding")
        if (
            variant.investor
            and table is not None
            and variant.investor not in table.get_column("investor", default=[])
        ):
            message = (
                f"`withholding` has no rates for investors in {variant.investor}; the general ones are used."
            )
            yield Notice("no_withholding_rate", message, variant.index)


def _untaxed(account: EquityAccount) -> pl.DataFrame:
    """The distributions that the basket received and that have no withholding rate."""
    events, investor = account.events, account.variant.investor
    rows = account.holdings.ledger.action
    found = [events.table[rows[np.isnan(events.taxes(investor)[rows])]]]
    if account.variant.return_type == "NTR" and events.lacks_rates(investor):
        rows = account.leg.receipts.row
        found.append(events.payouts.table[rows[np.isnan(events.payouts.taxes(investor)[rows])]])
    return pl.concat(found).filter(pl.col("ex_date") <= account.leg.dates[-1]).sort("ex_date")


def _gaps(leg: Leg) -> tuple[Gaps, Flags]:
    prices, holdings = leg.events.market.prices, leg.holdings
    count = leg.events.market.currency_codes.size
    gaps = Gaps(
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.full(count, -1, np.int32),
        np.zeros(count, np.uint8),
    )
    is_session, quoted = np.zeros((2, prices.days.size), np.bool_)
    is_session[leg.events.days[:-1]] = True
    for block in prices.blocks_over(holdings.starts[0], prices.days.size):
        ages, held = block.field(AGE), (holdings.spans, holdings.starts)
        find_gaps(
            ages.values, ages.rows, ages.resting, block.start, block.stop, is_session, *held, gaps, quoted
        )
    return gaps, quoted


def _carried(leg: Leg, gaps: Gaps) -> pl.DataFrame:
    days, securities = leg.events.market.prices.days, np.flatnonzero(gaps.sessions).astype(np.int32)
    found = pl.DataFrame({name: values[securities] for name, values in gaps._asdict().items()})
    found = found.with_columns(
        security=securities, date=days[gaps.first[securities]], last=days[gaps.last[securities]]
    )
    count, oldest = pl.col("sessions"), pl.col("oldest")
    sessions = (
        pl.when(count == 1)
        .then(pl.lit("this session"))
        .otherwise(pl.format("{} sessions up to {}", count, "last"))
    )
    age = (
        pl.when(oldest >= OLDEST)
        .then(pl.lit("about a year or more"))
        .otherwise(pl.format("{} weekdays", oldest))
    )
    cases = [
        (
            oldest == NEVER_QUOTED,
            "untraded_spin_off",
            pl.format("Held at a stand-in price before its first quote, on {}.", sessions),
        ),
        (
            oldest >= STALE_WEEKDAYS,
            "stale_price",
            pl.format(
                "No quote on {}; the price was carried for {}. If it was delisted, add the action.",
                sessions,
                age,
            ),
        ),
        (pl.lit(True), "carried_price", pl.format("No quote on {}; the last price was carried.", sessions)),
    ]
    return found.select(
        kind=pl.coalesce(pl.when(applies).then(pl.lit(kind)) for applies, kind, _ in cases),
        security="security",
        date="date",
        message=pl.coalesce(pl.when(applies).then(message) for applies, _, message in cases),
    )


def _unquoted_sessions(leg: Leg, quoted: Flags) -> pl.DataFrame:
    """Holidays are no surprise on a calendar of weekdays."""
    calendar, dates = leg.events.view.calendar, leg.dates[:0]
    if calendar != calendars.WEEKDAYS:
        sessions = calendars.sessions(calendar, leg.dates[0], leg.dates[-1])
        dates = np.setdiff1d(sessions, leg.events.market.prices.days[quoted], assume_unique=True)
    return pl.DataFrame({"date": dates}).select(
        kind=pl.lit("no_quotes"),
        security=pl.lit(None, pl.Int32),
        date="date",
        message=pl.lit(f"No member has a quote on this session of {calendar}."),
    )
