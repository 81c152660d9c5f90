"""A snapshot: inputs as they were read, and all that is derived from them, named by one document."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from indexcast.market import action_years
from indexcast.market.inputs import QUOTE_TABLES
from indexcast.market.market import Market
from indexcast.market.notices import as_stored
from indexcast.market.problems import Findings, Notice, some_of
from indexcast.market.quotes import Year, carried_field
from indexcast.market.roster import Mentions, roster_of
from indexcast.market.serials import Serials
from indexcast.market.settle import Setting, settle
from indexcast.market.store import FORMAT_VERSION, Store
from indexcast.market.tables import ACTIONS, PRICES
from indexcast.market.yearly import WHOLE, Parts, year_name


@dataclass
class Inputs:
    """Objects of the store, by table name. ``files`` has the hash of each source file."""

    tables: dict[str, Parts] = field(default_factory=dict)
    quotes: dict[str, list[Year]] = field(default_factory=dict)
    folders: dict[str, dict[str, str]] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    reading_notices: list[list[Any]] = field(default_factory=list)
    synthetic: dict[str, Any] = field(default_factory=dict)  # the label of a synthetic market

    @classmethod
    def of(cls, market: Market) -> "Inputs":
        return cls(**{part.name: market.manifest[part.name].copy() for part in dataclasses.fields(cls)})


def take_snapshot(store: Store, inputs: Inputs, findings: Findings) -> Market:
    """Check the tables against each other and derive the rest. Raises every problem in ``findings``."""
    manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, **vars(inputs), "panels": {}, "derived": {}}
    manifest["notices"] = list(inputs.reading_notices)
    for name, years in inputs.quotes.items():
        # Only share prices have currencies and corporate actions.
        tables = inputs.tables if name == PRICES.name else {}
        panel, derived, notices = _derive(store, years, carried_field(QUOTE_TABLES[name]), tables, findings)
        manifest["panels"][name] = panel
        if name == PRICES.name:
            manifest["derived"] = derived
            manifest["notices"] += notices
    findings.raise_problems()
    return Market(store, store.put_document(manifest))


def _derive(
    store: Store, years: list[Year], lead: str, tables: Mapping[str, Parts], findings: Findings
) -> tuple[dict[str, Any], dict[str, Any], list[list[Any]]]:
    """The panel of one table of quotes, what else comes of it, and the notices."""
    securities, overrides = (tables.get(name, {}).get(WHOLE) for name in ("securities", "price_overrides"))
    given = tables.get(ACTIONS.name, {})
    spin_offs, unquoted = action_years.checked(store, given, years, findings)
    mentions = Mentions(spin_offs, unquoted, [overrides] if overrides else [])
    roster = roster_of(store, years, securities, mentions, findings)
    serials = Serials(store, roster.serials)

    prepared = action_years.prepared(store, given, roster, serials, are_sound=not findings.problems)
    actions = {name: year["actions"] for name, year in prepared.items()}
    insolvencies = [number for year in prepared.values() for number in year["insolvencies"]]
    setting = Setting(
        store, findings, roster, serials, actions, insolvencies, tables.get("fx", {}), overrides
    )
    settled = settle(years, lead, setting)

    write_offs = [year["write_offs"] for year in settled if year["write_offs"]]
    suspicions = defaultdict(list)
    for name, year in [
        *prepared.items(),
        *zip((year_name(year["year"]) for year in years), settled, strict=True),
    ]:
        if year["suspicions"]:
            suspicions[name].append(year["suspicions"])
    derived = {
        "listings": roster.listings,
        "units": roster.histories["unit"],
        "serials": roster.serials,
        "suspicions": suspicions,
        **action_years.completed_years(store, actions, write_offs, serials),
    }
    notices = []
    if unpriced := [name for year in prepared.values() for name in year["unpriced"]]:
        message = f"Actions are ignored for securities that have no prices: {some_of(unpriced)}."
        notices.append(Notice("action_without_prices", message))
    blocks = [year["block"] for year in settled]
    panel = {"ids": roster.listings, "serials": roster.serials, "listed": roster.listed, "blocks": blocks}
    return panel, derived, as_stored(notices) + roster.notices
