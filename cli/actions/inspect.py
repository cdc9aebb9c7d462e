"""The work of `adcg inspect`: what is read, estimated and fitted, before a long run."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from smlm_adcg import InputError
from smlm_adcg.errors import printable
from smlm_adcg.io.figures import check_figure_path, save_figure
from smlm_adcg.io.output import check_output
from smlm_adcg.microscopy.calibration.calibrate import Calibration, calibrate
from smlm_adcg.microscopy.fitting import inspection, planting
from smlm_adcg.microscopy.kernels import loader
from smlm_adcg.pipeline.settings.inputs import Setup, open_setup
from smlm_adcg.pipeline.storage.naming import default_table
from smlm_adcg.pipeline.workers.cpus import default_workers

from ..console import Console, show, warn
from ..movie_options import read_request
from ..summary import describe_blinks, describe_period


def inspect(movie: Path | None, output: Path | None, as_json: bool, overwrite: bool, **flags: Any) -> None:
    request = read_request(flags)
    if (source := movie or request.movie) is None:
        raise click.UsageError("Name a movie, or a --config that names one.")
    with open_setup(source, request.options) as setup:
        output = output or default_table(Path(source), ".inspect.png")
        check_figure_path(output)
        check_output(output, overwrite=overwrite, inputs=setup.inputs)
        loader.prepare(Console(quiet=False).say)
        calibration = calibrate(setup.movie, setup.settings, setup.pixel_size_nm, threads=default_workers())
        frames = sorted({setup.movie.n_frames * sixths // 6 for sixths in (1, 3, 5)})
        looks = [each for frame in frames if (each := inspection.look(setup.movie, frame, calibration))]
        harvest = planting.plant(setup.movie, calibration)
    warnings = (*request.warnings, *setup.warnings, *calibration.warnings)
    warn(warnings)
    findings = (*_findings(source, setup, calibration), *_planted(harvest))
    text = printable("\n".join(f"{label:<12}{value}" for label, value in findings))
    if not looks:
        raise InputError(f"{source}: the frames looked at are constant, so nothing is drawn. Try other --frames.")
    save_figure(inspection.draw(looks, harvest, text, setup.numbers, setup.origin_px, setup.pixel_size_nm), output)
    if as_json:
        read = {"frames": setup.whole.n_frames, "shape": setup.whole.shape, "pixel_size_nm": setup.pixel_size_nm}
        planted = {"brief": harvest.summary(False), "lasting": harvest.summary(True)}
        text = json.dumps(
            read | calibration.describe() | {"planted": planted, "warnings": warnings, "picture": str(output)}, indent=2
        )
    show(text if as_json else f"{text}\n{'picture':<12}{output}")


def _planted(harvest: planting.Harvest) -> Iterator[tuple[str, str]]:
    for label, is_lasting, kind in (("planted", False, "brief"), ("", True, "lasting")):
        shares = (f"{level['found']:.0%} at {level['photons']:,.0f}" for level in harvest.summary(is_lasting))
        yield label, f"{kind} molecules found: {', '.join(shares)} photons"


def _findings(source: Path, setup: Setup, calibration: Calibration) -> Iterator[tuple[str, str]]:
    whole, settings, size_nm, found = setup.whole, setup.settings, setup.pixel_size_nm, calibration.describe()

    def origin(given: object) -> str:
        return "estimated" if given is None else "given"

    yield "movie", f"{source} ({whole.format})"
    yield "frames", f"{whole.n_frames:,} of {whole.shape[1]} × {whole.shape[0]} pixels, {whole.dtype}"
    yield "pixel size", f"{size_nm:g} nm ({setup.pixel_size_source})" if size_nm else "unknown: give --pixel-size NM"
    width = f"{calibration.sigma_px:.2f} pixels" + (f", {calibration.sigma_px * size_nm:.0f} nm" if size_nm else "")
    width += f" ({origin(settings.sigma_px or settings.psf)})"
    if found["width_spread"]:
        width += f", varying by {found['width_spread']:.0%} between emitters"
    if found["light_in_tails"] > 0.005:
        width += f", with {found['light_in_tails']:.0%} of the light in tails"
    if found.get("out_of_round", 0) > 0.01:
        width += ", not round"
    if found.get("stretch_spread"):
        width += f", stretched by {found['stretch_spread']:.0%} from spot to spot"
    yield "PSF sigma", width
    yield "offset", f"{calibration.offset_adu:.1f} ADU ({origin(settings.camera_maps or settings.offset_adu)})"
    estimated = calibration.photons_estimated
    yield "gain", f"{calibration.adu_per_photon:.3g} ADU per photon ({'estimated' if estimated else 'given'})"
    if "typical_photons" in found:
        yield "brightness", f"typically {found['typical_photons']:,.0f} photons" + " (estimated)" * estimated
    yield "blinks", describe_blinks(calibration)
    if calibration.phases.period > 1:
        yield "light", describe_period(calibration, setup.numbers)
    yield "bad pixels", f"{found['bad_pixels']:,} found in the movie, and left out"
    yield "threshold", f"a faint spot needs an evidence of {calibration.min_decrease:.1f}"
