"""When ordinary and IPO reviews fall."""

import datetime as dt
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from indexcast.indices import schedule
from indexcast.indices.settings import Settings
from indexcast.market import calendars
from indexcast.market.calendars import Dates, Day, as_day
from indexcast.market.problems import InputError, Problem, suggest

Months = tuple[Annotated[int, Field(ge=1, le=12, strict=True)], ...]


class Schedule(Settings):
    """An Adjustment Day moves forward until it is a full session of every exchange in ``open_on``."""

    months: Annotated[Months, Field(min_length=1)]
    ipo_months: Months
    day: str
    selection_lag: Annotated[int, Field(ge=0, le=60, strict=True)]
    open_on: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.day not in schedule.DAY_NAMES:
            raise ValueError(f"unknown day {self.day!r}. {suggest(self.day, schedule.DAY_NAMES)}")
        if set(self.months) & set(self.ipo_months):
            raise ValueError("a month cannot have both an ordinary and an IPO review")
        return self

    def adjustment_days(self, months: Months, calendar: str, first: Day, last: Day) -> Dates:
        span = schedule.padded_span(first, last)
        eligible = calendars.sessions(calendar, *span)
        for exchange in self.open_on:
            eligible = eligible[calendars.among(eligible, calendars.full_sessions(exchange, *span))]
        return schedule.rolled_days(self.day, months, first, last, eligible)[1]


class ReviewDates(NamedTuple):
    kind: Literal["first", "ordinary", "ipo"]
    selection: np.datetime64
    adjustment: np.datetime64


def require_start(start: dt.date, calendar: str, last: np.datetime64) -> None:
    if not calendars.sessions(calendar, start, start).size:
        raise InputError(Problem(f"the start {start} is not a session of {calendar}", "Choose one that is"))
    if as_day(start) > last:
        raise InputError(
            Problem(f"the index starts on {start}, after the prices end on {last}", "Start earlier")
        )


def review_dates(
    rules: Schedule, calendar: str, start: dt.date, earliest: Day, last: Day
) -> list[ReviewDates]:
    """The reviews from ``start`` on that are selected by ``last``, the end of the data.

    The start is a review of its own. If its Selection Day is before ``earliest``, the first ordinary
    review that is not takes its place.
    """
    first, last = as_day(start), as_day(last)
    require_start(start, calendar, last)
    horizon = max(first, last) + 2 * rules.selection_lag + 10
    sessions = calendars.sessions(calendar, *schedule.padded_span(first, horizon, rules.selection_lag))
    ordinary, ipo = (
        rules.adjustment_days(months, calendar, first + 1, horizon)
        for months in (rules.months, rules.ipo_months)
    )
    adjustments = np.unique(np.concatenate([[first], ordinary, ipo]))
    selections = schedule.sessions_before(adjustments, rules.selection_lag, sessions)
    is_ipo = np.isin(adjustments, ipo)
    supported = np.flatnonzero(~is_ipo & (selections >= as_day(earliest)) & (adjustments <= last))
    if not supported.size:
        cause = f"no ordinary review is selected from {earliest}, as the data allows, and adjusted by {last}"
        raise InputError(Problem(cause, "Give a longer history of prices and shares, or a start within it"))
    return [
        ReviewDates(
            "first" if i == supported[0] else "ipo" if is_ipo[i] else "ordinary",
            selections[i],
            adjustments[i],
        )
        for i in range(supported[0], adjustments.size)
        if selections[i] <= last
    ]
