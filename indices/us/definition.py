"""The keys of a US Benchmark index. Their published values are in rules.toml."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from indexcast.indices.definition import Country
from indexcast.indices.screening.definition import BenchmarkDefinition, Buffered
from indexcast.indices.screening.reviews import Months
from indexcast.indices.settings import Settings

Rank = Annotated[int, Field(ge=1, strict=True)]
Segment = Literal["large", "large_mid", "small", "small_mid", "broad"]
Screen = Literal["US-10", "US-11", "US-12", "US-13", "US-14", "US-15", "US-16", "US-17", "US-18"]


class UniverseRules(Settings):
    skip: tuple[Screen, ...]
    incorporation: tuple[Country, ...]
    domicile: tuple[Country, ...]
    risk_countries: tuple[Country, ...]
    types: tuple[str, ...]
    exchanges: tuple[str, ...]
    max_days_unquoted: Annotated[int, Field(ge=0, le=250, strict=True)]
    adv_months: Annotated[int, Field(ge=1, le=24, strict=True)]
    min_adv: Annotated[float, Field(ge=0)]
    min_history: Annotated[int, Field(ge=1, le=250, strict=True)]
    line_ratio_above: Annotated[float, Field(ge=0, lt=1)]
    price_below: Annotated[float, Field(gt=0)]


class Band(Buffered):
    """Limits as ranks of companies. A buffer compares with the caps at its ranks."""

    top: Rank
    buffer: tuple[Rank, Rank]


class SmallBand(Band):
    """``ceiling``: the ranks whose caps a newcomer must stay under, and a member must not exceed."""

    ceiling: tuple[Rank, Rank]


class Selection(Settings):
    """``first_composition`` is the day from which the buffers run, if that is before the start."""

    segment: Segment
    size: Literal["float_cap", "full_cap"]
    full_cap_until: dt.date
    lines_one_by_one_from: dt.date
    first_composition: dt.date | None = None
    large: Band
    large_mid: Band
    small: SmallBand

    @model_validator(mode="after")
    def _is_nested(self) -> Self:
        if not self.large.top <= self.large_mid.top <= self.small.top:
            raise ValueError("top should not fall from large to large_mid to small")
        return self


class Weighting(Settings):
    scheme: Literal["cap", "equal"]
    reset_months: Months


class UsDefinition(BenchmarkDefinition):
    universe: UniverseRules
    selection: Selection
    weighting: Weighting

    @model_validator(mode="after")
    def _is_a_known_kind(self) -> Self:
        if self.weighting.scheme == "equal" and self.selection.segment != "large":
            raise ValueError('equal weights are defined for segment = "large" only')
        if self.weighting.scheme == "cap" and self.selection.first_composition:
            raise ValueError(
                "first_composition is for equal weights only: a cap index selects afresh at its start"
            )
        return self

    @property
    def reviews_from(self) -> dt.date:
        return min(self.start, self.selection.first_composition or self.start)

    def review_rules(self) -> str:
        selection = self.selection.model_dump(exclude={"segment", "first_composition"})
        return repr((self.reviews_from, self.calendar, self.schedule, self.universe, selection, self.actions))
