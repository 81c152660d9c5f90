import datetime as dt
import math
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexcast.indices.capping import Infeasible, cap_weights
from indexcast.indices.limits import Concentration, GroupCap, Limits
from tests.reference import capping as exact

SIZES = st.lists(st.integers(0, 10**12) | st.integers(0, 5), min_size=1, max_size=70).filter(any)
NAN = math.nan


def floats(values):
    return np.array([float(value) for value in values])


def codes(*values):
    return np.array(values, np.int32)


def thousandths(low, high):
    return st.integers(int(low * 1000), int(high * 1000)).map(lambda n: Fraction(n, 1000))


def weights_of(sizes, **limits):
    return cap_weights(floats(sizes), Limits(**limits)).weights


def assert_limits_hold(weights, limits, remainder=0.0):
    floors, caps = limits.bounds(weights.size)
    assert (floors <= weights).all()
    assert (weights <= caps).all()
    assert math.fsum(weights) + remainder == pytest.approx(1, abs=1e-12)
    for group in limits.groups:
        held = np.bincount(group.codes + 1, weights)[group.codes + 1]
        assert (held <= group.cap + 1e-12)[group.codes >= 0].all()


def assert_agrees(sizes, limits, expected):
    """`expected` adds up to less than one where the caps leave no room, and is None if nothing can help."""
    if expected is None or sum(expected) < 1:
        with pytest.raises(Infeasible):
            cap_weights(floats(sizes), limits)
        limits = replace(limits, leaves_remainder=True)
    if expected is None:
        with pytest.raises(Infeasible):
            cap_weights(floats(sizes), limits)
        return
    weights, remainders = cap_weights(floats(sizes), limits)
    np.testing.assert_allclose(weights, floats(expected), rtol=0, atol=1e-12)
    assert remainders[0] == pytest.approx(float(1 - sum(expected)), abs=1e-12)
    assert_limits_hold(weights, limits, remainders[0])


def test_read_only_sizes_are_accepted_and_left_alone():
    sizes = floats([60, 30, 10])
    sizes.flags.writeable = False
    np.testing.assert_allclose(cap_weights(sizes, Limits(cap=0.4)).weights, [0.4, 0.4, 0.2], rtol=1e-15)
    assert sizes.tolist() == [60, 30, 10]


def test_nothing_is_rounded_before_capping():
    weights = weights_of([0.40004, 0.35997, 0.23999], cap=0.4)
    assert weights.round(6).tolist() == [0.4, 0.359994, 0.240006]
    assert abs(math.fsum(weights) - 1) <= 1e-15


def test_excess_is_not_shared_among_weightless_names():
    with pytest.raises(
        Infeasible, match=r"only 60% among 4 members, of which 2 have no size.*a cap of 0\.5\."
    ):
        weights_of([0.6, 0.4, 0, 0], cap=0.3)


@pytest.mark.parametrize("count", [3, 7, 10, 49, 3000])
def test_a_cap_of_one_over_the_count_is_feasible(count):
    np.testing.assert_allclose(weights_of(range(1, count + 1), cap=1 / count), 1 / count, rtol=0, atol=1e-14)


def test_the_value_chain_example():
    sizes = [700, 200, 50, 60, 40, 20, 15, 10, 8, 5, 2]
    fixed = floats([0.275, *[NAN] * 10])
    hardware = GroupCap("category", codes(-1, 0, 0, *[-1] * 8), 0.10)

    first_pass = weights_of(sizes, cap=0.10, fixed=fixed)
    final = weights_of(sizes, cap=0.10, fixed=fixed, groups=(hardware,))

    np.testing.assert_allclose(
        100 * first_pass, [27.5, 10, 10, 10, 10, 10, 8.4375, 5.625, 4.5, 2.8125, 1.125]
    )
    np.testing.assert_allclose(100 * final, [27.5, 8, 2, 10, 10, 10, 10, 9, 7.2, 4.5, 1.8])


