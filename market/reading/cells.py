"""A column of raw cells to a column of its declared kind."""

import datetime as dt
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from indexcast.market.reading import codes, dates, numbers
from indexcast.market.reading.conventions import Conventions
from indexcast.market.reading.distinct import categorical, encoded
from indexcast.market.reading.sheet import Sheet
from indexcast.market.schema import Column, Kind

# NA, NULL and NAN are tickers, and NA is Namibia, so among names only these stand for a blank.
_BLANK_NAME = r"(?i)^(|n/a|#n/a.*|#na|<na>|\.|-+|[–—])$"
_BLANK_VALUE = rf"{_BLANK_NAME}|^(na|n\.a\.?|nan|nat|null|none|nd|#nv|\\n|\.\.+|\p{{Sc}}\s*-+)$"
_PLAIN_NAME = "[A-Za-z0-9][A-Za-z0-9_.:-]*"
_PLAIN_NAMES = re.compile(rf"({_PLAIN_NAME}\n)*+")
_ONE_DAY = range(500, 50_000)  # the rows of a day's prices
_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"


@dataclass(frozen=True)
class Converted:
    """``values`` is null where a cell is blank or ``unreadable``."""

    values: pl.Series
    unreadable: pl.Series | None = None


@dataclass(frozen=True)
class Origin:
    """Where a raw column comes from."""

    sheet: Sheet
    conventions: Conventions
    header: str
    positions: list[int]


def convert(raw: pl.Series, column: Column, origin: Origin) -> Converted:
    """Names come back as Categorical, since they repeat."""
    if raw.dtype.is_nested() or raw.dtype in (pl.Object, pl.Duration, pl.Time):
        blanks = pl.Series([None] * len(raw), dtype=pl.String)
        return Converted(convert(blanks, column, origin).values, raw.is_not_null())
    if column.kind == "number":
        return _to_numbers(raw, column, origin)
    if column.kind == "date":
        return _to_dates(raw, origin)
    if column.kind == "flag":
        return _by_distinct(raw, _BLANK_VALUE, _each(codes.parse_flag, pl.Boolean))
    if column.kind == "currency":
        return _by_distinct(raw, _BLANK_VALUE, _each(codes.parse_currency, pl.String))
    if column.kind == "country":
        return _by_distinct(raw, _BLANK_NAME, _each(codes.parse_country, pl.String))
    if column.choices:
        return _by_distinct(
            raw, _BLANK_NAME, _each(lambda t: codes.parse_choice(t, column.choices), pl.String)
        )
    return _by_distinct(raw, _BLANK_NAME, _normalised)


def _normalised(texts: pl.Series) -> pl.Series:
    return texts.str.normalize("NFC").str.replace_all("\xa0", " ")


def _are_plain_names(texts: pl.Series) -> bool:
    """Whether there is nothing to clean. One search in Python costs less than a few calls of Polars."""
    lines = "\n".join([*texts.to_list(), ""])
    return lines.count("\n") == len(texts) and bool(_PLAIN_NAMES.fullmatch(lines))


def infer_kind(raw: pl.Series, name: str, sheet: Sheet) -> Kind:
    """The kind of an undeclared column. Codes such as 0700 and 037833100 stay text."""
    if raw.dtype.is_numeric():
        return "number"
    if raw.dtype in (pl.Date, pl.Datetime):
        return "date"
    if raw.dtype == pl.Boolean:
        return "flag"
    texts = _clean(as_text(raw).unique(), _BLANK_VALUE).drop_nulls()
    if texts.is_empty():
        return "text"
    if texts.str.to_lowercase().is_in(["true", "false"]).all():
        return "flag"
    point, comma = numbers.fit_marks(texts)
    words = texts.filter(~(point | comma))
    if len(words) < len(texts) / 2 and not texts.str.contains(r"^0\d|^\d{16,}$|^\d+[A-Z]\d*$").any():
        if words.is_empty():
            return "number"
        sheet.note("column_is_text", f"{name} was read as text, since {words.sort()[0][:60]!r} is no number.")
    return "date" if all(map(dates.is_written_date, texts)) else "text"


def as_text(raw: pl.Series) -> pl.Series:
    if raw.dtype.is_nested() or raw.dtype in (pl.Object, pl.Duration, pl.Binary):
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in raw.to_list()]
        return pl.Series([None if text is None else str(text) for text in texts], dtype=pl.String)
    if raw.dtype.is_float():
        # A column of whole numbers with a gap in it arrives from pandas as floats.
        return raw.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return raw.cast(pl.String)


def _clean(texts: pl.Series, blank: str) -> pl.Series:
    # ="0700" is how exports keep Excel from dropping the zero.
    texts = texts.str.strip_chars(_PADDING).str.replace(r'^="(.*)"$', "${1}")
    is_blank = texts.str.contains(blank)
    return texts.set(is_blank.fill_null(False), None) if is_blank.any() else texts


def _each(parse: Callable[[str], Any], dtype: type[pl.DataType]) -> Callable[[pl.Series], pl.Series]:
    return lambda texts: pl.Series([None if text is None else parse(text) for text in texts], dtype=dtype)


