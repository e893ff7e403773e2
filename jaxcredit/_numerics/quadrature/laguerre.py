"""Generalised Gauss-Laguerre rules, differentiable in the exponent."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from ..._core.checks import checked, whole_number
from ..._core.compilation import compiled

MAX_NODES = 2048


def _recurrence(x: Float[Array, " n"], shape: Float[Array, ""]) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Newton's step towards a root of the nth orthonormal polynomial, and log sum_(k<n) p_k(x)^2.

    The polynomials are rescaled at every step, since they reach exp(x / 2).
    """

    def advance(state: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, Array, Array], None]:
        before, now, log_sum = state
        inner = jnp.where(k > 0, jnp.sqrt(jnp.where(k > 0, k * (k - 1 + shape), 1.0)), 0.0)
        following = (x - 2 * k - shape)[None] * now - inner * before + jnp.pad(now[:1], ((1, 0), (0, 0)))
        following /= jnp.sqrt((k + 1) * (k + shape))
        growth = jnp.where(k < x.size - 1, 1 + following[:1] ** 2, 1.0)
        return (now / jnp.sqrt(growth), following / jnp.sqrt(growth), log_sum + jnp.log(growth[0])), None

    # Row 0 is the polynomial and row 1 its slope.
    start = jnp.zeros((2, x.size)), jnp.zeros((2, x.size)).at[0].set(1.0), jnp.zeros(x.size)
    (_, last, log_sum), _ = jax.lax.scan(advance, start, jnp.arange(x.size, dtype=float))
    return last[0] / last[1], log_sum


@compiled
def gamma_rule(n: int, shape: Float[Array, ""]) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Nodes and log weights for the mean of a function of a Gamma(shape, 1) variable.

    The nodes start as the eigenvalues of the Jacobi matrix. Newton's steps then polish them and
    carry the derivatives; weights come from the Christoffel sum, which keeps the tiny ones exact.
    """
    k, fixed = np.arange(n), jax.lax.stop_gradient(shape)
    beside = jnp.diag(jnp.sqrt(k[1:] * (k[:-1] + fixed)), 1)
    start = jnp.linalg.eigvalsh(jnp.diag(2 * k + fixed) + beside + beside.T)

    def polish(x: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        step, log_sum = _recurrence(x, shape)
        return x - step, (x, -log_sum)

    nodes, log_weights = jax.lax.scan(polish, start, length=3)[1]
    return nodes[-1], log_weights[-1]


def gauss_laguerre(n: int, alpha: Float[ArrayLike, ""] = 0.0) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Nodes x and weights w such that sum w f(x) is the integral of x^alpha exp(-x) f(x) over x > 0.

    The rule is exact for polynomials of degree below 2n, and differentiable in `alpha` > -1.
    """
    shape = checked("alpha", alpha, above=-1, below=170, max_ndim=0) + 1
    nodes, log_weights = gamma_rule(whole_number("n", n, at_most=MAX_NODES), shape)
    return nodes, jnp.exp(log_weights + gammaln(shape))
