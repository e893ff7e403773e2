import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._io.readers.tranche_quotes import read_tranche_history


def rows(quotes):
    return np.transpose([quotes.attach, quotes.detach, quotes.coupon, quotes.quotes])


@pytest.mark.parametrize(
    "text",
    [
        "Tranche,Quote,Quote Type,Coupon / 0-3,32.5,Upfront,500 / 3-7,231,Spread,",
        "Tranche,Mid,Coupon / 0-3%,32.5%,500bp / 3-7%,231bp,",
        "Slice,Price,Spread,Coupon / Equity 0-3%,67.5,,500 / Mezz 3-7%,,231,",
        "AP (%),DP (%),Upfront Bid,Upfront Ask,Running / 0,3,32,33,500 / 3,7,,,231",
        "Attach,Detach,Upfront,Spread / 0,3,32.5,500 / 3,7,N/A,231 / Total,,32.5,731",
        "index,Attach,Detach,Upfront (500 running),Spread / 0,0,3,32.5, / 1,3,7,,231",
        "Equity pays 500bp running / 0-3% Upfront,3-7% Bid,3-7% Ask,3-7% Delta / 32.5,230,232,4.1",
        "5Y 0-3 Upfront,5Y 3-7 Spread,7Y 0-3 Upfront,7Y 3-7 Spread,Coupon / 32.5,231,44,330,500",
    ],
)
def test_spellings_of_one_structure(file, text):
    quotes = jc.read_tranche_quotes(file(text), tenor="5Y")
    np.testing.assert_allclose(rows(quotes), [[0, 0.03, 0.05, 0.325], [0.03, 0.07, 0, 0.0231]], rtol=1e-14)
    assert quotes.index_spread is None


@pytest.mark.parametrize(
    "text",
    [
        "Tranche,Price,Coupon / 0-15%,62.5,500 / 15-25%,104,500 / Index,107.25,500",
        "Index Price,Index Coupon,0-15 Price,15-25 Price,Coupon / 107.25,500,62.5,104,500",
    ],
)
def test_prices_become_upfronts(file, text):
    quotes = jc.read_tranche_quotes(file(text))
    np.testing.assert_allclose(rows(quotes), [[0, 0.15, 0.05, 0.375], [0.15, 0.25, 0.05, -0.04]], rtol=1e-14)
    assert (quotes.index_spread, quotes.index_price, quotes.index_coupon) == (None, pytest.approx(1.0725), 0.05)


@pytest.mark.parametrize(
    "last",
    ["Coupon / 0,3,32.5,500 / 3,7,,250", "Running / 0,3,32.5,500 / 3,7,,100", "Spread / 0,3,32.5,500 / 3,7,,100"],
)
def test_the_coupon_of_a_missing_upfront_is_no_spread(file, last):
    quotes = jc.read_tranche_quotes(file(f"Attach,Detach,Upfront,{last}"))
    assert quotes.detach.tolist() == [0.03]
    assert "3-7% tranche has a coupon but no upfront" in " ".join(quotes.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Attach,Detach,Cash Due,Spread / 0,3,32.5,500 / 3,7,2.5,100", "no upfront for the 0-3%.*Cash Due"),
        ("Attach,Detach,Cash Due,Coupon / 3,7,2.5,100", "no upfront for the 3-7%"),
        ("0-3 Spread,3-7 Cash,3-7 Spread / 864,2.5,100", "no upfront for the 3-7%"),
        ("Tranche,Spread,Coupon / 0-3,32.5,500", "no upfront for the 0-3%"),
        ("0-3%,3-7% / 32.5,231", '"0-3 upfront": "0-3%"'),
        ("Index,0-15 Price,Coupon / 107,62.5,500", '"index price": "Index"'),
        ("Attach,Detach,Spread,Index Spread / 3,7,231,55 / 7,10,121,56", "another level"),
    ],
)
def test_a_doubtful_file_is_refused(file, text, message):
    with pytest.raises(jc.InputError, match=message):
        jc.read_tranche_quotes(file(text))


def test_a_history_of_one_tenor(file):
    lines = ["2024-11-20,5Y,54,56,31,", "2024-11-19,5Y,53,55,30,231", "2024-11-19,7Y,70,74,42,330"]
    path = file(" / ".join(["Date,Tenor,Index_Bid,Index_Ask,Equity_0_3_Upfront,Mezz_3_7_Spread", *lines]))
    first, second = read_tranche_history(path, tenor=5, coupon=0.01)
    assert (first.quotes.tolist(), second.quotes.tolist()) == ([0.3, 0.0231], [0.31])
    assert [first.index_spread, second.index_spread] == pytest.approx([0.0054, 0.0055])
