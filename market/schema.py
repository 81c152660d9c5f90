"""How an input table is declared. The reader enforces what is declared here."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["text", "number", "date", "flag", "currency", "country"]

# Every table that the reader returns says where each row came from.
FILE = "_file"
ROW = "_row"


@dataclass(frozen=True)
class Column:
    """``required`` columns must be there, and filled in unless ``blank_drops_row`` says otherwise."""

    name: str
    kind: Kind = "text"
    required: bool = False
    blank_drops_row: bool = False
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    percent: bool = False  # the unit is percent, so "5%" reads as 5
    choices: tuple[str, ...] = ()
    synonyms: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableSchema:
    """No two rows may share the ``key``.

    ``wide`` names the two columns that a wide layout spreads out: its headers and its cells.
    With ``keeps_other_columns``, undeclared columns are kept, as numbers, dates or text.
    A table that grows daily is stored in a part for each year of the required date ``yearly_by``.
    """

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    wide: tuple[str, str] | None = None
    keeps_other_columns: bool = False
    yearly_by: str | None = None
