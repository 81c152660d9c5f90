"""One selection day: the twelve screens, the relaxation of two of them, and the fifteen largest."""

import bisect
import datetime as dt
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from indexcast.indices.annals import Annals, as_array, from_array
from indexcast.indices.screening.assumptions import require_rates
from indexcast.indices.screening.cascade import Cascade, Judged
from indexcast.indices.screening.liquidity import Request, measure_liquidity, session_flags
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.ranking import leaders, order_by
from indexcast.indices.screening.universe import universe_of
from indexcast.indices.screening.vocabulary import exchange_code
from indexcast.indices.value_chain.candidates import PARTNER_GROUPS, SECOND_SUPPLIER, Candidates
from indexcast.indices.value_chain.definition import Selection
from indexcast.indices.value_chain.sentences import RULES
from indexcast.kernels.jit import Flags, Floats, Ints
from indexcast.market import calendars
from indexcast.market.market import Market
from indexcast.market.notices import as_stored, from_stored
from indexcast.market.objects import Arrays
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

LIQUIDITY_MONTHS = (1, 6)
_BY_MEMBER = ("securities", "float_cap", "is_anchor", "hardware_and_software")


@dataclass(frozen=True, eq=False)
class Selected:
    """The arrays are by member. ``calendars`` are those of the members' exchanges."""

    day: np.datetime64
    securities: Ints
    float_cap: Floats
    is_anchor: Flags
    hardware_and_software: Flags
    calendars: frozenset[str]
    notices: tuple[Notice, ...]

    def as_arrays(self) -> Arrays:
        texts = as_array([sorted(self.calendars), as_stored(self.notices)])
        return {name: getattr(self, name) for name in _BY_MEMBER} | {"texts": texts}

    @classmethod
    def from_arrays(cls, day: np.datetime64, arrays: Arrays) -> "Selected":
        exchanges, notices = from_array(arrays["texts"])
        by_member = {name: arrays[name] for name in _BY_MEMBER}
        return cls(day, **by_member, calendars=frozenset(exchanges), notices=tuple(from_stored(notices)))


