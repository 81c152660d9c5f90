"""Weights in proportion to sizes within floors, caps and group caps, by the kernel that suits the limits."""

import numpy as np

from indexcast.indices.feasibility import capacity
from indexcast.indices.limits import Limits, each
from indexcast.kernels.capping import cap_reviews
from indexcast.kernels.crossed_caps import cap_crossed
from indexcast.kernels.jit import Floats, Longs

_NO_GROUPS = np.empty(0, np.int32), np.empty(0)


def solve(sizes: Floats, limits: Limits, offsets: Longs) -> tuple[Floats, Floats]:
    """Weights, and for each review the weight left unplaced: negative where floors are too high."""
    # Limits that are alike for all need no more than one review's room, which stays in the cache.
    floors, caps = limits.bounds(int(np.diff(offsets).max()) if limits.are_alike else sizes.size)
    groups = _NO_GROUPS
    if len(limits.groups) == 1:
        groups = limits.groups[0].codes.astype(np.int32, copy=False), each(limits.groups[0].cap, sizes.size)
    weights, unplaced = cap_reviews(sizes, offsets, floors, caps, *groups)
    if not limits.are_alike:
        unplaced[np.searchsorted(offsets, np.flatnonzero(floors > caps), side="right") - 1] = -1.0
    if len(limits.groups) > 1:
        for review in np.flatnonzero(unplaced >= 0.0):
            rows = slice(offsets[review], offsets[review + 1])
            weights[rows], unplaced[review] = _solve_crossed(sizes[rows], limits.of_members(rows))
    return weights, unplaced


def _solve_crossed(sizes: Floats, limits: Limits) -> tuple[Floats, float]:
    arrays = sizes, *limits.bounds(sizes.size), *limits.numbered_groups(sizes.size)
    weights, met = cap_crossed(*arrays, 1.0)
    if met or not limits.leaves_remainder:
        return weights, 0.0 if met else 1.0
    room = capacity(sizes, limits)
    if room is None:
        return weights, -1.0
    weights, met = cap_crossed(*arrays, room)
    return weights, 1.0 - room if met else -1.0


def misses(unplaced: Floats, limits: Limits) -> Floats:
    """Above zero for the reviews that do not meet their limits."""
    return -unplaced if limits.leaves_remainder else np.abs(unplaced)


def worst(unplaced: Floats, limits: Limits) -> int | None:
    """The review that is furthest from meeting its limits, if any misses them."""
    missed = misses(unplaced, limits)
    return int(missed.argmax()) if (missed > 0.0).any() else None
