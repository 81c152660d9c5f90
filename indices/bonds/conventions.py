"""The names under which vendors write day counts, rating agencies and ratings."""

import polars as pl

from indexcast.kernels.bonds import records

# "ACT/ACT" alone is left out on purpose: vendors use it for both the ICMA and the ISDA rule.
DAY_COUNTS = {
    records.ACT_ACT_ICMA: ("ACT/ACT ICMA", "ACT/ACT ISMA", "ACT/ACT bond"),
    records.THIRTY_360: ("30/360", "30/360 bond basis", "30A/360", "bond basis"),
    records.THIRTY_360_US: ("30/360 US", "30U/360", "30/360 SIA"),
    records.THIRTY_E_360: ("30E/360", "30/360 ICMA", "30/360 ISMA", "ISMA 30/360", "Eurobond basis"),
    records.ACT_365: ("ACT/365", "ACT/365 fixed", "ACT/365F"),
    records.ACT_360: ("ACT/360",),
    records.ACT_ACT_ISDA: ("ACT/ACT ISDA",),
}

AGENCIES = {
    0: ("S&P", "Standard & Poor's", "Standard and Poor's", "S&P Global"),
    1: ("Moody's", "Moody"),
    2: ("Fitch",),
}

_LETTERS = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D"
_MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C"
UNRATED = 0
NOTCHES = {
    **{rating: notch for scale in (_LETTERS, _MOODYS) for notch, rating in enumerate(scale.split(), 1)},
    **dict.fromkeys(("SD", "RD"), 22),
    **dict.fromkeys(("NR", "WR", "WD"), UNRATED),
}


def code_of(written: pl.Series, names: dict[int, tuple[str, ...]]) -> pl.Series:
    """The code of each name, whatever its case and punctuation; null for an unknown one."""
    codes = [code for code, spellings in names.items() for _ in spellings]
    known, distinct = _bare(pl.Series([name for each in names.values() for name in each])), written.unique()
    found = _bare(distinct).replace_strict(known, codes, default=None, return_dtype=pl.Int8)
    return written.replace_strict(distinct, found, default=None, return_dtype=pl.Int8)


def one_of(names: dict[int, tuple[str, ...]]) -> str:
    return "Use one of: " + ", ".join(spellings[0] for spellings in names.values())


def _bare(name: pl.Series) -> pl.Series:
    return name.str.to_uppercase().str.replace_all("ACTUAL", "ACT").str.replace_all("[^A-Z0-9]", "")
