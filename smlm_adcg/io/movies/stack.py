"""From all the planes that a format holds to the one movie that was asked for."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError
from ..names import absolute
from .movie import Movie, check_frame
from .planes import PlaneFrames, Planes, is_grey
from .request import Request

_MAX_LABELS = 1_000_000  # channels or positions; frames may be labelled so
CUT_SHORT = "the file was cut short"


@dataclass
class Axis:
    """The channel, or the position, of each plane."""

    labels: np.ndarray
    names: Mapping[int, str]  # every label that the file has or promises

    @classmethod
    def of(cls, labels: np.ndarray, names: Sequence[str] = (), count: int = 0) -> Axis:
        known = sorted({*np.unique(labels).tolist(), *range(count)})
        return cls(labels, {label: str(names[label]) if 0 <= label < len(names) else "" for label in known})


@dataclass
class Stack:
    """What a format's reader found."""

    format: str
    planes: Planes  # the whole ones
    axes: dict[str, Axis] = field(default_factory=dict)  # by "channel" and "position"
    promised: int | None = None  # frames, for each channel and position
    damage: str = ""  # why frames are known to be missing
    sample_names: Sequence[str] = ()  # where a pixel's samples are channels, not colours
    pixel_size_nm: float | None = None
    warnings: list[str] = field(default_factory=list)
    other_paths: tuple[str, ...] = ()  # inputs that hold no plane

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.planes.paths + self.other_paths))

    def only(self, keep: np.ndarray) -> Stack:
        """Without the planes that turn out to be missing."""
        axes = {name: Axis(axis.labels[keep], axis.names) for name, axis in self.axes.items()}
        return replace(self, planes=self.planes.take(keep), axes=axes)


def promised_frames(stack: Stack, request: Request) -> int | None:
    if stack.promised is None or not request.all_planes:
        return stack.promised
    return stack.promised * math.prod(len(axis.names) for axis in stack.axes.values())


def chosen_planes(stack: Stack, request: Request, where: object) -> Planes:
    """The planes of the chosen channel and position."""
    if request.all_planes:
        return stack.planes
    keep = np.ones(len(stack.planes), bool)
    for name, axis in stack.axes.items():
        if len(axis.names) > 1 or any(axis.names.values()):
            index = request.choose(name, list(axis.names.values()), where)
            keep &= axis.labels == list(axis.names)[index]
    return stack.planes.take(keep)


def to_movie(stack: Stack, request: Request, where: object, name: str) -> Movie:
    """Make every check that can be made before the work starts."""
    planes = chosen_planes(stack, request, where)
    planes = replace(planes, paths=tuple(map(absolute, planes.paths)))
    warnings = request.accept(len(planes), promised_frames(stack, request), stack.damage, where)
    layout = planes.common_layout()
    check_frame(where, (layout.height, layout.width), layout.dtype, layout.samples)
    frames = _one_sample(planes, layout.samples, stack.sample_names, request, where)
    for axis in ("channel", "position"):
        request.choose(axis, [""], where)
    if layout.decoder:
        frames.read(0, 1, 0, 1)  # a missing codec shows now
    return Movie(
        frames,
        len(planes) * (layout.samples if frames.sample is None else 1),
        (layout.height, layout.width),
        layout.dtype.newbyteorder("="),
        stack.format,
        name,
        stack.pixel_size_nm,
        tuple(dict.fromkeys(stack.warnings + warnings)),
        tuple(map(absolute, stack.paths)),
    )


