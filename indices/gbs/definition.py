"""The keys of a GBS index. Their published values are in rules.toml."""

import functools
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from indexcast.indices.definition import Country
from indexcast.indices.screening.definition import BenchmarkDefinition, Buffered
from indexcast.indices.screening.vocabulary import exchange_code
from indexcast.indices.settings import Settings

Amount = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, strict=True)]
WindowMonths = Annotated[int, Field(ge=1, le=24, strict=True)]
Segment = Literal["large_mid", "small", "all"]
Screen = Literal["GBS-10", "GBS-12", "GBS-13", "GBS-14", "GBS-15"]


class Tradability(Settings):
    adv: Amount
    short_volume: Amount
    long_volume: Amount
    free_float: Fraction


class UniverseRules(Settings):
    """``markets`` are the countries and their eligible exchanges, the first of which gives the sessions."""

    skip: tuple[Screen, ...]
    types: tuple[str, ...]
    short_months: WindowMonths
    long_months: WindowMonths
    max_days_idle: Count
    min_ipo_history: Count
    new: Tradability
    current: Tradability
    markets: Annotated[dict[Country, Annotated[tuple[str, ...], Field(min_length=1)]], Field(min_length=1)]

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if twice := _listed_twice(tuple(self.markets.values())):
            raise ValueError(f"the exchange {twice[0]} is listed twice in markets")
        if self.short_months > self.long_months:
            raise ValueError("short_months should not exceed long_months")
        return self


@functools.lru_cache(maxsize=8)  # a hundred definitions have the same markets
def _listed_twice(markets: tuple[tuple[str, ...], ...]) -> list[str]:
    listed = Counter(exchange_code(exchange) for exchanges in markets for exchange in exchanges)
    return [exchange for exchange, count in listed.items() if count > 1]


class Band(Buffered):
    """Limits as shares of a country's free-float cap."""

    top: Fraction
    buffer: tuple[Fraction, Fraction]


class Selection(Settings):
    countries: Annotated[tuple[Country, ...], Field(min_length=1)]
    segment: Segment
    size: Literal["float_cap", "full_cap"]
    large_mid: Band
    small: Band


class GbsDefinition(BenchmarkDefinition):
    universe: UniverseRules
    selection: Selection

    @model_validator(mode="after")
    def _has_markets(self) -> Self:
        if unknown := sorted(set(self.selection.countries) - set(self.universe.markets)):
            raise ValueError(f"{unknown[0]} is in countries, but has no exchanges under [universe.markets]")
        return self

    def review_rules(self) -> str:
        shared = {"start", "calendar", "schedule", "universe", "selection", "actions"}
        return self.model_dump_json(include=shared, exclude={"selection": {"countries", "segment"}})
