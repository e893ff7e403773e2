"""A jump law at one correlation."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.precision import epsilon
from ..._numerics.guards import nudged
from ..._numerics.quadrature.laguerre import gamma_rule
from .barrier_rule import barrier_scenarios, from_zero
from .factor_law import AbstractFactor, GaussLaguerre
from .jump_laws import JumpLaw
from .jump_table import JumpTable
from .smooth_rule import Landmarks, landmarks

_LARGE_POOL_NODES = 128


@final
class JumpFactor(AbstractFactor):
    """The common jump X_rho, a name's own X_(1 - rho), and their sum X_1."""

    law: JumpLaw
    rho: Float[Array, ""]
    common: JumpTable
    own: JumpTable
    whole: JumpTable
    marks: Landmarks
    laguerre: tuple[Float[Array, " nodes"], Float[Array, " nodes"]] | None = eqx.field(default=None)

    def __init__(self, law: JumpLaw, rho: Float[Array, ""], rule: GaussLaguerre | None):
        self.law, self.rho = law, nudged(rho, epsilon() ** 0.6, 1 - epsilon() ** 0.6)
        tables = jax.vmap(lambda t: JumpTable(law, t))(jnp.stack([self.rho, 1 - self.rho, jnp.ones(())]))
        self.common, self.own, self.whole = (jax.tree.map(lambda x, k=k: x[k], tables) for k in range(3))
        self.marks = landmarks(self.common, self.own)
        self.laguerre = None if rule is None else _laguerre(law, self.rho, rule.n)

    def _barriers(self, p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """They count from the sum of the two parts' floors."""
        offset = jnp.maximum(self.whole.floor - self.common.floor - self.own.floor, 0.0)
        return self.whole.quantile(nudged(p, 1e-13, 1 - max(1e-8, 16 * epsilon()))) + offset

    def prepared(self, p: Float[Array, " names"], live: Float[Array, " names"], nodes: int) -> tuple[Array, Array]:
        return p, self._barriers(p)

    def scenarios(
        self, prepared: tuple[Array, Array], live: Float[Array, " names"], nodes: int, defaults: int
    ) -> tuple[Float[Array, "names nodes"], Float[Array, " nodes"]]:
        p, barriers = prepared
        if self.laguerre is None:
            return barrier_scenarios(self.common, self.own, self.marks, barriers, p, live, nodes, defaults)
        jumps, weights = self.laguerre
        return self.own.tail((barriers + self.common.floor)[:, None] - jumps[None]), weights

    def large_pool(self, p: Float[Array, ""], caps: Float[Array, " k"]) -> Float[Array, " k"]:
        if self.laguerre is not None:
            given, weights = self.scenarios((p[None], self._barriers(p[None])), jnp.ones(1), 0, 1)
            return jnp.minimum(given, caps[:, None]) @ weights
        barrier = self._barriers(p)
        # The cap binds once the common jump passes `kink`.
        margin = jnp.minimum(self.own.quantile(nudged(caps, 1e-13, 1.0)), barrier * (1 - 16 * epsilon()))
        kink = barrier - margin
        position = np.arange(_LARGE_POOL_NODES, dtype=float)[None]
        gaps, weights = from_zero(self.common, kink[:, None], jnp.asarray(position), jnp.asarray(float(position.size)))
        floor = jnp.minimum(self.own.tail(barrier), caps)
        rise = jnp.minimum(self.own.tail(margin[:, None] + gaps), caps[:, None]) - floor[:, None]
        return floor + (rise * weights).sum(axis=1) + (caps - floor) * self.common.tail(kink)

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        first, second = jax.random.split(key)
        own = self.law.sample(second, 1 - self.rho, paths * names).reshape(paths, names)
        return self.whole.tail(self.law.sample(first, self.rho, paths)[:, None] + own - self.whole.floor)


def _laguerre(law: JumpLaw, rho: Float[Array, ""], n: int) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The rule's own weight function is divided out, and the law's density put in its place."""
    shape = law.laguerre_shape(rho)
    x, log_weights = gamma_rule(n, shape)
    jumps = x / law.tempering()[0]
    return jumps, jax.nn.softmax(log_weights + law.log_density(jumps, rho) + x - shape * jnp.log(x))
