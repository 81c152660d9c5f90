"""What a family of indices provides. Each has a module ``family`` with a ``FAMILY``."""

import functools
import importlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from indexcast.indices.definition import Definition
from indexcast.indices.outcome import Archive, Outcome
from indexcast.market.market import Market
from indexcast.market.problems import InputError, Problem, suggest
from indexcast.market.tasks import Mapper

PUBLISHED = ("us", "gbs", "value-chain", "ai", "bonds")
NAMES = (*PUBLISHED, "custom")

_UNKNOWN_RULE = "Its value was {value:,g}, against {threshold:,g}."


@dataclass(frozen=True)
class Hours:
    """When intraday levels are published, as local times such as "09:30"."""

    opens: str
    closes: str
    time_zone: str


@dataclass(frozen=True)
class Family:
    definition: type[Definition]
    # All of a run's definitions of this family at once, so that they can share their work. An
    # index's results must not depend on which others are there.
    calculate: Callable[[Sequence[Any], Market, Mapper], Iterator[Outcome]]
    # Tables and columns that an index needs and the data lacks, each naming the rule that needs it.
    lacks: Callable[[Any, Market], list[Problem]]
    # The published indices, as the keys of their definitions.
    catalogue: Callable[[], Iterable[Mapping[str, Any]]] = tuple
    # The keys for an id that follows the family's pattern but is not published.
    unlisted: Callable[[str], Mapping[str, Any] | None] = lambda _: None
    # For each rule id in `selections`, a plain sentence that may hold {value} and {threshold}.
    rules: Mapping[str, str] = field(default_factory=dict)
    # Faults in the family's own tables, whatever the index.
    check: Callable[[Market], list[Problem]] = lambda _: []
    # Whether it reads folders of documents, which stay in the store and cannot travel with a task.
    reads_documents: bool = False
    # Inputs that are hidden from it, so that a change to them leaves its indices as they are.
    ignores: frozenset[str] = frozenset()
    # Whether an index may rest on one of another family, from which nothing must then be hidden.
    rests_on_others: Callable[[Any], bool] = lambda _: False
    hours: Callable[[Any], Hours | None] = lambda _: None
    # Only where the guideline's answer to a correction is not a plain restatement. It is given the
    # data as first calculated and after each later correction or extension, oldest first.
    correct: Callable[[Sequence[Any], Sequence[Market], Mapper], Iterator[Outcome]] | None = None
    # In place of `calculate`, if it can go on from where a parent run stood before the first change.
    resume: Callable[[Sequence[Any], Market, Mapper, Archive], Iterator[Outcome]] | None = None

    def reason(self, verdict: Mapping[str, Any]) -> str:
        """The sentence for a row of ``selections``."""
        figures = {key: math.nan if verdict[key] is None else verdict[key] for key in ("value", "threshold")}
        return self.rules.get(verdict["rule"], _UNKNOWN_RULE).format(**figures)


@functools.cache
def family_named(name: str) -> Family:
    if name not in NAMES:
        raise InputError(Problem(f"unknown family {name!r}", suggest(name, NAMES)))
    family: Family = importlib.import_module(f"indexcast.indices.{name.replace('-', '_')}.family").FAMILY
    return family
