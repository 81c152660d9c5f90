"""From a definition's rules to valued months, which all currencies of an index share.

1. The timetable fixes the review dates, and the selector walks through them in order.
2. Each month is valued as a task of its own, in the bonds' own currencies. Its key is a hash of the
   very arrays that the task reads, so a correction recalculates only the months that it touches.
3. ``account`` converts those sums to an index's currency and chains them.

A recalculation recalls the chapters before its first change, and takes the first two steps for the others.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.annals import kept_states
from indexcast.indices.bonds.calendar import valuation_days
from indexcast.indices.bonds.chapters import Chapter, chapters_of
from indexcast.indices.bonds.definition import Rules
from indexcast.indices.bonds.doubts import notices_of
from indexcast.indices.bonds.month import Shard, Sources, assemble, bonds_of
from indexcast.indices.bonds.selection import Review, Reviewed, Selector
from indexcast.indices.bonds.summary import Summary
from indexcast.indices.bonds.terms import Terms, as_records
from indexcast.indices.bonds.timetable import Timetable, timetable, uses_parents
from indexcast.indices.bonds.universe import Universe, universe_of
from indexcast.indices.bonds.valuation import Valuation, value_month
from indexcast.indices.outcome import Archive, Period
from indexcast.kernels.bonds.records import EVENT, SWITCH, Records
from indexcast.market.calendars import Dates
from indexcast.market.market import Market
from indexcast.market.problems import Notice
from indexcast.market.tasks import Mapper

# A month's task holds about this many matrices of bonds x days.
_BYTES_PER_BOND = 16 * 24 * 8
_STAND_IN = Notice(
    "stand_in_selection", "Without parent lists, stand-in rules select. The real index may hold other bonds."
)


@dataclass(frozen=True, eq=False)
class Basket:
    """Month ``m`` runs from day ``edges[m]`` to day ``edges[m + 1]`` of the timetable, both included.

    The periods that are ``kept`` come before the chapters that are ``made``. Their months have only sums.
    """

    name: str
    rules: Rules
    market: Market
    universe: Universe
    times: Timetable
    sources: Sources
    edges: list[int]
    kept: list[Period]
    made: list[tuple[Chapter, Reviewed]]
    months: list[Valuation]
    events: pl.DataFrame  # those that befell a held bond: date (as booked), bond, kind
    notices: list[Notice]

    @functools.cached_property
    def reviews(self) -> list[Review]:
        """There may be one more than there are months: one that is selected but not yet in effect."""
        reviews = [review for _, reviewed in self.made for review in reviewed.reviews]
        if kept := self.times.selections.size - len(reviews):
            return Selector(self.rules, self.universe, self.times).make(slice(kept)).reviews + reviews
        return reviews

    def shard(self, review: Review, days: Dates) -> Shard:
        return _shard(self.rules, self.universe, self.times, review, days)


def value_basket(name: str, rules: Rules, market: Market, mapper: Mapper, archive: Archive | None) -> Basket:
    universe = universe_of(market)
    terms, times = universe.terms, timetable(rules, universe)
    chapters = chapters_of(name, rules, market, universe, times, archive)
    states = kept_states(chapter.entry for chapter in chapters)
    kept, selector = chapters[: len(states)], Selector(rules, universe, times)
    summaries = [Summary.unpacked(state, terms, one.known) for one, state in zip(kept, states, strict=True)]
    if kept:
        selector.restore(states[-1], kept[-1].known, kept[-1].reviews.stop - 1)

    edges = [*np.searchsorted(times.days, times.rebalances[:-1]).tolist(), times.days.size - 1]
    spans = [times.days[first : last + 1] for first, last in itertools.pairwise(edges)]
    made, carried, shards = [], [], []
    for chapter in chapters[len(kept) :]:
        reviewed = selector.make(chapter.reviews)
        made.append((chapter, reviewed))
        carried.append(selector.state(chapter.known))
        months = zip(reviewed.reviews, spans[chapter.reviews], strict=False)
        shards.append([_shard(rules, universe, times, *month) for month in months])

    sources = Sources(
        terms.coupons,
        universe.price_codes,
        _event_records(universe, market, times.business),
        universe.events["bond"].to_numpy(),
        len(terms.currencies),
        rules.analytics,
    )
    valued = iter(_valued(sources, list(itertools.chain(*shards)), mapper))
    for (chapter, reviewed), state, own in zip(made, carried, shards, strict=True):
        summaries.append(_summary(terms, sources, reviewed, [(shard, next(valued)) for shard in own]))
        if chapter.entry.period.key:
            chapter.entry.remember(state | summaries[-1].packed(terms, chapter.known))

    return Basket(
        name,
        rules,
        market,
        universe,
        times,
        sources,
        edges,
        [chapter.entry.period for chapter in kept],
        made,
        [month for summary in summaries for month in summary.months],
        _felt_events(universe, summaries),
        _notices(rules, universe, times, summaries),
    )


def _valued(sources: Sources, shards: list[Shard], mapper: Mapper) -> list[Valuation]:
    keys = [assemble(sources, shard).key() for shard in shards]
    memory = _BYTES_PER_BOND * max(shard.review.bonds.size for shard in shards)
    return list(
        mapper.map(value_month, shards, shared=sources, label="bond months", memory=memory, keys=keys)
    )


def _summary(
    terms: Terms, sources: Sources, reviewed: Reviewed, months: list[tuple[Shard, Valuation]]
) -> Summary:
    felt, notices = [], list[Notice]()
    for shard, month in months:
        bonds, days = bonds_of(sources, shard), shard.days["trade"]
        notices += notices_of(month, terms.ids, bonds, days.astype("datetime64[D]"))
        rows, dates, booked = month["events"].T
        felt.append(np.column_stack([bonds[rows], dates, days[booked]]))
    return Summary([month for _, month in months], np.concatenate(felt), reviewed.notices, notices)


def _felt_events(universe: Universe, summaries: list[Summary]) -> pl.DataFrame:
    felt = np.concatenate([summary.felt for summary in summaries]).astype(np.int32)
    table = pl.DataFrame(felt, ["bond", "date", "booked"], orient="row").cast(
        {"date": pl.Date, "booked": pl.Date}
    )
    events = universe.events.join(table.unique(), on=["bond", "date"], maintain_order="left")
    return events.select("bond", "kind", date="booked")


def _notices(rules: Rules, universe: Universe, times: Timetable, summaries: list[Summary]) -> list[Notice]:
    notices = [
        *universe.notices,
        *times.notices,
        *([] if uses_parents(rules, universe) else [_STAND_IN]),
        *(notice for summary in summaries for notice in summary.review_notices),
        *(notice for summary in summaries for notice in summary.month_notices),
    ]
    # A rebalance day belongs to two months, and both may doubt the same price.
    return list(dict.fromkeys(notices))


def _shard(rules: Rules, universe: Universe, times: Timetable, review: Review, days: Dates) -> Shard:
    settled = valuation_days(days, rules.settlement_lag, times.business)
    return Shard.of(review, settled, universe.prices, rules.accrued == "supplied")


def _event_records(universe: Universe, market: Market, business: Dates) -> Records:
    filled = universe.events.with_columns(
        pl.col("price", "fraction").fill_null(0.0),
        day=0,
        kind="effect",
        other=pl.col("new_bond").fill_null(0),
    )
    events, currencies = as_records(filled, EVENT), universe.terms.table["currency"]
    booked = business[np.minimum(np.searchsorted(business, filled["date"].to_numpy()), business.size - 1)]
    for row in np.flatnonzero(events["kind"] == SWITCH).tolist():
        old, new = currencies[filled["bond"][row]], currencies[filled["other"][row]]
        events["price"][row] = market.fx.between(old, new, booked[row : row + 1])[0]
    return events
