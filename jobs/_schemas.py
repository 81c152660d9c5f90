"""The columns of a run's tables, and frames as Arrow tables that have them."""

import functools
from typing import Any

import polars as pl
import pyarrow as pa

from indexcast.market.objects import as_arrow

_TEXT, _DATE, _NUMBER = pl.String, pl.Date, pl.Float64
_VARIANT = {"index": _TEXT, "return_type": _TEXT, "currency": _TEXT}
# Every run has these tables, with at least these columns.
ALWAYS: dict[str, dict[str, Any]] = {
    "levels": {**_VARIANT, "date": _DATE, "level": _NUMBER, "divisor": _NUMBER, "basket": _TEXT},
    "holdings": {
        "index": _TEXT,
        "date": _DATE,
        "security": _TEXT,
        "shares": _NUMBER,
        "weight": _NUMBER,
        "return_type": _TEXT,
        "currency": _TEXT,
    },
    "adjustments": {
        **_VARIANT,
        "date": _DATE,
        "security": _TEXT,
        "cause": _TEXT,
        "divisor_before": _NUMBER,
        "divisor_after": _NUMBER,
        "share_factor": _NUMBER,
        "value": _NUMBER,
    },
    "selections": {
        "index": _TEXT,
        "date": _DATE,
        "security": _TEXT,
        "selected": pl.Boolean,
        "rule": _TEXT,
        "value": _NUMBER,
        "threshold": _NUMBER,
    },
    "warnings": {"index": _TEXT, "date": _DATE, "security": _TEXT, "kind": _TEXT, "message": _TEXT},
}
_ENCODED = pa.dictionary(pa.uint32(), pa.string())


def with_schema(frames: list[pl.DataFrame], schema: pa.Schema) -> pa.Table:
    if not any(frame.height for frame in frames):
        return pa.Table.from_batches([], schema)
    frame = frames[0] if len(frames) == 1 else _concatenated(frames)
    table = as_arrow(_encoded(frame))
    return pa.table(
        [
            table[field.name].cast(field.type) if field.name in frame else pa.nulls(frame.height, field.type)
            for field in schema
        ],
        schema=schema,
    )


@functools.lru_cache
def schema_of(name: str, *parts: tuple[tuple[str, pl.DataType], ...]) -> pa.Schema:
    """Of a table that is ``joined`` from parts with these columns."""
    return joined(name, [pl.DataFrame(schema=columns) for columns in parts]).schema


@functools.lru_cache
def columns_in(schema: bytes) -> tuple[tuple[str, pl.DataType], ...]:
    """Of a serialised Arrow schema: none if it is empty."""
    return (
        tuple(pl.DataFrame(pa.ipc.read_schema(pa.py_buffer(schema)).empty_table()).schema.items())
        if schema
        else ()
    )


def joined(name: str, parts: list[pl.DataFrame]) -> pa.Table:
    """One table with its text dictionary-encoded, which Parquet then takes over as it is."""
    table = _concatenated([pl.DataFrame(schema=ALWAYS.get(name)), *parts])
    arrow = as_arrow(table)
    return arrow.cast(
        pa.schema((f.name, _ENCODED if pa.types.is_dictionary(f.type) else f.type) for f in arrow.schema)
    )


def _concatenated(parts: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat([_encoded(part) for part in parts if part.width], how="diagonal_relaxed", rechunk=True)


def _encoded(table: pl.DataFrame) -> pl.DataFrame:
    if not any(isinstance(kind, pl.String | pl.Enum) for kind in table.dtypes):
        return table
    return table.with_columns(pl.col(pl.String, pl.Enum).cast(pl.Categorical))
