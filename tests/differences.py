"""Central differences, the independent check on every derivative."""

import jax
import numpy as np

ORDERS = {
    "forward-forward": lambda f: jax.jacfwd(jax.jacfwd(f)),
    "forward-reverse": lambda f: jax.jacfwd(jax.grad(f)),
    "reverse-forward": lambda f: jax.grad(jax.jacfwd(f)),
    "reverse-reverse": lambda f: jax.grad(jax.grad(f)),
}
"""The four ways to take a second derivative, the outer mode first."""


def slope(function, x, direction=1.0, step=1e-4):
    """The derivative along `direction`, with an error of order step^4."""

    def at(k):
        return np.asarray(function(np.asarray(x, float) + k * step * np.asarray(direction)))

    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)


def jacobian(function, x, step=1e-4):
    """The derivative in each entry of x, on the last axes."""
    x = np.asarray(x, float)
    columns = [slope(function, x, basis.reshape(x.shape), step) for basis in np.eye(x.size)]
    return np.stack(columns, axis=-1).reshape(columns[0].shape + x.shape)
