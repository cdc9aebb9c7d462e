"""`adcg calibrate psf` and `adcg calibrate camera`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from smlm_adcg import InputError
from smlm_adcg.io.figures import check_figure_path
from smlm_adcg.io.movies import Movie, check_pixel_size, group_movies, open_movie
from smlm_adcg.io.output import atomic_path, check_output
from smlm_adcg.microscopy.camera.maps import write_camera_maps
from smlm_adcg.microscopy.camera.measuring import calibrate_camera
from smlm_adcg.microscopy.psf.beads.astigmatic import BeadCalibration, calibrate_psf
from smlm_adcg.microscopy.psf.beads.plot import plot_calibration
from smlm_adcg.microscopy.psf.beads.spline import SplineCalibration, calibrate_spline
from smlm_adcg.microscopy.psf.beads.stacks import BeadSettings
from smlm_adcg.microscopy.psf.files import write_psf

from ..console import show, warn
from ..progress import Progress

Calibration = BeadCalibration | SplineCalibration


SUFFIXES = {"spline": (".npz",), "gaussian": (".yaml", ".yml")}


def measure_psf(
    beads: tuple[Path, ...],
    z_step: float,
    pixel_size: float | None,
    output: Path | None,
    model: str | None,
    plot: Path | None,
    z_range: tuple[float, float] | None,
    channel: str | None,
    overwrite: bool,
    as_json: bool,
    **planes: Any,
) -> None:
    outputs = _psf_outputs(output, model)
    plot = plot or outputs[0].with_suffix(".png")
    check_figure_path(plot)
    plots = [plot, plot.with_suffix(".spline" + plot.suffix)][: len(outputs)]
    with ExitStack() as stack:
        movies = _open(stack, beads, channel, (*outputs, *plots), overwrite)
        pixel_size = _pixel_size(movies, pixel_size)
        settings = BeadSettings(z_step_nm=z_step, pixel_size_nm=pixel_size, z_range_nm=z_range, **planes)
        results, warnings = _calibrate_each(outputs, movies, settings)
    lines, summaries = [], []
    for (path, result), picture in zip(results.items(), plots, strict=False):
        with atomic_path(picture) as temporary:
            plot_calibration(result).savefig(temporary, dpi=110)
            measured = {"stacks": [movie.name for movie in movies], **result.describe()}
            write_psf(result.psf, path, measured=measured, overwrite=overwrite)
        summaries.append(_psf_summary(result, path, picture))
        lines += _psf_lines(result, summaries[-1])
        warnings += result.warnings
    summary = summaries[0] | ({"spline": summaries[1]} if len(summaries) > 1 else {})
    _report(lines, summary, list(dict.fromkeys(warnings)), as_json)


def _psf_outputs(output: Path | None, model: str | None) -> list[Path]:
    """With neither, both models. The Gaussian is first: scripts rely on its file, its plot's name and its summary."""
    if output is None:
        return [Path("psf" + SUFFIXES[name][0]) for name in ([model] if model else ["gaussian", "spline"])]
    _check_suffix(output, SUFFIXES[model] if model else SUFFIXES["spline"] + SUFFIXES["gaussian"])
    return [output]


def _calibrate_each(
    outputs: list[Path], movies: list[Movie], settings: BeadSettings
) -> tuple[dict[Path, Calibration], list[str]]:
    """The models that these beads bear out, and a warning for each other one. An error if there is none."""
    results: dict[Path, Calibration] = {}
    warnings = []
    for path in outputs:
        is_spline = path.suffix.lower() in SUFFIXES["spline"]
        calibrate, model = (calibrate_spline, "spline") if is_spline else (calibrate_psf, "Gaussian")
        try:
            results[path] = calibrate(movies, settings)
        except InputError as error:
            if path == outputs[-1] and not results:
                raise
            stale = ", and the file of that name is from an earlier calibration" if path.exists() else ""
            warnings.append(f"{path} is not written{stale}. Only the {model} model fails on these beads: {error}")
    return results, warnings


