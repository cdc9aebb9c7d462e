"""What the user chose of a file's planes, and the refusals that ask for a choice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ...errors import InputError

T = TypeVar("T")
Choice = int | str | None


@dataclass
class Request:
    """What the user chose. Channels and positions count from 1, or go by name."""

    channel: Choice = None
    position: Choice = None
    allow_truncated: bool = False
    all_planes: bool = False
    settled: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.all_planes and (self.channel is not None or self.position is not None):
            raise InputError("--all-planes takes every channel and position. Give it without --channel and --position.")

    def choose(self, axis: str, names: Sequence[str], where: object) -> int:
        """The index of the chosen "channel" or "position" among `names`, which may be empty strings."""
        choice = getattr(self, axis)
        if len(names) == 1 and (choice is None or axis in self.settled):
            return 0
        self.settled.add(axis)
        numbers = [str(index + 1) for index in range(len(names))]
        for labels in (numbers, [name.casefold() for name in names]):
            if choice is not None and labels.count(label := str(choice).strip().casefold()) == 1:
                return labels.index(label)
        listing = ", ".join(f"{n} ({name})" if name else n for n, name in zip(numbers[:12], names, strict=False))
        listing += ", …" * (len(names) > 12)
        if choice is None:
            raise InputError(
                f"{where} holds {len(names)} {axis}s: {listing}. Choose one with --{axis}. "
                "If they are really the frames of one movie, add --all-planes."
            )
        if len(names) == 1:
            raise InputError(f"{where} holds only one {axis}, so there is no {axis} {choice}. Leave out --{axis}.")
        raise InputError(f"{where} has no {axis} {choice}. Give --{axis} one of: {listing}.")

    def choose_among(self, images: Sequence[T], names: Sequence[str], where: object) -> Sequence[T]:
        """Of a file's separate images, the one chosen as a position; or all of them, for all planes."""
        if not images:
            raise InputError(f"{where} holds no image. Check that it is the file you meant.")
        return images if self.all_planes else [images[self.choose("position", names, where)]]

    def accept(self, whole: int, promised: int | None, damage: str, where: object) -> list[str]:
        """Refuse an incomplete movie unless that was allowed, and then return the warning."""
        short = promised is not None and whole < promised
        if whole and not short and not damage:
            return []
        count = f"{whole} of {promised} promised frames are whole" if short else f"{whole} frames are whole"
        if not short and damage:
            count += ", of a number that it does not state"
        cause = damage or "it was cut short, or the acquisition was aborted"
        if not whole:
            raise InputError(f"{where}: {count}: {cause}. Copy it again from where it was recorded.")
        if not self.allow_truncated:
            raise InputError(f"{where}: {count}: {cause}. Add --allow-truncated to go on with the whole frames.")
        return [f"{where}: {count}: {cause}. They are numbered 1..{whole}."]
