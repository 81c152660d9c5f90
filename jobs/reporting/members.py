"""A basket at each rebalance: its largest holdings, its countries and sectors, and who came and went."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from indexcast.indices.families import Family
from indexcast.jobs._runs import Run, family_of, scan
from indexcast.jobs.reporting.rows import basket_rows, rows_of, turnovers
from indexcast.market.actions import CASH_KINDS

_REVIEWS = 120
_LARGEST = 10
_MOVERS = 20
_GROUPS = ("country", "sector")
_GROUNDS = ("joins", "rule", "value", "threshold", "cause", "on", "removed")
# Actions that bring nobody in and take nobody out.
_ROUTINE = (*CASH_KINDS, "stock_dividend", "split", "rights", "capital_decrease", "repurchase")
_HEAVIEST_FIRST: dict[str, Any] = {"by": ["date", "weight", "security"], "descending": [False, True, False]}


def reviews(run: Run, series: Mapping[str, Any]) -> dict[str, Any]:
    """The latest rebalances, oldest first. Where variants hold different shares, those of ``series``."""
    held = basket_rows(run, "holdings", series).select("date", "security", "weight").collect()
    dates = held["date"].unique().sort()
    shown = dates.tail(_REVIEWS)
    held = _described(held.filter(pl.col("date").is_in(dates.tail(_REVIEWS + 1).implode())), run)
    held = held.sort(**_HEAVIEST_FIRST)
    traded = dict(turnovers(run, series).rows())
    by_date: dict[Any, dict[str, Any]] = {
        date: {"date": date, "turnover": traded.get(date)} for date in shown
    }

    def add(name: str, table: pl.DataFrame, *columns: str, most: int | None = None) -> None:
        rows = pl.struct(columns) if most is None else pl.struct(columns).head(most)
        totals = table.group_by("date").agg(count=pl.len(), weight=pl.col("weight").sum(), rows=rows)
        for total in totals.filter(pl.col("date").is_in(shown.implode())).to_dicts():
            by_date[total.pop("date")][name] = total

    add("members", held, "security", "name", "weight", most=_LARGEST)
    for group in _GROUPS:
        if group in held and held[group].count():
            weights = held.group_by("date", name=pl.col(group)).agg(pl.col("weight").sum())
            add(
                group,
                weights.sort("date", "weight", "name", descending=[False, True, False]),
                "name",
                "weight",
            )
    family = family_of(run, series)
    for name, movers in _movers(held, run, series).items():
        add(name, movers, "security", "name", "weight", *_GROUNDS, most=_MOVERS)
        for review in by_date.values():
            if name in review:
                review[name]["rows"] = [_with_reason(row, family) for row in review[name]["rows"]]
    return {"count": len(dates), "reviews": list(by_date.values())}


def _described(held: pl.DataFrame, run: Run) -> pl.DataFrame:
    if "securities" in run:
        held = held.join(scan(run, "securities").collect(), on="security", how="left")
    return held if "name" in held else held.with_columns(name=pl.lit(None, pl.String))


def _movers(held: pl.DataFrame, run: Run, series: Mapping[str, Any]) -> dict[str, pl.DataFrame]:
    """A joiner has its new weight, and a leaver its weight at the rebalance before."""
    steps = (
        held.select(pl.col("date").unique().sort()).with_columns(since=pl.col("date").shift()).drop_nulls()
    )
    key = ["date", "security"]
    before = held.rename({"date": "since"}).join(steps, on="since")
    joiners = held.join(steps, on="date").join(before, on=key, how="anti")
    leavers = before.join(held, on=key, how="anti")
    events = _events(run, series["basket"])
    verdicts = (
        scan(run, "selections")
        .filter(index=series["basket"])
        .filter(
            pl.col("security").is_in(pl.concat([joiners["security"], leavers["security"]]).unique().implode())
        )
        .select("date", "security", "selected", "rule", "value", "threshold")
        .collect()
        .sort("date", maintain_order=True)
    )

    def explained(movers: pl.DataFrame, joins: bool) -> pl.DataFrame:
        return (
            movers.sort("date")
            .join_asof(verdicts, on="date", by="security", check_sortedness=False)
            .join_asof(events, left_on="date", right_on="on", by="security", check_sortedness=False)
            .with_columns(
                rule=pl.when(pl.col("selected") == joins).then("rule"),
                cause=pl.when(pl.col("on") > pl.col("since")).then("cause"),
                joins=pl.lit(joins),
            )
            .sort(**_HEAVIEST_FIRST)
        )

    return {"joiners": explained(joiners, True), "leavers": explained(leavers, False)}


def _events(run: Run, basket: str) -> pl.DataFrame:
    """What may have brought a security in or taken it out, from the first series that records such things."""
    for series in run.record["series"]:
        if series["basket"] == basket and (events := rows_of(run, "adjustments", series).collect()).height:
            break
    removed = pl.col("share_factor") == 0 if "share_factor" in events else pl.lit(False)
    events = events.filter(~pl.col("cause").is_in(_ROUTINE))
    return events.select("security", "cause", on="date", removed=removed).sort(
        "on", "removed", maintain_order=True
    )


def _with_reason(row: dict[str, Any], family: Family) -> dict[str, Any]:
    """A removal comes before what a review said later, and a review before any other event."""
    if row["cause"] and row["removed"] and not row["joins"]:
        rule, reason = row["cause"], f"It was removed on {row['on']}."
    elif row["cause"] and not row["rule"]:
        rule, reason = row["cause"], f"No review decided this. The event was on {row['on']}."
    else:
        rule, reason = row["rule"], family.reason(row) if row["rule"] else ""
    weight = row["weight"] and round(row["weight"], 6)
    return {
        "security": row["security"],
        "name": row["name"],
        "weight": weight,
        "rule": rule,
        "reason": reason,
    }
