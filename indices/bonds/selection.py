"""The monthly reviews: who is held, in what amount and since when, with the reason for each decision."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.bonds.conventions import AGENCIES
from indexcast.indices.bonds.definition import Rules
from indexcast.indices.bonds.screens import RULES, Screen, StandInScreens
from indexcast.indices.bonds.timetable import Timetable, uses_parents
from indexcast.indices.bonds.universe import Universe
from indexcast.indices.outcome import table_of
from indexcast.indices.schedule import roll_back, roll_forward, sessions_after
from indexcast.kernels.bonds.dates import NEVER
from indexcast.kernels.bonds.records import REDEEM, SWITCH
from indexcast.kernels.jit import Flags, Floats, Ints
from indexcast.market.calendars import Dates
from indexcast.market.objects import Arrays
from indexcast.market.panel import AGE, NEVER_QUOTED
from indexcast.market.problems import SHOWN_PER_KIND, Findings, InputError, Notice, Problem

_RULE_CODES = {rule: code for code, rule in enumerate(RULES)}
_SELECTED = _RULE_CODES["stays"]  # and the codes below it


@dataclass(frozen=True, eq=False)
class Review:
    """The members from the close of ``rebalance`` on. ``held_since`` is a day number.

    ``struck`` maps the bonds that were selected, but gone by the rebalance, to their amounts.
    """

    selected: np.datetime64
    rebalance: np.datetime64
    bonds: Ints
    amounts: Floats
    held_since: Ints
    entrants: Flags
    struck: dict[int, float]

    def as_announced(self) -> "Review":
        """The selection as it stood before any bond was struck from it, as if all were bought at the bid."""
        bonds = np.append(self.bonds, list(self.struck)).astype(np.int32)
        order = np.argsort(bonds)
        amounts = np.append(self.amounts, list(self.struck.values()))[order]
        unheld = np.full(bonds.size, NEVER, np.int32)
        return Review(self.selected, self.rebalance, bonds[order], amounts, unheld, unheld < 0, {})


class Reviewed(NamedTuple):
    """``decisions`` are rows of ``selections``, with each bond's code in place of its id."""

    reviews: list[Review]
    decisions: pl.DataFrame
    notices: list[Notice]


