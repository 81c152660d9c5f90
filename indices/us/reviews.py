"""One pass over the reviews of the US series, which decides all its segments at once.

Liquidity is measured in a task for each review. What is left runs in date order, because buffers
depend on who is a member: screen, rank, apply the buffers, carry the members to the next review.
"""

import functools

import numpy as np

from indexcast.indices.engine.plan import Review
from indexcast.indices.outcome import Period
from indexcast.indices.screening.assumptions import assumptions, first_day_of_shares, require_rates
from indexcast.indices.screening.cascade import Cascade, Judged
from indexcast.indices.screening.liquidity import Request, measure_liquidity, session_flags
from indexcast.indices.screening.members import Members, struck_rows
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.planning import Planned, Progress, is_within
from indexcast.indices.screening.reviews import ReviewDates, review_dates
from indexcast.indices.screening.universe import Snapshot, universe_of
from indexcast.indices.us.definition import Segment, UsDefinition
from indexcast.indices.us.equal_weight import Decided, equal_weight_plan
from indexcast.indices.us.screens import apply_screens, with_a_us_tie
from indexcast.indices.us.segments import (
    HELD_BY,
    STANDING_OF,
    Ranking,
    Segments,
    apply_buffers,
    first_composition,
    holds,
)
from indexcast.indices.us.sentences import RULES, STRUCK
from indexcast.kernels.jit import Flags, Floats, Ints, Longs
from indexcast.market.market import Market
from indexcast.market.tasks import Mapper

_SCREENED_COLUMNS = {
    "US-10": "country",
    "US-11": "domicile",
    "US-12": "risk_country",
    "US-14": "type",
    "US-15": "exchange",
}


