"""Pieces of work, and running them on threads or on any executor."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

Batch = tuple[tuple[int, Any], ...]
"""Items or their answers, each with its index."""
Work = Callable[[Any], Any]
Finishing = Generator[Batch, None, None]

INSIDE = ContextVar("inside a parallel map", default=False)
_BROKEN = "The executor broke, as one does when a process of its own dies. Run again with a new one."


@dataclass(frozen=True)
class Lost:
    """Stands for the answer to an item that ended every process that took it."""

    cause: str


def lost(batch: Batch, cause: str) -> Batch:
    return tuple((index, Lost(cause)) for index, _ in batch)


def do(work: Work, batch: Batch) -> Batch:
    outside = INSIDE.set(True)
    try:
        return tuple((index, work(item)) for index, item in batch)
    finally:
        INSIDE.reset(outside)


def on_executor(work: Work, batches: Sequence[Batch], executor: Executor) -> Finishing:
    """An executor that breaks cannot be mended from here, so all that it had yet to do is lost."""
    waiting: dict[Future[Batch], Batch] = {}
    unsent = deque(batches)
    try:
        with suppress(BrokenExecutor):
            while unsent:
                future = executor.submit(do, work, unsent[0])
                waiting[future] = unsent.popleft()
        for future in as_completed(waiting):
            batch = waiting.pop(future)
            yield lost(batch, _BROKEN) if isinstance(future.exception(), BrokenExecutor) else future.result()
        yield from (lost(batch, _BROKEN) for batch in unsent)
    finally:
        for future in waiting:
            future.cancel()


def on_threads(work: Work, batches: Sequence[Batch], workers: int) -> Finishing:
    pool = ThreadPoolExecutor(workers)
    try:
        yield from on_executor(work, batches, pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
