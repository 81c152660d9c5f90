"""One Parquet file of a run, written a part at a time from new rows and from the parent run's file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import xxhash

from indexcast.hpc.splicing import MAGIC, Piece, encode, footer
from indexcast.jobs._archive import KnownFile, Layout, Part
from indexcast.jobs._files import parquet_options


class TableFile:
    """Nothing is written while all is as in the ``parent`` file. If all stays so, the two are linked."""

    def __init__(self, path: Path, schema: pa.Schema, parent: KnownFile | None) -> None:
        self.path, self.schema, self._options = path, schema, parquet_options(schema)
        self._columns = schema.to_string()
        self.parent = parent if parent and parent.layout.columns == self._columns else None
        self.is_linked = False
        self._parts: list[Part] = []
        self._unwritten: list[bytes | memoryview] = [MAGIC]
        self._is_as_parent, self._size = self.parent is not None, len(MAGIC)
        self._hash = xxhash.xxh3_128()
        self._file: BinaryIO | None = None

    def add(self, key: str | None, rows: pa.Table | Piece) -> None:
        if isinstance(rows, Piece):
            piece = rows.moved_to(self._size)
        elif rows.num_rows:
            piece = encode(rows, self._options, self._size)
        else:
            piece = Piece(memoryview(b""), self._size, [], 0)
        self._is_as_parent = self._is_as_parent and self._is_next_in_parent(piece, is_kept=piece is rows)
        self._parts.append(Part(key, self._size, len(piece.content), list(piece.metadata), piece.rows))
        self._unwritten.append(piece.content)
        self._size += len(piece.content)
        if not self._is_as_parent:
            self._write()

    def finish(self) -> Layout:
        if self.parent and self._is_as_parent and len(self._parts) == len(self.parent.layout.parts):
            with suppress(OSError):  # another file system, or one without links
                self.path.hardlink_to(self.parent.path.resolve())
                self.is_linked = True
                return Layout(self.parent.layout.digest, self._columns, self._parts)
        groups = [group for part in self._parts for group in part.metadata]
        self._unwritten.append(
            footer(self.schema, self._options, groups, sum(part.rows for part in self._parts))
        )
        self._write()
        self.close()
        return Layout(self._hash.hexdigest(), self._columns, self._parts)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _is_next_in_parent(self, piece: Piece, *, is_kept: bool) -> bool:
        assert self.parent is not None
        for part in self.parent.layout.parts[len(self._parts) :][:1]:
            theirs = self.parent.piece(part)
            return theirs[1:] == piece[1:] and (is_kept or bytes(theirs.content) == bytes(piece.content))
        return False

    def _write(self) -> None:
        self._file = self._file or self.path.open("xb")
        start = self._file.tell()
        for content in self._unwritten:
            self._hash.update(content)
            self._file.write(content)
        self._unwritten.clear()
        if hasattr(
            os, "posix_fadvise"
        ):  # sets the disk to work now, so that publishing has little to wait for
            os.posix_fadvise(self._file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)
