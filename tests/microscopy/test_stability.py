"""A crop, a range of frames, a mirror or reversed time changes the calibration, and the rows, little."""

from functools import cache

import numpy as np
import pytest
from fitting_helpers import distances, localize, positions
from hypothesis import given, settings
from hypothesis import strategies as st

from smlm_adcg.microscopy.simulation import Scene, simulate

SIDE, FRAMES = 72, 160
CELL = {"cell": 40, "fibres": 40, "granules": 60, "bleach_frames": 200}
OPTICS = {"psf": "pupil", "thickness_nm": 300, "camera": "emccd", "adu_per_photon": 30}
SCENE = Scene(frames=FRAMES, width_px=SIDE, height_px=SIDE, density_per_um2=0.3, on_frames=3, **CELL, **OPTICS)


@cache
def whole():
    movie, _ = simulate(SCENE)
    return movie, localize(movie)


@settings(max_examples=10)
@given(st.integers(0, 30), st.integers(0, 30), st.integers(0, 80), st.booleans(), st.booleans())
def test_a_part_in_any_direction_gives_what_the_whole_gave(left, top, first, is_mirrored, is_reversed):
    movie, table = whole()
    part = localize(movie[first:, top:, left:][:: -1 if is_reversed else 1, :, :: -1 if is_mirrored else 1])
    ours, theirs = part.attrs["calibration"], table.attrs["calibration"]
    for name, share in ("sigma_px", 0.04), ("noise_slope", 0.1), ("min_decrease", 0.02):
        assert ours[name] == pytest.approx(theirs[name], rel=share)
    assert abs(ours["psf_misfit"] - theirs["psf_misfit"]) < 0.005
    found = positions(part)
    found[:, 0] = FRAMES + 1 - found[:, 0] if is_reversed else found[:, 0] + first
    found[:, 1] = SIDE - found[:, 1] if is_mirrored else found[:, 1] + left
    found[:, 2] += top
    expected = positions(table)
    for these, those in (found, expected), (expected, found):
        inner = these[np.all(these > [first, left + 5, top + 5], axis=1)]
        assert np.mean(distances(inner, those) < 0.3) > 0.95
