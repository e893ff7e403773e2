"""Which leaves of a model a fit moves, and the unbounded coordinates in which it moves them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import checked, subscript
from ..._core.errors import InputError
from ..._core.parameters import Domain, field_domains
from ..._core.precision import epsilon
from ..._market.discount import AbstractDiscount
from ..._market.survival import AbstractSurvivalModel
from ..._models.pools.model import AbstractPortfolioModel
from ..._models.pools.pool import AbstractPool
from .stacked import Stacked

_MARKET_INPUTS = ("value", "barrier", "debt", "rate", "payout", "recovery")
"""The fields of a user's model that a fit holds by default, if they are not declared, as it does ours."""
_INSIDE = 1e-3


class Leaf(NamedTuple):
    """A leaf of a model.

    `domain` is None for one that is no parameter. `gate` counts the fields of the path up to the
    last one that is fixed by default: naming that field, or one below it, opens it.
    """

    path: tuple[str, ...]
    domain: Domain | None
    gate: int
    declared: bool


def _field_domain(owner: Any, name: str) -> tuple[Domain | None, bool]:
    if (domain := field_domains(owner).get(name)) is not None:
        return (domain._replace(high=domain.fit_high or domain.high), True) if domain.fitted else (None, False)
    if type(owner).__module__.startswith("jaxcredit."):
        return None, False
    return Domain(free=not _is_market_input(owner, name)), False


def _is_market_input(owner: Any, name: str) -> bool:
    """A pool or a discount curve always is one. A survival model is, unless it is part of another."""
    kinds: Any = AbstractPool | AbstractDiscount
    if isinstance(owner, AbstractPortfolioModel) or not callable(getattr(owner, "survival", None)):
        kinds = kinds | AbstractSurvivalModel
    parts = jax.tree.leaves(getattr(owner, name), is_leaf=lambda node: isinstance(node, eqx.Module))
    # A portfolio model may be the survival model of one of its names too.
    held = [isinstance(part, kinds) and not isinstance(part, AbstractPortfolioModel) for part in parts]
    return name in _MARKET_INPUTS or any(held)


def _described(model: Any, keys: Sequence[Any], value: Any) -> Leaf:
    owner, path, gate, reached = model, [], 0, True
    domain, declared = Domain(), False
    for key in keys:
        if isinstance(key, jax.tree_util.GetAttrKey):
            if isinstance(owner, Stacked):  # it is the user's model that has the names
                owner = owner.stacked
                continue
            path.append(key.name)
            found, declared = _field_domain(owner, key.name)
            domain, reached = found or Domain(), reached and found is not None
            gate, owner = gate if domain.free else len(path), getattr(owner, key.name)
        else:
            index = key.idx if isinstance(key, jax.tree_util.SequenceKey) else key.key
            path.append(str(index))
            owner = owner[index] if isinstance(owner, list | tuple | dict) else None
    if hasattr(value, "dtype"):
        numeric = jnp.issubdtype(value.dtype, jnp.floating) or (declared and jnp.issubdtype(value.dtype, jnp.integer))
    else:
        numeric = isinstance(value, float) or (declared and type(value) is int)
    return Leaf(tuple(path), domain if reached and numeric else None, gate, declared)


def describe(model: Any) -> list[Leaf]:
    """One entry for each leaf, in the order of `jax.tree.leaves`."""
    return [_described(model, keys, value) for keys, value in jax.tree.leaves_with_path(model)]


def _named(leaves: Sequence[Leaf], option: str, names: str | Sequence[str], *, gated: bool) -> set[int]:
    """A name is a field or a dotted path. That of a module stands for the parameters that it moves by default."""
    chosen: set[int] = set()
    for name in [names] if isinstance(names, str) else names:
        parts = tuple(str(name).split("."))
        found = {
            index
            for index, leaf in enumerate(leaves)
            for end in range(max(len(parts), leaf.gate * gated), len(leaf.path) + 1)
            if leaf.domain is not None and leaf.path[end - len(parts) : end] == parts
        }
        if not found:
            known = ", ".join(".".join(leaf.path) for leaf in leaves if leaf.domain is not None)
            raise InputError(f"{option} names {name!r}, which is no parameter of this model; it has {known or 'none'}")
        if gated:
            # "a" means the law's own shape, and not that of a curve inside a pool that is held fixed.
            nearest = min(leaves[index].gate for index in found)
            found = {index for index in found if leaves[index].gate == nearest}
        chosen |= found
    return chosen


def among(leaves: Sequence[Leaf], option: str, names: str | Sequence[str], chosen: Sequence[int]) -> set[int]:
    """The positions of the named leaves, each of which must be one that is fitted."""
    found: set[int] = set()
    for name in [names] if isinstance(names, str) else names:
        if not (fitted := _named(leaves, option, name, gated=False) & set(chosen)):
            raise InputError(f"{option} names {name!r}, which is not fitted; name it in free too, and not in fixed")
        found |= fitted
    return found


