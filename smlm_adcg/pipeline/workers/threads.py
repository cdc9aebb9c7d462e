"""Tasks on `concurrent.futures`: our own threads, or the caller's executor."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from typing import TypeVar

from ...errors import InputError
from .pool import TASKS_AHEAD_PER_WORKER, in_order
from .tasks import Task

T = TypeVar("T")


def map_on_threads(fit: Callable[[Task], T], tasks: Sequence[Task], workers: int) -> Generator[T, None, None]:
    """The kernels release the GIL, and nothing has to be importable or picklable."""
    if min(workers, len(tasks)) <= 1:
        yield from map(fit, tasks)
        return
    with ThreadPoolExecutor(workers, thread_name_prefix="adcg") as executor:
        yield from map_on_executor(lambda task: fit, tasks, workers, executor)


def map_on_executor(
    fit_for: Callable[[Task], Callable[[Task], T]], tasks: Sequence[Task], workers: int, executor: Executor
) -> Generator[T, None, None]:
    """`fit_for` makes a task's function just before it is handed out. The executor stays open: it is the caller's."""
    try:
        yield from in_order(
            lambda task: executor.submit(fit_for(task), task),
            tasks,
            lambda: TASKS_AHEAD_PER_WORKER * workers,
            lambda future: future.result(),
        )
    except BrokenExecutor as error:
        raise InputError(
            "A worker of the executor died. Check its memory and, in a script that starts processes, "
            'put the call under `if __name__ == "__main__":`.'
        ) from error
