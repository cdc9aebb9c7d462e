import numpy as np
import pytest
from optics_helpers import BEADS_XY, bead_stack, spot, true_shape
from scipy.optimize import minimize

from smlm_adcg import InputError
from smlm_adcg.io.movies import open_movie
from smlm_adcg.microscopy.psf.astigmatic import HALO_WIDTHS
from smlm_adcg.microscopy.psf.beads.astigmatic import BeadSettings, calibrate_psf
from smlm_adcg.microscopy.psf.beads.gaussian_fit import fit_bead

Z = np.linspace(-450, 450, 19)
STACK = bead_stack()


def calibrate(*stacks, **settings):
    settings = BeadSettings(**{"z_step_nm": 25, "pixel_size_nm": 100} | settings)
    return calibrate_psf([open_movie(stack) for stack in stacks], settings)


def assert_shape(result, expected, atol=0.03):
    np.testing.assert_allclose(result.psf.shape_at(Z), expected, atol=atol)


def test_widths_and_shifts_are_recovered():
    result = calibrate(STACK)
    assert_shape(result, true_shape(Z), atol=0.025)
    assert result.psf.z_range_nm == (-500, 500)
    assert (len(result.tracks), result.zero_plane, result.warnings) == (4, 21, ())
    assert result.describe()["median_z_error_nm"] < 5


def test_gaussian_beads_have_no_halo():
    psf = calibrate(STACK).psf
    assert not any(psf.halo) and psf.misfit < 1e-4


def test_a_halo_is_measured():
    def wider(z):
        return np.multiply(true_shape(z), [2.4, 2.4, 1, 1])

    def image(shape, widths, shares):
        sigma_x, sigma_y, x, y = shape
        return sum(
            s * spot((41, 41), 20 + x, 20 + y, k * sigma_x, k * sigma_y) for k, s in zip(widths, shares, strict=True)
        )

    psf = calibrate(STACK + bead_stack(shape_at=wider, photons=1e4)).psf
    for z in (-200.0, 0.0, 150.0):
        truth = image(true_shape(z), (1, 2.4), (0.75, 0.25))
        plain, full = (image(psf.shape_at(z), (1, *HALO_WIDTHS), (1, *halo)) for halo in (np.zeros(5), psf.halo))
        assert np.abs(plain / plain.sum() - truth).sum() > 0.15
        assert np.abs(full / full.sum() - truth).sum() < 0.06


def test_flipping_mirrors_z_about_the_zero_plane():
    result = calibrate(STACK, flip_z=True, zero_plane=23)  # plane 23 is at +50 nm
    expected = np.array(true_shape(50 - Z))
    expected[2:] -= np.array(true_shape(50.0))[2:, None]
    assert_shape(result, expected, atol=0.05)
    assert (result.psf.z_range_nm, result.zero_plane) == ((-450, 550), 23)


def test_zero_can_be_put_where_the_widths_are_equal():
    result = calibrate(bead_stack(heights_nm=[40] * 4), zero_plane="focus")
    assert result.zero_plane == pytest.approx(21 + 40 / 25, abs=0.15)
    assert_shape(result, true_shape(Z), atol=0.04)


def test_beads_on_a_tilted_coverslip_are_aligned():
    result = calibrate(bead_stack(heights_nm=[-120, 0, 0, 90]))
    assert_shape(result, true_shape(Z))
    assert len(result.tracks) == 4
    assert result.describe()["median_z_error_nm"] < 5


def test_clumps_pairs_edges_and_hot_pixels_are_left_out():
    clump, pair, edge = [(100, 20), (102.5, 21.5)], [(100, 55), (108, 60)], [(42, 2)]
    stack = bead_stack([*BEADS_XY, *clump, *pair, *edge], shape=(80, 124))
    stack[:, 40, 42] = 30_000
    result = calibrate(stack)
    assert result.left_out == {"unlike the rest": 1, "close to another": 2, "at the edge": 1}
    assert_shape(result, true_shape(Z))


def test_a_saturated_bead_is_left_out():
    stack = STACK.copy()
    stack[:, :40, :40] = np.minimum(3 * stack[:, :40, :40] - 240, 4095)
    assert calibrate(stack).left_out["saturated"] == 1


