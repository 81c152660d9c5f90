"""A security that comes, goes or changes costs only the years that it concerns, and moves no bit."""

import datetime as dt
import itertools
import random

import polars as pl
import pytest

from indexcast.jobs import backcast, recalc

TABLES = ("levels", "holdings", "rebalances", "adjustments", "selections", "warnings")
INPUTS = ("prices", "securities", "shares", "actions", "fx", "withholding")
INDICES = ["us-large-ntr-usd", "us-small-pr-usd", "us-large-ew-gtr-usd", "gbs-dm-large-mid-ntr-usd"]
NAMES = ("AAA", "SYN-GB-NEW", "ZZZ")  # first, in the middle and last
LAST_YEAR = 2025


class Operation:
    """Each recalculation is compared with a fresh run on a fresh store."""

    def __init__(self, market, folder):
        self.data = {path.stem: pl.read_parquet(path) for path in market.iterdir() if path.stem in INPUTS}
        self._folders = (folder / str(number) for number in itertools.count())
        self.run = backcast(INDICES, self.data, next(self._folders), executor="local")

    def add(self, name, rows):
        self.data[name] = pl.concat([self.data.get(name, rows.clear()), rows], how="diagonal_relaxed")

    def members(self, index="us-large"):
        """The largest that have been there from first to last."""
        held = pl.DataFrame(self.run.holdings).filter(index=index).cast({"security": pl.String})
        held = held.filter(pl.len().over("security") == held["date"].n_unique())
        return held.filter(pl.col("date") == pl.col("date").max()).sort("weight")["security"][-12:].to_list()

    def list_like(self, model, name, since, **described):
        for table in ("prices", "shares"):
            rows = self.data[table].filter(pl.col("date") >= since, security=model)
            self.add(table, rows.with_columns(security=pl.lit(name)))
        described = {"security": name, "company": name, "share_class": name, "ipo_date": since} | described
        row = self.data["securities"].filter(security=model).head(1)
        self.add("securities", row.with_columns(**{key: pl.lit(value) for key, value in described.items()}))

    def act(self, day, security, kind, **terms):
        self.add("actions", pl.DataFrame([{"ex_date": day, "security": security, "kind": kind, **terms}]))

    def first_year_recalculated(self):
        self.run = recalc(self.run, next(self._folders), data=self.data, executor="local")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("INDEXCAST_STORE", str(next(self._folders)))
            fresh = backcast(INDICES, self.data, executor="local")
        assert self.run.record["series"] == fresh.record["series"]
        assert self.run.record["failures"] == fresh.record["failures"] == {}
        for name in TABLES:
            assert self.run[name] == fresh[name], name
        assert pl.DataFrame(self.run["securities"]).equals(pl.DataFrame(fresh["securities"]))
        us, gbs = (self.run.record["parent"]["kept_before"].get(family, "0000") for family in ("us", "gbs"))
        assert us == gbs
        return int(us[:4])

    def has_held(self, name):
        return name in self.run.holdings["security"].to_pylist()


@pytest.fixture
def operation(small_market, tmp_path):
    return Operation(small_market, tmp_path)


def weekday_in(year, rng, months=range(2, 6)):
    day = dt.date(year, rng.choice(months), rng.randrange(8, 15))
    return day + dt.timedelta((2 - day.weekday()) % 7)


@pytest.mark.parametrize("seed", range(2))
def test_securities_are_listed_back_filled_and_dropped(operation, seed):
    rng = random.Random(seed)
    models, names = rng.sample(operation.members(), 3), rng.sample(NAMES, 3)
    for model, name, year in zip(models, names, (LAST_YEAR, LAST_YEAR - 1, LAST_YEAR), strict=True):
        operation.list_like(model, name, weekday_in(year, rng))
        assert operation.first_year_recalculated() == year
        assert operation.has_held(name)

    earlier = pl.col("date").is_between(weekday_in(LAST_YEAR - 2, rng), dt.date(LAST_YEAR - 1, 1, 31))
    prices = operation.data["prices"]
    operation.add(
        "prices", prices.filter(earlier, security=models[0]).with_columns(security=pl.lit(names[0]))
    )
    assert operation.first_year_recalculated() == LAST_YEAR - 2

    operation.data["prices"] = operation.data["prices"].filter(pl.col("security") != names[1])
    assert operation.first_year_recalculated() == LAST_YEAR - 1


