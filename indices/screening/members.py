"""Who is a member between reviews, which the buffers of the next one need to know."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexcast.indices.engine.plan import Method
from indexcast.indices.screening.cascade import Judged, Verdicts
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.reviews import ReviewDates
from indexcast.indices.screening.universe import Snapshot, Universe
from indexcast.kernels.jit import Floats, Ints, Longs
from indexcast.market.calendars import Dates
from indexcast.market.history import NEVER, has_come
from indexcast.market.objects import Arrays

Standing = NDArray[np.int16]


class Held(NamedTuple):
    """The members that a review chose, with their shares as of the Selection Day.

    ``struck_on`` is the day on which one dropped out before the Adjustment Day's close, or ``NEVER``.
    Such a member keeps its shares if the engine will strike it, so that it is pro forma until then.
    """

    securities: Ints
    shares: Floats
    standing: Standing
    struck_on: Dates
    struck: Longs  # the rows of those that dropped out


class Members:
    """Each security's standing in a family's indices, zero for none, followed from review to review.

    A security is out from its day in ``gone_on``, and a spun-off company takes its parent's standing.
    """

    def __init__(
        self, universe: Universe, overrides: Overrides, method: Method, state: Arrays | None = None
    ) -> None:
        self.standing: Standing = np.zeros(universe.count, np.int16)
        if state:
            self.standing[state["securities"]] = state["standing"]
        failed_on = universe.written_off_on if method.insolvent_stay_while_priced else universe.insolvent_on
        self.gone_on = np.minimum(universe.removed_on, failed_on)
        for removal in overrides.removals():
            self.gone_on[removal.security] = min(self.gone_on[removal.security], removal.date)
        self.universe, self._overrides = universe, overrides
        self._ex_dates, self._parents, self._children, self._ratios = universe.spin_offs
        self._applied = int(state["spin_offs"][0]) if state else 0

    def state(self) -> Arrays:
        securities = np.flatnonzero(self.standing).astype(np.int32)
        return {
            "securities": securities,
            "standing": self.standing[securities],
            "spin_offs": np.array([self._applied]),
        }

    def advance(self, day: np.datetime64) -> list[int]:
        """Move on to the day's close, and return the spin-offs of members on the way."""
        day = min(day, self.universe.prices.days[-1])
        stop = max(self._applied, int(np.searchsorted(self._ex_dates, day, side="right")))
        joined = []
        for event in range(self._applied, stop):
            parent, child = self._parents[event], self._children[event]
            if self.standing[parent] and self._ex_dates[event] <= self.gone_on[parent]:
                self.standing[child] = self.standing[child] or self.standing[parent]
                joined.append(event)
        self._applied = stop
        self.standing[has_come(self.gone_on, day)] = 0
        return joined

    def adjust(self, dates: ReviewDates, lines: Snapshot, standing: Standing, shares: Floats) -> Held:
        """Put in place the ``standing`` and ``shares`` that a review gave its ``lines``.

        An IPO review removes nobody, so it keeps companies that are spun off after its review day,
        on the terms of the spin-off. An ordinary review keeps none, nor anyone insolvent.
        """
        count, last = self.universe.count, self.universe.prices.days[-1]
        chosen, all_shares = np.zeros(count, np.int16), np.zeros(count)
        chosen[lines.securities] = standing
        all_shares[lines.securities] = np.where(standing > 0, self._overrides.with_shares(lines, shares), 0)
        was_reviewed = chosen > 0
        for event in self.advance(dates.adjustment):
            parent, child = self._parents[event], self._children[event]
            if dates.kind == "ipo" and not was_reviewed[child]:  # several share classes may each add to it
                chosen[child] = chosen[child] or chosen[parent]
                all_shares[child] += all_shares[parent] * self._terms(event, since=dates.selection)

        securities = np.flatnonzero(chosen > 0).astype(np.int32)
        struck_on = self.struck_on(securities, dates)
        by_engine = self.gone_on[securities] <= min(dates.adjustment, last)
        held_shares = np.where((struck_on == NEVER) | by_engine, all_shares[securities], 0)
        held = Held(securities, held_shares, chosen[securities], struck_on, np.flatnonzero(struck_on < NEVER))
        chosen[securities[held.struck]] = 0
        self.standing = chosen
        return held

    def struck_on(self, securities: Ints, dates: ReviewDates) -> Dates:
        """When each of those whom a review chose drops out before it takes effect, or ``NEVER``."""
        days = self.gone_on[securities]
        if dates.kind != "ipo":
            days = np.minimum(days, self.universe.insolvent_on[securities])
        return np.where(days <= min(dates.adjustment, self.universe.prices.days[-1]), days, NEVER)

    def _terms(self, spin_off: int, since: np.datetime64) -> float:
        """The new shares for each share of the parent as it stood on an earlier day."""
        factor, (ex_dates, securities, factors) = self._ratios[spin_off], self.universe.splits
        of_parent = securities == self._parents[spin_off]
        for split in factors[of_parent & (since < ex_dates) & (ex_dates < self._ex_dates[spin_off])]:
            factor *= split
        return float(factor)


def struck_rows(securities: Ints, struck_on: Dates, rule: int) -> list[Judged]:
    """For ``selections``: why those who were chosen are not held, dated when that became known."""
    rows = np.flatnonzero(struck_on < NEVER)
    if not rows.size:
        return []
    rows = rows[np.lexsort((securities[rows], struck_on[rows]))]
    blank = np.full(rows.size, np.nan)
    verdicts = Verdicts(np.zeros(rows.size, np.bool_), np.full(rows.size, rule, np.uint8), blank, blank)
    return [Judged(struck_on[rows], securities[rows], verdicts)]
