"""The Base Index (AI-26 to AI-29, AI-40), planned day by day on the equity engine.

The shares of a rebalancing day come from the closes of the day before and earn that day's return.
To the engine, each rebalancing day is therefore a review at the previous close.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from indexcast.indices.ai import dates
from indexcast.indices.ai.accounts import BaseAccount, usd_closes
from indexcast.indices.ai.disruptions import Disturbance
from indexcast.indices.ai.inception import inception
from indexcast.indices.ai.selection import Selector, Targets
from indexcast.indices.ai.treatments import NOTICE_DAYS, Treatments
from indexcast.indices.ai.weights import Weights, around_frozen, objective_weights, rescaled
from indexcast.indices.annals import Entry
from indexcast.indices.engine.calculate import calculate
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Plan, Review, Variant
from indexcast.indices.engine.trial import Trial, weights_on
from indexcast.indices.outcome import Outcome, Series
from indexcast.market.calendars import as_day
from indexcast.market.objects import digest_of
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

BASE_LEVEL = 1000.0


@dataclass(frozen=True, eq=False)
class BaseIndex:
    """``targets`` are by Selection Day. ``tabulated`` are the engine's outcomes with its tables."""

    series: Series
    disturbance: Disturbance
    targets: Mapping[dt.date, Targets]
    tabulated: list[Outcome]
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class Standing:
    """What an earlier calculation has settled: its targets, and all its shares up to the close of ``cut``."""

    index: BaseIndex
    cut: np.datetime64 | None = None


def base_index(selector: Selector, mapper: Mapper, standing: Standing | None = None) -> BaseIndex:
    """From its inception, or from the cut of what is ``standing``."""
    return _Planner(selector, standing).calculate(mapper)


