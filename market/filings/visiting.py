"""Work something out for each distinct filing, once.

1. Results already in the store, under the hash of the file's content, are taken from there.
2. The other files are cut into shards of about equal bytes, and workers read them by path. A file is
   read and unpacked once, however many visits want it.
3. A file that a worker cannot see, or sees with other content, is sent to the workers as bytes.

Each shard's results are stored as they arrive, so an interrupted scan goes on where it stopped.
"""

import itertools
import os
import stat
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

import numpy as np
import polars as pl
import xxhash

from indexcast.market.filings.documents import UnreadableFilingError, refuse_oversized, unpack
from indexcast.market.filings.results import Results, Row, Visit
from indexcast.market.problems import InputError, Problem
from indexcast.market.reading.limits import MEBIBYTE
from indexcast.market.tasks import Mapper

SHARD_BYTES = 32 * MEBIBYTE

_Rows = list[list[Row]]  # for each visit


class File(NamedTuple):
    """``visits`` are the positions of those that want it."""

    content: str
    path: str
    size: int
    visits: tuple[int, ...]
    stored: bytes | None = None


def read_stored(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise UnreadableFilingError("it is not a regular file")
        refuse_oversized(status.st_size)
        with path.open("rb", buffering=0) as file:
            return file.readall()
    except OSError as error:
        raise UnreadableFilingError(str(error.strerror).lower()) from None


def visit_filings(wanted: Mapping[Results, pl.DataFrame], mapper: Mapper) -> None:
    """Complete each of the results for its rows of a corpus. The last that lacks any names the stage."""
    visits = [results.visit for results in wanted]
    for shipping in (False, True):
        if not (files := _waiting(wanted)):
            break
        label = visits[max(file.visits[-1] for file in files)].label + ", sent as bytes" * shipping
        for found in _visited(balanced_shards(files), visits, mapper, label, shipping):
            for results, rows in zip(wanted, found, strict=True):
                results.add(rows)
    for results in wanted:
        results.tidy_store()


def _waiting(wanted: Mapping[Results, pl.DataFrame]) -> list[File]:
    lacking = [results.lacking(rows["content"].to_list()) for results, rows in wanted.items()]
    files: dict[str, File] = {}
    for rows, contents in zip(wanted.values(), lacking, strict=True):
        for content, path, size in rows.select("content", "path", "bytes").rows() if contents else ():
            if content in contents and content not in files:
                visits = tuple(at for at, others in enumerate(lacking) if content in others)
                files[content] = File(content, path, size, visits)
    return list(files.values())


def _visited(
    shards: list[list[File]], visits: list[Visit], mapper: Mapper, label: str, shipping: bool
) -> Iterator[_Rows]:
    """The files of a shard that keeps killing its worker are tried one by one, to find the culprit."""
    suspects: list[list[File]] = []

    def crashed(shard: list[File], reason: str) -> _Rows:
        if len(shard) > 1:
            suspects.extend([file._replace(stored=None)] for file in shard)
            return [[] for _ in visits]
        failed = {"content": shard[0].content, "failure": reason}
        return [[failed] if at in shard[0].visits else [] for at in range(len(visits))]

    memory = SHARD_BYTES + 6 * max(file.size for shard in shards for file in shard)
    sent = map(_shipped, shards) if shipping else shards
    yield from mapper.map(_visit_shard, sent, shared=visits, label=label, memory=memory, on_crash=crashed)
    if suspects:
        yield from _visited(suspects, visits, mapper, label, shipping)


def balanced_shards(files: Sequence[File]) -> list[list[File]]:
    """Runs of files whose unpacked bytes differ by no more than the largest file's."""
    sizes = np.array([file.size + 1 for file in files])
    count = -(-sizes.sum() // SHARD_BYTES)
    numbers = (np.cumsum(sizes) - sizes / 2) * count // sizes.sum()
    pairs = zip(numbers.tolist(), files, strict=True)
    return [[file for _, file in run] for _, run in itertools.groupby(pairs, lambda pair: pair[0])]


def _visit_shard(visits: list[Visit], shard: list[File]) -> _Rows:
    works: dict[int, Callable[[bytes], Row]] = {}
    found: _Rows = [[] for _ in visits]
    for file in shard:
        if (stored := _as_listed(file) if file.stored is None else file.stored) is None:
            continue
        content = None
        for at in file.visits:
            if at not in works:
                works[at] = visits[at].start(visits[at].settings)
            try:
                content = content or unpack(stored)
                row = works[at](content)
            except UnreadableFilingError as error:
                row = {"failure": str(error)}
            found[at].append({"content": file.content, **row})
    return found


def _as_listed(file: File) -> bytes | None:
    try:
        stored = read_stored(path_from_text(file.path))
    except UnreadableFilingError:
        return None
    return stored if xxhash.xxh3_128_hexdigest(stored) == file.content else None


def _shipped(shard: list[File]) -> list[File]:
    files = [file._replace(stored=_as_listed(file)) for file in shard]
    cause, remedy = "Changed or removed since the filings were listed", "Run the command again"
    if problems := [Problem(cause, remedy, file.path) for file in files if file.stored is None]:
        raise InputError(*problems)
    return files


def path_as_text(path: Path) -> str:
    """The path itself, or a file: URI where it is not valid Unicode and so would not fit in a table."""
    return str(path) if str(path).isprintable() else path.as_uri()


def path_from_text(text: str) -> Path:
    return Path(
        os.fsdecode(unquote_to_bytes(text.removeprefix("file://"))) if text.startswith("file://") else text
    )
