"""The one parallel map, shared by regions, starts, bootstraps and backtests."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

from kermack.errors import ComputationError, InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")


@runtime_checkable
class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Executor: ...


Cluster = str | Executor | DaskClient | None
"""Where work runs: on this machine (None), at a Dask scheduler's address, or on an executor or a client."""

_Batch = tuple[tuple[int, Any], ...]
"""Items or their answers, each with its index."""
_Work = Callable[[Any], Any]
_Finishing = Generator[_Batch, None, None]

_INSIDE = ContextVar("inside a parallel map", default=False)
_PATIENCE = 1.0
"""Seconds of work before a progress bar appears."""
_IDLE = 30
"""Seconds that a process waits for more work."""
_CONNECTING = 10
"""Seconds to wait for a scheduler."""


def parallel_map(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    threads: int | None = None,
    cluster: Cluster = None,
    processes: bool = False,
) -> list[Answer]:
    """`work` on each item, in order. `work` must pickle, and take any randomness from its item.

    It runs on threads; with `processes`, for work that holds the GIL, on processes, which take about a second
    to start. A map within a map runs serially.
    """
    # Batches spread the cost of a task, yet are small enough to share out evenly and to stop promptly.
    size = math.ceil(len(items) / (256 if cluster is not None else 32 * _workers(threads)))
    answers = dict(_run(work, items, max(1, size), label, threads, cluster, processes))
    return [answers[index] for index in range(len(items))]


def as_finished(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    threads: int | None = None,
    cluster: Cluster = None,
    processes: bool = False,
) -> Generator[tuple[int, Answer], None, None]:
    """Like `parallel_map`, but gives each index and answer once it is done. Closing it stops the rest."""
    return _run(work, items, 1, label, threads, cluster, processes)


def _run(
    work: _Work,
    items: Sequence[Any],
    size: int,
    label: str,
    threads: int | None,
    cluster: Cluster,
    processes: bool,
) -> Generator[tuple[int, Any], None, None]:
    workers = min(_workers(threads), len(items))
    numbered = tuple(enumerate(items))
    if _INSIDE.get() or not numbered or (len(numbered) == 1 and cluster is None):
        yield from ((index, work(item)) for index, item in numbered)
        return
    batches = [numbered[start : start + size] for start in range(0, len(numbered), size)]
    if cluster is not None:
        finishing = _on_cluster(work, batches, cluster)
    elif workers == 1:
        finishing = (_do(work, batch) for batch in batches)
    else:
        finishing = (_on_processes if processes else _on_threads)(work, batches, workers)
    with closing(finishing), _progress(label, len(numbered)) as advance:
        for answers in finishing:
            advance(len(answers))
            yield from answers


def _workers(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not 1 <= threads <= 1024:
        raise InputError(f"--threads takes a number from 1 to 1024, not {threads}.")
    return threads


def _do(work: _Work, batch: _Batch) -> _Batch:
    outside = _INSIDE.set(True)
    try:
        return tuple((index, work(item)) for index, item in batch)
    finally:
        _INSIDE.reset(outside)


def _on_executor(work: _Work, batches: Sequence[_Batch], executor: Executor) -> _Finishing:
    waiting = {executor.submit(_do, work, batch) for batch in batches}
    try:
        for future in as_completed(waiting):
            waiting.remove(future)
            yield future.result()
    finally:
        for future in waiting:
            future.cancel()


def _on_threads(work: _Work, batches: Sequence[_Batch], workers: int) -> _Finishing:
    pool = ThreadPoolExecutor(workers)
    try:
        yield from _on_executor(work, batches, pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_processes(work: _Work, batches: Sequence[_Batch], workers: int) -> _Finishing:
    """A process's death breaks its pool. The rest is then done anew in halves, to isolate the cause."""
    pending = [list(batches)]
    fatal: list[int] = []
    while pending:
        tried = pending.pop()
        left = {batch[0][0]: batch for batch in tried}
        try:
            with _process_pool(min(workers, len(tried))) as pool:
                for future in as_completed([pool.submit(_do, work, batch) for batch in tried]):
                    answers = future.result()
                    del left[answers[0][0]]
                    yield answers
        except BrokenExecutor:
            rest = list(left.values())
            if len(tried) == 1:
                fatal.extend(left)
            else:
                pending.extend(filter(None, (rest[::2], rest[1::2])))
            if len(fatal) > workers:
                break
    if fatal:
        raise ComputationError(
            f"A process died on item {min(fatal) + 1}, perhaps for lack of memory. Try fewer --threads."
        )


@contextmanager
def _process_pool(workers: int) -> Iterator[Executor]:
    """Loky's processes: unlike the standard ones, they serve notebooks and scripts without a main guard.

    They stay for the next map, unless that has another working folder or environment.
    """
    from loky import get_reusable_executor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = get_reusable_executor(
        workers,
        timeout=_IDLE,
        env=os.environ | one_thread,
        initializer=_follow,
        initargs=(os.getpid(), Path.cwd()),
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _follow(parent: int, folder: Path) -> None:
    """In a worker process: leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(work: _Work, batches: Sequence[_Batch], cluster: str | Executor | DaskClient) -> _Finishing:
    if isinstance(cluster, str):
        with closing(_connect(cluster)) as client:
            yield from _on_dask(work, batches, client)
    elif isinstance(cluster, Executor):
        yield from _on_executor(work, batches, cluster)
    elif isinstance(cluster, DaskClient):
        yield from _on_dask(work, batches, cluster)
    else:
        raise InputError(
            f"cluster takes a Dask scheduler's address, a Client or an Executor, not {cluster!r}."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask. Install it: pip install 'dask[distributed]'.") from None
    try:
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Give the address that it printed."
        ) from error
    if not client.nthreads():
        print(f"Waiting for a worker to join {address}.", file=sys.stderr)
    return client


def _on_dask(work: _Work, batches: Sequence[_Batch], client: Any) -> _Finishing:
    """The scheduler itself gives a dead worker's tasks to the others."""
    import distributed

    futures = client.map(partial(_do, work), batches, pure=False)
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
    except (distributed.KilledWorker, CancelledError) as error:
        raise ComputationError(
            f"The Dask cluster lost the work. See its logs, and run again. {error}"
        ) from error
    finally:
        if client.status == "running":
            client.cancel(futures)


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each count of finished items."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=total)
    delay = threading.Timer(_PATIENCE, bar.start)
    delay.start()
    try:
        yield partial(bar.advance, task)
    finally:
        delay.cancel()
        delay.join()
        bar.stop()
