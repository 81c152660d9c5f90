"""Lay corrections over a snapshot: rows of the input tables to add, replace or delete."""

import datetime as dt
from dataclasses import replace

import numpy as np
import polars as pl

from indexcast.market.fx import DEFAULT_BASE
from indexcast.market.ingest import check_quotes, folder_in, in_key_order, keep_files
from indexcast.market.inputs import FOLDERS, QUOTE_TABLES, TABLES
from indexcast.market.listings import positions_in
from indexcast.market.market import Market
from indexcast.market.notices import as_stored
from indexcast.market.problems import Findings, Problem, suggest
from indexcast.market.quotes import QuoteWriter, Year, carried_field, quotes_at
from indexcast.market.reading.sources import Data, open_source
from indexcast.market.rows import reject_rows, without_faulty
from indexcast.market.schema import FILE, ROW, Column, TableSchema
from indexcast.market.snapshot import Inputs, take_snapshot
from indexcast.market.store import Store
from indexcast.market.tables import ACTIONS, PRICES
from indexcast.market.yearly import Parts, put_parts, read_parts, year_name

OPERATION, REASON = "operation", "reason"
_OPERATION = Column(OPERATION, choices=("add", "replace", "delete"), synonyms=("op",))
_LONGEST_GAP = 14  # days
_TARGET = "_target"
_operation, _is_matched = pl.col(OPERATION), pl.col(_TARGET).is_not_null()

# A day may have several actions of a kind, so `other` and, to delete one, its terms tell them apart.
ACTION_KEY = ("ex_date", "security", "kind")


def key_of(schema: TableSchema) -> tuple[str, ...]:
    return ACTION_KEY if schema is ACTIONS else schema.key


def corrected(market: Market, corrections: Data, store: Store) -> tuple[Market, dict[str, pl.DataFrame]]:
    """The market with the corrections in it, and each table's corrections as they were read."""
    source, findings, inputs = open_source(corrections), Findings(), Inputs.of(market)
    read = {}
    for name, schema in {**QUOTE_TABLES, **TABLES}.items():
        rows = source.read(_for_corrections(schema) if source.has(name) else schema, findings)
        if rows is None or rows.is_empty():
            continue
        read[name] = rows = _with_columns(rows, {OPERATION: pl.String(), REASON: pl.String()})
        if name in QUOTE_TABLES:
            inputs.quotes[name] = _correct_quotes(market, store, schema, rows, findings)
        else:
            old, others = _years_concerned(market, schema, rows)
            new = _correct_table(market, schema, old, rows, findings)
            inputs.tables[name] = put_parts(store, new, schema, others)
    folders_change = _correct_folders(corrections, inputs, store, findings)
    if not read and not folders_change and not findings.problems:
        hints = " ".join(notice.message for notice in findings.notices).rstrip(".")
        findings.reject(
            [
                Problem(
                    "there are no corrections", hints or "Name the files after their tables, as in prices.csv"
                )
            ]
        )
    findings.raise_problems()
    inputs.reading_notices += as_stored(findings.notices)
    return take_snapshot(store, inputs, findings), read


def _for_corrections(schema: TableSchema) -> TableSchema:
    """Only the key must be filled in. Contradictions are found later, where they can be named as such."""
    key = key_of(schema)
    columns = [
        c if c.name in key else replace(c, required=False, blank_drops_row=False) for c in schema.columns
    ]
    reason = [] if any(column.name == REASON for column in columns) else [Column(REASON)]
    return replace(schema, columns=(*columns, _OPERATION, *reason), key=())


def _with_columns(table: pl.DataFrame, types: dict[str, pl.DataType]) -> pl.DataFrame:
    present = set(table.columns)
    return table.hstack(
        [
            pl.Series(name, [None], kind).new_from_index(0, table.height)
            for name, kind in types.items()
            if name not in present
        ]
    )


def _correct_quotes(
    market: Market, store: Store, schema: TableSchema, rows: pl.DataFrame, findings: Findings
) -> list[Year]:
    years, lead = market.manifest["quotes"].get(schema.name, []), carried_field(schema)
    old = quotes_at(store, years, schema, rows.select(schema.key))
    rows = rows.with_columns(pl.Series(_TARGET, np.arange(rows.height)).set(old[lead].is_null(), None))
    last = dt.date.fromisoformat(years[-1]["last"]) if years else dt.date.min
    is_next = pl.col("date").is_between(last, _reach(last, rows["date"]), closed="right")
    rows = _judged(rows, schema, is_next & _is_known(market, schema.name, rows), findings)
    fields = [name for name in old.columns if name not in schema.key]
    rows = _with_columns(rows, dict(old.schema)).with_columns(
        pl.when(_operation != "delete").then(pl.coalesce(name, old[name])).alias(name) for name in fields
    )
    check_quotes(rows, findings)
    if findings.problems:
        return years
    writer = QuoteWriter(store, schema, years)
    writer.write(
        rows.select(
            *schema.key, *(name for name in fields if name == lead or old[name].count() or rows[name].count())
        )
    )
    corrected_years = writer.finish()
    if not corrected_years:
        findings.reject([Problem("the corrections delete every row", file=rows[FILE][0])])
    return corrected_years


