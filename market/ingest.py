"""Read a user's data into the store, once: a table is read again only when its files change."""

import functools
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from indexcast.market.inputs import FOLDERS, QUOTE_TABLES, SYNTHETIC_LABEL, TABLES
from indexcast.market.market import Market
from indexcast.market.notices import as_stored
from indexcast.market.objects import digest_of_file
from indexcast.market.overlap import read_ahead
from indexcast.market.pages import give_back_all
from indexcast.market.problems import Findings, InputError, Problem
from indexcast.market.quotes import QuoteWriter, Year
from indexcast.market.reading.sources import Data, Source, open_source
from indexcast.market.rows import reject_rows
from indexcast.market.schema import FILE, ROW, TableSchema
from indexcast.market.snapshot import Inputs, take_snapshot
from indexcast.market.store import Store
from indexcast.market.tables import ACTIONS, PRICES
from indexcast.market.yearly import Parts, put_parts

Progress = Callable[[str, int, int | None], None]

_MANY_ROWS = 50_000
# A table is read whole, and Parquet can take fifty times its size while that goes on.
_SMALL_BYTES = 4 << 20


class _Read(NamedTuple):
    content: Any
    notices: list[list[Any]]
    problems: list[Problem]
    files: dict[str, str]


def ingest(data: Data, store: Store, progress: Progress | None = None) -> Market:
    """Raises one ``InputError`` with every problem in every table."""
    source, findings, inputs = open_source(data), Findings(), Inputs()
    schemas = {**QUOTE_TABLES, **TABLES}

    def read_table(name: str) -> _Read:
        found, files = Findings(), dict[str, str]()
        if not source.has(name):
            source.read(schemas[name], found)  # notes a file whose name nearly matches
            return _Read(None, as_stored(found.notices), found.problems, files)
        read = _read_once(source, schemas[name], store, found, functools.partial(_hashed, data, files))
        return _Read(read["content"], read["notices"], found.problems, files)

    # Small files are read beside the quotes. Tables in memory may not be safe to share between threads.
    in_files = not isinstance(data, Mapping) or all(
        isinstance(one, str | os.PathLike) for one in data.values()
    )
    thread = ThreadPoolExecutor(1)
    try:
        small = [name for name in TABLES if in_files and _is_small(source, name)]
        others = {name: thread.submit(read_table, name) for name in small}
        for done, name in enumerate(schemas):
            if progress:
                progress("read data", done, len(schemas))
            read = others[name].result() if name in others else read_table(name)
            if read.content:
                (inputs.quotes if name in QUOTE_TABLES else inputs.tables)[name] = read.content
            inputs.reading_notices += read.notices
            inputs.files |= read.files
            findings.reject(read.problems)
    finally:
        thread.shutdown(cancel_futures=True)
    for name in FOLDERS:
        if folder := folder_in(data, name):
            inputs.folders[name] = keep_files(folder, store)
    if not isinstance(data, Mapping) and (label := Path(data) / SYNTHETIC_LABEL).is_file():
        inputs.synthetic = _label(label)
    if not any(map(source.has, QUOTE_TABLES)):
        place = None if isinstance(data, Mapping) else str(data)
        findings.reject([Problem("there is no table of prices", "Add prices.csv or prices.parquet", place)])
    if not store.checks_everything:
        store.repair = functools.partial(ingest, data, Store(store.root, checks_everything=True))
    market = take_snapshot(store, inputs, findings)
    if progress:
        progress("read data", len(schemas), len(schemas))
    give_back_all()
    return market


def _is_small(source: Source, name: str) -> bool:
    try:
        return source.has(name) and sum(path.stat().st_size for path in source.files(name)) <= _SMALL_BYTES
    except (InputError, OSError):
        return False  # reading will report it


def _label(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes())) | {"synthetic": True}
    except (ValueError, TypeError):
        return {"synthetic": True}


def folder_in(data: Data, name: str) -> Path | None:
    place = data.get(name) if isinstance(data, Mapping) else Path(data) / name
    return Path(place) if isinstance(place, str | os.PathLike) and Path(place).is_dir() else None


def keep_files(folder: Path, store: Store) -> dict[str, str]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(folder).as_posix(): store.put_file(path) for path in files}


