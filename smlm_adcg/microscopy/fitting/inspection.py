"""A look at a few frames before a long run: the fits drawn on the data, the background and the residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from ..calibration.calibrate import Calibration
from ..frame_solver import FrameSolver
from ..quantiles import sampled_quantiles
from ..sampling import Frames, busiest_region, has_signal, read_regions, witness_numbers
from .blocks import columns
from .tracking import BATCH_FRAMES, Tracker

SIDE_PX = 128  # the most that a panel can show with single pixels still visible


@dataclass(frozen=True)
class Look:
    """One frame's busiest square. Images are in counts, with NaN at bad pixels."""

    frame: int
    corner_px: tuple[int, int]  # x and y
    data: np.ndarray
    model: np.ndarray
    background: np.ndarray
    pedestal: np.ndarray | float
    emitters: dict[str, np.ndarray]

    @property
    def residual(self) -> np.ndarray:
        """In standard deviations of the noise: about 1 in root mean square, and featureless, if all is well."""
        return (self.data - self.model) / np.sqrt(np.maximum(self.model + self.pedestal, 1.0))


def look(movie: Frames, frame: int, calibration: Calibration) -> Look | None:
    """Fit a frame after those before it, as a run would. None if the frame is constant."""
    first = max(min(frame + 1, movie.n_frames) - BATCH_FRAMES, 0)
    frames = movie.read(first, min(first + BATCH_FRAMES, movie.n_frames))
    shown = frames[frame - first : frame - first + 1]
    if not has_signal(shown)[0]:
        return None
    region = busiest_region(shown[0], SIDE_PX)
    frames, shown = frames[:, *region], shown[:, *region]
    (witnesses,) = read_regions(movie, witness_numbers(first, first + len(frames), movie.n_frames), [region])
    tracker = Tracker(FrameSolver(shown[0].shape), calibration, movie.shape, region, witnesses)
    rows = tracker.fit(frames, first)
    if first + len(frames) > frame + 1:  # near the movie's start, later frames show the background instead
        rows = tracker.fit(shown, frame)
    rows = rows[rows["frame"] == frame]
    model = tracker.model(shown[0], frame, rows)
    corner = (region[1].start, region[0].start)
    rows["spot"]["x"] += corner[0]
    rows["spot"]["y"] += corner[1]
    emitters = columns(rows, calibration, movie.shape)
    counts = calibration.camera.counts(movie.shape, region)
    data = counts.apply(shown)[0]
    return Look(frame, corner, data, model, tracker.background.level.copy(), counts.pedestal, emitters)


def draw(looks: list[Look], text: str, first_frame: int, origin_px: tuple[int, int]) -> Figure:
    """A row of panels for each look, under some lines of text. Labels refer to the whole movie."""
    header = 0.2 * (text.count("\n") + 2)
    figure = Figure(figsize=(15, header + 4.8 * len(looks)), dpi=100, layout="constrained")
    top, body = figure.subfigures(2, 1, squeeze=False, height_ratios=[header, 4.8 * len(looks)]).flat
    top.text(0.01, 0.95, text, va="top", family="monospace", fontsize=10, parse_math=False)
    for each, (fits, background, residual) in zip(looks, body.subplots(len(looks), 3, squeeze=False), strict=True):
        left, upper = each.corner_px[0] + origin_px[0], each.corner_px[1] + origin_px[1]
        extent = (left, left + each.data.shape[1], upper + each.data.shape[0], upper)
        low, high = sampled_quantiles(each.data, 0.002, 0.998)
        for axes, image in (
            (fits, np.where(np.isnan(each.data), each.model, each.data)),
            (background, each.background),
        ):
            axes.imshow(image, cmap="gray", vmin=low, vmax=high, extent=extent, interpolation="nearest")
        x, y = each.emitters["x_px"] + origin_px[0], each.emitters["y_px"] + origin_px[1]
        fits.scatter(x, y, marker="+", s=30, linewidths=0.9, color="#ff3b1f")
        shown = residual.imshow(each.residual, cmap="RdBu_r", vmin=-5, vmax=5, extent=extent, interpolation="nearest")
        fits.set(title=f"frame {each.frame + first_frame + 1}: {len(x)} emitters", xlim=extent[:2], ylim=extent[2:])
        background.set_title("background, on the same grey scale")
        residual.set_title(f"residual / noise: rms {np.sqrt(np.nanmean(each.residual**2)):.2f}")
        body.colorbar(shown, ax=residual, shrink=0.8)
    return figure
