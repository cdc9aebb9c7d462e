from dataclasses import replace

import numpy as np
import pytest
from optics_helpers import BEADS_XY, bead_stack, spot, true_samples, true_shape

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.psf.beads.readback import BACKGROUND, PHOTONS, precision_nm
from smlm_adcg.microscopy.psf.beads.spline import calibrate_spline
from smlm_adcg.microscopy.psf.beads.stacks import BeadSettings
from smlm_adcg.microscopy.psf.files import write_psf
from smlm_adcg.microscopy.psf.spline import SplinePsf
from smlm_adcg.microscopy.simulation import Scene, simulate, simulate_frames

ONE_BEAD = {"beads": [(20.3, 19.6)], "shape": (40, 40)}


def calibrate(*stacks, **settings):
    settings = BeadSettings(**{"z_step_nm": 25, "pixel_size_nm": 100} | settings)
    return calibrate_spline([open_movie(stack) for stack in stacks], settings)


def error(psf):
    """The worst plane's distance from the true table, as a share of that plane's norm."""
    truth = true_samples(psf.z_nm, psf.reach_px)
    return (np.linalg.norm(psf.samples - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))).max()


def test_beads_on_a_tilted_coverslip_give_the_true_table_with_its_wander():
    result = calibrate(bead_stack(heights_nm=[-130, 0, 0, 85]))
    psf = result.psf
    assert (result.n_beads, psf.z_range_nm, result.warnings) == (4, (-500, 500), ())
    assert error(psf) < 0.04
    assert psf.samples.sum((1, 2)) / 4 == pytest.approx(1, abs=0.02)
    assert not psf.samples[:, [0, -1]].any() and not psf.samples[:, :, [0, -1]].any()
    assert result.median_z_error_nm < 3 and psf.misfit < 5e-5


def test_faint_beads_leave_no_stripes_in_z():
    """Where the error in z changes by a tenth of z, a uniform sample's histogram is off by a tenth."""
    psf = calibrate(bead_stack(photons=6000)).psf
    truth, slopes = true_samples(psf.z_nm, psf.reach_px), np.gradient(psf.samples, psf.z_nm, axis=0)
    errors_nm = [
        np.linalg.lstsq(np.column_stack([slope.ravel(), plane.ravel()]), true.ravel(), rcond=None)[0][0]
        for plane, slope, true in zip(psf.samples, slopes, truth, strict=True)
    ]
    assert np.sqrt(np.mean((np.diff(errors_nm) / np.diff(psf.z_nm))[4:-4] ** 2)) < 0.06


def test_clumps_aggregates_faulty_pixels_and_a_fading_background_do_not_enter():
    beads = (*BEADS_XY, (102.2, 20.7), (104.6, 21.5), *[(101 + 0.3 * i, 60 + 0.5 * (i % 4)) for i in range(14)])
    stack = bead_stack(beads, shape=(80, 124))
    stack += np.linspace(30, 0, len(stack)).astype(np.uint16)[:, None, None]
    stack[:, 26, 14] = 3000
    result = calibrate(stack)
    assert (result.n_beads, result.left_out) == (4, {"unlike the rest": 2})
    assert error(result.psf) < 0.04
    assert result.psf.samples.sum((1, 2)) / 4 == pytest.approx(1, abs=0.03)


def test_stacks_are_pooled_and_repeated_frames_averaged():
    stacks = [
        bead_stack([xy], shape=(40, 40), z_nm=np.linspace(-500, 500, 41).repeat(2)) for xy in [(20.3, 19.6), (18.8, 21)]
    ]
    result = calibrate(*stacks, frames_per_plane=2)
    assert result.n_beads == 2 and error(result.psf) < 0.04


def test_flipping_the_zero_plane_and_the_range():
    psf = calibrate(bead_stack(**ONE_BEAD)[::-1], flip_z=True, z_range_nm=(-300, 410)).psf
    assert psf.z_range_nm == (-300, 410) and error(psf) < 0.04
    shifted = bead_stack(**ONE_BEAD, heights_nm=[100])
    assert calibrate(shifted, zero_plane="focus").zero_plane == pytest.approx(25, abs=0.3)
    psf = calibrate(shifted, zero_plane=25).psf
    assert psf.z_range_nm == (-600, 400) and error(psf) < 0.06


