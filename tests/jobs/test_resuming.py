"""A recalculation of US and GBS indices keeps the years before its first change, and equals a fresh run."""

import datetime as dt
import itertools
import random
import shutil

import polars as pl
import pytest

from indexcast.indices.engine import calculate
from indexcast.jobs import InputError, backcast, open_run, recalc, store
from indexcast.market.problems import Problem

TABLES = ("levels", "holdings", "rebalances", "adjustments", "selections", "warnings")
INPUTS = ("prices", "securities", "shares", "actions", "fx", "withholding")
INDICES = [
    "us-large-gtr-usd",
    "us-large-ca-ntr-cad",
    "us-small-pr-usd",
    "us-large-ew-ntr-usd",
    "gbs-dm-large-mid-ntr-usd",
    "gbs-gb-small-gtr-eur",
    {
        "extends": "gbs-dm-europe-large-mid-gtr-eur",
        "id": "late-in-the-year",
        "schedule": {"months": [1, 7], "ipo_months": [12], "day": "first session", "selection_lag": 30},
    },
]


@pytest.fixture
def data(small_market):
    return {path.stem: pl.read_parquet(path) for path in small_market.iterdir() if path.stem in INPUTS}


def years(data):
    return data["prices"]["date"].dt.year().unique().sort().to_list()


def first_years_recalculated(run):
    """One for each family that took any years over."""
    return [int(day[:4]) for day in run.record["parent"]["kept_before"].values()]


def assert_as_fresh(run, data, indices=INDICES, to=None):
    """A run without a folder neither takes anything over nor splices its tables."""
    fresh = backcast(indices, data, to=to, executor="local")
    assert (run.record["series"], run.record["failures"]) == (
        fresh.record["series"],
        fresh.record["failures"],
    )
    for name in TABLES:
        assert run[name] == fresh[name], name
    return fresh


def scaled(table, column, rng, *where, rows=40):
    chosen = table.with_row_index().filter(pl.col(column) > 0, *where)
    chosen = chosen.sample(min(rows, chosen.height), seed=rng.randrange(999))["index"].implode()
    factor = pl.when(pl.int_range(pl.len()).is_in(chosen)).then(rng.uniform(0.3, 0.9)).otherwise(1)
    return table.with_columns((pl.col(column) * factor).cast(table.schema[column]))


def changed_in(year, data, name, rng, month=None):
    table = data[name]
    date = next(column for column in ("date", "ex_date", "valid_from") if column in table)
    within = (pl.col(date).dt.year() == year) & (not month or pl.col(date).dt.month() == month)
    if name == "securities":
        moved = table.filter(pl.col("valid_from").is_null(), type="common").sample(
            60, seed=rng.randrange(999)
        )
        new = moved.with_columns(
            valid_from=dt.date(year, month or 1, rng.randrange(1, 29)), type=pl.lit("etf")
        )
        return pl.concat([table, new]).unique(["security", "valid_from"], maintain_order=True)
    column = {"prices": "close", "shares": "shares", "actions": "amount", "fx": "rate"}[name]
    return scaled(table, column, rng, within, rows=2000 if name == "prices" else 40)


@pytest.mark.parametrize("seed", range(2))
def test_a_chain_of_changes_in_any_year(data, folders, seed):
    rng = random.Random(seed)
    latest = backcast(INDICES, data, next(folders), executor="local")
    changes = zip(rng.sample(INPUTS[:-1], 4), rng.sample(years(data)[-2:] * 2, 4), strict=True)
    for name, year in changes:
        data[name], parent = changed_in(year, data, name, rng), latest
        latest = recalc(parent, next(folders), data=data, executor="local")
        assert first_years_recalculated(latest) == [year, year], name
        fresh = assert_as_fresh(latest, data)

        key = ["index", "date"]
        both = pl.DataFrame(parent.levels).join(pl.DataFrame(fresh.levels), on=key)
        moved = both.filter(pl.col("level") != pl.col("level_right")).select(key).sort(key)
        assert moved.height
        assert pl.DataFrame(latest.restatement).select(key).equals(moved)


def reviews_made(run):
    stage = run.record["execution"]["stages"].get("liquidity", {"tasks": 0, "reused": 0})
    return stage["tasks"] + stage["reused"]


@pytest.mark.parametrize("name", INPUTS[:-1])
def test_a_change_in_the_last_year_keeps_the_reviews_of_earlier_months(data, folders, name):
    """Both families review in February, May, August and November."""
    indices, year, rng = INDICES[:-1], years(data)[-1], random.Random(0)
    latest, made = backcast(indices, data, next(folders), executor="local"), []
    for month in (12, 10, 1):
        data[name] = changed_in(year, data, name, rng, month)
        latest = recalc(latest, next(folders), data=data, executor="local")
        assert latest.record["restatement"]["changed_rows"].keys() == {name}
        assert_as_fresh(latest, data, indices)
        made.append(reviews_made(latest))
    assert made == [0, 2, 8]


