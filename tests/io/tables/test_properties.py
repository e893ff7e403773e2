"""Whatever is added to a clean file, or done to its columns, the numbers stay the same or the reader says so."""

import csv
import random
import re

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._io.readers.discount import read_rates
from jaxcredit._io.readers.volatilities import read_volatilities


def quotes(path):
    read = jc.read_quotes(path)
    kinds = np.broadcast_to(read.kind, read.spreads.shape)
    coupons = [None] * len(kinds) if np.all(kinds == "par") or read.coupon is None else read.coupon.tolist()
    recoveries = [None] * len(kinds) if read.recovery is None else read.recovery.tolist()
    return read, (
        read.tenors.tolist(),
        sorted(zip(read.spreads.tolist(), kinds.tolist(), coupons, recoveries, strict=True)),
    )


def tranches(path):
    read = jc.read_tranche_quotes(path)
    return read, (np.array([read.attach, read.detach, read.coupon, read.quotes]).tolist(), read.index_spread)


def rates(path):
    read = read_rates(path)
    return read, (read.times, read.values, read.kind)


def trades(path):
    book = jc.read_trades(path)
    if book.failures:
        raise jc.InputError(f"{path}: {book.failures[0].reason}")
    terms = ("type", "reference", "notional", "maturity", "coupon", "strike", "strike_price", "volatility", "expiry")
    return book, [[getattr(trade, term) for term in terms] for trade in book]


def volatilities(path):
    read = read_volatilities(path)
    return read, [
        (one.expiries, one.strikes.tolist(), np.nan_to_num(one.volatilities).tolist(), one.kind)
        for one in read.values()
    ]


CLEAN = {
    "wide": (quotes, "Name,1Y,5Y,Recovery / Alder,40,52,0.4 / Birch,70,91,0.25 / Cedar,120,185,0.4"),
    "long": (
        quotes,
        "Name,Tenor,Spread,Recovery / Alder,1Y,40,0.4 / Alder,5Y,52,0.4 / Birch,1Y,70,0.3 / Birch,5Y,91,0.3",
    ),
    "upfronts": (quotes, "Name,1Y Upfront,5Y Upfront,Coupon,Recovery / Dogwood,12.5,35.25,500,0.3 / Elm,3,9.5,500,0.3"),
    "tranches": (
        tranches,
        "Attach,Detach,Upfront,Spread,Coupon,Index Spread / 0,3,32.5,,500,55 / 3,7,2.5,,100,55 / 7,15,,121,,55",
    ),
    "wide tranches": (tranches, "Tenor,Index Mid,0-3 Upfront,0-3 Coupon,3-7 Spread / 5Y,55,32.5,500,231"),
    "zero rates": (rates, "Tenor,Zero Rate / 6M,4.4 / 2Y,4.1 / 10Y,3.8"),
    "factors": (rates, "Tenor,DF / 1Y,0.96 / 2Y,0.925 / 5Y,0.83"),
    "trades": (
        trades,
        "Id,Type,Reference,Side,Notional,Maturity,Coupon / T1,cds,Alder,Buy,5000000,2029-12-20,100"
        " / T2,cds,Birch,Sell,2000000,2027-06-20,500",
    ),
    "volatilities": (volatilities, "Expiry,Strike,Volatility / 2025-01-15,55,41 / 2025-01-15,65,47 / 2025-02-19,55,43"),
    "volatility grid": (volatilities, "Expiry,55,65 / 2025-01-15,41,47 / 2025-02-19,43,48"),
}
ROLE_WORDS = re.findall(
    r"\S+",
    "Name Ticker Issuer Date Tenor Term Maturity Spread Par Quoted Upfront Points Price Quote Mid"
    " Bid Ask Last Rate Zero "
    "Yield Value Level Recovery Coupon Running Type Side Notional Amount Position Portfolio Ccy"
    " Tier Status Unit Strike "
    "Vol Attach Detach Tranche Index 1Y 5Y 0-3 3-7 % (bp) (mm) USD",
)
OTHER_WORDS = re.findall(
    r"\S+", "Chg Duration Depth High Low DV01 Prev Rank Weight Desk Sector Move Delta Z \u0394 +/- Error"
)
UNKNOWN_WORDS = ["Fee", "Levy", "Prime", "Broker", "Aufschlag", "Xq", "T-1"]
VALUES = [
    lambda rng, k: f"{rng.uniform(1, 90):.2f}",
    lambda rng, k: f"{rng.uniform(0.1, 0.9):.3f}",
    lambda rng, k: f"{rng.uniform(-3, 3):.1f}%",
    lambda rng, k: str(k),
    lambda rng, k: rng.choice(["Flow", "Rates", "AA-", "see note"]) + str(k),
    lambda rng, k: "Industrials",
    lambda rng, k: f"2024-11-{k + 11}",
    lambda rng, k: rng.choice(["USD", "EUR"]),
    lambda rng, k: rng.choice(["B", "S"]),
    lambda rng, k: rng.choice(["Live", "Cancelled"]),
    lambda rng, k: "",
]
PHRASES = [
    *("Credit monitor", "Top 10 by % of book", "% change on the day", "recovery in %", "weights (%)", "moves in bp"),
    *("5Y is the benchmark", "USD", "Source: the desk", "Page 1 of 2", "19-Nov-2024", "limit use in percent"),
    *("1Y, 5Y", "Name", "Total", "Average of 3 dealers", "assumes 40% recovery", "risk in USD mm", "indicative only"),
    *("Spread changes (%)", "Tenor", "Notional limit 25mm", "no upfronts", "CDS", "12", "(c) 2024", "Rows: 3"),
]


