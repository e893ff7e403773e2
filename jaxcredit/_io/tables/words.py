"""The words that stand in cells: currencies, sides, kinds of quote and the terms of a curve."""

import functools
import re
from collections.abc import Callable

from ..currencies import CURRENCIES, SYMBOLS
from .cells import Unit, folded

SCALES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "mln": 1e6, "million": 1e6, "bn": 1e9, "billion": 1e9}
SCALES |= {"thousand": 1e3, "thousands": 1e3, "000": 1e3, "000s": 1e3, "millions": 1e6, "billions": 1e9}


def squashed(text: str) -> str:
    """The letters and digits alone, in lower case."""
    return re.sub(r"\W", "", folded(text[:200]))


class Vocabulary:
    """Meanings, each with a pattern for its spellings. Case, spaces and punctuation do not count."""

    def __init__(self, **spellings: str):
        self._patterns = {meaning: re.compile(pattern.replace(" ", "")) for meaning, pattern in spellings.items()}
        self.meaning = functools.lru_cache(maxsize=256)(self._meaning)

    def _meaning(self, text: str) -> str | None:
        word = squashed(text)
        return next((meaning for meaning, pattern in self._patterns.items() if pattern.fullmatch(word)), None)

    def knows(self, text: str) -> bool:
        return self.meaning(text) is not None


# Long a swap means bought protection to some, and bought credit risk to others; so long and short stand apart.
SIDES = Vocabulary(
    buy="(b|by|buys?|buyer|bought|bot|purchased?)((of)? prot(ection)?)?|(long prot(ection)?)|protection (buyer|bought)"
    "|bp|kauf|achat|compra|acquisto|koop",
    sell="(s|sl|sells?|seller|sold|sld|sale|written)((of)? prot(ection)?)?|(short prot(ection)?)"
    "|protection (seller|sold)|sp|verkauf|vente|venta|venda|vendita|verkoop",
    long="l|long",
    short="short",
    long_risk="(long|buy) (credit|risk|credit risk)",
    short_risk="(short|sell) (credit|risk|credit risk)",
    pay="p|pay(s|er)?(fixed|premium)?",
    receive="r|rec|rcv|receive[sr]?(fixed|premium)?",
)
QUOTE_KINDS = Vocabulary(
    spread="(cds|running)? (spreads?|sprd|spd)|running|s",
    par="par(spreads?)?",
    quoted="(quoted|conv|conventional|flat)(spreads?)?|qs",
    upfront="(points|pts)? up ?front (points|pts)?|puf|uf|ufp|upfr?t?|points|pts|u",
    price="(clean|cash)? (prices?|px|prc)|p",
)
STATUSES = Vocabulary(
    dead="cancell?ed|cancel|canc|cxl|cxld|void(ed)?|deleted|rejected|terminated|unwound|novated( out)?|dead|inactive"
    "|torn up|compressed|reversed|withdrawn|closed( out)?|(fully|early) (terminated|unwound|novated)"
)
PERIODS = Vocabulary(D="d|dys?|days?", W="w|wks?|weeks?", M="m|mos?|mths?|months?", Y="y|yrs?|years?")
SENIORITIES = Vocabulary(
    SNRFOR="snrfor|sr|snr|sen|senior (unsec(ured)?|preferred)?|(sr|snr) unsec(ured)?",
    SUBLT2="sublt2|sub|subord|subordinated?|lt2",
    SNRLAC="snrlac|sla|snp|senior non preferred",
    SECDOM="secdom|(senior)? secured",
    JRSUBUT2="jrsubut2|junior sub(ordinated)?",
    PREFT1="preft1",
)
_CLAUSES = Vocabulary(
    CR="cr|(old|full) (r|re|restructuring)",
    MR="mr|mod(ified)? (r|re|restructuring)",
    MM="mmr?|mod(ified)? mod(ified)? (r|re|restructuring)",
    XR="xr|nr|(no|ex) (r|re|restructuring)",
)
_CURRENCY_NAMES = Vocabulary(USD="(us)? dollars?", EUR="euros?", GBP="sterling|pounds?", JPY="(japanese)? yen")
FLAGS = Vocabulary(yes="y|yes|true|t|1|ko|knock out", no="n|no|false|f|0|no ko|no knock out|non knock out")
_UNITS = Vocabulary(bp="bps?|basis points?", percent="pct|per cent(age)?|points|pts", decimal="decimals?")
_UNIT_NAMES: dict[str | None, Unit] = {"bp": "bp", "percent": "percent", "decimal": "decimal"}


def unit(text: str) -> Unit | None:
    return _UNIT_NAMES.get(_UNITS.meaning(text.replace("%", "pct")))


def currency(text: str) -> str | None:
    code = SYMBOLS.get(text) or _CURRENCY_NAMES.meaning(text) or squashed(text).upper()
    return code if code in CURRENCIES else None


def is_clause(text: str) -> bool:
    return _clause(text) is not None


def _clause(text: str) -> str | None:
    """The code of a restructuring clause, such as XR14."""
    match = re.fullmatch("(.+?)(?:20)?(03|14)?", squashed(text))
    code = match and _CLAUSES.meaning(match[1])
    return code + (match[2] or "") if match and code else None


def curve_term(role: str, text: str) -> str:
    """A currency, seniority or clause in the one spelling that quotes and trades share."""
    meanings: dict[str, Callable[[str], str | None]] = {
        "currency": currency,
        "seniority": SENIORITIES.meaning,
        "clause": _clause,
    }
    return meanings[role](text) or text.upper()
