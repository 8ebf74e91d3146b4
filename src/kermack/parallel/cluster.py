"""Work on a Dask cluster, or on the caller's own executor."""

import sys
from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import closing
from functools import partial
from typing import Any, Protocol, runtime_checkable

from kermack.errors import ComputationError, InputError
from kermack.parallel.batches import Batch, Finishing, Work, do, lost, on_executor


@runtime_checkable
class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Executor: ...


Cluster = str | Executor | DaskClient | None
"""Where work runs: on this machine (None), at a Dask scheduler's address, or on an executor or a client."""
_CONNECTING = 10
"""Seconds to wait for a scheduler."""


def on_cluster(work: Work, batches: Sequence[Batch], cluster: str | Executor | DaskClient) -> Finishing:
    if isinstance(cluster, str):
        with closing(_connect(cluster)) as client:
            yield from _on_dask(work, batches, client)
    elif isinstance(cluster, Executor):
        yield from on_executor(work, batches, cluster)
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


def _on_dask(work: Work, batches: Sequence[Batch], client: Any) -> Finishing:
    """The scheduler gives a dead worker's tasks to the others, and gives up on those that meet several deaths."""
    import distributed

    futures = dict(zip(client.map(partial(do, work), batches, pure=False), batches, strict=True))
    suspects = []
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            batch = futures.pop(future)
            try:
                answers = future.result()
            except distributed.KilledWorker:
                suspects.append(batch)
                continue
            finally:
                future.release()  # Or the cluster would keep the answer, and make it again after a death.
            yield answers
    except CancelledError as error:
        raise ComputationError(
            f"The Dask cluster lost the work. See its logs, and run again. {error}"
        ) from error
    finally:
        if client.status == "running":
            client.cancel(list(futures))
    if len(suspects) == 1:
        yield lost(suspects.pop(), "Each worker that took it died. See the cluster's logs.")
    for batch in suspects:  # Some only shared a worker with the cause, so each is tried alone.
        yield from _on_dask(work, [batch], client)
