"""Weights in proportion to sizes, within floors, caps and the caps of one set of groups.

The answer is ``clip(scale * size, floor, cap)``, with one scale for the index and a smaller one for
each group that is at its cap. That is where handing each excess on pro rata comes to rest. Every
pass restarts from the sizes and pins more names or returns, so rounding cannot build up and no
tolerance decides when to stop.

Callers guarantee finite sizes of zero or more, and ``floors <= caps``. A fixed weight is a floor
equal to its cap.
"""

import numpy as np

from indexcast.kernels.jit import Floats, Ints, Longs, helper, kernel

# Ten caps of 0.1 add up to just under one, and must not be refused for it.
SLACK = 2e-13
NO_GROUP = -1
LANES = 32

_LARGEST = float(np.finfo(np.float64).max)


@kernel
def cap_reviews(
    sizes: Floats, starts: Longs, floors: Floats, caps: Floats, groups: Ints, group_caps: Floats
) -> tuple[Floats, Floats]:
    """Weights for each review ``starts[r]:starts[r + 1]``, and the weight that found no place.

    ``floors`` and ``caps`` go with ``sizes``, or are shorter and serve every review from their start.
    ``groups`` holds each member's group and ``group_caps`` that group's cap; both may be empty.
    The unplaced weight is positive if the caps are too low, and negative if the floors are too high.
    """
    weights = np.empty(sizes.size)
    unplaced = np.zeros(starts.size - 1)
    lanes = np.empty(2 * LANES)
    for review in range(starts.size - 1):
        part = slice(starts[review], starts[review + 1])
        own = part if floors.size == sizes.size else slice(0, starts[review + 1] - starts[review])
        if groups.size:
            unplaced[review] = _fill_groups(
                sizes[part], floors[own], caps[own], groups[part], group_caps[part], lanes, weights[part]
            )
        else:
            unplaced[review] = fill(sizes[part], floors[own], caps[own], 1.0, lanes, weights[part])
    return weights, unplaced


@helper
def fill(sizes: Floats, floors: Floats, caps: Floats, total: float, lanes: Floats, out: Floats) -> float:
    """Share ``total`` among the names, and return what is left over."""
    # Ignoring a floor can only overstate the scale, so a name under its floor at that scale stays
    # there. The outer loop pins those; the inner one pins names at their caps as the scale rises.
    too_high, has_floors = _LARGEST, False
    for i in range(sizes.size):
        has_floors |= floors[i] > 0
    while True:
        scale = 0.0
        while True:
            pinned, free = _pinned_and_free(sizes, floors, caps, scale, too_high, lanes)
            if free == 0.0 or (total - pinned) / free <= scale:
                break
            scale = (total - pinned) / free
        if scale >= too_high or not has_floors:
            break
        if _pinned_and_free(sizes, floors, caps, scale, scale, lanes) == (pinned, free):
            break
        too_high = scale
    for i in range(sizes.size):
        out[i] = min(max(scale * sizes[i], floors[i]), caps[i])
    left_over = total - pinned - scale * free
    return 0.0 if abs(left_over) <= SLACK else left_over


@helper
def _pinned_and_free(
    sizes: Floats, floors: Floats, caps: Floats, cap_scale: float, floor_scale: float, lanes: Floats
) -> tuple[float, float]:
    """The weight of the names pinned at a limit, and the size of the others.

    Each lane sums every ``LANES``-th name, which vectorises and still fixes the order of the sum.
    """
    pinned, free = lanes[:LANES], lanes[LANES:]
    for lane in range(2 * LANES):
        lanes[lane] = 0.0
    for first in range(0, sizes.size, LANES):
        for lane in range(min(LANES, sizes.size - first)):
            i = np.uint64(first + lane)  # unsigned, or the test for a negative index stops SIMD
            size, floor, cap = sizes[i], floors[i], caps[i]
            at_floor, at_cap = size * floor_scale <= floor, size * cap_scale > cap
            pinned[lane] += floor if at_floor else cap if at_cap else 0.0
            free[lane] += 0.0 if at_floor | at_cap else size
    pinned_sum = free_sum = 0.0
    for lane in range(LANES):
        pinned_sum += pinned[lane]
        free_sum += free[lane]
    return pinned_sum, free_sum


@helper
def _fill_groups(
    sizes: Floats, floors: Floats, caps: Floats, groups: Ints, group_caps: Floats, lanes: Floats, out: Floats
) -> float:
    """Fill, give the members of each group that is over its cap lower caps of their own, and repeat."""
    count = sizes.size
    lowered = np.empty(count)
    highest = NO_GROUP
    for i in range(count):
        lowered[i] = caps[i]
        highest = max(highest, groups[i])
    held = np.empty(highest + 1)
    settled = np.zeros(highest + 1, np.bool_)
    while True:
        left_over = fill(sizes, floors, lowered, 1.0, lanes, out)
        for group in range(held.size):
            held[group] = 0.0
        for i in range(count):
            if groups[i] != NO_GROUP:
                held[groups[i]] += out[i]
        changed = False
        for i in range(count):
            group = groups[i]
            if group != NO_GROUP and not settled[group] and held[group] > group_caps[i]:
                settled[group] = changed = True
                short = _lower_caps(sizes, floors, groups, group, group_caps[i], lanes, lowered)
                if short < 0.0:
                    return short
        if not changed:
            return left_over


@helper
def _lower_caps(
    sizes: Floats, floors: Floats, groups: Ints, group: int, total: float, lanes: Floats, caps: Floats
) -> float:
    """Set the caps of one group's members to their shares of ``total``."""
    own = np.empty((4, sizes.size))
    count = 0
    for i in range(sizes.size):
        if groups[i] == group:
            own[0, count], own[1, count], own[2, count] = sizes[i], floors[i], caps[i]
            count += 1
    left_over = fill(own[0, :count], own[1, :count], own[2, :count], total, lanes, own[3, :count])
    count = 0
    for i in range(sizes.size):
        if groups[i] == group:
            caps[i] = own[3, count]
            count += 1
    return left_over
