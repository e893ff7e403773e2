"""Each file in files/ stands for a way in which a reader can go wrong."""

import math
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import jaxcredit as jc

FILES = Path(__file__).parent / "files"
NAN = math.nan
ALDER, BIRCH, DOGWOOD = [40, 52], [70, 91], [1250, 2700, 3525]
MARKIT = {"ALDR": [12, 20, 31, 52, 80, 95], "BIRC": [NAN, 40, 55, 91, 120, NAN]}

# The tenors, each name's quotes in bp, other fields, and words that a note must have.
QUOTES = {
    "avg-row-rounded.csv": ([1, 5], {"Alder": ALDER, "Birch": [71, 91], "Cedar": [20, 35]}, {}, "Average"),
    "bbg-bidask.csv": ([1, 5], {"Alder": ALDER}, {}, ""),
    "bbg-headings-2names.csv": ([5], {"ALDR": [52], "BIRC": [91]}, {"currency": ["USD"] * 2}, ""),
    "bbg-headings-mixed.csv": ([5, 10], {"ALDR": [52, NAN], "BIRC": [NAN, 191]}, {"date": date(2024, 11, 19)}, ""),
    "bbg-na0.csv": ([3, 5], {"ALDR": ALDER}, {}, ""),
    "col-name-3Mco.csv": ([1, 5], {"3M Co": [20, 35], "Alder": ALDER, "Birch": BIRCH}, {}, ""),
    "long-maturity-and-tenor.csv": ([1, 5], {"Alder": ALDER}, {}, "Maturity"),
    "long-parspread.csv": ([5], {"ALDR": [52]}, {"recovery": [0.25], "coupon": [0.01]}, "ConvSpread, Upfront"),
    "long-rate-before-spread.csv": ([1, 5], {"Alder": ALDER}, {}, "not used: Rate"),
    "long-with-5y-duration.csv": ([5], {"Alder": [52], "Birch": [91]}, {}, "5Y Duration"),
    "markit-emptyname.csv": ([1, 5], {"ALDR": [20, 52], "CEDR": [30, 60]}, {"recovery": [0.4, 0.4]}, "BIRC"),
    "markit-long-depth.csv": ([5], {"ALDR": [52], "BIRC": [91]}, {}, "CompositeDepth5y"),
    "markit-one.csv": ([0.5, 1, 2, 5, 10, 30], MARKIT, {"clause": ["XR14"] * 2}, "ImpliedRating"),
    "puf-cols.csv": ([1, 5], {"Dogwood": [1250, 3525]}, {"kind": "upfront", "coupon": [0.05]}, ""),
    "puf-puf.csv": ([1, 3, 5], {"Dogwood": DOGWOOD}, {"kind": "upfront", "coupon": [0.05]}, ""),
    "puf-title.csv": ([1, 3, 5], {"Dogwood": DOGWOOD}, {"kind": "upfront", "coupon": [0.05]}, ""),
    "puf-type-col.csv": (
        [1, 3, 5],
        {"Alder": [40, 46, 52], "Dogwood": DOGWOOD},
        {"kind": [["par"] * 3, ["upfront"] * 3], "coupon": [0.01, 0.05]},
        "",
    ),
    "quoted-spreads.csv": ([1, 3, 5], {"Steep": [200, 400, 600]}, {"kind": "quoted", "coupon": [0.01]}, ""),
    "title-chg.csv": ([1, 5], {"Alder": ALDER, "Birch": BIRCH}, {}, "Chg %"),
    "title-pct.csv": ([1, 5], {"Alder": ALDER, "Birch": BIRCH}, {"recovery": [0.4, 0.4]}, ""),
    "wide-range.csv": ([5], {"Alder": [52], "Birch": [91]}, {}, "1M Move, 3M High, 1Y Low"),
    "wide-rec-alias2.csv": ([1, 5], {"Alder": ALDER}, {"recovery": [0.25]}, ""),
    "x-hidden.xlsx": ([1, 5], {"Alder": ALDER, "Old name": [1, 900], "Birch": BIRCH}, {}, "hidden rows"),
    "x-literal-percent.xlsx": ([1, 5], {"Dogwood": [850, 925]}, {}, ""),
    "x-merged-group-pct.xlsx": ([1, 5], {"Alder": ALDER}, {}, "Weight"),
    "x-merged-names.xlsx": ([1, 5], {"Alder": ALDER}, {}, "A2:A3"),
    "x-padded-format.xlsx": ([1, 5], {"A": [55, 120]}, {}, ""),
    "x-side-note.xlsx": ([1, 5], {"Alder": ALDER}, {}, "column 5"),
}
TRADES = {
    "t-amount-then-notional.csv": ({"notional": [5e6]}, "Amount"),
    "t-bs.csv": ({"notional": [5e6, -5e6]}, ""),
    "t-ccy.csv": ({"currency": ["USD", "JPY"]}, ""),
    "t-hash-id.csv": ({"id": ["#1002"]}, "# 1001"),
    "t-notional-000.csv": ({"notional": [5e6]}, ""),
    "t-notional-mm.csv": ({"notional": [5e6, -2.5e6]}, ""),
    "t-paren.csv": (
        {
            "notional": [-5e6, -2.5e6, -5e6, 5e6, 5e6, -5e6, -2.5e6],
            "maturity": [date(2029, 12, 20)] * 3 + ["5Y"] + [date(2029, 12, 20)] * 2 + ["5Y"],
        },
        "20th",
    ),
    "t-portfolio-then-ref.csv": ({"reference": ["Alder"]}, "Portfolio"),
    "t-price-strike.csv": ({"strike": [None], "strike_price": [1.06], "volatility": [0.3]}, ""),
    "t-side1.csv": ({"notional": [-5e6]}, ""),
    "t-start.csv": ({"start": [date(2027, 12, 20)]}, "Recovery"),
    "t-tenor-then-maturity.csv": ({"maturity": [date(2026, 6, 20)]}, "Tenor"),
    "t-total.csv": ({"notional": [5e6, 1e6]}, "Total"),
}
# The options; each tranche's attachment, detachment, coupon and quote; the index spread; words of a note.
TWO = [[0, 0.03, 0.05, 0.325], [0.03, 0.07, 0.01, 0.025]]
TRANCHES = {
    "tq-bare-columns.csv": (
        {"coupon": 0.05},
        [[0, 0.03, 0.05, 0.315], [0.03, 0.07, 0, 0.024], [0.07, 0.1, 0, 0.012]],
        None,
        "",
    ),
    "tq-bidask.csv": ({"columns": {"upfront bid": "Bid", "upfront ask": "Ask"}}, TWO, None, ""),
    "tq-decimal-label.csv": ({}, TWO, None, ""),
    "tq-indexcol2.csv": ({}, TWO, 0.0055, ""),
    "tq-puf.csv": ({}, TWO, None, ""),
    "tq-upfront-mid.csv": ({}, TWO, None, ""),
    "tq-upfront-na.csv": ({}, TWO[:1], None, "3-7%"),
}
ZERO_RATES = {
    "d-bp.csv": {1: 0.0025, 5: 0.006},
    "d-days.csv": {30 / 365: 0.045, 90 / 365: 0.044, 180 / 365: 0.043},
    "d-on.csv": {1 / 365: 0.046, 7 / 365: 0.046, 1 / 12: 0.045, 5: 0.039},
}
REFUSED = {
    "bbg-bdh-dates.csv": (jc.read_quotes, {}, "several dates"),
    "markit-multi.csv": (jc.read_quotes, {}, 'where={"Ccy": "USD", "Tier": "SNRFOR", "DocClause": "XR14"}'),
    "d-df-typo.csv": (jc.read_discount, {}, "9.2 at 2Y"),
    "d-par-swap.csv": (jc.read_discount, {}, "par rates; set the option convention"),
    "tq-bidask.csv": (jc.read_tranche_quotes, {}, 'columns={"upfront bid": "Bid", "upfront ask": "Ask"}'),
    "tq-coupon-pct.csv": (jc.read_tranche_quotes, {}, "5 may not be in basis points"),
    "tq-running-is-par.csv": (jc.read_tranche_quotes, {"coupon": 0.01}, "880 bp conflicts with the coupon of 100 bp"),
}


