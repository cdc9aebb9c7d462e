"""Stream a simulated scene to disk: an ImageJ TIFF, its truth, and its drift if it has any."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import tifffile

from ...errors import InputError
from ...io.output import atomic_path, check_output
from ...io.tables import csv_header, csv_rows
from . import join_columns, simulate_frames, true_drift_nm
from .scene import Scene

_ROWS_AT_ONCE = 20_000
_FRAMES_AT_ONCE = 1000
_BYTES_PER_ROW = 45


class SceneFiles(NamedTuple):
    movie: Path
    truth: Path
    drift: Path | None
    n_emitters: int


def write_scene(
    scene: Scene,
    movie_path: str | Path,
    *,
    overwrite: bool = False,
    inputs: Sequence[Path] = (),
    on_frame: Callable[[], None] | None = None,
) -> SceneFiles:
    """Write NAME.tif and NAME.truth.csv, and NAME.drift.csv if the scene drifts. Each appears whole or not at all."""
    movie = Path(movie_path)
    if movie.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{movie}: a simulated movie is a TIFF file. Give a name that ends in .tif.")
    truth = movie.with_suffix(".truth.csv")
    drift = movie.with_suffix(".drift.csv") if scene.drift_nm or scene.drift_z_nm else None
    paths = [path for path in (movie, truth, drift) if path is not None]
    for path in paths:
        check_output(path, overwrite=overwrite, inputs=inputs)
    _check_space(scene, movie)
    with ExitStack() as stack:
        temporary = {path: stack.enter_context(atomic_path(path)) for path in paths}
        with temporary[truth].open("wb") as truth_file:
            rows = _TruthWriter(truth_file)
            _write_tiff(scene, temporary[movie], _images(scene, rows, on_frame))
            rows.flush()
        if drift is not None:
            temporary[drift].write_bytes(_drift_csv(scene))
    return SceneFiles(movie, truth, drift, rows.count)


def _check_space(scene: Scene, movie: Path) -> None:
    rows = scene.emitters_per_frame + scene.fiducials
    needed = scene.frames * (2 * scene.width_px * scene.height_px + _BYTES_PER_ROW * rows)
    free = shutil.disk_usage(movie.resolve().parent).free
    if needed > free:
        raise InputError(
            f"{movie} and its truth would take {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free there. "
            "Lower frames or the frame's size, or write elsewhere."
        )


class _TruthWriter:
    """Gathers frames into batches, because formatting a few rows at a time is slow."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._waiting: list[dict[str, np.ndarray]] = []
        self.count = self._written = 0

    def add(self, columns: dict[str, np.ndarray]) -> None:
        if self._file.tell() == 0:
            self._file.write(csv_header(list(columns)))
        self._waiting.append(columns)
        self.count += len(columns["frame"])
        if self.count - self._written >= _ROWS_AT_ONCE or len(self._waiting) >= _FRAMES_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        if self.count > self._written:
            self._file.write(csv_rows(join_columns(self._waiting)))
        self._waiting, self._written = [], self.count


def _images(scene: Scene, rows: _TruthWriter, on_frame: Callable[[], None] | None) -> Iterator[np.ndarray]:
    for frame in simulate_frames(scene):
        rows.add(frame.truth)
        if on_frame is not None:
            on_frame()
        yield frame.image


def _write_tiff(scene: Scene, path: Path, images: Iterator[np.ndarray]) -> None:
    pixels_per_um = 1000 / scene.pixel_size_nm
    with warnings.catch_warnings():
        # Past 4 GB an ImageJ file has one directory only. That is the format, and no frame is lost.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(
            path,
            images,
            shape=(scene.frames, *scene.shape),
            dtype=np.uint16,
            imagej=True,
            photometric="minisblack",
            resolution=(pixels_per_um, pixels_per_um),
            metadata={"axes": "ZYX" if scene.z_step_nm else "TYX", "unit": "um"},
        )


def _drift_csv(scene: Scene) -> bytes:
    names = ["x [nm]", "y [nm]", "z [nm]"][: 3 if scene.is_3d else 2]
    columns = {"frame": np.arange(1, scene.frames + 1), **dict(zip(names, true_drift_nm(scene).T, strict=False))}
    return csv_header(list(columns)) + csv_rows(columns)
