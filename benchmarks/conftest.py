"""Every benchmark is a ratio to a baseline that is timed in the same run, turn and turn about."""

import operator
import os
import statistics
import time
from pathlib import Path

import pytest

from tests.conftest import private_store, real_data  # noqa: F401


def pytest_addoption(parser):
    parser.addoption(
        "--margin",
        type=float,
        default=1.0,
        help="let each ratio miss its target by this factor, on a noisy machine",
    )


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """Where large synthetic markets go. INDEXCAST_BENCHMARK_DATA keeps them between runs."""
    kept = os.environ.get("INDEXCAST_BENCHMARK_DATA")
    return Path(kept) if kept else tmp_path_factory.mktemp("markets")


@pytest.fixture(scope="session")
def full_market(scratch):
    """The folder of the `full` synthetic market."""
    from indexcast.jobs import synth

    if not (scratch / "full").exists():
        synth(out=scratch / "full", size="full")
    return scratch / "full"


@pytest.fixture
def ratio(benchmark, request):
    """Time `ours` against `theirs`, record the ratio, and fail if it misses its target.

    Give `faster` (theirs / ours is at least this), `within` (ours / theirs is at most this), or
    neither to record only. `scale` is how many times the work of `theirs` one call of `ours` does.
    Both run once untimed, and `agree(our_answer, their_answer)` must hold before any time counts.
    `before` runs untimed ahead of each timed call.
    """

    def measure(
        work,
        ours,
        against,
        theirs,
        *,
        faster=None,
        within=None,
        goal=None,
        agree=None,
        scale=1,
        rounds=5,
        threads=1,
        before=lambda: None,
        note="",
    ):
        before()
        answers = ours(), theirs()
        if agree:
            verdict = agree(*answers)  # None from a check that asserts for itself
            assert verdict is None or verdict, f"{work}: the answer differs from that of {against}"
        del answers
        os.sync()  # or the set-up's gigabytes are written out while either side is being timed

        their_times = []

        def time_theirs():
            before()
            started = time.perf_counter()
            theirs()
            their_times.append((time.perf_counter() - started) * scale)
            before()

        benchmark.pedantic(ours, setup=time_theirs, rounds=rounds)
        our_times = list(benchmark.stats.stats.data)
        as_cost = within is not None
        pair = (our_times, their_times) if as_cost else (their_times, our_times)
        ratios = list(map(operator.truediv, *pair))
        measured = statistics.median(ratios)
        benchmark.extra_info.update(
            work=work,
            against=against,
            sense="within" if as_cost else "faster",
            ratio=measured,
            spread=[min(ratios), max(ratios)],
            target=within or faster,
            goal=goal,
            seconds=[statistics.median(our_times), statistics.median(their_times)],
            threads=threads,
            note=note,
        )
        margin = request.config.getoption("--margin")
        if as_cost:
            assert measured <= within * margin, f"{work}: {measured:.3g}x the time of {against}"
        elif faster:
            assert measured >= faster / margin, f"{work}: only {measured:.3g}x as fast as {against}"
        return measured

    return measure


@pytest.fixture
def figure(benchmark):
    """Run `measure` once, and record the number it returns (a peak memory, say) beside its limit."""

    def record(work, measure, unit, *, at_most=None, at_least=None, note=""):
        value = benchmark.pedantic(measure, rounds=1)
        benchmark.extra_info.update(
            work=work, value=value, unit=unit, at_most=at_most, at_least=at_least, note=note
        )
        assert at_most is None or value <= at_most, f"{work}: {value:.3g} {unit}"
        assert at_least is None or value >= at_least, f"{work}: {value:.3g} {unit}"
        return value

    return record