def test_a_listing_brings_a_currency_and_an_exchange_and_goes_insolvent(operation):
    rng = random.Random(0)
    model, since = operation.members()[0], weekday_in(LAST_YEAR, rng)
    days = operation.data["fx"].filter(pl.col("date").dt.year() == LAST_YEAR).select("date").unique()
    operation.add("fx", days.with_columns(currency=pl.lit("AED"), rate=3.67))
    operation.list_like(model, "AAA", since, currency="AED", exchange="AAAA")
    operation.list_like(model, "AAB", since)
    operation.act(dt.date(LAST_YEAR, 11, 19), "AAB", "insolvency")
    is_gone = (pl.col("security") == "AAB") & (pl.col("date") > dt.date(LAST_YEAR, 12, 2))
    operation.data["prices"] = operation.data["prices"].filter(~is_gone)
    assert operation.first_year_recalculated() == LAST_YEAR
    assert operation.has_held("AAB")


def test_a_listing_keeps_the_reviews_of_earlier_months(operation):
    """Both families review in February, May, August and November."""
    made, (*models, member) = [], operation.members()[-4:]
    for name, model, month in zip(NAMES, models, (12, 6, 9), strict=True):
        operation.list_like(model, name, dt.date(LAST_YEAR, month, 10))
        if month == 9:
            operation.act(dt.date(LAST_YEAR, 3, 12), member, "spin_off", other=name, ratio=0.1, price=5.0)
        assert operation.first_year_recalculated() == LAST_YEAR
        stage = operation.run.record["execution"]["stages"].get("liquidity", {"tasks": 0, "reused": 0})
        made.append(stage["tasks"] + stage["reused"])
    assert made == [0, 4, 6]


@pytest.mark.parametrize("kind", ["merger", "spin_off", "cash_dividend"])
def test_an_action_that_names_it_before_its_first_quote_counts(operation, kind):
    rng = random.Random(kind)
    (model, member), name = rng.sample(operation.members(), 2), rng.choice(NAMES)
    day = weekday_in(LAST_YEAR - 1, rng)
    if kind == "cash_dividend":
        operation.act(day, name, kind, amount=0.1)
    else:
        operation.act(day, member, kind, other=name, ratio=0.1, price=5.0)
    # An action of a security without prices is left out.
    assert operation.first_year_recalculated() == LAST_YEAR - (kind != "cash_dividend")
    operation.list_like(model, name, weekday_in(LAST_YEAR, rng))
    assert operation.first_year_recalculated() == LAST_YEAR - 1


def test_a_price_override_before_its_first_quote_counts(operation):
    rng = random.Random(0)
    operation.list_like(operation.members()[0], "AAA", weekday_in(LAST_YEAR, rng))
    set_price = {"date": weekday_in(LAST_YEAR - 1, rng), "security": "AAA", "close": 1.0}
    operation.add("price_overrides", pl.DataFrame([set_price]))
    assert operation.first_year_recalculated() == LAST_YEAR - 1
    operation.list_like(operation.members()[1], "A", weekday_in(LAST_YEAR, rng))
    assert operation.first_year_recalculated() == LAST_YEAR


@pytest.mark.parametrize("year", [LAST_YEAR - 1, LAST_YEAR])
def test_an_undated_row_of_securities_counts_from_the_listing(operation, year):
    operation.list_like(operation.members()[0], "AAA", weekday_in(year, random.Random(0)), type="etf")
    operation.add("securities", pl.DataFrame({"security": "never priced", "type": "common"}))
    assert operation.first_year_recalculated() == year
    assert not operation.has_held("AAA")
    common = pl.when(security="AAA").then(pl.lit("common")).otherwise("type")
    operation.data["securities"] = operation.data["securities"].with_columns(type=common)
    assert operation.first_year_recalculated() == year
    assert operation.has_held("AAA")