class UsReviews:
    def __init__(
        self,
        definition: UsDefinition,
        market: Market,
        overrides: Overrides,
        mapper: Mapper,
        progress: Progress,
    ) -> None:
        self.progress, state = progress, progress.state
        overrides.check_texts("bucket", STANDING_OF)
        self._rules, self._selection, self._overrides = definition.universe, definition.selection, overrides
        self._universe = universe = universe_of(market)
        days = universe.prices.days
        sessions = session_flags([definition.calendar], days)
        self._sessions_by = np.cumsum(sessions[0])
        self._sessions_before = self._sessions_by - sessions[0]
        self._members = Members(universe, overrides, definition.method(), state)
        # The last ordinary review's universe.
        self._base: Ints = state["base_securities"] if state else np.empty(0, np.int32)

        enough_history = days[np.searchsorted(self._sessions_by[:-1], self._rules.min_history)]
        earliest = max(enough_history, first_day_of_shares(market))
        dates = review_dates(
            definition.schedule, definition.calendar, definition.reviews_from, earliest, days[-1]
        )
        left = progress.left_of(dates)
        candidates = [self._candidates(review, dates) for review in left]
        requests = [
            Request(lines, np.zeros(len(lines), np.int32), lines.first_quote) for lines, _ in candidates
        ]
        measured = measure_liquidity(requests, [self._rules.adv_months], sessions, mapper)
        self._decided = [
            self._review(review, lines.anew(), is_new, liquidity.average_value)
            for review, (lines, is_new), (liquidity,) in zip(left, candidates, measured, strict=True)
        ]
        self.notices = assumptions(
            universe,
            first_selection=dates[0].selection,
            months=self._rules.adv_months,
            skipped=self._rules.skip,
            full_cap=self._selection.size == "full_cap",
            screened={rule: name for rule, name in _SCREENED_COLUMNS.items() if rule not in self._rules.skip},
            optional={
                "company": "each line is a company of its own",
                "primary_listing": "every listing counts as primary",
            },
        )

    def plan(self, definition: UsDefinition, in_force: Review | None) -> Planned:
        if definition.weighting.scheme == "equal":
            return equal_weight_plan(
                definition, self._decided, self._members, self._float_shares, self.progress.since, in_force
            )
        segment, reviews = definition.selection.segment, []
        for decided in self._decided:
            dates, held = decided.dates, decided.held
            kept = holds(segment, held.standing)
            reviews.append(
                Review(dates.selection, dates.adjustment, held.securities[kept], held.shares[kept], False)
            )
        return Planned(reviews, functools.partial(self._judged, segment))

    def _judged(self, segment: Segment, period: Period) -> list[Judged]:
        judged = []
        for decided in (decided for decided in self._decided if is_within(decided.dates, period)):
            verdicts, securities, held = decided.segments.of(segment), decided.lines.securities, decided.held
            if decided.dates.kind == "ipo":
                shown = np.flatnonzero(verdicts.selected | decided.is_candidate)
                verdicts, securities = verdicts.only(shown), securities[shown]
            judged.append(Judged(decided.dates.selection, securities, verdicts))
            kept = held.struck[holds(segment, held.standing[held.struck])]
            judged += struck_rows(held.securities[kept], held.struck_on[kept], STRUCK)
        return judged

    def _history(self, lines: Snapshot, position: int) -> Floats:
        """Sessions from each line's first trade through a day."""
        return (self._sessions_by[position] - self._sessions_missed[lines.securities]).astype(np.float64)

    @functools.cached_property
    def _sessions_missed(self) -> Longs:
        """By security: those before its first trade."""
        days = self._universe.prices.days
        return self._sessions_before[np.minimum(days.searchsorted(self._universe.first_quote), days.size - 1)]

    def _candidates(self, review: ReviewDates, every: list[ReviewDates]) -> tuple[Snapshot, Flags]:
        """The lines to measure at a review, and which of them may be added (US-R7)."""
        listed = self._universe.on(review.selection, with_insolvent=True)
        lines = with_a_us_tie(listed, self._rules, self._overrides)
        if review.kind != "ipo":
            return lines, np.ones(len(lines), np.bool_)
        ordinary = next(
            one for one in reversed(every) if one.kind != "ipo" and one.adjustment < review.adjustment
        )
        is_new = (
            self._history(lines, self._universe.prices.positions(ordinary.selection))
            < self._rules.min_history
        )
        company = lines.groups("company")
        is_sibling = np.isin(company, company[is_new], kind="table")  # US-16 compares with these
        return lines.only(is_sibling), is_new[is_sibling]

    def _float_shares(self, lines: Snapshot) -> Floats:
        in_full = self._selection.size == "full_cap" or lines.day <= np.datetime64(
            self._selection.full_cap_until
        )
        return lines.shares if in_full else lines.shares * lines.free_float

    def _review(self, dates: ReviewDates, lines: Snapshot, is_new: Flags, adv: Floats) -> Decided:
        members = self._members
        members.advance(dates.selection)
        cascade = self._screen(lines, adv)
        is_candidate = is_new
        if dates.kind == "ipo":
            is_candidate = is_new & (members.standing[lines.securities] == 0)
            lines, is_candidate, adv, cascade = self._among_the_ranked(lines, is_candidate, adv, cascade)
        else:
            self._base = lines.securities[cascade.standing]

        eligible, shares = cascade.standing.copy(), self._float_shares(lines)
        cap = np.nan_to_num(shares * lines.close_in("USD"))
        ranking = Ranking(lines.groups("company"), eligible, cap, adv)
        segments = self._segments(dates, lines, is_candidate, cascade, ranking)
        held = members.adjust(dates, lines, segments.standing, shares)
        self.progress.note(dates, members.state() | {"base_securities": self._base})
        return Decided(dates, lines.anew(), is_candidate, eligible, adv, segments, held)

    def _screen(self, lines: Snapshot, adv: Floats) -> Cascade:
        cascade, securities = Cascade(RULES, len(lines)), lines.securities
        included, excluded = self._overrides.included_and_excluded(lines)
        cascade.require("US-49", lines.day < self._universe.insolvent_on[securities])
        cascade.require("US-R18/exclude", ~excluded & (lines.day < self._members.gone_on[securities]))
        with cascade.sparing(included):
            apply_screens(cascade, lines, adv, self._rules, self._overrides)
            history, needed = self._history(lines, lines.position), self._rules.min_history
            is_member = self._members.standing[securities] > 0
            cascade.require("US-13/history", is_member | (history >= needed), history, needed)
        require_rates(lines, cascade.standing & np.isnan(adv + lines.close_in("USD")))
        cascade.require("US-19", self._float_shares(lines) > 0)
        return cascade

    def _among_the_ranked(
        self, lines: Snapshot, is_candidate: Flags, adv: Floats, screened: Cascade
    ) -> tuple[Snapshot, Flags, Floats, Cascade]:
        """Put IPO candidates among the members and the last ordinary universe, who are not retested."""
        ranked = self._members.standing > 0
        ranked[self._base] |= lines.day < self._members.gone_on[self._base]
        ranked[lines.securities[is_candidate]] = True
        everyone = self._universe.on(lines.day, np.flatnonzero(ranked).astype(np.int32))
        at = np.searchsorted(everyone.securities, lines.securities[is_candidate])
        candidate, their_adv = np.zeros(len(everyone), np.bool_), np.zeros(len(everyone))
        candidate[at], their_adv[at] = True, adv[is_candidate]
        return everyone, candidate, their_adv, screened.widened(is_candidate, at, len(everyone))

    def _segments(
        self, dates: ReviewDates, lines: Snapshot, is_candidate: Flags, cascade: Cascade, ranking: Ranking
    ) -> Segments:
        standing = self._members.standing[lines.securities]
        branches = {name: cascade.copy() for name in HELD_BY}
        for name, branch in branches.items():
            branch.decide("US-27", standing & HELD_BY[name] > 0, among=~is_candidate)
            for security, bucket in self._overrides.texts("bucket", lines.day).items():
                selected = STANDING_OF[bucket] & HELD_BY[name] > 0
                branch.decide("US-R18/bucket", selected, among=lines.securities == security)
        if dates.kind == "first":
            return first_composition(branches, ranking, self._selection)
        by_company = bool(dates.adjustment < np.datetime64(self._selection.lines_one_by_one_from))
        return apply_buffers(branches, ranking, standing, self._selection, by_company)
