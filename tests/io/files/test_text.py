import csv
import io
import os
import random
from datetime import date

import numpy as np
import openpyxl
import pytest

import jaxcredit as jc

NAMES = ["Société Générale", "Acme, Inc.", "O'Neil; Sons", "Müller AG", "3M", "NA Corp", 'The "Big" Co']
DAY, OTHER_DAY = date(2024, 11, 19), date(2024, 11, 5)


def written(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def save_in_some_form(rng, path, names, months, spreads):
    """Writes the table, whose entries are hundredths of a basis point, in a form drawn at random."""
    comma, grouped, unit = rng.random() < 0.3, rng.random() < 0.5, rng.choice(["", "", "bp", " bps", "%"])
    workbook, long, dated = rng.random() < 0.15, rng.random() < 0.4, rng.random() < 0.4
    case = rng.choice([str, str.lower, str.upper])
    tenor = rng.choice([lambda m: f"{m}M", lambda m: f"{m / 12:g}Y", lambda m: f"Spread_{m / 12:g}y"])
    spelling = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"])

    def number(value):
        if np.isnan(value):
            return rng.choice(["", "N/A"])
        if workbook and not unit:
            return value / 100
        text = f"{value / 1e4:.4f}" if unit == "%" else format(value / 100, ",.2f" if grouped else ".2f")
        return (text.translate(str.maketrans(".,", ",.")) if comma else text) + unit

    order = rng.sample(range(len(months)), len(months))
    rows = [["name", "tenor", "spread"] if long else ["name", *(tenor(months[k]) for k in order)]]
    rows[0] = [case(cell) for cell in ["date"] * dated + rows[0]]
    for day, scale in [(OTHER_DAY, 2), (DAY, 1)][1 - dated :]:
        for name, row in zip(names, spreads * scale, strict=True):
            lead = [day.strftime(spelling)] * dated + [name]
            rows += (
                [[*lead, tenor(months[k]), number(row[k])] for k in order]
                if long
                else [lead + [number(row[k]) for k in order]]
            )
    if rng.random() < 0.3:
        rows = [[f" {cell} " if isinstance(cell, str) else cell for cell in row] for row in rows]
    rows.insert(rng.randint(1, len(rows)), [""] * rng.choice([0, len(rows[0])]))
    rows[:0] = [["CDS quotes, 5Y and others"], []] * (rng.random() < 0.4)
    if workbook:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=rng.choice(",;\t"), lineterminator=rng.choice(["\n", "\r\n", "\r"])).writerows(rows)
        written(path, text.getvalue(), rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))


def test_any_table_in_any_form_reads_back_the_same(tmp_path):
    for seed in range(400):
        rng, path = random.Random(seed), tmp_path / "quotes"
        names, months = (
            rng.sample(NAMES, rng.randint(1, 6)),
            sorted(rng.sample([6, 12, 36, 60, 84, 120], rng.randint(1, 5))),
        )
        spreads = np.array([[rng.randint(500, 250_000) for _ in months] for _ in names], float)
        if min(spreads.shape) > 1:
            spreads[rng.randrange(len(names)), rng.randrange(len(months))] = np.nan
        save_in_some_form(rng, path, names, months, spreads)
        quotes = jc.read_quotes(path, date=DAY)
        assert quotes.names == names, seed
        np.testing.assert_array_equal(quotes.tenors, np.array(months) / 12)
        np.testing.assert_allclose(quotes.spreads, spreads / 1e6, rtol=1e-15, err_msg=str(seed))


