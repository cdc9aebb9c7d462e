"""Tasks on `multiprocessing` workers, each with a pipe of its own, which its death closes.

The standard pools share one pipe among their workers. If one is killed while it sends a large result, they wait for
the rest for ever; and `multiprocessing.Pool` never gives a dead worker's task to another.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from typing import Any, Generic, TypeVar

from ...errors import InputError
from .pool import TASKS_AHEAD_PER_WORKER
from .tasks import Task

T = TypeVar("T")

# Forked workers share the parent's kernels and calibration. macOS cannot fork safely, and Windows not at all.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize  # Windows waits on no more pipes at once
_DEATHS_PER_TASK = 2  # one death may be bad luck; the second points at the task, or at the memory limit
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class ProcessPool:
    def __init__(self, workers: int, *, warn: Callable[[str], None]) -> None:
        self._workers, self._warn = workers, warn

    def map(self, fit: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        size = min(self._workers, len(tasks), _MOST_WORKERS)
        if size <= 1:
            yield from map(fit, tasks)
            return
        with closing(_Dispatcher(fit, tasks, size, self._warn)) as dispatcher:
            yield from map(dispatcher.take, range(len(tasks)))


class _Dispatcher(Generic[T]):
    """Knows a worker by our end of its pipe, and a task by its index."""

    def __init__(self, fit: Callable[[Task], T], tasks: Sequence[Task], size: int, warn: Callable[[str], None]) -> None:
        self._fit, self._tasks, self._size, self._warn = fit, tasks, size, warn
        self._waiting = deque(range(len(tasks)))
        self._processes: dict[Any, Any] = {}
        self._busy: dict[Any, int] = {}
        self._answers: dict[int, tuple[Any, Exception | None]] = {}
        self._deaths: Counter[int] = Counter()

    def take(self, index: int) -> T:
        """Wait for the result of task `index`, keeping every worker fed."""
        while True:
            self._hand_out(before=index + TASKS_AHEAD_PER_WORKER * self._size)
            if index in self._answers:
                break
            for pipe in wait(list(self._busy)):
                self._receive(pipe)
        result, error = self._answers.pop(index)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        for pipe in list(self._processes):
            self._remove(pipe)

    def _hand_out(self, before: int) -> None:
        missing = min(self._size, len(self._busy) + len(self._waiting)) - len(self._processes)
        for pipe in [self._start() for _ in range(missing)]:
            if START_METHOD != "fork":  # `Process.start` would hang if a worker died while it read a large argument
                _send(pipe, self._fit)
        for pipe in self._processes:
            if pipe not in self._busy and self._waiting and self._waiting[0] < before:
                self._busy[pipe] = self._waiting.popleft()
                _send(pipe, self._tasks[self._busy[pipe]])

    def _start(self) -> Any:
        context: Any = multiprocessing.get_context(START_METHOD)
        try:
            ours, theirs = context.Pipe()
            with theirs, _stop_signals_held():
                inherited = self._fit if START_METHOD == "fork" else None
                process = context.Process(target=_serve, args=(theirs, inherited), daemon=True)
                process.start()
                self._processes[ours] = process
        except OSError as error:  # a limit on processes, memory or open files
            raise InputError(
                f"The system refused to start worker {len(self._processes) + 1} ({error.strerror}). "
                "Run the command again with fewer --workers; it goes on from where it stopped."
            ) from None
        return ours

    def _receive(self, pipe: Any) -> None:
        index = self._busy.pop(pipe)
        try:
            self._answers[index] = pipe.recv()
        except (EOFError, OSError):  # the latter if the answer had begun
            self._try_again(index, _cause(self._remove(pipe)))

    def _remove(self, pipe: Any) -> int | None:
        """Returns the worker's exit code."""
        process = self._processes.pop(pipe)
        process.kill()  # workers write no files, so there is nothing for them to finish
        process.join()
        pipe.close()
        return process.exitcode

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


def _send(pipe: Any, value: object) -> None:
    with suppress(ConnectionError):  # a dead worker is noticed when its answer is read
        pipe.send(value)


def _cause(exit_code: int | None) -> str:
    if exit_code is None:  # whoever started us has set SIGCHLD to be ignored
        return "cause unknown"
    return f"signal {-exit_code}, {signal.strsignal(-exit_code)}" if exit_code < 0 else f"exit status {exit_code}"


@contextmanager
def _stop_signals_held() -> Iterator[None]:
    """Until we have noted a new worker. It inherits the mask, and lifts it once it has its own handlers."""
    if sys.platform == "win32":
        yield
        return
    if START_METHOD != "fork":
        resource_tracker.ensure_running()  # its first start would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(pipe: Any, fit: Callable[[Task], Any] | None) -> None:
    """A worker's life."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent answers it
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # the parent is gone
        fit = fit or pipe.recv()
        while True:
            pipe.send(_attempt(fit, pipe.recv()))


def _die_with_parent() -> None:
    """Even if it ends by SIGKILL, and in the middle of a fit, as the kernels release the GIL."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _attempt(fit: Callable[[Task], T], task: Task) -> tuple[T | None, Exception | None]:
    try:
        return fit(task), None
    except (InputError, OSError, MemoryError) as error:
        return None, error
    except Exception:  # a bug: send it as text, which keeps the traceback and always survives pickling
        return None, RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
