import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests import cases

KEY, STRIKES = jax.random.key(0), np.array([0.03, 0.06, 0.09, 0.12, 0.22])
HAZARDS = 0.003 * (0.05 / 0.003) ** (np.arange(1, 41) * 0.6180339887498949 % 1)
NIG = jc.NormalInverseGaussian(1.5, -0.5, 1.2)


class Own(jc.AbstractLevyProcess):
    """A drift and a Brownian motion, less a Gamma process and exponential jumps. One program serves them all."""

    drift: float = jc.parameter()
    sigma: float = jc.parameter(low=0.0)
    shape: float = jc.parameter(low=0.0)
    intensity: float = jc.parameter(low=0.0)

    def exponent(self, z):
        return (
            self.drift * z + (self.sigma * z) ** 2 / 2 - self.shape * jnp.log1p(z / 40) - self.intensity * z / (40 + z)
        )

    @property
    def strip(self):
        return -40.0, jnp.inf


def model(law, rho, hazards=HAZARDS):
    return jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), law, rho)


def losses(law, rho, hazards=HAZARDS):
    return jnp.diff(model(law, rho, hazards).capped_loss(5.0, STRIKES), prepend=0.0) / np.diff(STRIKES, prepend=0)


@eqx.filter_jit
def with_deltas(law, rho, hazards):
    """The tranches' losses, and their slopes in the hazards of three names."""
    direction = np.isin(np.arange(40), [2, 7, 20]) * hazards
    return jax.jvp(lambda hazards: losses(law, rho, hazards), (hazards,), (direction,))


@pytest.mark.parametrize("case", [case for case in cases.load("desk") if case["kind"] == "levy_factor"])
def test_reference_values(case):
    terms = dict(case["process"])
    law = jc.LevyFactor(getattr(jc, terms.pop("name"))(**terms))
    np.testing.assert_allclose(losses(law, case["rho"]), case["value"], rtol=0, atol=case["abs_tol"])


@pytest.mark.parametrize("hazards", [HAZARDS, np.resize([0.01, 0.01, 0.04], 40)], ids=["distinct", "tied"])
@pytest.mark.parametrize("rho", [0.0, 0.3, 0.8, 1.0])
@pytest.mark.parametrize(
    ("process", "law"),
    [(Own(0.3, 2.0, 0.0, 0.0), jc.GaussianFactor()), (Own(-0.1, 0.0, 0.7, 0.0), jc.GammaFactor(0.7))],
    ids=["brownian", "gamma"],
)
def test_a_law_found_from_its_exponent_prices_as_the_known_one(process, law, rho, hazards):
    got, wanted = (with_deltas(one, np.array(rho), hazards) for one in (jc.LevyFactor(process), law))
    np.testing.assert_allclose(got[0], wanted[0], rtol=0, atol=5e-6)
    np.testing.assert_allclose(got[1], wanted[1], rtol=0, atol=3e-3 * np.abs(wanted[1]).max())


@pytest.mark.slow
def test_every_name_has_its_delta_under_a_skewed_law_at_a_high_correlation():
    """Random hazards leave pairs of close barriers, and wide gaps. The reference has its own density and rule."""

    @eqx.filter_jit
    def deltas(law, hazards):
        return jax.grad(lambda h: jnp.diff(model(law, 0.95, h).capped_loss(5.0, STRIKES[:2]))[0])(hazards)

    for seed in (0, 3, 11):
        hazards = np.random.default_rng(seed).lognormal(-4.3, 0.8, 125)
        got, wanted = (
            deltas(law, hazards) for law in (jc.LevyFactor(jc.InverseGaussian(0.1, 2)), jc.IGFactor(0.2**0.75))
        )
        np.testing.assert_allclose(got, wanted, rtol=0, atol=0.01 * np.abs(wanted).max())


def test_the_librarys_brownian_and_gamma_processes_are_the_known_laws():
    p = np.array([0.02, 0.1])
    for process, law in (
        (jc.BrownianMotion(0.2, mu=1.0), jc.GaussianFactor()),
        (jc.Gamma(0.7, 9.0), jc.GammaFactor(0.7)),
    ):
        assert eqx.tree_equal(jc.LevyFactor(process).scenarios(p, 0.3), law.scenarios(p, 0.3))


def test_an_atom_at_a_barrier_gives_no_price():
    """With 0.1 jumps a year, no barrier is passed with a probability between 9.5% and 1."""
    law, rho = jc.LevyFactor(Own(0.0, 0.0, 0.0, 0.1)), np.array(0.3)
    assert np.isnan(with_deltas(law, rho, HAZARDS)).all()
    assert np.isfinite(with_deltas(law, rho, HAZARDS / 4)).all()


def test_a_lattice_is_refused_with_its_cause():
    with pytest.raises(jc.InputError, match=r"Poisson cannot reach its accuracy.*jumps of one size.*rho near 0 or 1"):
        jc.OneFactor(jc.LargePool(jc.FlatHazard(0.02)), jc.LevyFactor(jc.Poisson(2.0)), 0.3).capped_loss(5.0, 0.03)
    with pytest.raises(jc.InputError, match="takes one process"):
        jc.LevyFactor(jc.Gamma([1.0, 2.0], 1.0))


def test_simulated_default_times_have_the_priced_losses():
    times = jc.simulate_default_times(KEY, model(jc.LevyFactor(NIG), 0.3), 5.0, paths=6000)
    estimate = times.estimate(lambda t: jnp.minimum(0.6 * (t <= 5).mean(axis=-1), 0.06))
    assert abs(estimate.value - 0.03 * losses(jc.LevyFactor(NIG), 0.3)[:2].sum()) < 4 * estimate.standard_error


@pytest.mark.slow
def test_loans_have_the_wanted_moments_under_the_definition():
    """The latent variables are drawn by NumPy, as normal mixtures, at the correlation that was fitted."""
    deal = jc.ABS([0.5], [0.0], balance=1.0, coupon=0.0, maturity=0.25, recovery=0.0)
    defaults, random = jc.FactorDefaults(0.2, 0.1, jc.LevyFactor(NIG)), np.random.default_rng(0)
    rho = float(defaults.parameters(deal)["rho"])

    def drawn(t, shape):
        clock = random.wald(1.2 * t / np.sqrt(2), (1.2 * t) ** 2, shape)
        return -0.5 * clock + np.sqrt(clock) * random.normal(size=shape)

    latent = drawn(rho, (60_000, 1)) + drawn(1 - rho, (60_000, 40))
    shares = (latent < np.quantile(latent, 0.2)).mean(axis=1)
    assert np.sqrt((40 * shares.var() - 0.16) / 39) == pytest.approx(0.1, rel=0.03)
