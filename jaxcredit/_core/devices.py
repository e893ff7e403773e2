"""What differs by device: how much work is done at once. No formula does.

A CPU is fastest on blocks that stay in its cache, taken in turn. An accelerator wants few, wide steps.
"""

import os
from contextlib import AbstractContextManager

import jax

CPU_THREADS = min(os.cpu_count() or 1, 8)
ACCELERATOR_CELLS = 2**25
"""The numbers in one working array on an accelerator: 128 MB in float32."""
ACCELERATOR_KEPT = 2**29
"""The numbers that reverse mode may keep for one block: 2 GB in float32."""
ACCELERATOR_PATHS = 2**17
"""Enough simulated paths to fill an accelerator, and to take the default 100,000 in one block."""

# Unlike a global, this is part of the key of every traced program.
_forced_accelerator = jax.make_user_context(False)


def on_cpu() -> bool:
    """Whether programs are being written for a CPU."""
    if _forced_accelerator.value:
        return False
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    platform = getattr(chosen, "platform", chosen) or jax.default_backend()
    return platform == "cpu"


def as_accelerator(forced: bool = True) -> AbstractContextManager[None]:
    """Inside this context the library takes the accelerator's branches on any device, so that tests reach them."""
    return _forced_accelerator(forced)


def accelerator_is_forced() -> bool:
    return _forced_accelerator.value


def cells_at_once(on_a_cpu: int) -> int:
    """The most numbers to hold in one working array, given what suits a CPU's cache."""
    return on_a_cpu if on_cpu() else ACCELERATOR_CELLS


def paths_at_once(on_a_cpu: int, *, cells_per_path: int = 1, kept_per_path: int = 1) -> int:
    """The most paths to simulate in one block, given what suits a CPU's cache.

    A path has `cells_per_path` numbers in a working array, and `kept_per_path` that only reverse mode stores.
    """
    if on_cpu():
        return on_a_cpu
    fitting = max(min(ACCELERATOR_CELLS // cells_per_path, ACCELERATOR_KEPT // kept_per_path, ACCELERATOR_PATHS), 1)
    return max(1 << (fitting.bit_length() - 1), on_a_cpu)
