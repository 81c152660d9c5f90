"""What differs between two snapshots of the inputs, value by value."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl
import pyarrow as pa

from indexcast.market.calendars import among, as_day
from indexcast.market.corrections import REASON, key_of
from indexcast.market.fx import DEFAULT_BASE
from indexcast.market.inputs import FOLDERS, QUOTE_TABLES, TABLES
from indexcast.market.market import Market
from indexcast.market.objects import Objects, as_arrow
from indexcast.market.quotes import Year, carried_field, quotes_at
from indexcast.market.schema import FILE, ROW, TableSchema
from indexcast.market.tables import ACTIONS
from indexcast.market.yearly import as_one_arrow, year_name

# Of each table, or each year of quotes. The counts still cover them all.
MOST_LISTED = 50_000

_SCHEMA = {
    "table": pl.String,
    "operation": pl.String,
    "date": pl.Date,
    "security": pl.String,
    "key": pl.String,
    "column": pl.String,
    "old": pl.String,
    "new": pl.String,
    REASON: pl.String,
}
_IN_OLD, _IN_NEW, _NTH = "_in_old", "_in_new", "_nth"


def differences(
    old: Market, new: Market, corrections: Mapping[str, pl.DataFrame]
) -> tuple[pl.DataFrame, dict[str, int]]:
    """The table ``changes``, with the reasons that ``corrections`` give, and how many rows changed.

    Quotes after the old data's last day extend it, and are no change. Nor are rows added for those days.
    """
    parts, counts = [pl.DataFrame(schema=_SCHEMA)], dict[str, int]()
    for name, schema in {**QUOTE_TABLES, **TABLES}.items():
        if name not in QUOTE_TABLES:
            pairs = _table_pairs(old, new, schema)
        else:
            pairs = _quote_pairs(old, new, schema, corrections.get(name))
        for before, after, count in pairs:
            changed = _changed_rows(before, after, schema)
            if changed.height:
                counts[name] = counts.get(name, 0) + (count or changed.height)
                parts.append(_by_value(changed.head(MOST_LISTED), schema, corrections.get(name)))
    for name in FOLDERS:
        if (files := _changed_files(old, new, name)).height:
            parts.append(files)
            counts[name] = files.height
    changes = pl.concat(parts, how="diagonal").sort("table", "date", "security", "key", "column", "operation")
    return changes.with_columns(description=_description()), counts


def _table_pairs(
    old: Market, new: Market, schema: TableSchema
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame, int]]:
    theirs, ours = (market.parts(schema.name).values() for market in (old, new))
    differing = [part for part in theirs if part not in ours], [part for part in ours if part not in theirs]
    if not any(differing):
        return
    whole = _with_same_columns(
        [
            as_one_arrow(old.store, parts).drop_columns([FILE, ROW]) if parts else pa.table({})
            for parts in differing
        ]
    )
    before, after = map(pl.DataFrame, _without_equal_ends(*whole))
    if schema.yearly_by:
        dates, announced = after[schema.yearly_by].to_numpy(), whole[0][schema.yearly_by].to_numpy()
        is_on_a_new_day = (dates > as_day(old.last_quoted)) & (dates <= as_day(new.last_quoted))
        # A day that was announced ahead may have been corrected since.
        after = after[np.flatnonzero(~is_on_a_new_day | among(dates, announced))]
    if "base" in before:
        before, after = (one.with_columns(pl.col("base").fill_null(DEFAULT_BASE)) for one in (before, after))
    if not before.equals(after):
        yield before, after, 0


def _with_same_columns(tables: list[pa.Table]) -> list[pa.Table]:
    if tables[0].schema == tables[1].schema:
        return tables
    frames = list(map(pl.DataFrame, tables))
    every_column = pl.concat([frame.clear() for frame in frames], how="diagonal_relaxed")
    return [as_arrow(pl.concat([every_column, frame], how="diagonal_relaxed")) for frame in frames]


def _without_equal_ends(before: pa.Table, after: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Tables are sorted, so a few changes leave most rows alike, and those need not be joined."""
    rows = min(len(before), len(after))
    while rows:
        rows = min(rows, len(before), len(after))
        if rows and before[:rows].equals(after[:rows]):
            before, after = before[rows:], after[rows:]
        elif rows and before[-rows:].equals(after[-rows:]):
            before, after = before[:-rows], after[:-rows]
        else:
            rows //= 2
    return before, after


