from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, special
from scipy.spatial import cKDTree

from smlm_adcg import InputError
from smlm_adcg.microscopy.psf.astigmatic import AstigmaticPsf, write_psf
from smlm_adcg.microscopy.simulation import Scene, simulate, simulate_frames, true_drift_nm
from smlm_adcg.microscopy.simulation.camera import make_sensor
from smlm_adcg.microscopy.simulation.optics import AIRY_SCALE

ONE_BEAD = Scene(frames=1, width_px=48, height_px=40, density_per_um2=0, fiducials=1, background=0)


def first(scene):
    return next(simulate_frames(scene))


def moments_nm(image, pixel_nm):
    """Centroid and widths of one spot, less the pixel's own variance of 1/12."""
    result = []
    for profile in (image.sum(0), image.sum(1)):
        middles = np.arange(len(profile)) + 0.5
        mean = np.average(middles, weights=profile)
        result.append((mean, np.sqrt(np.average((middles - mean) ** 2, weights=profile) - 1 / 12)))
    return np.array(result).T.ravel() * pixel_nm


@given(seed=st.integers(0, 10**6), pixel_nm=st.floats(65, 160), sigma_px=st.floats(0.9, 2.5))
def test_a_spot_has_the_true_position_width_and_brightness(seed, pixel_nm, sigma_px):
    frame = first(replace(ONE_BEAD, seed=seed, pixel_size_nm=pixel_nm, sigma_nm=sigma_px * pixel_nm))
    expected = [frame.truth[name][0] for name in ("x [nm]", "y [nm]", "sigma [nm]", "sigma [nm]")]
    assert moments_nm(frame.expected_photons, pixel_nm) == pytest.approx(expected, abs=0.01)
    assert frame.expected_photons.sum() == pytest.approx(frame.truth["intensity [photon]"][0], rel=1e-5)


@given(seed=st.integers(0, 10**6), width=st.integers(4, 30), height=st.integers(4, 30))
def test_a_crowded_frame_is_the_sum_of_its_spots_up_to_the_edges(seed, width, height):
    scene = Scene(frames=1, width_px=width, height_px=height, density_per_um2=5, sigma_max_nm=200, seed=seed)
    frame = first(scene)
    image = np.full(scene.shape, scene.background)
    names = ("x [nm]", "y [nm]", "sigma [nm]", "intensity [photon]")
    for x, y, sigma, photons in zip(*(frame.truth[name] for name in names), strict=True):
        down, across = (
            np.diff(special.ndtr((100 * np.arange(n + 1) - c) / sigma)) for n, c in ((height, y), (width, x))
        )
        image += photons * np.outer(down, across)
    np.testing.assert_allclose(frame.expected_photons, image, atol=0.01)


def test_an_airy_spot_has_the_encircled_energy_of_theory_and_the_stated_width():
    scene = replace(ONE_BEAD, psf="airy", width_px=160, height_px=160, pixel_size_nm=30, fiducial_photons=1)
    frame = first(scene)
    rows, columns = (np.indices(scene.shape) + 0.5) * 30
    r_nm = np.hypot(columns - frame.truth["x [nm]"][0], rows - frame.truth["y [nm]"][0])
    for v in special.jn_zeros(1, 3):
        inside = frame.expected_photons[r_nm < v * scene.sigma_nm / AIRY_SCALE].sum()
        assert inside == pytest.approx(1 - special.j0(v) ** 2, abs=1e-3)
    (_, sigma_nm), _ = optimize.curve_fit(
        lambda r, peak, sigma: peak * np.exp(-0.5 * (r / sigma) ** 2),
        r_nm.ravel(),
        frame.expected_photons.ravel(),
        (0.01, 100),
    )
    assert sigma_nm == pytest.approx(scene.sigma_nm, rel=0.02)


def test_a_bead_stack_follows_the_defocus_curves_with_z_zero_in_the_middle():
    scene = replace(ONE_BEAD, frames=5, psf="astigmatic", z_step_nm=150)
    for z_nm, frame in zip(np.arange(-300, 301, 150), simulate_frames(scene), strict=True):
        widths = [120 * np.sqrt(1 + ((z_nm + offset) / 400) ** 2) for offset in (300, -300)]
        assert frame.truth["z [nm]"] == [z_nm]
        assert moments_nm(frame.expected_photons, 100)[2:] == pytest.approx(widths, abs=0.01)
        assert [frame.truth["sigma1 [nm]"][0], frame.truth["sigma2 [nm]"][0]] == pytest.approx(widths)


