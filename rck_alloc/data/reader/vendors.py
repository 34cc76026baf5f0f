"""What is known of the files of particular vendors and brokers. Names are spelled as by `word`."""

_BAR = ("open", "high", "low", "close")
# Files with no header: the columns after the date and the time of day, by their number.
HEADERLESS = {
    5: ("MetaTrader 4", (*_BAR, "volume")),
    6: ("MetaTrader 5 or Kraken", (*_BAR, "volume", "trades")),
    7: ("MetaTrader 5", (*_BAR, "volume", "trades", "spread")),
    11: ("Binance", (*_BAR, "volume", "closed", "turnover", "trades", "bought", "paid", "unused")),
}

# CRSP reuses tickers, and adjusts its returns but not its prices.
CRSP_KEY = "permno"
CRSP_PRICES = frozenset(["prc", "dlyprc", "mthprc"])  # negative for a quote's midpoint
CRSP_RETURNS = frozenset(["ret", "dlyret", "mthret"])  # a letter, or a code, if missing
CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)

# Listed tickers that are also the names of fields.
TICKERS = frozenset(["OPEN", "HIGH", "LOW", "NAV", "BID", "VAR", "CHG"])

# Rows of a position export that are cash. Fidelity also marks its sweep fund with "**".
CASH_ROWS = {
    "Fidelity": ("spaxx", "fdrxx", "fzfxx", "fcash", "pendingactivity"),
    "Schwab": ("cashcashinvestments", "cashandmoneymarket", "cashmoneymarket"),
    "Vanguard": ("vmfxx", "vmrxx"),
    "any": ("cash", "cashbalance"),
}
# An Interactive Brokers statement starts each line with its section and the kind of line.
STATEMENT_POSITIONS = "openpositions"
STATEMENT_CASH = ("cashreport", "data", "endingcash", "basecurrencysummary")

# Yahoo quotes some markets in a fraction of their currency.
SUBUNITS = {
    "GBp": ("GBP", 100),
    "GBX": ("GBP", 100),
    "ZAc": ("ZAR", 100),
    "ILA": ("ILS", 100),
    "KWF": ("KWD", 1000),
    "USX": ("USD", 100),
}
