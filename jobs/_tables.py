"""Reduce outcomes to a run's Arrow tables."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from indexcast.indices.outcome import ALL_TIME, Outcome, Period
from indexcast.jobs._archive import Label, Layout, RunArchive
from indexcast.jobs._filed import STREAMED, Filed, Kept, frames_of, schema_for, write_filed
from indexcast.jobs._levels import levels_of, summary_of
from indexcast.jobs._schemas import ALWAYS, joined, schema_of
from indexcast.jobs._table_file import TableFile
from indexcast.market.problems import Notice, Problem

_MOST_UNWRITTEN = 6
_ROWS_WORTH_WRITING = 250_000


class Results(ExitStack):
    """Outcomes gathered in the order in which they come, which the definitions alone decide.

    Given a ``folder``, the tables are written there: the largest by a second thread, while the calculation
    goes on. ``series`` come with the source of their outcomes. Of the ``archive``'s parent, it keeps all
    that came from the ``unchanged`` sources, and for each ``resumed`` index the rows before a day.
    """

    def __init__(
        self, notices: Iterable[Notice] = (), folder: Path | None = None, archive: RunArchive | None = None
    ) -> None:
        super().__init__()
        self.series: list[tuple[str | None, dict[str, Any]]] = []
        self.failures: dict[str, tuple[Problem, ...]] = {}
        self.failed: set[str | None] = set()
        self.unchanged: set[str] = set()
        self.resumed: dict[str, str] = {}
        self.shortened: set[str] = set()  # indices whose series came without their kept days
        self.layouts: dict[str, Layout] = {}  # once the tables are in files
        self._kept: set[str] = set()
        self._folder, self._archive = folder, archive
        self._parents = archive.files if archive else {}
        self._waiting: dict[str, list[Filed]] = defaultdict(list, {name: [] for name in ALWAYS})
        self._sizes: dict[str, list[tuple[bool, int]]] = defaultdict(list)  # and whether they are kept
        self._files = {name: self._open(name, schema_of(name)) for name in STREAMED if folder}
        self._writer = self.enter_context(ThreadPoolExecutor(1))
        self._unwritten: deque[Future[None]] = deque()
        self.add(Outcome(notices=list(notices)))

    def add(self, outcome: Outcome) -> None:
        source, period = outcome.source, outcome.periods[0] if len(outcome.periods) == 1 else ALL_TIME
        if outcome.is_unchanged and source and self._archive:
            self.unchanged.add(source)
            self.series += ((source, entry) for entry in self._archive.series[source])
            self._keep(source, lambda label: label.source == source)
        if kept := set(outcome.kept):
            self._kept |= kept
            self.shortened |= {series.index for series in outcome.series}
            self._keep(source, lambda label: label.key in kept)
        if outcome.inputs and not outcome.tables:
            self._kept.add(outcome.inputs)
            self._keep(source, lambda label: label.inputs == outcome.inputs, period)
        self.resumed |= {
            one.index: str(one.kept_before) for one in outcome.series if one.kept_before is not None
        }
        if outcome.failures:
            self.failures |= outcome.failures
            self.failed.add(source)
        self.series += ((source, summary_of(series)) for series in outcome.series)
        for own in outcome.periods if outcome.series else ():
            self._file("levels", Filed(own, source, levels_of(outcome.series, own)))

        tables = {name: [table] for name, table in outcome.tables.items()}
        if outcome.notices:
            rows = [[getattr(notice, name) for name in ALWAYS["warnings"]] for notice in outcome.notices]
            tables.setdefault("warnings", []).append(pl.DataFrame(rows, ALWAYS["warnings"], orient="row"))
        for name, parts in tables.items():
            self._file(name, Filed(period, source, parts, outcome.inputs))

    def tables(self) -> dict[str, pa.Table | Path]:
        if self._folder is None:
            return {name: joined(name, list(frames_of(filed))) for name, filed in self._waiting.items()}
        for name, filed in self._waiting.items():
            if name in self._files:
                self._send(name)
            else:
                self._files[name] = self._open(name, schema_for(name, filed))
                write_filed(self._files[name], name, filed)
        self._await_writes(0)
        self.layouts = {name: file.finish() for name, file in self._files.items()}
        return {name: self._files[name].path for name in self._waiting}

    def not_kept(self, name: str, old: pl.LazyFrame, new: pl.LazyFrame) -> tuple[pl.LazyFrame, pl.LazyFrame]:
        """Of a table of the parent and of this run, the rows that may differ."""
        if not self._kept and not self.unchanged:
            return old, new
        if name in self._files and self._files[name].is_linked:
            return (pl.LazyFrame(schema=ALWAYS[name]),) * 2
        theirs = [
            (
                not self._kept.isdisjoint((label.key, label.inputs)) or label.source in self.unchanged,
                groups.rows,
            )
            for label, *_, groups in self._parents[name].layout.parts
        ]
        return _without_kept(old, theirs), _without_kept(new, self._sizes[name])

    def _keep(
        self, source: str | None, is_kept: Callable[[Label], bool], period: Period | None = None
    ) -> None:
        """Without a ``period`` the parts stay under their own keys."""
        for name, file in self._parents.items():
            filed = [
                Filed(period or Period(key=part.label.key), source, Kept(file, part), part.label.inputs)
                for part in file.layout.parts
                if is_kept(part.label)
            ]
            if filed:
                self._file(name, *filed)

    def _file(self, name: str, *filed: Filed) -> None:
        waiting = self._waiting[name]
        self._sizes[name] += ((isinstance(one.rows, Kept), one.size) for one in filed)
        waiting += filed
        # Small tables that belong to no period wait for each other, and share a row group.
        if name in self._files:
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
        self._unwritten.append(self._writer.submit(write_filed, self._files[name], name, self._waiting[name]))
        self._waiting[name] = []

    def _await_writes(self, left: int) -> None:
        while len(self._unwritten) > left:
            self._unwritten.popleft().result()


def _without_kept(table: pl.LazyFrame, sizes: Iterable[tuple[bool, int]]) -> pl.LazyFrame:
    slices, first = [], 0
    for is_kept, neighbours in itertools.groupby(sizes, lambda part: part[0]):
        rows = sum(size for _, size in neighbours)
        slices += [] if is_kept else [table.slice(first, rows)]
        first += rows
    return pl.concat(slices or [table.clear()])
