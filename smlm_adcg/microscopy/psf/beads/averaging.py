"""Aligns beads in x, y and z and averages them: least squares, by turns for the PSF and for each bead's place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from .gaussian_fit import MOLECULE_PHOTONS
from .volume import Volume, sinc_weights, stiffened, taper
from .windows import Bead, radii

MIN_ROUNDS, MAX_ROUNDS = 7, 14
SEARCH_PX = 3  # how far a peak of the mean plane may lie from where it does in another bead
SEARCH_STEP_NM = 40.0
MAX_STEP = np.array([0.7, 0.7, 100.0])  # x and y in pixels, z in nm
MAX_SHIFT_PX = 5.0
SPREAD_WIDTH = 1.8  # of the sinc that spreads a pixel; short, so that it also passes what coarse pixels alias
MIN_COVER = 0.3
UNLIKE_RATIO = 4.0  # a bead with this many times the median misfit is a clump, or has moved
UNLIKE_FLOOR = 1e-3  # nats per photon
RIM = 0.8  # the background is read beyond this share of the window's reach


@dataclass(frozen=True)
class Evidence:
    """One bead's terms in the normal equations of the volume."""

    pull: np.ndarray  # (splines, size, size): the residual, summed over each spline's planes
    noise: np.ndarray  # the same with the sign of every other plane turned, which leaves only noise
    gram: np.ndarray  # (splines, splines)
    pixels: np.ndarray  # (size, size): how far each one is used
    rows: np.ndarray  # this and the next are (size, samples), from the window's pixels to the volume's
    columns: np.ndarray
    weight: float

    def spread(self, images: np.ndarray) -> np.ndarray:
        return self.rows.T @ (images * np.float32(self.weight)) @ self.columns


@dataclass(frozen=True)
class Average:
    volume: Volume  # of one photon
    beads: list[Bead]
    evidence: list[Evidence]


def molecule_weights(light: np.ndarray) -> np.ndarray:
    """Inverse variances, per photon, of a typical molecule on a typical background whose image is `light`."""
    return MOLECULE_PHOTONS / (1 + MOLECULE_PHOTONS * np.maximum(light, 0))


