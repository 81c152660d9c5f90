"""Who is listed when. A cohort has a fixed number of slots, each held by one company after another."""

from dataclasses import dataclass

import numpy as np

from indexcast.kernels.jit import Floats, Longs
from indexcast.market.synthetic.world import SECTORS

SESSIONS_A_YEAR = 252
FATES = ("merger", "delisting", "insolvency", "nationalisation")
SURVIVES = -1
NOBODY = -1

_FATE_ODDS = (0.62, 0.22, 0.13, 0.03)
_SHORTEST_LIFE = 130
_GIANTS = 4


@dataclass(frozen=True)
class Cohort:
    """``count`` companies at a time on the exchanges of ``country``, with ids that start with ``prefix``.

    ``caps`` are the first companies' market values in US dollars, drawn at random if not given.
    Without ``turnover`` nobody joins or leaves, and company ``i`` of ``caps`` is ``f"{prefix}{i:04}"``.
    Nor is any of them then made a fund, moved abroad or given a tiny free float.
    """

    prefix: str
    country: str
    count: int
    caps: tuple[float, ...] | None = None
    sector: str | None = None
    turnover: bool = True
    other_lines: bool = True
    years_listed: float = 16  # on average
    second_lines: float = 0.03  # the part that has a B share, and the part that is cross-listed


@dataclass(frozen=True)
class Lives:
    """One entry for each company. Days are positions among the cohort's sessions."""

    slot: Longs
    first: Longs
    last: Longs
    fate: Longs
    parent: Longs  # the company that spun this one off
    cap: Floats  # in US dollars, on the first day
    sector: Longs
    holder: Longs  # slots x days: the company that holds the slot, or last did

    def __len__(self) -> int:
        return self.slot.size

    def listed_around(self, rng: np.random.Generator, days: Longs) -> Longs:
        """For each day a large company that trades well before and after it, or ``NOBODY``."""
        drawn = self.holder[rng.integers(self.holder.shape[0], size=(4, days.size)), days]
        fits = (
            (self.first[drawn] < days - 5) & (self.last[drawn] > days + 60) & (self.parent[drawn] == NOBODY)
        )
        best = np.argmax(np.where(fits, self.cap[drawn], 0), axis=0), np.arange(days.size)
        return np.where(fits[best], drawn[best], NOBODY)


def draw_lives(rng: np.random.Generator, cohort: Cohort, market: Floats) -> Lives:
    """``market`` is the cumulative log return on each session, by which later companies start larger."""
    days = market.size
    slots, starts = np.arange(cohort.count), np.zeros(cohort.count, dtype=np.int64)
    first_caps = _draw_caps(rng, cohort.count) if cohort.caps is None else np.array(cohort.caps)
    # Giants stay, and newcomers start smaller, or a small country's index could lose every member.
    giant = np.sort(first_caps)[-min(_GIANTS, cohort.count)]
    generations, caps, stays = [], first_caps, (first_caps >= giant) | (not cohort.turnover)
    while slots.size:
        years = rng.exponential(cohort.years_listed, slots.size)
        ends = np.where(stays, days, starts + _SHORTEST_LIFE + (years * SESSIONS_A_YEAR).astype(np.int64))
        generations.append((slots, starts, np.where(ends < days - 2, ends, days - 1), caps))
        starts = ends + rng.integers(2, 40, slots.size)
        slots, starts = slots[starts < days - 1], starts[starts < days - 1]
        growth = np.exp(0.5 * (market[starts] - market[0]))
        caps = np.minimum(_draw_caps(rng, slots.size), giant * rng.uniform(0.5, 1, slots.size)) * growth
        stays = np.zeros(slots.size, np.bool_)
    slot, first, last, cap = map(np.concatenate, zip(*generations, strict=True))

    count = slot.size
    holder = np.zeros((cohort.count, days), dtype=np.int64)
    holder[slot, first] = np.arange(count)
    sector = rng.integers(len(SECTORS), size=count)
    lives = Lives(
        slot=slot,
        first=first,
        last=last,
        fate=np.where(last < days - 1, rng.choice(len(FATES), count, p=_FATE_ODDS), SURVIVES),
        parent=np.full(count, NOBODY),
        cap=cap,
        sector=sector if cohort.sector is None else np.full(count, SECTORS.index(cohort.sector)),
        holder=np.maximum.accumulate(holder, axis=1),
    )
    _choose_parents(rng, lives)
    return lives


def _draw_caps(rng: np.random.Generator, count: int) -> Floats:
    return np.exp(np.clip(rng.normal(21.3, 1.6, count), 16, 27.5))


def _choose_parents(rng: np.random.Generator, lives: Lives) -> None:
    children = np.flatnonzero((lives.first > 0) & (rng.random(len(lives)) < 0.12))
    parents = lives.listed_around(rng, lives.first[children])
    # A parent's share count must be known before its child's.
    lives.parent[children] = np.where(np.isin(parents, children), NOBODY, parents)
