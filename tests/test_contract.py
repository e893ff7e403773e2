"""What every public model and instrument promises, from one compiled program each."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests.catalogue import cases

STEP = 1e-4


@pytest.mark.parametrize("case", cases(), ids=lambda case: case.name)
def test_transformations(case):
    x = np.array(case.x)
    direction = x * np.random.default_rng(0).uniform(0.5, 1, x.size) * (-1) ** np.arange(x.size)

    def total(x):
        values = jnp.ravel(case.price(x))
        return values @ np.linspace(1, 2, values.size)

    # Forward over reverse gives the value, both first derivatives and a column of the Hessian.
    program = jax.jit(jax.vmap(lambda x: jax.jvp(jax.value_and_grad(total), (x,), (direction,))))
    points = [x + k * STEP * direction for k in (0, 1, -1, 2, -2)] + [np.array(case.edge or case.x)]
    (values, gradients), (slopes, curvatures) = jax.tree.map(np.asarray, program(np.array(points)))

    def difference(rows):
        return (8 * (rows[1] - rows[2]) - (rows[3] - rows[4])) / (12 * STEP)

    scale = np.abs(gradients[0] * x).sum()
    assert scale > 0
    assert slopes[0] == pytest.approx(difference(values), abs=1e-5 * scale)
    assert gradients[0] @ direction == pytest.approx(slopes[0], abs=1e-9 * scale)
    np.testing.assert_allclose(
        curvatures[0] * x,
        difference(gradients) * x,
        atol=1e-3 * (scale + np.abs(curvatures[0] * x).max()),
        equal_nan=False,
    )
    assert np.isfinite(gradients[-1]).all()


@pytest.mark.parametrize("case", cases(), ids=lambda case: case.name)
def test_new_values_do_not_recompile(case, monkeypatch):
    """The library's outermost programs are told apart by their static parts, which no value may change."""
    from jaxcredit._core import compilation

    def programs(x):
        seen = []

        def record(name, jitted, arrays, static, structure):
            seen.append((name, static, structure, [None if a is None else jax.typeof(a) for a in arrays]))
            shapes = jitted.eval_shape(arrays, static, structure)
            return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype) + 0, shapes)

        monkeypatch.setattr(compilation, "_store", record)
        jax.eval_shape(lambda: case.price(np.array(x)))
        return seen

    first = programs(case.x)
    assert first
    assert programs(np.array(case.x) * 1.01) == first


def test_the_catalogue_covers_every_model_and_instrument():
    from jaxcredit._instruments.instrument import AbstractInstrument
    from jaxcredit._portfolio.factor_law import AbstractFactorLaw

    kinds = (
        jc.AbstractSurvivalModel,
        jc.AbstractPortfolioModel,
        jc.AbstractLevyProcess,
        AbstractInstrument,
        AbstractFactorLaw,
    )
    classes = {name: value for name in jc.__all__ if inspect.isclass(value := getattr(jc, name))}
    wanted = {name for name, value in classes.items() if issubclass(value, kinds) and not name.startswith("Abstract")}
    covered = {name for case in cases() for name in case.covers}
    assert wanted <= covered <= set(jc.__all__)
