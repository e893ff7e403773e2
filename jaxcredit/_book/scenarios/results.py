"""The results of a book's scenarios, and the value at risk that they give."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ..._core.checks import Numbers, checked
from ..._core.errors import InputError
from ..._core.printing import printed
from ..._core.table import Table
from ..measures.tables import rows_table


@dataclasses.dataclass(frozen=True)
class ScenarioResults:
    """In the reporting currency.

    - `scenarios`: the book's change in value under each. It is NaN if a trade failed there.
    - `trades`: each trade's worst, mean and best change, NaN if it failed in any scenario.
    - `failures`: each trade that failed, with the first scenario in which it did.
    """

    scenarios: Table
    trades: Table
    failures: Table

    __repr__ = printed

    def value_at_risk(self, confidence: Numbers = (0.95, 0.99), *, labels: Iterable[str] | None = None) -> Table:
        """The value at risk and the expected shortfall, as losses, over equally likely scenarios: all, or the `labels`.

        Value at risk is the least loss that is not exceeded in a share `confidence` of the scenarios, with no
        interpolation. Expected shortfall is the mean loss over the rest of the probability. If too few scenarios
        leave one beyond the confidence, both are the worst loss. Both are NaN if a trade failed in a scenario.
        """
        levels = np.ravel(checked("confidence", confidence, above=0, below=1, hint="write 99% as 0.99")).tolist()
        profits = dict(zip(self.scenarios["scenario"], self.scenarios["pnl"], strict=True))
        chosen = list(profits if labels is None else labels)
        if not chosen or not profits.keys() >= set(chosen):
            raise InputError("labels must list some of the scenarios, and nothing else")
        losses = np.sort([-profits[label] for label in chosen])
        rows = []
        for level in levels:
            at_risk = losses[max(math.ceil(level * losses.size - 1e-9), 1) - 1] + 0 * losses.sum()
            shortfall = at_risk + np.maximum(losses - at_risk, 0).mean() / (1 - level)
            rows.append((100 * level, losses.size, float(at_risk), float(shortfall)))
        headings = ("confidence_pct", "scenarios", "value_at_risk", "expected_shortfall")
        return rows_table(headings, rows, "Value at risk", confidence_pct="g")
