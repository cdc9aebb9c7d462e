"""Ways to run tasks. Each gives the results in the tasks' order, so that the way cannot change the table."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from ..errors import InputError
from .tasks import Task

T = TypeVar("T")

# Results that come early wait in memory for their turn. A few per worker keep all busy past one slow task.
TASKS_AHEAD_PER_WORKER = 4


class Engine(Protocol):
    def map(self, work: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        """Yield `work(task)` for each task in turn. Closing the generator stops the work."""


def local_engine(workers: int, *, warn: Callable[[str], None]) -> Engine:
    """Forked processes on Linux. Elsewhere a process would load the kernels anew, so threads are quicker."""
    if sys.platform != "linux" or workers == 1:
        return Threads(workers)
    from .processes import Processes

    return Processes(workers, warn=warn)


class Threads:
    """Threads of this process. The kernels release the GIL, and nothing has to be importable or picklable."""

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def map(self, work: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        if min(self._workers, len(tasks)) <= 1:
            yield from map(work, tasks)
            return
        with ThreadPoolExecutor(self._workers, thread_name_prefix="adcg") as executor:
            yield from GivenExecutor(executor, self._workers).map(work, tasks)


class GivenExecutor:
    """Any `concurrent.futures` executor. It stays open: it is the caller's."""

    def __init__(self, executor: Executor, workers: int) -> None:
        self._executor, self._ahead = executor, TASKS_AHEAD_PER_WORKER * workers

    def map(self, work: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        return self.map_each(lambda task: work, tasks)

    def map_each(
        self, work_for: Callable[[Task], Callable[[Task], T]], tasks: Sequence[Task]
    ) -> Generator[T, None, None]:
        """With work that is made here for each task, just before it is handed out."""
        try:
            yield from in_order(
                lambda task: self._executor.submit(work_for(task), task),
                tasks,
                lambda: self._ahead,
                lambda future: future.result(),
            )
        except BrokenExecutor as error:
            raise InputError(
                "A worker of the executor died. Check its memory and, in a script that starts processes, "
                'put the call under `if __name__ == "__main__":`.'
            ) from error


def in_order(
    submit: Callable[[Task], Any], tasks: Sequence[Task], ahead: Callable[[], int], result: Callable[[Any], T]
) -> Generator[T, None, None]:
    """Like `Executor.map`, but with at most `ahead()` tasks handed out, so memory does not grow with the movie."""
    waiting = deque(tasks)
    running: deque[Any] = deque()
    try:
        while waiting or running:
            while waiting and len(running) < ahead():
                running.append(submit(waiting.popleft()))
            value = result(running[0])
            running.popleft()
            yield value
    finally:
        for future in running:
            future.cancel()
