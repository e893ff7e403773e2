"""Every pricer and its gradient lower for accelerators, with nothing sent back to the host."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.catalogue import cases


def exported(price, x):
    """In float32, as a TPU runs."""
    with jax.enable_x64(False):
        program = jax.jit(jax.value_and_grad(lambda x: jnp.sum(price(x))))
        return jax.export.export(program, platforms=["cuda", "tpu"])(np.array(x, np.float32)).mlir_module()


@pytest.mark.filterwarnings("ignore::jaxcredit.PrecisionWarning")
@pytest.mark.parametrize("case", cases(), ids=lambda case: case.name)
def test_exports_for_cuda_and_tpu(case):
    module = exported(case.price, case.x)
    assert not re.search(r"callback|stablehlo\.(send|recv|outfeed|infeed)|lapack|[<x]f64>", module)


def test_a_host_callback_would_be_caught():
    def price(x):
        return x * jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), np.float32), 1.0)

    with pytest.raises(Exception, match="callback"):
        exported(price, [1.0])
