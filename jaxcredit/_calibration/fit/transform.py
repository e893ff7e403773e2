"""A model's parameters as a flat array without bounds, for an optimiser or a sampler of the user's own."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers, concrete, floats
from ..._core.domains import check_domains
from ..._core.errors import InputError
from ..._core.labels import inner_labels, relabelled
from .joint_limits import joint_limits
from .unknowns import Unknown, check_start, describe, entry_names, select, split

_M = TypeVar("_M")


class Rebuild(Generic[_M]):
    """`rebuild(x)` is the model at the coordinates x, and `names` says which parameter each of them moves."""

    def __init__(self, _model: _M, _unknowns: Sequence[Unknown], _names: Sequence[str]):
        self._leaves, self._structure = jax.tree.flatten(_model)
        self._unknowns, self._names = tuple(_unknowns), tuple(_names)
        self._limits = joint_limits(_model, [unknown.index for unknown in _unknowns])
        self._labels = inner_labels(_model)

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    def _split(self, x: Numbers) -> list[tuple[Unknown, Array]]:
        coordinates = jnp.asarray(floats("x", x))
        if coordinates.shape != (len(self.names),):
            raise InputError(
                f"x must have shape ({len(self.names)},), got {coordinates.shape}; for many points use jax.vmap"
            )
        return split(self._unknowns, coordinates)

    def _leaves_and_log_jacobian(self, x: Numbers) -> tuple[list[Any], Float[Array, ""]]:
        leaves, coordinates, log_jacobians = list(self._leaves), {}, {}
        for unknown, own in self._split(x):
            index, start = unknown.index, leaves[unknown.index]
            coordinates[index], log_jacobians[index] = own, unknown.log_jacobian(own, start)
            leaves[index] = unknown.normalised(unknown.value(own, start))
        for limit in self._limits:
            index = limit.leaf
            leaves[index], log_jacobians[index] = limit.value_and_log_jacobian(coordinates[index], leaves)
        return leaves, jnp.stack(list(log_jacobians.values())).sum()

    def __call__(self, x: Numbers) -> _M:
        return relabelled(jax.tree.unflatten(self._structure, self._leaves_and_log_jacobian(x)[0]), self._labels)

    def log_jacobian(self, x: Numbers) -> Float[Array, ""]:
        """log |det d parameters / dx|. Add it to a log density of the parameters to have that of x."""
        return self._leaves_and_log_jacobian(x)[1]

    def __repr__(self) -> str:
        shown = self.names if len(self.names) <= 12 else (*self.names[:3], "...", *self.names[-3:])
        return f"Rebuild({len(self.names)} coordinates: {', '.join(shown)})"


def unconstrained(
    model: _M, *, free: str | Sequence[str] | None = None, fixed: str | Sequence[str] = ()
) -> tuple[Float[Array, " n"], Rebuild[_M]]:
    """A model's parameters as coordinates x without bounds, and the function that rebuilds the model from any x.

    A coordinate is the logarithm of a parameter's distance from its bound, a logit between two bounds, or else the
    parameter in units of its scale, as in `calibrate`. A limit that ties parameters together, such as NIG's
    |beta| < alpha, is a bound on one of them. So every x gives parameters in their domains. One that starts on a
    bound of its own is taken just inside.

    `free` and `fixed` are as in `calibrate`: by default, market inputs stay as they are.
    """
    check_domains(model=model)
    leaves = describe(model)
    chosen = select(leaves, free, fixed)
    check_start(model, leaves, chosen)
    values: list[Any] = jax.tree.leaves(model)
    unknowns, names, coordinates = [], [], {}
    for index in chosen:
        value, domain = jnp.asarray(values[index], float), leaves[index].domain
        assert domain is not None
        unknowns.append(Unknown(index, domain, np.shape(value)))
        names += entry_names(".".join(leaves[index].path), np.shape(value))
        coordinates[index] = unknowns[-1].coordinates(value, value)
    for limit in joint_limits(model, chosen):
        coordinates[limit.leaf] = limit.coordinates(values)
        if (known := concrete(coordinates[limit.leaf])) is not None and not np.isfinite(known).all():
            name = ".".join(leaves[limit.leaf].path)
            raise InputError(f"the start of {name} is outside the limit that the other parameters set for it")
    return jnp.concatenate(list(coordinates.values())), Rebuild(model, unknowns, names)
