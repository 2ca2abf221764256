"""Do jobs in several processes of this machine."""

from collections import deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait

from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.replay.index import Entry
from bss_tracking_ros.replay.job import Job
from bss_tracking_ros.replay.worker import Compiling, Worker, stop


def run_here(jobs: Sequence[Job], n_processes: int) -> Generator[Entry, None, None]:
    """An entry for each job as it ends. Closing the generator ends the processes."""
    waiting, workers = deque(jobs), list[Worker]()
    busy: dict[object, Worker] = {}
    try:
        for _ in range(min(n_processes, len(jobs))):
            workers.append(_start())
        if len(workers) > 1:  # one fills Numba's cache, and the others read it
            workers[0].send(Compiling(jobs[0]))
            workers[0].receive()
        while waiting or busy:
            for index, worker in enumerate(workers):
                if waiting and worker.connection not in busy:
                    if worker.process.poll() is not None:
                        stop([worker])
                        worker = workers[index] = _start()
                    worker.send(waiting.popleft())
                    busy[worker.connection] = worker
            for connection in wait([worker.connection for worker in busy.values()]):
                if entry := busy.pop(connection).receive():
                    yield entry
    finally:
        stop(workers)


def _start() -> Worker:
    try:
        return Worker()
    except OSError as error:
        raise InputError(f"cannot start a process: {error.strerror}; lower --jobs") from None
