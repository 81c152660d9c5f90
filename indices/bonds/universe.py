"""The bond tables of a market, checked against each other."""

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from indexcast.indices.bonds.conventions import AGENCIES, NOTCHES, code_of, one_of
from indexcast.indices.bonds.events import read_events
from indexcast.indices.bonds.oddities import odd_terms, without_terms
from indexcast.indices.bonds.terms import NO_TERMS, Terms, bond_code, read_terms
from indexcast.kernels.jit import Ints
from indexcast.market.bond_tables import BOND_AMOUNTS, BOND_COUPONS, BOND_PARENTS, BOND_PRICES, BOND_RATINGS
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.panel import Panel
from indexcast.market.problems import Findings, InputError, Notice, Problem
from indexcast.market.rows import completed, reject_rows


@dataclass(frozen=True, eq=False)
class History:
    """Dated values in date order. Each holds for its slot until the next."""

    dates: Dates
    slots: Ints
    values: NDArray[Any]

    @classmethod
    def of(cls, table: pl.DataFrame, slot: pl.Expr, value: pl.Expr) -> "History":
        rows = table.select("date", slot=slot, value=value).drop_nulls().sort("date", maintain_order=True)
        return cls(*(column.to_numpy() for column in rows))

    def update(self, latest: NDArray[Any], after: np.datetime64 | None, through: np.datetime64) -> None:
        """Bring ``latest`` from how things stood on ``after`` to how they stand on ``through``."""
        first = 0 if after is None else np.searchsorted(self.dates, after, side="right")
        newest_first = np.arange(np.searchsorted(self.dates, through, side="right") - 1, first - 1, -1)
        slots, newest = np.unique(self.slots[newest_first], return_index=True)
        latest[slots] = self.values[newest_first[newest]]


@dataclass(frozen=True, eq=False)
class Parent:
    """A parent index's member lists: the codes of the priced bonds that it holds from each date."""

    name: str
    dates: Dates
    lists: list[Ints]


@dataclass(frozen=True, eq=False)
class Universe:
    terms: Terms
    events: pl.DataFrame
    prices: Panel
    price_codes: Ints  # each bond's code in `prices`, or -1
    amounts: History
    ratings: History  # a slot is bond x number of agencies + agency
    parents: tuple[Parent, ...]
    notices: tuple[Notice, ...]


_READ: "weakref.WeakKeyDictionary[Market, Universe]" = weakref.WeakKeyDictionary()


def universe_of(market: Market) -> Universe:
    """Raises ``InputError`` for tables that contradict themselves or each other."""
    if market not in _READ:
        _READ[market] = _read(market)
    return _READ[market]


def _read(market: Market) -> Universe:
    terms = read_terms(market.table("bonds"), market.table("bond_coupons"))
    if terms.table.is_empty():
        raise InputError(Problem("the table bonds has no rows", "Add each bond's terms"))
    events = read_events(market.table("bond_events"), terms)
    quoted = market.quoted(BOND_PRICES.name)
    findings, bond = Findings(), bond_code(terms.names)

    ratings = completed(market.table(BOND_RATINGS.name), BOND_RATINGS)
    ratings = ratings.with_columns(
        agency_code=code_of(ratings["agency"], AGENCIES),
        notch=pl.col("rating").str.to_uppercase().replace_strict(NOTCHES, default=None, return_dtype=pl.Int8),
    )
    unknown = ratings.filter(pl.col("agency_code").is_null())
    reject_rows(findings, unknown, "agency", "unknown agency {agency!r}", one_of(AGENCIES))
    unknown = ratings.filter(pl.col("notch").is_null())
    reject_rows(findings, unknown, "rating", "unknown rating {rating!r}", "Write it like BBB-, Baa3 or NR")
    repeated = ratings.filter(pl.len().over("date", "security", "agency_code") > 1).drop_nulls("agency_code")
    reject_rows(findings, repeated, "agency", "{agency} rates the bond twice that day", "Keep one rating")

    lists = completed(market.table(BOND_PARENTS.name), BOND_PARENTS).with_columns(bond=bond)
    # A member with no price is not selected, so it needs no terms.
    unknown = lists.filter(pl.col("bond").is_null() & pl.col("security").is_in(quoted.ids.implode()))
    reject_rows(
        findings, unknown.unique("security", keep="first", maintain_order=True), "security", *NO_TERMS
    )
    findings.raise_problems()

    amounts = completed(market.table(BOND_AMOUNTS.name), BOND_AMOUNTS)
    named = {
        BOND_PRICES.name: quoted.ids,
        BOND_PARENTS.name: lists["security"].filter(lists["bond"].is_null()),
        BOND_AMOUNTS.name: amounts["security"],
        BOND_RATINGS.name: ratings["security"],
    }
    rates = completed(market.table(BOND_COUPONS.name), BOND_COUPONS)
    return Universe(
        terms,
        events,
        quoted.panel,
        quoted.codes(terms.ids),
        History.of(amounts, bond, pl.col("amount")),
        History.of(ratings, bond * len(AGENCIES) + pl.col("agency_code"), pl.col("notch")),
        _parents(lists),
        (*without_terms(named, terms), *odd_terms(terms, rates, lists)),
    )


def _parents(lists: pl.DataFrame) -> tuple[Parent, ...]:
    packed = lists.group_by("parent", "date").agg(pl.col("bond").drop_nulls()).sort("parent", "date")
    return tuple(
        Parent(name, rows["date"].to_numpy(), [bonds.to_numpy() for bonds in rows["bond"]])
        for (name,), rows in packed.partition_by("parent", as_dict=True).items()
    )