@pytest.mark.parametrize(
    ("read", "sample"),
    [
        (jc.read_quotes, 'date,name,1Y,5Y,recovery\n2024-11-19,A,12.5,"1,030.5",40%\n2024-11-19,B,30,45,0.4\n'),
        (jc.read_tranche_quotes, "attach,detach,upfront,spread\n0,3,30.5,500\n3,7,,230\nindex,,,55\n"),
        (jc.read_tranche_quotes, "tenor,index,0-3 upfront,0-3 spread,3-7 spread\n5Y,55,30.5,500,230\n"),
        (jc.read_discount, "tenor,rate\n6M,3.7\n5Y,3.3\n"),
        (
            jc.read_trades,
            "type,name,side,notional,maturity,coupon,attach,detach,k\ntranche,I,buy,5m,5Y,100,3,7,\nbasket,B,sell,1e6,2029-12-20,5%,,,2\n",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arbitrary_bytes_give_a_table_or_a_clear_error(tmp_path, read, sample):
    rng, path, outcomes = random.Random(0), tmp_path / "file", set()
    pieces = [bytes([k]) for k in b'\0\r\n\t ,;."%-()019eYM/\xff\xe9'] + [
        b"1e999",
        b"PK\x03\x04",
        b"nan",
        "²٣".encode(),
        b"9" * 400,
    ]
    for _ in range(400):
        data = bytearray(sample.encode() if rng.random() < 0.9 else rng.randbytes(rng.randrange(200)))
        for _ in range(rng.randrange(4)):
            at = rng.randint(0, len(data))
            data[at : at + rng.randrange(4)] = rng.choice(pieces)
        path.write_bytes(data)
        try:
            read(path)
            outcomes.add("read")
        except jc.InputError as error:
            outcomes.add("refused" if str(path) in str(error) else f"{error} for {data}")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("text", "message", "option", "spread"),
    [
        ("date,name,5Y\n03/04/2024,A,120\n", "row 2, column 'date': .* date_order", {"date_order": "dmy"}, 0.012),
        ("name,5Y\nA,0.012\n", "row 2, column '5Y': .* unit", {"unit": "decimal"}, 0.012),
        ("name;5Y\nA;1.234\n", "row 2, column '5Y': .* decimal", {"decimal": ","}, 0.1234),
        (
            "name,Recovery,5Y\nA,100,120\nB,500,130\n",
            "row 2, column 'Recovery': .* coupon .* option recovery",
            {"recovery": 0.4},
            0.012,
        ),
        ("date,name,5Y\n2024-11-19,A,120\n2024-11-20,A,130\n", "option date to one of", {"date": "2024-11-20"}, 0.013),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, message, option, spread):
    path = written(tmp_path / "quotes.csv", text)
    with pytest.raises(jc.InputError, match=f"quotes.csv.*{message}"):
        jc.read_quotes(path)
    assert jc.read_quotes(path, **option).spreads[0, 0] == spread


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,5Y,60M\nA,10,20\n", "repeats the column '5Y'"),
        ("name,5Y\nA,10\nA,20\n", "repeated from row 2"),
        ("name,5Y\nA,NaN\n", "'NaN' is not a number"),
        ("name,5Y\nA,-5\n", "a spread must be from 0"),
        ("name,3Y,5Y\nA,10,5,20,5\n", "more cells than the header"),
        ("name,5Y\nA,\nB,n/a\n", "no quote for any name"),
        ('name,5Y\n"A,10\nB,20\n', "quotation mark is not closed"),
        ("name," + ",".join(f"{k}M" for k in range(1, 200)) + "\nA" + ",50" * 199, "199 tenors"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, message):
    with pytest.raises(jc.InputError, match=message):
        jc.read_quotes(written(tmp_path / "quotes.csv", text))


def test_a_huge_file_is_refused_unread(tmp_path):
    os.truncate(written(tmp_path / "huge.csv", "name,5Y\n"), 100_000_001)
    with pytest.raises(jc.InputError, match="limit of 100 MB"):
        jc.read_quotes(tmp_path / "huge.csv")


def test_other_code_pages_layouts_and_units(tmp_path):
    names = ["Газпром нефть", "Сбербанк России"]
    text = f"Spreads in percent\ntenor;{names[0]};{names[1]}\n5 years;1,5;2,5\n1 year;0,5;\n"
    quotes = jc.read_quotes(written(tmp_path / "quotes.csv", text, "cp1251"), encoding="cp1251")
    assert quotes.names == names
    np.testing.assert_array_equal(quotes.spreads, [[0.005, 0.015], [np.nan, 0.025]])


def test_tranche_quotes_in_both_layouts(tmp_path):
    wide = "Date,Tenor,Index_Mid,Equity_0_3_Spread,Equity_0_3_Upfront,Mezz_3_7_Spread,Senior_7_15_Spread\n"
    wide += '2024-11-19,3Y,30,700,15.5,140,20\n2024-11-19,5Y,55,"1,036.2",30.5,230 ,\n'
    long = "Tranche;Upfront;Running\n3-7%;;230\n0-3%;30,5%;100\nIndex;;55\n"
    with pytest.raises(jc.InputError, match="no running coupon; set the option coupon"):
        jc.read_tranche_quotes(written(tmp_path / "wide.csv", wide), tenor="5Y")
    for quotes in (
        jc.read_tranche_quotes(tmp_path / "wide.csv", tenor="5Y", coupon=0.01),
        jc.read_tranche_quotes(written(tmp_path / "long.csv", long)),
    ):
        np.testing.assert_array_equal(
            [quotes.attach, quotes.detach, quotes.coupon, quotes.quotes],
            [[0, 0.03], [0.03, 0.07], [0.01, 0], [0.305, 0.023]],
        )
        assert quotes.index_spread == 0.0055


def test_discount_curves(tmp_path):
    rates = jc.read_discount(written(tmp_path / "rates.csv", "Tenor,Zero rate (%)\n2Y,0.5\n6M,-0.2\n"))
    np.testing.assert_allclose([rates.times, rates.factors], [[0.5, 2], np.exp([0.001, -0.01])])
    dated = jc.read_discount(written(tmp_path / "factors.csv", "date,DF\n19 Nov 2025,0.97\n"), today=DAY)
    np.testing.assert_allclose([dated.times, dated.factors], [[1], [0.97]])
    with pytest.raises(jc.InputError, match="set the option unit"):
        jc.read_discount(written(tmp_path / "rates.csv", "tenor,rate\n1Y,0.5\n"))


def test_trades_keep_their_bad_rows(tmp_path):
    rows = [
        "1,CDS,A,Sell,10m,5y,100,,",
        '2,tranche,I,buy,"5,000,000",20-Dec-2029,5%,3,7',
        "3,cds,A,long,1,5Y,100,,",
        "4,bond,A,buy,1,5Y,4.5,,",
        "1,cds,A,buy,1,5Y,100,,",
        "6,cds,A,buy,1,000,5Y,100,,,7",
    ]
    book = jc.read_trades(
        written(tmp_path / "trades.csv", "\n".join(["ID,Type,Name,Side,Notional,Maturity,Coupon,Attach,Detach", *rows]))
    )
    assert list(book) == [
        jc.Trade("1", "cds", "A", -1e7, "5Y", row=2),
        jc.Trade("2", "tranche", "I", 5e6, "2029-12-20", coupon=0.05, attach=0.03, detach=0.07, row=3),
    ]
    for failure, (row, words) in zip(
        book.failures, enumerate(["buy or sell", "basis points", "row 2", "more cells"], 4), strict=True
    ):
        assert failure.row == row
        assert words in failure.reason
