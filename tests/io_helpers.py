"""Small movies in the layouts that acquisition software writes."""

import json
import struct
import zlib

import numpy as np
import pandas as pd

from smlm_adcg.io.movies import open_movie


def frames(*leading, dtype=np.uint16, height=12, width=17):
    """Pixels that differ everywhere, on a frame that is not square."""
    return np.random.default_rng(len(leading)).integers(1, 120, (*leading, height, width)).astype(dtype)


def pixels(source, **options):
    with open_movie(source, **options) as movie:
        return movie.read(0, movie.n_frames)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def directory(entries, following=0):
    """A little-endian IFD from (tag, type, count, value or offset)."""
    packed = b"".join(struct.pack("<HHII", *entry) for entry in entries)
    return struct.pack("<H", len(entries)) + packed + struct.pack("<I", following)


def image_tags(height, width, offset):
    sizes = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    return [*sizes, (273, 4, 1, offset), (277, 3, 1, 1), (278, 4, 1, height), (279, 4, 1, 2 * height * width % 2**32)]


def write_one_directory(path, data, *, shape=None, following=0):
    """ImageJ's layout for large stacks: one IFD, then all pixels, which start at byte 512."""
    count, height, width = shape or data.shape
    text = f"ImageJ=1.54f\nimages={count}\nslices={count}\n\0".encode()
    head = b"II*\0\x08\0\0\0" + directory(
        sorted([*image_tags(height, width, 512), (270, 2, len(text), 256)]), following
    )
    path.write_bytes((head.ljust(256, b"\0") + text).ljust(512, b"\0") + data.astype("<u2").tobytes())


def write_stk(path, data, wavelengths=None):
    """MetaMorph's layout, calibrated at 0.107 µm."""
    count, height, width = data.shape
    settings = struct.pack("<8I", 3, 1, 4, 300, 5, 300, 6, 308).ljust(44, b"\0") + struct.pack("<3I", 107, 1000, 3)
    planes = b"".join(struct.pack("<6I", 0, 1, 2455000, 10 * k, 2455000, 10 * k) for k in range(count))
    waves = b"".join(struct.pack("<2I", wavelength, 1) for wavelength in wavelengths or [0] * count)
    start = 320 + len(planes) + len(waves)
    own = [(33628, 4, 4, 256), (33629, 5, count, 320), (33630, 5, count, 320 + len(planes))]
    head = (b"II*\0\x08\0\0\0" + directory(image_tags(height, width, start) + own)).ljust(256, b"\0")
    path.write_bytes((head + settings + b"um").ljust(320, b"\0") + planes + waves + data.astype("<u2").tobytes())


def write_micromanager(path, images, summary, *, pixel_um=0.0, crashed=False, unwritten=0):
    """One file. `images` holds ((channel, slice, frame, position), pixels).

    After a crash the index is at its full length, and the last IFD points into the zeros that the file was
    allocated with. `unwritten` images are then in the index, but only their IFD reached the disk.
    """
    text = json.dumps({"UUID": "run-1", "MicroManagerVersion": "2.0.3", **summary}).encode()
    text += b" " * (len(text) % 2)
    slots = len(images) + 5
    at = first = 48 + len(text) + 20 * slots
    index, body = bytearray(), bytearray()
    for number, (place, image) in enumerate(images):
        keys = dict(zip(("ChannelIndex", "SliceIndex", "FrameIndex", "PositionIndex"), place, strict=True))
        metadata = json.dumps({**keys, "PixelSizeUm": pixel_um, "Note": "x" * (number % 50)}).encode() + b"\0"
        blank = [(270, 2, 0, 0)] * 2 if number == 0 else []
        blank += [(282, 5, 1, 8), (283, 5, 1, 8), (296, 3, 1, 1)]  # tifffile counts on 13 tags, as in real files
        start = at + 6 + 12 * (10 + len(blank))
        end = start + image.nbytes + len(metadata)
        tags = sorted([*image_tags(*image.shape, start), *blank, (51123, 2, len(metadata), start + image.nbytes)])
        content = image.astype("<u2").tobytes() + metadata
        body += directory(tags, end if crashed or number < len(images) - 1 else 0)
        body += bytes(len(content)) if number >= len(images) - unwritten else content
        index += struct.pack("<5I", *place, at)
        at = end
    head = b"II*\0" + struct.pack("<9I", first, 54773648, 40 + len(text), 0, 0, 0, 0, 2355492, len(text))
    index = struct.pack("<2I", 3453623, slots if crashed else len(images)) + index.ljust(20 * slots, b"\0")
    path.write_bytes(head + text + index + body + bytes(4000 if crashed else 8))


