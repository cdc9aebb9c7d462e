"""Engines on `concurrent.futures`: our own threads, or the caller's executor."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from ...errors import InputError
from .base import TASKS_AHEAD_PER_WORKER
from .tasks import Task

T = TypeVar("T")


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
