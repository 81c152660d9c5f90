"""One snapshot of the inputs, as the families see it."""

import datetime as dt
import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from indexcast.kernels.jit import Floats, Ints
from indexcast.kernels.rounding import UNROUNDED
from indexcast.market import action_years
from indexcast.market import actions as action_rows
from indexcast.market.calendars import Dates
from indexcast.market.fx import Rates
from indexcast.market.listings import positions_in, price_currencies, spelled_out
from indexcast.market.notices import from_stored
from indexcast.market.objects import Arrays, Objects, PortableObjects, digest_of, objects_in
from indexcast.market.panel import Block, Panel
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.serials import Serials
from indexcast.market.store import Store
from indexcast.market.yearly import Parts, as_one_arrow, earlier_and_last, read_parts, up_to, within

P = ParamSpec("P")
R = TypeVar("R")

_forgetters: list[Callable[[], None]] = []

_NAMED_PARTS = ("tables", "quotes", "panels", "folders")
_EARLIEST, _LATEST = np.datetime64("0001-01-01"), np.datetime64("9999-12-30")
# Joining so many costs less than joining them all, whenever one has changed.
_FEW_YEARS = 3


@dataclass(frozen=True, eq=False)
class Quoted:
    """The securities of one price table. A security's code is its position in ``ids``, which are sorted."""

    ids: pl.Series
    digest: str  # of a table that has the ids
    panel: Panel
    serials: Serials
    listed: Mapping[str, int]  # by year: a hash of the listings that become known in it

    def listed_by(self, year: int) -> str:
        """A hash of who is known by a year's end. A block's ``objects`` say nothing of whom they concern."""
        return digest_of(up_to(self.listed, year))

    def codes(self, ids: pl.Series | Iterable[str]) -> Ints:
        """The code of each id, or -1 for one without any price."""
        names = ids if isinstance(ids, pl.Series) else pl.Series(list(ids), dtype=pl.String)
        return positions_in(self.ids, names.cast(pl.String))

    def names(self, codes: NDArray[np.integer] | pl.Series) -> pl.Series:
        """The id of each code, or null for -1, dictionary-encoded: cheap for millions of rows."""
        return self._every_name[codes]

    @functools.cached_property
    def _every_name(self) -> pl.Series:
        with_blank = pl.concat([self.ids, pl.Series([None], dtype=pl.String)])
        return with_blank.cast(pl.Categorical).alias("security")


class Outline(NamedTuple):
    columns: frozenset[str]
    filled: frozenset[str]  # those with anything in them
    first_date: np.datetime64


