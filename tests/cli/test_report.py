"""The report in a real browser, and the pictures in it."""

import datetime
import itertools
import re
import shutil

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._cli.config import JobConfig
from jaxcredit._cli.context import Context
from jaxcredit._cli.display import evenly, in_words
from jaxcredit._cli.document import document
from jaxcredit._cli.jobs import _fans
from jaxcredit._cli.jobs._book_plots import waterfall
from jaxcredit._cli.output import write_results
from jaxcredit._cli.terminal import table_lines
from jaxcredit._core.table import text_rows
from jaxcredit._io.plots import plot_lines
from jaxcredit._io.results import Results
from tests.commands import command

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
NAMES = ["<b>x", "=1+1", "007", "</script><img src=x onerror=alert(1)>", "a  &amp; b", *(f"N{k}" for k in range(55))]
AMOUNTS = [1e7, -9.5, None, 200.004, 200.001, *(1000.0 * k - 20_000.5 for k in range(55))]
TENORS = ["10Y", "6M", "2Y"] * 20


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    columns = {"name": NAMES, "tenor": TENORS, "jump_to_default": AMOUNTS}
    results = Results(
        {"risk": jc.Table(columns, title="Risk", formats={"jump_to_default": ",.2f"})},
        {NAMES[3]: plot_lines([1, 2], {NAMES[0]: [0, 1e7]}, "years", "USD")},
        failures=[f"{NAMES[3]} has no quotes"],
        units={"jump_to_default": "currency"},
        answer=[f"{NAMES[0]} is worth 12."],
        date=datetime.date(2024, 11, 19),
        currency="USD",
    )
    context = Context(folder := tmp_path_factory.mktemp("report"))
    context.warn("the quotes are stale")
    write_results(folder, document(JobConfig(kind="risk-book", title=NAMES[0]), context, results), results, [])
    return folder / "report.html"


@pytest.mark.skipif(BROWSER is None, reason="neither Chromium nor Chrome is on the PATH")
def test_a_browser_sorts_and_filters_with_no_error_and_no_request(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, args=QUIET.split()).new_page(offline=True)
        events, requests = [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: events.append(str(what)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())

        def column(k):
            return page.locator(f"#risk tbody tr:visible td:nth-child({k})").all_inner_texts()

        def click(heading):
            page.get_by_role("button", name=heading).click()

        text = page.inner_text("body")
        parts = ["2024-11-19", "<b>x is worth 12.", f"{NAMES[3]} has no quotes", "stale", "Jump to default\nUSD"]
        assert sorted(parts, key=text.index) == parts
        assert column(1) == NAMES
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True]
        clips = (
            "[...document.querySelectorAll('body *')].filter(e => /auto|scroll/.test(getComputedStyle(e).overflowY))"
        )
        assert page.evaluate(f"{clips}.length") == 0

        rising = [name for _, name in sorted((x, name) for x, name in zip(AMOUNTS, NAMES, strict=True) if x)]
        for wanted in ([*rising, "007"], [*rising[::-1], "007"], NAMES):
            click("Jump to default")
            assert column(1) == wanted
        click("Tenor")
        assert column(2) == ["6M"] * 20 + ["2Y"] * 20 + ["10Y"] * 20
        click("Name")
        assert column(1)[-55:] == NAMES[5:]

        for query, wanted in (("<B>", ["<b>x"]), ("=1+1", ["=1+1"]), ("007", ["007"]), ("n5 6m", ["N5", "N50", "N53"])):
            page.get_by_label("Filter rows").fill(query)
            assert column(1) == wanted
        assert page.inner_text("#risk output") == "3 of 60 rows"
    assert events == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def test_decimals_are_even_and_headings_are_words():
    table = jc.Table({"mean": [1.383, 1.38412345, None], "coupon": [500.0, 25.0, 1e6], "tiny": [0.4724, -1.7, 4.6e-5]})
    assert text_rows(evenly(table)) == [
        ("1.3830", "500", "0.472400"),
        ("1.3841", "25", "-1.700000"),
        ("-", "1,000,000", "0.000046"),
    ]
    names = ("median_rmse_bp", "cs01_5Y", "5Y_delta_bp", "k2_bp", "pnl")
    assert list(map(in_words, names)) == ["Median RMSE", "CS01 5Y", "5Y delta", "k = 2", "P&L"]


