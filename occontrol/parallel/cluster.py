"""Run tasks on a Dask cluster, and tell the loss of its workers from that of its scheduler."""

import logging
import math
import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from occontrol.errors import InputError
from occontrol.parallel import backends
from occontrol.parallel.backends import Backend, Function, LostError, call, worker_died
from occontrol.parallel.journal import package_version

_LOG = logging.getLogger(__name__)

# A cluster's round trip takes about as long as a task, so its workers need a long queue.
_TASKS_PER_WORKER = 4
# Seconds between counts of the workers, while no result arrives.
_COUNT_EVERY = 1.0
# Connection timeouts for which a cluster may be without workers: a restart takes a few seconds.
_PATIENCE = 2
# IPOPT is unsafe in threads, and a Dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def on_cluster(function: Function, address: str) -> Iterator[Backend]:
    """The workers of the scheduler at `address`. A cluster that is not ready raises InputError."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, an optional extra: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=backends.CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}). "
            "Start one with `dask scheduler` and give its address, as tcp://HOST:8786."
        ) from None
    cluster = _Cluster(client, address, function)
    try:
        yield Backend(cluster.submit, _TASKS_PER_WORKER * cluster.ready_workers(), cluster.check)
    finally:
        cluster.close()


class _Cluster:
    def __init__(self, client: Any, address: str, function: Function) -> None:
        self._client, self._address, self._function = client, address, function
        self._counted = time.monotonic()
        self._deadline = math.inf  # for a worker to join, while there is none
        self._finished: queue.SimpleQueue[tuple[Any, Future[str]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._fetch, daemon=True).start()

    def ready_workers(self) -> int:
        """The number of workers, once each is known to run this version of the package."""
        try:
            self._client.wait_for_workers(1, timeout=backends.CONNECT_TIMEOUT)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {self._address!r} has no workers; {self._advice}"
            ) from None
        versions = self._client.run(package_version, on_error="return")
        for worker, version in versions.items():
            if version != package_version():
                raise InputError(
                    f"the Dask worker {worker} needs occontrol {package_version()}, "
                    f"but reports: {version}"
                )
        return len(versions)

    def submit(self, task: str) -> Future[str]:
        """Dask's own executor fails on a result that is lost with its worker, so it is not used."""
        future: Future[str] = Future()
        future.set_running_or_notify_cancel()

        remote = self._client.submit(_call_alone, self._function, task, pure=False)
        remote.add_done_callback(lambda done: self._finished.put((done, future)))
        return future

    def _fetch(self) -> None:
        """Fetch results until `close`. A fetch that is under way when the client closes may never
        return, so it must not occupy the one thread on which Dask runs every client's callbacks."""
        for remote, future in iter(self._finished.get, None):
            try:
                future.set_result(remote.result())  # waits while a lost result is computed again
            except BaseException as error:
                future.set_exception(error)

    def close(self) -> None:
        self._finished.put(None)
        self._client.close()  # the scheduler then drops this client's tasks

    def check(self, error: BaseException | None) -> None:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            raise worker_died(error)
        if error is None and time.monotonic() < self._counted + _COUNT_EVERY:
            return
        workers, self._counted = self._count_workers(), time.monotonic()
        if isinstance(error, CancelledError):
            raise LostError(f"the Dask scheduler at {self._address!r} cancelled the run's tasks.")
        patience = _PATIENCE * backends.CONNECT_TIMEOUT
        if workers:
            self._deadline = math.inf
        elif self._deadline == math.inf:
            self._deadline = self._counted + patience
            _LOG.warning("the cluster has lost its last worker; waiting %g s for one", patience)
        elif self._counted > self._deadline:
            raise LostError(
                f"the Dask scheduler at {self._address!r} has no workers left; {self._advice}."
            )

    def _count_workers(self) -> int:
        client = self._client
        try:
            if client.status == "running":
                count = client.scheduler.ncores
                return len(client.sync(count, callback_timeout=backends.CONNECT_TIMEOUT))
        except (OSError, RuntimeError, AttributeError, CancelledError):
            pass  # the client fails in each of these ways while it loses its connection
        raise LostError(
            f"the connection to the Dask scheduler at {self._address!r} was lost. "
            "Check that the scheduler still runs, or start it again."
        )

    @property
    def _advice(self) -> str:
        return f"start some with `dask worker {self._address} --nworkers auto --nthreads 1`"


def _call_alone(function: Function, task: str) -> str:
    with _ONE_AT_A_TIME:
        return call(function, task)
