"""What the page shows of a run: an overview, a part for each series, and a part for each basket."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from indexcast.indices.outcome import VARIANT
from indexcast.jobs._runs import Run, scan
from indexcast.jobs.reporting.history import figures, history
from indexcast.jobs.reporting.members import reviews
from indexcast.jobs.reporting.rows import rows_of, turnovers
from indexcast.jobs.reporting.sweep import sweep_parts

_WARNINGS_PER_KIND = 200
_CHANGES = 500
_RECORD_KEYS = ("kind", "created", "disclaimer", "synthetic", "failures", "versions", "parent", "policy")


def contents(run: Run) -> Iterator[tuple[str, Any]]:
    """The overview comes last, since it gathers a row from each series."""
    overview = {key: run.record.get(key) for key in _RECORD_KEYS} | {
        "inputs": run.record["inputs"]["snapshot"],
        "warnings": _warnings(run),
        "restatement": _restatement(run),
    }
    yield from (sweep_parts if run.record["kind"] == "sweep" else _series_parts)(run, overview)
    yield "overview", overview


def _series_parts(run: Run, overview: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    definitions = {keys["id"]: keys for keys in run.record["definitions"]}
    affected = {_key(one): one for one in (run.record.get("restatement") or {}).get("affected", [])}
    baskets: dict[str, str] = {}
    overview["series"] = rows = []
    for number, series in enumerate(run.record["series"]):
        definition = definitions[series["definition"]]
        levels = rows_of(run, "levels", series).collect()
        yield f"series-{number}", history(run, series, levels)
        if series["basket"] not in baskets:
            baskets[series["basket"]] = f"basket-{len(baskets)}"
            yield baskets[series["basket"]], reviews(run, series)
        is_layer = series["index"] != series["definition"]
        rows.append(
            series
            | figures(levels, turnovers(run, series))
            | {key: definition.get(key) for key in ("name", "isin", "ric") if not is_layer}
            | {"history": f"series-{number}", "members": baskets[series["basket"]]}
            | {"restated": affected.get(_key(series))}
        )


def _key(series: dict[str, Any]) -> tuple[str, ...]:
    return tuple(series[name] for name in VARIANT)


def _warnings(run: Run) -> list[dict[str, Any]]:
    first = pl.struct("index", "date", "security", "message").head(_WARNINGS_PER_KIND)
    kinds = scan(run, "warnings").group_by("kind").agg(count=pl.len(), rows=first)
    return kinds.sort("count", "kind").collect().to_dicts()


def _restatement(run: Run) -> dict[str, Any] | None:
    if not run.record.get("restatement"):
        return None
    lists = {}
    for name in ("changes", "membership_changes"):
        table = scan(run, name)
        lists[name] = {
            "count": table.select(pl.len()).collect().item(),
            "rows": table.head(_CHANGES).collect().to_dicts(),
        }
    return run.record["restatement"] | lists