def test_days_arrive_as_corrections_through_a_review(data, folders):
    year = years(data)[-1]
    ends = [dt.date(year, *day) for day in [(3, 27), (4, 2), (4, 19), (4, 30), (5, 1), (5, 31), (6, 3)]]
    dated_by = {"prices": "date", "fx": "date", "shares": "date", "actions": "ex_date"}

    def rows(after, last):
        return {
            name: data[name].filter(pl.col(date).is_between(after, last, closed="right"))
            for name, date in dated_by.items()
        }

    latest = backcast(INDICES, data | rows(dt.date.min, ends[0]), next(folders), executor="local")
    for after, last in itertools.pairwise(ends):
        added = rows(after, last)
        for name in ("prices", "actions"):  # some are of new securities
            added[name] = added[name].with_columns(operation=pl.lit("add"))
        latest = recalc(latest, next(folders), corrections=added, executor="local")
        assert first_years_recalculated(latest) == [year, year]
        assert latest["changes"].num_rows == latest.restatement.num_rows == 0
        assert_as_fresh(latest, data | rows(dt.date.min, last))


def test_new_days_across_the_turn_of_the_year(data, folders):
    year = years(data)[-1]
    latest = backcast(INDICES, data, next(folders), to=dt.date(year - 1, 12, 28), executor="local")
    kept = []
    for to in (dt.date(year, 1, 1), dt.date(year, 1, 3), dt.date(year, 5, 10), dt.date(year - 1, 6, 1)):
        latest = recalc(latest, next(folders), to=to, executor="local")
        assert latest.restatement.num_rows == latest.membership_changes.num_rows == 0
        assert_as_fresh(latest, data, to=to)
        kept.append(first_years_recalculated(latest))
    assert kept == [[year - 1] * 2, [year] * 2, [year] * 2, [year - 1] * 2]


def test_a_review_on_the_last_session_of_a_year_that_nothing_has_followed(data, folders):
    schedule = {"months": [6, 12], "ipo_months": [], "day": "last session"}
    indices = [{"extends": "us-large-gtr-usd", "id": "year-end", "start": "2022-06-30", "schedule": schedule}]
    new_year = dt.date(years(data)[-1], 1, 1)
    latest = recalc(backcast(indices, data, next(folders)), next(folders), to=new_year)
    assert first_years_recalculated(latest) == [new_year.year]
    assert_as_fresh(latest, data, indices, new_year)
    assert_as_fresh(
        recalc(latest, next(folders), to=new_year.replace(day=9)), data, indices, new_year.replace(day=9)
    )


def test_unchanged_files_are_linked_and_the_parent_may_go(data, tmp_path):
    backcast(INDICES, data, tmp_path / "old", executor="local")
    day = data["prices"]["date"].max() - dt.timedelta(8)
    fixes = data["prices"].filter(pl.col("date") == day).with_columns(pl.col("close") * 1.01)
    new = recalc(tmp_path / "old", tmp_path / "new", corrections={"prices": fixes}, executor="local")
    in_memory = recalc(tmp_path / "old", corrections={"prices": fixes}, executor="local")
    assert first_years_recalculated(in_memory) == first_years_recalculated(new) == [day.year] * 2

    def is_linked(name):
        return (tmp_path / "old" / f"{name}.parquet").samefile(tmp_path / "new" / f"{name}.parquet")

    assert (is_linked("holdings"), is_linked("selections"), is_linked("levels")) == (True, True, False)
    shutil.rmtree(tmp_path / "old")
    data["prices"] = data["prices"].update(fixes, on=["date", "security"])
    assert_as_fresh(open_run(tmp_path / "new"), data)
    assert all(in_memory[name] == new[name] for name in (*TABLES, "restatement"))


def test_nothing_is_taken_from_a_changed_file_or_after_pruning(data, tmp_path):
    indices = INDICES[:1]
    backcast(indices, data, tmp_path / "old", executor="local")
    shutil.copytree(tmp_path / "old", tmp_path / "edited")
    path = tmp_path / "edited" / "adjustments.parquet"
    content = bytearray(path.read_bytes())
    content[200] ^= 1
    path.write_bytes(content)

    def families_kept(parent, out, **given):
        run = recalc(tmp_path / parent, tmp_path / out, executor="local", **given)
        assert_as_fresh(run, data, indices)
        return len(run.record["parent"]["kept"] + first_years_recalculated(run))

    assert families_kept("edited", "a", data=data) == 0 < families_kept("old", "b", data=data)
    assert families_kept("old", "reproduced") == 0
    store(prune=True)
    assert families_kept("old", "c", data=data) == 0 < families_kept("c", "d", data=data)


