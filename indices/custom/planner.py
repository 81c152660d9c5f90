"""From a user's definition to the engine's basket, in stages that similar definitions share.

1. The schedule gives the review days, and the universe the candidates on each.
2. Screens and a count choose the members, or else ``composition`` lists them.
3. The weighting scheme drafts a plan, and the limits finish it.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import polars as pl

from indexcast.indices.custom.candidates import Candidates
from indexcast.indices.custom.dates import review_days
from indexcast.indices.custom.definition import CustomDefinition, Selection
from indexcast.indices.custom.lists import list_names, listed_members, on_list
from indexcast.indices.custom.members import Members, Since, refuse
from indexcast.indices.custom.parents import Parent
from indexcast.indices.custom.selection import Screened, choose, screen
from indexcast.indices.custom.weighting import Draft, draft, limited, shape_of
from indexcast.indices.engine.plan import Basket
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.universe import universe_of
from indexcast.kernels.jit import Floats
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

T = TypeVar("T")

OVERRIDES_USED = ("include", "exclude", "remove")
_KEPT_PER_STAGE = 4
_THE_START = Since()
_COUNT_KEYS = {"top", "buffer", "keep_count"}


class Planner:
    """Keeps the last few results of each stage, so its memory does not grow with the definitions."""

    def __init__(self, market: Market, mapper: Mapper) -> None:
        self._market, self._mapper = market, mapper
        self._kept: dict[str, OrderedDict[Hashable, Any]] = {}

    def overrides(self, definition: CustomDefinition) -> Overrides:
        names = "custom", definition.id
        return self._once("overrides", names, lambda: Overrides.of(self._market, names))

    def actions(self, definition: CustomDefinition) -> pl.DataFrame | None:
        overrides = self.overrides(definition)
        return self._once("actions", overrides, lambda: overrides.actions(self._market))

    def draft(self, definition: CustomDefinition, since: Since = _THE_START) -> Draft:
        key = self._members_key(definition), shape_of(definition.weighting), since
        own = self.actions(definition)
        actions = self._market.rare_actions if own is None else own
        return self._once(
            "draft", key, lambda: draft(self.members(definition, since), definition.weighting, actions)
        )

    def members(self, definition: CustomDefinition, since: Since = _THE_START) -> Members:
        key = self._members_key(definition), since
        return self._once("members", key, lambda: self._members(definition, since))

    def _members(self, definition: CustomDefinition, since: Since) -> Members:
        rules, remainder = definition.selection, definition.weighting.remainder
        if rules is None:
            members = listed_members(definition, universe_of(self._market), self._mapper)
            listed = members.rows[members.securities == self._code_of(remainder)]
            refuse(members.candidates, listed, "the remainder asset is also a member", "Take it off the list")
            return members
        candidates, effective, first = self._once(
            "candidates", (_dates_key(definition), since.reviews), lambda: self._listed(definition, since)
        )
        key = self._screens_key(definition), since.reviews
        screened, given = self._once(
            "screened", key, lambda: self._screened(definition, rules, candidates, first)
        )
        return choose(screened, rules, effective, given, since)

    def _listed(self, definition: CustomDefinition, since: Since) -> tuple[Candidates, Dates, np.datetime64]:
        """Of the reviews that are left, with their rebalance days, and the very first selection day."""
        selected, effective = review_days(definition, self._market.prices.days)
        terms = definition.currencies[0], definition.calendar, self._mapper
        candidates = Candidates.listed(universe_of(self._market), selected[since.reviews :], *terms)
        return candidates, effective[since.reviews :], selected[0]

    def _screened(
        self, definition: CustomDefinition, rules: Selection, candidates: Candidates, first: np.datetime64
    ) -> tuple[Screened, Floats | None]:
        scheme, source = definition.weighting.scheme, rules.universe
        in_universe, given, notices = None, None, list[Notice]()
        if isinstance(source, str) and source in list_names(self._market):
            if scheme == "given":
                cause = f"the list {source!r} is only a universe here, and gives no weights"
                raise InputError(
                    Problem(cause, "Set scheme under [weighting], or make the list an index and name that")
                )
            in_universe, notices = on_list(self._market, source, candidates, first)
        elif source is not None:
            parent = self._once(
                "parent", repr(source), lambda: Parent.calculated(source, self._market, self._mapper)
            )
            given = parent.weights(candidates)
            in_universe = given > 0
        weighted_by = scheme if scheme in ("float_cap", "full_cap") else None
        remainder = self._code_of(definition.weighting.remainder)
        screened = screen(
            candidates, rules, in_universe, weighted_by, remainder, self.overrides(definition), notices
        )
        return screened, given

    def _code_of(self, security: str | None) -> int:
        return -1 if security is None else int(self._market.equities.codes([security])[0])

    def _screens_key(self, definition: CustomDefinition) -> Hashable:
        rules, weighting = definition.selection, definition.weighting
        source = definition.composition or definition.id
        if rules is not None:
            source = repr(
                [value for name, value in vars(rules).items() if name not in _COUNT_KEYS]
                + [rules.top is None]
            )
        return (
            _dates_key(definition),
            source,
            weighting.scheme,
            weighting.remainder,
            self.overrides(definition),
        )

    def _members_key(self, definition: CustomDefinition) -> Hashable:
        rules = definition.selection
        return self._screens_key(definition), rules and (rules.top, rules.buffer, rules.keep_count)

    def _once(self, stage: str, key: Hashable, work_out: Callable[[], T]) -> T:
        kept = self._kept.setdefault(stage, OrderedDict())
        if key not in kept:
            try:
                kept[key] = work_out()
            except InputError as error:
                kept[key] = error
            if len(kept) > _KEPT_PER_STAGE:
                kept.popitem(last=False)
        kept.move_to_end(key)
        if isinstance(kept[key], InputError):
            raise InputError(*kept[key].problems)
        result: T = kept[key]
        return result


def basket_of(definition: CustomDefinition, drafted: Draft, actions: pl.DataFrame | None) -> Basket:
    """The last stage, which needs no market."""
    return Basket(
        definition.id,
        limited(drafted, definition.weighting),
        definition.method(constant_shares=definition.weighting.scheme == "price"),
        definition.variants(),
        definition.currencies[0],
        actions=actions,
    )


def _dates_key(definition: CustomDefinition) -> Hashable:
    return definition.start, definition.calendar, definition.currencies[0], definition.schedule