def in_key_order(table: pl.DataFrame, schema: TableSchema) -> pl.DataFrame:
    key = [name for name in schema.key if name in table.columns]
    if table.height < _MANY_ROWS:
        return table.sort(key) if key else table
    # Names repeat, and their ranks sort much faster than they do.
    ranks = [
        column.cast(pl.Enum(column.drop_nulls().unique().sort())).to_physical()
        if column.dtype == pl.String
        else column
        for column in table.select(key)
    ]
    return table.sort(ranks) if key else table


def check_quotes(batch: pl.DataFrame, findings: Findings) -> None:
    if "ask" in batch.columns:
        crossed = batch.filter(pl.col("ask") < pl.col("bid"))
        reject_rows(
            findings, crossed, "ask", "the ask {ask:g} is below the bid {bid:g}", "Correct one of them"
        )


def _hashed(data: Data, hashes: dict[str, str], path: Path) -> tuple[str, str]:
    """A file's name within the data and its hash, which is noted in ``hashes``."""
    name = str(path) if isinstance(data, Mapping) else path.relative_to(data).as_posix()
    if name not in hashes:
        hashes[name] = f"xxh3-128:{digest_of_file(path)}"
    return name, hashes[name]


def _read_once(
    source: Source,
    schema: TableSchema,
    store: Store,
    findings: Findings,
    hashed: Callable[[Path], tuple[str, str]],
) -> Any:
    # The reader leaves out actions that the prices have already absorbed.
    names = [schema.name, *([PRICES.name] if schema is ACTIONS and source.has(PRICES.name) else [])]
    try:
        files = [source.files(name) for name in names]
    except InputError:
        files = [[]]  # reading will report it
    paths = [path for table in files for path in table] + [*filter(None, [source.settings_file])]
    stamps, hashes = _stamps(paths), list(map(hashed, paths))

    def read() -> dict[str, Any]:
        found = Findings()
        content = (_read_quotes if schema.name in QUOTE_TABLES else _read_table)(source, schema, store, found)
        if _stamps(paths) != stamps:
            found.reject([Problem("the table changed while it was being read", "Run again", schema.name)])
        findings.reject(found.problems)
        return {"content": content, "notices": as_stored(found.notices)}

    return store.once(("read", schema.name, hashes), read, findings) if all(files) else read()


def _stamps(paths: Iterable[Path]) -> list[tuple[int, int]]:
    return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, paths)]


def _read_table(source: Source, schema: TableSchema, store: Store, findings: Findings) -> Parts:
    table = source.read(schema, findings)
    assert table is not None
    table = in_key_order(table, schema)  # the unsorted one goes before storing makes its copies
    return put_parts(store, table, schema)


def _read_quotes(source: Source, schema: TableSchema, store: Store, findings: Findings) -> list[Year]:
    def checked() -> Iterator[pl.DataFrame]:
        for batch in source.batches(schema, findings):
            check_quotes(batch, findings)
            yield batch

    writer = QuoteWriter(store, schema)
    with closing(read_ahead(checked())) as batches:
        years = writer.finish(batches)
    if writer.repeats:
        _report_repeats(source, schema, writer, findings)
    if not years and not findings.problems:
        findings.reject([Problem("the table has no rows", "Add prices to it", schema.name)])
    return years


def _report_repeats(source: Source, schema: TableSchema, writer: QuoteWriter, findings: Findings) -> None:
    """Read the table again to find both rows: too dear to keep track of for input that is sound."""
    key = ["date", "security"]
    wanted = pl.DataFrame(writer.repeated, {"date": pl.Date, "security": pl.String}, orient="row")
    rows = pl.concat(
        batch.select(*key, FILE, ROW)
        .cast({"security": pl.String, FILE: pl.String})
        .join(wanted, on=key, how="semi")
        for batch in source.batches(schema, Findings())
    ).sort(*key, FILE, ROW)
    firsts = rows.with_columns(
        first_file=pl.col(FILE).first().over(key), first_row=pl.col(ROW).first().over(key)
    )
    repeats = firsts.filter(~pl.struct(key).is_first_distinct())
    cause = "a duplicate of {first_file}, row {first_row}"
    reject_rows(findings, repeats, None, cause, "Keep one price for each security and day", writer.repeats)