def assert_noted(result, words):
    assert words in " ".join(result.notes) if words else not result.notes


def test_every_file_has_a_test():
    apart = {"README.md", "d-rate-zero.csv", "stale-quotes.csv", "stale-quotes.toml", "stale-trades.csv"}
    assert {path.name for path in FILES.iterdir()} == {*QUOTES, *TRADES, *TRANCHES, *ZERO_RATES, *REFUSED, *apart}


@pytest.mark.parametrize("file", QUOTES)
def test_quotes(file):
    tenors, rows, fields, words = QUOTES[file]
    quotes = jc.read_quotes(FILES / file)
    assert (quotes.names, quotes.tenors.tolist()) == (list(rows), tenors)
    np.testing.assert_allclose(1e4 * quotes.spreads, list(rows.values()), rtol=1e-14)
    for field, wanted in ({"kind": "par"} | fields).items():
        assert np.asarray(getattr(quotes, field)).tolist() == wanted
    assert_noted(quotes, words)


@pytest.mark.parametrize("file", TRADES)
def test_trades(file):
    fields, words = TRADES[file]
    book = jc.read_trades(FILES / file)
    assert not book.failures
    assert {field: [getattr(trade, field) for trade in book] for field in fields} == fields
    assert_noted(book, words)


@pytest.mark.parametrize("file", TRANCHES)
def test_tranches(file):
    options, rows, index, words = TRANCHES[file]
    quotes = jc.read_tranche_quotes(FILES / file, **options)
    np.testing.assert_allclose(np.transpose([quotes.attach, quotes.detach, quotes.coupon, quotes.quotes]), rows)
    assert quotes.index_spread == index
    assert_noted(quotes, words)


