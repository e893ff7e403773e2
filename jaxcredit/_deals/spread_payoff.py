"""A user's own payoff on simulated spread paths (Schoutens and Cariboni, sections 4.6 and 8.4)."""

from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._core.checks import Numbers, checked, of_type, whole_number
from .._core.devices import paths_at_once
from .._core.errors import InputError
from .._core.parameters import bounded
from .._core.trees import is_floating
from .._instruments.deal import AbstractDeal, required
from .._instruments.options.spread_generator import SpreadGenerator, as_generator, surviving_spreads
from .._instruments.swaps.cds import CDS
from .._market.discount import AbstractDiscount
from .._models.single_name.firm import AbstractBarrierModel
from .._numerics.random.monte_carlo import PathValues
from .strategies.strategy import IndexSpreads

_MAX_DATES = 10_000
_BLOCK_VALUES = 2**20


@final
class SpreadPayoff(AbstractDeal[Any]):
    """Pays `payoff(spreads)` at `expiry`. `simulate` gives its present value.

    `payoff` is a JAX function of one path: the spreads today and at `dates` even dates up to `expiry`. It returns a
    number, an array or a pytree of them. `grad` needs it to be continuous; return a flag for a digital.

    - On `IndexSpreads`, the path has the shape (indices, dates + 1).
    - On a `FirstPassage`, a `BlackCox` or a `SpreadGenerator` it has the shape (dates + 1,), and is the par spread of
      a swap that keeps the life of `cds`. If the name has defaulted, `on_default` is paid at `expiry` instead.
    """

    payoff: Callable[[Array], Any]
    expiry: Float[Array, ""] = bounded(low=0.0)
    dates: int = eqx.field(static=True)
    cds: CDS | None
    on_default: Float[Array, ""]

    def __init__(
        self,
        payoff: Callable[[Array], Any],
        expiry: Numbers,
        *,
        dates: int = 1,
        cds: CDS | None = None,
        on_default: Numbers = 0.0,
    ):
        if not callable(payoff):
            raise InputError(f"payoff must be a function of one path of spreads, got {type(payoff).__name__}")
        of_type("cds", cds, CDS | None, "a CDS")
        if cds is not None and (cds.schedule.shape or cds.recovery.ndim):
            raise InputError("cds must be one contract, with one maturity and one recovery")
        self.payoff, self.cds = payoff, cds
        self.expiry = checked("expiry", expiry, above=0, at_most=100, max_ndim=0)
        self.dates = whole_number("dates", dates, at_most=_MAX_DATES)
        self.on_default = checked("on_default", on_default, max_ndim=0)
        if cds is None and not (isinstance(on_default, int | float) and on_default == 0):
            raise InputError("on_default is for the spread of one name, which needs cds=; an index does not default")

    def prepare(self, model: Any, discount: AbstractDiscount | None) -> tuple[Any, ...]:
        """Check the model, and tabulate a firm's spreads once for all paths."""
        kinds = IndexSpreads | SpreadGenerator | AbstractBarrierModel
        of_type("the model of a SpreadPayoff", model, kinds, "IndexSpreads, FirstPassage, BlackCox or SpreadGenerator")
        curve = required(discount, self)
        factor = curve.factor(self.expiry)
        if isinstance(model, IndexSpreads):
            if self.cds is not None:
                raise InputError("cds= is for the spread of one name; IndexSpreads has its own spreads")
            return self, _IndexPaths(model, self.expiry * np.linspace(0, 1, self.dates + 1)[1:]), factor
        if self.cds is None:
            raise InputError("a SpreadPayoff on a firm needs cds=, the swap whose par spread it reads")
        return self, surviving_spreads(as_generator(model), self.cds, curve, self.expiry, self.dates), factor

    def block_size(self, *inputs: Any) -> int:
        """Fewer paths at once if they are long."""
        cells = 8 * (self.dates + 1)
        return paths_at_once(int(np.clip(_BLOCK_VALUES // cells, 64, 4096)), cells_per_path=cells)

    def outcomes(self, key: PRNGKeyArray, size: int, *inputs: Any) -> Any:
        """The discounted payoffs."""
        paths, factor = inputs
        spreads, survival = paths.draw(key, size)

        def discounted(amounts: Array) -> Any:
            alive = survival.reshape((size,) + (1,) * (amounts.ndim - 1))
            values = factor * (alive * amounts + (1 - alive) * self.on_default)
            return values if is_floating(amounts) else PathValues(values, differentiable=False)

        return jax.tree.map(discounted, jax.vmap(self.payoff)(spreads))


class _IndexPaths(eqx.Module):
    model: IndexSpreads
    times: Float[Array, " dates"]

    def draw(self, key: PRNGKeyArray, size: int) -> tuple[Float[Array, "size names dates+1"], Float[Array, " size"]]:
        later = self.model.sample(key, self.times, paths=size).swapaxes(0, 1)
        today = jnp.broadcast_to(self.model.spreads[None, :, None], (*later.shape[:2], 1))
        return jnp.concatenate([today, later], axis=-1), jnp.ones(size)
