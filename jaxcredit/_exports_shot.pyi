from ._numerics.laplace import invert_laplace as invert_laplace
