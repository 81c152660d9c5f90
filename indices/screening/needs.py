"""The inputs that a rule needs, and what to tell a user whose data lacks them."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from indexcast.market.market import Market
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


def unmet(market: Market, needs: Iterable[Need]) -> list[Problem]:
    return [
        Problem(
            f"rule {need.rule} needs the column {' or '.join(map(repr, need.columns))} in {need.table}",
            f"Add it, or {need.otherwise}" if need.otherwise else "Add it",
        )
        for need in needs
        if not any(has_column(market, need.table, column) for column in need.columns)
    ]


def benchmark_needs(
    size_rule: str, size: str, screens: Iterable[tuple[str, ...]], skipped: Collection[str]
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
