"""The three ways to a call price."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm, poisson

import jaxcredit as jc
from tests.differences import jacobian

CASES = json.loads((Path(__file__).parents[2] / "reference" / "single-name.json").read_text())
STRIKES = np.array([0.3, 0.7, 0.9, 1.0, 1.1, 1.5, 3.0])
VG = jc.VarianceGamma(0.5, 0.3, 0.3)


def black(forward, deviation):
    d = np.log(forward / STRIKES) / deviation + deviation / 2
    return forward * norm.cdf(d) - STRIKES * norm.cdf(d - deviation)


@pytest.mark.parametrize("case", [case for case in CASES if case["quantity"] == "call"])
def test_the_fft_holds_the_reference_cases_at_its_defaults(case):
    terms = case["args"]
    strikes, expected = np.resize(terms["strike"], 7), np.resize(case["value"], 7)
    process = jc.VarianceGamma(**case["params"])
    prices = jc.call_price(process, terms["forward"], strikes, terms["expiry"], method=jc.CarrMadan())
    np.testing.assert_allclose(prices, expected, rtol=0, atol=1e-4 * terms["forward"])


@pytest.mark.parametrize("M", [1.05, 1.5, 2.0, 2.5, 2.6, 4.0, 40.0])
@pytest.mark.parametrize("expiry", [1 / 52, 0.25, 5.0])
def test_the_fft_agrees_with_the_contour_whatever_the_tail(M, expiry):
    process = jc.VarianceGamma.from_cgm(1.5, 6.0, M)
    fft, contour = (jc.call_price(process, 1.0, STRIKES, expiry, method=m) for m in (jc.CarrMadan(), None))
    np.testing.assert_allclose(fft, contour, rtol=0, atol=1e-4)


def test_the_mixture_prices_a_surface_as_the_contour_does():
    expiries = np.array([0.0, 2.0, 5.0])[None]
    mixture = jc.call_price(VG, 1.0, STRIKES[:, None], expiries, method=jc.GaussLaguerre(64))
    contour = np.stack([jc.call_price(VG, 1.0, STRIKES, expiry) for expiry in expiries[0]], axis=1)
    np.testing.assert_allclose(mixture, contour, rtol=0, atol=1e-9)
    np.testing.assert_allclose(contour[:, 0], np.maximum(1 - STRIKES, 0), atol=1e-15)


def test_the_contour_keeps_blacks_far_tail():
    np.testing.assert_allclose(jc.call_price(jc.BrownianMotion(0.1), 1.0, STRIKES, 1.0), black(1.0, 0.1), rtol=1e-9)


@pytest.mark.parametrize("parameters", [(0.5, 0.3, 0.3), (0.8, 1.3, 0.16), (0.08, 0.016, 0.84), (0.3, 2.0, -0.6)])
def test_a_long_strip_prices_as_its_strikes_do_apart(parameters):
    """Sixteen strikes or more share contours, unless the drift is far out in a tail as in the third case."""
    process = jc.VarianceGamma(*parameters)
    at_the_drift = np.exp(-3 * process.exponent(np.array(1.0)))
    strikes = np.concatenate([STRIKES, at_the_drift * STRIKES, np.sqrt(STRIKES)])
    apart = np.concatenate([jc.call_price(process, 1.0, part, 3.0) for part in strikes.reshape(3, 7)])
    np.testing.assert_allclose(jc.call_price(process, 1.0, strikes, 3.0), apart, rtol=0, atol=1e-10)


def test_the_fft_takes_any_characteristic_function():
    """Merton's jump diffusion is a Poisson mixture of Black prices."""

    def merton(u):
        return jnp.exp(1j * u * np.log(1.2) - 0.02 * u**2 + 2 * jnp.expm1(0.1j * u - 0.045 * u**2))

    series = sum(poisson.pmf(n, 2) * black(1.2 * np.exp(0.02 + 0.145 * n), (0.04 + 0.09 * n) ** 0.5) for n in range(40))
    np.testing.assert_allclose(jax.jit(lambda: jc.carr_madan(merton, STRIKES))(), series, rtol=0, atol=1e-5)


def test_the_jacobian_of_the_contour_matches_differences():
    def prices(x):
        return jc.call_price(jc.VarianceGamma(*x[:3]), x[3], np.linspace(0.5, 2, 21), x[4])

    x = np.array([0.5, 0.3, 0.3, 1.0, 0.75])
    np.testing.assert_allclose(jax.jit(jax.jacfwd(prices))(x), jacobian(prices, x), atol=1e-8)


def test_settings_that_would_alias_are_refused():
    book = jc.CarrMadan(points=4096, spacing=0.25, damping=1.5)
    exact = jc.call_price(VG, 1.0, STRIKES, 0.25)
    np.testing.assert_allclose(jc.call_price(VG, 1.0, STRIKES, 0.25, method=book), exact, rtol=0, atol=1e-6)
    with pytest.raises(jc.InputError, match="not accurate at the strike"):
        jc.call_price(jc.VarianceGamma.from_cgm(1.5, 6.0, 2.6), 1.0, STRIKES, 0.25, method=book)
    with pytest.raises(jc.InputError, match="needs the moment of order 2.5"):
        jc.call_price(jc.VarianceGamma.from_cgm(1.5, 6.0, 2.4), 1.0, STRIKES, 0.25, method=book)


def test_a_process_that_does_not_suit_is_refused():
    with pytest.raises(jc.InputError, match="no finite mean"):
        jc.call_price(jc.Gamma(1.0, 0.9), 1.0, 1.0, 1.0)
    with pytest.raises(jc.InputError, match="CarrMadan"):
        jc.call_price(jc.Poisson(1.0), 1.0, 1.0, 1.0)
    with pytest.raises(jc.InputError, match="must be a VarianceGamma"):
        jc.call_price(jc.Gamma(1.0, 3.0), 1.0, 1.0, 1.0, method=jc.GaussLaguerre(8))
    with pytest.raises(jc.InputError, match="does not converge"):
        jc.call_price(jc.CMY(1.5, 1.3, -2.6), 1.0, STRIKES, 7.4)
