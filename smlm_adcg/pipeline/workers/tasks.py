"""What is handed to a worker. A chunk of tall frames is shared among several, each with some of its tiles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")
Chunk = tuple[int, int]  # frames, 0-based and half-open


class Task(NamedTuple):
    start: int
    stop: int
    part: int = 0
    parts: int = 1

    def share(self, tiles: Sequence[T]) -> Sequence[T]:
        return tiles[self.part * len(tiles) // self.parts : (self.part + 1) * len(tiles) // self.parts]


def split(chunks: Iterable[Chunk], parts: int) -> list[Task]:
    return [Task(start, stop, part, parts) for start, stop in chunks for part in range(parts)]


def tapered(tasks: list[Task], most: int) -> list[Task]:
    """With the last two cut smaller, into at most so many pieces, so that no core waits long for the others.

    Each piece reads its band's whole width again, which is why the others stay whole.
    """
    result = tasks[:-2]
    for (start, stop, part, parts), cuts in zip(tasks[-2:], (min(2, most), min(4, most)), strict=False):
        result += [Task(start, stop, part * cuts + piece, parts * cuts) for piece in range(cuts)]
    return result


def by_chunk(tasks: Iterable[Task], results: Iterator[T]) -> Iterator[tuple[Chunk, list[T]]]:
    """The results of tasks in their order, gathered for each chunk."""
    gathered: list[T] = []
    for task in tasks:
        gathered.append(next(results))
        if task.part == task.parts - 1:
            yield (task.start, task.stop), gathered
            gathered = []
