"""What a calculating job works with: a folder that appears whole, the store, and an executor."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_json

from indexcast.hpc.executor import Executor, Progress, open_executor
from indexcast.hpc.locations import Location, fetched, is_remote, published
from indexcast.hpc.versions import versions
from indexcast.indices.definition import Definition
from indexcast.jobs._files import Tables, check_format, write_tables
from indexcast.jobs._runs import DISCLAIMER, FORMAT_VERSION, RECORD, Run
from indexcast.market.ingest import ingest
from indexcast.market.keeping import claim, in_use
from indexcast.market.market import Market, forget_markets
from indexcast.market.reading.sources import Data
from indexcast.market.store import Store


@dataclass
class Workspace:
    store: Store
    executor: Executor
    progress: Progress | None
    out: Location | None
    staging: Path | None  # becomes `out` when the job succeeds
    format: str

    def read(self, data: Data) -> Market:
        with self.executor.stage("read data"):
            return ingest(local_data(data), self.store, self.progress)

    def finish(
        self,
        kind: str,
        definitions: Sequence[Mapping[str, Any]],
        market: Market,
        tables: Tables,
        details: Mapping[str, Any],
        earlier: Sequence[Market] = (),
    ) -> Run:
        """Publish a run of indices, and have the store keep this and ``earlier`` inputs."""
        about = {
            "disclaimer": DISCLAIMER,
            "synthetic": market.manifest["synthetic"],
            **details,
            "definitions": list(definitions),
            "inputs": {
                "store": str(self.store.root),
                **version_of(market),
                "earlier": [version_of(one) for one in earlier],
                "files": market.manifest["files"],
            },
        }
        run = self.publish(kind, tables, about)
        if self.out:
            claim(self.store, absolute(self.out), (one.snapshot for one in (market, *earlier)))
        return run

    def publish(self, kind: str, tables: Tables, details: Mapping[str, Any]) -> Run:
        """Write the tables and the record."""
        if self.staging:
            with self.executor.stage("write"):
                write_tables(tables, self.staging, self.format)
        record = {
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "location": self.out and absolute(self.out),
            "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
            **details,
            "versions": versions(),
            "execution": self.executor.record(),
        }
        if self.staging:
            (self.staging / RECORD).write_bytes(to_json(record, indent=1) + b"\n")
        return Run(record, {name: self._lasting(table) for name, table in tables.items()})

    def _lasting(self, table: pa.Table | Path) -> pa.Table | Path:
        """A streamed file is about to move into ``out``, or to go."""
        if not isinstance(table, Path):
            return table
        if self.out is None or is_remote(self.out):
            return pq.ParquetFile(table).read()
        return Path(absolute(self.out), table.name)


@contextmanager
def workspace(
    out: Location | None = None,
    format: str = "parquet",
    executor: str = "auto",
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
    store: Store | None = None,
) -> Iterator[Workspace]:
    check_format(format)
    with ExitStack() as stack:
        staging = None if out is None else stack.enter_context(published(out))
        stack.callback(forget_markets)
        store = store or Store.default()
        stack.enter_context(in_use(store))
        pool = open_executor(
            executor, workers=workers, address=address, progress=progress, checkpoints=store.checkpoints
        )
        yield Workspace(store, stack.enter_context(pool), progress, out, staging, format)


def local_data(data: Data) -> Data:
    return fetched(data).absolute() if isinstance(data, str | os.PathLike) else data


def absolute(location: Location) -> str:
    return os.fspath(location) if is_remote(location) else str(Path(location).expanduser().resolve())


def version_of(market: Market) -> dict[str, Any]:
    return {"snapshot": market.snapshot, "to": market.to and str(market.to)}


def recorded(definitions: Sequence[Definition]) -> list[dict[str, Any]]:
    return [definition.model_dump(mode="json", exclude_unset=True) for definition in definitions]
