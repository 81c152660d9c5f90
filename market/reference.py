"""The ``securities`` table, ready to be looked up by security code and day."""

import functools
from typing import Any

import numpy as np
import polars as pl

from indexcast.kernels.jit import Longs
from indexcast.market.calendars import Dates
from indexcast.market.history import ALWAYS, History, in_stamp_order
from indexcast.market.market import Market
from indexcast.market.schema import FILE, ROW
from indexcast.market.store import Arrays

_EVERY_ROW = slice(None)
_NOT_DATA = (FILE, ROW, "valid_from")


class Reference:
    """Rows in the order of ``history``. Each priced security has a blank one before its first."""

    def __init__(self, market: Market) -> None:
        table = market.table("securities")
        self._market = market
        self._given = {
            column.name: column for column in ([] if table is None else table) if column.name not in _NOT_DATA
        }
        self._key = market.digest("securities"), market.manifest["derived"]["listings"]
        layout = market.store.arrays_once(("reference", self._key), lambda: _laid_out(market, table))
        self.history = History(layout["stamps"], market.equities.ids.len())
        self._rows = layout["rows"]  # of the table; -1 for a blank one
        self._coded: dict[str, tuple[list[Any], Longs]] = {}
        self._groups: dict[tuple[str, ...], Longs] = {}
        self._dates: dict[str, Dates] = {}

    @functools.cached_property
    def table(self) -> pl.DataFrame:
        return pl.DataFrame(list(map(self._column, dict.fromkeys(["security", *self._given]))))

    def has(self, column: str) -> bool:
        """Whether the column is there, with anything in it."""
        return column in self._filled

    def coded(self, column: str) -> tuple[list[Any], Longs]:
        """A column's distinct values, and each row's position among them. An absent column is all None."""
        if column not in self._coded and not self.has(column):
            self._coded[column] = [None], np.zeros(len(self._rows), np.int64)
        elif column not in self._coded:
            found = self._market.store.arrays_once(
                ("coded", column, self._key), lambda: _coded(self._column(column))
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

    @functools.cached_property
    def _filled(self) -> set[str]:
        """Rows of securities without prices do not count."""
        rows = self._rows[self._rows >= 0]
        priced = (
            column if rows.size == column.len() else column.gather(rows) for column in self._given.values()
        )
        return {"security", *(column.name for column in priced if column.count())}

    def _column(self, name: str, rows: Longs | slice = _EVERY_ROW) -> pl.Series:
        if name == "security":
            return self._market.equities.ids.gather(self.history.securities()[rows])
        return self._given[name].gather(
            pl.Series(self._rows[rows]).cast(pl.UInt32, strict=False)
        )  # -1 turns null


def _coded(values: pl.Series) -> Arrays:
    """Each row's rank, or zero if it is blank, and for each rank a row that has it."""
    codes = values.rank("dense").fill_null(0).cast(pl.Int64).to_numpy()
    examples = np.zeros(codes.max(initial=0) + 1, np.int64)
    examples[codes] = np.arange(codes.size)
    return {"codes": codes, "examples": examples[1:]}


def _laid_out(market: Market, table: pl.DataFrame | None) -> Arrays:
    """The stamps, and for each its row of ``table`` or -1."""
    count = market.equities.ids.len()
    securities, days = np.empty(0, np.int32), np.empty(0, ALWAYS.dtype)
    if table is not None:
        securities, days = market.equities.codes(table["security"]), np.full(table.height, ALWAYS)
        if "valid_from" in table:
            days = table["valid_from"].fill_null(ALWAYS.item()).to_numpy()
    blank = np.setdiff1d(np.arange(count, dtype=np.int32), securities[days == ALWAYS])
    order, history = in_stamp_order(np.r_[securities, blank], np.r_[days, np.full(blank.size, ALWAYS)], count)
    return {"stamps": history.stamps, "rows": np.where(order < securities.size, order, -1)}
