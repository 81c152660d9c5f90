"""What the engine is given: who is held from when, by which method, in which variants."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from indexcast.kernels.jit import Flags, Floats, Ints, Longs
from indexcast.kernels.rounding import UNROUNDED
from indexcast.market.calendars import Dates, Day, as_day

ReturnType = Literal["PR", "NTR", "GTR"]
Formula = Literal["divisor", "standard"]


class Review(NamedTuple):
    """The whole member list from the close of ``effective`` on.

    ``amounts`` are shares as they stood at the close of ``fixed``, or weights that hold at that
    close. Either way they then follow corporate actions until they take effect. ``selected``
    is the day from which the members are known, if that is before ``fixed``.
    """

    fixed: Day
    effective: Day
    securities: Ints
    amounts: Floats
    by_weight: bool
    selected: Day | None = None


@dataclass(frozen=True)
class Plan:
    """Reviews in date order, packed: those of review ``r`` are rows ``offsets[r]:offsets[r + 1]``.

    The index starts at the first review. Effective days are distinct sessions of its calendar; those
    past the end of the data are pending. Security codes ascend within a review, and amounts are positive.
    """

    fixed: Dates
    effective: Dates
    by_weight: Flags
    offsets: Longs
    securities: Ints
    amounts: Floats
    selected: Dates | None = None

    @classmethod
    def of(cls, reviews: Sequence[Review]) -> "Plan":
        """Pack reviews, putting their members in order and leaving out those with no amount."""
        members = list(map(_in_order, reviews))
        return cls(
            fixed=np.array([as_day(review.fixed) for review in reviews]),
            effective=np.array([as_day(review.effective) for review in reviews]),
            selected=np.array([as_day(r.fixed if r.selected is None else r.selected) for r in reviews]),
            by_weight=np.array([review.by_weight for review in reviews]),
            offsets=np.array([0, *itertools.accumulate(securities.size for securities, _ in members)]),
            securities=np.concatenate([securities for securities, _ in members], dtype=np.int32),
            amounts=np.concatenate([amounts for _, amounts in members], dtype=np.float64),
        )

    @classmethod
    def joined(cls, plans: Sequence["Plan"]) -> "Plan":
        """One after another. If there are several, each must say when its reviews are ``selected``."""
        if len(plans) == 1:
            return plans[0]
        columns = {name: np.concatenate([getattr(one, name) for one in plans]) for name in vars(plans[0])}
        sizes = np.concatenate([[0], *(np.diff(one.offsets) for one in plans)])
        return cls(**columns | {"offsets": sizes.cumsum()})

    def part(self, reviews: slice) -> "Plan":
        first, stop, _ = reviews.indices(self.effective.size)
        rows = slice(*self.offsets[[first, stop]])
        selected = None if self.selected is None else self.selected[reviews]
        by_review = self.fixed[reviews], self.effective[reviews], self.by_weight[reviews]
        offsets = self.offsets[first : stop + 1] - rows.start
        return Plan(*by_review, offsets, self.securities[rows], self.amounts[rows], selected)

    def review(self, number: int) -> Review:
        rows = slice(*self.offsets[number : number + 2])
        days = self.fixed[number], self.effective[number]
        selected = (self.fixed if self.selected is None else self.selected)[number]
        return Review(
            *days, self.securities[rows], self.amounts[rows], bool(self.by_weight[number]), selected
        )


def _in_order(review: Review) -> tuple[Ints, Floats]:
    securities, amounts = review.securities, review.amounts
    if not (is_held := amounts > 0).all():
        securities, amounts = securities[is_held], amounts[is_held]
    if (securities[1:] < securities[:-1]).any():
        order = securities.argsort(kind="stable")
        return securities[order], amounts[order]
    return securities, amounts


@dataclass(frozen=True)
class Method:
    """The points on which rulebooks differ. Decimals of ``UNROUNDED`` leave a figure as it is."""

    calendar: str
    formula: Formula = "divisor"
    level_decimals: int = 2
    share_decimals: int = UNROUNDED
    divisor_decimals: int = UNROUNDED
    price_decimals: int = UNROUNDED
    fx_decimals: int = UNROUNDED
    # Every member keeps its share count through every action, as in a price-weighted average.
    constant_shares: bool = False
    # Whether shares awaiting their rebalance follow only splits, stock dividends and rights issues.
    # A removed security is struck from them either way.
    pending_follows_ratios_only: bool = False
    # Whether an insolvent member stays while it trades, and leaves at zero on its first day without a price.
    insolvent_stay_while_priced: bool = False
    adjusts_rights_above_market: bool = False
    taxes_special_dividends_in_price_return: bool = False


@dataclass(frozen=True)
class Variant:
    """One published series of a basket. ``investor`` picks the withholding rates of a country's residents."""

    index: str
    return_type: ReturnType
    currency: str
    start_level: float
    investor: str | None = None


class Position(NamedTuple):
    """A series' level when a review took effect, the divisor that this set, and what sized the review."""

    level: float
    divisor: float
    notional: float


class Resumption(NamedTuple):
    """Where a basket stood when a review took effect, for a plan that begins with that review."""

    positions: Mapping[Variant, Position]
    first_members: int  # at the index's real start


@dataclass(frozen=True, eq=False)
class Basket:
    """A plan and all the series that share it.

    ``currency`` is that of ``notional`` and of prices that name none; it must not depend on which
    variants are asked for. Weights become shares worth ``notional``; if shares are rounded, later
    reviews take the value of the outgoing basket instead. ``actions``, in the form of
    ``Market.actions``, replaces the market's own for a family that treats some events differently.

    A basket that is ``resumed`` has the bits of the whole history from the day after its first review.
    """

    id: str
    plan: Plan
    method: Method
    variants: tuple[Variant, ...]
    currency: str
    notional: float = 1e9
    actions: pl.DataFrame | None = None
    resumed: Resumption | None = None
