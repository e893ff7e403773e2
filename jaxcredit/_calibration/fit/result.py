"""What a fit returns."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

CONVERGED, NOT_UNIQUE, UNFINISHED, BAD_QUOTE, NO_PRICE = range(5)
"""From `BAD_QUOTE` on, a row has no result."""
_STATUS = np.array(["converged", "converged", "not converged", "bad quote", "no price at the start"])


class Fit(eqx.Module):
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