def write_series(folder, data, per_part, *, name="run_MMStack_Pos0", position=0, summary=None, **options):
    paths = []
    for part, start in enumerate(range(0, len(data), per_part)):
        paths.append(folder / f"{name}{f'_{part}' if part else ''}.ome.tif")
        images = [((0, 0, t, position), data[t]) for t in range(start, min(start + per_part, len(data)))]
        write_micromanager(paths[-1], images, {"Frames": len(data), **(summary or {})}, **options)
    return paths


def _nd2_value(name, value):
    kind = {bool: 1, int: 3, float: 6, str: 8, dict: 11}[type(value)]
    head = bytes([kind, len(name) + 1]) + (name + "\0").encode("utf-16-le")
    if isinstance(value, dict):
        items = b"".join(_nd2_value(*item) for item in value.items())
        return head + struct.pack("<IQ", len(value), len(head) + 12 + len(items)) + items + bytes(8 * len(value))
    if isinstance(value, str):
        return head + (value + "\0").encode("utf-16-le")
    return head + struct.pack({1: "<?", 3: "<I", 6: "<d"}[kind], value)


def write_nd2(path, data, *, written=None, compressed=False, row_padding=0, pixel_um=0.16):
    """Version 3 of the format, from an array of time × position × channel × height × width."""
    times, positions, channels, height, width = data.shape
    images = np.moveaxis(data.reshape(-1, channels, height, width), 1, -1).astype("<u2")[:written]
    row_bytes = 2 * width * channels + row_padding
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": row_bytes, "uiComp": channels}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": len(images)}
    attributes["eCompression"] = 0 if compressed else 2
    plane = {"uiCompCount": 1, "pFluorescentProbe": {"m_sName": "dye"}}
    planes = {f"a{k}": {"sDescription": f"Dye{k + 1}", **plane} for k in range(channels)}
    picture = {"bCalibrated": True, "dCalibration": pixel_um}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    loop = {"eType": 1, "uLoopPars": {"uiCount": times, "dStart": 0.0, "dPeriod": 10.0, "dDuration": 0.0}}
    if positions > 1:
        points = {f"p{k}": {"dPosName": f"Well{k + 1}"} for k in range(positions)}
        loop["ppNextLevelEx"] = {"inner": {"eType": 2, "uLoopPars": {"Points": points}}}
    chunks = {}
    for number, image in enumerate(images):
        stored = b"".join(row.tobytes() + bytes(row_padding) for row in image)
        chunks[f"ImageDataSeq|{number}!"] = bytes(8) + (zlib.compress(stored) if compressed else stored)
    chunks["ImageAttributesLV!"] = _nd2_value("SLxImageAttributes", attributes)
    chunks["ImageMetadataSeqLV|0!"] = _nd2_value("SLxPictureMetadata", picture)
    chunks["ImageMetadataLV!"] = _nd2_value("SLxExperiment", loop)

    def chunk(name, content, name_bytes=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, name_bytes, len(content)) + name.ljust(name_bytes, b"\0") + content

    out, listing = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, content in chunks.items():
        listing += name.encode() + struct.pack("<QQ", len(out), len(content))
        out += chunk(name.encode(), content)
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(out))
    path.write_bytes(out + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing))


def localizations(count=50, *, three_d=False):
    """A table as the fitter writes it, within a frame of 2048 pixels of 100 nm."""
    rng = np.random.default_rng(count)
    columns = {"id": np.arange(1, count + 1), "frame": np.sort(rng.integers(1, 40, count))}
    columns |= {name: rng.uniform(60, 204_000, count) for name in ("x [nm]", "y [nm]")}
    if three_d:
        columns["z [nm]"] = rng.uniform(-500, 500, count)
    sizes = ["sigma1 [nm]", "sigma2 [nm]", "uncertainty_z [nm]"] if three_d else ["sigma [nm]"]
    for name in [*sizes, "intensity [photon]", "offset [photon]", "bkgstd [photon]", "uncertainty_xy [nm]"]:
        columns[name] = rng.uniform(5, 200, count)
    table = pd.DataFrame(columns)
    table.attrs = {"pixel_size_nm": 100.0, "width_px": 2048, "height_px": 2048, "n_frames": 45}
    return table
