"""Where a fit's parameters and rows lie in its model."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.labels import Labels
from .stacked import Stacked
from .unknowns import entry_names

Shape = tuple[int, ...]


class Outline(NamedTuple):
    """What is static in a fit.

    - `paths`, `fitted`: the names of the fitted leaves, and their numbers among the model's.
    - `shapes`: those of all the model's leaves, in one row.
    - `batch_axes`: how many the quotes had. `jax.vmap` puts more before them.
    - `stacked`: whether every leaf has them, as if `jax.vmap` had made the batch.
    - `joint`: whether the rows share parameters.
    - `names`, `quotes`: the labels of the rows, and of each instrument's quotes.
    """

    paths: tuple[str, ...]
    fitted: tuple[int, ...]
    shapes: tuple[Shape, ...]
    batch_axes: int
    stacked: bool
    joint: bool
    names: Labels | None
    quotes: tuple[Labels | None, ...]

    @property
    def entries(self) -> tuple[str, ...]:
        """A name for each fitted number."""
        pairs = zip(self.paths, self.fitted, strict=True)
        return tuple(name for path, index in pairs for name in entry_names(path, self.shapes[index]))

    def flat(self, model: Any, batch: Shape) -> Float[Array, "*batch p"]:
        """The fitted numbers of each row."""
        leaves = jax.tree.leaves(model)
        return jnp.concatenate([jnp.reshape(leaves[index], (*batch, -1)) for index in self.fitted], axis=-1)

    def parts(self, flat: Any) -> Iterator[Any]:
        """The inverse of `flat`: an array for each fitted leaf."""
        end = 0
        for index in self.fitted:
            start, end = end, end + math.prod(self.shapes[index])
            yield flat[..., start:end].reshape(flat.shape[:-1] + self.shapes[index])

    def filled(self, model: Any, flat: Float[Array, "*batch p"], others: Sequence[Any] | None = None) -> Any:
        """The model with these fitted numbers, and `others` in place of its other leaves."""
        leaves, structure = jax.tree.flatten(model)
        own = dict(zip(self.fitted, self.parts(flat), strict=True))
        return jax.tree.unflatten(structure, [own.get(k, leaf) for k, leaf in enumerate(others or leaves)])

    def row_of(self, model: Any, row: int, batch: Shape) -> Any:
        """The model of one entry of the first axis. A leaf that all rows have in common may lack that axis."""

        def taken(leaf: Any, own: Shape) -> Any:
            axes = np.ndim(leaf) - len(own)
            is_mapped = len(batch) > self.batch_axes and axes > 0
            return leaf[row if len(leaf) > 1 else 0] if is_mapped or axes == len(batch) else leaf

        if len(batch) == 1 and isinstance(model, Stacked):
            model = model.stacked
        leaves, structure = jax.tree.flatten(model)
        return jax.tree.unflatten(structure, list(map(taken, leaves, self.shapes)))
