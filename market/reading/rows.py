"""A sheet to typed, checked rows. Bad rows are reported and dropped."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from indexcast.market.problems import SHOWN_PER_KIND, Findings, Problem, suggest
from indexcast.market.reading import limits
from indexcast.market.reading.cells import Converted, Origin, as_text, convert, infer_kind
from indexcast.market.reading.conventions import Conventions
from indexcast.market.reading.layout import Layout
from indexcast.market.reading.sheet import Sheet, cell
from indexcast.market.schema import FILE, ROW, Column, TableSchema

_FIRST_DAY, _LAST_DAY = ((day - dt.date(1970, 1, 1)).days for day in (limits.FIRST_DATE, limits.LAST_DATE))
_EXPECTED = {
    "number": ("a number", "Write it as the rest of the column is written, such as 1234.5"),
    "date": ("a date", "Write it as the rest of the column is written, or as 2024-01-31"),
    "flag": ("true or false", "Write true or false"),
    "currency": ("a currency", "Use a three-letter code, such as USD or GBp"),
    "country": ("a country", "Use an ISO code, such as US, or the English name"),
    "text": ("text", "Give one plain value"),
}


class Rejections:
    """Gathers a table's bad rows by kind, over all its files and batches, keeping the first of each."""

    def __init__(self) -> None:
        self._shown: dict[tuple[str, str], list[Problem]] = {}
        self._totals: Counter[tuple[str, str]] = Counter()

    def room_for(self, kind: tuple[str, str]) -> int:
        return SHOWN_PER_KIND - len(self._shown.get(kind, []))

    def add(self, kind: tuple[str, str], problems: list[Problem], total: int) -> None:
        self._shown.setdefault(kind, []).extend(problems[: self.room_for(kind)])
        self._totals[kind] += total

    def report(self, findings: Findings) -> None:
        for kind, problems in self._shown.items():
            findings.reject(problems, self._totals[kind])


def read_rows(
    sheet: Sheet, layout: Layout, schema: TableSchema, conventions: Conventions, rejections: Rejections
) -> Iterator[pl.DataFrame]:
    for frame in sheet.frames(layout.positions):
        yield _Batch(
            _without_filler(frame, sheet, layout), sheet, layout, schema, conventions, rejections
        ).rows()


def _without_filler(frame: pl.DataFrame, sheet: Sheet, layout: Layout) -> pl.DataFrame:
    """Drop the header where it comes again, as it does in exports joined end to end."""
    positions = layout.positions
    first = frame[cell(positions[0])]
    if first.dtype != pl.String or not (first == sheet.headers[positions[0]]).any():
        return frame
    same = [
        pl.col(cell(at)).cast(pl.String).str.strip_chars().eq_missing(sheet.headers[at]) for at in positions
    ]
    return frame.filter(~pl.all_horizontal(same))


def _stack(frame: pl.DataFrame, positions: list[int]) -> pl.Series:
    columns = frame.select(map(cell, positions))
    if len(set(columns.dtypes)) > 1:
        columns = pl.DataFrame([as_text(column).alias(column.name) for column in columns])
    return pl.concat(columns.get_columns(), rechunk=True)


