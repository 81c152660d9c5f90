"""The Artificial Intelligence 8 ER index: a Base Index of stocks, and three layers of levels above it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from indexcast.indices.ai.base_index import BaseIndex, base_index
from indexcast.indices.ai.corrections import corrected_base_index
from indexcast.indices.ai.definition import Ai, catalogue
from indexcast.indices.ai.layers import four_series
from indexcast.indices.ai.selection import SECTOR_COLUMNS, Selector
from indexcast.indices.ai.sentences import RULES
from indexcast.indices.annals import all_or_nothing
from indexcast.indices.families import Family, Hours
from indexcast.indices.outcome import VARIANT, Archive, Outcome, labelled
from indexcast.indices.screening.needs import Need, has_column, unmet
from indexcast.indices.screening.overrides import Overrides
from indexcast.market.inputs import BOND_INPUTS
from indexcast.market.market import Market
from indexcast.market.problems import Notice, Problem
from indexcast.market.tasks import Mapper

_OVERRIDE_KINDS = ("exclude", "remove", "shares", "exchange", "successor")
_NEEDS = (
    Need("AI-11", "securities", ("cik",)),
    Need("AI-12", "prices", ("volume", "value_traded")),
    Need("AI-13", "shares", ("shares",)),
    Need("AI-16", "securities", SECTOR_COLUMNS),
    Need("AI-35", "rates", ("rate",)),
)
_OPTIONAL = {
    "exchange": "every line counts as listed on a US exchange",
    "type": "every line counts as common equity",
    "trbc_sector": "the column sector stands in for it",
    "theme_relevant": "every company passes the theme check (AI-19)",
}


def _lacks(definition: Ai, market: Market) -> list[Problem]:
    problems = unmet(market, _NEEDS)
    if not market.has("filings"):
        problems.append(
            Problem("rule AI-7 needs annual filings", "Put them in the folder 'filings' of the data")
        )
    rates, rate = market.table("rates"), definition.rate
    if rates is not None and rate.name not in rates["name"] and rate.successor not in rates["name"].to_list():
        known = ", ".join(rates["name"].unique().sort().head(10))
        remedy = f"Add it, or give another as name under [rate]: the data has {known}"
        problems.append(Problem(f"rule AI-35 needs three-month USD LIBOR as the rate {rate.name!r}", remedy))
    return problems


def _calculate(
    definitions: Sequence[Ai], market: Market, mapper: Mapper, archive: Archive | None = None
) -> Iterator[Outcome]:
    def work(definition: Ai, archive: Archive | None) -> list[Outcome]:
        return _outcomes(
            definition, base_index(Selector(definition, market, mapper, archive), mapper), market
        )

    for definition in definitions:
        yield from all_or_nothing(definition.id, functools.partial(work, definition), archive)


def _correct(definitions: Sequence[Ai], markets: Sequence[Market], mapper: Mapper) -> Iterator[Outcome]:
    def work(definition: Ai, _: Archive | None) -> list[Outcome]:
        sufficient = [market for market in markets if not _lacks(definition, market)]
        return _outcomes(definition, corrected_base_index(definition, sufficient, mapper), markets[-1])

    for definition in definitions:
        yield from all_or_nothing(definition.id, functools.partial(work, definition), None)


def _outcomes(definition: Ai, base: BaseIndex, market: Market) -> list[Outcome]:
    series, notices = four_series(definition, base, market)
    notices += [*base.notices, *(notice for targets in base.targets.values() for notice in targets.notices)]
    notices += Overrides.of(market, {definition.family, definition.id}).notices(
        market, definition.id, _OVERRIDE_KINDS
    )
    notices += [
        Notice("column_missing", f"securities has no {column}, so {holds}.")
        for column, holds in _OPTIONAL.items()
        if not has_column(market, "securities", column)
    ]
    parts = [Outcome(series, notices=notices), *base.tabulated]
    return [
        *(_as_own(part, definition.id) for part in parts),
        *(one.selections for one in base.targets.values()),
    ]


def _as_own(part: Outcome, index: str) -> Outcome:
    """All four layers have the same holdings and warnings."""
    shared = {
        name: labelled(table.drop(VARIANT), index=index, return_type=None, currency=None)
        for name, table in part.tables.items()
        if name in ("holdings", "rebalances")
    }
    notices = [replace(notice, index=index) for notice in dict.fromkeys(part.notices)]
    return replace(part, tables=part.tables | shared, notices=notices)


FAMILY = Family(
    Ai,
    _calculate,
    _lacks,
    catalogue,
    rules=RULES,
    hours=lambda _: Hours("15:30", "22:50", "Europe/Berlin"),
    correct=_correct,
    resume=_calculate,
    reads_documents=True,
    ignores=BOND_INPUTS,
)
