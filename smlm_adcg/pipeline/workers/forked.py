"""One forked worker with a pipe each way, which its death closes.

`multiprocessing` does the same, but loading it and starting through it adds 15 ms to a run that may take one second.
"""

from __future__ import annotations

import ctypes
import os
import pickle
import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

_PR_SET_PDEATHSIG = 1
STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class Worker:
    """Answers each request with `answer(request)`. Make it with `STOP_SIGNALS` blocked, and `bury` it in the end."""

    def __init__(self, answer: Callable[[Any], Any]) -> None:
        parent_pid = os.getpid()
        (requests, self._requests), (self._answers, answers) = _pipe(), _pipe()
        with requests, answers:
            self.pid = os.fork()
            if self.pid == 0:
                try:
                    _tie_to_parent(parent_pid)
                    while True:
                        _send(answer(pickle.load(requests)), answers)
                finally:
                    os._exit(1)  # whatever happens, the rest of the stack is the parent's to unwind

    def fileno(self) -> int:
        """Readable once the worker has begun to answer, or has died."""
        return self._answers.fileno()

    def ask(self, request: Any) -> None:
        with suppress(BrokenPipeError):  # a dead worker is noticed when its answer is read
            _send(request, self._requests)

    def receive(self) -> Any:
        """Raises EOFError if the worker died before the answer's end."""
        try:
            return pickle.load(self._answers)
        except pickle.UnpicklingError:
            raise EOFError from None

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)

    def bury(self) -> int:
        """Wait for its end, and return its exit status, or the negative of the signal that killed it."""
        self._answers.close()
        with suppress(BrokenPipeError):
            self._requests.close()
        try:
            return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        except ChildProcessError:  # whoever started us may have set SIGCHLD to be ignored
            return 0


def _pipe() -> tuple[BinaryIO, BinaryIO]:
    reading, writing = os.pipe()
    return open(reading, "rb"), open(writing, "wb")


def _send(value: Any, pipe: BinaryIO) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _tie_to_parent(parent_pid: int) -> None:
    # The kernel kills this worker when its parent ends, even by SIGKILL and in the middle of a fit.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent_pid:
        os._exit(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent answers it
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
