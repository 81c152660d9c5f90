"""Run folders: what they hold, and reading them back. The format is described in docs/runs.md."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
from pydantic_core import from_json

from indexcast.hpc.locations import Location, fetched
from indexcast.indices.catalogue import folded, names_of
from indexcast.indices.families import Family, family_named
from indexcast.market.problems import InputError, Problem, suggest

FORMAT_VERSION = 1
RECORD = "run.json"
DISCLAIMER = "Calculated by indexcast. These are not the index provider's official levels."


class Run(Mapping[str, pa.Table]):
    """Arrow tables by name, as ``run["levels"]`` or ``run.levels``. ``record`` is a run's ``run.json``."""

    def __init__(self, record: dict[str, Any], tables: Mapping[str, pa.Table | Path]) -> None:
        self.record = record
        self._tables = dict(tables)

    def __getitem__(self, name: str) -> pa.Table:
        table = self._tables[name]
        if isinstance(table, Path):
            import pyarrow.parquet as pq

            return pq.ParquetFile(_readable(table)).read()
        return table.cast(pa.schema(_plain(field) for field in table.schema))

    def __getattr__(self, name: str) -> pa.Table:
        if name.startswith("_") or name not in self._tables:
            raise AttributeError(f"the run has no table {name!r}")
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"<Run with {', '.join(self._tables)}>"


def open_run(run: Location | Run) -> Run:
    """The run in a folder."""
    if isinstance(run, Run):
        return run
    folder = fetched(run)
    try:
        record = from_json((folder / RECORD).read_bytes())
        is_newer = record["format_version"] > FORMAT_VERSION
        if not is_newer and "kind" not in record:
            raise KeyError("kind")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            Problem(f"this is not a run: it has no {RECORD}", "Name a folder that --out created", str(run))
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            Problem("the file is damaged", "Restore it from a backup", str(folder / RECORD))
        ) from None
    if is_newer:
        raise InputError(Problem("a later release wrote this run", "Upgrade indexcast", str(run)))
    return Run(record, {path.stem: path for path in sorted(folder.glob("*.parquet"))})


def scan(run: Run, name: str) -> pl.LazyFrame:
    """One of a run's tables, for reading only some of its rows."""
    table = run._tables.get(name)
    if table is None:
        raise InputError(Problem(f"the run has no {name}.parquet", "Restore it, or calculate the run again"))
    return (
        pl.scan_parquet(_readable(table), glob=False)
        if isinstance(table, Path)
        else pl.DataFrame(run[name]).lazy()
    )


def files_of(run: Run) -> dict[str, Path]:
    """Those of a run's tables that are on disk."""
    return {name: table for name, table in run._tables.items() if isinstance(table, Path)}


def series_named(run: Run, name: str) -> list[Mapping[str, Any]]:
    """The entries of ``record["series"]`` with this id, or else with this definition, basket, ISIN or RIC."""
    names: dict[str, list[Mapping[str, Any]]] = defaultdict(list)
    definitions = {keys["id"]: keys for keys in run.record.get("definitions", ())}
    for entry in run.record.get("series", ()):
        for known in dict.fromkeys(
            [entry["index"], entry["basket"], *names_of(definitions[entry["definition"]])]
        ):
            names[known].append(entry)
    matches = names.get(name) or next(
        (names[known] for known in names if folded(known) == folded(name)), None
    )
    if matches:
        return [entry for entry in matches if entry["index"] == name] or matches
    if failure := run.record.get("failures", {}).get(name):
        raise InputError(Problem(f"{name} failed in this run: {failure[0].rstrip('.')}"))
    raise InputError(Problem(f"the run has no index {name!r}", suggest(name, names)))


def family_of(run: Run, entry: Mapping[str, Any]) -> Family:
    """That of an entry of ``record["series"]``."""
    keys = next(keys for keys in run.record["definitions"] if keys["id"] == entry["definition"])
    return family_named(keys.get("family", "custom"))


def as_date(value: dt.date | str | None) -> dt.date | None:
    if value is None or isinstance(value, dt.date):
        return value.date() if isinstance(value, dt.datetime) else value
    try:
        return dt.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(Problem(f"{value!r} is not a date", "Write it like 2024-12-31")) from None


def _readable(path: Path) -> Path:
    try:
        pl.read_parquet_schema(path)
    except (pl.exceptions.PolarsError, OSError):
        cause = "the file is damaged" if path.exists() else "the file is gone"
        raise InputError(Problem(cause, "Restore it from a backup", str(path))) from None
    return path


def _plain(field: pa.Field) -> pa.Field:
    return field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
