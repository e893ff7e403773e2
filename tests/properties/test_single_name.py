"""What holds for every survival model, on drawn parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxcredit as jc
from tests.properties.drawn import assert_between_differences, drawn

COUNT, DISCOUNT = 12, jc.FlatDiscount(0.03)
TIMES = np.concatenate([[0.0], np.geomspace(1e-3, 10, 39)])
PICKED = np.array([0, 12, 25, 30, 35, 39])
PILLARS = [0.5, 2.0, 7.0]


def firms(process, seed, *ranges):
    """Payouts up to 15% give many of them a negative drift."""
    *terms, distance, payout = drawn(seed, COUNT, *ranges, (0.02, 1.5), (0, 0.15))
    return jc.FirstPassage(process(*terms), 1.0, np.exp(-distance), 0.02, payout=payout)


def steps(seed):
    return np.stack(drawn(seed, COUNT, (0, 0.1), (0, 3), (0, 0.02)), axis=1)


def ou(kind, seed):
    return kind(*drawn(seed, COUNT, (1e-4, 100), (1e-3, 100), (1, 1e4), (0, 2)))


MODELS = {
    "flat": lambda: jc.FlatHazard(*drawn(0, COUNT, (0, 20))),
    "steps": lambda: jc.HazardCurve(PILLARS, steps(1)),
    "linear": lambda: jc.LinearHazard(PILLARS, steps(2)),
    "spline": lambda: jc.SplineHazard(PILLARS, steps(2)),
    "cir": lambda: jc.CIR(*drawn(3, COUNT, (1e-6, 100), (0, 1), (1e-6, 5), (0, 2))),
    "gamma_ou": lambda: ou(jc.GammaOU, 4),
    "ig_ou": lambda: ou(jc.IGOU, 5),
    "shifted": lambda: jc.ShiftedIntensity(ou(jc.GammaOU, 6), jc.HazardCurve(PILLARS, steps(6))),
    "merton": lambda: jc.Merton(1.0, *drawn(7, COUNT, (0.01, 3), (1e-3, 3), (-0.1, 0.2))),
    "black_cox": lambda: jc.BlackCox(1.0, *drawn(8, COUNT, (0.01, 0.999), (1e-3, 3), (-0.1, 0.2))),
    "gamma": lambda: firms(jc.Gamma, 9, (0.1, 5), (1, 20)),
    "ig": lambda: firms(jc.InverseGaussian, 10, (0.05, 1), (1, 6)),
    "cmy": lambda: firms(jc.CMY, 11, (0.02, 2), (1, 15), (-1, 0.8)),
    "vg": lambda: firms(jc.VarianceGamma, 12, (0.04, 0.4), (0.2, 4), (-0.2, 0.1)),
}


class Forwards(jc.AbstractSurvivalModel):
    inner: jc.AbstractSurvivalModel

    def survival(self, t):
        return self.inner.survival(t)

    def kink_times(self):
        return self.inner.kink_times()


def scaled(model, scale):
    """Every parameter of the dynamics moved at once. A firm's levels would cancel, and pillars are no parameters."""
    held = ("value", "barrier", "debt", "times")
    return jax.tree.map_with_path(lambda path, leaf: leaf if path[-1].name in held else leaf * scale, model)


@pytest.mark.parametrize("name", MODELS)
def test_default_curves(name):
    model, step = MODELS[name](), 1e-3
    tolerance = 1e-5 if isinstance(model, jc.FirstPassage) else 1e-13

    @jax.jit
    def moved(model, scale):
        return jax.jvp(lambda scale: scaled(model, scale).default_probability(TIMES), (scale,), (1.0,))

    (below, _), (at, slope), (above, _) = (jax.tree.map(np.asarray, moved(model, 1 + k * step)) for k in (-1, 0, 1))
    assert ((at >= 0) & (at <= 1)).all()
    assert (at[:, 0] == 0).all()
    assert name == "merton" or np.diff(at).min() > -tolerance
    assert_between_differences(slope, below, at, above, step, 1e-3 * np.abs(slope) + 20 * tolerance + 1e-9)
    # A time's value depends neither on the times beside it, nor on the order of the names.
    reordered = jax.tree.map(lambda leaf: leaf[::-1] if np.shape(leaf)[:1] == (COUNT,) else leaf, model)
    alone = reordered.default_probability(TIMES[PICKED][::-1])
    np.testing.assert_allclose(alone[::-1, ::-1], at[:, PICKED], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ["steps", "spline", "cir", "black_cox"])
def test_a_model_that_forwards_to_ours_prices_as_ours(name):
    model, cds = MODELS[name](), jc.CDS([1.0, 3.0], coupon=0.05)
    own, ours = (jc.present_value(cds, one, DISCOUNT) for one in (Forwards(model), model))
    np.testing.assert_allclose(own, ours, rtol=0, atol=1e-9)


class OwnGamma(jc.AbstractLevyProcess):
    a: float
    b: float
    only_rises = True

    def exponent(self, z):
        return -self.a * jnp.log1p(-z / self.b)

    @property
    def strip(self):
        return -jnp.inf, self.b