class _Batch:
    def __init__(
        self,
        frame: pl.DataFrame,
        sheet: Sheet,
        layout: Layout,
        schema: TableSchema,
        conventions: Conventions,
        rejections: Rejections,
    ) -> None:
        self.sheet, self.layout, self.schema = sheet, layout, schema
        self.conventions, self.rejections = conventions, rejections
        self.raw = self._unpivot(frame) if layout.spread else self._name(frame)
        self.converted: dict[str, Converted] = {}
        self.dropped: list[pl.Series] = []

    def _name(self, frame: pl.DataFrame) -> dict[str, pl.Series]:
        places = self.layout.declared | self.layout.kept
        return {ROW: frame[ROW]} | {name: frame[cell(at)] for name, at in places.items()}

    def _unpivot(self, frame: pl.DataFrame) -> dict[str, pl.Series]:
        assert self.schema.wide
        name, value = self.schema.wide
        spread = {column: _stack(frame, positions) for column, positions in self.layout.spread.items()}
        places = spread[value].is_not_null().arg_true()
        rows, owners = places % max(frame.height, 1), places // max(frame.height, 1)
        return (
            {column: cells.gather(rows) for column, cells in self._name(frame).items()}
            | {column: cells.gather(places) for column, cells in spread.items()}
            | {name: pl.Series(self.layout.owners).gather(owners)}
        )

    def rows(self) -> pl.DataFrame:
        height = len(self.raw[ROW])
        declared = {column.name: column for column in self.schema.columns}
        self.raw |= {
            name: pl.repeat(text, height, eager=True) for name, text in self.layout.constants.items()
        }
        columns = [column for name, column in declared.items() if name in self.raw]
        others = [name for name in self.raw if name not in declared and name != ROW]
        columns += [Column(name, infer_kind(self.raw[name], name, self.sheet)) for name in others]
        for column in columns:
            # An undeclared column takes 15% as 0.15, as a declared fraction does.
            read_as = column if column.name in declared else replace(column, at_most=1)
            self.converted[column.name] = convert(self.raw[column.name], read_as, self._origin(column.name))
        excused = self._excused(columns)
        for column in columns:
            self._check(column, excused)
        frame = pl.DataFrame({name: each.values for name, each in self.converted.items()}).with_columns(
            pl.lit(self.sheet.file, pl.Enum([self.sheet.file])).alias(FILE), self.raw[ROW]
        )
        masks = self.dropped if excused is None else [*self.dropped, excused]
        return frame.filter(~pl.any_horizontal(masks)) if masks else frame

    def _origin(self, name: str) -> Origin:
        at = (self.layout.declared | self.layout.kept).get(name)
        positions = self.layout.spread.get(name, []) if at is None else [at]
        header = name if at is None else self.sheet.headers[at] or name
        return Origin(self.sheet, self.conventions, header, positions)

    def _blank(self, name: str) -> pl.Series:
        each = self.converted[name]
        return each.values.is_null() if each.unreadable is None else each.values.is_null() & ~each.unreadable

    def _excused(self, columns: list[Column]) -> pl.Series | None:
        """Rows that say nothing: wholly blank ones, and those blank where that drops the row."""
        gaps = {column.name for column in columns if self.converted[column.name].values.has_nulls()}
        masks = [
            self._blank(column.name) for column in columns if column.blank_drops_row and column.name in gaps
        ]
        read = [column.name for column in columns if column.name not in self.layout.constants]
        if gaps.issuperset(read):
            masks.append(pl.select(pl.all_horizontal(map(self._blank, read))).to_series())
        return pl.select(pl.any_horizontal(masks)).to_series() if masks else None

    def _check(self, column: Column, excused: pl.Series | None) -> None:
        name, converted = column.name, self.converted[column.name]
        values = converted.values
        if converted.unreadable is not None:
            what, remedy = _EXPECTED[column.kind]
            if column.choices:
                self._reject(
                    name, f"is not a known {name}", converted.unreadable, lambda t: suggest(t, column.choices)
                )
            else:
                self._reject(name, f"is not {what}", converted.unreadable, remedy)
        if column.required and values.has_nulls():
            blank = self._blank(name) if excused is None else self._blank(name) & ~excused
            self._reject(name, "", blank, "Fill it in, or remove the row")

        # As day numbers, since Python has no date for the year 20240.
        numbers = values.cast(pl.Int32) if column.kind == "date" else values
        least: Any = numbers.min() if column.kind in ("number", "date") else None
        if least is None:
            return
        remedy = "Correct it, or leave it blank if it is unknown" if column.blank_drops_row else "Correct it"
        if column.above is not None and least <= column.above:
            self._reject(name, f"is not above {column.above:g}", values <= column.above, remedy)
        if column.at_least is not None and least < column.at_least:
            self._reject(name, f"is below {column.at_least:g}", values < column.at_least, remedy)
        if column.at_most is not None:
            remedy = "Write a fraction, such as 0.15, or 15% with its sign" if column.at_most == 1 else remedy
            self._reject(name, f"is above {column.at_most:g}", values > column.at_most, remedy)
        if column.kind == "date" and (name in self.schema.key or name in ("date", "ex_date")):
            latest: Any = numbers.max()
            if least >= _FIRST_DAY and latest <= _LAST_DAY:
                return
            outside = ~values.is_between(limits.FIRST_DATE, limits.LAST_DATE)
            fault = f"is outside the years {limits.FIRST_DATE.year} to {limits.LAST_DATE.year}"
            self._reject(name, fault, outside, "Correct it")
            if outside.any():
                self.converted[name] = Converted(values.set(outside.fill_null(False), None))

    def _reject(self, name: str, fault: str, mask: pl.Series, remedy: str | Callable[[str], str]) -> None:
        if not mask.any():
            return
        self.dropped.append(mask.fill_null(False))
        places = mask.arg_true()
        shown = places.head(self.rejections.room_for((name, fault)))
        day = next((each for each in ("date", "ex_date") if each in self.converted and each != name), None)
        # In a wide file, the user finds a cell by the name above it.
        owners = self.raw[self.schema.wide[0]] if self.schema.wide and name in self.layout.spread else None
        problems = [
            Problem(
                f"{text[:60]!r} {fault}" if fault else f"The {name} is blank",
                remedy if isinstance(remedy, str) else remedy(text[:60]),
                self.sheet.file,
                self.raw[ROW][at],
                self._origin(name).header if owners is None else owners[at],
                self.converted["security"].values[at] if "security" in self.converted else None,
                self.converted[day].values[at] if day else None,
            )
            for at, text in zip(shown, as_text(self.raw[name].gather(shown)), strict=True)
        ]
        self.rejections.add((name, fault), problems, len(places))
