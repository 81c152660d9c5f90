"""Quotes as they were read, laid out in one block of securities x days for each calendar year.

Rows arrive in any order and wait as drafts. A year is laid out when the rows have moved on to
another, and once more at the end if they come back to it. Corrections are rows for a stored year.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from indexcast.kernels.jit import Floats, Ints, Longs
from indexcast.kernels.scatter import filled_lines, first_rows
from indexcast.market.calendars import Dates, among
from indexcast.market.drafts import CODE, DAY, Drafts, Piece
from indexcast.market.listings import hashed_positions_in, positions_in
from indexcast.market.objects import Objects
from indexcast.market.overlap import BlockWriter
from indexcast.market.problems import SHOWN_PER_KIND
from indexcast.market.reading.distinct import categorical
from indexcast.market.schema import TableSchema
from indexcast.market.store import Store
from indexcast.market.year_layout import YearLayout

# A stored year: its `year`, `span`, `first` and `last` quoted day, and objects for the rest.
Year = dict[str, Any]

CURRENCY = "currency"
# Smaller tables are joined first, or a file for each security would cost a step for each of its years.
_BATCH_ROWS = 100_000


def carried_field(schema: TableSchema) -> str:
    return schema.columns[2].name


class QuoteWriter:
    def __init__(self, store: Store, schema: TableSchema, years: Sequence[Year] = ()) -> None:
        self.repeats = 0
        self.repeated: list[tuple[dt.date, str]] = []  # the first few
        self._store = store
        self._fields = [column.name for column in schema.columns[2:]]
        self._stored = {year["year"]: year for year in years}
        self._names = pl.Series("security", [], pl.String)  # numbered in order of arrival
        self._small: list[pl.DataFrame] = []
        self._small_rows = 0
        self._seen: list[dt.date] = []
        self._drafts = Drafts(store.root)
        self._blocks = BlockWriter(store)

    def write(self, table: pl.DataFrame) -> None:
        """Add rows, or replace the cells of those that are there. A row of blanks deletes one."""
        if table.is_empty():
            return
        if self._small and (table.height >= _BATCH_ROWS or table.columns != self._small[0].columns):
            self._add_small()
        if table.height >= _BATCH_ROWS:
            self._add(table)
            return
        self._small.append(table)
        self._small_rows += table.height
        if self._small_rows >= _BATCH_ROWS:
            self._add_small()

    def finish(self, more: Iterable[pl.DataFrame] = ()) -> list[Year]:
        """Every year from the first quote to the last, after writing ``more``."""
        with self._blocks:
            try:
                for table in more:
                    self.write(table)
                self._add_small()
                for year in sorted(self._drafts.years):
                    self._put(year, _clipped(year, self._seen + self._ends()))
            finally:
                self._drafts.clear()
            ends = self._ends()
            years = range(min(ends).year, max(ends).year + 1) if ends else range(0)
            for year in years:
                if self._stored.get(year, {}).get("span") != (span := _clipped(year, ends)):
                    self._put(year, span)
        return [self._stored[year] for year in years]

    def _ends(self) -> list[dt.date]:
        years = self._stored.values()
        return [dt.date.fromisoformat(year[end]) for year in years for end in ("first", "last") if year[end]]

    def _add_small(self) -> None:
        tables, self._small, self._small_rows = self._small, [], 0
        if len(tables) > 1:
            as_text = pl.col(pl.Categorical, pl.Enum).cast(pl.String)
            names = [name for name in (DAY, CODE, *self._fields) if name in tables[0].columns]
            self._add(
                pl.concat(table.lazy().select(names).with_columns(as_text) for table in tables).collect()
            )
        elif tables:
            self._add(tables[0])

    def _add(self, table: pl.DataFrame) -> None:
        securities, codes = self._encode(table[CODE])
        days = table[DAY].to_physical().to_numpy()
        values = {field: _numbers(table[field]) for field in self._fields if field in table.columns}
        ends = [*self._seen, *np.array([days.min(), days.max()]).astype("datetime64[D]").tolist()]
        self._seen = [min(ends), max(ends)]
        touched = self._drafts.add(securities, {CODE: codes, DAY: days} | values)
        for year in sorted(self._drafts.years.keys() - touched - self._stored.keys()):
            self._put(year, _clipped(year, self._seen))
        self._drafts.keep_within_budget()

    def _encode(self, securities: pl.Series) -> tuple[Ints, Any]:
        if securities.dtype == pl.String:
            securities = categorical(securities)
        codes = securities.to_physical().cast(pl.UInt32).to_numpy()
        firsts = first_rows(codes)
        names = securities[firsts[firsts >= 0]].cast(pl.String)
        known = hashed_positions_in(self._names, names)
        numbers, is_new = np.zeros(firsts.size, np.int32), known < 0
        numbers[firsts >= 0] = np.where(is_new, self._names.len() + is_new.cumsum() - 1, known)
        if is_new.any():
            self._names = pl.concat([self._names, names[np.flatnonzero(is_new)]], rechunk=True)
        return numbers, codes

    def _put(self, year: int, span: list[str]) -> None:
        store, old, lead = self._store, self._stored.get(year, {}), self._fields[0]
        if old:
            self._blocks.wait()
        layout = YearLayout(store, old, self._drafts.years.get(year, []), self._names, span)
        block = self._blocks.empty(layout.shape)
        self._note_repeats(layout, layout.fill(lead, block))

        # Deleting a quote may leave its security or its day with none.
        firsts, is_quoted = filled_lines(block)
        rows, columns = np.flatnonzero(firsts >= 0), np.flatnonzero(is_quoted | layout.is_due)
        shrinks = (rows.size, columns.size) != layout.shape
        ids = layout.ids.gather(rows) if shrinks else layout.ids
        days, quoted = layout.days[columns], layout.days[is_quoted]
        stored: Year = {"year": year, "span": span, "days": store.put_array(days)}
        stored["first"], stored["last"] = (str(quoted[0]), str(quoted[-1])) if quoted.size else (None, None)
        stored["ids"] = store.put_table(
            pl.DataFrame({"security": ids, "first_quote": layout.days[firsts[rows]]})
        )

        for field in self._fields:
            if field != lead:
                if not (layout.changes(field) or (shrinks and field in old)):
                    kept = (field, "units") if field == CURRENCY else (field,)
                    stored |= {name: old[name] for name in kept if name in old}
                    continue
                layout.fill(field, block := self._blocks.empty(layout.shape))
            block = block[np.ix_(rows, columns)] if shrinks else block
            if field != lead and np.isnan(block[:1]).all() and np.isnan(block).all():
                continue
            if field == CURRENCY:
                stored["units"] = store.put_table(_currency_changes(block, ids, days))
            stored[field] = self._blocks.put(block)
        self._stored[year] = stored
        self._drafts.drop(year)

    def _note_repeats(self, layout: YearLayout, repeats: list[tuple[Piece, Longs]]) -> None:
        for piece, met in repeats:
            self.repeats += met.size
            if room := SHOWN_PER_KIND - len(self.repeated):
                rows, columns = layout.cells(piece, met[:room])
                self.repeated += zip(layout.days[columns].tolist(), layout.ids.gather(rows), strict=True)


def _clipped(year: int, ends: list[dt.date]) -> list[str]:
    return [max(f"{year:04}-01-01", str(min(ends))), min(f"{year:04}-12-31", str(max(ends)))]


def _numbers(column: pl.Series) -> Floats:
    """A currency code is stored as the number that its letters spell in base 36."""
    if column.name == CURRENCY:
        column = column.cast(pl.String).str.to_integer(base=36)
    return column.cast(pl.Float64).to_numpy()


def _currency_named(number: float) -> str:
    return np.base_repr(int(number), 36)


def _currency_changes(block: Floats, ids: pl.Series, days: Dates) -> pl.DataFrame:
    """Each security's first stated currency of the year, and every later change."""
    rows, columns = np.nonzero(~np.isnan(block))
    numbers = block[rows, columns]
    changes = np.flatnonzero(np.r_[True, (np.diff(rows) != 0) | (np.diff(numbers) != 0)])
    units = [_currency_named(number) for number in numbers[changes]]
    return pl.DataFrame(
        {"security": ids.gather(rows[changes]), "date": days[columns[changes]], "unit": units}
    )


