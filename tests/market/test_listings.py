import datetime as dt
import random

import polars as pl
import pytest

from indexcast.market.listings import history_of, positions_in, value_by_code

DAYS = [dt.date(1969, 12, 28) + dt.timedelta(days) for days in range(8)]  # day numbers of both signs


@pytest.mark.parametrize("seed", range(20))
def test_a_value_is_the_last_stated_by_then_or_else_the_first(seed):
    rng = random.Random(seed)
    stated = {
        name: {day: rng.choice(["US", "GB", "JP"]) for day in rng.sample(DAYS, rng.randrange(3))}
        for name in rng.sample("ABCDE", rng.randrange(6))
    }
    securities = pl.DataFrame(
        [(name, day, country) for name, values in stated.items() for day, country in values.items()],
        {"security": pl.String, "valid_from": pl.Date, "country": pl.String},
        orient="row",
    )
    asked = [(rng.choice("ABDE"), rng.choice(DAYS)) for _ in range(50)]

    def expected(name, day):
        values = stated.get(name)
        return values[max((d for d in values if d <= day), default=min(values))] if values else None

    ids = pl.Series(list("ABDE"))
    names, days = map(pl.Series, zip(*asked, strict=True))
    history = history_of(positions_in(ids, securities["security"]), *securities.drop("security"))
    found = value_by_code(positions_in(ids, names), days.to_numpy(), history)
    assert found.to_list() == [expected(*row) for row in asked]


@pytest.mark.parametrize("seed", range(30))
def test_names_are_found_whether_few_or_many_sorted_or_not(seed):
    rng = random.Random(seed)
    words = ["", *("".join(rng.choices("Aaé中 .", k=rng.randrange(1, 15))) for _ in range(60))]
    words += [word[:-1] for word in words]
    ids = sorted(set(rng.sample(words, rng.choice([0, 1, 50]))))
    names = rng.choices(words, k=rng.choice([0, 2, 80]))
    for asked in (names, sorted(names), [None, *sorted(names)]):
        found = positions_in(pl.Series(["cut", *ids])[1:], pl.Series(asked, dtype=pl.String))
        assert found.tolist() == [ids.index(name) if name in ids else -1 for name in asked]
