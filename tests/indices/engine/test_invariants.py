import copy
import random

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from indexcast.indices.engine.levels import Engine
from indexcast.indices.engine.plan import Basket, Method, Plan, Review, Variant
from indexcast.indices.in_place import InPlace
from indexcast.jobs import backcast, export
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from tests.markets import DAYS, actions, composition, levels, prices, run
from tests.random_markets import definition_of, random_world, tables_of
from tests.reference.equity import REMOVALS, Index

TABLES = ("levels", "holdings", "adjustments")
FORMULAS = ["divisor", "standard"]


def frames(result, index="random"):
    return {name: pl.DataFrame(result[name]).filter(index=index) for name in TABLES}


def assert_same_bits(left, right):
    for name in TABLES:
        assert_frame_equal(left[name], right[name], check_exact=True)


def exactly(world, **keys):
    return definition_of(world, rounding={"level": 15}, **keys)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("seed", range(3))
def test_same_bits_whatever_the_row_order_workers_and_company(seed, formula):
    world = random_world(seed)
    tables, definition = tables_of(world), exactly(world, formula=formula)
    alone = backcast(definition, tables, executor="local", workers=1)

    stranger = prices([world.days[0].replace(year=2019), world.days[1].replace(day=19)], **{"0FIRST": [5, 6]})
    tables["prices"] = pl.concat([tables["prices"], stranger])
    tables["composition"] = pl.concat([tables["composition"], tables_of(world, "other")["composition"]])
    shuffled = {name: table.sample(fraction=1, shuffle=True, seed=seed) for name, table in tables.items()}
    together = backcast([definition_of(world, id="other"), definition], shuffled, executor="local", workers=2)
    assert_same_bits(frames(alone), frames(together))


def test_actions_two_steps_from_a_member_count_though_nobody_holds_them():
    """C's dividend lowers what A hands out, so what B hands out, and so the price at which B leaves."""
    same_day = actions(
        {"security": "C", "kind": "special_dividend", "amount": 4.0},
        {"security": "A", "kind": "spin_off", "other": "C", "ratio": 1.0},
        {"security": "B", "kind": "spin_off", "other": "A", "ratio": 1.0},
        {"security": "B", "kind": "delisting"},
    )
    closes = prices(A=[30, 24, 24], B=[100], C=[10, 6, 6])
    result = run({"prices": closes, "actions": same_day, "composition": composition(B=1)})
    assert levels(result) == [1000, 1000, 1000]


def test_an_engine_that_has_served_other_members_gives_the_same_bits():
    world = random_world(3)
    market = ingest(tables_of(world), Store.default())

    def levels_of(engine, *names):
        review = Review(
            world.days[0], world.days[0], market.equities.codes(names), np.ones(len(names)), False
        )
        basket = Basket("b", Plan.of([review]), Method("weekdays"), (Variant("b", "NTR", "USD", 100),), "USD")
        return engine.series([basket], InPlace())[0][0].level.tolist()

    used = Engine(market)
    for names in (["S0"], ["S0", "S3", "S5"], ["S0", "S1", "S2", "S7"]):
        assert levels_of(used, *names) == levels_of(Engine(market), *names)


@pytest.mark.ray
def test_same_bits_on_ray(shared_ray):
    world = random_world(7)
    local, on_ray = (backcast(exactly(world), tables_of(world), executor=kind) for kind in ("local", "ray"))
    assert on_ray.record["execution"]["kind"] == "ray"
    assert_same_bits(frames(local), frames(on_ray))


def test_sums_keep_their_bits_when_shuffled():
    found = set()
    for seed in range(4):
        names = random.Random(seed).sample("ABC", 3)
        closes = {name: [1, {"A": 0.1, "B": 0.2, "C": 0.3}[name]] for name in names}
        data = {"prices": prices(**closes), "composition": composition(**dict.fromkeys(names, 1))}
        found.add(levels(run(data, start_level=3e6, rounding={"level": 15}))[1])
    assert found == {(0.1 + 0.2 + 0.3) / (3 / 3e6)}


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("seed", range(4))
def test_no_event_moves_the_level(seed, formula):
    """With no quote after the first day and steady rates, every price is a theoretical one."""
    world = random_world(seed)
    first = world.days[0]
    world.actions = [
        action | {"price": None} if action["kind"] in REMOVALS else action
        for action in world.actions
        if action["security"] in world.quotes[first]
    ]
    world.quotes = {day: world.quotes[first] if day == first else {"CLOCK": 1.0} for day in world.days}
    world.per_usd = dict.fromkeys(world.days, world.per_usd[first])
    world.reviews = {
        day: (False, {name: 1000 for name in members if name in world.quotes[first]})
        for day, (_, members) in world.reviews.items()
    }
    result = backcast(exactly(world, formula=formula, returns=["GTR"]), tables_of(world))
    assert len(set(result.adjustments["cause"].to_pylist())) > 8
    assert levels(result) == pytest.approx([1000] * 2 * len(world.days), rel=1e-13)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("seed", range(4))
def test_no_look_ahead(seed, formula):
    world = random_world(seed)
    last = random.Random(seed).choice(world.days[3:-3])
    tables, definition = tables_of(world), exactly(world, formula=formula)
    cut = {
        name: table.filter(pl.col(date) <= last)
        if (date := {"date", "ex_date"} & set(table.columns))
        else table
        for name, table in tables.items()
    }
    whole = {
        name: table.filter(pl.col("date") <= last)
        for name, table in frames(backcast(definition, tables)).items()
    }
    assert_same_bits(frames(backcast(definition, cut)), whole)
    assert_same_bits(frames(backcast(definition, tables, to=last)), whole)


@pytest.mark.parametrize("seed", range(3))
def test_every_divisor_change_has_a_cause(seed):
    world = random_world(seed)
    result = frames(backcast(definition_of(world, rounding={"divisor": 6}), tables_of(world)))
    for (return_type, currency), days in result["levels"].group_by("return_type", "currency"):
        causes = result["adjustments"].filter(return_type=return_type, currency=currency)
        assert causes["divisor_before"][1:].to_list() == causes["divisor_after"][:-1].to_list()
        for day, divisor in days.select("date", "divisor").rows():
            in_force = causes.filter(
                (pl.col("date") < day) | ((pl.col("date") == day) & (pl.col("cause") != "rebalance"))
            )
            assert in_force["divisor_after"][-1] == divisor == round(divisor, 6)


@pytest.mark.parametrize("formula", FORMULAS)
def test_compositions_match_the_reference(formula):
    world = random_world(11, by_weight=False)
    result = backcast(
        definition_of(world, formula=formula, returns=["NTR"], currencies=["EUR"]), tables_of(world)
    )
    shorter = copy.copy(world)
    shorter.days = world.days[:16]
    shorter.reviews = {day: review for day, review in world.reviews.items() if day < shorter.days[-1]}
    reference = Index(shorter, "NTR", "EUR", formula)
    reference.levels()
    expected = pytest.approx({name: float(count) for name, count in reference.shares.items()}, rel=1e-12)
    for day, table in ((shorter.days[-1], "closing"), (shorter.days[-2], "opening")):
        assert dict(pl.DataFrame(export(result, day)[table]).select("security", "shares").rows()) == expected


def test_a_tie_in_the_level_rounds_up():
    closes = [100, 100.0005, 100.0015, 100.0025, 100.0035, 100.0045]
    data = {"prices": prices(A=closes), "composition": composition(DAYS[0], A=1)}
    assert levels(run(data)) == [1000, 1000.01, 1000.02, 1000.03, 1000.04, 1000.05]
