"""A recalculation of bond indices keeps the months before its first change, and equals a fresh run."""

import datetime as dt
import itertools
import random

import polars as pl
import pytest

from indexcast.indices import batch
from indexcast.indices.bonds.selection import Selector
from indexcast.jobs import InputError, backcast, recalc
from tests.indices.bonds.changes import CHANGES, added, cut, with_new_bond, with_parents
from tests.indices.bonds.markets import definition, event, market, rows
from tests.kernels.bonds.books import bond, day, frame

TABLES = ("levels", "holdings", "adjustments", "selections", "warnings")
FIRST, LAST = day("2023-10-02"), day("2025-07-15")
INDICES = [
    {"extends": f"bonds-global-corporate-{name}", "id": name, "start": "2023-10-31", "basket": "shared"}
    for name in ("eur", "gbp-hedged")
]


@pytest.fixture(scope="module")
def synthetic(small_market):
    paths = [path for path in small_market.iterdir() if path.stem.startswith(("bond", "fx", "forwards"))]
    data = cut({path.stem: pl.read_parquet(path) for path in paths}, LAST)
    data["fx"] = data["fx"].filter(pl.col("currency").is_in(["EUR", "GBP"]))
    return data | {
        name: data[name].filter(pl.col("date") >= FIRST) for name in ("bond_prices", "fx", "forwards")
    }


@pytest.fixture
def chain(tmp_path, monkeypatch):
    """Each call recalculates the run before, checks it, and gives the day before which it was kept."""
    folders, runs, made = (tmp_path / f"run{number}" for number in itertools.count()), [], []
    review = Selector._review

    def watched(self, selected, rebalance):
        made.append(rebalance.item())
        return review(self, selected, rebalance)

    monkeypatch.setattr(Selector, "_review", watched)

    def go_on(indices, data, to=None, corrections=None):
        if not runs:
            return runs.append(backcast(indices, data, next(folders), to=to, executor="local"))
        made.clear()
        given = {"corrections": corrections} if corrections else {"data": data}
        runs.append(run := recalc(runs[-1], next(folders), to=to, executor="local", **given))
        kept = run.record["parent"]["kept_before"].get("bonds")
        if kept and not run.record["restatement"]["recovered"]:
            # Only the review that opens the first new month comes before it.
            assert sum(rebalance < day(kept) for rebalance in set(made)) == 1
        fresh = backcast(indices, data, to=to, executor="local")
        for part in ("series", "failures"):
            assert run.record[part] == fresh.record[part]
        for name in TABLES:
            assert run[name] == fresh[name], name
        return kept

    go_on.runs = runs
    return go_on


def start_of_period(date):
    return str(date.replace(day=1, month=date.month if date.year == LAST.year else 1))


@pytest.mark.parametrize(
    "names", [sorted(CHANGES.keys() - {"bond_parents"}), ["bond_parents", "bond_prices", "bond_events"]]
)
def test_a_chain_of_changes_to_every_table(synthetic, chain, names):
    rng, data = random.Random(0), with_parents(synthetic) if "bond_parents" in names else synthetic
    chain(INDICES, data)
    for name in rng.sample(names, len(names)):
        date = dt.date(rng.choice([2024, 2025, 2025]), rng.randrange(1, 7), 12)
        date += dt.timedelta(2 * (date.weekday() > 4))
        data = CHANGES[name](data, date, rng)
        # Forwards bear only on the chain of levels.
        assert chain(INDICES, data) == start_of_period(LAST if name == "forwards" else date), name


def test_new_bonds_move_the_codes_but_keep_the_past(synthetic, chain):
    data, ids = synthetic, synthetic["bonds"]["security"].sort()
    chain(INDICES, data)
    for security, issued, terms in (
        ("0", "2025-06-10", {}),
        (f"{ids[len(ids) // 2]}a", "2025-03-10", {"ex_dividend_days": 3, "ex_dividend_calendar": "XETR"}),
        ("00", "2025-07-08", {"currency": "AUD"}),
        ("1", "2024-05-10", {}),
    ):
        data = with_new_bond(data, security, day(issued), **terms)
        assert chain(INDICES, data) == start_of_period(day(issued))


def test_days_arrive_through_a_selection_a_rebalance_and_the_new_year(synthetic, chain):
    ends = ["2024-12-18", "2024-12-27", "2024-12-30", "2025-01-02", "2025-01-31", "2025-02-04"]
    versions, kept = [cut(with_parents(synthetic), day(end)) for end in ends], []
    chain(INDICES, versions[0])
    for old, new in itertools.pairwise(versions):
        arrived = {
            name: new[name].join(old[name], new[name].columns, "anti", nulls_equal=True) for name in new
        }
        fixes = {name: one.with_columns(operation=pl.lit("add")) for name, one in arrived.items() if len(one)}
        kept.append(chain(INDICES, new, corrections=fixes))
        assert chain.runs[-1].restatement.num_rows == 0
    assert kept == ["2024-12-01", "2024-12-01", "2024-01-01", "2025-01-01", "2025-01-01"]


def few_bonds(*others, **more):
    """From November 2024 to July 2025."""
    return market(bond(), bond(security="C"), *others, first="2024-11-01", **more)


FEW = definition(start=day("2024-11-29"))


