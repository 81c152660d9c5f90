"""Every table and folder that a data folder may hold."""

from dataclasses import replace

from indexcast.market.bond_tables import BOND_PRICES, BOND_TABLES, FORWARDS
from indexcast.market.review_tables import REVIEW_TABLES, SECURITY_COLUMNS
from indexcast.market.tables import PRICES, SECURITIES, SHARED_TABLES
from indexcast.market.theme_tables import THEME_COLUMNS, THEME_TABLES

# Long tables of daily quotes, which are stored as panels. The third column of each is carried forward.
QUOTE_TABLES = {schema.name: schema for schema in (PRICES, BOND_PRICES)}

TABLES = {
    schema.name: schema
    for schema in (*SHARED_TABLES, *REVIEW_TABLES, *THEME_TABLES, *BOND_TABLES)
    if schema.name not in QUOTE_TABLES
} | {SECURITIES.name: replace(SECURITIES, columns=(*SECURITIES.columns, *SECURITY_COLUMNS, *THEME_COLUMNS))}

FOLDERS = ("filings",)

# Inputs that only some families read.
BOND_INPUTS = frozenset(schema.name for schema in (BOND_PRICES, *BOND_TABLES) if schema is not FORWARDS)
THEME_INPUTS = frozenset([*FOLDERS, *(schema.name for schema in THEME_TABLES)])
SHARE_INPUTS = frozenset(["prices", "price_overrides", "securities", "shares", "actions", "composition"])

SYNTHETIC_LABEL = "synthetic.json"
