"""A look at a few frames before a long run: the fits drawn on the data, the background and the residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure, SubFigure

from ..calibration.calibrate import Calibration
from ..frame_solver import FrameSolver
from ..kernels.layout.sizes import LEAST_MEAN
from ..quantiles import sampled_quantiles
from ..sampling import Frames, busiest_region, has_signal, read_regions, witness_numbers
from .columns import columns
from .planting import Harvest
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
        return (self.data - self.model) / np.sqrt(np.maximum(self.model + self.pedestal, LEAST_MEAN))


def look(movie: Frames, frame: int, calibration: Calibration) -> Look | None:
    """Fit a frame after those before it, as a run would. None if the frame is constant."""
    alike = calibration.phases.like(frame, range(movie.n_frames))
    numbers = alike[max(int(np.searchsorted(alike, frame)) + 1 - BATCH_FRAMES, 0) :][:BATCH_FRAMES]
    shown = movie.read(frame, frame + 1)
    if not has_signal(shown)[0]:
        return None
    region = busiest_region(shown[0], SIDE_PX)
    far = witness_numbers(numbers, calibration.phases, movie.n_frames)
    (stack,), shown = read_regions(movie, [*numbers.tolist(), *far], [region]), shown[:, *region]
    tracker = Tracker(FrameSolver(shown[0].shape), calibration, movie.shape, region, stack[len(numbers) :])
    rows = tracker.fit(stack[: len(numbers)], numbers)
    if numbers[-1] > frame:  # near the movie's start, later frames show the background instead
        rows = tracker.fit(shown, np.array([frame]))
    rows = rows[rows["frame"] == frame]
    background, model = tracker.last_images(rows)
    corner = (region[1].start, region[0].start)
    rows["spot"]["x"] += corner[0]
    rows["spot"]["y"] += corner[1]
    emitters = columns(rows, calibration, movie.shape)
    counts = calibration.camera.counts(movie.shape, region)
    data = counts.apply(shown)[0]
    return Look(frame, corner, data, model, background, counts.pedestal, emitters)


def _draw_harvest(figure: SubFigure, harvest: Harvest, pixel_size_nm: float | None) -> None:
    found, precision = figure.subplots(1, 2)
    for is_lasting, label, colour in ((False, "on for one frame", "C0"), (True, "on throughout", "C1")):
        levels = harvest.summary(is_lasting)
        photons, share, error, uncertainty = (
            np.array([level[key] for level in levels], float)
            for key in ("photons", "found", "error_px", "uncertainty_px")
        )
        found.plot(photons, 100 * share, "o-", color=colour, label=label)
        precision.plot(photons, error * (pixel_size_nm or 1), "o-", color=colour, label=f"{label}: true error")
        precision.plot(photons, uncertainty * (pixel_size_nm or 1), "--", color=colour, label="reported uncertainty")
    found.set(title="planted molecules that were found", ylabel="%", ylim=(-3, 103))
    precision.set(title="and how well, along each axis", ylabel="nm" if pixel_size_nm else "pixels", ylim=(0, None))
    for axes in (found, precision):
        axes.set(xscale="log", xlabel="photons in a frame")
        ticks = np.unique(harvest.photons)
        axes.set_xticks(ticks, [f"{each:,.0f}" for each in ticks])
        axes.minorticks_off()
        axes.legend()


def draw(
    looks: list[Look],
    harvest: Harvest,
    text: str,
    numbers: range,
    origin_px: tuple[int, int],
    pixel_size_nm: float | None,
) -> Figure:
    """Some lines of text, what became of the planted molecules, and a row of panels for each look.

    Labels refer to the whole movie, in which the fitted frames have `numbers`.
    """
    heights = [0.2 * (text.count("\n") + 2), 3.6, 4.8 * len(looks)]
    figure = Figure(figsize=(15, sum(heights)), dpi=100, layout="constrained")
    top, middle, body = figure.subfigures(3, 1, squeeze=False, height_ratios=heights).flat
    top.text(0.01, 0.95, text, va="top", family="monospace", fontsize=10, parse_math=False)
    _draw_harvest(middle, harvest, pixel_size_nm)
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
        fits.set(title=f"frame {numbers[each.frame]}: {len(x)} emitters", xlim=extent[:2], ylim=extent[2:])
        background.set_title("background, on the same grey scale")
        residual.set_title(f"residual / noise: rms {np.sqrt(np.nanmean(each.residual**2)):.2f}")
        body.colorbar(shown, ax=residual, shrink=0.8)
    return figure
