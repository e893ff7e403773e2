"""How finely a loss must be resolved when the names' amounts lie near a lattice.

The law of the loss then ripples at the lattice's spacing. Its transform has peaks there, which stand far beyond the
point at which a series seems to have converged, so they are looked for in the amounts themselves.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.guards import ratio
from .transform import times

_HARMONICS = 64  # of a typical amount. The ripple of the last is 1 / 4096 of that of the first
_SAMPLES = 16  # frequencies from one harmonic to the next
_LATTICE = 0.7  # |psi|^2 above which a peak is that of a lattice
_LEAD = 4  # samples before its harmonic at which a stretch starts


def _peaks(sizes: Float[Array, " events"], shares: Float[Array, " events"]) -> Float[Array, " harmonics"]:
    """The largest |sum of share x exp(2 pi i f size)|^2 over the frequencies f around each whole number from 1.

    The sizes are put in bins, and the sum is taken over their whole parts and then over their fractions. For so
    few bins that is several times faster than XLA's FFT.
    """
    steps = 2 * _HARMONICS
    places = jnp.floor(sizes * steps + 0.5) % (_SAMPLES * steps)
    bins = jnp.zeros(_SAMPLES * steps).at[places.astype(jnp.int32)].add(shares).reshape(_SAMPLES, steps)
    offsets, fractions = (np.arange(_SAMPLES) - _LEAD) / _SAMPLES, np.arange(steps) / steps

    def waves(frequencies: np.ndarray, points: np.ndarray) -> tuple[Any, Any]:
        phases = 2 * math.pi * np.outer(frequencies, points)
        return np.cos(phases), np.sin(phases)

    cosine, sine = waves(offsets, np.arange(_SAMPLES))
    partial = jnp.concatenate(times((cosine @ bins, sine @ bins), waves(offsets, fractions)), axis=1)
    cosine, sine = waves(fractions, np.arange(1, _HARMONICS))
    real, imaginary = jnp.split(partial @ np.block([[cosine, sine], [-sine, cosine]]), 2, axis=1)
    # Rounding to the bins has lowered each peak by a known factor.
    return jnp.minimum((real**2 + imaginary**2).max(axis=0) / np.sinc(np.arange(1, _HARMONICS) / steps) ** 2, 1.0)


def highest_frequency(
    amounts: Float[Array, " events"],
    variances: Float[Array, " events"],
    density: Float[Array, ""],
    tolerance: Float[Array, ""],
) -> Float[Array, ""]:
    """The frequency beyond which all ripples together move E min(loss, strike) by less than `tolerance`; or 0.

    `variances` are p (1 - p) in a scenario that comes near the strike, and `density` is that of the loss there.
    With psi the characteristic function of one uncertain amount, and n of those in the loss, a peak at the frequency
    w moves the value by up to 2 density |psi(w)|^n / w^2.
    """
    count, mean = variances.sum(), variances @ amounts
    typical = jnp.where(mean > 0, ratio(variances @ amounts**2, mean, mean > 0), 1.0)
    squares = _peaks(amounts / typical, ratio(variances, count, count > 0))
    harmonics = np.arange(1, _HARMONICS)
    ripples = 2 * density * squares ** (jnp.maximum(count, 1.0) / 2) * (typical / (2 * math.pi * harmonics)) ** 2
    # A lattice's ripples are all in phase at its points. The others are not, and add up as noise does.
    in_phase = jnp.where(squares > _LATTICE, ripples, 0.0)
    # Past the last harmonic the former are taken to come back, up to twice as often, as a finer lattice's would.
    # Those beyond the jth then add up to rest / j.
    rest = 2 * (in_phase * harmonics**2).mean()
    linear, squared = jnp.stack([in_phase, ((ripples - in_phase) / tolerance) ** 2]) @ np.tri(harmonics.size)
    beyond = (linear + rest / _HARMONICS) / tolerance + jnp.sqrt(squared)
    needed = jnp.where(rest / _HARMONICS > tolerance, rest / tolerance, jnp.sum(beyond > 1))
    return jnp.where(needed > 0, 2 * math.pi * (needed + 0.5) / typical, 0.0)
