import numpy as np
import pytest

import jaxcredit as jc
from tests import cases

pytestmark = pytest.mark.usefixtures("shipped_optimisation")


@pytest.mark.parametrize("case", cases.load("isda"), ids=lambda case: f"{case['trade_date']}-{case['tenor']}")
def test_isda(case):
    cds = jc.standard_cds(case["trade_date"], case["tenor"], coupon=case["coupon"], recovery=case["recovery"])
    discount = jc.DiscountCurve.from_dates(case["trade_date"], case["discount"]["dates"], case["discount"]["factors"])
    quote = jc.convert_quote(cds, discount, spread=case["quoted_spread"])
    assert cds.maturity_date.isoformat() == case["maturity"]
    errors = [getattr(quote, field) - case[field] for field in ("clean_upfront", "accrued", "flat_hazard")]
    np.testing.assert_array_less(np.abs(errors) / np.array(case["abs_tol"]), 1)


def model_cases():
    for case in (*cases.load("portfolio"), *cases.load("single-name"), *cases.load("shot-noise")):
        title = cases.title(case)
        is_slow = "gradient" in title and title.startswith(("FirstPassage", "OneFactorGamma", "OneFactorIG"))
        yield pytest.param(case, id=title, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("case", list(model_cases()))
def test_models(case):
    wanted = np.array(list(case["value"].values()) if isinstance(case["value"], dict) else case["value"])
    got = np.asarray(cases.value(case))
    assert got.shape == wanted.shape
    np.testing.assert_array_less(np.abs(got - wanted) / np.array(case["abs_tol"]), 1)