def test_a_firm_that_never_rises_defaults_as_its_last_value_does():
    a, b, distance, payout = 0.3, 6.0, 0.2, 0.15
    fall = payout - 0.02 - a * np.log1p(1 / b)
    wanted = special.gammaincc(a * TIMES[1:], b * np.maximum(distance - fall * TIMES[1:], 0))
    for process in (jc.Gamma(a, b), OwnGamma(a, b)):
        firm = jc.FirstPassage(process, 1.0, np.exp(-distance), 0.02, payout=payout)
        np.testing.assert_allclose(firm.default_probability(TIMES[1:]), wanted, rtol=0, atol=1e-9)


def test_a_falling_variance_gamma_firm_matches_simulated_jumps_across_its_cusp():
    """Between jumps the path is a line, so its crossings are exact. Jumps below `least` are replaced by their mean."""
    vg, distance, rate, payout = jc.VarianceGamma(0.05, 3.0, 0.05), 0.16, 0.01, 0.04
    rng, paths, least = np.random.default_rng(0), 400_000, 1e-4
    C, G, M = float(vg.C), float(vg.G), float(vg.M)
    drift = rate - payout - float(vg.exponent(1.0)) + C * (np.expm1(-G * least) / G - np.expm1(-M * least) / M)
    sizes = np.geomspace(least, 60 / min(G, M), 4000)
    up, down = C * special.exp1(M * sizes), C * special.exp1(G * sizes)
    x, now, defaults = np.full(paths, distance), np.zeros(paths), []
    while x.size:
        wait, pick = rng.exponential(1 / (up[0] + down[0]), x.size), rng.uniform(0, up[0] + down[0], x.size)
        crept = x + drift * wait <= 0
        defaults.append((now - x / drift)[crept])
        now = now + wait
        x = (
            x
            + drift * wait
            + np.where(pick < up[0], np.interp(-pick, -up, sizes), -np.interp(up[0] - pick, -down, sizes))
        )
        defaults.append(now[~crept & (x <= 0)])
        alive = ~crept & (x > 0) & (now < 5)
        x, now = x[alive], now[alive]
    times = np.linspace(0.01, 5, 500)
    simulated = np.searchsorted(np.sort(np.concatenate(defaults)), times) / paths
    got = jc.FirstPassage(vg, 1.0, np.exp(-distance), rate, payout=payout).default_probability(times)
    # Kolmogorov's bound, which a right curve passes 999 times in 1,000.
    assert np.abs(got - simulated).max() < 1.95 / paths**0.5
    assert np.diff(got).min() > -1e-7


@pytest.mark.slow
def test_a_swap_and_its_delta_are_right_across_a_cusp_that_is_nearly_a_jump():
    def firm(barrier):
        return jc.FirstPassage(jc.VarianceGamma(0.05, 6.0, 0.03), 1.0, barrier, 0.01, payout=0.06)

    def on_a_fine_grid(barrier):
        ends = np.linspace(0, 1, 8001)
        return np.trapezoid(np.exp(-0.03 * ends) * firm(barrier).survival(ends), ends)

    def annuity(barrier):
        return jc.risky_annuity(jc.CDS(1.0, convention=jc.Convention(None)), firm(barrier), DISCOUNT)

    value, delta = jax.jvp(annuity, (0.95,), (1.0,))
    assert float(value) == pytest.approx(on_a_fine_grid(0.95), abs=2e-4)
    assert float(delta) == pytest.approx((on_a_fine_grid(0.952) - on_a_fine_grid(0.948)) / 0.004, rel=0.01)
    assert float(annuity(np.array([0.5, 0.95]))[1]) == pytest.approx(float(value), abs=1e-6)


@pytest.mark.slow
def test_a_tranche_is_cut_at_the_cusps_of_its_firms():
    def model(barrier):
        firms = jc.FirstPassage(jc.VarianceGamma(0.05, 6.0, 0.03), 1.0, jnp.array([0.95, barrier]), 0.01, payout=0.06)
        return jc.OneFactor(jc.Pool(firms), jc.GaussianFactor(), 0.3)

    @jax.jit
    def on_a_fine_grid(barrier):
        ends = np.linspace(0, 1, 2001)
        return jnp.trapezoid(np.exp(-0.03 * ends) * (1 - model(barrier).capped_loss(ends, 0.4) / 0.4), ends)

    tranche = jc.Tranche(0.0, 0.4, 1.0, convention=jc.Convention(None))
    value, delta = jax.jvp(lambda barrier: jc.risky_annuity(tranche, model(barrier), DISCOUNT), (0.96,), (1.0,))
    assert float(value) == pytest.approx(float(on_a_fine_grid(0.96)), abs=4e-4)
    assert float(delta) == pytest.approx(float(on_a_fine_grid(0.962) - on_a_fine_grid(0.958)) / 0.004, rel=0.01)


def test_a_nearly_sure_fall_is_an_error():
    firm = jc.FirstPassage(jc.BrownianMotion(0.002), 1.0, 0.5, 0.0, payout=0.1)
    with pytest.raises(jc.InputError, match="does not converge"):
        firm.survival([6.9, 7.0])
