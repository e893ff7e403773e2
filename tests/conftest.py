"""Every test runs in float64, with silent broadcasting between ranks as an error."""

import gc
import os
from importlib.metadata import version

# Tests spend their time compiling, so they trade the speed of the compiled code for that of the compiler.
# Being in the environment, this reaches the commands that tests start. `shipped_optimisation` undoes it.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# An unknown flag is fatal, and the last one is gone from later versions.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000)  # tracing makes millions of objects, and few cycles


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Thousands of live executables exhaust a process's memory maps."""
    yield
    jax.clear_caches()


@pytest.fixture(scope="module")
def shipped_optimisation():
    """Compile as a user's process does. The optimiser contracts and reorders arithmetic, which can change a branch."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.clear_caches()
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
