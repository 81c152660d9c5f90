"""One pass over the reviews of GBS, which decides every country and size bucket at once.

Liquidity is measured in a task for each review. What is left runs in date order, because limits
depend on who is a member: screen listings, keep one for each security, rank each country, cut it
into buckets. A region is then just the union of its countries.
"""

import functools
from typing import NamedTuple

import numpy as np

from indexcast.indices.engine.plan import Review
from indexcast.indices.gbs.buckets import BUCKET_OF, BUCKETS, Buckets, company_caps, coverage, cut
from indexcast.indices.gbs.countries import UNKNOWN, Countries
from indexcast.indices.gbs.definition import GbsDefinition
from indexcast.indices.gbs.screens import choose_listings, ipo_dates, is_recent, screen_tradability
from indexcast.indices.gbs.sentences import RULES, STRUCK
from indexcast.indices.outcome import Period
from indexcast.indices.screening.assumptions import (
    assumptions,
    first_day_of_shares,
    missing_rate,
    unknown_holidays,
)
from indexcast.indices.screening.cascade import Cascade, Judged
from indexcast.indices.screening.liquidity import Liquidity, Request, measure_liquidity, session_flags
from indexcast.indices.screening.members import Held, Members, Standing, struck_rows
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.planning import Planned, Progress, is_within
from indexcast.indices.screening.ranking import group_maximum
from indexcast.indices.screening.reviews import ReviewDates, review_dates
from indexcast.indices.screening.universe import Snapshot, universe_of
from indexcast.indices.screening.vocabulary import security_type
from indexcast.kernels.jit import Flags, Floats, Ints, Longs
from indexcast.market.calendars import WEEKDAYS, Dates
from indexcast.market.fx import UNSTATED
from indexcast.market.history import NEVER
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

_DAYS_IN_A_MONTH = 31


class _Listings(NamedTuple):
    """All that is listed on a review day. Only those at ``tested`` may be added."""

    lines: Snapshot
    venue: Longs
    ipo: Dates
    tested: Longs
    markets_begin: Dates


class _Decided(NamedTuple):
    """The rows are in the order of their countries: those of country ``c`` begin at ``edges[c]``."""

    dates: ReviewDates
    securities: Ints
    is_candidate: Flags
    buckets: Buckets
    edges: Longs
    held: Held


