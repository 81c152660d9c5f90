"""Reduce outcomes to a run's Arrow tables."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from indexcast.indices.outcome import ALL_TIME, Outcome, Period
from indexcast.jobs._archive import KEYED_TABLES, KnownFile, Part, RunArchive
from indexcast.jobs._levels import levels_of, summary_of
from indexcast.jobs._schemas import ALWAYS, joined, schema_of, with_schema
from indexcast.jobs._table_file import TableFile
from indexcast.market.problems import Notice, Problem

# These grow with the number of members, so they go to disk as they come, and have exactly these columns.
_STREAMED = ("holdings", "adjustments", "selections", "warnings")
_MOST_UNWRITTEN = 6
_ROWS_WORTH_WRITING = 250_000


class _Kept(NamedTuple):
    """Rows of the parent's file."""

    file: KnownFile
    part: Part


class _Filed(NamedTuple):
    period: Period
    rows: list[pl.DataFrame] | _Kept


class Results(ExitStack):
    """Outcomes gathered in the order in which they come, which the definitions alone decide.

    Given a ``folder``, the tables are written there: the largest by a second thread, while the calculation
    goes on. ``resumed`` has, by index, the day before which its rows are those of the ``archive``'s parent.
    """

    def __init__(
        self, notices: Iterable[Notice] = (), folder: Path | None = None, archive: RunArchive | None = None
    ) -> None:
        super().__init__()
        self.series: list[dict[str, Any]] = []
        self.failures: dict[str, tuple[Problem, ...]] = {}
        self.resumed: dict[str, str] = {}
        self._kept: set[str] = set()
        self._folder, self._archive = folder, archive
        self._parents = archive.files if archive else {}
        self._waiting: dict[str, list[_Filed]] = defaultdict(list, {name: [] for name in ALWAYS})
        self._sizes: dict[str, list[tuple[str | None, int]]] = defaultdict(list)
        self._files = {name: self._open(name, schema_of(name)) for name in _STREAMED if folder}
        self._writer = self.enter_context(ThreadPoolExecutor(1))
        self._unwritten: deque[Future[None]] = deque()
        self.add(Outcome(notices=list(notices)))

    def add(self, outcome: Outcome) -> None:
        self.failures |= outcome.failures
        self._keep(outcome.kept)
        self.series += map(summary_of, outcome.series)
        self.resumed |= {
            series.index: str(outcome.periods[0].first) for series in outcome.series if outcome.kept
        }
        for period in outcome.periods if outcome.series else ():
            self._file("levels", _Filed(period, levels_of(outcome.series, period)))

        tables = {name: [table] for name, table in outcome.tables.items()}
        if outcome.notices:
            rows = [[getattr(notice, name) for name in ALWAYS["warnings"]] for notice in outcome.notices]
            tables.setdefault("warnings", []).append(pl.DataFrame(rows, ALWAYS["warnings"], orient="row"))
        for name, parts in tables.items():
            self._file(name, _Filed(outcome.periods[0] if len(outcome.periods) == 1 else ALL_TIME, parts))

    def tables(self) -> dict[str, pa.Table | Path]:
        if self._folder is None:
            return {name: joined(name, list(_frames(name, filed))) for name, filed in self._waiting.items()}
        for name, filed in self._waiting.items():
            if name in self._files:
                self._send(name)
            else:
                self._files[name] = self._open(name, _schema_for(name, filed))
                self._write(name, filed)
        self._await_writes(0)
        layouts = {name: file.finish() for name, file in self._files.items()}
        if self._archive:
            self._archive.note(layouts)
        return {name: self._files[name].path for name in self._waiting}

    def not_kept(self, name: str, old: pl.LazyFrame, new: pl.LazyFrame) -> tuple[pl.LazyFrame, pl.LazyFrame]:
        """Of a table of the parent and of this run, the rows that may differ."""
        if not self._kept:
            return old, new
        if name in self._files and self._files[name].is_linked:
            return (pl.LazyFrame(schema=ALWAYS[name]),) * 2
        theirs = [(part.key, part.rows) for part in self._parents[name].layout.parts]
        return _without(old, theirs, self._kept), _without(new, self._sizes[name], self._kept)

    def _keep(self, keys: Sequence[str]) -> None:
        self._kept.update(keys)
        for name in KEYED_TABLES if keys else ():
            file = self._parents[name]
            parts = {part.key: part for part in file.layout.parts}
            self._file(
                name, *(_Filed(Period(key=key), _Kept(file, parts[key])) for key in keys if key in parts)
            )

    def _file(self, name: str, *filed: _Filed) -> None:
        waiting = self._waiting[name]
        for period, rows in filed:
            size = rows.part.rows if isinstance(rows, _Kept) else sum(frame.height for frame in rows)
            self._sizes[name].append((period.key, size))
        waiting += filed
        # Small tables that belong to no period wait for each other, and share a row group.
        if name in self._files and waiting:
            waiting_rows = sum(size for _, size in self._sizes[name][-len(waiting) :])
            if waiting[-1].period != ALL_TIME or waiting_rows >= _ROWS_WORTH_WRITING:
                self._send(name)

    def _open(self, name: str, schema: pa.Schema) -> TableFile:
        assert self._folder is not None
        file = TableFile(self._folder / f"{name}.parquet", schema, self._parents.get(name))
        self.callback(self._close, file)
        return file

    def _close(self, file: TableFile) -> None:
        self._writer.shutdown()
        file.close()

    def _send(self, name: str) -> None:
        self._await_writes(_MOST_UNWRITTEN)
        self._unwritten.append(self._writer.submit(self._write, name, self._waiting[name]))
        self._waiting[name] = []

    def _write(self, name: str, filed: list[_Filed]) -> None:
        file = self._files[name]
        for period, neighbours in itertools.groupby(filed, lambda one: one.period):
            first, *others = neighbours
            if isinstance(first.rows, _Kept) and file.parent:
                file.add(period.key, first.rows.part)
            else:
                file.add(period.key, with_schema(list(_frames(name, [first, *others])), file.schema))

    def _await_writes(self, left: int) -> None:
        while len(self._unwritten) > left:
            self._unwritten.popleft().result()


def _frames(name: str, filed: Iterable[_Filed]) -> Iterator[pl.DataFrame]:
    for _, rows in filed:
        if isinstance(rows, list):
            yield from rows
            continue
        parts = rows.file.layout.parts
        first = sum(part.rows for part in parts[: parts.index(rows.part)])
        kept = pl.scan_parquet(rows.file.path, glob=False).slice(first, rows.part.rows)
        # Any other columns are those of other families.
        yield kept.select(list(ALWAYS.get(name, [pl.all()]))).collect()


def _schema_for(name: str, filed: Iterable[_Filed]) -> pa.Schema:
    """Kept rows have no column that the new rows of their family lack."""
    frames = (frame for _, rows in filed if isinstance(rows, list) for frame in rows)
    return schema_of(name, *dict.fromkeys(tuple(frame.schema.items()) for frame in frames))


def _without(table: pl.LazyFrame, sizes: Iterable[tuple[str | None, int]], keys: set[str]) -> pl.LazyFrame:
    slices, first = [], 0
    for is_left_out, neighbours in itertools.groupby(sizes, lambda part: part[0] in keys):
        rows = sum(size for _, size in neighbours)
        slices += [] if is_left_out else [table.slice(first, rows)]
        first += rows
    return pl.concat(slices or [table.clear()])
