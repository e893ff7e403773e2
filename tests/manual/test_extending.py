"""The examples of docs/extending.md run, cover every exported base, and give what a closed form says."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from tests.manual.pages import run_page

P = -np.expm1(-0.1)
"""The default probability of the page's curve by five years."""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return run_page("extending", tmp_path_factory.mktemp("extending"))


def test_every_exported_base_has_an_example(page):
    shown = {base for value in page.values() if isinstance(value, type) for base in value.__bases__}
    assert shown == {getattr(jc, name) for name in jc.__all__ if name.startswith("Abstract")}


def test_curves_and_contracts(page):
    def spread(recovery):
        return float(jc.par_spread(jc.CDS(5.0, recovery=recovery), page["curve"], page["discount"]))

    assert float(page["weibull_spread"]) == pytest.approx(spread(0.4))
    assert float(page["mezzanine_spread"]) == pytest.approx(spread(0.0))
    assert float(page["zero_bond"]) == pytest.approx((1 - P) * np.exp(-0.2 - 0.04 * np.expm1(-2.5)))
    assert float(page["implied_hazard"]) == pytest.approx(-np.log1p(-0.1 * np.exp(0.15)) / 5)


def test_laws(page):
    counts = np.arange(1, 20)

    def with_jumps(total):
        return (
            stats.norm.cdf((total - 0.5) / 0.2)
            * stats.gamma.pdf(total, counts, scale=0.25)
            @ stats.poisson.pmf(counts, 0.3)
        )

    crash = np.exp(-0.3) * stats.norm.cdf(-2.5) + integrate.quad(with_jumps, 0, 20)[0]
    assert float(page["crash_probability"]) == pytest.approx(crash)
    together = np.array([1 - P, *9 * [0], P])
    np.testing.assert_allclose(page["mixed_counts"], 0.7 * stats.binom.pmf(np.arange(11), 10, P) + 0.3 * together)
    hit = integrate.quad(lambda age: -np.expm1(-2 * np.tanh(3 * age)), 0, 4)[0]
    assert float(page["clock_transform"]) == pytest.approx(np.exp(-0.4 - 0.5 * hit))


def test_the_deal(page):
    wanted = {"value": 0.4 + 0.6 * np.exp(-0.25), "defaulted": P, "time": 50 - 5 * (1 - P) / P}
    for name, estimate in page["claim"].items():
        assert abs(estimate.value - wanted[name]) < 4 * estimate.standard_error
