"""`adcg calibrate psf` and `adcg calibrate camera`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np

from smlm_adcg import InputError
from smlm_adcg.io.figures import check_figure_path
from smlm_adcg.io.movies import Movie, check_pixel_size, group_movies, open_movie
from smlm_adcg.io.output import atomic_path, check_output
from smlm_adcg.microscopy.camera.maps import write_camera_maps
from smlm_adcg.microscopy.camera.measuring import calibrate_camera
from smlm_adcg.microscopy.psf.beads.astigmatic import calibrate_psf
from smlm_adcg.microscopy.psf.beads.plot import plot_calibration
from smlm_adcg.microscopy.psf.beads.spline import calibrate_spline
from smlm_adcg.microscopy.psf.beads.stacks import BeadSettings
from smlm_adcg.microscopy.psf.files import write_psf

from ..console import show, warn
from ..movie_options import PATH
from ..progress import Progress
from ..table_steps import numbers_like

channel_option = click.option("--channel", metavar="N|NAME", help="Which of several channels, counted from 1.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")

SUFFIXES = {"spline": (".npz",), "gaussian": (".yaml", ".yml")}
PSF_EXAMPLES = """\b
Examples:
  adcg calibrate psf beads.tif --z-step 10 --pixel-size 100 -o psf.npz
  adcg calibrate psf beads.tif --z-step 10 --model gaussian -o psf.yaml
  adcg calibrate psf field1.tif field2.tif --z-step 20 --zero-plane focus --flip-z
  adcg localize stack.tif --psf psf.npz
"""
CAMERA_EXAMPLES = """\b
Examples:
  adcg calibrate camera dark.tif lit.tif -o camera.npz
  adcg calibrate camera dark.tif dim.tif medium.tif bright.tif
  adcg localize stack.tif --camera-maps camera.npz
"""


def _zero_plane(ctx: click.Context, param: click.Parameter, text: str | None) -> float | str | None:
    if text is None or text.lower() == "focus":
        return text and "focus"
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter("give a plane number, counted from 1, or 'focus'.") from None


@click.command(epilog=PSF_EXAMPLES)
@click.argument("beads", nargs=-1, required=True, type=PATH)
@click.option("--z-step", type=float, required=True, metavar="NM", help="Distance between planes.")
@click.option("--pixel-size", type=float, metavar="NM", help="Pixel size in the sample.  [default: from the file]")
@click.option("-o", "--output", type=PATH, help="The PSF file.  [default: psf.npz; psf.yaml for a Gaussian]")
@click.option(
    "--model",
    type=click.Choice(list(SUFFIXES), case_sensitive=False),
    help="A table of any shape, or an astigmatic Gaussian.  [default: spline, unless the output ends in .yaml]",
)
@click.option("--plot", type=PATH, help="The plot: .png, .pdf or .svg.  [default: the output's name, as .png]")
@click.option(
    "--zero-plane",
    callback=_zero_plane,
    metavar="N|focus",
    help="The plane at z = 0, from 1; 'focus' is where the spot is round or most compact.  [default: the middle plane]",
)
@click.option("--flip-z", is_flag=True, help="Let z fall, not grow, with the plane number.")
@click.option("--z-range", callback=numbers_like("-400..400"), metavar="A..B", help="Keep at most this range, in nm.")
@click.option("--frames-per-plane", type=int, default=1, show_default=True, help="Frames taken at each z.")
@channel_option
@overwrite_option
@json_option
def psf(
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
    """Measure the PSF from z stacks of beads, for `adcg localize --psf`.

    Each of BEADS is one stack: a movie file, or a folder with a file per plane.
    """
    output = output or Path("psf" + SUFFIXES[model or "spline"][0])
    _check_suffix(output, SUFFIXES[model] if model else SUFFIXES["spline"] + SUFFIXES["gaussian"])
    calibrate = calibrate_spline if output.suffix.lower() in SUFFIXES["spline"] else calibrate_psf
    plot = plot or output.with_suffix(".png")
    check_figure_path(plot)
    with ExitStack() as stack:
        movies = _open(stack, beads, channel, (output, plot), overwrite)
        pixel_size = _pixel_size(movies, pixel_size)
        result = calibrate(
            movies, BeadSettings(z_step_nm=z_step, pixel_size_nm=pixel_size, z_range_nm=z_range, **planes)
        )
    measured, (low, high) = result.describe(), result.psf.z_range_nm
    with atomic_path(plot) as temporary:
        plot_calibration(result).savefig(temporary, dpi=110)
        write_psf(result.psf, output, measured={"stacks": [m.name for m in movies], **measured}, overwrite=overwrite)
    left_out = ", ".join(f"{count} {reason}" for reason, count in result.left_out.items())
    lines = [
        f"Beads: {measured['beads']} used" + (f"; left out: {left_out}" if left_out else ""),
        f"Usable z: {low:.0f} to {high:.0f} nm, with z = 0 at plane {measured['zero_plane']:g}",
        f"Light in the halo beyond the Gaussian: {measured['light_in_halo']:.0%}"
        if "light_in_halo" in measured
        else f"Table: {measured['reach_px']} pixels to each side",
        f"Median z error on the beads: {measured['median_z_error_nm']:g} nm",
        f"Wrote {output} and {plot}",
    ]
    summary = measured | {
        "model": result.psf.model,
        "z_range_nm": [low, high],
        "output": str(output),
        "plot": str(plot),
    }
    _report(lines, summary, result.warnings, as_json)


@click.command(epilog=CAMERA_EXAMPLES)
@click.argument("dark", type=PATH)
@click.argument("lit", nargs=-1, type=PATH)
@click.option("-o", "--output", type=PATH, default="camera.npz", show_default=True, help="The maps file.")
@channel_option
@overwrite_option
@json_option
def camera(
    dark: Path, lit: tuple[Path, ...], output: Path, channel: str | None, overwrite: bool, as_json: bool
) -> None:
    """Measure each pixel's offset, read noise and gain, for `adcg localize --camera-maps`.

    DARK is a movie taken without light. Each LIT is a movie of even light, one for each level.
    Without LIT there is no gain map, and one gain is estimated from each movie that is localized.
    """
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
