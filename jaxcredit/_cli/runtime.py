"""JAX's settings for the command line. The library itself changes none."""

import dataclasses
import os
from pathlib import Path

from .._core.errors import InputError
from .cache import cache_folder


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

        from .._core.compilation import use_store
        from .._core.jax_versions import cpu_options
        from .programs import Programs

        flags = [f"--{name}={str(value).lower()}" for name, value in cpu_options().items()]
        os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")])
        jax.config.update("jax_enable_x64", not self.float32)
        # Under JAX 0.12, processes that started from cached programs waited on each other for ever.
        cache = self.cache and not self.distributed
        jax.config.update("jax_enable_compilation_cache", cache)
        if cache and (folder := cache_folder()) is not None:
            jax.config.update("jax_compilation_cache_dir", folder)
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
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
