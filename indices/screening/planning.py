"""What a pass over a family's reviews gives: a plan for each basket, and its state after each review."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from indexcast.indices.engine.plan import Review
from indexcast.indices.outcome import Period
from indexcast.indices.screening.cascade import Judged
from indexcast.indices.screening.reviews import ReviewDates
from indexcast.market.objects import Arrays
from indexcast.market.problems import Notice


class Planned(NamedTuple):
    """``judged`` gives the verdicts of the reviews that take effect within a period."""

    reviews: list[Review]
    judged: Callable[[Period], list[Judged]]
    notional: float = 1e9
    notices: Sequence[Notice] = ()


class Reviews(Protocol):
    """One pass over a family's reviews. ``notices`` concern every basket that is drawn from it."""

    notices: list[Notice]
    progress: "Progress"

    def plan(self, definition: Any, in_force: Review | None) -> Planned:
        """``in_force`` is the basket's last review before a resumed pass, and is not in the result."""
        ...


class Progress:
    """All that a pass carries from one review to the next, so that a later run can take over from there.

    A resumed pass starts from ``state``, and makes only the reviews that take effect from ``since`` on.
    """

    def __init__(self, since: np.datetime64, state: Arrays | None) -> None:
        self.since, self.state = since, state
        self._noted: list[tuple[np.datetime64, Arrays]] = []

    def left_of(self, dates: Sequence[ReviewDates]) -> list[ReviewDates]:
        return [review for review in dates if review.adjustment >= self.since]

    def note(self, after: ReviewDates, state: Arrays) -> None:
        """The arrays must not change afterwards."""
        self._noted.append((after.adjustment, state))

    def before(self, day: np.datetime64) -> Arrays:
        state = next((state for adjusted, state in reversed(self._noted) if adjusted < day), self.state)
        assert state is not None, "a basket has had a review by then"
        return state


def is_within(dates: ReviewDates, period: Period) -> bool:
    return bool(period.first <= dates.adjustment < period.stop)