def test_what_the_caps_leave_over_can_go_to_another_asset():
    limits = Limits(cap=floats([0.05, 0.02, 0.5, 0.6, 0.6]), leaves_remainder=True)
    weights, remainders = cap_weights(floats([1, 1, 1, 3, 1]), limits, np.array([0, 3, 5]))
    np.testing.assert_allclose(weights, [0.05, 0.02, 0.5, 0.6, 0.4])
    assert remainders.tolist() == [pytest.approx(0.43), 0.0]


@given(SIZES, st.data())
def test_caps_match_exact_redistribution(sizes, data):
    caps = [data.draw(thousandths(0.001, min(1, 4 / len(sizes)))) for _ in sizes]
    expected = exact.hand_on_excess(sizes, caps)
    if expected is None:
        with pytest.raises(Infeasible):
            weights_of(sizes, cap=floats(caps))
    else:
        np.testing.assert_allclose(weights_of(sizes, cap=floats(caps)), floats(expected), rtol=0, atol=1e-14)


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.integers(0, 2))
def test_all_kinds_of_limit_together_match_exact_pouring(seed, depth):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 36))
    sizes = (random.lognormal(8, 3, count) * (random.random(count) > 0.05)).astype(int).tolist()
    floors = [Fraction(int(n), 100 * count) for n in random.integers(0, random.choice([1, 80]), count)]
    caps = [Fraction(int(n), 100 * count) for n in random.integers(75, 500, count)]
    fixed = random.random(count) < 0.08
    bounds = [cap if is_fixed else floor for floor, cap, is_fixed in zip(floors, caps, fixed, strict=True)]
    inner = random.integers(-1, 8, count).astype(np.int32)
    sets = [
        (inner, Fraction(int(random.integers(10, 40)), 100)),
        (inner // 3, Fraction(int(random.integers(28, 60)), 100)),
    ]
    vessels = [(np.flatnonzero(of == code).tolist(), cap) for of, cap in sets[:depth] for code in range(8)]
    limits = Limits(
        cap=floats(caps),
        floor=floats(floors),
        fixed=np.where(fixed, floats(caps), NAN),
        groups=tuple(GroupCap("group", of, float(cap)) for of, cap in sets[:depth]),
    )

    assert_agrees(sizes, limits, exact.pour(sizes, bounds, caps, vessels))


def crossed_case(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(20, 60))
    groups = tuple(
        GroupCap(name, random.integers(0, kinds, count).astype(np.int32), random.uniform(1, 1.8) / kinds)
        for name, kinds in zip(["sector", "country", "issuer"], random.integers(2, 10, 3), strict=True)
    )
    return random.lognormal(0, 2, count), Limits(cap=4 / count, floor=0.1 / count, groups=groups)


def test_crossed_caps_match_slow_scaling_in_turns():
    compared = 0
    for seed in range(25):
        sizes, limits = crossed_case(seed)
        limits = replace(limits, floor=0.0)
        try:
            weights = cap_weights(sizes, limits).weights
        except Infeasible:
            continue
        # Dykstra's method: undo one set's last cut, cut it again as needed, and rescale.
        sets = [(np.arange(sizes.size), limits.cap), *((group.codes, group.cap) for group in limits.groups)]
        cuts, expected = [np.ones(sizes.size) for _ in sets], sizes / sizes.sum()
        for _ in range(20_000):
            before = expected
            for (of, cap), cut in zip(sets, cuts, strict=True):
                expected = expected / cut
                cut[:] = np.minimum(1, cap / np.bincount(of, expected)[of])
                expected = expected * cut
            expected = expected / expected.sum()
            if np.abs(expected - before).max() < 1e-15:
                break
        np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-11)
        assert_limits_hold(weights, limits)
        compared += 1
    assert compared >= 15


