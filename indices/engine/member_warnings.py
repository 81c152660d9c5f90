"""Rows of ``warnings`` on the prices and actions of a basket's members, while they were members."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.engine.leg import Leg
from indexcast.indices.outcome import Period, labels_of
from indexcast.kernels.carry import NEVER_QUOTED, OLDEST
from indexcast.kernels.gaps import Gaps, find_gaps
from indexcast.kernels.jit import Flags, Ints, Longs, sliced
from indexcast.kernels.positions import are_held
from indexcast.market import calendars
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.objects import digest_of
from indexcast.market.panel import AGE, Field

STALE_WEEKDAYS = 10


class _Suspected(NamedTuple):
    """The figures of some rows of ``Market.suspicions``."""

    row: Longs
    day: Longs
    security: Ints
    counts_on_leaving: Flags


def member_warnings(legs: Sequence[Leg], period: Period) -> pl.DataFrame:
    market, ids = legs[0].events.market, [leg.basket.id for leg in legs]
    days = period.among(market.prices.days)
    blocks = market.prices.blocks_over(
        max(days.start, min(leg.holdings.starts[0] for leg in legs)), days.stop - 1
    )
    ages = [(block.field(AGE), min(block.stop, days.stop)) for block in blocks]
    securities, gaps, quoted = zip(*(_gaps(leg, ages, days.start) for leg in legs), strict=True)
    unquoted = [_unquoted_sessions(leg, period, flags) for leg, flags in zip(legs, quoted, strict=True)]
    suspicious = market.suspicions(period.first, period.stop - 1)
    suspected = _suspected(market, suspicious, period)
    suspicions = [_while_held(leg, suspected) for leg in legs]

    every_gap = Gaps._make(map(np.concatenate, zip(*gaps, strict=True)))
    tables = [
        (securities, _carried(market, np.concatenate(securities), every_gap)),
        (unquoted, _without_quotes(legs, unquoted, suspicious.schema)),
        (suspicions, suspicious[np.concatenate(suspicions)]),
    ]
    found = pl.concat(
        table.hstack(labels_of([part.size for part in parts], index=ids)) for parts, table in tables
    )
    return found.replace_column(1, market.equities.names(found["security"].fill_null(-1)))


def digest_of_inputs(legs: Sequence[Leg], period: Period) -> str:
    """Of all that ``member_warnings`` reads, which most corrections of a price leave as it is."""
    market = legs[0].events.market
    days = period.among(market.prices.days)
    parts = [period, market.prices.days, market.equities.digest]
    for field in (block.field(AGE) for block in market.prices.blocks_over(days.start, days.stop - 1)):
        parts += [field.rows, field.values, field.resting]
    suspicions = market.suspicions(period.first, period.stop - 1)
    parts.append(suspicions.cast({"kind": pl.String, "message": pl.String}).hash_rows().to_numpy())
    for leg in legs:
        starts, spans = leg.holdings.starts, leg.holdings.spans
        in_force = max(int(starts.searchsorted(days.start)) - 1, 0)
        rows = slice(spans.offsets[in_force], spans.offsets[-1])
        parts += [
            leg.basket.id,
            leg.events.view.calendar,
            starts[in_force:],
            np.diff(spans.offsets[in_force:]),
        ]
        parts += [spans.security[rows], spans.first[rows], spans.stop[rows]]
    return digest_of(*parts)


def _gaps(leg: Leg, ages: Sequence[tuple[Field, int]], first_day: int) -> tuple[Ints, Gaps, Flags]:
    """The members with a carried price, their gaps, and the days on which any member was quoted."""
    events, holdings = leg.events, leg.holdings
    gaps = Gaps(*np.zeros((4, events.market.currency_codes.size), np.int32))
    quoted = np.zeros(events.is_session.size, np.bool_)
    for block, stop_day in ages:
        if stop_day > holdings.starts[0]:
            days = block.start, max(block.start, first_day), stop_day
            held = holdings.spans, holdings.starts
            find_gaps(block.values, block.rows, block.resting, *days, events.is_session, *held, gaps, quoted)
    securities = np.flatnonzero(gaps.sessions > 0).astype(np.int32)
    return securities, sliced(gaps, securities), quoted


def _carried(market: Market, securities: Ints, gaps: Gaps) -> pl.DataFrame:
    """Members of one exchange share their holidays, so there are far fewer texts than rows."""
    days = pl.Series(market.prices.days)
    alike = (gaps.stop.astype(np.int64) << 32 | gaps.sessions) << 8 | gaps.oldest
    _, examples, rows = np.unique(alike, return_index=True, return_inverse=True)
    distinct = sliced(gaps, examples)
    figures = {"last": days[distinct.stop - 1], "sessions": distinct.sessions, "oldest": distinct.oldest}
    kind, message = pl.DataFrame(figures).select(_about_a_gap())
    return pl.DataFrame(
        {"kind": kind[rows], "security": securities, "date": days[gaps.first], "message": message[rows]}
    )


@functools.cache
def _about_a_gap() -> tuple[pl.Expr, pl.Expr]:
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
    return (
        pl.coalesce(pl.when(applies).then(pl.lit(kind)) for applies, kind, _ in cases).alias("kind"),
        pl.coalesce(pl.when(applies).then(message) for applies, _, message in cases).alias("message"),
    )


def _unquoted_sessions(leg: Leg, period: Period, quoted: Flags) -> Dates:
    """Holidays are no surprise on a calendar of weekdays."""
    calendar = leg.events.view.calendar
    if calendar == calendars.WEEKDAYS:
        return leg.dates[:0]
    sessions = calendars.sessions(calendar, leg.dates[0], leg.dates[-1])
    quoted_days = leg.events.market.prices.days[quoted]
    return np.setdiff1d(sessions[period.among(sessions)], quoted_days, assume_unique=True)


def _without_quotes(legs: Sequence[Leg], dates: Sequence[Dates], schema: pl.Schema) -> pl.DataFrame:
    rows = [
        ("no_quotes", None, date, f"No member has a quote on this session of {leg.events.view.calendar}.")
        for leg, own in zip(legs, dates, strict=True)
        for date in own.tolist()
    ]
    return pl.DataFrame(rows, schema, orient="row")


def _suspected(market: Market, table: pl.DataFrame, period: Period) -> _Suspected:
    dates = table["date"].to_numpy()
    rows = np.flatnonzero((dates >= period.first) & (dates < period.stop))
    # On its ex-date, a security that is removed is no longer held.
    counts_on_leaving = (table["kind"].gather(rows) == "ignored_terms").to_numpy()
    days = np.searchsorted(market.prices.days, dates[rows])
    return _Suspected(rows, days, table["security"].to_numpy()[rows], counts_on_leaving)


def _while_held(leg: Leg, suspected: _Suspected) -> Longs:
    spans, starts = leg.holdings.spans, leg.holdings.starts
    rows, days, securities, counts_on_leaving = sliced(
        suspected, (suspected.day > starts[0]) & (suspected.day < starts[-1])
    )
    reviews = np.searchsorted(starts, days) - 1
    on_the_day, before = (are_held(spans, reviews, on, securities) for on in (days, days - 1))
    return rows[on_the_day | (before & counts_on_leaving)]
