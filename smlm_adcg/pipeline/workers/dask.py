"""Tasks on a running `dask.distributed` cluster. Dask places them, and runs again what a lost worker held."""

from __future__ import annotations

import logging
import platform
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, TypeVar

from distributed import Client, KilledWorker
from distributed.comm import CommClosedError

from ... import __version__
from ...errors import InputError
from .pool import TASKS_AHEAD_PER_WORKER, in_order
from .tasks import Task

T = TypeVar("T")

_CONNECT_S = 15.0
_LOOK_EVERY_S = 2.0
_NO_WORKERS_S = 600.0  # long enough for a cluster that asks its batch system for workers on demand
_GO_ON = "Then run the command again; it goes on from where it stopped."


class DaskPool:
    def __init__(self, address: str, *, warn: Callable[[str], None]) -> None:
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # what matters reaches us as exceptions
        self._address, self._warn = address, warn
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
            ) from None
        self._threads = 0
        self._looked = -_LOOK_EVERY_S
        self._check_workers()

    def close(self) -> None:
        self._client.close()

    def map(self, fit: Callable[[Task], T], tasks: Sequence[Task]) -> Generator[T, None, None]:
        try:
            # The job holds the camera maps. As a task of its own it is sent once, and survives any worker's death.
            shared = self._client.submit(_same, fit, pure=False)
            yield from in_order(partial(self._submit, shared), tasks, self._ahead, self._result)
        except KilledWorker:
            raise InputError(
                f"Several Dask workers in turn died on the same frames. Give them more memory. {_GO_ON}"
            ) from None
        except Exception as error:
            if isinstance(error, ImportError) or "deserializ" in str(error):
                raise InputError(
                    f"Dask cannot load the work. Install this smlm-adcg on its scheduler and workers. {_GO_ON}"
                ) from None
            if isinstance(error, CancelledError) or self._client.status != "running" or _is_lost_connection(error):
                raise InputError(f"Lost the Dask scheduler at {self._address}. Start it again. {_GO_ON}") from None
            raise

    def _check_workers(self) -> None:
        """A worker without this package would not fail its first task, but crash on it."""
        # A lambda is sent by value, so it needs nothing of ours to be read.
        versions = self._client.run(lambda: __import__("smlm_adcg").__version__, on_error="return")
        for worker, version in versions.items():
            if isinstance(version, ImportError) or (isinstance(version, str) and version != __version__):
                self.close()
                raise InputError(f"The Dask worker {worker} does not have smlm-adcg {__version__}. Install it there.")

    def _submit(self, fit: Any, task: Task) -> Any:
        # Early frames first, as only a chunk with no gap before it can be saved.
        return self._client.submit(_apply, fit, task, pure=False, priority=-task.start)

    def _ahead(self) -> int:
        return TASKS_AHEAD_PER_WORKER * max(1, self._count_threads())

    def _count_threads(self) -> int:
        if time.monotonic() - self._looked >= _LOOK_EVERY_S:
            self._threads = sum(self._client.nthreads().values())
            self._looked = time.monotonic()
        return self._threads

    def _result(self, future: Any) -> Any:
        alone_since = None
        while True:
            try:
                return future.result(timeout=_LOOK_EVERY_S)
            except TimeoutError:
                if future.done() and future.status == "error":  # the task's own error, not our wait's
                    raise
            if self._count_threads():
                alone_since = None
            elif alone_since is None:
                alone_since = time.monotonic()
                self._warn(f"The Dask scheduler has no workers. Waiting up to {_NO_WORKERS_S / 60:.0f} min for one.")
            elif time.monotonic() - alone_since > _NO_WORKERS_S:
                raise InputError(f"The Dask scheduler has no workers. Start `dask worker {self._address}`. {_GO_ON}")


def _is_lost_connection(error: Exception) -> bool:
    return isinstance(error, CommClosedError) or isinstance(error.__cause__, CommClosedError)


def _same(fit: T) -> T:
    return fit


def _apply(fit: Callable[[Task], T], task: Task) -> T:
    try:
        return fit(task)
    except (InputError, OSError) as error:  # most often, that node does not see the movie under the same path
        raise InputError(f"On the Dask worker at {platform.node()}: {error}") from None
