import datetime as dt
import random
import shutil
from pathlib import Path

import polars as pl
import pytest

from indexcast.jobs import InputError, backcast, explain, export, open_run, recalc
from indexcast.jobs.cli import main
from tests import published_indices
from tests.markets import DAYS, actions, composition, definition, prices, run, write
from tests.random_markets import definition_of, random_world, tables_of

TABLES = ("levels", "holdings", "rebalances", "adjustments", "selections", "warnings")


@pytest.fixture
def data():
    return {
        "prices": prices(A=[50, 51, 52, 53], B=[50, 50, 50, 50], C=[1, 1, None, 1]),
        "composition": pl.concat([composition(A=1, B=1), composition(DAYS[2], A=1, B=2)]),
        "actions": actions({"kind": "cash_dividend", "amount": 1}),
    }


def test_a_corrected_price_restates_only_what_it_moves(data, tmp_path, capsys):
    run(data, tmp_path / "old")
    before = {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}
    fixes = write(
        tmp_path / "fixes", {"prices": prices(A=[None, 52]).with_columns(reason=pl.lit("vendor fix"))}
    )
    assert main(["recalc", str(tmp_path / "old"), f"--corrections={fixes}", f"--out={tmp_path / 'new'}"]) == 0

    new = open_run(tmp_path / "new")
    assert pl.DataFrame(new.restatement).rows() == [
        ("test", "PR", "USD", DAYS[1], 1010, 1020, pytest.approx(1e4 / 101))
    ]
    assert new.record["parent"]["location"] == str(tmp_path / "old")
    assert {path: path.read_bytes() for path in (tmp_path / "old").iterdir()} == before
    notice = (tmp_path / "new" / "restatement.txt").read_text()
    assert "prices, A, 2024-03-05: close 51.0 -> 52.0 (vendor fix)" in notice
    assert "largest +99.010 bp on 2024-03-05, MATERIAL" in notice
    assert "MATERIAL" in capsys.readouterr().out


def test_files_overwritten_in_place_are_compared_with_what_the_run_saw(data, tmp_path):
    folder = write(tmp_path / "data", data)
    old = run(folder, tmp_path / "old")
    members = pl.concat([composition(A=1, B=1), composition(DAYS[2], A=1, C=100)])
    write(
        folder,
        {
            "composition": members,
            "actions": data["actions"].clear(),
            "prices": data["prices"][1:-1].vstack(data["prices"][0]),
        },
    )
    new = recalc(tmp_path / "old", data=folder)
    assert pl.DataFrame(new.changes).select("table", "operation", "security").unique().sort(
        pl.all()
    ).rows() == [
        ("actions", "delete", "A"),
        ("composition", "add", "C"),
        ("composition", "delete", "B"),
        ("prices", "delete", "C"),
    ]
    assert pl.DataFrame(new.membership_changes).rows() == [
        ("test", DAYS[2], "B", "leaves"),
        ("test", DAYS[2], "C", "joins"),
    ]

    shutil.rmtree(folder)
    again = recalc(tmp_path / "old")
    assert (again.levels, again.restatement.num_rows) == (old.levels, 0)


def operations(table, *names):
    return table.with_columns(operation=pl.Series(names, dtype=pl.String))


@pytest.mark.parametrize(
    ("corrections", "words"),
    [
        ({"prices": prices(X=[5])}, "matches no row"),
        ({"prices": prices(C=[None, None, 2])}, "matches no row"),
        ({"prices": operations(prices(A=[5]), "add")}, "has this row already"),
        ({"prices": pl.concat([prices(A=[5]), prices(A=[6])])}, "row 2.*contradicts.*row 1"),
        ({"prices": operations(pl.concat([prices(A=[5])] * 2), "replace", "delete")}, "contradicts"),
        ({"prices": prices(A=[5]).with_columns(close=None)}, "replaces nothing"),
        ({"prices": prices(A=[-5])}, "-5"),
        ({"actions": operations(actions({"kind": "split", "ratio": 2}), "delete")}, "matches no row"),
        ({"actions": actions({"security": "X", "kind": "split", "ratio": 2})}, "matches no row"),
        ({"actions": actions({"kind": "cash_dividend", "amount": 70})}, "takes 70 out of a price of 50"),
        ({"composition": composition(C=1)}, "matches no row"),
        ({"price": prices(A=[5])}, "no corrections.*name it prices"),
    ],
)
def test_a_doubtful_correction_is_refused(data, corrections, words, tmp_path):
    with pytest.raises(InputError, match=words):
        recalc(run(data), tmp_path / "new", corrections=corrections)
    assert list(tmp_path.iterdir()) == []


def test_a_run_is_extended_by_new_days(data):
    old = backcast(definition(), data, to=DAYS[1])
    assert recalc(old, data=data).levels == old.levels
    longer = recalc(old, to=DAYS[3])
    assert (longer.levels, longer.restatement.num_rows) == (run(data).levels, 0)
    newer = recalc(run(data), corrections={"prices": prices(DAYS[4:], A=[54], B=[50])})
    assert newer.levels["level"][-1].as_py() == round(1020 * 154 / 152, 2)
    assert f"Extended from {DAYS[3]} to {DAYS[4]}" in newer.record["notice"]


