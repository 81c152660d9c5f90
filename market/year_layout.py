"""Where each quote of one year goes in its block of securities x days."""

from typing import Any

import numpy as np
import polars as pl

from indexcast.kernels.jit import Floats, Longs
from indexcast.kernels.scatter import mark, scatter
from indexcast.market.calendars import Dates
from indexcast.market.drafts import CODE, DAY, Piece
from indexcast.market.listings import positions_in
from indexcast.market.store import Store


class YearLayout:
    """The rows and columns that hold a year's stored quotes, its new pieces, and the weekdays of its span."""

    def __init__(
        self, store: Store, stored: dict[str, Any], pieces: list[Piece], names: pl.Series, span: list[str]
    ) -> None:
        self._store, self._stored, self._pieces = store, stored, pieces
        year = np.datetime64(span[0], "Y")
        calendar: Dates = np.arange(year, year + 1, dtype="datetime64[D]")
        self._first_day = int(calendar[0].astype(np.int64))
        is_day = (calendar >= np.datetime64(span[0])) & (calendar <= np.datetime64(span[1]))
        is_day &= np.is_busday(calendar)
        is_due, is_named = is_day.copy(), np.zeros(len(names), np.bool_)
        for piece in pieces:
            is_used = np.zeros(piece.securities.size, np.bool_)
            mark(piece[CODE], piece[DAY], self._first_day, is_used, is_day)
            is_named[piece.securities[is_used]] = True

        numbers = np.flatnonzero(is_named)
        named = names[numbers]
        rows = None
        if not stored:
            self.ids = named.sort()
        else:
            old_ids, old_days = store.table(stored["ids"])["security"], store.array(stored["days"])
            is_day[old_days.astype(np.int64) - self._first_day] = True
            self.ids, rows = old_ids, positions_in(old_ids, named)
            if (rows < 0).any():
                self.ids, rows = pl.concat([old_ids, named.filter(rows < 0)]).sort(), None
        self.days, self.is_due = calendar[is_day], is_due[is_day]
        self.shape = (self.ids.len(), self.days.size)
        self._row_of_number = np.zeros(len(names), np.uint32)
        self._row_of_number[numbers] = positions_in(self.ids, named) if rows is None else rows
        self._column_of_day = (np.cumsum(is_day) - 1).astype(np.uint32)
        self.is_as_stored = bool(stored) and self.shape == (old_ids.len(), old_days.size)
        # Where the stored cells go. Most often their days come first, and whole rows copy much faster.
        if stored:
            self._old_rows = positions_in(self.ids, old_ids) if rows is None else np.arange(self.ids.len())
            self._old_columns = self.days.searchsorted(old_days)

    def changes(self, field: str) -> bool:
        """Whether the field may differ from the stored one."""
        pieces = [piece for piece in self._pieces if field in piece]
        if field not in self._stored or not self.is_as_stored:
            return field in self._stored or bool(pieces)
        return not all(
            np.array_equal(self._old(field)[self.cells(piece, slice(None))], piece[field], equal_nan=True)
            for piece in pieces
        )

    def cells(self, piece: Piece, which: Longs | slice) -> tuple[Any, Any]:
        rows = self._row_of_number[piece.securities[piece[CODE][which]]]
        return rows, self._column_of_day[piece[DAY][which] - self._first_day]

    def fill(self, field: str, block: Floats) -> list[tuple[Piece, Longs]]:
        """Returns the rows that met an earlier value."""
        if field not in self._stored:
            block.fill(np.nan)
        elif (self._old_columns < (width := self._old_columns.size)).all():
            same = slice(None) if self._old_rows.size == len(block) else self._old_rows
            block[:, width:] = block[np.delete(np.arange(len(block)), same)] = np.nan
            block[same, :width] = self._old(field)
        else:
            block.fill(np.nan)
            block[np.ix_(self._old_rows, self._old_columns)] = self._old(field)
        repeats = []
        for piece in (piece for piece in self._pieces if field in piece):
            rows, columns = self._row_of_number[piece.securities], self._column_of_day
            met = scatter(piece[CODE], rows, piece[DAY], self._first_day, columns, piece[field], block)
            repeats += [(piece, met)] if met.size else []
        return repeats

    def _old(self, field: str) -> Floats:
        return self._store.passing_array(self._stored[field])
