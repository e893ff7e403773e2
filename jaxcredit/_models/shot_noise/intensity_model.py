"""Models of default intensities, which give both the names' curves and their dependence."""

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.checks import Numbers, concrete
from ..._core.compilation import compiled
from ..._core.domains import check_domains, nan_unless, within_domains
from ..._core.errors import InputError
from ..._market.survival import AbstractSurvivalModel, checked_times
from ..._processes.clock import drawn_from
from ..._processes.levy import checked_grid, checked_key, path_axes
from ..loss.amounts import Side
from ..pools.model import checked_strikes, engine_of, explained
from .joint_model import AbstractJointModel

_MOST_DRAWS = 200_000_000


class AbstractIntensityModel(AbstractJointModel, AbstractSurvivalModel):
    """A portfolio model whose default probabilities come from the model itself."""

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        """The probability of no default up to t (years, at least 0). The name axis, if any, comes first."""
        return 1 - self.default_probability(t)

    def capped_loss(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(loss by time t, strike)."""
        return self._capped(t, strikes, "loss")

    def capped_recovery(self, t: Numbers, strikes: Numbers) -> Float[Array, "..."]:
        """E min(amount recovered by time t, strike)."""
        return self._capped(t, strikes, "recovery")

    def expected_loss(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected loss of the whole pool."""
        return _mean(self, checked_times(t), "loss")

    def expected_recovery(self, t: Numbers) -> Float[Array, "*times"]:
        """The expected recovered amount of the whole pool."""
        return _mean(self, checked_times(t), "recovery")

    def _capped(self, t: Numbers, strikes: Numbers, side: Side) -> Float[Array, "..."]:
        times, levels = checked_times(t), checked_strikes(strikes)
        plan = engine_of(self).planned({side: concrete(levels)})
        valid = check_domains(**{type(self).__name__: self})
        return explained(self, nan_unless(valid, engine_of(self, plan).capped(times, levels, side)), times)

    @abc.abstractmethod
    def _intensity_paths(self, key: PRNGKeyArray, times: Array, paths: int) -> Float[Array, "paths names n"]: ...

    def sample_intensities(self, key: PRNGKeyArray, times: Numbers, *, paths: int | None = None) -> Float[Array, "..."]:
        """Exact draws of the intensities at increasing `times`: (names, times), or (paths, names, times).

        Their derivative is NaN.
        """
        grid, count, names = checked_grid(times), (*path_axes(paths), 1)[0], engine_of(self).names()
        if count * names * grid.size > _MOST_DRAWS:
            raise InputError(
                f"{count:,} paths of {names:,} names at {grid.size:,} times exceed the limit of {_MOST_DRAWS:,} "
                "numbers; draw several smaller samples with different keys"
            )
        draws = explained(self, _sample(self, checked_key(key), grid, count), grid)
        return draws.reshape(*path_axes(paths), names, *jnp.shape(jnp.asarray(times)))


@within_domains
@compiled
def _mean(model: AbstractIntensityModel, t: Float[Array, "*times"], side: Side) -> Float[Array, "*times"]:
    return engine_of(model).expected(t, side)


@within_domains
@compiled
def _sample(model: AbstractIntensityModel, key: PRNGKeyArray, times: Array, paths: int) -> Array:
    fixed, grid = jax.lax.stop_gradient((model, times))
    return drawn_from(fixed._intensity_paths(key, grid, paths), model, times)
