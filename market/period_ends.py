"""Content hashes of all that the data says up to the end of each year, and of each month of the last."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.market.calendars import Dates
from indexcast.market.market import Market, for_latest_market
from indexcast.market.objects import digest_of
from indexcast.market.panel import Block
from indexcast.market.problems import Findings
from indexcast.market.schema import FILE, ROW
from indexcast.market.store import Store
from indexcast.market.yearly import WHOLE, Parts, read_parts, up_to, year_name

# The column from which a row counts. Other tables count in full from the beginning.
_DATED_BY = {"securities": "valid_from", "shares": "date", "fx": "date", "disruptions": "date"}
_UNDATED = "0"

# By the number of a year or month. Numbers, since the store takes text of their form for names of objects.
Hashes = dict[str, int]


@for_latest_market
def year_end_digests(market: Market, tables: tuple[str, ...]) -> dict[int, str]:
    """For each year before the last: a hash of the prices, the actions and ``tables`` up to its end."""
    store, derived = market.store, market.manifest["derived"]
    assert isinstance(store, Store)
    *blocks, last = market.prices.blocks
    eve = _year_of(last) - 1

    def stored(parts: list[str], dated_by: str | None) -> Hashes:
        if not parts or dated_by is None:
            return {_UNDATED: _hash(parts)}
        key = "by year", parts, dated_by
        found: Hashes = store.once(key, lambda: _by_year(read_parts(store, parts), dated_by), Findings())
        return found

    suspicions = stored([part for parts in up_to(derived["suspicions"], eve) for part in parts], "date")
    sources = [
        stored([derived["listings"]], None),
        stored(up_to(derived["actions"], eve), "ex_date"),
        suspicions | {_UNDATED: 0},
        *(stored(up_to(market.parts(name), eve), _DATED_BY.get(name)) for name in tables),
    ]
    digests, so_far, done = {}, "", -1
    for block in blocks:
        year = _year_of(block)
        rows = [sorted(pair for pair in source.items() if done < int(pair[0]) <= year) for source in sources]
        digests[year] = so_far = digest_of(so_far, sorted(block.objects.items()), rows)
        done = year
    return digests


@for_latest_market
def month_digests(market: Market, tables: tuple[str, ...]) -> list[str]:
    """For each month of the last year that has ended: a hash of the prices, the actions and ``tables``
    from the year's beginning to that month's end."""
    store, block = market.store, market.prices.blocks[-1]
    assert isinstance(store, Store)
    year, edges = _year_of(block), block.days.searchsorted(month_starts(block.days)).tolist()

    def of_table(parts: Parts, dated_by: str) -> Hashes:
        part = parts.get(year_name(year), parts.get(WHOLE))
        if part is None:
            return {}
        key = "by month", part, dated_by, year
        found: Hashes = store.once(key, lambda: _by_month(store.table(part), dated_by, year), Findings())
        return found

    def of_field(name: str) -> list[int]:
        values = block.objects[name]
        key = "by month", values, edges
        found: list[int] = store.once(key, lambda: list(_columns(store.array(values), edges)), Findings())
        return found

    rows = [
        of_table(market.manifest["derived"]["actions"], "ex_date"),
        *(of_table(market.parts(name), _DATED_BY[name]) for name in tables if name in _DATED_BY),
    ]
    fields = [list(_columns(block.days, edges)), *map(of_field, block.fields)]
    layout = {name: one for name, one in sorted(block.objects.items()) if name not in ("days", *block.fields)}
    digests = [digest_of(block.fields, layout)]
    for month, quotes in enumerate(zip(*fields, strict=True), 1):
        digests.append(digest_of(digests[-1], quotes, [source.get(str(month)) for source in rows]))
    return digests[1:]


def month_starts(days: Dates) -> Dates:
    """From January of the last of the ``days`` to its own month."""
    first, last = (days[-1].astype(f"datetime64[{unit}]") for unit in "YM")
    return np.arange(first, last + 1, dtype=last.dtype).astype(days.dtype)


def _year_of(block: Block) -> int:
    return int(block.days[0].item().year)


def _columns(values: NDArray[np.generic], edges: list[int]) -> Iterator[int]:
    return (_hash(values[..., first:stop]) for first, stop in itertools.pairwise(edges))


def _by_year(table: pl.DataFrame, dated_by: str) -> Hashes:
    table = table.drop(FILE, ROW, strict=False)
    years = table[dated_by].dt.year().fill_null(0) if dated_by in table else pl.zeros(len(table), eager=True)
    found = _by_number(table, years)
    columns = [(name, kind.base_type()) for name, kind in table.schema.items()]
    return found | {_UNDATED: _hash(columns, found.get(_UNDATED))}


def _by_month(table: pl.DataFrame, dated_by: str, year: int) -> Hashes:
    if dated_by not in table:
        return {}
    rows = table.drop(FILE, ROW).filter(table[dated_by].dt.year() == year)
    return _by_number(rows, rows[dated_by].dt.month())


def _by_number(table: pl.DataFrame, numbers: pl.Series) -> Hashes:
    """Of the rows with each number. Where a row stands in its file must not count."""
    labels = numbers.cast(pl.Int16).to_numpy()
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    cells = np.array([_cell_hashes(column) for column in table]).take(order, axis=1)
    return dict(zip(map(str, distinct), _columns(cells, [*starts.tolist(), labels.size]), strict=True))


def _cell_hashes(column: pl.Series) -> NDArray[np.uint64]:
    """By name, since the code of a category depends on the other rows."""
    return (column.cast(pl.String) if column.dtype in (pl.Enum, pl.Categorical) else column).hash().to_numpy()


def _hash(*parts: object) -> int:
    return int(digest_of(*parts), 16)
