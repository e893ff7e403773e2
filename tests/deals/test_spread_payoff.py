import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc

KEY, DISCOUNT = jax.random.key(0), jc.FlatDiscount(0.03)
INDICES = jc.IndexSpreads([0.01, 0.012], jc.MultivariateBrownian([0.4, 0.6], brownian_correlation=0.5))
FIRM = jc.BlackCox(1.0, 0.6, 0.25, 0.03)


def assert_near(estimate, wanted):
    np.testing.assert_array_less(np.abs(estimate.value - wanted), 4 * estimate.standard_error + 1e-12)


def test_options_on_two_indices_have_margrabes_values():
    def payoff(spreads):
        lead = spreads[0] - spreads[1]
        return {"exchange": jnp.maximum(lead[-1], 0), "digital": lead[-1] > 0, "path": spreads[1]}

    result = jc.simulate(KEY, jc.SpreadPayoff(payoff, 2.0, dates=2), INDICES, DISCOUNT, paths=20_000)
    width, factor = np.sqrt(2 * (0.16 + 0.36 - 0.24)), np.exp(-0.06)
    d = np.log(0.01 / 0.012) / width + width / 2
    assert_near(result["exchange"], factor * (0.01 * stats.norm.cdf(d) - 0.012 * stats.norm.cdf(d - width)))
    assert_near(result["digital"], factor * stats.norm.cdf((np.log(0.01 / 0.012) + 0.2) / width))
    assert_near(result["path"], factor * 0.012)
    assert not result["digital"].differentiable


def test_a_firms_spread_is_knocked_out_by_default():
    cds = jc.CDS(3.0, convention=jc.Convention(1, "period_end"))
    deal = jc.SpreadPayoff(lambda spreads: spreads, 1.0, cds=cds, on_default=0.5)
    result = jc.simulate(KEY, deal, jc.SpreadGenerator(FIRM, steps=4), DISCOUNT, paths=20_000)

    # The density of the distance to default, among the firms that survive, is a normal one less its mirror image.
    x, start, drift = np.linspace(0, 2.5, 2001)[1:], -np.log(0.6), 0.03 - 0.25**2 / 2
    free, mirrored = (stats.norm.pdf(x, side * start + drift, 0.25) for side in (1, -1))
    alive = (free - np.exp(-2 * drift * start / 0.25**2) * mirrored) * x[0]
    firms = jc.BlackCox(0.6 * np.exp(np.append(start, x)), 0.6, 0.25, 0.03)
    spreads = np.asarray(jc.par_spread(cds, firms, DISCOUNT))
    wanted = np.array([spreads[0] * alive.sum(), spreads[1:] @ alive]) + 0.5 * (1 - alive.sum())
    assert_near(result, np.exp(-0.03) * wanted)


@pytest.mark.parametrize(
    ("options", "model", "words"),
    [
        ({}, FIRM, "needs cds="),
        ({"cds": jc.CDS(5.0)}, INDICES, "has its own spreads"),
        ({"on_default": 1.0}, INDICES, "an index does not default"),
        ({}, jc.FlatHazard(0.01), "must be IndexSpreads"),
    ],
)
def test_bad_input_is_named(options, model, words):
    with pytest.raises(jc.InputError, match=words):
        jc.simulate(KEY, jc.SpreadPayoff(jnp.sum, 1.0, **options), model, DISCOUNT)
