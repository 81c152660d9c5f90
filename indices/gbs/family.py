"""The Global Benchmark Series."""

import re
from typing import Any

from indexcast.indices.families import Hours
from indexcast.indices.gbs.definition import GbsDefinition
from indexcast.indices.gbs.reviews import GbsReviews
from indexcast.indices.gbs.sentences import RULES
from indexcast.indices.screening.needs import Need, benchmark_needs, unmet
from indexcast.indices.screening.series_family import VARIANT_PATTERN, SeriesFamily, variant_keys
from indexcast.indices.screening.series_run import Rulebook
from indexcast.indices.screening.universe import universe_of
from indexcast.indices.screening.vocabulary import exchange_code
from indexcast.market.market import Market
from indexcast.market.problems import Problem

_EUROZONE = {"AT", "BE", "DE", "ES", "FI", "FR", "IE", "IT", "NL", "PT"}
_EUROPE = _EUROZONE | {"CH", "DK", "GB", "NO", "SE"}
_PACIFIC = {"AU", "HK", "JP", "NZ", "SG"}
_NORTH_AMERICA = {"CA", "US"}
_DEVELOPED = _EUROPE | _PACIFIC | _NORTH_AMERICA | {"IL"}
REGIONS = {
    "dm": _DEVELOPED,
    "dm-europe": _EUROPE,
    "dm-eurozone": _EUROZONE,
    "north-america": _NORTH_AMERICA,
    "dm-pacific": _PACIFIC,
    "dm-ex-north-america": _DEVELOPED - _NORTH_AMERICA,
    "dm-europe-ex-uk": _EUROPE - {"GB"},
    "dm-pacific-ex-japan": _PACIFIC - {"JP"},
    **{country.lower(): {country} for country in sorted(_DEVELOPED)},
}

_ID = re.compile(rf"(?P<basket>gbs-(?P<region>[a-z-]+?)-(?P<segment>large-mid|small|all)){VARIANT_PATTERN}")

_SCREENS_NEED = (
    ("GBS-10", "securities", "type"),
    ("GBS-12", "prices", "volume"),
    ("GBS-13", "prices", "volume", "value_traded"),
    ("GBS-14", "prices", "volume"),
    ("GBS-15", "securities", "country", "assigned_country"),
    ("GBS-15", "securities", "domicile", "assigned_country"),
    ("GBS-15", "securities", "risk_country", "assigned_country"),
)
_OVERRIDE_KINDS = ("include", "exclude", "remove", "shares", "exchange", "country", "bucket", "listing")


def _identify(index: str) -> tuple[str, dict[str, Any]] | None:
    parts = _ID.fullmatch(index)
    if parts is None or parts["region"] not in REGIONS:
        return None
    selection = {"countries": sorted(REGIONS[parts["region"]]), "segment": parts["segment"].replace("-", "_")}
    return parts["basket"], variant_keys(parts.groupdict()) | {"selection": selection}


def _lacks(definition: GbsDefinition, market: Market) -> list[Problem]:
    rules, countries = definition.universe, definition.selection.countries
    needs = [Need("GBS-26", "prices", ("close",)), Need("GBS-11", "securities", ("exchange",))]
    problems = unmet(market, needs)
    if not problems:
        traded_on = set(map(exchange_code, universe_of(market).reference.coded("exchange")[0]))
        if not any(
            exchange_code(exchange) in traded_on for name in countries for exchange in rules.markets[name]
        ):
            cause = f"rule GBS-11 needs listings on the exchanges of {', '.join(countries)}"
            problems.append(Problem(cause, "Add them to securities and prices"))
    return problems + unmet(
        market, benchmark_needs("GBS-9", definition.selection.size, _SCREENS_NEED, rules.skip)
    )


_SERIES = SeriesFamily(
    __package__, GbsDefinition, _identify, _lacks, Rulebook(GbsReviews, RULES, _OVERRIDE_KINDS)
)

FAMILY = _SERIES.family(lambda _: Hours("09:00", "22:30", "Europe/Berlin"))
