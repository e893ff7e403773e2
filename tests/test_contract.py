"""What every public model and instrument promises.

The tests of one case follow each other and share its traces.

`test_contract_solves` and `test_contract_edits` hold the promises that need cases of their own.
"""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._core import compilation
from tests.catalogue import assert_exports, cases, in_float32

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.PrecisionWarning")
STEP = 1e-4
SLOW = {"factor_loans", "levy_factor", "vg_passage", "gamma_basket", "Pedersen", "student_pool", "cmy_pool"}
CASES = [pytest.param(case, id=case.name, marks=[pytest.mark.slow] * (case.name in SLOW)) for case in cases()]


@pytest.fixture(scope="module", params=CASES)
def case(request):
    yield request.param
    jax.clear_caches()


def direction(x):
    return np.array(x) * np.random.default_rng(0).uniform(0.5, 1, len(x)) * (-1) ** np.arange(len(x))


@pytest.fixture(scope="module")
def jets(case):
    """Under jit and vmap, forward over reverse: the values, both first derivatives and a column of the Hessian."""

    def total(x):
        values = jnp.ravel(case.price(x))
        return values @ np.linspace(1, 2, values.size), values

    program = jax.vmap(lambda x: jax.jvp(jax.value_and_grad(total, has_aux=True), (x,), (direction(case.x),)))
    points = [case.x + k * STEP * direction(case.x) for k in (0, 1, -1, 2, -2)] + [case.edge or case.x]
    return jax.tree.map(np.asarray, jax.jit(program)(np.array(points)))


def test_derivatives_match_differences(case, jets):
    ((totals, _), gradients), ((slopes, _), curvatures) = jets
    x = np.array(case.x)

    def difference(rows):
        return (8 * (rows[1] - rows[2]) - (rows[3] - rows[4])) / (12 * STEP)

    scale = np.abs(gradients[0] * x).sum()
    assert scale > 0
    assert slopes[0] == pytest.approx(difference(totals), abs=1e-5 * scale)
    assert gradients[0] @ direction(x) == pytest.approx(slopes[0], abs=1e-9 * scale)
    bound = 1e-3 * (scale + np.abs(curvatures[0] * x).max())
    np.testing.assert_allclose(curvatures[0] * x, difference(gradients) * x, atol=bound, equal_nan=False)
    assert np.isfinite(gradients[-1]).all()


def test_new_values_do_not_recompile(case, monkeypatch):
    """The library's outermost programs are told apart by their static parts, which no value may change."""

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


def test_runs_in_float32(case, jets):
    single, double = in_float32(case).ravel(), jets[0][0][1][0]
    assert np.isfinite(single).all()
    assert case.float32 is None or np.abs(single - double).max() <= case.float32 * np.abs(double).max()


def test_exports_for_cuda_and_tpu(case):
    assert_exports(case.price, case.x)


def test_the_catalogue_covers_every_model_and_instrument():
    kinds = (
        jc.AbstractSurvivalModel,
        jc.AbstractPortfolioModel,
        jc.AbstractLevyProcess,
        jc.AbstractInstrument,
        jc.AbstractFactorLaw,
    )
    classes = {name: value for name in jc.__all__ if inspect.isclass(value := getattr(jc, name))}
    wanted = {name for name, value in classes.items() if issubclass(value, kinds) and not name.startswith("Abstract")}
    covered = {name for case in cases() for name in case.covers}
    assert wanted <= covered <= set(jc.__all__)
