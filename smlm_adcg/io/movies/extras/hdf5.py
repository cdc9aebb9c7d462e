"""A movie as a dataset in an HDF5 file."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import h5py

from ....errors import InputError
from ...output import same_file
from ..pixel_size import first_real_size, size_nm
from ..request import Request
from ..stack import Stack
from .chunked import array_stack, axis_letter, chosen_images, image_names
from .hdf5_storage import written_planes


def read(path: str, request: Request) -> Stack:
    """Each dataset of three or more axes is a position; failing those, each of two."""
    with h5py.File(path, "r") as file:
        if "locs" in file:
            raise InputError(f"{path} is a table of localizations, not a movie. Give the movie that it was made from.")
        members = dict(_members(file, "", {file.id}))
        datasets = {name: item for name, item in members.items() if isinstance(item, h5py.Dataset)}
        names = image_names(datasets)
        lost = [_lost_link(name, link) for name, link in members.items() if name not in datasets]
        if lost and not names:
            raise InputError(f"{path}: {lost[0]}. Copy that file beside this one.")
        stack = chosen_images(names, lambda name: _stack(path, name, datasets[name]), request, path)
    if lost and request.all_planes:
        stack.damage = lost[0]
    elif lost:
        stack.warnings.append(f"{path}: {lost[0]}. Check that it is not the movie.")
    return stack


def _lost_link(name: str, link: Any) -> str:
    return f"{name} is a link to {link.filename}, which is missing or lacks {link.path}"


def _members(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each dataset once, also behind links to other files; and those of such links that lead nowhere."""
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):  # a second name
            continue
        item = group.get(name)
        if item is None and isinstance(link, h5py.ExternalLink):
            yield prefix + name, link
        elif item is None:
            raise OSError("an object cannot be opened")
        elif item.id not in seen:
            seen.add(item.id)
            if isinstance(item, h5py.Group):
                yield from _members(item, f"{prefix}{name}/", seen)
            elif isinstance(item, h5py.Dataset):
                yield prefix + name, item


@contextmanager
def _open(path: str, name: str) -> Iterator[Any]:
    with h5py.File(path, "r") as file:
        yield file[name]


def _stack(path: str, name: str, dataset: Any) -> Stack:
    stack, shape = array_stack("HDF5", path, name, _open, _letters(dataset))
    written = written_planes(dataset, shape)
    stack = stack.only(written.planes)
    stack.damage, stack.other_paths = written.damage, tuple(file for file in written.files if not same_file(file, path))
    with suppress(KeyError, TypeError, ValueError):
        *_, down, across = dataset.attrs["element_size_um"]  # as Fiji's HDF5 plugin writes it
        stack.pixel_size_nm, doubts = first_real_size([size_nm(across, down, "um")], path)
        stack.warnings += doubts
    return stack


def _letters(dataset: Any) -> str:
    """From ilastik's tags, or else HDF5's own labels."""
    with suppress(KeyError, TypeError, ValueError):
        return "".join(axis_letter(axis["key"]) for axis in json.loads(dataset.attrs["axistags"])["axes"])
    return "".join(axis_letter(axis.label) for axis in dataset.dims)
