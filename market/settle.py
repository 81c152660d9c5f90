"""From quotes as they were read to prices that an index can use: one currency each, and no gaps.

Years are settled in order, each from the state that the one before left. Each is kept under a key
of its own quotes, actions and rates, so a correction settles its own year and stops once the state
is as it was. The work is done in codes, and stored in serials.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from indexcast.kernels.actions import MERGER, Actions
from indexcast.kernels.carry import NEVER_QUOTED, Carried, carry_prices, open_days
from indexcast.kernels.jit import Bytes, Floats, Ints, Longs
from indexcast.market import action_years
from indexcast.market.action_arrays import ActionArrays
from indexcast.market.calendars import Dates
from indexcast.market.conversion import Conversion, Spells
from indexcast.market.fx import UNSTATED, Rates
from indexcast.market.listings import positions_in, price_currencies
from indexcast.market.objects import Arrays, digest_of
from indexcast.market.overlap import BlockWriter
from indexcast.market.panel import AGE
from indexcast.market.problems import Findings
from indexcast.market.quotes import CURRENCY, Year
from indexcast.market.roster import Roster
from indexcast.market.rows import reject_rows
from indexcast.market.serials import Serials
from indexcast.market.store import Store
from indexcast.market.surprises import describe_surprises
from indexcast.market.yearly import Parts, up_to

_IN_CURRENCY = ("value_traded",)
_UNQUOTED = Carried(np.full(1, np.nan), np.full(1, NEVER_QUOTED, np.uint8), np.ones(1))


@dataclass
class Setting:
    """What settling needs beside the quotes, as objects of the store. Each is read on first use."""

    store: Store
    findings: Findings
    roster: Roster
    serials: Serials
    actions: Parts
    insolvencies: list[int]  # of each one that names no price, the serial and then the ex-date
    fx: Parts
    price_overrides: str | None

    @functools.cached_property
    def listed(self) -> pl.DataFrame:
        return self.store.table(self.roster.listings)

    @functools.cached_property
    def rates(self) -> Rates:
        return Rates.stored(self.store, self.fx)

    @functools.cached_property
    def currencies(self) -> tuple[tuple[str, ...], Ints]:
        return price_currencies(self.store, self.roster.listings)

    @functools.cached_property
    def spells(self) -> Spells:
        return Spells(self.store.table(self.roster.spells))

    def codes(self, ids: pl.Series) -> Ints:
        return positions_in(self.listed["security"], ids.cast(pl.String))

    def codes_in(self, stored_ids: str) -> Ints:
        def look_up() -> Arrays:
            return {"codes": self.codes(self.store.table(stored_ids)["security"])}

        return self.store.arrays_once(("codes", stored_ids, self.roster.listings), look_up)["codes"]

    def rate(self, source: str, target: str, days: Dates) -> Floats:
        return (
            np.ones(days.size) if UNSTATED in (source, target) else self.rates.between(source, target, days)
        )


class _Terms(NamedTuple):
    """All that the other tables say of one year."""

    table: pl.DataFrame
    actions: Actions
    overrides: dict[str, Any]
    conversion: Conversion
    insolvencies: tuple[Ints, Dates]

    def digest(self, serials: Serials) -> str:
        actions, (insolvent, since) = self.actions, self.insolvencies
        actions = actions._replace(security=serials.of(actions.security), other=serials.of(actions.other))
        overrides = self.overrides | {"code": serials.of(self.overrides["code"])}
        stated = (self.table[name].to_numpy() for name in ("amount", "price"))
        rates = (change.rates for change in self.conversion.changes)
        return digest_of(*actions, *stated, *overrides.values(), *rates, serials.of(insolvent), since)


def settle(years: Sequence[Year], lead: str, setting: Setting) -> list[dict[str, Any]]:
    """For each year: its `block`, the `state` after it, its `suspicions`, and its `write_offs`."""
    store, findings = setting.store, setting.findings

    def tables_up_to(year: Year) -> Any:
        """While these are the same, there is no need to find out what they say of the year."""
        return [
            up_to(parts, year["year"]) for parts in (setting.actions, setting.fx)
        ], setting.price_overrides

    def key_of(year: Year, earlier: Any) -> Any:
        return "settle", sorted(year.items()), lead, earlier, up_to(setting.roster.for_prices, year["year"])

    def settled_year(year: Year, before: list[dict[str, Any]]) -> Any:
        earlier = before[-1]["state"] if before else None

        def by_own_terms() -> Any:
            terms = _terms_within(store.array(year["days"]), earlier, setting)
            build = functools.partial(_settle_year, year, lead, earlier, terms, setting, blocks)
            return store.once((key_of(year, earlier), terms.digest(setting.serials)), build, findings)

        return store.once((key_of(year, earlier), tables_up_to(year)), by_own_terms, findings)

    def all_but_the_last() -> list[dict[str, Any]]:
        settled: list[dict[str, Any]] = []
        for year in years[:-1]:
            settled.append(settled_year(year, settled))
        return settled

    with BlockWriter(store) as blocks:
        before = []
        if len(years) > 1:
            key = key_of(years[-2], [sorted(year.items()) for year in years[:-2]]), tables_up_to(years[-2])
            before = store.once(("together", key), all_but_the_last, findings)
        return [*before, *(settled_year(year, before) for year in years[-1:])]


def _terms_within(days: Dates, earlier: Any, setting: Setting) -> _Terms:
    eve = np.datetime64(earlier["day"]) if earlier else days[0] - 1
    own = ActionArrays(
        action_years.between(setting.store, setting.actions, setting.serials, eve + 1, days[-1])
    )
    rows = np.arange(own.kind.size, dtype=np.int32)
    actions = own.for_kernels(rows, np.r_[eve, days], *setting.currencies, setting.rate)
    insolvent, since = np.array(setting.insolvencies, np.int32).reshape(-1, 2).T
    ex_dates = since.astype(days.dtype)
    return _Terms(
        own.table,
        actions._replace(day=actions.day - 1),
        _overrides_within(days, setting),
        setting.spells.within(days, setting.rate),
        (setting.serials.codes(insolvent[ex_dates <= days[-1]]), ex_dates[ex_dates <= days[-1]]),
    )


def _settle_year(
    year: Year, lead: str, earlier: Any, terms: _Terms, setting: Setting, blocks: BlockWriter
) -> dict[str, Any]:
    store, count, actions, overrides = setting.store, setting.listed.height, terms.actions, terms.overrides
    days = store.array(year["days"])
    serials, known = setting.serials, setting.serials.known_by(year["year"])
    earlier = earlier or {name: store.put_array(blank[:0]) for name, blank in _UNQUOTED._asdict().items()}
    state = Carried._make(
        serials.spread(store.passing_array(earlier[name]), blank[0])
        for name, blank in _UNQUOTED._asdict().items()
    )
    block = {"days": year["days"], f"{lead}_before": earlier["close"], f"{AGE}_before": earlier["age"]}

    quoted = setting.codes_in(year["ids"])
    involved = np.concatenate(
        [quoted, actions.security, actions.other[actions.other >= 0], overrides["code"]]
    )
    rows, carried_rows = _rows_of(quoted, count), _rows_of(involved, count)
    block |= {"rows": store.put_array(rows[known]), "carried_rows": store.put_array(carried_rows[known])}

    shape = (int(carried_rows.max()) + 1, days.size)
    closes, ages = blocks.empty(shape), blocks.empty(shape, np.uint8)
    closes[carried_rows[(carried_rows >= 0) & (rows < 0)]] = np.nan
    closes[carried_rows[quoted]] = store.passing_array(year[lead])
    closes[carried_rows[overrides["code"]], np.searchsorted(days, overrides["date"])] = overrides["close"]
    terms.conversion.apply(closes, carried_rows, setting.findings)
    before, after, surprises = carry_prices(carried_rows, np.is_busday(days), actions, state, closes, ages)
    _check_ex_prices(terms.table, actions, before, after, setting)
    write_offs = _unpriced_insolvents(ages, carried_rows, days, terms.insolvencies, setting)
    block |= {lead: blocks.put(closes), AGE: blocks.put(ages)}

    for name in year.keys() - {"year", "span", "first", "last", "days", "ids", "units", CURRENCY, lead}:
        block[name] = year[name]
        if name in _IN_CURRENCY and terms.conversion:
            values = blocks.copy_of(store.passing_array(year[name]))
            terms.conversion.apply(values, rows, setting.findings)
            block[name] = blocks.put(values)
    return {
        "block": block,
        "state": {"day": str(days[-1])}
        | {name: store.put_array(part[known]) for name, part in state._asdict().items()},
        "suspicions": store.put_table(describe_surprises(surprises, days, serials))
        if surprises.size
        else None,
        "write_offs": store.put_array(write_offs) if write_offs.size else None,
    }


def _rows_of(codes: Ints, count: int) -> Ints:
    present = np.zeros(count, np.bool_)
    present[codes] = True
    return np.where(present, np.cumsum(present) - 1, -1).astype(np.int32)


def _overrides_within(days: Dates, setting: Setting) -> dict[str, Any]:
    if setting.price_overrides is None:
        return {"code": np.empty(0, np.int32), "date": days[:0], "close": np.empty(0)}
    table = setting.store.table(setting.price_overrides)
    table = table.filter(pl.col("date").is_between(days[0].item(), days[-1].item()))
    usable = (
        np.isin(table["date"].to_numpy(), days)
        & table["security"].is_in(setting.listed["security"].implode()).to_numpy()
    )
    cause = "a price can be set only for a security in `prices`, on a weekday or a day with other prices"
    reject_rows(setting.findings, table.filter(~usable), None, cause, "Add it to `prices` instead")
    table = table.filter(usable)
    return {
        "code": setting.codes(table["security"]),
        **{name: table[name].to_numpy() for name in ("date", "close")},
    }


def _check_ex_prices(
    table: pl.DataFrame, actions: Actions, before: Floats, after: Floats, setting: Setting
) -> None:
    unconverted = np.isnan(actions.other_fx) & (actions.step != MERGER)
    for name in ("amount", "price"):
        matters = (actions.step < MERGER) | (name == "price")
        unconverted |= np.isnan(getattr(actions, name)) & table[name].is_not_null().to_numpy() & matters
    faults = [
        (
            unconverted & (before > 0),
            "currency",
            "no FX rate converts the terms of this {kind} into the security's currency on the day before",
            "Add one to `fx`",
        ),
        (
            (after <= 0) & (before > 0),
            "amount",
            "this {kind} takes {taken:g} out of a price of {before:g}",
            "Check its terms, their currency and the ex-date",
        ),
    ]
    for is_faulty, column, cause, remedy in faults:
        if is_faulty.any():
            rows = table.with_columns(
                security=setting.listed["security"].gather(actions.security),
                before=before,
                taken=before - after,
            )
            reject_rows(setting.findings, rows.filter(is_faulty), column, cause, remedy)


def _unpriced_insolvents(
    ages: Bytes, rows: Ints, days: Dates, insolvencies: tuple[Ints, Dates], setting: Setting
) -> Longs:
    """Serial, ex-date, and the year's first day since on which its exchange traded and it did not."""
    insolvent, ex_dates = insolvencies
    if not insolvent.size:
        return np.empty((0, 3), np.int64)
    venues = setting.listed["venue"].cast(pl.Int32).to_numpy()
    is_open = open_days(ages, rows, venues)
    # A security that is alone at its exchange is judged by all the others.
    is_open[np.bincount(venues[rows >= 0], minlength=len(is_open)) <= 1] = is_open.any(axis=0)
    missed = is_open[venues[insolvent]] & (days >= ex_dates[:, None])
    has_row = rows[insolvent] >= 0
    missed[has_row] &= ages[rows[insolvent[has_row]]] > 0
    found = missed.any(axis=1)
    columns = (setting.serials.of(insolvent), ex_dates, days[missed.argmax(axis=1)])
    return np.column_stack([column[found].astype(np.int64) for column in columns])
