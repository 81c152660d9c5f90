"""Capping in exact fractions, by routes that the kernels do not take."""

import itertools
from fractions import Fraction


def hand_on_excess(sizes, caps):
    """Cut each weight to its cap and share the excess pro rata, again and again. None if stuck."""
    weights = [Fraction(size) / sum(sizes) for size in sizes]
    while excess := sum(weight - cap for weight, cap in zip(weights, caps, strict=True) if weight > cap):
        free = sum(weight for weight, cap in zip(weights, caps, strict=True) if weight < cap)
        if not free:
            return None
        weights = [w + excess * w / free if w < cap else cap for w, cap in zip(weights, caps, strict=True)]
    return weights


def pour(sizes, floors, caps, groups=()):
    """Raise all weights from their floors like water, stopping each name and group as it meets its cap.

    ``groups`` are (members, cap) and must be disjoint or nested. Returns the weights, which add up to
    less than one if everything stopped first, or None if the floors already break a limit.
    """
    names = range(len(sizes))
    vessels = [*groups, (names, Fraction(1))]
    if any(floors[i] > caps[i] for i in names) or any(sum(floors[i] for i in m) > cap for m, cap in vessels):
        return None
    stopped = {}

    def weight(i, level):
        return stopped[i] if i in stopped else min(max(level * sizes[i], floors[i]), caps[i])

    corners = sorted(
        {Fraction(0), *(Fraction(b) / sizes[i] for i in names if sizes[i] for b in (floors[i], caps[i]))}
    )
    for low, high in itertools.pairwise(corners):
        while True:
            overflows = []
            for members, cap in vessels:
                before, after = (sum(weight(i, level) for i in members) for level in (low, high))
                if after > cap:
                    overflows.append((low + (high - low) * (cap - before) / (after - before), list(members)))
            if not overflows:
                break
            low, members = min(overflows)
            stopped.update({i: weight(i, low) for i in members})
    return [weight(i, corners[-1]) for i in names]


def five_ten_forty(sizes):
    """Let as many of the largest issuers exceed 5% as the 40% allows. None if there is no way."""
    ranking = sorted(range(len(sizes)), key=lambda i: -sizes[i])
    for allowed in range(len(sizes), -1, -1):
        caps = [Fraction(1, 10) if i in ranking[:allowed] else Fraction(1, 20) for i in range(len(sizes))]
        weights = hand_on_excess(sizes, caps)
        if weights and sum(w for w in weights if w > Fraction(1, 20)) <= Fraction(2, 5):
            return weights
    return None


def five_ten_forty_room(counts, caps):
    """The most weight that fits in capped sectors of so many issuers, over every choice of large ones."""
    rooms = []
    for large in itertools.product(*(range(count + 1) for count in counts)):
        if sum(large) <= 8:
            sectors = list(zip(large, counts, caps, strict=True))
            small = [min(cap, Fraction(count - n, 20)) for n, count, cap in sectors]
            whole = [min(cap, Fraction(count + n, 20)) for n, count, cap in sectors]
            rooms.append(min(sum(whole), sum(small) + Fraction(2, 5)))
    return max(rooms)
