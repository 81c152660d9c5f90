import datetime as dt
import json
import statistics

import numpy as np
import polars as pl
import pytest

from indexcast.hpc import reduce
from indexcast.indices.catalogue import published
from indexcast.indices.definition import merged
from indexcast.indices.sweeping.bench import Bench
from indexcast.indices.sweeping.grid import Grid
from indexcast.jobs import InputError, backcast, sweep
from indexcast.jobs.cli import main
from indexcast.market.ingest import ingest
from indexcast.market.store import Store
from tests.indices.custom.markets import FEB1, JAN2, prices, table, weekdays
from tests.random_markets import definition_of, random_world, tables_of

BASE = {
    "id": "base",
    "start": dt.date(2022, 3, 18),
    "calendar": "XNYS",
    "returns": ["PR", "NTR"],
    "currencies": ["USD", "EUR"],
    "rounding": {"level": 15},
    "selection": {"where": "type = 'common'", "top": 40},
    "weighting": {"scheme": "float_cap"},
    "schedule": {"months": [3, 6, 9, 12], "day": "third friday", "selection_lag": 5},
}
TINY = {
    "id": "tiny",
    "start": JAN2,
    "calendar": "weekdays",
    "selection": {},
    "weighting": {"scheme": "equal"},
}
JAN15, FEB15 = dt.date(2024, 1, 15), dt.date(2024, 2, 15)
TINY_DATA = {"prices": prices(weekdays(JAN2, dt.date(2024, 2, 29)), A={JAN2: 10, JAN15: 30, FEB15: 15}, B=10)}
COLUMNS = ["return_type", "currency", "date", "level", "divisor"]


def frame(result, name):
    return pl.DataFrame(result[name])


def test_a_variant_has_the_same_bits_as_when_run_alone(small_market):
    fee = {"kind": "decrement", "percent": 2}
    target = {"kind": "volatility_target", "target": 0.1}
    grid = {
        "overlays": [[], [target, fee]],
        "weighting": [{"cap": 0.05}, {"scheme": "equal"}, {"group_caps": {"sector": 0.2, "country": 0.6}}],
        "selection.top": [30, 60],
        "formula": ["divisor", "standard"],
    }
    result = sweep(BASE, grid, small_market, executor="local", workers=2)

    variants = frame(result, "summary").unique("variant", maintain_order=True)
    assert variants.height == 24
    assert variants["reason"].null_count() >= 16
    alone = [
        merged(
            BASE,
            {
                "id": row["index"],
                "overlays": json.loads(row["overlays"]),
                "weighting": json.loads(row["weighting"]),
                "selection": {"top": row["selection.top"]},
                "formula": row["formula"],
            },
        )
        for row in variants.iter_rows(named=True)
    ]
    expected = frame(backcast(alone, small_market, executor="local"), "levels")
    assert frame(result, "levels").equals(expected.select("index", *COLUMNS))


def test_an_interrupted_sweep_resumes_and_gives_the_same_tables(tmp_path):
    def interrupt(label, done, total):
        if label == "variants" and done == 40:
            raise KeyboardInterrupt

    grid = {"weighting.cap": {"from": 0.41, "to": 0.6, "step": 0.001}}
    with pytest.raises(KeyboardInterrupt):
        sweep(TINY, grid, TINY_DATA, tmp_path / "run", executor="local", progress=interrupt)
    assert not list(tmp_path.iterdir())

    resumed = sweep(TINY, grid, TINY_DATA, tmp_path / "run", executor="local", workers=2)
    fresh = sweep(TINY, grid, TINY_DATA, executor="local", workers=1)

    assert [run.record["execution"]["stages"]["variants"]["reused"] for run in (resumed, fresh)] == [40, 0]
    assert all(resumed[name].equals(fresh[name]) for name in fresh)


def test_any_family_can_be_swept(small_market):
    result = sweep("us-large-pr-usd", {"start_level": [100, 1000]}, small_market, executor="local")
    run = backcast("us-large-pr-usd", small_market, executor="local")
    alone = frame(run, "levels")
    assert (
        frame(result, "levels")
        .filter(index="us-large-pr-usd-1")
        .select(COLUMNS)
        .equals(alone.select(COLUMNS))
    )
    summary = frame(result, "summary").row(1, named=True)
    years = (alone["date"][-1] - alone["date"][0]).days / 365.25
    assert summary["tracking_error"] == 0
    assert summary["turnover"] == pytest.approx(frame(run, "rebalances")["turnover"].sum() / years)
    assert summary["largest_weight"] == pytest.approx(frame(run, "holdings")["weight"].max())


