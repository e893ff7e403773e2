"""What a fit returns."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.checks import concrete
from ..._core.errors import InputError
from ..._core.printing import Module

CONVERGED, NOT_UNIQUE, UNFINISHED, BAD_QUOTE, NO_PRICE = range(5)
"""From `BAD_QUOTE` on, a row has no result."""
_STATUS = np.array(["converged", "converged", "not converged", "bad quote", "no price at the start"])


class Fit(Module):
    """A fitted model. Every field has the batch axes of the quotes first.

    - `residuals`: the model's quotes less the market's.
    - `rmse`: their root mean square, unweighted, over the quotes that have weight.
    - `steps`: the steps that the optimiser took from the best start.
    """

    model: Any
    residuals: Float[Array, "..."]
    rmse: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    _code: Int[Array, "*batch"] = eqx.field(repr=False)

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether the fit ended at an optimum, which may be on a boundary."""
        return self._code <= NOT_UNIQUE

    @property
    def differentiable(self) -> Bool[Array, "*batch"]:
        """False if the fit did not converge, or if many parameters match the quotes alike. Then `grad` gives NaN."""
        return self._code == CONVERGED

    @property
    def status(self) -> Any:
        """In words: "converged", "not converged" (the best point is kept), "bad quote" or "no price at the start"."""
        return _STATUS[np.asarray(self._code)].tolist()

    def _printed_fields(self) -> Iterator[tuple[str, Any]]:
        if concrete(self._code) is not None:
            yield "status", self.status
        yield from super()._printed_fields()


def stored_fit(status: Any, differentiable: Any, **fields: Any) -> Fit:
    """A fit from its public parts, as a file has them."""
    words = np.asarray(status)
    if not np.isin(words, _STATUS).all():
        raise InputError(f"a fit's status must be one of {', '.join(dict.fromkeys(_STATUS))}")
    codes = np.argmax(words[..., None] == _STATUS[(None,) * words.ndim], axis=-1)
    code: Any = np.where((codes == CONVERGED) & ~np.asarray(differentiable), NOT_UNIQUE, codes)
    return Fit(**fields, _code=code)
