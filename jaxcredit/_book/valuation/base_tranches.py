"""E min(amount, strike) of one portfolio on each date that any of its tranches needs, with its slopes.

A cell is one side, strike, correlation and date. Tranches that share a strike or a coupon date share cells, and
each cell is worked out once. One reverse pass gives its slopes in every name, and every name's jump to default.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.checks import Numbers
from ..._core.compilation import compiled
from ..._core.trees import replaced
from ..._market.survival import AbstractSurvivalModel
from ..._models.copulas.one_factor import FactorEngine, OneFactor, narrowed_plan
from ..._models.loss.amounts import Side
from ..._models.loss.methods import LossMethod
from ..._models.pools.engine import LossPlan
from ..marking.curves import to_order
from ..padding import filled
from ..sharding import evaluated

# Slopes in the correlation are needed date by date. Values alone share a base's set-up among several dates.
_DATES_A_ROW = 8
_ROWS_A_TASK = 16


class Base(NamedTuple):
    """A base tranche. `strike` is what is left of it after past defaults, and `rho_move` is along the path."""

    side: Side
    method: LossMethod
    strike: float
    width: float
    rho: float
    rho_move: float


class Moves(NamedTuple):
    """What a cell is differentiated in. Its row holds its value, and then its slopes in this order."""

    probabilities: Float[Array, " names"]
    recovery: Float[Array, " *names"]
    rho: Float[Array, ""]
    struck: Float[Array, " names"]

    def flat(self) -> Float[Array, " moves"]:
        return jnp.concatenate([jnp.ravel(part) for part in self])


@final
class _Given(AbstractSurvivalModel):
    """Curves that are known only at the times for which they will be asked."""

    probabilities: Float[Array, "names n"]

    def survival(self, t: Numbers) -> Float[Array, "..."]:
        return 1 - self.probabilities

    def default_curve(self, t: Float[Array, " n"]) -> Float[Array, "names n"]:
        return self.probabilities


class _Task(NamedTuple):
    """Each row has the numbers of a `Base`, and the names' probabilities on some dates with their moves on the path."""

    model: OneFactor
    terms: Float[np.ndarray, "rows 4"]
    probabilities: Float[np.ndarray, "rows dates orders names"]


@compiled
def _cells(
    task: _Task, plan: LossPlan, side: Side, order: int, jumps: bool
) -> Float[Array, "rows dates orders columns"]:
    model, recovery = task.model, task.model.pool.recovery

    def of_row(terms: Array, jets: Array) -> Array:
        strike, width, rho, rho_move = terms

        def capped(moves: Moves, distance: Float[Array, ""]) -> Float[Array, " dates"]:
            curves = _Given((jets[:, 0] + distance * jets[:, -1]).T + moves.probabilities[:, None])
            pool = replaced(model.pool, curves=curves, recovery=recovery + moves.recovery)
            moved = replaced(model, pool=pool, rho=rho + distance * rho_move + moves.rho)
            engine = FactorEngine(moved, plan, widths=width[None], struck=moves.struck if jumps else None)
            return engine.capped_live(jnp.ones(len(jets)), strike[None], side)[:, 0]

        def with_slopes(distance: Float[Array, ""]) -> Float[Array, " columns"]:
            value, slopes = jax.value_and_grad(lambda moves: capped(moves, distance)[0])(still)
            return jnp.append(value, slopes.flat())

        zeros = jnp.zeros(jets.shape[-1])
        still = Moves(zeros, jnp.zeros_like(recovery), jnp.zeros(()), zeros)
        return to_order(with_slopes, order)[None] if order else capped(still, jnp.zeros(()))[:, None, None]

    return jax.lax.map(lambda row: of_row(*row), (task.terms, task.probabilities))


class BaseTranches:
    """The cells of one model on one set of curves, to some order. Without `jumps`, those are left at zero."""

    def __init__(self, model: OneFactor, order: int, *, jumps: bool):
        self._model, self._order, self._jumps = model, order, jumps
        self._probabilities: dict[float, Float[np.ndarray, "orders names"]] = {}
        self._rows: dict[Base, dict[float, Float[np.ndarray, "orders columns"]]] = defaultdict(dict)
        pool: Any = model.pool
        self.shape = max(order, 1), 1 + (2 * pool.size + np.size(pool.recovery) + 1) * bool(order)

    def add_dates(self, times: list[float], probabilities: Float[np.ndarray, "n orders names"]) -> None:
        self._probabilities = dict(zip(times, probabilities, strict=True)) | self._probabilities

    def rows(self, base: Base, times: list[float]) -> Float[np.ndarray, "n orders columns"]:
        known = self._rows[base]
        return np.array([known[t] for t in times])

    def work_out(self, wanted: Iterable[tuple[Base, list[float]]]) -> None:
        """Those of the cells that are not known yet."""
        missing: dict[Base, set[float]] = defaultdict(set)
        for base, times in wanted:
            missing[base] |= set(times) - self._rows[base].keys()
        programs: dict[tuple[LossPlan, Side], list[tuple[Base, list[float]]]] = defaultdict(list)
        for base, dates in missing.items():
            methods: dict[str, Any] = {base.side: base.method}
            # Correlations are implied on the rule that holds for all of them, so that is the rule here too.
            plan = narrowed_plan(LossPlan(**methods), self._model.law, base.rho, 0)
            blocks = filled(np.array(sorted(dates)), 1 if self._order else _DATES_A_ROW) if dates else []
            programs[plan, base.side] += [(base, block.tolist()) for block in blocks]
        for (plan, side), rows in programs.items():
            blocks = filled(np.arange(len(rows)), _ROWS_A_TASK) if rows else []
            tasks = (self._task([rows[k] for k in block]) for block in blocks)
            results = (
                row for result in evaluated(_cells, tasks, plan, side, self._order, self._jumps) for row in result
            )
            # All the results are taken, so that no process leaves a shared computation early.
            for (base, times), result in zip(rows, list(results), strict=False):
                self._rows[base].update(zip(times, result, strict=True))

    def _task(self, rows: list[tuple[Base, list[float]]]) -> _Task:
        probabilities = np.array([[self._probabilities[t] for t in times] for _, times in rows])
        return _Task(self._model, np.array([base[2:] for base, _ in rows]), probabilities)