def test_an_index_that_fails_in_the_last_year_loses_every_year(data, folders):
    indices = ["gbs-pt-large-mid-pr-eur", "gbs-jp-large-mid-pr-usd"]
    whole = backcast(indices, data, next(folders), executor="local")
    members = pl.DataFrame(whole.holdings).filter(index="gbs-pt-large-mid")["security"].unique()
    removals = pl.DataFrame({"security": members}).with_columns(
        ex_date=dt.date(years(data)[-1], 3, 12), kind=pl.lit("delisting")
    )
    emptied = data | {"actions": pl.concat([data["actions"], removals], how="diagonal_relaxed")}
    failed = recalc(whole, next(folders), data=emptied, executor="local")
    assert list(failed.record["failures"]) == indices[:1]
    assert_as_fresh(failed, emptied, indices)
    assert_as_fresh(recalc(failed, next(folders), data=data, executor="local"), data, indices)


def test_a_fault_while_the_tables_are_made_leaves_no_run(data, tmp_path, monkeypatch):
    def damaged(*_):
        raise InputError(Problem("missing or damaged in the store"))

    monkeypatch.setattr(calculate, "member_warnings", damaged)
    with pytest.raises(InputError, match="damaged"):
        backcast(INDICES[:1], data, tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


def test_decisions_and_a_disruption_over_the_new_year(data, folders):
    year, indices = years(data)[-1], INDICES[-1:]
    members = pl.DataFrame(backcast(indices, data).holdings).sort("date", "weight")["security"]
    data["overrides"] = pl.DataFrame(
        {"date": [dt.date(year - 1, 9, 5), dt.date(year, 2, 6)], "kind": "remove", "security": members[-2:]}
    )
    data["disruptions"] = pl.DataFrame(
        {"date": pl.date_range(dt.date(year - 1, 11, 27), dt.date(year, 1, 20), eager=True)}
    )
    new = recalc(backcast(indices, data, next(folders)), next(folders), to=data["prices"]["date"].max())
    assert first_years_recalculated(new) == [year - 1]
    assert_as_fresh(new, data, indices)


def test_a_level_that_is_withdrawn_or_given_back_on_the_last_day_is_restated(data, folders):
    day = dt.date(years(data)[-1], 3, 12)
    first = backcast(INDICES[:1], data, next(folders), to=day)
    level = first.levels["level"][-1].as_py()
    withdrawn = recalc(first, next(folders), data=data | {"disruptions": pl.DataFrame({"date": [day]})})
    given_back = recalc(withdrawn, next(folders), data=data, to=day + dt.timedelta(7))
    for run, levels in ((withdrawn, (level, None)), (given_back, (None, level))):
        assert pl.DataFrame(run.restatement).select("date", "old_level", "new_level").rows() == [
            (day, *levels)
        ]


def test_an_overlay_goes_on_from_the_kept_levels_of_its_base(data, folders):
    overlays = [{"kind": "decrement", "percent": 5}]
    indices = [{"extends": INDICES[0], "id": "decremented", "overlays": overlays}, INDICES[2]]
    year, rng = years(data)[-1], random.Random(0)
    data["disruptions"] = pl.DataFrame({"date": [dt.date(year - 2, 3, 7)]})
    latest = backcast(indices, data, next(folders), executor="local")
    for changed in (year - 1, year):
        data["prices"] = changed_in(changed, data, "prices", rng)
        latest = recalc(latest, next(folders), data=data, executor="local")
        assert first_years_recalculated(latest) == [changed]
        assert_as_fresh(latest, data, indices)


def test_kept_levels_gain_and_lose_the_columns_of_other_indices(data, folders):
    """The other index has figures of its own, and needs interest rates."""
    own = {
        "id": "targeted",
        "start": dt.date(years(data)[1], 3, 1),
        "calendar": "XNYS",
        "selection": {"where": "currency = 'USD'", "rank_by": "float_cap", "top": 5},
        "weighting": {"scheme": "equal"},
        "overlays": [{"kind": "volatility_target", "target": 0.1, "rate": "USD-ON"}],
    }
    indices = [INDICES[0], own]
    days = data["prices"]["date"].unique()
    funded = data | {"rates": pl.DataFrame({"date": days, "name": "USD-ON", "rate": 2.0})}
    latest, widths = backcast(indices, data, next(folders)), []
    for given in (funded, data):
        latest = recalc(latest, next(folders), data=given)
        assert first_years_recalculated(latest)
        widths.append(assert_as_fresh(latest, given, indices).levels.num_columns)
    assert widths[0] > widths[1]
