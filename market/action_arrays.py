"""A table in the form of ``Market.actions``, made ready for the kernels."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from indexcast.kernels.actions import Actions
from indexcast.kernels.jit import Bytes, Floats, Ints, Longs
from indexcast.market.actions import KIND, steps_for
from indexcast.market.calendars import Dates


class ActionArrays:
    """Arrays are by row. The sparse columns stay in Arrow, as few of their rows are ever wanted."""

    def __init__(self, table: pl.DataFrame) -> None:
        self.table = table
        self._in_arrow: dict[str, pa.Array] = {}
        self.ex_date: Ints = table["ex_date"].to_physical().to_numpy()
        self.security: Ints = table["security"].to_numpy()
        self.other: Ints = table["other"].to_numpy()
        self.kind: Bytes = table["kind"].cast(KIND).to_physical().to_numpy()

        is_stated = table["currency"].is_not_null()
        stated = table["currency"].filter(is_stated).cast(pl.String).to_arrow().dictionary_encode()
        self.units: list[str] = stated.dictionary.to_pylist()
        self.unit = np.full(table.height, -1, np.int16)  # among those; -1 for the security's currency
        self.unit[is_stated.to_numpy()] = stated.indices.to_numpy()

    def floats(self, name: str, rows: Ints | None = None) -> Floats:
        """NaN where not given."""
        if name not in self._in_arrow:
            self._in_arrow[name] = self.table[name].to_arrow()
        column = self._in_arrow[name]
        return (column if rows is None else column.take(rows)).to_numpy(zero_copy_only=False)

    def for_kernels(
        self,
        rows: Ints,
        days: Dates,
        currencies: Sequence[str],
        currency_codes: Ints,
        rate: Callable[[str, str, Dates], Floats],
    ) -> Actions:
        """Ascending ``rows``, which take effect after the first of ``days`` and by the last.

        Terms are converted into each security's own currency at the ``rate`` of the day before.
        """
        ex_date, security, other = (column.take(rows) for column in (self.ex_date, self.security, self.other))
        kind, unit = self.kind.take(rows), self.unit.take(rows)
        edges = ex_date.searchsorted(days.astype(np.int32), side="right")
        day = np.repeat(np.arange(1, days.size, dtype=np.int32), edges[1:] - edges[:-1])

        def rates(where: Longs, names: Sequence[str], sources: Ints) -> Floats:
            """Into the security's currency, for some rows. ``sources`` are positions in ``names``."""
            found, pairs = np.ones(rows.size), sources * len(currencies) + currency_codes[security[where]]
            for pair in np.flatnonzero(np.bincount(pairs)).tolist():
                source, home = divmod(pair, len(currencies))
                if names[source] != currencies[home]:
                    chosen = where[pairs == pair]
                    found[chosen] = rate(names[source], currencies[home], days)[day[chosen] - 1]
            return found

        foreign, paired = np.flatnonzero(unit >= 0), np.flatnonzero(other >= 0)
        terms_fx = rates(foreign, self.units, unit[foreign].astype(np.int32))
        return Actions(
            step=steps_for(kind, other),
            ex_date=ex_date,
            day=day,
            security=security,
            other=other,
            amount=self.floats("amount", rows) * terms_fx,
            ratio=self.floats("ratio", rows),
            price=self.floats("price", rows) * terms_fx,
            other_fx=rates(paired, currencies, currency_codes[other[paired]]),
        )
