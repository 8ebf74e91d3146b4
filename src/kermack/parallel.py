"""The one parallel map, shared by regions, starts, bootstraps and backtests."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

Cluster = str | Executor | None
"""Where work runs: on this machine (None), at a Dask scheduler's address, or on an executor."""


def parallel_map(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    threads: int | None = None,
    cluster: Cluster = None,
) -> list[Answer]:
    """`work` on each item, in order. `work` must pickle, and take any randomness from its item."""
    if isinstance(cluster, Executor):
        return list(cluster.map(work, items))
    if threads == 1 or len(items) == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return list(pool.map(work, items))
