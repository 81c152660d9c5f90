"""Rows that wait for their place in a run's table: new ones, and those kept from the parent run."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from indexcast.indices.outcome import Period
from indexcast.jobs._archive import KnownFile, Label, Part
from indexcast.jobs._schemas import columns_in, schema_of, with_schema
from indexcast.jobs._table_file import TableFile

# These grow with the number of members, so they go to disk as they come, and have fixed columns.
STREAMED = ("holdings", "adjustments", "selections", "warnings")


class Kept(NamedTuple):
    """Rows of the parent's file."""

    file: KnownFile
    part: Part

    def read(self) -> pl.DataFrame:
        parts = self.file.layout.parts
        first = sum(part.rows for part in parts[: parts.index(self.part)])
        rows = pl.scan_parquet(self.file.path, glob=False).slice(first, self.part.rows)
        # Any other columns are those of other families.
        own = [pl.col(name).cast(kind) for name, kind in columns_in(self.part.label.columns)]
        return rows.select(own or pl.all()).collect()


class Filed(NamedTuple):
    period: Period
    source: str | None
    rows: list[pl.DataFrame] | Kept
    inputs: str | None = None

    @property
    def size(self) -> int:
        return self.rows.part.rows if isinstance(self.rows, Kept) else sum(map(len, self.rows))


def frames_of(filed: Iterable[Filed]) -> Iterator[pl.DataFrame]:
    for _, _, rows, _ in filed:
        yield from [rows.read()] if isinstance(rows, Kept) else rows


def schema_for(name: str, filed: Iterable[Filed]) -> pa.Schema:
    kinds: dict[bytes | tuple[tuple[str, pl.DataType], ...], None] = {}
    for _, _, rows, _ in filed:
        if isinstance(rows, Kept):
            kinds[rows.part.label.columns] = None
        else:
            kinds |= dict.fromkeys(tuple(frame.schema.items()) for frame in rows)
    return schema_of(name, *(columns_in(kind) if isinstance(kind, bytes) else kind for kind in kinds))


def write_filed(file: TableFile, name: str, filed: list[Filed]) -> None:
    """New neighbours with one label share a part. A kept part is decoded only for other columns."""
    for (period, inputs, source), neighbours in itertools.groupby(
        filed, lambda one: (one.period, one.inputs, one.source)
    ):
        own = list(neighbours)
        if kept := [rows for _, _, rows, _ in own if isinstance(rows, Kept)]:
            for one in kept:
                rows = one.part if file.parent else with_schema([one.read()], file.schema)
                file.add(Label(period.key, inputs, source, one.part.label.columns), rows)
        else:
            columns = b"" if name in STREAMED else schema_for(name, own).serialize().to_pybytes()
            label = Label(period.key, inputs, source, columns)
            file.add(label, with_schema(list(frames_of(own)), file.schema))
    file.flush()