def check_start(start: Any, leaves: Sequence[Leaf], chosen: Sequence[int]) -> None:
    values = jax.tree.leaves(start)
    for index in chosen:
        path, domain = leaves[index].path, leaves[index].domain
        assert domain is not None
        checked(f"the start of {'.'.join(path)}", values[index], at_least=domain.low, at_most=domain.high)


def entry_names(path: str, shape: tuple[int, ...]) -> list[str]:
    """A name for each number of a parameter, such as "hazards[2]"."""
    return [path + subscript(index) for index in np.ndindex(shape)]


def select(leaves: Sequence[Leaf], free: str | Sequence[str] | None, fixed: str | Sequence[str]) -> list[int]:
    """The positions of the leaves to fit."""
    if free is None:
        chosen = {index for index, leaf in enumerate(leaves) if leaf.domain is not None and leaf.gate == 0}
    else:
        chosen = _named(leaves, "free", free, gated=True)
    chosen -= _named(leaves, "fixed", fixed, gated=False)
    if not chosen:
        raise InputError(
            "the model has no free parameter to fit; name some with free=[...], and declare those of your own "
            "model as floats or with jaxcredit.parameter()"
        )
    return sorted(chosen)


@dataclasses.dataclass(frozen=True)
class Unknown:
    """A fitted leaf: a logarithm of its distance from one bound, a logit between two, else in units of its scale."""

    index: int
    domain: Domain
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def _scale(self, start: Float[Array, "..."]) -> Any:
        return self.domain.scale or jnp.where(start == 0, 0.1, jnp.abs(start))

    def coordinates(self, value: Float[Array, "..."], start: Float[Array, "..."]) -> Float[Array, " size"]:
        """A value on a bound, which has no coordinate, is taken just inside."""
        low, high = self.domain.low, self.domain.high
        if low is not None and high is not None:
            share = (value - low) / (high - low)
            share = jnp.where(share == 0, 10 * _INSIDE, jnp.where(share == 1, 1 - 10 * _INSIDE, share))
            return jnp.ravel(jnp.log(share / (1 - share)))
        if low is None and high is None:
            return jnp.ravel(value / self._scale(start))
        distance = value - low if low is not None else (high or 0.0) - value
        return jnp.ravel(jnp.log(jnp.where(distance == 0, _INSIDE * (self.domain.scale or 1.0), distance)))

    def value(self, coordinates: Float[Array, " size"], start: Float[Array, "..."]) -> Float[Array, "..."]:
        low, high, u = self.domain.low, self.domain.high, coordinates.reshape(self.shape)
        if low is not None and high is not None:
            return low + (high - low) * jax.nn.sigmoid(u)
        if low is None and high is None:
            return u * self._scale(jax.lax.stop_gradient(start))
        return low + jnp.exp(u) if low is not None else (high or 0.0) - jnp.exp(u)

    def normalised(self, value: Float[Array, "..."]) -> Float[Array, "..."]:
        """Shares scaled to sum to 1, and any other value as it is."""
        return value / value.sum(axis=-1, keepdims=True) if self.domain.shares else value

    def log_jacobian(self, coordinates: Float[Array, " size"], start: Float[Array, "..."]) -> Float[Array, ""]:
        """The logarithm of the density of the coordinates under which the value is uniform."""
        low, high, u = self.domain.low, self.domain.high, coordinates.reshape(self.shape)
        if low is None and high is None:
            return jnp.log(jnp.broadcast_to(self._scale(jax.lax.stop_gradient(start)), self.shape)).sum()
        if low is None or high is None:
            return u.sum()
        total = jnp.sum(np.log(high - low) + jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u))
        if not self.domain.shares:
            return total
        # The k entries give the shares q at any sum s up to 1 / max(q), which is a volume of 1 / (k max(q)^k).
        count, largest = self.shape[-1], self.normalised(self.value(coordinates, start)).max(axis=-1)
        return total + jnp.sum(np.log(count) + count * jnp.log(largest))

    def towards_bound(self, coordinates: Float[Array, " size"]) -> Float[Array, " size"]:
        """The sign of a move towards the nearer bound, or 0 if there is none. A share's own ceiling is no bound."""
        if self.domain.low is not None and self.domain.high is not None and not self.domain.shares:
            return jnp.sign(coordinates)
        return jnp.full_like(coordinates, -1.0 if self.domain.is_bounded else 0.0)

    def limits(self, start: Float[Array, " size"]) -> Float[Array, "2 size"]:
        """How far a fit goes towards a bound or infinity: near enough to match it, and still finite in price."""
        reach = -0.5 * np.log(epsilon())
        if self.domain.low is not None and self.domain.high is not None:
            return jnp.stack([jnp.minimum(start, -reach), jnp.maximum(start, reach)])
        bounded = self.domain.low is not None or self.domain.high is not None
        return jnp.stack([start - reach, start + reach] if bounded else [start - jnp.inf, start + jnp.inf])


def split(unknowns: Sequence[Unknown], x: Float[Array, " n"]) -> list[tuple[Unknown, Float[Array, " size"]]]:
    """Each unknown, with its own coordinates."""
    ends = np.cumsum([unknown.size for unknown in unknowns])
    return [(one, x[end - one.size : end]) for one, end in zip(unknowns, ends, strict=True)]
