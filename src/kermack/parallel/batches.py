"""Pieces of work, and running them on threads or on any executor."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

Batch = tuple[tuple[int, Any], ...]
"""Items or their answers, each with its index."""
Work = Callable[[Any], Any]
Finishing = Generator[Batch, None, None]

INSIDE = ContextVar("inside a parallel map", default=False)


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
    waiting = {executor.submit(do, work, batch) for batch in batches}
    try:
        for future in as_completed(waiting):
            waiting.remove(future)
            yield future.result()
    finally:
        for future in waiting:
            future.cancel()


def on_threads(work: Work, batches: Sequence[Batch], workers: int) -> Finishing:
    pool = ThreadPoolExecutor(workers)
    try:
        yield from on_executor(work, batches, pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
