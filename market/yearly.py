"""A stored table is one or more parts. Those that grow daily have one for each year, so that a change
rewrites, and derives anew, only its own."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from indexcast.market.objects import Objects, as_arrow
from indexcast.market.schema import TableSchema
from indexcast.market.store import Store

T = TypeVar("T")

# Objects of the store, which have the same columns, by ``year_name`` and in that order.
Parts = dict[str, str]

# The year of a table that is not cut, or has no rows.
WHOLE = "0000"


def year_name(year: int) -> str:
    return f"{year:04}"


def by_year(table: pl.DataFrame, dated_by: str) -> dict[str, pl.DataFrame]:
    """The rows of each year keep their order."""
    return {year: table[rows] for year, rows in _rows_by_year(table[dated_by]).items()}


def put_parts(store: Store, table: pl.DataFrame, schema: TableSchema, others: Parts | None = None) -> Parts:
    """``others`` are the table's stored years that have none of these rows."""
    if not schema.yearly_by or (table.is_empty() and not others):
        return {WHOLE: store.put_table(table)}
    arrow = as_arrow(table.rechunk())  # once, as some rows take Polars nearly as long as all
    years = _rows_by_year(table[schema.yearly_by])
    parts = (others or {}) | {year: store.put_table(arrow.take(rows)) for year, rows in years.items()}
    return dict(sorted(parts.items()))


def _rows_by_year(dates: pl.Series) -> dict[str, NDArray[np.intp]]:
    years = dates.dt.year().cast(pl.Int16).to_numpy()
    order = np.argsort(years, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(years[order])) + 1)
    return {year_name(years[rows[0]]): rows for rows in groups if rows.size}


def read_parts(store: Objects, digests: Iterable[str]) -> pl.DataFrame:
    first, *others = digests
    return pl.DataFrame(as_one_arrow(store, [first, *others])).rechunk() if others else store.table(first)


def as_one_arrow(store: Objects, digests: Iterable[str]) -> pa.Table:
    """Copies nothing."""
    return pa.concat_tables(map(store.arrow, digests))


def earlier_and_last(parts: Parts) -> list[list[str]]:
    """For what is derived from a whole table: its last year changes daily, and so is best kept apart."""
    digests = list(parts.values())
    return [some for some in (digests[:-1], digests[-1:]) if some]


def up_to(parts: Mapping[str, T], year: int) -> list[T]:
    last = year_name(year)
    return [part for name, part in parts.items() if name <= last]


def within(parts: Mapping[str, T], first: np.datetime64, last: np.datetime64) -> list[T]:
    """Those of the years that the days from ``first`` to ``last`` touch."""
    earliest, latest = str(first)[:4], str(last)[:4]
    return [part for name, part in parts.items() if earliest <= name <= latest]
