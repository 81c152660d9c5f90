"""Content hashes of all that the data says up to the end of each year."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.market.market import Market, for_latest_market
from indexcast.market.objects import digest_of
from indexcast.market.problems import Findings
from indexcast.market.schema import FILE, ROW
from indexcast.market.store import Store
from indexcast.market.yearly import up_to

# The column from which a row counts. Other tables count in full from the beginning.
_DATED_BY = {"securities": "valid_from", "shares": "date", "fx": "date", "disruptions": "date"}
_UNDATED = 0

# Hashes as numbers, since the store takes text of their form for the names of its objects.
ByYear = dict[str, int]


@for_latest_market
def year_end_digests(market: Market, tables: tuple[str, ...]) -> dict[int, str]:
    """For each year before the last: a hash of the prices, the actions and ``tables`` up to its end."""
    store, derived = market.store, market.manifest["derived"]
    assert isinstance(store, Store)

    last = market.prices.blocks[-1].days[0].item().year - 1

    def stored(parts: list[str], dated_by: str | None) -> ByYear:
        if not parts or dated_by is None:
            return {str(_UNDATED): _hash(parts)}
        found: ByYear = store.once(
            ("by year", parts, dated_by), lambda: _of_parts(store, parts, dated_by), Findings()
        )
        return found

    suspicions = stored([part for parts in up_to(derived["suspicions"], last) for part in parts], "date")
    sources = [
        stored([derived["listings"]], None),
        stored(up_to(derived["actions"], last), "ex_date"),
        suspicions | {str(_UNDATED): 0},
        *(stored(up_to(market.parts(name), last), _DATED_BY.get(name)) for name in tables),
    ]
    digests, so_far, done = {}, "", _UNDATED - 1
    for block in market.prices.blocks[:-1]:
        year = block.days[0].item().year
        rows = [sorted(pair for pair in source.items() if done < int(pair[0]) <= year) for source in sources]
        digests[year] = so_far = digest_of(so_far, sorted(block.objects.items()), rows)
        done = year
    return digests


def _of_parts(store: Store, parts: list[str], dated_by: str) -> ByYear:
    merged: ByYear = {}
    for part in parts:
        found = _by_year(pl.DataFrame(store.arrow(part)), dated_by)
        # Only a table of one part has undated rows; the others' entry is for their columns.
        merged |= {year: _hash(int(year) and merged.get(year), rows) for year, rows in found.items()}
    return merged


def _by_year(table: pl.DataFrame, dated_by: str) -> ByYear:
    """Where a row stands in its file does not count."""
    table = table.drop(FILE, ROW, strict=False)
    years = np.full(table.height, _UNDATED, np.int16)
    if dated_by in table:
        years = table[dated_by].dt.year().fill_null(_UNDATED).cast(pl.Int16).to_numpy()
    order = np.argsort(years, kind="stable")
    distinct, starts = np.unique(years[order], return_index=True)
    columns = [list(map(_hash, np.split(_cell_hashes(column)[order], starts[1:]))) for column in table]
    found = dict(zip(map(str, distinct), map(_hash, *columns), strict=False))
    return found | {
        str(_UNDATED): _hash(
            [(name, kind.base_type()) for name, kind in table.schema.items()], found.get(str(_UNDATED))
        )
    }


def _cell_hashes(column: pl.Series) -> NDArray[np.uint64]:
    """By name, since the code of a category depends on the other rows."""
    return (column.cast(pl.String) if column.dtype in (pl.Enum, pl.Categorical) else column).hash().to_numpy()


def _hash(*parts: object) -> int:
    return int(digest_of(*parts), 16)
