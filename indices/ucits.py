"""The 5/10/40 rule: which issuers may stay above the threshold, and the weights that follow."""

from dataclasses import replace

import numpy as np

from indexcast.indices.feasibility import can_deconcentrate
from indexcast.indices.limits import Concentration, GroupCap, Limits
from indexcast.indices.pro_rata import misses, solve
from indexcast.kernels.capping import NO_GROUP, SLACK
from indexcast.kernels.jit import Floats, Longs
from indexcast.market.problems import Problem

_NOISE = 4 * SLACK
_SAME_WEIGHT_DECIMALS = 11


def deconcentrate(
    sizes: Floats, limits: Limits, rule: Concentration, offsets: Longs
) -> tuple[Floats, Floats]:
    """As ``solve``, under the rule. The reviews after one that cannot meet it are left unfinished."""
    weights, unplaced = _hold_smallest(sizes, limits, rule, offsets)
    for review in np.flatnonzero(misses(unplaced, limits) > 0.0):
        rows = slice(offsets[review], offsets[review + 1])
        issuers = np.unique(rule.issuers[rows], return_inverse=True)[1].astype(np.int32)
        found = _hold_smallest_possible(sizes[rows], limits.of_members(rows), replace(rule, issuers=issuers))
        if found is None:
            unplaced[review] = -np.inf
            break
        weights[rows], unplaced[review] = found
    return weights, unplaced


def too_concentrated(sizes: Floats, rule: Concentration) -> Problem:
    """Why one review cannot meet the rule."""
    name = "/".join(f"{100 * limit:g}" for limit in (rule.threshold, rule.cap, rule.total))
    issuers = np.unique(rule.issuers[sizes > 0]).size
    needed = min(
        large + int(np.ceil((1.0 - min(large * rule.cap, rule.total)) / rule.threshold - SLACK))
        for large in range(int(rule.total / rule.threshold) + 1)
    )
    if issuers < needed:
        cause = f"the {name} rule needs at least {needed} issuers, and there are {issuers}"
        return Problem(cause, "Select more members")
    cause = f"the {name} rule cannot be met together with the other limits"
    return Problem(cause, "Select more members, or relax another limit")


def _hold_smallest(
    sizes: Floats, limits: Limits, rule: Concentration, offsets: Longs
) -> tuple[Floats, Floats]:
    """While the large issuers weigh too much, hold the smallest, and all below it, to the threshold.

    This serves all reviews at once, but other tight limits can lead it to a dead end.
    """
    reviews = np.repeat(np.arange(offsets.size - 1), np.diff(offsets))
    stride = int(rule.issuers.max(initial=0)) + 1
    keys, issuer = np.unique(reviews * stride + rule.issuers, return_inverse=True)
    review_of, issuer_sizes = keys // stride, np.bincount(issuer, sizes)
    can_shrink = np.bincount(issuer, limits.bounds(sizes.size)[0]) <= rule.threshold + SLACK
    issuer_caps = np.full(keys.size, rule.cap)
    while True:
        by_issuer = GroupCap("issuer", rule.issuers, issuer_caps[issuer])
        weights, unplaced = solve(sizes, replace(limits, groups=(*limits.groups, by_issuer)), offsets)
        held = np.bincount(issuer, weights)
        large = held > rule.threshold + _NOISE
        in_breach = np.bincount(review_of, held * large, offsets.size - 1) > rule.total + _NOISE

        can_go_on = in_breach & (misses(unplaced, limits) <= 0.0)
        candidates = np.flatnonzero(large & can_shrink & can_go_on[review_of])
        if not candidates.size:
            return weights, np.where(in_breach, -1.0, unplaced)
        ranking = issuer_sizes, held.round(_SAME_WEIGHT_DECIMALS), review_of
        candidates = candidates[np.lexsort([key[candidates] for key in ranking])]
        helped, smallest = np.unique(review_of[candidates], return_index=True)
        large[candidates[smallest]] = False
        issuer_caps[np.isin(review_of, helped) & ~large] = rule.threshold


def _hold_smallest_possible(
    sizes: Floats, limits: Limits, rule: Concentration
) -> tuple[Floats, float] | None:
    """One review: pass over an issuer that must be large for any weights to exist. Those share the total.

    The solver only ever answers yes or no, so the weights do not depend on which solution it finds.
    """
    issuers, issuer_sizes = rule.issuers, np.bincount(rule.issuers, sizes)
    issuer_caps, must_be_large = np.full(issuer_sizes.size, rule.cap), np.zeros(issuer_sizes.size, np.bool_)

    def so_far() -> Limits:
        groups = [*limits.groups, GroupCap("issuer", issuers, issuer_caps[issuers])]
        if must_be_large.any():
            groups.append(GroupCap("large", np.where(must_be_large[issuers], 0, NO_GROUP), rule.total))
        return replace(limits, groups=tuple(groups))

    if not can_deconcentrate(sizes, so_far(), rule):
        return None
    while True:
        weights, unplaced = solve(sizes, so_far(), np.array([0, sizes.size]))
        if misses(unplaced, limits)[0] > 0.0:
            return None
        held = np.bincount(issuers, weights)
        large = held > rule.threshold + _NOISE
        candidates = np.flatnonzero(large & ~must_be_large)
        if held[large].sum() <= rule.total + _NOISE or not candidates.size:
            return weights, unplaced[0]
        ranking = issuer_sizes[candidates], held[candidates].round(_SAME_WEIGHT_DECIMALS)
        smallest = candidates[np.lexsort(ranking)[0]]
        issuer_caps[smallest] = rule.threshold
        if not can_deconcentrate(sizes, so_far(), rule):
            issuer_caps[smallest], must_be_large[smallest] = rule.cap, True