def test_stacks_are_pooled_and_one_bead_draws_a_warning():
    crops = STACK[:, 8:32, 8:32], STACK[:, 10:34, 50:76], STACK[:, 46:72, 10:36]
    assert "Only 1" in calibrate(crops[0]).warnings[0]
    pooled = calibrate(*crops)
    assert len(pooled.tracks) == 3
    assert_shape(pooled, true_shape(Z), atol=0.04)


def test_repeated_frames_and_other_units_change_nothing():
    result = calibrate(np.repeat(STACK, 2, axis=0).astype(np.float32) / 1000 - 7, frames_per_plane=2)
    assert_shape(result, calibrate(STACK).psf.shape_at(Z), atol=2e-3)


def test_a_deep_coarse_stack_of_dim_beads_keeps_only_what_was_measured():
    result = calibrate(bead_stack(z_nm=np.linspace(-4000, 4000, 81), photons=5000), z_step_nm=100)
    low, high = result.psf.z_range_nm
    assert -2500 < low < -700 and 700 < high < 2500
    assert_shape(result, true_shape(Z), atol=0.1)


def test_the_range_ends_where_the_widths_turn_back():
    result = calibrate(bead_stack(shape_at=lambda z: true_shape(min(z, 600 - z))))
    assert result.psf.z_range_nm == pytest.approx((-500, 300), abs=30)


def test_a_stack_that_runs_up_and_down_draws_a_warning():
    assert "runs once" in calibrate(np.concatenate([STACK, STACK[::-1]])).warnings[-1]


def test_a_given_range_narrows_but_never_widens():
    result = calibrate(STACK, z_range_nm=(-300, 900))
    assert result.psf.z_range_nm == (-300, 500)
    assert "less than the range asked for" in result.warnings[0]


def test_a_halo_is_weighted_as_in_a_molecules_fit():
    shape = (31, 31)
    psf = 0.7 * spot(shape, 15.7, 15.4, 1.3, 1.8) + 0.3 * spot(shape, 15.7, 15.4, 3.5, 4)

    def likeliest_widths(photons, background):
        def loss(p):
            model = background + photons * p[0] * spot(shape, *p[1:])
            return np.sum(model - (background + photons * psf) * np.log(model)) / photons

        return minimize(loss, [1, 15.7, 15.4, 1.6, 2.1], method="SLSQP", tol=1e-12).x[3:]

    ours = fit_bead(np.array([100 + 1e6 * psf] * 3))[0][1, :2]
    np.testing.assert_allclose(ours, likeliest_widths(3000, 50), rtol=0.01)
    assert np.all(likeliest_widths(1e6, 10) > 1.2 * ours)


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (lambda: bead_stack([]), {}, "no usable bead"),
        (lambda: np.zeros((41, 40, 40), np.uint16), {}, "no usable bead"),
        (lambda: np.minimum(STACK, 900), {}, "4 saturated"),
        (lambda: bead_stack(shape_at=lambda z: true_shape(z, 0)), {}, "no astigmatism"),
        (lambda: bead_stack(z_nm=np.full(41, 200.0)), {}, "stage moved"),
        (lambda: STACK[:1], {}, "1 plane"),
        (lambda: STACK[:, :5], {}, "too small"),
        (lambda: np.where(STACK > 2000, np.nan, STACK), {}, "NaN"),
        (lambda: STACK, {"z_step_nm": 0.025}, "not µm"),
        (lambda: STACK, {"zero_plane": 42}, "from 1 to 41"),
        (lambda: STACK, {"frames_per_plane": 2}, "no multiple of 2"),
        (lambda: STACK, {"z_range_nm": (600, 900)}, "-500 to 500 nm"),
        (lambda: STACK, {"z_range_nm": (400, -400)}, "low end first"),
    ],
)
def test_refusals(make, settings, message):
    with pytest.raises(InputError, match=message):
        calibrate(make(), **settings)


def test_the_challenges_beads(public_data):
    result = calibrate(public_data / "challenge-2016-astigmatic/beads", z_step_nm=10)
    low, high = result.psf.z_range_nm
    assert (len(result.tracks), result.zero_plane) == (6, 76)
    assert low < -500 and high > 500
    assert result.describe()["median_z_error_nm"] < 10


def test_a_window_too_small_for_the_halo_does_not_inflate_it(public_data):
    beads = open_movie(public_data / "challenge-2016-astigmatic/beads").read(0, 151)[::5]
    small, large = (sum(calibrate(beads, z_step_nm=50, pixel_size_nm=size).psf.halo) for size in (400, 100))
    assert abs(small) < large
