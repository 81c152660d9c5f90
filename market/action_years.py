"""``Market.actions``, derived and stored a year at a time, with serials in place of codes.

Each step takes many of the years that the store lacks at once, so the cutting costs a first reading little.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from indexcast.kernels.actions import INSOLVENCY
from indexcast.market import actions as action_rows
from indexcast.market.listings import history_of
from indexcast.market.objects import Objects, as_arrow
from indexcast.market.pages import give_back_all
from indexcast.market.problems import Findings
from indexcast.market.quotes import Year
from indexcast.market.roster import Roster
from indexcast.market.rows import completed
from indexcast.market.serials import Serials
from indexcast.market.store import Store
from indexcast.market.tables import ACTIONS
from indexcast.market.yearly import WHOLE, Parts, by_year, read_parts, up_to, within, year_name

_BATCH_BYTES = 48 << 20


def checked(store: Store, given: Parts, quotes: list[Year], findings: Findings) -> list[list[str]]:
    """Report the actions whose terms make no sense. Return tables of the spin-offs among the others, and
    tables of when the actions first name a security that has had none of that year's ``quotes``."""
    quoted = {year_name(year["year"]): year["ids"] for year in quotes}

    def check(years: list[str]) -> dict[str, dict[str, str | None]]:
        spin_offs = action_rows.spin_offs(action_rows.check_terms(_read(store, given, years), findings))
        found = by_year(spin_offs.select("ex_date", "security", "other"), "ex_date")
        return {
            year: {
                "spin_offs": store.put_table(found[year]) if year in found else None,
                "unquoted": _unquoted(store, given[year], quoted.get(year)),
            }
            for year in years
        }

    keys = {year: ("checked", digest, quoted.get(year)) for year, digest in given.items()}
    years = store.once_each(keys, functools.partial(_in_batches, check, store, given), findings)
    return [[year[name] for year in years.values() if year[name]] for name in ("spin_offs", "unquoted")]


def prepared(
    store: Store, given: Parts, roster: Roster, serials: Serials, *, are_sound: bool
) -> dict[str, dict[str, Any]]:
    """For each year: its `actions`, their `suspicions`, the `unpriced` securities whose actions are left
    out, and the `insolvencies` that name no price: each one's security and ex-date in turn."""

    def put(table: pl.DataFrame) -> str:
        return store.put_table(serials.in_serials(as_arrow(table.rechunk())))

    def prepare(years: list[str]) -> dict[str, dict[str, Any]]:
        actions, suspicions, unpriced = action_rows.prepare(
            _read(store, given, years)
            if are_sound
            else action_rows.check_terms(_read(store, given, years), Findings()),
            store.table(roster.listings),
            *(store.table(roster.histories[name]) for name in ("unit", "country")),
        )
        own, suspected = by_year(actions, "ex_date"), by_year(suspicions, "date")
        left_out = by_year(unpriced, "ex_date")
        return {
            year: {
                "actions": put(own.get(year, actions.clear())),
                "suspicions": put(suspected[year]) if year in suspected else None,
                "unpriced": sorted(set(left_out[year]["security"])) if year in left_out else [],
                "insolvencies": _unpriced_insolvencies(own[year], serials) if year in own else [],
            }
            for year in years
        }

    keys = {year: ("actions", digest, up_to(roster.for_actions, int(year))) for year, digest in given.items()}
    return store.once_each(keys, functools.partial(_in_batches, prepare, store, given), Findings())


def completed_years(store: Store, actions: Parts, candidates: list[str], serials: Serials) -> dict[str, Any]:
    """The `actions` with the write-offs that settling found ``candidates`` for, and the `rare_actions`."""
    write_offs = store.once(
        ("write-offs", candidates, serials.digest),
        lambda: _write_offs(store, candidates, serials),
        Findings(),
    )

    def complete(year: str) -> dict[str, str]:
        table = pl.DataFrame(store.arrow(actions[year])) if year in actions else nothing()[0]
        if year in write_offs:
            table = _with_write_offs(table, write_offs[year])
        rare = table.filter(pl.col("kind") != "cash_dividend")
        return {"all": store.put_table(table), "rare": store.put_table(rare)}

    keys = {
        year: ("completed", actions.get(year), write_offs.get(year))
        for year in sorted({*actions, *write_offs} or [WHOLE])
    }
    found = store.once_each(keys, lambda years: {year: complete(year) for year in years}, Findings())
    rare = [year["rare"] for year in found.values()]
    return {
        "actions": {name: year["all"] for name, year in found.items()},
        "rare_actions": store.once(
            ("rare", rare), lambda: store.put_table(_joined(map(store.arrow, rare))), Findings()
        ),
    }


