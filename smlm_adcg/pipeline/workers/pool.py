"""What all pools share. Each gives results in the tasks' order, so that the choice of pool cannot change the table."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol, TypeVar

from .tasks import Task

T = TypeVar("T")

# Results that come early wait in memory for their turn. A few per worker keep all busy past one slow task.
TASKS_AHEAD_PER_WORKER = 4


class Pool(Protocol):
    def map(self, fit: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        """Yield `fit(task)` for each task in turn. Closing the generator stops the work."""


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
