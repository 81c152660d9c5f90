"""The sessions on which a member was held at a carried price."""

from typing import NamedTuple

import numpy as np

from indexcast.kernels.jit import Bytes, Flags, Ints, borrowing, kernel
from indexcast.kernels.positions import Spans


class Gaps(NamedTuple):
    """By security, all zero at first: how many, the first day, the day after the last, the oldest age."""

    sessions: Ints
    first: Ints
    stop: Ints
    oldest: Ints


@borrowing
@kernel
def find_gaps(
    ages: Bytes,
    rows: Ints,
    resting: Bytes,
    block_start: int,
    first_day: int,
    stop_day: int,
    is_session: Flags,
    spans: Spans,
    review_starts: Ints,
    out: Gaps,
    out_quoted: Flags,
) -> None:
    """Tally the carried prices on some days of one block, and mark those on which any member was quoted."""
    for review in range(review_starts.size - 1):
        if review_starts[review + 1] < first_day or review_starts[review] >= stop_day:
            continue
        for span in range(spans.offsets[review], spans.offsets[review + 1]):
            security = np.uint32(spans.security[span])
            first, stop = max(spans.first[span], first_day), min(spans.stop[span], stop_day)
            row = rows[security]
            if stop <= first:
                continue
            if row >= 0:
                held_ages, is_open = (
                    ages[row, first - block_start : stop - block_start],
                    is_session[first:stop],
                )
                quoted, missing = out_quoted[first:stop], np.uint8(0)
                for i in range(held_ages.size):
                    quoted[i] |= held_ages[i] == 0
                    missing |= np.uint8(held_ages[i] != 0) & np.uint8(is_open[i])
                if not missing:
                    continue
            # A rebalance day is in the spans of two reviews.
            for day in range(max(first, out.stop[security]), stop):
                age = ages[row, day - block_start] if row >= 0 else resting[security]
                if age and is_session[day]:
                    if out.sessions[security] == 0:
                        out.first[security] = day
                    out.sessions[security] += 1
                    out.stop[security], out.oldest[security] = day + 1, max(out.oldest[security], age)
