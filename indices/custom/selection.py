"""Members chosen by rule: screens, then a ranking, then the count and its buffer."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from indexcast.indices.custom.candidates import Candidates
from indexcast.indices.custom.definition import Selection
from indexcast.indices.custom.expression import ExpressionError, columns_in, compile_condition
from indexcast.indices.custom.members import Members, Since, remark
from indexcast.indices.screening.cascade import Cascade, Judged, selections_table
from indexcast.indices.screening.overrides import Overrides
from indexcast.indices.screening.ranking import order_by
from indexcast.kernels.jit import Flags, Floats, Longs
from indexcast.market.calendars import Dates
from indexcast.market.problems import InputError, Notice, Problem, suggest

RULES = {
    "excluded": "An override excludes it.",
    "included": "An override includes it.",
    "universe": "It is not in the universe.",
    "remainder": "It is the asset that takes what the caps leave over.",
    "quoted_within": "Its last quote is {value:,.0f} weekdays old; the limit is {threshold:,.0f}.",
    "where": "It does not meet the condition.",
    "no_value": "It lacks a value that the condition, the ranking or its weight needs.",
    "one_per_company": "Another line of its company ranks higher.",
    "eligible": "It meets every condition, and the index takes all that do.",
    "top": "It ranks {value:,.0f}; the index takes the first {threshold:,.0f}.",
    "buffer_entry": "It ranks {value:,.0f}; a newcomer is sure of a place up to rank {threshold:,.0f}.",
    "buffer_exit": "It ranks {value:,.0f}; a member may stay up to rank {threshold:,.0f}.",
    "count": "It ranks {value:,.0f}, which overrules its buffer to keep the count at {threshold:,.0f}.",
}


@dataclass(frozen=True, eq=False)
class Screened:
    """Candidates after the screens, which indices with different counts and buffers share."""

    candidates: Candidates
    cascade: Cascade
    keys: Floats | None  # smallest first
    notices: tuple[Notice, ...]

    @functools.cached_property
    def rankings(self) -> list[Longs]:
        """For each review, the rows still standing, best first. Ties go to the first id."""
        return list(_rankings(self.candidates, self.cascade.standing, self.keys))


def screen(
    candidates: Candidates,
    rules: Selection,
    in_universe: Flags | None,
    weighted_by: str | None,
    remainder: int,
    overrides: Overrides,
    notices: list[Notice],
) -> Screened:
    """``weighted_by`` is the column that a member needs for its weight, and ``remainder`` a code or -1."""
    cascade, notices = Cascade(RULES, len(candidates)), list(notices)
    cascade.require("remainder", candidates.securities != remainder)
    if overrides.rows:
        included, excluded = zip(*map(overrides.included_and_excluded, candidates.snapshots()), strict=True)
        cascade.require("excluded", ~np.concatenate(excluded))
        cascade.decide("included", True, among=np.concatenate(included))
    if in_universe is not None:
        cascade.require("universe", in_universe)
    age, oldest = candidates.age, rules.quoted_within
    cascade.require("quoted_within", age <= oldest, age, oldest)

    ranked_by = rules.rank_by if rules.top or rules.one_per_company else None
    used = {ranked_by, *columns_in(rules.where or "TRUE")}
    if "float_cap" in used:
        message = "Where the free float is not known, the selection uses full caps."
        days = candidates.dates[np.flatnonzero(cascade.standing & candidates.float_is_assumed)[:1]]
        notices += [Notice("no_free_float", message, date=day) for day in days.tolist()]
    if rules.where is not None:
        notices += _require_condition(cascade, candidates, rules.where)
    for column in dict.fromkeys(filter(None, (ranked_by, weighted_by))):
        notices += _require_known(cascade, candidates, np.isnan(candidates.numbers(column)), [column])
    if weighted_by:
        cascade.require("no_value", candidates.numbers(weighted_by) > 0, 0.0, 0.0)

    keys = None
    if ranked_by:
        keys = candidates.numbers(ranked_by) * (-1.0 if rules.order == "descending" else 1.0)
    if rules.one_per_company:
        best = np.zeros(len(candidates), np.bool_)
        for ranking in _rankings(candidates, cascade.standing, keys):
            best[ranking[np.unique(candidates.companies[1][ranking], return_index=True)[1]]] = True
        cascade.require("one_per_company", best)
    return Screened(candidates, cascade, keys, tuple(notices))


def choose(
    screened: Screened, rules: Selection, effective: Dates, given: Floats | None, since: Since
) -> Members:
    """Take the first ``top`` of each review. ``given`` are the candidates' weights in a parent index."""
    candidates, cascade = screened.candidates, screened.cascade.copy()
    notices, ranks = list(screened.notices), None
    if rules.top is None:
        cascade.decide("eligible", True)
    else:
        ranks = _apply_count(screened, rules, rules.top, cascade, since)
    rows = np.flatnonzero(cascade.verdicts.selected)

    counts = np.diff(np.searchsorted(rows, candidates.offsets))
    if not counts.all():
        hints = [notice.message for notice in notices if notice.kind == "unmatched_text"]
        cause = " ".join(["no security passes the selection.", *hints[:1]]).rstrip(".")
        raise InputError(
            Problem(cause, "Loosen it, or start later", date=candidates.days[counts.argmin()].item())
        )
    if rules.top and rules.keep_count:
        notices += [
            Notice("short_selection", f"Only {count} qualify for {rules.top} places.", date=day.item())
            for count, day in zip(
                counts[counts < rules.top], candidates.days[counts < rules.top], strict=True
            )
        ]

    def record(index: str, numbers: slice) -> pl.DataFrame:
        reviews = list(zip(candidates.days, candidates.reviews(), strict=True))[numbers]
        judged = [
            Judged(day, candidates.securities[part], cascade.verdicts.only(part)) for day, part in reviews
        ]
        return selections_table(index, judged, RULES, candidates.universe.equities)

    return Members(
        candidates,
        rows,
        effective,
        record,
        tuple(notices),
        ranks=None if ranks is None else ranks[rows],
        given=None if given is None else given[rows],
        by_weight=np.ones(effective.size, np.bool_),
    )


