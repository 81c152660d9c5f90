"""What makes a ``Family`` of the US Benchmark or the GBS series: a catalogue whose ids spell out its indices.

Definitions that differ only in return type, currency or investor share a basket.
"""

import csv
import functools
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

from indexcast.indices.definition import Definition, merged, parse
from indexcast.indices.families import Family, Hours
from indexcast.indices.outcome import Archive, Outcome
from indexcast.indices.screening.definition import BenchmarkDefinition
from indexcast.indices.screening.overrides import check_overrides, indices_named
from indexcast.indices.screening.series_run import Request, Rulebook, calculate_baskets
from indexcast.market.inputs import BOND_INPUTS, THEME_INPUTS
from indexcast.market.market import Market
from indexcast.market.problems import Notice, Problem
from indexcast.market.tasks import Mapper

# The end of an id: us-large[-ca-ntr-cad].
VARIANT_PATTERN = r"(?:-(?P<investor>[a-z]{2})(?=-ntr))?-(?P<returns>pr|ntr|gtr)-(?P<currency>[a-z]{3})"


@dataclass(frozen=True)
class SeriesFamily:
    """``identify`` gives the basket and the keys that an id spells out, if it fits the family's pattern."""

    package: str
    definition: type[BenchmarkDefinition]
    identify: Callable[[str], tuple[str, dict[str, Any]] | None]
    lacks: Callable[[Any, Market], list[Problem]]
    rulebook: Rulebook

    def family(self, hours: Callable[[Any], Hours]) -> Family:
        return Family(
            definition=self.definition,
            calculate=self.calculate,
            resume=self.calculate,
            lacks=self.lacks,
            catalogue=self.catalogue,
            unlisted=self.keys,
            rules=self.rulebook.rules,
            check=check_overrides,
            hours=hours,
            ignores=BOND_INPUTS | THEME_INPUTS,
        )

    def catalogue(self) -> list[dict[str, Any]]:
        return [keys for index in self._published if (keys := self.keys(index))]

    def keys(self, index: str) -> dict[str, Any] | None:
        """The definition that an id stands for, whether or not it is published."""
        identified = self.identify(index)
        if identified is None:
            return None
        return merged(self._shared_keys, {"id": index, **identified[1], **self._published.get(index, {})})

    def calculate(
        self,
        definitions: Sequence[BenchmarkDefinition],
        market: Market,
        mapper: Mapper,
        archive: Archive | None = None,
    ) -> Iterator[Outcome]:
        outcome = Outcome()
        published = {definition.id: self._published_basket(definition) for definition in definitions}
        names = {one.id: {one.family, published[one.id] or one.id, *_own_names(one)} for one in definitions}
        baskets = self._by_basket(definitions, published, market, outcome)
        outcome.notices += self._misspelt(market, definitions[0].family, set().union(*names.values()))
        yield outcome
        if baskets:
            yield from calculate_baskets(self.rulebook, Request(baskets, names), market, mapper, archive)

    def _by_basket(
        self,
        definitions: Sequence[BenchmarkDefinition],
        published: Mapping[str, str | None],
        market: Market,
        outcome: Outcome,
    ) -> dict[str, list[BenchmarkDefinition]]:
        singled_out, baskets = indices_named(market), defaultdict(list)
        for definition in definitions:
            if self.identify(f"{definition.id}-pr-usd"):
                cause = f"the id {definition.id!r} is that of a published basket"
                outcome.failures[definition.id] = (Problem(cause, "Choose another"),)
            else:
                basket = None if _own_names(definition) & singled_out else published[definition.id]
                baskets[basket or definition.id].append(definition)
        return baskets

    def _misspelt(self, market: Market, family: str, running: set[str]) -> list[Notice]:
        """Rows that seem meant for this family, and name no index that it knows."""
        return [
            Notice(
                "unknown_index",
                f"{table} has rows for {name!r}, which is no index of this run or the catalogue.",
            )
            for table in ("overrides", "disruptions")
            for name in sorted(indices_named(market, table) - running)
            if name.casefold().startswith(family)
            and not (self.identify(name) or self.identify(f"{name}-pr-usd"))
        ]

    def _published_basket(self, definition: BenchmarkDefinition) -> str | None:
        """Only a definition that is just what its id stands for may share the family's basket."""
        if definition.id not in self._standard:
            identified, keys = self.identify(definition.id), self.keys(definition.id)
            if not identified or not keys:
                return None
            self._standard[definition.id] = identified[0], parse(self.definition, keys)
        basket, standard = self._standard[definition.id]
        return basket if standard == definition else None

    @functools.cached_property
    def _standard(self) -> dict[str, tuple[str, BenchmarkDefinition]]:
        return {}

    @functools.cached_property
    def _shared_keys(self) -> dict[str, Any]:
        return tomllib.loads((resources.files(self.package) / "rules.toml").read_text(encoding="utf-8"))

    @functools.cached_property
    def _published(self) -> dict[str, dict[str, Any]]:
        lines = (resources.files(self.package) / "published.csv").read_text(encoding="utf-8").splitlines()
        return {
            row["id"]: {**{key: text for key, text in row.items() if text}, "aliases": row["aliases"].split()}
            for row in csv.DictReader(lines)
        }


def variant_keys(parts: Mapping[str, str | None]) -> dict[str, Any]:
    """The keys for the groups of ``VARIANT_PATTERN``."""
    investor, returns, currency = (
        (parts[name] or "").upper() for name in ("investor", "returns", "currency")
    )
    return {"returns": [returns], "currencies": [currency]} | ({"investor": investor} if investor else {})


def _own_names(definition: Definition) -> set[str]:
    return set(filter(None, [definition.id, definition.isin, definition.ric]))
