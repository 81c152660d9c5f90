"""Daily values of many securities, in one block for each calendar year.

A block is laid out securities x days. Kernels then vectorise along the days and add securities in
the order of their ids, so a sum has the same bits whatever else the data holds.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexcast.kernels.carry import NEVER_QUOTED, OLDEST
from indexcast.kernels.gather import gather_columns, gather_pairs
from indexcast.kernels.jit import Floats, Ints
from indexcast.market.calendars import Dates, Day, as_day
from indexcast.market.objects import Objects, digest_of
from indexcast.market.pages import shed_pages
from indexcast.market.serials import Serials

# The field `age` counts the weekdays since the last real quote: 0 on a quoted day, at most OLDEST.
AGE = "age"


@dataclass(frozen=True)
class Field:
    """One field of one block, as kernels and tasks take it.

    Security ``s`` has the values ``values[rows[s]]``. Where ``rows[s]`` is -1 it has no quote in
    the block, and ``resting[s]`` holds on every day.
    """

    start: int  # the block's first day, as a position in Panel.days
    rows: Ints
    values: NDArray[Any]
    resting: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Block:
    store: Objects
    serials: Serials
    start: int
    days: Dates
    objects: Mapping[str, str]  # `rows`, `carried_rows` and each `*_before` are by serial

    @property
    def stop(self) -> int:
        return self.start + self.days.size

    @property
    def fields(self) -> list[str]:
        """Those of the ``objects`` that are securities x days."""
        layout = ("days", "rows", "carried_rows")
        return sorted(name for name in self.objects if name not in layout and not name.endswith("_before"))

    def field(self, name: str) -> Field:
        """A field that the block lacks, such as volume in a year without any, is NaN throughout."""
        shed_pages()
        resting = self.objects.get(f"{name}_before")
        # A carried field also has rows for securities with an action but no quote.
        rows = self.serials.by_code(self.objects["carried_rows" if resting else "rows"], -1)
        blank = NEVER_QUOTED if name == AGE else np.nan
        before = self.serials.by_code(resting, blank) if resting else np.full(rows.size, blank)
        if name not in self.objects:
            return Field(self.start, np.full_like(rows, -1), np.empty((0, self.days.size)), before)
        if name == AGE:
            before = np.maximum(before, OLDEST, dtype=np.uint8)
        return Field(self.start, rows, self.store.array(self.objects[name]), before)

    def digest(self, *names: str, of: Ints) -> str:
        """A content hash of some fields ``of`` some securities, for the keys of tasks that read them."""
        parts = ["days", "rows", "carried_rows", *names, *(f"{name}_before" for name in names)]
        objects = [self.objects.get(part) for part in parts]
        return digest_of(self.start, self.days.size, objects, self.serials.of(of))


@dataclass(frozen=True, eq=False)
class Panel:
    """``days`` are all weekdays from the first quote to the last, and weekend days that have a quote.

    A block's arrays may reach past its ``days``, when the panel is cut short by ``until``.
    """

    blocks: tuple[Block, ...]

    @functools.cached_property
    def days(self) -> Dates:
        return np.concatenate([block.days for block in self.blocks])

    def has(self, name: str) -> bool:
        return name in self._fields

    @functools.cached_property
    def _fields(self) -> set[str]:
        return {name for block in self.blocks for name in block.fields}

    def positions(self, dates: Dates | Day) -> Any:
        """The position of the last day on or before each date: -1 before the first."""
        wanted = dates if isinstance(dates, np.ndarray) else as_day(dates)
        return np.searchsorted(self.days, wanted, side="right") - 1

    def blocks_over(self, first: int, last: int) -> Iterator[Block]:
        return (block for block in self.blocks if block.start <= last and block.stop > first)

    def until(self, last: Day) -> "Panel":
        stop = int(self.positions(last)) + 1
        kept = self.blocks_over(0, stop - 1)
        return Panel(tuple(replace(block, days=block.days[: stop - block.start]) for block in kept))

    def at(self, name: str, positions: NDArray[np.integer], securities: NDArray[np.integer]) -> Floats:
        """The value of each pair of day and security. NaN before a security's first quote."""
        positions, securities = np.asarray(positions, np.int32), np.asarray(securities, np.int32)
        if (positions[1:] < positions[:-1]).any():
            order = np.argsort(positions, kind="stable")
            unsorted = np.empty(positions.size)
            unsorted[order] = self.at(name, positions[order], securities[order])
            return unsorted
        values = np.full(positions.size, NEVER_QUOTED if name == AGE else np.nan, np.float64)
        for field, run in self._runs(name, positions):
            days = positions[run] - np.int32(field.start)
            gather_pairs(field.values, field.rows, field.resting, days, securities[run], values[run])
        return values

    def on(self, name: str, positions: NDArray[np.integer], securities: NDArray[np.integer]) -> Floats:
        """A matrix of days x securities, for ascending ``positions``."""
        positions, securities = np.asarray(positions, np.int32), np.asarray(securities, np.int32)
        if (positions[1:] < positions[:-1]).any():
            raise ValueError("positions must ascend")
        values = np.full(
            (positions.size, securities.size), NEVER_QUOTED if name == AGE else np.nan, np.float64
        )
        for field, run in self._runs(name, positions):
            days = positions[run] - np.int32(field.start)
            gather_columns(field.values, field.rows, field.resting, days, securities, values[run])
        return values

    @functools.cached_property
    def _starts(self) -> Ints:
        """In the type of positions, or NumPy would convert those."""
        return np.array([*(block.start for block in self.blocks), self.days.size], np.int32)

    def _runs(self, name: str, positions: Ints) -> Iterator[tuple[Field, slice]]:
        edges = positions.searchsorted(self._starts).tolist()
        for block, first, stop in zip(self.blocks, edges, edges[1:], strict=False):
            if stop > first:
                yield block.field(name), slice(first, stop)
