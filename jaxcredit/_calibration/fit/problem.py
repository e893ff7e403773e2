"""One fit as a function of its unknowns: that of one row of a batch, or of all rows if they share parameters."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.precision import epsilon
from ..._core.trees import Skeleton
from ..._instruments.instrument import AbstractInstrument
from ..._instruments.swaps.bond import Bond
from ..._instruments.swaps.cds import AbstractSwap
from ..._models.spreads.spread_models import AbstractSpreadModel
from ..._numerics.guards import ratio, root_or_zero
from ..._numerics.solvers.objective import Blocks, Loss, Objective, OneBlock, Squares, Vector
from ..._numerics.solvers.robust import Robust
from .losses import LossFunction, core_width, rounded
from .unknowns import Unknown, split

Prices = Float[Array, " m"]


class Inputs(NamedTuple):
    """Everything that a fit depends on. The model comes first, so its leaves keep their numbers.

    Each tuple has an entry for each instrument; `errors` has none if they were not given.
    """

    model: Any
    instruments: tuple[Any, ...]
    quotes: tuple[Any, ...]
    weights: tuple[Any, ...]
    errors: tuple[Any, ...]
    discount: Any
    loss: LossFunction | None


def bound(instrument: AbstractInstrument, model: Any) -> tuple[AbstractInstrument, Any]:
    """`instrument.bind`; but a swap or a bond that is fitted beside options is priced on their model's curve."""
    on_curve = isinstance(model, AbstractSpreadModel) and isinstance(instrument, AbstractSwap | Bond)
    return instrument.bind(model.curve if on_curve else model)


class Targets(NamedTuple):
    """Every quote of a problem, flat. One that is not used has a weight of 0, a value of 0 and an error of 1."""

    quotes: Prices
    weights: Prices
    errors: Prices

    @property
    def size(self) -> Float[Array, ""]:
        size = jax.lax.stop_gradient(jnp.sum(self.weights * (self.quotes / self.errors) ** 2))
        return jnp.where(size > 0, size, 1e-8)

    @property
    def factors(self) -> Prices:
        """They weight the residuals and make them of order 1.

        A tiny factor, in place of none, carries the price of a quote without weight through the solver.
        """
        return jnp.maximum(root_or_zero(self.weights / self.size) / self.errors, epsilon() ** 2)

    def loss(self, function: LossFunction | None) -> Loss:
        """The loss of the residuals that `factors` has scaled, itself of order 1."""
        if function is None:
            return Squares()
        used = self.weights > 0
        typical = jax.lax.stop_gradient(jnp.sqrt(self.size / self.weights.sum()))

        def weighted(misfits: Prices) -> Prices:
            return self.weights * rounded(function, misfits, core_width() * typical)

        size = jax.lax.stop_gradient(weighted(jnp.full_like(self.quotes, typical)).sum())
        units = ratio(1.0, self.factors * self.errors, used)
        return Robust(lambda residuals: weighted(residuals * units) / jnp.where(size > 0, size, 1.0))


