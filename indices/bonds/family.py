"""The Global Corporate bond indices, and any that a user derives from them."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from indexcast.indices.bonds.account import BondAccount
from indexcast.indices.bonds.basket import Basket, value_basket
from indexcast.indices.bonds.definition import BondDefinition
from indexcast.indices.bonds.hedging import HedgedAccount
from indexcast.indices.bonds.screens import RULES
from indexcast.indices.bonds.tables import basket_rows
from indexcast.indices.bonds.universe import universe_of
from indexcast.indices.families import Family
from indexcast.indices.outcome import Archive, Outcome, Series, labelled
from indexcast.indices.overlays.forwards import Forwards
from indexcast.market.inputs import SHARE_INPUTS, THEME_INPUTS
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Problem
from indexcast.market.tasks import Mapper

PUBLISHED_BASKET = "bonds-global-corporate"
BASE_DATE = dt.date(2020, 11, 12)


def catalogue() -> list[dict[str, Any]]:
    return [
        {
            "id": f"{PUBLISHED_BASKET}-{suffix}",
            "family": "bonds",
            "name": f"Solactive Global Corporate {title}",
            "isin": isin,
            "ric": ric,
            "start": BASE_DATE,
            "currencies": [suffix[:3].upper()],
        }
        | ({"hedge": {}} if suffix.endswith("hedged") else {})
        for suffix, title, isin, ric in (
            ("eur", "Index", "DE000SL0AY53", ".SOLGCIG"),
            ("gbp", "GBP Index", "DE000SL0CM55", ".SOLGCGBP"),
            ("gbp-hedged", "GBP Hedged Index", "DE000SL0CM97", ".SOGCGBPH"),
        )
    ]


def lacks(definition: BondDefinition, market: Market) -> list[Problem]:
    needs = {"bond_prices": "valuation", "bonds": "accrued interest", "bond_amounts": "weighting"}
    membership = definition.selection.membership
    if membership == "parents":
        needs["bond_parents"] = "selection"
    elif membership == "stand_in" or not market.has("bond_parents"):
        needs["bond_ratings"] = "selection without bond_parents"
    return [
        Problem(f"the data has no table {table!r}, which a bond index needs for its {purpose}", "Add it")
        for table, purpose in needs.items()
        if not market.has(table)
    ]


def check(market: Market) -> list[Problem]:
    problems: list[Problem] = []
    readers = {
        "bond_prices": lambda: universe_of(market),
        "forwards": lambda: Forwards(market.table("forwards"), market.fx),
    }
    for table, read in readers.items():
        try:
            if market.has(table):
                read()
        except InputError as error:
            problems += error.problems
    return problems


def calculate(
    definitions: Sequence[BondDefinition], market: Market, mapper: Mapper, archive: Archive | None = None
) -> Iterator[Outcome]:
    by_basket: dict[str, list[BondDefinition]] = {}
    for definition in definitions:
        by_basket.setdefault(_basket_name(definition), []).append(definition)
    for name, members in by_basket.items():
        try:
            rules = members[0].rules()
            if any(member.rules() != rules for member in members):
                raise InputError(
                    Problem(f"indices with different rules share the basket {name!r}", "Rename one")
                )
            basket = value_basket(name, rules, market, mapper, archive)
        except InputError as error:
            yield Outcome(failures={member.id: error.problems for member in members})
            continue
        outcomes = [_outcome(member, basket) for member in members]
        yield from outcomes
        if any(outcome.series for outcome in outcomes):
            yield from basket_rows(basket)
            yield Outcome(notices=[replace(notice, index=name) for notice in basket.notices])


def _basket_name(definition: BondDefinition) -> str:
    if definition.basket:
        return definition.basket
    return (
        PUBLISHED_BASKET if definition.rules() == BondDefinition(**catalogue()[0]).rules() else definition.id
    )


def _outcome(definition: BondDefinition, basket: Basket) -> Outcome:
    outcome, adjustments = Outcome(), []
    shown = slice(int(np.searchsorted(basket.times.days, basket.times.published_from)), None)
    for currency in definition.currencies:
        try:
            account = (
                HedgedAccount(basket, currency, definition.start_level, definition.hedge)
                if definition.hedge
                else BondAccount(basket, currency, definition.start_level)
            )
        except InputError as error:
            return Outcome(failures={definition.id: error.problems})
        figures = account.analytics() if definition.analytics else {}
        changes = account.every_adjustment()
        level, divisor = account.level, None
        if isinstance(account, HedgedAccount):
            level = account.hedged_level
            figures |= {"base_level": account.level, "hedge_impact": account.impact}
        else:
            divisor = account.divisors[account.month_of_day[shown]]
        columns = {key: pl.Series(key, values[shown], nan_to_null=True) for key, values in figures.items()}
        days, decimals = account.days[shown], definition.rounding.level
        outcome.series.append(
            Series(
                definition.id,
                basket.name,
                "GTR",
                currency,
                days,
                level[shown],
                decimals,
                account,
                divisor,
                columns,
                kept_before=basket.kept[-1].stop if basket.kept else None,
            )
        )
        outcome.notices += [replace(notice, index=definition.id) for notice in account.notices]
        adjustments.append(labelled(changes, index=definition.id, return_type="GTR", currency=currency))
    outcome.tables["adjustments"] = pl.concat(adjustments)
    return outcome


FAMILY = Family(
    BondDefinition,
    calculate,
    lacks,
    catalogue,
    rules=RULES,
    check=check,
    ignores=SHARE_INPUTS | THEME_INPUTS,
    resume=calculate,
)
