"""One Parquet file of a run, written a part at a time from new rows and from the parent run's file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa
import xxhash

from indexcast.hpc.splicing import MAGIC, NO_GROUPS, encode, footer
from indexcast.jobs._archive import KnownFile, Label, Layout, Part
from indexcast.jobs._files import parquet_options
from indexcast.market.objects import digest_of_table


class TableFile:
    """Nothing is written while all is as in the ``parent`` file. If all stays so, the two are linked."""

    def __init__(self, path: Path, schema: pa.Schema, parent: KnownFile | None) -> None:
        self.path, self.schema, self._options = path, schema, parquet_options(schema)
        self._columns = schema.to_string()
        self.parent = parent if parent and parent.layout.columns == self._columns else None
        theirs = self.parent.layout.parts if self.parent else []
        self._theirs = {part.digest: part for part in theirs}
        self._expected = (part.digest for part in theirs if part.rows)
        self.is_linked = False
        self._parts: list[Part] = []
        self._unwritten: list[bytes | memoryview | range] = [MAGIC]  # a range is of the parent's file
        self._is_as_parent, self._size = self.parent is not None, len(MAGIC)
        self._hash = xxhash.xxh3_128()
        self._file: BinaryIO | None = None

    def add(self, label: Label, rows: pa.Table | Part) -> None:
        """New rows, or a part of the parent file. Rows that the parent has are not encoded again."""
        digest = rows.digest if isinstance(rows, Part) else digest_of_table(rows)
        content: memoryview | range
        if theirs := self._theirs.get(digest):
            content, groups = range(theirs.start, theirs.start + theirs.size), theirs.groups
        elif cast(pa.Table, rows).num_rows:
            content, groups = encode(rows, self._options)
        else:
            content, groups = range(0), NO_GROUPS
        if groups.rows and next(self._expected, None) != digest:
            self._is_as_parent = False
        self._parts.append(Part(label, digest, self._size, len(content), groups))
        self._size += len(content)
        last = self._unwritten[-1] if self._unwritten else None
        if isinstance(content, range) and isinstance(last, range) and last.stop == content.start:
            self._unwritten[-1] = range(last.start, content.stop)
        elif content:
            self._unwritten.append(content)

    def flush(self) -> None:
        if not self._is_as_parent:
            self._write()

    def finish(self) -> Layout:
        if self.parent and self._is_as_parent and next(self._expected, None) is None:
            with suppress(OSError):  # another file system, or one without links
                self.path.hardlink_to(self.parent.path.resolve())
                self.is_linked = True
                return Layout(self.parent.layout.digest, self._columns, self._parts)
        self._unwritten.append(
            footer(self.schema, self._options, [(one.start, one.groups) for one in self._parts])
        )
        self._write()
        self.close()
        return Layout(self._hash.hexdigest(), self._columns, self._parts)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self) -> None:
        if not self._unwritten:
            return
        self._file = self._file or self.path.open("xb")
        start = self._file.tell()
        for content in self._unwritten:
            if isinstance(content, range):
                assert self.parent is not None
                content = self.parent.content[content.start : content.stop]
            self._hash.update(content)
            self._file.write(content)
        self._unwritten.clear()
        # This sets the disk to work now, so that publishing has little to wait for.
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(self._file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)
