"""What a book's config turns into: the market, the earlier market and the scenarios."""

import shutil

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._cli.config import load_config
from jaxcredit._cli.context import Context
from jaxcredit._cli.jobs._book_scenarios import History
from jaxcredit._cli.jobs.risk_book import days_of
from tests.commands import CONFIGS, command

TWO_CURRENCIES = """
kind = "risk-book"
today = 2024-11-19
currency = "USD"
measures = []
trades.file = "trades.csv"
quotes.file = "quotes.csv"
discount.rate = 0.04
currencies.JPY = { fx = 0.0065, discount.rate = 0.002 }
[[portfolios.HY.index]]
tenor = "3Y"
price_pct = 104.5
coupon_bp = 500
[portfolios.HY]
names = ["Alder"]
"""


def test_the_example_is_marked_and_moved_from_its_dated_files(tmp_path):
    context = Context(shutil.copytree(CONFIGS, tmp_path / "configs"))
    config = load_config(context.folder / "risk-book.toml")
    day, earlier = days_of(config)
    market, before = day.market(context), earlier.market(context)
    now, then = market.portfolios["Index"], before.portfolios["Index"]
    assert [(quote.tenor, quote.spread) for quote in now.index] == [
        ("3Y", pytest.approx(78.10e-4)),
        ("5Y", pytest.approx(87.35e-4)),
    ]
    assert then.tranches[2].upfront == pytest.approx(0.39773)
    assert market.volatility["Index"].volatility("2024-11-19", "2025-04-16", 0.015) == pytest.approx(0.49)
    assert not context.warnings

    moved = History(config.scenarios.history, day, market, context).scenarios()["2024-11-19"]
    np.testing.assert_allclose(moved.spreads, market.spreads**2 / before.spreads)
    assert moved.portfolios["Index"].index[1].spread == pytest.approx(now.index[1].spread ** 2 / then.index[1].spread)
    np.testing.assert_allclose(moved.discount.par_rates, 2 * market.discount.par_rates - before.discount.par_rates)
    shifted = config.scenarios.shifts[-1].applied(market).portfolios["Index"]
    assert [new.value - old.value for new, old in zip(shifted.tranches, now.tranches, strict=True)] == pytest.approx(
        [0, 0, 0.01, 0]
    )


@pytest.fixture
def night(tmp_path):
    quotes = [
        "Date,Ticker,Ccy,Coupon,Quote Type,1Y,3Y",
        "2024-11-18,Alder,USD,500,quoted,200,300",
        "2024-11-18,Birch,JPY,100,quoted,40,60",
    ]
    trades = [
        "id,type,reference,ccy,notional,maturity,coupon",
        "a,index,HY,USD,1m,3Y,500",
        "b,cds,Birch,JPY,1bn,3Y,100",
    ]
    (tmp_path / "quotes.csv").write_text("\n".join(quotes))
    (tmp_path / "trades.csv").write_text("\n".join(trades))

    def run(text=TWO_CURRENCIES):
        (tmp_path / "job.toml").write_text(text)
        code, _, errors = command("run", tmp_path / "job.toml", "--out", tmp_path / "out")
        return jc.read_results(tmp_path / "out") if code == 0 else errors

    return run


def test_a_night_in_two_currencies_gives_its_quotes_back_and_says_that_they_are_stale(night):
    results, yen = night(), jc.FlatDiscount(0.002)
    index = (-0.045 - 0.05 * 61 / 360) * np.exp(-0.04 * 3 / 365)
    swap = jc.convert_quote(
        jc.standard_cds("2024-11-19", "3Y", holidays="JPY"), yen, spread=0.006
    ).dirty_upfront * yen.factor(3 / 365)
    np.testing.assert_allclose(results["tables"]["risk_by_trade"]["value"], [1e6 * index, 0.0065e9 * swap], rtol=1e-9)
    assert "2024-11-18" in results["warnings"][0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fx = 0.0065, ", "", "no rate that turns them into USD"),
        ("coupon_bp = 500", "", "a price needs its coupon_bp"),
        ('currency = "USD"', "", "needs the reporting currency"),
        ("measures = []", 'scenarios.shifts = [{ name = "up", quotes_bp = { "HY 5Y" = 1 } }]', "did you mean 'HY 3Y'"),
    ],
)
def test_a_bad_config_names_its_cause(night, old, new, message):
    assert message in night(TWO_CURRENCIES.replace(old, new))
