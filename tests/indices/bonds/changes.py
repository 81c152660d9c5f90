"""Changes to bond data. Each of ``CHANGES`` alters one table, from a weekday on and no earlier."""

import datetime as dt

import polars as pl

from tests.kernels.bonds.books import bond, frame

DATE = pl.col("date")


def added(data, name, rows):
    rows = rows if isinstance(rows, pl.DataFrame) else frame(rows)
    table = pl.concat([data[name], rows], how="diagonal_relaxed")
    key = [one for one in ("date", "valid_from", "security", "agency", "parent") if one in table]
    return data | {name: table.unique(key, keep="last", maintain_order=True)}


def cut(data, last):
    """As it was known on a day."""
    bonds = data["bonds"].filter(pl.col("issue_date") <= last)
    known = {name: table.filter(last >= DATE) if "date" in table else table for name, table in data.items()}
    return {
        name: table.filter(pl.col("security").is_in(bonds["security"].implode()))
        if "security" in table
        else table
        for name, table in known.items()
    }


def with_parents(data):
    """Two parents that list most of the bonds that are priced on the first day from each 20th."""
    prices = data["bond_prices"].filter(DATE.dt.day() >= 20)
    listed = prices.filter(DATE.min().over(DATE.dt.month_start()) == DATE).sort("date", "security")
    number = pl.col("security").hash() % 5
    parent = pl.when(number < 2).then(pl.lit("P")).when(number < 4).then(pl.lit("Q"))
    return data | {"bond_parents": listed.select("date", "security", parent=parent).drop_nulls()}


def with_new_bond(data, security, issued, **terms):
    days = data["bond_prices"].select(DATE.unique().sort()).filter(issued <= DATE)
    dated = {"date": issued, "security": security}
    data = added(data, "bonds", [bond(security=security, issue_date=issued, maturity="2035-03-15", **terms)])
    data = added(data, "bond_prices", days.with_columns(security=pl.lit(security), bid=99.0, ask=99.5))
    data = added(data, "bond_amounts", [dated | {"amount": 2e9}])
    return added(data, "bond_ratings", [dated | {"agency": "S&P", "rating": "A"}])


def _some_priced(data, date, rng, count=12):
    priced = data["bond_prices"].filter(DATE.is_between(date, date + dt.timedelta(3)))["security"]
    ended = data["bond_events"]["security"].implode()
    return rng.sample(sorted(priced.filter(~priced.is_in(ended)).unique()), count)


def _scaled(name, column):
    def change(data, date, rng):
        chosen = DATE.is_between(date, date + dt.timedelta(16))
        if "security" in data[name]:
            chosen &= pl.col("security").is_in(_some_priced(data, date, rng))
        factor = pl.when(chosen).then(rng.uniform(0.9, 0.99)).otherwise(1)
        return data | {name: data[name].with_columns(pl.col(column) * factor)}

    return change


def _rows(name, dated_by="date", **cells):
    def change(data, date, rng):
        bonds = _some_priced(data, date, rng)
        return added(data, name, [{dated_by: date, "security": security} | cells for security in bonds])

    return change


def _terms(data, date, rng):
    issued = data["bonds"].filter(pl.col("issue_date") >= date.replace(day=1)).sort("issue_date", "security")
    chosen = pl.col("security").is_in(issued["security"].head(3).implode())
    factor = pl.when(chosen).then(rng.uniform(1.1, 1.3)).otherwise(1)
    return data | {"bonds": data["bonds"].with_columns(pl.col("coupon") * factor)}


def _rates(data, date, rng):
    fixed = data["bonds"].filter(pl.col("security").is_in(_some_priced(data, date, rng)), coupon_type="fixed")
    return added(data, "bond_coupons", fixed.select("security", valid_from=date, coupon=rng.uniform(1, 9)))


def _events(data, date, rng):
    old, new, *others = _some_priced(data, date, rng, 6)
    kinds = {"call": 101.0, "default": None, "removal": None, "flat": None}
    events = [
        {"security": security, "kind": kind, "price": price}
        for security, (kind, price) in zip(others, kinds.items(), strict=True)
    ]
    events.append({"security": old, "kind": "exchange", "other": new})
    return added(data, "bond_events", [one | {"date": date} for one in events])


def _lists(data, date, rng):
    gone = pl.col("security").is_in(_some_priced(data, date, rng))
    return data | {
        "bond_parents": data["bond_parents"].remove(gone, DATE.dt.month_start() == date.replace(day=1))
    }


CHANGES = {
    "bond_prices": _scaled("bond_prices", "bid"),
    "bonds": _terms,
    "bond_coupons": _rates,
    "bond_amounts": _rows("bond_amounts", amount=3e8),
    "bond_ratings": _rows("bond_ratings", agency="Fitch", rating="CCC"),
    "bond_events": _events,
    "bond_parents": _lists,
    "fx": _scaled("fx", "rate"),
    "forwards": _scaled("forwards", "points"),
}