class Market:
    """Tasks should be given the arrays that they need, or else ``portable()``."""

    def __init__(
        self, store: Objects, snapshot: str, to: dt.date | None = None, hidden: frozenset[str] = frozenset()
    ) -> None:
        self.store, self.snapshot, self.to, self._hidden = store, snapshot, to, hidden
        self.manifest: dict[str, Any] = store.document(snapshot)
        for part in _NAMED_PARTS:
            self.manifest[part] = {
                name: one for name, one in self.manifest[part].items() if name not in hidden
            }
        if "prices" in hidden:
            self.manifest["derived"] = {}
        self._names = {name for part in _NAMED_PARTS for name in self.manifest[part]}
        self._narrower: dict[frozenset[str], Market] = {}
        self._tables: dict[str, pl.DataFrame] = {}
        self._outlines: dict[str, Outline] = {}
        self._quoted: dict[str, Quoted] = {}
        self._suspicions: dict[tuple[str, ...], pl.DataFrame] = {}

    def until(self, to: dt.date | None) -> "Market":
        """The same market with no prices after ``to``."""
        return self if to == self.to else Market(self.store, self.snapshot, to, self._hidden)

    def without(self, inputs: frozenset[str]) -> "Market":
        """The same market as if it lacked these tables and folders."""
        if not (present := inputs & self._names):
            return self
        if present not in self._narrower:
            self._narrower[present] = Market(self.store, self.snapshot, self.to, self._hidden | present)
        return self._narrower[present]

    @functools.cached_property
    def content_digest(self) -> str:
        """A hash of all that can be read from it."""
        return digest_of(self.to, [self.manifest[part] for part in (*_NAMED_PARTS, "derived")])

    def portable(self) -> "Market":
        """The same market with its store files in hand, for tasks on machines that cannot see the store."""
        needed = objects_in([self.manifest[part] for part in ("tables", "panels", "derived")])
        return Market(
            PortableObjects(self.store, {self.snapshot, *needed}), self.snapshot, self.to, self._hidden
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Market, (self.store, self.snapshot, self.to, self._hidden)

    @property
    def last_quoted(self) -> dt.date:
        """The last day of any price table, whatever ``to`` is."""
        return dt.date.fromisoformat(max(years[-1]["last"] for years in self.manifest["quotes"].values()))

    def folder(self, name: str) -> Path | None:
        """A folder of the data that holds documents rather than tables, as it was when read."""
        listing = self.manifest["folders"].get(name)
        assert isinstance(self.store, Store)
        return None if listing is None else self.store.unpack(listing)

    def has(self, name: str) -> bool:
        return name in self._names

    def table(self, name: str) -> pl.DataFrame | None:
        """An input table as it was read, with each row's file and number, sorted by its key."""
        if name not in self._tables and (table := self.passing_table(name)) is not None:
            self._tables[name] = table
        return self._tables.get(name)

    def passing_table(self, name: str, columns: Collection[str] | None = None) -> pl.DataFrame | None:
        """As ``table``, or those of ``columns`` that it has, but it does not stay in memory."""
        if not (parts := self.parts(name).values()):
            return None
        if columns is None:
            return read_parts(self.store, parts)
        arrow = as_one_arrow(self.store, parts)
        return pl.DataFrame(arrow.select([column for column in arrow.column_names if column in columns]))

    def parts(self, name: str) -> Parts:
        """The objects that hold an input table: none if the data lacks it."""
        parts: Parts = self.manifest["tables"].get(name, {})
        return parts

    def outline(self, name: str) -> Outline:
        """Of an input table, without reading it each time."""

        def find(parts: list[str]) -> Arrays:
            table = as_one_arrow(self.store, parts)
            filled = [name for name in table.column_names if table[name].null_count < table.num_rows]
            is_dated = "date" in filled and pa.types.is_date(table["date"].type)
            return {
                "columns": np.array(table.column_names, np.str_),
                "filled": np.array(filled, np.str_),
                "first": np.array([table["date"].to_numpy().min()] if is_dated else [], _LATEST.dtype),
            }

        if name not in self._outlines:
            found = [
                self.store.arrays_once(("outline", parts), functools.partial(find, parts))
                for parts in earlier_and_last(self.parts(name))
            ]
            every, filled, firsts = (
                [one for own in found for one in own[part].tolist()]
                for part in ("columns", "filled", "first")
            )
            first = np.datetime64(min(firsts, default=None), "D")
            self._outlines[name] = Outline(frozenset(every), frozenset(filled), first)
        return self._outlines[name]

    def digest(self, *names: str) -> list[str | None]:
        """Content hashes of input tables, for the keys of tasks that depend on them."""
        return [digest_of(parts) if (parts := self.parts(name)) else None for name in names]

    def quoted(self, name: str) -> Quoted:
        """A price table: ``prices``, or a family's own such as ``bond_prices``."""
        if name not in self._quoted:
            if name not in self.manifest["panels"]:
                raise InputError(Problem(f"the data has no table {name!r}", "Add it"))
            stored = self.manifest["panels"][name]
            blocks, start, serials = [], 0, Serials(self.store, stored["serials"])
            for objects in stored["blocks"]:
                blocks.append(Block(self.store, serials, start, self.store.array(objects["days"]), objects))
                start = blocks[-1].stop
            panel = Panel(tuple(blocks))
            if self.to and np.datetime64(self.to) < panel.days[0]:
                raise InputError(
                    Problem(f"{name} begin on {panel.days[0]}, after {self.to}", "Choose a later end")
                )
            ids = self.store.table(stored["ids"])["security"]
            self._quoted[name] = Quoted(
                ids, stored["ids"], panel.until(self.to) if self.to else panel, serials, stored["listed"]
            )
        return self._quoted[name]

    @property
    def equities(self) -> Quoted:
        return self.quoted("prices")

    @property
    def prices(self) -> Panel:
        """Fields: close (carried, in major units), age, and where given volume and value_traded."""
        return self.equities.panel

    def known_before(self, day: np.datetime64) -> Ints:
        return self.equities.serials.known_before(day)

    @functools.cached_property
    def listings(self) -> pl.DataFrame:
        """A row for each security code: security, currency (major, or UNSTATED), first_quote."""
        return self.store.table(self.manifest["derived"]["listings"])

    @property
    def units(self) -> pl.DataFrame:
        """Security, date and unit: the currency or minor unit of its quotes from that date on."""
        return spelled_out(self.store.table(self.manifest["derived"]["units"]), self.equities.ids)

    @functools.cached_property
    def currencies(self) -> tuple[str, ...]:
        """The price currencies, sorted."""
        return self._currencies[0]

    @functools.cached_property
    def currency_codes(self) -> Ints:
        """For each security code, the position of its currency in ``currencies``."""
        return self._currencies[1]

    @functools.cached_property
    def _currencies(self) -> tuple[tuple[str, ...], Ints]:
        return price_currencies(self.store, self.manifest["derived"]["listings"])

    @functools.cached_property
    def fx(self) -> Rates:
        return Rates.stored(self.store, self.parts("fx"))

    def fx_into(self, target: str, days: Dates, unstated: str, decimals: int = UNROUNDED) -> Floats:
        """``currencies`` x days: units of ``target`` for one of each, or NaN where no rate is known."""
        rates = self.fx.on(days, decimals)
        return np.array([rates.between(name or unstated, target)[0] for name in self.currencies])

    @functools.cached_property
    def actions(self) -> pl.DataFrame:
        """The actions of priced securities, in the order in which they apply (see ``market.actions``).

        Columns: ex_date, security and other (codes; -1 for none), kind, amount and price (major
        units), currency (of those two; null for the security's own), ratio, withholding, country
        (that taxes it), and the row's file and number.
        """
        return pl.DataFrame(self._every_action)

    @functools.cached_property
    def rare_actions(self) -> pl.DataFrame:
        """All but the regular dividends."""
        return self._in_codes([self.manifest["derived"]["rare_actions"]])

    def actions_from(self, first: np.datetime64) -> pa.Table:
        """The rows of ``actions`` from an ex-date on, as they are stored."""
        years = self.manifest["derived"]["actions"]
        if len(within(years, first, _LATEST)) <= _FEW_YEARS < len(years):
            return action_years.between(self.store, years, self.equities.serials, first, _LATEST)
        return action_rows.stored_between(self._every_action, first, _LATEST)

    @functools.cached_property
    def _every_action(self) -> pa.Table:
        return action_years.every_action(
            self.store, self.manifest["derived"]["actions"], self.equities.serials
        )

    def suspicions(self, first: np.datetime64 = _EARLIEST, last: np.datetime64 = _LATEST) -> pl.DataFrame:
        """What looked wrong in the years of these days. Columns: kind, security (a code), date, message."""
        years = within(self.manifest["derived"]["suspicions"], first, last)
        digests = tuple(digest for year in years for digest in year)
        if digests not in self._suspicions:
            self._suspicions[digests] = self._in_codes(digests) if digests else action_years.nothing()[1]
        return self._suspicions[digests]

    def _in_codes(self, digests: Iterable[str]) -> pl.DataFrame:
        return pl.DataFrame(self.equities.serials.in_codes(as_one_arrow(self.store, digests))).rechunk()

    @property
    def notices(self) -> list[Notice]:
        """What was assumed on reading, whatever the index."""
        return from_stored(self.manifest["notices"])


def for_latest_market(work_out: Callable[P, R]) -> Callable[P, R]:
    """Keep the last result, until ``forget_markets``."""
    cached = functools.lru_cache(maxsize=1)(work_out)
    _forgetters.append(cached.cache_clear)
    return cast(Callable[P, R], cached)


def forget_markets() -> None:
    """So that a finished job's files are not kept mapped."""
    for forget in _forgetters:
        forget()
