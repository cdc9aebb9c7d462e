"""Bead stacks and camera frames with known answers, made without the package's simulator."""

import numpy as np
from scipy.special import ndtr

BEADS_XY = ((20.3, 19.6), (62.8, 22.1), (23.5, 58.9), (60.1, 61.4))


def spot(shape, x, y, sigma_x, sigma_y):
    rows = np.diff(ndtr((np.arange(shape[0] + 1) - y) / sigma_y))
    return np.outer(rows, np.diff(ndtr((np.arange(shape[1] + 1) - x) / sigma_x)))


def true_shape(z_nm, focal_offset_nm=250):
    sigma_x, sigma_y = (1.3 * np.hypot(1, (z_nm + sign * focal_offset_nm) / 400) for sign in (1, -1))
    return sigma_x, sigma_y, 4e-4 * z_nm, -8e-7 * z_nm**2


def bead_stack(beads=BEADS_XY, *, heights_nm=None, photons=3e4, shape_at=true_shape, shape=(80, 84), z_nm=None):
    """41 planes, 25 nm apart, unless `z_nm` says otherwise."""
    z_nm = np.linspace(-500, 500, 41) if z_nm is None else z_nm
    light = np.full((len(z_nm), *shape), 20.0)
    for (x, y), height in zip(beads, heights_nm or [0] * len(beads), strict=True):
        for plane, z in zip(light, z_nm, strict=True):
            sigma_x, sigma_y, shift_x, shift_y = shape_at(z - height)
            plane += photons * spot(shape, x + shift_x, y + shift_y, sigma_x, sigma_y)
    return (100 + np.random.default_rng(0).poisson(light)).astype(np.uint16)


class Sensor:
    """An sCMOS chip: striped offsets and gains, and a long tail of noisy pixels."""

    def __init__(self, shape=(48, 64), seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.offset = 100 + rng.normal(0, 1, shape) + rng.normal(0, 1, shape[1])
        self.variance = 4 + np.minimum(rng.lognormal(0, 1.7, shape), 400)
        self.gain = 2.2 * (1 + rng.normal(0, 0.03, shape) + rng.normal(0, 0.02, shape[1]))

    def record(self, n_frames, photons=0.0):
        shape = (n_frames, *self.offset.shape)
        adu = self.offset + self.gain * self.rng.poisson(photons, shape) + self.rng.normal(0, self.variance**0.5, shape)
        return np.clip(np.rint(adu), 0, 65535).astype(np.uint16)


def true_samples(z_nm, reach_px, step_px=0.5):
    """The table of `true_shape`: the light in pixels centred at every `step_px` from the emitter."""
    places = np.arange(-reach_px, reach_px + step_px / 2, step_px)
    planes = []
    for sigma_x, sigma_y, shift_x, shift_y in zip(*true_shape(np.asarray(z_nm, float)), strict=True):
        across, down = (
            ndtr((places + 0.5 - shift) / sigma) - ndtr((places - 0.5 - shift) / sigma)
            for sigma, shift in ((sigma_x, shift_x), (sigma_y, shift_y))
        )
        planes.append(np.outer(down, across))
    return np.array(planes)
