"""Large Cap Equal Weight: the companies of Large Cap, one line each, reset every month."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from indexcast.indices.engine.plan import Review
from indexcast.indices.outcome import Period
from indexcast.indices.screening.cascade import Judged, Verdicts
from indexcast.indices.screening.members import Held, Members, struck_rows
from indexcast.indices.screening.planning import Planned, is_within
from indexcast.indices.screening.ranking import group_maximum, leaders
from indexcast.indices.screening.reviews import ReviewDates, require_start
from indexcast.indices.screening.universe import Snapshot
from indexcast.indices.us.definition import UsDefinition
from indexcast.indices.us.segments import Segments, overruled
from indexcast.indices.us.sentences import STRUCK
from indexcast.kernels.jit import Flags, Floats, Ints
from indexcast.market.history import NEVER


class Decided(NamedTuple):
    """One review of the cap-weighted series. The arrays are for ``lines``."""

    dates: ReviewDates
    lines: Snapshot
    is_candidate: Flags
    eligible: Flags
    adv: Floats
    segments: Segments
    held: Held


def equal_weight_plan(
    definition: UsDefinition,
    decided: Sequence[Decided],
    members: Members,
    float_shares: Callable[[Snapshot], Floats],
    since: np.datetime64,
    in_force: Review | None,
) -> Planned:
    """Only lines that a review chose are weighted, so a reset drops any company spun off since (US-48)."""
    universe = members.universe
    last = universe.prices.days[-1]
    require_start(definition.start, definition.calendar, last)
    by_day = {review.dates.adjustment: review for review in decided}
    start = since if in_force else max(np.datetime64(definition.start), decided[0].dates.adjustment)
    resets = definition.schedule.adjustment_days(
        definition.weighting.reset_months, definition.calendar, start, last
    )

    held: Ints = in_force.securities if in_force else np.empty(0, np.int32)
    reviews: list[Review] = []
    judged: list[tuple[ReviewDates, Judged]] = []
    for day in sorted({*by_day, *resets, *([] if in_force else [start])}):
        if review := by_day.get(day):
            dates, securities = review.dates, review.lines.securities
            verdicts = _ipo_verdicts(review, held) if dates.kind == "ipo" else _ordinary_verdicts(review)
            held = securities[verdicts.selected]
            shown = np.flatnonzero(verdicts.selected | review.is_candidate)
            if dates.kind != "ipo":
                judged = judged if day > start else []  # only the reviews that chose the first members count
            struck_on = members.struck_on(held, dates)
            decisions = Judged(dates.selection, securities[shown], verdicts.only(shown))
            judged += [(dates, rows) for rows in (decisions, *struck_rows(held, struck_on, STRUCK))]
            held = held[struck_on == NEVER]
        held = held[members.gone_on[held] > min(day, last)]
        if day >= start:
            weights = np.full(held.size, 1 / max(held.size, 1))
            reviews.append(Review(day, day, held, weights, True, review.dates.selection if review else None))

    def judged_within(period: Period) -> list[Judged]:
        return [rows for dates, rows in judged if is_within(dates, period)]

    if in_force:
        return Planned(reviews, judged_within)
    first = next((review for review in reviews if review.securities.size), reviews[0])
    at_start = universe.on(first.effective, first.securities)
    # US-R8: whole shares would spoil equal weights in a basket that is worth only the start level.
    notional = np.cumsum(np.append(0, float_shares(at_start) * at_start.close_in("USD")))[-1]
    return Planned(reviews, judged_within, float(notional))


def _ordinary_verdicts(review: Decided) -> Verdicts:
    large, company = review.segments.large, review.lines.groups("company")
    in_large = review.eligible & group_maximum(company, large.selected)
    is_most_liquid = leaders(company, in_large, -review.adv) == np.arange(company.size)
    verdicts = overruled(large, in_large & ~is_most_liquid, "US-26/line", False)
    return overruled(verdicts, in_large & is_most_liquid & ~large.selected, "US-26/company", True)


def _ipo_verdicts(review: Decided, held: Ints) -> Verdicts:
    large, company = review.segments.large, review.lines.groups("company")
    is_held = np.isin(review.lines.securities, held, kind="table")
    qualifies = review.is_candidate & large.selected
    is_most_liquid = leaders(company, qualifies, -review.adv) == np.arange(company.size)
    enters = qualifies & is_most_liquid & ~group_maximum(company, is_held)
    return overruled(overruled(large, large.selected & ~enters, "US-26/line", False), is_held, "US-27", True)
