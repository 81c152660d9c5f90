"""Work a run's series out again from its recorded inputs, to look behind its levels."""

import datetime as dt
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import all_checked
from indexcast.indices.definition import Definition
from indexcast.indices.outcome import VARIANT, Series
from indexcast.jobs._runs import Run, as_date, scan
from indexcast.jobs._workspace import workspace
from indexcast.kernels.rounding import round_values
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Problem
from indexcast.market.store import Store


def store_of(run: Run) -> Store:
    """The store in use if it holds the run's inputs, or else the one that the run was made with."""
    inputs, current = run.record["inputs"], Store.default()
    if current.path(inputs["snapshot"]).exists():
        return current
    if (Path(inputs["store"]) / "objects" / inputs["snapshot"]).exists():
        return Store(Path(inputs["store"]))
    cause = f"the run's inputs are in neither {current.root} nor {inputs['store']}, where it was made"
    raise InputError(Problem(cause, "Point INDEXCAST_STORE at a copy of that store"))


def versions_of(run: Run, store: Store) -> list[Market]:
    """The earlier versions of the data that the run's policy depends on, and last its own."""
    inputs = run.record["inputs"]
    return [Market(store, one["snapshot"], as_date(one["to"])) for one in (*inputs["earlier"], inputs)]


def with_history(run: Run) -> Run:
    if run.record.get("kind") not in ("backcast", "recalc"):
        raise InputError(Problem("this run holds no index's history", "Use a run made by backcast or recalc"))
    return run


def recorded_definitions(run: Run, ids: Collection[str] | None = None) -> list[Definition]:
    recorded = with_history(run).record["definitions"]
    return all_checked(keys for keys in recorded if ids is None or keys["id"] in ids)


def replay(run: Run, wanted: list[Mapping[str, Any]]) -> list[Series]:
    """Those of ``run.record["series"]`` that are wanted, checked against the levels that the run holds."""
    definitions = recorded_definitions(run, {one["definition"] for one in wanted})
    store, ids = store_of(run), {one["index"] for one in wanted}
    *history, market = versions_of(run, store)
    with workspace(executor="local", store=store) as space:
        found: list[Series] = []
        for outcome in calculate_all(definitions, market, space.executor, history):
            found += [series for series in outcome.series if series.index in ids]
            if len(found) == sum(one["index"] in ids for one in run.record["series"]):
                break  # only tables would follow
    stored = scan(run, "levels").filter(pl.col("index").is_in(ids)).collect()
    levels = stored.partition_by(VARIANT, as_dict=True)
    for series in found:
        rows = levels.pop((series.index, series.return_type, series.currency), None)
        if rows is None or not np.array_equal(rows["level"], round_values(series.level, series.decimals)):
            raise _not_reproduced(run, series.index)
    if levels:
        raise _not_reproduced(run, next(iter(levels))[0])
    return found


def _not_reproduced(run: Run, index: str) -> InputError:
    cause = f"this release does not give the levels of {index} that the run holds"
    made_by = run.record["versions"]["indexcast"]
    return InputError(Problem(cause, f"See what differs with `indexcast recalc`, or use indexcast {made_by}"))


def position_of(series: Series, date: dt.date) -> int:
    position = int(np.searchsorted(series.dates, np.datetime64(date), side="right")) - 1
    if position < 0 or series.dates[position] != np.datetime64(date):
        nearest = series.dates[max(position, 0)]
        raise InputError(Problem(f"{series.index} has no level on {date}", f"Try {nearest}"))
    return position
