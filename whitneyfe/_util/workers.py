"""Running chunks of work on threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeAlias, TypeVar

from ..errors import WhitneyError
from .arguments import as_integer
from .blas import single_threaded_blas

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress: TypeAlias = Callable[[int, int], object]

_ALL_CORES = -1
_MOST_THREADS = 1024
# Enough to keep each thread busy while the caller takes a result.
_QUEUED_PER_THREAD = 4

# Work of unknown length is reported in this many steps.
_STEPS = 1000


def thread_count(workers: int) -> int:
    """The number of threads that `workers` asks for: -1 is every core this process may use."""
    if as_integer(workers, "workers", _ALL_CORES, _MOST_THREADS) == 0:
        raise WhitneyError("must be positive, or -1 for all cores, not 0", argument="workers")
    if workers > 0:
        return int(workers)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def each(job: Callable[[Item], Result], items: Iterable[Item], workers: int) -> Iterator[Result]:
    """The results of a job for each item, in order.

    Few items are queued at a time, so an error or an interrupt stops the work promptly.
    """
    threads = thread_count(workers)
    if threads == 1:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    with single_threaded_blas():
        try:
            for item in items:
                # The context carries NumPy's error state to the thread.
                pending.append(pool.submit(copy_context().run, job, item))
                if len(pending) >= _QUEUED_PER_THREAD * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def run(job: Callable[[Item], object], items: Iterable[Item], workers: int) -> None:
    """Do a job for each item, for its effect."""
    for _ in each(job, items, workers):
        pass


class Tally:
    """Tells a user's `progress` how much of the `total` work is done."""

    def __init__(self, progress: Progress | None, total: int = 0) -> None:
        if progress is not None and not callable(progress):
            raise WhitneyError(f"progress must be a callable of (done, total), not {progress!r}")
        self._progress = progress
        self.total = total
        self.done = 0

    def advance(self, work: int) -> None:
        """Count some more work as done."""
        self.reach(self.done + work)

    def reach(self, done: int) -> None:
        """Count all work up to `done` as done. The count never falls, nor passes the total."""
        self.done = min(max(self.done, done), self.total)
        if self._progress is not None:
            self._progress(self.done, self.total)


def portion(progress: Progress | None, start: float, end: float) -> Progress | None:
    """The progress of one step of some work, which is its part from `start` to `end`, out of 1."""
    if progress is None:
        return None

    def report(done: int, total: int) -> None:
        fraction = start + (end - start) * done / (total or 1)
        progress(round(_STEPS * fraction), _STEPS)

    return report


def steady(progress: Progress | None) -> Progress | None:
    """A user's `progress`, checked, and shielded from steps that start again."""
    tally = Tally(progress, _STEPS)
    if progress is None:
        return None
    return lambda done, total: tally.reach(_STEPS * done // (total or 1))
