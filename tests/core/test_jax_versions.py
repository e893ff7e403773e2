"""Each workaround does its job; and where JAX's fault can be shown, it is there on the versions named."""

from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._core import jax_versions
from jaxcredit._core.compilation import compiled
from jaxcredit._core.devices import as_accelerator, on_cpu
from jaxcredit._core.threads import side_by_side
from jaxcredit._numerics.guards import slope_only


def curvature_in_a_loop(keep):
    """The square of a function that is 2x by its rule alone, summed over two points: the curvature is 8 (1 + 4)."""

    @jax.custom_jvp
    def double(x):
        return 2 * jax.lax.stop_gradient(x)

    double.defjvp(lambda primals, tangents: (keep(lambda: double(*primals)), 2 * tangents[0]))
    return jax.hessian(lambda x: jax.lax.map(lambda scale: double(scale * x) ** 2, jnp.array([1.0, 2.0])).sum())(1.0)


def test_rules_are_kept_in_loops():
    assert curvature_in_a_loop(jax_versions.keeping_rules) == 40
    assert (curvature_in_a_loop(lambda value: value()) != 40) == jax_versions.LOOPS_DROP_RULES


def test_a_bare_slope_is_kept_in_loops():
    def total(x):
        return jax.lax.map(lambda scale: slope_only(scale * x) ** 2, jnp.array([1.0, 2.0])).sum()

    assert jax.hessian(total)(1.0) == 10


@pytest.mark.parametrize("long_running", [False, True])
def test_the_compiler_knows_its_options(long_running):
    options = jax_versions.cpu_options(long_running=long_running)
    assert jax.jit(jnp.sin, compiler_options=options)(0.0) == 0


def test_transformations_are_seen():
    seen = []

    def look(x):
        seen.append(jax_versions.under_transformation())
        return x

    for call in (look, jax.jit(look), jax.grad(look), lambda x: jax.vmap(look)(np.ones(2))):
        call(1.0)
    assert seen == [False, True, True, True]


@pytest.mark.filterwarnings("ignore::jaxcredit.PrecisionWarning")
def test_one_numpy_array_serves_both_precisions():
    shared, third = np.ones(3), compiled(lambda x: x / 3)
    # JAX's memory of the array lasts as long as a trace that holds it.
    with jax.enable_x64(False):
        single = jax.jit(lambda: third(shared)).trace()
    double = jax.jit(lambda: third(shared))()
    assert (single.out_info.dtype, double.dtype) == (np.float32, np.float64)


def test_a_host_method_is_not_made_a_pytree():
    class Thing(eqx.Module):
        x: float

        @jax_versions.host_method
        def plus(self, y):
            return self.x + y

    assert Thing(1.0).plus(2.0) == 3
    assert not isinstance(Thing(1.0).plus, eqx.Module)


def test_worker_threads_keep_the_callers_settings():
    def settings(_):
        names = "enable_x64", "default_matmul_precision", "numpy_rank_promotion", "debug_nans", "disable_jit"
        return [*(jax.config.values[f"jax_{name}"] for name in names), on_cpu(), jax.sharding.get_mesh().axis_names]

    with (
        jax.enable_x64(False),
        jax.default_matmul_precision("bfloat16"),
        jax.numpy_rank_promotion("warn"),
        jax.debug_nans(True),
        jax.disable_jit(),
        as_accelerator(),
        jax.set_mesh(jax.make_mesh((1,), ("names",), (jax.sharding.AxisType.Auto,))),
    ):
        assert list(side_by_side(settings, range(3))) == 3 * [
            [False, "bfloat16", "warn", True, True, False, ("names",)]
        ]


@pytest.mark.parametrize(
    ("text", "home"),
    [
        ("jax.custom_jvp", "derivative_rules.py"),
        ("lax.custom_root", "derivative_rules.py"),
        ("jax._src", "jax_versions.py"),
        ("__version_info__", "jax_versions.py"),
        ('"cpu"', "devices.py"),
        ("ThreadPoolExecutor", "threads.py"),
    ],
)
def test_each_rule_stands_in_one_file(text, home):
    files = Path(jc.__file__).parent.rglob("*.py")
    assert [path.name for path in files if text in path.read_text("utf-8")] == [home]
