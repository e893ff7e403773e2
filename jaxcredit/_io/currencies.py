"""The currencies that files are known to name."""

import re

CURRENCIES = frozenset(
    re.findall(
        "[A-Z]{3}",
        "USD EUR GBP JPY CHF AUD CAD NZD SEK NOK DKK HKD SGD CNY CNH KRW INR BRL MXN ZAR TRY RUB PLN CZK HUF RON ILS "
        "TWD THB MYR IDR PHP AED SAR QAR CLP COP PEN ARS",
    )
)
SYMBOLS = {"$": "USD", "\u20ac": "EUR", "\xa3": "GBP", "\xa5": "JPY"}