def every_action(store: Objects, actions: Parts, serials: Serials) -> pa.Table:
    """In codes and in one piece, as kernels need it."""
    digests = list(actions.values())
    key = "every action", digests, serials.digest
    return store.arrow_once(key, lambda: _joined(serials.in_codes(store.arrow(one)) for one in digests))


def between(
    store: Objects, actions: Parts, serials: Serials, first: np.datetime64, last: np.datetime64
) -> pa.Table:
    """The rows with an ex-date from ``first`` to ``last``, which are few years apart, in codes."""
    years = within(actions, first, last)
    tables = [action_rows.stored_between(store.arrow(digest), first, last) for digest in years]
    if len(filled := [serials.in_codes(table) for table in tables if table.num_rows]) == 1:
        return filled[0]
    return _joined(filled) if filled else as_arrow(nothing()[0])


@functools.cache
def nothing() -> tuple[pl.DataFrame, pl.DataFrame]:
    """No actions, and no suspicions."""
    listings = pl.DataFrame(schema={"security": pl.String, "currency": pl.String, "first_quote": pl.Date})
    histories = (
        history_of(np.empty(0, np.int32), listings["first_quote"], listings["currency"].alias(name))
        for name in ("unit", "country")
    )
    return action_rows.prepare(completed(None, ACTIONS), listings, *histories)[:2]


def _in_batches(
    work: Callable[[list[str]], Mapping[str, Any]], store: Store, given: Parts, years: list[str]
) -> dict[str, Any]:
    """The ``work`` takes several times the room of the rows that it is given."""
    sizes = np.cumsum([store.content(given[year]).size for year in years])
    done: dict[str, Any] = {}
    for _, batch in itertools.groupby(zip(years, sizes // _BATCH_BYTES, strict=True), lambda pair: pair[1]):
        if sizes[-1] >= _BATCH_BYTES:
            give_back_all()
        done |= work([year for year, _ in batch])
    return done


def _read(store: Store, given: Parts, years: list[str]) -> pl.DataFrame:
    return completed(read_parts(store, (given[year] for year in years)), ACTIONS)


def _unquoted(store: Store, actions: str, quoted: str | None) -> str | None:
    table = store.arrow(actions)
    if not table.num_rows:
        return None
    columns = [table[name] for name in ("security", "other") if name in table.schema.names]
    names = pa.chunked_array(chunk for column in columns for chunk in column.chunks)
    dates = pa.chunked_array(table["ex_date"].chunks * len(columns))
    named = pa.table({"security": names, "date": dates})
    is_early = names.is_valid()
    if quoted:
        ids, first_quotes = store.arrow(quoted).columns
        is_early = pc.coalesce(pc.less(dates, first_quotes.take(pc.index_in(names, ids))), is_early)
    early = pl.DataFrame(named.filter(is_early)).sort("security", "date")
    return store.put_table(early.filter(early["security"].is_first_distinct())) if early.height else None


def _joined(parts: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables(parts).unify_dictionaries().combine_chunks()


def _unpriced_insolvencies(actions: pl.DataFrame, serials: Serials) -> list[int]:
    is_unpriced = (action_rows.steps_of(actions) == INSOLVENCY) & actions["price"].is_null().to_numpy()
    return _in_turn(actions.select("security", "ex_date").filter(is_unpriced), serials)


def _in_turn(codes_and_days: pl.DataFrame, serials: Serials) -> list[int]:
    """Serial and day in one flat list, since thousands of small ones would set off the garbage collector."""
    codes, days = codes_and_days.cast(pl.Int32).to_numpy().T
    numbers: list[int] = np.column_stack([serials.of(codes), days]).ravel().tolist()
    return numbers


def _write_offs(store: Store, candidates: list[str], serials: Serials) -> dict[str, list[int]]:
    """Security and day, by year. Each insolvency is written off on the earliest day that any year names."""
    if not candidates:
        return {}
    insolvent, since, day = np.concatenate([store.array(year) for year in candidates]).T
    found = pl.DataFrame({"security": serials.codes(insolvent), "since": since, "day": day})
    days = found.group_by("security", "since").agg(pl.col("day").min().cast(pl.Date))
    years = by_year(days.select("security", "day").unique().sort("day", "security"), "day")
    return {year: _in_turn(own, serials) for year, own in years.items()}


def _with_write_offs(actions: pl.DataFrame, write_offs: list[int]) -> pl.DataFrame:
    rows = pl.select(
        security=pl.Series(write_offs[::2], dtype=pl.Int32),
        ex_date=pl.Series(write_offs[1::2], dtype=pl.Int32).cast(pl.Date),
        kind=pl.lit(action_rows.WRITE_OFF, action_rows.KIND),
        price=0.0,
        other=pl.lit(-1, pl.Int32),
    )
    # A write-off is the last step of its day, so the other rows need no new order.
    return pl.concat([actions, rows], how="diagonal").sort("ex_date", maintain_order=True)
