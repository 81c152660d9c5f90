"""Members that the table ``composition`` lists."""

import functools

import numpy as np
import polars as pl

from indexcast.indices import schedule
from indexcast.indices.custom.candidates import Candidates
from indexcast.indices.custom.dates import sessions_around
from indexcast.indices.custom.definition import CustomDefinition
from indexcast.indices.custom.members import Members
from indexcast.indices.engine.holdings import refuse_unpriced_actions
from indexcast.indices.screening.cascade import Cascade, Judged, selections_table
from indexcast.indices.screening.universe import Universe
from indexcast.kernels.jit import Flags
from indexcast.market.calendars import Dates, as_day
from indexcast.market.market import Market
from indexcast.market.problems import Findings, InputError, Notice, Problem, suggest
from indexcast.market.rows import reject_rows
from indexcast.market.schema import FILE, ROW
from indexcast.market.tasks import Mapper

RULES = {
    "composition": "It is listed in the table composition.",
    "off_list": "It is no longer listed in the table composition.",
}

# Published weights are rounded, so their sum may miss one by this much without remark.
_ROUNDING_OF_WEIGHTS = 1e-6


def list_names(market: Market) -> list[str]:
    table = market.table("composition")
    return [] if table is None else table["index"].cast(pl.String).unique().sort().to_list()


def rows_of(market: Market, name: str) -> pl.DataFrame:
    """One list's rows by date and ``code``, with shares and weight null where absent."""
    table, names = market.table("composition"), list_names(market)
    if table is None:
        cause = "without [selection] the members come from the table 'composition', which the data lacks"
        raise InputError(Problem(cause, "Add the table, or a [selection]"))
    if name not in names:
        remedy = f"{suggest(name, names)}, as the definition's id or as its key composition"
        raise InputError(Problem(f"there are no rows for the index {name!r}", remedy, "composition"))
    rows = table.filter(pl.col("index").cast(pl.String) == name)
    absent = [pl.lit(None, pl.Float64).alias(column) for column in ("shares", "weight") if column not in rows]
    return rows.with_columns(*absent, code=market.equities.codes(rows["security"])).sort(
        "date", "code", "security"
    )


def listed_members(definition: CustomDefinition, universe: Universe, mapper: Mapper) -> Members:
    """A review for the list that stands at the start, and one for each later list."""
    price_days, start = universe.prices.days, as_day(definition.start)
    sessions = sessions_around(definition, price_days)
    rows = rows_of(universe.market, definition.composition or definition.id)
    dates = rows["date"].unique().sort().to_numpy()
    # "From the close of a Sunday on" can only mean from Friday's: no close lies between.
    closes = schedule.roll_back(np.clip(dates, start, sessions[-1]), sessions)
    if closes[0] > start:
        cause = f"the first list is of {dates[0]}, after the start on {start}"
        raise InputError(Problem(cause, "Add a list for the start, or start then", "composition"))
    used = np.append(closes[1:] != closes[:-1], True) & (closes <= price_days[-1])
    dates, effective = dates[used], closes[used]
    selected = np.maximum(np.minimum(dates, effective), price_days[0])
    notices = [
        Notice("list_moved", f"The list of {date} takes effect at this close.", date=close.item())
        for date, close in zip(dates, effective, strict=True)
        if date != close
    ]
    if definition.weighting.scheme != "given":
        selected = effective
    elif dates[0] < price_days[0]:
        message = f"The list of {dates[0]} is older than the prices, so its amounts are taken as of this day."
        notices.append(Notice("old_list", message, date=price_days[0].item()))

    rows = rows.filter(pl.col("date").is_in(dates.tolist()))
    given = by_weight = None
    if definition.weighting.scheme == "given":
        rows, by_weight = _with_amounts(rows, notices)
        given = rows["amount"].to_numpy()
        if dates[0] < price_days[0] and not by_weight[0]:
            first_members = rows.filter(pl.col("date") == dates[0])["code"].to_numpy()
            refuse_unpriced_actions(
                universe.market, universe.market.actions, dates[0], price_days[0], first_members
            )
    offsets = np.append(np.searchsorted(rows["date"].to_numpy(), dates), rows.height)
    codes = rows["code"].to_numpy()
    _check_priced(rows, universe, np.repeat(selected, np.diff(offsets)))
    candidates = Candidates(
        universe, selected, offsets, codes, definition.currencies[0], definition.calendar, mapper
    )

    record = functools.partial(_selections, candidates, effective)
    return Members(
        candidates, np.arange(codes.size), effective, record, tuple(notices), None, given, by_weight
    )