KEYS = {
    "prices": ["date", "security"],
    "bond_prices": ["date", "security"],
    "fx": ["date", "currency"],
    "shares": ["date", "security"],
    "securities": ["security"],
    "actions": ["ex_date", "security", "kind"],
    "withholding": ["country"],
    "rates": ["date", "name"],
    "bonds": ["security"],
    "bond_amounts": ["date", "security"],
    "forwards": ["date", "currency"],
}
FIGURES = {
    "prices": ["close", "volume"],
    "bond_prices": ["bid"],
    "shares": ["shares"],
    "actions": ["amount"],
    "bonds": ["coupon"],
    "bond_amounts": ["amount"],
}


def correct_at_random(tables, rng, set_aside):
    """Change a few rows of some tables in place, and return those changes as corrections."""
    corrections = {}
    for name in sorted(KEYS.keys() & tables.keys()):
        table = tables[name]
        key = KEYS[name] + [column for column in ("valid_from", "investor", "base") if column in table]
        rows = table.filter(pl.struct(key).is_unique())
        if name == "securities":
            fixes = rows.sample(3, seed=rng.randrange(999)).with_columns(
                country=pl.lit(rng.choice(["US", "JP"]))
            )
        else:
            column = rng.choice([one for one in FIGURES.get(name, ["rate", "points"]) if one in table])
            rows = rows.filter(pl.col(column) > 0)
            fixes = rows.sample(min(rows.height, 3 + rows.height // 2000), seed=rng.randrange(999))
            fixes = fixes.with_columns((pl.col(column) * rng.uniform(0.7, 0.99)).cast(table.schema[column]))
        fixes = fixes.with_columns(operation=pl.lit("replace"))
        if name in ("prices", "bond_prices", "actions") and fixes.height > 1:
            deleted = fixes.head(1).filter(pl.col(key[0]) > table[key[0]].min())
            returning = set_aside.pop(name, deleted.clear()).with_columns(operation=pl.lit("add"))
            set_aside[name] = deleted
            fixes = pl.concat(
                [
                    deleted.with_columns(
                        pl.lit(None, table.schema[column]).alias(column), operation=pl.lit("delete")
                    ),
                    fixes[1:],
                    returning,
                ]
            )
        kept = table.join(fixes, on=key, how="anti", nulls_equal=True)
        tables[name] = pl.concat([kept, fixes.filter(pl.col("operation") != "delete").drop("operation")])
        corrections[name] = fixes
    return corrections


def assert_chain_equals_fresh(indices, tables, ends, seed, monkeypatch, folder):
    rng, set_aside = random.Random(seed), {}
    latest = backcast(indices, tables, folder / "first", to=ends[0], executor="local")
    for end in ends[1:]:
        corrections = correct_at_random(tables, rng, set_aside)
        latest = recalc(latest, folder / str(end), corrections=corrections, to=end, executor="local")
        assert latest.restatement.num_rows
        with monkeypatch.context() as patch:
            patch.setenv("INDEXCAST_STORE", str(folder / f"store-{end}"))
            fresh = backcast(indices, tables, to=end, executor="local")
        assert latest.record["failures"] == fresh.record["failures"] == {}
        for name in TABLES:
            assert latest[name] == fresh[name], (end, name)
    return latest


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_of_corrections_equals_a_fresh_run(seed, monkeypatch, tmp_path):
    world = random_world(seed)
    index = definition_of(world, formula=["divisor", "standard"][seed % 2])
    ends = [world.days[n] for n in (9, 10, 20, 23)]
    assert_chain_equals_fresh(index, tables_of(world), ends, seed, monkeypatch, tmp_path)


def every_table(folder):
    return {
        path.stem: path if path.name == "filings" else pl.read_parquet(path)
        for path in folder.iterdir()
        if path.suffix != ".json"
    }


def test_only_the_families_that_read_an_input_are_recalculated(small_market, tmp_path):
    tables, rng = every_table(small_market), random.Random(0)
    own = {
        "id": "own",
        "start": "2023-03-01",
        "calendar": "XNYS",
        "selection": {"where": "currency = 'USD'", "rank_by": "float_cap", "top": 5},
        "weighting": {"scheme": "equal"},
    }
    indices = ["us-large-gtr-usd", "bonds", "gbs-gb-small-gtr-eur", "ai", "value-chain", own]
    families = ["us", "bonds", "gbs", "ai", "value-chain", "custom"]
    latest = backcast(indices, tables, tmp_path / "first", executor="local")
    for name, reading in [
        ("bond_prices", ["bonds"]),
        ("filings", ["ai"]),
        ("prices", {*families} - {"bonds"}),
    ]:
        if name == "filings":
            tables[name] = shutil.copytree(tables[name], tmp_path / name)
            (gone := max(tables[name].iterdir())).unlink()
            corrections = {"deleted_filings": pl.DataFrame({"file": [gone.name]})}
        else:
            corrections = correct_at_random(one := {name: tables[name]}, rng, {})
            tables |= one
        in_memory = recalc(latest, corrections=corrections, executor="local")
        latest = recalc(latest, tmp_path / f"new-{name}", corrections=corrections, executor="local")
        assert latest.record["parent"]["kept"] == [family for family in families if family not in reading]
        fresh = backcast(indices, tables, executor="local")
        assert latest.record["series"] == in_memory.record["series"] == fresh.record["series"]
        assert set(latest) - set(fresh) == {"restatement", "changes", "membership_changes"}
        for table in fresh:
            ours = pl.DataFrame(latest[table]), pl.DataFrame(in_memory[table])
            assert all(map(pl.DataFrame(fresh[table]).equals, ours)), (name, table)
        assert latest.restatement == in_memory.restatement
        assert latest.restatement.num_rows or name == "filings"


def test_a_chain_of_corrections_equals_a_fresh_run_in_every_family(small_market, monkeypatch, tmp_path):
    tables = every_table(small_market)
    ends = [dt.date(2023, 12, 29), dt.date(2024, 1, 2), dt.date(2024, 6, 28)]
    latest = assert_chain_equals_fresh("all", tables, ends, 0, monkeypatch, tmp_path)
    families = {keys["id"]: keys["family"] for keys in latest.record["definitions"]}
    assert {families[one["definition"]] for one in latest.record["series"]} == {
        "us",
        "gbs",
        "value-chain",
        "ai",
        "bonds",
    }


def test_a_wrong_price_and_a_missed_split_in_the_sp_500(real_data, tmp_path):
    true = published_indices.sp500(real_data)
    index = {"id": "sp500", "start": published_indices.SP500_START, "calendar": "XNYS"}
    slip, split = dt.date(2023, 3, 15), dt.date(2024, 6, 10)
    is_slip = (pl.col("security") == "AAPL") & (pl.col("date") == slip)
    wrong = true | {
        "prices": true["prices"].with_columns(pl.col("close") * pl.when(is_slip).then(10).otherwise(1)),
        "actions": true["actions"].remove(security="NVDA", ex_date=split, kind="split"),
    }
    old = backcast(index, wrong, tmp_path / "old")
    jumps = pl.DataFrame(old.warnings).filter(kind="unexplained_jump").select("security", "date").rows()
    assert {("AAPL", slip), ("NVDA", split)} <= set(jumps)

    new = recalc(tmp_path / "old", tmp_path / "new", data=true)
    assert new.levels == backcast(index, true).levels
    assert new.changes["description"].to_pylist() == [
        "actions, NVDA, split, 2024-06-10: added with ratio 10.0",
        "prices, AAPL, 2023-03-15: close 1529.9 -> 152.99",
    ]
    restated = pl.DataFrame(new.restatement)
    assert restated["date"][:2].to_list() == [slip, split]
    assert restated["difference_bp"][0] < -3000 < 500 < restated["difference_bp"][1]
    words = " ".join(explain(tmp_path / "new", "sp500", split)["text"].to_pylist())
    assert "NVDA: split, its shares are multiplied by 10" in words
    assert "was restated from" in words


def test_closing_opening_and_pro_forma_compositions(tmp_path):
    data = {
        "prices": prices(A=[50, 50, 25, 25, 25], B=[20] * 5, C=[10, 40, 40, 40, 40]),
        "shares": pl.DataFrame({"date": DAYS[0], "security": list("ABC"), "shares": 100.0}),
        "actions": actions({"ex_date": DAYS[2], "kind": "split", "ratio": 2}),
    }
    data["prices"] = pl.concat([prices([dt.date(2024, 2, 28)], A=[50], B=[20], C=[10]), data["prices"]])
    data["shares"] = data["shares"].with_columns(date=dt.date(2024, 2, 28))
    rules = {
        "selection": {"rank_by": "full_cap", "top": 2},
        "weighting": {"scheme": "full_cap"},
        "schedule": {"day": "second friday", "selection_lag": 3},
    }
    result = backcast(definition(**rules), data, to=DAYS[2])

    def weights(day, name):
        return dict(pl.DataFrame(export(result, day)[name]).select("security", "weight").rows())

    assert (
        weights(DAYS[1], "closing") == weights(DAYS[1], "opening") == pytest.approx({"A": 5 / 7, "B": 2 / 7})
    )
    assert export(result, DAYS[1]).opening["price"].to_pylist() == [25, 20]
    assert weights(DAYS[0], "pro_forma") == {}
    assert (
        weights(DAYS[1], "pro_forma")
        == weights(DAYS[2], "pro_forma")
        == pytest.approx({"A": 5 / 9, "C": 4 / 9})
    )
    export(result, DAYS[2], tmp_path / "files", format="csv")
    assert {path.stem for path in Path(tmp_path / "files").glob("*.csv")} == {
        "closing",
        "opening",
        "pro_forma",
    }
