"""Work padded to a few sizes, so that other days, maturities and books share its compiled programs."""

import datetime
import functools

import numpy as np

from .._market.schedule import Schedule, swap_schedule
from .._market.swap_dates import Coupons

# The numbers of pieces that a schedule is padded to.
QUOTE_PIECES = (64, 160, 448)
NAME_PIECES = (48, 144, 432)
POOL_PIECES = (24, 48, 144, 432)  # a piece costs a loss recursion here, so five years have a size of their own


@functools.lru_cache(maxsize=4096)
def padded_schedule(
    today: datetime.date, maturity: datetime.date | tuple[datetime.date, ...], coupons: Coupons, sizes: tuple[int, ...]
) -> Schedule:
    return swap_schedule(today, maturity, None, coupons).padded(sizes)


def names_a_task(names: int) -> int:
    """A call costs about as much as a hundred names, so a large market takes larger blocks."""
    return 128 if names <= 256 else 512


def filled(indices: np.ndarray, size: int) -> list[np.ndarray]:
    """The indices in blocks of one size; the last repeats its last index."""
    return list(np.pad(indices, (0, -len(indices) % size), mode="edge").reshape(-1, size))
