"""Intraday levels from a run's opening state and a stream of ticks."""

import datetime as dt
from typing import Any

import polars as pl
import pyarrow as pa

from indexcast.hpc.locations import Location, fetched
from indexcast.indices.engine.account import LiveAccount
from indexcast.indices.families import family_named
from indexcast.indices.intraday import SCHEMA, live_on, next_session, replay_ticks
from indexcast.jobs._replay import recorded_definitions, replay
from indexcast.jobs._runs import Run, as_date, open_run, series_named
from indexcast.market.objects import as_arrow
from indexcast.market.problems import InputError, Problem
from indexcast.market.ticks import tick_batches


def intraday(
    run: Location | Run, ticks: Any, *, date: dt.date | str | None = None, index: str | None = None
) -> pa.RecordBatchReader:
    """Batches of index, return_type, currency, time and level, each as soon as it is known.

    ``ticks`` is a file, a table, or an iterator of tables or of dicts. ``date`` is the session: by
    default the first after the run's last day. Bond indices and users' overlays close once a day, and
    are left out, as are indices that are not calculated on ``date``.
    """
    opened = open_run(run)
    definitions = {definition.id: definition for definition in recorded_definitions(opened)}
    entries = opened.record["series"] if index is None else series_named(opened, index)
    moving = [series for series in replay(opened, entries) if isinstance(series.account, LiveAccount)]
    if not moving:
        raise InputError(
            Problem("no such index has intraday levels: bond indices and overlays close once a day")
        )
    day = as_date(date) or min(map(next_session, moving))

    lives = []
    for series in moving:
        definition = definitions[series.definition or series.index]
        if live := live_on(day, series, family_named(definition.family).hours(definition)):
            lives.append(live)
    if not lives:
        remedy = "Choose a session after the start, and at most one past the run's last day"
        raise InputError(Problem(f"the run has no opening state for {day}", remedy))

    tables = replay_ticks(day, lives, tick_batches(fetched(ticks) if isinstance(ticks, str) else ticks))
    batches = (batch for table in tables for batch in as_arrow(table).to_batches())
    return pa.RecordBatchReader.from_batches(as_arrow(pl.DataFrame(schema=SCHEMA)).schema, batches)
