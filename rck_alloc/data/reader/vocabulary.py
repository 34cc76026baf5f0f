"""The column names that brokers, exchanges and data sites use."""

import re
import unicodedata
from collections.abc import Iterable

_CLOSES = (
    "close closelast closeprice closingprice closing pxlast schluss schlusskurs cloture cierre "
    "coursdecloture cerrar preciodecierre chiusura fechamento zamkniecie slotkoers slot "
    "stangning kapanıs "
    "закрытие 收盘 收盘价 收市价 收市價 收盤 收盤價 終値 종가"
)
_LASTS = (
    "last lastprice price settle settlement nav netassetvalue kurs zuletzt letzter dernier "
    "ultimo precio prezzo preco preis prix cours prc dlyprc mthprc navpershare markprice obsvalue "
    "laatste senaste ostatnio terakhir цена"
)
_ADJUSTED = (
    "adj splitadjusted adjusted bereinigt bereinigter ber angepasst angepasster ajuste ajustee "
    "ajust ajus ajustado aggiustata aggiustato agg rettificata rettificato aangepast aangepaste "
    "gecorrigeerde justerad skorygowane скорр 复权 前复权 后复权 调整后 調整後 經調整 수정"
).split()
_PRICE_RANKS = (  # best first
    "adjusted totalreturnindex totreturnindexgrossdvds totreturnindexnetdvds "
    + " ".join(f"{a}{b} {b}{a}" for a in _ADJUSTED for b in f"{_CLOSES} {_LASTS}".split()),
    _CLOSES,
    _LASTS,
    "value equity wealth balance netliquidation portfoliovalue accountvalue wert",
)
PRICE_RANK = {name: rank for rank, names in enumerate(_PRICE_RANKS) for name in names.split()}
VAGUE = frozenset(_PRICE_RANKS[-1].split())
_RETURNS = (
    "return returns ret dlyret mthret totalreturn dailyreturn monthlyreturn rendite pctchange"
)
RETURNS = frozenset(_RETURNS.split())
_OTHERS = (
    "open high low volume vol totalvolume sharesoutstanding totalnetassets netassets aum "
    "openprice highprice lowprice adjopen adjhigh adjlow adjvolume change "
    "chg changepercent dividends dividend dividendamount stocksplits splitcoefficient divcash "
    "splitfactor capitalgains openint openinterest vwap turnover trades marketcap prevclose bid "
    "ask currency pxopen pxhigh pxlow pxvolume repaired eroffnung eroffn erster hoch tief volumen "
    "umsatz stucke ouverture ouv plushaut plusbas haut bas apertura abertura maximo minimo maxima "
    "minima massimo var otwarcie najwyzszy najnizszy wolumen "
    "开盘 最高 最低 成交量 始値 高値 安値 出来高 시가 고가 저가 거래량 대비 등락률"
)
FIELDS = frozenset([*PRICE_RANK, *RETURNS, *_OTHERS.split()])
VOLUMES = frozenset("volume vol totalvolume pxvolume volumen wolumen 成交量 出来高 거래량".split())
_SYMBOLS = (
    "symbol ticker tickers tic asset instrument security schemename stock tradingsymbol ric isin "
    "cusip sedol wkn permno code secid assetid securityid id fund name company variable"
)
SYMBOL_RANK = {name: rank for rank, name in enumerate(_SYMBOLS.split())}
_DATES = (
    "date dates datetime timestamp tradedate tradingdate pricedate asofdate asof datadate datum "
    "fecha data day month period time unix opentime dt observationdate "
    "reportdate navdate timeperiod dtyyyymmdd dlycaldt mthcaldt 日期 日付 일자 날짜"
)
DATE_RANK = {name: rank for rank, name in enumerate(_DATES.split())}
YEARS = frozenset(["year", "yr", "jahr", "annee", "ano", "anno", "jaar", "date", "period"])
_PARTS = {
    "quarter": "quarter qtr quartal trimestre",
    "month": "month monat mois mes mese maand",
    "day": "day tag jour dia giorno dag",
}
DATE_PARTS = {name: part for part, names in _PARTS.items() for name in names.split()}
TOTALS = frozenset("total totals subtotal grandtotal accounttotal sum summe average mean".split())
PERCENT = frozenset(["percent", "pct", "percentage", "inpercent"])
UNITS = PERCENT | {"fraction", "decimal", "ratio", "multiple", "x", "text", "unit", "units"}
STATISTICS = TOTALS | {"stddev", "stdev", "std", "standarddeviation", "variance", "median", "count"}
TIMES = frozenset(["time", "zeit", "uhrzeit", "heure", "hora"])
CURRENCY_LABELS = frozenset(
    "currency ccy cur curr crncy curcd curcdd wahrung devise divisa moneda moeda valuta waluta "
    "通貨 货币 币种".split()
)
TYPES = frozenset("type action direction kind activity category art typ tipo".split())
ACCOUNTS = frozenset("account portfolio konto compte cuenta".split())
BALANCES = frozenset("balance saldo solde kontostand".split())
_CASH = re.compile(r"(?i)\b(cash|csh|money (market|mkt|fund)|mmf|sweep|liquidity|trsy oblig\w*)\b")
REMARKS = frozenset(
    "note notes comment comments remark remarks memo description details reference reason".split()
)


def word(label: object) -> str:
    """Return a label as the lists above spell it: "Adj. Close (USD)" and "5. adj_close" alike."""
    text = str(label)[:80]
    if not text or (text.isascii() and text.isalnum()):  # Most are, and a table may have thousands.
        return text.lower()
    text = re.sub(r"\(.*?\)|\[.*?\]|^\d\. ", _if_adjusted, text)
    return _letters(text)


def _letters(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum())
    return unicodedata.normalize("NFC", "".join(letters))


def spelling(text: str) -> str:
    """Return all of a text, without its case, accents and marks. One of marks alone stays."""
    return _letters(text) or text.strip()


def says_percent(label: object) -> bool:
    return isinstance(label, str) and (
        "%" in label or bool(PERCENT & tokens(label) and label != "PCT")
    )


def says_cash(cells: Iterable[str]) -> bool:
    """Return whether a row's words are like "USD Cash" or "Govt Money Market Fund"."""
    return any(map(_CASH.search, cells))


def tokens(text: object) -> frozenset[str]:
    """Return the separate words of a label or a cell: "race_name" and "RaceName" have two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)[:200])
    found = re.findall(r"[^\W\d_]+", spaced.casefold())
    return frozenset(found if spaced.isascii() else map(word, found))


def names_dates(label: object) -> bool:
    """Return whether it is a label like "Datum" or "Trade date"."""
    return word(label) in DATE_RANK or "date" in tokens(label)


def _if_adjusted(remark: re.Match[str]) -> str:
    return remark[0] if word(remark[0][1:-1]) in _ADJUSTED else ""


def split_label(label: object) -> tuple[str, str] | None:
    """Return the asset and the field of a name like AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    text = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1 \2", str(label))
    cuts = [(text[: m.start()], text[m.end() :]) for m in re.finditer(r"[ ._:|/-]+", text)]
    pairs = [pair for a, b in cuts for pair in ((a, b), (b, a)) if a and b]
    pairs = [(asset, field) for asset, field in pairs if word(field) in FIELDS]
    return max(pairs, key=lambda pair: len(pair[1]), default=None)
