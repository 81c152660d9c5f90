"""A level for every series every 15 seconds within its index's hours, from a stream of ticks."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from indexcast.indices.engine.account import EquityAccount, Intraday, LiveAccount
from indexcast.indices.engine.intraday import LiveBaskets, LiveRates
from indexcast.indices.families import Hours
from indexcast.indices.outcome import VARIANT, Series
from indexcast.kernels.jit import Floats
from indexcast.kernels.rounding import round_values
from indexcast.market.problems import InputError, Problem
from indexcast.market.schema import FILE, ROW
from indexcast.market.ticks import TIME

STEP_SECONDS = 15
SCHEMA: dict[str, Any] = {
    "index": pl.String,
    "return_type": pl.String,
    "currency": pl.String,
    "time": TIME,
    "level": pl.Float64,
}

_STEP = STEP_SECONDS * 1_000_000
_STEPS_AT_ONCE = 240
# A session's ticks, from its midnight in UTC: Wellington's open to after New York's late trading.
_FIRST_OPEN, _LAST_CLOSE = dt.timedelta(hours=-3), dt.timedelta(hours=26)


@dataclass(frozen=True)
class Live:
    """A series in a session. Steps count from 1970; without ``steps``, it follows the ticks."""

    series: Series
    intraday: Intraday
    eve: dt.date
    steps: range | None

    @property
    def account(self) -> EquityAccount:
        return self.intraday.basket

    def levels(self, base: Floats) -> Floats:
        return round_values(self.intraday.through(base), self.series.decimals)


def next_session(series: Series) -> dt.date:
    assert isinstance(series.account, LiveAccount)
    date: dt.date = series.account.intraday(series.dates[-1].item()).basket.events.sessions[-1].item()
    return date


def live_on(date: dt.date, series: Series, hours: Hours | None) -> Live | None:
    """None if the index is not calculated on ``date``, or its opening state is not known."""
    assert isinstance(series.account, LiveAccount)
    sessions = series.account.intraday(series.dates[-1].item()).basket.events.sessions
    if np.datetime64(date) not in sessions or date <= series.dates[0].item():
        return None
    eve = sessions[np.searchsorted(sessions, np.datetime64(date)) - 1].item()
    steps = None
    if hours:
        zone = ZoneInfo(hours.time_zone)
        ends = (
            dt.datetime.combine(date, dt.time.fromisoformat(time), zone)
            for time in (hours.opens, hours.closes)
        )
        first, last = (int(end.timestamp()) // STEP_SECONDS for end in ends)
        steps = range(first, last + 1)
    return Live(series, series.account.intraday(eve), eve, steps)


def replay_ticks(
    date: dt.date, lives: Sequence[Live], batches: Iterable[pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """Levels as soon as a later tick shows that no more can come for them; the rest when the ticks end."""
    session = _Session(date, lives)
    waiting = pl.DataFrame()
    for batch in batches:
        if batch.is_empty():
            continue
        batch = batch.with_columns(step=-(-pl.col("time").to_physical() // _STEP))
        session.admit(batch)
        waiting = pl.concat([waiting, batch], how="diagonal").sort("time", maintain_order=True)
        due = waiting["step"][-1]
        yield from session.publish(waiting, due)
        waiting = waiting.filter(pl.col("step") >= due)
    if not session.knows_a_tick:
        raise InputError(Problem("there are no ticks of any security in the run's data", "Check their ids"))
    session.last_tick = waiting["step"][-1]
    yield from session.publish(
        waiting, max(session.last_tick + 1, *(live.steps.stop for live in lives if live.steps), 0)
    )


class _Session:
    def __init__(self, date: dt.date, lives: Sequence[Live]) -> None:
        self.date = date
        self.next_step: int | None = None
        self.first_tick, self.last_tick = 0, np.iinfo(np.int64).max - 1
        self.groups: dict[object, list[Live]] = defaultdict(list)
        for live in lives:
            self.groups[live.account.events].append(live)
        self.baskets = [
            LiveBaskets([live.account for live in group], group[0].eve) for group in self.groups.values()
        ]
        self.rates = LiveRates(lives[0].account.events.market, date)
        self.equities, self.knows_a_tick = lives[0].account.events.market.equities, False
        self.opens = [live.steps.start for live in lives if live.steps]

    def admit(self, batch: pl.DataFrame) -> None:
        midnight = dt.datetime.combine(self.date, dt.time(), dt.UTC)
        stray = batch.filter(~pl.col("time").is_between(midnight + _FIRST_OPEN, midnight + _LAST_CLOSE))
        if stray.height:
            cause = f"a tick of {stray['time'][0]:%Y-%m-%d %H:%M} UTC is not of the session of {self.date}"
            raise InputError(Problem(cause, "Name the session with --date", stray[FILE][0], stray[ROW][0]))
        self.knows_a_tick |= bool(
            batch["rate"].count() or (self.equities.codes(batch["security"].unique()) >= 0).any()
        )
        if self.next_step is None:
            self.first_tick = batch["step"][0]
            self.next_step = min([self.first_tick, *self.opens])
        elif batch["step"][0] < self.next_step:
            cause = f"the tick of {batch['time'][0]} comes after the levels for that time"
            raise InputError(Problem(cause, "Send ticks in time order"))

    def publish(self, ticks: pl.DataFrame, stop: int) -> Iterator[pl.DataFrame]:
        assert self.next_step is not None
        for first in range(self.next_step, stop, _STEPS_AT_ONCE):
            steps = range(first, min(first + _STEPS_AT_ONCE, stop))
            start, end = ticks["step"].search_sorted(pl.Series([steps.start, steps.stop]))
            part = ticks.slice(start, end - start).with_columns(pl.col("step") - first)
            self.rates.advance(part, len(steps))
            tables = [
                self._rows(live, levels, steps)
                for group, baskets in zip(self.groups.values(), self.baskets, strict=True)
                for live, levels in zip(group, baskets.levels(part, len(steps), self.rates), strict=True)
            ]
            self.next_step = steps.stop
            if (table := pl.concat(tables)).height:
                yield table.sort("time", maintain_order=True)

    def _rows(self, live: Live, levels: Floats, steps: range) -> pl.DataFrame:
        hours = live.steps or range(self.first_tick, self.last_tick + 1)
        due = np.arange(max(steps.start, hours.start), min(steps.stop, hours.stop))
        names = {name: getattr(live.series, name) for name in VARIANT}
        columns = {name: pl.repeat(value, due.size, eager=True) for name, value in names.items()}
        return pl.DataFrame(
            columns
            | {"time": pl.Series(due * _STEP).cast(TIME), "level": live.levels(levels[due - steps.start])}
        )