class GbsReviews:
    def __init__(
        self,
        definition: GbsDefinition,
        market: Market,
        overrides: Overrides,
        mapper: Mapper,
        progress: Progress,
    ) -> None:
        self.progress, state = progress, progress.state
        overrides.check_texts("bucket", BUCKET_OF)
        self._rules, self._selection, self._overrides = definition.universe, definition.selection, overrides
        self._universe = universe = universe_of(market)
        self._countries = Countries(self._rules.markets, overrides)
        self._members = Members(universe, overrides, definition.method(), state)
        self._unconverted: dict[int, Problem] = {}  # by country
        self._is_unstated = (
            market.listings["currency"].to_numpy() == UNSTATED if UNSTATED in market.currencies else None
        )

        days = universe.prices.days
        earliest = max(days[0] + _DAYS_IN_A_MONTH * self._rules.short_months, first_day_of_shares(market))
        dates = review_dates(definition.schedule, definition.calendar, definition.start, earliest, days[-1])
        left, self._review_count = progress.left_of(dates), len(dates)
        # By country: its first quote, and how often and from when it has had no security at a review.
        never = np.full(len(self._countries.names) + 1, NEVER)
        self._markets_begin = state["markets_begin"] if state else never
        self._times_empty = state["times_empty"] if state else np.zeros(never.size, np.int64)
        self._first_empty = state["first_empty"] if state else never
        listings = [self._listings(review) for review in left]
        # A calendar takes a while to build, so leave out those of countries that the data lacks.
        calendars = np.where(self._markets_begin < NEVER, [WEEKDAYS, *self._countries.calendars], WEEKDAYS)
        months = self._rules.short_months, self._rules.long_months
        requests = [request for _, request in listings]
        sessions = session_flags(calendars.tolist() if left else [], days)
        measured = measure_liquidity(requests, months, sessions, mapper)
        self._decided = [
            self._review(review, listed._replace(lines=listed.lines.anew()), windows)
            for review, (listed, _), windows in zip(left, listings, measured, strict=True)
        ]
        self.notices = assumptions(
            universe,
            first_selection=dates[0].selection,
            months=self._rules.long_months,
            skipped=self._rules.skip,
            full_cap=self._selection.size == "full_cap",
            screened={"GBS-11": "exchange"} | ({} if "GBS-10" in self._rules.skip else {"GBS-10": "type"}),
            optional={
                "company": "each share class is a company of its own",
                "share_class": "each listing is a security of its own, and a cross-listed one counts twice",
                "primary_listing": "every listing counts as primary",
                "ipo_date": "a listing's first quote stands in for its IPO",
            },
        )
        self.notices += unknown_holidays(calendars.tolist(), dates[0].selection, dates[-1].selection)

    def plan(self, definition: GbsDefinition, in_force: Review | None) -> Planned:
        segment = definition.selection.segment
        numbers = sorted({self._countries.number(name) for name in definition.selection.countries})
        if problems := [self._unconverted[number] for number in numbers if number in self._unconverted]:
            raise InputError(*problems)
        holds = np.zeros((len(self._countries.names) + 1, BUCKETS), np.bool_)
        holds[numbers, slice(1, None) if segment == "all" else BUCKET_OF[segment]] = True
        reviews = []
        for decided in self._decided:
            dates, held = decided.dates, decided.held
            kept = np.flatnonzero(holds.ravel()[held.standing])
            reviews.append(
                Review(dates.selection, dates.adjustment, held.securities[kept], held.shares[kept], False)
            )
        judged = functools.partial(self._judged, segment, numbers, holds.ravel())
        return Planned(reviews, judged, notices=self._empty_countries(numbers) if len(numbers) > 1 else [])

    def _judged(self, segment: str, numbers: list[int], holds: Flags, period: Period) -> list[Judged]:
        judged = []
        for dates, securities, is_candidate, buckets, edges, held in self._decided:
            if not is_within(dates, period):
                continue
            verdicts = getattr(buckets, segment)
            rows = np.concatenate([np.arange(edges[number], edges[number + 1]) for number in numbers])
            rows = rows[verdicts.selected[rows] | is_candidate[rows]] if dates.kind == "ipo" else rows
            judged.append(Judged(dates.selection, securities[rows], verdicts.only(rows)))
            kept = held.struck[holds[held.standing[held.struck]]]
            judged += struck_rows(held.securities[kept], held.struck_on[kept], STRUCK)
        return judged

    def _empty_countries(self, numbers: list[int]) -> list[Notice]:
        return [
            Notice(
                "country_missing",
                f"The data has no security of {self._countries.names[number - 1]} "
                f"at {self._times_empty[number]} of {self._review_count} reviews.",
                date=self._first_empty[number].item(),
            )
            for number in numbers
            if self._times_empty[number]
        ]

    def _listings(self, dates: ReviewDates) -> tuple[_Listings, Request]:
        lines = self._universe.on(dates.selection, with_insolvent=True)
        venue = self._countries.of_exchange(lines)
        # Days before the data of a market begins are not days without trading.
        self._markets_begin = self._markets_begin.copy()
        np.minimum.at(self._markets_begin.view(np.int64), venue, lines.first_quote.view(np.int64))
        begins = self._markets_begin[venue]
        ipo = ipo_dates(lines, begins)
        tested = np.flatnonzero(is_recent(ipo, lines.day, self._rules) | (dates.kind != "ipo"))
        request = Request(lines.only(tested), venue[tested], np.fmax(ipo, begins)[tested])
        return _Listings(lines, venue, ipo, tested, self._markets_begin), request

    def _free_float(self, lines: Snapshot) -> Floats:
        return np.ones(len(lines)) if self._selection.size == "full_cap" else lines.free_float

    def _float_shares(self, lines: Snapshot) -> Floats:
        return lines.shares * self._free_float(lines)

    def _review(self, dates: ReviewDates, listed: _Listings, windows: list[Liquidity]) -> _Decided:
        members, lines = self._members, listed.lines
        members.advance(dates.selection)
        standing = members.standing[lines.securities]
        was = group_maximum(lines.groups("share_class"), standing % BUCKETS)
        country = self._countries.assigned(lines, listed.venue, "GBS-15" not in self._rules.skip)
        has_members = np.bincount(standing // BUCKETS, minlength=country.max(initial=0) + 1) > 0
        cascade = self._screen(listed, windows, country, was)

        is_candidate = np.ones(len(lines), np.bool_)
        if dates.kind == "ipo":
            may_join = ((was == 0) & has_members[country])[listed.tested]
            is_candidate[:] = False
            is_candidate[listed.tested[may_join]] = True
            cascade = cascade.widened(may_join, listed.tested[may_join], len(lines))
            cascade.standing &= is_candidate | (standing > 0)
            country = np.where(standing > 0, standing // BUCKETS, country)

        close, shares = lines.close_in("USD"), self._float_shares(lines)
        covered = coverage(
            lines, cascade.standing, country, company_caps(lines, close), np.nan_to_num(shares * close)
        )
        branches = self._branches(cascade, lines, is_candidate, standing)
        buckets = cut(branches, covered, was, ~has_members[country], self._selection)
        held = members.adjust(dates, lines, buckets.standing(country), shares)

        # A listing that belongs to no country of the series is on record where it trades.
        shown_in = np.where(self._countries.in_series(country), country, listed.venue).astype(np.int16)
        order = np.argsort(shown_in, kind="stable")
        edges = np.searchsorted(shown_in[order], np.arange(len(self._countries.names) + 2))
        in_order = Buckets(*(verdicts.only(order) for verdicts in buckets))
        self._note(dates, listed, is_empty=np.diff(edges) == 0)
        return _Decided(dates, lines.securities[order], is_candidate[order], in_order, edges, held)

    def _note(self, dates: ReviewDates, listed: _Listings, is_empty: Flags) -> None:
        self._times_empty = self._times_empty + is_empty
        self._first_empty = np.minimum(self._first_empty, np.where(is_empty, dates.selection, NEVER))
        countries = {
            "markets_begin": listed.markets_begin,
            "times_empty": self._times_empty,
            "first_empty": self._first_empty,
        }
        self.progress.note(dates, self._members.state() | countries)

    def _screen(self, listed: _Listings, windows: list[Liquidity], country: Longs, was: Standing) -> Cascade:
        tested, rules = listed.tested, self._rules
        lines = listed.lines if tested.size == len(listed.lines) else listed.lines.only(tested)
        venue, ipo, country, securities = (
            listed.venue[tested],
            listed.ipo[tested],
            country[tested],
            lines.securities,
        )
        cascade = Cascade(RULES, len(lines))
        included, excluded = self._overrides.included_and_excluded(lines)
        is_named = self._overrides.names("listing", lines)
        cascade.require("GBS-R11", lines.day < self._universe.insolvent_on[securities])
        cascade.require("GBS-R14/exclude", ~excluded & (lines.day < self._members.gone_on[securities]))
        with cascade.sparing(included | is_named):
            if "GBS-10" not in rules.skip:
                types = set(map(security_type, rules.types))
                cascade.require("GBS-10", lines.mapped("type", lambda text: security_type(text) in types))
            cascade.require("GBS-11", venue != UNKNOWN)
        self._require_rates(cascade, lines, windows[1], venue, country)
        with cascade.sparing(included | is_named):
            screen_tradability(cascade, lines, windows, ipo, self._free_float(lines), was[tested] > 0, rules)
        cascade.require("GBS-15", self._countries.in_series(country))
        cascade.require("GBS-17", self._float_shares(lines) > 0)
        choose_listings(cascade, lines, windows, is_recent(ipo, lines.day, rules), venue == country, is_named)
        return cascade

    def _require_rates(
        self, cascade: Cascade, lines: Snapshot, window: Liquidity, venue: Longs, country: Longs
    ) -> None:
        """A missing rate fails the indices of the countries that it concerns, and no others."""
        unconverted = np.isnan(window.value + lines.close_in("USD"))
        if self._is_unstated is not None:
            unconverted |= self._is_unstated[lines.securities] & (venue != self._countries.number("US"))
        for line in np.flatnonzero(unconverted & cascade.standing).tolist():
            if country[line] not in self._unconverted:
                self._unconverted[country[line]] = missing_rate(lines, line)
        cascade.require("GBS-27", ~unconverted)

    def _branches(
        self, cascade: Cascade, lines: Snapshot, is_candidate: Flags, standing: Standing
    ) -> dict[str, Cascade]:
        """A cascade for each bucket, in which those are decided whom no limit concerns."""

        def is_in(name: str, bucket: Standing | int) -> Flags | bool:
            return bucket > 0 if name == "all" else bucket == BUCKET_OF[name]

        branches = {name: cascade.copy() for name in Buckets._fields}
        for name, branch in branches.items():
            branch.decide("GBS-21", is_in(name, standing % BUCKETS), among=~is_candidate)
            for security, bucket in self._overrides.texts("bucket", lines.day).items():
                branch.decide(
                    "GBS-R14/bucket", is_in(name, BUCKET_OF[bucket]), among=lines.securities == security
                )
        return branches
