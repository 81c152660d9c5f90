"""Where a family's indices stand at the end of a year, from which a recalculation can go on.

Nothing looks ahead, so a year whose data is unchanged, with all before it, has the results that it had.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from indexcast.indices.definition import Definition
from indexcast.indices.engine.calculate import Calculated
from indexcast.indices.engine.plan import Position, Resumption, Review, Variant
from indexcast.indices.outcome import ALL_TIME, Archive, Period
from indexcast.market.market import Market
from indexcast.market.objects import Arrays, digest_of
from indexcast.market.year_ends import year_end_digests

_TABLES_READ = ("securities", "shares", "fx", "withholding", "overrides", "disruptions")


def years_of(market: Market, definitions: Sequence[Definition], *, keyed: bool) -> list[Period]:
    """The years of the prices. The first and the last are open-ended, and the last has no key."""
    numbers = [block.days[0].item().year for block in market.prices.blocks]
    edges = [ALL_TIME.first, *(np.datetime64(f"{year:04}-01-01") for year in numbers[1:]), ALL_TIME.stop]
    keys = {}
    if keyed:
        rules = digest_of(*(definition.model_dump_json() for definition in definitions))
        keys = {year: digest_of(rules, data) for year, data in year_end_digests(market, _TABLES_READ).items()}
    return list(map(Period, edges, edges[1:], map(keys.get, numbers)))


@dataclass(frozen=True)
class Standing:
    """One basket: the review in force, its divisors at that review, and its first day."""

    review: Review
    resumption: Resumption
    started: np.datetime64

    @classmethod
    def of(cls, calculated: Calculated, started: np.datetime64, stop: np.datetime64) -> "Standing":
        plan = calculated.basket.plan
        number = int(plan.effective.searchsorted(stop)) - 1
        return cls(plan.review(number), calculated.resumption(number), started)


@dataclass(frozen=True)
class YearEnd:
    """``passes`` holds each one's state, under the name of its first basket."""

    baskets: Mapping[str, Standing]
    passes: Mapping[str, Arrays]

    @classmethod
    def latest(cls, years: Sequence[Period], archive: Archive) -> tuple["YearEnd | None", int]:
        """The last that the archive has, and how many of the years end by then."""
        for count in range(len(years), 0, -1):
            if (key := years[count - 1].key) and (arrays := archive.recall(key)) is not None:
                return cls._from_arrays(arrays), count
        return None, 0

    def as_arrays(self) -> Arrays:
        arrays: Arrays = {}
        for number, state in enumerate(self.passes.values()):
            arrays |= {f"{number}/{name}": array for name, array in state.items()}
        reviews = [standing.review for standing in self.baskets.values()]
        figures = {
            "passes": list(self.passes),
            "baskets": {name: _figures(standing) for name, standing in self.baskets.items()},
        }
        return arrays | {
            "securities": np.concatenate([review.securities for review in reviews]),
            "amounts": np.concatenate([review.amounts for review in reviews]),
            "figures": np.frombuffer(json.dumps(figures).encode(), np.uint8),
        }

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "YearEnd":
        figures, baskets, row = json.loads(arrays["figures"].tobytes()), {}, 0
        for name, (days, size, by_weight, first_members, variants) in figures["baskets"].items():
            fixed, effective, selected, started = np.array(days, "datetime64[D]")
            members = (arrays[column][row : row + size] for column in ("securities", "amounts"))
            positions = {Variant(*variant): Position(*position) for variant, position in variants}
            review = Review(fixed, effective, next(members), next(members), by_weight, selected)
            baskets[name] = Standing(review, Resumption(positions, first_members), started)
            row += size
        passes = {
            name: {
                key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{number}/")
            }
            for number, name in enumerate(figures["passes"])
        }
        return cls(baskets, passes)


def _figures(standing: Standing) -> list[Any]:
    """JSON gives a float back bit for bit."""
    review, (positions, first_members) = standing.review, standing.resumption
    days = [str(day) for day in (review.fixed, review.effective, review.selected, standing.started)]
    variants = [[list(vars(variant).values()), position] for variant, position in positions.items()]
    return [days, review.securities.size, review.by_weight, first_members, variants]
