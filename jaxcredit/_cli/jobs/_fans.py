"""Pictures of simulated paths, whose bands come from all the paths behind the tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from ..._instruments.deal import AbstractDeal
from ..._io.plots import BAND_LEVELS, SHOWN_PATHS, axes, draw_band, finished
from ..._numerics.random.monte_carlo import drawn_blocks
from ..context import Context
from ._spreads import SimulationSection

_CELLS_AT_ONCE = 2**23


class Fan(NamedTuple):
    """The `first` few of some `paths`, and the quantiles and the mean of all."""

    paths: int
    first: Float[np.ndarray, "few *series dates"]
    band: Float[np.ndarray, "3 *series dates"]
    mean: Float[np.ndarray, "*series dates"]

    def series(self, k: int) -> "Fan":
        return Fan(self.paths, self.first[:, k], self.band[:, k], self.mean[k])

    def figure(self, times: Any, unit: str, **dashed: Any) -> Figure:
        """`dashed` are further lines, by label."""
        ax = axes(None, "years", unit)
        draw_band(ax, np.asarray(times), self.first, self.band, self.paths)
        for name, line in dashed.items():
            ax.plot(times, line, "k--", linewidth=1, label=name.replace("_", " "))
        return finished(ax)


def _batches(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    waiting: list[np.ndarray] = []
    for block in blocks:
        waiting.append(block)
        if len(waiting) * block.size >= _CELLS_AT_ONCE:
            yield np.concatenate(waiting)
            waiting = []
    if waiting:
        yield np.concatenate(waiting)


def fan_of(blocks: Iterable[np.ndarray]) -> Fan:
    """Quantiles are exact for paths that fit in 64 MB. Beyond that they are the mean of those of such batches."""
    paths, first, band, total = 0, None, np.zeros(()), np.zeros(())
    for batch in _batches(blocks):
        first = batch[:SHOWN_PATHS].copy() if first is None else first
        paths, total = paths + len(batch), total + batch.sum(axis=0)
        band = band + len(batch) * np.quantile(np.ascontiguousarray(np.moveaxis(batch, 0, -1)), BAND_LEVELS, axis=-1)
    assert first is not None
    return Fan(paths, first, band / paths, total / paths)


def simulated_fan(
    terms: SimulationSection, context: Context, draw: Callable[..., Any], deal: AbstractDeal, model: Any, discount: Any
) -> Fan:
    """Draw again the paths of `terms.run`. `draw(key, size, deal, *inputs)` gives what to show of them."""
    deal, *inputs = deal.prepare(model, discount)
    sizes: dict[str, Any] = {"paths": terms.paths, "block": deal.block_size(*inputs)}
    with context.progress("Bands") as update:
        return fan_of(drawn_blocks(jax.random.key(terms.seed), draw, (deal, *inputs), progress=update, **sizes))


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` of so many dates, evenly, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))
