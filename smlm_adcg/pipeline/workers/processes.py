"""Forked workers, for Linux. They start in milliseconds, with the kernels and the calibration already in memory.

`ProcessPoolExecutor` is not used because its workers share one pipe: if one is killed while it sends a large result,
the pool waits for the rest of that result for ever. Here each worker has its own pipe, which its death closes.
"""

from __future__ import annotations

import contextlib
import select
import signal
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from ...errors import InputError
from .base import TASKS_AHEAD_PER_WORKER
from .forked import STOP_SIGNALS, Worker
from .tasks import Task

T = TypeVar("T")

_DEATHS_PER_TASK = 2  # one death may be bad luck; the second points at the task, or at the memory limit


class Processes:
    def __init__(self, workers: int, *, warn: Callable[[str], None]) -> None:
        self._workers, self._warn = workers, warn

    def map(self, work: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        size = min(self._workers, len(tasks))
        if size <= 1:
            yield from map(work, tasks)
            return
        with contextlib.closing(_Pool(work, tasks, size, self._warn)) as pool:
            yield from map(pool.take, range(len(tasks)))


class _Pool(Generic[T]):
    def __init__(
        self, work: Callable[[Task], T], tasks: Sequence[Task], size: int, warn: Callable[[str], None]
    ) -> None:
        self._work, self._tasks, self._size, self._warn = work, tasks, size, warn
        self._waiting = deque(range(len(tasks)))
        self._workers: list[Worker] = []
        self._dismissed: set[Worker] = set()
        self._busy: dict[Worker, int] = {}
        self._answers: dict[int, tuple[Any, Exception | None]] = {}
        self._deaths: Counter[int] = Counter()

    def take(self, index: int) -> T:
        """Wait for the result of task `index`, keeping every worker fed."""
        while True:
            self._hand_out(before=index + TASKS_AHEAD_PER_WORKER * self._size)
            if index in self._answers:
                break
            for worker in _ready(list(self._busy)):
                self._receive(worker)
        result, error = self._answers.pop(index)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        # Workers write no files, so there is nothing for them to finish.
        for worker in self._workers:
            worker.kill()
        while self._workers:
            self._workers.pop().bury()

    def _hand_out(self, before: int) -> None:
        while self._waiting and self._waiting[0] < before and len(self._busy) < self._size:
            worker = next(filter(self._is_idle, self._workers), None) or self._start()
            self._busy[worker] = self._waiting.popleft()
            worker.ask(self._tasks[self._busy[worker]])
        if not self._waiting:
            self._dismiss_the_idle()

    def _dismiss_the_idle(self) -> None:
        """Early, so that `close` need not wait while their memory is freed."""
        for worker in filter(self._is_idle, self._workers):
            worker.kill()
            self._dismissed.add(worker)

    def _is_idle(self, worker: Worker) -> bool:
        return worker not in self._busy and worker not in self._dismissed

    def _start(self) -> Worker:
        # Held back until the child has dropped our handlers, and we have noted the child.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self._workers.append(Worker(partial(_attempt, self._work)))
        except OSError as error:  # a limit on processes, memory or open files
            raise InputError(
                f"The system refused to start worker {len(self._busy) + 1} ({error.strerror}). "
                "Run the command again with fewer --workers; it goes on from where it stopped."
            ) from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return self._workers[-1]

    def _receive(self, worker: Worker) -> None:
        index = self._busy.pop(worker)
        try:
            self._answers[index] = worker.receive()
        except EOFError:
            worker.kill()
            self._workers.remove(worker)
            self._try_again(index, _cause(worker.bury()))

    def _try_again(self, index: int, cause: str) -> None:
        self._deaths[index] += 1
        if self._deaths[index] < _DEATHS_PER_TASK:
            self._warn(f"A worker died ({cause}). A new one takes over its frames.")
            self._waiting = deque(sorted((index, *self._waiting)))
            return
        message = (
            f"Two workers in turn died on the same frames ({cause}), most often for lack of memory. "
            "Run the command again with fewer --workers or more memory; it goes on from where it stopped."
        )
        self._answers[index] = (None, InputError(message))


def _ready(workers: list[Worker]) -> list[Worker]:
    """Wait for an answer or a death. `select.select` would fail with some hundreds of workers."""
    poll = select.poll()
    for worker in workers:
        poll.register(worker, select.POLLIN)
    ready = dict(poll.poll())
    return [worker for worker in workers if worker.fileno() in ready]


def _cause(exit_code: int) -> str:
    return f"signal {-exit_code}, {signal.strsignal(-exit_code)}" if exit_code < 0 else f"exit status {exit_code}"


def _attempt(work: Callable[[Task], T], task: Task) -> tuple[T | None, Exception | None]:
    try:
        return work(task), None
    except (InputError, OSError, MemoryError) as error:
        return None, error
    except Exception:  # a bug: send it as text, which keeps the traceback and always survives pickling
        import traceback

        return None, RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