def _apply_count(screened: Screened, rules: Selection, top: int, cascade: Cascade, since: Since) -> Longs:
    """Decide the standing by rank. Returns each member's place among the ranked members, or else -1."""
    candidates = screened.candidates
    enter, leave = rules.buffer or (top, top)
    chosen, was_member = np.zeros((2, len(candidates)), np.bool_)
    ranks, places = np.full(len(candidates), np.nan), np.full(len(candidates), -1)
    is_member = np.zeros(candidates.universe.count, np.bool_)
    is_member[list(since.ranked)] = True
    for review, ranking in enumerate(screened.rankings, since.reviews):
        rank = np.arange(1, ranking.size + 1)
        held = is_member[candidates.securities[ranking]]
        taken = rank <= top if review == 0 else np.where(held, rank <= leave, rank <= enter)
        if rules.keep_count:
            # Those within the buffers first and then the rest, each by rank, until the count is reached.
            taken = np.where(taken, np.cumsum(taken), taken.sum() + np.cumsum(~taken)) <= top
        ranks[ranking], was_member[ranking], chosen[ranking] = rank, held, taken
        places[ranking[taken]] = np.arange(taken.sum())
        is_member[:] = False
        is_member[candidates.securities[ranking[taken]]] = True

    if rules.buffer is None:
        cascade.decide("top", chosen, ranks, top)
        return places
    if not since.reviews:
        cascade.decide("top", chosen, ranks, top, among=np.arange(len(candidates)) < candidates.offsets[1])
    cascade.decide("buffer_exit", chosen, ranks, leave, among=was_member & (chosen == (ranks <= leave)))
    cascade.decide("buffer_entry", chosen, ranks, enter, among=~was_member & (chosen == (ranks <= enter)))
    cascade.decide("count", chosen, ranks, top)
    return places


def _rankings(candidates: Candidates, standing: Flags, keys: Floats | None) -> Iterator[Longs]:
    for part in candidates.reviews():
        rows = part.start + np.flatnonzero(standing[part])
        yield rows if keys is None else rows[order_by(keys[rows])]


def _require_condition(cascade: Cascade, candidates: Candidates, where: str) -> list[Notice]:
    try:
        condition = compile_condition(where, {name: candidates.kind_of(name) for name in columns_in(where)})
    except ExpressionError as error:
        raise InputError(Problem(f"in selection.where, {error}", "Correct it")) from None
    notices = []
    for column, text in condition.sought:
        known = [value for value in candidates.universe.reference.coded(column)[0] if value is not None]
        if text not in known:
            notices.append(Notice("unmatched_text", f"No {column} is {text!r}. {suggest(text, known)}."))
    frame = pl.DataFrame([candidates.column(name) for name in condition.columns])
    truth = frame.select(condition.expression).to_series()
    cascade.require("where", np.broadcast_to(truth.fill_null(True).to_numpy(), len(candidates)))
    undecided = np.broadcast_to(truth.is_null().to_numpy(), len(candidates))
    return notices + _require_known(cascade, candidates, undecided, condition.columns)


def _require_known(
    cascade: Cascade, candidates: Candidates, blank: Flags, columns: Sequence[str]
) -> list[Notice]:
    """Those still standing who are ``blank`` for want of one of ``columns`` are out, but not silently."""
    rows = np.flatnonzero(cascade.standing & blank)
    candidates.require_rates(columns, rows)
    cascade.require("no_value", ~blank)
    return remark(
        candidates, rows, "no_value", f"Its {' or '.join(columns)} is blank, so it is not selected."
    )
