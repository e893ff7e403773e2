"""A model edited leaf by leaf prices as one built afresh, or not at all if it has left its domain."""

import dataclasses
import inspect

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._core.parameters import field_domains

KEY, DISCOUNT, YEARLY = jax.random.key(0), jc.FlatDiscount(0.03), jc.Convention(1, "period_end")
CDS, TRANCHE = jc.CDS(2.0, convention=YEARLY), jc.Tranche([0.0, 0.1], [0.1, 0.3], 1.0, convention=YEARLY)
OPTION = jc.CDSOption(CDS, 1.0, 0.015)


def pool(s):
    """Equal losses when s is 1, and unequal ones after the edit."""
    uneven = (s - 1) * np.arange(5)
    return jc.Pool(jc.FlatHazard(0.05 * s * np.arange(1, 6)), recovery=0.4 - uneven / 4, notionals=1 + uneven)


def clock(s):
    return jc.ShotNoiseClock(0.2 * s, s, jc.Erlang(1, s), jc.ExponentialResponse(0.5 * s, s))


def spreads(s):
    return jc.IndexSpreads([0.003 * s], jc.MultivariateVG([0.4 * s], 0.3 * s, 0.2 * s))


def firm(process):
    return lambda s: (CDS, jc.FirstPassage(process(s), s, 0.5, 0.03 * s, payout=0.01 * s))


def one_factor(law):
    return lambda s: (TRANCHE, jc.OneFactor(jc.LargePool(jc.FlatHazard(0.02 * s), recovery=0.3 * s), law(s), 0.3 * s))


def loans(defaults, prepayments):
    def build(s):
        deal = jc.ABS([0.6 * s], [0.07 * s], balance=s, coupon=0.1 * s, maturity=0.25, recovery=0.4 * s)
        return deal, jc.LoanModel(defaults(0.2 * s, 0.1 * s), prepayments(s))

    return build


BUILDERS = {
    "flat": lambda s: (jc.CDS(2.0, coupon=0.01 * s, recovery=0.3 * s, convention=YEARLY), jc.FlatHazard(0.02 * s)),
    "steps": lambda s: (CDS, jc.HazardCurve([s, 3.0], [0.01, 0.02 * s])),
    "linear": lambda s: (CDS, jc.LinearHazard([s, 3.0], [0.01, 0.02 * s])),
    "spline": lambda s: (CDS, jc.SplineHazard([s, 3.0], [0.01, 0.02 * s])),
    "cir": lambda s: (CDS, jc.CIR(0.3 * s, 0.02 * s, 0.1 * s, 0.01 * s)),
    "ig_ou": lambda s: (CDS, jc.IGOU(0.3 * s, 0.2 * s, 10 * s, 0.01 * s)),
    "shifted": lambda s: (CDS, jc.ShiftedIntensity(jc.GammaOU(s, 2 * s, 100 * s, 0.01), jc.FlatHazard(0.02 * s))),
    "merton": lambda s: (CDS, jc.Merton(s, 0.5, 0.3 * s, 0.03 * s)),
    "black_cox": lambda s: (CDS, jc.BlackCox(s, 0.5, 0.3 * s, 0.03 * s)),
    "gamma": firm(lambda s: jc.Gamma(s, 5 * s)),
    "ig": firm(lambda s: jc.Shifted(jc.InverseGaussian(s, 3 * s), 0.1 * s)),
    "cmy": firm(lambda s: jc.CMY(s, 5 * s, 0.3 * s)),
    "vg": firm(lambda s: jc.VarianceGamma(0.2 * s, s, -0.1 * s)),
    "brownian": firm(lambda s: jc.BrownianMotion(0.2 * s)),
    "pool": lambda s: (TRANCHE, jc.OneFactor(pool(s), jc.GaussianFactor(), 0.3 * s)),
    "base_correlation": lambda s: (
        TRANCHE,
        jc.BaseCorrelation(pool(s), jc.GaussianFactor(), [0.1 * s, 0.4], [0.3, 0.3 * s]),
    ),
    "gamma_factor": one_factor(jc.GammaFactor),
    "ig_factor": one_factor(jc.IGFactor),
    "cmy_factor": one_factor(lambda s: jc.CMYFactor(s, 0.3 * s)),
    "student": one_factor(lambda s: jc.StudentFactor(4 * s)),
    "time_changed": lambda s: (TRANCHE, jc.TimeChanged(pool(s), clock(s))),
    "common_shots": lambda s: (TRANCHE, jc.CommonShotNoise(5, 0.3 * s, s, s, [0.01, 0.02 * s], [s / 2, 1 - s / 2])),
    "black": lambda s: (OPTION, jc.Black(jc.FlatHazard(0.02 * s), 0.5 * s)),
    "levy_spread": lambda s: (OPTION, jc.LevySpread(jc.FlatHazard(0.02 * s), jc.VarianceGamma(0.4 * s, 0.3, 0.1))),
    "cppi": lambda s: (jc.CPPI(2 * s, 10 * s, [1.0], frequency=2, guarantee=0.7 * s), spreads(s)),
    "cpdo": lambda s: (jc.CPDO(2 * s, 0.02 * s, [1.0], frequency=2, fee=0.001 * s), spreads(s)),
    "logistic_loans": loans(jc.LogisticDefaults, lambda s: jc.ConstantPrepayments(0.1 * s)),
    "levy_loans": loans(jc.LevyDefaults, lambda s: jc.LevyPrepayments(0.1 * s, 0.05)),
    "normal_loans": loans(jc.NormalDefaults, lambda s: jc.NormalPrepayments(0.1 * s, 0.05)),
    "gamma_loans": loans(jc.GammaDefaults, lambda s: jc.ConstantPrepayments(0.1 * s)),
    "cat_bond": lambda s: (jc.CatBond(0.1 * s, 1.0), jc.InsurancePortfolio(clock(s), [[0.1 * s]], exposures=s)),
}


