"""Princeton Instruments' SPE, versions 2 and 3. imageio reads the header, and the pixels are read in place."""

from __future__ import annotations

from typing import cast
from xml.etree import ElementTree

import imageio.v3 as imageio
from imageio.plugins.spe import Spec, SpePlugin

from ....errors import InputError
from ..movie import check_frame
from ..planes import Layout, Planes
from ..request import Request
from ..stack import Stack


def read(path: str, request: Request) -> Stack:
    """Several regions of the chip are channels."""
    with open(path, "rb") as stream, imageio.imopen(stream, "r", plugin=SpePlugin, check_filesize=False) as file:
        properties, metadata = file.properties(), cast(SpePlugin, file).metadata(sdt_control=False)
    count, height, width = map(int, properties.shape)
    layout, offset = Layout(height, width, properties.dtype.newbyteorder("<")), Spec.data_start
    step_bytes = layout.nbytes
    if "__xml" in metadata:
        # In version 3, time stamps may follow each frame. imageio would read them as pixels.
        frame = _frame_block(metadata["__xml"], path)
        regions = frame.findall("{*}DataBlock[@type='Region']")
        if request.all_planes and len(regions) > 1:
            raise InputError(f"{path} holds {len(regions)} regions of the chip. Choose one with --channel alone.")
        chosen = request.choose("channel", [""] * len(regions), path)
        offset += sum(int(region.attrib["stride"]) for region in regions[:chosen])
        layout = layout._replace(
            height=int(regions[chosen].attrib["height"]), width=int(regions[chosen].attrib["width"])
        )
        count, step_bytes = int(frame.attrib["count"]), int(frame.attrib["stride"])
    elif len(metadata["ROIs"]) > 1:
        raise InputError(f"{path} holds several regions of the chip in SPE 2. Export one of them as a TIFF stack.")
    check_frame(path, (layout.height, layout.width), layout.dtype)
    return Stack("SPE", Planes.whole(path, layout, offset, count, step_bytes), promised=count)


def _frame_block(footer: bytes, path: str) -> ElementTree.Element:
    frame = None
    if footer.rstrip(b"\0\r\n ").endswith(b">") and b"<!ENTITY" not in footer:
        frame = ElementTree.fromstring(footer.rstrip(b"\0")).find("{*}DataFormat/{*}DataBlock[@type='Frame']")
    if frame is None:
        raise InputError(f"{path} was cut short: its frames' layout, which comes last, is missing. Copy it again.")
    return frame