@dataclasses.dataclass(frozen=True)
class FitProblem:
    """What is static in a fit. Its methods take `arrays`, the leaves of its `Inputs`.

    If it joins several `rows`, the leaves `by_row` have them on a first axis, and so have the unknowns among them.
    `own_limit` is the limit on the steps of a solver that must know it to compile.
    """

    skeleton: Skeleton
    unknowns: tuple[Unknown, ...]
    optimizer: Any
    own_limit: int | None
    scatter: int
    rows: tuple[int, ...] = ()
    by_row: tuple[int, ...] = ()

    def values(self, x: Vector, arrays: list[Any]) -> dict[int, Array]:
        """The fitted leaves, by their numbers."""
        return {one.index: one.value(own, arrays[one.index]) for one, own in split(self.unknowns, x)}

    def reported(self, x: Vector, arrays: list[Any]) -> dict[int, Array]:
        """The fitted leaves as the result has them: every row has its own copy of a shared one."""
        values, leaves = self.values(x, arrays), {}
        for one in self.unknowns:
            rows = () if one.index in self.by_row else self.rows
            leaves[one.index] = jnp.broadcast_to(one.normalised(values[one.index]), rows + one.shape)
        return leaves

    def coordinates(self) -> Int[Array, "*rows p"]:
        """The position in x of each number of the reported leaves."""
        positions = split(self.unknowns, jnp.arange(sum(one.size for one in self.unknowns)))
        shaped = [(own.reshape(one.shape), () if one.index in self.by_row else self.rows) for one, own in positions]
        return self.flat(jnp.broadcast_to(own, rows + own.shape) for own, rows in shaped)

    def flat(self, parts: Any) -> Array:
        """The arrays of each row side by side."""
        return jnp.concatenate([jnp.reshape(part, (*self.rows, -1)) for part in parts], axis=-1)

    def _each_row(self, function: Any, arrays: list[Any]) -> Any:
        def of_row(own: dict[int, Array]) -> Any:
            return function(self.skeleton.filled([own.get(i, leaf) for i, leaf in enumerate(arrays)]))

        return jax.vmap(of_row)({i: arrays[i] for i in self.by_row}) if self.rows else of_row({})

    def prices(self, x: Vector, arrays: list[Any]) -> Prices:
        def quotes_of(inputs: Inputs) -> list[Array]:
            pairs = (bound(instrument, inputs.model) for instrument in inputs.instruments)
            return [instrument.quote(model, inputs.discount) for instrument, model in pairs]

        values = self.values(x, arrays)
        return self.flat(self._each_row(quotes_of, [values.get(i, leaf) for i, leaf in enumerate(arrays)])).ravel()

    def has_good_quotes(self, arrays: list[Any]) -> Bool[Array, "*rows"]:
        def is_good(inputs: Inputs) -> Bool[Array, ""]:
            good, any_used = jnp.array(True), jnp.array(False)
            for k, (instrument, quotes) in enumerate(zip(inputs.instruments, inputs.quotes, strict=True)):
                possible, weights = jnp.isfinite(quotes) & instrument.admits(quotes), inputs.weights[k]
                if inputs.errors:
                    possible &= jnp.isfinite(inputs.errors[k]) & (inputs.errors[k] > 0)
                good &= jnp.all((possible & (weights > 0)) | (weights == 0))
                any_used |= jnp.any(weights > 0)
            return good & any_used

        return self._each_row(is_good, arrays)

    def targets(self, arrays: list[Any]) -> Targets:
        """A row with a bad quote is left out."""
        inputs: Inputs = self.skeleton.filled(arrays)
        weights = self.flat(inputs.weights)
        used = (weights > 0) & self.has_good_quotes(arrays)[..., None]
        errors = self.flat(inputs.errors) if inputs.errors else 1.0
        filled = ((self.flat(inputs.quotes), 0.0), (weights, 0.0), (errors, 1.0))
        return Targets._make(jnp.where(used, values, blank).ravel() for values, blank in filled)

    def cost(self, x: Vector, arrays: list[Any]) -> tuple[Float[Array, ""], Prices]:
        targets, prices = self.targets(arrays), self.prices(x, arrays)
        loss = targets.loss(self.skeleton.filled(arrays).loss)
        return loss.each(targets.factors * (prices - targets.quotes)).sum(), prices

    def objective(self, arrays: list[Any]) -> Objective:
        targets = self.targets(arrays)
        factors, loss = targets.factors, targets.loss(self.skeleton.filled(arrays).loss)
        residuals = jax.jit(lambda x: factors * (self.prices(x, arrays) - targets.quotes))
        return Objective(residuals, loss, self._blocks() if self.rows else OneBlock())

    def _blocks(self) -> Blocks:
        """A row is a block, and a coordinate's colour is its number among those of a row."""
        colours, owners, first = [], [], 0
        for one in self.unknowns:
            is_own = one.index in self.by_row
            width = one.size // math.prod(self.rows) if is_own else one.size
            colours.append(first + np.arange(one.size) % width)
            owners.append(np.arange(one.size) // width if is_own else np.full(one.size, -1))
            first += width
        return Blocks(math.prod(self.rows), np.concatenate(owners), np.concatenate(colours))
