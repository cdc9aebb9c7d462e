"""The flags on the movie, the camera and the fit, which `localize` and `inspect` share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from smlm_adcg.microscopy.settings import LOSSES, METHODS, FitSettings

if TYPE_CHECKING:
    from smlm_adcg.pipeline.settings.config import Config

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path, and go on in a batch

# A flag that is left out is None, so that the config can speak. Each is stored under its key in the config.
_OPTIONS = (
    click.option("--config", type=PATH, metavar="FILE.yaml", help="Settings, or a run record. Flags win over it."),
    click.option(
        "--pixel-size",
        "pixel_size_nm",
        type=float,
        metavar="NM",
        help="Pixel size in the sample.  [default: from the movie's metadata; without it, lengths are in pixels]",
    ),
    click.option("--frames", metavar="A..B[:STEP]", help="Only these frames, counted from 1, both included."),
    click.option("--roi", metavar="X,Y,W,H", help="Only this region: its corner (from 0) and size, in pixels."),
    click.option("--channel", metavar="N|NAME", help="Which of several channels, counted from 1."),
    click.option("--position", metavar="N|NAME", help="Which of several stage positions, counted from 1."),
    click.option(
        "--all-planes/--no-all-planes",
        default=None,
        help="Take every plane as a frame, though the file calls them channels, positions or colours.",
    ),
    click.option(
        "--allow-truncated/--no-allow-truncated", default=None, help="Use the whole frames of a file that is cut short."
    ),
    click.option("--offset", "offset_adu", type=float, metavar="ADU", help="Dark level.  [default: estimated]"),
    click.option("--adu-per-photon", type=float, metavar="G", help="Gain, EM gain included.  [default: estimated]"),
    click.option("--emccd/--no-emccd", default=None, help="The camera is an EMCCD, which doubles the variance."),
    click.option("--camera-maps", type=PATH, metavar="FILE", help="sCMOS maps from `adcg calibrate camera`."),
    click.option("--camera-origin", metavar="X,Y", help="Where a cropped movie's first pixel lies in the maps."),
    click.option(
        "--sigma", "sigma_nm", type=float, metavar="NM", help="The PSF's standard deviation.  [default: estimated]"
    ),
    click.option(
        "--psf",
        type=PATH,
        metavar="FILE",
        help="Fit z too, with a PSF file of `adcg calibrate psf`, SMAPpy or Picasso.",
    ),
    click.option(
        "--z-scale",
        type=float,
        metavar="FACTOR",
        help="Multiplies the PSF's z, for an index mismatch (about 0.8 from oil into water).  [default: 1]",
    ),
    click.option(
        "--false-spots",
        "false_spots_per_megapixel",
        type=float,
        metavar="RATE",
        help="Sensitivity: false spots expected per megapixel. More finds dimmer emitters.  "
        f"[default: {FitSettings.false_spots_per_megapixel:g}]",
    ),
    click.option("--min-decrease", type=float, metavar="E", help="Instead: the least evidence that keeps an emitter."),
    click.option("--blinks/--no-blinks", default=None, help="Write one row per blink, fitted across its frames."),
    click.option("--loss", type=click.Choice(LOSSES, case_sensitive=False), help=f"[default: {FitSettings.loss}]"),
    click.option(
        "--method",
        type=click.Choice(METHODS, case_sensitive=False),
        help=f"The others are the paper's variants and our versions of its baselines.  [default: {FitSettings.method}]",
    ),
)


def movie_options(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def read_request(flags: Mapping[str, Any]) -> Config:
    """The config named in `flags`, if any, with the other flags laid over it."""
    # Not at the top: these load numpy, and --help does without.
    from smlm_adcg.pipeline.settings.config import read_config
    from smlm_adcg.pipeline.settings.options import OPTION_NAMES, PARSERS

    given = {name: flags[name] for name in OPTION_NAMES if flags[name] is not None}
    values = {name: PARSERS[name](value) if name in PARSERS else value for name, value in given.items()}
    return read_config(flags["config"]).overridden(values, "flag")
