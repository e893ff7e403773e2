"""The inversion against the exact recursion. The limits are 2e-5 of a tranche's width, and 1% of a name's delta."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom, norm

import jaxcredit as jc
from jaxcredit._models.loss.amounts import Amounts
from jaxcredit._models.loss.classes import Classes
from jaxcredit._models.loss.inversion import Inversion
from jaxcredit._models.loss.methods import Counting, Lattice, Tracked
from jaxcredit._models.pools.pool import members_of
from tests import cases
from tests.differences import slope

pytestmark = pytest.mark.usefixtures("shipped_optimisation")
UNEQUAL = [case for case in cases.load("desk") if case["kind"].startswith("unequal_pool")]
FACTOR = np.linspace(-5, 5, 96)
WEIGHTS = norm.pdf(FACTOR) / norm.pdf(FACTOR).sum()


def layers(hazards, notionals, rho, t, strikes, law=None, **terms):
    model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards), notionals=notionals, **terms), law or jc.GaussianFactor(), rho)
    return jnp.diff(model.capped_loss(t, strikes), prepend=0.0) / np.diff(strikes, prepend=0.0)


@pytest.mark.parametrize(
    ("value", "delta"), list(zip(UNEQUAL[::2], UNEQUAL[1::2], strict=True)), ids=lambda c: c["size"]
)
def test_reference_pools(value, delta):
    i, (low, high) = np.arange(1, value["size"] + 1), value["hazards"]
    hazards = low * (high / low) ** (i * 0.6180339887498949 % 1)
    notionals = 1 + np.floor(value["largest"] * (i * 0.7548776662466927 % 1) ** 2)
    notionals[: len(value["giants"])] = value["giants"]
    terms = notionals, value["rho"], value["t"], np.array(value["strikes"])
    found = jax.jvp(lambda hazards: layers(hazards, *terms), (hazards,), (1.0 * (i - 1 == delta["name"]),))
    for got, case in zip(found, (value, delta), strict=True):
        np.testing.assert_array_less(np.abs(got - np.array(case["value"])) / np.array(case["abs_tol"]), 1)


def exactly_capped(p, units, strikes):
    """E min(units lost, strike), by a plain convolution in each scenario."""
    states = int(strikes.max()) + 2
    law = np.zeros((states, p.shape[1]))
    law[0] = 1
    for chance, step in zip(p, np.minimum(units, states), strict=True):
        moved = law[: states - step] * chance
        law *= 1 - chance
        law[step:] += moved
    return strikes - np.maximum(strikes[:, None] - np.arange(states), 0) @ law @ WEIGHTS


@jax.jit
def inverted(p, amounts, strikes, move):
    def capped(p):
        widths = jnp.full(2, strikes[1] - strikes[0])
        return Inversion(1, 1).capped(Amounts(amounts, amounts > 0, jnp.zeros(())), p, WEIGHTS, strikes, widths)

    return jax.jvp(capped, (p,), (move,))


UNITS = {
    "skewed": lambda rng: np.ceil(12 * np.exp(rng.normal(0, 0.7, 64))),
    "three recoveries": lambda rng: rng.choice([12, 14, 15], 64),
    "nearly equal": lambda rng: rng.integers(40, 42, 64),
    "lumpy": lambda rng: np.append(rng.integers(1, 12, 61), [90, 60, 45]),
    "round": lambda rng: rng.choice([5, 10, 20, 25, 50], 64),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNITS)
def test_drawn_pools_from_short_dated_to_distressed(kind):
    rng = np.random.default_rng(len(kind))
    for _ in range(12):
        units, rho = UNITS[kind](rng).astype(int), rng.choice([0, 0.05, 0.3, 0.6, 0.9])
        hazards = rng.choice([0.003, 0.02, 0.15]) * np.exp(rng.normal(0, 0.7, 64)) * rng.choice([0.25, 1, 5, 10])
        levels = (norm.ppf(-np.expm1(-hazards).clip(-0.9999))[:, None] - np.sqrt(rho) * FACTOR) / np.sqrt(1 - rho)
        width, unit = rng.choice([0.03, 0.01, 0.0025]), 0.6 / units.sum()
        strikes, p = rng.choice([0, 0.01, 0.03, 0.07, 0.15]) + np.array([0, width]), norm.cdf(levels)
        move = norm.pdf(levels) * (np.arange(64) == rng.integers(64))[:, None]
        move /= move.sum(axis=0) @ WEIGHTS
        before, after = (unit * np.diff(exactly_capped(x, units, strikes / unit))[0] for x in (p, p + move))
        value, delta = (np.diff(x)[0] for x in inverted(p, units * unit, strikes, move))
        assert abs(value - before) < 2e-5 * width
        assert abs(delta - (after - before)) < 0.01 * abs(after - before) + 1e-6 * width


@pytest.mark.slow
def test_a_series_that_does_not_converge_gives_no_number():
    """One name has nearly all the loss, and a strike of a very thin tranche lies on it."""
    amounts, p = np.append(0.5, np.zeros(63)), np.full((64, 96), 0.5)
    assert np.isnan(inverted(p, amounts, np.array([0.5 - 1e-4, 0.5 - 1e-9]), p)[0][1])


@pytest.mark.slow
def test_slopes_in_amounts_and_second_derivatives_match_differences():
    rng, strikes = np.random.default_rng(3), np.array([0.04, 0.1])
    start, move = np.stack([rng.uniform(0.005, 0.05, 64), rng.uniform(1, 3, 64)]), rng.normal(size=(2, 64))
    move *= start

    @jax.jit
    def value_slope_bend(x):
        def value(x):
            return layers(*(start + x * move), 0.3, 5.0, strikes, method="inversion", recovery_range=(0.1, 0.7))[1]

        (value, slope), (_, bend) = jax.jvp(jax.value_and_grad(value), (x,), (1.0,))
        return jnp.stack([value, slope, bend])

    up, here, down = map(value_slope_bend, (1e-3, 0.0, -1e-3))
    np.testing.assert_allclose(here[1:], (up - down)[:2] / 2e-3, rtol=1e-4)


@pytest.mark.slow
def test_a_large_pool_under_a_jump_law():
    """The check is the recursion, on a rule of many more nodes. A third of the names share one curve."""
    law = jc.GammaFactor(1.0)
    hazards, strikes = np.maximum(np.geomspace(0.002, 0.06, 600), 0.006), np.array([0.03, 0.06, 0.22])

    def results(method, nodes):
        def losses(hazards):
            model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards), method=method), law, 0.3, quadrature=nodes)
            shares = jnp.diff(model.capped_loss(5.0, strikes), prepend=0.0) / np.diff(strikes, prepend=0.0)
            return shares[1], shares

        return jax.jit(jax.grad(losses, has_aux=True))(hazards)

    (deltas, values), (true_deltas, true_values) = results("inversion", None), results("recursion", 2048)
    np.testing.assert_allclose(values, true_values, atol=2e-5)
    np.testing.assert_allclose(deltas, true_deltas, rtol=0.01)


@pytest.mark.slow
def test_narrow_own_jumps_have_right_deltas_or_none():
    """With a (1 - rho) = 0.1 a name's delta lies at its own barrier, so a rule that skips that cannot give it."""
    hazards, strikes = np.geomspace(0.01, 0.15, 200), np.array([0.03, 0.06, 0.55])

    def mezzanine(hazards, nodes=None):
        model = jc.OneFactor(jc.Pool(jc.FlatHazard(hazards)), jc.GammaFactor(1.0), 0.9, quadrature=nodes)
        return jnp.diff(model.capped_loss(1.0, strikes))[0]

    move = 1.0 * (np.arange(200) == 183)
    default, skipping = (jax.jvp(lambda h, n=n: mezzanine(h, n), (hazards,), (move,))[1] for n in (None, 400))
    assert np.isnan(skipping)
    assert default == pytest.approx(slope(mezzanine, hazards, move, 1e-5), rel=0.01)