def test_a_plain_psf_calibrates_with_a_warning():
    result = calibrate(bead_stack(**ONE_BEAD, shape_at=lambda z: (*true_shape(z, 0)[:2], 0, 0)))
    assert any("sign of z" in warning for warning in result.warnings)


def test_the_misfit_is_how_far_beads_differ():
    """One bead is 10% wider than the other. The divergence between them is taken from the formula."""
    z_nm, divergences = np.linspace(-500, 500, 41), []
    for sigma_x, sigma_y in zip(*true_shape(z_nm)[:2], strict=True):
        narrow, wide = (spot((31, 31), 15.3, 15.6, f * sigma_x, f * sigma_y).ravel() for f in (1, 1.1))
        roots = (narrow + BACKGROUND / PHOTONS) ** -0.5
        divergences.append(np.linalg.lstsq(np.c_[narrow * roots, roots], wide * roots, rcond=None)[1][0] / 2)
    wider = bead_stack(**ONE_BEAD, shape_at=lambda z: np.multiply(true_shape(z), [1.1, 1.1, 1, 1]))
    assert 0.4 < calibrate(bead_stack(**ONE_BEAD), wider).psf.misfit / np.mean(divergences) < 1  # z absorbs a part


@pytest.mark.parametrize(("mask", "step_nm"), [("double-helix", 40), ("tetrapod", 80)])
def test_a_table_of_lobed_beads_draws_the_same_molecules_as_the_optics(tmp_path, mask, step_nm):
    optics = Scene(psf="pupil", phase_mask=mask, pixel_size_nm=160, width_px=108, height_px=36, background=10)
    beads = replace(optics, frames=39, z_step_nm=step_nm, density_per_um2=0, fiducials=3, fiducial_photons=2e5)
    result = calibrate(simulate(beads)[0], z_step_nm=step_nm, pixel_size_nm=160)
    assert (result.n_beads, result.warnings) == (3, ())
    assert result.psf.z_range_nm == pytest.approx((-19 * step_nm, 19 * step_nm))
    write_psf(result.psf, tmp_path / "psf.npz")
    sample = replace(optics, frames=1, thickness_nm=36 * step_nm, background=0, density_per_um2=0.1)
    measured = replace(sample, psf="measured", phase_mask="open", psf_file=str(tmp_path / "psf.npz"))
    true, drawn = (next(simulate_frames(scene)).expected_photons.ravel() for scene in (sample, measured))
    assert np.corrcoef(true, drawn)[0, 1] > 0.995


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stack: np.minimum(stack, 600), "4 saturated"),
        (lambda stack: np.random.default_rng(0).permutation(stack), "planes are in order"),
        (lambda stack: bead_stack(z_nm=np.zeros(41)), "stage moved"),
        (lambda stack: bead_stack([]), "no usable bead"),
        (lambda stack: bead_stack([(3, 40)]), "1 at the edge"),
        (lambda stack: 5000 - stack, "beads"),
        (lambda stack: stack[:3], "at least 7 planes"),
    ],
)
def test_bad_beads_are_refused_with_the_cause(spoil, message):
    with pytest.raises(InputError, match=message):
        calibrate(spoil(bead_stack()))


def test_the_bound_agrees_with_finite_differences_of_the_formula():
    z_nm = np.linspace(-100, 300, 41)
    bound = precision_nm(SplinePsf(100, z_nm, true_samples(z_nm, 12)), 100)[20]
    image, slope = true_samples([100], 12, 0.05)[0], np.diff(true_samples([99.5, 100.5], 12, 0.05), axis=0)[0]
    by_y, by_x = np.gradient(image, 5.0)
    terms = np.array([by_x, by_y, slope, image, np.ones_like(image)])[:, ::20, ::20].reshape(5, -1) * PHOTONS
    information = terms / (BACKGROUND + PHOTONS * image[::20, ::20].ravel()) @ terms.T
    assert bound == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information)))[:3], rel=0.01)


@pytest.mark.parametrize("name", ["challenge-2016-astigmatic/beads", "challenge-2016-beads/double-helix.tif"])
def test_the_challenges_beads(public_data, name):
    result = calibrate(public_data / name, z_step_nm=10)
    assert (result.n_beads, result.psf.z_range_nm, result.warnings) == (6, (-750, 750), ())
    assert result.median_z_error_nm < 5