@pytest.mark.parametrize("family", ["ai", "bonds"])
def test_families_with_engines_of_their_own_can_be_swept(small_market, family):
    index = next(published([family]))["id"]
    fee = {"kind": "decrement", "percent": 1, "continuous": True}
    result = sweep(index, {"overlays": [[], [fee]]}, small_market, executor="local")

    plain, charged = frame(result, "summary").rows(named=True)
    assert (1 + charged["annual_return"]) / (1 + plain["annual_return"]) == pytest.approx(
        np.exp(-0.01 * 365.25 / 365)
    )
    assert 0 < plain["largest_weight"] < 1
    assert 0 < plain["turnover"] < 2


def test_the_summary_of_a_case_worked_by_hand():
    result = sweep(TINY, {"schedule.months": [[], [2]]}, TINY_DATA, executor="local")

    held, rebalanced = frame(result, "summary").iter_rows(named=True)
    years, quiet = 58 / 365.25, [0.0] * 40
    assert held == pytest.approx(
        {
            **{"variant": 0, "index": "tiny-0", "return_type": "PR", "currency": "USD"},
            "schedule.months": "[]",
            "total_return": 0.25,
            "annual_return": 1.25 ** (1 / years) - 1,
            "volatility": statistics.stdev([1, -0.375, *quiet]) * 252**0.5,
            "max_drawdown": 0.375,
            "turnover": 0,
            "largest_weight": 0.5,
            "tracking_error": statistics.stdev([0, -0.125, *quiet]) * 252**0.5,
            "reason": None,
        }
    )
    assert (rebalanced["total_return"], rebalanced["tracking_error"]) == (pytest.approx(0.5), 0)
    assert rebalanced["turnover"] == pytest.approx(0.25 / years)


def test_turnover_counts_a_replaced_member_and_not_a_split():
    data = {
        "prices": prices(weekdays(JAN2, FEB15), A={JAN2: 60, JAN15: 30}, B=20, C={JAN2: 10, FEB1: 25}),
        "actions": table("ex_date security kind ratio", (JAN15, "A", "split", 2)),
    }
    rules = {
        "selection": {"rank_by": "close", "top": 2},
        "weighting": {"scheme": "rank", "weights": [0.7, 0.3]},
    }
    (row,) = frame(sweep(TINY | rules, {"start_level": [1]}, data, executor="local"), "summary").rows(
        named=True
    )
    assert (row["turnover"], row["largest_weight"]) == pytest.approx((0.3 * 365.25 / 44, 0.7))


@pytest.mark.parametrize("formula", ["divisor", "standard"])
@pytest.mark.parametrize("seed", range(4))
def test_trading_figures_are_those_of_a_run_alone(seed, formula):
    """Two kernels work them out, and crowded days are where they could part."""
    world = random_world(seed)
    definition = definition_of(world, formula=formula, returns=["NTR"], currencies=["EUR"])
    alone = backcast(definition, tables_of(world), executor="local")
    result = sweep(definition, {"start_level": [100]}, tables_of(world), executor="local")

    (row,) = frame(result, "summary").rows(named=True)
    years = (world.days[-1] - world.days[0]).days / 365.25
    assert row["turnover"] * years == pytest.approx(frame(alone, "rebalances")["turnover"].sum(), rel=1e-9)
    assert row["largest_weight"] == pytest.approx(frame(alone, "holdings")["weight"].max(), rel=1e-9)


def test_a_variant_that_starts_earlier_is_weighed_at_its_own_closes():
    """Both start on a Thursday, and so at the same position among the engine's sessions."""
    bench = Bench(ingest(TINY_DATA, Store.default()), {})
    for start in (dt.date(2024, 2, 1), dt.date(2024, 1, 11)):
        (trial,) = bench.try_out([TINY | {"start": start, "schedule": {"months": []}}])
        assert trial.trading == [pytest.approx((0, 0.5))]


def test_an_infeasible_variant_is_a_row_and_the_rest_finish():
    result = sweep(TINY, {"weighting.cap": [0.4, 0.5, 7]}, TINY_DATA, executor="local")

    too_low, fine, nonsense = frame(result, "summary").iter_rows(named=True)
    assert "room for only 80% among 2 members. The nearest feasible is a cap of 0.5" in too_low["reason"]
    assert "should be a fraction" in nonsense["reason"]
    assert (too_low["volatility"], fine["reason"]) == (None, None)
    assert set(result.levels["index"].to_pylist()) == {"tiny-1"}
    assert (result.record["variants"], result.record["infeasible"]) == (3, 2)


