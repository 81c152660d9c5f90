"""Calculate indices over their whole history."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from indexcast.hpc.executor import Progress
from indexcast.hpc.locations import Location
from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import Index, definitions_of
from indexcast.indices.definition import Definition
from indexcast.jobs._archive import RunArchive, SeriesBySource
from indexcast.jobs._runs import Run, as_date, files_of
from indexcast.jobs._securities import securities_table
from indexcast.jobs._tables import Results
from indexcast.jobs._workspace import Workspace, recorded, workspace
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice
from indexcast.market.reading.sources import Data

# The tables of a run that come from no outcome.
_BESIDE = ("securities", "restatement", "changes", "membership_changes")


def backcast(
    indices: Index | Iterable[Index],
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
    """Calculate ``indices`` on ``data``, and write the run to the new folder ``out`` if one is given.

    An index is a TOML file, a dict of its keys, a catalogue id, an ISIN, a RIC or a family. ``data`` is
    a folder, or a dict of table names to files or to Polars, Arrow or pandas tables.

    Raises ``InputError`` if the input is bad or every index fails. If only some do, the others are
    calculated, and ``run.record["failures"]`` says why.
    """
    definitions, last = definitions_of(indices), as_date(to)
    with workspace(out, format, executor, workers, address, progress) as space:
        market = space.read(data).until(last)
        tables, details, _ = calculated(space, definitions, market, archive_of(space))
        return space.finish("backcast", recorded(definitions), market, tables, details)


def archive_of(space: Workspace, parent: Run | None = None) -> RunArchive | None:
    files = {name: path for name, path in files_of(parent).items() if name not in _BESIDE} if parent else {}
    return (
        RunArchive(space.store.checkpoints, files, space.executor.has_crashed)
        if space.staging or files
        else None
    )


def calculated(
    space: Workspace,
    definitions: Sequence[Definition],
    market: Market,
    archive: RunArchive | None,
    history: Sequence[Market] = (),
    parent: Run | None = None,
) -> tuple[dict[str, pa.Table | Path], dict[str, Any], Results]:
    """A run's tables, and what its record says of them. It takes over what it can from ``parent``."""
    with Results([*market.notices, *_store_notices(space)], space.staging, archive) as results:
        with space.executor.stage("calculate"):
            for outcome in calculate_all(definitions, market, space.executor, history, archive):
                results.add(outcome)
        if not results.series:
            raise InputError(
                *dict.fromkeys(problem for found in results.failures.values() for problem in found)
            )
        with space.executor.stage("reduce"):
            tables = results.tables()
    if (securities := securities_table(market, space)) is not None:
        tables["securities"] = securities
    failures = {index: [str(problem) for problem in found] for index, found in results.failures.items()}
    began = {one["index"]: one["first"] for one in parent.record["series"]} if parent else {}
    for _, one in results.series:
        if one["index"] in results.shortened:
            one["first"] = began[one["index"]]
    if archive and results.layouts:
        archive.note(results.layouts, _reusable(results))
    return tables, {"series": [one for _, one in results.series], "failures": failures}, results


def _reusable(results: Results) -> SeriesBySource:
    """A failure may not come again."""
    series = defaultdict(list)
    for source, one in results.series:
        if source and source not in results.failed:
            series[source].append(one)
    return series


def _store_notices(space: Workspace) -> list[Notice]:
    message = (
        "No folder could be written for the store, so this run's inputs are not kept. Set INDEXCAST_STORE."
    )
    return [Notice("inputs_not_kept", message)] if space.store.is_temporary else []