@pytest.mark.parametrize("file", ZERO_RATES)
def test_zero_rates(file):
    curve, (times, rates) = jc.read_discount(FILES / file), np.transpose(list(ZERO_RATES[file].items()))
    np.testing.assert_allclose([curve.times, curve.factors], [times, np.exp(-rates * times)], rtol=1e-14)


@pytest.mark.parametrize("file", REFUSED)
def test_refusals(file):
    read, options, words = REFUSED[file]
    with pytest.raises(jc.InputError) as caught:
        read(FILES / file, **options)
    assert words in str(caught.value)


def test_a_zero_rate_beats_a_rate_with_a_warning():
    with pytest.warns(UserWarning, match="'Zero Rate', not 'Rate'|not used: Rate"):
        curve = jc.read_discount(FILES / "d-rate-zero.csv")
    assert curve.factors[-1] == pytest.approx(math.exp(-1.08))


def test_par_rates_are_stripped_under_their_convention():
    """A year's swap from 21 November 2024 has one period of 365 days, and starts two days from today."""
    curve = jc.read_discount(FILES / "d-par-swap.csv", today="2024-11-19", convention="USD-OIS")
    assert curve.factors[0] == pytest.approx((1 + 0.039 * 365 / 360) ** (-367 / 365), rel=1e-12)
    with pytest.raises(jc.InputError, match="need today's date"):
        jc.read_discount(FILES / "d-par-swap.csv", convention="USD-OIS")


def test_tiers_are_picked_or_kept():
    picked = jc.read_quotes(FILES / "markit-multi.csv", where={"tier": "sublt2"})
    assert (picked.names, picked.spreads[0, 3], picked.recovery.tolist()) == (["ALDR"], 0.0092, [0.2])
    kept = jc.read_quotes(FILES / "markit-multi.csv", tiers="keep")
    assert list(zip(kept.names, kept.currency, kept.seniority, kept.clause, kept.spreads[:, 3], strict=True)) == [
        ("ALDR", "USD", "SNRFOR", "XR14", 0.0052),
        ("ALDR", "EUR", "SUBLT2", "MM14", 0.0092),
        ("BIRC", "USD", "SNRFOR", "XR14", 0.0091),
    ]