def test_a_base_that_fails_costs_only_the_tracking_error():
    base = merged(TINY, {"weighting": {"cap": 0.1}})
    result = sweep(base, {"weighting.cap": [0.6]}, TINY_DATA, executor="local")
    assert frame(result, "summary").select("total_return", "tracking_error").row(0) == (
        pytest.approx(0.5),
        None,
    )
    assert "no_base" in result.warnings["kind"].to_pylist()


def test_a_warning_is_listed_once_under_the_first_variant_that_has_it():
    data = {"prices": TINY_DATA["prices"].filter((pl.col("security") == "A") | (pl.col("date") != FEB15))}
    base = merged(TINY, {"selection": {"rank_by": "close"}})
    result = sweep(base, {"selection.top": [1, 2], "start_level": [1, 2]}, data, executor="local")
    assert frame(result, "warnings").filter(kind="carried_price").select("index", "security").rows() == [
        ("tiny-1", "B")
    ]


def test_a_range_holds_the_values_a_user_would_type():
    (caps, tops) = Grid.read(
        {"a": {"from": 0.01, "to": 0.07, "step": 0.02}, "b": {"from": 10, "to": 25, "step": 10}}
    ).axes
    assert (caps.values, tops.values) == ([0.01, 0.03, 0.05, 0.07], [10, 20])


def test_keys_inside_lists_and_with_dots_can_be_swept():
    grid = Grid.read({"overlays.1.percent": np.array([1.0, 2.0]), "weighting": {"caps": {"BRK.B": [0.1]}}})
    base = {"overlays": [{"kind": "a"}, {"kind": "b"}]}
    assert grid.keys(base, 1) == {
        "overlays": [{"kind": "a"}, {"kind": "b", "percent": 2.0}],
        "weighting": {"caps": {"BRK.B": 0.1}},
    }
    assert base == {"overlays": [{"kind": "a"}, {"kind": "b"}]}


def test_a_grid_may_have_ten_million_variants_and_no_more():
    assert len(Grid.read({"start_level": range(1_000), "selection.top": range(10_000)})) == 10_000_000
    with pytest.raises(InputError, match=r"10,000,001 variants\. Keep to 10,000,000"):
        Grid.read({"start_level": range(11), "selection.top": range(909_091)})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "the grid is empty"),
        ({"weighting.cpa": [0.1]}, "unknown key 'weighting.cpa'. Did you mean 'cap'"),
        ({"weighting.cap": 0.1}, "weighting.cap is 0.1. Give a list"),
        ({"weighting.cap": []}, "Give a list"),
        ({"weighting.cap": {"from": 0.1, "to": 0.2}}, "is not a range"),
        ({"weighting.cap": {"from": 0.1, "to": 0.2, "step": 1e-15}}, "is not a range"),
        ({"weighting.cap": [1], "weighting": {"cap": [1]}}, "given twice"),
        ({"overlays.0.target": [0.1]}, "the definition has no overlays.0"),
        ({"id": ["a"]}, "id cannot be swept"),
        ({"start_level": range(1, 10**4), "selection.top": range(1, 10**4)}, "99,980,001 variants"),
    ],
)
def test_a_faulty_grid_is_refused_and_nothing_is_written(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        sweep(TINY, grid, TINY_DATA, tmp_path / "run", executor="local")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("caps", "status"), [("[0.4, 0.5, 0.6]", 0), ("[0.4]", 1)])
def test_the_command(tmp_path, capsys, monkeypatch, caps, status):
    monkeypatch.setattr(reduce, "ROW_GROUP_ROWS", 30)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    TINY_DATA["prices"].write_csv("data/prices.csv")
    (tmp_path / "grid.toml").write_text(f"[weighting]\ncap = {caps}\n")
    (tmp_path / "tiny.toml").write_text(
        'id = "tiny"\nstart = 2024-01-02\ncalendar = "weekdays"\n[selection]\n[weighting]\nscheme = "equal"\n'
    )

    command = "sweep tiny.toml --grid grid.toml --data data --out run --format csv --executor local"
    assert main(command.split()) == status

    assert "The nearest feasible is a cap of 0.5" in capsys.readouterr().out
    written = pl.read_parquet("run/levels.parquet")
    assert written.height == (0 if status else 2 * 43)
    assert written.schema["index"] == pl.String
    assert pl.read_csv("run/levels.csv", schema=written.schema).equals(written)
    assert json.loads((tmp_path / "run/run.json").read_text())["kind"] == "sweep"
