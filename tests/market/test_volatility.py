import numpy as np
import pytest

import jaxcredit as jc

SURFACE = jc.VolatilitySurface(
    ["2024-10-16", "2024-12-19", "2025-02-17"], [0.005, 0.007, 0.009], [[9, 9, 9], [0.4, np.nan, 0.6], [0.3, 0.4, 0.7]]
)


@pytest.mark.parametrize(
    ("expiry", "strike", "wanted"),
    [
        ("2025-02-17", 0.007, 0.4),
        ("2024-12-19", 0.007, 0.5),
        ("2024-11-20", 0.001, 0.4),
        ("2026-01-01", 0.02, 0.7),
        ("2025-01-18", 0.005, np.sqrt((0.4**2 * 30 + 0.3**2 * 90) / 2 / 60)),
    ],
)
def test_linear_in_strike_and_in_total_variance(expiry, strike, wanted):
    assert SURFACE.volatility("2024-11-19", expiry, strike) == pytest.approx(wanted)


def test_a_surface_that_has_expired_is_refused():
    with pytest.raises(jc.InputError, match="has expired"):
        SURFACE.volatility("2025-03-01", "2025-06-18", 0.007)
