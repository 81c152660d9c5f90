"""What has been worked out for each filing, by the hash of its content: in this run, or in the store."""

import contextlib
import functools
import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import xxhash

from indexcast.kernels import text as text_kernels
from indexcast.market.objects import digest_of
from indexcast.market.store import Store

FORMAT_VERSION = 1
_PARTS_BEFORE_MERGING = 16

Row = dict[str, Any]


class Visit(NamedTuple):
    """``start(settings)`` is called for each shard. It gives the function that turns a filing's content
    into a row of ``columns``, or raises ``UnreadableFilingError``."""

    label: str
    start: Callable[[Any], Callable[[bytes], Row]]
    settings: Any
    columns: dict[str, Any]


class Results:
    """One visit's rows: ``content``, and the visit's columns or else a ``failure``."""

    def __init__(self, visit: Visit, store: Store | None) -> None:
        self.visit = visit
        self._schema = {"content": pl.String, "failure": pl.String, **visit.columns}
        self._parts = [pl.DataFrame(schema=self._schema)]
        self._known: set[str] = set()
        self._cache = _Cache(store, visit) if store else None

    def lacking(self, contents: Iterable[str]) -> set[str]:
        """Those of ``contents`` that have no row, even after a look in the store."""
        lacking = set(contents) - self._known
        if self._cache and lacking:
            for part in self._cache.load(pl.Series(list(lacking))):
                self._keep(part)
        return lacking - self._known

    def add(self, rows: list[Row]) -> None:
        if rows:
            self._keep(part := pl.DataFrame(rows, schema=self._schema))
            if self._cache:
                self._cache.save(part.filter(pl.col("failure").is_null()))

    def tidy_store(self) -> None:
        if self._cache:
            self._cache.merge()

    def table(self) -> pl.DataFrame:
        return pl.concat(self._parts).filter(pl.col("content").is_first_distinct())

    def _keep(self, part: pl.DataFrame) -> None:
        self._parts.append(part)
        self._known.update(part["content"].to_list())


class _Cache:
    """Parquet files named by their own hash. Any may be deleted, and a damaged one is ignored."""

    def __init__(self, store: Store, visit: Visit) -> None:
        self._store = store
        key = digest_of(_code_digest(), visit.label, visit.settings)
        self._folder = store.checkpoints / f"filings-{FORMAT_VERSION}" / key

    def load(self, contents: pl.Series) -> list[pl.DataFrame]:
        return [part.filter(pl.col("content").is_in(contents.implode())) for part in _sound(self._paths())]

    def save(self, rows: pl.DataFrame) -> Path | None:
        sink = io.BytesIO()
        rows.write_parquet(sink)
        path = self._folder / f"{xxhash.xxh3_128_hexdigest(sink.getvalue())}.parquet"
        with contextlib.suppress(OSError):  # a full disk costs only the next run's time
            if rows.height:
                self._store.write_file(path, sink.getvalue())
                return path
        return None

    def merge(self) -> None:
        paths = self._paths()
        parts = list(_sound(paths)) if len(paths) > _PARTS_BEFORE_MERGING else []
        if parts and (merged := self.save(pl.concat(parts).unique("content").sort("content"))):
            for path in set(paths) - {merged}:
                with contextlib.suppress(OSError):
                    path.unlink()

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("*.parquet"))


def _sound(paths: Iterable[Path]) -> Iterator[pl.DataFrame]:
    for path in paths:
        try:
            data = path.read_bytes()
        except OSError:  # another run has just merged it
            continue
        if xxhash.xxh3_128_hexdigest(data) == path.stem:
            yield pl.read_parquet(data)


@functools.cache
def _code_digest() -> str:
    """Results are reused only by the code that made them."""
    folders = Path(__file__).parent, Path(text_kernels.__file__).parent
    return digest_of(*(path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))))
