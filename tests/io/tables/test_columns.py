import tracemalloc
from datetime import date

import pytest

import jaxcredit as jc
from jaxcredit._io.messages import options_in

TRADE = "type,reference,notional,maturity,coupon,{} / cds,A,5m,5Y,100,{} / cds,B,2m,5Y,100,{}"


def test_the_result_says_which_heading_filled_which_role(file):
    quotes = jc.read_quotes(file("Issuer,Sector,1Y (%),5Y Bid,5Y Ask,RR / A,Autos,0.4,50,54,40%"))
    assert [tuple(column) for column in quotes.columns] == [
        ("Issuer", "name", None),
        ("Sector", "unused", None),
        ("1Y (%)", "1Y par spread", "percent"),
        ("5Y Bid", "5Y par spread bid", "bp"),
        ("5Y Ask", "5Y par spread ask", "bp"),
        ("RR", "recovery", "percent"),
    ]


def test_a_column_of_mixed_kinds_shows_each_unit(file):
    quotes = jc.read_quotes(file("Name,Quote Type,5Y / A,Spread,52 / B,Upfront,35"))
    assert tuple(quotes.columns[-1]) == ("5Y", "5Y quote", "bp or percent")


@pytest.mark.parametrize(
    ("values", "role", "notionals"),
    [
        (("Bought", "Sold"), "side", [5e6, -2e6]),
        (("1", "-1"), "side", [5e6, -2e6]),
        (("USD", "JPY"), "currency", [5e6, 2e6]),
        (("Live", "Cancelled"), "status", [5e6]),
        (("Kauf", "Verkauf"), "side", [5e6, -2e6]),
        (("+", "-"), "side", [5e6, -2e6]),
    ],
)
def test_an_unused_column_that_would_change_the_result_is_assigned_picked_or_waived(file, values, role, notionals):
    path = file(TRADE.format("Flag 2", *values))
    with pytest.raises(jc.InputError, match=f'column \'Flag 2\'.*columns={{"{role}": "Flag 2"}}.*"unused": "Flag 2"'):
        jc.read_trades(path)
    assert [trade.notional for trade in jc.read_trades(path, columns={role: "flag_2"})] == notionals
    assert [trade.reference for trade in jc.read_trades(path, where={"Flag 2": values[0]})] == ["A"]
    waived = jc.read_trades(path, columns={"unused": ["Flag 2"]})
    assert ([trade.notional for trade in waived], waived.notes) == ([5e6, 2e6], ())


@pytest.mark.parametrize("values", [("EUR", "EUR"), ("Live", "New"), ("BBB", "B"), ("", "")])
def test_a_harmless_column_is_a_note(file, values):
    assert jc.read_trades(file(TRADE.format("Flag", *values))).notes == ("file.csv: columns not used: Flag",)


@pytest.mark.parametrize(
    ("language", "line"),
    [
        ("python", 'columns={"side": "Our way"}'),
        ("toml", 'columns = { side = "Our way" }'),
        ("shell", "--column 'side=Our way'"),
    ],
)
def test_the_line_to_add_is_in_the_users_language(file, language, line):
    with options_in(language), pytest.raises(jc.InputError) as caught:
        jc.read_trades(file(TRADE.format("Our way", "B", "S")))
    assert line in str(caught.value)


def test_level_candidates_are_refused_unless_they_agree(file):
    with pytest.raises(jc.InputError, match="repeats the column"):
        jc.read_quotes(path := file("Name,Tenor,Spread,Par Spread / A,5Y,50,52"))
    assert jc.read_quotes(path, columns={"spread": "Par Spread"}).spreads[0, 0] == 0.0052
    assert jc.read_quotes(file("Name,Tenor,Spread,Par Spread / A,5Y,52,52")).spreads[0, 0] == 0.0052
    with pytest.raises(jc.InputError, match='"column 2"'):
        jc.read_quotes(path := file("Name,5Y,5Y / A,50,52"))
    assert jc.read_quotes(path, columns={"5Y": "column 3"}).spreads[0, 0] == 0.0052


def test_a_key_of_columns_may_carry_a_tenor_a_kind_or_a_unit(file):
    path = file("Wer,Kurz,Lang,Satz / A,0.4,12.5,5")
    quotes = jc.read_quotes(path, columns={"name": "Wer", "1Y (%)": "Kurz", "5Y upfront": "Lang", "coupon %": "Satz"})
    assert (quotes.spreads.tolist(), quotes.kind.tolist(), quotes.coupon) == (
        [[0.004, 0.125]],
        [["par", "upfront"]],
        0.05,
    )


def test_where_compares_dates_tenors_numbers_and_lists(file):
    path = file("Name,Day,Tenor,Series,Spread / A,19-Nov-24,60M,43,50 / B,19-Nov-24,5Y,43.0,60 / C,20-Nov-24,5Y,43,70")
    assert jc.read_quotes(path, where={"Day": date(2024, 11, 19), "tenor": "5Y", "Series": 43}).names == ["A", "B"]
    assert jc.read_quotes(path, where={"name": ["a", "C"]}).names == ["A", "C"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"spraed": "5Y"}}, "the roles are name"),
        ({"columns": {"name": "Nmae"}}, "the headings are 'Name', '5Y'"),
        ({"columns": {"name": "Name", "unused": "Name"}}, "also lists it as unused"),
        ({"columns": {"name": "5Y", "coupon": "5Y"}}, "two roles"),
        ({"columns": ["Name"]}, "must be a dictionary"),
        ({"where": {"Tier": "SUB"}}, "where names the heading 'Tier'"),
        ({"where": {"Name": "Z"}}, "the rows have A"),
    ],
)
def test_a_wrong_option_is_named(file, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.read_quotes(file("Name,5Y / A,50"), **options)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Name,5Y (%) / A,50", {"unit": "bp"}, "the file says percent"),
        ("Spreads in percent / Name,5Y / A,50", {"unit": "bp"}, "the file says percent"),
        ("Name,5Y,Recovery / A,50,0.3", {"recovery": 0.4}, "replaces the column 'Recovery'"),
        ("Name,5Y Upfront,Coupon / A,30,500", {"coupon": 0.01}, "keep the file's coupon"),
        ("Name,5Y Par Spread / A,50", {"kind": "quoted"}, "read as quoted spreads"),
        ("As of 2024-03-01 / Name,5Y / A,50", {"date": "2024-11-19"}, "it is dated 2024-03-01"),
        ("Name,5Y / A,50", {"sheet": "CDS"}, "not a workbook"),
    ],
)
def test_an_option_that_conflicts_with_the_file_is_reported(file, text, options, words):
    assert words in " ".join(jc.read_quotes(file(text), **options).notes)


def test_short_rows_under_many_headings_are_refused_before_they_are_padded(file):
    path = file("name,5Y," + ",".join(f"c{k}" for k in range(16_000)) + " / A,50" * 30_000)
    tracemalloc.start()
    try:
        with pytest.raises(jc.InputError, match="20,000,000 cells"):
            jc.read_quotes(path)
        assert (
            tracemalloc.get_traced_memory()[1] < 300e6
        )  # reading reserves the 100 MB limit; padding would take 3.8 GB
    finally:
        tracemalloc.stop()
