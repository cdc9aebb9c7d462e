"""Short jobs on a few threads, of which the caller's is one.

A `ThreadPoolExecutor` would not do: its jobs cannot hand out jobs of their own, and its caller only waits. Then a
single worker would use two threads, each with its own fresh memory. Importing it also takes as long as a job.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")


class Crew:
    def __init__(self, threads: int) -> None:
        self._threads = threads

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        return self.run(*(partial(function, *each) for each in zip(*arguments, strict=False)))

    def run(self, *jobs: Callable[[], Any]) -> list[Any]:
        """The jobs' results, or the error of the first that fails. No thread outlives the call."""
        waiting, results = deque(enumerate(jobs)), [None] * len(jobs)
        errors: dict[int, Exception] = {}

        def work() -> None:
            with suppress(IndexError):  # none is left
                while not errors:
                    index, job = waiting.popleft()
                    try:
                        results[index] = job()
                    except Exception as error:
                        errors[index] = error

        helpers = []
        try:
            for _ in range(min(self._threads, len(jobs)) - 1):
                helper = threading.Thread(target=work, name="adcg")
                helper.start()
                helpers.append(helper)
            work()
        finally:
            waiting.clear()
            for helper in helpers:
                helper.join()
        if errors:
            raise errors[min(errors)]
        return results
