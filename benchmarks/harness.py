"""Times a piece of work beside a peer, once both are known to agree."""

import resource
import sys
import time
from typing import NamedTuple

import jax

jax.config.update("jax_enable_x64", True)


class Row(NamedTuple):
    """Times are in seconds. `ratio` is the peer's time over ours."""

    work: str
    warm: float
    compile: float | None
    megabytes: float
    against: str = ""
    peer: float | None = None
    note: str = ""
    loops: int | None = None

    @property
    def ratio(self):
        return None if self.peer is None else self.peer / self.warm


def peak_megabytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


class Program:
    """A function under `jax.jit`, with its arguments. `loops` counts its fused loops, which cost compile time."""

    def __init__(self, function, *arguments):
        self._function, self._arguments, self._compiled = function, arguments, None

    def __call__(self):
        self._compiled = self._compiled or jax.jit(self._function).lower(*self._arguments).compile()
        return self._compiled(*self._arguments)

    @property
    def loops(self):
        return self._compiled.as_text().count(" fusion(")


def once(function):
    """The result and the time that it took."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def best(function, seconds=1.0):
    """The best of the runs that fit in about `seconds`: at least one, and three if they are short."""
    times = [once(function)[1]]
    while sum(times) < seconds or (len(times) < 3 and sum(times) < 3 * seconds):
        times.append(once(function)[1])
    return min(times)


def in_turns(ours, theirs, seconds=5.0):
    """The best time of each. They take turns, so that both meet the same spells of a busy machine."""
    end, pairs = time.perf_counter() + seconds, []
    while time.perf_counter() < end or (len(pairs) < 3 and time.perf_counter() < end + 2 * seconds):
        pairs.append((best(ours, 0.1), best(theirs, 0.1)))
    return map(min, zip(*pairs, strict=True))


def alone(work, ours, *, note=""):
    """Work that has no peer, such as a larger size of something compared elsewhere."""
    first = once(ours)[1]
    warm = best(ours)
    return Row(work, warm, max(first - warm, 0.0), peak_megabytes(), note=note, loops=getattr(ours, "loops", None))


def tenfold(work, large, small, *, note=""):
    """Work of ten times the size beside ten runs of the small one."""

    def ten_runs():
        return [once(small)[0] for _ in range(10)]

    once(large)
    warm, theirs = in_turns(large, ten_runs)
    return Row(work, warm, None, peak_megabytes(), "ten runs of a tenth", theirs, note)


def compare(work, ours, against, make_peer, *, gap, tolerance, note=""):
    """Time `ours()` beside `make_peer()()`, if `gap(our result, the peer's)` is within `tolerance`.

    The peer is built after our first run, so that its imports stay out of our peak memory.
    """
    result, first = once(ours)
    megabytes = peak_megabytes()
    peer = make_peer()
    difference = float(gap(result, once(peer)[0]))
    if not difference <= tolerance:
        raise SystemExit(f"{work}: differs from {against} by {difference:.3g}, more than {tolerance:g}")
    warm, theirs = in_turns(ours, peer)
    note = f"agree to {difference:.1e}" + (f"; {note}" if note else "")
    return Row(work, warm, max(first - warm, 0.0), megabytes, against, theirs, note, getattr(ours, "loops", None))
