"""The column names that brokers, exchanges and data sites use."""

import re
import unicodedata

# Best first: an adjusted close wins over a close.
_PRICE_RANKS = (
    "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjusted "
    "adjustedclosingprice adjprice adjustedprice adjustednav totalreturnindex cierreajustado",
    "close closelast closeprice closingprice closing pxlast schluss schlusskurs cloture cierre "
    "chiusura fechamento zamkniecie slotkoers 收盘 收盘价 終値 종가",
    "last lastprice price settle settlement nav netassetvalue kurs zuletzt letzter dernier "
    "ultimo precio prezzo preco preis prix cours prc navpershare markprice obsvalue laatste "
    "senaste ostatnio terakhir цена",
    "value equity wealth balance netliquidation portfoliovalue accountvalue wert",
)
PRICE_RANK = {name: rank for rank, names in enumerate(_PRICE_RANKS) for name in names.split()}
VAGUE = frozenset(_PRICE_RANKS[-1].split())
RETURNS = frozenset(
    "return returns ret totalreturn dailyreturn monthlyreturn rendite pctchange".split()  # noqa: SIM905
)
_OTHERS = (
    "open high low volume vol openprice highprice lowprice adjopen adjhigh adjlow adjvolume change "
    "chg changepercent dividends dividend dividendamount stocksplits splitcoefficient divcash "
    "splitfactor capitalgains openint openinterest vwap turnover trades marketcap prevclose bid "
    "ask currency pxopen pxhigh pxlow pxvolume repaired eroffnung eroffn erster hoch tief volumen "
    "umsatz stucke ouverture ouv plushaut plusbas haut bas apertura abertura maximo minimo maxima "
    "minima massimo var otwarcie najwyzszy najnizszy wolumen "
    "开盘 最高 最低 成交量 始値 高値 安値 出来高"
)
FIELDS = frozenset([*PRICE_RANK, *RETURNS, *_OTHERS.split()])
_SYMBOLS = (
    "symbol ticker tickers tic asset instrument security schemename stock tradingsymbol ric isin "
    "cusip sedol wkn permno code secid assetid securityid id fund name company variable"
)
SYMBOL_RANK = {name: rank for rank, name in enumerate(_SYMBOLS.split())}
_DATES = (
    "date dates datetime timestamp tradedate tradingdate pricedate asofdate asof datadate datum "
    "fecha data day month period time unix opentime dt observationdate "
    "reportdate navdate timeperiod dtyyyymmdd 日期 日付"
)
DATE_RANK = {name: rank for rank, name in enumerate(_DATES.split())}
TOTALS = frozenset("total totals subtotal grandtotal accounttotal sum summe average mean".split())  # noqa: SIM905
TIMES = frozenset(["time", "zeit", "uhrzeit", "heure", "hora"])


def word(label: object) -> str:
    """A column name as the lists above spell it: "Adj. Close (USD)" and "5. adj_close" alike."""
    text = re.sub(r"\(.*?\)|\[.*?\]|^\d\. ", "", str(label)[:80]).casefold()
    letters = (c for c in unicodedata.normalize("NFKD", text) if c.isalnum())
    return unicodedata.normalize("NFC", "".join(letters))


def split_label(label: object) -> tuple[str, str] | None:
    """The asset and the field of a name like AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    text = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1 \2", str(label))
    cuts = [(text[: m.start()], text[m.end() :]) for m in re.finditer(r"[ ._:|/-]+", text)]
    pairs = [pair for a, b in cuts for pair in ((a, b), (b, a)) if a and b]
    pairs = [(asset, field) for asset, field in pairs if word(field) in FIELDS]
    return max(pairs, key=lambda pair: len(pair[1]), default=None)