def _years_concerned(
    market: Market, schema: TableSchema, rows: pl.DataFrame
) -> tuple[pl.DataFrame | None, Parts]:
    """The stored rows of the years that are corrected and of the last, and the other years' parts."""
    parts = market.parts(schema.name)
    if schema.yearly_by and parts:
        years = {*map(year_name, rows[schema.yearly_by].dt.year().unique()), max(parts)}
        old = read_parts(market.store, (digest for year, digest in parts.items() if year in years))
        # All years have the same columns, so a new one concerns them all.
        if set(rows.drop(OPERATION, REASON).schema.items()) <= set(old.schema.items()):
            return old, {year: digest for year, digest in parts.items() if year not in years}
    return market.table(schema.name), {}


def _correct_table(
    market: Market, schema: TableSchema, old: pl.DataFrame | None, rows: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    declared = {column.name for column in schema.columns}
    extra = [name for name in (OPERATION, REASON) if name not in declared]
    old = rows.drop(extra).clear() if old is None else old
    for name in set(rows.columns) - {*old.columns, *declared, *extra}:
        findings.reject(
            [
                Problem(
                    f"{schema.name} has no such column",
                    suggest(name, old.columns),
                    rows[FILE][0],
                    column=name,
                )
            ]
        )
    old, rows = _aligned(old, rows, extra, findings)
    if "base" in old:
        old, rows = (table.with_columns(pl.col("base").fill_null(DEFAULT_BASE)) for table in (old, rows))
    key = [name for name in key_of(schema) if name in old]

    if schema is ACTIONS:
        rows, is_new = _match_actions(old, rows, findings), _is_known(market, PRICES.name, rows)
    else:
        rows = rows.join(
            old.select(key).with_row_index(_TARGET),
            on=key,
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        date = next((name for name in ("date", "valid_from") if name in key), None)
        is_new = pl.lit(old.is_empty())
        if date and old[date].count():
            is_new = (pl.col(date) > old[date].max()).fill_null(False)
    rows = _judged(rows, schema, is_new, findings)
    if findings.problems:
        return old

    replacing, added = (rows.filter(_operation == name) for name in ("replace", "add"))
    parts = [old, added[old.columns]]
    if replacing.height:
        values = (pl.coalesce(replacing[name], name).alias(name) for name in old.columns)
        parts.insert(1, old[replacing[_TARGET]].select(values))
    every = pl.concat(parts, rechunk=True)
    # Only the keys are sorted, so that the other columns are copied once.
    kept = every[key].with_row_index(_TARGET)
    if rows[_TARGET].count():
        kept = kept.filter(~pl.col(_TARGET).is_in(rows[_TARGET].implode()))
    return every[in_key_order(kept, schema)[_TARGET]]


def _aligned(
    old: pl.DataFrame, rows: pl.DataFrame, extra: list[str], findings: Findings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both with the same columns, of the stored table's types."""
    for name in rows.columns:
        if name in old and rows[name].dtype != old[name].dtype:
            if not old[name].count():
                old = old.cast({name: rows[name].dtype})
                continue
            cast = rows[name].cast(old[name].dtype, strict=False)
            if old[name].dtype == pl.String and rows[name].dtype == pl.Float64:
                cast = cast.str.strip_suffix(".0")
            cause = f"this is not of the same kind as the rest of the column {name}"
            reject_rows(
                findings, rows.filter(cast.is_null() & rows[name].is_not_null()), name, cause, "Correct it"
            )
            rows = rows.with_columns(cast)
    return _with_columns(old, dict(rows.drop(extra).schema)), _with_columns(rows, dict(old.schema))


def _is_known(market: Market, quotes: str, rows: pl.DataFrame) -> pl.Expr:
    """For each of the ``rows``, whether its security has any of these ``quotes``."""
    if not market.has(quotes):
        return pl.lit(False)
    names = rows["security"].cast(pl.String)
    ids = market.store.table(market.manifest["panels"][quotes]["ids"])["security"]
    return pl.lit(pl.Series(positions_in(ids, names) >= 0))


def _reach(last: dt.date, dates: pl.Series) -> dt.date:
    """How far new days run on from the last one. A date beyond a long gap is more likely a slip."""
    for date in dates.filter(dates > last).unique().sort():
        if (date - last).days > _LONGEST_GAP:
            break
        last = date
    return last


def _match_actions(old: pl.DataFrame, rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A replacement must find one action. To add or delete one, its terms are compared too."""
    terms = [name for name in old.columns if name not in (*ACTION_KEY, FILE, ROW)]
    pairs = rows.with_row_index("_own").join(old.with_row_index(_TARGET), on=ACTION_KEY, suffix="_old")

    def agree(names: list[str]) -> pl.Expr:
        return pl.all_horizontal(
            True, *(pl.col(n).is_null() | pl.col(n).eq_missing(pl.col(f"{n}_old")) for n in names)
        )

    by_terms = _operation.is_in(["add", "delete"]).fill_null(False)
    pairs = pairs.filter(agree([name for name in terms if name == "other"]), ~by_terms | agree(terms))
    versions = pl.struct(pl.lit(0), *(f"{name}_old" for name in terms)).n_unique()
    matches = pairs.group_by("_own").agg(pl.col(_TARGET).max(), versions.alias("_versions"))
    rows = rows.with_row_index("_own").join(matches, on="_own", how="left", maintain_order="left")
    remedy = "Delete the wrong one, giving its terms, and add the right one"
    reject_rows(findings, rows.filter(pl.col("_versions") > 1), None, "this matches several actions", remedy)
    return rows.drop("_own", "_versions")


def _judged(rows: pl.DataFrame, schema: TableSchema, is_new: pl.Expr, findings: Findings) -> pl.DataFrame:
    """The rows with their operations settled. One that names none replaces, unless it ``is_new``."""
    unnamed = pl.when(~_is_matched & is_new).then(pl.lit("add")).otherwise(pl.lit("replace"))
    rows = rows.with_columns(_operation.fill_null(unnamed))
    adds = _operation == "add"
    remedy = "Check its date and names; if the row is new, give it the operation `add`"
    values = [
        name for name in rows.columns if name not in (*key_of(schema), OPERATION, REASON, FILE, ROW, _TARGET)
    ]
    is_blank = pl.all_horizontal(True, *(pl.col(name).is_null() for name in values))
    faults = [
        (~adds & ~_is_matched, None, f"this matches no row of {schema.name}", remedy),
        (adds & _is_matched, None, f"{schema.name} has this row already", "Use `replace`"),
        *(
            (
                adds & pl.col(name).is_null() if name in rows else adds,
                name,
                "a new row needs this value",
                "Fill it in",
            )
            for name in (column.name for column in schema.columns if column.required)
        ),
        (
            (_operation == "replace") & _is_matched & is_blank,
            None,
            "this replaces nothing",
            "Give the new value, or the operation `delete`",
        ),
    ]
    without_faulty(findings, rows, faults)

    same = [
        name for name in (*key_of(schema), *([_TARGET, "other"] if schema is ACTIONS else [])) if name in rows
    ]
    repeats = rows.filter(pl.struct(same).is_duplicated())
    if repeats.height:
        firsts = repeats.with_columns(
            _first_file=pl.col(FILE).first().over(same), _first_row=pl.col(ROW).first().over(same)
        )
        cause = "this contradicts {_first_file}, row {_first_row}, which corrects the same row"
        later = firsts.filter(~pl.struct(same).is_first_distinct())
        reject_rows(findings, later, None, cause, "Keep one of them")
    return rows


def _correct_folders(corrections: Data, inputs: Inputs, store: Store, findings: Findings) -> bool:
    """Files in filings/ add or replace those of the same name; the table deleted_filings lists others."""
    source, changes = open_source(corrections), False
    for name in FOLDERS:
        files = dict(inputs.folders.get(name, {}))
        folder = folder_in(corrections, name)
        given = keep_files(folder, store) if folder else {}
        deletions = TableSchema(
            f"deleted_{name}", (Column("file", required=True), Column(REASON)), key=("file",)
        )
        deleted = source.read(deletions, findings)
        for row in [] if deleted is None else deleted.iter_rows(named=True):
            if row["file"] in given:
                findings.reject(
                    [Problem(f"{row['file']} is also replaced", "Keep one of the two", row[FILE], row[ROW])]
                )
            elif files.pop(row["file"], None) is None:
                findings.reject(
                    [
                        Problem(
                            f"{name} has no file {row['file']!r}",
                            suggest(row["file"], files),
                            row[FILE],
                            row[ROW],
                        )
                    ]
                )
        if given or deleted is not None:
            inputs.folders[name], changes = files | given, True
    return changes
