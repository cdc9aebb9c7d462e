"""Pupil optics, structured background and motion."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optics_helpers import spot, true_samples, true_shape
from scipy import integrate, ndimage

from smlm_adcg import InputError
from smlm_adcg.microscopy.psf.files import write_psf
from smlm_adcg.microscopy.psf.spline import SplinePsf
from smlm_adcg.microscopy.simulation import Scene, simulate, simulate_frames, true_drift_nm
from smlm_adcg.microscopy.simulation.keys import ABERRATIONS
from smlm_adcg.microscopy.simulation.optics import AIRY_SCALE

BEAD = Scene(frames=1, density_per_um2=0, fiducials=1, fiducial_photons=1, background=0, psf="pupil", blur_nm=0)
EMPTY = Scene(frames=20, density_per_um2=0, background=10)


def images(scene):
    return np.array([frame.expected_photons for frame in simulate_frames(scene)])


def elongation(image):
    """The core's second moments as (σx² − σy² + 2i cov) / (σx² + σy²): its angle is twice the long axis's."""
    core = np.maximum(image - 0.3 * image.max(), 0)
    y, x = np.indices(image.shape)
    places = x + 1j * y - np.average(x + 1j * y, weights=core)
    return (core * places**2).sum() / (core * np.abs(places) ** 2).sum()


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), pixel_nm=st.floats(60, 180), aperture=st.floats(0.9, 1.33))
def test_a_perfect_pupil_in_focus_gives_the_airy_pattern(seed, pixel_nm, aperture):
    scene = replace(BEAD, seed=seed, pixel_size_nm=pixel_nm, numerical_aperture=aperture, width_px=40, height_px=30)
    sigma_nm = AIRY_SCALE * scene.wavelength_nm / (2 * np.pi * aperture)
    airy = images(replace(scene, psf="airy", sigma_nm=sigma_nm, numerical_aperture=1.3, blur_nm=40))
    np.testing.assert_allclose(images(scene), airy, atol=0.03 * airy.max())


def test_defocus_dims_the_axis_as_the_diffraction_integral_says():
    scene = replace(BEAD, frames=3, z_step_nm=300, pixel_size_nm=20, numerical_aperture=1.2, sigma_nm=100)
    peaks = images(scene).max((1, 2))
    wave = integrate.quad(
        lambda r: 2 * r * np.exp(2j * np.pi * 300 / 670 * np.sqrt(1.33**2 - (1.2 * r) ** 2)), 0, 1, complex_func=True
    )[0]
    assert peaks[[0, 2]] / peaks[1] == pytest.approx(abs(wave) ** 2, rel=0.03)


@pytest.mark.parametrize("name", ABERRATIONS)
def test_each_aberration_lowers_the_peak_by_marechals_rule(name):
    scene = replace(BEAD, pixel_size_nm=20, width_px=30, height_px=30)
    assert images(replace(scene, **{name: 0.4})).max() / images(scene).max() == pytest.approx(np.exp(-0.16), abs=0.015)


@pytest.mark.parametrize(
    ("changes", "above"),
    [
        ({"astigmatism_rad": 0.7}, 1),
        ({"oblique_astigmatism_rad": 0.7}, 1j),
        ({"phase_mask": "tetrapod", "z_step_nm": 1200}, 1),
    ],
)
def test_spots_stretch_one_way_above_the_focus_and_across_it_below(changes, above):
    below_focus, _, above_focus = images(replace(BEAD, **{"frames": 3, "z_step_nm": 400} | changes))
    assert (elongation(above_focus) / above).real > 0.6 and (elongation(below_focus) / above).real < -0.6


def test_a_double_helix_has_two_lobes_that_turn_steadily():
    stack = images(replace(BEAD, frames=9, z_step_nm=200, phase_mask="double-helix", blur_nm=40))
    assert [ndimage.label(image > 0.6 * image.max())[1] for image in stack] == [2] * 9
    turns = np.abs(np.diff(np.unwrap(np.angle([elongation(image) for image in stack])))) / 2
    assert np.degrees(turns) == pytest.approx(15, abs=2)


def test_aberrations_grow_across_the_field_and_a_tilt_changes_z():
    scene = replace(BEAD, width_px=180, height_px=60, fiducials=3, field_astigmatism_rad=1.0, tilt_nm=900)
    frame = next(simulate_frames(scene))
    assert frame.truth["z [nm]"] == pytest.approx(900 * (frame.truth["x [nm]"] / 18000 - 0.5))
    left, middle, right = (elongation(part).real for part in np.split(frame.expected_photons, 3, axis=1))
    assert left < -0.3 and abs(middle) < 0.02 and right > 0.3


def test_a_spline_file_draws_its_own_shape_up_to_the_edges(tmp_path):
    z_nm = np.linspace(-500, 500, 41)
    write_psf(SplinePsf(100, z_nm, true_samples(z_nm, 14)), tmp_path / "psf.npz")
    scene = Scene(width_px=20, height_px=33, density_per_um2=3, psf="measured", psf_file=str(tmp_path / "psf.npz"))
    frame, image = next(simulate_frames(scene)), np.full(scene.shape, scene.background)
    for x, y, z, photons in zip(*list(frame.truth.values())[1:5], strict=True):
        sigma_x, sigma_y, shift_x, shift_y = true_shape(z)
        image += photons * spot(scene.shape, x / 100 + shift_x, y / 100 + shift_y, sigma_x, sigma_y)
    np.testing.assert_allclose(frame.expected_photons, image, rtol=2e-3)
    with pytest.raises(InputError, match="pixels of 100 nm"):
        simulate(replace(scene, pixel_size_nm=130))


def test_mid_frame_switching_dims_only_the_ends_of_a_blink():
    scene = Scene(frames=400, width_px=16, height_px=16, density_per_um2=8, photons=1, photons_spread=0, on_frames=4)
    blinks = simulate(replace(scene, mid_frame_switching=True))[1].groupby("molecule")["intensity [photon]"].agg(list)
    long = [shares for shares in blinks if len(shares) > 2]
    assert {share for shares in long for share in shares[1:-1]} == {1}
    assert np.mean([[shares[0], shares[-1]] for shares in long], 0) == pytest.approx(0.5, abs=0.04)
    assert np.mean([shares for shares in blinks if len(shares) == 1]) == pytest.approx(1 / 3, abs=0.04)


def test_molecules_diffuse_and_fiducials_do_not():
    truth = simulate(Scene(frames=150, density_per_um2=0.5, on_frames=10, diffusion_nm=80, fiducials=1))[1]
    steps = truth.groupby("molecule")[["x [nm]", "y [nm]"]].diff()
    assert steps[truth["molecule"] > 1].std().tolist() == pytest.approx([80, 80], rel=0.05)
    assert steps[truth["molecule"] == 1].abs().max().max() == 0


def test_smear_keeps_light_and_centre_and_adds_the_variance_of_a_straight_path():
    scene = Scene(frames=500, width_px=48, height_px=48, structure="grid", density_per_um2=0.04, background=0)
    variances, middles = [], np.arange(48) * 100 + 50
    for frame in simulate_frames(replace(scene, smear_nm=300)):
        profile, x_nm = frame.expected_photons.sum(0), frame.truth["x [nm]"][0]
        assert profile.sum() == pytest.approx(frame.truth["intensity [photon]"][0], rel=1e-3)
        assert np.average(middles, weights=profile) == pytest.approx(x_nm, abs=1)
        variances.append(np.average((middles - x_nm) ** 2, weights=profile))
    assert np.mean(variances) - 120**2 - 100**2 / 12 == pytest.approx(300**2 / 12, rel=0.2)


@pytest.mark.parametrize("kind", ["fibres", "granules"])
def test_structure_has_its_height_bleaches_and_drifts_with_the_sample(kind):
    scene = replace(EMPTY, drift_nm=400, bleach_frames=19, **{kind: 100})
    still, moved = (images(replace(scene, background_drifts=drifts)) - 10 for drifts in (False, True))
    assert 50 <= still[0].max() < 300 and np.median(still[0]) < 10
    np.testing.assert_allclose(still[-1], still[0] / np.e, atol=1e-9)
    x_px, y_px, _ = true_drift_nm(scene)[-1] / 100
    expected = ndimage.map_coordinates(still[-1], np.mgrid[8:56, 8:56] - np.reshape([y_px, x_px], (2, 1, 1)), order=1)
    np.testing.assert_allclose(moved[-1, 8:56, 8:56], expected, atol=3)


def test_the_laser_comes_on_and_flickers_for_molecules_and_background_alike():
    scene = Scene(frames=300, width_px=8, height_px=8, fiducials=1, ambient=2, flicker=0.1, laser_on_frame=4)
    frames = list(simulate_frames(scene))
    assert all((frame.expected_photons == 2).all() and not len(frame.truth["frame"]) for frame in frames[:3])
    power = np.array([frame.background[0, 0] - 2 for frame in frames[3:]]) / scene.background
    assert np.log(power).std() == pytest.approx(0.1, rel=0.15)
    assert [frame.truth["intensity [photon]"][0] for frame in frames[3:]] == pytest.approx(20000 * power)


def test_stops_shade_the_field_and_hide_molecules():
    scene = replace(EMPTY, field_stop=0.75, seam_nm=600, second_view=3, density_per_um2=2)
    frame = next(simulate_frames(scene))
    assert frame.background[32, [0, 20, 32, 44, 63]] == pytest.approx([0, 10, 0, 30, 0], abs=1e-3)
    x_nm, y_nm = (simulate(scene)[1][["x [nm]", "y [nm]"]].to_numpy() - 3200).T
    assert np.hypot(x_nm, y_nm).max() == pytest.approx(2400, abs=20) and 300 <= np.abs(x_nm).min() < 320


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coma_x_rad": 0.2}, "psf: pupil"),
        ({"psf": "pupil", "numerical_aperture": 1.49}, "refractive_index"),
        ({"psf": "pupil", "psf_file": "psf.npz"}, "psf: measured"),
        ({"psf": "measured"}, "needs psf_file"),
        ({"psf": "pupil", "wavelength_nm": 0.67}, "300 to 1500"),
        ({"psf": "pupil", "phase_mask": "helix"}, "double-helix"),
        ({"tilt_nm": 50}, "3D scene"),
    ],
)
def test_impossible_optics_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Scene(**changes)