def price(contract, model):
    if isinstance(contract, jc.AbstractDeal):
        return jc.simulate(KEY, contract, model, DISCOUNT, paths=8)
    return jc.legs(contract, model, DISCOUNT)


def arguments(node, path=()):
    """The paths to the leaves that are arguments of their own module's constructor. Any other leaf is derived."""
    if isinstance(node, tuple):
        for index, entry in enumerate(node):
            yield from arguments(entry, (*path, index))
    elif dataclasses.is_dataclass(node):
        given = set(inspect.signature(type(node).__init__).parameters)
        given |= {"curves"} if "curve" in given else set()  # a large pool's own name for it
        for name in sorted(given & field_domains(node).keys()):
            yield from arguments(getattr(node, name), (*path, name))
    elif node is not None:
        yield path


def at(path):
    def follow(node):
        for step in path:
            node = node[step] if isinstance(step, int) else getattr(node, step)
        return node

    return follow


@pytest.mark.parametrize("name", BUILDERS)
def test_an_edited_model_prices_as_a_fresh_one(name):
    edited, fresh = BUILDERS[name](1.0), BUILDERS[name](1.3)
    assert not eqx.tree_equal(edited, fresh)
    for path in list(arguments(edited)):
        edited = eqx.tree_at(at(path), edited, at(path)(fresh))
    # Equal pytrees need no pricing, which spares their compilation. The pool is the one that once went stale.
    if name == "pool" or not eqx.tree_equal(edited, fresh):
        for got, wanted in zip(*(jax.tree.leaves(price(*one)) for one in (edited, fresh)), strict=True):
            np.testing.assert_allclose(got, wanted, rtol=1e-12)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_parameter_edited_out_of_its_domain_is_named(name):
    built, tried = BUILDERS[name](1.0), 0
    for path in arguments(built):
        domain = field_domains(at(path[:-1])(built)).get(path[-1])
        bounds = () if domain is None else ((domain.low, -0.01), (domain.high, 0.01))
        for outside in (bound + step for bound, step in bounds if bound is not None):
            with pytest.raises(jc.InputError, match=rf"\.{path[-1]}(\[.*\])? must be"):
                price(*eqx.tree_at(at(path), built, np.full(np.shape(at(path)(built)), outside)))
            tried += 1
    assert tried


def test_a_plan_that_does_not_fit_a_traced_maturity_gives_nan():
    deal, model = BUILDERS["cppi"](1.0)

    def value(maturity):
        return price(eqx.tree_at(lambda deal: deal.maturity, deal, maturity), model).value.value

    fitting, stale = jax.vmap(value)(np.array([1.8, 2.6]))
    assert float(fitting) == pytest.approx(
        float(price(jc.CPPI(1.8, 10.0, [1.0], frequency=2, guarantee=0.7), model).value.value)
    )
    assert np.isnan(stale)