def _psf_summary(result: Calibration, output: Path, plot: Path) -> dict[str, Any]:
    return result.describe() | {
        "model": result.psf.model,
        "z_range_nm": list(result.psf.z_range_nm),
        "output": str(output),
        "plot": str(plot),
    }


def _psf_lines(result: Calibration, summary: dict[str, Any]) -> list[str]:
    left_out = ", ".join(f"{count} {reason}" for reason, count in result.left_out.items())
    low, high = summary["z_range_nm"]
    return [
        f"Beads: {summary['beads']} used" + (f"; left out: {left_out}" if left_out else ""),
        f"Usable z: {low:.0f} to {high:.0f} nm, with z = 0 at plane {summary['zero_plane']:g}",
        f"Light in the halo beyond the Gaussian: {summary['light_in_halo']:.0%}"
        if "light_in_halo" in summary
        else f"Spline: a table of {summary['reach_px']} pixels to each side",
        f"Median z error on the beads: {summary['median_z_error_nm']:g} nm",
        f"Wrote {summary['output']} and {summary['plot']}",
    ]


def measure_camera(
    dark: Path, lit: tuple[Path, ...], output: Path, channel: str | None, overwrite: bool, as_json: bool
) -> None:
    _check_suffix(output, (".npz",))
    with ExitStack() as stack:
        movies = _open(stack, [dark], channel, [output], overwrite) + _open(stack, lit, channel, [output], overwrite)
        progress = stack.enter_context(Progress("Reading", sum(movie.n_frames for movie in movies), unit="frames"))
        result = calibrate_camera(movies[0], movies[1:], advance=progress.advance)
    maps = result.maps
    write_camera_maps(maps, output, overwrite=overwrite)
    offset, noise = float(np.median(maps.offset_adu)), float(np.median(maps.variance_adu2) ** 0.5)
    gain, bad = None if maps.gain is None else float(np.median(maps.gain)), int(maps.bad.sum())
    lines = [
        f"Median offset: {offset:.1f} ADU",
        f"Median read noise: {noise:.2f} ADU" + (f" ({noise / gain:.2f} photons)" if gain else ""),
        f"Median gain: {gain:.3f} ADU per photon" if gain else "Gain: not measured, for lack of lit frames",
        f"Hot or dead: {bad:,} of {maps.shape[1]}×{maps.shape[0]} pixels",
        f"Wrote {output}",
    ]
    summary = {"offset_adu": offset, "read_noise_adu": noise, "adu_per_photon": gain, "bad_pixels": bad}
    _report(lines, summary | {"output": str(output)}, result.warnings, as_json)


def _check_suffix(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} has the wrong ending for this output. End the name in {' or '.join(suffixes)}.")


def _open(
    stack: ExitStack, paths: Sequence[Path], channel: str | None, outputs: Iterable[Path], overwrite: bool
) -> list[Movie]:
    """Open the movies, and make sure that the outputs can be written."""
    movies = [stack.enter_context(open_movie(path, channel=channel)) for path in group_movies(paths)]
    for output in outputs:
        check_output(output, overwrite=overwrite, inputs=[file for movie in movies for file in movie.files])
    warn(warning for movie in movies for warning in movie.warnings)
    return movies


def _pixel_size(movies: list[Movie], given: float | None) -> float:
    stored = sorted({round(movie.pixel_size_nm, 2) for movie in movies if movie.pixel_size_nm})
    sizes = " and ".join(f"{size:g}" for size in stored)
    if given is not None:
        check_pixel_size(given)
        if any(abs(size / given - 1) > 0.01 for size in stored):
            warn([f"Using the given pixel size, {given:g} nm, although the file says {sizes} nm."])
        return given
    if len(stored) != 1:
        found = f"the stacks state {sizes} nm" if stored else f"{movies[0].name} does not state it"
        raise InputError(f"The pixel size is unknown: {found}. Give it with --pixel-size, in nm.")
    return stored[0]


def _report(lines: list[str], summary: dict[str, Any], warnings: Sequence[str], as_json: bool) -> None:
    warn(warnings)
    show(json.dumps(summary | {"warnings": list(warnings)}, indent=2) if as_json else "\n".join(lines))
