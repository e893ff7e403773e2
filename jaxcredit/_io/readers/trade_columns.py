"""The headings and the words of a file of trades."""

import dataclasses
import re

from ..tables import cells, words
from ..tables.columns import ColumnLayout
from ..tables.headings import CLAUSE, CURRENCY, NAMES, SENIORITY, Role
from ..tables.telltales import (
    CURRENCIES,
    UNITS,
    Telltale,
    Weight,
    is_description,
    kinds_telltale,
    mentions,
    mostly,
    without,
)
from .tranche_layouts import ATTACH, DETACH

TYPES = words.Vocabulary(
    cds="cds|single name (cds)?|cds single name|sn cds|credit default swap",
    index="index (cds|swap)?|cds index",
    bond="(corporate|fixed rate)? bond",
    tranche="(index)? tranche",
    basket="basket|[kn]th to default",
    payer="payer (option|swaption)?",
    receiver="receiver (option|swaption)?",
)
FREQUENCIES = {"annual": 1, "half_yearly": 2, "quarterly": 4, "monthly": 12}
FREQUENCY_WORDS = words.Vocabulary(
    annual="a|annual(ly)?|yearly|1y|12m",
    half_yearly="s|sa|semi (annual(ly)?)?|half yearly|6m",
    quarterly="q|quarterly|3m",
    monthly="m|monthly|1m",
)
DAY_COUNTS = words.Vocabulary(
    **{
        "ACT/ACT": "act(ual)? act(ual)? (icma|isma|bond)?",
        "30/360": "30 360 (us|bond basis)?|30u 360",
        "30E/360": "30e 360",
        "ACT/360": "(a|act|actual) 360",
        "ACT/365F": "(a|act|actual) 365 (f|fixed)?",
    }
)
REQUIRED = ("type", "reference", "notional", "maturity")


_SELLING = r"(sell|sells|seller|sold|short)(?![ -]?(side|off|dated|term|end)\b)"
_VERBS = ("buys?|bought", "sells?|sold")
_AROUND_A_SIDE = "we|i|us|desk|bank|fund|client|to|open|net|outright|cds|swap|index|tranche|bond|option|position"
_MULTIPLIERS = {"1", "1000", "1,000", "1000000", "1,000,000"}
_LIVE = "live|active|open|new|booked|amended|pending|(un)?confirmed|(un)?matched|verified|cleared|settled|done|ok"
_PAIRS = ({"l", "s"}, {"long", "s"}, {"p", "r"}, {"sp"}, {"sl"})
_ABOUT_SIDES = r"sides?|dir\w*|way|pos\w*|prot\w*|buy\w*|sell\w*|long|short|action|b ?/ ?s|l ?/ ?s|p ?/ ?r"


def _sell_words(values: list[str]) -> list[str]:
    if set(values) <= {"1", "+1", "-1"}:
        return [value for value in values if value == "-1"]
    if values == ["+"]:
        return ["-"]  # which counts as a blank, so it is not among the values
    selling = [value for value in values if words.SIDES.meaning(value) in ("sell", "short", "long_risk", "receive")]
    if mostly(lambda value: words.SIDES.knows(value) or mentions(f"{_SELLING}|buys?|buyer|bought|long", value), values):
        return selling or [value for value in values if mentions(_SELLING, value)]
    return [value for value in selling if len(value) > 2]


def _weigh_sides(heading: str, values: list[str]) -> Weight:
    """S is also small, south and stable, Short a term, and "Short vol" a strategy.

    Only words such as Sell are sides under any heading. Initials are where they make a pair, such as B and S, or
    where all are S.
    """
    sides, found = {words.SIDES.meaning(without(_AROUND_A_SIDE, value)) for value in values}, _sell_words(values)
    if not found or {"buy", "sell"} <= sides or mentions(_ABOUT_SIDES, heading):
        return "error"
    stated = [value for value in found if not re.search(r"[^\W\d]", value) or _is_side(value)]
    if not stated:
        are_orders = all(any(re.match(rf"(?i)(?:{verb})\b", value) for value in values) for verb in _VERBS)
        return "error" if are_orders else "warning" if any(mentions(_VERBS[1], value) for value in found) else "note"
    if any(mentions(r"sells?|seller|sold|short (prot\w*)", value) for value in stated):
        return "error"
    spelt = {words.squashed(value) for value in values}
    are_codes = spelt == {"r"} or not any(spelt <= pair for pair in _PAIRS)
    among_others = are_codes and all(value.isalpha() and len(value) <= 2 for value in stated)
    return "warning" if among_others or is_description(heading) else "error"


def _is_side(text: str) -> bool:
    return words.SIDES.knows(text) or words.SIDES.knows(without(_AROUND_A_SIDE, text))


def _tiers(values: list[str]) -> list[str]:
    return [value for value in values if words.SENIORITIES.meaning(value) not in (None, "SNRFOR")]


def _odd_statuses(values: list[str]) -> list[str]:
    """Whatever stands beside Live or Active, unless it is known to be live too, or to be ended."""
    if not any(words.squashed(value) in ("live", "active") for value in values):
        return []
    return [value for value in values if not mentions(_LIVE, value) and not words.STATUSES.knows(value)]


