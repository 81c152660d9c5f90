"""Users' own indices."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from indexcast.indices.custom import lists, selection
from indexcast.indices.custom.definition import CustomDefinition
from indexcast.indices.custom.planner import OVERRIDES_USED, Planner
from indexcast.indices.custom.resuming import reviewed
from indexcast.indices.engine.calculate import calculate
from indexcast.indices.families import Family
from indexcast.indices.outcome import Archive, Outcome
from indexcast.market.inputs import BOND_INPUTS, THEME_INPUTS
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Problem
from indexcast.market.tasks import Mapper


def _calculate(
    definitions: Sequence[CustomDefinition], market: Market, mapper: Mapper, archive: Archive | None = None
) -> Iterator[Outcome]:
    planner, baskets = Planner(market, mapper), []
    for definition in definitions:
        try:
            basket, about_reviews, selections = reviewed(definition, planner, market, archive)
        except InputError as error:
            yield Outcome(failures={definition.id: error.problems})
            continue
        baskets.append(basket)
        notices = [replace(notice, index=definition.id) for notice in about_reviews]
        yield Outcome(
            notices=notices + planner.overrides(definition).notices(market, definition.id, OVERRIDES_USED)
        )
        yield from selections
    yield from calculate(market, baskets, mapper, archive)


def _lacks(definition: CustomDefinition, market: Market) -> list[Problem]:
    rules, scheme = definition.selection, definition.weighting.scheme
    needs = {"prices": "an equity index"}
    if rules is None:
        needs["composition"] = "a definition without [selection]"
    elif rules.rank_by in ("float_cap", "full_cap") and (rules.top or rules.one_per_company):
        needs["shares"] = f"ranking by {rules.rank_by}"
    if scheme in ("float_cap", "full_cap"):
        needs["shares"] = f"weighting by {scheme}"
    missing = {table: user for table, user in needs.items() if not market.has(table)}
    return [Problem(f"{user} needs the table {table!r}", "Add it") for table, user in missing.items()]


FAMILY = Family(
    CustomDefinition,
    _calculate,
    _lacks,
    resume=_calculate,
    rules=selection.RULES | lists.RULES,
    ignores=BOND_INPUTS | THEME_INPUTS,
    rests_on_others=lambda definition: bool(definition.selection and definition.selection.universe),
)
