"""Central differences, the independent check on every derivative."""

import numpy as np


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
