"""Nikon's ND2, through the nd2 package.

That package maps the whole file into memory, and gives zeros for a frame that was never written. So the file's own
list of frames says which exist, and uncompressed ones are read in place, once that is seen to agree with the package.
"""

from __future__ import annotations

import math
import os
import re
import struct
import zlib
from contextlib import suppress
from typing import Any

import nd2
import numpy as np

from ....errors import InputError
from ..movie import check_frame
from ..pixel_size import first_real_size, size_nm
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Stack, shaped_stack

_MAGIC = b"\xda\xce\xbe\x0a"
_MAP_SIGNATURE = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_CHUNK_HEADER = struct.Struct("<4sIQ")  # magic, length of the name, length of the data
_PIXELS_AT = 4096  # within a frame's chunk, after its header, its padded name and a time stamp
_MAX_MAP_BYTES = 256 << 20


def read(path: str, request: Request) -> Stack:
    """The planes of an ND2 file. Its channels are a pixel's samples."""
    chunks = _frame_chunks(path)
    with nd2.ND2File(path) as file:
        return _stack(file, path, chunks)


def _frame_chunks(path: str) -> dict[int, int] | None:
    """The offset of each frame's chunk, by its number. None for the old format built on JPEG 2000."""
    with open(path, "rb") as file:
        if file.read(4) != _MAGIC:
            return None
        file.seek(max(os.path.getsize(path) - 40, 0))
        if file.read(32) != _MAP_SIGNATURE:
            raise InputError(
                f"{path} was cut short: its list of frames, which comes last, is missing. "
                "Copy it again, or recover its frames with nd2.rescue_nd2 and save them as TIFF."
            )
        file.seek(struct.unpack("<Q", file.read(8))[0])
        _, name_bytes, data_bytes = _CHUNK_HEADER.unpack(file.read(_CHUNK_HEADER.size))
        file.seek(name_bytes, os.SEEK_CUR)
        entries = re.findall(rb"(?s)ImageDataSeq\|(\d+)!(.{8}).{8}", file.read(min(data_bytes, _MAX_MAP_BYTES)))
    return {int(number): int.from_bytes(offset, "little") for number, offset in entries}


def _stack(file: Any, path: str, chunks: dict[int, int] | None) -> Stack:
    attributes = file.attributes
    height, width, samples = attributes.heightPx, attributes.widthPx, attributes.componentCount
    check_frame(path, (height, width), file.dtype, samples)
    loops = {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"} or {"T": attributes.sequenceCount}
    total, sizes = math.prod(loops.values()), list(loops.values())
    layout = Layout(height, width, file.dtype, samples, _decode_frames)
    if chunks is None:
        planes = Planes.in_file(path, layout, range(min(total, attributes.sequenceCount)))
    else:
        whole = next(number for number in range(len(chunks) + 1) if number not in chunks)
        planes = Planes.in_file(
            path, layout, range(whole if len(loops) == 1 and "P" not in loops else min(whole, total))
        )
        if attributes.compressionType is None and len(planes):
            planes = _in_place(planes, attributes.widthBytes, chunks)

    stack = shaped_stack("ND2", planes, sizes, "".join(loops), path)
    # The package's parser of optional metadata is fragile, and the pixels do not depend on it.
    with suppress(Exception):
        stack.sample_names = [channel.channel.name for channel in file.metadata.channels]
    with suppress(Exception):
        points = next(loop for loop in file.experiment if loop.type == "XYPosLoop").parameters.points
        stack.axes["position"].names = {index: point.name or "" for index, point in enumerate(points)}
    with suppress(Exception):
        voxel = file.voxel_size()
        stack.pixel_size_nm, doubts = first_real_size([size_nm(voxel.x, voxel.y, "um")], path)
        stack.warnings += doubts
    return stack


def _in_place(decoded: Planes, row_bytes: int, chunks: dict[int, int]) -> Planes:
    path, layout = decoded.paths[0], decoded.layouts[0]
    layout = layout._replace(decoder=None, row_padding=max(row_bytes - layout.row_bytes, 0))
    offsets = np.array([chunks[number] + _PIXELS_AT for number in range(len(decoded))], np.int64)
    inside = np.logical_and.accumulate(offsets + layout.nbytes <= os.path.getsize(path))
    direct, decoded = Planes.in_file(path, layout, offsets[inside]), decoded.take(inside)
    return decoded.or_in_place(direct) if len(direct) else direct


def _decode_frames(path: str, layout: Layout, numbers: np.ndarray, top: int, out: np.ndarray) -> None:
    """Fill `out` from the frames with these numbers."""
    with nd2.ND2File(path) as file:
        channels = file.attributes.channelCount or 1
        for frame, number in zip(out, numbers.tolist(), strict=True):
            try:
                pixels = file.read_frame(number).reshape(channels, layout.height, layout.width, -1)
            except (zlib.error, ValueError, TypeError) as error:
                raise InputError(f"{path}: frame {number + 1} cannot be decoded. Copy it again.") from error
            frame[:] = np.moveaxis(pixels, 0, 2)[top : top + len(frame)].reshape(frame.shape)
