"""A batch of names made of a survival model that was written for one."""

import math
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.checks import Numbers, common_shape, concrete
from ..._core.compilation import compiled
from ..._core.domains import nan_unless
from ..._core.parameters import field_domains
from ..._core.precision import epsilon
from ..._market.survival import AbstractSurvivalModel, as_survival_model

_PROBE_TIMES = np.array([0.3, 1.7, 4.1, 9.3])
_PROBE_NAMES = 1009
"""A number of names that no axis of a parameter is likely to have."""


@final
class Stacked(AbstractSurvivalModel):
    """A model whose leaves have name axes in front, evaluated one name at a time. It has that model's attributes.

    `own_ndims` gives, for each leaf, the number of axes that it has for one name.
    """

    stacked: Any
    own_ndims: tuple[int, ...] = eqx.field(static=True)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("stacked", "own_ndims"):
            raise AttributeError(name)
        return getattr(self.stacked, name)

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""
        return 1 - self.default_probability(t)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return common_shape("", **{f"leaf {k}": names for k, (names, _) in enumerate(self._shapes)})

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        return self._each_name(lambda one: one.default_curve(t)).reshape(*self.batch_shape, t.size)

    def kink_times(self) -> Float[Array, " n"]:
        return self._each_name(lambda one: one.kink_times(), shared_once=True).ravel()

    @property
    def _shapes(self) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """Each leaf's name axes, and its own."""
        shapes = []
        for leaf, ndim in zip(jax.tree.leaves(self.stacked), self.own_ndims, strict=True):
            shape = np.shape(leaf)
            shapes.append((shape[: len(shape) - ndim], shape[len(shape) - ndim :]))
        return shapes

    def _each_name(self, function: Callable[[AbstractSurvivalModel], Array], *, shared_once: bool = False) -> Array:
        """The function's results, one row a name; with `shared_once`, a single one if no name changes it."""
        leaves, structure = jax.tree.flatten(self.stacked)
        batch = self.batch_shape
        rows = {
            k: jnp.broadcast_to(leaves[k], batch + own).reshape(math.prod(batch), *own)
            for k, (names, own) in enumerate(self._shapes)
            if names
        }

        def one(row: dict[int, Array]) -> Array:
            model = jax.tree.unflatten(structure, [row.get(k, leaf) for k, leaf in enumerate(leaves)])
            return function(as_survival_model("model", model))

        if not rows:
            return one({})
        if shared_once:
            try:
                return jax.vmap(one, out_axes=None)(rows)
            except ValueError:  # it differs by name
                pass
        return jax.vmap(one)(rows)

    def _resized(self, size: int) -> Any:
        """The model with one axis of this many names."""
        leaves, structure = jax.tree.flatten(self.stacked)
        for k, (names, own) in enumerate(self._shapes):
            if names:
                leaves[k] = jnp.zeros((size, *own))
        return jax.tree.unflatten(structure, leaves)


def as_batch(model: Any, own_ndims: tuple[int, ...]) -> Any:
    """A model with name axes on its fitted leaves: itself if its own code takes them rightly, else `Stacked`."""
    if _is_the_librarys(model):
        return model
    stacked = Stacked(model, own_ndims)
    if not _has_name_axes(lambda: model, stacked.batch_shape):
        return stacked
    if not _has_name_axes(lambda: stacked._resized(_PROBE_NAMES), (_PROBE_NAMES,)):
        return stacked
    agrees = _agrees(stacked)
    if (known := concrete(agrees)) is not None:
        return model if known else stacked
    # The shapes are right, so the class cannot depend on the values. A model that mixes its names fails here.
    return nan_unless(agrees, model)


def _is_the_librarys(node: Any) -> bool:
    """Whether a model has no part of a user's class."""
    if isinstance(node, list | tuple):
        return all(map(_is_the_librarys, node))
    if jax.tree_util.all_leaves([node]) or node is None:
        return True
    if not type(node).__module__.startswith("jaxcredit."):
        return False
    return all(_is_the_librarys(getattr(node, name)) for name in field_domains(node))


def _has_name_axes(build: Callable[[], Any], batch: tuple[int, ...]) -> bool:
    def curve() -> Array:
        return as_survival_model("model", build()).default_curve(jnp.asarray(_PROBE_TIMES))

    try:
        return jax.eval_shape(curve).shape == (*batch, _PROBE_TIMES.size)
    except (TypeError, ValueError, IndexError):
        return False


@compiled
def _agrees(stacked: Stacked) -> Bool[Array, ""]:
    times = jnp.asarray(_PROBE_TIMES.copy())
    together = as_survival_model("model", stacked.stacked).default_curve(times)
    return jnp.allclose(together, stacked.default_curve(times), rtol=0, atol=epsilon() ** 0.5, equal_nan=True)
