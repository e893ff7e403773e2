"""Columns that compete for a role, and words around a table that bear on its meaning."""

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._io.messages import Urgent

TERMS = "Type,Reference,Notional,Maturity,Coupon"


def warned(result):
    return " ".join(note for note in result.notes if isinstance(note, Urgent))


@pytest.mark.parametrize(("spread", "mid", "wanted"), [(50, 51, 50), (4, 52, 52), (500, 35, None), (20, 101, None)])
def test_spread_and_mid_in_either_order(file, spread, mid, wanted):
    for text in (f"Name,Tenor,Spread,Mid / A,5Y,{spread},{mid}", f"Name,Tenor,Mid,Spread / A,5Y,{mid},{spread}"):
        if wanted is None:
            with pytest.raises(jc.InputError, match="choose one"):
                jc.read_quotes(file(text))
        else:
            assert jc.read_quotes(file(text)).spreads[0, 0] == pytest.approx(wanted / 1e4)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Name,3Y Avg,5Y Avg / A,40,52", [0.004, 0.0052]),
        ("Name,3Y point,5Y Mark / A,40,52", [0.004, 0.0052]),
        ("Name,3Y (source: BBG),5Y (19-Nov),7Y Spread (1) / A,40,52,60", [0.004, 0.0052, 0.006]),
        ("Banks in percent / Name,3Y,5Y / A,2.5,3.1", [0.025, 0.031]),
        ("Name,3Y,5Y running / A,40,52", [0.004, 0.0052]),
        ("Name,5Y,3M Avg,5Y running / A,52,47,100", [0.0052]),
        ("Name,5Y upfront,5Y running / A,4,500", [0.04]),
        ("European banks (%) / Name,3Y,5Y / A,2.5,3.1", [0.025, 0.031]),
        ("Distressed names in % / Name,3Y,5Y / A,12,25", [0.12, 0.25]),
        ("Spreads of distressed names (%) / Name,3Y,5Y / A,40,52", [0.4, 0.52]),
        ("Spreads of names by turnover (%) / Name,3Y,5Y / A,40,52", [0.004, 0.0052]),
        ("European banks (%) / Name,3Y,5Y / A,40,52", [0.004, 0.0052]),
        ("Name,3Y,5Y / A,40,52 / PCT,, / Financial names,,", [0.004, 0.0052]),
    ],
)
def test_loose_headings_and_titles(file, text, values):
    np.testing.assert_allclose(jc.read_quotes(file(text)).spreads, [values])


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (jc.read_quotes, "Name,3Y,5Y / A,4,5 / All figures in percent", "may be in percent"),
        (jc.read_quotes, "Name,5Y / A,50 / Upfront names / Name,5Y / B,30", "suggest upfronts"),
        (jc.read_trades, f"{TERMS} / cds,A,5,5Y,100 / Notionals in millions", "gives it a scale"),
        (jc.read_trades, f"Protection sold / {TERMS} / cds,A,5m,5Y,100", "none is sold"),
        (jc.read_trades, f"{TERMS} / Bought / cds,A,5m,5Y,100 / Sold / cds,B,5m,5Y,100", "none is sold"),
        (jc.read_volatilities, "Normal vols (bp) / Expiry,50,60 / 2025-03-19,40,45", "normal vols"),
        (jc.read_volatilities, "Vols by delta / Expiry,25,50 / 2025-03-19,40,45", "by delta"),
        (jc.read_volatilities, "Option premia / Expiry,50,60 / 2025-03-19,40,25", "premia"),
    ],
)
def test_words_that_contradict_the_reading_are_an_error(file, reader, text, message):
    with pytest.raises(jc.InputError, match=message):
        reader(file(text))


@pytest.mark.parametrize(
    ("title", "options"),
    [("Negative means sold", {}), ("Sell-side book", {}), ("Sold by the desk", {"columns": {"notional": "Notional"}})],
)
def test_a_title_may_mention_selling(file, title, options):
    book = jc.read_trades(file(f"{title} / {TERMS} / cds,A,5m,5Y,100"), **options)
    assert [trade.notional for trade in book] == [5e6]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (jc.read_quotes, "Daily change in spreads / Name,5Y / A,5", "speaks of change in spreads"),
        (jc.read_quotes, "Default probabilities (%) / Name,5Y / A,5", "speaks of default probabilities"),
        (jc.read_quotes, "Name,5Y / A,35% / B,60", "35% on row 2 was read as a spread"),
        (jc.read_quotes, "Name,12,36,60 / A,50,60,70", "if they are months"),
        (jc.read_trades, f"{TERMS},Desk / cds,A,5m,5Y,100,Sub", "other than senior debt"),
        (jc.read_trades, f"{TERMS},Attach,Detach / tranche,A,5m,5Y,100,0,3 / tranche,A,5m,5Y,100,0.03,0.07", "0.07%"),
        (jc.read_trades, f"{TERMS},Expiry,Strike Price / payer,HY,5m,5Y,,2025-03-19,104", "is on 100 bp"),
    ],
)
def test_a_doubtful_reading_is_a_warning(file, reader, text, message):
    assert message in warned(reader(file(text)))


def test_plain_rates_below_the_name_of_a_swap_curve_are_a_warning(file):
    assert "read as zero rates" in warned(jc.read_rates(file("SOFR OIS / Tenor,Rate / 1Y,4.1 / 5Y,3.9")))
    assert not jc.read_rates(file("SOFR OIS / Tenor,Zero Rate / 1Y,4.1 / 5Y,3.9")).notes


def test_a_title_gives_the_notionals_currency(file):
    book = jc.read_trades(file(f"Notionals in EUR millions / {TERMS} / cds,A,5,5Y,100"))
    assert [(trade.notional, trade.currency) for trade in book] == [(5e6, "EUR")]


@pytest.mark.parametrize(
    "text", ["Expiry,60 / 2W,40 / 3M,45", "Strike,2W,3M / 60,40,45", "Expiry,Strike,Vol / 3M,60,45 / 2W,60,40"]
)
def test_expiries_as_tenors_count_from_the_date(file, text):
    surface = jc.read_volatilities(file(text), date="2024-11-29")[""]
    assert list(map(str, surface.expiries)) == ["2024-12-13", "2025-02-28"]
    np.testing.assert_allclose(surface.volatilities, [[0.4], [0.45]])
    with pytest.raises(jc.InputError, match="set the option date"):
        jc.read_volatilities(file(text))
