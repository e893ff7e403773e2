import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc

CDS, DISCOUNT = jc.CDS([1, 2]), jc.FlatDiscount(0.03)
QUOTES = pd.DataFrame([[0.004, 0.006], [0.01, 0.013]], ["A", "B"], ["1Y", "2Y"])


def test_a_mask_in_another_order_than_the_quotes_is_refused():
    mask = QUOTES != 0.004
    hazards = jc.bootstrap(CDS, QUOTES, DISCOUNT, quoted=mask).to_pandas()
    assert hazards.loc["A", 1.0] == pytest.approx(hazards.loc["A", 2.0])
    for other, message in ((mask.iloc[::-1], "'B' where the quotes have 'A'"), (mask.iloc[:, ::-1], "'2Y' where")):
        with pytest.raises(jc.InputError, match=message):
            jc.bootstrap(CDS, QUOTES, DISCOUNT, quoted=other)


@pytest.mark.parametrize("term", ["recovery", "notionals"])
def test_a_pools_terms_in_another_order_than_its_curves_are_refused(term):
    curves = jc.HazardCurve([1, 2], QUOTES)
    with pytest.raises(jc.InputError, match=f"{term} has 'B' where the curves have 'A'"):
        jc.Pool(curves, **{term: pd.Series([0.2, 0.4], ["B", "A"])})
    for index in (["A", "B"], ["Acme", "Bolt"], None):
        np.testing.assert_array_equal(
            getattr(jc.Pool(curves, **{term: pd.Series([0.2, 0.4], index)}), term), [0.2, 0.4]
        )


def test_fitted_curves_keep_the_names_and_a_fit_knows_what_it_holds():
    start = jc.HazardCurve([1, 2], [0.01, 0.01])
    fit = jc.calibrate(start, CDS, QUOTES, DISCOUNT)
    np.testing.assert_allclose(jc.par_spread(CDS, fit.model["B"], DISCOUNT), QUOTES.loc["B"])
    assert [key in fit for key in ("A", "hazards", "C", "times")] == [True, True, False, False]
    with pytest.raises(jc.InputError, match="one label or one position"):
        fit[:1]
    with pytest.raises(jc.InputError, match="one number a row"):
        jc.calibrate(start, CDS, QUOTES, DISCOUNT, errors=QUOTES["1Y"] / 100)


def test_flat_hazards_keep_the_index_of_a_series(tmp_path):
    spreads = pd.Series([0.006, 0.012], ["B", "A"])
    curves = jc.credit_triangle(spreads)
    jc.save(tmp_path / "curves.json", curves)
    assert jc.load(tmp_path / "curves.json").to_pandas().to_dict() == pytest.approx({"B": 0.01, "A": 0.02})
    with pytest.raises(jc.InputError, match="reindex"):
        jc.Pool(curves, recovery=pd.Series([0.2, 0.4], ["A", "B"]))
    with pytest.raises(jc.InputError, match="reindex"):
        jc.credit_triangle(spreads, recovery=pd.Series([0.2, 0.4], ["A", "B"]))
