"""A Hessian through a loop, where JAX 0.10 would lose the rules of implicit functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._numerics.solvers.roots import find_root

CDS, DISCOUNT = jc.CDS(2.0, convention=jc.Convention(None)), jc.FlatDiscount(0.03)
TRIANGLES = {
    "bootstrap": lambda spread: jc.bootstrap(CDS, spread, DISCOUNT).hazards[0],
    "calibrate": lambda spread: jc.calibrate(jc.FlatHazard(0.01), CDS, spread, DISCOUNT).model.hazard,
    "root": lambda spread: find_root(lambda h: jnp.sinh(0.6 * h) - jnp.sinh(spread), 0.0, 1.0),
}


@pytest.mark.parametrize("name", TRIANGLES)
def test_the_hessian_of_a_loop_of_solves(name):
    def cubes(scale):
        return jax.lax.map(lambda spread: TRIANGLES[name](scale * spread) ** 3, np.array([0.06, 0.12])).sum()

    assert float(jax.jit(jax.hessian(cubes))(1.0)) == pytest.approx(6 * (0.1**3 + 0.2**3), rel=1e-7)
