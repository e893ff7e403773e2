"""The sum of two independent Levy processes."""

from typing import final

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, PRNGKeyArray

from .._core.named import keeps_labels
from .._core.parameters import parameter
from .law import Law
from .levy import AbstractLevyProcess, Strip, Values, check_process, law_of


@final
class LevySum(AbstractLevyProcess):
    """The sum of two independent processes, which `first + second` also gives. Their exponents add.

    `BrownianMotion(0.2) + CompoundPoisson(0.5, BrownianMotion(0.1, mu=-0.2))` is Merton's jump diffusion.
    """

    first: AbstractLevyProcess = parameter()
    second: AbstractLevyProcess = parameter()

    @keeps_labels
    def __init__(self, first: AbstractLevyProcess, second: AbstractLevyProcess):
        check_process(first)
        check_process(second)
        self.first, self.second = first, second

    @property
    def only_rises(self) -> bool:  # type: ignore[override]
        """Whether neither part ever falls."""
        return law_of(self.first).never_falls and law_of(self.second).never_falls

    def exponent(self, z: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        return self.first.exponent(z) + self.second.exponent(z)

    @property
    def strip(self) -> Strip:
        lows, highs = zip(self.first.strip, self.second.strip, strict=True)
        return jnp.maximum(*lows), jnp.minimum(*highs)

    @property
    def drift(self) -> Float[ArrayLike, "*batch"]:
        return law_of(self.first).drift + law_of(self.second).drift

    def _law(self) -> Law:
        return _SumLaw(self)


class _SumLaw(Law[LevySum]):
    @property
    def parts(self) -> tuple[Law, Law]:
        return law_of(self.process.first), law_of(self.process.second)

    @property
    def continues(self) -> bool:
        """One smooth part may tame the other. The integrals then check themselves."""
        return any(part.continues for part in self.parts)

    @property
    def is_trusted(self) -> bool:
        return all(part.is_trusted and part.continues for part in self.parts)

    @property
    def draws_at_any_times(self) -> bool:
        return all(part.draws_at_any_times for part in self.parts)

    @property
    def is_brownian(self) -> bool:
        return all(part.is_brownian for part in self.parts)

    def increments(self, key: PRNGKeyArray, steps: Values) -> Values:
        (first, second), keys = self.parts, jax.random.split(key)
        return first.increments(keys[0], steps) + second.increments(keys[1], steps)
