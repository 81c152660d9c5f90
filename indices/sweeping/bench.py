"""One worker's means of calculating variants.

Each goes through the same planner and engine as an index that is run alone, so its levels have the
same bits. The speed comes from what is kept between variants, none of which changes a result:
selections, resolved actions, the index under an overlay, and prices that are still in the cache.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import polars as pl

from indexcast.indices.batch import calculate_all
from indexcast.indices.catalogue import Keys, checked
from indexcast.indices.custom.definition import CustomDefinition
from indexcast.indices.custom.planner import Planner, basket_of
from indexcast.indices.custom.weighting import Draft
from indexcast.indices.definition import Definition
from indexcast.indices.engine.account import EquityAccount
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.member_warnings import member_warnings
from indexcast.indices.engine.plan import Basket
from indexcast.indices.engine.series_warnings import series_notices
from indexcast.indices.families import family_named
from indexcast.indices.in_place import InPlace
from indexcast.indices.outcome import ALL_TIME, Series
from indexcast.indices.overlays.applying import apply_overlays
from indexcast.indices.sweeping.figures import Appraiser, Levels
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice
from indexcast.market.tasks import Mapper

T = TypeVar("T")

_VALUED_TOGETHER = 8


class Trial(NamedTuple):
    """``trading`` goes with ``series``. Neighbours share the very lists in ``notices``."""

    series: list[Series]
    trading: list[tuple[float, float]]
    notices: list[Sequence[Notice]]


class Bench:
    """Without a ``mapper``, as inside a task, all the work is done in place."""

    def __init__(
        self, market: Market, base: Mapping[tuple[str, str], Levels], mapper: Mapper | None = None
    ) -> None:
        self.appraiser = Appraiser(base)
        self._market = market.until(market.to)  # a copy, since a market's caches are not for sharing
        self._mapper = mapper or InPlace()
        self._planner, self._engine = Planner(self._market, self._mapper), Engine(self._market)
        self._assumed: tuple[object, Sequence[Notice]] = None, ()

    def try_out(self, variants: Iterable[Keys]) -> Iterator[Trial | InputError]:
        """For each variant its series, or the reason why it has none."""
        definitions = (_attempt(checked, keys) for keys in variants)
        runs = (list(run) for _, run in itertools.groupby(definitions, _without_overlays))
        while batch := list(itertools.islice(runs, _VALUED_TOGETHER)):
            for run, base in zip(batch, self._bases([run[0] for run in batch]), strict=True):
                yield from (_attempt(self._overlaid, definition, base) for definition in run)

    def _bases(self, definitions: Sequence[Definition | InputError]) -> Iterator[Trial | InputError]:
        """Users' own indices go to the engine together, and skip the family's tables."""
        planned = {
            place: _attempt(self._planned, definition)
            for place, definition in enumerate(definitions)
            if isinstance(definition, CustomDefinition)
        }
        baskets = {place: plan[0] for place, plan in planned.items() if not isinstance(plan, InputError)}
        found = dict(zip(baskets, self._engine.series(list(baskets.values()), self._mapper), strict=True))
        for place, definition in enumerate(definitions):
            if place in planned:
                yield _attempt(self._custom, planned[place], found.get(place))
            else:
                yield _attempt(self._published, definition)

    def _planned(self, definition: CustomDefinition) -> tuple[Basket, Draft]:
        if lacking := family_named(definition.family).lacks(definition, self._market):
            raise InputError(*lacking)
        drafted = self._planner.draft(definition)
        return basket_of(definition, drafted, self._planner.actions(definition)), drafted

    def _custom(self, planned: tuple[Basket, Draft], series: list[Series]) -> Trial:
        basket, drafted = planned
        # What the engine assumes depends on who is held, not on their weights.
        members = basket.plan.securities is drafted.plan.securities or basket.plan.securities.tobytes()
        key = drafted, members, basket.method, basket.variants
        if self._assumed[0] != key:
            accounts = [one.account for one in series if isinstance(one.account, EquityAccount)]
            about_members = _notices_in(member_warnings([accounts[0].leg], ALL_TIME))
            self._assumed = key, series_notices(accounts, ALL_TIME) + about_members
        return Trial(series, list(map(self.appraiser.trading, series)), [drafted.notices, self._assumed[1]])

    def _published(self, definition: Definition) -> Trial:
        series, notices = list[Series](), list[Sequence[Notice]]()
        for outcome in calculate_all(
            [definition.model_copy(update={"overlays": ()})], self._market, self._mapper
        ):
            for problems in outcome.failures.values():
                raise InputError(*problems)
            series += [one for one in outcome.series if one.index == definition.id]  # not its layers
            notices.append(outcome.notices)
            if "warnings" in outcome.tables:
                notices.append(_notices_in(outcome.tables["warnings"]))
        return Trial(series, list(map(self.appraiser.trading, series)), notices)

    def _overlaid(self, definition: Definition, base: Trial) -> Trial:
        overlaid = [apply_overlays(definition, series, self._market) for series in base.series]
        notices = [found for _, found in overlaid if found]
        return Trial([series for series, _ in overlaid], base.trading, base.notices + notices)


def _attempt(step: Callable[..., T], *arguments: Any) -> T | InputError:
    """The step's result, or else the first error among its arguments or its own."""
    for argument in arguments:
        if isinstance(argument, InputError):
            return argument
    try:
        return step(*arguments)
    except InputError as error:
        return InputError(*error.problems)  # without the traceback, which holds arrays


def _without_overlays(definition: Definition | InputError) -> object:
    return definition if isinstance(definition, InputError) else vars(definition) | {"overlays": ()}


def _notices_in(warnings: pl.DataFrame) -> list[Notice]:
    return [Notice(**row) for row in warnings.select("kind", "message", "security", "date").rows(named=True)]
