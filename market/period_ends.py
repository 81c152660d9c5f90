"""Content hashes of all that the data says up to the end of each year, and of each month of the last."""

import bisect
import itertools
from collections.abc import Callable

import numpy as np
import polars as pl
import xxhash
from numpy.typing import NDArray

from indexcast.kernels.jit import Ints
from indexcast.market.calendars import Dates
from indexcast.market.market import Market, for_latest_market
from indexcast.market.objects import digest_of
from indexcast.market.panel import Block, Field
from indexcast.market.problems import Findings
from indexcast.market.reference import filled_columns
from indexcast.market.row_hashes import column_hashes, hash_of, hashes_by_label
from indexcast.market.schema import FILE, ROW
from indexcast.market.serials import MONTHS, month_number
from indexcast.market.store import Store
from indexcast.market.yearly import WHOLE, Parts, read_parts, up_to, year_name

# The column from which a row counts. Other tables count in full from the beginning.
_DATED_BY = {
    **dict.fromkeys(("shares", "fx", "composition", "earnings", "rates", "forwards"), "date"),
    **dict.fromkeys(("overrides", "disruptions"), "date"),
    **dict.fromkeys(("securities", "keywords", "withholding"), "valid_from"),
}
# Whom a table names in these columns counts from the beginning: an index gets a basket of its own by it.
_NAMING = {"overrides": "index", "withholding": "investor"}
# Until their first row, it makes no difference whether these are there.
_DECISIONS = ("overrides", "disruptions")
_UNDATED = "0"
_ROWS_AT_ONCE = 1024

# By the number of a year or month.
Hashes = dict[str, int]


@for_latest_market
def year_end_digests(market: Market, tables: tuple[str, ...]) -> dict[int, str]:
    """For each year before the last: a hash of the prices, the actions and ``tables`` up to its end."""
    store, derived = market.store, market.manifest["derived"]
    assert isinstance(store, Store)
    *blocks, last = market.prices.blocks
    eve = _year_of(last) - 1

    def stored(name: str, parts: list[str], dated_by: str | None) -> Hashes:
        if not parts:
            return {}
        if dated_by is None:
            return {_UNDATED: hash_of(parts)}
        key = "by year", name, parts, dated_by
        found: Hashes = store.once(
            key, lambda: _by_year(name, read_parts(store, parts), dated_by), Findings()
        )
        return found

    def of_input(name: str) -> Hashes:
        if name == "securities":
            return _of_securities(market)["years"]
        return stored(name, up_to(market.parts(name), eve), _DATED_BY.get(name))

    suspected = [part for parts in up_to(derived["suspicions"], eve) for part in parts]
    sources = [
        market.equities.listed,
        stored("actions", up_to(derived["actions"], eve), "ex_date"),
        stored("suspicions", suspected, "date") | {_UNDATED: 0},
        *map(of_input, tables),
    ]
    rows = sorted(
        (int(year), at, found) for at, source in enumerate(sources) for year, found in source.items()
    )
    digests, so_far, done = {}, "", 0
    for block in blocks:
        year = _year_of(block)
        first, done = done, bisect.bisect_left(rows, (year + 1,))
        digests[year] = so_far = digest_of(so_far, sorted(block.objects.items()), rows[first:done])
    return digests


@for_latest_market
def month_digests(market: Market, tables: tuple[str, ...]) -> list[str]:
    """For each month of the last year that has ended: a hash of the prices, the actions and ``tables``
    from the year's beginning to that month's end. No security counts before it is known."""
    store, derived, block = market.store, market.manifest["derived"], market.prices.blocks[-1]
    assert isinstance(store, Store)
    year, starts = _year_of(block), month_starts(block.days)
    edges, listed = block.days.searchsorted(starts).tolist(), (derived["listings"], derived["serials"])

    def of_table(parts: Parts, dated_by: str, read: Callable[[str], pl.DataFrame], *given: object) -> Hashes:
        part = parts.get(year_name(year), parts.get(WHOLE))
        if part is None:
            return {}
        key = "by month", part, dated_by, year, given
        found: Hashes = store.once(key, lambda: _by_month(read(part), dated_by, year), Findings())
        return found

    def of_input(name: str) -> Hashes:
        if name == "securities":
            return _of_securities(market)["months"]
        return of_table(market.parts(name), _DATED_BY[name], store.table)

    def named_actions(part: str) -> pl.DataFrame:
        """Since a listing moves the serials of others of its year."""
        actions, ids = pl.DataFrame(block.serials.in_codes(store.arrow(part))), market.equities.ids
        ids = ids.extend_constant(None, 1)
        return actions.with_columns(**{name: ids.gather(actions[name]) for name in ("security", "other")})

    def of_listings() -> Hashes:
        years, months = np.divmod(block.serials.first_months, MONTHS)
        return _by_number(market.listings.drop("venue").filter(years == year), months[years == year] + 1)

    def of_field(name: str) -> list[int]:
        def work_out() -> list[int]:
            return _of_months(block.field(name), list(map(market.known_before, starts[1:])), edges)

        key = "by month", block.digest(name, of=np.empty(0, np.int32)), derived["serials"], edges
        found: list[int] = store.once(key, work_out, Findings())
        return found

    rows = [
        store.once(("listings by month", listed, year), of_listings, Findings()),
        of_table(derived["actions"], "ex_date", named_actions, listed),
        *(of_input(name) for name in tables if name in _DATED_BY),
    ]
    fields = [list(column_hashes(block.days, edges)), *map(of_field, block.fields)]
    digests = [
        digest_of(block.fields, [one for name, one in block.objects.items() if name.endswith("_before")])
    ]
    for month, quotes in enumerate(zip(*fields, strict=True), 1):
        digests.append(digest_of(digests[-1], quotes, [source.get(str(month)) for source in rows]))
    return digests[1:]


