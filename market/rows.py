"""What every check of an input table needs."""

from collections.abc import Sequence

import polars as pl

from indexcast.market.problems import SHOWN_PER_KIND, Findings, Problem
from indexcast.market.schema import FILE, ROW, TableSchema

_TYPES = {"number": pl.Float64, "date": pl.Date, "flag": pl.Boolean}


def completed(table: pl.DataFrame | None, schema: TableSchema) -> pl.DataFrame:
    """The table with every column of its schema, blank where the user left one out."""
    types = {column.name: _TYPES.get(column.kind, pl.String) for column in schema.columns}
    empty = pl.DataFrame(schema=types | {FILE: pl.String, ROW: pl.UInt32})
    return empty if table is None else pl.concat([empty, table], how="diagonal_relaxed")


def reject_rows(
    findings: Findings, rows: pl.DataFrame, column: str | None, cause: str, remedy: str, total: int = 0
) -> None:
    """Record a problem for each row. ``cause`` may name the row's cells, as in ``{maturity}``."""
    problems = (
        Problem(
            cause.format_map(row),
            remedy,
            row[FILE],
            row[ROW],
            column,
            row.get("security"),
            row.get("date") or row.get("ex_date"),
        )
        for row in rows.head(SHOWN_PER_KIND).iter_rows(named=True)
    )
    findings.reject(problems, total or rows.height)


def without_faulty(
    findings: Findings, table: pl.DataFrame, faults: Sequence[tuple[pl.Expr, str | None, str, str]]
) -> pl.DataFrame:
    """The sound rows; the others are rejected. A fault is its condition, column, cause and remedy."""
    is_faulty = table.select(pl.any_horizontal(fault[0] for fault in faults).fill_null(False)).to_series()
    if not is_faulty.any():
        return table
    faulty = table.filter(is_faulty)
    for condition, column, cause, remedy in faults:
        reject_rows(findings, faulty.filter(condition), column, cause, remedy)
    return table.filter(~is_faulty)
