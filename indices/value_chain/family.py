"""The Eli Lilly Value Chain index.

1. Definitions with the same rules share their regular and extraordinary rebalances.
2. Each return type then has a basket of its own, because the monthly review looks at its own weights.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from indexcast.indices.engine.calculate import calculate
from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Plan, ReturnType, Review
from indexcast.indices.engine.trial import trial_account
from indexcast.indices.families import Family, Hours
from indexcast.indices.outcome import Outcome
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
from indexcast.market.problems import InputError, Notice, Problem
from indexcast.market.tasks import Mapper

_OVERRIDE_KINDS = ("exclude", "remove", "shares", "exchange")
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


def _calculate(definitions: Sequence[ValueChain], market: Market, mapper: Mapper) -> Iterator[Outcome]:
    shared: dict[tuple[str, Overrides], Rebalances] = {}
    engine = Engine(market)
    for definition in definitions:
        try:
            yield from list(_outcomes(definition, engine, mapper, shared))
        except InputError as error:
            yield Outcome(failures={definition.id: error.problems})


def _outcomes(
    definition: ValueChain, engine: Engine, mapper: Mapper, shared: dict[tuple[str, Overrides], Rebalances]
) -> Iterator[Outcome]:
    market = engine.market
    names = {definition.family, definition.id}
    overrides = Overrides.of(market, names)
    actions = overrides.actions(market)
    key = definition.model_dump_json(include={"start", "start_level", "selection", "weighting"}), overrides
    if key not in shared:
        anchor = find_security(market, definition.selection.anchor)
        assert anchor is not None
        selector = Selector(definition.selection, anchor, market, overrides, mapper)
        shared[key] = plan_rebalances(definition, selector, market.actions if actions is None else actions)
    rebalances = shared[key]
    notices = [*rebalances.notices, *_assumptions(market)]
    yield Outcome(notices=[replace(notice, index=definition.id) for notice in notices])
    yield Outcome(notices=overrides.notices(market, definition.id, _OVERRIDE_KINDS))

    for return_type in definition.returns:
        basket = replace(_basket(definition, return_type, rebalances.reviews), actions=actions)
        account_of = functools.partial(trial_account, engine, basket)
        reviews, notices = with_monthly_reviews(rebalances.reviews, account_of, definition.weighting, market)
        yield Outcome(
            tables={"selections": selections_table(basket.id, rebalances.judged, RULES, market.equities)},
            notices=[replace(notice, index=basket.id) for notice in notices],
        )
        for outcome in calculate(market, [replace(basket, plan=Plan.of(reviews))], mapper, engine):
            for position, series in enumerate(outcome.series):
                outcome.series[position], withheld = withhold_levels(series, disruptions_of(market, names))
                outcome.notices += withheld
            yield outcome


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
    rules=RULES,
    hours=lambda _: Hours("09:00", "15:55", "Asia/Seoul"),
    ignores=BOND_INPUTS | (THEME_INPUTS - {"earnings"}),
)
