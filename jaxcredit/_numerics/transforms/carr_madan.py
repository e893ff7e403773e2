"""Call prices from any characteristic function, by the FFT of Carr and Madan (1999)."""

import math
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._core.checks import Numbers, checked, concrete, first, floats, nan_where_invalid, of_type, whole_number
from ..._core.errors import InputError
from ..._core.printing import Module

Transform = Callable[[Complex[Array, " n"]], Complex[Array, " n"]]
Strip = tuple[Float[ArrayLike, ""], Float[ArrayLike, ""]]

# Shares of the forward above which a price is refused. The second is a worst case, met only at a kink.
_MOST_ALIASING, _MOST_TRUNCATION = 1e-4, 1e-3
_LARGEST_MOMENT = 20.0


@final
class CarrMadan(Module):
    """The settings of the FFT: `points` frequencies, `spacing` apart, and the `damping` exponent alpha.

    By default alpha is the largest value from 0.5 to 1.5 for which the moment of order 1 + 2 alpha
    exists and is moderate. If there is none it is -1/2, which suits every law. The spacing is
    then a quarter of the distance to the nearest singularity, and at most 0.25.
    """

    points: int = eqx.field(static=True)
    spacing: Float[Array, ""] | None
    damping: Float[Array, ""] | None

    def __init__(self, *, points: int = 2**15, spacing: float | None = None, damping: float | None = None):
        self.points = whole_number("points", points, at_least=16, at_most=2**22)
        self.spacing = None if spacing is None else checked("spacing", spacing, above=0, max_ndim=0)
        self.damping = None if damping is None else checked("damping", damping, max_ndim=0)
        if self.damping is not None and concrete(self.damping) in (0, -1):
            raise InputError("damping must not be 0 or -1, where the integrand has its poles")


def _default_damping(transform: Transform, strip: Strip, lowest: Float[Array, ""]) -> Float[Array, ""]:
    """The aliasing at log-strike k is bounded by the moment of order 1 + 2 alpha, times exp(-2 alpha k)."""
    dampings = np.linspace(0.5, 1.5, 11)
    inside = strip[1] > 1 + 2 * dampings
    moments = transform(-1j * jnp.where(inside, 1 + 2 * dampings, 1.0)).real
    return jnp.where(inside & (moments * jnp.exp(-2 * dampings * lowest) < _LARGEST_MOMENT), dampings, -0.5).max()


def _spline(coefficients: Float[Array, " n"], position: Float[Array, " m"]) -> Float[Array, " m"]:
    """A periodic cubic B-spline with a knot at every whole number."""
    cell = jnp.floor(position)
    u = position - cell
    weights = jnp.stack([(1 - u) ** 3, 4 - 3 * u**2 * (2 - u), 4 - 3 * (1 - u) ** 2 * (1 + u), u**3]) / 6
    return (weights * coefficients[(cell.astype(int)[None] + np.arange(-1, 3)[:, None]) % coefficients.size]).sum(0)


