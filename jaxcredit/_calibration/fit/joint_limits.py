"""Limits that tie a model's parameters together, as bounds on one parameter given the others.

Each limit falls on a parameter that is fitted, and is worked out after those that it depends on. So the map from
the coordinates stays triangular, and its Jacobian is the product of each parameter's own slope.
"""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.precision import epsilon
from ..._core.trees import children
from ..._models.single_name.firm import BlackCox
from ..._models.single_name.first_passage import FirstPassage
from ..._models.spreads.spread_models import LevySpread
from ..._processes.basic import CompoundPoisson
from ..._processes.multivariate import MultivariateVG
from ..._processes.normal_inverse_gaussian import NormalInverseGaussian
from ..._processes.subordinators import CMY, Gamma, InverseGaussian
from ..._processes.sums import LevySum
from ..._processes.variance_gamma import VarianceGamma

Leaves = list[Any]
Values = Float[Array, "..."]


class Limit(NamedTuple):
    """`bounds(leaves)` are the least and the greatest value of that `leaf`. Either may be None, but not both.

    The coordinate is log(value - low) - log(1 - (value - low) / (high - low)). It is the usual logarithm while the
    high bound is far away, so that bound may move out to infinity.
    """

    leaf: int
    bounds: Callable[[Leaves], tuple[Any, Any]]

    def _interval(self, leaves: Leaves) -> tuple[Values, float, Any]:
        """The end from which the distance counts, the direction, and one over the width."""
        shape, (low, high) = np.shape(leaves[self.leaf]), self.bounds(leaves)
        if low is None:
            return _tightest(jnp.min, high, shape), -1.0, 0.0
        low = _tightest(jnp.max, low, shape)
        return low, 1.0, 0.0 if high is None else 1 / (_tightest(jnp.min, high, shape) - low)

    def coordinates(self, leaves: Leaves) -> Float[Array, " size"]:
        end, direction, narrowness = self._interval(leaves)
        distance = direction * (leaves[self.leaf] - end)
        return jnp.ravel(jnp.log(distance) - jnp.log1p(-distance * narrowness))

    def value_and_log_jacobian(self, coordinates: Float[Array, " size"], leaves: Leaves) -> tuple[Values, Array]:
        end, direction, narrowness = self._interval(leaves)
        u = coordinates.reshape(end.shape)
        distance = 1 / (jnp.exp(-u) + narrowness)
        return end + direction * distance, jnp.sum(2 * jnp.log(distance) - u)


def _tightest(reduce: Callable[..., Values], bound: Any, shape: tuple[int, ...]) -> Values:
    """A parameter that several names share must suit them all."""
    bounds = jnp.broadcast_to(jnp.asarray(bound, float), np.broadcast_shapes(np.shape(bound), shape))
    padded = (1,) * (bounds.ndim - len(shape)) + shape
    return reduce(bounds, axis=tuple(k for k, size in enumerate(padded) if size == 1)).reshape(shape)


def joint_limits(model: Any, fitted: Collection[int]) -> list[Limit]:
    """The limits on the `fitted` leaves of a model, in the order in which to apply them."""
    leaves, structure = jax.tree.flatten(model)
    numbered = jax.tree.unflatten(structure, range(len(leaves)))
    return list(_limits(numbered, fitted, 0.0))


def _at(leaves: Leaves, *indices: Any) -> list[Values]:
    return jnp.broadcast_arrays(*(jnp.asarray(leaves[index], float) for index in indices))


@functools.singledispatch
def _limits(node: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    """Each leaf of `node` is its own number. A process must keep E exp(reach X_1) finite, for a reach of 0 or 1."""
    for child in children(node):
        yield from _limits(child, fitted, 0.0)


@_limits.register(LevySum)
@_limits.register(CompoundPoisson)
def _(process: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    for child in children(process):
        yield from _limits(child, fitted, reach)


@_limits.register(LevySpread)
def _(model: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    yield from _limits(model.curve, fitted, 0.0)
    yield from _limits(model.process, fitted, 1.0)


@_limits.register(BlackCox)
def _barrier_below_value(firm: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    if firm.barrier in fitted:
        yield Limit(firm.barrier, lambda leaves: (0.0, leaves[firm.value]))
    elif firm.value in fitted:
        yield Limit(firm.value, lambda leaves: (leaves[firm.barrier], None))


@_limits.register(FirstPassage)
def _(firm: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    yield from _barrier_below_value(firm, fitted, reach)
    yield from _limits(firm.process, fitted, 0.0 if firm.process.only_rises else 1.0)


@_limits.register(NormalInverseGaussian)
def _(process: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    """-alpha < beta < alpha - reach."""
    alpha, beta = process.alpha, process.beta
    if alpha in fitted and beta in fitted:
        yield Limit(alpha, lambda _: (reach / 2, None))
    elif alpha in fitted:
        yield Limit(alpha, lambda leaves: (jnp.maximum(-leaves[beta], leaves[beta] + reach), None))
    if beta in fitted:
        yield Limit(beta, lambda leaves: (-leaves[alpha], leaves[alpha] - reach))


@_limits.register(VarianceGamma)
@_limits.register(MultivariateVG)
def _(process: Any, fitted: Collection[int], reach: float) -> Iterator[Limit]:
    """nu (theta + sigma^2 / 2) < 1, for a reach of 1."""

    def bounds(leaves: Leaves) -> dict[int, tuple[Any, Any]]:
        sigma, nu, theta = _at(leaves, process.sigma, process.nu, process.theta)
        return {
            process.nu: (0.0, 1 / jnp.maximum(theta + sigma**2 / 2, epsilon())),
            process.theta: (None, 1 / nu - sigma**2 / 2),
            process.sigma: (0.0, jnp.sqrt(2 * (1 / nu - theta))),
        }

    movable = [index for index in (process.nu, process.theta, process.sigma) if index in fitted]
    if reach and movable:
        yield Limit(movable[0], lambda leaves: bounds(leaves)[movable[0]])


def _above(index: int, low: float, fitted: Collection[int]) -> Iterator[Limit]:
    if low and index in fitted:
        yield Limit(index, lambda _: (low, None))


_limits.register(Gamma, lambda process, fitted, reach: _above(process.b, reach, fitted))
_limits.register(InverseGaussian, lambda process, fitted, reach: _above(process.b, (2 * reach) ** 0.5, fitted))
_limits.register(CMY, lambda process, fitted, reach: _above(process.M, reach, fitted))
