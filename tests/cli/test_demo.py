import numpy as np
import pytest

import jaxcredit as jc
from tests.commands import CONFIGS, command

STRIKES = [0, 0.03, 0.06, 0.09, 0.12, 0.22, 1]
QUOTES = [0.5957, 0.108658, 0.057666, 0.028812, 0.011599, 0.004189]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    code, printed, _ = command("demo", "--out", out)
    assert code == 0
    return printed, jc.read_results(out)["tables"]


@pytest.mark.slow
def test_the_demo_reprices_its_quotes_under_four_laws(demo):
    printed, tables = demo
    rows = [row for row in tables["tranches"].rows() if row["base_correlation"] is not None]
    assert {row["law"] for row in rows} == {"Gaussian", "Gamma(1)", "IG(1.5)", "CMY(0.6, 0.3)"}
    assert [row["error_bp"] for row in rows] == pytest.approx([0] * 20, abs=1e-4)
    assert "12-22%" in printed


def test_the_demos_warning_names_the_law_whose_curve_has_an_arbitrage(demo):
    (warning,) = (line for line in demo[0].splitlines() if line.startswith("Warning"))
    assert warning.startswith("Warning: Gaussian: the base correlation curve implies arbitrage")


@pytest.mark.parametrize(("label", "law"), [("Gamma(1)", jc.GammaFactor(1.0)), ("IG(1.5)", jc.IGFactor(1.5))])
def test_the_demos_rows_are_the_prices_of_the_laws_that_they_name(demo, label, law):
    """The job prices both laws in their CMY form, so that one compiled program serves three."""
    rows = [row for row in demo[1]["tranches"].rows() if row["law"] == label]
    quotes = jc.read_quotes(CONFIGS / "data/itraxx-2008-synthetic.csv")
    rules, discount = jc.Convention(4, "period_end", False), jc.FlatDiscount(0.04)
    curves = jc.bootstrap(jc.CDS(quotes.tenors, convention=rules), quotes.spreads, discount)
    index = jc.CDSIndex(5.0, coupon=0.01, convention=rules)
    pool = jc.match_index(index, jc.Pool(curves), discount, spread=0.0148).pool
    skew = jc.BaseCorrelation(pool, law, STRIKES[1:-1], [row["base_correlation"] for row in rows[:-1]])
    legs = jc.legs(jc.Tranche(STRIKES[:-1], STRIKES[1:], 5.0, convention=rules), skew, discount)
    priced = np.append(legs.upfront(0.05)[0], legs.par_spread()[1:])
    assert 1e4 * (priced - QUOTES) == pytest.approx([row["error_bp"] for row in rows], abs=1e-3)
