"""Do jobs on the workers of a Dask scheduler, which share this machine's files."""

import importlib
import logging
import os
import pickle
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bss_tracking_ros import __version__
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.replay.index import Entry
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.worker import Compiling, Task, Worker, failure, stop

_CONNECT_TIMEOUT = 10.0  # seconds for the scheduler to answer, and for a first worker to join it
_NO_WORKER_TIMEOUT = 120.0  # seconds for which a run waits after its last worker has left
_MAX_SUBMITTED = 2000  # jobs that the scheduler holds at a time
_POLL_PERIOD = 0.2  # seconds between two checks for a first worker, or for a cancelled task


class Cluster:
    """A connection to a scheduler whose workers have this package. Close it after use."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs the 'dask' extra: pip install distributed"
            ) from None
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("--scheduler needs an address, such as tcp://head:8786")
        for name in ("distributed", "distributed.client"):  # they log what they also raise
            logging.getLogger(name).setLevel(logging.CRITICAL)
        config = importlib.import_module("dask.config")
        to_seconds = importlib.import_module("dask.utils").parse_timedelta
        self._timeout = min(
            _CONNECT_TIMEOUT, to_seconds(config.get("distributed.comm.timeouts.connect"))
        )
        self._name = f"the scheduler at {address}"
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._worker_last_seen = time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a table of the versions of every package
                self._client = distributed.Client(address, timeout=self._timeout)
        except OSError:
            raise InputError(f"{self._name} does not answer") from None
        except Exception as error:
            raise InputError(f"cannot connect to {self._name}: {error}") from None
        try:
            while not self._workers(self._timeout):
                time.sleep(_POLL_PERIOD)
            for worker, version in self._run_on_workers(_version_probe()).items():
                if version != __version__:
                    cause = version if isinstance(version, Exception) else f"it has {version}"
                    raise InputError(
                        f"worker {worker} lacks bss_tracking_ros {__version__}: {cause}"
                    )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Leave the scheduler, which then takes back the jobs that have not ended."""
        with suppress(OSError, TimeoutError):
            self._client.close(timeout=2)

    def run(
        self, jobs: Sequence[Job], shared: Path, limit: int | None
    ) -> Generator[Entry, None, None]:
        """An entry for each job as it ends, `limit` at a time. Workers must see `shared`."""
        if not jobs:
            return
        for worker, sees in self._run_on_workers(os.path.exists, str(shared)).items():
            if sees is not True:
                raise InputError(f"worker {worker} does not see {shared}; it must share the files")
        workers = self._workers(_NO_WORKER_TIMEOUT)
        if min(len(jobs), limit or _MAX_SUBMITTED, sum(workers.values())) > 1:
            hosts = {address.rpartition(":")[0]: address for address in workers}
            compiling = [self._submit(Compiling(jobs[0]), address) for address in hosts.values()]
            for _ in compiling:
                self._next()
        waiting, running = deque(jobs), dict[Any, Job]()
        while waiting or running:
            while waiting and len(running) < (limit or _MAX_SUBMITTED):
                job = waiting.popleft()
                running[self._submit(job)] = job
            future = self._next()
            job = running.pop(future)
            try:
                entry = pickle.loads(future.result())
            except Exception as error:
                self._workers(_NO_WORKER_TIMEOUT)  # a lost scheduler is not this job's fault
                entry = failure(job, f"{type(error).__name__}: {error}")
            yield entry

    def _submit(self, task: Task, worker: str | None = None) -> Any:
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        key = f"separate-{uuid.uuid4().hex}"
        future = self._client.submit(_remote_call(), pickle.dumps(task), key=key, **where)
        future.add_done_callback(self._ended.put)
        return future

    def _next(self) -> Any:
        """Wait for the next future to end, and return it."""
        self._worker_last_seen = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return self._ended.get(timeout=1.0)
            self._workers(_NO_WORKER_TIMEOUT)

    def _workers(self, timeout: float) -> dict[str, int]:
        """Each worker's number of threads. Raises if there has been none for `timeout` seconds."""
        try:
            if self._client.status != "running":
                raise OSError
            workers = self._client.nthreads()
        except Exception:
            raise InputError(f"{self._name} no longer answers") from None
        if workers:
            self._worker_last_seen = time.monotonic()
        elif time.monotonic() > self._worker_last_seen + timeout:
            raise InputError(f"{self._name} has no workers")
        return workers

    def _run_on_workers(
        self, function: Callable[..., object], *arguments: object
    ) -> dict[str, object]:
        """What `function` returns or raises on each worker."""
        try:
            return self._client.run(function, *arguments, on_error="return")
        except Exception as error:
            raise InputError(f"{self._name} cannot reach its workers: {error}") from None


# Inner functions travel as code, not by name, so the scheduler needs no copy of this package.
def _version_probe() -> Callable[[], str]:
    def version() -> str:
        return importlib.import_module("bss_tracking_ros").__version__

    return version


def _remote_call() -> Callable[[bytes], bytes]:
    def separate(task: bytes) -> bytes:
        return importlib.import_module("bss_tracking_ros.replay.cluster").on_worker(task)

    return separate


def on_worker(task: bytes) -> bytes:
    """Do a pickled task in a separate process.

    That way a crash spares the Dask worker's other tasks, the tasks do not share one interpreter
    lock, and a cancelled task can be ended, which Dask cannot do.
    """
    from distributed import get_worker

    host = get_worker()
    state, worker = host.state.tasks[host.get_current_task()], Worker()
    try:
        worker.send(pickle.loads(task))
        while not worker.connection.poll(_POLL_PERIOD):
            if state.state == "cancelled" or host.status.name in ("closing", "closed"):
                raise RuntimeError("the job was taken back")
        return pickle.dumps(worker.receive())
    finally:
        stop([worker])
