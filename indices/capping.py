"""Capping for every family: weights in proportion to sizes, with all limits holding together."""

import decimal
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indexcast.indices.feasibility import CAP, FLOOR, capacity, least_relaxation
from indexcast.indices.limits import Limits
from indexcast.indices.pro_rata import solve, worst
from indexcast.indices.ucits import deconcentrate, too_concentrated
from indexcast.kernels.capping import SLACK
from indexcast.kernels.jit import Floats, Longs
from indexcast.market.calendars import Dates
from indexcast.market.problems import InputError, Problem

_SUGGESTED_DIGITS = 4


class Capped(NamedTuple):
    """``remainders`` holds each review's weight that found no room: zero unless the limits leave one."""

    weights: Floats
    remainders: Floats


class Infeasible(InputError):
    """No weights meet the limits. The problem gives the reason and the nearest feasible values."""


def cap_weights(
    sizes: Floats, limits: Limits, offsets: Longs | None = None, dates: Dates | None = None
) -> Capped:
    """Weights for the reviews ``offsets[r]:offsets[r + 1]``, or for a single one.

    A review's weights do not depend on the others, so variants can be batched as further reviews.
    A member of size zero gets its floor. ``dates`` name the reviews in an error.
    """
    sizes = np.asarray(sizes, np.float64)
    if not (sizes.min(initial=0.0) >= 0.0 and sizes.max(initial=0.0) < np.inf):
        raise ValueError("sizes must be finite and not negative")
    offsets = np.array([0, sizes.size]) if offsets is None else np.asarray(offsets, np.int64)
    weights, unplaced = solve(sizes, limits, offsets)

    def refusal(problem: Problem, review: int) -> Infeasible:
        return Infeasible(problem if dates is None else replace(problem, date=dates[review].item()))

    if (review := worst(unplaced, limits)) is not None:
        raise refusal(_explain(sizes, limits, offsets, review), review)
    if rule := limits.concentration:
        weights, unplaced = deconcentrate(sizes, limits, rule, offsets)
        if (review := worst(unplaced, limits)) is not None:
            rows = slice(offsets[review], offsets[review + 1])
            raise refusal(too_concentrated(sizes[rows], replace(rule, issuers=rule.issuers[rows])), review)
    return Capped(weights, unplaced)


def _explain(sizes: Floats, limits: Limits, offsets: Longs, review: int) -> Problem:
    rows = slice(offsets[review], offsets[review + 1])
    own, count = limits.of_members(rows), rows.stop - rows.start
    room = capacity(sizes[rows], own)
    floors = own.bounds(count)[0].sum()
    if room is not None:
        cause = f"the caps leave room for only {100 * room:.10g}% among {count} members"
        if weightless := np.count_nonzero(sizes[rows] == 0):
            cause += f", of which {weightless} have no size and so take no weight"
    elif floors > 1.0 + SLACK:
        cause = f"the floors and fixed weights of {count} members add up to {100 * floors:.10g}%"
    else:
        cause = "the floors or fixed weights are more than a cap allows"
    ways = [_nearest(sizes, limits, offsets, review, limit) for limit in range(CAP, len(limits.groups))]
    feasible = " or ".join(filter(None, ways))
    remedy = (
        f"The nearest feasible is {feasible}" if feasible else "Change the members, or relax several limits"
    )
    return Problem(cause, remedy)


def _nearest(sizes: Floats, limits: Limits, offsets: Longs, review: int | None, limit: int) -> str | None:
    """The least change to one limit that lets every review be capped, in words, if there is one."""
    names = {CAP: "cap", FLOOR: "floor"} | {n: f"{group.name} cap" for n, group in enumerate(limits.groups)}
    given = {CAP: limits.cap, FLOOR: limits.floor}[limit] if limit < 0 else limits.groups[limit].cap
    if np.min(given, initial=1.0) >= 1.0 or np.max(given, initial=0.0) <= 0.0:
        return None
    uniform = np.ptp(given) == 0
    unit = float(np.max(given)) if uniform else 1.0
    tried = set()
    while review is not None:
        rows = slice(offsets[review], offsets[review + 1])
        factor = least_relaxation(sizes[rows], limits.of_members(rows), limit)
        if factor is None or review in tried:
            return None
        tried.add(review)
        value = _rounded(factor * unit, up=limit != FLOOR)
        relaxed = _with(limits, limit, value if uniform else given * value)
        review = worst(solve(sizes, relaxed, offsets)[1], limits)
    return f"a {names[limit]} of {value:g}" if uniform else f"every {names[limit]} times {value:g}"


def _with(limits: Limits, limit: int, value: float | Floats) -> Limits:
    if limit < 0:
        return replace(limits, cap=value) if limit == CAP else replace(limits, floor=value)
    groups = (replace(group, cap=value) if n == limit else group for n, group in enumerate(limits.groups))
    return replace(limits, groups=tuple(groups))


def _rounded(value: float, *, up: bool) -> float:
    """Round to the feasible side, after dropping the solver's noise."""
    context = decimal.Context(_SUGGESTED_DIGITS, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return float(context.create_decimal(f"{value:.13g}"))
