"""A table in the form of ``Market.actions``, made ready for the kernels."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from indexcast.kernels.actions import Actions
from indexcast.kernels.jit import Bytes, Flags, Floats, Ints, Longs
from indexcast.market.actions import KIND, steps_for
from indexcast.market.calendars import Dates
from indexcast.market.objects import as_arrow


class ActionArrays:
    """Arrays are by row. A stored table is not copied, and few rows of its sparse columns are ever read."""

    def __init__(self, actions: pa.Table | pl.DataFrame) -> None:
        self._arrow = as_arrow(actions) if isinstance(actions, pl.DataFrame) else actions
        self.ex_date: Ints = self._column("ex_date").view(pa.int32()).to_numpy()
        self.security: Ints = self._column("security").to_numpy()
        self.other: Ints = self._column("other").to_numpy()
        self.kind: Bytes = _in_todays_order(self._column("kind").dictionary_encode())

    @functools.cached_property
    def table(self) -> pl.DataFrame:
        return pl.DataFrame(self._arrow)

    def has(self, name: str) -> bool:
        return bool(self._arrow[name].null_count < self.kind.size)

    def lacks(self, name: str) -> Flags:
        return self._column(name).is_null().to_numpy(zero_copy_only=False)

    def floats(self, name: str, rows: Ints | None = None) -> Floats:
        """NaN where not given."""
        return self._column(name, rows).to_numpy(zero_copy_only=False)

    def coded(self, name: str, rows: Ints | None = None) -> tuple[list[str], Ints]:
        """The names in a column, and each row's position among them: one beyond the last for none."""
        column = self._column(name, rows).dictionary_encode()
        names = column.dictionary.to_pylist()
        return names, column.indices.cast(pa.int32()).fill_null(len(names)).to_numpy()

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
        units, unit = self.coded("currency", rows)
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

        foreign, paired = np.flatnonzero(unit < len(units)), np.flatnonzero(other >= 0)
        terms_fx = rates(foreign, units, unit[foreign])
        return Actions(
            step=steps_for(self.kind.take(rows), other),
            ex_date=ex_date,
            day=day,
            security=security,
            other=other,
            amount=self.floats("amount", rows) * terms_fx,
            ratio=self.floats("ratio", rows),
            price=self.floats("price", rows) * terms_fx,
            other_fx=rates(paired, currencies, currency_codes[other[paired]]),
        )

    def _column(self, name: str, rows: Ints | None = None) -> pa.Array:
        column = self._arrow[name]
        whole = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        return whole if rows is None else whole.take(rows)


def _in_todays_order(kinds: pa.DictionaryArray) -> Bytes:
    """Positions in ``KIND``. Another release may have stored them in another order."""
    if kinds.dictionary.to_pylist() == KIND.categories.to_list():
        return kinds.indices.to_numpy().astype(np.uint8, copy=False)
    return pl.Series(kinds.dictionary_decode()).cast(KIND).to_physical().to_numpy()
