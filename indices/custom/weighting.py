"""From members to a plan: first the scheme's own amounts, then the limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from indexcast.indices.capping import cap_weights
from indexcast.indices.custom.definition import Weighting
from indexcast.indices.custom.members import Members, refuse, remark
from indexcast.indices.engine.plan import Plan
from indexcast.indices.limits import Concentration, GroupCap, Limits
from indexcast.kernels.jit import Floats, Ints
from indexcast.market.problems import InputError, Notice, Problem, suggest

COMPANY = "company"


class Grouping(NamedTuple):
    """Each member's position among ``names``, or -1 where it is blank."""

    names: list[str]
    codes: Ints


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan before its limits, with all that they need as plain arrays, so that a task can apply them.

    ``sizes`` are the members' values at the fixing. ``named`` are the codes of securities with limits.
    """

    plan: Plan
    sizes: Floats | None = None
    groupings: Mapping[str, Grouping] = field(default_factory=dict)
    named: Mapping[str, int] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()


def shape_of(weighting: Weighting) -> tuple[object, ...]:
    """All that a draft takes from the weighting. Those of one shape differ only in the values of limits."""
    return (
        weighting.scheme,
        weighting.weights,
        weighting.has_limits,
        _grouped_by(weighting),
        _named_in(weighting),
    )


def draft(members: Members, weighting: Weighting, actions: pl.DataFrame) -> Draft:
    candidates, scheme = members.candidates, weighting.scheme
    fixed = members.effective if scheme in ("equal", "rank") else candidates.days
    members = members.without_removed(actions, fixed)
    rows, notices, by_weight = members.rows, list(members.notices), np.zeros(fixed.size, np.bool_)
    if scheme in ("equal", "rank"):
        by_weight = ~by_weight
        amounts = np.ones(rows.size) if weighting.weights is None else _by_rank(members, weighting.weights)
    elif scheme == "price":
        amounts = np.ones(rows.size)
    elif scheme == "given":
        assert members.given is not None
        assert members.by_weight is not None
        amounts, by_weight = members.given, members.by_weight
        refuse(
            candidates,
            rows[~(amounts > 0)],
            "an override includes it, but it has no given weight",
            "Remove that",
        )
    else:
        amounts = candidates.index_shares(scheme)[rows]
        cause = f"the member has no {scheme} by this day"
        refuse(candidates, rows[~(amounts > 0)], cause, "Add its shares, above zero", "shares")
        notices += _about_free_floats(members) if scheme == "float_cap" else []

    counts = np.diff(members.offsets)
    if by_weight.any():
        totals = np.bincount(np.repeat(np.arange(counts.size), counts), amounts)
        amounts = amounts / np.repeat(np.where(by_weight, totals, 1.0), counts)
    plan = Plan(
        fixed, members.effective, by_weight, members.offsets, members.securities, amounts, candidates.days
    )
    if not weighting.has_limits:
        return Draft(plan, notices=tuple(notices))
    sizes = amounts
    if not by_weight.all():
        in_shares = np.repeat(~by_weight, counts)
        candidates.require_rates(["close"], rows[in_shares])
        sizes = np.where(in_shares, amounts * candidates.numbers("close")[rows], amounts)
    groupings = {column: _grouping(members, column, notices) for column in _grouped_by(weighting)}
    return Draft(plan, sizes, groupings, _codes(members, _named_in(weighting)), tuple(notices))


def _about_free_floats(members: Members) -> list[Notice]:
    candidates, is_assumed = members.candidates, members.candidates.float_is_assumed[members.rows]
    if not is_assumed.any():
        return []
    none_known = np.logical_and.reduceat(is_assumed, members.offsets[:-1])
    named = members.rows[is_assumed & ~np.repeat(none_known, np.diff(members.offsets))]
    message = "No member has a free float, so full caps are used."
    return [
        *(Notice("no_free_float", message, date=day) for day in candidates.days[none_known][:1].tolist()),
        *remark(candidates, named, "no_free_float", "It has no free float, so all its shares count."),
    ]


def limited(drafted: Draft, weighting: Weighting) -> Plan:
    """Raises ``Infeasible`` if the limits cannot be met."""
    plan = drafted.plan
    if drafted.sizes is None:
        return plan
    weights, remainders = cap_weights(drafted.sizes, _limits(drafted, weighting), plan.offsets, plan.selected)
    plan = replace(plan, by_weight=np.ones(plan.effective.size, np.bool_), amounts=weights)
    if weighting.remainder and remainders.any():
        plan = _with_remainders(plan, drafted.named[weighting.remainder], remainders)
    if plan.amounts.all():
        return plan
    kept = np.flatnonzero(plan.amounts)  # fixed weights may have left nothing for the others
    return replace(
        plan,
        offsets=np.searchsorted(kept, plan.offsets),
        securities=plan.securities[kept],
        amounts=plan.amounts[kept],
    )


def _limits(drafted: Draft, weighting: Weighting) -> Limits:
    def by_security(values: Mapping[str, float], others: float) -> Floats:
        result = np.full(drafted.plan.securities.size, others)
        for security, value in values.items():
            result[drafted.plan.securities == drafted.named[security]] = value
        return result

    cap = weighting.cap or 1.0
    groups = []
    for column, group_cap in sorted(weighting.group_caps.items()):
        names, codes = drafted.groupings[column]
        if isinstance(group_cap, dict):
            for name in sorted(group_cap.keys() - set(names)):
                raise InputError(
                    Problem(f"in weighting.group_caps, no {column} is {name!r}", suggest(name, names))
                )
            caps = np.array([*(group_cap.get(name, np.nan) for name in names), np.nan])[codes]
            uncapped = np.isnan(caps)
            groups.append(GroupCap(column, np.where(uncapped, -1, codes), np.where(uncapped, 1.0, caps)))
        else:
            groups.append(GroupCap(column, codes, group_cap))
    return Limits(
        cap=by_security(weighting.caps, cap) if weighting.caps else cap,
        floor=weighting.floor or 0.0,
        fixed=by_security(weighting.fixed, np.nan) if weighting.fixed else None,
        groups=tuple(groups),
        concentration=Concentration(drafted.groupings[COMPANY].codes) if weighting.concentration else None,
        leaves_remainder=weighting.remainder is not None,
    )


def _with_remainders(plan: Plan, asset: int, remainders: Floats) -> Plan:
    before = np.add.reduceat(plan.securities < asset, plan.offsets[:-1], dtype=np.int64)
    places = plan.offsets[:-1] + before
    return replace(
        plan,
        offsets=plan.offsets + np.arange(plan.offsets.size),
        securities=np.insert(plan.securities, places, asset),
        amounts=np.insert(plan.amounts, places, remainders),
    )


def _by_rank(members: Members, weights: tuple[float, ...]) -> Floats:
    assert members.ranks is not None
    cause = "an override includes it, but rank weighting has no place for it"
    refuse(members.candidates, members.rows[members.ranks < 0], cause, "Remove that")
    return np.array(weights)[members.ranks]


def _grouped_by(weighting: Weighting) -> tuple[str, ...]:
    return tuple(sorted({*weighting.group_caps, *([COMPANY] if weighting.concentration else [])}))


def _named_in(weighting: Weighting) -> tuple[str, ...]:
    return tuple(sorted({*weighting.caps, *weighting.fixed, *filter(None, [weighting.remainder])}))


def _grouping(members: Members, column: str, notices: list[Notice]) -> Grouping:
    candidates, rows = members.candidates, members.rows
    if column == COMPANY:
        names, codes = candidates.companies
        if not candidates.universe.reference.has(COMPANY):
            notices.append(
                Notice("no_company", "The data names no companies, so each security counts as one.")
            )
    else:
        names, codes = candidates.labels(column)
        message = f"It has no {column}, so no {column} cap applies to it."
        notices += remark(candidates, rows[codes[rows] < 0], "no_group", message)
    return Grouping(names, codes[rows].astype(np.int32))


def _codes(members: Members, securities: tuple[str, ...]) -> dict[str, int]:
    equities = members.candidates.universe.equities
    codes = dict(zip(securities, equities.codes(securities).tolist(), strict=True))
    if unknown := [security for security, code in codes.items() if code < 0]:
        raise InputError(
            *(
                Problem(f"[weighting] names {name!r}, which has no prices", suggest(name, equities.ids))
                for name in unknown
            )
        )
    return codes
