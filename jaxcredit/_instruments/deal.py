"""The one verb for everything that is valued by simulation, and what a deal gives it."""

import abc
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from .._core.checks import concrete, of_type, whole_number
from .._core.devices import paths_at_once
from .._core.diagnosis import refuse_nan
from .._core.domains import check_domains, nan_unless
from .._core.errors import InputError
from .._core.printing import Module
from .._market.discount import AbstractDiscount, check_discount
from .._numerics.random.monte_carlo import MAX_PATHS, Estimate, Progress, monte_carlo
from .._processes.levy import checked_key

_Result = TypeVar("_Result")


class AbstractDeal(Module, Generic[_Result]):
    """A contract that `simulate` can value. One of your own needs `outcomes`; the other methods have defaults.

    Deriving from `AbstractDeal[MyResult]` tells a type checker what `simulate` returns for it.
    """

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple["AbstractDeal", *tuple[Any, ...]]:
        """Check the model, and do once whatever all paths share (fits, tables, discount factors).

        It runs in Python, on concrete values in a plain call. It returns the deal, then the
        pytrees that `outcomes` takes after `size`: by default, the model and the discount curve.
        """
        return self, model, discount

    @abc.abstractmethod
    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Any:
        """The figures of `size` independent paths, with the paths on the first axis. Pure and traceable.

        It returns any pytree of arrays, and `simulate` the same pytree with an `Estimate` for each.
        A float is taken to be continuous in the inputs along each path. If a trigger or a count makes
        it jump, smooth it, or wrap it in `PathValues(values, differentiable=False)`.
        """

    def block_size(self, *inputs: Any) -> int:
        """The most paths to draw at once. It may depend on shapes, and should keep a block in cache."""
        return paths_at_once(4096, cells_per_path=256)

    def finish(self, estimates: Any, *inputs: Any) -> _Result:
        """The result: add here whatever follows from the estimates, such as a rating."""
        return estimates


def required(discount: AbstractDiscount | None, deal: AbstractDeal) -> AbstractDiscount:
    """The discount curve of a deal that cannot do without one."""
    if discount is None:
        raise InputError(f"a {type(deal).__name__} needs a discount curve: simulate(key, deal, model, discount)")
    return discount


def _draw(key: PRNGKeyArray, size: int, deal: AbstractDeal, *inputs: Any) -> Any:
    return deal.outcomes(key, size, *inputs)


def simulate(
    key: PRNGKeyArray,
    deal: AbstractDeal[_Result],
    model: Any,
    discount: AbstractDiscount | None = None,
    *,
    paths: int = 100_000,
    progress: Progress | None = None,
) -> _Result:
    """Value a deal on simulated paths. Each figure of the result is an `Estimate`.

    Paths are drawn in blocks, so memory does not grow with their number, which is at most a
    billion. The same key gives the same paths in a plain call and under `jit`, `vmap` or `grad`.
    A plain call reports to `progress(done, paths)` after each block.
    """
    checked_key(key)
    of_type("deal", deal, AbstractDeal, "a contract that is valued by simulation, such as CPPI or CDSOption")
    whole_number("paths", paths, at_least=2, at_most=MAX_PATHS)
    if discount is not None:
        check_discount(discount)
    refuse_nan(model=model, discount=discount, deal=deal)
    valid = check_domains(model=model, deal=deal, discount=discount)
    deal, *inputs = deal.prepare(model, discount)
    estimates = monte_carlo(key, _draw, (deal, *inputs), paths=paths, block=deal.block_size(*inputs), progress=progress)
    _refuse_overflow(estimates)
    return nan_unless(valid, deal.finish(estimates, *inputs))


def _refuse_overflow(estimates: Any) -> None:
    """Only a mean over some of the paths may be undefined, and none of those is differentiable."""
    for path, leaf in jax.tree.leaves_with_path(estimates, is_leaf=lambda node: isinstance(node, Estimate)):
        values = concrete(leaf.value) if isinstance(leaf, Estimate) and leaf.differentiable else None
        if values is not None and not np.isfinite(values).all():
            raise InputError(
                f"the simulated result{jax.tree_util.keystr(path)} is not finite: some paths overflow or are "
                "undefined; check the sizes of the deal's and the model's parameters"
            )
