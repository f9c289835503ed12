"""Where tasks run: threads, local processes or a Dask cluster. No result depends on which."""

import signal
import time
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from netsim.compile_notice import compile_notices
from netsim.errors import InputError
from netsim.workers.progress import open_bars
from netsim.workers.remote import Cluster, Lost, Processes, Remote

Task = TypeVar("Task")
Done = TypeVar("Done")
Work = Callable[[Task, np.ndarray], Done]  # its second argument is a flag, raised to ask it to stop

MAX_WORKERS = 256
_ALONE_FOR = 1.0  # seconds of work in this process before others are worth starting
_LOOK_EVERY = 0.1  # seconds of waiting for a result, between looks at Ctrl-C and at the workers
_WIND_DOWN = 0.5  # seconds after Ctrl-C, for the tasks under way to hand in what they have


def _elsewhere(work: Work[Task, Done], task: Task) -> Done:
    """Do a task in another process, where nothing can raise its flag."""
    return work(task, np.zeros(1, np.bool_))


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


class _Pending(NamedTuple):
    number: int
    task: Any
    remote: Remote | None  # None for a thread of this process


class _Queue(Generic[Task, Done]):
    """The tasks of one call of `Pool.each`: those to come, and those under way."""

    def __init__(self, work: Work[Task, Done], tasks: Iterable[Task]) -> None:
        self.stop = np.zeros(1, np.bool_)
        self.pending: dict[Future[Done], _Pending] = {}
        self._work = work
        self._unseen = enumerate(tasks)
        # The next task, and any that were lost with their workers.
        self._ready: deque[tuple[int, Task]] = deque()

    def fill(self, slots: int, remote: Remote | None, here: Callable[[], Executor]) -> None:
        """Start tasks until `slots` are under way or none is left: on `remote`, or without one `here`."""
        while len(self.pending) < slots:
            if not self._ready:
                following = next(self._unseen, None)
                if following is None:
                    return
                self._ready.append(following)
            number, task = self._ready[0]  # it stays there if the workers turn out to be lost
            if remote:
                future = remote.submit(_elsewhere, self._work, task)
            else:
                future = here().submit(self._work, task, self.stop)
            self.pending[future] = _Pending(number, task, remote)
            self._ready.popleft()

    def take(self, future: Future[Done]) -> tuple[int, Done]:
        """The number and the result of a task that has ended. If this raises `Lost`, the task is still pending."""
        number, _, remote = self.pending[future]
        result = remote.result(future) if remote else future.result()
        del self.pending[future]
        return number, result

    def put_back_lost(self) -> None:
        """Queue again each task that was given to other workers and has not succeeded."""
        for future, (number, task, remote) in list(self.pending.items()):
            if remote and not _succeeded(future):
                self._ready.append((number, task))
                del self.pending[future]

    def close(self) -> None:
        """Ask the tasks under way to stop, and cancel those that have not begun."""
        self.stop[0] = True
        for future in self.pending:
            future.cancel()


class Pool:
    """The workers of one command, as a context manager.

    With `progress` it shows bars on stderr, and says there when it waits for the compiler. With `stop` it belongs to
    a task of another pool, and runs everything in line.
    """

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
        stop: np.ndarray | None = None,
    ) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--workers: {workers} does not fit. Give a number from 1 to {MAX_WORKERS}.")
        self._inline = stop is not None
        self._progress = progress
        self._scheduler = scheduler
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
        """Whether tasks go to a Dask cluster."""
        return self._cluster is not None

    @property
    def workers(self) -> int:
        """How many local cores it may use: as many as were asked for, or else all."""
        from loky import cpu_count

        self._workers = self._workers or cpu_count()
        return self._workers

    def __enter__(self) -> "Pool":
        if self._scheduler:
            self._cluster = Cluster(self._scheduler)
            self._stack.callback(self._cluster.close)
        if self._progress:
            self._stack.enter_context(compile_notices())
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
        """This process's threads, which are started at the first call."""
        if self._threads is None:
            self._threads = ThreadPoolExecutor(self.workers)
            self._stack.callback(self._threads.shutdown, wait=False, cancel_futures=True)
        return self._threads

    def _give_up(self, remote: Remote | None, why: Lost) -> None:
        """Stop using workers that are lost, and warn of it."""
        if remote is self._cluster:
            self._cluster = None
            where = "on this machine"
        else:
            self._processes_lost = True
            where = "in this process"
        warnings.warn(f"{why}. What has finished is kept, and the rest is done {where}.", stacklevel=2)

    def _slots(self, remote: Remote | None, releases_gil: bool) -> int:
        """How many tasks to keep under way."""
        if remote:
            return remote.slots
        if releases_gil:
            return 2 * self.workers  # so that each thread finds its next task waiting
        return 1

    def each(
        self, work: Work[Task, Done], tasks: Iterable[Task], releases_gil: bool = False
    ) -> Generator[tuple[int, Done], None, None]:
        """Do `work` on every task, and yield the results as they end, each after the number of its task.

        On Ctrl-C it sets `interrupted`, yields what the tasks in this process had finished, and ends.
        If workers are lost it says so, and does their tasks here.
        """
        if self._inline:
            for number, task in enumerate(tasks):
                yield number, work(task, self._stop)
            return
        queue = _Queue(work, tasks)
        self._stop = queue.stop
        started = time.monotonic()
        with self._catching_interrupts():
            try:
                yield from self._results(queue, releases_gil, started)
            finally:
                queue.close()
                if not releases_gil:
                    self._spent_alone += time.monotonic() - started

    def _results(
        self, queue: _Queue[Task, Done], releases_gil: bool, started: float
    ) -> Iterator[tuple[int, Done]]:
        """Keep the workers busy and yield their results, until the queue is empty or Ctrl-C is pressed."""
        while not self.interrupted:
            remote = self._remote(releases_gil, time.monotonic() - started)
            try:
                queue.fill(self._slots(remote, releases_gil), remote, self._here)
                if not queue.pending:
                    return
                ended = wait(queue.pending, _LOOK_EVERY, FIRST_COMPLETED).done
                for future in ended:
                    yield queue.take(future)
                if remote and not ended:
                    remote.look()
            except Lost as why:
                self._give_up(remote, why)
                queue.put_back_lost()
        for future in wait(queue.pending, _WIND_DOWN).done:
            if _succeeded(future):
                yield queue.take(future)

    @contextmanager
    def _catching_interrupts(self) -> Iterator[None]:
        """Turn Ctrl-C into a flag, so that it cannot strike between a result and its keeping."""

        def interrupt(*_: object) -> None:
            self.interrupted = True
            self._stop[0] = True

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
