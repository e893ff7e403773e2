"""A subclass that uses the name of an optional hook for something else prices as if the hook did not exist."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc

DISCOUNT, CDS = jc.FlatDiscount(0.03), jc.CDS(2.0, convention=jc.Convention(1))


def subclass(base, fields, **members):
    return type(base)("Own", (base,), {"__annotations__": dict.fromkeys(fields, float), **members})


def assert_prices_as_a_flat_curve(model, hazard):
    expected = float(jc.par_spread(CDS, jc.FlatHazard(hazard), DISCOUNT))
    assert float(jc.par_spread(CDS, model, DISCOUNT)) == pytest.approx(expected, rel=1e-9)
    assert float(model.default_probability(3.0)) == pytest.approx(-np.expm1(-3 * hazard))


@pytest.mark.parametrize("name", ["default_curve", "batch_shape", "kink_times", "with_hazard_scaled"])
def test_a_survival_models_field_is_its_own(name):
    def survival(self, t):
        return jnp.exp(-getattr(self, name) * self.multiple * t)

    assert_prices_as_a_flat_curve(
        subclass(jc.AbstractSurvivalModel, [name, "multiple"], survival=survival)(0.01, 2.0), 0.02
    )


@pytest.mark.parametrize(
    "members",
    [
        {"default_curve": lambda self: "a plot"},
        {"default_curve": property(lambda self: "a table")},
        {"kink_times": lambda self, horizon: [horizon]},
        {"kink_times": (1.0, 2.0)},
        {"batch_shape": lambda self: ()},
    ],
)
def test_a_survival_models_member_of_another_form_is_its_own(members):
    kind = subclass(jc.AbstractSurvivalModel, ["hazard"], survival=lambda self, t: jnp.exp(-self.hazard * t), **members)
    assert_prices_as_a_flat_curve(kind(0.02), 0.02)


def test_a_hook_of_the_right_form_is_used():
    class Exact(jc.AbstractSurvivalModel):
        def survival(self, t):
            return jnp.exp(-1e-20 * t)

        def default_curve(self, times):
            return 1e-20 * times

    assert float(Exact().default_probability(2.0)) == 2e-20


class Stressed(jc.AbstractSurvivalModel):
    default_curve: jc.FlatHazard = jc.parameter(free=False)
    multiple: float = jc.parameter(low=0.0)

    def survival(self, t):
        return self.default_curve.survival(t) ** self.multiple


def test_such_a_model_is_fitted_and_pooled():
    quote = jc.par_spread(CDS, jc.FlatHazard(0.03), DISCOUNT)
    fitted = jc.calibrate(Stressed(jc.FlatHazard(0.01), 1.0), CDS, quote, DISCOUNT).model
    assert float(fitted.multiple) == pytest.approx(3.0, rel=1e-6)
    slopes = jax.grad(lambda pool: pool.expected_loss(1.0))(jc.Pool.homogeneous(fitted, 5))
    assert float(slopes.curves.multiple) == pytest.approx(0.6 * 0.01 * np.exp(-0.03), rel=1e-6)


@pytest.mark.parametrize("name", ["rise_time", "rise", "kink_times"])
def test_a_responses_field_is_its_own(name):
    def response(self, age):
        return 1 - (1 - self.alpha) * jnp.exp(-age / getattr(self, name))

    own = subclass(jc.AbstractResponse, [name, "alpha"], __call__=response)(0.25, 0.3)
    ours = jc.ExponentialResponse(0.3, 4.0)
    values = [float(jc.ShotNoiseClock(0.1, 0.5, jc.Erlang(1, 1.0), one).laplace(1.0, 4.0)) for one in (own, ours)]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


class Polynomial(jc.AbstractSurvivalModel):
    hazard: float = jc.parameter(low=0.0)
    terms: int = jc.parameter(low=1, free=False)

    def survival(self, t):
        return jnp.exp(-sum(self.hazard * t for _ in range(self.terms)))


def test_a_declared_parameter_is_still_of_its_annotated_type():
    model = Polynomial(0.01, 2)
    assert_prices_as_a_flat_curve(model, 0.02)
    assert isinstance(model.hazard, float)
    assert hash(model) == hash(Polynomial(0.01, 2))
    slopes = eqx.filter_grad(lambda model: model.survival(1.0))(model)
    assert float(slopes.hazard) == pytest.approx(-2 * np.exp(-0.02))
    with pytest.raises(jc.InputError, match="terms must be at least 1"):
        Polynomial(0.01, 0)
