"""What the reviews had to assume, and what they cannot do without."""

import datetime as dt
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from indexcast.indices.definition import Definition
from indexcast.indices.screening.liquidity import months_before
from indexcast.indices.screening.universe import Snapshot, Universe
from indexcast.indices.screening.vocabulary import is_understood
from indexcast.kernels.jit import Flags
from indexcast.market.calendars import known_span
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice, Problem

_EXAMPLES = 3
_VALUES_SHOWN = 10


def first_day_of_shares(market: Market) -> np.datetime64:
    return market.outline("shares").first_date


def missing_rate(lines: Snapshot, line: int) -> Problem:
    market, security = lines.universe.market, int(lines.securities[line])
    currency = market.listings["currency"][security]
    cause = f"there is no rate from {currency} to USD" if currency else "its prices name no currency"
    remedy = (
        "Add rates to fx, from the start of the liquidity window" if currency else "Give it one in securities"
    )
    return Problem(cause, remedy, security=market.equities.ids[security], date=lines.day.astype(dt.date))


def require_rates(lines: Snapshot, unconverted: Flags) -> None:
    if unconverted.any():
        raise InputError(missing_rate(lines, int(unconverted.argmax())))


def assumptions(
    universe: Universe,
    *,
    first_selection: np.datetime64,
    months: int,
    skipped: Collection[str],
    full_cap: bool,
    screened: Mapping[str, str],
    optional: Mapping[str, str],
) -> list[Notice]:
    """``screened`` gives the column that each rule reads; ``optional``, what holds without a column."""
    notices = [Notice("screen_skipped", f"Rule {rule} is switched off.") for rule in sorted(set(skipped))]
    if full_cap:
        notices.append(Notice("full_market_cap", "Full market cap stands in for free-float market cap."))
    begins = universe.prices.days[0]
    if np.busday_count(months_before(first_selection, months) + 1, begins) > 0:
        message = (
            f"Prices begin on {begins}, so liquidity is measured over less than {months} months at first."
        )
        notices.append(Notice("short_history", message, date=first_selection.astype(dt.date)))
    notices += [
        Notice("column_missing", f"securities has no {column}, so {holds}.")
        for column, holds in optional.items()
        if not universe.reference.has(column)
    ]
    # Going by each security's latest row, since the blank one before its first is no gap in the data.
    latest = universe.on(universe.prices.days[-1], np.arange(universe.count, dtype=np.int32))
    for rule, column in screened.items():
        blank = latest.securities[latest.is_in(column, [None])]
        if blank.size:
            message = f"{_some(universe.equities.names(blank))} no {column}, and cannot pass rule {rule}."
            notices.append(Notice("blank_reference", message))
        if strange := [
            text for text in universe.reference.coded(column)[0] if text and not is_understood(column, text)
        ]:
            message = f"Rule {rule} does not know these values of {column}: {strange[:_VALUES_SHOWN]}."
            notices.append(Notice("unknown_value", message))
    return notices + _about_shares(universe, full_cap)


def rebased(definition: Definition, day: dt.date) -> list[Notice]:
    """If the index begins on ``day`` instead of its start."""
    if definition.start == day:
        return []
    message = (
        f"The data does not reach back to the start on {definition.start}, so the index is rebased "
        f"to {definition.start_level:g} on {day}."
    )
    return [Notice("rebased", message, definition.id, date=day)]


def unknown_holidays(calendars: Collection[str], first: np.datetime64, last: np.datetime64) -> list[Notice]:
    spans = {name: known_span(name) for name in sorted(set(calendars))}
    return [
        Notice(
            "unknown_holidays",
            f"Outside {earliest} to {latest}, every weekday counts as a session of {name}.",
        )
        for name, (earliest, latest) in spans.items()
        if first < earliest or last > latest
    ]


def _about_shares(universe: Universe, full_cap: bool) -> list[Notice]:
    counts, last = universe.share_counts, universe.prices.days[-1]
    quoted = np.flatnonzero(universe.first_quote <= last).astype(np.int32)
    shares, free_float = counts.on(last, quoted)
    notices = []
    if (unknown := quoted[np.isnan(shares if full_cap else shares * free_float)]).size:
        message = (
            f"{_some(universe.equities.names(unknown))} no shares or no free float, and cannot be ranked."
        )
        notices.append(Notice("shares_missing", message))
    if (carried := counts.carried(last)).size:
        message = (
            f"{_some(universe.equities.names(carried))} no row in shares on the ex-date of a split, stock "
            "dividend or spin-off, so the count follows the terms until the next row."
        )
        notices.append(Notice("shares_carried", message))
    return notices


def _some(ids: pl.Series) -> str:
    if ids.len() == 1:
        return f"{ids[0]} has"
    more = ", ..." if ids.len() > _EXAMPLES else ""
    return f"{ids.len():,} securities ({', '.join(ids.head(_EXAMPLES))}{more}) have"