def test_barely_feasible_crossed_caps():
    """Half in each sector and half in each country forces the first name, which is in both, to nothing."""
    limits = Limits(
        groups=(GroupCap("sector", codes(0, 0, 1), 0.5), GroupCap("country", codes(0, 1, 0), 0.5))
    )
    np.testing.assert_allclose(
        cap_weights(floats([98, 1, 1]), limits).weights, [0, 0.5, 0.5], rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_suggested_limit_works_and_a_tighter_one_does_not(seed):
    sizes, limits = crossed_case(seed)
    sector, *others = limits.groups

    def with_sector_cap(cap):
        return replace(
            limits, groups=(replace(sector, cap=cap), *(replace(g, cap=1.5 * g.cap) for g in others))
        )

    with pytest.raises(Infeasible) as refusal:
        cap_weights(sizes, with_sector_cap(0.05))
    suggested = float(re.search(r"a sector cap of (0\.\d+)", str(refusal.value))[1])

    assert_limits_hold(cap_weights(sizes, with_sector_cap(suggested)).weights, with_sector_cap(suggested))
    with pytest.raises(Infeasible):
        cap_weights(sizes, with_sector_cap(suggested - 1.01e-4))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (Limits(cap=0.3), r"room for only 90% among 3 members\. The nearest feasible is a cap of 0\.3334\."),
        (Limits(floor=0.4), r"add up to 120%\. The nearest feasible is a floor of 0\.3333\."),
        (Limits(cap=floats([0.1, 0.2, 0.5])), r"every cap times 1\.25\."),
        (Limits(cap=0.2, fixed=floats([0.5, NAN, NAN])), r"a cap of 0\.25\."),
        (Limits(cap=floats([0.1, 1, 1]), floor=0.2), r"more than a cap allows.*times 2 or a floor of 0\.1\."),
        (
            Limits(cap=0.5, groups=(GroupCap("sector", codes(0, 0, -1), 0.4),)),
            r"cap of 0\.6 or a sector cap of 0\.5",
        ),
        (
            Limits(floor=0.3, groups=(GroupCap("sector", codes(0, 0, -1), 0.5),)),
            r"floor of 0\.25 or a sector cap of 0\.6",
        ),
        (Limits(fixed=floats([0.2, 0.2, 0.2])), r"only 60%.*Change the members"),
    ],
)
def test_a_refusal_gives_the_reason_and_the_nearest_feasible_value(limits, message):
    with pytest.raises(Infeasible, match=message):
        cap_weights(floats([5, 3, 2]), limits)


def test_the_suggestion_holds_for_every_review():
    dates = np.array(["2024-03-15", "2024-06-21", "2024-09-20"], "datetime64[D]")
    with pytest.raises(Infeasible, match=r"a cap of 0\.25\.") as refusal:
        cap_weights(np.ones(19), Limits(cap=0.1), np.array([0, 5, 9, 19]), dates)
    assert refusal.value.problems[0].date == dt.date(2024, 6, 21)


@pytest.mark.parametrize("bad", [NAN, math.inf, -1.0])
def test_sizes_that_are_no_sizes_are_refused(bad):
    with pytest.raises(ValueError, match="finite"):
        weights_of([1, bad, 2], cap=0.9)


@pytest.mark.parametrize("count", range(14, 38))
def test_five_ten_forty_matches_the_exact_rule(count):
    bases = np.random.default_rng(count).choice(range(1, 45), count, replace=False)
    sizes = (bases ** (1 + count % 4)).tolist()
    limits = Limits(concentration=Concentration(np.arange(len(sizes), dtype=np.int32)))
    expected = exact.five_ten_forty(sizes)
    if expected is None:
        with pytest.raises(
            Infeasible, match=f"5/10/40 rule needs at least 16 issuers, and there are {len(sizes)}"
        ):
            cap_weights(floats(sizes), limits)
    else:
        np.testing.assert_allclose(cap_weights(floats(sizes), limits).weights, floats(expected), rtol=1e-13)


