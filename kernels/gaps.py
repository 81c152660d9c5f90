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
            # A rebalance day is in the spans of two reviews.
            uncounted, count, oldest = max(first, out.stop[security]), np.int32(0), np.uint8(0)
            is_open = is_session[uncounted:stop]
            if row >= 0:
                held_ages = ages[row, first - block_start : stop - block_start]
                quoted = out_quoted[first:stop]
                for i in range(held_ages.size):
                    quoted[i] |= held_ages[i] == 0
                held_ages = held_ages[uncounted - first :]
                for i in range(is_open.size):
                    age = np.uint8(held_ages[i] * np.uint8(is_open[i]))
                    count, oldest = np.int32(count + (age != 0)), max(oldest, age)
            elif resting[security]:
                for i in range(is_open.size):
                    count = np.int32(count + is_open[i])
                oldest = resting[security]
            if not count:
                continue
            if out.sessions[security] == 0:
                day = uncounted
                while not is_session[day] or (row >= 0 and ages[row, day - block_start] == 0):
                    day += 1
                out.first[security] = day
            day = stop - 1
            while not is_session[day] or (row >= 0 and ages[row, day - block_start] == 0):
                day -= 1
            out.sessions[security] += count
            out.stop[security], out.oldest[security] = day + 1, max(out.oldest[security], oldest)