def fft_calls(transform: Transform, k: Float[Array, " m"], strip: Strip, method: CarrMadan) -> Float[Array, " m"]:
    """E (S - exp(k))+ for S with mean 1, from `transform(u)` = E exp(iu log S). NaN where it is not accurate."""
    lowest = jnp.minimum(jnp.nanmin(k), 0.0)
    alpha = jax.lax.stop_gradient(
        _default_damping(transform, strip, lowest) if method.damping is None else method.damping
    )
    clearance = jnp.stack([jnp.abs(alpha), jnp.abs(alpha + 1), strip[1] - alpha - 1, alpha + 1 - strip[0]]).min()
    eta = jax.lax.stop_gradient(jnp.minimum(clearance / 4, 0.25) if method.spacing is None else method.spacing)

    # Padding to twice the length puts every frequency below the Nyquist limit of the strike grid.
    j, size = np.arange(method.points), 2 * method.points
    v = eta * j
    integrand = transform(v - 1j * (alpha + 1)) / ((alpha + 1j * v) * (alpha + 1 + 1j * v))
    trapezoid = np.where(j == 0, 0.5, 1.0) * 3 / (2 + np.cos(2 * np.pi * j / size))  # over the spline's own filter
    grid = jnp.fft.fft(integrand * trapezoid * eta / math.pi, n=size).real
    # Simpson's weights are the trapezoid's times 1 - (-1)^j / 3, and that factor shifts the grid by half a period.
    position, undamp = k * eta * size / (2 * math.pi), jnp.exp(-alpha * k)
    alias = undamp * _spline(jnp.roll(grid, size // 2), position) / 3
    residues = jnp.where(alpha < 0, 1.0, 0.0) - jnp.where(alpha < -1, jnp.exp(k), 0.0)
    price = undamp * _spline(grid, position) - alias + residues

    truncation = undamp * jnp.abs(integrand[-1]) * v[-1] / math.pi
    accurate = (jnp.abs(alias) < _MOST_ALIASING) & (truncation < _MOST_TRUNCATION) & (jnp.abs(k) * eta < math.pi / 2)
    intrinsic = jnp.where(k < 0, -jnp.expm1(k), 0.0)
    return nan_where_invalid(jnp.where(price < intrinsic, intrinsic, price), accurate & (clearance > 0))


def check_damping(method: CarrMadan, strip: Strip) -> None:
    low, high = (concrete(end) for end in strip)
    alpha = None if method.damping is None else concrete(method.damping)
    if alpha is not None and low is not None and high is not None and not np.max(low) < alpha + 1 < np.min(high):
        raise InputError(
            f"damping {alpha:g} needs the moment of order {alpha + 1:g}, but moments exist only between "
            f"{np.max(low):g} and {np.min(high):g}; leave damping out and it is chosen from the strip"
        )


def inaccurate(strike: Any) -> InputError:
    return InputError(
        f"the FFT is not accurate at the strike {strike:g}: leave damping and spacing at their defaults, "
        "raise points, or use the contour method"
    )


def _calls(transform: Transform, strike: Array, strip: Strip, method: CarrMadan) -> Array:
    forward = transform(jnp.full(1, -1j))[0].real
    k = jnp.log(strike.ravel() / forward)
    unit = fft_calls(lambda u: transform(u) * jnp.exp(-1j * u * jnp.log(forward)), k, strip, method)
    return forward * unit.reshape(strike.shape)


def carr_madan(
    characteristic_function: Transform, strike: Numbers, *, strip: Strip = (0.0, 1.0), method: CarrMadan | None = None
) -> Float[Array, "..."]:
    """E (S - strike)+, where `characteristic_function(u)` is E exp(iu log S) for a vector of complex u.

    `strip` holds the ends of the interval of p on which E S^p is finite; the default assumes only
    that S has a mean. A price whose estimated error is too large is refused. The function may
    close over anything, so this call is not compiled for you: wrap it in `jit` for speed.
    """
    if not callable(characteristic_function):
        raise InputError(f"characteristic_function must be a function, got {type(characteristic_function).__name__}")
    method = CarrMadan() if method is None else method
    of_type("method", method, CarrMadan, "a CarrMadan")
    strikes, ends = checked("strike", strike, above=0), floats("strip", strip)
    if ends.shape != (2,) or ((known := concrete(ends)) is not None and not (known[0] <= 0 and known[1] >= 1)):
        raise InputError("strip must be a pair (low, high) with low <= 0 and high >= 1, since S must have a mean")
    check_damping(method, (ends[0], ends[1]))
    prices = _calls(characteristic_function, jnp.asarray(strikes), (ends[0], ends[1]), method)
    if (known := concrete(prices)) is not None and not np.isfinite(known).all():
        raise inaccurate(np.asarray(concrete(strikes))[first(~np.isfinite(known))])
    return prices