def test_five_ten_forty_counts_share_classes_together_and_keeps_other_limits():
    random = np.random.default_rng(5)
    issuers = random.integers(0, 30, 60).astype(np.int32)
    sectors = GroupCap("sector", issuers % 5, 0.25)
    limits = Limits(floor=0.001, groups=(sectors,), concentration=Concentration(issuers))
    sizes = random.lognormal(0, 2.5, 60)

    weights = cap_weights(sizes, limits).weights

    held = np.bincount(issuers, weights)
    assert held.max() == pytest.approx(0.10, abs=1e-12)
    assert 0.3 < held[held > 0.05 + 1e-12].sum() <= 0.40 + 1e-12
    assert_limits_hold(weights, limits)


def test_five_ten_forty_passes_over_an_issuer_that_must_be_large():
    """The 16 largest may weigh 80% at most, which leaves 20% to two small ones."""
    sizes = floats([*range(1_000, 995, -1), *[100] * 11, 1, 1])
    sector = GroupCap("sector", codes(*[0] * 16, -1, -1), 0.8)
    limits = Limits(groups=(sector,), concentration=Concentration(np.arange(18, dtype=np.int32)))
    expected = [0.1, 0.1, 0.05, 0.05, 0.05, *[0.45 / 11] * 11, 0.1, 0.1]
    np.testing.assert_allclose(cap_weights(sizes, limits).weights, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("leaves_remainder", [False, True])
def test_five_issuers_with_high_floors_share_the_forty(leaves_remainder):
    limits = Limits(
        floor=floats([0.06] * 5 + [0] * 15),
        concentration=Concentration(np.arange(20, dtype=np.int32)),
        leaves_remainder=leaves_remainder,
    )
    weights = cap_weights(floats([100] * 5 + [1] * 15), limits).weights
    np.testing.assert_allclose(weights, [0.08] * 5 + [0.04] * 15, rtol=0, atol=1e-12)


def test_five_ten_forty_is_refused_only_where_no_weights_exist():
    outcomes = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        counts = random.integers(1, 10, 4).tolist()
        caps = [Fraction(int(percent), 100) for percent in random.integers(20, 45, 4)]
        sector = np.repeat(np.arange(4, dtype=np.int32), counts)
        limits = Limits(
            groups=(GroupCap("sector", sector, floats(caps)[sector]),),
            concentration=Concentration(np.arange(sector.size, dtype=np.int32)),
        )
        sizes = random.lognormal(0, 2, sector.size)
        outcomes.append(exact.five_ten_forty_room(counts, caps) >= 1)
        if outcomes[-1]:
            weights = cap_weights(sizes, limits).weights
            assert_limits_hold(weights, limits)
            assert weights.max() <= 0.1 + 1e-12
            assert weights[weights > 0.05 + 1e-12].sum() <= 0.4 + 1e-12
        else:
            with pytest.raises(Infeasible):
                cap_weights(sizes, limits)
    assert 15 < sum(outcomes) < 45


@pytest.mark.parametrize("sets", [0, 1, 2])
@pytest.mark.parametrize("ucits", [False, True])
def test_a_review_has_the_same_bits_alone_and_in_a_batch(sets, ucits):
    random = np.random.default_rng(1)
    offsets = np.array([0, 45, 145, 212])
    sizes = random.lognormal(0, 2, 212)
    limits = Limits(
        cap=np.repeat([0.09, 0.04, 0.2], np.diff(offsets)),
        groups=tuple(
            GroupCap("group", random.integers(0, 6, 212).astype(np.int32), 0.25) for _ in range(sets)
        ),
        concentration=Concentration(np.arange(212, dtype=np.int32) % 90) if ucits else None,
    )

    together = cap_weights(sizes, limits, offsets).weights

    for rows in map(slice, offsets, offsets[1:]):
        assert cap_weights(sizes[rows], limits.of_members(rows)).weights.tobytes() == together[rows].tobytes()
