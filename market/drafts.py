"""Rows of quotes that wait for the rest of their year: in memory, or on disk when they are too many."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.jit import Ints
from indexcast.kernels.scatter import group_rows

CODE, DAY = "security", "date"

# For the rows, and for the blocks that they are laid out in: one being filled, and one being written.
_MEMORY_BUDGET = 768 << 20
_BLOCK_BYTES_PER_ROW = 2 * 8


class _OnDisk(NamedTuple):
    file: IO[bytes]
    offset: int
    size: int
    dtype: np.dtype[Any]


class Piece:
    """Some rows of one year. ``CODE`` is a position in ``securities``, which are the writer's numbers."""

    def __init__(self, securities: Ints, columns: dict[str, NDArray[Any]]) -> None:
        self.securities = securities
        self.size = columns[DAY].size
        self._columns: dict[str, NDArray[Any] | _OnDisk] = dict(columns)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        column = self._columns[name]
        if isinstance(column, np.ndarray):
            return column
        column.file.seek(column.offset)
        return np.frombuffer(column.file.read(column.size * column.dtype.itemsize), column.dtype)

    def move_to(self, file: IO[bytes]) -> None:
        for name, column in self._columns.items():
            if isinstance(column, np.ndarray):
                self._columns[name] = _OnDisk(file, file.seek(0, os.SEEK_END), column.size, column.dtype)
                file.write(column.data)


class Drafts:
    """Each year's pieces, in order of arrival."""

    def __init__(self, folder: Path) -> None:
        self.years: dict[int, list[Piece]] = {}
        self._folder = folder
        self._bytes_in_memory: dict[int, int] = {}
        self._rows: Counter[int] = Counter()  # also of the years that have gone
        self._files: dict[int, IO[bytes]] = {}

    def add(self, securities: Ints, columns: dict[str, NDArray[Any]]) -> set[int]:
        """Returns the years that the rows belong to."""
        touched = set()
        for year, part in _by_year(columns):
            touched.add(year)
            self.years.setdefault(year, []).append(Piece(securities, part))
            self._rows[year] += part[DAY].size
            size = sum(column.nbytes for column in part.values())
            self._bytes_in_memory[year] = self._bytes_in_memory.get(year, 0) + size
        return touched

    def keep_within_budget(self) -> None:
        room = max(_MEMORY_BUDGET - _BLOCK_BYTES_PER_ROW * max(self._rows.values(), default=0), 0)
        while sum(self._bytes_in_memory.values()) > room:
            year = max(self._bytes_in_memory, key=self._bytes_in_memory.__getitem__)
            if year not in self._files:
                self._files[year] = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            for piece in self.years[year]:
                piece.move_to(self._files[year])
            del self._bytes_in_memory[year]

    def drop(self, year: int) -> None:
        self.years.pop(year, None)
        self._bytes_in_memory.pop(year, None)
        if file := self._files.pop(year, None):
            file.close()

    def clear(self) -> None:
        for year in list(self.years):
            self.drop(year)


def _by_year(columns: dict[str, NDArray[Any]]) -> Iterator[tuple[int, dict[str, NDArray[Any]]]]:
    days = columns[DAY]
    first = int(days.min())
    calendar = np.arange(first, days.max() + 1).astype("datetime64[D]")
    years = calendar.astype("datetime64[Y]").astype(np.int32) + 1970
    if years[0] == years[-1]:
        yield int(years[0]), columns
        return
    order, starts = group_rows(days, first, years - years[0])
    for group in np.flatnonzero(np.diff(starts)):
        rows = order[starts[group] : starts[group + 1]]
        yield int(years[0] + group), {name: column.take(rows) for name, column in columns.items()}
