"""The regular and extraordinary rebalances, which all variants share."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.capping import Infeasible
from indexcast.indices.engine.plan import Review
from indexcast.indices.schedule import weekdays_after, weekdays_before
from indexcast.indices.screening.assumptions import first_day_of_shares, rebased
from indexcast.indices.screening.liquidity import months_before
from indexcast.indices.value_chain import dates
from indexcast.indices.value_chain.dates import Rebalance
from indexcast.indices.value_chain.definition import BASE_DATE, ValueChain, Weighting
from indexcast.indices.value_chain.selection import LIQUIDITY_MONTHS, Selected, Selector
from indexcast.indices.value_chain.sentences import RULES
from indexcast.indices.value_chain.weights import target_weights
from indexcast.kernels.jit import Floats, Ints
from indexcast.market.actions import REMOVAL_KINDS
from indexcast.market.calendars import as_day
from indexcast.market.history import days_of
from indexcast.market.problems import InputError, Notice, Problem

_IDENTIFIED = "partnership_identified_on"
# Prices may begin this many days into a window, because of holidays, and still cover it.
_HOLIDAY_ALLOWANCE = 5


@dataclass
class Rebalances:
    selector: Selector
    reviews: list[Review] = field(default_factory=list)
    selection_days: list[np.datetime64] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def plan_rebalances(definition: ValueChain, selector: Selector, actions: pl.DataFrame) -> Rebalances:
    planned, last = Rebalances(selector), selector.market.prices.days[-1]
    regular = _regular(definition, selector, planned.notices)
    selections = selector.select([each.selection for each in regular], is_last_anew=True)
    chosen = dict(zip(regular, selections, strict=True))
    for partnership in _new_partnerships(selector, regular[0].selection, last):
        _consider(partnership, regular, chosen, selector, planned.notices)

    removals = actions.filter(pl.col("kind").cast(pl.String).is_in(REMOVAL_KINDS))
    for rebalance in sorted(chosen, key=lambda each: each.effective):
        selected, rules = chosen[rebalance], definition.weighting
        weights = _weights(selected, rules, selector)
        by_shares = planned.reviews and fixes_shares(rebalance.effective, rules)
        fixed = rebalance.fixing if by_shares else rebalance.effective
        review = Review(fixed, rebalance.effective, selected.securities, weights, True, rebalance.selection)
        planned.reviews.append(_without_leavers(review, removals, rebalance.selection, last))
        planned.selection_days.append(selected.day)
        planned.notices += selected.notices
    return planned


def _weights(selected: Selected, rules: Weighting, selector: Selector) -> Floats:
    """A failed index has no `selections`, so the error itself says who was kept out, and why."""
    day = selected.day
    try:
        return target_weights(
            selected.float_cap, selected.is_anchor, selected.hardware_and_software, rules, day
        )
    except Infeasible as error:
        verdicts = selector.judged([day])[0].verdicts
        counts = np.bincount(verdicts.rule[~verdicts.selected], minlength=len(RULES))
        tally = ", ".join(f"{rule} {count:,}" for rule, count in zip(RULES, counts, strict=True) if count)
        kept_out = Problem(f"listings kept out, by rule: {tally or 'none'}", date=day.astype(dt.date))
        raise InputError(*error.problems, kept_out) from None


def fixes_shares(effective: np.datetime64, rules: Weighting) -> bool:
    """Version 2.0 of the guideline fixes shares ahead of the day; version 1.0 applies weights on it."""
    return bool(effective >= as_day(rules.share_fixing_from))


def _without_leavers(
    review: Review, removals: pl.DataFrame, since: np.datetime64, last: np.datetime64
) -> Review:
    """Strike those removed after ``since`` and by the fixing. From then on the engine follows actions."""
    until = min(as_day(review.fixed), last)
    gone: Ints = removals.filter(
        pl.col("ex_date").is_between(since.astype(dt.date), until.astype(dt.date), closed="right")
    )["security"].to_numpy()
    weights: Floats = np.where(np.isin(review.securities, gone), 0.0, review.amounts)
    return review if (weights == review.amounts).all() else review._replace(amounts=weights / weights.sum())


def _regular(definition: ValueChain, selector: Selector, notices: list[Notice]) -> list[Rebalance]:
    """From the start on. The published start gives way to the first rebalance that the data supports."""
    days, start = selector.market.prices.days, as_day(definition.start)
    if not np.is_busday(start):
        raise InputError(Problem(f"the start {start} is not a weekday", "Choose one that is"))
    if start > days[-1]:
        raise InputError(Problem(f"the index starts on {start}, after the prices end", "Start earlier"))
    rebalances = dates.regular_rebalances(start, days[-1])
    if not rebalances or rebalances[0].effective != start:
        rebalances.insert(0, Rebalance(weekdays_before([start], dates.SELECTION_LAG)[0], start))

    first_price, first_shares = (
        selector.universe.first_quote[selector.anchor],
        first_day_of_shares(selector.market),
    )

    def is_covered(rebalance: Rebalance) -> bool:
        window_opens = months_before(rebalance.selection, max(LIQUIDITY_MONTHS))
        return bool(first_price <= window_opens + _HOLIDAY_ALLOWANCE and first_shares <= rebalance.selection)

    if is_covered(rebalances[0]):
        return rebalances
    if definition.start != BASE_DATE:
        message = (
            f"Lilly's prices begin on {first_price}, so the six-month traded values cover less than that."
        )
        notices.append(Notice("short_history", message, date=rebalances[0].selection.astype(dt.date)))
        return rebalances
    rebalances = [rebalance for rebalance in rebalances if is_covered(rebalance)]
    if not rebalances or rebalances[0].effective > days[-1]:
        cause = f"no rebalance by {days[-1]} has share counts and six months of Lilly's prices before it"
        raise InputError(
            Problem(cause, "Give a longer history, or extend the index with a start of your own")
        )
    notices += rebased(definition, rebalances[0].effective.astype(dt.date))
    return rebalances


class _Partnership(NamedTuple):
    partner: str
    identified: dt.date
    on_record: dt.date  # from when a row of `securities` tells of it


def _new_partnerships(selector: Selector, after: np.datetime64, last: np.datetime64) -> list[_Partnership]:
    reference = selector.universe.reference
    if not reference.has(_IDENTIFIED):
        return []
    rows = reference.table.select("security", _IDENTIFIED, on_record=days_of(reference.history.stamps))
    firsts = rows.group_by("security", _IDENTIFIED).min().sort(_IDENTIFIED, "security")
    is_new = pl.col(_IDENTIFIED).is_between(after.astype(dt.date), last.astype(dt.date), "right")
    is_known = pl.col("on_record") <= last.astype(dt.date)
    return list(map(_Partnership._make, firsts.filter(is_new, is_known).rows()))


def _consider(
    partnership: _Partnership,
    regular: list[Rebalance],
    chosen: dict[Rebalance, Selected],
    selector: Selector,
    notices: list[Notice],
) -> None:
    """Add an extraordinary rebalance to ``chosen`` if the partnership calls for one, or say why not."""
    partner, identified = partnership.partner, as_day(partnership.identified)
    outgoing = chosen[
        max((each for each in chosen if each.selection <= identified), key=lambda r: r.effective)
    ]
    found = _extraordinary_selection(identified, outgoing.calendars, selector)
    if found is None:
        return
    selected, exchanges = found
    rebalance = dates.extraordinary_rebalance(selected.day, exchanges)
    companies = selector.companies(rebalance.selection)
    lines = companies.any_line(companies.snapshot.securities == selector.market.equities.codes([partner])[0])
    size = selected.float_cap[np.isin(selected.securities, companies.snapshot.securities[lines])]
    least = selector.rules.extraordinary_float_cap
    # The next regular selection may lie past the end of the data, and still rule this one out.
    around = [
        *regular[:1],
        *dates.regular_rebalances(rebalance.selection, weekdays_after([rebalance.effective], 1)[0]),
    ]

    known = max(partnership.on_record, rebalance.selection.astype(dt.date))
    if known > rebalance.selection.astype(dt.date):
        obstacle = f"it was identified on {identified}, but its row is valid only from {known}"
    elif not size.size:
        obstacle = "the company is not selected"
    elif not size[0] >= least:
        obstacle = f"its free-float market capitalisation is below USD {least:,.0f}"
    elif any(each.selection <= rebalance.effective <= each.effective for each in around):
        obstacle = f"{rebalance.effective} lies between a regular selection and its rebalance"
    else:
        for earlier in [each for each in chosen if each.effective == rebalance.effective]:
            del chosen[earlier]
        chosen[rebalance] = selected
        message = f"The new partnership leads to an extraordinary rebalance on {rebalance.effective}."
        notices.append(
            Notice("extraordinary_rebalance", message, None, partner, rebalance.selection.astype(dt.date))
        )
        return
    message = f"The new partnership leads to no extraordinary rebalance: {obstacle}."
    notices.append(Notice("no_extraordinary_rebalance", message, None, partner, known))


def _extraordinary_selection(
    day: np.datetime64, outgoing: frozenset[str], selector: Selector
) -> tuple[Selected, frozenset[str]] | None:
    """The first selection on a day when both the outgoing members and those that it picks trade in full."""
    while (day := dates.next_trading_day(day, outgoing)) <= selector.market.prices.days[-1]:
        (selected,) = selector.select([day])
        if dates.next_trading_day(day, selected.calendars) == day:
            return selected, outgoing | selected.calendars
        day += 1
    return None
