"""Where tasks run: threads, local processes or a Dask cluster. No result depends on which."""

import os
import signal
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np

from netsim.errors import InputError

Task = TypeVar("Task")
Done = TypeVar("Done")
Work = Callable[[Task, np.ndarray], Done]  # its second argument is a flag, raised to ask it to stop

MAX_WORKERS = 256
_ALONE_FOR = 1.0  # seconds of work in this process before others are worth starting


def _elsewhere(work: Work[Task, Done], task: Task) -> Done:
    return work(task, np.zeros(1, np.bool_))


def _serve(parent: int) -> None:
    """In a local worker: leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    import threading

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Pool:
    """A context manager. With `stop` it belongs to a task of another pool, and runs everything in line."""

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        stop: np.ndarray | None = None,
    ) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--workers: {workers} does not fit. Give a number from 1 to {MAX_WORKERS}.")
        self._inline, self._progress, self.scheduler = stop is not None, progress, scheduler
        self._stop = np.zeros(1, np.bool_) if stop is None else stop
        self._workers = workers
        self._stack = ExitStack()
        self._threads: Executor | None = None
        self._remote: Executor | None = None
        self._remote_slots = 0
        self._spent_alone = 0.0
        self._bars: Any = None
        self.interrupted = False

    @property
    def workers(self) -> int:
        from loky import cpu_count

        self._workers = self._workers or cpu_count()
        return self._workers

    def __enter__(self) -> "Pool":
        if self.scheduler:
            self._connect(self.scheduler)
        return self

    def __exit__(self, *_: object) -> None:
        if not self._inline:
            self._stop[0] = True
        self._stack.close()

    def _connect(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler: this needs Dask. Install netsim with its extra 'cluster'."
            ) from None
        try:
            client = self._stack.enter_context(Client(address, timeout=10, set_as_default=False))
            client.wait_for_workers(1, timeout=30)
        except (OSError, ValueError, TypeError) as error:
            self._stack.close()
            raise InputError(
                f"--scheduler: no Dask scheduler with a worker answers at {address} ({error}). "
                "Start `dask scheduler` and `dask worker`, and give the address as tcp://HOST:PORT."
            ) from None
        self._remote = client.get_executor(pure=False)
        self._remote_slots = 2 * sum(client.nthreads().values()) + 2
        self._stack.callback(self._remote.shutdown, wait=False)

    def _executor(self, releases_gil: bool, waited: float) -> tuple[Executor, int]:
        """The executor for the next task, and how many tasks to keep under way."""
        if self._remote is not None and (self.scheduler or not releases_gil):
            return self._remote, self._remote_slots
        if not releases_gil and self._spent_alone + waited > _ALONE_FOR and self.workers > 1:
            from loky import ProcessPoolExecutor

            single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            processes = ProcessPoolExecutor(
                self.workers, initializer=_serve, initargs=(os.getpid(),), env=single
            )
            self._stack.callback(processes.shutdown, kill_workers=True)
            self._remote, self._remote_slots = processes, self.workers + 1
            return processes, self._remote_slots
        if self._threads is None:
            self._threads = ThreadPoolExecutor(self.workers)
            self._stack.callback(self._threads.shutdown, wait=False, cancel_futures=True)
        return self._threads, 2 * self.workers if releases_gil else 1

    def each(
        self, work: Work[Task, Done], tasks: Iterable[Task], releases_gil: bool = False
    ) -> Generator[tuple[int, Done], None, None]:
        """The results as they end, each with the number of its task.

        On Ctrl-C it sets `interrupted`, yields what the tasks in this process had finished, and ends.
        """
        numbered = enumerate(tasks)
        if self._inline:
            yield from ((number, work(task, self._stop)) for number, task in numbered)
            return
        pending: dict[Future[Done], int] = {}
        self._stop = stop = np.zeros(1, np.bool_)
        started = time.monotonic()
        with self._catching_interrupts():
            try:
                while not self.interrupted:
                    executor, slots = self._executor(releases_gil, time.monotonic() - started)
                    while len(pending) < slots and (entry := next(numbered, None)):
                        call = (
                            (work, entry[1], stop)
                            if executor is self._threads
                            else (_elsewhere, work, entry[1])
                        )
                        pending[executor.submit(*call)] = entry[0]  # type: ignore[arg-type]
                    if not pending:
                        return
                    for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                        yield pending.pop(future), future.result()
                for future in wait(pending, 0.5).done:
                    if not future.exception():
                        yield pending.pop(future), future.result()
            finally:
                stop[0] = True
                self._spent_alone += 0 if releases_gil else time.monotonic() - started
                for future in pending:
                    future.cancel()

    @contextmanager
    def _catching_interrupts(self) -> Iterator[None]:
        """Turn Ctrl-C into a flag, so that it cannot strike between a result and its keeping."""

        def interrupt(*_: object) -> None:
            self.interrupted = self._stop[0] = True

        try:
            previous = signal.signal(signal.SIGINT, interrupt)
        except ValueError:  # not the main thread, which alone gets signals
            previous = None
        try:
            yield
        finally:
            if previous is not None:
                signal.signal(signal.SIGINT, previous)

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Callable[[int], None]]:
        """A progress bar on stderr, if wanted, and the function that advances it."""
        if not self._progress:
            yield lambda count: None
            return
        if self._bars is None:
            from rich import progress
            from rich.console import Console

            columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
            clock = progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
            console = Console(stderr=True)
            shown = console.is_terminal or console.is_jupyter
            bars = progress.Progress(*columns, *clock, console=console, transient=True, disable=not shown)
            self._bars = self._stack.enter_context(bars) if shown else bars
        task = self._bars.add_task(label, total=total)
        try:
            yield lambda count: self._bars.advance(task, count)
        finally:
            self._bars.remove_task(task)