def _one_sample(planes: Planes, samples: int, names: Sequence[str], request: Request, where: object) -> PlaneFrames:
    if samples == 1:
        return PlaneFrames(planes)
    chosen = request.channel is not None and "channel" not in request.settled
    if len(names) != samples:
        names = ("red", "green", "blue", "")[:samples] if samples in (3, 4) else [""] * samples
        height = planes.common_layout().height
        looks = {0, len(planes) // 2, len(planes) - 1}
        if samples in (3, 4) and not chosen and all(is_grey(planes.read(i, i + 1, 0, height)) for i in looks):
            return PlaneFrames(planes, grey=True)
    if request.all_planes:
        return PlaneFrames(planes, sample=None)
    if request.channel is not None and not chosen:
        raise InputError(f"{where} has several channels, each in colour. Save the one you need as a grey stack.")
    return PlaneFrames(planes, request.choose("channel", names, where))


def depth_warning(where: object, slices: int, times: int) -> list[str]:
    """Time is often stored as z, so z alone is no news. Both at once is."""
    if min(slices, times) <= 1:
        return []
    return [f"{where} has {slices} slices at each of {times} time points. Every slice is taken as a frame."]


def check_places(
    places: np.ndarray, where: object, remedy: str = "To take the planes as they are stored, add --all-planes."
) -> None:
    """Refuse planes that claim one place. `places` has a row for each: its channel, time and so on."""
    distinct = len(np.unique(places, axis=0))
    if distinct < len(places):
        raise InputError(
            f"{where}: {len(places) - distinct} of {len(places)} planes claim the channel, position and time of "
            f"another, so their order is unknown. {remedy}"
        )


def shaped_stack(format: str, planes: Planes, sizes: Sequence[int], letters: str, where: object) -> Stack:
    """The first planes of an array whose axes before height and width have these sizes and letters."""
    axes, promised = axes_from_shape(sizes, letters, len(planes), where)
    size = dict(zip(letters, sizes, strict=False))
    return Stack(format, planes, axes, promised, warnings=depth_warning(where, size.get("Z", 1), size.get("T", 1)))


def axes_from_shape(sizes: Sequence[int], letters: str, count: int, where: object) -> tuple[dict[str, Axis], int]:
    """The axes of the first `count` planes of an array, and the frames it promises. `sizes` omits height and width.

    T and Z are time. Of axes without a name the longest is time, and the others channel, then position.
    """
    roles = {"C": "channel", "S": "channel", "E": "channel", "P": "position", "R": "position", "M": "position"}
    role = {i: roles[letter] for i, letter in enumerate(letters) if letter in roles and sizes[i] > 1}
    unnamed = [i for i, size in enumerate(sizes) if size > 1 and i not in role and letters[i : i + 1] not in ("T", "Z")]
    unnamed.sort(key=lambda i: (sizes[i], -i))
    if not any(letter in "TZ" and size > 1 for letter, size in zip(letters, sizes, strict=False)):
        unnamed = unnamed[:-1]
    free = [name for name in ("channel", "position") if name not in role.values()]
    role |= dict(zip(unnamed, free, strict=False))
    if len(unnamed) > len(free) or len(set(role.values())) < len(role) or any(sizes[i] > _MAX_LABELS for i in role):
        raise InputError(f"{where} has more dimensions than time, channel and position. Save one movie of it.")
    axes, step, promised = {}, 1, 1
    for i in reversed(range(len(sizes))):
        if i in role:
            axes[role[i]] = Axis.of(np.arange(count) // min(step, count + 1) % sizes[i], count=sizes[i])
        else:
            promised *= sizes[i]
        step *= sizes[i]
    return axes, promised


def join_stacks(stacks: list[Stack], request: Request, where: object) -> Stack:
    """Stacks end to end, each cut to the chosen channel and position."""
    if len(stacks) == 1:
        return stacks[0]
    parts = [chosen_planes(stack, request, stack.paths[0]) for stack in stacks]
    joined = Stack(stacks[0].format, Planes.joined(parts), sample_names=stacks[0].sample_names)
    joined.promised = sum(
        max(promised_frames(stack, request) or 0, len(part)) for stack, part in zip(stacks, parts, strict=True)
    )
    for stack, part in zip(stacks, parts, strict=True):
        if not joined.damage and (stack.damage or len(part) < (promised_frames(stack, request) or 0)):
            joined.damage = f"in {os.path.basename(stack.paths[0])}, {stack.damage or CUT_SHORT}"
    sizes = {stack.pixel_size_nm for stack in stacks} - {None}
    if len(sizes) > 1:
        raise InputError(
            f"{where}: the files state different pixel sizes. If they are separate movies, name the files."
        )
    joined.pixel_size_nm = sizes.pop() if sizes else None
    joined.warnings = next((stack.warnings for stack in stacks if stack.warnings), [])
    joined.other_paths = tuple(path for stack in stacks for path in stack.other_paths)
    return joined
