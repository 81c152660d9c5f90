"""When the Base Index begins."""

import datetime as dt

import numpy as np

from indexcast.indices.ai import dates
from indexcast.indices.ai.definition import BASE_START
from indexcast.indices.ai.selection import LIQUIDITY_MONTHS, Selector
from indexcast.indices.screening.assumptions import first_day_of_shares
from indexcast.indices.screening.liquidity import months_before
from indexcast.market.calendars import as_day
from indexcast.market.problems import InputError, Notice, Problem

# Prices may begin this many days into a window, because of holidays, and still cover it.
_HOLIDAY_ALLOWANCE = 4


def inception(selector: Selector, settled: dt.date | None) -> tuple[np.datetime64, list[Notice]]:
    """The day of the first selection. The published one gives way to the first that the data supports."""
    wanted, days = selector.definition.base_start, selector.market.prices.days
    day = as_day(settled or (_first_supported(selector) if wanted == BASE_START else wanted))
    if not days[0] <= day <= days[-1]:
        cause = f"the Base Index starts on {day}, but prices run from {days[0]} to {days[-1]}"
        raise InputError(Problem(cause, "Set base_start within those dates"))
    notices = []
    if day != as_day(wanted):
        message = (
            f"The prices or filings do not reach back to {wanted}, so the Base Index is rebased to {day}."
        )
        notices.append(Notice("rebased", message, date=day.astype(dt.date)))
    if not _has_prices_for(day, selector):
        message = f"Prices begin on {days[0]}, so the first selection measures trading over a shorter time."
        notices.append(Notice("short_history", message, date=day.astype(dt.date)))
    return day, notices


def _first_supported(selector: Selector) -> np.datetime64:
    """An index cannot be carried across a year without filings, so it starts after the last such year."""
    market, listed_on = selector.market, as_day(selector.definition.selection.backcast_list)
    selections = [
        as_day(BASE_START),
        *(period.selection for period in dates.periods(BASE_START, market.prices.days[-1])),
    ]
    supported = np.array(
        [
            _has_prices_for(day, selector)
            and first_day_of_shares(market) <= day
            and selector.scorer.has_filings(max(day, listed_on))
            for day in selections
            if day <= market.prices.days[-1]
        ]
    )
    if not supported.any():
        cause = (
            "no third Friday of June has three months of prices, share counts and annual filings before it"
        )
        raise InputError(
            Problem(cause, "Give a longer history, or extend the index with a base_start of your own")
        )
    return selections[np.flatnonzero(supported & ~np.r_[False, supported[:-1]])[-1]]


def _has_prices_for(day: np.datetime64, selector: Selector) -> bool:
    is_backcast = day < as_day(selector.definition.selection.backcast_list)
    months = min(LIQUIDITY_MONTHS) if is_backcast else max(LIQUIDITY_MONTHS)
    return bool(selector.market.prices.days[0] <= months_before(day, months) + _HOLIDAY_ALLOWANCE)
