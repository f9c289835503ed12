"""Where tasks run: threads, local processes or a Dask cluster. No result depends on which."""

import signal
import time
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from netsim.errors import InputError
from netsim.workers.progress import open_bars
from netsim.workers.remote import Cluster, Lost, Processes, Remote

Task = TypeVar("Task")
Done = TypeVar("Done")
Work = Callable[[Task, np.ndarray], Done]  # its second argument is a flag, raised to ask it to stop

MAX_WORKERS = 256
_ALONE_FOR = 1.0  # seconds of work in this process before others are worth starting


def _elsewhere(work: Work[Task, Done], task: Task) -> Done:
    return work(task, np.zeros(1, np.bool_))


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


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
        self._inline, self._progress, self._scheduler = stop is not None, progress, scheduler
        self._stop = np.zeros(1, np.bool_) if stop is None else stop
        self._workers = workers
        self._stack = ExitStack()
        self._threads: Executor | None = None
        self._cluster: Remote | None = None
        self._processes: Remote | None = None
        self._processes_lost = False
        self._spent_alone = 0.0
        self._bars: Any = None
        self.interrupted = False
        self.answers: OrderedDict[Any, Any] = OrderedDict()  # see `recall.py`

    @property
    def remote(self) -> bool:
        return self._cluster is not None

    @property
    def workers(self) -> int:
        from loky import cpu_count

        self._workers = self._workers or cpu_count()
        return self._workers

    def __enter__(self) -> "Pool":
        if self._scheduler:
            self._cluster = Cluster(self._scheduler)
            self._stack.callback(self._cluster.close)
        return self

    def __exit__(self, *_: object) -> None:
        if not self._inline:
            self._stop[0] = True
        self._stack.close()

    def _remote(self, releases_gil: bool, waited: float) -> Remote | None:
        """Where the next task goes, if not to a thread of this process."""
        if self._cluster or releases_gil or self._processes_lost:
            return self._cluster
        if self._processes is None and self._spent_alone + waited > _ALONE_FOR and self.workers > 1:
            self._processes = Processes(self.workers)
            self._stack.callback(self._processes.close)
        return self._processes

    def _here(self) -> Executor:
        if self._threads is None:
            self._threads = ThreadPoolExecutor(self.workers)
            self._stack.callback(self._threads.shutdown, wait=False, cancel_futures=True)
        return self._threads

    def _give_up(self, remote: Remote | None, why: Lost) -> None:
        if remote is self._cluster:
            self._cluster, where = None, "on this machine"
        else:
            self._processes_lost, where = True, "in this process"
        warnings.warn(f"{why}. What has finished is kept, and the rest is done {where}.", stacklevel=2)

    def each(
        self, work: Work[Task, Done], tasks: Iterable[Task], releases_gil: bool = False
    ) -> Generator[tuple[int, Done], None, None]:
        """The results as they end, each with the number of its task.

        On Ctrl-C it sets `interrupted`, yields what the tasks in this process had finished, and ends.
        If workers are lost it says so, and does their tasks here.
        """
        numbered = enumerate(tasks)
        if self._inline:
            yield from ((number, work(task, self._stop)) for number, task in numbered)
            return
        pending: dict[Future[Done], tuple[int, Task, Remote | None]] = {}
        again: deque[tuple[int, Task]] = deque()  # tasks that were lost with their workers
        self._stop = stop = np.zeros(1, np.bool_)
        started = time.monotonic()

        def submit(remote: Remote | None) -> None:
            slots = remote.slots if remote else 2 * self.workers if releases_gil else 1
            while len(pending) < slots:
                if not again:
                    again.extend(islice(numbered, 1))
                if not again:
                    return
                number, task = again[0]
                future = (
                    remote.submit(_elsewhere, work, task) if remote else self._here().submit(work, task, stop)
                )
                pending[future] = number, task, remote
                again.popleft()

        with self._catching_interrupts():
            try:
                while not self.interrupted:
                    remote = self._remote(releases_gil, time.monotonic() - started)
                    try:
                        submit(remote)
                        if not pending:
                            return
                        done = wait(pending, 0.1, FIRST_COMPLETED).done
                        for future in done:
                            number, _, home = pending[future]
                            result = home.result(future) if home else future.result()
                            del pending[future]
                            yield number, result
                        if remote and not done:
                            remote.look()
                    except Lost as why:
                        self._give_up(remote, why)
                        for future, (number, task, home) in list(pending.items()):
                            if home and not _succeeded(future):
                                again.append((number, task))
                                del pending[future]
                for future in filter(_succeeded, wait(pending, 0.5).done):
                    yield pending.pop(future)[0], future.result()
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
            self._bars = open_bars(self._stack)
        task = self._bars.add_task(label, total=total)
        try:
            yield lambda count: self._bars.advance(task, count)
        finally:
            self._bars.remove_task(task)
