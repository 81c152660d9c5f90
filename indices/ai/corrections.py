"""The rulebook's answer to corrected data (AI-44): levels are restated, and quantities stand.

Each version of the data decides only the days that it was the first to cover: their target weights,
shares and exposures. The Base Index is joined from those stretches, and then valued at today's prices.
A corrected corporate action reopens a stretch only if it comes within two days.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from indexcast.indices.ai.accounts import intraday_of, usd_closes
from indexcast.indices.ai.base_index import BaseIndex, Standing, base_index
from indexcast.indices.ai.dates import session_after
from indexcast.indices.ai.definition import Ai
from indexcast.indices.ai.disruptions import Disturbance
from indexcast.indices.ai.selection import Selector
from indexcast.indices.derived import DerivedAccount
from indexcast.indices.engine.account import Intraday
from indexcast.indices.outcome import Account, Moment, Outcome
from indexcast.market.calendars import Dates, as_day
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice
from indexcast.market.tasks import Mapper

DAYS_TO_FIX = 2


@dataclass(frozen=True, eq=False)
class _Stretch:
    """``index`` is the whole history so far, and ``market`` decided its days after ``cut``."""

    market: Market
    cut: np.datetime64 | None
    index: BaseIndex


def corrected_base_index(definition: Ai, markets: Sequence[Market], mapper: Mapper) -> BaseIndex:
    """``markets`` are the versions of the data, oldest first."""
    latest, stretches = markets[-1], list[_Stretch]()
    notices: list[Notice] = []
    for market in markets:
        if market.prices.days[-1] > latest.prices.days[-1]:
            market = market.until(latest.prices.days[-1].astype(dt.date))
        selector = Selector(definition, market, mapper)
        if stretches:
            notices += _take_in(stretches, selector, mapper)
        else:
            # A version on which the index failed has published nothing that could stand.
            with suppress(*(() if market is latest else (InputError,))):
                stretches.append(_Stretch(market, None, base_index(selector, mapper)))
    index = _restated(stretches, latest)
    return replace(index, notices=[*index.notices, *notices])


def _take_in(stretches: list[_Stretch], selector: Selector, mapper: Mapper) -> list[Notice]:
    market, last = selector.market, stretches[-1]
    before, end = last.index, last.index.series.dates[-1]
    if market.prices.days[-1] < end:
        return []

    def following(earlier: BaseIndex, cut: np.datetime64 | None) -> _Stretch:
        later = base_index(selector, mapper, Standing(replace(earlier, targets=before.targets), cut))
        return _Stretch(market, cut, later if cut is None else _joined(earlier, cut, later))

    changed = _changed_actions(last.market, market, before)
    if changed.is_empty():
        longer = following(before if last.cut is None else stretches[-2].index, last.cut)
        past = before.disturbance.observed
        if np.array_equal(longer.index.disturbance.observed[: past.size], past):
            stretches[-1] = longer  # nothing past has changed, so an extension has the bits of a fresh run
            return []

    is_timely = changed["ex_date"].to_numpy() > session_after(market.prices.days[-1], -DAYS_TO_FIX - 1)
    cut = min([end, *(session_after(day, -1) for day in changed["ex_date"].filter(is_timely))])
    stretches.append(following(before, cut))
    message = "The correction of its {kind} came more than two days late, so nothing is recalculated (AI-44)."
    return [
        Notice("not_recalculated", message.format(kind=kind), security=security, date=day)
        for day, security, kind in changed.filter(~is_timely).rows()
    ]


def _changed_actions(old: Market, new: Market, index: BaseIndex) -> pl.DataFrame:
    """Ex-date, security and kind of the past actions of members that are in only one of the versions."""
    days, versions = index.series.dates, []
    for market in (old, new):
        ids = market.equities.ids
        rows = market.actions.filter(
            pl.col("ex_date").is_between(days[0].astype(dt.date), days[-1].astype(dt.date), "right")
        )
        named = rows.select(
            "ex_date", pl.col("kind").cast(pl.String), "amount", "currency", "ratio", "price"
        ).with_columns(
            security=ids.gather(rows["security"]), other=ids.gather(rows["other"].replace(-1, None))
        )
        versions.append(named.group_by(named.columns).len())
    differing = pl.concat(versions).filter(pl.struct(pl.all()).is_unique())
    differing = differing.filter(pl.col("security").is_in(_ever_held(index)))
    return differing.select("ex_date", "security", "kind").unique().sort("ex_date", "security", "kind")


def _ever_held(index: BaseIndex) -> list[str]:
    tables = (part.tables.get(name) for part in index.tabulated for name in ("holdings", "adjustments"))
    named = (table["security"].cast(pl.String).drop_nulls() for table in tables if table is not None)
    return sorted(set(pl.concat(named)))


def _joined(earlier: BaseIndex, cut: np.datetime64, later: BaseIndex) -> BaseIndex:
    """``later`` begins with the closing shares of ``cut``, which is no rebalance unless it was one before."""
    kept, day = earlier.series.dates <= cut, cut.astype(dt.date)
    series = replace(
        later.series,
        dates=np.r_[earlier.series.dates[kept], later.series.dates[1:]],
        level=np.r_[earlier.series.level[kept], later.series.level[1:]],
        account=_JoinedAccount(earlier.series.account, day, later.series.account),
    )
    parts = zip(earlier.disturbance, later.disturbance, strict=True)
    disturbance = Disturbance(*(np.r_[old[kept], new[1:]] for old, new in parts))
    before, after = (
        [_on_one_side(part, day, is_later) for part in (Outcome(notices=index.notices), *index.tabulated)]
        for index, is_later in ((earlier, False), (later, True))
    )
    notices = before[0].notices + after[0].notices
    return BaseIndex(series, disturbance, later.targets, before[1:] + after[1:], notices)


def _on_one_side(part: Outcome, day: dt.date, is_later: bool) -> Outcome:
    """The rows and notices after ``day``, or else the others."""
    return Outcome(
        tables={
            name: table.filter((pl.col("date") > day) == is_later) for name, table in part.tables.items()
        },
        notices=[one for one in part.notices if bool(one.date and one.date > day) == is_later],
    )


def _restated(stretches: Sequence[_Stretch], latest: Market) -> BaseIndex:
    index = stretches[-1].index
    days, assets = index.series.dates, _ever_held(index)
    current = usd_closes(latest, days, assets)
    given = current.copy()
    for stretch in stretches:
        rows = (days <= stretch.index.series.dates[-1]) & (days > (stretch.cut or days[0] - 1))
        given[rows] = usd_closes(stretch.market, days[rows], assets)
    ratios = np.nan_to_num(current / given, nan=1.0)

    levels, revised = index.series.level.copy(), {}
    for row in np.flatnonzero((ratios != 1).any(axis=1)):
        date = days[row].astype(dt.date)
        revised[date] = {assets[column]: ratios[row, column] for column in np.flatnonzero(ratios[row] != 1)}
        held = index.series.account.composition(date, "close")["security", "weight"].rows()
        levels[row] *= 1.0 + sum(weight * (revised[date].get(name, 1.0) - 1.0) for name, weight in held)
    if not revised:
        return index
    account = _RestatedAccount(index.series.account, revised)
    return replace(index, series=replace(index.series, level=levels, account=account))


@dataclass(frozen=True, eq=False)
class _JoinedAccount:
    earlier: Account
    cut: dt.date
    later: Account

    @property
    def rebalances(self) -> Dates:
        before = self.earlier.rebalances
        return np.r_[before[before <= as_day(self.cut)], self.later.rebalances[1:]]

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        is_earlier = date < self.cut or (date == self.cut and moment == "close")
        return (self.earlier if is_earlier else self.later).composition(date, moment)

    def adjustments(self, date: dt.date) -> pl.DataFrame:
        return (self.earlier if date <= self.cut else self.later).adjustments(date)

    def intraday(self, eve: dt.date) -> Intraday:
        return intraday_of(self.earlier if eve < self.cut else self.later, eve)

    def remarks(self, date: dt.date) -> list[str]:
        return (self.earlier if date <= self.cut else self.later).remarks(date)


@dataclass(frozen=True, eq=False)
class _RestatedAccount(DerivedAccount):
    """``revised`` holds each corrected close over the one that was first given."""

    revised: Mapping[dt.date, Mapping[str, float]]

    def composition(self, date: dt.date, moment: Moment) -> pl.DataFrame:
        held = self.base.composition(date, moment)
        # An opening state that a later version of the data worked out already has the corrected price.
        if moment != "close" or date not in self.revised:
            return held
        ratio = pl.col("security").replace_strict(self.revised[date], default=1.0, return_dtype=pl.Float64)
        weight = pl.col("weight") * ratio
        return held.with_columns(price=pl.col("price") * ratio, weight=weight / weight.sum())

    def intraday(self, eve: dt.date) -> Intraday:
        return intraday_of(self.base, eve)

    def remarks(self, date: dt.date) -> list[str]:
        note = (
            "A close was corrected later. The level is restated, and the shares and exposures stand (AI-44)."
        )
        return [*self.base.remarks(date), *([note] if date in self.revised else [])]
