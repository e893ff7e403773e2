"""Compiled calls that overlap. A loop of small steps keeps only one core busy."""

import contextvars
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import jax

from .devices import CPU_THREADS, accelerator_is_forced, as_accelerator
from .jax_versions import current_settings

_P = ParamSpec("_P")
_T = TypeVar("_T")
_in_turn = contextvars.ContextVar("in_turn", default=False)


class Workers(ThreadPoolExecutor):
    """A pool of threads that runs each task with the JAX settings of the thread that submitted it.

    A plain thread would lose whatever a `with` block has set, such as the precision or the device.
    """

    def submit(self, function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        settings = current_settings()
        forced = accelerator_is_forced()

        def task() -> _T:
            with settings(), as_accelerator(forced):
                return function(*args, **kwargs)

        return super().submit(task)


def side_by_side(function: Callable[[Any], _T], items: Iterable[Any], *, nested: bool = True) -> Iterator[_T]:
    """The finished results in order, with a few items under way at a time. Nothing may be traced.

    Unless `nested`, the items are enough to fill the cores, and each does its own parts in turn.
    """

    def run(item: Any) -> _T:
        return jax.block_until_ready(function(item))

    def on_worker(item: Any) -> _T:
        _in_turn.set(not nested)
        return run(item)

    waiting = iter(items)
    first = list(itertools.islice(waiting, 2))
    if len(first) < 2 or _in_turn.get():
        yield from map(run, itertools.chain(first, waiting))
        return
    with Workers(CPU_THREADS) as workers:
        running: deque[Future[_T]] = deque()
        for item in itertools.chain(first, waiting):
            running.append(workers.submit(on_worker, item))
            if len(running) > 2 * CPU_THREADS:
                yield running.popleft().result()
        yield from (future.result() for future in running)
