"""Recalculate a run after its data is corrected or extended.

It takes the path of a back-cast, which is why it gives the same bits. What makes it quick is that the
store, the executor and the archive keep work by content, and reuse whatever a change leaves alone.
"""

import datetime as dt
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from indexcast.hpc.executor import Progress
from indexcast.hpc.folders import syncing
from indexcast.hpc.locations import Location
from indexcast.indices.families import family_named
from indexcast.jobs._backcast import archive_of, calculated
from indexcast.jobs._replay import recorded_definitions, store_of, versions_of, with_history
from indexcast.jobs._restatement import NOTICE, affected_series, membership_changes, notice, restated_levels
from indexcast.jobs._runs import Run, as_date, open_run, scan
from indexcast.jobs._workspace import absolute, local_data, workspace
from indexcast.market.corrections import corrected
from indexcast.market.differences import differences
from indexcast.market.market import Market
from indexcast.market.objects import as_arrow, objects_in
from indexcast.market.problems import InputError, Problem, suggest
from indexcast.market.reading.sources import Data

POLICIES = ("restate", "guideline")


def recalc(
    run: Location | Run,
    out: Location | None = None,
    *,
    data: Data | None = None,
    corrections: Data | None = None,
    to: dt.date | str | None = None,
    policy: str = "restate",
    materiality_bp: float = 1.0,
    format: str = "parquet",
    executor: str = "auto",
    workers: int | None = None,
    address: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Calculate ``run``'s indices again, into the new folder ``out``. The old run stays as it is.

    Give the whole of the new ``data``, or only ``corrections``, or neither to use the run's recorded
    inputs. Without ``to``, a run that was cut short keeps its end, and any other runs to the last price.
    """
    _check_arguments(data, corrections, policy, materiality_bp)
    parent = open_run(run)
    store = store_of(with_history(parent))
    with workspace(out, format, executor, workers, address, progress, store) as space, ExitStack() as stack:
        with store.writing_behind(), ThreadPoolExecutor(1) as meanwhile:
            *earlier, old = versions_of(parent, store)
            # A reproduction would prove nothing if it copied the parent's results.
            reused = None if data is None and corrections is None and to is None else parent
            # Hashing goes on in the background, in the order in which its results are needed.
            meanwhile.submit(list, map(store.is_sound, list(_likely_needed(old))))
            archive, definitions = meanwhile.submit(archive_of, space, reused), recorded_definitions(parent)
            new, read = (space.read(data) if data is not None else old), dict[str, pl.DataFrame]()
            if corrections is not None:
                with space.executor.stage("read data"):
                    new, read = corrected(old, local_data(corrections), store)
            new = new.until(as_date(to) or _cut_short_at(old))
            has_own_rule = any(family_named(definition.family).correct for definition in definitions)
            history = [*earlier, old] if policy == "guideline" and has_own_rule else []
            tables, details, results = calculated(space, definitions, new, archive.result(), history, parent)

        if isinstance(tables["levels"], Path):
            stack.enter_context(syncing(tables["levels"]))
        with space.executor.stage("compare"):
            changes, changed_rows = differences(old, new, read)
            levels, holdings = (
                results.not_kept(name, scan(parent, name), scan(Run({}, tables), name))
                for name in ("levels", "holdings")
            )
            restatement = restated_levels(
                *levels, old, new, [one["index"] for one in parent.record["series"]]
            )
            members = membership_changes(*holdings)
        ends = [max(one["last"] for one in record["series"]) for record in (parent.record, details)]
        kept_before: dict[str, str] = {}
        for one in definitions:
            if day := results.resumed.get(one.id):
                kept_before[one.family] = min(day, kept_before.get(one.family, day))
        unchanged = {one["definition"] for source, one in results.series if source in results.unchanged}
        kept = list(dict.fromkeys(one.family for one in definitions if one.id in unchanged))
        details |= {
            "parent": _identity(run, parent) | {"kept": kept, "kept_before": kept_before},
            "policy": policy,
            "restatement": {
                "materiality_bp": materiality_bp,
                "changed_rows": changed_rows,
                "affected": affected_series(restatement, materiality_bp),
                "recovered": [
                    index for index in parent.record["failures"] if index not in details["failures"]
                ],
                "kept_end": None if to or not new.to else str(new.to),
                "extended": ends if ends[1] > ends[0] else None,
            },
        }
        compared = {"restatement": restatement, "changes": changes, "membership_changes": members}
        tables |= {name: as_arrow(table) for name, table in compared.items()}
        details["notice"] = notice(details | {"synthetic": new.manifest["synthetic"]}, changes, members)
        if space.staging:
            (space.staging / NOTICE).write_text(details["notice"], encoding="utf-8")
        return space.finish("recalc", parent.record["definitions"], new, tables, details, history)


def _likely_needed(market: Market) -> Iterator[str]:
    """Most changes are to the last year's prices, and leave the rest as it is. In the order of their use."""
    manifest = market.manifest
    last = [years[-1] for years in manifest["quotes"].values()]
    eves = [
        [block.get("close"), block["age"]]
        for panel in manifest["panels"].values()
        for block in panel["blocks"][-2:-1]
    ]
    return objects_in([last, market.parts("securities"), eves])


def _cut_short_at(market: Market) -> dt.date | None:
    return market.to if market.to and market.to < market.last_quoted else None


def _check_arguments(data: Data | None, corrections: Data | None, policy: str, materiality_bp: float) -> None:
    if data is not None and corrections is not None:
        raise InputError(Problem("both new data and corrections are given", "Give one or the other"))
    if policy not in POLICIES:
        raise InputError(Problem(f"unknown policy {policy!r}", suggest(str(policy), POLICIES)))
    if not 0 <= materiality_bp < math.inf:
        raise InputError(Problem(f"the materiality threshold is {materiality_bp} bp", "Give zero or more"))


def _identity(run: Location | Run, parent: Run) -> dict[str, Any]:
    location = parent.record["location"] if isinstance(run, Run) else absolute(run)
    return {
        "location": location,
        "created": parent.record["created"],
        "snapshot": parent.record["inputs"]["snapshot"],
    }
