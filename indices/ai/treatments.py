"""The events that change who is held, restated so that the engine gives the rulebook's treatment.

Dividends, splits and rights need nothing: the standard formula already treats them as AI-38 does.
"""

import datetime as dt
import heapq
import itertools
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.ai.dates import session_after
from indexcast.indices.ai.disruptions import Spell, ad_hoc_notices
from indexcast.indices.screening.overrides import Overrides
from indexcast.kernels.actions import PLACEHOLDER_PRICE
from indexcast.market.actions import REMOVAL_KINDS, in_order
from indexcast.market.calendars import Dates, as_day
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.schema import FILE, ROW

NOTICE_DAYS = 2

Row = dict[str, Any]
Treat = Callable[[np.datetime64, Row], None]


class Treatments:
    """Follows the members from day to day, since a treatment depends on who is held."""

    def __init__(self, market: Market, overrides: Overrides, rebalancing_days: Dates) -> None:
        self.held: set[str] = set()
        self.spells: list[Spell] = []
        self.notices: list[Notice] = []
        self.announced: list[Row] = []  # the terms of ad-hoc events, which act before their ex-dates
        self._market, self._rebalancing_days = market, rebalancing_days
        self._ids: list[str] = market.equities.ids.to_list()
        self._gone: set[str] = set()
        self._taken_out: dict[str, np.datetime64] = {}  # those of them whom the committee removed, and when
        self._successors: dict[str, str] = {}
        self._by_committee = {(row.security, row.date) for row in overrides.removals()}
        self._guests: set[str] = set()  # outside acquirers, held for a notice period
        self._ever_held: set[str] = set()
        self._queue: list[tuple[dt.date, int, np.datetime64, Treat, Row]] = []  # dates compare faster
        self._turn = itertools.count()
        self._rows: list[Row] = []

        actions = overrides.actions(market)
        actions = (market.actions if actions is None else actions).with_columns(pl.col(FILE).cast(pl.String))
        kind = pl.col("kind").cast(pl.String)
        changes_members = kind.is_in(REMOVAL_KINDS) | ((kind == "spin_off") & (pl.col("other") >= 0))
        self._ordinary = actions.filter(~changes_members)
        self._schedule_successors(overrides)
        self._schedule(actions.filter(changes_members).iter_rows(named=True))

    def actions(self) -> pl.DataFrame:
        """For ``Basket.actions``: all that has concerned a member so far."""
        members = pl.Series(self._market.equities.codes(self._ever_held)).implode()
        restated = pl.DataFrame(self._rows, schema=self._ordinary.schema)
        return in_order(pl.concat([self._ordinary.filter(pl.col("security").is_in(members)), restated]))

    def hold(self, first: np.datetime64, assets: Iterable[str], wanted: Collection[str] = ()) -> None:
        """Set the members from the open of ``first``. The ``wanted`` are now held in their own right."""
        self.held = set(assets)
        self._guests.difference_update(wanted)
        self._changed(first)

    def advance(self, day: np.datetime64) -> None:
        """Move on to the day's close."""
        last = day.astype(dt.date)
        while self._queue and self._queue[0][0] <= last:
            _, _, ex_date, treat, row = heapq.heappop(self._queue)
            before = set(self.held)
            treat(ex_date, row)
            if self.held != before:
                self._changed(ex_date)

    def gone(self, selection: np.datetime64) -> set[str]:
        """Those removed so far. One that the committee took out may come back at a later selection."""
        return self._gone - {name for name, day in self._taken_out.items() if day <= selection}

    def successor_of(self, name: str) -> str:
        return self._successors.get(name, name)

    def _changed(self, first: np.datetime64) -> None:
        self._ever_held |= self.held
        self.spells.append(Spell(first, sorted(self.held)))

    def _mark_gone(self, name: str, taken_out_on: np.datetime64 | None) -> None:
        self._gone.add(name)
        if taken_out_on is None:
            self._taken_out.pop(name, None)
        else:
            self._taken_out[name] = taken_out_on

    def _later(self, day: np.datetime64, treat: Treat, row: Row) -> None:
        heapq.heappush(self._queue, (day.astype(dt.date), next(self._turn), day, treat, row))

    def _schedule_successors(self, overrides: Overrides) -> None:
        for decision in (row for row in overrides.rows if row.kind == "successor"):
            (successor,) = self._market.equities.codes([decision.text])
            if successor < 0 or np.isnan(self._close(successor, decision.date - 1)):
                cause = f"the successor {decision.text!r} has no price before {decision.date}"
                raise InputError(Problem(cause, "Add its prices", decision.file, decision.row, "text"))
            row = {
                "security": decision.security,
                "other": int(successor),
                FILE: decision.file,
                ROW: decision.row,
            }
            self._later(decision.date, self._succeed, row)

    def _schedule(self, rows: Iterable[Row]) -> None:
        announced = ad_hoc_notices(self._market)
        for row in rows:
            if row["kind"] == "spin_off":
                self._later(as_day(row["ex_date"]), self._spin_off, row)
            elif (day := announced.pop(self._ids[row["security"]], None)) is not None:
                self._later(session_after(day, 1), self._give_notice, row)
                names = {key: self._ids[row[key]] if row[key] >= 0 else None for key in ("security", "other")}
                self.announced.append(row | names | {FILE: None, ROW: None})
            else:
                self._later(as_day(row["ex_date"]), self._remove, row)
        if announced:
            cause, remedy = "an ad-hoc notice needs its merger or delisting", "Add it to `actions`"
            raise InputError(*(Problem(cause, remedy, "ad_hoc_notices", security=name) for name in announced))

    def _spin_off(self, day: np.datetime64, row: Row) -> None:
        parent, child = self._ids[row["security"]], self._ids[row["other"]]
        if parent not in self.held:
            return
        session = session_after(day - 1, 1)
        if session not in self._rebalancing_days:
            self.held.add(child)
            self._emit(day, row)
            return
        if (
            session <= self._market.prices.days[-1]
            and not self._close(row["other"], session) > PLACEHOLDER_PRICE
        ):
            cause = (
                f"a spin-off on a rebalancing day is reinvested at the price of {child}, which has none yet"
            )
            raise InputError(
                Problem(cause, "Give its theoretical price", row[FILE], row[ROW], "price", parent)
            )
        self._emit(day, row, kind="other_stock_dividend")
        self._note(
            day, parent, f"The spin-off of {child} falls on a rebalancing day, and is reinvested in it."
        )

    def _remove(self, day: np.datetime64, row: Row) -> None:
        name = self._ids[row["security"]]
        self._mark_gone(
            name, day if self._by_committee and (row["security"], day) in self._by_committee else None
        )
        if name not in self.held:
            return
        self.held.remove(name)
        price = row["price"]
        if row["kind"] == "merger" and not row["ratio"]:
            price = None  # AI-38d spreads the latest price, whatever the offer
        elif row["kind"] == "merger" and row["other"] >= 0 and self._ids[row["other"]] in self.held:
            price = (row["amount"] or 0.0) + row["ratio"] * self._acquirers_price(day, row)
        self._emit(day, row, price=price)

    def _give_notice(self, day: np.datetime64, row: Row) -> None:
        name, effective = self._ids[row["security"]], session_after(day, NOTICE_DAYS)
        if name in self.held:
            self._note(day, name, f"Its {row['kind']} was announced ad hoc, and takes effect on {effective}.")
        acquirer = self._ids[row["other"]] if row["other"] >= 0 else None
        if name not in self.held or acquirer is None or acquirer in self.held:
            self._later(effective, self._remove, row)
            return
        self._acquirers_price(day, row)
        self._exchange(day, row, row["ratio"], cash=row["amount"] or 0.0)
        self._mark_gone(name, None)
        self._guests.add(acquirer)
        self._later(effective, self._sell_guest, {"security": row["other"], FILE: row[FILE], ROW: row[ROW]})

    def _sell_guest(self, day: np.datetime64, row: Row) -> None:
        name = self._ids[row["security"]]
        if name in self._guests and name in self.held:
            self.held.remove(name)
            self._emit(day, row, kind="merger", other=-1)
        self._guests.discard(name)

    def _succeed(self, day: np.datetime64, row: Row) -> None:
        old, new = self._ids[row["security"]], self._ids[row["other"]]
        self._successors = {name: new if now == old else now for name, now in self._successors.items()} | {
            old: new
        }
        if old in self.held:
            eve = session_after(day, -1)
            self._exchange(
                day, row, self._close(row["security"], eve) / self._acquirers_price(day, row), cash=0.0
            )

    def _exchange(self, day: np.datetime64, row: Row, ratio: float, cash: float) -> None:
        """Hold the other security instead: the engine adds it as a spin-off, and removes what is left."""
        self._emit(day, row, kind="spin_off", ratio=ratio, amount=None, price=None)
        self._emit(day, row, kind="merger", ratio=None, amount=None, price=cash, other=-1)
        self.held.remove(self._ids[row["security"]])
        self.held.add(self._ids[row["other"]])

    def _acquirers_price(self, day: np.datetime64, row: Row) -> float:
        """At the close before ``day``, in the currency of the row's terms."""
        eve, currencies = session_after(day, -1), self._market.listings["currency"]
        source, target = currencies[row["other"]], row.get("currency") or currencies[row["security"]]
        rate = self._market.fx.between(source or "USD", target or "USD", np.array([eve]))[0]
        if np.isnan(price := self._close(row["other"], eve) * rate):
            cause = f"{self._ids[row['other']]} has no price, or no FX rate, by {eve}"
            raise InputError(
                Problem(cause, "Add one", row[FILE], row[ROW], "other", self._ids[row["security"]])
            )
        return float(price)

    def _close(self, security: int, day: np.datetime64) -> float:
        prices = self._market.prices
        return float(prices.at("close", np.array([prices.positions(day)]), np.array([security]))[0])

    def _emit(self, day: np.datetime64, row: Row, **changes: Any) -> None:
        self._rows.append({**row, **changes, "ex_date": day.astype(dt.date)})

    def _note(self, day: np.datetime64, security: str, message: str) -> None:
        self.notices.append(Notice("special_treatment", message, security=security, date=day.astype(dt.date)))
