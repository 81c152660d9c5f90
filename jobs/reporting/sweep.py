"""A sweep, which may have millions of variants: a sample to plot, and the levels of a few."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.outcome import VARIANT
from indexcast.indices.sweeping.figures import FIGURES
from indexcast.jobs._runs import Run, scan
from indexcast.jobs.reporting.history import daily

_PLOTTED = 20_000
_CHARTED = 250
_REASONS = 100


def sweep_parts(run: Run, overview: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    axes = list(run.record["grid"])
    summary = scan(run, "summary")
    feasible = summary.filter(pl.col("reason").is_null()).with_row_index("_at")
    count = feasible.select(pl.len()).collect().item()
    extremes = _extremes(feasible)
    plotted = feasible.filter(pl.col("_at").is_in(_sample(np.arange(count), _PLOTTED, extremes))).collect()
    charted = plotted.filter(pl.col("_at").is_in(_sample(plotted["_at"].to_numpy(), _CHARTED, extremes)))

    wanted = scan(run, "levels").filter(pl.col("index").is_in(charted["index"].unique().implode()))
    levels = wanted.collect().partition_by(VARIANT, as_dict=True)
    parts = {key: f"series-{number}" for number, key in enumerate(charted.select(VARIANT).rows())}
    for key, part in parts.items():
        yield part, daily(levels[key])

    rows = plotted.select(
        *VARIANT, pl.col(FIGURES).round_sig_figs(6), keys=pl.struct(_columns(plotted, axes))
    ).to_dicts()
    overview["series"] = [row | {"history": parts.get(tuple(row[name] for name in VARIANT))} for row in rows]
    failed = summary.filter(pl.col("reason").is_not_null()).head(_REASONS).select("index", "reason")
    overview["sweep"] = {
        "base": run.record["definitions"][0]["id"],
        "axes": axes,
        "variants": run.record["variants"],
        "series": count,
        "infeasible": {"count": run.record["infeasible"], "rows": failed.collect().to_dicts()},
    }


def _columns(table: pl.DataFrame, names: list[str]) -> list[pl.Expr]:
    """By position, so that no key of a grid is taken for a pattern."""
    return [pl.nth(table.columns.index(name)) for name in names]


def _extremes(feasible: pl.LazyFrame) -> list[int]:
    """The rows that are highest or lowest in some figure."""
    figures = pl.col(FIGURES).fill_nan(None)
    ends = feasible.select(figures.arg_min().name.suffix("_min"), figures.arg_max().name.suffix("_max"))
    return sorted({at for at in ends.collect().row(0) if at is not None})


def _sample(rows: np.ndarray, size: int, always: list[int]) -> list[int]:
    """At random, since every nth row of a grid could miss whole values of its last key."""
    if rows.size <= size:
        return rows.tolist()
    others = np.setdiff1d(rows, always, assume_unique=True)
    return [
        *always,
        *np.random.default_rng(0).choice(others, max(size - len(always), 0), replace=False).tolist(),
    ]
