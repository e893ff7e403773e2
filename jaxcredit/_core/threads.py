"""Compiled calls that overlap. A loop of small steps keeps only one core busy."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

_T = TypeVar("_T")
THREADS = min(os.cpu_count() or 1, 8)


def side_by_side(function: Callable[[Any], _T], items: Iterable[Any]) -> Iterator[_T]:
    """The finished results in order, with a few items under way at a time. Nothing may be traced."""
    double = jax.dtypes.canonicalize_dtype(float) == np.float64
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(item: Any) -> _T:
        with jax.enable_x64(bool(double)), jax.default_device(device):  # a thread does not inherit them
            return jax.block_until_ready(function(item))

    with ThreadPoolExecutor(THREADS) as threads:
        running: deque[Future[_T]] = deque()
        for item in items:
            running.append(threads.submit(run, item))
            if len(running) > 2 * THREADS:
                yield running.popleft().result()
        yield from (future.result() for future in running)
