"""The numbers under which securities are stored, which a later listing leaves as they are.

A code is a position among all ids, so a new id moves those after it. Serials go by the year in which a
security becomes known, and then by id. So what is stored for a year depends on no later security.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from indexcast.kernels.jit import Ints
from indexcast.market.objects import Objects

MONTHS = 12

_NAMING_COLUMNS = ("security", "other")


class Serials:
    """``stored`` names the `codes` of the serials, and the `months` in which they become known.

    As a code or a serial, -1 is none.
    """

    def __init__(self, store: Objects, stored: Mapping[str, str]) -> None:
        self._store, self._stored = store, stored
        self.digest = stored["codes"]
        self._known_before: dict[int, Ints] = {}
        self._by_code: dict[str, NDArray[Any]] = {}

    @functools.cached_property
    def _codes(self) -> Ints:
        return np.append(self._store.array(self._stored["codes"]), np.int32(-1))

    @functools.cached_property
    def _serials(self) -> Ints:
        serials = np.full(self._codes.size, -1, np.int32)
        serials[self._codes[:-1]] = np.arange(self.count)
        return serials

    @property
    def count(self) -> int:
        return self._codes.size - 1

    def of(self, codes: NDArray[np.integer]) -> Ints:
        return self._serials.take(codes)

    def codes(self, serials: NDArray[np.integer]) -> Ints:
        return self._codes.take(serials)

    @functools.cached_property
    def first_months(self) -> Ints:
        """By code: the ``month_number`` in which each security becomes known."""
        return self.spread(self._store.array(self._stored["months"]), 0)

    def known_by(self, year: int) -> Ints:
        """The codes of those that are known by the end of a year, in the order of their serials."""
        return self._codes[: np.count_nonzero(self.first_months < (year + 1) * MONTHS)]

    def known_before(self, day: np.datetime64) -> Ints:
        """Ascending codes: those that a quote, action or price override names before the day's month.

        Later listings move these codes, but never change who is among them, or their order.
        """
        month = int(day.astype("datetime64[M]").astype(int)) + 1970 * MONTHS
        if month not in self._known_before:
            self._known_before[month] = np.flatnonzero(self.first_months < month).astype(np.int32)
            self._known_before[month].setflags(write=False)
        return self._known_before[month]

    def by_code(self, digest: str, blank: float) -> NDArray[Any]:
        """A stored array by serial, with ``blank`` for later securities. It is the same one each time."""
        if digest not in self._by_code:
            self._by_code[digest] = self.spread(self._store.passing_array(digest), blank)
            self._by_code[digest].setflags(write=False)
        return self._by_code[digest]

    def spread(self, by_serial: NDArray[Any], blank: float) -> NDArray[Any]:
        values = np.full(self.count, blank, by_serial.dtype)
        values[self._codes[: by_serial.size]] = by_serial
        return values

    def in_codes(self, table: pa.Table) -> pa.Table:
        """Stored actions or suspicions, as the families take them."""
        return _renumbered(table, self._codes)

    def in_serials(self, table: pa.Table) -> pa.Table:
        return _renumbered(table, self._serials)


def month_number(dates: pl.Series) -> pl.Series:
    """Counted from January of the year zero."""
    return dates.dt.year() * MONTHS + dates.dt.month() - 1


def _renumbered(table: pa.Table, numbers: Ints) -> pa.Table:
    for at, name in enumerate(table.column_names):
        if name in _NAMING_COLUMNS:
            table = table.set_column(at, name, pa.array(numbers.take(table[name].to_numpy())))
    return table
