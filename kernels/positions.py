"""Who is held, in how many shares, on which days, and the actions that met those holdings."""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Flags, Floats, Ints, Longs, kernel


class Spans(NamedTuple):
    """Runs of days with a constant holding: those of each review together, in order of security."""

    offsets: Longs
    security: Ints
    first: Ints
    stop: Ints
    shares: Floats


class Ledger(NamedTuple):
    """The actions that met a holding. Where ``receives``, these are new shares of the other security."""

    action: Ints
    shares: Floats
    receives: Flags


@kernel
def mark(securities: Ints, out_flags: Flags) -> None:
    """Negative codes are passed over."""
    for security in securities:
        if security >= 0:
            out_flags[np.uint32(security)] = True


@kernel
def currencies_of(securities: Ints, currency_codes: Ints, currency_count: int) -> Ints:
    seen = np.zeros(currency_count, np.bool_)
    for security in securities:
        seen[currency_codes[security]] = True
    return np.flatnonzero(seen).astype(np.int32)


@kernel
def are_held(spans: Spans, reviews: Longs, days: Longs, securities: Ints) -> Flags:
    held = np.zeros(days.size, np.bool_)
    for i in range(days.size):
        span, stop = spans.offsets[reviews[i]], spans.offsets[reviews[i] + 1]
        span += np.searchsorted(spans.security[span:stop], securities[i])
        while span < stop and spans.security[span] == securities[i]:
            held[i] |= spans.first[span] <= days[i] < spans.stop[span]
            span += 1
    return held
