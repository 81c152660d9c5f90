"""The rows of a run's tables that belong to one series."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from indexcast.indices.outcome import VARIANT
from indexcast.jobs._runs import Run, scan


def rows_of(run: Run, table: str, series: Mapping[str, Any]) -> pl.LazyFrame:
    return scan(run, table).filter(**{name: series[name] for name in VARIANT})


def basket_rows(run: Run, table: str, series: Mapping[str, Any]) -> pl.LazyFrame:
    """Variants share a basket's rows, except those that name a return type and currency."""
    rows = scan(run, table).filter(index=series["basket"])
    for name in {"return_type", "currency"}.intersection(rows.collect_schema()):
        rows = rows.filter(pl.col(name).is_null() | (pl.col(name) == series[name]))
    return rows


def turnovers(run: Run, series: Mapping[str, Any]) -> pl.DataFrame:
    """Empty for a basket that records none."""
    if "rebalances" not in run:
        return pl.DataFrame(schema={"date": pl.Date, "turnover": pl.Float64})
    return basket_rows(run, "rebalances", series).select("date", "turnover").collect()