def test_traced_amounts_near_a_lattice_are_not_taken_to_be_on_it():
    """The strikes lie on whole numbers of defaults, where a mean excess in each state errs by 1e-3."""
    hazards, notionals = np.geomspace(0.003, 0.05, 64), np.resize([99.0, 100.0, 101.0, 100.0], 64)
    terms = 0.3, 1.0, 0.6 / 64 * np.array([1, 2, 2.5])
    traced = jax.jit(lambda notionals: layers(hazards, notionals, *terms))(notionals)
    np.testing.assert_allclose(traced, layers(hazards, notionals, *terms, method="recursion"), atol=2e-5)


@pytest.mark.slow
def test_many_independent_names_are_binomial():
    """With no correlation the loss is as narrow as it can be."""
    names, strikes = 5000, np.array([0.02, 0.029, 0.03, 0.06])
    counts = np.arange(names + 1)
    capped = np.minimum(0.6 * counts / names, strikes[:, None]) @ binom.pmf(counts, names, -np.expm1(-0.05))
    got = layers(np.full(names, 0.01), None, 0.0, 5.0, strikes)
    np.testing.assert_allclose(got, np.diff(capped, prepend=0.0) / np.diff(strikes, prepend=0.0), atol=2e-5)


@pytest.mark.parametrize(
    ("names", "terms", "strikes", "kind"),
    [
        (125, {}, [0.03, 0.22], Counting),
        (1250, {}, [0.03, 0.22], Inversion),
        (1250, {}, [0.03, 0.0301], Counting),
        (125, {"recovery": np.resize([0.25, 0.3, 0.4], 125)}, [0.03, 0.22], Classes),
        (125, {"recovery": np.resize([0.2, 0.25, 0.3, 0.35, 0.4], 125)}, [0.03, 0.22], Inversion),
        (125, {"recovery": np.resize([0.2, 0.25, 0.3, 0.35, 0.4], 125)}, [0.03, 0.031, 0.22], Lattice),
        (125, {"recovery": np.resize([0.25, 0.3, 0.4], 125), "method": "recursion"}, [0.03, 0.22], Lattice),
        (125, {"notionals": np.append(1 + 1e-6, np.ones(124))}, [0.03, 0.22], Tracked),
        (125, {"notionals": 1 + 0.01 * np.sin(np.arange(125))}, [0.03, 0.22], Inversion),
        (20, {"recovery": np.resize([0.25, 0.3, 0.4], 20)}, [0.03, 0.22], Lattice),
    ],
)
def test_the_method_follows_the_pool(names, terms, strikes, kind):
    pool = jc.Pool(jc.FlatHazard(np.full(names, 0.01)), **terms)
    assert type(members_of(pool).loss_method("loss", np.array(strikes))) is kind


def test_bad_requests_are_refused():
    curves = jc.FlatHazard(np.full(3, 0.01))
    with pytest.raises(jc.InputError, match="method"):
        jc.Pool(curves, method="fft")
    with pytest.raises(jc.InputError, match="grid is the recursion's"):
        jc.Pool(curves, method="inversion", grid=100)
    with pytest.raises(jc.InputError, match="100,000"):
        jc.Pool(jc.FlatHazard(np.full(100_001, 0.01)))
