"""The US Benchmark Index Series."""

import datetime as dt
import re
from typing import Any

from indexcast.indices.families import Hours
from indexcast.indices.screening.needs import Need, benchmark_needs, unmet
from indexcast.indices.screening.series_family import VARIANT_PATTERN, SeriesFamily, variant_keys
from indexcast.indices.screening.series_run import Rulebook
from indexcast.indices.us.definition import UsDefinition
from indexcast.indices.us.reviews import UsReviews
from indexcast.indices.us.sentences import RULES
from indexcast.market.market import Market
from indexcast.market.problems import Problem

_ID = re.compile(
    rf"(?P<basket>us-(?P<segment>large-ew|large|large-mid|small|small-mid|broad)){VARIANT_PATTERN}"
)
_CAP_START, _EQUAL_WEIGHT_START = dt.date(1999, 5, 6), dt.date(2002, 5, 1)

_SCREENS_NEED = (
    ("US-10", "securities", "country"),
    ("US-11", "securities", "domicile"),
    ("US-12", "securities", "risk_country"),
    ("US-13", "prices", "volume", "value_traded"),
    ("US-14", "securities", "type"),
    ("US-15", "securities", "exchange"),
    ("US-16", "securities", "company"),
    ("US-16", "prices", "volume", "value_traded"),
)
_OVERRIDE_KINDS = (
    "include", "exclude", "remove", "shares", "exchange", "bucket",
    "allow_incorporation", "bar_incorporation", "allow_domicile", "bar_domicile",
)  # fmt: skip


def _identify(index: str) -> tuple[str, dict[str, Any]] | None:
    parts = _ID.fullmatch(index)
    if parts is None:
        return None
    keys = variant_keys(parts.groupdict())
    if parts["segment"] != "large-ew":
        return parts["basket"], keys | {"selection": {"segment": parts["segment"].replace("-", "_")}}
    return parts["basket"], keys | {
        "start": _EQUAL_WEIGHT_START,
        "selection": {"segment": "large", "first_composition": _CAP_START},
        "weighting": {"scheme": "equal"},
    }


def _lacks(definition: UsDefinition, market: Market) -> list[Problem]:
    skipped, selection = definition.universe.skip, definition.selection
    needs = benchmark_needs("US-19", selection.size, _SCREENS_NEED, skipped)
    problems = unmet(market, [Need("US-36", "prices", ("close",)), *needs])
    # A column that is blank throughout is the normal state of this one.
    if "US-17" not in skipped and "delisting_announced" not in market.outline("securities").columns:
        need = Need("US-17", "securities", ("delisting_announced",), 'put "US-17" in skip under [universe]')
        problems += unmet(market, [need])
    above = {"small": selection.large_mid.top, "small_mid": selection.large.top}.get(selection.segment, 0)
    if market.has("prices") and (count := market.equities.ids.len()) <= above:
        cause = f"rule US-20 begins this index after rank {above:,}, and the data has {count:,} securities"
        problems.append(Problem(cause, "Give the whole market, or lower the ranks under [selection]"))
    return problems


def _hours(definition: UsDefinition) -> Hours:
    is_large_ca_ntr = definition.investor == "CA" and definition.currencies == ("USD",)
    opens, closes = ("09:00", "16:50") if is_large_ca_ntr else ("09:30", "16:30")
    return Hours(opens, closes, "America/New_York")


_SERIES = SeriesFamily(
    __package__, UsDefinition, _identify, _lacks, Rulebook(UsReviews, RULES, _OVERRIDE_KINDS)
)

FAMILY = _SERIES.family(_hours)
