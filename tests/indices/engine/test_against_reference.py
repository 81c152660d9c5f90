import polars as pl
import pytest

from indexcast.jobs import backcast
from tests.random_markets import definition_of, random_world, tables_of
from tests.reference.equity import Index


def assert_agrees(world, keys, **reference):
    levels = pl.DataFrame(backcast(definition_of(world, **keys), tables_of(world), executor="local").levels)
    variants = levels.partition_by("return_type", "currency", as_dict=True)
    assert len(variants) == 6
    for (return_type, currency), rows in variants.items():
        expected = Index(world, return_type, currency, **reference).levels()
        assert rows["date"].to_list() == list(expected)
        assert rows["level"].to_list() == pytest.approx(
            [float(level) for level in expected.values()], rel=1e-13
        )


@pytest.mark.parametrize("formula", ["divisor", "standard"])
@pytest.mark.parametrize("seed", range(12))
def test_levels_match_exact_arithmetic(seed, formula):
    assert_agrees(random_world(seed), {"formula": formula}, formula=formula)


@pytest.mark.parametrize("formula", ["divisor", "standard"])
@pytest.mark.parametrize("seed", range(50, 58))
def test_a_small_basket_feels_the_actions_of_those_it_deals_with(seed, formula):
    """The engine leaves out most actions of the securities that no basket holds."""
    world = random_world(seed, day_count=32)
    world.reviews = {world.days[0]: (False, {"S0": 5000, "S1": 3000})}
    assert_agrees(world, {"formula": formula}, formula=formula)


@pytest.mark.parametrize("seed", range(100, 105))
def test_whole_shares_match_exact_arithmetic(seed):
    world = random_world(seed, by_weight=False)
    assert_agrees(world, {"rounding": {"level": 12, "shares": 0}}, share_decimals=0)


@pytest.mark.parametrize("seed", range(200, 205))
def test_price_weighting_matches_exact_arithmetic(seed):
    world = random_world(seed)
    # It must know what a spin-off is worth.
    world.actions = [
        {"price": 10.0} | action if action["kind"] == "spin_off" else action for action in world.actions
    ]
    world.reviews = {day: (False, dict.fromkeys(members, 1)) for day, (_, members) in world.reviews.items()}
    assert_agrees(world, {"weighting": {"scheme": "price"}}, price_weighted=True)
