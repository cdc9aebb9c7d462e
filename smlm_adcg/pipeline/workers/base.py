"""Ways to run tasks. Each gives the results in the tasks' order, so that the way cannot change the table."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Sequence
from typing import Protocol, TypeVar

from .tasks import Task

T = TypeVar("T")

# Results that come early wait in memory for their turn. A few per worker keep all busy past one slow task.
TASKS_AHEAD_PER_WORKER = 4


class Engine(Protocol):
    def map(self, work: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        """Yield `work(task)` for each task in turn. Closing the generator stops the work."""


def local_engine(workers: int, *, warn: Callable[[str], None]) -> Engine:
    """Forked processes on Linux. Elsewhere a process would load the kernels anew, so threads are quicker."""
    if sys.platform != "linux":
        from .threads import Threads

        return Threads(workers)
    from .processes import Processes

    return Processes(workers, warn=warn)
