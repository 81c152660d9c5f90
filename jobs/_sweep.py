"""Calculate every variant of a definition on a grid."""

import datetime as dt
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from indexcast.hpc.executor import Executor, Progress
from indexcast.hpc.locations import Location
from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import Index, checked, definitions_of
from indexcast.indices.definition import Definition
from indexcast.indices.families import family_named
from indexcast.indices.sweeping.bench import Bench
from indexcast.indices.sweeping.figures import Levels
from indexcast.indices.sweeping.grid import Grid, GridSource
from indexcast.indices.sweeping.trials import Sweep, failed_variants, results_of, try_variants
from indexcast.jobs._runs import Run, as_date
from indexcast.jobs._sweep_tables import TABLES, SweepWriter
from indexcast.jobs._workspace import recorded, workspace
from indexcast.market.market import Market
from indexcast.market.objects import digest_of
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.reading.sources import Data

_MOST_SERIES_PER_TASK = 64
_TASKS_WANTED = 64
_TASK_BYTES = 256 << 20
# A task cannot open filings, so these families take their variants in turn and fan out their own work.


def sweep(
    index: Index,
    grid: GridSource,
    data: Data,
    out: Location | None = None,
    *,
    to: dt.date | str | None = None,
    format: str = "parquet",
    executor: str = "auto",
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Calculate ``index`` with each combination of the values in ``grid``, a TOML file or a dict.

    The run has the tables ``summary``, ``levels`` and ``warnings``. They are streamed to the new folder
    ``out``; without one they are held in memory. A variant that cannot be calculated is a row of
    ``summary`` with its ``reason``.
    """
    base, variants, last = _only(definitions_of(index)), Grid.read(grid), as_date(to)
    keys = base.model_dump(exclude_unset=True)
    _check_keys(variants, keys)
    with workspace(out, format, executor, workers, address, progress) as space, ExitStack() as stack:
        folder = space.staging or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        market = space.read(data).until(last)
        with space.executor.stage("base"):
            base_levels, notices = _base_levels(base, market, space.executor)
        shared = Sweep(market, keys, variants, base_levels)
        with SweepWriter(folder, base.id, variants) as writer:
            writer.warn([*market.notices, *notices])
            for trials in _trials(shared, base, space.executor):
                with space.executor.stage("write"):
                    writer.add(trials)
        axes = {axis.name: len(axis.values) for axis in variants.axes}
        details = {"grid": axes, "variants": len(variants), "infeasible": writer.infeasible}
        return space.finish(
            "sweep", recorded([base]), market, {name: folder / f"{name}.parquet" for name in TABLES}, details
        )


def _only(definitions: list[Definition]) -> Definition:
    if len(definitions) > 1:
        cause = f"a sweep varies one index, not {len(definitions)}"
        raise InputError(Problem(cause, f"Name one, such as {definitions[0].id}"))
    return definitions[0]


def _check_keys(grid: Grid, keys: Mapping[str, Any]) -> None:
    """A misspelt key would fail every variant alike, so refuse it before any work."""
    try:
        checked(grid.keys(keys, 0), grid.file)
    except InputError as error:
        if unknown := [
            p for p in error.problems if p.cause.startswith(("unknown key", "the definition has no"))
        ]:
            raise InputError(*unknown) from None


def _base_levels(
    base: Definition, market: Market, executor: Executor
) -> tuple[dict[tuple[str, str], Levels], list[Notice]]:
    levels, notices = dict[tuple[str, str], Levels](), []
    for outcome in calculate_all([base], market, executor):
        levels |= {
            (one.return_type, one.currency): (one.dates, one.level)
            for one in outcome.series
            if one.index == base.id
        }
        for problems in outcome.failures.values():
            message = f"There is no tracking error, since the base fails: {problems[0]}"
            notices.append(Notice("no_base", message, base.id))
    return levels, notices


def _trials(shared: Sweep, base: Definition, executor: Executor) -> Iterator[pa.Table]:
    count = len(shared.grid)
    size = max(1, min(_MOST_SERIES_PER_TASK // len(base.variants()), count // _TASKS_WANTED))
    shards = [range(first, min(first + size, count)) for first in range(0, count, size)]
    market = shared.market
    if family_named(base.family).reads_documents:
        bench = Bench(market, shared.base, executor)
        return (results_of(bench, shared, shard) for shard in shards)
    inputs = digest_of(market.snapshot, market.to, shared.keys, shared.grid.axes)
    return executor.map(
        try_variants,
        shards,
        shared=replace(shared, market=market.portable()),
        label="variants",
        memory=_TASK_BYTES,
        keys=[f"{inputs} {shard}" for shard in shards],
        transient=True,
        on_crash=failed_variants,
    )