class Selector:
    """Walks through the reviews in order, since what a bond needs depends on whether it is held."""

    def __init__(self, rules: Rules, universe: Universe, times: Timetable) -> None:
        self._rules, self._universe, self._times = rules, universe, times
        terms = universe.terms
        count = terms.table.height
        self._stand_in = (
            None if uses_parents(rules, universe) else StandInScreens(rules.selection.stand_in, terms)
        )
        self._maturity = np.ascontiguousarray(terms.coupons.bonds["maturity"])
        self._issued = terms.table["issue_date"].to_numpy()
        self._amounts = np.full(count, np.nan)
        self._notches = np.zeros((count, len(AGENCIES)), np.int8)
        self._held_since = np.full(count, NEVER, np.int32)
        self._ended, self._removed, self._defaulted = np.zeros((3, count), np.bool_)
        sat_out = (pl.col("kind") == "removal") & (
            pl.col("date") < pl.lit(times.days[0].item()).dt.month_start()
        )
        events = universe.events.filter(~sat_out).select("date", "bond", "kind", "effect", "new_bond")
        self._events = events.rows()[::-1]
        self._decisions: list[pl.DataFrame] = []
        self._unsized = np.zeros(count, np.bool_)
        self._notices: list[Notice] = []
        self._previous: np.datetime64 | None = None

    def make(self, numbers: slice) -> Reviewed:
        """These reviews of the timetable, which must be the next."""
        self._decisions, self._notices = [], []
        reviews = list(map(self._review, self._times.selections[numbers], self._times.rebalances[numbers]))
        rule = pl.lit(pl.Series(list(RULES), dtype=pl.Enum(list(RULES)))).gather(pl.col("rule"))
        decisions = pl.concat(self._decisions).select(
            "date",
            "bond",
            selected=pl.col("rule") <= _SELECTED,
            rule=rule,
            value="value",
            threshold="threshold",
        )
        return Reviewed(reviews, decisions, self._notices)

    def state(self, known: Flags) -> Arrays:
        """What the reviews so far carry to the next. It must concern only the ``known`` bonds."""
        return {name: values[known] for name, values in self._carried().items()}

    def restore(self, state: Arrays, known: Flags, last: int) -> None:
        """Go on from the ``state`` after review number ``last``."""
        for name, values in self._carried().items():
            values[known] = state[name]
        self._catch_up(self._times.selections[last])
        applied = self._times.rebalances[last].item()
        self._events = [event for event in self._events if event[0] > applied]

    def _carried(self) -> Arrays:
        return {
            "held_since": self._held_since,
            "ended": self._ended,
            "defaulted": self._defaulted,
            "unsized": self._unsized,
        }

    def _catch_up(self, selected: np.datetime64) -> None:
        self._universe.amounts.update(self._amounts, self._previous, selected)
        self._universe.ratings.update(self._notches.reshape(-1), self._previous, selected)
        self._previous = selected

    def _review(self, selected: np.datetime64, rebalance: np.datetime64) -> Review:
        is_first = self._previous is None
        self._catch_up(selected)
        self._apply_events(selected)
        bonds = self._select(selected, rebalance)

        self._apply_events(min(rebalance, self._times.days[-1]))
        gone = self._ended[bonds] | self._removed[bonds]
        struck = gone | self._defaulted[bonds]
        if rebalance <= self._times.days[-1]:
            rules = np.where(gone, _RULE_CODES["redeemed"], _RULE_CODES["defaulted"])[struck]
            self._record(rebalance, bonds[struck], rules, *np.full((2, rules.size), np.nan))
            if struck.all():
                remedy = "Check that month's prices, lists or ratings, and amounts (in units, not millions)"
                raise InputError(
                    Problem("no bond qualifies for the index", remedy, date=selected.astype(object))
                )
        struck_amounts = dict(zip(bonds[struck].tolist(), self._amounts[bonds[struck]].tolist(), strict=True))
        bonds = bonds[~struck]

        new = self._held_since[bonds] == NEVER
        held_since = np.where(new, np.int32(rebalance.astype(np.int32)), self._held_since[bonds])
        self._held_since[:], self._removed[:] = NEVER, False
        self._held_since[bonds] = held_since
        entrants = new & (not is_first)
        return Review(selected, rebalance, bonds, self._amounts[bonds], held_since, entrants, struck_amounts)

    def _apply_events(self, through: np.datetime64) -> None:
        while self._events and self._events[-1][0] <= through.item():
            date, bond, kind, effect, new_bond = self._events.pop()
            if kind in ("default", "resume"):
                self._defaulted[bond] = kind == "default"
            if effect == SWITCH and self._held_since[bond] != NEVER:
                bought = roll_forward(date, self._times.business).astype(np.int32)
                self._held_since[new_bond] = min(self._held_since[new_bond], bought)
            if effect >= REDEEM:
                self._held_since[bond] = NEVER
                # A removal is no end: the bond sits out one review, and may then qualify again.
                (self._removed if kind == "removal" else self._ended)[bond] = True

    def _select(self, selected: np.datetime64, rebalance: np.datetime64) -> Ints:
        """Screen every bond that is alive, priced or listed, and record the first rule that each fails."""
        universe, business = self._universe, self._times.business
        listed = np.zeros(self._ended.size, np.bool_) if self._stand_in else self._listed(selected, rebalance)
        held = self._held_since != NEVER
        age = self._price_ages(roll_back([selected], business))
        alive = ~self._ended & (self._maturity > selected.astype(np.int32))
        considered = held | listed | (alive & ((self._issued <= rebalance) | (age < NEVER_QUOTED)))
        bonds = np.flatnonzero(considered).astype(np.int32)
        amounts, priced = self._amounts[bonds], age[bonds] <= self._rules.selection.max_price_age

        settles = sessions_after(rebalance, self._rules.settlement_lag, business).astype(np.int32)
        screens = [
            Screen(
                "redeemed", self._ended[bonds] | self._removed[bonds] | (self._maturity[bonds] <= settles)
            ),
            Screen("defaulted", self._defaulted[bonds]),
        ]
        if self._stand_in:
            screens += self._stand_in.screens(bonds, rebalance, held[bonds], amounts, self._notches[bonds])
        else:
            screens += [Screen("parent", ~listed[bonds]), Screen("no_amount", ~(amounts > 0))]
        screens.append(Screen("unpriced", ~priced))

        rules = np.where(held[bonds], np.uint8(_RULE_CODES["stays"]), np.uint8(_RULE_CODES["enters"]))
        values, thresholds = amounts.copy(), np.full(bonds.size, np.nan)
        for screen in reversed(screens):
            failing = np.flatnonzero(screen.fails)
            rules[failing] = _RULE_CODES[screen.rule]
            values[failing] = np.nan if screen.value is None else screen.value[failing]
            thresholds[failing] = np.nan if screen.threshold is None else screen.threshold[failing]
        self._record(selected, bonds, rules, values, thresholds)
        unsized = bonds[(rules == _RULE_CODES["no_amount"]) & np.isnan(amounts) & priced]
        self._report_unsized(universe.terms.ids.gather(unsized[~self._unsized[unsized]]), selected)
        self._unsized[unsized] = True
        return bonds[rules <= _SELECTED]

    def _price_ages(self, day: Dates) -> Floats:
        prices, codes = self._universe.prices, self._universe.price_codes
        return prices.on(AGE, prices.positions(day), codes)[0]

    def _listed(self, selected: np.datetime64, rebalance: np.datetime64) -> Flags:
        listed = np.zeros(self._ended.size, np.bool_)
        for parent in self._universe.parents:
            latest = int(np.searchsorted(parent.dates, selected, side="right")) - 1
            if latest >= 0:
                listed[parent.lists[latest]] = True
                if (rebalance - parent.dates[latest]).astype(int) > 27:
                    message = f"{parent.name} has no new list, so that of {parent.dates[latest]} is used."
                    self._notices.append(Notice("stale_parent_list", message, date=selected.astype(object)))
        return listed

    def _report_unsized(self, names: pl.Series, selected: np.datetime64) -> None:
        """A priced bond without an amount cannot be weighted: an error if a parent says that it belongs."""
        cause, date = "the bond has a price but no amount outstanding", selected.astype(object)
        if self._stand_in:
            self._notices += [Notice("no_amount", f"Left out: {cause}.", None, name, date) for name in names]
            return
        findings = Findings()
        problems = [
            Problem(cause, "Add it to bond_amounts", security=name, date=date)
            for name in names[:SHOWN_PER_KIND]
        ]
        findings.reject(problems, names.len())
        findings.raise_problems()

    def _record(
        self, date: np.datetime64, bonds: Ints, rules: np.ndarray, values: Floats, thresholds: Floats
    ) -> None:
        columns = {"bond": bonds, "rule": rules.astype(np.uint8), "value": values, "threshold": thresholds}
        self._decisions.append(table_of(columns).with_columns(date=date.item()))