def _by_distinct(raw: pl.Series, blank: str, parse: Callable[[pl.Series], pl.Series]) -> Converted:
    """Parse each distinct cell once."""
    cells = as_text(raw)
    # In so few rows most names come once, so finding the distinct ones would save nothing.
    if parse is _normalised and len(cells) in _ONE_DAY and cells.str.contains(f"^{_PLAIN_NAME}$").all():
        return Converted(categorical(cells))
    coded, distinct = encoded(cells)
    if parse is _normalised and _are_plain_names(distinct):
        return Converted(coded)
    # Most cells are plain, and a search is much cheaper than cleaning.
    texts = _clean(distinct, blank) if distinct.str.contains(rf"[^!-<>-~]|{blank}").any() else distinct
    parsed = parse(texts)
    if parsed.dtype == pl.String:
        if parsed.equals(distinct):
            return Converted(coded)
        parsed = categorical(parsed)
    places = coded.to_physical()
    if not parsed.has_nulls():
        return Converted(parsed.gather(places))
    failed = parsed.is_null() & texts.is_not_null()
    return Converted(parsed.gather(places), failed.gather(places).fill_null(False) if failed.any() else None)


def _to_dates(raw: pl.Series, origin: Origin) -> Converted:
    late = f"times in {origin.header} are late in the UTC day. Their UTC dates were taken."
    if raw.dtype == pl.Date:
        return Converted(raw)
    if isinstance(raw.dtype, pl.Datetime):
        if raw.dtype.time_zone == "UTC" and (raw.dt.hour() >= 12).any():
            origin.sheet.note("utc_dates", late)
        return Converted(raw.dt.date())

    def parse(cells: pl.Series) -> pl.Series:
        if cells.str.contains(r"^\d{4}-\d\d-\d\d$").all() and "%" not in (origin.sheet.format.dates or ""):
            return cells.str.to_date("%Y-%m-%d", strict=False)
        texts = cells.drop_nulls().to_list()
        order = origin.conventions.date_order(origin.header, origin.positions, texts)
        parsed: dict[str, dt.date | None] = {text: dates.parse_date(text, order) for text in texts}
        if short := min(
            (text for text in texts if parsed[text] and dates.has_short_year(text)), default=None
        ):
            origin.sheet.note("short_years", f"years have two digits: {short!r} was read as {parsed[short]}.")
        if any(map(dates.is_late_in_utc, texts)):
            origin.sheet.note("utc_dates", late)
        return _each(parsed.get, pl.Date)(cells)

    return _by_distinct(raw, _BLANK_VALUE, parse)


def _to_numbers(raw: pl.Series, column: Column, origin: Origin) -> Converted:
    percent = _meaning_of_percent(column)
    if raw.dtype.is_integer() or raw.dtype == pl.Float64:
        values, unreadable = raw.cast(pl.Float64), None
    elif raw.dtype.is_numeric():
        # Through text, so that the 32-bit 10.1 is 10.1 and not 10.100000381.
        values, unreadable = raw.cast(pl.String).cast(pl.Float64), None
    else:
        values, unreadable = _parse_numbers(as_text(raw), percent, origin)
    if percent == "fraction" and "%" in origin.header:
        # Under "Weight (%)", 15 and 15% are both 0.15.
        hundredths = (values.cast(pl.String) + "e-2").cast(pl.Float64, strict=False).fill_null(values / 100)
        values = values.zip_with(as_text(raw).str.contains("%").fill_null(False), hundredths)
    # A sum is the cheaper test: it is finite only if every value is.
    if not raw.dtype.is_integer() and not math.isfinite(values.sum()):
        endless = values.is_infinite().fill_null(False)
        unreadable = endless if unreadable is None else unreadable | endless
        values = values.set(~values.is_finite().fill_null(True), None)
    return Converted(values, unreadable)


def _parse_numbers(
    texts: pl.Series, percent: numbers.Percent, origin: Origin
) -> tuple[pl.Series, pl.Series | None]:
    mark = origin.conventions.decimal_mark(origin.header, origin.positions, texts)
    values = texts.cast(pl.Float64, strict=False) if mark == "." else texts.clear(len(texts)).cast(pl.Float64)
    if values.null_count() == texts.null_count():
        return values, None
    places = (values.is_null() & texts.is_not_null()).arg_true()
    rest = _clean(texts.gather(places), _BLANK_VALUE)
    if len(signs := numbers.currency_signs(rest)) > 1:
        message = (
            f"{origin.header} mixes {' and '.join(signs)}. Signs are dropped: only a currency column counts."
        )
        origin.sheet.note("currency_signs", message)
    parsed = numbers.parse_numbers(rest, mark, percent)
    failed = places.filter(parsed.is_null() & rest.is_not_null())
    unreadable = pl.repeat(False, len(texts), eager=True).scatter(failed, True) if len(failed) else None
    return values.scatter(places, parsed), unreadable


def _meaning_of_percent(column: Column) -> numbers.Percent:
    if column.percent:
        return "points"
    return "fraction" if column.at_most == 1 or column.name in ("weight", "ratio") else "refused"
