"""Implicit solves against closed forms. The contract test takes the library's own solves through the same orders."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcredit._numerics.derivative_rules import frozen, implicit, implicit_root
from jaxcredit._numerics.solvers.roots import find_root
from tests.differences import ORDERS


def newton(function, start):
    def step(x):
        return x - jnp.linalg.solve(jax.jacfwd(function)(x), function(x))

    return jax.lax.while_loop(lambda x: jnp.abs(function(x)).max() > 1e-14, step, start)


def bracketed(a):
    return find_root(lambda x: x**3 - a, 0.0, 10.0)


def coupled(a):
    return implicit_root(lambda x: jnp.stack([x[0] * x[1] - a, x[1] - x[0] ** 2]), jnp.ones(2), newton, coupled=True)[0]


def with_a_constant_part(a):
    def slope(solution, inputs, change):
        push = change(lambda moved: solution[0] ** moved["power"] - moved["a"])
        return -push / (3 * solution[0] ** 2), jnp.zeros(2)

    return implicit((jnp.cbrt(frozen(a)), jnp.ones(2)), {"a": a, "power": 3, "name": "cube"}, slope)[0]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("cube_root", [bracketed, coupled, with_a_constant_part])
def test_second_derivatives_alone_and_in_a_loop(cube_root, order):
    def total(a):
        return cube_root(a) ** 2 + jax.lax.map(lambda scale: cube_root(scale * a) ** 2, np.array([1.0, 8.0])).sum()

    assert float(jax.jit(ORDERS[order](total))(2.0)) == pytest.approx(6 * -2 / 9 * 2 ** (-4 / 3), rel=1e-10)
