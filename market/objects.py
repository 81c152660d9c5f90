"""Arrays, tables and documents that are named by the hash of their bytes, and how they are read."""

import functools
import io
import json
import mmap
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import xxhash
from numpy.typing import NDArray

from indexcast.kernels.jit import Bytes
from indexcast.market.pages import give_back

Arrays = dict[str, NDArray[Any]]
Buffers = Sequence[bytes | memoryview]

# Hashing more in one go would leave it all in memory.
HASHED_AT_ONCE = 64 << 20

_DIGEST = re.compile("[0-9a-f]{32}")
_NPY_PREFIX = 10  # bytes: magic, version, and the header's length
_NPY_HEADER = re.compile(r"\{'descr': '(?P<type>[^']+)', 'fortran_order': False, 'shape': (?P<shape>\(.*\))")
_WORTH_MAPPING = 1 << 16
_SMALL_TABLE = 4 << 20
_RECENT_TABLES = 8


def digest_of(*parts: Any) -> str:
    """A content hash of arrays and of anything else with a faithful ``repr``."""
    digest = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{_type_name(part.dtype)}{part.shape}".encode())
            digest.update(_bytes_of(part))
        else:
            digest.update(f"{part!r};".encode())
    return digest.hexdigest()


def digest_of_parts(parts: Iterable[bytes | memoryview]) -> str:
    digest = xxhash.xxh3_128()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def digest_of_file(path: str | Path) -> str:
    with io.FileIO(path) as file:
        if os.fstat(file.fileno()).st_size < _WORTH_MAPPING:
            return digest_of_parts([file.readall()])
        digest = xxhash.xxh3_128()
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content, memoryview(content) as view:
            for start in range(0, len(view), HASHED_AT_ONCE):
                digest.update(view[start : start + HASHED_AT_ONCE])
                give_back(content)
        return digest.hexdigest()


def array_parts(array: NDArray[Any]) -> Buffers:
    header = io.BytesIO()
    layout = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(header, layout)
    return header.getvalue(), _bytes_of(array)


def arrow_parts(table: pa.Table, new_writer: Callable[..., Any] = pa.ipc.new_file) -> Buffers:
    sink = _Sink()
    with new_writer(sink, table.schema) as writer:
        writer.write_table(table)
    return sink


def digest_of_table(table: pa.Table) -> str:
    """It depends on the chunks too. Unlike a file, a stream lets each have its own dictionaries."""
    return digest_of_parts(arrow_parts(table, pa.ipc.new_stream))


class _Sink(list[bytes | memoryview]):
    """A file that keeps what is written to it without a copy."""

    closed = False
    write = list.append


def as_arrow(frame: pl.DataFrame) -> pa.Table:
    """With plain strings, which every reader takes, and whose bytes do not depend on the frame's history."""
    return frame.to_arrow(compat_level=pl.CompatLevel.oldest())


def objects_in(document: Any) -> Iterator[str]:
    """The objects that a JSON document names."""
    if isinstance(document, str):
        if _DIGEST.fullmatch(document):
            yield document
    elif isinstance(document, list | dict):
        for part in document.values() if isinstance(document, dict) else document:
            yield from objects_in(part)


class Objects:
    """Reads objects. An array is a read-only view, and the same one each time, so executors share it."""

    def __init__(self) -> None:
        self._arrays: dict[str, NDArray[Any]] = {}
        self._small_tables: dict[str, pl.DataFrame] = {}
        self._recent: dict[str, pa.Table] = {}

    def content(self, digest: str) -> Bytes:
        raise NotImplementedError

    def array(self, digest: str) -> NDArray[Any]:
        if digest not in self._arrays:
            self._arrays[digest] = self.passing_array(digest)
        return self._arrays[digest]

    def passing_array(self, digest: str) -> NDArray[Any]:
        """An array whose memory is given back as soon as it is dropped."""
        content = self.content(digest)
        start = _NPY_PREFIX + int.from_bytes(content[_NPY_PREFIX - 2 : _NPY_PREFIX].tobytes(), "little")
        # NumPy's own reader evaluates the header as Python, which takes longer than mapping the file.
        header = _NPY_HEADER.match(content[_NPY_PREFIX:start].tobytes().decode("latin-1"))
        assert header is not None, "`array_parts` wrote it"
        return (
            content[start:].view(header["type"]).reshape(tuple(map(int, re.findall(r"\d+", header["shape"]))))
        )

    def table(self, digest: str) -> pl.DataFrame:
        if digest not in self._small_tables:
            arrow = self.arrow(digest)
            if arrow.get_total_buffer_size() > _SMALL_TABLE:
                return pl.DataFrame(arrow)
            self._small_tables[digest] = pl.DataFrame(arrow)
        return self._small_tables[digest].clone()

    def arrow(self, digest: str) -> pa.Table:
        """Copies nothing, so this is the way to a few rows of a large table."""
        if (table := self._recent.get(digest)) is None:
            content = self.content(digest)
            table = pa.ipc.open_file(pa.py_buffer(content)).read_all()
            if content.size <= _SMALL_TABLE:
                self._recent = dict([*self._recent.items(), (digest, table)][-_RECENT_TABLES:])
        return table

    def document(self, digest: str) -> Any:
        return json.loads(self.content(digest).tobytes())

    def arrays_once(self, key: Any, build: Callable[[], Arrays]) -> Arrays:
        """What code in ``market`` derives from some objects. A store keeps it, as ``Store.once`` does."""
        return build()

    def arrow_once(self, key: Any, build: Callable[[], pl.DataFrame | pa.Table]) -> pa.Table:
        """As ``arrays_once``."""
        table = build()
        return as_arrow(table) if isinstance(table, pl.DataFrame) else table


class PortableObjects(Objects):
    """Some objects of a store, which can be sent to a task."""

    def __init__(self, store: Objects, digests: Iterable[str]) -> None:
        super().__init__()
        self._contents = {digest: store.content(digest) for digest in digests}

    def content(self, digest: str) -> Bytes:
        return self._contents[digest]

    def __getstate__(self) -> dict[str, Any]:
        return {"_contents": self._contents, "_arrays": {}, "_small_tables": {}, "_recent": {}}


@functools.cache
def _type_name(dtype: np.dtype[Any]) -> str:
    """NumPy takes longer to spell it than we take to hash a small array."""
    return str(dtype)


def _bytes_of(array: NDArray[Any]) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
