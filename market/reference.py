"""The ``securities`` table, ready to be looked up by security code and day."""

import functools
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from indexcast.kernels.jit import Flags, Longs
from indexcast.market.calendars import Dates
from indexcast.market.history import ALWAYS, History, in_stamp_order
from indexcast.market.market import Market
from indexcast.market.objects import Arrays
from indexcast.market.schema import FILE, ROW
from indexcast.market.yearly import WHOLE

_EVERY_ROW = slice(None)
_NOT_DATA = (FILE, ROW, "valid_from")


class Reference:
    """Rows in the order of ``history``. Each priced security has a blank one before its first."""

    def __init__(self, market: Market) -> None:
        digest = market.parts("securities").get(WHOLE)
        self._market, self._key = market, (digest, market.manifest["derived"]["listings"])
        # Left in Arrow, since a run reads few of its columns, and of most only their distinct values.
        self._given = pa.table({}) if digest is None else market.store.arrow(digest)
        layout = market.store.arrays_once(("reference", self._key), lambda: _laid_out(market, self._given))
        self._filled = {"security", *layout["filled"].tolist()}
        self.history = History(layout["stamps"], market.equities.ids.len())
        self._rows = layout["rows"]  # of the table; -1 for a blank one
        self._coded: dict[str, tuple[list[Any], Longs]] = {}
        self._groups: dict[tuple[str, ...], Longs] = {}
        self._dates: dict[str, Dates] = {}

    @functools.cached_property
    def table(self) -> pl.DataFrame:
        names = (name for name in self._given.column_names if name not in _NOT_DATA)
        return pl.DataFrame(list(map(self._column, dict.fromkeys(["security", *names]))))

    def has(self, column: str) -> bool:
        """Whether the column is there, with anything in it."""
        return column in self._filled

    def coded(self, column: str) -> tuple[list[Any], Longs]:
        """A column's distinct values, and each row's position among them. An absent column is all None."""
        if column not in self._coded and not self.has(column):
            self._coded[column] = [None], np.zeros(len(self._rows), np.int64)
        elif column not in self._coded:
            found = self._market.store.arrays_once(
                ("coded", column, self._key), lambda: _coded(self._arrow(column))
            )
            self._coded[column] = [None, *self._column(column, found["examples"])], found["codes"]
        return self._coded[column]

    def groups(self, *columns: str) -> Longs:
        """Each row's group, named by the first of ``columns`` that is filled in, or else by its own id.

        Groups are numbered in the order of their names.
        """

        def number() -> Arrays:
            names = [self._column(name).cast(pl.String) for name in (*columns, "security") if self.has(name)]
            return {
                "groups": pl.select(pl.coalesce(names).rank("dense").cast(pl.Int64)).to_series().to_numpy()
            }

        if columns not in self._groups:
            self._groups[columns] = self._market.store.arrays_once(("groups", columns, self._key), number)[
                "groups"
            ]
        return self._groups[columns]

    def dates(self, column: str) -> Dates:
        """A column of dates, NaT where blank or absent."""
        if column not in self._dates:
            blank = np.full(len(self._rows), np.datetime64("NaT", "D"))
            self._dates[column] = self._column(column).to_numpy() if self.has(column) else blank
        return self._dates[column]

    def _column(self, name: str, rows: Longs | slice = _EVERY_ROW) -> pl.Series:
        return pl.Series(name, self._arrow(name, rows))

    def _arrow(self, name: str, rows: Longs | slice = _EVERY_ROW) -> pa.Array:
        if name == "security":
            return self._market.equities.ids.gather(self.history.securities()[rows]).to_arrow()
        given = self._rows[rows]
        return self._given[name].take(pa.array(given, mask=given < 0)).combine_chunks()


def _coded(values: pa.Array) -> Arrays:
    """Each row's rank, or zero if it is blank, and for each rank a row that has it."""
    encoded = values.dictionary_encode()  # most columns have few values, and only those are sorted
    ranks = np.append(pl.Series(encoded.dictionary).rank("dense").cast(pl.Int64).to_numpy(), 0)
    codes = ranks.take(encoded.indices.fill_null(-1).to_numpy())
    examples = np.zeros(codes.max(initial=0) + 1, np.int64)
    examples[codes] = np.arange(codes.size)
    return {"codes": codes, "examples": examples[1:]}


def _laid_out(market: Market, table: pa.Table) -> Arrays:
    """The stamps, for each its row of the table or -1, and the columns that are ``filled`` in those rows."""
    count, securities, days = market.equities.ids.len(), np.empty(0, np.int32), np.empty(0, ALWAYS.dtype)
    if table.num_rows:
        securities = market.equities.codes(pl.Series(table["security"]))
        days = np.full(table.num_rows, ALWAYS)
        if "valid_from" in table.schema.names:
            days = pl.Series(table["valid_from"]).fill_null(ALWAYS.item()).to_numpy()
    lacks_first = np.ones(count + 1, np.bool_)
    lacks_first[securities[days == ALWAYS]] = False
    blank = np.flatnonzero(lacks_first[:count]).astype(np.int32)
    order, history = in_stamp_order(np.r_[securities, blank], np.r_[days, np.full(blank.size, ALWAYS)], count)
    return {
        "stamps": history.stamps,
        "rows": np.where(order < securities.size, order, -1),
        "filled": np.array(filled_columns(table, securities >= 0), np.str_),
    }


def filled_columns(securities: pa.Table, is_priced: Flags) -> list[str]:
    """Those that say anything of a priced security."""
    priced, names = pa.array(is_priced), (name for name in securities.schema.names if name not in _NOT_DATA)
    return [name for name in names if pc.any(pc.and_(securities[name].is_valid(), priced)).as_py()]
