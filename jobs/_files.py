"""Write a run's tables as Parquet, and as CSV beside it."""

import shutil
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from indexcast.market.problems import InputError, Problem, suggest
from indexcast.market.reading.writing import write_csv

FORMATS = ("parquet", "csv")

# A table in memory, or the file that it has already been streamed to.
Tables = Mapping[str, pa.Table | Path]

_FEW_VALUES = ("threshold", "share_factor")


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(Problem(f"unknown format {format!r}", suggest(str(format), FORMATS)))


def parquet_options(schema: pa.Schema) -> dict[str, Any]:
    repetitive = [f.name for f in schema if f.name in _FEW_VALUES or not pa.types.is_floating(f.type)]
    return {
        "store_schema": False,  # or readers would see dictionaries instead of plain text
        "use_dictionary": repetitive,
        "write_statistics": [name for name in ("index", "date") if name in repetitive],
        "compression": "zstd",
        "compression_level": -1,
    }


def write_parquet(table: pa.Table, path: Path) -> Path:
    pq.write_table(table, path, **parquet_options(table.schema))
    return path


def write_tables(tables: Tables, folder: Path, format: str) -> None:
    def write(name: str) -> None:
        table, path = tables[name], folder / f"{name}.parquet"
        if not isinstance(table, Path):
            write_parquet(table, path)
        if format == "csv":
            _copy_to_csv(path)

    unwritten = [name for name, table in tables.items() if format == "csv" or not isinstance(table, Path)]
    with ThreadPoolExecutor() as writers:
        list(writers.map(write, unwritten))


def _copy_to_csv(path: Path) -> None:
    """A row group at a time, since the table may not fit in memory."""
    source, target, part = pq.ParquetFile(path), path.with_suffix(".csv"), path.with_suffix(".part")
    write_csv(source.read_row_groups(range(min(1, source.num_row_groups))), target)
    for group in range(1, source.num_row_groups):
        write_csv(source.read_row_group(group), part)
        with part.open("rb") as rows, target.open("ab") as whole:
            rows.readline()
            shutil.copyfileobj(rows, whole)
        part.unlink()