def test_a_psf_file_gives_widths_and_shift_in_its_own_pixel_size(tmp_path):
    z = (-300.0, -100.0, 100.0, 300.0)
    psf = AstigmaticPsf(80, z, (1.4, 1.6, 1.8, 2.0), (2.0, 1.8, 1.6, 1.4), (-0.3, -0.1, 0.1, 0.3))
    write_psf(psf, tmp_path / "psf.yaml")
    scene = replace(ONE_BEAD, frames=2, psf="astigmatic", psf_file=str(tmp_path / "psf.yaml"), z_step_nm=600)
    frame = first(scene)
    expected = [frame.truth["x [nm]"][0] - 24, frame.truth["y [nm]"][0], 112, 160]
    assert moments_nm(frame.expected_photons, 100) == pytest.approx(expected, abs=0.01)
    with pytest.raises(InputError, match="covers z from -300 to 300"):
        first(replace(scene, z_step_nm=700))


def test_a_psf_files_halo_takes_its_share_of_the_light(tmp_path):
    plain = AstigmaticPsf.from_defocus(pixel_size_nm=100, sigma_px=1, focal_offset_nm=300, depth_nm=400, z_max_nm=500)
    write_psf(replace(plain, halo=(0, 0, 0.25, 0, 0)), tmp_path / "psf.yaml")
    image = first(replace(ONE_BEAD, psf="astigmatic", psf_file=str(tmp_path / "psf.yaml"))).expected_photons
    assert image.sum() == pytest.approx(ONE_BEAD.fiducial_photons, rel=1e-5)
    assert moments_nm(image, 100)[2:] == pytest.approx([125 * np.sqrt(0.8 + 0.2 * 2**2)] * 2, abs=0.02)


@pytest.mark.parametrize(("camera", "excess"), [("scmos", 1), ("emccd", 2)])
def test_counts_have_the_cameras_mean_and_variance(camera, excess):
    movie, _ = simulate(Scene(density_per_um2=0, camera=camera, background=20, adu_per_photon=3, read_noise_adu=8))
    assert movie.mean() == pytest.approx(100 + 3 * 20, rel=1e-3)
    assert movie.var() == pytest.approx(excess * 9 * 20 + 64 + 1 / 12, rel=0.01)


def test_per_pixel_maps_show_in_the_movie_and_outlast_a_change_of_seed():
    scene = Scene(frames=1500, width_px=12, height_px=10, density_per_um2=0, offset_spread_adu=5, gain_spread=0.1)
    scene = replace(scene, read_noise_spread=0.5, hot_pixels=2, dead_pixels=3)
    sensor = make_sensor(scene)
    movie, _ = simulate(replace(scene, seed=99))
    photons = scene.background + sensor.dark_photons
    np.testing.assert_allclose(movie.mean(0), sensor.offset_adu + sensor.adu_per_photon * photons, rtol=0.01)
    variance = sensor.adu_per_photon**2 * photons + sensor.read_noise_adu**2 + 1 / 12
    np.testing.assert_allclose(movie.var(0), variance, rtol=0.15)
    assert (movie.mean(0) > 400).sum() == 2
    assert (movie.mean(0) < 120).sum() == 3


def test_bright_pixels_saturate_and_do_not_wrap():
    for saturation in (4095, 65535):
        image = first(replace(ONE_BEAD, fiducial_photons=1e7, saturation_adu=saturation)).image
        assert image.max() == saturation
        assert ndimage.label(image == saturation)[1] == 1


def test_the_seed_fixes_the_movie_and_the_camera_does_not_move_emitters():
    scene = Scene(frames=5, structure="tubes", haze=10, on_frames=2, drift_nm=30)
    (movie, truth), (again, _) = simulate(scene), simulate(scene)
    assert np.array_equal(movie, again)
    assert not np.array_equal(movie, simulate(replace(scene, seed=1))[0])
    assert truth.equals(simulate(replace(scene, camera="emccd", cell=40))[1])


def test_density_and_brightness_are_as_asked():
    _, truth = simulate(Scene(frames=200, width_px=50, height_px=20, density_per_um2=4, photons=700))
    assert len(truth) == pytest.approx(200 * 10 * 4, rel=0.04)
    assert truth[["x [nm]", "y [nm]"]].mean().tolist() == pytest.approx([2500, 1000], rel=0.03)
    assert truth["intensity [photon]"].median() == pytest.approx(700, rel=0.02)
    assert np.log(truth["intensity [photon]"]).std() == pytest.approx(0.4, rel=0.03)


