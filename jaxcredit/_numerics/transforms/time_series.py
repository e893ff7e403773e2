"""Laplace inversion at many times from few points, by Fourier series that times within a factor of 2 share."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from ..._core.precision import epsilon

_WINDOWS = 12
_PERIOD = 0.9
"""A window's half period, over the longest time in it."""
_SHORTER = 3
"""The series that checks a sum has this many fewer terms."""


class _Terms(NamedTuple):
    """The damping A, whose aliasing error is exp(-2A); the terms summed plainly; and those averaged."""

    damping: float
    plain: int
    averaged: int

    def weights(self, share: Float[Array, " n"]) -> Complex[Array, "n k"]:
        """Those of the series at `share` of its half period, with Euler's averaging for terms that turn."""
        k, j = np.arange(self.plain + self.averaged + 1), np.arange(self.averaged + 1)
        turns = jnp.exp(1j * math.pi * share[:, None] * k[None])
        binomial = np.array([math.comb(self.averaged, i) * (-1.0) ** (self.averaged - i) for i in j])
        filters = binomial[:, None] * (k[None] <= self.plain + j[:, None]) * np.where(k == 0, 0.5, 1.0)[None]
        factor = jnp.exp(self.damping * share) / (1 - turns[:, 1]) ** self.averaged
        return factor[:, None] * (turns[:, self.averaged :: -1] @ filters.astype(complex)) * turns


class TimeSeries(NamedTuple):
    """The points at which a transform is needed, and each time's window and weights.

    Up to 12 times have a window each. More share 12 windows, and below the last of them, at 1/4096 of
    the longest time, the function is taken to be proportional to time.
    """

    points: Complex[Array, "windows k"]
    window: Int[Array, " n"]
    times: Float[Array, " n"]
    """Those at which it inverts: the times that were asked for, raised to the shortest."""
    weights: Complex[Array, "n k"]
    error_weights: Complex[Array, "n k"]

    @classmethod
    def of(cls, t: Float[Array, " n"], latest: Float[Array, ""]) -> "TimeSeries":
        """`latest` is at least the longest time, and has no derivative."""
        fixed = jnp.nan_to_num(jax.lax.stop_gradient(t))
        if t.size <= _WINDOWS:
            terms, shortest = _Terms(11.0, 12, 18), jnp.asarray(1e-6)
            periods, window = jnp.maximum(fixed, shortest), jnp.arange(t.size)
        else:
            longest = jnp.maximum(latest, 1e-3)
            terms, shortest = _Terms(10.5, 12, 13), longest / 2**_WINDOWS
            periods = _PERIOD * longest * 0.5 ** np.arange(_WINDOWS)
            window = jnp.clip(jnp.floor(jnp.log2(longest / fixed)), 0, _WINDOWS - 1).astype(int)
        if epsilon() > 1e-10:
            terms = _Terms(4.5, 8, 8)
        inverted = jnp.where(t < shortest, shortest, t)
        share, size = inverted / periods[window], (t / inverted / periods[window])[:, None]
        weights = terms.weights(share) * size
        shorter = terms._replace(plain=terms.plain - _SHORTER).weights(share) * size
        k = np.arange(weights.shape[1])
        points = jnp.asarray(terms.damping + 1j * math.pi * k)[None] / periods[:, None]
        return cls(points, window, inverted, weights, weights - jnp.pad(shorter, ((0, 0), (0, _SHORTER))))

    @property
    def is_separate(self) -> bool:
        return self.window.size <= _WINDOWS

    def inverted(self, transform: Complex[Array, "windows k m"]) -> tuple[Float[Array, "m n"], Float[Array, "m n"]]:
        """The functions at the times, and an estimate of their errors."""
        own = transform[self.window]
        error = jax.lax.stop_gradient(jnp.einsum("nkm,nk->mn", own, self.error_weights))
        return jnp.einsum("nkm,nk->mn", own, self.weights).real, jnp.abs(error)