@pytest.mark.parametrize(("top", "tick"), [(1e7, "10m"), (5e4, "50k"), (1000, "1000"), (1e-5, "0.000010")])
def test_ticks_are_plain_and_the_legend_is_beside_the_axes(top, tick):
    figure = plot_lines([0, 1], {"a long name for a line": [0, top]}, "x", "y")
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert tick in [label.get_text() for label in ax.get_yticklabels()]
    assert ax.yaxis.get_offset_text().get_text() == ""
    legend = ax.get_legend().get_window_extent()
    assert ax.get_window_extent().x1 <= legend.x0 < legend.x1 <= figure.bbox.x1


def test_a_long_legend_leaves_the_ticks_apart():
    tranches = ["0-3%", "3-6%", "6-9%", "9-12%", "12-22%", "22-100%"]
    figure = plot_lines(tranches, {"Erlang jumps, exponential response": range(6)}, "tranche", "error, %")
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_ticks_have_even_decimals():
    figure = plot_lines([0, 1], {"": [0.4, 0.75]}, "x", "y")
    figure.draw_without_rendering()
    assert {"0.40", "0.45", "0.70"} <= {label.get_text() for label in figure.axes[0].get_yticklabels()}


@pytest.mark.parametrize(("model", "panels"), [("vg", 3), ("vg" * 20, 9)])
def test_every_panel_of_a_wide_table_tells_its_rows_apart(model, panels):
    figures = {f"a_long_heading_{k}": [1.5, 2.5] for k in range(9)}
    lines = table_lines(jc.Table({"model": [model, model], "frequency": [4, 12], **figures}), 80)
    assert [line.split()[1] for line in lines if line.startswith(model)] == ["4", "12"] * panels
    assert max(map(len, lines)) <= 80


def test_a_band_is_from_every_block(monkeypatch):
    paths = np.random.default_rng(0).lognormal(size=(40_000, 2))
    blocks, wanted = np.array_split(paths, 37), np.quantile(paths, [0.05, 0.5, 0.95], axis=0)
    np.testing.assert_allclose(_fans.fan_of(blocks).band, wanted)
    monkeypatch.setattr(_fans, "_CELLS_AT_ONCE", 25_000)
    in_batches = _fans.fan_of(blocks)
    np.testing.assert_allclose(in_batches.band, wanted, rtol=5e-3)
    np.testing.assert_allclose(in_batches.mean, paths.mean(axis=0))
    assert in_batches.paths == 40_000


def test_each_cause_of_a_waterfall_starts_where_the_last_ends():
    (ax,) = waterfall({"pnl": -4.0, "time": 2.0, "spread": -7.0, "rate": 1.0}, "USD").axes
    assert [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches] == [(0, 2), (2, -5), (-5, -4), (0, -4)]


BOOK = """
kind = "risk-book"
today = 2024-11-19
currency = "USD"
measures = ["delta"]
trades.file = "trades.csv"
quotes.file = "quotes.csv"
discount.rate = 0.03
previous.today = 2024-11-18
scenarios = { history = {}, confidence = [0.75], shifts = [{ name = "<i>doubled", scale = 2 }] }
"""


@pytest.mark.slow
def test_a_books_report_has_its_value_at_risk_its_risk_by_quote_and_its_profit_by_cause(tmp_path):
    days = {13: 100, 14: 120, 15: 114, 18: 125, 19: 130}
    (tmp_path / "quotes.csv").write_text("date,name,5Y\n" + "".join(f"2024-11-{d},A,{s}\n" for d, s in days.items()))
    (tmp_path / "trades.csv").write_text("type,name,notional,maturity,coupon\ncds,A,-5m,5Y,100")
    (tmp_path / "book.toml").write_text(BOOK)
    assert command("run", tmp_path / "book.toml", "--out", tmp_path / "out")[0] == 0
    page, stored = (tmp_path / "out/report.html").read_text("utf-8"), jc.read_results(tmp_path / "out")

    def value(spread):
        cds, discount = jc.standard_cds("2024-11-19", "5Y", coupon=0.01), jc.FlatDiscount(0.03)
        return -5e6 * jc.present_value(cds, jc.bootstrap(cds, [spread], discount), discount).sum()

    second_worst_loss = value(0.0130) - value(0.0130 * 125 / 114)
    assert f"Value at risk at 75%: {second_worst_loss:,.0f}." in page
    captions = set(re.findall("<figcaption>(.*?)<", page))
    assert {"Largest risks to a quote", "Profit since 2024-11-18, by cause", "Named stresses"} <= captions
    assert "&lt;i&gt;doubled" in page
    assert "<i>" not in page
    assert set(stored["units"]["pnl_by_trade"].values()) == {"text", "currency"}
