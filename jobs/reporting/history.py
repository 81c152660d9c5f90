"""One series through time: its levels, its other daily figures, and what moved its divisor."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.performance import performance, years_of
from indexcast.jobs._runs import Run
from indexcast.jobs.reporting.rows import rows_of
from indexcast.market.problems import InputError, Problem

_EVENTS = 250
_DRAWN_DIGITS = 7


def figures(levels: pl.DataFrame, traded: pl.DataFrame) -> dict[str, float]:
    """As a sweep defines them, but from the published levels."""
    level = levels["level"].to_numpy(writable=True)
    if not level.size:
        raise InputError(
            Problem("a series in run.json has no levels", "Calculate the run again", "levels.parquet")
        )
    dates = levels["date"].to_numpy()
    found = performance(dates, level, np.full(level.size, np.nan))._asdict()
    del found["tracking_error"]
    turnover = math.fsum(traded.filter(pl.col("date") > levels["date"][0])["turnover"].drop_nulls())
    return found | {"turnover": turnover / years_of(dates) if traded.height else math.nan}


def daily(levels: pl.DataFrame) -> dict[str, Any]:
    """Dates are steps in days from 1970, which pack to almost nothing."""
    days = levels["date"].cast(pl.Int32)
    others = [c for c in levels if c.dtype.is_numeric() and c.name != "level" and c.count()]
    return {
        "steps": days.diff().fill_null(days.head(1)).to_list(),
        "level": levels["level"].to_list(),
        "figures": {c.name: c.cast(pl.Float64).round_sig_figs(_DRAWN_DIGITS).to_list() for c in others},
    }


def history(run: Run, series: Mapping[str, Any], levels: pl.DataFrame) -> dict[str, Any]:
    adjustments = rows_of(run, "adjustments", series).collect()
    # Ordinary dividends would bury everything else; they are counted, and show in the divisor's chart.
    events = adjustments.filter(pl.col("cause") != "cash_dividend")
    shown = (
        events.tail(_EVENTS).reverse().select("date", "security", "cause", "divisor_before", "divisor_after")
    )
    part = daily(levels) | {
        "causes": adjustments.group_by("cause").len().sort("len", "cause", descending=True).rows(),
        "events": {"count": events.height, "rows": shown.to_dicts()},
    }
    if "restatement" in run and (changed := rows_of(run, "restatement", series).collect()).height:
        both = levels.join(changed.with_columns(changed=True), on="date", how="left", maintain_order="left")
        part["before"] = (
            both.select(pl.when("changed").then("old_level").otherwise("level")).to_series().to_list()
        )
    return part
