"""Shares outstanding and free float, as of a day."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from indexcast.kernels.jit import Floats, Ints, Longs
from indexcast.market.calendars import Dates
from indexcast.market.history import History, securities_of, stamps
from indexcast.market.market import Market
from indexcast.market.objects import Arrays, digest_of
from indexcast.market.yearly import as_one_arrow, earlier_and_last

_EVENT_PARTS = ("ex_date", "source", "target", "factor")


@dataclass(frozen=True)
class ShareCounts:
    """The ``shares`` table, carried through the events that its rows do not yet show.

    A vendor's month-end count times a price after a split would misstate the company's size by the
    split's ratio. So a count follows splits and stock dividends until the next row, and a spun-off
    company has its parent's count times the terms until its first.
    """

    history: History
    shares: Floats  # one entry more than there are rows: NaN, which row -1 finds
    free_float: Floats
    derived: Longs  # the stamps of the rows that were worked out from actions

    @classmethod
    def of(cls, market: Market) -> "ShareCounts":
        store, derived = market.store, market.manifest["derived"]
        # Most changes to the actions leave these as they are.
        events = store.arrays_once(
            ("share events", derived["rare_actions"], derived["serials"]),
            lambda: _events(market.rare_actions),
        )
        key = (
            "shares",
            market.digest("shares"),
            derived["listings"],
            digest_of(*map(events.get, _EVENT_PARTS)),
        )
        arrays = store.arrays_once(key, lambda: cls._arrays(market, events))
        return cls(History(arrays.pop("stamps"), market.equities.ids.len()), **arrays)

    @classmethod
    def _arrays(cls, market: Market, events: Arrays) -> Arrays:
        reported = cls._reported(market)
        added = reported._implied_by(events)
        derived = np.array(sorted(added), dtype=np.int64)
        shares, free_float = np.array([added[stamp] for stamp in derived]).reshape(-1, 2).T
        at = np.searchsorted(reported.history.stamps, derived)
        return {
            "stamps": np.insert(reported.history.stamps, at, derived),
            "shares": np.insert(reported.shares, at, shares),
            "free_float": np.insert(reported.free_float, at, free_float),
            "derived": derived,
        }

    def on(self, days: Dates | np.datetime64, securities: Ints) -> tuple[Floats, Floats]:
        """Shares outstanding and the free-float fraction; NaN where not known by then."""
        rows = self.history.rows(days, securities)
        return self.shares[rows], self.free_float[rows]

    def carried(self, last: np.datetime64) -> Ints:
        """The securities with a count that was worked out from an action, up to a day."""
        securities = securities_of(self.derived)
        return np.unique(securities[self.derived <= stamps(securities, last)])

    @classmethod
    def _reported(cls, market: Market) -> "ShareCounts":
        rows: Arrays = {"stamps": np.empty(0, np.int64), "shares": np.empty(0), "free_float": np.empty(0)}
        for more in (_in_order(parts, market) for parts in earlier_and_last(market.parts("shares"))):
            at = rows["stamps"].searchsorted(more["stamps"])
            rows = {
                name: np.insert(own, at, more[name]) if own.size else more[name] for name, own in rows.items()
            }
        history = History(rows["stamps"], market.equities.ids.len())
        # A row that only updates the count leaves the fraction as it was.
        is_source = ~np.isnan(rows["free_float"]) | (np.diff(history.securities(), prepend=-1) != 0)
        free_float = rows["free_float"][np.maximum.accumulate(np.arange(is_source.size) * is_source)]
        return cls(
            history, np.append(rows["shares"], np.nan), np.append(free_float, np.nan), rows["stamps"][:0]
        )

    def _implied_by(self, events: Arrays) -> dict[int, tuple[float, float]]:
        days, sources, targets, factors = (events[name] for name in _EVENT_PARTS)
        spun, target_stamps = sources != targets, stamps(targets, days)
        source_rows = self.history.rows(days - spun.astype(np.int64), sources)  # terms are per cum-day share
        target_rows = self.history.rows(days, targets)
        row_stamps = np.append(self.history.stamps, -1)
        unreported = np.where(spun, target_rows < 0, row_stamps[target_rows] != target_stamps)

        added: dict[int, tuple[float, float]] = {}
        latest: dict[int, int] = {}  # each security's last stamp among those added
        for i in np.flatnonzero(unreported)[np.lexsort((~spun[unreported], days[unreported]))]:
            row, earlier = source_rows[i], latest.get(sources[i], -1)
            shares, free_float = (
                added[earlier] if earlier > row_stamps[row] else (self.shares[row], self.free_float[row])
            )
            if not np.isnan(shares):
                added[target_stamps[i]] = shares * factors[i], free_float
                latest[targets[i]] = target_stamps[i]
        return added


def _in_order(parts: list[str], market: Market) -> Arrays:
    """The rows of priced securities. They are sorted by name, which no new listing changes."""
    store = market.store
    table = store.arrow_once(("shares by name", parts), lambda: _by_name(as_one_arrow(store, parts)))
    names = table["security"].combine_chunks()
    securities = market.equities.codes(pl.Series(names.dictionary)).take(names.indices.to_numpy())
    priced = slice(None) if securities.min(initial=0) >= 0 else securities >= 0
    days = table["date"].cast(pa.int32()).to_numpy().astype("datetime64[D]")
    figures = {name: table[name].to_numpy()[priced] for name in ("shares", "free_float")}
    return {"stamps": stamps(securities, days)[priced], **figures}


def _by_name(table: pa.Table) -> pa.Table:
    """With the names as a sorted dictionary, and NaN for a blank fraction."""
    names = table["security"].combine_chunks().dictionary_encode()
    in_order = pc.sort_indices(names.dictionary).to_numpy()
    ranks = np.argsort(in_order).astype(np.int32).take(names.indices.to_numpy())
    order = np.argsort(stamps(ranks, table["date"].to_numpy()))
    has_fractions = "free_float" in table.schema.names
    columns = {
        "security": pa.DictionaryArray.from_arrays(ranks[order], names.dictionary.take(in_order)),
        "date": table["date"].take(order),
        "shares": table["shares"].to_numpy()[order],
        "free_float": table["free_float"].to_numpy()[order] if has_fractions else np.full(order.size, np.nan),
    }
    return pa.table(columns).combine_chunks()


def _events(actions: pl.DataFrame) -> Arrays:
    """Those that give a ``target`` so many shares for each of the ``source``."""
    kind = pl.col("kind")
    is_spin_off = (kind == "spin_off") & (pl.col("other") >= 0)
    events = actions.filter(kind.is_in(["split", "stock_dividend"]) | is_spin_off, pl.col("ratio") > 0)
    events = events.select(
        "ex_date",
        source="security",
        target=pl.when(is_spin_off).then("other").otherwise("security"),
        factor=pl.col("ratio") + (kind == "stock_dividend"),
    )
    return {column.name: column.to_numpy() for column in events}
