"""Where a family's indices stand at the end of a year or month, from which a recalculation can go on.

Nothing looks ahead, so a period whose data is unchanged, with all before it, has the results that it had.
Levels resume from the end of a year. Reviews also resume from the end of any month of the last year.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from indexcast.indices.annals import Entry, as_array, from_array, kept_states
from indexcast.indices.engine.plan import Position, Resumption, Review, Variant
from indexcast.indices.kept_levels import Levels, packed, unpacked
from indexcast.indices.outcome import Archive
from indexcast.indices.periods import Periods
from indexcast.market.market import Market
from indexcast.market.objects import Arrays

TABLES_READ = ("securities", "shares", "fx", "withholding", "overrides", "disruptions")


@dataclass(frozen=True)
class Reviewed:
    """Some reviews of each basket, and each pass's state after them, under the name of its first basket."""

    reviews: Mapping[str, list[Review]]
    passes: Mapping[str, Arrays]

    def followed_by(self, later: "Reviewed") -> "Reviewed":
        return Reviewed(
            {name: own + later.reviews.get(name, []) for name, own in self.reviews.items()}, later.passes
        )

    def as_arrays(self) -> Arrays:
        reviews = [review for own in self.reviews.values() for review in own]
        listing = {
            "passes": list(self.passes),
            "reviews": {
                name: [(one.securities.size, one.by_weight) for one in own]
                for name, own in self.reviews.items()
                if own
            },
        }
        return {
            **{
                f"{at}/{name}": array
                for at, state in enumerate(self.passes.values())
                for name, array in state.items()
            },
            "listing": as_array(listing),
            "days": np.array([(one.fixed, one.effective, one.selected) for one in reviews], "datetime64[D]"),
            "securities": np.concatenate([np.empty(0, np.int32), *(one.securities for one in reviews)]),
            "amounts": np.concatenate([np.empty(0), *(one.amounts for one in reviews)]),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Reviewed":
        listing, days, row = from_array(arrays["listing"]), iter(arrays["days"]), 0
        reviews: dict[str, list[Review]] = {name: [] for name in listing["reviews"]}
        for name, own in listing["reviews"].items():
            for (size, by_weight), (fixed, effective, selected) in zip(own, days, strict=False):
                securities, amounts = (
                    arrays[column][row : row + size] for column in ("securities", "amounts")
                )
                reviews[name].append(Review(fixed, effective, securities, amounts, by_weight, selected))
                row += size
        passes = {
            name: {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{at}/")}
            for at, name in enumerate(listing["passes"])
        }
        return cls(reviews, passes)


class Standing(NamedTuple):
    """One basket's first day, and its divisors at the review that is in force at a year's end."""

    started: np.datetime64
    resumption: Resumption


@dataclass(frozen=True)
class YearEnd:
    """``reviewed`` begins with each basket's review in force. ``levels`` are all so far of some series."""

    reviewed: Reviewed
    baskets: Mapping[str, Standing]
    levels: Sequence[Levels]

    def as_arrays(self) -> Arrays:
        figures = {
            name: [
                str(started),
                first_members,
                [[list(vars(one).values()), at] for one, at in positions.items()],
            ]
            for name, (started, (positions, first_members)) in self.baskets.items()
        }
        return self.reviewed.as_arrays() | packed(self.levels) | {"figures": as_array(figures)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "YearEnd":
        baskets = {}
        for name, (started, first_members, variants) in from_array(arrays["figures"]).items():
            positions = {Variant(*variant): Position(*position) for variant, position in variants}
            baskets[name] = Standing(np.datetime64(started), Resumption(positions, first_members))
        return cls(Reviewed.from_arrays(arrays), baskets, unpacked(arrays))


class Start(NamedTuple):
    """So many ``years`` and ``months`` need no work. ``earlier`` has the reviews of those months too."""

    earlier: YearEnd | None = None
    years: int = 0
    months: int = 0

    @classmethod
    def latest(cls, periods: Periods, market: Market, archive: Archive) -> "Start":
        for years in range(len(periods.years) - 1, 0, -1):
            if states := kept_states([Entry(periods.years[years - 1], archive, market)]):
                year_end = YearEnd.from_arrays(states[0])
                break
        else:
            return cls()
        in_last_year = periods.months if years == len(periods.years) - 1 else []
        months = kept_states(Entry(month, archive, market) for month in in_last_year)
        reviewed = functools.reduce(
            Reviewed.followed_by, map(Reviewed.from_arrays, months), year_end.reviewed
        )
        return cls(replace(year_end, reviewed=reviewed), years, len(months))

    def first_unreviewed(self, periods: Periods) -> np.datetime64:
        return (periods.months[self.months] if self.months else periods.years[self.years]).first
