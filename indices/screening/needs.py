"""The inputs that a rule needs, and what to tell a user whose data lacks them."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

from indexcast.market.market import Market, for_latest_market
from indexcast.market.problems import Problem


class Need(NamedTuple):
    """Any one of ``columns`` will do. ``otherwise`` says how a definition can do without."""

    rule: str
    table: str
    columns: tuple[str, ...]
    otherwise: str = ""


def has_column(market: Market, table: str, column: str) -> bool:
    """Whether the column is there, with anything in it."""
    if table == "prices":
        return market.has(table) and market.prices.has(column)
    return column in market.outline(table).filled


@for_latest_market
def _known_to_be_met(_: Market) -> set[Need]:
    return set()


def unmet(market: Market, needs: Iterable[Need]) -> list[Problem]:
    """A family's indices mostly have the same needs, so each is looked into once."""
    met = _known_to_be_met(market)
    doubtful = [need for need in needs if need not in met]
    met |= {need for need in doubtful if any(has_column(market, need.table, name) for name in need.columns)}
    return [
        Problem(
            f"rule {need.rule} needs the column {' or '.join(map(repr, need.columns))} in {need.table}",
            f"Add it, or {need.otherwise}" if need.otherwise else "Add it",
        )
        for need in doubtful
        if need not in met
    ]


@functools.lru_cache
def benchmark_needs(
    size_rule: str, size: str, screens: tuple[tuple[str, ...], ...], skipped: tuple[str, ...]
) -> list[Need]:
    """The needs of ranking by ``size``, and of each screen (rule, table, columns...) that is not skipped."""
    needs = [Need(size_rule, "shares", ("shares",))]
    if size == "float_cap":
        needs.append(Need(size_rule, "shares", ("free_float",), 'set size = "full_cap" under [selection]'))
    return needs + [
        Need(rule, table, tuple(columns), f'put "{rule}" in skip under [universe]')
        for rule, table, *columns in screens
        if rule not in skipped
    ]
