"""A user's index's reviews: those of the periods before the first change are the parent run's."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.annals import Annals, Entry, as_array, from_array, kept_states
from indexcast.indices.custom.dates import review_days
from indexcast.indices.custom.definition import CustomDefinition, Selection
from indexcast.indices.custom.lists import list_names
from indexcast.indices.custom.members import Members, Since
from indexcast.indices.custom.planner import Planner, basket_of
from indexcast.indices.engine.plan import Basket, Plan
from indexcast.indices.outcome import ALL_TIME, Archive, Outcome
from indexcast.market.market import Market
from indexcast.market.notices import as_stored, from_stored
from indexcast.market.objects import Arrays
from indexcast.market.problems import Notice

_TABLES_READ = ("securities", "shares", "fx", "overrides", "composition")


class Reviewed(NamedTuple):
    basket: Basket
    notices: list[Notice]
    selections: Iterator[Outcome]


def reviewed(
    definition: CustomDefinition, planner: Planner, market: Market, archive: Archive | None
) -> Reviewed:
    entries = _entries(definition, market, archive)
    # The last review is always made, so that what is wrong with the data as a whole is found.
    kept = kept_states(entry for entry, _ in entries[:-1])
    since = (
        Since(entries[len(kept)][1].start, tuple(kept[-1]["ranked_securities"].tolist())) if kept else Since()
    )
    drafted, members = planner.draft(definition, since), planner.members(definition, since)
    basket = basket_of(definition, drafted, planner.actions(definition))
    plan = Plan.joined([*map(_plan_in, kept), basket.plan])
    earlier = [notice for state in kept for notice in from_stored(from_array(state["notices"]))]
    dated = _firsts([*earlier, *(notice for notice in drafted.notices if _is_of_a_review(notice))])

    def selections() -> Iterator[Outcome]:
        for number, (entry, reviews) in enumerate(entries):
            left = slice(reviews.start - since.reviews, reviews.stop and reviews.stop - since.reviews)
            yield entry.rows(functools.partial(_selections, members, definition.id, left))
            if entry.period.key and number >= len(kept):
                entry.remember(_state(plan.part(reviews), members.ranked(left.stop - 1), dated))

    general = [notice for notice in drafted.notices if not _is_of_a_review(notice)]
    return Reviewed(replace(basket, plan=plan), general + dated, selections())


def _entries(
    definition: CustomDefinition, market: Market, archive: Archive | None
) -> list[tuple[Entry, slice]]:
    """Each period in which reviews take effect, with their numbers."""
    # A given list needs no review, and another index as the universe is calculated whole in any case.
    if not archive or not definition.selection or _follows_an_index(definition.selection, market):
        return [(Entry(ALL_TIME, None), slice(0, None))]
    _, effective = review_days(definition, market.prices.days)
    annals = Annals.of_equities(market, archive, [definition], _TABLES_READ)
    reviews = [period.among(effective) for period in annals.periods]
    return [(annals.entry(effective[own.start]), own) for own in reviews if own.stop > own.start]


def _follows_an_index(rules: Selection, market: Market) -> bool:
    return rules.universe is not None and rules.universe not in list_names(market)


def _selections(members: Members, index: str, reviews: slice) -> dict[str, pl.DataFrame]:
    return {"selections": members.record(index, reviews)}


def _state(plan: Plan, ranked: np.ndarray, notices: list[Notice]) -> Arrays:
    assert plan.selected is not None
    days = plan.selected.tolist()
    own = as_stored(notice for notice in notices if notice.date in days)
    return vars(plan) | {"ranked_securities": ranked, "notices": as_array(own)}


def _plan_in(state: Arrays) -> Plan:
    return Plan(**{name: state[name] for name in Plan.__dataclass_fields__})


def _is_of_a_review(notice: Notice) -> bool:
    """Then its date is the selection day. The others concern the data as a whole."""
    return notice.date is not None and notice.kind != "unpriced"


def _firsts(notices: list[Notice]) -> list[Notice]:
    """In date order. What concerns a security, or the free floats, is said only the first time."""
    firsts: dict[Notice, Notice] = {}
    for notice in sorted(notices, key=lambda notice: str(notice.date)):
        is_said_once = notice.security or notice.kind == "no_free_float"
        firsts.setdefault(replace(notice, date=None) if is_said_once else notice, notice)
    return list(firsts.values())
