"""The input tables that every family shares."""

from indexcast.market.schema import Column, TableSchema

ACTION_KINDS = (
    "cash_dividend",
    "special_dividend",
    "stock_dividend",
    "other_stock_dividend",
    "split",
    "rights",
    "capital_decrease",
    "repurchase",
    "spin_off",
    "merger",
    "delisting",
    "nationalisation",
    "insolvency",
)

DATE = Column("date", "date", required=True)
SECURITY = Column("security", required=True)
VALID_FROM = Column("valid_from", "date")
CURRENCY = Column("currency", "currency")

PRICES = TableSchema(
    "prices",
    (
        DATE,
        SECURITY,
        Column("close", "number", required=True, blank_drops_row=True, above=0),
        Column("volume", "number", at_least=0),
        Column("value_traded", "number", at_least=0),
        CURRENCY,
    ),
    key=("date", "security"),
    wide=("security", "close"),
)

SECURITIES = TableSchema(
    "securities",
    (
        SECURITY,
        VALID_FROM,
        CURRENCY,
        Column("company"),
        Column("name"),
        Column("exchange"),
        Column("type"),
        Column("country", "country"),
        Column("ipo_date", "date"),
        Column("cik"),
    ),
    key=("security", "valid_from"),
    keeps_other_columns=True,
)

SHARES = TableSchema(
    "shares",
    (
        DATE,
        SECURITY,
        Column("shares", "number", required=True, at_least=0),
        Column("free_float", "number", at_least=0, at_most=1),
    ),
    key=("date", "security"),
    yearly_by="date",
)

ACTIONS = TableSchema(
    "actions",
    (
        Column("ex_date", "date", required=True),
        SECURITY,
        Column("kind", required=True, choices=ACTION_KINDS),
        Column("amount", "number", at_least=0),
        CURRENCY,
        Column("ratio", "number", at_least=0),
        Column("price", "number", at_least=0),
        Column("other"),
        Column("withholding", "number", at_least=0, at_most=1),
    ),
    yearly_by="ex_date",
)

FX = TableSchema(
    "fx",
    (
        DATE,
        Column("currency", "currency", required=True),
        Column("rate", "number", required=True, blank_drops_row=True, above=0),
        Column("base", "currency"),
    ),
    key=("date", "currency", "base"),
    wide=("currency", "rate"),
    yearly_by="date",
)

WITHHOLDING = TableSchema(
    "withholding",
    (
        Column("country", "country", required=True),
        Column("rate", "number", required=True, at_least=0, at_most=1),
        Column("investor", "country"),
        VALID_FROM,
    ),
    key=("country", "investor", "valid_from"),
)

RATES = TableSchema(
    "rates",
    (
        DATE,
        Column("name", required=True),
        Column("rate", "number", required=True, blank_drops_row=True, percent=True),
    ),
    key=("date", "name"),
    wide=("name", "rate"),
)

COMPOSITION = TableSchema(
    "composition",
    (
        Column("index", required=True),
        DATE,
        SECURITY,
        Column("shares", "number", at_least=0),
        Column("weight", "number", at_least=0),
    ),
    key=("index", "date", "security"),
)

SHARED_TABLES = (PRICES, SECURITIES, SHARES, ACTIONS, FX, WITHHOLDING, RATES, COMPOSITION)
