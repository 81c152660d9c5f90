"""The committee's decisions: the ``overrides`` table, as it concerns one index."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.screening.universe import Snapshot
from indexcast.kernels.jit import Flags, Floats
from indexcast.market.actions import in_order
from indexcast.market.history import NEVER
from indexcast.market.market import Market
from indexcast.market.problems import Findings, InputError, Notice, Problem, suggest
from indexcast.market.review_tables import OVERRIDE_NEEDS
from indexcast.market.schema import FILE, ROW


class Override(NamedTuple):
    date: np.datetime64
    until: np.datetime64
    kind: str
    security: int  # a code, or -1 for a kind that names none
    is_for_all: bool  # so that a decision for one index comes after a general one of the same day
    value: float | None
    text: str
    file: str | None
    row: int | None


@dataclass(frozen=True)
class Overrides:
    """Decisions in date order, so that a later one replaces an earlier. Equal if their rows are."""

    rows: tuple[Override, ...] = ()

    @classmethod
    def of(cls, market: Market, names: Collection[str]) -> "Overrides":
        """The rows whose ``index`` is blank or among ``names``: an index's family, basket and id."""
        table = market.table("overrides")
        if table is None:
            return cls()
        findings, rows = Findings(), []
        codes = market.equities.codes(table["security"]) if "security" in table else np.full(table.height, -1)
        for row, code in zip(table.iter_rows(named=True), codes, strict=True):
            if row.get("index") is not None and row["index"] not in names:
                continue
            place = row.get(FILE), row.get(ROW)
            findings.reject(
                Problem(f"an override of kind {row['kind']!r} needs a {column}", "Fill it in", *place, column)
                for column in OVERRIDE_NEEDS[row["kind"]]
                if row.get(column) is None
            )
            if row.get("security") is not None and code < 0:
                findings.reject(
                    [Problem(f"{row['security']!r} has no prices", "Correct the id", *place, "security")]
                )
            date, until = np.datetime64(row["date"]), np.datetime64(row.get("until") or NEVER)
            if until < date:
                findings.reject(
                    [Problem("the override ends before it begins", "Correct it", *place, "until")]
                )
            details = row.get("index") is None, row.get("value"), row.get("text") or ""
            rows.append(Override(date, until, row["kind"], int(code), *details, *place))
        findings.raise_problems()
        return cls(tuple(sorted(rows, key=lambda row: (row.date, not row.is_for_all))))

    def check_texts(self, kind: str, choices: Collection[str]) -> None:
        wrong = [row for row in self.rows if row.kind == kind and row.text not in choices]
        if wrong:
            raise InputError(
                *(
                    Problem(f"unknown {kind} {r.text!r}", suggest(r.text, choices), r.file, r.row, "text")
                    for r in wrong
                )
            )

    def in_force(self, day: np.datetime64, *kinds: str) -> Iterator[Override]:
        return (row for row in self.rows if row.kind in kinds and row.date <= day <= row.until)

    def texts(self, kind: str, day: np.datetime64) -> dict[int, str]:
        """By security code, in the form that ``Snapshot.mapped`` takes."""
        return {row.security: row.text for row in self.in_force(day, kind)}

    def names(self, kind: str, snapshot: Snapshot) -> Flags:
        """Whether a decision of this kind names each security."""
        return _among(snapshot, self.texts(kind, snapshot.day))

    def included_and_excluded(self, snapshot: Snapshot) -> tuple[Flags, Flags]:
        latest = {row.security: row.kind for row in self.in_force(snapshot.day, "include", "exclude")}
        included = [security for security, kind in latest.items() if kind == "include"]
        return _among(snapshot, included), _among(snapshot, latest.keys() - included)

    def with_shares(self, snapshot: Snapshot, shares: Floats) -> Floats:
        """``shares``, but for those that the committee has set."""
        for row in self.in_force(snapshot.day, "shares"):
            shares = np.where(snapshot.securities == row.security, row.value or 0.0, shares)
        return shares

    def amended(self, countries: Collection[str], which: str, day: np.datetime64) -> set[str]:
        """The list of "incorporation" or "domicile" countries as it stands on a day."""
        amended = set(countries)
        for row in self.in_force(day, f"allow_{which}", f"bar_{which}"):
            (amended.add if row.kind.startswith("allow") else amended.discard)(row.text.upper())
        return amended

    def removals(self) -> list[Override]:
        return [row for row in self.rows if row.kind == "remove"]

    def actions(self, market: Market) -> pl.DataFrame | None:
        """For ``Basket.actions``: the market's actions with the removals as delistings, if there are any."""
        if not self.removals():
            return None
        actions = market.actions.with_columns(pl.col(FILE).cast(pl.String))
        added = pl.DataFrame(
            [(r.date.item(), r.security, "delisting", r.value, -1, r.file, r.row) for r in self.removals()],
            schema=actions.select("ex_date", "security", "kind", "price", "other", FILE, ROW).schema,
            orient="row",
        )
        return in_order(pl.concat([actions, added], how="diagonal"))

    def notices(self, market: Market, index: str, used: Collection[str]) -> list[Notice]:
        """A notice for each decision up to the end of the prices. The family knows the kinds ``used``."""
        return [
            Notice(
                "override" if row.kind in used else "override_ignored",
                f"The override {row.kind!r} ({row.file}, row {row.row}) "
                + ("applies." if row.kind in used else "has no meaning for this index."),
                index,
                market.equities.ids[row.security] if row.security >= 0 else None,
                row.date.astype(dt.date),
            )
            for row in self.rows
            if row.date <= market.prices.days[-1]
        ]


def check_overrides(market: Market) -> list[Problem]:
    """Faults in the table, whichever index a row concerns."""
    try:
        Overrides.of(market, indices_named(market))
    except InputError as error:
        return list(error.problems)
    return []


def indices_named(market: Market, name: str = "overrides") -> set[str]:
    table = market.table(name)
    return set(table["index"].drop_nulls()) if table is not None and "index" in table else set()


def _among(snapshot: Snapshot, securities: Collection[int]) -> Flags:
    return np.isin(snapshot.securities, list(securities)) if securities else np.zeros(len(snapshot), np.bool_)