def average_beads(beads: list[Bead], heights_nm: np.ndarray) -> Average:
    """The beads that are alike, and their mean. Their sources are left where the mean fits them."""
    _place_roughly(beads, heights_nm)
    volume = Volume.empty(heights_nm, len(beads[0].share) // 2)
    evidence = [_evidence(bead, volume, heights_nm, own_light(bead, volume, heights_nm), beads) for bead in beads]
    rounds_left = MIN_ROUNDS
    for index in range(MAX_ROUNDS):
        volume = _normalised(refitted(volume, evidence), beads)
        _settle_sources(beads)
        evidence, misfits = [], []
        for bead in beads:
            light = own_light(bead, volume, heights_nm)
            misfits.append(_align(bead, volume, heights_nm, light))
            light = light - _shift_background(bead, volume, heights_nm, light)
            evidence.append(_evidence(bead, volume, heights_nm, light, beads))
        oddness = _oddness(np.array(misfits)) if index else np.ones(len(beads))
        alike = (oddness <= UNLIKE_RATIO) | (index >= MAX_ROUNDS - 3)
        beads = [beads[i] for i in np.flatnonzero(alike)]
        # Odd beads count less, or several clumps would pull the mean so far that none of them stood out.
        evidence = [replace(evidence[i], weight=evidence[i].weight / oddness[i] ** 2) for i in np.flatnonzero(alike)]
        rounds_left = rounds_left - 1 if alike.all() else max(rounds_left - 1, 4)
        if not rounds_left:
            break
    return Average(volume, beads, evidence)


def refitted(volume: Volume, evidence: Sequence[Evidence]) -> Volume:
    """The volume that fits these beads, whose evidence was gathered against `volume`."""
    gram = pooled_gram(evidence)
    relaxed = np.tensordot(np.linalg.solve(stiffened(gram), gram), volume.images, 1)
    return volume.with_images(
        relaxed + correction(evidence, reduce(np.add, (item.spread(item.pull) for item in evidence)))
    )


def correction(evidence: Sequence[Evidence], pull: np.ndarray) -> np.ndarray:
    """The change of the volume's images that `pull` asks for."""
    cover = sum(item.spread(item.pixels) for item in evidence) / float(sum(item.weight for item in evidence))
    return np.tensordot(np.linalg.inv(stiffened(pooled_gram(evidence))), pull, 1) / np.maximum(cover, MIN_COVER)


def pooled_gram(evidence: Sequence[Evidence]) -> np.ndarray:
    return np.sum([item.weight * item.gram for item in evidence], 0, dtype=float)


def own_light(bead: Bead, volume: Volume, heights_nm: np.ndarray) -> np.ndarray:
    """The bead's planes less the background and the tails of its neighbours."""
    light = bead.planes - np.float32(bead.background)
    faded = volume.with_images(volume.images * taper(volume.reach_px))
    for other in bead.neighbours:
        images = faded.seen(other.pixel + other.shift_px - bead.source.pixel)
        basis = volume.basis(np.clip(heights_nm - other.height_nm, *volume.span_nm))
        light -= np.tensordot(basis * np.float32(other.brightness), images, 1)
    return light


def usable_pixels(bead: Bead) -> np.ndarray:
    """The bead's share of each pixel, and zero where the volume, moved onto the bead, ends."""
    reach = len(bead.share) // 2
    columns, rows = (np.abs(np.arange(-reach, reach + 1) - shift) <= reach - 1 for shift in bead.source.shift_px)
    return bead.share * np.outer(rows, columns)


def _place_roughly(beads: list[Bead], heights_nm: np.ndarray) -> None:
    """Background from the rim, and the place from the cross-correlation with a bead of median brightness."""
    step_nm = heights_nm[1] - heights_nm[0]
    stride = max(1, int(SEARCH_STEP_NM / step_nm))
    rim = radii(len(beads[0].share)) > RIM * (len(beads[0].share) // 2)

    def spectrum(bead: Bead) -> np.ndarray:
        weights = bead.share * rim + 1e-9
        bead.background = float(np.quantile((bead.planes * weights).sum((1, 2)) / weights.sum(), 0.2))
        planes = ndimage.uniform_filter1d(bead.planes - bead.background, stride, 0)[::stride] * bead.share
        # Less the mean plane, so that what changes with z decides, and not the length of the overlap.
        return fft.rfftn(planes - 0.9 * planes.mean(0), (2 * len(planes), *planes.shape[1:]))

    typical = sorted(beads, key=lambda bead: bead.source.peak)[(len(beads) - 1) // 2]
    reference = spectrum(typical).conj()
    count, size = len(reference) // 2, len(rim)
    lags, shifts = np.arange(-(count // 2), count // 2 + 1), np.arange(-SEARCH_PX, SEARCH_PX + 1)
    photons = float(((typical.planes - typical.background) * typical.share).sum((1, 2)).max())
    for bead in beads:
        scores = fft.irfftn(spectrum(bead) * reference, (2 * count, size, size))[np.ix_(lags, shifts, shifts)]
        lag, row, column = np.unravel_index(scores.argmax(), scores.shape)
        bead.source.height_nm = float(lags[lag] * stride * step_nm)
        bead.source.shift_px = shifts[[column, row]].astype(float)
        bead.source.brightness = max(photons, 1e-9) * bead.source.peak / typical.source.peak
    middle_nm = np.median([bead.source.height_nm for bead in beads])
    for bead in beads:
        bead.source.height_nm -= float(middle_nm)


def _settle_sources(beads: list[Bead]) -> None:
    """Give the neighbours that are not fitted themselves a brightness by their peak, and their bead's height."""
    fitted = {bead.source for bead in beads}
    for bead in beads:
        for other in set(bead.neighbours) - fitted:
            other.brightness = bead.source.brightness * other.peak / bead.source.peak
            other.height_nm = bead.source.height_nm


def _normalised(volume: Volume, beads: list[Bead]) -> Volume:
    """Fix the two things that the data leave open: no light at the rim in focus, and one photon in all."""
    focus = volume.at(np.array([volume.focus_nm(volume.reach_px / 4)]))[0]
    cover = ndimage.zoom(np.mean([bead.share for bead in beads], 0), len(focus) / len(beads[0].share), order=1)
    radius = radii(len(focus), 0.5) / (volume.reach_px - 1)
    level = np.average(focus, weights=(cover**2 + 1e-9) * ((radius > RIM) & (radius <= 1)))
    photons = max(float(((focus - level) * taper(volume.reach_px)).sum()) / 4, 1e-3)
    for bead in beads:
        bead.background += float(level) * bead.source.brightness
        bead.source.brightness *= photons
    return volume.with_images((volume.images - level) / photons)


def _align(bead: Bead, volume: Volume, heights_nm: np.ndarray, light: np.ndarray) -> tuple[float, float]:
    """One Gauss-Newton step on the bead's brightness and place. Returns its misfit, and the standard error of that."""
    source = bead.source
    covered = volume.covers(heights_nm - source.height_nm)
    own_nm = heights_nm[covered] - source.height_nm
    image, by_x, by_y = volume.seen_with_slopes(source.shift_px).reshape(3, len(volume.images), -1)
    basis = volume.basis(own_nm)
    model = basis @ image
    terms = np.array([model, basis @ by_x, basis @ by_y, -volume.basis(own_nm, 1) @ image, np.ones_like(model)])
    roots = np.sqrt(molecule_weights(model) * usable_pixels(bead).ravel())
    terms *= roots
    data = light[covered].reshape(model.shape) * roots / np.float32(source.brightness)
    flat = terms.reshape(len(terms), -1)
    scale = np.sqrt(np.einsum("ij,ij->i", flat, flat)) + 1e-30
    normal = (flat @ flat.T) / np.outer(scale, scale) + 1e-6 * np.eye(len(flat))
    solution = np.linalg.solve(normal, flat @ data.ravel() / scale) / scale
    gain = max(float(solution[0]), 0.2)
    step = np.clip(solution[1:4] / gain, -MAX_STEP, MAX_STEP)
    source.brightness *= gain
    source.shift_px = np.clip(source.shift_px + step[:2], -MAX_SHIFT_PX, MAX_SHIFT_PX)
    limit_nm = np.ptp(heights_nm) / 2
    source.height_nm = float(np.clip(source.height_nm + step[2], -limit_nm, limit_nm))
    residual = (data - np.tensordot(solution.astype(np.float32), terms, 1)) / gain
    # The laser may flicker, and beads and background bleach: each plane has its own brightness and level.
    free = terms[[0, -1]].swapaxes(0, 1) / scale[[0, -1], None]
    residual -= (residual[:, None] @ free.swapaxes(1, 2) @ np.linalg.pinv(free @ free.swapaxes(1, 2)) @ free)[:, 0]
    return misfit_beyond_noise(residual)


def misfit_beyond_noise(residual: np.ndarray) -> tuple[float, float]:
    """Nats per photon and their standard error, from weighted residuals of (planes, pixels).

    Products of neighbouring planes stand for squares, so noise drops out.
    """
    products = 0.5 * residual[1:] * residual[:-1]
    return float(products.sum(1).mean()), float(np.sqrt((products**2).sum()) / len(products))


def _shift_background(bead: Bead, volume: Volume, heights_nm: np.ndarray, light: np.ndarray) -> np.float32:
    own_nm = heights_nm - bead.source.height_nm
    covered = volume.covers(own_nm)
    model = np.tensordot(volume.basis(own_nm[covered]).mean(0), volume.seen(bead.source.shift_px), 1)
    residual = light[covered].mean(0) - bead.source.brightness * model
    change = np.average(residual, weights=usable_pixels(bead) * molecule_weights(100 * model))
    bead.background += float(change)
    return np.float32(change)


def _oddness(misfits: np.ndarray) -> np.ndarray:
    """Each bead's misfit over the median bead's, and at least 1. Of two beads, neither can be called the odd one."""
    misfit, error = misfits.T
    typical = max(np.sort(misfit)[len(misfit) // 2], UNLIKE_FLOOR / UNLIKE_RATIO)
    return np.maximum((misfit - 3 * error) / typical, 1)


def _evidence(bead: Bead, volume: Volume, heights_nm: np.ndarray, light: np.ndarray, beads: list[Bead]) -> Evidence:
    source = bead.source
    covered = volume.covers(heights_nm - source.height_nm)
    basis, pixels = volume.basis(heights_nm[covered] - source.height_nm), usable_pixels(bead)
    residual = light[covered] / np.float32(source.brightness) - np.tensordot(basis, volume.seen(source.shift_px), 1)
    # Shot noise makes a bead's weight its brightness; the cap keeps a clump from outvoting the single beads.
    weight = min(source.brightness / float(np.median([other.source.brightness for other in beads])), 1.3)
    columns, rows = (sinc_weights(volume.distances(shift) / 2, SPREAD_WIDTH) for shift in source.shift_px)
    signs = np.resize(np.array([1, -1], np.float32), len(basis))
    pull, noise = (np.tensordot(splines, residual, 1) * pixels for splines in (basis.T, basis.T * signs))
    return Evidence(pull, noise, basis.T @ basis, ndimage.maximum_filter(pixels, 3), rows, columns, weight)
