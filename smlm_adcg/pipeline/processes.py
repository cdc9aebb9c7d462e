"""Forked workers, for Linux. They start in milliseconds, with the kernels and the calibration already in memory.

`ProcessPoolExecutor` is not used because its workers share one pipe: if one is killed while it sends a large result,
the pool waits for the rest of that result for ever. Here each worker has its own pipe, which its death closes.
"""

from __future__ import annotations

import contextlib
import ctypes
import multiprocessing
import os
import signal
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from ..errors import InputError
from .engines import TASKS_AHEAD_PER_WORKER
from .tasks import Task

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_DEATHS_PER_TASK = 2  # one death may be bad luck; the second points at the task, or at the memory limit
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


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
        self._processes: dict[Connection, BaseProcess] = {}
        self._dismissed: set[Connection] = set()
        self._busy: dict[Connection, int] = {}
        self._answers: dict[int, tuple[Any, Exception | None]] = {}
        self._deaths: Counter[int] = Counter()

    def take(self, index: int) -> T:
        """Wait for the result of task `index`, keeping every worker fed."""
        while True:
            self._hand_out(before=index + TASKS_AHEAD_PER_WORKER * self._size)
            if index in self._answers:
                break
            ready: list[Any] = wait(list(self._busy))
            for pipe in ready:
                self._receive(pipe)
        result, error = self._answers.pop(index)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        # Workers write no files, so there is nothing for them to finish.
        for process in self._processes.values():
            process.kill()
        for pipe in list(self._processes):
            self._bury(pipe)

    def _hand_out(self, before: int) -> None:
        while self._waiting and self._waiting[0] < before and len(self._busy) < self._size:
            pipe = next((pipe for pipe in self._processes if self._is_idle(pipe)), None) or self._start()
            self._busy[pipe] = self._waiting.popleft()
            with contextlib.suppress(ConnectionError):  # a dead worker is noticed when its answer is read
                pipe.send(self._tasks[self._busy[pipe]])
        if not self._waiting:
            self._dismiss_the_idle()

    def _dismiss_the_idle(self) -> None:
        """Early, so that `close` need not wait while their memory is freed."""
        for pipe in filter(self._is_idle, self._processes):
            self._processes[pipe].kill()
            self._dismissed.add(pipe)

    def _is_idle(self, pipe: Connection) -> bool:
        return pipe not in self._busy and pipe not in self._dismissed

    def _start(self) -> Connection:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(self._work, theirs, os.getpid()), daemon=True)
        # Held back until the child has dropped our handlers, and we have noted the child.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            process.start()
            self._processes[ours] = process
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return ours

    def _receive(self, pipe: Connection) -> None:
        index = self._busy.pop(pipe)
        try:
            self._answers[index] = pipe.recv()
        except (EOFError, OSError):
            self._processes[pipe].kill()
            self._try_again(index, _cause(self._bury(pipe)))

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

    def _bury(self, pipe: Connection) -> int:
        process = self._processes.pop(pipe)
        process.join()
        pipe.close()
        return process.exitcode or 0


def _cause(exit_code: int) -> str:
    return f"signal {-exit_code}, {signal.strsignal(-exit_code)}" if exit_code < 0 else f"exit status {exit_code}"


def _serve(work: Callable[[Task], T], pipe: Connection, parent_pid: int) -> None:
    # The kernel kills this worker when its parent ends, even by SIGKILL and in the middle of a fit.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent_pid:
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent answers it
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.send(_attempt(work, pipe.recv()))


def _attempt(work: Callable[[Task], T], task: Task) -> tuple[T | None, Exception | None]:
    try:
        return work(task), None
    except (InputError, OSError, MemoryError) as error:
        return None, error
    except Exception:  # a bug: send it as text, which keeps the traceback and always survives pickling
        return None, RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