def _quote_pairs(
    old: Market, new: Market, schema: TableSchema, corrections: pl.DataFrame | None
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame, int]]:
    """Given ``corrections``, no other quotes can differ."""
    years = [
        {year["year"]: year for year in market.manifest["quotes"].get(schema.name, [])}
        for market in (old, new)
    ]
    last = np.datetime64(years[0][max(years[0])]["last"]) if years[0] else None
    lead = pl.col(carried_field(schema))
    for number in sorted(years[0].keys() | years[1].keys()):
        versions = [found.get(number, {}) for found in years]
        if versions[0] != versions[1] and last is not None:
            if corrections is None:
                keys, count = _differing_cells(old.store, versions, schema, last)
            else:
                dates, first = corrections["date"].to_numpy(), np.datetime64(year_name(number))
                rows = np.flatnonzero((first <= dates) & (dates < first + 1) & (dates <= last))
                keys, count = corrections[rows, list(schema.key)], 0
            if keys.height:
                before, after = (
                    quotes_at(old.store, [year] if year else [], schema, keys) for year in versions
                )
                yield before.filter(lead.is_not_null()), after.filter(lead.is_not_null()), count


def _differing_cells(
    store: Objects, versions: list[Year], schema: TableSchema, last: np.datetime64
) -> tuple[pl.DataFrame, int]:
    own_ids = [store.table(year["ids"])["security"] for year in versions if year]
    ids = own_ids[0] if own_ids[0].equals(own_ids[-1]) else pl.concat(own_ids).unique().sort()
    days = np.unique(np.concatenate([store.array(year["days"]) for year in versions if year]))
    days = days[days <= last]

    def grid(year: Year, field: str) -> np.ndarray:
        if field not in year:
            return np.full((ids.len(), days.size), np.nan)
        own_days = store.array(year["days"])
        stored = store.array(year[field])[:, : np.searchsorted(own_days, last, side="right")]
        if stored.shape == (ids.len(), days.size):
            return stored
        values = np.full((ids.len(), days.size), np.nan)
        rows = ids.search_sorted(store.table(year["ids"])["security"]).to_numpy()
        values[np.ix_(rows, np.searchsorted(days, own_days[own_days <= last]))] = stored
        return values

    cells = [np.empty(0, np.int64)]
    for field in (column.name for column in schema.columns[2:]):
        if (
            any(field in year for year in versions)
            and len({(y.get(field), y.get("ids"), y.get("days")) for y in versions}) > 1
        ):
            before, after = (grid(year, field) for year in versions)
            other_bits = np.flatnonzero(before.view(np.int64) != after.view(np.int64))
            old, new = before.flat[other_bits], after.flat[other_bits]
            cells.append(other_bits[(old != new) & ((old == old) | (new == new))])
    rows, columns = np.divmod(np.unique(np.concatenate(cells)), max(days.size, 1))
    return pl.DataFrame(
        {"date": days[columns[:MOST_LISTED]], "security": ids.gather(rows[:MOST_LISTED])}
    ), rows.size


def _changed_rows(before: pl.DataFrame, after: pl.DataFrame, schema: TableSchema) -> pl.DataFrame:
    """Rows that differ, paired by key, with the new values in columns that end in ``_new``."""
    key = [name for name in key_of(schema) if name in before]
    if schema is ACTIONS:  # the same action may stand twice, and a key may have several
        before, after = (
            table.with_columns(pl.int_range(pl.len()).over(table.columns).alias(_NTH))
            for table in (before, after)
        )
    before, after = (
        one.join(other, on=one.columns, how="anti", nulls_equal=True, maintain_order="left")
        for one, other in ((before, after), (after, before))
    )
    before, after = (
        table.with_columns(pl.int_range(pl.len()).over(key).alias(_NTH), pl.lit(True).alias(flag))
        for table, flag in ((before, _IN_OLD), (after, _IN_NEW))
    )
    return (
        before.join(after, on=[*key, _NTH], how="full", coalesce=True, nulls_equal=True, suffix="_new")
        .drop(_NTH)
        .sort(key)
    )