class Selector:
    def __init__(
        self,
        rules: Selection,
        anchor: int,
        market: Market,
        overrides: Overrides,
        mapper: Mapper,
        annals: Annals,
    ) -> None:
        self.rules, self.anchor, self.market = rules, anchor, market
        self.overrides, self.mapper, self._annals = overrides, mapper, annals
        self.universe = universe_of(market)
        self._judged: dict[np.datetime64, Judged] = {}

    def select(self, days: Sequence[np.datetime64], *, is_last_anew: bool = False) -> list[Selected]:
        """One selection that is made anew finds whatever is wrong with the reference data as a whole."""
        entries = {day: self._annals.entry(day, "selection", day) for day in days}
        found = {
            day: Selected.from_arrays(day, state)
            for day in (days[:-1] if is_last_anew else days)
            if (state := entries[day].recall())
        }
        for selected in self._made([day for day in days if day not in found]):
            found[selected.day] = selected
            entries[selected.day].remember(selected.as_arrays())
        return [found[day] for day in days]

    def judged(self, days: Sequence[np.datetime64]) -> list[Judged]:
        """The verdicts on every listing."""
        self._made([day for day in days if day not in self._judged])
        return [self._judged[day] for day in days]

    def companies(self, day: np.datetime64) -> Candidates:
        return Candidates(self.universe.on(day), self.overrides)

    def _made(self, days: Sequence[np.datetime64]) -> list[Selected]:
        if not days:
            return []
        listings = [self.companies(day) for day in days]
        exchanges = np.unique(np.concatenate([companies.exchange for companies in listings]))
        sessions = session_flags([calendar_of(name) for name in exchanges], self.market.prices.days, True)
        requests = [
            Request(c.snapshot, np.searchsorted(exchanges, c.exchange), c.snapshot.first_quote)
            for c in listings
        ]
        measured = measure_liquidity(requests, LIQUIDITY_MONTHS, sessions, self.mapper)
        return [
            self._judge(companies, np.minimum(month.average_value, half_year.average_value))
            for companies, (month, half_year) in zip(listings, measured, strict=True)
        ]

    def _judge(self, companies: Candidates, traded: Floats) -> Selected:
        rules, snapshot = self.rules, companies.snapshot
        day = snapshot.day.astype(dt.date)
        is_anchor = snapshot.securities == self.anchor
        if not is_anchor.any():
            cause, name = "Lilly is not listed on this selection day", self.market.equities.ids[self.anchor]
            raise InputError(Problem(cause, "Add its prices, or start later", security=name, date=day))

        cascade = Cascade(RULES, len(snapshot))
        cascade.decide("VC-anchor", True, among=is_anchor)
        self._screen_listings(cascade, companies, traded, is_anchor)

        # Relaxation needs to know who would pass the later rules, which are on record only after these two.
        unrelaxed = cascade.copy()
        self._screen_business(unrelaxed, companies)
        size = companies.float_cap
        ranked = unrelaxed.standing | companies.has_rbics(rules.rbics_on(day).big_pharma)
        require_rates(snapshot, ranked & np.isnan(traded + snapshot.close_in("USD")))
        notices = list(self._doubts(companies, unrelaxed.standing, ranked))
        steps = relaxation_steps(traded[unrelaxed.standing], size[unrelaxed.standing], rules)
        least_traded, least_size = thresholds(steps, rules)
        cascade.require("VC-unknown", np.isfinite(traded + size))
        cascade.require("VC-6", traded >= least_traded, traded, least_traded)
        cascade.require("VC-7", (size >= least_size) & (size > 0), size, least_size)
        self._screen_business(cascade, companies)

        rank = _ranks(cascade.standing, size, traded) + 1
        cascade.decide("VC-rank", rank <= rules.top, rank, rules.top)
        members = cascade.verdicts.selected
        if steps:
            message = (
                f"Fewer than {rules.at_least} securities were eligible, so the thresholds fell to "
                f"USD {least_traded:,.0f} traded a day and USD {least_size:,.0f} in size."
            )
            notices.append(Notice("thresholds_relaxed", message, date=day))
        if members.sum() < min(rules.at_least, rules.top):
            message = f"Only {members.sum()} securities are eligible even without thresholds."
            notices.append(Notice("too_few_members", message, date=day))
        self._judged[snapshot.day] = Judged(snapshot.day, snapshot.securities, cascade.verdicts)
        return Selected(
            snapshot.day,
            snapshot.securities[members],
            size[members],
            is_anchor[members],
            companies.has_rbics(rules.rbics_on(day).hardware_and_software)[members],
            frozenset(map(calendar_of, companies.exchange[members])),
            tuple(notices),
        )

    def _screen_listings(
        self, cascade: Cascade, companies: Candidates, traded: Floats, anchor: Flags
    ) -> None:
        """Rules 1 to 5."""
        rules, snapshot = self.rules, companies.snapshot
        day = snapshot.day.astype(dt.date)
        if self.universe.reference.has("in_gbs_universe"):
            listed = snapshot.mapped("in_gbs_universe", bool)
            cascade.require("VC-1", listed | (companies.is_adr & companies.any_line(listed)))

        eligible_exchange = np.isin(companies.exchange, [exchange_code(name) for name in rules.exchanges])
        shunned = ~eligible_exchange & rules.eligible_lines_only
        traded = np.nan_to_num(traded)
        best = leaders(companies.company, cascade.standing | anchor, ~anchor, shunned, -traded)
        cascade.require("VC-2", best == np.arange(best.size), traded, traded[best])

        # Lilly takes one of the places without being dropped, so that number 16 stays.
        biopharma = (cascade.standing | anchor) & companies.has_rbics(rules.rbics_on(day).big_pharma)
        rank = _ranks(biopharma & np.isfinite(companies.float_cap), companies.float_cap, traded)
        cascade.require("VC-3", ~(rank <= rules.big_pharma_dropped), rank, rules.big_pharma_dropped)

        cascade.require("VC-4", eligible_exchange)
        cascade.require("VC-5", companies.headquartered_in(rules.headquarters_on(day)))
        cascade.require("VC-override", ~self.overrides.names("exclude", snapshot))

    def _screen_business(self, cascade: Cascade, companies: Candidates) -> None:
        """Rules 8 to 12."""
        codes = self.rules.rbics_on(companies.snapshot.day.astype(dt.date))
        cdmo, research = companies.has_rbics(codes.cdmo), companies.has_rbics(codes.research)
        cascade.require("VC-8", companies.has_rbics(codes.healthcare))
        cascade.require("VC-9", companies.has_rbics(codes.hardware_and_software) | cdmo | research)
        close_partner = companies.partners(*(group for group in PARTNER_GROUPS if group != SECOND_SUPPLIER))
        cascade.require("VC-10", close_partner | (cdmo & companies.partners(SECOND_SUPPLIER)))
        best_result = companies.best_earnings
        cascade.require("VC-11", ~(best_result < 0), best_result, 0.0)
        score = companies.mapped("artis_score", lambda score: math.nan if score is None else score)
        cascade.require("VC-12", ~research | (score > 0))

    def _doubts(self, companies: Candidates, candidates: Flags, ranked: Flags) -> Iterator[Notice]:
        """What was missing about those who could be members, or who could displace one under rule 3."""
        snapshot = companies.snapshot
        day = snapshot.day.astype(dt.date)
        for kind, concerned, message in (
            (
                "no_market_cap",
                ranked & np.isnan(companies.float_cap) & (snapshot.securities != self.anchor),
                "It has no share count, so it can be neither ranked nor selected.",
            ),
            (
                "sized_by_adr",
                candidates & companies.sized_by_adr,
                "The data has only the company's ADR, so the ADR's share count gives its size.",
            ),
            (
                "no_free_float",
                candidates & np.isfinite(snapshot.shares) & np.isnan(snapshot.free_float),
                "It has no free float, so all its shares count.",
            ),
        ):
            for security in self.market.equities.ids.gather(snapshot.securities[concerned]):
                yield Notice(kind, message, security=security, date=day)


