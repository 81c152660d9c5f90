"""How a recalculated run differs from its parent, as a table and as a notice."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from indexcast.indices.outcome import VARIANT
from indexcast.jobs._runs import DISCLAIMER
from indexcast.market.market import Market
from indexcast.market.problems import some_of

NOTICE = "restatement.txt"

_LISTED = 40


def restated_levels(
    before: pl.LazyFrame, after: pl.LazyFrame, old: Market, new: Market, published: list[str]
) -> pl.DataFrame:
    """The levels of the ``published`` indices that changed, appeared or vanished.

    New days are no restatement, and nor is a run that is cut short.
    """
    key, date, cut = [*VARIANT, "date"], pl.col("date"), new.to or dt.date.max
    theirs, ours = pl.collect_all(
        [before.select(*key, old_level="level").filter(date <= cut), after.select(*key, new_level="level")]
    )
    ends = {name: _last_day_of(old, name) for name in old.manifest["quotes"]}
    extended = [end for name, end in ends.items() if new.has(name) and _last_day_of(new, name) > end]
    new_days_follow = min(extended, default=dt.date.max)
    if theirs.select(key).equals((settled := ours.filter(date <= new_days_follow)).select(key)):
        both = theirs.with_columns(settled["new_level"])
    else:
        last_levels = theirs.group_by(VARIANT).agg(end=date.max())
        both = (
            theirs.join(ours, on=key, how="full", coalesce=True)
            .join(last_levels, on=VARIANT, how="left")
            .filter(
                pl.col("index").is_in(published), date <= pl.max_horizontal("end", pl.lit(new_days_follow))
            )
        )
    difference = (pl.col("new_level") - pl.col("old_level")) / pl.col("old_level") * 1e4
    changed = both.filter(pl.col("old_level").ne_missing(pl.col("new_level")))
    return changed.select(*key, "old_level", "new_level", difference_bp=difference).sort(key)


def membership_changes(before: pl.LazyFrame, after: pl.LazyFrame) -> pl.DataFrame:
    """Who is newly in or out at the rebalances that both runs have."""
    key = ["index", "date", "security"]
    old, new = pl.collect_all([before.select(key), after.select(key)])
    # Most often nothing differs, or there are only later rebalances.
    if old.equals(new.filter(pl.col("date") <= pl.lit(old["date"].max(), pl.Date))):
        return old.clear().with_columns(change=pl.lit("", pl.String))
    shared = (
        old.select("index", "date").unique().join(new.select("index", "date").unique(), on=["index", "date"])
    )
    old, new = (
        table.join(shared, on=["index", "date"], how="semi", maintain_order="left") for table in (old, new)
    )
    joins = new.join(old, on=key, how="anti").with_columns(change=pl.lit("joins"))
    leaves = old.join(new, on=key, how="anti").with_columns(change=pl.lit("leaves"))
    return pl.concat([joins, leaves]).unique().sort(key)


def _last_day_of(market: Market, quotes: str) -> dt.date:
    return min(dt.date.fromisoformat(market.manifest["quotes"][quotes][-1]["last"]), market.to or dt.date.max)


def affected_series(restatement: pl.DataFrame, materiality_bp: float) -> list[dict[str, Any]]:
    """The largest difference first. A level that appears or vanishes is always material."""
    size = pl.col("difference_bp").abs()
    affected = restatement.group_by(VARIANT, maintain_order=True).agg(
        days=pl.len(),
        first=pl.col("date").min().cast(pl.String),
        last=pl.col("date").max().cast(pl.String),
        largest_bp=pl.col("difference_bp").get(size.fill_null(-1).arg_max()),
        largest_on=pl.col("date").get(size.fill_null(-1).arg_max()).cast(pl.String),
        material=(size >= materiality_bp).fill_null(True).any(),
    )
    return affected.sort(-pl.col("largest_bp").abs(), maintain_order=True).to_dicts()


def notice(record: Mapping[str, Any], changes: pl.DataFrame, members: pl.DataFrame) -> str:
    restatement = record["restatement"]
    lines = [
        "Restatement notice",
        "",
        f"Parent run: {record['parent']['location'] or 'in memory'}, made {record['parent']['created']}",
        f"Policy: {record['policy']}",
        *(["The data is synthetic."] if record["synthetic"] else []),
        "",
        *_inputs(restatement["changed_rows"], changes),
        "",
        *_levels(restatement, len(record["series"])),
        "",
        *_members(members),
        *(f"Failed, and so has no levels now: {index}" for index in record["failures"]),
    ]
    lines += [f"Failed before, and has levels now: {index}" for index in restatement["recovered"]]
    if restatement["kept_end"]:
        lines += ["", f"Like its parent, the run ends on {restatement['kept_end']}; --to extends it."]
    if restatement["extended"]:
        lines += ["", "Extended from {} to {}.".format(*restatement["extended"])]
    return "\n".join([*lines, "", DISCLAIMER, ""])


def _inputs(counts: Mapping[str, int], changes: pl.DataFrame) -> Iterator[str]:
    if not counts:
        yield "No input of the days already calculated changed."
        return
    yield "Changed input rows: " + ", ".join(f"{count:,} in {table}" for table, count in counts.items())
    yield from _abridged(
        [" ".join(text.split()) for text in changes["description"].head(_LISTED + 1)],
        changes.height,
        "changes.parquet",
    )


def _levels(restatement: Mapping[str, Any], series: int) -> Iterator[str]:
    affected, threshold = restatement["affected"], restatement["materiality_bp"]
    if not affected:
        yield "No published level changed."
        return
    material = sum(one["material"] for one in affected)
    yield f"Levels changed in {len(affected):,} of {series:,} series."
    yield f"Material, at {threshold:g} bp or more: {material:,}."
    yield from _abridged(list(map(_affected, affected)), len(affected), "run.json")


def _affected(series: Mapping[str, Any]) -> str:
    text = "{index} {return_type} {currency}: {days:,} days, {first} to {last}"
    if series["largest_bp"] is not None:
        text += ", largest {largest_bp:+.3f} bp on {largest_on}"
    return text.format_map(series) + (", MATERIAL" if series["material"] else "")


def _members(members: pl.DataFrame) -> Iterator[str]:
    yield "Membership changes:" if members.height else "No membership changed."
    groups = members.group_by("index", "date", "change", maintain_order=True).agg("security")
    lines = [
        f"{index}, {date}: now {'in' if change == 'joins' else 'out'}: {some_of(names)}"
        for index, date, change, names in groups.head(_LISTED + 1).rows()
    ]
    yield from _abridged(lines, groups.height, "membership_changes.parquet")


def _abridged(lines: list[str], total: int, file: str) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:_LISTED])
    if total > _LISTED:
        yield f"  ... and {total - _LISTED:,} more, in {file}"