def _by_value(changed: pl.DataFrame, schema: TableSchema, corrections: pl.DataFrame | None) -> pl.DataFrame:
    key = [name for name in key_of(schema) if name in changed]
    values = [name for name in changed.columns if f"{name}_new" in changed]
    reason: pl.Expr = pl.lit(None, pl.String)
    if corrections is not None:
        shared = [name for name in key if name in corrections]
        reasons = (
            corrections.select(*shared, _reason=REASON).drop_nulls("_reason").unique(shared, keep="first")
        )
        changed, reason = changed.join(reasons, on=shared, how="left", nulls_equal=True), pl.col("_reason")
    date = next((name for name in key if changed[name].dtype == pl.Date), None)
    others = [name for name in key if name not in (date, "security")]
    labels = {
        "table": pl.lit(schema.name),
        "operation": pl.when(pl.col(_IN_OLD).is_null())
        .then(pl.lit("add"))
        .when(pl.col(_IN_NEW).is_null())
        .then(pl.lit("delete"))
        .otherwise(pl.lit("replace")),
        "date": pl.col(date) if date else pl.lit(None, pl.Date),
        "security": pl.col("security") if "security" in key else pl.lit(None, pl.String),
        "key": pl.concat_str(others, separator=" ", ignore_nulls=True) if others else pl.lit(None, pl.String),
        REASON: reason,
    }
    differs = [pl.col(name).ne_missing(pl.col(f"{name}_new")) for name in values]
    columns, rows = np.nonzero(changed.select(differs).to_numpy().T)

    def texts(suffix: str) -> pl.Series:
        cells = (changed[name + suffix].cast(pl.String) for name in values)
        return pl.concat([pl.Series(dtype=pl.String), *cells]).gather(columns * changed.height + rows)

    names = pl.Series(values, dtype=pl.String).gather(columns)
    by_value = changed[rows].select(**labels, column=names, old=texts(""), new=texts("_new"))
    only_a_key = pl.all_horizontal(True, *(pl.col(name, f"{name}_new").is_null() for name in values))
    return pl.concat([by_value, changed.filter(only_a_key).select(**labels)], how="diagonal")


def _changed_files(old: Market, new: Market, name: str) -> pl.DataFrame:
    before, after = (market.manifest["folders"].get(name, {}) for market in (old, new))
    rows = [
        (name, "replace" if file in before and file in after else "add" if file in after else "delete", file)
        for file in sorted(before.keys() | after.keys())
        if before.get(file) != after.get(file)
    ]
    return pl.DataFrame(rows, dict.fromkeys(["table", "operation", "key"], pl.String), orient="row")


def _description() -> pl.Expr:
    place = pl.concat_str(
        "table", "security", pl.col("key").replace("", None), "date", separator=", ", ignore_nulls=True
    )
    old, new = (pl.col(name).fill_null("blank") for name in ("old", "new"))
    operation = pl.col("operation")
    change = (
        pl.when(operation == "add")
        .then(pl.concat_str(pl.lit("added"), pl.format(" with {} {}", "column", new), ignore_nulls=True))
        .when(operation == "delete")
        .then(pl.concat_str(pl.lit("deleted"), pl.format(" with {} {}", "column", old), ignore_nulls=True))
        .otherwise(pl.format("{} {} -> {}", "column", old, new).fill_null("replaced"))
    )
    return pl.concat_str(place, pl.lit(": "), change, pl.format(" ({})", REASON), ignore_nulls=True)
