"""Bond events: checked against the terms, and reduced to the few things that can happen to a position."""

import polars as pl

from indexcast.indices.bonds.terms import NO_TERMS, Terms, bond_code, on_grid
from indexcast.kernels.bonds import records
from indexcast.market.bond_tables import BOND_EVENTS
from indexcast.market.problems import Findings
from indexcast.market.rows import completed, reject_rows

EXCHANGE_THRESHOLD = 0.9

_REDEMPTIONS = ["call", "tender", "buyback", "conversion"]
_SWITCHES = ["exchange", "funge"]
_PLAIN_EFFECTS = {
    "flat": records.FLAT,
    "default": records.FLAT,
    "resume": records.RESUME,
    "payment_in_kind": records.IN_KIND,
    "missed_coupon": records.MISSED,
    "recovery": records.RECOVERY,
    "sinking_fund": records.SINK,
}


def read_events(table: pl.DataFrame | None, terms: Terms) -> pl.DataFrame:
    """The events that matter between rebalances, by date, effect and bond.

    Adds the columns ``bond`` and ``new_bond`` (codes) and ``effect`` (a kind of the kernels). Partial
    redemptions and exchanges that too few accept are left out: they act through the amounts outstanding.
    """
    kind, accepted = pl.col("kind"), pl.col("fraction").fill_null(1.0)
    effect = (
        pl.when(kind.is_in(_REDEMPTIONS) & (accepted == 1))
        .then(records.REDEEM)
        .when(kind == "removal")
        .then(pl.when(pl.col("price").is_null()).then(records.SELL).otherwise(records.REDEEM))
        .when((kind == "distressed_exchange") & (accepted >= EXCHANGE_THRESHOLD))
        .then(records.SELL)
        .when(kind.is_in(_SWITCHES) & (accepted >= EXCHANGE_THRESHOLD))
        .then(records.SWITCH)
        .otherwise(kind.replace_strict(_PLAIN_EFFECTS, default=None, return_dtype=pl.Int32))
    )
    events = completed(table, BOND_EVENTS).with_columns(
        bond=bond_code(terms.names), new_bond=bond_code(terms.names, "other"), effect=effect.cast(pl.Int32)
    )
    _check(events, terms)
    return events.drop_nulls("effect").sort("date", "effect", "bond", "kind")


def _check(events: pl.DataFrame, terms: Terms) -> None:
    findings = Findings()
    kind, effect, date = pl.col("kind"), pl.col("effect"), pl.col("date")
    dates = ["issue_date", "maturity", "penultimate_coupon", "anchor_month", "months", "roll_day"]
    ends = events.filter(effect >= records.REDEEM, kind != "removal").group_by("security").agg(end=date.min())
    lives = terms.table.join(ends, on="security", how="left").select(
        other="security", other_end=pl.min_horizontal("maturity", "end")
    )
    events = events.join(
        terms.table.select("security", *dates), on="security", how="left", maintain_order="left"
    )
    events = events.join(lives, on="other", how="left", maintain_order="left")

    def reject(column: str, where: pl.Expr, cause: str, remedy: str) -> None:
        reject_rows(findings, events.filter(where), column, cause, remedy)

    reject("security", pl.col("bond").is_null(), *NO_TERMS)
    reject("date", date < pl.col("issue_date"), "the {kind} precedes the issue on {issue_date}", "Correct it")
    priced = effect.is_in([records.REDEEM, records.SINK, records.RECOVERY])
    reject(
        "price",
        priced & pl.col("price").is_null(),
        "the {kind} has no price",
        "Give it per 100 of face value",
    )
    unsized = kind.is_in(["sinking_fund", "distressed_exchange"]) & pl.col("fraction").is_null()
    reject("fraction", unsized, "the {kind} has no fraction", "Give its share of the amount outstanding")
    whole = ~kind.is_in([*_REDEMPTIONS, *_SWITCHES, "sinking_fund", "distressed_exchange"])
    reject("fraction", whole & (pl.col("fraction") < 1), "a {kind} cannot be partial", "Leave fraction blank")
    switch = effect == records.SWITCH
    unknown = pl.col("new_bond").is_null() | (pl.col("new_bond") == pl.col("bond"))
    reject("other", switch & unknown, "the {kind} names no other bond with terms", "Give the new bond's id")
    ended = switch & ~unknown & (pl.col("other_end") <= date)
    reject(
        "other", ended, "the new bond {other} ends on {other_end}", "Name the bond that holders are left with"
    )
    pay_day = on_grid(date) | (date == pl.col("maturity")).fill_null(False)
    reject(
        "date", (effect == records.IN_KIND) & ~pay_day, "no coupon is due that day", "Give the coupon's date"
    )
    exits = (effect >= records.REDEEM).sum().over("security", "date")
    reject(
        "kind", (effect >= records.REDEEM) & (exits > 1), "the bond leaves twice that day", "Keep one event"
    )
    findings.raise_problems()