def quotes_at(store: Objects, years: Sequence[Year], schema: TableSchema, keys: pl.DataFrame) -> pl.DataFrame:
    """``keys`` (date and security) with their stored values, or nulls if there is no such quote."""
    dates = keys["date"].to_numpy()
    values = {column.name: np.full(keys.height, np.nan) for column in schema.columns[2:]}
    first, last = (str(day) for day in (dates.min(), dates.max()))
    for year in (year for year in years if year["span"][0] <= last and first <= year["span"][1]):
        days = store.array(year["days"])
        if not (found := np.flatnonzero(among(dates, days))).size:
            continue
        rows = positions_in(store.table(year["ids"])["security"], keys["security"][found].cast(pl.String))
        found, rows = found[rows >= 0], rows[rows >= 0]
        columns = days.searchsorted(dates[found])
        for name in values.keys() & year.keys():
            values[name][found] = store.array(year[name])[rows, columns]
    return keys.hstack([_as_given(name, cells) for name, cells in values.items()])


def _as_given(field: str, cells: Floats) -> pl.Series:
    if field != CURRENCY:
        return pl.Series(field, cells, nan_to_null=True)
    numbers, places = np.unique(np.nan_to_num(cells, nan=-1), return_inverse=True)
    names = [None if number < 0 else _currency_named(number) for number in numbers.tolist()]
    return pl.Series(field, names, pl.String)[places]