def test_blinking_has_the_stated_times_and_a_level_density():
    scene = Scene(frames=1500, width_px=20, height_px=20, density_per_um2=10, on_frames=3, off_frames=8, blinks=2)
    _, truth = simulate(scene)
    steps = truth.groupby("molecule")["frame"].diff().dropna()
    n_molecules, n_returns = truth["molecule"].nunique(), (steps > 1).sum()
    assert len(truth) / (n_molecules + n_returns) == pytest.approx(3, rel=0.05)
    assert 1 + n_returns / n_molecules == pytest.approx(2, rel=0.05)
    assert (steps[steps > 1] - 1).mean() == pytest.approx(8, rel=0.05)
    assert (truth.groupby("molecule")["x [nm]"].nunique() == 1).all()
    _, start = simulate(replace(scene, frames=20, width_px=64, height_px=64, density_per_um2=30))
    np.testing.assert_allclose(start.groupby("frame").size(), 30 * 6.4**2, rtol=0.1)


def test_fiducials_are_always_on_and_follow_the_drift():
    scene = Scene(frames=50, density_per_um2=0, fiducials=2, drift_nm=200, drift_z_nm=80, psf="astigmatic")
    drift_nm = true_drift_nm(scene)
    assert np.hypot(*drift_nm[:, :2].T).max() == pytest.approx(200)
    assert np.abs(drift_nm[:, 2]).max() == pytest.approx(80)
    tracks = simulate(scene)[1].groupby("molecule")
    assert len(tracks) == 2
    for _, track in tracks:
        xyz_nm = track[["x [nm]", "y [nm]", "z [nm]"]].to_numpy()
        np.testing.assert_allclose(xyz_nm - xyz_nm[0], drift_nm, atol=1e-9)


def test_haze_and_cell_bleach_and_the_flat_background_stays():
    for kind in ("haze", "cell"):
        frames = list(simulate_frames(Scene(frames=11, background=10, bleach_frames=10, **{kind: 50})))
        assert [frames[0].background.min(), frames[0].background.max()] == pytest.approx([10, 60])
        assert frames[10].background.max() == pytest.approx(10 + 50 / np.e)


@given(seed=st.integers(0, 10**6))
def test_a_tube_is_a_thin_line_across_the_field(seed):
    scene = Scene(frames=2, structure="tubes", bundles=1, tubes_per_bundle=1, density_per_um2=25, seed=seed)
    xy_nm = simulate(scene)[1][["x [nm]", "y [nm]"]].to_numpy()
    assert len(xy_nm) == pytest.approx(2 * scene.emitters_per_frame, rel=0.1)
    assert np.hypot(*np.ptp(xy_nm, axis=0)) > 3000
    near = xy_nm[cKDTree(xy_nm).query_ball_point(np.median(xy_nm[:1], axis=0), 100)]
    # A wall of radius R, seen from above, has a standard deviation of R / √2.
    assert np.sqrt(np.linalg.eigvalsh(np.cov(near.T))[0]) < 1.6 * scene.tube_radius_nm / np.sqrt(2)


def test_grid_emitters_are_isolated_and_uniform_within_a_pixel():
    _, truth = simulate(Scene(frames=300, structure="grid", density_per_um2=0.4))
    for _, frame in truth.groupby("frame"):
        xy_nm = frame[["x [nm]", "y [nm]"]]
        assert len(frame) == 16
        assert cKDTree(xy_nm).query(xy_nm, 2)[0][:, 1].min() > 1400
    np.testing.assert_allclose(np.histogram(truth["x [nm]"] % 100, 4, (0, 100))[0], 1200, rtol=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frames": 0}, "frames is 0"),
        ({"photons": float("nan")}, "photons is nan"),
        ({"background": float("inf")}, "background is inf"),
        ({"seed": -1}, "seed is -1"),
        ({"camera": "ccd"}, "scmos, emccd"),
        ({"pixel_size_nm": 0.1}, "pixel_size_nm"),
        ({"sigma_nm": 1.2}, "Give it in nm"),
        ({"sigma_max_nm": 100}, "below sigma_nm"),
        ({"z_step_nm": 10}, "psf: astigmatic"),
        ({"psf": "astigmatic", "sigma_max_nm": 200}, "follow from its z"),
        ({"hot_pixels": 5000}, "4096 pixels"),
        ({"saturation_adu": 50}, "saturated"),
        ({"density_per_um2": 1e6}, "ten emitters a pixel"),
        ({"structure": "grid", "on_frames": 2}, "stay apart"),
    ],
)
def test_impossible_scenes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Scene(**changes)
