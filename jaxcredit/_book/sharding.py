"""Equal tasks spread over every device of every process."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._core.threads import side_by_side


def stacked(trees: list[Any], size: int) -> Any:
    """Pytrees as one with a leading axis, filled up to `size` with copies of the last."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees, *trees[-1:] * (size - len(trees)))


def _split() -> NamedSharding:
    return NamedSharding(Mesh(np.array(jax.devices()), ("tasks",)), PartitionSpec("tasks"))


@functools.cache
def _program(function: Callable[..., Any], static: tuple[Any, ...]) -> Callable[[Any], Any]:
    def on_device(task: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], task), *static))

    split = _split()
    each = jax.shard_map(on_device, mesh=split.mesh, in_specs=split.spec, out_specs=split.spec, check_vma=False)
    return jax.jit(each, out_shardings=NamedSharding(split.mesh, PartitionSpec()))


def evaluated(function: Callable[..., Any], tasks: Iterable[Any], *static: Any) -> Iterator[Any]:
    """`function(task, *static)` for tasks of one shape, as NumPy arrays that every process gets.

    Each device runs the same program on one task at a time, so the numbers do not depend on how
    many there are, and memory does not grow with the number of tasks.
    """
    count, waiting = jax.device_count(), iter(tasks)
    if count == 1:
        yield from side_by_side(lambda task: jax.tree.map(np.asarray, function(task, *static)), waiting)
    while group := list(islice(waiting, count)):
        spread = jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, _split(), x.__getitem__), stacked(group, count)
        )
        leaves, structure = jax.tree.flatten(_program(function, static)(spread))
        results = [np.asarray(leaf) for leaf in leaves]
        yield from (jax.tree.unflatten(structure, [leaf[k] for leaf in results]) for k in range(len(group)))


def overlapped(jobs: Iterable[Callable[[], Any]], *, nested: bool = True) -> Iterator[Any]:
    """The results of jobs that run different programs. One is then traced while another compiles.

    With several devices they run in turn, since every process must start the same programs in the same order.
    """
    return side_by_side(operator.call, jobs, nested=nested) if jax.device_count() == 1 else map(operator.call, jobs)
