"""What the library's survival models share: parameters by name, and simulated default times."""

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ..._core.batches import name_axes, over_names
from ..._core.checks import Numbers, checked, whole_number
from ..._core.compilation import compiled
from ..._core.domains import within_domains
from ..._core.named import Named
from ..._market.survival import AbstractSurvivalModel, checked_times
from ..._numerics.random.draws import without_slope
from ..._processes.levy import checked_key, with_own_keys


class AbstractParametricModel(Named, AbstractSurvivalModel):
    """Each parameter is one number, or one number a name. The index of a pandas Series labels the names."""

    def __check_init__(self) -> None:
        self.batch_shape  # noqa: B018  It raises if the parameters do not broadcast.

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axes come first."""
        return survival_of(self, checked_times(t))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return name_axes(self)

    @abc.abstractmethod
    def _curve(self, t: Float[Array, " n"]) -> Float[Array, " n"]:
        """The default probabilities of one name."""

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "*batch n"]:
        return over_names(lambda one: one._curve(t), self, self.batch_shape)


@within_domains
@compiled
def survival_of(model: AbstractSurvivalModel, t: Float[Array, "*times"]) -> Float[Array, "..."]:
    return 1 - model.default_probability(t)


class AbstractDynamicModel(AbstractParametricModel):
    """A model whose default time follows from a path."""

    def sample_default_times(
        self, key: PRNGKeyArray, horizon: Float[ArrayLike, ""], *, paths: int = 10_000, steps: int = 250
    ) -> Float[Array, "*batch paths"]:
        """Default times from simulated paths, infinite beyond `horizon`. They have no derivative.

        A firm that moves by jumps is watched only at the `steps` dates, which overstates its survival.
        """
        end = checked("horizon", horizon, above=0, max_ndim=0)
        sizes = whole_number("paths", paths, at_most=100_000_000), whole_number("steps", steps, at_most=1_000_000)
        return _default_times(self, checked_key(key), end, *sizes)

    @abc.abstractmethod
    def _default_times(self, key: PRNGKeyArray, horizon: Array, paths: int, steps: int) -> Float[Array, " paths"]:
        """Those of one name."""


@within_domains
@compiled
def _default_times(model: AbstractDynamicModel, key: PRNGKeyArray, horizon: Array, paths: int, steps: int) -> Array:
    fixed, end = jax.lax.stop_gradient((model, horizon))
    times = with_own_keys(lambda one, own: one._default_times(own, end, paths, steps), fixed, key)
    return without_slope(times, jnp.stack([jnp.sum(leaf) for leaf in jax.tree.leaves(model)]).sum())