@pytest.mark.parametrize(
    ("coupon_type", "valid_from", "lag", "kept"),
    [
        ("stepped", "2028-03-15", 0, None),
        ("fixed", "2028-03-15", 0, "2025-07-01"),
        ("fixed", "2025-04-01", 0, "2025-04-01"),
        ("fixed", "2025-04-01", 2, "2025-03-01"),
    ],
)
def test_a_coupon_counts_from_when_it_is_read(chain, coupon_type, valid_from, lag, kept):
    data = few_bonds(bond(security="S", coupon_type=coupon_type, maturity="2030-04-01"))
    index = FEW | {"settlement_lag": lag}
    chain(index, data)
    steps = rows("security valid_from coupon", ("S", valid_from, 9.0))
    assert chain(index, data | {"bond_coupons": steps}) == kept


@pytest.mark.parametrize(
    ("table", "row", "kept"),
    [
        ("bond_amounts", {"date": "2025-03-10", "security": "N", "amount": 2e9}, "2025-06-01"),
        ("bond_prices", {"date": "2025-03-10", "security": "N", "bid": 99.0}, "2025-03-01"),
        ("bond_parents", {"date": "2025-03-10", "parent": "P", "security": "N"}, "2025-03-01"),
        ("bond_events", event("2025-03-10", "exchange", "C", other="N"), "2025-03-01"),
    ],
)
def test_a_bond_counts_before_its_issue_if_it_is_priced_listed_or_given(chain, table, row, kept):
    def version(issued):
        data = few_bonds(bond(security="N", issue_date=issued), events=[event("2025-07-01", "flat", "C")])
        is_early = (pl.col("security") == "N") & (pl.col("date") < day("2025-06-10"))
        data["bond_prices"] = data["bond_prices"].filter(~is_early)
        data["bond_parents"] = rows("date parent security", ("2024-11-01", "Q", "B"))
        return added(data, table, [row])

    chain(FEW, version("2025-06-10"))
    assert chain(FEW, version("2025-06-11")) == kept


def test_a_first_parent_list_ends_the_stand_in_selection_of_every_year(chain):
    data = few_bonds()
    chain(FEW, data)
    assert chain(FEW, data | {"bond_parents": rows("date parent security", ("2025-05-20", "P", "B"))}) is None


def test_an_early_amount_of_a_late_bond_moves_the_first_selection(chain):
    data = few_bonds(bond(security="N", issue_date="2025-06-10"))
    data["bond_prices"] = data["bond_prices"].remove(security="N")
    data["bond_amounts"] = data["bond_amounts"].with_columns(date=day("2024-11-28"))
    chain(FEW, data)
    data = added(data, "bond_amounts", [{"date": "2024-11-01", "security": "N", "amount": 1e9}])
    with pytest.raises(InputError, match="no bond qualifies"):
        recalc(chain.runs[-1], data=data, executor="local")


@pytest.mark.parametrize(("first_quote", "kept"), [("2024-11-01", None), ("2025-03-10", "2025-03-01")])
def test_the_same_quotes_under_another_id(chain, first_quote, kept):
    data = few_bonds(bond(security="D"))
    quotes = data["bond_prices"].remove(security="D").remove(pl.col("date") < day(first_quote), security="C")
    chain(FEW, data | {"bond_prices": quotes})
    assert (
        chain(FEW, data | {"bond_prices": quotes.with_columns(pl.col("security").replace("C", "D"))}) == kept
    )


def test_an_index_that_fails_late_loses_every_year_and_recovers_them(chain):
    data, early = few_bonds(), FEW | {"id": "listed", "selection": {"membership": "parents"}}
    data["bond_parents"] = rows("date parent security", ("2024-11-01", "P", "B"))
    indices = [early, FEW | {"selection": {"membership": "stand_in"}}]
    chain(indices, data)
    chain(indices, data | {"bond_events": frame([event("2025-05-12", "default")])})
    assert list(chain.runs[-1].record["failures"]) == ["listed"]
    assert "listed" not in chain.runs[-1].holdings["index"].to_pylist()
    chain(indices, data)
    assert "listed" in chain.runs[-1].holdings["index"].to_pylist()


def test_kept_warnings_events_and_members_carry_on(chain):
    """U has no amount and is reported once. B lacks a bid, and the others have events."""
    events = [event("2024-12-10", "default", "C"), event("2025-02-10", "exchange", "D", other="E")]
    events.append(event("2025-01-10", "removal", "R"))
    data = few_bonds(*(bond(security=name) for name in "DERU"), events=events)
    data["bond_amounts"] = data["bond_amounts"].filter(pl.col("security") != "U")
    data["bond_prices"] = data["bond_prices"].remove(security="B", date=day("2025-01-15"))
    twins = [FEW, FEW | {"id": "twin"}]
    chain(twins, data)
    assert chain(twins, with_new_bond(data, "A", day("2025-05-12"))) == "2025-05-01"
    assert {"no_amount", "carried_price"} <= set(chain.runs[-1]["warnings"]["kind"].to_pylist())


def test_the_account_of_a_kept_month_has_its_composition(chain, monkeypatch):
    accounts, overlaid = [], batch._overlaid

    def watched(outcome, *others):
        accounts.extend(series.account for series in outcome.series)
        return overlaid(outcome, *others)

    monkeypatch.setattr(batch, "_overlaid", watched)
    data = few_bonds(events=[event("2025-02-10", "call", "C", price=101.0)])
    chain(FEW, data)
    assert chain(FEW, with_new_bond(data, "A", day("2025-05-12"))) == "2025-05-01"
    _, resumed, fresh = accounts
    for date, moment in itertools.product(("2024-12-27", "2025-05-30"), ("close", "open", "pro_forma")):
        assert resumed.composition(day(date), moment).equals(fresh.composition(day(date), moment))
