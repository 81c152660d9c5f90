"""The table ``securities``: the latest name, country and sector of each, so that a run can be read alone."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from indexcast.hpc.checkpoints import Checkpoints
from indexcast.jobs._files import write_parquet
from indexcast.jobs._workspace import Workspace
from indexcast.market.history import ALWAYS
from indexcast.market.market import Market
from indexcast.market.objects import as_arrow, digest_of

_SOURCES = ("securities", "bonds")
_COLUMNS = ("security", "name", "country", "sector", "valid_from")


def securities_table(market: Market, space: Workspace) -> pa.Table | Path | None:
    """Runs with the same rows share the work of encoding them."""
    if not any(map(market.has, _SOURCES)):
        return None
    as_of = _last_change(market)
    if space.staging is None:
        return _descriptions(market, as_of)
    path, checkpoints = space.staging / "securities.parquet", Checkpoints(space.store.checkpoints)
    key = f"securities:{digest_of(market.digest(*_SOURCES), as_of)}"
    if kept := checkpoints.load(key):
        path.write_bytes(kept["file"].data)
    else:
        write_parquet(_descriptions(market, as_of), path)
        checkpoints.save(key, {"file": np.fromfile(path, np.uint8)})
    return path


def _last_change(market: Market) -> dt.date:
    """The last `valid_from` that has come by the end of the prices."""
    if not market.has("prices"):
        return dt.date.max
    last, tables = market.prices.days[-1], (market.passing_table(name, ["valid_from"]) for name in _SOURCES)
    dates = [column.to_numpy() for table in tables if table is not None for column in table]
    every = np.concatenate([[ALWAYS], *dates])
    latest: dt.date = every[every <= last].max().item()
    return latest


def _descriptions(market: Market, as_of: dt.date) -> pa.Table:
    tables = [table for name in _SOURCES if (table := market.passing_table(name, _COLUMNS)) is not None]
    in_order = pl.selectors.by_name(_COLUMNS, require_all=False)
    securities = pl.concat([table.lazy().select(in_order) for table in tables], how="diagonal_relaxed")
    if any("valid_from" in table for table in tables):
        securities = securities.filter((pl.col("valid_from") <= as_of).fill_null(True))
    valid = securities.drop("valid_from", strict=False).collect()
    return as_arrow(valid.filter(valid["security"].is_last_distinct()))
