"""Which planes of an HDF5 dataset hold data. HDF5 reads the others as a fill value, without an error."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import h5py
import numpy as np

from ....errors import InputError
from .chunked import Shape, chunk_counts

_MAX_NESTING = 8  # virtual datasets of virtual datasets, which may form a circle


class Written(NamedTuple):
    planes: np.ndarray
    damage: str  # why planes are missing, where a file can be named
    files: list[str]  # that the pixels come from


def written_planes(dataset: Any, shape: Shape) -> Written:
    files = [dataset.file.filename]
    if not dataset.is_virtual:
        files += _raw_files(dataset)
        return Written(~shape.planes_with(~_written_chunks(dataset), dataset.chunks or dataset.shape), "", files)
    covered, lost, damage = np.zeros(shape.counts, bool), np.zeros(shape.counts, bool), ""
    for part in dataset.virtual_sources():
        fault = _fault_of(part, dataset, files, _MAX_NESTING)
        damage = damage or fault
        for selected in _selected(part.vspace, dataset.shape):
            (lost if fault else covered)[np.ix_(*(selected[axis] for axis in shape.others))] = True
    return Written((covered & ~lost).ravel(), damage, list(dict.fromkeys(files)))


def _written_chunks(dataset: Any) -> np.ndarray:
    if dataset.chunks is None:
        return np.full([1] * dataset.ndim, dataset.id.get_storage_size() > 0)
    written = np.zeros(chunk_counts(dataset.shape, dataset.chunks), bool)

    def note(chunk: Any) -> None:
        written[tuple(at // size for at, size in zip(chunk.chunk_offset, dataset.chunks, strict=True))] = True

    dataset.id.chunk_iter(note)
    return written


def _raw_files(dataset: Any) -> list[str]:
    """Pixels may lie in plain files beside the dataset, past whose ends HDF5 reads zeros."""
    files, left = [], dataset.nbytes
    for name, offset, size in dataset.external or ():
        file = os.path.join(os.fsdecode(dataset.id.get_access_plist().get_efile_prefix()), name)
        needed = min(size, left)
        if needed and not (os.path.isfile(file) and os.path.getsize(file) >= offset + needed):
            raise InputError(
                f"{dataset.file.filename} keeps its pixels in {file}, which is missing or cut short. "
                "Copy that again, and run the command in its folder."
            )
        files += [file] if needed else []
        left -= needed
    return files


def _fault_of(part: Any, dataset: Any, files: list[str], nesting: int) -> str:
    """What is wrong with one source of a virtual dataset, if anything. Its files are added to `files`."""
    if "%b" in part.file_name + part.dset_name:  # a pattern, and the dataset ends where its files do
        return ""
    file = _find(part.file_name.replace("%%", "%"), dataset.file.filename)
    if file is None:
        return f"its part {part.file_name} is missing"
    files.append(file)
    with suppress(OSError, KeyError), h5py.File(file, "r") as opened:
        source = opened[part.dset_name.replace("%%", "%")]
        if source.is_virtual and nesting:
            faults = [_fault_of(inner, source, files, nesting - 1) for inner in source.virtual_sources()]
            return next(filter(None, faults), "")
        files += _raw_files(source)
        if not source.is_virtual and _holds(source, part):
            return ""
    return f"its part {os.path.basename(file)} is incomplete"


def _find(name: str, parent: str) -> str | None:
    """Where HDF5 looks for a source file, in its order."""
    if name == ".":
        return parent
    folder = os.path.dirname(os.path.abspath(parent))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", folder).split(os.pathsep)
    folders = [*filter(None, prefixes), folder, "", os.path.dirname(os.path.realpath(parent))]
    if os.path.isabs(name):
        places = [name, *(os.path.join(each, os.path.basename(name)) for each in folders)]
    else:
        places = [os.path.join(each, name) for each in folders]
    return next(filter(os.path.isfile, places), None)


def _holds(source: Any, part: Any) -> bool:
    """Whether all that a virtual dataset takes from this source was written."""
    written, chunk = _written_chunks(source), source.chunks or source.shape
    if _is_unlimited(part.vspace):
        return bool(written.all())
    if part.src_space.get_select_type() == h5py.h5s.SEL_ALL:
        return source.size >= part.vspace.get_select_npoints() and bool(written.all())
    first, last = part.src_space.get_select_bounds()
    if len(last) != source.ndim or any(np.greater_equal(last, source.shape)):
        return False
    taken = tuple(slice(start // side, end // side + 1) for start, end, side in zip(first, last, chunk, strict=True))
    return bool(written[taken].all())


def _is_unlimited(space: Any) -> bool:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*counts, *blocks)


def _selected(space: Any, sizes: tuple[int, ...]) -> Iterator[list[np.ndarray]]:
    """The pieces of a selection, each as its indices along every axis."""
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        yield [np.arange(size) for size in sizes]
    elif space.get_select_type() == h5py.h5s.SEL_NONE:
        return
    elif space.is_regular_hyperslab():
        yield [_strided(*axis) for axis in zip(sizes, *space.get_regular_hyperslab(), strict=True)]
    else:
        for first, last in space.get_select_hyper_blocklist().tolist():
            yield [np.arange(start, end + 1) for start, end in zip(first, last, strict=True)]


def _strided(size: int, start: int, stride: int, count: int, block: int) -> np.ndarray:
    """The count or the block may be unlimited."""
    starts = np.arange(start, size, stride)[: min(count, size)]
    indices = (starts[:, None] + np.arange(min(block, size))).ravel()
    return indices[indices < size]
