"""The keys of a bond index's definition."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from indexcast.indices.bonds.calendar import GLOBAL_BONDS
from indexcast.indices.bonds.conventions import NOTCHES, UNRATED
from indexcast.indices.definition import Currency, Definition
from indexcast.indices.overlays.hedge import HedgeSettings
from indexcast.indices.settings import Settings

Count = Annotated[int, Field(ge=0, le=1200, strict=True)]


def _a_rating(rating: str) -> str:
    if NOTCHES.get(rating.upper(), UNRATED) == UNRATED:
        raise ValueError("should be a rating such as BBB- or Baa3")
    return rating.upper()


class StandIn(Settings):
    """What replaces the parent indices' member lists. A currency needs a ``min_amount`` to be eligible."""

    min_amount: dict[Currency, Annotated[float, Field(ge=0)]] = Field(
        default={"EUR": 500e6, "GBP": 250e6, "USD": 400e6}
    )
    worst_rating: Annotated[str, AfterValidator(_a_rating)] = "BBB-"
    min_months: Count = 12
    min_months_to_enter: dict[Currency, Count] = Field(default={"USD": 18})


class Selection(Settings):
    """``lag`` is in business days before the rebalance day; each of ``days`` overrides it for its month."""

    membership: Literal["auto", "parents", "stand_in"] = "auto"
    lag: Annotated[int, Field(ge=0, le=10, strict=True)] = 3
    days: tuple[dt.date, ...] = ()
    max_price_age: Annotated[int, Field(ge=0, le=250, strict=True)] = 5
    stand_in: StandIn = StandIn()

    @model_validator(mode="after")
    def _one_day_a_month(self) -> "Selection":
        if len({(day.year, day.month) for day in self.days}) < len(self.days):
            raise ValueError("days should hold at most one date of each month")
        return self


class Rules(Settings):
    """All that decides a basket's holdings and values. Definitions with equal rules share the work."""

    start: dt.date
    backtest: bool
    calendar: str
    settlement_lag: int
    accrued: str
    analytics: bool
    selection: Selection


class BondDefinition(Definition):
    """Indices that name the same ``basket`` store their holdings once, under that name."""

    basket: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    calendar: str = GLOBAL_BONDS
    backtest: bool = False
    settlement_lag: Annotated[int, Field(ge=0, le=5, strict=True)] = 0
    accrued: Literal["supplied", "calculated"] = "supplied"
    analytics: bool = True
    selection: Selection = Selection()
    hedge: HedgeSettings | None = None
    returns: tuple[Literal["GTR"]] = ("GTR",)

    @model_validator(mode="after")
    def _no_equity_keys(self) -> "BondDefinition":
        unused = sorted(self.model_fields_set & {"investor", "formula", "actions"})
        unused += [f"rounding.{key}" for key in sorted(self.rounding.model_fields_set - {"level"})]
        if unused:
            raise ValueError(f"a bond index has no use for {', '.join(unused)}")
        if any(overlay.kind == "currency_hedge" for overlay in self.overlays):
            raise ValueError("a bond index is hedged by its [hedge] table, not by an overlay")
        if self.hedge and self.hedge.sizing_lag:
            raise ValueError(
                "a bond index sizes its hedge on the rebalance day, so hedge.sizing_lag must be 0"
            )
        return self

    def rules(self) -> Rules:
        return Rules(**{key: getattr(self, key) for key in Rules.model_fields})
