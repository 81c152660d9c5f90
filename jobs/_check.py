"""Read and validate data, and say which catalogue indices it can support."""

from typing import Any

import polars as pl

from indexcast.hpc.executor import Progress
from indexcast.indices.catalogue import checked, published
from indexcast.indices.families import PUBLISHED, family_named
from indexcast.indices.outcome import Outcome
from indexcast.jobs._runs import Run
from indexcast.jobs._tables import Results
from indexcast.jobs._workspace import workspace
from indexcast.market.market import Market
from indexcast.market.problems import Findings
from indexcast.market.reading.sources import Data


def check(data: Data, *, progress: Progress | None = None) -> Run:
    """Raises ``InputError`` with every problem found. Sound data is left in the store, ready for a run.

    Returns ``tables`` (what was read), ``warnings``, and ``indices`` (what each catalogue index lacks).
    """
    with workspace(executor="local", progress=progress) as space:
        space.store.checks_everything = True
        market = space.read(data)
        _ = market.fx  # checks the rates against each other
        findings = Findings()
        for family in PUBLISHED:
            findings.reject(family_named(family).check(market))
        findings.raise_problems()
        results = Results(market.notices)
        if market.has("prices"):
            suspicions = market.suspicions()
            suspicions = suspicions.with_columns(market.equities.names(suspicions["security"]))
            results.add(Outcome(tables={"warnings": suspicions.sort("date", "security")}))
        tables = {
            "tables": _contents(market).to_arrow(),
            "warnings": results.tables()["warnings"],
            "indices": _support(market).to_arrow(),
        }
        return Run({"synthetic": market.manifest["synthetic"]}, tables)


def _contents(market: Market) -> pl.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for name in market.manifest["panels"]:
        quoted = market.quoted(name)
        count = sum(int((block.field("age").values == 0).sum()) for block in quoted.panel.blocks)
        rows.append((name, count, quoted.ids.len(), *quoted.panel.days[[0, -1]].tolist()))
    for name in market.manifest["tables"]:
        table = market.table(name)
        assert table is not None
        dates = next(
            (table[column] for column in ("date", "ex_date") if column in table), pl.Series(dtype=pl.Date)
        )
        securities = table["security"].drop_nulls().n_unique() if "security" in table else None
        rows.append((name, table.height, securities, dates.min(), dates.max()))
    rows += [(name, len(files), None, None, None) for name, files in market.manifest["folders"].items()]
    schema = {"table": pl.String, "rows": pl.Int64, "securities": pl.Int64, "first": pl.Date, "last": pl.Date}
    return pl.DataFrame(rows, schema, orient="row")


def _support(market: Market) -> pl.DataFrame:
    definitions = [checked(keys) for keys in published()]
    lacks = [list(map(str, family_named(one.family).lacks(one, market))) for one in definitions]
    return pl.DataFrame(
        {
            "index": [one.id for one in definitions],
            "family": [one.family for one in definitions],
            "supported": [not problems for problems in lacks],
            "lacks": pl.Series(lacks, dtype=pl.List(pl.String)),
        }
    )
