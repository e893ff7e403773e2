"""The singular part of a first-passage probability under a negative drift.

A path with only tiny jumps creeps down to the barrier -x at t = x / |drift|. The probability has a
cusp there, on which no Fourier series in time converges. In the transform of `wiener_hopf` the cusp
is the pole at q = psi(z), whose residue holds 1 / plus(psi(z), z). For any analytic h, the function

    S(t) = -1 / (2 pi i) x integral of exp(zx + t psi(z)) h(z) / z dz

has that same transform with h(z) in place of 1 / plus(q, z). So S can be taken out of the series and
integrated directly, and what is left is the smoother the nearer h is to 1 / plus(psi(z), z) at large z.

That value lies beyond the cut of plus at small z. So h is its Taylor series, to fourth order, about
q = psi(z) + shift, with a shift that keeps clear of the cut.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._core.precision import epsilon
from ..special.elementary import bulk_cos_sin
from .saddle import Exponent
from .sinh_contours import fast_log, hyperbola, midpoints

_NODES, _CAUCHY_NODES = 320, 360
_ANGLE, _WEDGE, _CAUCHY_ANGLE = 0.25, 0.35, 0.5
"""From the vertical. The contour of the Cauchy integral must stay to the right of S's, and psi keeps that order."""
_ORDER = 4
_DISTANCES_AT_ONCE = 16
_LARGEST_EXPONENT = 40.0
_FASTEST_TURN = 4.5
"""From one node to the next, in radians. A whole turn would pass for none."""


class Creeping(NamedTuple):
    """The upper halves of two contours for S, bent to the left and to the right, and their weights with h / z."""

    z: Complex[Array, "2 nodes"]
    weights: Complex[Array, "2 nodes"]

    @classmethod
    def of(
        cls, psi: Exponent, points: Complex[Array, " k"], scale: Float[Array, ""], least_shift: Float[Array, ""]
    ) -> tuple["Creeping", Complex[Array, " k"]]:
        """Also h at `points`, a contour that is symmetric about the real axis. The strip must hold +-`scale`."""
        reach = -0.62 * math.log(epsilon())
        upper = midpoints(2 * _NODES)[_NODES:]
        unit, steps = map(jnp.stack, zip(*(hyperbola(upper, reach, a) for a in (_ANGLE, -_ANGLE)), strict=True))
        z = scale * (unit - 1) / 2
        # Any h gives the same sum of the two parts, so it needs no derivative.
        h = _residue_factor(psi, jnp.concatenate([z.ravel(), points[points.size // 2 :]]), scale, least_shift)
        own, half = jnp.split(jax.lax.stop_gradient(h), [z.size])
        return cls(z, -2 * own.reshape(z.shape) * steps / (unit - 1)), jnp.concatenate([half[::-1].conj(), half])

    def part(
        self, psi: Exponent, drift: Float[Array, ""], x: Float[Array, " m"], t: Float[Array, " n"]
    ) -> tuple[Float[Array, "m n"], Float[Array, "m n"]]:
        """S at times above 0, and an estimate of its error."""
        exponents = psi(self.z)

        def at(distance: Float[Array, ""]) -> tuple[Array, Array]:
            crept = jax.lax.stop_gradient(distance + drift * t < 0)[:, None]
            z, exponent, weights = (jnp.where(crept, row[1:], row[:1]) for row in (self.z, exponents, self.weights))
            growth = z.real * distance + t[:, None] * exponent.real
            phases = z.imag * distance + t[:, None] * exponent.imag
            # Where the integrand blows up the part is not used, but its derivative must stay finite.
            sizes = jnp.exp(jnp.minimum(growth, _LARGEST_EXPONENT))
            cosine, sine = bulk_cos_sin(jnp.clip(phases, -1 / epsilon(), 1 / epsilon()))
            terms = sizes * (cosine * weights.real - sine * weights.imag)
            sizes *= jnp.abs(weights.real) + jnp.abs(weights.imag)
            return terms.sum(axis=1), _error(*jax.lax.stop_gradient((terms, sizes, phases)))

        return jax.lax.map(jax.checkpoint(at), x, batch_size=min(x.size, _DISTANCES_AT_ONCE))


def _error(
    terms: Float[Array, "n nodes"], sizes: Float[Array, "n nodes"], phases: Float[Array, "n nodes"]
) -> Float[Array, " n"]:
    """Every third node makes a rule with a third of the digits, unless the terms turn too fast for both rules."""
    coarser = terms @ (1.0 - 3 * (np.arange(_NODES) % 3 == 1))
    unresolved = jnp.where(jnp.abs(jnp.diff(phases)) > _FASTEST_TURN, sizes[:, 1:], 0.0)
    return coarser**2 + unresolved.sum(axis=1) + epsilon() * sizes.sum(axis=1)


def _residue_factor(psi: Exponent, z: Complex[Array, " k"], scale: Array, least_shift: Array) -> Complex[Array, " k"]:
    """h(z). log plus(q, z) is minus the Cauchy integral over w of log(1 - psi(w) / q).

    Its cut in q lies to the left of a wedge that holds every psi(w). The shift is twice what takes psi(z) out of it.
    """
    unit, steps = hyperbola(midpoints(_CAUCHY_NODES), -0.62 * math.log(epsilon()), -_CAUCHY_ANGLE)
    at_w, at_z = jax.lax.stop_gradient((psi(scale * unit), psi(z)))

    def apex(values: Array) -> Array:
        return values.real + math.tan(_WEDGE) * jnp.abs(values.imag)

    edge = jnp.maximum(apex(at_w).max(), least_shift)
    shift = 2 * jnp.maximum(edge - apex(at_z).min(), edge)
    q = (at_z + shift)[:, None]
    near, far = shift / (q - at_w[None]), shift / q
    logs = fast_log(1 - at_w[None] * (1 / q)) - sum((near**k - far**k) / k for k in range(1, _ORDER + 1))
    own = (z / scale)[:, None]
    return jnp.exp((logs * own * (steps / unit)[None] / (unit[None] - own)).sum(axis=1))
