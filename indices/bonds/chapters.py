"""A basket's work by year, and by month in the last year, so that a recalculation can keep the earlier part.

A month is filed under the period in which it ends, and with it the review that opens it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from indexcast.indices.annals import Annals, Entry
from indexcast.indices.bonds.definition import Rules
from indexcast.indices.bonds.digests import first_periods, period_digests
from indexcast.indices.bonds.month import ACCRUED
from indexcast.indices.bonds.timetable import Timetable, uses_parents
from indexcast.indices.bonds.universe import Universe
from indexcast.indices.outcome import Archive
from indexcast.indices.periods import Periods
from indexcast.kernels.jit import Flags
from indexcast.market.market import Market
from indexcast.market.objects import digest_of


class Chapter(NamedTuple):
    """``known`` are the bonds that count by its end. Later ones move their codes, but not their order."""

    entry: Entry
    reviews: slice
    known: Flags


def chapters_of(
    name: str, rules: Rules, market: Market, universe: Universe, times: Timetable, archive: Archive | None
) -> list[Chapter]:
    periods = Periods.of(universe.prices.days)
    stops = np.array([period.stop for period in Annals(periods, None).periods[:-1]], times.days.dtype)
    firsts = np.zeros(universe.price_codes.size, np.int64)
    if archive:
        firsts = first_periods(universe, stops)
        # A day reads the rates up to its settlement.
        settling = times.business.searchsorted(universe.terms.coupons.rates["valid_from"].view(stops.dtype))
        rates_read = times.business.take(settling - rules.settlement_lag, mode="clip")
        digests, years = period_digests(market, universe, stops, firsts, rates_read), len(periods.years) - 1
        whole = name, rules.model_dump_json(), uses_parents(rules, universe), universe.prices.has(ACCRUED)
        periods = periods.keyed(digest_of(*whole), digests[:years], digests[years:])

    annals, chapters = Annals(periods, archive), []
    edges = [0, *times.rebalances[1:].searchsorted(stops).tolist(), times.selections.size]
    for number, (first, stop) in enumerate(itertools.pairwise(edges)):
        if stop > first:
            # The timetable depends on where each table begins, however late that is.
            dates = times.selections[:stop], times.rebalances[: stop + 1]
            entry = annals.entry(annals.periods[number].first, *dates)
            chapters.append(Chapter(entry, slice(first, stop), firsts <= number))
    return chapters
