"""JAX's settings, for the command line and for a script that asks for them. The library itself changes none."""

import dataclasses
import gc
import os
import warnings
from pathlib import Path

from .._core.errors import InputError
from .cache import cache_folder


def collect_seldom() -> None:
    """Imports and tracing make millions of lasting objects, which are slow to search for cycles."""
    gc.set_threshold(200_000)


@dataclasses.dataclass(frozen=True)
class Runtime:
    """Precision, compilation cache and the group of processes to join, if any."""

    float32: bool = False
    cache: bool = True
    coordinator: str | None = None
    processes: int | None = None
    process_index: int | None = None
    detect_cluster: bool = False

    def __post_init__(self) -> None:
        given = [value is not None for value in (self.coordinator, self.processes, self.process_index)]
        if any(given) and not all(given) and not self.detect_cluster:
            raise InputError("give --coordinator, --processes and --process-index together")
        if self.processes is not None and not 0 <= (self.process_index or 0) < self.processes:
            raise InputError(f"--process-index counts from 0 and must be below --processes, which is {self.processes}")
        if self.coordinator is not None and not self.coordinator.rpartition(":")[2].isdigit():
            raise InputError(f"--coordinator must be HOST:PORT, got {self.coordinator!r}")

    @property
    def distributed(self) -> bool:
        return self.detect_cluster or self.coordinator is not None

    def start(self) -> None:
        """Call before anything is computed."""
        import jax
        from jax.experimental.compilation_cache.compilation_cache import reset_cache

        from .._core.compilation import use_store
        from .._core.jax_versions import cpu_flags, has_started
        from .programs import Programs

        given = os.environ.get("XLA_FLAGS", "")
        flags = [f"--{name}={value}" for name, value in cpu_flags().items() if name not in given]
        if flags and has_started():
            warnings.warn(
                "JAX has already started, so it is too late for the compiler's options; call jaxcredit.setup() before "
                "anything is computed. The precision and the cache are set.",
                stacklevel=3,
            )
        else:
            os.environ["XLA_FLAGS"] = " ".join([*flags, given])
        collect_seldom()
        jax.config.update("jax_traceback_in_locations_limit", 0)  # a location for each operation slows tracing
        jax.config.update("jax_enable_x64", not self.float32)
        # Under JAX 0.12, processes that started from cached programs waited on each other for ever.
        cache = self.cache and not self.distributed
        jax.config.update("jax_enable_compilation_cache", cache)
        use_store(None)
        if cache and (folder := cache_folder()) is not None:
            jax.config.update("jax_compilation_cache_dir", folder)
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
            reset_cache()  # JAX decides at its first compilation whether it has one
            use_store(Programs(Path(folder, "traced")))
        if self.distributed:
            jax.distributed.initialize(
                self.coordinator,
                self.processes,
                self.process_index,
                cluster_detection_method=None if self.detect_cluster else "deactivate",
                # By default the coordinator would listen on every interface.
                coordinator_bind_address=self.coordinator,
                heartbeat_timeout_seconds=30,
            )


def setup(*, float32: bool = False, cache: bool = True) -> None:
    """Give a script or a notebook the settings of the command line. Call it before anything is computed.

    It sets float64, unless `float32`; the options under which a CPU compiles fastest, for your own `jax.jit` too; and
    a `cache` of compiled programs that lasts from one run to the next. That is in `JAX_COMPILATION_CACHE_DIR`, or
    else in the user's cache folder. To trace faster, it also makes Python's garbage collector run less often, and
    keeps source lines out of compiled programs.
    """
    from .._core.checks import of_type

    of_type("float32", float32, bool, "True or False")
    of_type("cache", cache, bool, "True or False; JAX_COMPILATION_CACHE_DIR sets its folder")
    Runtime(float32, cache).start()
