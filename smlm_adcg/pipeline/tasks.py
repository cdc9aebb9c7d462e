"""What is handed to a worker. A chunk of tall frames is shared among several, each with some bands of tiles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

T = TypeVar("T")
Chunk = tuple[int, int]  # frames, 0-based and half-open


class Task(NamedTuple):
    start: int
    stop: int
    part: int = 0
    parts: int = 1


def split(chunks: Iterable[Chunk], parts: int) -> list[Task]:
    return [Task(start, stop, part, parts) for start, stop in chunks for part in range(parts)]


def by_chunk(tasks: Iterable[Task], results: Iterable[T]) -> Iterator[tuple[Chunk, list[T]]]:
    """The results of tasks in their order, gathered for each chunk."""
    gathered: list[T] = []
    for task, result in zip(tasks, results, strict=True):
        gathered.append(result)
        if len(gathered) == task.parts:
            yield (task.start, task.stop), gathered
            gathered = []