class _Planner:
    def __init__(self, selector: Selector, standing: Standing | None) -> None:
        self._selector, self._market, self._engine = selector, selector.market, Engine(selector.market)
        self._standing = standing.index if standing else None
        self._cut = standing.cut if standing else None
        self._targets = dict(standing.index.targets) if standing else {}
        self._first, self._notices = inception(selector, min(self._targets, default=None))
        self._last = self._market.prices.days[-1]
        self._periods = dates.periods(self._first + 1, self._last)
        rebalancing_days = np.array([day for period in self._periods for day in period.days], "datetime64[D]")
        self._treatments = Treatments(self._market, selector.overrides, rebalancing_days)
        self._reviews: dict[np.datetime64, Review] = {}
        self._start_level = BASE_LEVEL
        self._decided = [(self._first, digest_of(self._first, self._treatments.announced))]

    def calculate(self, mapper: Mapper) -> BaseIndex:
        if self._standing and self._cut:
            self._resume(self._standing.series, self._cut)
        else:
            self._begin()
        for period in self._periods:
            self._rebalance(period)
        self._treatments.advance(dates.session_after(self._last, 1))

        outcome, *tabulated = calculate(
            self._market, [self._basket()], mapper, self._selector.archive, self._engine
        )
        if outcome.failures:
            raise InputError(*(problem for problems in outcome.failures.values() for problem in problems))
        (series,) = outcome.series
        disturbance, notices = self._selector.disruptions.disturbance(
            series, self._treatments.spells, self._entry
        )
        periods = {period.selection.astype(dt.date): period.days for period in self._periods}
        coming = {day: targets.weights for day, targets in self._targets.items() if day in periods}
        account = BaseAccount(series.account, self._market, periods, coming)
        notices = [*self._notices, *self._treatments.notices, *notices]
        return BaseIndex(
            replace(series, account=account, definition=self._selector.definition.id),
            disturbance,
            self._targets,
            tabulated,
            notices,
        )

    def _begin(self) -> None:
        day = dates.session_by(self._first)
        self._treatments.advance(day)
        self._open(day, self._targets_of(self._first), self._first)

    def _resume(self, standing: Series, cut: np.datetime64) -> None:
        # The last days are followed again, in case the notice period of an ad-hoc event is still running.
        earlier = max(dates.session_after(cut, -NOTICE_DAYS), standing.dates[0])
        self._treatments.advance(earlier)
        self._treatments.hold(earlier, self._closing(earlier))
        self._treatments.advance(cut)

        held = standing.account.composition(cut.astype(dt.date), "close")
        names = held["security"].to_list()
        values = held["shares"].to_numpy() * usd_closes(self._market, np.array([cut]), names)[0]
        self._start_level = math.fsum(values)
        selection = max(
            [self._first, *(period.selection for period in self._periods if period.days[0] <= cut)]
        )
        self._open(cut, dict(zip(names, values / self._start_level, strict=True)), selection)

    def _open(self, day: np.datetime64, weights: Weights, selection: np.datetime64) -> None:
        weights = rescaled(weights, weights.keys() - self._treatments.gone(selection))
        self._review(day, weights)
        self._treatments.hold(day, weights, self._targets_of(selection))

    def _rebalance(self, period: dates.Period) -> None:
        treatments, eves = self._treatments, [dates.session_after(day, -1) for day in period.days]
        treatments.advance(dates.session_after(period.selection, -1))
        chosen = self._targets_of(period.selection)
        if eves[0] > self._last or (self._cut and eves[-1] < self._cut):
            return
        treatments.advance(eves[0])
        before, frozen = self._closing(eves[0]), set[str]()
        for step, (eve, day) in enumerate(zip(eves, period.days, strict=True), start=1):
            if eve > self._last:
                break
            treatments.advance(eve)
            before, chosen = self._under_present_names(before), self._under_present_names(chosen)
            targets = rescaled(chosen, chosen.keys() - treatments.gone(period.selection))
            if not targets:
                cause = "every selected asset has been removed"
                raise InputError(Problem(cause, "Check the actions", date=eve.astype(dt.date)))
            weights = objective_weights(rescaled(before, treatments.held), targets, step)
            newly = self._selector.disruptions.on(day, sorted(weights.keys() - frozen))
            frozen |= newly
            if self._cut and eve < self._cut:
                continue
            message = f"It is disrupted, so its shares are frozen until the period ends on {period.days[-1]}."
            self._notices += [
                Notice("frozen", message, security=name, date=day.astype(dt.date)) for name in sorted(newly)
            ]
            if frozen:
                weights = around_frozen(weights, self._closing(eve), frozen)
            self._review(eve, weights)
            treatments.hold(day, (name for name, weight in weights.items() if weight > 0), targets)

    def _targets_of(self, day: np.datetime64) -> Weights:
        if day.astype(dt.date) not in self._targets:
            self._targets[day.astype(dt.date)] = made = self._selector.targets(day, self._treatments.held)
            self._decided.append((day, digest_of(self._decided[-1][1], made.weights)))
        return self._targets[day.astype(dt.date)].weights

    def _under_present_names(self, weights: Weights) -> Weights:
        renamed: dict[str, float] = defaultdict(float)
        for name, weight in weights.items():
            renamed[self._treatments.successor_of(name)] += weight
        return renamed

    def _entry(self, day: np.datetime64, what: str) -> Entry:
        """What is held on a day follows from the data up to then, and from the targets so far."""
        so_far = [digest for since, digest in self._decided if since <= max(day, self._first)]
        return self._selector.annals.entry(day, what, day, so_far[-1])

    def _closing(self, day: np.datetime64) -> Weights:
        def weights() -> Weights:
            if self._standing and self._cut and day <= self._cut:
                return dict(weights_on(self._standing.series.account, day).rows())
            return dict(Trial(self._engine, self._basket()).closing(day).rows())

        found: Weights = self._entry(day, "closing").once(weights)
        return found

    def _review(self, day: np.datetime64, weights: Weights) -> None:
        codes = self._market.equities.codes(weights)
        if (codes < 0).any():
            name = list(weights)[codes.argmin()]
            raise InputError(
                Problem("an asset whose quantities stand has no prices", "Restore them", security=name)
            )
        self._reviews[as_day(day)] = Review(day, day, codes, np.array(list(weights.values())), by_weight=True)

    def _basket(self) -> Basket:
        definition = self._selector.definition
        variant = Variant(f"{definition.id}-base", "GTR", "USD", self._start_level)
        plan, actions = Plan.of(list(self._reviews.values())), self._treatments.actions()
        return Basket(definition.id, plan, definition.method(), (variant,), "USD", BASE_LEVEL, actions)