def _scales(values: list[str]) -> list[str]:
    if set(values) <= _MULTIPLIERS:
        return [value for value in values if value != "1"]
    scales = [value for value in values if words.squashed(value) in words.SCALES and len(value) > 1]
    return scales if mostly(lambda value: words.squashed(value) in words.SCALES, values) else []


def _weigh_scales(heading: str, values: list[str]) -> Weight:
    """A column of round figures may be a limit or a lot, unless its heading calls it a scale."""
    return "error" if not set(values) <= _MULTIPLIERS or mentions(r"scal\w*|mult\w*|units?", heading) else "note"


def is_day(text: str) -> bool:
    return bool(cells.date_readings(text) or cells.month_and_year(text))


_DAY = ("date_order",)
VAGUE = {
    "notional": (2, "notional|nominal"),
    "reference": (5, "ref|reference|entity|issuer|obligor|underlying|ticker"),
    "maturity": (1, "maturity|matures|final"),
}
"""For a role: the rank of its vague heading (Amount, Portfolio, Tenor), and the words of a better one."""

_OWNER = "trade|deal|contract"
LAYOUT = ColumnLayout(
    f"the headings {', '.join(REQUIRED)} and coupon",
    (
        Role(
            "id", (f"({_OWNER})? id", "trade|deal|(trade|deal|ticket) (no|num|number|ref)|ticket|no"), "", ("remark",)
        ),
        Role(
            "type", ("(trade|deal|product|instrument)? type", "product|instrument|kind"), "", ("remark",), TYPES.knows
        ),
        Role(
            "reference",
            ("(reference|ref) (entity|name)+|reference|underlying (name)?", *NAMES, "portfolio"),
            "",
            ("remark",),
        ),
        Role(
            "side",
            (
                "(side|direction|dir|buy (or)? sell|bought (or)? sold|b s)+",
                "long (or)? short|l s|pay (or)? rec(eive)?",
                "position|protection|prot",
            ),
            f"{_OWNER}|our|protection|prot|flag|indicator|ind|buy sell",
            fits=words.SIDES.knows,
            common=1,
        ),
        Role(
            "notional",
            ("notionals?|notl", "nominal|face|principal|par", "amount|amt|size|quantity|qty"),
            f"{_OWNER}|amount|amt|value|original|orig|signed|local (ccy|currency)?",
            ("scale", "currency"),
        ),
        Role(
            "maturity",
            ("(maturity|mat|(scheduled)? termination|end) (date|dt)?", "tenor|term|"),
            _OWNER,
            ("date_order", "period"),
        ),
        Role("coupon", ("coupon|cpn|running", "fixed rate"), "running|fixed|rate", ("unit",), cells.is_number),
        dataclasses.replace(ATTACH, names=ATTACH.names[:1]),
        dataclasses.replace(DETACH, names=DETACH.names[:1]),
        Role("k", ("k|kth|nth",), "to default"),
        Role("frequency", ("frequency|freq",), "coupon|cpn|payment|pay|per year"),
        Role("expiry", ("expiry|expiration", "exercise"), "option|date", _DAY, is_day, common=1),
        Role("strike", ("strike",), "option|spread|level", ("unit",)),
        Role("strike_price", ("strike (price|px)|price strike",), "option", ("unit",)),
        Role("strike_type", ("strike (type|kind|style|basis|convention)",)),
        Role("volatility", ("volatility|vol",), "implied|spread|black", ("unit",)),
        Role("price_volatility", ("price (volatility|vol)|(volatility|vol) price",), "implied", ("unit",)),
        Role("volatility_type", ("(volatility|vol) (type|kind|basis)",)),
        Role("knock_out", ("knock out|ko",), "flag", fits=words.FLAGS.knows, common=1),
        Role("factor", ("index factor|factor",), "", ("unit",), cells.is_number),
        Role("realised_loss", ("reali[sz]ed loss(es)?",), "", ("unit",), cells.is_number),
        Role("start", ("accrual (start)?|first accrual", "start", "effective"), "date", _DAY, is_day, common=2),
        Role("first_coupon", ("first (coupon|cpn|payment|pay)",), "date", _DAY, is_day, common=1),
        Role("trade_date", ("(trade|deal|execution) date",), "", _DAY, is_day),
        Role(
            "day_count",
            ("day count|dcc|dcf", "basis"),
            "convention|fraction|basis",
            fits=DAY_COUNTS.knows,
            common=1,
        ),
        Role("price", ("(clean|market|mkt)+ (price|px)", "price"), "bond", ("unit",), cells.is_number),
        CURRENCY,
        SENIORITY,
        CLAUSE,
        Role("date", ("as of (date)?|valuation date",), "", ("date_order", "remark")),
    ),
    (
        Telltale(
            "side",
            "words for selling",
            _sell_words,
            if_yes=_SELLING,
            if_no="buy|buyer|bought|long",
            weigh=_weigh_sides,
        ),
        CURRENCIES,
        kinds_telltale("strike_type", "kinds of strike or quote"),
        Telltale("seniority", "other than senior debt", _tiers, weigh=lambda heading, values: "warning"),
        Telltale("status", "a status that is not understood", _odd_statuses, weigh=lambda heading, values: "warning"),
        Telltale("scale", "scales of the notional", _scales, weigh=_weigh_scales),
        UNITS,
    ),
)
