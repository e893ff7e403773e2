import datetime

import pytest

import jaxcredit as jc
from jaxcredit._cli.config import load_config

BASKET = """
kind = "basket"
discount.rate = 0.03
quotes.file = "quotes.csv"
contract.frequency = 4
basket = { tenor = "5Y", k = [1], rhos = [0.3] }
"""


def loaded(tmp_path, old, new):
    assert old in BASKET
    (tmp_path / "job.toml").write_text(BASKET.replace(old, new))
    return load_config(tmp_path / "job.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.03", "true", "discount.rate: should be a number, got true"),
        ("0.03", '"3%"', "discount.rate: should be a number, got '3%'"),
        ("[0.3]", "[0.3, false]", "basket.rhos: should be a number, got false"),
        ("[0.3]", "0.3", "basket.rhos: should be a list, got 0.3"),
        ("[0.3]", "[]", "basket.rhos: should be a list of at least 1, got []"),
        ("[1]", "[1.5]", "basket.k[1]: should be a whole number, got 1.5"),
        ("[1]", "[0]", "basket.k[1]: should be greater than 0, got 0"),
        ('"5Y"', "true", "basket.tenor: should be a number, got true"),
        (
            "frequency = 4",
            'frequency = "often"',
            "contract.frequency: should be a whole number or 'continuous', got 'often'",
        ),
        ("frequency = 4", "accrual = 2", "contract.accrual: should be true or false, got 2"),
        ("frequency = 4", "trade_date = 0", "contract.trade_date: should be a date such as 2024-11-19, got 0"),
        (
            "frequency = 4",
            'trade_date = "19/11/2024"',
            "contract.trade_date: should be a date such as 2024-11-19, got '19/11/2024'",
        ),
        (
            "frequency = 4",
            "trade_date = 9999-12-31",
            "contract.trade_date: should be a date from 1900 to 2199, got 9999-12-31",
        ),
        (
            "frequency = 4",
            'holidays = ["soon"]',
            "contract.holidays[1]: should be a date such as 2024-11-19, got 'soon'",
        ),
        ("frequency = 4", 'holidays = "USD"', "contract: holidays move dates, so they need a trade_date"),
        ("discount.rate = 0.03", "discount = 0.03", "discount: should be a table, got 0.03"),
        ('"quotes.csv"', "5", "quotes.file: should be text in quotes, got 5"),
        (
            "quotes.file",
            "quotes.columns.name = 5\nquotes.file",
            "quotes.columns.name: should be text in quotes or a list, got 5",
        ),
    ],
)
def test_a_value_of_another_type_is_refused_in_the_configs_own_words(tmp_path, old, new, message):
    with pytest.raises(jc.InputError) as caught:
        loaded(tmp_path, old, new)
    assert str(caught.value) == f"{tmp_path / 'job.toml'}: {message}"


def test_other_spellings_of_the_same_value_are_accepted(tmp_path):
    assert loaded(tmp_path, "0.03", "0").discount.rate == 0
    assert loaded(tmp_path, "[1]", "[1e0]").basket.k == [1]
    assert loaded(tmp_path, "frequency = 4", 'trade_date = "2024-11-19"').contract.trade_date == datetime.date(
        2024, 11, 19
    )
    for path in (r"'data\new.csv'", r'"data\\new.csv"'):
        assert loaded(tmp_path, '"quotes.csv"', path).quotes.file == r"data\new.csv"


def test_a_number_in_quotes_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="rate: the text '0.03' is read as a number"):
        assert loaded(tmp_path, "0.03", '"0.03"').discount.rate == 0.03


def test_a_flag_written_as_a_number_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="accrual: 0 is read as false"):
        assert loaded(tmp_path, "frequency = 4", "accrual = 0").contract.accrual is False


@pytest.mark.parametrize("path", [r"C:\Users\me\quotes.csv", r"data\new.csv"])
def test_a_windows_path_gets_advice(tmp_path, path):
    with pytest.raises(jc.InputError, match="line 4: .* between single quotes"):
        loaded(tmp_path, "quotes.csv", path)


def test_a_currency_picks_the_calendar(tmp_path):
    """Juneteenth fell on Monday 20 June 2022, so in dollars accrual starts a day later."""
    terms = ("", 'contract.currency = "usd"', "contract.holidays = [2022-06-20]")
    contracts = (loaded(tmp_path, "frequency = 4", f"trade_date = 2022-06-22\n{term}").contract for term in terms)
    assert [360 * float(contract.schedule(5.0).accrued) for contract in contracts] == pytest.approx([3, 2, 2])