def on_list(
    market: Market, name: str, candidates: Candidates, first: np.datetime64
) -> tuple[Flags, list[Notice]]:
    """Whether each candidate is on the list that stands on its selection day. ``first`` is the index's."""
    rows = rows_of(market, name)
    row_dates, codes = rows["date"].to_numpy(), rows["code"].to_numpy()
    if row_dates[0] > first:
        cause = f"the first list {name!r} is of {row_dates[0]}, after the first selection on {first}"
        raise InputError(Problem(cause, "Add an earlier list, or start later", "composition"))
    stops = np.searchsorted(row_dates, np.insert(candidates.days, 0, first), side="right")
    starts = np.searchsorted(row_dates, row_dates[stops - 1])
    lists = zip(candidates.reviews(), starts[1:], stops[1:], strict=True)
    listed = np.concatenate(
        [np.isin(candidates.securities[part], codes[start:stop]) for part, start, stop in lists]
    )
    unpriced = (
        rows[starts[0] : stops[-1]]
        .filter(pl.col("code") < 0)
        .unique("security", keep="first", maintain_order=True)
    )
    message = f"It is on the list {name!r} but has no prices, so it cannot be selected."
    return listed, [
        Notice("unpriced", message, None, *place) for place in unpriced.select("security", "date").rows()
    ]


def _selections(candidates: Candidates, effective: Dates, index: str, numbers: slice) -> pl.DataFrame:
    """A row for each member of each list, and for each member of the list before that it drops."""
    universe = candidates.universe
    reviews = np.repeat(np.arange(effective.size), np.diff(candidates.offsets))
    listed = reviews * universe.count + candidates.securities
    carried_over = listed[reviews < effective.size - 1] + universe.count
    dropped = carried_over[~np.isin(carried_over, listed)]
    places = np.searchsorted(listed, dropped)
    reviews, securities = np.divmod(np.insert(listed, places, dropped), universe.count)
    cascade = Cascade(RULES, reviews.size)
    cascade.require("off_list", np.insert(np.ones(listed.size, np.bool_), places, False))
    cascade.decide("composition", True)
    rows = np.flatnonzero(np.isin(reviews, np.arange(effective.size)[numbers]))
    judged = Judged(effective[reviews[rows]], securities[rows].astype(np.int32), cascade.verdicts.only(rows))
    return selections_table(index, [judged], RULES, universe.equities)


def _with_amounts(rows: pl.DataFrame, notices: list[Notice]) -> tuple[pl.DataFrame, Flags]:
    """Add ``amount``: shares in a list that gives them all, or else weights. Rows of zero are left out."""
    shares, weight = pl.col("shares"), pl.col("weight")
    by_weight = shares.is_null().sum() > pl.min_horizontal(weight.is_null().sum(), pl.len() - 1)
    rows = rows.with_columns(by_weight=by_weight.over("date"))
    rows = rows.with_columns(amount=pl.when("by_weight").then(weight).otherwise(shares))
    remedy = "Give shares for the whole list or weights for the whole list, or set scheme under [weighting]"
    _refuse(
        rows.filter(pl.col("amount").is_null()),
        "the member has no amount of the kind that its list uses",
        remedy,
    )

    lists = rows.group_by("date", maintain_order=True).agg(pl.col("by_weight", FILE, ROW).first(), "amount")
    totals = [sum(amounts) for amounts in lists["amount"].to_list()]
    empty = lists.filter(pl.Series(totals) == 0).with_columns(security=None)
    _refuse(empty, "every amount on this list is zero", "Give at least one member an amount")
    notices += [
        Notice("weights_rescaled", f"The weights add up to {total:.9g}, and are scaled to 1.", date=date)
        for date, is_weights, total in zip(lists["date"], lists["by_weight"], totals, strict=True)
        if is_weights and abs(total - 1) > _ROUNDING_OF_WEIGHTS
    ]
    return rows.filter(pl.col("amount") > 0), lists["by_weight"].to_numpy()


def _check_priced(rows: pl.DataFrame, universe: Universe, days: Dates) -> None:
    codes = rows["code"].to_numpy()
    first_quote = np.where(codes < 0, np.datetime64("NaT"), universe.first_quote[codes])
    early = rows.with_columns(first_quote=first_quote).filter(~(first_quote <= days))

    findings, unknown = Findings(), pl.col("code") < 0
    cause = "the member has no prices"
    reject_rows(findings, early.filter(unknown), None, cause, "Correct its id, or add its prices")
    cause = "the member has no price yet: its first is of {first_quote}"
    reject_rows(
        findings, early.filter(~unknown), None, cause, "Add an earlier price, or list it from then on"
    )
    findings.raise_problems()


def _refuse(rows: pl.DataFrame, cause: str, remedy: str) -> None:
    findings = Findings()
    reject_rows(findings, rows, None, cause, remedy)
    findings.raise_problems()
