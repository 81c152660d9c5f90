"""One table from its parts, which are files or tables in memory: in batches, or whole."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from indexcast.market.problems import SHOWN_PER_KIND, Findings, InputError, Notice, Problem
from indexcast.market.reading import limits
from indexcast.market.reading.cells import as_text
from indexcast.market.reading.columnar import open_in_memory, open_parquet
from indexcast.market.reading.conventions import Conventions, Neighbours
from indexcast.market.reading.delimited import open_delimited
from indexcast.market.reading.formats import Format
from indexcast.market.reading.layout import plan_layout
from indexcast.market.reading.rows import Rejections, read_rows
from indexcast.market.reading.sheet import Sheet
from indexcast.market.reading.text import open_bytes
from indexcast.market.reading.vendors import recognise_vendor
from indexcast.market.schema import FILE, ROW, TableSchema

_DTYPES = {"number": pl.Float64, "date": pl.Date, "flag": pl.Boolean}
_NOTICES_PER_KIND = 5
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Part:
    """``file`` is what messages call it."""

    content: Any
    file: str
    format: Format
    in_folder: bool = False

    def open(self, schema: TableSchema) -> Sheet:
        """A file's first bytes say what it is, whatever its name."""
        if not isinstance(self.content, Path):
            return open_in_memory(self.content, self.file, self.format)
        with open_bytes(self.content, self.file) as stream:
            signature = stream.read(4)
        size = self.content.stat().st_size
        limits.refuse_above(limits.TABLE_BYTES, size, "bytes", self.file, "Split it into several files")
        if signature == b"PAR1" or self.content.suffix.lower() == ".parquet":
            return open_parquet(self.content, self.file, self.format)
        if signature == b"PK\x03\x04":
            from indexcast.market.reading.workbook import open_workbook

            return open_workbook(self.content, self.file, self.format, schema)
        if signature == b"\xd0\xcf\x11\xe0":
            cause = "This is an old-style or password-protected workbook"
            raise InputError(Problem(cause, "Save it as .xlsx or CSV, with no password", self.file))
        return open_delimited(self.content, self.file, self.format, schema)


def read_batches(parts: Sequence[Part], schema: TableSchema, findings: Findings) -> Iterator[pl.DataFrame]:
    """A file that cannot be read is reported, and the others are still checked."""
    rejections = Rejections()
    notices: list[Notice] = []
    neighbours = Neighbours(lambda: (part.open(schema) for part in parts if len(parts) > 1))
    try:
        for part in parts:
            try:
                sheet = part.open(schema)
                layout = plan_layout(sheet, schema, part.in_folder)
                recognise_vendor(sheet, schema, layout)
                yield from read_rows(
                    sheet, layout, schema, Conventions(sheet, schema.name, neighbours), rejections
                )
                notices += sheet.notices
            except InputError as error:
                rejections.add(("", "unreadable"), list(error.problems), len(error.problems))
    finally:
        rejections.report(findings)
        findings.notices += _abridge(notices, schema.name)


def read_whole(parts: Sequence[Part], schema: TableSchema, findings: Findings) -> pl.DataFrame:
    """If nothing could be read, the table is empty and ``findings`` says why."""
    frames, height = [], 0
    for frame in read_batches(parts, schema, findings):
        frames.append(pl.DataFrame([_decoded(column) for column in frame]))
        height += frame.height
        limits.refuse_above(
            limits.WHOLE_TABLE_ROWS, height, "rows", schema.name, "Leave out what no index needs"
        )
    if not frames:
        required = {c.name: _DTYPES.get(c.kind, pl.String) for c in schema.columns if c.required}
        return pl.DataFrame(schema=required | {FILE: pl.String, ROW: pl.UInt32})
    return _without_duplicates(_joined(frames), schema, findings)


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Empties ``frames``, so that no more than one column is held twice."""
    if len(frames) == 1:
        return frames.pop().rechunk()
    order = pl.exclude(FILE, ROW), FILE, ROW
    columns = pl.concat(_agree_on_types(frames), how="diagonal_relaxed").select(order).get_columns()
    frames.clear()
    return pl.DataFrame([columns.pop(0).rechunk() for _ in range(len(columns))])


def _decoded(column: pl.Series) -> pl.Series:
    return column.cast(pl.String) if isinstance(column.dtype, pl.Categorical | pl.Enum) else column


def _agree_on_types(frames: list[pl.DataFrame]) -> list[pl.DataFrame]:
    """An undeclared column that holds numbers in one file and words in another is text."""
    seen: dict[str, list[pl.DataType]] = {}
    for frame in frames:
        for column in frame:
            seen.setdefault(column.name, []).extend([column.dtype] if column.count() else [])
    agreed = {
        name: dtypes[0] if len(set(dtypes)) == 1 else pl.String for name, dtypes in seen.items() if dtypes
    }

    def conform(column: pl.Series) -> pl.Series:
        dtype = agreed.get(column.name, column.dtype)
        return as_text(column).alias(column.name) if dtype == pl.String else column.cast(dtype)

    return [pl.DataFrame([conform(column) for column in frame]) for frame in frames]


def _without_duplicates(table: pl.DataFrame, schema: TableSchema, findings: Findings) -> pl.DataFrame:
    key = [name for name in schema.key if name in table.columns]
    if not key or table.height < 2 or not _may_repeat(table.select(key)):
        return table
    is_first = table.select(pl.struct(key).is_first_distinct()).to_series()
    if is_first.all():
        return table
    firsts, repeats = table.filter(is_first), table.filter(~is_first)
    pairs = repeats.head(SHOWN_PER_KIND).join(
        firsts.select(*key, FILE, ROW), on=key, nulls_equal=True, suffix="_first", maintain_order="left"
    )
    problems = []
    for row in pairs.iter_rows(named=True):
        place = f"row {row[ROW + '_first']}"
        place += "" if row[FILE + "_first"] == row[FILE] else f" of {row[FILE + '_first']}"
        shared = " and ".join(f"{name} {row[name]}" for name in key if row[name] is not None)
        cause = f"Duplicate of {place}: both have {shared}"
        problems.append(
            Problem(
                cause, "Keep one of them", row[FILE], row[ROW], None, row.get("security"), row.get("date")
            )
        )
    findings.reject(problems, repeats.height)
    return firsts


def _may_repeat(keys: pl.DataFrame) -> bool:
    """Whether two rows have one hash, which takes a tenth of the memory of comparing the rows."""
    hashes = np.zeros(keys.height, np.uint64)
    for column in keys:
        hashes *= _ODD
        hashes += column.hash().to_numpy()
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


def _abridge(notices: list[Notice], table: str) -> list[Notice]:
    """A folder of a thousand like files must not give a thousand like warnings."""
    by_kind: dict[str, list[Notice]] = {}
    for notice in notices:
        by_kind.setdefault(notice.kind, []).append(notice)
    abridged = []
    for kind, alike in by_kind.items():
        abridged += alike[:_NOTICES_PER_KIND]
        if len(alike) > _NOTICES_PER_KIND:
            abridged.append(Notice(kind, f"{table}: and {len(alike) - _NOTICES_PER_KIND:,} more like it."))
    return abridged
