import numpy as np
import pandas as pd
import pytest
from openpyxl.comments import Comment
from openpyxl.styles import Font

import jaxcredit as jc


@pytest.mark.parametrize(
    ("value", "number_format"),
    [
        (0.0125, "0.00%"),
        (0.0125, "[Blue]0.00%;[Red]-0.00%"),
        (1.25, "0.00\\%"),
        (1.25, '0.00" %"'),
        (125, '0.0" bp"'),
        (125, "0.0_%"),
        (125, "*%0.0"),
        (125, "0.0;0.0%"),
        (125, "[<1]0.00%;0.0"),
        (0.0125, "[>=1]0.0;0.00%"),
        (125, '0.0";"'),
        (125, "[$-409]0.00E+00"),
        (125, '_(* #,##0.00_);_(* \\(#,##0.00\\);_(* "-"??_);_(@_)'),
    ],
)
def test_number_formats_of_125_bp(workbook, value, number_format):
    assert jc.read_quotes(workbook([["Name", "5Y"], ["A", (value, number_format)]])).spreads[0, 0] == 0.0125


@pytest.mark.parametrize(
    ("heading", "cell", "currency"),
    [
        ("Notional (mm)", (5e6, "#,##0.0,,"), None),
        ("Notional", (5e6, '0.0,,"m"'), None),
        ("Notional", (5, '0.0"mm"'), None),
        ("Notional", (5e6, "[$EUR-407] #,##0"), "EUR"),
        ("Notional", (5e6, "[$\u20ac-407]#,##0.00"), None),
    ],
)
def test_number_formats_of_five_million(workbook, heading, cell, currency):
    (trade,) = jc.read_trades(
        workbook([["type", "name", heading, "tenor", "coupon"], ["cds", "A", cell, (6, '0"M"'), 100]])
    )
    assert (trade.notional, trade.maturity, trade.currency) == (5e6, "6M", currency)


def test_what_a_person_would_not_see_is_noted(workbook):
    def edit(sheet):
        sheet.column_dimensions["B"].hidden = True
        sheet["C2"].comment = Comment("stale", "")
        sheet["A3"].font = Font(strike=True)

    quotes = jc.read_quotes(workbook([["Name", "1Y", "5Y"], ["A", 40, 52], ["B", 70, 91]], edit))
    assert quotes.spreads.shape == (2, 2)
    assert [note.split(": ")[1:] for note in quotes.notes] == [
        ["hidden columns are read like the others", "B"],
        ["rows with struck-out cells are read like the others", "3"],
        ["the comments on these cells are not read", "C2"],
    ]


def test_merged_group_headings(workbook):
    def edit(sheet):
        for cells in ("A1:A2", "B1:C1", "D1:E1"):
            sheet.merge_cells(cells)

    rows = [["Name", "Spread (%)", None, "Upfront"], [None, "1Y", "5Y", "1Y", "5Y"], ["A", 0.4, 0.52, -0.5, -2.1]]
    path = workbook(rows, edit)
    assert jc.read_quotes(path).spreads.tolist() == [[0.004, 0.0052]]
    assert jc.read_quotes(path, kind="upfront").spreads.tolist() == [[-0.005, -0.021]]


def test_a_frame_reads_like_its_file():
    long = pd.DataFrame({"Name": ["A", "A", "B"], "Tenor": ["1Y", "5Y", "5Y"], "Spread": np.float32([40.1, 52, 91])})
    wide = long.pivot(index="Name", columns="Tenor")
    dated = long.assign(Date=pd.Timestamp("2024-11-19")).set_index(["Date", "Name"])
    by_name = long.pivot(index="Tenor", columns="Name", values="Spread")
    for frame in (long, wide, wide["Spread"].rename_axis(None), dated, by_name, long.astype({"Spread": "Float32"})):
        quotes = jc.read_quotes(frame)
        assert quotes.names == ["A", "B"]
        np.testing.assert_array_equal(quotes.spreads, [[0.00401, 0.0052], [np.nan, 0.0091]])
    with pytest.raises(jc.InputError, match="the DataFrame, row 4, column 'Spread'"):
        jc.read_quotes(long.assign(Spread=[40, 52, "wide"]))
    with pytest.raises(jc.InputError, match="a file or a pandas DataFrame, got dict"):
        jc.read_quotes({"Name": ["A"]})


def test_currency_symbols_in_number_formats_tell_trades_apart_and_leave_spreads_alone(workbook):
    formats = {"EUR": "[$\u20ac-2] #,##0", "USD": "_($* #,##0_)", "JPY": "[$\xa5-411]#,##0"}
    rows = [["cds", "A", (5e6, shown), "5Y", 100] for shown in formats.values()]
    book = jc.read_trades(workbook([["Type", "Reference", "Notional", "Maturity", "Coupon"], *rows]))
    assert [(trade.notional, trade.currency) for trade in book] == [(5e6, code) for code in formats]
    quotes = jc.read_quotes(workbook([["Name", "5Y"], *([code, (52, shown)] for code, shown in formats.items())]))
    assert quotes.spreads.tolist() == [[0.0052]] * 3


@pytest.mark.parametrize(
    ("axis", "kind", "value"), [("Tenor", "par", 0.0035), ("Upfront", "upfront", 0.35), ("Spread (%)", "par", 0.35)]
)
def test_the_name_of_a_frames_columns_is_its_title(axis, kind, value):
    quotes = jc.read_quotes(pd.DataFrame({"5Y": [35]}, index=["A"]).rename_axis(columns=axis))
    assert (quotes.names, quotes.kind, quotes.spreads[0, 0]) == (["A"], kind, pytest.approx(value))
