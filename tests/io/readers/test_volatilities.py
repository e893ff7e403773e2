from datetime import date

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._io.readers.volatilities import read_volatilities


@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Strike,Vol / 2025-02-19,55,43 / 2025-01-15,65,47 / 2025-01-15,55,41",
        "Option Expiry,Strike (%),Implied Vol Bid,Implied Vol Ask / 15-Jan-25,0.55,0.4,0.42"
        " / 15-Jan-25,0.65,0.46,0.48 / 19-Feb-25,0.55,0.42,0.44",
        "Expiry,55,65 / 2025-01-15,41%,47% / 2025-02-19,43%,",
        "Strike,2025-01-15,2025-02-19 / 55,41,43 / 65,47,#N/A N/A",
    ],
)
def test_spellings_of_one_surface(file, text):
    surface = read_volatilities(file(text), reference="IG")["IG"]
    assert (surface.expiries, surface.strike_kind, surface.kind) == (
        (date(2025, 1, 15), date(2025, 2, 19)),
        "spread",
        "spread",
    )
    np.testing.assert_allclose(surface.strikes, [0.0055, 0.0065])
    np.testing.assert_allclose(surface.volatilities, [[0.41, 0.47], [0.43, np.nan]])


def test_each_reference_has_its_own_kinds(file):
    rows = "IG,2025-01-15,55,Spread,41,Spread / HY,2025-01-15,106,Price,7.5,Price"
    surfaces = read_volatilities(file(f"Index,Expiry,Strike,Strike Type,Volatility,Vol Type / {rows}"))
    found = {
        name: (one.strikes[0], one.strike_kind, one.volatilities[0, 0], one.kind) for name, one in surfaces.items()
    }
    assert found == {"IG": (0.0055, "spread", 0.41, "spread"), "HY": (1.06, "price", 0.075, "price")}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Expiry,104,106 / 2025-01-15,41,38", {}, "set the option strike_kind"),
        ("Expiry,Strike Price,Vol / 2025-01-15,106,38", {"strike_kind": "spread"}, "both spread and price"),
        ("Expiry,Strike,Vol / 2025-01-15,55,41 / 2025-01-15,55,42", {}, "strike 55 twice"),
        ("Expiry,Strike,Vol / 3M,55,41", {}, "3M counts from the file's date"),
        ("Expiry,Strike,Vol,Basis / 2025-01-15,55,8,Price", {}, "holds the kind price"),
    ],
)
def test_a_doubtful_file_is_refused(file, text, options, message):
    with pytest.raises(jc.InputError, match=message):
        read_volatilities(file(text), **options)
