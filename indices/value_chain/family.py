"""The Eli Lilly Value Chain index.

1. Definitions with the same rules share their regular and extraordinary rebalances.
2. Each return type then has a basket of its own, because the monthly review looks at its own weights.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from indexcast.indices.annals import Annals, all_or_nothing
from indexcast.indices.engine.calculate import calculate
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Plan, ReturnType, Review
from indexcast.indices.families import Family, Hours
from indexcast.indices.outcome import Archive, Outcome
from indexcast.indices.screening.cascade import selections_table
from indexcast.indices.screening.disruptions import disruptions_of, withhold_levels
from indexcast.indices.screening.identifiers import find_security
from indexcast.indices.screening.needs import Need, has_column, unmet
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.value_chain.candidates import HEADQUARTERS_COLUMNS
from indexcast.indices.value_chain.concentration import with_monthly_reviews
from indexcast.indices.value_chain.definition import ValueChain, catalogue
from indexcast.indices.value_chain.rebalances import Rebalances, plan_rebalances
from indexcast.indices.value_chain.selection import Selector
from indexcast.indices.value_chain.sentences import RULES
from indexcast.market.inputs import BOND_INPUTS, THEME_INPUTS
from indexcast.market.market import Market
from indexcast.market.problems import Notice, Problem
from indexcast.market.tasks import Mapper

_OVERRIDE_KINDS = ("exclude", "remove", "shares", "exchange")
_TABLES_READ = ("securities", "shares", "fx", "withholding", "overrides", "earnings")
_NEEDS = (
    Need("VC-6", "prices", ("volume", "value_traded")),
    Need("VC-7", "shares", ("shares",)),
    Need("VC-4", "securities", ("exchange",)),
    Need("VC-5", "securities", HEADQUARTERS_COLUMNS),
    Need("VC-8", "securities", ("rbics_code",)),
    Need("VC-10", "securities", ("partner_groups",)),
    Need("VC-12", "securities", ("artis_score",)),
)
_OPTIONAL = (
    ("securities", ("in_gbs_universe",), "every listing passes rule VC-1"),
    ("securities", ("company", "company_id"), "each line is a company of its own"),
    ("securities", ("hq_country",), "the domicile, or else the country of incorporation, stands in for it"),
    ("earnings", ("net_income",), "every company passes rule VC-11"),
)


def _lacks(definition: ValueChain, market: Market) -> list[Problem]:
    problems = unmet(market, _NEEDS)
    if market.has("prices") and find_security(market, definition.selection.anchor) is None:
        names = " or ".join(map(repr, definition.selection.anchor))
        remedy = "Add its prices, or give its id as anchor under [selection]"
        problems.append(
            Problem(f"Lilly is always a member, and no priced security has the id or ric {names}", remedy)
        )
    return problems


def _calculate(
    definitions: Sequence[ValueChain], market: Market, mapper: Mapper, archive: Archive | None = None
) -> Iterator[Outcome]:
    shared: dict[object, Rebalances] = {}
    engine = Engine(market)
    for definition in definitions:
        work = functools.partial(_outcomes, definition, engine, mapper, shared)
        yield from all_or_nothing(definition.id, work, archive)


def _outcomes(
    definition: ValueChain,
    engine: Engine,
    mapper: Mapper,
    shared: dict[object, Rebalances],
    archive: Archive | None,
) -> Iterator[Outcome]:
    market = engine.market
    names = {definition.family, definition.id}
    overrides, anchor = Overrides.of(market, names), find_security(market, definition.selection.anchor)
    assert anchor is not None
    actions = overrides.actions(market)
    annals = Annals.of_equities(market, archive, [definition], _TABLES_READ, market.equities.ids[anchor])
    key = (
        definition.model_dump_json(include={"start", "start_level", "selection", "weighting"}),
        overrides,
        archive,
    )
    if key not in shared:
        selector = Selector(definition.selection, anchor, market, overrides, mapper, annals)
        shared[key] = plan_rebalances(
            definition, selector, market.rare_actions if actions is None else actions
        )
    rebalances = shared[key]
    notices = [*rebalances.notices, *_assumptions(market)]
    yield Outcome(notices=[replace(notice, index=definition.id) for notice in notices])
    yield Outcome(notices=overrides.notices(market, definition.id, _OVERRIDE_KINDS))

    baskets = []
    for return_type in definition.returns:
        basket = replace(_basket(definition, return_type, rebalances.reviews), actions=actions)
        reviews, notices = with_monthly_reviews(
            rebalances.reviews, basket, definition.weighting, engine, annals
        )
        baskets.append(replace(basket, plan=Plan.of(reviews)))
        yield Outcome(notices=[replace(notice, index=basket.id) for notice in notices])
        yield from _selections(basket.id, rebalances, annals)
    for outcome in calculate(market, baskets, mapper, archive, engine):
        for position, series in enumerate(outcome.series):
            outcome.series[position], withheld = withhold_levels(series, disruptions_of(market, names))
            outcome.notices += withheld
        yield outcome


def _selections(basket: str, rebalances: Rebalances, annals: Annals) -> Iterator[Outcome]:
    selector = rebalances.selector

    def table(days: list[np.datetime64]) -> dict[str, pl.DataFrame]:
        return {
            "selections": selections_table(basket, selector.judged(days), RULES, selector.market.equities)
        }

    for _, own in itertools.groupby(rebalances.selection_days, annals.entry):
        days = list(own)
        yield annals.entry(days[0], basket, days).rows(functools.partial(table, days))


def _basket(definition: ValueChain, return_type: ReturnType, reviews: list[Review]) -> Basket:
    name = definition.id if len(definition.returns) == 1 else f"{definition.id}-{return_type.lower()}"
    variants = tuple(variant for variant in definition.variants() if variant.return_type == return_type)
    return Basket(name, Plan.of(reviews), definition.method(), variants, "USD", definition.start_level)


def _assumptions(market: Market) -> Iterator[Notice]:
    for table, columns, consequence in _OPTIONAL:
        if not any(has_column(market, table, column) for column in columns):
            yield Notice("column_missing", f"The data has no {table}.{columns[0]}, so {consequence}.")


FAMILY = Family(
    ValueChain,
    _calculate,
    _lacks,
    catalogue,
    resume=_calculate,
    rules=RULES,
    hours=lambda _: Hours("09:00", "15:55", "Asia/Seoul"),
    ignores=BOND_INPUTS | (THEME_INPUTS - {"earnings"}),
)