def thresholds(steps: int, rules: Selection) -> tuple[float, float]:
    """The least traded value and the least size, after so many steps of relaxation."""
    lowered = steps * rules.relaxation_step
    return max(0.0, rules.min_traded_value - lowered), max(0.0, rules.min_float_cap - lowered)


def relaxation_steps(traded: Floats, size: Floats, rules: Selection) -> int:
    """The fewest steps at which enough of these candidates pass, Lilly being one more; or else all steps."""
    last = math.ceil(max(rules.min_traded_value, rules.min_float_cap) / rules.relaxation_step)

    def suffices(steps: int) -> bool:
        least_traded, least_size = thresholds(steps, rules)
        passing = (traded >= least_traded) & (size >= least_size) & (size > 0)
        return int(passing.sum()) + 1 >= rules.at_least

    return bisect.bisect_left(range(last), True, key=suffices)


@functools.cache
def calendar_of(exchange: str) -> str:
    """An exchange whose holidays are not known counts as open on every weekday."""
    try:
        calendars.known_span(exchange)
    except InputError:
        return calendars.WEEKDAYS
    return str(exchange)


def _ranks(among: Flags, size: Floats, traded: Floats) -> Floats:
    """From 1 for the largest, and NaN for those not ``among`` the ranked."""
    rows = np.flatnonzero(among)
    ranks = np.full(among.size, np.nan)
    ranks[rows[order_by(-size[rows], -traded[rows])]] = np.arange(1, rows.size + 1)
    return ranks
