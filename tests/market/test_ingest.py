import datetime as dt
import itertools
import os
import random
import sys
import threading
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from indexcast.market import drafts, overlap, pages, quotes, settle
from indexcast.market import ingest as ingesting
from indexcast.market.corrections import corrected
from indexcast.market.ingest import ingest
from indexcast.market.market import Market
from indexcast.market.problems import Findings, InputError
from indexcast.market.reading.distinct import encoded
from indexcast.market.store import DamagedStoreError, Store
from tests.markets import DAYS, actions, composition, levels, prices, run, warnings, write


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def closes(market, security):
    panel = market.prices
    return panel.on("close", np.arange(panel.days.size), market.equities.codes([security]))[:, 0].tolist()


def test_data_is_read_again_only_when_it_changes(tmp_path, store, monkeypatch):
    folder = write(tmp_path / "data", {"prices": prices(A=[50, 51])})
    first = ingest(folder, store)
    with monkeypatch.context() as patch:
        patch.setattr(ingesting, "QuoteWriter", None)
        assert ingest(folder, Store(store.root)).snapshot == first.snapshot

    file = folder / "prices.csv"
    status = file.stat()
    file.write_text(file.read_text().replace("51", "52"))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))  # the same size and time
    assert closes(ingest(folder, store), "A") == [50, 52]
    assert closes(first, "A") == [50, 51]


def test_prices_are_read_only_maps_of_the_store(store):
    many = prices(**{f"S{number}": [50, 51, 52] for number in range(3000)})
    values = ingest({"prices": many}, store).prices.blocks[0].field("close").values
    while not isinstance(values, np.memmap):
        assert not values.flags.writeable
        values = values.base
    assert Path(values.filename).parent == store.root / "objects"


@pytest.mark.parametrize("damage", [lambda content: content[:-1] + b"\x41", lambda content: b""])
def test_a_damaged_file_is_never_used_and_is_rebuilt(tmp_path, store, damage):
    folder = write(tmp_path / "data", {"prices": prices(A=[50, None, 51])})
    market = ingest(folder, store)
    file = store.path(market.prices.blocks[0].objects["close"])
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(DamagedStoreError, match="damaged"):
        closes(Market(Store(store.root), market.snapshot), "A")
    assert closes(ingest(folder, Store(store.root)), "A") == [50, 50, 51]


def test_work_that_was_kept_together_is_done_again_only_where_it_changed_or_lost_an_object(store):
    def pieces(**keys):
        built, own = [], Store(store.root)

        def build(names):
            built.extend(names)
            return {name: own.put(keys[name].encode()) for name in names}

        found = own.once_each(keys, build, Findings())
        assert {name: own.content(digest).tobytes().decode() for name, digest in found.items()} == keys
        return built, found

    assert pieces(a="1", b="2", c="3")[0] == ["a", "b", "c"]
    assert pieces(a="1", b="2", c="4")[0] == ["c"]
    built, found = pieces(a="5", b="2", c="4")
    assert built == ["a"]
    store.path(found["b"]).unlink()
    assert pieces(a="5", b="2", c="4")[0] == ["b"]


@pytest.mark.parametrize(("written", "read"), [("ZZ", "ZZ"), ("ZZ\n", "ZZ"), (" ZZ", "ZZ"), ('="07"', "07")])
def test_one_untidy_name_among_a_days_is_cleaned(store, written, read):
    names = [f"S{number}" for number in range(600)]
    market = ingest({"prices": prices(**{name: [50] for name in [*names, written]})}, store)
    assert market.equities.ids.to_list() == sorted([*names, read])


def test_pence_count_only_on_the_days_for_which_they_are_stated(store):
    quotes = prices(A=[5000, 5100, 52], B=[700, 710, 720]).sort("security", "date")
    market = ingest(
        {"prices": quotes.with_columns(currency=pl.Series(["GBp", "GBp", "GBP"] + ["GBp"] * 3))}, store
    )
    assert (closes(market, "A"), closes(market, "B")) == ([50, 51, 52], [7, 7.1, 7.2])


