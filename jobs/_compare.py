"""Hold a run's levels against published ones."""

import math
from typing import Any

import polars as pl
import pyarrow as pa

from indexcast.hpc.locations import Location, fetched
from indexcast.indices.outcome import VARIANT
from indexcast.jobs._runs import Run, open_run, scan, series_named
from indexcast.market.objects import as_arrow
from indexcast.market.problems import Findings, InputError, Problem, some_of
from indexcast.market.reading.sources import read_file
from indexcast.market.schema import Column, TableSchema
from indexcast.market.tables import CURRENCY, DATE

_PUBLISHED = TableSchema(
    "levels",
    (
        DATE,
        Column("level", "number", required=True, blank_drops_row=True, above=0),
        Column("index"),
        Column("return_type"),
        CURRENCY,
    ),
    key=("date", *VARIANT),
)


def compare(
    run: Location | Run,
    published: Any,
    *,
    index: str | None = None,
    return_type: str | None = None,
    currency: str | None = None,
    tolerance_bp: float = 1.0,
    rebase: bool = False,
) -> pa.Table:
    """A row for each published level within the run's span, with ours, ``difference_bp`` and ``within``.

    ``published`` is a file or table of date and level, and of index, return_type and currency if it
    holds several series. A day or series for which the run has no level has no difference. ``rebase`` first
    scales our levels to the published one of the first common day.
    """
    if not 0 <= tolerance_bp < math.inf:
        raise InputError(Problem(f"the tolerance is {tolerance_bp} bp", "Give zero or more"))
    opened, findings = open_run(run), Findings()
    theirs = read_file(fetched(published) if isinstance(published, str) else published, _PUBLISHED, findings)
    findings.raise_problems()

    levels = _our_levels(opened, index, return_type, currency)
    spans = levels.group_by(VARIANT, maintain_order=True).agg(
        first=pl.col("date").min(), last=pl.col("date").max()
    )

    theirs, labels = _in_our_terms(theirs, opened, index)
    if spans.height > 1 and (not labels or spans.select(labels).is_duplicated().any()):
        names = some_of(" ".join(row) for row in spans.select(VARIANT).rows())
        remedy = "Choose one with --index, --return-type and --currency, or add those columns to the file"
        raise InputError(Problem(f"the published levels could be any of several series ({names})", remedy))
    theirs = theirs.select(*labels, "date", published="level")
    pairs = spans.join(theirs, on=labels) if labels else spans.join(theirs, how="cross")
    pairs = pairs.filter(pl.col("date").is_between("first", "last")).join(
        levels, on=[*VARIANT, "date"], how="left"
    )
    if not pairs["level"].count():
        raise InputError(_nothing_in_common(spans, theirs, labels))
    if labels and (index, return_type, currency) == (None, None, None):
        pairs = pl.concat([pairs, theirs.join(spans, on=labels, how="anti")], how="diagonal")

    level, pairs = pl.col("level"), pairs.sort(*VARIANT, "date")
    if rebase:
        level *= (pl.col("published") / level).drop_nulls().first().over(VARIANT)
    difference = (level - pl.col("published")) / pl.col("published") * 1e4
    compared = pairs.select(
        *VARIANT,
        "date",
        level,
        "published",
        difference_bp=difference,
        within=difference.abs() <= tolerance_bp,
    )
    return as_arrow(compared)


def _our_levels(run: Run, index: str | None, return_type: str | None, currency: str | None) -> pl.DataFrame:
    ours = scan(run, "levels").select(*VARIANT, "date", "level")
    if index is not None:
        ours = ours.filter(pl.col("index").is_in([one["index"] for one in series_named(run, index)]))
    for name, wanted in (("return_type", return_type), ("currency", currency)):
        ours = ours.filter(pl.col(name) == wanted.upper()) if wanted else ours
    return ours.collect()


def _in_our_terms(theirs: pl.DataFrame, run: Run, index: str | None) -> tuple[pl.DataFrame, list[str]]:
    """The published levels under our ids and return types, and the columns that tell their series apart."""
    labels = [name for name in VARIANT if name in theirs.columns]
    if "return_type" in labels:
        theirs = theirs.with_columns(pl.col("return_type").str.to_uppercase().replace("TR", "GTR"))
    if "index" in labels:
        theirs = theirs.with_columns(pl.col("index").replace(_ids_by_name(run)))
        if index is not None and theirs["index"].n_unique() == 1:  # the user has said which of ours it is
            labels.remove("index")
    return theirs, labels


def _nothing_in_common(spans: pl.DataFrame, theirs: pl.DataFrame, labels: list[str]) -> Problem:
    held = some_of(" ".join(map(str, row)) for row in spans.rows())
    given = some_of(
        " ".join(map(str, row)) for row in theirs.select(*labels, pl.col("date").min()).unique().rows()
    )
    cause = f"the run ({held}) and the published levels (from {given}) have no series and day in common"
    return Problem(cause, "Check their labels and dates")


def _ids_by_name(run: Run) -> dict[str, str]:
    definitions = run.record["definitions"]
    return {name: keys["id"] for keys in definitions for name in (keys.get("isin"), keys.get("ric")) if name}