def month_starts(days: Dates) -> Dates:
    """From January of the last of the ``days`` to its own month."""
    first, last = (days[-1].astype(f"datetime64[{unit}]") for unit in "YM")
    return np.arange(first, last + 1, dtype=last.dtype).astype(days.dtype)


def _year_of(block: Block) -> int:
    return int(block.days[0].item().year)


def _of_months(field: Field, known: list[Ints], edges: list[int]) -> list[int]:
    """Of the days between each two ``edges``, for the securities then ``known``.

    A few rows at a time, which are then fetched from memory once for all months.
    """
    rows, hashes = [field.rows[securities] for securities in known], [xxhash.xxh3_128() for _ in known]
    cuts = np.arange(0, len(field.values) + _ROWS_AT_ONCE, _ROWS_AT_ONCE)
    present = [own[own >= 0] for own in rows]  # ascending, like the codes
    for some in zip(*(np.split(own, own.searchsorted(cuts[1:-1])) for own in present), strict=True):
        for digest, own, (first, stop) in zip(hashes, some, itertools.pairwise(edges), strict=True):
            digest.update(field.values[own, first:stop].data)
    return [
        hash_of(own >= 0, field.values.dtype, digest.digest())
        for own, digest in zip(rows, hashes, strict=True)
    ]


def _of_securities(market: Market) -> dict[str, Hashes]:
    """By `years`, and by the `months` of the last. A row counts once it is valid and its security known,
    and that of a security without prices is never read."""
    store, equities, last = market.store, market.equities, _year_of(market.prices.blocks[-1])
    assert isinstance(store, Store)

    def work_out() -> dict[str, Hashes]:
        if not market.has("securities"):
            return {"years": {}, "months": {}}
        arrow = store.arrow(market.parts("securities")[WHOLE]).drop_columns([FILE, ROW])
        table = pl.DataFrame(arrow)
        codes = equities.codes(table["security"])
        valid = month_number(_dates(table, "valid_from")).fill_null(0).to_numpy()
        years, months = np.divmod(np.maximum(valid, equities.serials.first_months[codes]), MONTHS)
        years[codes < 0] = last + 1
        filled = filled_columns(arrow, codes >= 0)
        return {
            "years": _by_number(table, years) | {_UNDATED: hash_of(_columns_of(table), filled)},
            "months": _by_number(table.filter(years == last), months[years == last] + 1),
        }

    key = "securities by period", market.parts("securities"), market.manifest["derived"]["listings"]
    found: dict[str, Hashes] = store.once(
        (key, market.manifest["derived"]["serials"], last), work_out, Findings()
    )
    return found


def _by_year(name: str, table: pl.DataFrame, dated_by: str) -> Hashes:
    table = table.drop(FILE, ROW, strict=False)
    columns, years = _columns_of(table), _dates(table, dated_by).dt.year().fill_null(0).to_numpy()
    found = {year: hash_of(columns, rows) for year, rows in _by_number(table, years).items()}
    named = sorted(set(table[_NAMING[name]].drop_nulls())) if _NAMING.get(name, "") in table else []
    if named or name not in _DECISIONS:
        found[_UNDATED] = hash_of(None if name in _DECISIONS else columns, named, found.get(_UNDATED))
    return found


def _by_month(table: pl.DataFrame, dated_by: str, year: int) -> Hashes:
    rows = table.drop(FILE, ROW).filter(_dates(table, dated_by).dt.year() == year)
    found = _by_number(rows, _dates(rows, dated_by).dt.month().to_numpy())
    return {month: hash_of(_columns_of(rows), own) for month, own in found.items()}


def _dates(table: pl.DataFrame, name: str) -> pl.Series:
    return table[name] if name in table else pl.Series(name, dtype=pl.Date).clear(table.height)


def _columns_of(table: pl.DataFrame) -> list[tuple[str, object]]:
    return [(name, kind.base_type()) for name, kind in table.schema.items()]


def _by_number(table: pl.DataFrame, numbers: NDArray[np.integer]) -> Hashes:
    """Of the rows with each number. Where a row stands in its file must not count."""
    return {str(number): found for number, found in hashes_by_label(table, numbers).items()}