def test_a_later_releases_store_is_refused(store):
    (store.root / "store.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        Store(store.root)


def test_a_store_takes_over_neither_a_file_nor_a_folder_in_use(tmp_path):
    (tmp_path / ".hidden").touch()
    (tmp_path / "objects").touch()
    for root, cause in ((tmp_path, "holds other files"), (tmp_path / "objects", "is a file")):
        with pytest.raises(InputError, match=cause):
            Store(root)
    assert not (tmp_path / "store.json").exists()
    (tmp_path / "objects").unlink()
    Store(tmp_path)
    assert (tmp_path / "store.json").exists()


def test_blocks_do_not_depend_on_the_order_of_files_or_on_memory(tmp_path, store, monkeypatch):
    rng = random.Random(0)
    days = [
        dt.date(2019, 3, 1) + dt.timedelta(n)
        for n in sorted(rng.sample(range(1500), 300))
        if not 600 < n < 1100
    ]
    table = prices(
        days, **{name: [rng.choice([None, rng.uniform(50, 51)]) for _ in days] for name in "ABCDE"}
    )
    (tmp_path / "prices").mkdir()
    for number, part in enumerate(table.sample(fraction=1, shuffle=True, seed=0).iter_slices(5)):
        part.write_parquet(tmp_path / "prices" / f"{number}.parquet")
    whole = ingest({"prices": table}, store)
    monkeypatch.setattr(quotes, "_BATCH_ROWS", 1)
    monkeypatch.setattr(drafts, "_MEMORY_BUDGET", 0)
    monkeypatch.setattr(overlap, "_WORTH_A_THREAD", 1)
    assert ingest({"prices": tmp_path / "prices"}, store).manifest["panels"] == whole.manifest["panels"]

    expected = pl.DataFrame({"date": whole.prices.days}).join_asof(table.filter(security="C"), on="date")
    np.testing.assert_array_equal(closes(whole, "C"), expected["close"].to_numpy())


def test_only_small_tables_are_read_beside_the_quotes(tmp_path, monkeypatch):
    events = actions({"ex_date": DAYS[1], "kind": "split", "ratio": 2})
    folder = write(tmp_path / "data", {"prices": prices(A=[50, 25]), "actions": events})
    read_table, threads, snapshots = ingesting._read_table, [], set()
    monkeypatch.setattr(
        ingesting, "_read_table", lambda *given: threads.append(threading.get_ident()) or read_table(*given)
    )
    for limit in (1 << 20, 0):
        monkeypatch.setattr(ingesting, "_SMALL_BYTES", limit)
        snapshots.add(ingest(folder, Store(tmp_path / str(limit))).snapshot)
    assert [thread == threading.get_ident() for thread in threads] == [False, True]
    assert len(snapshots) == 1


def test_a_duplicate_is_found_in_a_year_that_was_already_stored(tmp_path, store, monkeypatch):
    monkeypatch.setattr(quotes, "_BATCH_ROWS", 1)
    (tmp_path / "prices").mkdir()
    for number, year in enumerate([2021, 2022, 2021]):
        prices([dt.date(year, 3, 1)], A=[50]).write_parquet(tmp_path / "prices" / f"{number}.parquet")
    with pytest.raises(InputError, match=r"2.parquet, row 1.*duplicate of prices/0.parquet, row 1"):
        ingest({"prices": tmp_path / "prices"}, store)


def test_a_failed_write_in_the_background_is_raised_and_leaves_nothing_in_use(tmp_path, store, monkeypatch):
    folder, write_file = write(tmp_path / "data", {"prices": prices(A=[50, None, 51])}), store.write_file
    monkeypatch.setattr(overlap, "_WORTH_A_THREAD", 1)
    for spared in (0, 1):  # fails at the quotes as they were read, and then while settling
        writes = itertools.count()

        def fill_the_disk(path, *parts, writes=writes, spared=spared):
            if threading.current_thread() is not threading.main_thread() and next(writes) >= spared:
                raise OSError("No space left on device")
            write_file(path, *parts)

        monkeypatch.setattr(store, "write_file", fill_the_disk)
        with pytest.raises(OSError, match="No space"):
            ingest(folder, store)
    market = ingest(folder, Store(store.root))
    assert closes(Market(Store(store.root), market.snapshot), "A") == [50, 50, 51]


THREE_YEARS = [dt.date(year, 6, day) for year in (2020, 2021, 2022) for day in (1, 2, 3)]


def three_years(close=48, amount=1, rate=0.5):
    """The arguments are those of 2021. Each dividend falls on a day without a quote."""
    dividends = [
        {"ex_date": day, "kind": "cash_dividend", "amount": paid, "currency": "EUR"}
        for day, paid in zip(THREE_YEARS[1::3], [1, amount, 1], strict=True)
    ]
    return {
        "prices": prices(THREE_YEARS, A=[50, None, 50, close, None, 50, 50, None, 50]),
        "securities": pl.DataFrame({"security": ["A"], "currency": "USD"}),
        "actions": actions(*dividends),
        "fx": pl.DataFrame({"date": THREE_YEARS[::3], "currency": "EUR", "rate": [0.5, rate, 0.5]}),
    }


@pytest.mark.parametrize(
    ("table", "change", "ex_price"),
    [("prices", {"close": 49}, 47), ("actions", {"amount": 2}, 44), ("fx", {"rate": 0.2}, 43)],
)
def test_a_correction_settles_only_its_own_year(tmp_path, store, monkeypatch, table, change, ex_price):
    old, data = ingest(three_years(), store), three_years(**change)
    fresh = ingest(data, Store(tmp_path / "fresh"))
    settled, settle_year = [], settle._settle_year
    monkeypatch.setattr(
        settle, "_settle_year", lambda year, *rest: settled.append(year["year"]) or settle_year(year, *rest)
    )
    rows = data[table].filter(pl.col(pl.Date).dt.year() == 2021)
    new, _ = corrected(old, {table: rows}, store)
    assert settled == [2021]
    assert closes(new, "A")[new.prices.positions(THREE_YEARS[4])] == ex_price
    assert new.manifest["panels"] == fresh.manifest["panels"]


def test_a_notice_keeps_its_security_and_date(tmp_path, store):
    tables = {
        "prices": prices(A=[50, 51]).rename({"close": "adj_close"}),
        "actions": actions({"ex_date": DAYS[1], "kind": "split", "ratio": 2}),
    }
    folder = write(tmp_path / "data", tables)
    for _ in range(2):
        notices = {notice.kind: notice for notice in ingest(folder, Store(store.root)).notices}
        notice = notices["action_already_in_prices"]
        assert (notice.security, notice.date) == ("A", DAYS[1])


@pytest.mark.parametrize("count", [7, 400_000])
def test_long_columns_of_names_are_encoded_faithfully(count):
    """Short names and long ones, which Arrow stores apart; in chunks; and enough to crowd the table."""
    numbers = pl.Series(np.random.default_rng(0).integers(0, count, 800_000))
    names = pl.select(pl.when(numbers % 2 == 0).then(pl.lit("a rather long name ")).otherwise(pl.lit("")))
    names = names.to_series() + numbers.cast(pl.String)
    names = pl.concat([names[5:700_000], names.gather(numbers[:1000]), names[700_000:]], rechunk=False)
    coded, texts = encoded(names)
    assert texts.gather(coded.to_physical()).equals(names, check_names=False)
    assert texts.is_unique().all()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what is resident")
def test_mapped_pages_are_given_back_and_arrays_stay_valid(store, monkeypatch):
    values = store.array(store.put_array(np.ones(4 << 20)))
    assert values.sum() == values.size
    resident = pages._resident_file_bytes()
    monkeypatch.setattr(pages, "RESIDENT_BUDGET", 4 * resident)
    pages.shed_pages()
    assert resident - pages._resident_file_bytes() < values.nbytes / 2
    monkeypatch.setattr(pages, "RESIDENT_BUDGET", resident + values.nbytes)  # no room for two more
    pages.shed_pages()
    assert resident - pages._resident_file_bytes() > values.nbytes / 2
    assert values.sum() == values.size


def test_a_price_is_carried_at_its_ex_price_through_a_year_without_quotes(store):
    days = [dt.date(2021, 12, 31), dt.date(2023, 1, 2)]
    events = actions(
        {"ex_date": dt.date(2022, 1, 1), "kind": "cash_dividend", "amount": 2},
        {"ex_date": dt.date(2022, 12, 31), "kind": "split", "ratio": 2},
    )
    carried = closes(ingest({"prices": prices(days, A=[50], B=[1, 1]), "actions": events}, store), "A")
    assert (carried[:2], carried[-2:]) == ([50, 48], [48, 24])


@pytest.mark.parametrize("ex_date", [dt.date(2024, 3, 29), dt.date(2024, 3, 30), dt.date(2024, 4, 1)])
def test_an_ex_date_on_a_closed_day_takes_effect_at_the_next_session(ex_date):
    days = [dt.date(2024, 3, 28), dt.date(2024, 4, 1)]  # around Good Friday
    events = actions(
        {"ex_date": ex_date, "kind": "cash_dividend", "amount": 2, "withholding": 0.5},
        {"ex_date": days[1], "security": "B", "kind": "cash_dividend", "amount": 4, "withholding": 0.5},
    )
    data = {
        "prices": prices(days, A=[50, 48], B=[50, 46]),
        "composition": composition(days[0], A=1, B=1),
        "actions": events,
    }
    result = run(data, start=days[0], returns=["NTR"], rounding={"level": 6})
    assert levels(result) == [1000, round(1000 * 94 / 97, 6)]
    assert result.adjustments["date"].to_pylist() == [days[0], days[1], days[1]]


def test_pence_are_hundredths_for_prices_and_for_dividends():
    data = {
        "prices": prices(A=[5000, 4700], B=[62.5, 62.5]),
        "securities": pl.DataFrame({"security": ["A", "B"], "currency": ["GBp", "USD"]}),
        "fx": pl.DataFrame({"date": DAYS[:2], "currency": "GBP", "rate": 0.8}),
        "composition": composition(A=1, B=1),
        "actions": actions(
            {"kind": "cash_dividend", "amount": 100},
            {"kind": "cash_dividend", "amount": 2.5, "currency": "USD"},
        ),
    }
    result = run(data, returns=["PR", "GTR"])
    assert levels(result) == [1000, 970, 1000, 1000]
    assert result.holdings["weight"].to_pylist() == [0.5, 0.5]


def test_a_change_of_currency_moves_nothing():
    data = {
        "prices": prices(A=[75, 10, 1100]).with_columns(currency=pl.Series(["HRK", "EUR", "GBX"])),
        "fx": pl.DataFrame({"date": DAYS[0], "currency": ["HRK", "GBP"], "rate": [7.5, 1.0], "base": "EUR"}),
        "composition": composition(A=1),
    }
    result = run(data, currencies=["EUR"])
    assert levels(result) == [1000, 1000, 1100]
    assert warnings(result, "currency_change")


def test_withholding_follows_the_date_the_investor_and_the_action():
    table = pl.DataFrame(
        {
            "country": "US",
            "rate": [0.3, 0.2, 0.1],
            "investor": [None, None, "CA"],
            "valid_from": [None, DAYS[2], DAYS[3]],
        }
    )
    dividends = [{"ex_date": day, "kind": "cash_dividend", "amount": 1} for day in DAYS[1:4]]
    data = {
        "prices": prices(A=[10] * 5),
        "securities": pl.DataFrame({"security": ["A"], "country": "US", "currency": "USD"}),
        "withholding": table,
        "composition": composition(A=1),
        "actions": actions(
            *dividends, {"ex_date": DAYS[4], "kind": "cash_dividend", "amount": 1, "withholding": 0.5}
        ),
    }
    for investor, paid in (({}, [0.7, 0.8, 0.8, 0.5]), ({"investor": "CA"}, [0.7, 0.8, 0.9, 0.5])):
        result = run(data, returns=["NTR"], **investor)
        assert [-value for value in result.adjustments["value"].to_pylist()[1:]] == pytest.approx(paid)
        assert result.warnings.num_rows == 0
    assert (
        "US"
        in warnings(run(data | {"withholding": None}, returns=["NTR"]), "no_withholding_rate")[0]["message"]
    )


def test_a_committees_price_replaces_the_quote(store):
    data = {"prices": prices(A=[50, 51, None, None], B=[1] * 4), "price_overrides": prices(A=[None, 52, 53])}
    assert closes(ingest(data, store), "A") == [50, 52, 53, 53]


def test_suspicious_input_is_warned_of_only_for_members():
    days = pl.date_range(DAYS[0], dt.date(2024, 3, 22), eager=True)
    days = days.filter(days.dt.weekday() <= 5).to_list()
    closes = {
        "JUMPS": [50] + [25] * 13,
        "STALE": [20],
        "GAP": [5, None] + [5] * 12,
        "OUTSIDER": [50, 5],
        "X": [1] * 15,
    }
    result = run({"prices": prices(days, **closes), "composition": composition(JUMPS=1, STALE=1, GAP=1)})
    assert set(
        pl.DataFrame(result.warnings).drop_nulls("date").select("kind", "security", "date").rows()
    ) == {
        ("unexplained_jump", "JUMPS", days[1]),
        ("stale_price", "STALE", days[1]),
        ("carried_price", "GAP", days[1]),
        ("carried_price", "JUMPS", days[14]),
        ("no_quotes", None, days[14]),
    }


def test_actions_prepared_a_year_at_a_time_equal_those_prepared_together(small_market, tmp_path, monkeypatch):
    data = {name: next(small_market.glob(f"{name}*")) for name in ("prices", "securities", "actions", "fx")}
    together = ingest(data, Store(tmp_path / "together"))
    monkeypatch.setattr("indexcast.market.action_years._BATCH_BYTES", 1)
    apart = ingest(data, Store(tmp_path / "apart"))
    assert together.actions["ex_date"].dt.year().n_unique() > 3
    assert apart.actions.equals(together.actions)