def table(name):
    return [line.split(",") for line in CLEAN[name][1].split(" / ")]


def outcome(name, path, rows):
    """The result and its numbers; None for a clear error."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    try:
        return CLEAN[name][0](path)
    except jc.InputError as error:
        if str(path) not in str(error):
            raise
    return None


def heading(rng, words):
    return rng.choice([" ", "_", ""]).join(rng.sample(words, len(words)))


def with_column(rng, rows, text):
    at, values = rng.randint(0, len(rows[0])), rng.choice(VALUES)
    return [[*row[:at], values(rng, k) if k else text, *row[at:]] for k, row in enumerate(rows)]


@pytest.fixture(params=CLEAN)
def case(request, tmp_path):
    """The rows of a clean file, its numbers, and a way to read other rows."""
    name, path = request.param, tmp_path / "file.csv"
    return table(name), outcome(name, path, table(name))[1], lambda rows: outcome(name, path, rows)


def test_the_order_of_the_columns_does_not_matter(case):
    rows, numbers, read = case
    rng = random.Random(1)
    for _ in range(40):
        more = with_column(rng, rows, rng.choice(ROLE_WORDS))
        for given, wanted in ((rows, numbers), (more, (read(more) or [None])[-1])):
            order = rng.sample(range(len(given[0])), len(given[0]))
            assert (read([[row[k] for k in order] for row in given]) or [None])[-1] == wanted, (given, order)


def test_a_column_with_a_word_that_is_not_understood_changes_nothing_and_is_named(case):
    rows, numbers, read = case
    rng, same = random.Random(2), 0
    for _ in range(120):
        text = heading(rng, [rng.choice(OTHER_WORDS), *rng.sample(ROLE_WORDS, rng.randint(0, 2))])
        if found := read(more := with_column(rng, rows, text)):
            assert found[1] == numbers, more
            assert text in " ".join(found[0].notes), more
            same += 1
    assert same > 80


def test_a_column_that_looks_like_its_neighbours_but_has_an_unknown_word_changes_nothing(case):
    """It has a tenor, strikes or an expiry that the file lacks, and figures near those of a column that is read."""
    rows, numbers, read = case
    rng = random.Random(6)
    figured = [k for k in range(len(rows[0])) if re.fullmatch("[0-9.]+", rows[1][k])]
    for _ in range(150):
        key, word = rng.choice(["6M", "2Y", "3Y", "7Y", "10Y", "7-15", "75"]), rng.choice(UNKNOWN_WORDS)
        text = rng.choice(["{0} {1}", "{1} {0}", "{0} ({1})", "{1}_{0}", "{0} Spread {1}"]).format(key, word)
        like, scale, at = rng.choice(figured), rng.uniform(0.9, 1.2), rng.randint(0, len(rows[0]))
        column = [text, *(row[like] and f"{scale * float(row[like]):.2f}" for row in rows[1:])]
        if found := read(more := [[*row[:at], cell, *row[at:]] for row, cell in zip(rows, column, strict=True)]):
            assert found[1] == numbers, more
            assert text in " ".join(found[0].notes), more


def test_a_column_with_any_heading_changes_nothing_unless_it_is_shown_with_a_role(case):
    """A column headed 7Y or Recovery is meant to change the numbers."""
    rows, numbers, read = case
    rng = random.Random(3)
    for _ in range(150):
        text = heading(rng, rng.sample(ROLE_WORDS, rng.randint(1, 2)))
        if (found := read(more := with_column(rng, rows, text))) and found[1] != numbers:
            roles = {column.heading: column.role for column in found[0].columns}
            displaced = [old for old in rows[0] if roles[old] == "unused"]
            assert roles[text] != "unused", more
            assert all(old in " ".join(found[0].notes) for old in displaced), more


def test_a_title_or_a_footnote_changes_nothing(case):
    rows, numbers, read = case
    rng, same = random.Random(4), 0
    for _ in range(150):
        parts = rng.sample(PHRASES, rng.randint(1, 3))
        line = rng.choice([parts, [" - ".join(parts)], [": ".join(parts)]])
        padding = [""] * rng.choice([0, len(rows[0]) - len(line)])
        gap = [[]] * rng.randint(0, 1)
        more = [line + padding, *gap, *rows] if rng.random() < 0.5 else [*rows, *gap, line + padding]
        if found := read(more):
            assert found[1] == numbers, more
            same += 1
    assert same > 90


def test_a_renamed_column_gives_the_same_numbers_or_is_named(case):
    rows, numbers, read = case
    rng = random.Random(5)
    for _ in range(150):
        at, words = rng.randrange(len(rows[0])), rng.sample(ROLE_WORDS + OTHER_WORDS, rng.randint(1, 2))
        text = rng.choice([heading(rng, words), f"{rows[0][at]} {words[0]}", ""])
        renamed = [[*rows[0][:at], text, *rows[0][at + 1 :]], *rows[1:]]
        if (found := read(renamed)) and found[1] != numbers:
            label = text or f"column {at + 1}"
            is_understood = any(column.heading == text and column.role != "unused" for column in found[0].columns)
            assert label in " ".join(found[0].notes) or (is_understood and words[0] in ROLE_WORDS), renamed
