"""Workers outside this process: local ones, or a Dask cluster. Either may be lost while it has tasks."""

import os
import signal
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from typing import Any

from netsim.errors import InputError

_ANSWER_WITHIN = 10  # seconds, for a scheduler
_WAIT_FOR_WORKERS = 30  # seconds
_LOOK_EVERY = 1.0  # seconds between two counts of a cluster's workers


class Lost(Exception):
    """The workers are gone. The message says how."""


class Remote:
    """Workers outside this process. Its methods raise `Lost` for any trouble of theirs."""

    executor: Executor
    slots: int  # how many tasks to keep under way

    def submit(self, *call: Any) -> Future[Any]:
        """Start a function, which comes first, on the other arguments."""
        try:
            return self.executor.submit(*call)
        except (RuntimeError, OSError, CancelledError) as error:
            raise Lost(self.loss) from error

    @property
    def loss(self) -> str:
        """The sentence that tells the user how the workers were lost."""
        raise NotImplementedError

    def result(self, future: Future[Any]) -> Any:
        """The result of a task from `submit`. An error that the task itself raised is raised as it is."""
        try:
            return future.result()
        except self.failures() as error:
            raise Lost(self.loss) from error

    def failures(self) -> tuple[type[BaseException], ...]:
        """The errors that come from the workers' own troubles, not from a task."""
        return BrokenExecutor, CancelledError

    def look(self) -> None:
        """Raise `Lost` if no result will ever come. It is called while none does."""

    def close(self) -> None:
        """Let the workers go, without waiting for their tasks."""
        raise NotImplementedError


def _serve(parent: int) -> None:
    """In a local worker: leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Processes(Remote):
    """Worker processes on this machine."""

    loss = "A worker process was killed, perhaps for want of memory"

    def __init__(self, workers: int) -> None:
        from loky import ProcessPoolExecutor

        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._processes = ProcessPoolExecutor(
            workers, initializer=_serve, initargs=(os.getpid(),), env=single
        )
        self.executor = self._processes
        self.slots = workers + 1

    def close(self) -> None:
        self._processes.shutdown(kill_workers=True)


class Cluster(Remote):
    """The workers of the Dask scheduler at an address."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler: this needs Dask. Install netsim with its extra 'cluster'."
            ) from None
        self._address = address
        self._client = None
        try:
            self._client = Client(address, timeout=_ANSWER_WITHIN, set_as_default=False)
            self._client.wait_for_workers(1, timeout=30)
            self._count_threads()
        except (OSError, ValueError, TypeError) as error:
            self.close()
            raise InputError(
                f"--scheduler: no Dask scheduler with a worker answers at {address} ({error}). "
                "Start `dask scheduler` and `dask worker`, and give the address as tcp://HOST:PORT."
            ) from None
        self.executor = self._client.get_executor(pure=False)
        self._looked = time.monotonic()
        self._deserted: float | None = None  # since when there has been no worker

    @property
    def loss(self) -> str:
        return f"The Dask cluster at {self._address} has stopped answering"

    def failures(self) -> tuple[type[BaseException], ...]:
        from distributed import KilledWorker

        return *super().failures(), KilledWorker, OSError

    def _count_threads(self) -> int:
        """Ask the scheduler how many threads its workers have, and set `slots` to keep them busy."""
        client: Any = self._client
        if client.status != "running":
            raise ConnectionError("the connection is closed")
        threads = sum(client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_WITHIN).values())
        self.slots = 2 * threads + 2
        return threads

    def submit(self, *call: Any) -> Future[Any]:
        from distributed.client import ClosedClientError

        try:
            return super().submit(*call)
        except ClosedClientError as error:
            raise Lost(self.loss) from error

    def look(self) -> None:
        if time.monotonic() < self._looked + _LOOK_EVERY:
            return
        try:
            threads = self._count_threads()
        except (OSError, RuntimeError, CancelledError) as error:
            raise Lost(self.loss) from error
        self._looked = time.monotonic()
        if threads:
            self._deserted = None
        elif self._deserted is None:
            self._deserted = self._looked
            warnings.warn(
                f"Every Dask worker at {self._address} is gone. Waiting {_WAIT_FOR_WORKERS:g} s for one to join.",
                stacklevel=2,
            )
        elif self._looked > self._deserted + _WAIT_FOR_WORKERS:
            raise Lost(f"No Dask worker has joined {self._address}")

    def close(self) -> None:
        if self._client is not None:
            with suppress(OSError, CancelledError):  # a scheduler that is gone cannot be taken leave of
                self._client.close(timeout=1)
